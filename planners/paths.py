"""Simple legal paths: the baselines' flights, and starting points for the optimisers."""

from itertools import pairwise

import numpy as np

from uav_env import Flight, Scenario
from uav_env.airspace.geometry import TOUCH_M, leg_clearance
from uav_env.airspace.route_tree import Routes
from uav_env.basics.jit import Floats
from uav_env.motion.kinematics import leg_lengths
from uav_env.problem.even_routes import constant_speed, reachable_obstacles
from uav_env.scoring import checked_flight, optimal_schedule_along

FEW_SLOTS = 100


def quick_score(scenario: Scenario, path: Floats) -> Flight:
    """As `score`, with little work on rounding the allocation, so it may score a little less."""
    path = np.array(path, order="C")
    return checked_flight(scenario, path, optimal_schedule_along(scenario, path, 1))


def _is_legal(point: Floats, obstacles: Floats) -> bool:
    return leg_clearance(point[0], point[1], point[0], point[1], obstacles) >= -TOUCH_M


def straight_line(scenario: Scenario) -> Floats:
    """(N + 1, 2), or (U, N + 1, 2) for a fleet: even steps from start to end, in metres."""
    starts, ends = scenario.ends.swapaxes(0, 1)
    paths = np.linspace(starts, ends, scenario.flight.slots + 1, axis=1)
    return paths.reshape(*scenario.uav_axis, -1, 2)


def in_long_slots(scenario: Scenario, slots: int = FEW_SLOTS) -> Scenario | None:
    """The same flight in so many `slots`, to plan it roughly first, or None if it is short."""
    if scenario.flight.slots <= 2 * FEW_SLOTS:
        return None
    return scenario.replace(slot_s=scenario.flight.duration_s / slots)


def resampled(path: Floats, slots: int) -> Floats:
    """(slots + 1, 2): the same flight, in another number of slots."""
    times, known = np.linspace(0, 1, slots + 1), np.linspace(0, 1, len(path))
    return np.column_stack([np.interp(times, known, values) for values in path.T])


def path_length(path: Floats) -> float:
    """The length of `path` (N + 1, 2), in metres."""
    return float(leg_lengths(path).sum())


class Visits:
    """Flights that go out to one point and on to the end."""

    def __init__(self, scenario: Scenario) -> None:
        self._spec = spec = scenario.flight
        obstacles = reachable_obstacles(scenario)
        self._zones = scenario.obstacles()
        self._back = Routes(spec.end, spec.start, obstacles, spec.step_m, spec.slots)
        self._home = Routes(spec.start, spec.end, obstacles, spec.step_m, spec.slots)

    def _can_visit(self, point: Floats) -> bool:
        if not _is_legal(point, self._zones):
            return False
        out, home = self._back.slots_from(point), self._home.slots_from(point)
        return out is not None and home is not None and out + home <= self._spec.slots

    def nearest(self, goal: Floats) -> Floats | None:
        """The legal point nearest to `goal` that there is time to visit."""
        if self._can_visit(goal):
            return goal
        best = np.array(self._spec.start)
        if not self._can_visit(best):
            return None
        axis = np.linspace(-1, 1, 31)
        grid = np.dstack(np.meshgrid(axis, axis)).reshape(-1, 2)
        width = min(float(np.linalg.norm(best - goal)), self._spec.range_m)
        tried = np.vstack([goal + width * grid, self._home.path_from(best, self._spec.slots)])
        for _ in range(8):
            tried = np.vstack([tried, best])
            order = np.argsort(np.linalg.norm(tried - goal, axis=1), kind="stable")
            best = next(point for point in tried[order] if self._can_visit(point))
            tried = best + width * grid
            width /= 4
        return best


def dash(scenario: Scenario, *stops: Floats) -> Floats | None:
    """(N + 1, 2): a flight at full speed through `stops`, which share the spare slots, or None."""
    spec = scenario.flight
    if not all(_is_legal(stop, scenario.obstacles()) for stop in stops):
        return None
    obstacles = reachable_obstacles(scenario)
    pairs = list(pairwise(np.array([spec.start, *stops, spec.end])))
    is_visit = len(stops) == 1  # Both its routes lead away from the stop, as those of `Visits` do.
    if is_visit:
        pairs[0] = pairs[0][::-1]
    routes = []
    for a, b in pairs:
        tree = Routes(a, b, obstacles, spec.step_m, spec.slots, start_only=True)
        if (legs := tree.slots_from(a)) is None:
            return None
        routes.append(tree.path_from(a, legs))
    if (spare := spec.slots - sum(len(route) - 1 for route in routes)) < 0:
        return None
    waits = np.diff(np.linspace(0, spare, len(routes)).round().astype(int))
    pieces = [routes[0][::-1] if is_visit else routes[0]]
    for route, wait in zip(routes[1:], waits, strict=True):
        pieces += [np.tile(route[0], (wait, 1)), route[1:]]
    return np.vstack(pieces)


def centroid(scenario: Scenario) -> Floats:
    """(2,): the mean of the users' positions at take-off, in metres."""
    return scenario.user_table()[:, :2].mean(axis=0)


def detour_path(scenario: Scenario, goal: Floats | None = None) -> Floats | None:
    """(N + 1, 2): a flight at constant speed that comes nearest to `goal`, or else None.

    The default goal is the users' centroid.
    """
    goal = centroid(scenario) if goal is None else goal
    legal = _is_legal(goal, scenario.obstacles())
    if legal and (path := constant_speed(scenario, [goal])) is not None:
        return path
    via = Visits(scenario).nearest(goal)
    return None if via is None else constant_speed(scenario, [via])
