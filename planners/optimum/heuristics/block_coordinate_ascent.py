"""The search for a fleet's best flight: UAVs take turns to answer the others, then move jointly."""

import math
from typing import NamedTuple

import numpy as np

from planners.dc.alternation import alternate
from planners.dc.fleet_starts import shared_tours
from planners.dc.interference import InterferenceFormulation
from planners.dc.planner import MAX_LINKS, links_of
from planners.dc.solver import ConvexSolver
from planners.fixed_allocation import Candidate, candidate_of
from planners.optimum.heuristics.best_response import FleetProblem, anywhere, fleet_problem, nearby
from planners.result import Options
from uav_env import Scenario
from uav_env.basics.clock import Deadline
from uav_env.basics.jit import Floats
from uav_env.basics.user_table import weighted

_STARTS, _POLISHED = 5, 1
_ROUNDS, _STEPS = 4, 30
_FINE = (0.1, 0.04, 0.015, 0.005, 0.001)  # Spacings, in steps.
_GAIN = 1e-4  # A smaller one isn't worth another round.


class _Effort(NamedTuple):
    tours: int  # That are drawn, to take the starts from.
    first_steps: int  # Convex steps before the best responses.
    rounds: int  # Of best responses, for a legal flight.
    rough: tuple[float, ...]  # The spacings of the small lattices that follow each, in steps.


# Where slots are coupled, the users' weights are a good guide only near a balanced flight.
_SEPARABLE, _COUPLED = _Effort(200, 0, _ROUNDS, (0.3, 0.15, 0.07)), _Effort(25, _STEPS // 2, 1, ())


def rank(candidate: Candidate) -> tuple[int, float]:
    """Fewer faults come first, and then the higher score."""
    faults = candidate.flight.violations
    forgiven = faults["rate"] * candidate.flight.scenario.forgives_outages
    return forgiven - sum(faults.values()), candidate.value


class BlockCoordinateAscent:
    """`history` is the best legal score so far, after each start."""

    def __init__(self, scenario: Scenario, deadline: Deadline, options: Options) -> None:
        self._scenario, self._deadline, self._progress = scenario, deadline, options.progress
        self._solver, self._rng = ConvexSolver(options.solver, deadline), np.random.default_rng(0)
        self._problem = fleet_problem(scenario, np.ones(len(scenario.users)))
        self._effort = _SEPARABLE if scenario.utility.is_separable else _COUPLED
        self.history = [0.0]

    def run(self, given: list[Floats]) -> Candidate:
        """The best flight that is found from these paths and from its own. It may be illegal."""
        candidates = [candidate_of(self._scenario, paths) for paths in given]
        for paths in [given[0], *self._starts()]:
            if self._deadline.expired:
                break
            candidate = self._jointly(candidate_of(self._scenario, paths), self._effort.first_steps)
            candidates.append(self._noted(self._by_turns(candidate)))
        candidates.sort(key=rank, reverse=True)
        return max((self._noted(self._polished(each)) for each in candidates[:_POLISHED]), key=rank)

    def _noted(self, candidate: Candidate) -> Candidate:
        self.history.append(max(self.history[-1], candidate.value * candidate.flight.feasible))
        self._progress(f"best {self.history[-1]:.2f}")
        return candidate

    def _starts(self) -> list[Floats]:
        """The tours that promise most, zones and separation aside."""
        tours = shared_tours(self._scenario, self._effort.tours)
        valued = [
            (candidate_of(self._scenario, paths).value, paths)
            for paths in tours
            if not self._deadline.expired
        ]
        return [
            paths for _, paths in sorted(valued, key=lambda each: each[0], reverse=True)[:_STARTS]
        ]

    def _priced(self, candidate: Candidate) -> FleetProblem:
        return self._problem._replace(
            users=weighted(self._problem.users, candidate.relaxed.weights)
        )

    def _angle(self) -> float:
        return self._rng.uniform(0, math.pi / 2)

    def _by_turns(self, candidate: Candidate) -> Candidate:
        uavs, effort = range(len(self._scenario.ends)), self._effort
        for _ in range(effort.rounds if candidate.flight.feasible else _ROUNDS):
            faults, value = rank(candidate)
            for own in uavs:
                if self._deadline.expired:
                    return candidate
                paths = anywhere(
                    self._priced(candidate), candidate.flight.trajectory, own, self._angle()
                )
                if paths is not None:
                    answer = self._nudged(candidate_of(self._scenario, paths), [own], effort.rough)
                    candidate = max(candidate, answer, key=rank)
            candidate = self._nudged(candidate, list(uavs), effort.rough)
            if rank(candidate) < (faults, (1 + 30 * _GAIN) * value):
                break
        return candidate

    def _nudged(
        self, candidate: Candidate, uavs: list[int], spacings: tuple[float, ...]
    ) -> Candidate:
        for spacing in spacings:
            for _ in range(_ROUNDS):
                faults, value = rank(candidate)
                for own in uavs if not self._deadline.expired else ():
                    problem, paths = self._priced(candidate), candidate.flight.trajectory
                    moved = nearby(problem, paths, own, self._angle(), spacing * problem.step_m)
                    if moved is not None:
                        candidate = max(candidate, candidate_of(self._scenario, moved), key=rank)
                if rank(candidate) < (faults, (1 + spacing * _GAIN) * value):
                    break
        return candidate

    def _jointly(self, candidate: Candidate, steps: int) -> Candidate:
        if links_of(self._scenario) > MAX_LINKS:
            return candidate
        return max(alternate(candidate, InterferenceFormulation(), self._solver, steps), key=rank)

    def _polished(self, candidate: Candidate) -> Candidate:
        """Convex steps pull the paths taut. Nudges cross the steps in the subcarrier counts."""
        uavs = list(range(len(self._scenario.ends)))
        for _ in range(2):
            candidate = self._nudged(self._jointly(candidate, _STEPS), uavs, _FINE)
        return candidate
