"""A second map for a hidden city: what a flight's links so far say of it."""

import numpy as np

from uav_env.basics.jit import Bools, Floats
from uav_env.basics.records import row_for
from uav_env.belief.city_belief import CityBelief
from uav_env.belief.height_grid import footprints_of
from uav_env.channel.blockage import excess_gains
from uav_env.problem.scenario import Scenario
from uav_env.render import style
from uav_env.render.city import roof_colours, tallest_shown_m
from uav_env.render.heat import HeatRange, draw_heat
from uav_env.render.map_view import MapView
from uav_env.render.pen import pygame
from uav_env.render.track import Track

_LINKS = 60_000  # The heat map is drawn anew in every slot, from this many links.
# Without a street grid, most plots are open ground. Only those this many times as high as the
# median are drawn, as lower ones differ from it by chance.
_STANDS_OUT = 2.0


class BeliefView(MapView):
    """Each plot's mean height, over the throughput that the belief expects of a slot.

    It is the belief that `mpc` would hold after flying the track in focus.
    """

    shows_roofs = False

    def __init__(
        self,
        scenario: Scenario,
        rect: pygame.Rect,
        bounds: tuple[Floats, Floats],
        heat_range: HeatRange | None,
    ) -> None:
        self._known = scenario.blind()
        self._scale = heat_range
        self._tallest_m = tallest_shown_m(scenario) or scenario.flight.altitude_m
        self._slots_seen = 0
        self._track: Track | None = None
        super().__init__(scenario, rect, bounds, heat=False)

    def _update_ground(self, track: Track, slot: int) -> None:
        if track is not self._track or slot < self._slots_seen - 1:
            self._belief = CityBelief(self._known)
            self._track = track
            self._slots_seen = 0
        if slot < self._slots_seen:
            return
        for n in range(self._slots_seen, slot + 1):
            places = row_for(self._timeline, n)[:, :2]
            position = track.paths_until(n)[0, -1]
            self._belief.add_links(position, places, excess_gains(position, places, self._blockage))
        self._slots_seen = slot + 1
        self._ground.fill(style.PAPER)
        if self._scale:
            samples = _LINKS / self._timeline.shape[1]
            draw_heat(self._ground, self._corners, samples, self._slots_at, self._scale)
        self._draw_plots()
        self._ground.blit(self._zones, (0, 0))

    def _slots_at(self, points: Floats) -> tuple[Floats, Bools]:
        users = row_for(self._timeline, self._slots_seen - 1)
        throughput, outage = self._belief.expected(points, users)
        return throughput, outage > 0.5

    def _draw_plots(self) -> None:
        shares = self._belief.heights_m.mean(axis=1) / self._tallest_m
        shown = shares > (0 if self._belief.grid.setback_m else _STANDS_OUT * np.median(shares))
        corners = self.to_pixels(footprints_of(self._belief.grid)[shown]).tolist()
        for plot, colour in zip(corners, roof_colours(shares[shown]).tolist(), strict=True):
            pygame.draw.polygon(self._ground, colour, plot)
