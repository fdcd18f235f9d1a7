"""The limits on leg costs, as kernels take them.

The energy has its formula. Any other cost is tabulated, so that it needs no kernel of its own. A
cost falls and then rises with the length, so the larger of two knots bounds all between them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from uav_env.airspace.geometry import TOLERANCE_M
from uav_env.basics.jit import Floats, leaf
from uav_env.basics.records import RecordsOf, zeros_of
from uav_env.motion.energy import Airframe, Energy, leg_energy_j
from uav_env.motion.kinematics import Vehicle
from uav_env.motion.leg_cost import LegCost

_INTERVALS = 2**14


class Budget(NamedTuple):
    """One leg cost and its limit."""

    limit: float
    tolerance: float
    scale: float  # Plans are compared by the largest fraction of this that they take.
    cruise_m: float  # The length of the cheapest leg within the speed limit.
    least: float  # What that leg takes.
    interval_m: float  # The length between two knots of its table, or 0 for the energy.
    slot_s: float
    airframe: Airframe


class Budgets(NamedTuple):
    """The C leg costs of E envs with U UAVs each."""

    rules: RecordsOf[Budget]  # (C,)
    ceilings: Floats  # (C, intervals): the most that a leg takes, by its length
    spent: Floats  # (E, U, C): what each UAV has taken in this episode


def new_budgets(costs: Sequence[LegCost], vehicle: Vehicle, count: int, uavs: int) -> Budgets:
    """The budgets of `count` envs, with nothing spent."""
    rules = zeros_of(Budget, len(costs))
    ceilings = np.zeros((len(costs), _INTERVALS))
    knots_m = np.linspace(0.0, vehicle.step_m + TOLERANCE_M, _INTERVALS + 1 if costs else 0)
    for c, cost in enumerate(costs):
        if isinstance(cost, Energy):
            cruise_m = cost.model.endurance_m
            form = 0.0, cost.slot_s, cost.model.airframe
        else:
            cruise_m = min(cost.cheapest_m, vehicle.step_m)
            form = knots_m[1], cost.slot_s, Airframe(0.0, 0.0, 0.0, 0.0, 0.0)
            at_knots = cost.of_lengths(knots_m)
            ceilings[c] = np.maximum(at_knots[:-1], at_knots[1:])
        least = cost.of_lengths(np.array([cruise_m]))[0]
        rules[c] = Budget(cost.limit, cost.tolerance, scale_of(cost), cruise_m, least, *form)
    return Budgets(rules, ceilings, np.zeros((count, uavs, len(costs))))


def scale_of(cost: LegCost) -> float:
    """The amount by which a cost is divided, to compare it with others."""
    return cost.limit if cost.is_limited else 1.0


@leaf
def most_cost(budgets: Budgets, c: int, length_m: float) -> float:
    """No leg of this length, within the speed limit, takes more of cost c."""
    rule = budgets.rules[c]
    if not rule.interval_m:
        return leg_energy_j(length_m, rule.slot_s, rule.airframe)
    return budgets.ceilings[c, min(int(length_m / rule.interval_m), _INTERVALS - 1)]
