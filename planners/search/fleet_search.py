"""The search for a fleet's flight, by block coordinate ascent with each UAV's path as a block.

    q_u ← argmax over q_u of w · T(q_1, …, q_U), for each UAV u in turn

These best responses are paths on a lattice. Local search then moves all UAVs together. The starts
compete by successive halving, so that the best get the most rounds.
"""

import math
from typing import NamedTuple

import numpy as np

from planners.fleet_starts import shared_tours
from planners.result import Progress
from planners.search import local_search
from planners.search.lattice import lattice_path
from planners.search.local_search import out_of_polygons
from planners.search.multistart import Multistart
from planners.search.problem import Candidate, Problem
from uav_env import Scenario
from uav_env.basics.clock import Deadline
from uav_env.basics.jit import Floats


class Params(NamedTuple):
    """The effort of a fleet's search."""

    starts: int = 7
    tours: int = 200  # The starts are the best of this many ways to share out the users.
    survivors: tuple[int, ...] = (8, 4, 2)  # So many of the best get each round of best responses.
    # Where slots are coupled, a tour is slower to judge, and weights guide only near a good flight.
    coupled_tours: int = 25
    coupled_survivors: tuple[int, ...] = (4, 2)
    rough_radius: float = 1 / 8  # In steps. Only the last survivors are improved more finely.


PARAMS = Params()
# A step moves one UAV at a time, so a fleet needs more of them at each radius.
LOCAL = local_search.Params(shrink=0.8, worth_repeating=0.005)


class FleetSearch(Multistart):
    """The search for a fleet's flight. `history` is the best legal value after each round."""

    def __init__(self, scenario: Scenario, deadline: Deadline, progress: Progress) -> None:
        super().__init__(Problem.of(scenario), deadline, LOCAL)
        self._scenario = scenario
        self._progress = progress
        self.history = [0.0]

    def run(self, given: list[Floats]) -> Floats:
        """The best paths (U, N + 1, 2) from the `given` ones and from tours, legal or not."""
        for paths in given:
            self.keep(Candidate(self.problem, np.array(paths, order="C")))
        count = PARAMS.tours if self._is_separable else PARAMS.coupled_tours
        tours = shared_tours(self._scenario, count, self.problem.cruise_m)
        found = [Candidate(self.problem, paths) for paths in tours if not self.deadline.expired]
        found.sort(key=lambda each: each.value, reverse=True)  # Zones and separation don't count.
        starts = [given[0], *(each.paths for each in found[: PARAMS.starts])]
        pool = [self._settled(paths) for paths in starts if not self.deadline.expired]
        for count in PARAMS.survivors if self._is_separable else PARAMS.coupled_survivors:
            pool.sort(key=lambda each: each.rank, reverse=True)
            pool = [self._best_responses(each) for each in pool[:count]]
            self._note()
        for candidate in pool:
            for radius in (2 * LOCAL.first_radius, LOCAL.first_radius / 2):
                weights = candidate.relaxed.weights
                paths = self.descended(candidate.paths, weights, radius, LOCAL.finest_radius)
                candidate = max(candidate, self.improved(paths), key=lambda each: each.rank)
            self.keep(candidate)
        self._note()
        assert self.incumbent
        return self.incumbent.paths

    def _note(self) -> None:
        self.history.append(self.rival)
        self._progress(f"best {self.rival:.2f}")

    def _settled(self, paths: Floats) -> Candidate:
        """The paths near a local optimum. Any weights and prices are good only very near one."""
        if self._is_separable and not self.problem.costs:
            paths = out_of_polygons(self.problem, paths)
            found = self._roughly(paths, np.ones(self.problem.num_users))
        else:
            found = self.improved(paths)
        self.keep(found)
        return found

    def _roughly(self, paths: Floats, weights: Floats, *uavs: int) -> Candidate:
        paths = self.descended(paths, weights, LOCAL.first_radius, PARAMS.rough_radius, *uavs)
        return Candidate(self.problem, paths)

    def _best_responses(self, start: Candidate) -> Candidate:
        best = start
        for own in self._rng.permutation(len(start.paths)).tolist():
            if not self.deadline.expired:
                paths = lattice_path(best, own, self._rng.uniform(0, math.pi / 2))
                response = self._roughly(paths, best.relaxed.weights, own)
                best = max(best, response, key=lambda each: each.rank)
        if best is start:
            return start
        self.keep(best)
        return max(best, self._settled(best.paths), key=lambda each: each.rank)
