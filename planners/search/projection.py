"""Projection of waypoints out of the polygons, as the first step in repairing a rough path.

A path from the relaxation may lie up to a cell deep in a zone. Convex steps and local search know
a polygon only by its edges, and so would keep such a waypoint on the wrong side of the nearest one.
"""

import numpy as np

from planners.search.problem import Problem
from uav_env.airspace.geometry import X, Y, is_circle, length, nearest_on_core, polygon_depth
from uav_env.airspace.half_planes import MARGIN_M
from uav_env.basics.jit import Floats, leaf


def out_of_polygons(problem: Problem, paths: Floats) -> Floats:
    """A copy of `paths` (U, N + 1, 2), with each waypoint that is in a polygon just outside it."""
    paths = np.array(paths, order="C")
    obstacles = np.array(problem.airspace.inflated)
    for path in paths:
        _project(path, obstacles)
    return paths


@leaf
def _project(path: Floats, obstacles: Floats) -> None:
    for n in range(1, len(path) - 1):
        x, y = path[n, X], path[n, Y]
        if polygon_depth(x, y, obstacles) == -np.inf:
            continue
        least = np.inf
        for j in range(len(obstacles)):
            if is_circle(obstacles, j):
                continue
            # The forbidden side of an edge is its left, so the way out is to its right.
            ax, ay, bx, by, radius = obstacles[j]
            dx, dy = bx - ax, by - ay
            scale = (max(radius, 0.0) + MARGIN_M) / length(dx, dy)
            cx, cy = nearest_on_core(x, y, obstacles, j)
            qx, qy = cx + scale * dy, cy - scale * dx
            # Where polygons overlap, the nearest edge of one may lie inside another.
            if length(qx - x, qy - y) < least and polygon_depth(qx, qy, obstacles) == -np.inf:
                path[n, X], path[n, Y] = qx, qy
                least = length(qx - x, qy - y)
