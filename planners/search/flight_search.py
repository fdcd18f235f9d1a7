"""The search for a lone UAV's flight, under any objective and any leg costs."""

from itertools import islice

import numpy as np

from planners.fixed_allocation import candidate_of, quick_score
from planners.paths import detour_path, reachable_obstacles
from planners.search.energy_search import EnergySearch, best_places
from planners.search.improvers import improver_for
from planners.search.label_search import roadmap_paths
from planners.search.projection import out_of_polygons
from planners.search.tight_battery import fitted_to_battery, with_room
from planners.search.weighted_sca import weighted_sca
from planners.tours import tours
from uav_env import Flight, Scenario, score
from uav_env.basics.clock import Deadline
from uav_env.basics.jit import Floats
from uav_env.motion.leg_cost import LegCost
from uav_env.problem.timeline import slots_of, timeline


class FlightSearch:
    """The best flight so far, and the ways to look for a better one.

    Attributes:
        best: The best legal flight, with an allocation that may be rounded only quickly.
        score: Its score, or 0 without one.
        value: Its score if subcarriers could be split, which is at least `score`.
        history: The score after each start.
        weights: (K,) in (0, 1], the multipliers on the users' totals at the best flight.
        leg_prices: (J,), about d(weights · totals) / d(limit) for each of `scenario.leg_costs`.
        work: The effort so far, in about microseconds. It doesn't depend on the machine.
    """

    def __init__(self, scenario: Scenario, deadline: Deadline) -> None:
        self._scenario = scenario
        self._deadline = deadline
        self._followed: list[tuple[Floats, float]] = []
        self.best: Flight | None = None
        self.score = 0.0
        self.value = 0.0
        self.history: list[float] = []
        self.weights = np.ones(len(scenario.users))
        self.leg_prices = np.zeros(len(scenario.leg_costs))
        self.work = 0.0

    def offer(self, path: Floats) -> bool:
        """Keep the flight along `path` (N + 1, 2) if it is legal and the best, and say so."""
        candidate = candidate_of(self._scenario, path)
        if not candidate.flight.feasible:
            return False
        value = self._scenario.utility.score(candidate.value, candidate.flight.energy_j)
        if self.best and value <= self.value:
            return False
        self.best = quick_score(self._scenario, path)
        self.score = self.best.score
        self.value = max(value, self.score)
        self.weights = candidate.relaxed.weights
        self.history.append(self.score)
        return True

    def start(self, *paths: Floats) -> None:
        """Search from these rough paths (N + 1, 2), and from tours, visits and roadmaps."""
        scenario = self._scenario
        slots = scenario.flight.slots
        if scenario.utility.is_separable:
            places = best_places(slots_of(timeline(scenario), slots // 2)[0], scenario.link)
            own = list(EnergySearch.of(scenario).visits(scenario.ends[0], slots, places))
        else:
            own = [*islice(tours(scenario), 8), detour_path(scenario)]
        for path in (*paths, *own):
            if path is not None:
                self.offer(path)
                self._improve(path, self.weights, 0.0)
        self.explore(0)

    def follow(self, path: Floats, weights: Floats, cell_m: float) -> bool:
        """Search from a path of the relaxation, and say whether it led to a legal flight.

        It was found at these `weights` (K,), on cells with a side of `cell_m`.
        """
        for known, known_m in self._followed:
            if known_m < 1.7 * cell_m and np.abs(known - path).max() < 3 * cell_m:
                return False
        self._followed.append((path, cell_m))
        return self._improve(path, weights, cell_m)

    def explore(self, round: int) -> None:
        """Search from a roadmap whose lattice is turned by an angle that `round` decides."""
        scenario = self._scenario
        if self.best is None or self._deadline.expired:
            return
        obstacles = reachable_obstacles(scenario)
        paths = roadmap_paths(scenario, obstacles, self.best.trajectory, 0.1 + 0.6 * round)
        if candidates := [candidate_of(scenario, path) for path in paths]:
            path = max(candidates, key=lambda each: each.value).flight.trajectory
            self._improve(path, self.weights, 0.0)

    def finished(self) -> Flight | None:
        """The best flight, with the scorer's full allocation."""
        return self.best and score(self._scenario, self.best.trajectory)

    def _improve(self, path: Floats, weights: Floats, cell_m: float) -> bool:
        scenario, deadline = self._scenario, self._deadline
        if deadline.expired:
            return False
        roomy = with_room(scenario)
        step_work = 5000 * max(1.0, scenario.flight.slots * len(scenario.users) / 400)
        prices = self.leg_prices
        if scenario.leg_costs:
            search = EnergySearch.of(roomy, weights)
            rough = search.roughly(out_of_polygons(scenario, path), deadline)
            path, prices = search.finished(rough.path, deadline).path, np.array([rough.price])
            self.work += 10 * step_work
        elif cell_m:
            path = improver_for(roomy).prepared(path, weights, cell_m, deadline)
        if not (scenario.leg_costs and scenario.utility.is_separable):
            start = candidate_of(roomy, path)
            found, steps = weighted_sca(improver_for(roomy), start, deadline, self.value, 80)
            self.work += steps * step_work
            if found is None:
                return False
            path = found.flight.trajectory
        if scenario.leg_costs:
            path = fitted_to_battery(scenario, path)
        if self.offer(path):
            self.leg_prices = prices
        return candidate_of(scenario, path).flight.feasible


def thriftiest(
    scenario: Scenario, cost: LegCost, paths: list[Floats], deadline: Deadline
) -> Floats:
    """(N + 1, 2): the path that takes least of `cost`, and keeps every other rule.

    The search starts from `paths`, which are legal but for that limit. It stops once that is met.
    """
    free = scenario.replace(battery_wh=None, reserve_wh=0, kind="sum-rate")
    search = EnergySearch.of(free)._replace(saves_energy=True)
    best = min(paths, key=lambda path: float(cost.of_paths(path)))
    for path in paths:
        if cost.of_paths(best) <= cost.limit + cost.tolerance:
            break
        found = search.finished(search.roughly(path, deadline).path, deadline).path
        for each in (fitted_to_battery(scenario, path), found, fitted_to_battery(scenario, found)):
            if cost.of_paths(each) < cost.of_paths(best) and score(free, each).feasible:
                best = each
    return best
