"""The map: buildings, zones, users, trails and live links."""

import math
from collections.abc import Sequence
from itertools import chain

import numpy as np

from uav_env.basics.jit import Bools, Floats
from uav_env.channel.blockage import in_sight
from uav_env.channel.link import peak_throughput
from uav_env.problem.scenario import Scenario
from uav_env.problem.timeline import timeline
from uav_env.render import style
from uav_env.render.city import roofs
from uav_env.render.heat import HeatRange, draw_heat
from uav_env.render.pen import dashes, line, pygame, text, text_image
from uav_env.render.regions import regions
from uav_env.render.track import Track
from uav_env.service.slot import allocate_along

_NUMBERED_USERS = 40
_USER_PX = 10
_HEAT_LINKS = 400_000  # A heat map's samples × users.
_CLEAR = (0, 0, 0, 0)


class MapView:
    """Draws into `rect`. What never moves is drawn once."""

    shows_roofs = True

    def __init__(
        self, scenario: Scenario, rect: pygame.Rect, bounds: tuple[Floats, Floats], heat: bool
    ) -> None:
        self.rect = rect
        self._scenario = scenario
        self._centre = (bounds[0] + bounds[1]) / 2
        self._px_per_m = float((np.array(rect.size) / (bounds[1] - bounds[0])).min())
        self._corners = self.to_metres(np.array([(0, 0), rect.size]))
        self._timeline = timeline(scenario)
        self.heat = heat
        self._blockage = scenario.link.blockage
        self._zones = pygame.Surface(rect.size, pygame.SRCALPHA)
        self._draw_zones(self._zones)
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
        if self.heat:
            samples = _HEAT_LINKS / self._timeline.shape[1]
            scale = None
            if self._scenario.needs_dynamics_block:
                # The map is redrawn in every slot, so it is coarser and keeps one scale.
                samples /= 4
                scale = 0.0, peak_throughput(self._scenario.link)
            self.heat_range = draw_heat(self._ground, self._corners, samples, self._slots_at, scale)
        self._ground.blit(self._zones, (0, 0))

    def _slots_at(self, points: Floats) -> tuple[Floats, Bools]:
        slots = allocate_along(points, self._timeline[self._ground_slot][None], self._scenario.link)
        return np.einsum("pk,pk->p", slots.rates, slots.counts), slots.outage

    def _draw_marks(self, time: float) -> None:
        self._marks_time = time
        before, after = self._timeline[[math.floor(time), math.ceil(time)], :, :2]
        self._places = before + time % 1 * (after - before)
        self._users = self.to_pixels(self._places)
        self._marks.fill(_CLEAR)
        if time and len(self._users) <= _NUMBERED_USERS:
            ways = self._timeline[: int(time) + 1 : 1 + int(time) // 60, :, :2].swapaxes(0, 1)
            for k, way in enumerate(self.to_pixels(ways).tolist()):
                for point in way:
                    pygame.draw.circle(self._marks, style.user_colour(k), point, 1.5)
        taken = [self._draw_scale_bar(self._marks)]
        self._draw_users(self._marks, taken)
        self._draw_ends(self._marks, taken)

    def to_pixels(self, points: Floats) -> Floats:
        """Metres to pixels within `rect`."""
        pixels = (points - self._centre) * [1, -1] * self._px_per_m + np.array(self.rect.size) / 2
        return np.clip(pixels, -1e6, 1e6)

    def to_metres(self, pixels: Floats) -> Floats:
        return (pixels - np.array(self.rect.size) / 2) * [1, -1] / self._px_per_m + self._centre

    def draw(
        self, window: pygame.Surface, tracks: Sequence[Track], time: float, focus: int
    ) -> None:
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
        clear = in_sight(uavs, self._places, self._blockage)
        for k in np.argsort(-shares, kind="stable")[:_NUMBERED_USERS]:
            if shares[k] or not clear[k]:
                link = np.array([self.to_pixels(uavs[k]), self._users[k]])
                pen = line if clear[k] else dashes
                pen(surface, style.user_colour(k), link, 1 + 4 * shares[k])

    def _draw_zones(self, surface: pygame.Surface) -> None:
        low, high = np.sort(self._corners, axis=0)
        margins, zones = regions(self._scenario, low, high)
        shapes: list[tuple] = [*roofs(self._scenario, low, high)] if self.shows_roofs else []
        shapes += [(rings, style.MARGIN_FILL) for rings in margins]
        shapes += [(rings, style.ZONE_FILL) for rings in zones]
        scratch = pygame.Surface(self.rect.size, pygame.SRCALPHA)
        for (outer, *holes), colour in shapes:
            box = pygame.draw.polygon(scratch, colour, self.to_pixels(outer).tolist())
            for ring in holes:
                pygame.draw.polygon(scratch, _CLEAR, self.to_pixels(ring).tolist())
            surface.blit(scratch, box, box)
            scratch.fill(_CLEAR, box)
        for ring in chain.from_iterable(zones):
            pygame.draw.aalines(surface, style.ZONE_EDGE, True, self.to_pixels(ring).tolist())

    def _draw_users(self, surface: pygame.Surface, taken: list[pygame.Rect]) -> None:
        numbered = len(self._users) <= _NUMBERED_USERS
        for k, point in enumerate(self._users.tolist()):
            pygame.draw.circle(surface, style.user_colour(k), point, _USER_PX if numbered else 3)
        if not numbered:
            return
        for k, point in enumerate(self._users.tolist()):
            disc = pygame.Rect(point[0] - 8, point[1] - 8, 16, 16)
            if disc.collidelist(taken) < 0:
                text(surface, str(k + 1), 11, style.PAPER, True, center=point)
            taken.append(disc)

    def _draw_ends(self, surface: pygame.Surface, taken: list[pygame.Rect]) -> None:
        ends = self.to_pixels(self._scenario.ends)
        start, end = ends[0]
        apart = np.linalg.norm(start - end) > 12
        places = {"start": start, "end": end} if apart else {"start, end": start}
        for x, y in (*places.values(), *ends[1:].reshape(-1, 2)):
            taken.append(pygame.draw.rect(surface, style.INK, (x - 5, y - 5, 10, 10), 2))
        for words, (x, y) in places.items():
            image = text_image(words, 13, style.INK, False, 200)
            spots = (
                image.get_rect(midright=(x - 16, y)),
                image.get_rect(midtop=(x, y + 14)),
                image.get_rect(midbottom=(x, y - 14)),
                image.get_rect(midleft=(x + 16, y)),
            )
            for spot in spots:
                if surface.get_rect().contains(spot) and spot.collidelist(taken) < 0:
                    taken.append(surface.blit(image, spot))
                    break

    def _draw_scale_bar(self, surface: pygame.Surface) -> pygame.Rect:
        most = self.rect.width / 5 / self._px_per_m
        decade = 10 ** math.floor(math.log10(most))
        metres = max(factor * decade for factor in (1, 2, 5) if factor * decade <= most)
        right = self.rect.width - 16
        y = self.rect.height - 12
        left = right - metres * self._px_per_m
        corners = [(left, y - 5), (left, y), (right, y), (right, y - 5)]
        bar = pygame.draw.lines(surface, style.INK, False, corners, 2)
        return bar.union(text(surface, f"{metres:g} m", 12, midbottom=((left + right) / 2, y - 3)))


def _draw_uav(surface: pygame.Surface, point: Floats, colour: str) -> None:
    x, y = point.tolist()
    for dx, dy in ((7, 7), (7, -7), (-7, 7), (-7, -7)):
        pygame.draw.line(surface, colour, (x, y), (x + dx, y + dy), 3)
        pygame.draw.circle(surface, style.PAPER, (x + dx, y + dy), 5)
        pygame.draw.circle(surface, colour, (x + dx, y + dy), 5, 2)
