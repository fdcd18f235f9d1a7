"""`global` for a lone UAV: branch and bound where slots are independent, and else prices."""

from dataclasses import replace

from planners.optimum.cells.tiles import SLACK_M
from planners.optimum.outcomes import outcome
from planners.optimum.separable.branch_and_bound import BranchAndBound
from planners.result import Options, PlanResult
from uav_env import Scenario, score
from uav_env.basics.clock import Deadline
from uav_env.problem.scenario import without_limits


def lone_optimum(scenario: Scenario, options: Options) -> PlanResult:
    """The best flight and its bound, or a proof that there is no flight."""
    spec = scenario.flight
    step_m = spec.step_m + SLACK_M
    limited = (cost for cost in scenario.leg_costs if cost.is_limited)
    idle = (cost for cost in limited if cost.highest_total(spec.slots, step_m) <= cost.limit)
    planned = without_limits(scenario, idle)
    if planned.leg_costs or not planned.utility.is_separable:
        from planners.optimum.priced.branch_and_price import priced_optimum  # It loads slowly.

        result = priced_optimum(planned, options)
    else:
        deadline = Deadline(options.time_limit)
        search = BranchAndBound(planned, deadline, options.progress, options.initial)
        search.run(options.gap)
        found = PlanResult(search.best, search.bound, tuple(search.history))
        result = outcome(planned, found, options, deadline)
    if result.flight and planned is not scenario:
        return replace(result, flight=score(scenario, result.flight.trajectory))
    return result
