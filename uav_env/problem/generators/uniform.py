"""A family's users and zones, drawn uniformly by rejection sampling.

Zones are drawn again until they keep clear of each other and of the starts and ends. Users are
drawn again until the straight flight has no outage, so that every layout has a legal flight.
A city has square buildings on a grid of streets, with the statistics of ITU-R P.1410.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from uav_env.airspace.geometry import AX, AY, BX, BY, RADIUS, X, Y, clearance, length
from uav_env.basics.jit import Floats, kernel, leaf, subroutine
from uav_env.basics.rng import derive, uniform
from uav_env.basics.user_table import MIN_RATE
from uav_env.channel.blockage import Blockage, excess_gain
from uav_env.channel.line_of_sight import BuildingIndex, index_buildings
from uav_env.channel.link import Link, subcarrier_rate
from uav_env.channel.models import CITIES
from uav_env.channel.sinr import Association
from uav_env.problem.flight_spec import Course
from uav_env.service.algorithm1 import subcarriers_needed
from uav_env.service.slot import Slot, allocate_bands, place_uav

_TALLEST = 0.95  # Heights stop at this fraction of the altitude, so no building is an obstacle.
_PAVEMENT_M = 1.0  # Users are drawn at least this far from the walls.
BORDER_M = 20.0  # Zones keep this far from every start and end.
ATTEMPTS = 20_000
DRAWN, NO_ROOM, ALWAYS_OUTAGE = range(3)
FAILURES = {
    NO_ROOM: f"the zones did not fit in {ATTEMPTS:,} draws. Use fewer or smaller random.zones, or "
    "a larger random.area_m.",
    ALWAYS_OUTAGE: f"the straight flight had an outage in all of {ATTEMPTS:,} draws. Use fewer "
    "random.users, or more radio.subcarriers or radio.power_dbm.",
}


class Blocks(NamedTuple):
    """Streets run along every multiple of `pitch_m`. All is 0 where there is no city."""

    pitch_m: float = 0.0
    side_m: float = 0.0  # This is the side of one building.
    height_scale_m: float = 0.0
    tallest_m: float = 0.0
    across: int = 0  # Buildings along a side of the city.


def blocks_of(city: str | None, area_m: float, altitude_m: float) -> Blocks:
    """The street grid of one of `CITIES`, over a square with sides of `area_m`."""
    if city is None:
        return Blocks()
    built, _, scale_m = CITIES[city]
    pitch_m = CITIES[city].pitch_m
    count = math.ceil(area_m / pitch_m)
    return Blocks(pitch_m, pitch_m * math.sqrt(built), scale_m, _TALLEST * altitude_m, count)


def footprints(blocks: Blocks) -> Floats:
    """(B, 4, 2): the corners of every building, in metres."""
    middles = (np.arange(blocks.across) + 0.5) * blocks.pitch_m
    corners = blocks.side_m / 2 * np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)])
    return np.dstack(np.meshgrid(middles, middles)).reshape(-1, 1, 2) + corners


@lru_cache(maxsize=4)
def block_index(blocks: Blocks) -> BuildingIndex:
    """The index of the grid's buildings. Its heights stand in for those that are drawn."""
    heights_m = [blocks.tallest_m] * blocks.across**2
    return index_buildings(footprints(blocks)[:, None].tolist(), heights_m)


@leaf
def draw_heights(blockage: Blockage, key: np.uint64, blocks: Blocks) -> None:
    """Draw the heights of the blockage's layout from a Rayleigh distribution, up to the tallest."""
    heights = blockage.building_index.heights_m[blockage.layout]
    for b in range(len(heights)):
        height = blocks.height_scale_m * math.sqrt(-2 * math.log(1 - uniform(key, b)))
        heights[b] = min(max(height, 1e-3), blocks.tallest_m)


@leaf
def into_street(
    x: float, y: float, key: np.uint64, area_m: float, blocks: Blocks
) -> tuple[float, float]:
    """(x, y) if that is in a street, or else a point in one, found by rejection sampling."""
    pitch = blocks.pitch_m
    half = blocks.side_m / 2 + _PAVEMENT_M
    while blocks.across and max(abs(x % pitch - pitch / 2), abs(y % pitch - pitch / 2)) < half:
        x, y = area_m * uniform(key, 0), area_m * uniform(key, 1)
        key = derive(key, 2)
    return x, y


class Drawing(NamedTuple):
    """How kernels draw a layout."""

    area_m: float
    min_rate: float
    zone_radius_m: float
    forgives_outages: bool
    blocks: Blocks


@subroutine
@leaf
def draw_layout(
    key: np.uint64, drawing: Drawing, course: Course, link: Link, users: Floats, obstacles: Floats
) -> int:
    """Fill `users` (K, 3) and `obstacles` (M, 5), and in a city the link's heights, from `key`.

    Return DRAWN, or a key of FAILURES.
    """
    if not _draw_zones(derive(key, 0), drawing, course, obstacles):
        return NO_ROOM
    draw_heights(link.blockage, derive(key, 3), drawing.blocks)
    for attempt in range(ATTEMPTS):
        _draw_users(derive(key, 1), derive(key, 4), 2 * attempt * len(users), drawing, users)
        if drawing.forgives_outages or _straight_flight_serves(users, course, link):
            return DRAWN
    return ALWAYS_OUTAGE


