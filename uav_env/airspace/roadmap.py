"""Roadmaps: points, and the straight legs between them that avoid the zones.

A search on a roadmap advances in stages. A stage is one slot, or several in a long flight.
"""

import math
from typing import NamedTuple

import numpy as np

from uav_env.airspace.geometry import TOUCH_M, X, Y, is_free, length
from uav_env.basics.jit import Floats, Ints, kernel


class Roadmap(NamedTuple):
    """A graph of P points, in metres, and L legs that avoid the obstacles."""

    points: Floats  # (P, 2)
    legs: Ints  # (L, 2): from and to. Each is listed both ways, and each point has one to itself.
    lengths_m: Floats  # (L,)


def stage_boundaries(slots: int, most_stages: int) -> Ints:
    """(S + 1,): the slots at which stages meet. Their lengths differ by one slot at most."""
    stages = math.ceil(slots / math.ceil(slots / most_stages))
    return np.linspace(0, slots, stages + 1).round().astype(np.int64)


def lattice_in_reach(
    box: Floats, spacing_m: float, angle: float, ends: Floats, range_m: float
) -> Floats:
    """The points of a turned square lattice that lie in `box`, given as its low and high corner.

    Only those are kept that a flight of `range_m` between a pair of `ends` (U, 2, 2) can visit.
    """
    half = math.ceil(math.dist(*box) / 2 / spacing_m)
    axis = spacing_m * np.arange(-half, half + 1)
    turned = (axis[:, None] + 1j * axis).ravel() * np.exp(1j * angle)
    points = np.column_stack([turned.real, turned.imag]) + box.mean(axis=0)
    points = points[((box[0] <= points) & (points <= box[1])).all(axis=1)]
    via_m = np.linalg.norm(points[:, None, None] - ends, axis=3).sum(axis=2).min(axis=1)
    return points[via_m <= range_m]


def roadmap_of(points: Floats, longest_m: float, obstacles: Floats) -> Roadmap:
    """Join all `points` (P, 2) that have a free leg of at most `longest_m` between them."""
    from scipy.spatial import KDTree  # It loads slowly, and the env seldom needs it.

    pairs = KDTree(points).query_pairs(longest_m + TOUCH_M, output_type="ndarray").astype(np.int64)
    lengths_m = _free_lengths(points, pairs, obstacles)
    is_open = lengths_m < np.inf
    pairs = pairs.compress(is_open, axis=0)
    waits = np.repeat(np.arange(len(points))[:, None], 2, axis=1)
    lengths_m = np.append(np.zeros(len(points)), np.tile(lengths_m[is_open], 2))
    return Roadmap(points, np.vstack([waits, pairs, pairs[:, ::-1]]), lengths_m)


def path_through(stops: Floats, slots: Ints) -> Floats:
    """(N + 1, 2): the path that is at `stops` (S + 1, 2) in `slots`, and flies straight between."""
    return np.column_stack([np.interp(np.arange(slots[-1] + 1), slots, axis) for axis in stops.T])


@kernel
def _free_lengths(points: Floats, pairs: Ints, obstacles: Floats) -> Floats:
    """The length of each leg, or infinity if it enters an obstacle."""
    lengths_m = np.full(len(pairs), np.inf)
    for n in range(len(pairs)):
        px, py = points[pairs[n, 0], X], points[pairs[n, 0], Y]
        qx, qy = points[pairs[n, 1], X], points[pairs[n, 1], Y]
        if is_free(px, py, qx, qy, obstacles):
            lengths_m[n] = length(qx - px, qy - py)
    return lengths_m
