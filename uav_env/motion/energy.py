"""Propulsion energy of a rotary-wing UAV in level flight, after Zeng, Xu and Zhang (2019).

    P(v) = P_0 (1 + 3 v² / U²) + P_i √(√(1 + r²) − r) + c v³,  with r = v² / (2 v_0²)

The terms are the blade profile, induced and parasite power. U is the rotor's tip speed, and v_0 the
induced velocity in hover. Each term is convex in v², so the power falls to one minimum, at the
maximum-endurance speed, and rises from there on.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple, Protocol, Self, cast

import numpy as np

from uav_env.basics.fields import Table
from uav_env.basics.jit import Floats, leaf
from uav_env.motion.kinematics import Vehicle, leg_lengths
from uav_env.motion.leg_cost import LegCost, rounded_down, rounded_up

JOULES_PER_WH = 3600.0
TOLERANCE_J = 1e-3  # The scorer forgives a flight that takes this much more than the battery holds.


class Airframe(NamedTuple):
    """The coefficients of the power curve."""

    blade_w: float  # P_0
    blade_rise: float  # 3 / U², in s²/m²
    induced_w: float  # P_i
    induced_fall: float  # 1 / (2 v_0²), in s²/m²
    drag_kg_m: float  # c


def power_curve(speed_mps: Any, airframe: Airframe) -> Any:
    """P(v) in watts, for a speed or an array of speeds. Kernels call it as `propulsion_w`."""
    squared = speed_mps * speed_mps
    ratio = squared * airframe.induced_fall
    # This is √(√(1 + r²) − r), in the form that doesn't cancel.
    induced = airframe.induced_w / np.sqrt(np.sqrt(1.0 + ratio * ratio) + ratio)
    blade = airframe.blade_w * (1.0 + squared * airframe.blade_rise)
    return blade + induced + airframe.drag_kg_m * squared * speed_mps


def power_slopes(speed_mps: Any, airframe: Airframe) -> tuple[Any, Any]:
    """Two positive terms, of which the first less the second is the derivative of P in v²."""
    ratio = speed_mps * speed_mps * airframe.induced_fall
    root = np.sqrt(1.0 + ratio * ratio)
    rise = airframe.blade_w * airframe.blade_rise + 1.5 * airframe.drag_kg_m * speed_mps
    return rise, 0.5 * airframe.induced_w * airframe.induced_fall / (root * np.sqrt(root + ratio))


propulsion_w = leaf(power_curve)


@lru_cache(maxsize=64)
def endurance_speed_mps(airframe: Airframe, top_mps: float) -> float:
    """The speed of least power up to `top_mps`, by bisection on the sign of the derivative."""
    low, high = 0.0, top_mps
    for _ in range(100):
        middle = (low + high) / 2
        rise, fall = power_slopes(middle, airframe)
        low, high = (middle, high) if rise < fall else (low, middle)
    return low


@leaf
def leg_energy_j(length_m: float, slot_s: float, airframe: Airframe) -> float:
    """The propulsion energy in joules of one leg, flown at an even speed."""
    return propulsion_w(length_m / slot_s, airframe) * slot_s


class EnergyModel(NamedTuple):
    """What each leg of one flight costs, and what the battery holds."""

    airframe: Airframe
    slot_s: float
    step_m: float
    battery_j: float  # What the plan may take: the battery less its reserve, or infinity.
    endurance_m: float  # The length of a leg at the maximum-endurance speed.
    least_j: float  # The energy of that leg. No leg within the speed limit takes less.

    @classmethod
    def of(cls, airframe: Airframe, limits: Vehicle, battery_j: float) -> Self:
        step_m, slot_s = limits
        speed_mps = endurance_speed_mps(airframe, step_m / slot_s)
        least_j = float(power_curve(speed_mps, airframe)) * slot_s
        return cls(airframe, slot_s, step_m, battery_j, min(speed_mps * slot_s, step_m), least_j)

    @property
    def has_battery(self) -> bool:
        return self.battery_j < math.inf

    def of_lengths(self, lengths_m: Any) -> Any:
        """The energy in joules of a leg of each of these lengths."""
        return power_curve(lengths_m / self.slot_s, self.airframe) * self.slot_s

    def total_j(self, paths: Floats) -> float:
        """The energy of a path (N + 1, 2), or that of all the paths (U, N + 1, 2) together."""
        legs_j = self.of_lengths(leg_lengths(paths))
        # A running sum adds the legs in the same order as the env does.
        return float(np.cumsum(np.append(0.0, legs_j))[-1])


class Battery(Protocol):
    """What is needed of a `VehicleSpec`, whose own module imports this one."""

    battery_wh: float
    reserve_wh: float

    def energy_model(self, limits: Vehicle) -> EnergyModel: ...


@dataclass(frozen=True)
class Energy(LegCost):
    """The propulsion energy in joules, whose limit is the battery less its reserve."""

    name = "energy"
    key = "battery_wh"
    tolerance = TOLERANCE_J

    model: EnergyModel
    battery: Battery

    @classmethod
    def of(cls, table: Table, vehicle: Vehicle) -> Self:
        battery = cast(Battery, table)
        model = battery.energy_model(vehicle)
        return cls(model.battery_j, model, battery, slot_s=vehicle.slot_s)

    def of_lengths(self, lengths_m: Floats) -> Floats:
        return self.model.of_lengths(lengths_m)

    @property
    def cheapest_m(self) -> float:
        # The scorer forgives a leg that is a little too long, so the search goes past the limit.
        top_mps = 2 * (self.model.step_m + 1.0) / self.model.slot_s
        return endurance_speed_mps(self.model.airframe, top_mps) * self.model.slot_s

    @property
    def limit_in_words(self) -> str:
        words = f"the battery of {self.battery.battery_wh:.10g} Wh"
        reserve_wh = self.battery.reserve_wh
        return f"{words} less a reserve of {reserve_wh:.10g} Wh" if reserve_wh else words

    def setting_for(self, amount: float) -> tuple[float, str]:
        reserve_j = self.battery.reserve_wh * JOULES_PER_WH
        return self.battery.battery_wh, rounded_up_wh(amount + reserve_j)

    def amount_in_words(self, amount: float) -> str:
        return f"{rounded_up_wh(amount)} Wh"

    def floor_in_words(self, amount: float) -> str:
        return f"{rounded_down(amount / JOULES_PER_WH)} Wh"

    def advice(self, amount: float) -> str:
        given, enough = self.setting_for(amount)
        reserve_wh = self.battery.reserve_wh
        reserve = f" with reserve_wh = {reserve_wh:.10g}" if reserve_wh else ""
        return (
            f"The battery is too small. The least that works{reserve} is {enough} Wh, and "
            f"battery_wh is {given:.10g}. Raise it to that."
        )

    @property
    def keys_without_limit(self) -> dict[str, float | None]:
        return {"battery_wh": None, "reserve_wh": 0.0}


def rounded_up_wh(energy_j: float) -> str:
    """A value of `battery_wh` that holds `energy_j`, to four significant digits."""
    return rounded_up(energy_j / JOULES_PER_WH)


@leaf
def least_energy_j(distance_m: float, legs: int, model: EnergyModel) -> float:
    """No flight of this many `legs` covers `distance_m` on less, by Jensen's inequality.

    Below the maximum-endurance speed, zigzagging at that speed is the cheapest way to get along.
    """
    if distance_m <= legs * model.endurance_m or not legs:
        return legs * model.least_j
    return legs * leg_energy_j(distance_m / legs, model.slot_s, model.airframe)