@leaf
def _draw_users(
    key: np.uint64, streets: np.uint64, first: int, drawing: Drawing, users: Floats
) -> None:
    area_m = drawing.area_m
    for k in range(len(users)):
        index = first + 2 * k
        x, y = area_m * uniform(key, index), area_m * uniform(key, index + 1)
        users[k, X], users[k, Y] = into_street(x, y, derive(streets, index), area_m, drawing.blocks)
        users[k, MIN_RATE] = drawing.min_rate


@leaf
def _draw_zones(key: np.uint64, drawing: Drawing, course: Course, obstacles: Floats) -> bool:
    radius = drawing.zone_radius_m
    placed = 0
    for attempt in range(ATTEMPTS):
        if placed == len(obstacles):
            break
        x = drawing.area_m * (0.1 + 0.8 * uniform(key, 2 * attempt))
        y = drawing.area_m * (0.1 + 0.8 * uniform(key, 2 * attempt + 1))
        fits = length(x - course.start_x, y - course.start_y) >= radius + BORDER_M
        fits &= length(x - course.end_x, y - course.end_y) >= radius + BORDER_M
        for j in range(placed):
            fits &= length(x - obstacles[j, AX], y - obstacles[j, AY]) > 2 * radius
        if fits:
            obstacles[placed, AX], obstacles[placed, AY] = x, y
            obstacles[placed, RADIUS] = radius
            obstacles[placed, BX], obstacles[placed, BY] = x, y
            placed += 1
        elif attempt < ATTEMPTS // 2:
            placed = 0  # Starting again keeps layouts uniform. Crowded ones go zone by zone.
    return placed == len(obstacles)


@leaf
def _straight_flight_serves(users: Floats, course: Course, link: Link) -> bool:
    """Whether the straight flight meets all minimum rates in every slot.

    It checks stretches of slots at once, since a user is farthest at one end, and at worst blocked.
    """
    dx = (course.end_x - course.start_x) / course.slots
    dy = (course.end_y - course.start_y) / course.slots
    first = 1
    stretch = course.slots
    while first <= course.slots:
        last = min(first + stretch - 1, course.slots)
        demand = 0
        for k in range(len(users)):
            x, y = course.start_x - users[k, X], course.start_y - users[k, Y]
            farthest = max(
                (x + first * dx) ** 2 + (y + first * dy) ** 2,
                (x + last * dx) ** 2 + (y + last * dy) ** 2,
            )
            gain = link.blockage.blocked
            if last == first:
                at_x, at_y = course.start_x + first * dx, course.start_y + first * dy
                gain = excess_gain(link.blockage, at_x, at_y, users, k)
            rate = subcarrier_rate(farthest, link, gain)
            demand += subcarriers_needed(users[k, MIN_RATE], rate, link.subcarriers)
        if demand <= link.subcarriers:
            first = last + 1
            stretch = 2 * stretch
        elif last == first:
            return False
        else:
            stretch = (last - first + 1) // 2
    return True


@subroutine
@leaf
def draw_fleet_layout(
    key: np.uint64,
    drawing: Drawing,
    course: Course,
    link: Link,
    users: Floats,
    obstacles: Floats,
    ends: Floats,
    association: Association | None,
) -> int:
    """As `draw_layout`, with its rules for all the `ends` (U, 2, 2) and their straight flights."""
    key = derive(key, 5)
    failure = NO_ROOM
    draw_heights(link.blockage, derive(key, -1), drawing.blocks)
    for attempt in range(ATTEMPTS):
        if not _draw_zones(derive(key, 2 * attempt), drawing, course, obstacles):
            return NO_ROOM
        if not _clears_ends(obstacles, ends):
            continue
        users_key = derive(key, 2 * attempt + 1)
        failure = ALWAYS_OUTAGE
        _draw_users(users_key, derive(users_key, -1), 0, drawing, users)
        if drawing.forgives_outages or _fleet_serves(users, course, link, ends, association):
            return DRAWN
    return failure


@leaf
def _clears_ends(obstacles: Floats, ends: Floats) -> bool:
    for u in range(len(ends)):
        for which in range(2):
            x, y = ends[u, which, X], ends[u, which, Y]
            if clearance(x, y, x, y, obstacles) < BORDER_M:
                return False
    return True


@kernel
def _fleet_serves(
    users: Floats, course: Course, link: Link, ends: Floats, association: Association | None
) -> bool:
    """Whether the UAVs' straight flights meet all minimum rates in every slot."""
    slot = Slot(np.empty(len(users)), np.empty(len(users), np.int64), association)
    for n in range(course.slots, 0, -1):
        share = n / course.slots
        for u in range(len(ends)):
            start, end = ends[u, 0], ends[u, 1]
            x, y = start[X] + share * (end[X] - start[X]), start[Y] + share * (end[Y] - start[Y])
            place_uav(u, x, y, users, link, slot)
        if allocate_bands(users, link, slot.rates, slot.counts, association)[1] > link.subcarriers:
            return False
    return True
