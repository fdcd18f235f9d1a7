"""The path that a sweep of planes found best, traced back from the end."""

from typing import NamedTuple

import numpy as np

from planners.optimum.bounds.dual_tree import Walk, new_walk
from planners.optimum.bounds.plane_sweep import PlaneSweep, legs_into
from planners.optimum.bounds.reachability import Legs, Spot, in_reach, nearby, sees, spot_of
from planners.optimum.bounds.stage_quadtrees import CELLS, SLACK_M, Tree, centre_of
from uav_env.airspace.geometry import X, Y, length
from uav_env.basics.jit import Floats, Record, leaf


class Trace(NamedTuple):
    """A path of cells, in metres from the start, with a row for each stage or for each slot."""

    points: Floats  # (n, 2): where in its cell the UAV would best be
    centres: Floats  # (n, 2)
    cell_m: Floats  # (n,)


def trace_planes(tree: Tree, legs: Legs, out: PlaneSweep) -> Trace | None:
    """The best cell of each stage, by the values of a forward sweep."""
    stages = len(tree.roots)
    found = Trace(np.empty((stages, 2)), np.empty((stages, 2)), np.zeros(stages))
    found.points[-1] = found.centres[-1] = tuple(tree.tiles[["x", "y"]][tree.roots[-1]])
    # Legs are longer than in the sweep, or rounding could hide the one that it took.
    legs = legs._replace(step_m=legs.step_m * (1 + 1e-4))
    return found if _trace(tree, legs, out, new_walk(tree, legs), found) else None


@leaf
def _best_point(
    value: Record, cell: int, source: Spot, x: float, y: float, reach: float
) -> tuple[float, float, float]:
    """About the highest value in a cell from which (x, y) can be reached, and where that is."""
    gradient_x, gradient_y = float(value.gradient_x[cell]), float(value.gradient_y[cell])
    half = source.play_m
    gradient = length(gradient_x, gradient_y)
    scale = reach / gradient if gradient > 0 else 0.0
    dx = min(max(x + scale * gradient_x - source.x, -half), half)
    dy = min(max(y + scale * gradient_y - source.y, -half), half)
    beyond = max(length(source.x + dx - x, source.y + dy - y) - reach, 0.0)
    found = (
        min(value.level[cell] + gradient_x * dx + gradient_y * dy, value.cap[cell])
        - gradient * beyond
    )
    return found, source.x + dx, source.y + dy


@leaf
def _trace(tree: Tree, slot_legs: Legs, out: PlaneSweep, walk: Walk, path: Trace) -> bool:
    tiles, points, chosen, part, cell = tree.tiles, path.points, tree.roots[-1], 0, 0
    for stage in range(len(tree.roots) - 1, 0, -1):
        target, legs = tiles[chosen], legs_into(stage, tree, slot_legs)
        spot, x, y = spot_of(target, part, cell, legs), points[stage, X], points[stage, Y]
        walk.pending[0] = tree.roots[stage - 1]
        count, top = 1, -np.inf
        while count:
            count -= 1
            s = walk.pending[count]
            source = tiles[s]
            whole = Spot(source.x, source.y, source.x, source.y, 2 * source.cell_m + SLACK_M)
            if out.tops[s] <= max(top, -1) or not in_reach(whole, spot, legs.step_m):
                continue
            if not source.is_leaf:
                for child in range(source.first, source.first + source.count):
                    walk.pending[count] = child
                    count += 1
                continue
            near = nearby(source, target, legs, walk.near)
            for at in range(source.count * CELLS):
                value, there = out.values[source.first + at // CELLS], at % CELLS
                other = spot_of(source, at // CELLS, there, legs)
                if value.cap[there] < max(top, 0.0) or not in_reach(other, spot, legs.step_m):
                    continue
                found, best_x, best_y = _best_point(value, there, other, x, y, legs.step_m)
                if found > top and sees(other, spot, legs, near):
                    top, chosen, part, cell = found, s, at // CELLS, there
                    points[stage - 1, X], points[stage - 1, Y] = best_x, best_y
        if top == -np.inf:
            return False
        path.centres[stage - 1, X], path.centres[stage - 1, Y] = centre_of(tiles[chosen], cell)
        path.cell_m[stage - 1] = tiles[chosen].cell_m
    return True
