"""Families of scenarios, whose users and zones are drawn. A wide one draws the flight too."""

from collections.abc import Callable
from typing import Annotated, Any, ClassVar, Literal, Self, TypeVar

import numpy as np
from pydantic import BeforeValidator, Field, ValidationInfo, WrapValidator, model_validator

from uav_env.airspace.route_tree import tree_capacity
from uav_env.basics import fields
from uav_env.basics.errors import InputError
from uav_env.basics.fields import Count, Decibels, Length, MinRate, Number, Positive, Table
from uav_env.basics.jit import Floats, Records
from uav_env.basics.plugins import ModelName
from uav_env.basics.records import packed
from uav_env.basics.rng import episode_key, seed_key
from uav_env.channel.line_of_sight import BuildingIndex
from uav_env.channel.models import CityPrior, check_city
from uav_env.channel.sinr import new_association
from uav_env.mobility.models import area_corners
from uav_env.objectives.utility import Utility
from uav_env.problem import support
from uav_env.problem.flight_spec import FlightSpec
from uav_env.problem.generators import uniform, wide
from uav_env.problem.scenario import MAX_USERS, MAX_ZONES, Scenario
from uav_env.problem.setting import Radio, Setting
from uav_env.problem.unused_keys import check_used


class RandomLayout(Table):
    """The `[random]` table of a family.

    Attributes:
        users: The number of users, who are uniform in [0, area_m]².
        min_rate: Every user's minimum rate in bps/Hz.
        zones: The number of circular zones. They are disjoint, and their centres are in the middle
            80% of each axis.
        zone_radius_m: Their radius.
        area_m: The side of the square.
        data_mbit: Every user's data to send, which "collect" needs and other objectives refuse.
        city: "suburban", "urban", "dense-urban" or "high-rise" draws a city, with the users in its
            streets. It needs `channel.model = "buildings"`.
    """

    users: Annotated[Count, Field(ge=1, le=MAX_USERS)] = 5
    min_rate: MinRate = 3.0
    zones: Annotated[Count, Field(ge=0, le=MAX_ZONES)] = 2
    zone_radius_m: Length = 150.0
    area_m: Length = 1000.0
    data_mbit: Positive | None = None
    city: ModelName | None = None


