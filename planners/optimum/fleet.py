"""The planners that can fly a fleet, by their names in `planners.registry`."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from planners.baselines import no_route
from planners.dc.convex_step import ConvexSolver
from planners.dc.interference import alternate
from planners.fleet_starts import (
    cluster_paths,
    safe_paths,
    shared_tours,
    shortest_paths,
    straight_paths,
)
from planners.optimum.bounds.fleet_boxes import WORK, weighted_bound
from planners.optimum.heuristics.block_coordinate_ascent import (
    MAX_JOINT_LINKS,
    BlockCoordinateAscent,
)
from planners.optimum.heuristics.weighted_sca import Candidate
from planners.optimum.planner import optimum as lone_optimum
from planners.result import Options, PlanResult, gap_between
from uav_env import InputError, Scenario, score
from uav_env.basics.clock import Deadline
from uav_env.basics.jit import Floats

_ROUNDS, _LATER_STARTS = 50, 4
_NONE_FOUND = "No flight was found that keeps the separation and meets every minimum rate."


def straight(scenario: Scenario, options: Options) -> PlanResult:
    return PlanResult(score(scenario, straight_paths(scenario)))


def dc(scenario: Scenario, options: Options) -> PlanResult:
    """The better result from two starts: a cluster of users for each UAV, and the shortest routes.

    Other starts are tried only if those give no legal flight.
    """
    if (links := _links(scenario)) > MAX_JOINT_LINKS:
        raise InputError(
            f"{scenario.name}: slots × users × UAVs is {links:,}, over dc's limit of "
            f"{MAX_JOINT_LINKS:,}. Use a longer slot_s."
        )
    known, solver = scenario.frozen(), ConvexSolver(options.solver, Deadline(options.time_limit))
    if (shortest := shortest_paths(known)) is None:
        return PlanResult(None, message=no_route())
    best: Candidate | None = None
    history: list[float] = []
    for turn, paths in enumerate(_starts(known, shortest)):
        for candidate in alternate(known, paths, solver, _ROUNDS) if paths is not None else ():
            if candidate.flight.feasible and (best is None or candidate.value > best.value):
                best = candidate
            history.append(best.value if best else 0.0)
            options.progress(f"iteration {len(history) - 1}, best {history[-1]:.2f}")
        if (best and turn > 0) or solver.ran_out:
            break
    message = "" if best else _NONE_FOUND
    if solver.ran_out:
        message = f"The time limit came before {'it converged' if best else 'a legal flight'}."
    flight = score(scenario, best.flight.trajectory) if best else None
    return PlanResult(flight, history=tuple(history), message=message, solver=solver.solver)


def _starts(scenario: Scenario, shortest: Floats) -> Iterator[Floats | None]:
    yield cluster_paths(scenario, shortest)
    yield shortest
    yield safe_paths(scenario)
    yield from shared_tours(scenario, _LATER_STARTS)


def optimum(scenario: Scenario, options: Options) -> PlanResult:
    """The best flight that is found, `dc`'s included, and a bound that may be far above it."""
    deadline, searching = Deadline(options.time_limit), Deadline(_part(options, 0.75).time_limit)
    if (shortest := shortest_paths(scenario)) is None and (proof := _stuck(scenario, options)):
        return proof
    rival = (
        dc(scenario, _part(options, 0.4)).flight if _links(scenario) <= MAX_JOINT_LINKS else None
    )
    safe = None if rival and rival.feasible else safe_paths(scenario)
    given = [rival.trajectory if rival else None, safe, shortest, straight_paths(scenario)]
    turns = BlockCoordinateAscent(scenario, searching, options)
    candidate = turns.run([paths for paths in given if paths is not None])
    flights = [score(scenario, candidate.flight.trajectory), rival]
    best = max((f for f in flights if f and f.feasible), key=lambda f: f.score, default=None)
    result = PlanResult(best, None, tuple(turns.history), hindsight=not scenario.is_still)
    if not scenario.link.falls_with_distance:
        message = "There is no bound, as this channel's gain rises with distance somewhere."
        return replace(result, message=message)
    options.progress("bounding")
    if (bound := _bound(candidate, deadline)) == -math.inf:
        message = "In some slot, the UAVs can reach no legal places that meet every minimum rate."
        result = replace(result, message=message, proved_infeasible=True)
    elif best is None:
        result = replace(result, upper_bound=bound, message=f"{_NONE_FOUND} One may exist.")
    else:
        is_wide = gap_between(best.score, bound) > options.gap
        message = "This is the best flight found. The bound for a fleet is loose." * is_wide
        result = replace(result, upper_bound=bound, message=message)
    return result.checked_against({"global": best})


def _links(scenario: Scenario) -> int:
    return scenario.flight.slots * len(scenario.users) * len(scenario.ends)


def _part(options: Options, share: float) -> Options:
    return replace(options, time_limit=options.time_limit and share * options.time_limit)


def _stuck(scenario: Scenario, options: Options) -> PlanResult | None:
    """A proof, if one UAV can't get to its end even with no other UAV and no user to serve."""
    for u in range(len(scenario.ends)):
        alone = scenario.alone(u, objective={}, **{"users.min_rate": 0})
        result = lone_optimum(alone, replace(_part(options, 0.2), gap=1.0))
        if result.proved_infeasible:
            return replace(result, message=f"For UAV {u + 1}: {result.message}")
    return None


def _bound(candidate: Candidate, deadline: Deadline) -> float:
    """Any weights give a bound. The flight's own are best only if nothing else is dropped."""
    scenario, bounds = candidate.flight.scenario, []
    powers = (0.0,) if scenario.objective.is_sum_rate else (0.0, 0.5)
    for done, power in enumerate(powers):
        part = Deadline(deadline.remaining_s / (len(powers) - done))
        weights = np.maximum(candidate.shares.weights, 0.01) ** power
        offset, slope = scenario.utility.line(weights)
        bounds.append(offset + slope * weighted_bound(scenario, weights, part, WORK // len(powers)))
    return float(min(bounds))
