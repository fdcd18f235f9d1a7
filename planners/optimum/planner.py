"""`global` for a lone UAV: branch and bound for the sum rate, and else branch and price."""

import math
from dataclasses import replace

from planners.optimum.branch_and_bound import BranchAndBound
from planners.optimum.branch_and_price import BranchAndPrice
from planners.optimum.infeasibility import why_infeasible
from planners.paths import straight_line
from planners.result import Options, PlanResult
from uav_env import Scenario, score
from uav_env.basics.clock import Deadline

NO_BOUND_IF_GAIN_RISES = "There is no bound, as this channel's gain rises with distance somewhere."


def optimum(scenario: Scenario, options: Options) -> PlanResult:
    """The best flight and its bound. In a changing world it has hindsight, unlike real methods."""
    result = _solve(scenario, options)
    witnesses = {"global": result.flight, "straight": score(scenario, straight_line(scenario))}
    return replace(result.checked_against(witnesses), hindsight=not scenario.is_still)


def _solve(scenario: Scenario, options: Options) -> PlanResult:
    deadline = Deadline(options.time_limit)
    kind = BranchAndBound if scenario.utility.is_separable else BranchAndPrice
    search = kind(scenario, deadline, options.progress).run(options.gap)
    history = tuple(search.history)
    if not scenario.link.falls_with_distance:
        return PlanResult(search.best, None, history, NO_BOUND_IF_GAIN_RISES)
    if search.bound == -math.inf and search.best:  # A contradiction, which `optimum` reports.
        return PlanResult(search.best, None, history, proved_infeasible=True)
    if search.bound == -math.inf:
        options.progress("no flight exists; finding what would help")
        message = why_infeasible(scenario.replace(objective={}), deadline)
        return PlanResult(None, message=message, proved_infeasible=True)
    limit = "time limit" if deadline.expired else "cap on memory and work"
    message = ""
    if search.best is None:
        message = f"The {limit} came before a legal flight, or a proof that there is none."
    elif search.gap > options.gap:
        message = f"The {limit} came before the gap of {100 * options.gap:g}% was reached."
    return PlanResult(search.best, search.bound, history, message)
