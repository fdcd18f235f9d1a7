"""The `[vehicle]` table."""

import math
from decimal import Decimal
from typing import TYPE_CHECKING, Annotated, Self

from pydantic import Field, create_model, model_validator

from uav_env.basics.fields import Margin, Number, Positive, Table
from uav_env.motion.energy import (
    JOULES_PER_WH,
    Airframe,
    EnergyModel,
)
from uav_env.motion.kinematics import Vehicle
from uav_env.motion.registry import LEG_COSTS

# These ranges hold any rotorcraft many times over, and keep the power curve far from overflow.
_Power = Annotated[Number, Field(ge=1e-3, le=1e8)]
_Speed = Annotated[Number, Field(ge=1e-3, le=1e5)]
_Drag = Annotated[Number, Field(ge=1e-9, le=1e4)]

if TYPE_CHECKING:
    _Limits = Table
else:  # Each registered leg cost brings the key of its limit.
    _KEYS = {cost.key: (Positive | None, None) for cost in LEG_COSTS}
    _Limits = create_model("Limits", __base__=Table, **_KEYS)


class VehicleSpec(_Limits):
    """The `[vehicle]` table: the battery, and the constants of the propulsion power.

    The defaults are the rotary-wing UAV of Zeng, Xu and Zhang (2019), which weighs 20 N.

    Attributes:
        battery_wh: The energy that each UAV's battery holds. By default there is no limit.
        reserve_wh: The part of `battery_wh` that the plan may not use, which is left for a
            mission's climb, turns and landing. The default is 0.
        altitude_step_m: How far each UAV of a fleet flies above the one before it in an exported
            mission. Plans ignore it. The default is 0.
        blade_power_w: P0, the blade profile power in hover. The default is 79.8563.
        induced_power_w: Pi, the induced power in hover. The default is 88.6279.
        tip_speed_mps: U_tip, the speed of the rotor's tips. The default is 120.
        induced_speed_mps: v0, the rotor's mean induced velocity in hover. The default is 4.03.
        drag_kg_m: The parasite power over the cube of the speed, which is d0 ρ s A / 2. The default
            is 0.009242625.

    Example:
        >>> from uav_env import VehicleSpec
        >>> VehicleSpec(battery_wh=5, reserve_wh=1).usable_wh
        4.0
    """

    battery_wh: Positive | None = None
    reserve_wh: Annotated[Number, Field(ge=0)] = 0.0
    altitude_step_m: Margin = 0.0
    blade_power_w: _Power = 79.8563
    induced_power_w: _Power = 88.6279
    tip_speed_mps: _Speed = 120.0
    induced_speed_mps: _Speed = 4.03
    drag_kg_m: _Drag = 0.009242625

    @model_validator(mode="after")
    def _leaves_energy(self) -> Self:
        if self.reserve_wh and self.battery_wh is None:
            raise ValueError("reserve_wh is a part of battery_wh, and there is none. Give both")
        if self.battery_wh and self.reserve_wh >= self.battery_wh:
            raise ValueError(
                f"reserve_wh = {self.reserve_wh:.10g} leaves nothing of battery_wh = "
                f"{self.battery_wh:.10g} for the flight. It must be less"
            )
        return self

    @property
    def usable_wh(self) -> float | None:
        """The energy that the plan may take, or None if there is no limit."""
        if self.battery_wh is None:
            return None
        # In decimals, 6.1 less 1.1 is the same battery as 5, and so gives the same flights.
        return float(Decimal(str(self.battery_wh)) - Decimal(str(self.reserve_wh)))

    def energy_model(self, limits: Vehicle) -> EnergyModel:
        """What legs cost under these `limits`, in the form that kernels take."""
        rise = 3.0 / self.tip_speed_mps**2
        fall = 0.5 / self.induced_speed_mps**2
        airframe = Airframe(self.blade_power_w, rise, self.induced_power_w, fall, self.drag_kg_m)
        return EnergyModel.of(airframe, limits, JOULES_PER_WH * (self.usable_wh or math.inf))
