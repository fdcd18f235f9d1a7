"""The `[flight]` table."""

import math
from typing import NamedTuple, Self

from pydantic import model_validator

from uav_env.basics.fields import MAX_LENGTH_M, Length, Point, Positive, Table
from uav_env.motion.kinematics import Vehicle

MAX_SLOTS = 20_000


class Course(NamedTuple):
    """A `FlightSpec` as kernels take it."""

    start_x: float
    start_y: float
    end_x: float
    end_y: float
    step_m: float
    slots: int


class FlightSpec(Table):
    """The `[flight]` table: where and how the UAV flies. The defaults are the paper's.

    Attributes:
        start: q[0], the start, as (x, y) in metres. The default is (0, 0).
        end: q[N], the end, as (x, y) in metres. The default is (0, 1000).
        altitude_m: H, the altitude, which is constant. The default is 100.
        max_speed_mps: v_max, the top speed. The default is 50.
        duration_s: T, the duration, which must be a whole number of slots. The default is 50.
        slot_s: δt, the length of a slot. The default is 1.

    Example:
        >>> from uav_env import FlightSpec
        >>> spec = FlightSpec(max_speed_mps=15, duration_s=120, slot_s=2)
        >>> spec.slots, spec.step_m
        (60, 30.0)
    """

    start: Point = (0.0, 0.0)
    end: Point = (0.0, 1000.0)
    altitude_m: Length = 100.0
    max_speed_mps: Positive = 50.0
    duration_s: Positive = 50.0
    slot_s: Positive = 1.0

    @model_validator(mode="after")
    def _whole_slots(self) -> Self:
        slots = self.duration_s / self.slot_s
        if slots > MAX_SLOTS + 0.5:
            cause = f"duration_s / slot_s is {slots:,.0f} slots, over the limit of {MAX_SLOTS:,}"
            raise ValueError(f"{cause}. Use a longer slot_s")
        if self.slots < 1 or abs(slots - self.slots) > 1e-9 * slots:
            cause = f"duration_s = {self.duration_s:g} is not a whole number of slots"
            fix = f"Try duration_s = {math.ceil(slots) * self.slot_s:g}"
            raise ValueError(f"{cause} of slot_s = {self.slot_s:g}. {fix}")
        if not 0.01 <= self.step_m <= MAX_LENGTH_M:
            cause = f"max_speed_mps × slot_s is {self.step_m:g} m a slot"
            raise ValueError(f"{cause}, and must be from 0.01 to {MAX_LENGTH_M:,.0f}")
        return self

    @property
    def slots(self) -> int:
        """N: the number of slots."""
        return round(self.duration_s / self.slot_s)

    @property
    def range_m(self) -> float:
        """N·V: the longest flight."""
        return self.slots * self.step_m

    @property
    def step_m(self) -> float:
        """V: the longest leg of one slot."""
        return self.max_speed_mps * self.slot_s

    @property
    def course(self) -> Course:
        """The ends, the step and the slots, in the form that kernels take."""
        return Course(*self.start, *self.end, self.step_m, self.slots)

    @property
    def vehicle(self) -> Vehicle:
        """The model of which legs can be flown, and of the energy that each takes."""
        return Vehicle(self.step_m, self.slot_s)