class Family(Setting):
    """A distribution of scenarios: one flight and radio, with users and zones drawn at random.

    Zones are disjoint. Unless outages are forgiven, the straight flight has no outage with the
    users as they are at take-off.

    Attributes:
        random: What is drawn: the numbers of `users` (5) and `zones` (2), the `min_rate`
            (3 bps/Hz), `zone_radius_m` (150), `area_m` (1000), and any `data_mbit` and `city`.
        name: The first part of each draw's name. The default is "scenario".
        flight, radio, mobility, channel, allow_outages, objective, fleet, vehicle: As in
            `Scenario`.

    Example:
        >>> from uav_env import Family
        >>> scenario = Family(name="few", random={"users": 3, "zones": 1}).draw(seed=7)
        >>> scenario.name, len(scenario.users), len(scenario.zones)
        ('few-7-0', 3, 1)
    """

    _family_features: ClassVar[tuple[str, ...]] = (support.FAMILY,)

    random: RandomLayout = RandomLayout()

    @model_validator(mode="after")
    def _usable(self, info: ValidationInfo) -> Self:
        check_used(self, info.context)
        check_city(self.random.city, self.random.area_m)
        self._check_size(self.random.users)
        if self.objective.traits.needs_data and self.random.data_mbit is None:
            raise ValueError(f"random.data_mbit is missing, which {self.objective.kind} needs")
        if (self.channel.city == "buildings") != (self.random.city is not None):
            raise ValueError('random.city and channel.model = "buildings" need each other')
        if self.mobility.tracks:
            raise ValueError("mobility: tracks can't move users that are drawn at random")
        low, high = area_corners(self.mobility.area)
        if low.max() > 0 or high.min() < self.random.area_m:
            raise ValueError("mobility.area must hold the square of random.area_m")
        return self

    def _building_index(self) -> BuildingIndex:
        index = uniform.block_index(self.drawing.blocks)
        return index._replace(heights_m=index.heights_m.copy())  # A draw overwrites the heights.

    @property
    def city_prior(self) -> CityPrior:
        """What methods may assume of a hidden city, which by default is how it is drawn."""
        if self.channel.prior or not self.random.city:
            return super().city_prior
        return CityPrior(city=self.random.city, area_m=self.random.area_m)

    @property
    def utility(self) -> Utility:
        return self._utility([self.random.data_mbit] * self.random.users)

    @property
    def drawing(self) -> uniform.Drawing:
        layout = self.random.area_m, self.random.min_rate, self.random.zone_radius_m
        blocks = uniform.blocks_of(self.random.city, self.random.area_m, self.flight.altitude_m)
        return uniform.Drawing(*layout, self.forgives_outages, blocks)

    def tables(self, count: int) -> tuple[Floats, Floats]:
        """Room to draw `count` layouts in: users (count, K, 3) and obstacles (count, M, 5)."""
        return np.zeros((count, self.random.users, 3)), np.zeros((count, self.random.zones, 5))

    def draw(self, seed: int = 0, episode: int = 0) -> Scenario:
        """Draw one scenario.

        Args:
            seed: Chooses the sequence of layouts. The default is 0.
            episode: The place in that sequence, counted from 0. The default is 0.

        Returns:
            The scenario that an env reset with `seed` plays in that episode.

        Raises:
            InputError: If no layout that keeps the rules is found.
        """
        (users,), (obstacles,) = self.tables(1)
        key = np.uint64(episode_key(seed_key(seed), episode))
        link = self.link
        given = key, self.drawing, self.flight.course, link, users, obstacles
        if self.fleet:
            association = new_association(len(self.ends), len(users))
            failure = uniform.draw_fleet_layout(*given, self.ends, association)
        else:
            failure = uniform.draw_layout(*given)
        if failure:
            raise InputError(f"{self.name}: {uniform.FAILURES[failure]}")
        data = self._tables_with(users, obstacles, seed, episode)
        outlines = uniform.footprints(self.drawing.blocks).tolist()
        drawn = zip(outlines, link.blockage.building_index.heights_m[0].tolist(), strict=True)
        data["buildings"] = [{"polygon": outline, "height_m": height} for outline, height in drawn]
        if not self.channel.known:
            data["channel"]["prior"] = self.city_prior
        return Scenario.parse(data, self.name, origin=self).drawn(seed, episode)

    def _tables_with(self, users: Floats, zones: Floats, seed: int, episode: int) -> dict[str, Any]:
        data = self.model_dump()
        data_mbit = data.pop("random").get("data_mbit")
        data["name"] = f"{self.name[:150]}-{seed}-{episode}"
        drawn = ({"position": (x, y), "min_rate": min_rate} for x, y, min_rate in users.tolist())
        data["users"] = [user | {"data_mbit": data_mbit} for user in drawn]
        data["zones"] = wide.zones_of(zones)
        return data


def _as_range(value: object, validate: Callable[[object], tuple[float, float]]) -> object:
    pair = value if isinstance(value, list | tuple) else (value, value)
    if len(pair) != 2 or (ends := validate(pair))[0] > ends[1]:
        raise ValueError(f"must be [lowest, highest], or one number (got {value!r:.40})")
    return ends


_End = TypeVar("_End")
_Range = Annotated[tuple[_End, _End], WrapValidator(_as_range)]
_Size = Annotated[Number, Field(ge=0.1, le=1e4)]
_Chance = Annotated[Number, Field(ge=0, le=1)]
_Shape = Annotated[Literal["circle", "wall", "gap", "concave"], fields.ANY_CASE]
_Shapes = Annotated[tuple[_Shape, ...], BeforeValidator(fields.one_or_more), Field(min_length=1)]


