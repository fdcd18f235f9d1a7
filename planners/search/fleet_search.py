"""The search for a fleet's flight, by block coordinate ascent with each UAV's path as a block.

    q_u ← argmax over q_u of w · T(q_1, …, q_U), for each UAV u in turn

These best responses are paths on a lattice. Local search then moves all UAVs together.
"""

import math
from dataclasses import dataclass

import numpy as np

from planners.fleet_starts import shared_tours
from planners.result import Progress
from planners.search import local_search
from planners.search.lattice import lattice_path
from planners.search.multistart import Multistart
from planners.search.problem import Candidate, Problem
from uav_env import Scenario
from uav_env.basics.clock import Deadline
from uav_env.basics.jit import Floats


@dataclass(frozen=True)
class Params:
    """The effort of a fleet's search."""

    starts: int = 7
    tours: int = 200  # The starts are the best of this many ways to share out the users.
    rounds: int = 4  # Each start gets this many rounds of best responses at most.
    least_rise: float = 1e-3  # A smaller relative rise doesn't call for another round.
    # Where slots are coupled, a tour is slower to judge, and weights guide only near a good flight.
    coupled_tours: int = 25
    coupled_rounds: int = 1


PARAMS = Params()
# A step moves one UAV at a time, so a fleet needs more of them at each radius.
LOCAL = local_search.Params(shrink=0.8, worth_repeating=0.005)


class FleetSearch(Multistart):
    """The search for a fleet's flight. `history` is the best legal value after each start."""

    def __init__(self, scenario: Scenario, deadline: Deadline, progress: Progress) -> None:
        super().__init__(Problem.of(scenario), deadline, LOCAL)
        self._scenario = scenario
        self._progress = progress
        self.history = [0.0]

    def run(self, given: list[Floats]) -> Floats:
        """The best paths (U, N + 1, 2) from the `given` ones and from tours, legal or not."""
        for paths in given:
            self.keep(Candidate(self.problem, np.array(paths, order="C")))
        for paths in [given[0], *self._starts()]:
            if not self.deadline.expired:
                self.keep(self._best_responses(self.improved(paths)))
                self._note()
        assert self.incumbent
        # Patches cross the jumps in the subcarrier counts, and convex steps pull the paths taut.
        for _ in range(2):
            paths, weights = self.incumbent.paths, self.incumbent.relaxed.weights
            paths = self.descended(paths, weights, 2 * LOCAL.rough_radius, LOCAL.finest_radius)
            self.keep(self.climbed(Candidate(self.problem, paths), LOCAL.most_steps))
        self._note()
        return self.incumbent.paths

    def _note(self) -> None:
        self.history.append(self.rival)
        self._progress(f"best {self.rival:.2f}")

    def _starts(self) -> list[Floats]:
        """The tours that promise most, zones and separation aside."""
        count = PARAMS.tours if self._is_separable else PARAMS.coupled_tours
        tours = shared_tours(self._scenario, count, self.problem.cruise_m)
        found = [Candidate(self.problem, paths) for paths in tours if not self.deadline.expired]
        found.sort(key=lambda each: each.value, reverse=True)
        return [each.paths for each in found[: PARAMS.starts]]

    def _best_responses(self, candidate: Candidate) -> Candidate:
        is_guided = self._is_separable or not candidate.is_legal
        for _ in range(PARAMS.rounds if is_guided else PARAMS.coupled_rounds):
            before = candidate
            for own in range(len(candidate.paths)):
                if self.deadline.expired:
                    return candidate
                paths = lattice_path(candidate, own, self._rng.uniform(0, math.pi / 2))
                radii = LOCAL.first_radius, LOCAL.rough_radius
                paths = self.descended(paths, candidate.relaxed.weights, *radii, [own])
                candidate = max(candidate, Candidate(self.problem, paths), key=lambda c: c.rank)
            if candidate is not before:
                candidate = max(candidate, self.improved(candidate.paths), key=lambda c: c.rank)
            if candidate.rank < (*before.rank[:-1], (1 + PARAMS.least_rise) * before.value):
                break
        return candidate
