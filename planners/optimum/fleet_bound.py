"""The bound on a fleet's score: the choice of weights, and the rounds that tighten it."""

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from planners.optimum.bounds.fleet_relaxation import FleetRelaxation
from planners.optimum.master_problem import best_mixture, level_step, scaled_down
from planners.result import Options, gap_between
from uav_env import Scenario
from uav_env.basics.clock import Deadline, OutOfTime
from uav_env.basics.jit import Floats
from uav_env.basics.user_table import weighted
from uav_env.problem.timeline import slots_of, timeline
from uav_env.service.slot import allocate_along

WORK = 8e7  # Without a time limit, the last weights get the work of bounding this many links.
_TRIALS, _TRIAL_WORK = 12, 0.04  # So many weights are tried first, each with this part of that.
_LEVEL, _LONGEST_STEP = 0.5, 0.4  # These steer the level method, as `master_problem` describes.


def fleet_bound(scenario: Scenario, score: float, options: Options, deadline: Deadline) -> float:
    """No legal flight scores more. It stops once a flight with this `score` is within the gap.

    The rounds depend on neither the flight nor the clock, so more time never gives a higher bound.
    """
    bound = math.inf
    with suppress(OutOfTime):
        for each in _bounds(scenario, deadline):
            bound = min(bound, float(each))
            options.progress(f"best {score:.2f}, bound {bound:.2f}")
            if deadline.expired or bound == -math.inf or gap_between(score, bound) <= options.gap:
                break
    return bound


def _bounds(scenario: Scenario, deadline: Deadline) -> Iterator[float]:
    utility, weights = scenario.utility, np.ones(len(scenario.users))
    totals, best, least = np.empty((0, len(weights))), None, math.inf
    for _ in range(0 if utility.is_separable else _TRIALS):
        trial = FleetRelaxation(scenario, weights, deadline)
        yield from _rounds(scenario, trial, _TRIAL_WORK * WORK)
        offset, slope = utility.linear_bound(weights)
        bound, found = offset + slope * trial.bound, _totals_along(scenario, trial)
        if best is None or bound < least:
            best, least = trial, bound
        totals = np.vstack([totals, found * trial.bound / (weights @ found)])
        totals = scaled_down(utility, weights, totals, bound)
        level = least - _LEVEL * max(least - best_mixture(utility, totals).value, 0.0)
        weights = level_step(utility, best.weights, totals, level, _LONGEST_STEP)
    work = WORK if deadline.remaining_s == math.inf else math.inf
    yield from _rounds(scenario, best or FleetRelaxation(scenario, weights, deadline), work)


def _rounds(scenario: Scenario, relaxation: FleetRelaxation, work: float) -> Iterator[float]:
    offset, slope = scenario.utility.linear_bound(relaxation.weights)
    yield offset + slope * relaxation.bound
    while relaxation.work < work and relaxation.tighten():
        yield offset + slope * relaxation.bound


def _totals_along(scenario: Scenario, relaxation: FleetRelaxation) -> Floats:
    """(K,): about the users' totals on the relaxation's best path, at its weights."""
    users = weighted(slots_of(timeline(scenario), 1), relaxation.weights)
    schedule = allocate_along(relaxation.best_paths(), users, scenario.link)
    return (schedule.rates * schedule.counts).sum(axis=0) + 1e-9