class WideLayout(Table):
    """The `[random]` table of a wide family. A pair is the lowest and the highest value to draw.

    Attributes:
        kind: It must be given, to select this kind of family.
        users: The number of users, uniform on a log scale. They are spread out, or in a cluster.
        min_rates: The minimum rates in bps/Hz: one for all users, or one each.
        zones: The number of zones, which is at most 12. They may overlap.
        areas_m: The side of the square, uniform on a log scale.
        speeds_mps: The UAV's top speed.
        spare: The time beyond that of the shortest route, in crossings of the square.
        altitudes_m: The UAV's altitude.
        powers_dbm: The transmit power on one subcarrier.
        shapes: The kinds of zone to draw.
        fences: The probability of a keep-in fence.
        round_trips: The probability that the end is the start.
    """

    kind: Annotated[Literal["wide"], fields.ANY_CASE] = "wide"
    users: _Range[Annotated[Count, Field(ge=1, le=500)]] = (1, 50)
    min_rates: _Range[MinRate] = (0.0, 10.0)
    zones: _Range[Annotated[Count, Field(ge=0, le=12)]] = (0, 5)
    areas_m: _Range[Annotated[Number, Field(ge=50, le=1e5)]] = (500.0, 2500.0)
    speeds_mps: _Range[_Size] = (10.0, 50.0)
    spare: _Range[Annotated[Number, Field(ge=0, le=20)]] = (0.0, 3.0)
    altitudes_m: _Range[_Size] = (50.0, 150.0)
    powers_dbm: _Range[Decibels] = (8.0, 24.0)
    shapes: _Shapes = wide.SHAPE._fields
    fences: _Chance = 0.25
    round_trips: _Chance = 0.2


class WideFamily(Family):
    """In every draw, the shortest route from start to end meets all minimum rates."""

    _family_features: ClassVar[tuple[str, ...]] = (support.FAMILY, support.WIDE)

    random: WideLayout = WideLayout()  # type: ignore[assignment]

    @model_validator(mode="after")
    def _usable(self, info: ValidationInfo) -> Self:
        check_used(self, info.context)
        if self.flight != FlightSpec() or self.radio.power_dbm != Radio().power_dbm:
            fix = "Narrow them with random.areas_m, speeds_mps, spare, altitudes_m and powers_dbm"
            raise ValueError(f"a wide family draws the flight and the power. {fix}")
        return self

    @property
    def spans(self) -> Records:
        layout = self.random
        pairs = (name for name, kind in wide.Spans.__annotations__.items() if kind is wide.Span)
        spans = wide.Spans(
            **{name: wide.Span(*getattr(layout, name)) for name in pairs},
            shapes=sum({1 << getattr(wide.SHAPE, name) for name in layout.shapes}),
            fences=layout.fences,
            round_trips=layout.round_trips,
            subcarriers=self.radio.subcarriers,
            gain_db=self.radio.ref_gain_db - self.radio.noise_dbm,
        )
        return packed(spans)

    @property
    def utility(self) -> Utility:
        return self._utility([None] * self.random.users[1])

    @property
    def most_slots(self) -> int:
        crossings = wide.LONGEST_ROUTE + self.random.spare[1]
        return 1 + int(crossings * wide.CROSSING_SLOTS[1])

    @property
    def extent(self) -> float:
        """The longest distance or altitude in any layout, over that flight's range."""
        shortest = wide.FEWEST_SLOTS / wide.CROSSING_SLOTS[1]
        return 1 + max(3.0, self.random.altitudes_m[1] / self.random.areas_m[0]) / shortest

    def tables(self, count: int) -> tuple[Floats, Floats]:
        rows = wide.ZONE_ROWS * (self.random.zones[1] + 1) + wide.FRAME_ROWS
        return np.zeros((count, self.random.users[1], 3)), np.zeros((count, rows, 5))

    def draw(self, seed: int = 0, episode: int = 0) -> Scenario:
        (users,), (obstacles,) = self.tables(1)
        tree = np.zeros((tree_capacity(len(obstacles)), 4))
        drawn = wide.draw_wide(seed_key(seed), episode, self.spans[0], users, obstacles, tree)
        if drawn.failure:
            raise InputError(f"{self.name}: {wide.FAILURES[drawn.failure]}")
        course = drawn.course
        data = self._tables_with(users[: drawn.users], obstacles[: drawn.borders], seed, episode)
        data["flight"] = {
            "start": (course.start_x, course.start_y),
            "end": (course.end_x, course.end_y),
            "altitude_m": drawn.altitude_m,
            "max_speed_mps": drawn.speed_mps,
            "duration_s": course.slots * drawn.slot_s,
            "slot_s": drawn.slot_s,
        }
        data["radio"] |= {"power_dbm": drawn.power_dbm, "subcarriers": drawn.subcarriers}
        return Scenario.parse(data, self.name, origin=self)
