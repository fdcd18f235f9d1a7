"""The map: the heat of a slot's throughput, buildings, zones, users, trails and live links."""

import math
from itertools import chain

import numpy as np

from uav_env.basics.jit import Bools, Floats
from uav_env.basics.records import row_for
from uav_env.belief.city_belief import CityBelief
from uav_env.belief.height_grid import footprints_of
from uav_env.channel.blockage import excess_gains, in_sight
from uav_env.channel.link import peak_throughput
from uav_env.problem.scenario import Scenario
from uav_env.problem.timeline import timeline
from uav_env.render import style
from uav_env.render.pen import dashes, line, pygame, text
from uav_env.render.track import Track
from uav_env.service.slot import allocate_along

_NUMBERED_USERS = 40
_HEAT_LINKS = 400_000  # A heat map's samples × users.
_CLEAR = (0, 0, 0, 0)
_BELIEF_LINKS = 60_000  # A belief's heat map is drawn anew in every slot, from this many links.
# Without a street grid, most plots are open ground. Only those this many times as high as the
# median are drawn, as lower ones differ from it by chance.
_STANDS_OUT = 2.0
Bounds = tuple[Floats, Floats]  # The low and the high corner, in metres.
HeatRange = tuple[float, float]  # The throughputs at the ends of the colour scale.
_LOW = np.array(pygame.Color(style.PAPER)[:3])
_HIGH = np.array(pygame.Color(style.HEAT)[:3])


