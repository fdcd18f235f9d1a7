"""`global` for a fleet: block coordinate ascent for the flight, and a bound from boxes."""

import math
from dataclasses import replace

from planners.baselines import too_costly
from planners.dc.planner import dc, refusal
from planners.fleet_starts import shortest_paths
from planners.optimum.fleet.bound import fleet_bound
from planners.optimum.lone import lone_optimum
from planners.optimum.outcomes import cross_checked, outcome
from planners.paths import straight_line
from planners.result import Options, PlanResult
from planners.search.fleet_search import FleetSearch
from uav_env import Scenario, score
from uav_env.basics.clock import Deadline
from uav_env.simulation.first_plans import held_plans


def fleet_optimum(scenario: Scenario, options: Options) -> PlanResult:
    """The best flight that is found, `dc`'s included, and a bound that may be far above it."""
    deadline = Deadline(options.time_limit)
    searching = Deadline(_part(options, 0.75).time_limit)
    shortest = shortest_paths(scenario)
    if shortest is None and (proof := _stuck(scenario, options)):
        return proof
    rival = None if refusal(scenario) else dc(scenario, _part(options, 0.4)).flight
    safe = None if rival and rival.feasible else held_plans(scenario)
    given = [
        options.initial,
        rival.trajectory if rival else None,
        safe,
        shortest,
        straight_line(scenario),
    ]
    search = FleetSearch(scenario, searching, options.progress)
    found = search.run([paths for paths in given if paths is not None])
    flights = [score(scenario, found), rival]
    best = max((f for f in flights if f and f.feasible), key=lambda f: f.score, default=None)
    bound = None
    if scenario.link.is_smooth and scenario.link.falls_with_distance:
        bound = fleet_bound(scenario, best.score if best else 0.0, options, deadline)
    result = PlanResult(best, bound, tuple(search.history))
    if bound == -math.inf:
        message = _none_exists(scenario)
        return replace(result, upper_bound=None, message=message, proved_infeasible=True)
    if best is None:
        return replace(result, message=_none_found(scenario))
    if not scenario.link.is_smooth:
        message = "There is no bound for a fleet among buildings or on a gain map."
        return replace(result, message=message)
    return outcome(scenario, result, options, deadline)


def _none_exists(scenario: Scenario) -> str:
    limits = [cost.limit_in_words for cost in scenario.leg_costs if cost.is_limited]
    within = f" within {' and '.join(limits)}" if limits else ""
    cause = f"The UAVs can't reach legal places that meet every minimum rate in every slot{within}."
    return f"{cause} {too_costly(scenario, advice='')}".strip()


def _none_found(scenario: Scenario) -> str:
    rules = ["the separation", *(f"within {cost.limit_in_words}" for cost in scenario.leg_costs)]
    cause = f"No flight was found that keeps {', keeps '.join(rules)} and meets every minimum rate."
    return f"{too_costly(scenario, advice='') or cause} One may exist."


def _part(options: Options, share: float) -> Options:
    time_limit = options.time_limit and share * options.time_limit
    return replace(options, time_limit=time_limit, initial=None)


def _stuck(scenario: Scenario, options: Options) -> PlanResult | None:
    """A proof, if one UAV can't get to its end even with no other UAV and no user to serve."""
    for u in range(len(scenario.ends)):
        alone = scenario.alone(u, objective={}, **{"users.min_rate": 0})
        result = cross_checked(alone, lone_optimum(alone, replace(_part(options, 0.2), gap=1.0)))
        if result.proved_infeasible:
            return replace(result, message=f"For UAV {u + 1}: {result.message}")
    return None
