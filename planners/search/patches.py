"""A trellis of a few candidates round each waypoint, for a step of local search."""

from typing import NamedTuple

import numpy as np

from planners.search.problem import Problem
from planners.search.trellis import Graph, Trellis
from uav_env.airspace.geometry import RADIUS, X, Y, core_to_leg, length, list_near
from uav_env.airspace.half_planes import MARGIN_M
from uav_env.airspace.separation import nearest_m2
from uav_env.basics.jit import Floats, Ints, always_compiled, leaf
from uav_env.motion.kinematics import SPEED_MARGIN

# A patch of a triangular lattice, with its centre first. All waypoints share it, so a stretch that
# is flown at full speed can move as one.
_POINTS = np.array([a + b * np.exp(1j * np.pi / 3) for a in range(-2, 3) for b in range(-2, 3)])
PATTERN = _POINTS[np.argsort(np.abs(_POINTS), kind="stable")][:19] / 2
_LEGS = np.array(list(np.ndindex(len(PATTERN), len(PATTERN))))
_GOLDEN_ANGLE = 2.399963


class Patches(NamedTuple):
    """Where to look, and how strictly."""

    radius_m: float
    turn: int  # Each turn tries other directions.
    softness_m: float = 0.0  # If above 0, a fault of this size costs only a slot's throughput.
    margin_m: float = 0.0  # Waypoints keep this far from shadows and outages.


class Outcome(NamedTuple):
    """The result of a step."""

    paths: Floats  # (U, N + 1, 2)
    gain: float  # What the step added, in slots of the peak throughput.
    prices: Floats  # (J,): the multipliers on the leg costs


class _Rules(NamedTuple):
    obstacles: Floats
    others: Floats  # (U − 1, N + 1, 2)
    step_m: float
    separation_m: float
    # A fault of f metres costs penalty[0] + penalty[1] × f + penalty[2] × f².
    penalty: tuple[float, float, float]


def patch_step(
    problem: Problem, weights: Floats, paths: Floats, own: int, patches: Patches
) -> Outcome:
    """The best move of UAV `own` within the `patches` round its path, at `weights` (K,)."""
    offsets = patches.radius_m * PATTERN * np.exp(1j * _GOLDEN_ANGLE * patches.turn)
    points = paths[own, :, None] + np.column_stack([offsets.real, offsets.imag])
    if softness_m := patches.softness_m:
        penalty = 0.0, problem.peak / softness_m, 4 * problem.peak / softness_m**2
    else:
        flights = 10 * problem.slots * problem.peak
        penalty = flights / 100, flights / patches.radius_m, 0.0
    others = np.array(paths[np.arange(len(paths)) != own], order="C")
    step_m = problem.step_m * (1 - SPEED_MARGIN / 2)
    rules = _Rules(problem.obstacles, others, step_m, problem.separation_m, penalty)
    lengths_m, faults = np.empty((2, problem.slots, len(_LEGS)))
    near = np.empty(len(problem.obstacles), np.int64)
    _tabulate_legs(points, patches.radius_m, rules, near, lengths_m, faults)
    slots = np.arange(problem.slots + 1)
    graph = Graph(slots, points, 0, _LEGS, slots[:-1], lengths_m, faults, patches.margin_m)
    trellis = Trellis(problem, weights, paths, own, graph)
    present = trellis.choice(np.zeros(problem.slots, np.int64))
    choice, mix = trellis.best(present.amounts[0], present)
    moved = paths.copy()
    moved[own] = trellis.path_of(choice)
    gain = (choice.value(mix) - present.value(mix)) / problem.peak
    return Outcome(moved, gain, trellis.prices_of(mix))


@always_compiled
@leaf
def _tabulate_legs(
    points: Floats, radius_m: float, rules: _Rules, near: Ints, lengths_m: Floats, faults: Floats
) -> None:
    """Fill in each leg's length and the penalty for its faults. `near` is scratch space."""
    obstacles, count = rules.obstacles, points.shape[1]
    reach_m = radius_m + MARGIN_M
    fixed, linear, square = rules.penalty
    for n in range(1, len(points)):
        middle = points[n - 1, 0, X], points[n - 1, 0, Y], points[n, 0, X], points[n, 0, Y]
        zones = list_near(middle, reach_m, obstacles, 0, len(obstacles), near)
        has_company = _too_near_m(*middle, n, rules.others, rules.separation_m + reach_m) > 0.0
        for i in range(count):
            px, py = points[n - 1, i, X], points[n - 1, i, Y]
            for j in range(count):
                qx, qy = points[n, j, X], points[n, j, Y]
                length_m = length(qx - px, qy - py)
                fault_m = max(length_m - rules.step_m, 0.0)
                for zone in range(zones):
                    dx, dy = core_to_leg(px, py, qx, qy, obstacles, near[zone])
                    depth_m = obstacles[near[zone], RADIUS] + MARGIN_M / 2 - length(dx, dy)
                    fault_m += max(depth_m, 0.0)
                    # A polygon is known only by its edges, so a leg inside it would look free.
                    fault_m += rules.step_m * (dx == 0.0 and dy == 0.0)
                if has_company:
                    fault_m += _too_near_m(px, py, qx, qy, n, rules.others, rules.separation_m)
                lengths_m[n - 1, i * count + j] = length_m
                penalty = fixed * (fault_m > 0.0) + (linear + square * fault_m) * fault_m
                faults[n - 1, i * count + j] = penalty


@leaf
def _too_near_m(
    px: float, py: float, qx: float, qy: float, slot: int, others: Floats, separation_m: float
) -> float:
    """By how much in all the leg from p to q comes nearer to the `others` than the separation."""
    depth_m = 0.0
    for v in range(len(others) if separation_m > 0.0 else 0):
        apart_m = np.sqrt(nearest_m2(px, py, qx, qy, others[v], slot))
        depth_m += max(separation_m + MARGIN_M / 2 - apart_m, 0.0)
    return depth_m
