"""Prioritised planning: a thorough search for a fleet's first plans, where the quick one failed.

In a seeded order, each UAV takes its cheapest path through space and time on a roadmap, where
coming too near another UAV costs most. In later rounds each UAV plays its best response to all the
others. Successive convex approximation (SCA) then removes conflicts too fine for the roadmap.
"""

import math
from typing import NamedTuple

import numpy as np

from uav_env.airspace.geometry import TOUCH_M, X, Y, leg_clearances, length
from uav_env.airspace.half_planes import fleet_half_planes, total_violation
from uav_env.airspace.roadmap import (
    Roadmap,
    lattice_in_reach,
    path_through,
    roadmap_of,
    stage_boundaries,
)
from uav_env.airspace.route_tree import Routes, single_route
from uav_env.airspace.separation import SLACK_M, nearest_m2, separations
from uav_env.basics.clock import seconds_left
from uav_env.basics.conic import Programme, solve
from uav_env.basics.jit import Floats, Ints, always_compiled, kernel, leaf
from uav_env.motion.kinematics import SPEED_MARGIN, Vehicle, leg_lengths


class Params(NamedTuple):
    """How hard the search tries, and how fine its roadmap is."""

    attempts: int = 12
    rounds: int = 3
    convex_steps: int = 15
    least_progress: float = 0.05  # Convex steps end once the faults shrink by less than this.
    stages: int = 64  # A longer flight crosses the roadmap in straight legs of several slots.
    # Attempts alternate between these numbers of lattice points for each full-speed leg.
    points_a_leg: tuple[float, float] = (2.25, 3.2)
    margin_legs: int = 12  # How far the lattice reaches beyond the starts and ends.
    most_points_across: int = 250
    hurry: float = 0.75  # The chance that a UAV would like to be at its end, and not at its start.
    preference: float = 1e-3  # The cost of a stage far from there. A conflict costs 1.


PARAMS = Params()


class Limits(NamedTuple):
    """What the plans must keep to."""

    ends: Floats  # (U, 2, 2): each UAV's start, then its end
    obstacles: Floats
    slots: int
    vehicle: Vehicle
    separation_m: float

    @property
    def step_m(self) -> float:
        return self.vehicle.step_m

    def hold_for(self, paths: Floats) -> bool:
        """Whether `paths` (U, N + 1, 2) keep to the speed limit, the zones and the separation."""
        return bool(
            leg_lengths(paths).max() <= self.step_m + TOUCH_M
            and min(leg_clearances(path, self.obstacles).min() for path in paths) >= -TOUCH_M
            and separations(paths).min() >= self.separation_m - SLACK_M
        )


def first_plans(limits: Limits) -> Floats | None:
    """(U, N + 1, 2) paths within `limits`, or None. None doesn't prove that there are none."""
    slots = stage_boundaries(limits.slots, PARAMS.stages)
    given = limits.obstacles, limits.step_m, limits.slots
    found = [single_route(start, end, *given) for start, end in limits.ends]
    routes = [path for path, _ in filter(None, found)]
    if len(routes) < len(found):
        return None
    rng = np.random.default_rng(0)
    for attempt in range(PARAMS.attempts):
        if seconds_left() < 0:
            break
        # The roadmap can be too coarse for a route with no time to spare, so those come first.
        paths = np.array(routes)
        if attempt:
            angle = rng.uniform(0, np.pi / 2)
            roadmap = _roadmap(limits, slots, PARAMS.points_a_leg[attempt % 2], angle)
            _plan_in_turns(limits, roadmap, slots, paths, rng)
        if (legal := _repaired(limits, paths)) is not None:
            return legal
    return None


def _roadmap(limits: Limits, slots: Ints, points_a_leg: float, angle: float) -> Roadmap:
    """The starts and ends, a lattice, and points along each UAV's route for gaps that it misses."""
    ends = limits.ends
    legs_m = np.diff(slots) * limits.step_m
    range_m = limits.slots * limits.step_m
    margin_m = min(range_m / 2, PARAMS.margin_legs * legs_m.min())
    box = np.array([ends.min(axis=(0, 1)) - margin_m, ends.max(axis=(0, 1)) + margin_m])
    # UAVs that fly far apart would otherwise need a huge lattice.
    spacing_m = max(legs_m.min() / points_a_leg, math.dist(*box) / PARAMS.most_points_across)
    parts = [ends.reshape(-1, 2), lattice_in_reach(box, spacing_m, angle, ends, range_m)]
    for start, end in ends:
        routes = Routes(start, end, limits.obstacles, legs_m.min(), len(legs_m), start_only=True)
        if needed := routes.slots_from(start):
            path = routes.path_from(start, needed)
            parts.append(np.linspace(path[:-1], path[1:], 3, endpoint=False).reshape(-1, 2))
    return roadmap_of(np.vstack(parts), legs_m.max(), limits.obstacles)


