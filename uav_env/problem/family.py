"""Families of scenarios: one flight and radio, with users and zones drawn at random."""

from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from uav_env.airspace.geometry import AX, AY, BX, BY, RADIUS, X, Y, length
from uav_env.basics.errors import InputError
from uav_env.basics.fields import Count, Length, MinRate, Positive, Table
from uav_env.basics.jit import Floats, inner, leaf
from uav_env.basics.rng import derive, episode_key, seed_key, uniform
from uav_env.problem import support
from uav_env.problem.blocks import (
    CITIES,
    MAX_BLOCKS,
    Blocks,
    block_skyline,
    blocks_of,
    draw_heights,
    footprints,
    into_street,
)
from uav_env.problem.flight_spec import Course
from uav_env.problem.scenario import MAX_USERS, MAX_ZONES, Scenario, Setting
from uav_env.radio.allocation import subcarriers_needed
from uav_env.radio.link import MIN_RATE, Link, subcarrier_rate
from uav_env.radio.objective import Utility
from uav_env.radio.plugins import ModelName
from uav_env.radio.scenery import clearness, least_clearness
from uav_env.radio.skyline import Skyline

BORDER_M = 20.0  # Between a zone and the start or end.
ATTEMPTS = 20_000
DRAWN, NO_ROOM, ALWAYS_OUTAGE = range(3)
FAILURES = {
    NO_ROOM: f"the zones did not fit in {ATTEMPTS:,} draws. Use fewer or smaller random.zones, or "
    "a larger random.area_m.",
    ALWAYS_OUTAGE: f"the straight flight had an outage in all of {ATTEMPTS:,} draws. Use fewer "
    "random.users, or more radio.subcarriers or radio.power_dbm.",
}


class RandomLayout(Table):
    """Users are uniform in [0, area_m]²; zone centres in the middle 80% of each axis."""

    users: Annotated[Count, Field(ge=1, le=MAX_USERS)] = 5
    min_rate: MinRate = 3.0
    zones: Annotated[Count, Field(ge=0, le=MAX_ZONES)] = 2
    zone_radius_m: Length = 150.0
    area_m: Length = 1000.0
    data_mbit: Positive | None = None
    city: ModelName | None = None  # One of CITIES. Users then stand in its streets.

    @model_validator(mode="after")
    def _known_city(self) -> Self:
        if self.city is not None and self.city not in CITIES:
            raise ValueError(f"unknown city {self.city!r}. Known: {', '.join(CITIES)}")
        if (blocks := blocks_of(self.city, self.area_m, 1.0)).across > MAX_BLOCKS:
            limit = MAX_BLOCKS * blocks.pitch_m
            raise ValueError(f"area_m is over the limit of {limit:,.0f} for this city")
        return self


class Drawing(NamedTuple):
    """How kernels draw a layout."""

    area_m: float = 0.0
    min_rate: float = 0.0
    zone_radius_m: float = 0.0
    forgives_outages: bool = False
    blocks: Blocks = Blocks()


