"""What `global` answers, given the flight and the bound that a search ended with."""

import math
from collections.abc import Sequence

from planners.optimum.infeasibility import why_infeasible
from planners.paths import straight_line
from planners.result import Options, PlanResult, gap_between
from uav_env import Flight, Scenario, score
from uav_env.basics.clock import Deadline


def outcome(
    scenario: Scenario,
    best: Flight | None,
    bound: float,
    scores: Sequence[float],
    options: Options,
    deadline: Deadline,
) -> PlanResult:
    """The result for a lone UAV. A `bound` of minus infinity says that there is no flight."""
    history = tuple(scores)
    if not scenario.link.falls_with_distance:
        return PlanResult(best, None, history, gain_rises(scenario))
    if bound == -math.inf and best:  # This is a contradiction, which `cross_checked` reports.
        return PlanResult(best, None, history, proved_infeasible=True)
    if bound == -math.inf:
        options.progress("no flight exists; finding what would help")
        return PlanResult(None, message=why_infeasible(scenario, deadline), proved_infeasible=True)
    message = ""
    if best is None:
        limit = _limit(deadline)
        message = f"The {limit} came before a legal flight, or a proof that there is none."
    elif gap_between(best.score, bound) > options.gap:
        message = gap_missed(options, deadline)
    return PlanResult(best, bound, history, message)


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
