"""Separating half-planes, which stand in for the zones in successive convex approximation (SCA).

Free space is not convex. So each leg is kept behind a supporting line of each obstacle near it: n ·
q ≥ max n · o + margin, where q is either end of the leg, o ranges over the obstacle, and the unit
normal n points from the obstacle to the present leg. A trust region guards against the rest.
"""

from collections.abc import Iterable
from itertools import combinations
from typing import NamedTuple

import numpy as np

from uav_env.airspace.geometry import AX, AY, BX, BY, RADIUS, Vector, core_to_leg, is_circle, length
from uav_env.basics.conic import Affine, Programme, constant
from uav_env.basics.jit import Floats, Ints, kernel, leaf

MARGIN_M = 1e-3  # Plans keep this far from zones and service radii, so rounding flips nothing.
_PLANES_PER_LEG = 8  # The trust region keeps a leg off the obstacles that get none.
_NEAR_STEPS = 6  # A farther line is left out. If it is crossed, the next step mends that.
Lines = Iterable[tuple[int, int | None, "HalfPlanes"]]


class HalfPlanes(NamedTuple):
    """normal · (move of waypoint) ≥ depth, and no waypoint moves farther than its `trust`."""

    waypoint: Ints  # (P,), from 1 to N - 1
    normal: Floats  # (P, 2)
    depth: Floats  # (P,), positive where the waypoint is on the wrong side now
    trust: Floats  # (N + 1,), infinite unless far obstacles were left out


def half_planes(path: Floats, obstacles: Floats) -> HalfPlanes:
    """A line between each leg of `path` (N + 1, 2) and each near obstacle, for both its ends."""
    rows, trust = _half_planes(np.array(path), obstacles)
    return HalfPlanes(rows[:, 0].astype(np.int64), rows[:, 1:3], rows[:, 3], trust)


@kernel
def _half_planes(path: Floats, obstacles: Floats) -> tuple[Floats, Floats]:
    legs = len(path) - 1
    rows = np.empty((2 * legs * min(len(obstacles), _PLANES_PER_LEG), 4))
    trust = np.full(legs + 1, np.inf)
    gaps = np.empty(len(obstacles))
    size = 0
    for n in range(legs):
        px, py, qx, qy = path[n, 0], path[n, 1], path[n + 1, 0], path[n + 1, 1]
        for j in range(len(obstacles)):
            dx, dy = core_to_leg(px, py, qx, qy, obstacles, j)
            gaps[j] = length(dx, dy) - obstacles[j, RADIUS]
        for rank in range(min(len(obstacles), _PLANES_PER_LEG + 1)):
            j = int(np.argmin(gaps))
            if gaps[j] == np.inf:
                break
            if rank == _PLANES_PER_LEG:
                room = max(gaps[j] - MARGIN_M, 0.0) if gaps[j] >= 0.0 else np.inf
                trust[n], trust[n + 1] = min(trust[n], room), room
                break
            gaps[j] = np.inf
            nx, ny = _normal(px, py, qx, qy, obstacles, j)
            support = _support(nx, ny, obstacles, j)
            for other in range(len(obstacles)):  # One line often hides many edges of a ring.
                is_edge = not is_circle(obstacles, other)
                if is_edge and _support(nx, ny, obstacles, other) <= support + 1e-6:
                    gaps[other] = np.inf
            for end in range(max(n, 1), min(n + 2, legs)):
                rows[size, 0] = end
                rows[size, 1], rows[size, 2] = nx, ny
                rows[size, 3] = support + MARGIN_M - nx * path[end, 0] - ny * path[end, 1]
                size += 1
    return rows[:size], trust


@leaf
def _support(nx: float, ny: float, obstacles: Floats, j: int) -> float:
    """The support function of obstacle j: how far it extends in the direction n."""
    a = nx * obstacles[j, AX] + ny * obstacles[j, AY]
    b = nx * obstacles[j, BX] + ny * obstacles[j, BY]
    return obstacles[j, RADIUS] + max(a, b)


@leaf
def _normal(px: float, py: float, qx: float, qy: float, obstacles: Floats, j: int) -> Vector:
    """The unit vector from obstacle j's core towards the leg from p to q."""
    dx, dy = core_to_leg(px, py, qx, qy, obstacles, j)
    if length(dx, dy) < 1e-9:  # The leg crosses the core. Pass its nearer end, or on the right.
        dx, dy = (qy - py, px - qx) if length(qx - px, qy - py) > 1e-9 else (1.0, 0.0)
        middle_x = (obstacles[j, AX] + obstacles[j, BX]) / 2
        middle_y = (obstacles[j, AY] + obstacles[j, BY]) / 2
        if (middle_x - px) * dx + (middle_y - py) * dy > 1e-6 * length(dx, dy):
            dx, dy = -dx, -dy
    return dx / length(dx, dy), dy / length(dx, dy)


def fleet_half_planes(paths: Floats, obstacles: Floats, separation_m: float) -> Lines:
    """The lines for each UAV u of `paths` (U, N + 1, 2), and for its moves less an earlier v's.

    The separation is kept as a zone is, since the difference of two paths stays out of a circle.
    """
    for u, path in enumerate(paths):
        yield u, None, half_planes(path, obstacles)
    ring = np.array([(0.0, 0.0, 0.0, 0.0, separation_m)])
    for v, u in combinations(range(len(paths)), 2) if separation_m else ():
        yield u, v, half_planes(paths[u] - paths[v], ring)


def total_violation(
    programme: Programme, lines: Lines, moves: Affine, unit_m: float, step_m: float
) -> Affine:
    """How far in all the `moves` (U, N + 1, 2) leave waypoints past near `lines`, in `unit_m`."""
    near_m = _NEAR_STEPS * step_m * max((moves.shape[1] - 2) / 50, 1)
    total = constant(0.0)
    for u, v, planes in lines:
        relative = moves[u] if v is None else moves[u] - moves[v]
        depths = planes.depth / unit_m - (planes.normal * relative[planes.waypoint]).sum(axis=1)
        total += programme.positive_part(depths[planes.depth > -near_m]).sum()
    return total
