"""The search's outcome as a `PlanResult`."""

import math

from planners.optimum.clock import Clock
from planners.optimum.reasons import enclosure, why_infeasible
from planners.optimum.search import Search
from planners.paths import constant_speed
from planners.result import Options, PlanResult
from uav_env import Scenario


def optimum(scenario: Scenario, options: Options) -> PlanResult:
    clock = Clock(options.time_limit)
    if constant_speed(scenario) is None and (reason := enclosure(scenario)):
        return PlanResult(None, message=reason, proved_infeasible=True)
    search = Search(scenario, clock, options.progress).run(options.gap)
    if search.bound == -math.inf:
        options.progress("no flight exists; finding what would help")
        return PlanResult(None, message=why_infeasible(scenario, clock), proved_infeasible=True)
    limit = "time limit" if clock.expired else "memory cap"
    message = ""
    if search.best is None:
        message = f"The {limit} came before a legal flight, or a proof that there is none."
    elif search.gap > options.gap:
        message = f"The {limit} came before the gap of {100 * options.gap:g}% was reached."
    return PlanResult(search.best, search.bound, tuple(search.history), message)