def _plan_in_turns(
    limits: Limits, roadmap: Roadmap, slots: Ints, paths: Floats, rng: np.random.Generator
) -> None:
    """Replace `paths`. A UAV that has no path on the roadmap keeps the one that it had."""
    order = rng.permutation(len(paths))
    # Most UAVs hurry to their ends, which clears the way. Some linger at their starts.
    hurries = rng.random(len(paths)) < PARAMS.hurry
    preferred = np.where(hurries[:, None], limits.ends[:, 1], limits.ends[:, 0])
    reach_m = np.diff(slots) * limits.step_m + TOUCH_M
    for turn, u in enumerate(np.tile(order, PARAMS.rounds)):
        if seconds_left() < 0:
            return
        others = [v for v in order[:turn] if v != u]
        traffic = np.array(paths[others][:, slots], order="C")
        away = np.linalg.norm(roadmap.points - preferred[u], axis=1)
        costs = PARAMS.preference * away / (limits.slots * limits.step_m)
        search = _Search(roadmap, costs, reach_m, traffic, limits.separation_m)
        stops = _cheapest_path(search, int(2 * u), int(2 * u + 1))
        if len(stops):
            paths[u] = path_through(roadmap.points[stops], slots)


class _Search(NamedTuple):
    """What one UAV's way over the roadmap is judged by."""

    roadmap: Roadmap
    costs: Floats  # (P,): of ending a stage at each point
    reach_m: Floats  # (S,): the longest leg of each stage
    traffic: Floats  # (others, S + 1, 2)
    apart_m: float


@leaf
def _cost(search: _Search, stage: int, i: int, j: int) -> float:
    """The cost of the leg from point i to j: up to about 1 for each UAV that it comes too near."""
    px, py = search.roadmap.points[i, X], search.roadmap.points[i, Y]
    qx, qy = search.roadmap.points[j, X], search.roadmap.points[j, Y]
    cost = 0.0 if length(qx - px, qy - py) <= search.reach_m[stage - 1] else np.inf
    for other in range(len(search.traffic)):
        squared = nearest_m2(px, py, qx, qy, search.traffic[other], stage)
        if squared < (search.apart_m - SLACK_M) ** 2:
            cost += 1.05 - math.sqrt(squared) / search.apart_m
    return cost


@always_compiled
@kernel
def _cheapest_path(search: _Search, start: int, end: int) -> Ints:
    """(S + 1,): the point at each stage, by dynamic programming. It is empty without a path."""
    legs = search.roadmap.legs
    stages = len(search.reach_m)
    came_from = np.zeros((stages + 1, len(search.costs)), np.int32)
    least = np.full(len(search.costs), np.inf)
    least[start] = 0.0
    for stage in range(1, stages + 1):
        before = least
        least = np.full(len(before), np.inf)
        for leg in range(len(legs)):
            i, j = legs[leg, 0], legs[leg, 1]
            if before[i] < least[j]:  # A leg's cost is slow to work out, and never negative.
                total = before[i] + _cost(search, stage, i, j)
                if total < least[j]:
                    least[j] = total
                    came_from[stage, j] = i
        for j in range(len(least)):
            least[j] += search.costs[j]
    stops = np.full(stages + 1 if least[end] < np.inf else 0, end)
    for stage in range(len(stops) - 1, 0, -1):
        stops[stage - 1] = came_from[stage, stops[stage]]
    return stops


def _repaired(limits: Limits, paths: Floats) -> Floats | None:
    """Legal paths near these, by convex steps that lower the sum of the depths of the faults."""
    depth_m = math.inf
    for _ in range(PARAMS.convex_steps):
        if limits.hold_for(paths):
            return paths
        if limits.slots == 1 or seconds_left() < 0:
            return None
        before_m = depth_m
        paths, depth_m = _convex_step(limits, paths)
        if depth_m > (1 - PARAMS.least_progress) * before_m + 1e-6:
            break
    return paths if limits.hold_for(paths) else None


def _convex_step(limits: Limits, paths: Floats) -> tuple[Floats, float]:
    """The next paths, and the sum of the metres by which they cross their half-planes."""
    step_m = limits.step_m
    # A UAV with no time to spare must fly at the very limit.
    least = np.linalg.norm(paths[:, -1] - paths[:, 0], axis=1)[:, None] / (limits.slots * step_m)
    programme = Programme()
    moves = limits.vehicle.moves_in(programme, paths, step_m, np.maximum(least, 1 - SPEED_MARGIN))
    lines = fleet_half_planes(paths, limits.obstacles, limits.separation_m)
    violation = total_violation(programme, lines, moves, step_m, step_m)
    form = programme.maximising(-1.0 * violation, damped=2e-5 * moves)
    found = solve(form, time_limit=max(seconds_left(), 0.0))
    if not found.is_solved:
        return paths, math.inf
    # The solver's error would put such a UAV over the limit, so it keeps its straight path.
    is_fixed = least[:, None] > 1 - SPEED_MARGIN
    moved = np.where(is_fixed, paths, paths + step_m * moves.at(found.x))
    return moved, step_m * float(violation.at(found.x))
