"""Forward-backward dynamic programming: the best sum of rewards up to, or on from, each cell.

V[s, c] = reward[s, c] + max of V[s − 1, b] over the cells b that a leg joins to c
"""

from typing import NamedTuple

import numpy as np

from planners.optimum.cells.dual_tree import Walk, new_walk, traversal
from planners.optimum.cells.reachability import (
    Legs,
    Nearby,
    Spot,
    in_reach,
    is_walled,
    nearby,
    play_of,
    sees,
    spot_of,
)
from planners.optimum.cells.simd_relaxation import relax_cells
from planners.optimum.cells.stage_quadtrees import CELLS, DEAD, SLACK_M, Tree, Values, centre_of
from planners.optimum.cells.thin_walls import MAX_PARTS
from uav_env.airspace.geometry import blocks
from uav_env.basics.jit import Bools, Floats, Ints, Record, always_compiled, leaf

_UNWANTED = 2**31 - 1  # A dead target cell has this value, so no source is examined for it.
_FLOAT32 = 1e-6  # This exceeds the relative error of `relax_cells`.


class Sweep(NamedTuple):
    """The result of one pass, in whole units of reward."""

    values: Values  # (rows, CELLS): V, which includes each cell's own reward
    tops: Values  # The highest value in each tile.


class _State(NamedTuple):
    values: Values  # As in `Sweep`.
    best: Values  # (MAX_PARTS, CELLS): the best source so far, for each cell of the target leaf
    optimistic: Values  # (CELLS,)


def sweep(tree: Tree, legs: Legs, forward: bool, stop: Bools) -> Sweep:
    """One pass from the start, or backwards from the end. It gives up soon after `stop` is set."""
    found = Sweep(np.empty_like(tree.rewards), np.empty(len(tree.tiles), np.int32))
    roots = tree.roots if forward else tree.roots[::-1].copy()
    row = tree.tiles["first"][roots[0]]
    found.values[row], found.tops[roots[0]] = tree.rewards[row], tree.rewards[row].max()
    state = _State(found.values, np.empty((MAX_PARTS, CELLS), np.int32), np.empty(CELLS, np.int32))
    _sweep(tree._replace(roots=roots), legs, found.tops, new_walk(tree, legs), state, stop)
    return found


@always_compiled
@leaf
def _sweep(tree: Tree, legs: Legs, tops: Values, walk: Walk, state: _State, stop: Bools) -> None:
    for stage in range(1, len(tree.roots)):
        _walk_stage(stage, tree, legs, tops, walk, state, stop)


@leaf
def _begin(index: int, floor: int, tree: Tree, legs: Legs, zones: Ints, state: _State) -> None:
    target = tree.tiles[index]
    for part in range(target.count):
        for cell in range(CELLS):
            alive = tree.rewards[target.first + part, cell] >= 0
            state.best[part, cell] = floor if alive else _UNWANTED
    if not legs.relaxed:
        _skip_covered(target, legs, zones, state.best)


@leaf
def _skip_covered(target: Record, legs: Legs, zones: Ints, best: Values) -> None:
    """A centre inside a zone sees no source, which would take long to find out."""
    for j in zones:
        for cell in range(CELLS):
            x, y = centre_of(target, cell)
            for part in range(target.count if blocks(x, y, x, y, legs.obstacles, j) else 0):
                best[part, cell] = _UNWANTED


@leaf
def _add_rewards(index: int, floor: int, tree: Tree, legs: Legs, walk: Walk, state: _State) -> int:
    target, top = tree.tiles[index], DEAD
    for part in range(target.count):
        for cell in range(CELLS):
            reward, before = (
                tree.rewards[target.first + part, cell],
                max(state.best[part, cell], floor),
            )
            value = before + reward if 0 <= before < _UNWANTED else DEAD
            state.values[target.first + part, cell] = value
            top = max(top, value)
    return top


