"""How far a fleet's UAVs may be from their ends, by the speed limit and the limits on leg costs.

docs/bound.md has the proof.
"""

from typing import NamedTuple

import numpy as np

from planners.optimum.priced.leg_prices import least_cost
from uav_env import Scenario
from uav_env.airspace.geometry import TOLERANCE_M
from uav_env.basics.jit import Floats, Ints
from uav_env.motion.leg_cost import LegCost

SLACK_M = 1e-3  # Covers what the scorer forgives, and rounding.
_BISECTIONS = 30


class Reach(NamedTuple):
    """Where the UAVs may be in one stage. Distances are along straight lines."""

    ends: Floats  # (U, 2, 2): each UAV's start and end, in metres from the first UAV's start
    out_m: float  # No UAV is farther from its start.
    home_m: float  # No UAV is farther from its end.
    way_m: float  # No UAV's two distances add up to more.


def reaches_of(scenario: Scenario, firsts: Ints) -> list[Reach]:
    """The reach of each stage, for stages that begin at the slots `firsts` (S,)."""
    total = scenario.flight.slots
    step_m = scenario.flight.step_m + TOLERANCE_M
    flown = np.arange(total + 1)
    farthest_m = flown * step_m  # No stretch of so many slots leads farther.
    for cost in scenario.leg_costs:
        if cost.is_limited:
            farthest_m = np.minimum(farthest_m, _affordable_m(cost, step_m, total))
    # A stage stands for any of its slots.
    out_m = np.maximum.reduceat(farthest_m, firsts) + SLACK_M
    home_m = np.maximum.reduceat(farthest_m[::-1], firsts) + SLACK_M
    way_m = float(farthest_m[total]) + 2 * SLACK_M  # The whole path is no longer.
    ends = scenario.ends - scenario.ends[0, 0]
    pairs = zip(out_m.tolist(), home_m.tolist(), strict=True)
    return [Reach(ends, out, home, way_m) for out, home in pairs]


def _affordable_m(cost: LegCost, step_m: float, total: int) -> Floats:
    """(total + 1,): no n of a flight's `total` legs are longer together, within the cost's limit.

    The other legs take at least what the cheapest do. Bisection keeps `high` either too dear or
    as far as the speed limit allows, so the result is never too short.
    """
    flown = np.arange(total + 1)
    allowed = (cost.limit + cost.tolerance) * (1 + 1e-9)
    budgets = allowed - least_cost(cost, step_m, total - flown, 0.0)
    low = np.zeros(total + 1)
    high: Floats = step_m * flown.astype(float)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        is_too_dear = least_cost(cost, step_m, flown, middle) > budgets
        high = np.where(is_too_dear, middle, high)
        low = np.where(is_too_dear, low, middle)
    return high
