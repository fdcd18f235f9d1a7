"""One frame: the map beside its panel. It draws from tracks alone, so it can show any flight."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from uav_env.basics.jit import Floats
from uav_env.problem.scenario import Scenario
from uav_env.render import panel, style
from uav_env.render.map_view import BeliefView, MapView
from uav_env.render.pen import pygame, text
from uav_env.render.track import Track

SIZE = (960, 640)


@dataclass
class Scene:
    """Its map takes in the whole of the `framed` tracks from the start."""

    scenario: Scenario
    framed: Sequence[Track] = ()
    heat: bool = False
    belief: bool = False

    def __post_init__(self) -> None:
        self._bounds = style.map_bounds(self.scenario, [track.paths for track in self.framed])
        self.map: MapView | None = None
        self._believed: BeliefView | None = None

    def draw(
        self, surface: pygame.Surface, tracks: list[Track], time: float, focus: int = 0
    ) -> None:
        """Show `tracks` at `time`, in slots. Links and rates are those of track `focus`."""
        width, height = surface.get_size()
        is_lone = len(self.scenario.ends) == 1  # A fleet's slot has no one place.
        has_two = self.belief and is_lone and not self.scenario.channel.known
        rect = pygame.Rect(0, 0, (width - panel.WIDTH) // (2 if has_two else 1), height)
        self._keep_in_view(np.vstack([track.paths_until(time)[:, -1] for track in tracks]))
        heat = self.heat and is_lone
        if self.map is None or (self.map.rect, self.map.heat) != (rect, heat):
            self.map = MapView(self.scenario, rect, self._bounds, heat)
            self._believed = None
        self.map.draw(surface, tracks, time, focus)
        if has_two:
            self._believed = self._believed or BeliefView(self.map, self._bounds)
            beside = self._believed.rect
            self._believed.draw(surface, tracks, time, focus)
            pygame.draw.line(surface, style.INK, beside.topleft, beside.bottomleft)
            believed = f"The belief after {tracks[focus].name}'s links"
            for half, words in ((rect, "The true city"), (beside, believed)):
                strip = pygame.draw.rect(surface, style.PANEL, (half.x + 1, 0, half.width - 1, 26))
                text(surface, words, bold=True, width=strip.width - 12, center=strip.center)
        side = surface.subsurface((width - panel.WIDTH, 0, panel.WIDTH, height))
        panel.Panel(side, self.scenario, tracks, time, focus).draw(self.map.heat_range)

    def _keep_in_view(self, points: Floats) -> None:
        low, high = self._bounds
        if (points < low).any() or (points > high).any():
            extra = 0.15 * (high - low).max()  # So that the map isn't redrawn at every step.
            corners = np.vstack([low, high, points - extra, points + extra])
            self._bounds = corners.min(axis=0), corners.max(axis=0)
            self.map = None


def pixels(surface: pygame.Surface) -> NDArray[np.uint8]:
    """(height, width, 3) RGB."""
    return np.ascontiguousarray(pygame.surfarray.array3d(surface).swapaxes(0, 1))
