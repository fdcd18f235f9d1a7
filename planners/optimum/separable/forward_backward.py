"""Forward-backward dynamic programming: the best sum of rewards up to, or on from, each cell.

V[s, c] = reward[s, c] + max of V[s − 1, b] over the cells b that a leg joins to c
"""

from typing import NamedTuple

import numpy as np

from planners.optimum.cells.dual_tree import Walk, new_walk, traversal
from planners.optimum.cells.lanes import Lanes, lanewise
from planners.optimum.cells.reachability import (
    Legs,
    Nearby,
    Spot,
    cell_half_width_m,
    in_reach,
    is_walled,
    nearby,
    sees,
    spot_of,
)
from planners.optimum.cells.stage_quadtrees import Tree
from planners.optimum.cells.thin_walls import MAX_PARTS
from planners.optimum.cells.tiles import CELLS, COLUMN, DEAD, ROW, SLACK_M, Tile, Values, centre_of
from uav_env.airspace.geometry import blocks
from uav_env.basics.jit import Bools, Floats, Ints, always_compiled, leaf

_UNWANTED = 2**31 - 1  # A dead target cell has this value, so no source is examined for it.
_FLOAT32 = 1e-6  # This exceeds the relative error of `relax_cells`.


class Sweep(NamedTuple):
    """The result of one pass, in whole units of reward."""

    values: Values  # (rows, CELLS): V, which includes each cell's own reward
    tops: Values  # The highest value in each tile.


class _State(NamedTuple):
    values: Values  # As in `Sweep`.
    best: Values  # (MAX_PARTS, CELLS): the best source so far, for each cell of the target leaf
    optimistic: Values  # (CELLS,): the same from one row of sources, if there were no obstacles


class _Pair(NamedTuple):
    """A source tile and a target tile, in metres."""

    dx: float  # This and dy lead from the source's centre to the target's.
    dy: float
    source_cell_m: float
    target_cell_m: float
    halves_m: float  # The half widths of a cell of each, added up.
    reach_m: float


def _squared_gap(offset: Lanes, places: Lanes, line: int, pair: _Pair) -> Lanes:
    """Along one axis, from one of the source's four lines of cells to each target cell."""
    apart = pair.target_cell_m * places + offset - pair.source_cell_m * (line - 1.5)
    gap = np.maximum(np.abs(apart) - pair.halves_m, 0.0)
    return gap * gap


@lanewise
def relax_cells(best: Values, values: Values, pair: _Pair) -> int:
    """Raise each target cell's `best` to the highest of the source cells' `values` in its reach.

    Both have the shape (CELLS,). Return the lowest of `best`. This is the innermost step.
    """
    highest = best[:]
    for row in range(4):
        room = pair.reach_m * pair.reach_m - _squared_gap(pair.dy, ROW, row, pair)
        for column in range(4):
            is_near = _squared_gap(pair.dx, COLUMN, column, pair) <= room
            offered = np.where(is_near, values[4 * row + column], np.int32(DEAD))
            highest = np.maximum(highest, offered)
    best[:] = highest
    return highest.min()


def sweep(tree: Tree, legs: Legs, forward: bool, stop: Bools) -> Sweep:
    """One pass from the start, or backwards from the end. It gives up soon after `stop` is set."""
    walk = new_walk(tree, legs, forward)
    found = Sweep(np.empty_like(tree.rewards), walk.tops)
    root = walk.tree.roots[0]
    row = tree.tiles["first"][root]
    found.values[row] = tree.rewards[row]
    found.tops[root] = tree.rewards[row].max()
    state = _State(found.values, np.empty((MAX_PARTS, CELLS), np.int32), np.empty(CELLS, np.int32))
    _sweep(walk, state, stop)
    return found


@always_compiled
@leaf
def _sweep(walk: Walk, state: _State, stop: Bools) -> None:
    for stage in range(1, len(walk.tree.roots)):
        _walk_stage(stage, walk, state, stop)


@leaf
def _begin(index: int, floor: int, zones: Ints, walk: Walk, state: _State) -> None:
    target = walk.tree.tiles[index]
    for part in range(target.count):
        for cell in range(CELLS):
            alive = walk.tree.rewards[target.first + part, cell] >= 0
            state.best[part, cell] = floor if alive else _UNWANTED
    if walk.legs.relaxed:
        return
    for j in zones:  # A centre inside a zone sees no source, which would take long to find out.
        for cell in range(CELLS):
            x, y = centre_of(target, cell)
            if blocks(x, y, x, y, walk.legs.obstacles, j):
                for part in range(target.count):
                    state.best[part, cell] = _UNWANTED


@leaf
def _add_rewards(index: int, floor: int, walk: Walk, state: _State) -> int:
    target = walk.tree.tiles[index]
    top = DEAD
    for part in range(target.count):
        for cell in range(CELLS):
            reward = walk.tree.rewards[target.first + part, cell]
            before = max(state.best[part, cell], floor)
            value = before + reward if 0 <= before < _UNWANTED else DEAD
            state.values[target.first + part, cell] = value
            top = max(top, value)
    return top


