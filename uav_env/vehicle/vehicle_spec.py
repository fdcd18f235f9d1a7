"""The `[vehicle]` table."""

import math
from typing import Annotated

from pydantic import Field

from uav_env.basics.fields import Number, Positive, Table
from uav_env.vehicle.energy import Airframe, EnergyModel, endurance_speed_mps, power_curve
from uav_env.vehicle.kinematics import Vehicle

JOULES_PER_WH = 3600.0

# These ranges hold any rotorcraft many times over, and keep the power curve far from overflow.
_Power = Annotated[Number, Field(ge=1e-3, le=1e8)]
_Speed = Annotated[Number, Field(ge=1e-3, le=1e5)]
_Drag = Annotated[Number, Field(ge=1e-9, le=1e4)]


class VehicleSpec(Table):
    """The `[vehicle]` table: the battery, and the constants of the propulsion power.

    The defaults are the rotary-wing UAV of Zeng, Xu and Zhang (2019), which weighs 20 N.

    Attributes:
        battery_wh: The energy that the flight may take. By default there is no limit.
        blade_power_w: P0, the blade profile power in hover. The default is 79.8563.
        induced_power_w: Pi, the induced power in hover. The default is 88.6279.
        tip_speed_mps: U_tip, the speed of the rotor's tips. The default is 120.
        induced_speed_mps: v0, the rotor's mean induced velocity in hover. The default is 4.03.
        drag_kg_m: The parasite power over the cube of the speed, which is d0 ρ s A / 2. The default
            is 0.009242625.

    Example:
        >>> from uav_env import VehicleSpec
        >>> VehicleSpec(battery_wh=5).blade_power_w
        79.8563
    """

    battery_wh: Positive | None = None
    blade_power_w: _Power = 79.8563
    induced_power_w: _Power = 88.6279
    tip_speed_mps: _Speed = 120.0
    induced_speed_mps: _Speed = 4.03
    drag_kg_m: _Drag = 0.009242625

    def energy_model(self, limits: Vehicle) -> EnergyModel:
        """What legs cost under these `limits`, in the form that kernels take."""
        rise, fall = 3.0 / self.tip_speed_mps**2, 0.5 / self.induced_speed_mps**2
        airframe = Airframe(self.blade_power_w, rise, self.induced_power_w, fall, self.drag_kg_m)
        slot_s, step_m = limits.slot_s, limits.step_m
        speed_mps = endurance_speed_mps(airframe, step_m / slot_s)
        least_j = float(power_curve(speed_mps, airframe)) * slot_s
        battery_j = JOULES_PER_WH * (self.battery_wh or math.inf)
        endurance_m = min(speed_mps * slot_s, step_m)
        return EnergyModel(airframe, slot_s, step_m, battery_j, endurance_m, least_j)


def rounded_up_wh(energy_j: float) -> str:
    """A value of `battery_wh` that holds `energy_j`, to four significant digits."""
    decimals = 3 - math.floor(math.log10(energy_j / JOULES_PER_WH))
    return f"{math.ceil(energy_j / JOULES_PER_WH * 10**decimals) / 10**decimals:.10g}"
