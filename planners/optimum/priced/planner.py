"""`global` for a lone UAV whose slots are coupled: by a fair objective, a ratio or a limit."""

import math
from dataclasses import replace

from planners.optimum.outcomes import outcome
from planners.optimum.priced.branch_and_price import PARAMS, BranchAndPrice
from planners.optimum.priced.goals import first_bound
from planners.optimum.priced.limits import within_limits
from planners.optimum.separable.branch_and_bound import BranchAndBound
from planners.result import Options, PlanResult, gap_between
from uav_env import Scenario, score
from uav_env.basics.clock import Deadline
from uav_env.problem.scenario import without_limits

_PLAIN_SHARE = 0.4  # The plain problem gets this part of a time limit, if it is solved in full.


def priced_optimum(scenario: Scenario, options: Options, work: float = PARAMS.work) -> PlanResult:
    """The best flight and its bound, or a proof that there is no flight.

    The plain problem, which is the sum rate with no limits, gives a first flight and a first bound.
    Without a time limit, the proof stops after about this much `work`, in microseconds.
    """
    deadline = Deadline(options.time_limit)
    plain = without_limits(scenario.replace(objective={}), scenario.leg_costs)
    is_separable = scenario.utility.is_separable
    own = Deadline(_PLAIN_SHARE * deadline.remaining_s) if is_separable else deadline
    first = BranchAndBound(plain, own, options.progress).run(options.gap if is_separable else 1.0)
    bound = first_bound(scenario, first.bound)
    if first.best is None:
        return outcome(plain, None, bound, [], options, deadline if bound == -math.inf else own)
    starts = [first.best.trajectory]
    flight = score(scenario, starts[0]) if is_separable else None
    if flight and flight.feasible and gap_between(flight.score, bound) <= options.gap:
        return outcome(scenario, flight, bound, first.history, options, deadline)
    legal = within_limits(scenario, starts[0], options, deadline)
    if isinstance(legal, PlanResult):
        has_bound = scenario.link.falls_with_distance and not legal.proved_infeasible
        return replace(legal, upper_bound=bound if has_bound else None)
    if legal is not starts[0]:
        starts.append(legal)
    search = BranchAndPrice(scenario, starts, bound, deadline, options.progress)
    flight = search.run(options.gap, work).best or score(scenario, legal)
    return outcome(scenario, flight, search.bound, search.history, options, deadline)