class MapView:
    """Draws into `rect`. What never moves is drawn once."""

    shows_roofs = True

    def __init__(self, scenario: Scenario, rect: pygame.Rect, bounds: Bounds, heat: bool) -> None:
        self.rect = rect
        self._scenario = scenario
        self._centre = (bounds[0] + bounds[1]) / 2
        self._px_per_m = float((np.array(rect.size) / (bounds[1] - bounds[0])).min())
        self._timeline = timeline(scenario)
        self.heat = heat
        self._zones = pygame.Surface(rect.size, pygame.SRCALPHA)
        self._draw_zones()
        self._ground = pygame.Surface(rect.size, depth=32)
        self._marks = pygame.Surface(rect.size, pygame.SRCALPHA)
        self.heat_range: HeatRange | None = None
        self._ground_slot = -1
        self._marks_time = -1.0

    def _update_ground(self, track: Track, slot: int) -> None:
        """Make the ground that of this `slot` of the `track` in focus."""
        slot = min(slot, len(self._timeline) - 1)
        if slot == self._ground_slot:
            return
        self._ground_slot = slot
        self._ground.fill(style.PAPER)
        if self.heat and self._scenario.needs_dynamics_block:
            # The map is redrawn in every slot, so it is coarser and keeps one scale.
            self._draw_heat(_HEAT_LINKS / 4, (0.0, peak_throughput(self._scenario.link)))
        elif self.heat:
            self._draw_heat(_HEAT_LINKS, None)
        self._ground.blit(self._zones, (0, 0))

    def _draw_heat(self, links: float, scale: HeatRange | None) -> None:
        """Work out about this many `links`. With no `scale`, colours span the slots served."""
        width, height = self.rect.size
        pitch = max(2.0, np.sqrt(width * height * self._timeline.shape[1] / links))
        shape = max(1, round(width / pitch)), max(1, round(height / pitch))
        shares = np.meshgrid(*((np.arange(n) + 0.5) / n for n in shape), indexing="ij")
        points = self.to_metres(np.dstack(shares) * self.rect.size)
        throughput, outage = self._slots_at(points.reshape(-1, 2))
        served = throughput if outage.all() else throughput[~outage]
        low, high = self.heat_range = scale or (float(served.min()), float(served.max()))
        level = np.where(outage, 0.0, (throughput - low) / max(high - low, 1e-30))
        shades = _shades(level.clip(0, 1).reshape(shape))
        pygame.transform.smoothscale(shades, self.rect.size, self._ground)
        if outage.any():
            x, y = np.mgrid[:width, : height - 8 : 9]
            y += -x % 9  # The hatching rises to the right.
            inside = outage.reshape(shape)[x * shape[0] // width, y * shape[1] // height]
            pygame.surfarray.pixels3d(self._ground)[x[inside], y[inside]] = style.HATCH

    def _slots_at(self, points: Floats) -> tuple[Floats, Bools]:
        """A slot's throughput at each of `points` (P, 2), and whether it is an outage."""
        slots = allocate_along(points, self._timeline[self._ground_slot][None], self._scenario.link)
        return np.einsum("pk,pk->p", slots.rates, slots.counts), slots.outage

    def _draw_marks(self, time: float) -> None:
        self._marks_time = time
        before, after = self._timeline[[math.floor(time), math.ceil(time)], :, :2]
        self._places = before + time % 1 * (after - before)
        self._users = self.to_pixels(self._places)
        self._marks.fill(_CLEAR)
        self._draw_scale_bar()
        self._draw_ends()
        is_numbered = len(self._users) <= _NUMBERED_USERS
        if time and is_numbered:
            ways = self._timeline[: int(time) + 1 : 1 + int(time) // 60, :, :2].swapaxes(0, 1)
            for k, way in enumerate(self.to_pixels(ways).tolist()):
                for point in way:
                    pygame.draw.circle(self._marks, style.user_colour(k), point, 1.5)
        for k, point in enumerate(self._users.tolist()):
            pygame.draw.circle(self._marks, style.user_colour(k), point, 10 if is_numbered else 3)
            if is_numbered:
                text(self._marks, str(k + 1), 11, style.PAPER, True, center=point)

    def to_pixels(self, points: Floats) -> Floats:
        """Metres to pixels within `rect`."""
        pixels = (points - self._centre) * [1, -1] * self._px_per_m + np.array(self.rect.size) / 2
        return np.clip(pixels, -1e6, 1e6)

    def to_metres(self, pixels: Floats) -> Floats:
        return (pixels - np.array(self.rect.size) / 2) * [1, -1] / self._px_per_m + self._centre

    def draw(self, window: pygame.Surface, tracks: list[Track], time: float, focus: int) -> None:
        now = min(time, len(self._timeline) - 1)
        self._update_ground(tracks[focus], tracks[focus].slot_at(time))
        if now != self._marks_time:
            self._draw_marks(now)
        surface = window.subsurface(self.rect)
        surface.blit(self._ground, (0, 0))
        trails = [self.to_pixels(track.paths_until(time)) for track in tracks]
        self._draw_links(surface, tracks[focus], time)
        order = sorted(range(len(tracks)), key=lambda index: index == focus)
        for index in order:
            for trail in trails[index]:
                line(surface, style.method_colour(index), trail, 3 if index == focus else 2)
        surface.blit(self._marks, (0, 0))
        for index in order:
            for number, point in enumerate(trails[index][:, -1], 1):
                _draw_uav(surface, point, style.method_colour(index))
                if self._scenario.fleet and index == focus:
                    corner = (point[0] + 13, point[1] - 6)
                    text(surface, f"UAV {number}", 11, style.INK, True, bottomleft=corner)

    def _draw_links(self, surface: pygame.Surface, track: Track, time: float) -> None:
        slot = track.slot_at(time)
        if not slot:
            return
        shares = track.allocation[slot - 1] / self._scenario.radio.subcarriers
        uavs = track.paths_until(time)[track.serving[slot - 1], -1]
        clear = in_sight(uavs, self._places, self._scenario.link.blockage)
        for k in np.argsort(-shares, kind="stable")[:_NUMBERED_USERS]:
            if shares[k] or not clear[k]:
                link = np.array([self.to_pixels(uavs[k]), self._users[k]])
                pen = line if clear[k] else dashes
                pen(surface, style.user_colour(k), link, 1 + 4 * shares[k])

    def _draw_zones(self) -> None:
        low, high = np.sort(self.to_metres(np.array([(0, 0), self.rect.size])), axis=0)
        margins, zones = style.regions(self._scenario, low, high)
        shapes: list[tuple] = [*style.roofs(self._scenario, low, high)] if self.shows_roofs else []
        shapes += [(rings, style.MARGIN_FILL) for rings in margins]
        shapes += [(rings, style.ZONE_FILL) for rings in zones]
        scratch = pygame.Surface(self.rect.size, pygame.SRCALPHA)
        for (outer, *holes), colour in shapes:
            box = pygame.draw.polygon(scratch, colour, self.to_pixels(outer).tolist())
            for ring in holes:
                pygame.draw.polygon(scratch, _CLEAR, self.to_pixels(ring).tolist())
            self._zones.blit(scratch, box, box)
            scratch.fill(_CLEAR, box)
        for ring in chain.from_iterable(zones):
            pygame.draw.aalines(self._zones, style.ZONE_EDGE, True, self.to_pixels(ring).tolist())

    def _draw_ends(self) -> None:
        ends = self.to_pixels(self._scenario.ends)
        for x, y in ends.reshape(-1, 2):
            pygame.draw.rect(self._marks, style.INK, (x - 5, y - 5, 10, 10), 2)
        start, end = ends[0]
        apart = np.linalg.norm(start - end) > 30
        places = {"start": start, "end": end} if apart else {"start, end": start}
        for words, (x, y) in places.items():
            text(self._marks, words, midtop=(x, y + 14))

    def _draw_scale_bar(self) -> None:
        most = self.rect.width / 5 / self._px_per_m
        decade = 10 ** math.floor(math.log10(most))
        metres = max(factor * decade for factor in (1, 2, 5) if factor * decade <= most)
        right = self.rect.width - 16
        y = self.rect.height - 12
        left = right - metres * self._px_per_m
        corners = [(left, y - 5), (left, y), (right, y), (right, y - 5)]
        pygame.draw.lines(self._marks, style.INK, False, corners, 2)
        text(self._marks, f"{metres:g} m", 12, midbottom=((left + right) / 2, y - 3))


def _draw_uav(surface: pygame.Surface, point: Floats, colour: str) -> None:
    x, y = point.tolist()
    for dx, dy in ((7, 7), (7, -7), (-7, 7), (-7, -7)):
        pygame.draw.line(surface, colour, (x, y), (x + dx, y + dy), 3)
        pygame.draw.circle(surface, style.PAPER, (x + dx, y + dy), 5)
        pygame.draw.circle(surface, colour, (x + dx, y + dy), 5, 2)


class BeliefView(MapView):
    """A hidden city's second map: each plot's mean height, over the throughput that is expected.

    It is the belief that `mpc` would hold after flying the track in focus.
    """

    shows_roofs = False

    def __init__(self, truth: MapView, bounds: Bounds) -> None:
        """It lies to the right of the map of the `truth`, and shares its colour scale."""
        super().__init__(truth._scenario, truth.rect.move(truth.rect.width, 0), bounds, heat=False)
        self.heat_range = truth.heat_range
        self._track: Track | None = None

    def _update_ground(self, track: Track, slot: int) -> None:
        if track is not self._track or slot < self._ground_slot:
            self._belief = CityBelief(self._scenario.blind())
            self._track = track
            self._ground_slot = -1
        if slot == self._ground_slot:
            return
        for n in range(self._ground_slot + 1, slot + 1):
            places = row_for(self._timeline, n)[:, :2]
            position = track.paths[0, n]
            gains = excess_gains(position, places, self._scenario.link.blockage)
            self._belief.add_links(position, places, gains)
        self._ground_slot = slot
        self._ground.fill(style.PAPER)
        if self.heat_range:
            self._draw_heat(_BELIEF_LINKS, self.heat_range)
        tallest_m = style.tallest_shown_m(self._scenario) or self._scenario.flight.altitude_m
        shares = self._belief.heights_m.mean(axis=1) / tallest_m
        shown = shares > (0 if self._belief.grid.setback_m else _STANDS_OUT * np.median(shares))
        corners = self.to_pixels(footprints_of(self._belief.grid)[shown]).tolist()
        for plot, colour in zip(corners, style.roof_colours(shares[shown]).tolist(), strict=True):
            pygame.draw.polygon(self._ground, colour, plot)
        self._ground.blit(self._zones, (0, 0))

    def _slots_at(self, points: Floats) -> tuple[Floats, Bools]:
        users = row_for(self._timeline, self._ground_slot)
        throughput, outage = self._belief.expected(points, users)
        return throughput, outage > 0.5


def _shades(level: Floats) -> pygame.Surface:
    colours = _LOW + level[..., None] * (_HIGH - _LOW)
    return pygame.surfarray.make_surface(colours.astype(np.uint8))


def draw_key(surface: pygame.Surface, rect: pygame.Rect, low: float, high: float) -> None:
    """The colour scale and the hatching, in the top 50 pixels of `rect`."""
    bar = pygame.Rect(rect.left, rect.top + 20, rect.width - 76, 12)
    text(surface, "Map: one slot's throughput, bps/Hz", 12, style.FAINT, topleft=rect.topleft)
    surface.blit(_shades(np.linspace(0, 1, bar.width)[:, None].repeat(bar.height, 1)), bar)
    text(surface, f"{low:.3g}", 11, topleft=bar.bottomleft)
    text(surface, f"{high:,.0f}" if high >= 100 else f"{high:.3g}", 11, topright=bar.bottomright)
    swatch = pygame.draw.rect(surface, style.PAPER, (rect.right - 46, bar.top, 46, bar.height))
    for x in range(swatch.left, swatch.right - 11, 9):
        pygame.draw.line(surface, style.HATCH, (x, swatch.bottom - 1), (x + 11, swatch.top))
    text(surface, "outage", 11, midtop=swatch.midbottom)
    for box in (bar, swatch):
        pygame.draw.rect(surface, style.FAINT, box, 1)
