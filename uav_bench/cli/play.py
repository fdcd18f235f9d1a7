"""A person at the controls, against flights that are already planned."""

import numpy as np

from uav_env import Flight, score
from uav_env.basics.jit import Floats
from uav_env.env import UavOfdmaEnv
from uav_env.render.pen import pygame
from uav_env.render.track import Show, Track
from uav_env.render.viewer import Viewer, is_headless
from uav_env.simulation.options import Shield

_FLIGHT_SECONDS = 20.0
_HEADINGS = {
    (0, 1): (pygame.K_UP, pygame.K_w),
    (0, -1): (pygame.K_DOWN, pygame.K_s),
    (-1, 0): (pygame.K_LEFT, pygame.K_a),
    (1, 0): (pygame.K_RIGHT, pygame.K_d),
}


class Game(Viewer):
    """`flight` is the last one finished."""

    _keys = (
        "Arrows or W A S D: fly    hold the mouse button: fly to the pointer    let go: hover",
        "Space: pause    R: again    Esc: quit    The shield avoids zones and brings you home.",
    )

    def __init__(self, show: Show, shield: Shield) -> None:
        super().__init__([show])
        self._scene.belief = False
        self._scenario, self._rivals = show
        self._env = UavOfdmaEnv(self._scenario, shield=shield)
        self._held: set[int] = set()
        self._pointer: tuple[int, int] | None = None
        self.flight: Flight | None = None
        self._restart()

    def _restart(self) -> None:
        self._trail = [self._env.reset(seed=0)[1]["position"]]
        self.time = 0.0
        self.paused = not is_headless()

    def handle(self, event: pygame.event.Event, window: pygame.Surface) -> None:
        if event.type == pygame.KEYDOWN and event.key == pygame.K_r:
            self._restart()
        elif event.type == pygame.KEYDOWN and event.key == pygame.K_SPACE:
            self.paused = not self.paused
        elif event.type == pygame.KEYDOWN and any(event.key in keys for keys in _HEADINGS.values()):
            self._held.add(event.key)
            self.paused = False
        elif event.type == pygame.KEYUP:
            self._held.discard(event.key)
        elif event.type == pygame.MOUSEBUTTONDOWN and event.button == 1:
            self._pointer = event.pos
            self.paused = False
        elif event.type == pygame.MOUSEBUTTONUP:
            self._pointer = None
        elif event.type == pygame.MOUSEMOTION and self._pointer:
            self._pointer = event.pos

    def _action(self) -> Floats:
        if self._pointer and self._scene.map:
            target = self._scene.map.to_metres(np.array(self._pointer, dtype=float))
            return (target - self._trail[-1]) / self._scenario.flight.step_m
        held = [heading for heading, keys in _HEADINGS.items() if self._held & set(keys)]
        return np.sum([(0.0, 0.0), *held], axis=0)

    def advance(self, seconds: float) -> bool:
        if not self.paused:
            self._seek(self.time + seconds * self._slots / _FLIGHT_SECONDS)
        while len(self._trail) - 1 < self.time:
            _, _, done, _, info = self._env.step(self._action().astype(np.float32))
            self._trail.append(info["position"])
            if done:
                self.flight = score(self._scenario, self._trail)
        return not (is_headless() and self.time == self._slots)

    def draw(self, window: pygame.Surface) -> None:
        self._tracks = [Track.of_path("you", *self._env.world.flown(0)), *self._rivals]
        super().draw(window)

    def _status(self) -> str:
        if self.time < self._slots or not self.flight:
            at_rest = "paused" if self.time else "steer to take off"
            return at_rest if self.paused else "flying"
        if not self.flight.feasible:
            return "illegal flight: it scores 0"
        best = max((track.score for track in self._rivals), default=0.0)
        if self.flight.score > best > 0:
            return "the best flight found"
        return f"{self.flight.score / best:.1%} of the optimum" if best else "finished"