class Family(Setting):
    """Zones are disjoint. Unless outages are forgiven, the straight flight at take-off has none."""

    random: RandomLayout = RandomLayout()

    @model_validator(mode="after")
    def _movable(self) -> Self:
        self._check_size(self.random.users)
        if self.objective.kind == "collect" and self.random.data_mbit is None:
            raise ValueError("random.data_mbit is missing, which collect needs")
        if (self.channel.city == "buildings") != (self.random.city is not None):
            raise ValueError('random.city and channel.model = "buildings" need each other')
        if self.mobility.tracks:
            raise ValueError("mobility: tracks can't move users that are drawn at random")
        if area := self.mobility.area:
            low, high = np.sort(area, axis=0)
            if low.max() > 0 or high.min() < self.random.area_m:
                raise ValueError("mobility.area must hold the square of random.area_m")
        return self

    def _features(self) -> set[str]:
        return super()._features() | {support.FAMILY}

    @property
    def _blocks(self) -> Blocks:
        return blocks_of(self.random.city, self.random.area_m, self.flight.altitude_m)

    def _skyline(self) -> Skyline:
        skyline = block_skyline(self._blocks)
        return skyline._replace(heights_m=skyline.heights_m.copy())  # A draw writes to them.

    @property
    def utility(self) -> Utility:
        return self._utility([self.random.data_mbit] * self.random.users)

    @property
    def drawing(self) -> Drawing:
        layout = self.random
        return Drawing(
            layout.area_m,
            layout.min_rate,
            layout.zone_radius_m,
            self.forgives_outages,
            self._blocks,
        )

    def draw(self, seed: int = 0, episode: int = 0) -> Scenario:
        """The layout that an env reset with `seed` plays in its episode number `episode`."""
        users, obstacles = np.empty((self.random.users, 3)), np.empty((self.random.zones, 5))
        constants = self.drawing, self.flight.course, (link := self.link)
        if failure := draw_layout(seed_key(seed), episode, *constants, users, obstacles):
            raise InputError(f"{self.name}: {FAILURES[failure]}")
        data = self.model_dump(exclude={"random"}) | {
            "name": f"{self.name[:150]}-{seed}-{episode}",
            "users": [
                {
                    "position": user[:2],
                    "min_rate": user[MIN_RATE],
                    "data_mbit": self.random.data_mbit,
                }
                for user in users.tolist()
            ],
            "zones": [
                {"center": zone[:2], "radius_m": zone[RADIUS]} for zone in obstacles.tolist()
            ],
        }
        if link.scenery:
            drawn = footprints(self._blocks).tolist(), link.scenery.skyline.heights_m[0].tolist()
            data["buildings"] = [{"polygon": p, "height_m": h} for p, h in zip(*drawn, strict=True)]
        return Scenario.parse(data, self.name).drawn(seed, episode)


@leaf
def draw_layout(
    seed: np.uint64,
    episode: int,
    drawing: Drawing,
    course: Course,
    link: Link,
    users: Floats,
    obstacles: Floats,
) -> int:
    """Fill `users` (K, 3) and `obstacles` (M, 5), and in a city the link's heights.

    Return DRAWN, or a key of FAILURES.
    """
    key = episode_key(seed, episode)
    if not _draw_zones(derive(key, 0), drawing, course, obstacles):
        return NO_ROOM
    draw_heights(link.scenery, derive(key, 3), drawing.blocks)
    key, streets = derive(key, 1), derive(key, 4)
    for attempt in range(ATTEMPTS):
        for k in range(len(users)):
            index = 2 * (attempt * len(users) + k)
            x, y = drawing.area_m * uniform(key, index), drawing.area_m * uniform(key, index + 1)
            again = derive(streets, index)
            users[k, X], users[k, Y] = into_street(x, y, again, drawing.area_m, drawing.blocks)
            users[k, MIN_RATE] = drawing.min_rate
        if drawing.forgives_outages or _straight_flight_serves(users, course, link):
            return DRAWN
    return ALWAYS_OUTAGE


@inner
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
            obstacles[placed, AX], obstacles[placed, AY], obstacles[placed, RADIUS] = x, y, radius
            obstacles[placed, BX], obstacles[placed, BY] = x, y
            placed += 1
        elif attempt < ATTEMPTS // 2:
            placed = 0  # Starting again keeps layouts uniform. Crowded ones go zone by zone.
    return placed == len(obstacles)


@inner
def _straight_flight_serves(users: Floats, course: Course, link: Link) -> bool:
    """Checks stretches of slots at once: a user is farthest at one end, and at worst blocked."""
    dx, dy = (
        (course.end_x - course.start_x) / course.slots,
        (course.end_y - course.start_y) / course.slots,
    )
    first, stretch = 1, course.slots
    while first <= course.slots:
        last = min(first + stretch - 1, course.slots)
        demand = 0
        for k in range(len(users)):
            x, y = course.start_x - users[k, X], course.start_y - users[k, Y]
            farthest = max(
                (x + first * dx) ** 2 + (y + first * dy) ** 2,
                (x + last * dx) ** 2 + (y + last * dy) ** 2,
            )
            clear = least_clearness(link.scenery)
            if last == first:
                at_x, at_y = course.start_x + first * dx, course.start_y + first * dy
                clear = clearness(link.scenery, at_x, at_y, users, k)
            rate = subcarrier_rate(farthest, link, clear)
            demand += subcarriers_needed(users[k, MIN_RATE], rate, link.subcarriers)
        if demand <= link.subcarriers:
            first, stretch = last + 1, 2 * stretch
        elif last == first:
            return False
        else:
            stretch = (last - first + 1) // 2
    return True
