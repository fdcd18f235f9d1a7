"""The search for a lone UAV's flight, under any objective and any leg costs."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from planners.paths import FEW_SLOTS, detour_path, in_long_slots, quick_score, resampled
from planners.search.lattice import lattice_path
from planners.search.local_search import PARAMS as LOCAL
from planners.search.local_search import Hint, LocalSearch
from planners.search.multistart import PARAMS as STARTS
from planners.search.multistart import Multistart
from planners.search.patches import Patches, patch_step
from planners.search.problem import Candidate, Problem
from planners.search.smooth import fitted
from uav_env import Flight, Scenario, score
from uav_env.basics.clock import Deadline
from uav_env.basics.jit import Floats
from uav_env.motion.leg_cost import LegCost


class FlightSearch(Multistart):
    """The best flight so far, and the ways to look for a better one.

    Attributes:
        best: The best legal flight, with an allocation that may be rounded only quickly.
        score: Its score, or 0 without one.
        value: Its score if subcarriers could be split, which is at least `score`.
        history: The score after each start.
        weights: (K,) in (0, 1], the multipliers on the users' totals at the best flight.
        work: The effort so far, in about microseconds. It doesn't depend on the machine.
    """

    def __init__(self, scenario: Scenario, deadline: Deadline) -> None:
        super().__init__(Problem.of(scenario), deadline, LOCAL)
        self._scenario = scenario
        self.best: Flight | None = None
        self.score = 0.0
        self.value = 0.0
        self.history: list[float] = []
        self.weights = np.ones(len(scenario.users))

    @property
    def leg_prices(self) -> Floats:
        """(J,): about d(weights · totals) / d(limit) for each leg cost, or 0 where it is slack."""
        problem = self.problem
        if self.best is None or not problem.costs:
            return np.zeros(len(problem.costs))
        paths = np.array(self.best.trajectories)
        radius_m = LOCAL.rough_radius * problem.step_m
        patches = Patches(radius_m, 0, LOCAL.softness * radius_m)
        prices = patch_step(problem.with_room(LOCAL.room), self.weights, paths, 0, patches).prices
        is_slack = problem.spent_on(paths)[0] < problem.budgets - 0.1 * problem.cost_units
        return np.where(is_slack, 0.0, prices)

    @cached_property
    def _coarse(self) -> "FlightSearch | None":
        """The same search in long slots, as each step allocates all slots together."""
        if self._is_separable or not self._scenario.is_time_invariant:
            return None
        merged = in_long_slots(self._scenario)
        return FlightSearch(merged, self.deadline) if merged else None

    def _refine(self, coarse: "FlightSearch") -> bool:
        """Search from the best flight in long slots, and say whether that led to a legal one."""
        if coarse.best is None:
            return False
        return self.improve(resampled(coarse.best.trajectory, self.problem.slots))

    def offer(self, path: Floats) -> bool:
        """Keep the flight along `path` (N + 1, 2) if it is legal and the best, and say so."""
        return self.keep(Candidate(self.problem, np.array(path, float, order="C", ndmin=3)))

    def keep(self, candidate: Candidate) -> bool:
        """Keep a candidate's flight if the scorer finds it legal and it is the best, and say so."""
        if not np.allclose(candidate.paths[:, [0, -1]], self.problem.ends, rtol=0, atol=1e-6):
            return False
        is_kept = False
        if super().keep(candidate) and candidate.is_legal:
            flight = quick_score(self._scenario, candidate.paths[0])
            # Rounding the allocation may cost a better path more, and then the flight stays.
            is_kept = flight.feasible and (self.best is None or flight.score > self.score)
            if is_kept:
                self.best = flight
                self.score = flight.score
            self.value = max(candidate.value, self.score)
            self.weights = candidate.relaxed.weights
        self.history.append(self.score)
        return is_kept

    def start(self, *paths: Floats) -> None:
        """Search from these rough paths (N + 1, 2), and from tours and lattices."""
        for path in paths:
            self.offer(path)
        if self._coarse:
            self._coarse.start(*(resampled(path, FEW_SLOTS) for path in paths))
            if self._refine(self._coarse):
                return
        self.search_own_starts()
        for path in paths:
            self.search_from(path)
        self.iterated_local_search()
        if self.best is None and (detour := detour_path(self._scenario)) is not None:
            self.search_from(detour)

    def improve(self, path: Floats, hint: Hint | None = None) -> bool:
        """Search from a rough path (N + 1, 2), and say whether it led to a legal flight."""
        paths = np.array(path, float, order="C", ndmin=3)
        paths[:, [0, -1]] = self.problem.ends
        given = Candidate(self.problem, paths)
        if given.is_legal:  # Steps that allow small faults may not find their way back.
            self.keep(given)
        if self.deadline.expired:
            return given.is_legal
        found = self.improved(paths, self.rival, hint)
        self.keep(found)
        return given.is_legal or found.is_legal

    def explore(self, turn: int) -> None:
        """Search from one more start. Each `turn` from 0 up has another perturbation or lattice."""
        search = self._coarse if self._coarse and self._coarse.best else self
        before = search.value
        work = search.work
        if turn % STARTS.lattice_every:
            search.perturb()
        else:
            search.search_lattice(STARTS.lattices + turn // STARTS.lattice_every)
        if search is not self:
            self.work += search.work - work
            if search.value > (1 + STARTS.least_rise) * before:
                self._refine(search)

    def finished(self) -> Flight | None:
        """The best flight, with the scorer's full allocation."""
        if self.best is None or self.incumbent is None:
            return None
        paths = [self.best.trajectory]
        if not np.array_equal(paths[0], self.incumbent.paths[0]):
            paths.append(self.incumbent.paths[0])
        return max((score(self._scenario, path) for path in paths), key=lambda each: each.score)


def thriftiest(
    scenario: Scenario, cost: LegCost, paths: list[Floats], deadline: Deadline
) -> Floats:
    """(N + 1, 2): the path that takes least of `cost`, and keeps every other rule.

    The search starts from `paths`, which are legal but for that limit. It stops once that is met.
    """
    costs = cost, *(each for each in scenario.leg_costs if each.name != cost.name)
    problem = replace(Problem.of(scenario), costs=costs, past_costs=np.zeros(len(costs)))
    search = LocalSearch(problem, deadline)
    ones = np.ones(problem.num_users)

    def taken(candidate: Candidate) -> float:
        breaks_more = candidate.bad_legs or candidate.outages or candidate.excess[1:].any()
        return np.inf if breaks_more else float(candidate.spent[0, 0])

    starts = [Candidate(problem, np.array(path, order="C", ndmin=3)) for path in paths]
    best = min(starts, key=taken)
    # A limit that no path meets has an infinite price, so each step takes the cheapest path.
    for start in [*starts, None]:
        if best.is_legal or deadline.expired:
            break
        rough = start.paths if start else lattice_path(best, 0, 0.0)
        rough = search.descended(rough, ones, LOCAL.first_radius, LOCAL.finest_radius)
        found = Candidate(problem, rough)
        best = min(best, found, fitted(found), key=taken)
    return best.paths[0]
