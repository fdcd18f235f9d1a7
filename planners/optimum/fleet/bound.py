"""The bound on a fleet's score: the choice of weights, and the rounds that tighten it."""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from planners.optimum.fleet.relaxation import FleetRelaxation
from planners.optimum.priced.goals import Score
from planners.optimum.priced.master_problem import MasterProblem, kept_within
from planners.result import Options, gap_between
from uav_env import Scenario
from uav_env.basics.clock import Deadline, OutOfTime
from uav_env.basics.jit import Floats
from uav_env.basics.user_table import weighted
from uav_env.problem.scenario import without_limits
from uav_env.problem.timeline import slots_of, timeline
from uav_env.service.slot import allocate_along


class Params(NamedTuple):
    """How the weights are chosen. Work is counted in radio links that are bounded."""

    work: float = 8e7  # Without a time limit, the last weights get this much.
    trials: int = 12  # So many weights are tried first.
    trial_share: float = 0.04  # Each of those gets this part of that work.
    level: float = 0.5  # New weights aim this far from the least bound towards the best mixture.
    trust_radius: float = 0.4  # No weight changes by more than this part of itself.


PARAMS = Params()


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
    yield scenario.utility.of(scenario.utility.data) * (1 + 1e-9)
    # The limits on leg costs have no prices here, and only shorten each UAV's reach.
    unlimited = without_limits(scenario, scenario.leg_costs)
    weights = np.ones(len(scenario.users))
    goal = Score(unlimited, weights, np.zeros(0))
    amounts = np.empty((0, 1, len(weights)))
    best = None
    least = math.inf
    for _ in range(PARAMS.trials if goal.weights else 0):
        trial = FleetRelaxation(scenario, weights, deadline)
        yield from _rounds(scenario, trial, PARAMS.trial_share * PARAMS.work)
        lagrangian = goal.lagrangian(weights, 0.0)
        bound = float(lagrangian.bound(trial.bound))
        if best is None or bound < least:
            best = trial
            least = bound
        totals = _totals_along(scenario, trial)
        found = lagrangian.shifted(totals[None, None], np.array([trial.bound]))
        amounts = kept_within(lagrangian, np.vstack([amounts, found]), trial.bound)
        master = MasterProblem(goal, 0.0, best.weights, amounts)
        level = least - PARAMS.level * max(least - master.mixture().value, 0.0)
        weights = master.level_step(level, PARAMS.trust_radius)
    work = PARAMS.work if deadline.remaining_s == math.inf else math.inf
    yield from _rounds(scenario, best or FleetRelaxation(scenario, weights, deadline), work)


def _rounds(scenario: Scenario, relaxation: FleetRelaxation, work: float) -> Iterator[float]:
    offset, slope = scenario.utility.linear_bound(relaxation.weights)
    yield offset + slope * relaxation.bound
    while relaxation.work < work and relaxation.tighten():
        yield offset + slope * relaxation.bound


def _totals_along(scenario: Scenario, relaxation: FleetRelaxation) -> Floats:
    """(K,): about the users' totals in the relaxation's best boxes, at its weights."""
    users = weighted(slots_of(timeline(scenario), 1), relaxation.weights)
    schedule = allocate_along(relaxation.best_paths(), users, scenario.link)
    return (schedule.rates * schedule.counts).sum(axis=0) + 1e-9
