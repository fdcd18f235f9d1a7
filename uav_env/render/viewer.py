"""Playing finished flights in a window."""

import math
from collections.abc import Sequence

from uav_env.render import footer
from uav_env.render.pen import pygame
from uav_env.render.scene import Scene
from uav_env.render.track import Show
from uav_env.render.window import is_headless, run_window

_FLIGHT_SECONDS = 8.0
_KEYS = (
    "Space: pause    ← →: step    ↑ ↓: speed    Home, End: jump    drag the timeline: scrub",
    "Tab: next method    N, P: next, previous scenario    H: heat map    B: belief    Esc: quit",
)


class Viewer:
    def __init__(self, shows: Sequence[Show]) -> None:
        self._shows = shows
        self.speed = 1.0
        self.paused = False
        self._scrubbing = False
        self._heat = self._belief = True
        self._open(0)

    def _open(self, number: int) -> None:
        self.number = number % len(self._shows)
        scenario, self._tracks = self._shows[self.number]
        paths = [track.path for track in self._tracks]
        self._scene = Scene(scenario, paths, self._heat, self._belief)
        self._slots = scenario.flight.slots
        self.time = 0.0
        self.focus = 0

    def _seek(self, time: float) -> None:
        self.time = min(max(time, 0.0), self._slots)

    def handle(self, event: pygame.event.Event, window: pygame.Surface) -> None:
        if event.type == pygame.KEYDOWN:
            self._press(event.key)
        bar = footer.timeline(window)
        if event.type == pygame.MOUSEBUTTONDOWN and event.button == 1:
            self._scrubbing = bar.inflate(24, 24).collidepoint(event.pos)
        elif event.type == pygame.MOUSEBUTTONUP:
            self._scrubbing = False
        if self._scrubbing and event.type in (pygame.MOUSEBUTTONDOWN, pygame.MOUSEMOTION):
            self.paused = True
            self._seek(round((event.pos[0] - bar.left) / bar.width * self._slots))

    def _press(self, key: int) -> None:
        jumps = {
            pygame.K_RIGHT: math.floor(self.time) + 1,
            pygame.K_LEFT: math.ceil(self.time) - 1,
            pygame.K_HOME: 0,
            pygame.K_END: self._slots,
        }
        if key in jumps:
            self.paused = True
            self._seek(jumps[key])
        elif key == pygame.K_SPACE and self.time == self._slots:
            self.time = 0.0
            self.paused = False
        elif key == pygame.K_SPACE:
            self.paused = not self.paused
        elif key in (pygame.K_UP, pygame.K_DOWN):
            self.speed = min(max(self.speed * (2 if key == pygame.K_UP else 0.5), 1 / 64), 16)
        elif key == pygame.K_TAB:
            self.focus = (self.focus + 1) % len(self._tracks)
        elif key in (pygame.K_n, pygame.K_p):
            self._open(self.number + (1 if key == pygame.K_n else -1))
        elif key == pygame.K_h:
            self._scene.heat = self._heat = not self._heat
        elif key == pygame.K_b:
            self._scene.belief = self._belief = not self._belief

    def advance(self, seconds: float) -> bool:
        """Whether to go on. With no screen, nobody could close the window, so it plays once."""
        if self.time == self._slots and is_headless():
            return False
        if not self.paused:
            self._seek(self.time + seconds * self.speed * self._slots / _FLIGHT_SECONDS)
        return True

    def draw(self, window: pygame.Surface) -> None:
        self._scene.draw(footer.above(window), self._tracks, self.time, self.focus)
        state = "paused" if self.paused else "playing"
        if self.time == self._slots:
            state = "finished"
        place = f",  {self.number + 1} of {len(self._shows)}" if len(self._shows) > 1 else ""
        status = f"{state},  {self.speed:.3g}×{place}"
        footer.draw_footer(window, self.time / self._slots, status, _KEYS)


def watch(shows: Sequence[Show]) -> None:
    """Fly each scenario's tracks together, until the window is closed."""
    run_window(Viewer(shows))
