"""The wide family, in which the flight and the radio are drawn too."""

from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from uav_env.airspace.route_tree import tree_capacity
from uav_env.basics.errors import InputError
from uav_env.basics.fields import Count, Decibels, MinRate, Number, Table
from uav_env.basics.jit import Floats, Records
from uav_env.basics.records import packed
from uav_env.basics.rng import seed_key
from uav_env.basics.user_table import MIN_RATE
from uav_env.objectives.utility import Utility
from uav_env.problem import support
from uav_env.problem.family import Family
from uav_env.problem.flight_spec import FlightSpec
from uav_env.problem.generators import wide
from uav_env.problem.generators.uniform import Drawing
from uav_env.problem.generators.wide import ATTEMPTS, Span, Spans, draw_wide
from uav_env.problem.generators.wide_zones import FRAME_ROWS, SHAPE, ZONE_ROWS, zones_of
from uav_env.problem.radio import Radio
from uav_env.problem.scenario import Scenario

FAILURES = {
    wide.NO_WAY: f"the zones left no way from start to end in {ATTEMPTS} draws. Use fewer "
    "random.zones.",
    wide.NO_RATES: f"the minimum rates could not be met in {ATTEMPTS} draws. Lower "
    "random.min_rates or random.areas_m, or raise random.powers_dbm or radio.subcarriers.",
}


def _as_pair(value: object) -> object:
    pair = value if isinstance(value, list | tuple) else (value, value)
    if len(pair) != 2:
        raise ValueError("must be one number, or [lowest, highest]")
    return pair


def _rising(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] > pair[1]:
        raise ValueError(f"must be [lowest, highest] (got {list(pair)})")
    return pair


def _as_names(value: object) -> object:
    names = value if isinstance(value, list | tuple) else [value]
    return [name.strip().lower() if isinstance(name, str) else name for name in names]


_PAIR = BeforeValidator(_as_pair)
_RISING = AfterValidator(_rising)
_Users = Annotated[Count, Field(ge=1, le=500)]
_Zones = Annotated[Count, Field(ge=0, le=12)]
_Area = Annotated[Number, Field(ge=50, le=1e5)]
_Size = Annotated[Number, Field(ge=0.1, le=1e4)]
_Spare = Annotated[Number, Field(ge=0, le=20)]
_Chance = Annotated[Number, Field(ge=0, le=1)]
_Shape = Literal["circle", "wall", "gap", "concave"]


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

    kind: Annotated[Literal["wide"], BeforeValidator(lambda kind: str(kind).lower())] = "wide"
    users: Annotated[tuple[_Users, _Users], _PAIR, _RISING] = (1, 50)
    min_rates: Annotated[tuple[MinRate, MinRate], _PAIR, _RISING] = (0.0, 10.0)
    zones: Annotated[tuple[_Zones, _Zones], _PAIR, _RISING] = (0, 5)
    areas_m: Annotated[tuple[_Area, _Area], _PAIR, _RISING] = (500.0, 2500.0)
    speeds_mps: Annotated[tuple[_Size, _Size], _PAIR, _RISING] = (10.0, 50.0)
    spare: Annotated[tuple[_Spare, _Spare], _PAIR, _RISING] = (0.0, 3.0)
    altitudes_m: Annotated[tuple[_Size, _Size], _PAIR, _RISING] = (50.0, 150.0)
    powers_dbm: Annotated[tuple[Decibels, Decibels], _PAIR, _RISING] = (8.0, 24.0)
    shapes: Annotated[tuple[_Shape, ...], BeforeValidator(_as_names), Field(min_length=1)] = (
        SHAPE._fields
    )
    fences: _Chance = 0.25
    round_trips: _Chance = 0.2


class WideFamily(Family):
    """In every draw, the shortest route from start to end meets all minimum rates."""

    _family_features: ClassVar[tuple[str, ...]] = (support.FAMILY, support.WIDE)

    random: WideLayout = WideLayout()  # type: ignore[assignment]

    @model_validator(mode="after")
    def _movable(self) -> Self:
        if self.flight != FlightSpec() or self.radio.power_dbm != Radio().power_dbm:
            raise ValueError(
                "a wide family draws the flight and the power. Narrow them with random.areas_m, "
                "speeds_mps, spare, altitudes_m and powers_dbm"
            )
        return self

    @property
    def spans(self) -> Records:
        layout = self.random
        pairs = (name for name, kind in Spans.__annotations__.items() if kind is Span)
        spans = Spans(
            **{name: Span(*getattr(layout, name)) for name in pairs},
            shapes=sum({1 << getattr(SHAPE, name) for name in layout.shapes}),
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

    @property
    def drawing(self) -> Drawing:
        return Drawing()  # `draw_wide` takes its place.

    def tables(self, count: int) -> tuple[Floats, Floats]:
        """Room for the users and the obstacles of `count` layouts."""
        rows = ZONE_ROWS * (self.random.zones[1] + 1) + FRAME_ROWS
        return np.zeros((count, self.random.users[1], 3)), np.zeros((count, rows, 5))

    def draw(self, seed: int = 0, episode: int = 0) -> Scenario:
        """The layout that an env reset with `seed` plays in its episode number `episode`."""
        (users,), (obstacles,) = self.tables(1)
        tree = np.zeros((tree_capacity(len(obstacles)), 4))
        drawn = draw_wide(seed_key(seed), episode, self.spans[0], users, obstacles, tree)
        if drawn.failure:
            raise InputError(f"{self.name}: {FAILURES[drawn.failure]}")
        course = drawn.course
        data = self.model_dump(exclude={"random"})
        data["name"] = f"{self.name[:150]}-{seed}-{episode}"
        data["flight"] = {
            "start": (course.start_x, course.start_y),
            "end": (course.end_x, course.end_y),
            "altitude_m": drawn.altitude_m,
            "max_speed_mps": drawn.speed_mps,
            "duration_s": course.slots * drawn.slot_s,
            "slot_s": drawn.slot_s,
        }
        data["radio"] |= {"power_dbm": drawn.power_dbm, "subcarriers": drawn.subcarriers}
        data["users"] = [
            {"position": user[:2], "min_rate": user[MIN_RATE]}
            for user in users[: drawn.users].tolist()
        ]
        data["zones"] = zones_of(obstacles[: drawn.borders])
        return Scenario.parse(data, self.name, origin=self)
