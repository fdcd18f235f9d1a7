"""The `[fleet]` table."""

import math
from itertools import combinations
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import model_validator

from uav_env.airspace.geometry import TOUCH_M
from uav_env.basics.fields import ANY_CASE, Margin, Point, Table
from uav_env.basics.jit import Floats
from uav_env.problem.flight_spec import FlightSpec

MAX_UAVS = 32
ENDS = ("start", "end")


class Uav(Table):
    """One UAV of a fleet. Its altitude, speed and time are those of `[flight]`.

    Attributes:
        start: Its start (x, y) in metres, in place of `flight.start`.
        end: Its end (x, y) in metres, in place of `flight.end`.
    """

    start: Point
    end: Point


class Fleet(Table):
    """The `[fleet]` table: several UAVs that share one altitude, speed and duration.

    Attributes:
        separation_m: The least distance between any two at any moment. The default is 50.
        spectrum: With "reuse", the default, each UAV uses all the subcarriers and they interfere.
            With "pooled", they share one set.
        uavs: From 1 to 32, each with a `start` and an `end` as (x, y) in metres.

    Example:
        >>> from uav_env import Fleet
        >>> fleet = Fleet(uavs=[{"start": (x, 0), "end": (x, 1000)} for x in (0, 100, 200)])
        >>> fleet.ends.shape
        (3, 2, 2)
    """

    separation_m: Margin = 50.0
    spectrum: Annotated[Literal["reuse", "pooled"], ANY_CASE] = "reuse"
    uavs: tuple[Uav, ...] = ()

    @model_validator(mode="after")
    def _apart(self) -> Self:
        if not self.uavs:
            raise ValueError("there are no UAVs. Add a [[fleet.uavs]] table with a start and end")
        if len(self.uavs) > MAX_UAVS:
            raise ValueError(f"uavs: {len(self.uavs):,} of them, over the limit of {MAX_UAVS}")
        for (m, one), (n, other) in combinations(enumerate(self.uavs, 1), 2):
            for key in ENDS:
                apart = math.dist(getattr(one, key), getattr(other, key))
                if apart < self.separation_m - TOUCH_M:
                    cause = f"the {key}s of uavs[{m}] and uavs[{n}] are {apart:.8g} m apart"
                    raise ValueError(f"{cause}, nearer than separation_m = {self.separation_m:g}")
        return self

    @property
    def reuses(self) -> bool:
        """Whether each UAV uses all the subcarriers."""
        return self.spectrum == "reuse"

    @property
    def ends(self) -> Floats:
        """(U, 2, 2): each UAV's start, then its end."""
        return np.array([(uav.start, uav.end) for uav in self.uavs])

    def covering(self, spec: FlightSpec) -> FlightSpec:
        """The first UAV's flight, with the range to get wherever any of them can."""
        first = self.uavs[0]
        further = max(math.dist(first.start, uav.start) for uav in self.uavs)
        faster = {"max_speed_mps": spec.max_speed_mps + further / spec.duration_s}
        return spec.model_copy(update=dict(first) | faster)
