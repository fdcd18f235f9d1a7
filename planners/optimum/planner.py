"""`global`: the best flight that can be found, and a proved upper bound on every flight's score."""

from dataclasses import replace

from planners.optimum.lone import lone_optimum
from planners.optimum.outcomes import cross_checked
from planners.result import Options, PlanResult
from uav_env import Scenario, score


def optimum(scenario: Scenario, options: Options) -> PlanResult:
    """The best flight and its bound. It has hindsight of movement, fading and a hidden map."""
    if scenario.fleet:
        from planners.optimum.fleet.planner import fleet_optimum  # It loads slowly.

        result = fleet_optimum(scenario, options)
    else:
        result = lone_optimum(scenario, options)
    if options.initial is not None:  # A quick rounding of its allocation may have let it lose.
        given = score(scenario, options.initial)
        result = result.checked_against({"initial": given})
        if given.score > (result.flight.score if result.flight else 0.0):
            result = replace(result, flight=given)
    return replace(cross_checked(scenario, result), hindsight=not scenario.is_known_at_takeoff)
