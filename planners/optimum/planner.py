"""The search's outcome as a `PlanResult`."""

import math
from dataclasses import replace

from planners.optimum.clock import Clock
from planners.optimum.reasons import enclosure, why_infeasible
from planners.optimum.search import Search
from planners.paths import constant_speed
from planners.result import Options, PlanResult
from uav_env import Scenario
from uav_env.channel import link_of


def optimum(scenario: Scenario, options: Options) -> PlanResult:
    """In a changing world it sees the whole episode, which no real method can."""
    hindsight = scenario.is_random or scenario.mobility.model != "static"
    return replace(_solve(scenario, options), hindsight=hindsight)


def _solve(scenario: Scenario, options: Options) -> PlanResult:
    clock = Clock(options.time_limit)
    if constant_speed(scenario) is None and (reason := enclosure(scenario)):
        return PlanResult(None, message=reason, proved_infeasible=True)
    search = Search(scenario, clock, options.progress).run(options.gap)
    if not link_of(scenario).falls_with_distance:
        message = "There is no bound, as this channel's gain rises with distance somewhere."
        return PlanResult(search.best, None, tuple(search.history), message)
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