@leaf
def _join(
    source_index: int, index: int, is_clear: bool, floor: int, walk: Walk, state: _State
) -> int:
    """Raise `state.best` by one leaf's cells. Return the least value of a live target cell."""
    source, target = walk.tree.tiles[source_index], walk.tree.tiles[index]
    legs = walk.legs
    values = state.values
    rounding = _FLOAT32 * (4 * (source.cell_m + target.cell_m) + legs.step_m)
    reach = legs.step_m + (rounding if legs.relaxed else -rounding)
    halves = cell_half_width_m(source, legs) + cell_half_width_m(target, legs)
    dx, dy = target.x - source.x, target.y - source.y
    pair = _Pair(dx, dy, source.cell_m, target.cell_m, halves, reach)
    near = walk.none_near
    is_listed = is_clear
    lowest = _UNWANTED
    for part in range(target.count):
        best = state.best[part]
        least = DEAD
        for row in range(source.first, source.first + source.count):
            if is_listed and not len(near.obstacles) + len(near.walls):
                least = relax_cells(best, values[row], pair)
                continue
            # A trial that ignores the obstacles shows which cells need checking.
            for cell in range(CELLS):
                state.optimistic[cell] = DEAD
            relax_cells(state.optimistic, values[row], pair)
            least = _UNWANTED
            for cell in range(CELLS):
                beaten = max(best[cell], floor)
                ceiling = state.optimistic[cell]
                if ceiling > beaten:
                    if not is_listed:
                        near = nearby(source, target, legs, walk.near)
                        is_listed = True
                    spot = spot_of(target, part, cell, legs)
                    choice = _best_seen(spot, source, row, beaten, ceiling, legs, near, values)
                    best[cell] = values[row, choice] if choice >= 0 else beaten
                least = min(least, best[cell])
        lowest = min(lowest, least)
    return lowest


_walk_stage = traversal(_begin, _join, _add_rewards)


@leaf
def _best_seen(
    spot: Spot,
    source: Tile,
    row: int,
    beaten: int,
    ceiling: int,
    legs: Legs,
    near: Nearby,
    values: Values,
) -> int:
    """The best cell in a row of values that reaches and sees `spot`.

    It is -1 if none is above `beaten`. None is expected above `ceiling`.
    """
    if len(near.walls) and source.marks < 0 and is_walled(_whole(source), spot, legs, near):
        return -1
    choice = -1
    for turn in range(2 * CELLS):  # The cell at the ceiling is seldom hidden, so it goes first.
        cell = turn % CELLS
        value = values[row, cell]
        if value > beaten and (value == ceiling) == (turn < CELLS):
            there = spot_of(source, row - source.first, cell, legs)
            if in_reach(there, spot, legs.step_m) and sees(there, spot, legs, near):
                choice = cell
                beaten = value
                if value == ceiling:
                    break
    return choice


@leaf
def _whole(tile: Tile) -> Spot:
    """The tile as one large cell."""
    return Spot(tile.x, tile.y, tile.x, tile.y, 2 * tile.cell_m + SLACK_M)


def trace(tree: Tree, legs: Legs, out: Sweep) -> tuple[Floats, Floats] | None:
    """The centres (S + 1, 2) and sides (S + 1,), in metres, of a forward sweep's best cells."""
    if out.tops[tree.roots[-1]] < 0:
        return None
    points = np.empty((len(tree.roots), 2))
    sizes = np.zeros(len(tree.roots))
    # Legs are longer than in the sweep, or rounding could hide the one that it took.
    legs = legs._replace(step_m=legs.step_m * (1 + 20 * _FLOAT32))
    return (points, sizes) if _trace(new_walk(tree, legs), out, points, sizes) else None


@leaf
def _trace(walk: Walk, out: Sweep, points: Floats, sizes: Floats) -> bool:
    """Go back from the end, each time to the best cell of the stage before that has a leg to it."""
    tree, legs = walk.tree, walk.legs
    chosen = tree.roots[-1]
    part = cell = 0
    for stage in range(len(tree.roots) - 1, -1, -1):
        target = tree.tiles[chosen]
        spot = spot_of(target, part, cell, legs)
        points[stage, 0], points[stage, 1] = spot.x, spot.y
        sizes[stage] = target.cell_m
        if not stage:
            break
        top = DEAD
        for s in range(tree.roots[stage] - 1, tree.roots[stage - 1] - 1, -1):
            source = tree.tiles[s]
            is_better = source.is_leaf and out.tops[s] > top
            if not (is_better and in_reach(_whole(source), spot, legs.step_m)):
                continue
            near = nearby(source, target, legs, walk.near)
            for row in range(source.first, source.first + source.count):
                choice = _best_seen(spot, source, row, top, DEAD, legs, near, out.values)
                if choice >= 0:
                    chosen = s
                    part = row - source.first
                    cell = choice
                    top = out.values[row, choice]
        if top < 0:
            return False
    return True
