"""Local search from many starts: tours, paths on lattices, and perturbations of the best path."""

from itertools import islice
from typing import NamedTuple

import numpy as np

from planners.search import local_search
from planners.search.label_search import label_paths
from planners.search.lattice import lattice_path
from planners.search.problem import Candidate, Problem
from planners.tours import tours
from uav_env.basics.clock import Deadline
from uav_env.basics.jit import Floats


class Params(NamedTuple):
    """How many starts of each kind a lone UAV gets."""

    tours: int = 8
    few_tours: int = 4  # With `few_users` or fewer, later tours seldom gain.
    tours_work: float = 2e6  # No tour is begun after this many microseconds of work.
    lattices: int = 5
    plain_effort: float = 0.2  # Without shadows or change, a coarse lattice is enough.
    lattice_turn: float = 0.6  # Each lattice is turned by this many radians more.
    least_rise: float = 3e-3  # A smaller relative rise doesn't call for another lattice.
    lattice_work: float = 50_000  # In microseconds.
    amplitude: float = 0.1  # A perturbation's typical size, as a part of the path's extent.
    spans: tuple[float, float] = (0.05, 0.2)  # Its length is between such parts of the flight.
    # Tours serve up to this many users well. Each further one allows one more failed perturbation.
    few_users: int = 6
    most_perturbations: int = 60
    lattice_every: int = 8  # Of the starts that go on beside a proof, one in so many is a lattice.


PARAMS = Params()


class Multistart(local_search.LocalSearch):
    """Keeps the best candidate that its starts lead to, legal or not, as the `incumbent`."""

    def __init__(self, problem: Problem, deadline: Deadline, params: local_search.Params) -> None:
        super().__init__(problem, deadline, params)
        self.incumbent: Candidate | None = None
        self._rng = np.random.default_rng(0)

    @property
    def rival(self) -> float:
        """The value to beat, which is 0 until a candidate is legal."""
        return self.incumbent.value if self.incumbent and self.incumbent.is_legal else 0.0

    def keep(self, candidate: Candidate) -> bool:
        """Make `candidate` the incumbent if it is better, and say so."""
        is_better = self.incumbent is None or candidate.rank > self.incumbent.rank
        if is_better:
            self.incumbent = candidate
        return is_better

    def search_from(self, path: Floats) -> None:
        """Improve a lone UAV's rough `path` (N + 1, 2), unless the time is up."""
        if not self.deadline.expired:
            self.keep(self.improved(path[None], self.rival))

    def search_own_starts(self) -> None:
        """Search from tours, and then from lattices for as long as those gain."""
        problem = self.problem
        places = problem.futures[..., :2].mean(axis=(0, 1))
        found = tours(problem.ends[0], places, problem.slots, problem.cruise_m)
        count = PARAMS.tours if problem.num_users > PARAMS.few_users else PARAMS.few_tours
        # A separable objective is best served above one user, which a lattice finds.
        for path in () if self._is_separable else islice(found, count):
            if self.work < PARAMS.tours_work:
                self.search_from(path)
        is_plain = problem.has_slopes and problem.futures.shape[1] == 1
        # Unless tours are good starts, one miss is forgiven, as a lattice has some luck in it.
        misses = 0 if is_plain and not self._is_separable else -1
        for turn in range(PARAMS.lattices):
            before = self.rival
            self.search_lattice(turn, PARAMS.plain_effort if is_plain else 1.0)
            misses += self.rival <= (1 + PARAMS.least_rise) * before
            if misses > 0:
                break

    def iterated_local_search(self) -> None:
        """Perturb the best path for as long as that gains. It helps most where users are many."""
        misses = 0
        for _ in range(0 if self._is_separable else PARAMS.most_perturbations):
            if misses >= self.problem.num_users - PARAMS.few_users:
                break
            before = self.rival
            self.perturb()
            misses = 0 if self.rival > (1 + PARAMS.least_rise) * before else misses + 1

    def perturb(self) -> None:
        """Search from the best path with a stretch pushed aside, past a zone or to other users."""
        if self.incumbent is None:
            return
        path = self.incumbent.paths[0].copy()
        times = np.linspace(0, 1, len(path))[1:-1, None]
        middle = self._rng.random()
        width = self._rng.uniform(*PARAMS.spans)
        height_m = self._rng.normal(0, PARAMS.amplitude * np.ptp(path, axis=0).max(), 2)
        path[1:-1] += height_m * np.exp(-(((times - middle) / width) ** 2))
        self.search_from(path)

    def search_lattice(self, turn: int, effort: float = 1.0) -> None:
        """Search from the best path on a lattice, which knows of zones, shadows and movement."""
        if self.incumbent is None or self.deadline.expired:
            return
        problem = self.problem
        angle = 0.1 + PARAMS.lattice_turn * turn
        self.work += effort * PARAMS.lattice_work
        if problem.utility.is_separable:
            self.search_from(lattice_path(self.incumbent, 0, angle, effort)[0])
            return
        paths = label_paths(problem, self.incumbent.paths[0], angle, effort)
        if candidates := [Candidate(problem, path[None]) for path in paths]:
            self.search_from(max(candidates, key=lambda each: each.value).paths[0])
