"""`global` for a lone UAV: branch and bound for the sum rate, and else branch and price."""

import math

from planners.optimum.branch_and_bound import BranchAndBound
from planners.optimum.branch_and_price import BranchAndPrice
from planners.optimum.infeasibility import why_infeasible
from planners.paths import straight_line
from planners.result import Options, PlanResult
from uav_env import Scenario, score
from uav_env.basics.clock import Deadline


def gain_rises(scenario: Scenario) -> str:
    """Why a channel whose gain rises has no bound."""
    where = f"first at {scenario.link.first_rise_m:,.0f} m"
    return f"There is no bound, as this channel's gain rises with distance, {where}."


def gap_missed(options: Options, deadline: Deadline) -> str:
    """Why a search ended with a wider gap than was asked for."""
    return f"The {_limit(deadline)} came before the gap of {100 * options.gap:g}% was reached."


def _limit(deadline: Deadline) -> str:
    return "time limit" if deadline.expired else "cap on memory and work"


def cross_checked(scenario: Scenario, result: PlanResult) -> PlanResult:
    """The result, without any claim that its own flight or the straight one shows to be false."""
    straight = score(scenario, straight_line(scenario))
    return result.checked_against({"global": result.flight, "straight": straight})


def lone_optimum(scenario: Scenario, options: Options) -> PlanResult:
    """The best flight and its bound, or a proof that there is no flight."""
    deadline = Deadline(options.time_limit)
    kind = BranchAndBound if scenario.utility.is_separable else BranchAndPrice
    search = kind(scenario, deadline, options.progress).run(options.gap)
    history = tuple(search.history)
    if not scenario.link.falls_with_distance:
        return PlanResult(search.best, None, history, gain_rises(scenario))
    if search.bound == -math.inf and search.best:  # A contradiction, which `optimum` reports.
        return PlanResult(search.best, None, history, proved_infeasible=True)
    if search.bound == -math.inf:
        options.progress("no flight exists; finding what would help")
        message = why_infeasible(scenario.replace(objective={}), deadline)
        return PlanResult(None, message=message, proved_infeasible=True)
    message = ""
    if search.best is None:
        message = (
            f"The {_limit(deadline)} came before a legal flight, or a proof that there is none."
        )
    elif search.gap > options.gap:
        message = gap_missed(options, deadline)
    return PlanResult(search.best, search.bound, history, message)
