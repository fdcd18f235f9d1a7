"""The environment's `human` and `rgb_array` rendering."""

import numpy as np
from numpy.typing import NDArray

from uav_env.basics.jit import Floats, Ints
from uav_env.problem.scenario import Scenario
from uav_env.render.pen import pygame
from uav_env.render.scene import SIZE, Scene, pixels
from uav_env.render.track import Track
from uav_env.render.window import asks_to_close, open_window


class LiveView:
    def __init__(self, mode: str, fps: int) -> None:
        self._human, self._fps = mode == "human", fps
        advice = "Use render_mode='rgb_array'."
        surface = open_window(SIZE, advice) if self._human else pygame.Surface(SIZE)
        self._surface: pygame.Surface | None = surface
        self._clock = pygame.time.Clock()
        self._scene: Scene | None = None

    def show(
        self, scenario: Scenario, trail: Floats, allocation: Ints | None
    ) -> NDArray[np.uint8] | None:
        """Draw the episode so far. Once its window is closed, the env runs on without one."""
        if self._human and self._surface and any(map(asks_to_close, pygame.event.get())):
            self.close()
        if self._surface is None:
            return None
        if self._scene is None or trail.shape[-2] == 1 or self._scene.scenario != scenario:
            self._scene = Scene(scenario)
        self._scene.draw(
            self._surface, [Track.of_path("UAV", scenario, trail, allocation)], trail.shape[-2] - 1
        )
        if not self._human:
            return pixels(self._surface)
        pygame.display.flip()
        self._clock.tick(self._fps)
        return None

    def close(self) -> None:
        if self._human and self._surface:
            pygame.display.quit()
        self._surface = None
