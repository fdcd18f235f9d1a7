"""The backup plan that the shield holds at take-off under a battery."""

from collections.abc import Callable
from typing import Any

import numpy as np

from uav_env.airspace.geometry import X, Y
from uav_env.basics.errors import NoChargeError
from uav_env.basics.jit import Bools, Floats, leaf
from uav_env.motion.energy import TOLERANCE_J
from uav_env.problem.even_routes import constant_speed
from uav_env.problem.scenario import Scenario
from uav_env.shield.battery import ANCHOR, hold_first_plan
from uav_env.simulation.building import build
from uav_env.simulation.energy_state import backup_in
from uav_env.simulation.reset import reset
from uav_env.simulation.state import State, shield_in

_FORGIVEN_J = 0.99 * TOLERANCE_J  # The rest of the scorer's tolerance is left for rounding.


def hold_battery_plans(which: Bools, state: Any, scenario_of: Callable[[int], Scenario]) -> None:
    """Give `which` envs of `state` a plan that fits the battery, after their reset."""
    energy = state.energy
    _hold_first_plans(which, tuple(state))
    battery_j = energy.models[0]["battery_j"] + _FORGIVEN_J
    for e in np.flatnonzero(which & (energy.notes["energy_j"] > battery_j)):
        scenario = scenario_of(int(e))
        path = _cheaper(scenario, energy.plans[e, :, [X, Y]].T)
        if (needed_j := scenario.energy.total_j(path)) > battery_j:
            vehicle = scenario.vehicle
            error = NoChargeError(
                f"{scenario.name}: vehicle.battery_wh = {vehicle.battery_wh:g} is too small for "
                f"the shield to reach the end. Raise it to {vehicle.battery_for(needed_j)}, "
                "or pass shield=False."
            )
            error.needed_j = needed_j
            raise error
        energy.plans[e, :, [X, Y]], energy.plans[e, :, ANCHOR] = path.T, -1
        energy.notes["energy_j"][e] = needed_j


def cheapest_route(scenario: Scenario) -> Floats | None:
    """(N + 1, 2): the way to the end of least energy that the shield knows, if there is a way.

    It ignores the users, and may take more than the battery holds.
    """
    # Any battery makes the shield hold a plan, and the first plan doesn't depend on its size.
    charged = scenario.replace(battery_wh=1, reserve_wh=0)
    state: Any = build(charged, 1, True, None, None, False)[0]
    if reset(which := np.ones(1, np.bool_), tuple(state)):
        return None
    _hold_first_plans(which, tuple(state))
    return _cheaper(scenario, np.array(state.energy.plans[0, :, :ANCHOR]))


def _cheaper(scenario: Scenario, path: Floats) -> Floats:
    """The route tree is laid out for full speed, so a route for a lower speed may cut closer."""
    even = constant_speed(scenario)
    return path if even is None else min(path, even, key=scenario.energy.total_j)


@leaf
def _hold_first_plans(which: Bools, arrays: tuple) -> None:
    state = State(*arrays)
    energy: Any = state.energy
    for e in range(len(which)):
        if which[e]:
            hold_first_plan(shield_in(e, state), backup_in(e, energy))
