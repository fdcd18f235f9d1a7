"""`global` for a lone UAV: branch and bound where slots are independent, and else prices."""

from planners.optimum.outcomes import outcome
from planners.optimum.separable.branch_and_bound import BranchAndBound
from planners.result import Options, PlanResult
from uav_env import Scenario
from uav_env.basics.clock import Deadline


def lone_optimum(scenario: Scenario, options: Options) -> PlanResult:
    """The best flight and its bound, or a proof that there is no flight."""
    if scenario.leg_costs or not scenario.utility.is_separable:
        from planners.optimum.priced.planner import priced_optimum  # It loads slowly.

        return priced_optimum(scenario, options)
    deadline = Deadline(options.time_limit)
    search = BranchAndBound(scenario, deadline, options.progress).run(options.gap)
    return outcome(scenario, search.best, search.bound, search.history, options, deadline)
