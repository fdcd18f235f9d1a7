"""The environment's `human` and `rgb_array` rendering."""

from weakref import WeakSet

import numpy as np
from numpy.typing import NDArray

from uav_env.basics.jit import Floats, Ints
from uav_env.problem.scenario import Scenario
from uav_env.render.pen import pygame
from uav_env.render.scene import SIZE, Scene, pixels
from uav_env.render.track import Track
from uav_env.render.viewer import asks_to_close, open_window

# pygame has one display in a process, so all views for humans take turns in one window.
_IN_WINDOW: "WeakSet[LiveView]" = WeakSet()


class LiveView:
    def __init__(self, mode: str, fps: int) -> None:
        self._human = mode == "human"
        self._fps = fps
        self._canvas = pygame.Surface(SIZE, depth=32)
        self._clock = pygame.time.Clock()
        self._scene: Scene | None = None
        if self._human:
            _window()
            _IN_WINDOW.add(self)

    def show(
        self, scenario: Scenario, trail: Floats, allocation: Ints | None, rates: Floats
    ) -> NDArray[np.uint8] | None:
        """Draw the episode so far. Once the user has closed the window, envs run on without it."""
        is_shown = self in _IN_WINDOW and pygame.display.get_init()
        if is_shown and any(map(asks_to_close, pygame.event.get())):
            _IN_WINDOW.clear()
            pygame.display.quit()
        if self._human and self not in _IN_WINDOW:
            return None
        if self._scene is None or trail.shape[-2] == 1 or self._scene.scenario != scenario:
            self._scene = Scene(scenario)
        track = Track.of_path("UAV", scenario, trail, allocation, rates)
        self._scene.draw(self._canvas, [track], len(track.rates))
        if not self._human:
            return pixels(self._canvas)
        _window().blit(self._canvas, (0, 0))
        pygame.display.flip()
        self._clock.tick(self._fps)
        return None

    def close(self) -> None:
        """Leave the window, and close it if no other view draws there."""
        if self in _IN_WINDOW:
            _IN_WINDOW.remove(self)
            if not _IN_WINDOW:
                pygame.display.quit()


def _window() -> pygame.Surface:
    """The window, which is opened again if other code that uses pygame has closed or resized it."""
    window = pygame.display.get_surface()
    if window is None or window.get_size() != SIZE:
        window = open_window(SIZE, "Use render_mode='rgb_array'.")
    return window
