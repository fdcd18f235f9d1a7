"""Block coordinate ascent on a fleet's flight, in which each UAV's path is a block.

    q_u ← argmax over q_u of w · T(q_1, …, q_U), for each UAV u in turn

The weights w are the multipliers of the best allocation. After these best responses, successive
convex approximation (SCA) moves all UAVs at once.
"""

import math
from typing import NamedTuple

import numpy as np

from planners.dc.alternation import alternate
from planners.dc.fleet_starts import shared_tours
from planners.dc.interference import InterferenceFormulation
from planners.dc.planner import MAX_LINKS, links_of
from planners.dc.solver import ConvexSolver
from planners.fixed_allocation import Candidate, candidate_of
from planners.result import Options
from planners.search import best_response as responses
from uav_env import Scenario
from uav_env.basics.clock import Deadline
from uav_env.basics.jit import Floats
from uav_env.basics.user_table import weighted

_STARTS = 5
_ROUNDS, _STEPS = 4, 30
_FINE = (0.1, 0.04, 0.015, 0.005, 0.001)  # These are the spacings of the last lattices, in steps.
_LEAST_RISE = 1e-4  # A smaller relative rise doesn't call for another round.


class _Effort(NamedTuple):
    tours: int  # The starts are the best of this many tours.
    first_steps: int  # This many convex steps come before the best responses.
    rounds: int  # A legal flight gets this many rounds of best responses.
    rough: tuple[float, ...]  # The spacings of the small lattices that follow each, in steps.


# Where slots are coupled, the weights are a good guide only near a flight that serves all.
_SEPARABLE, _COUPLED = _Effort(200, 0, _ROUNDS, (0.3, 0.15, 0.07)), _Effort(25, _STEPS // 2, 1, ())


def rank(candidate: Candidate) -> tuple[int, float]:
    """Fewer faults come first, and then the higher score."""
    faults = candidate.flight.violations
    forgiven = faults["rate"] * candidate.flight.scenario.forgives_outages
    return forgiven - sum(faults.values()), candidate.value


class BlockCoordinateAscent:
    """The search for a fleet's flight. `history` is the best legal score after each start."""

    def __init__(self, scenario: Scenario, deadline: Deadline, options: Options) -> None:
        self._scenario, self._deadline, self._progress = scenario, deadline, options.progress
        self._solver, self._rng = ConvexSolver(options.solver, deadline), np.random.default_rng(0)
        self._problem = responses.fleet_problem(scenario, np.ones(len(scenario.users)))
        self._effort = _SEPARABLE if scenario.utility.is_separable else _COUPLED
        self.history = [0.0]

    def run(self, given: list[Floats]) -> Candidate:
        """The best flight from the `given` paths (U, N + 1, 2) and from tours, legal or not."""
        candidates = [candidate_of(self._scenario, paths) for paths in given]
        for paths in [given[0], *self._starts()]:
            if self._deadline.expired:
                break
            start = candidate_of(self._scenario, paths)
            candidate = self._joint_sca(start, self._effort.first_steps)
            candidates.append(self._noted(self._best_responses(candidate)))
        return self._noted(self._refined(max(candidates, key=rank)))

    def _noted(self, candidate: Candidate) -> Candidate:
        self.history.append(max(self.history[-1], candidate.value * candidate.flight.feasible))
        self._progress(f"best {self.history[-1]:.2f}")
        return candidate

    def _starts(self) -> list[Floats]:
        """The tours that promise most, zones and separation aside."""
        tours = shared_tours(self._scenario, self._effort.tours)
        in_time = (paths for paths in tours if not self._deadline.expired)
        valued = [(candidate_of(self._scenario, paths).value, paths) for paths in in_time]
        valued.sort(key=lambda each: each[0], reverse=True)
        return [paths for _, paths in valued[:_STARTS]]

    def _weighted(self, candidate: Candidate) -> responses.FleetProblem:
        users = weighted(self._problem.users, candidate.relaxed.weights)
        return self._problem._replace(users=users)

    def _angle(self) -> float:
        return self._rng.uniform(0, math.pi / 2)

    def _best_responses(self, candidate: Candidate) -> Candidate:
        uavs, effort = range(len(self._scenario.ends)), self._effort
        for _ in range(effort.rounds if candidate.flight.feasible else _ROUNDS):
            faults, value = rank(candidate)
            for own in uavs:
                if self._deadline.expired:
                    return candidate
                problem, paths = self._weighted(candidate), candidate.flight.trajectory
                moved = responses.best_response(problem, paths, own, self._angle())
                if moved is not None:
                    response = candidate_of(self._scenario, moved)
                    response = self._local_search(response, [own], effort.rough)
                    candidate = max(candidate, response, key=rank)
            candidate = self._local_search(candidate, list(uavs), effort.rough)
            if rank(candidate) < (faults, (1 + 30 * _LEAST_RISE) * value):
                break
        return candidate

    def _local_search(
        self, candidate: Candidate, uavs: list[int], spacings: tuple[float, ...]
    ) -> Candidate:
        for spacing in spacings:
            spacing_m = spacing * self._problem.step_m
            for _ in range(_ROUNDS):
                faults, value = rank(candidate)
                for own in uavs if not self._deadline.expired else ():
                    problem, paths = self._weighted(candidate), candidate.flight.trajectory
                    moved = responses.local_best_response(
                        problem, paths, own, self._angle(), spacing_m
                    )
                    if moved is not None:
                        candidate = max(candidate, candidate_of(self._scenario, moved), key=rank)
                if rank(candidate) < (faults, (1 + spacing * _LEAST_RISE) * value):
                    break
        return candidate

    def _joint_sca(self, candidate: Candidate, steps: int) -> Candidate:
        if links_of(self._scenario) > MAX_LINKS:
            return candidate
        return max(alternate(candidate, InterferenceFormulation(), self._solver, steps), key=rank)

    def _refined(self, candidate: Candidate) -> Candidate:
        """SCA pulls the paths taut, and local search crosses the jumps in the subcarrier counts."""
        uavs = list(range(len(self._scenario.ends)))
        for _ in range(2):
            candidate = self._local_search(self._joint_sca(candidate, _STEPS), uavs, _FINE)
        return candidate