@leaf
def _join(
    source_index: int,
    index: int,
    is_clear: bool,
    floor: int,
    tree: Tree,
    legs: Legs,
    walk: Walk,
    state: _State,
) -> int:
    """Raise `state.best` by one leaf's cells. Return the least value of a live target cell."""
    source, target, values = tree.tiles[source_index], tree.tiles[index], state.values
    rounding = _FLOAT32 * (4 * (source.cell_m + target.cell_m) + legs.step_m)
    reach = legs.step_m + (rounding if legs.relaxed else -rounding)
    play = play_of(source, legs) + play_of(target, legs)
    geometry = target.x - source.x, target.y - source.y, source.cell_m, target.cell_m, play, reach
    near, lowest = Nearby(walk.near.obstacles[:0], walk.near.walls[:0]), _UNWANTED
    is_listed = is_clear
    for part in range(target.count):
        best, least = state.best[part], DEAD
        for row in range(source.first, source.first + source.count):
            if is_listed and not len(near.obstacles) + len(near.walls):
                least = relax_cells(best, values[row], geometry)
                continue
            # A trial that ignores the obstacles shows which cells need checking.
            for cell in range(CELLS):
                state.optimistic[cell] = DEAD
            relax_cells(state.optimistic, values[row], geometry)
            least = _UNWANTED
            for cell in range(CELLS):
                if state.optimistic[cell] > max(best[cell], floor):
                    if not is_listed:
                        near, is_listed = nearby(source, target, legs, walk.near), True
                    spot, beaten = spot_of(target, part, cell, legs), max(best[cell], floor)
                    ceiling = state.optimistic[cell]
                    choice = _best_seen(spot, source, row, beaten, ceiling, legs, near, values)
                    best[cell] = values[row, choice] if choice >= 0 else beaten
                least = min(least, best[cell])
        lowest = min(lowest, least)
    return lowest


_walk_stage = traversal(_begin, _join, _add_rewards)


@leaf
def _best_seen(
    spot: Spot,
    source: Record,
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
    if len(near.walls) and source.marks < 0:
        whole = Spot(source.x, source.y, source.x, source.y, 2 * source.cell_m + SLACK_M)
        if is_walled(whole, spot, legs, near):
            return -1
    choice = -1
    for turn in range(2 * CELLS):  # The cell at the ceiling is seldom hidden, so it goes first.
        cell, value = turn % CELLS, values[row, turn % CELLS]
        if value > beaten and (value == ceiling) == (turn < CELLS):
            there = spot_of(source, row - source.first, cell, legs)
            if in_reach(there, spot, legs.step_m) and sees(there, spot, legs, near):
                choice, beaten = cell, value
                if value == ceiling:
                    break
    return choice


def trace(tree: Tree, legs: Legs, out: Sweep) -> tuple[Floats, Floats] | None:
    """The centres (S + 1, 2) and sides (S + 1,), in metres, of a forward sweep's best cells."""
    points, sizes = np.empty((len(tree.roots), 2)), np.zeros(len(tree.roots))
    if out.tops[tree.roots[-1]] < 0:
        return None
    # Legs are longer than in the sweep, or rounding could hide the one that it took.
    legs = legs._replace(step_m=legs.step_m * (1 + 20 * _FLOAT32))
    walk = new_walk(tree, legs)
    return (points, sizes) if _trace(tree, legs, out, walk, points, sizes) else None


@leaf
def _trace(tree: Tree, legs: Legs, out: Sweep, walk: Walk, points: Floats, sizes: Floats) -> bool:
    tiles, chosen, part, cell = tree.tiles, tree.roots[-1], 0, 0
    for stage in range(len(tree.roots) - 1, -1, -1):
        target = tiles[chosen]
        spot = spot_of(target, part, cell, legs)
        points[stage, 0], points[stage, 1], sizes[stage] = spot.x, spot.y, target.cell_m
        walk.pending[0] = tree.roots[stage - 1]
        count, top = min(stage, 1), DEAD
        while count:
            count -= 1
            s = walk.pending[count]
            source = tiles[s]
            whole = Spot(source.x, source.y, source.x, source.y, 2 * source.cell_m + SLACK_M)
            if out.tops[s] <= top or not in_reach(whole, spot, legs.step_m):
                continue
            if source.is_leaf:
                near = nearby(source, target, legs, walk.near)
            for row in range(source.first, source.first + source.count):
                if not source.is_leaf:
                    walk.pending[count] = row
                    count += 1
                    continue
                choice = _best_seen(spot, source, row, top, DEAD, legs, near, out.values)
                if choice >= 0:
                    chosen, part, cell, top = s, row - source.first, choice, out.values[row, choice]
        if stage and top < 0:
            return False
    return True
