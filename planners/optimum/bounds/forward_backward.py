"""Forward-backward dynamic programming: the best sum of rewards up to, or on from, each cell.

    V[s, c] = reward[s, c] + max of V[s − 1, b] over the cells b that a leg joins to c

The quadtrees of two stages are walked together (a dual-tree traversal). A source tile is dealt with
as a whole when it is out of reach, hidden, wholly in reach, or no better than what the target
already has. Only the others are looked at cell by cell.
"""

from typing import NamedTuple

import numpy as np

from planners.optimum.bounds.reachability import (
    Legs,
    Nearby,
    Spot,
    in_reach,
    is_walled,
    nearby,
    play_of,
    radius_of,
    sees,
    spot_of,
    tiles_are_parted,
)
from planners.optimum.bounds.simd_relaxation import relax_cells
from planners.optimum.bounds.stage_quadtrees import (
    CELLS,
    DEAD,
    POINT,
    SLACK_M,
    Tree,
    Values,
    centre_of,
)
from planners.optimum.bounds.thin_walls import MAX_PARTS
from uav_env.airspace.geometry import blocks, is_near
from uav_env.basics.jit import Bools, Floats, Ints, Record, Records, always_compiled, leaf

_DEPTH = 64  # No tree has this many levels.
_UNWANTED = 2**31 - 1  # A dead target cell has this value, so no source is examined for it.
_FLOAT32 = 1e-6  # This exceeds the relative error of `relax_cells`.
# A visit is a target tile that waits its turn, with what its parent found out.
_VISIT = np.dtype(
    [
        ("tile", "i8"),
        ("floor", "i8"),  # Every cell of the tile has a source with this value.
        ("sources", "i8", 2),  # The stretch of `Scratch.sources` that may have more.
        ("zones", "i8", 2),  # The stretch of `Scratch.zones` that is near.
    ]
)


class Sweep(NamedTuple):
    """The result of one pass, in whole units of reward."""

    values: Values  # (rows, CELLS): V, which includes each cell's own reward
    tops: Values  # The highest value in each tile.


class Scratch(NamedTuple):
    """Scratch space for one sweep."""

    visits: Records
    order: Ints
    pending: Ints
    sources: Ints
    zones: Ints
    spans: Ints  # (levels, 2): the stretch of `zones` near the target's ancestor at each level.
    near: Nearby
    best: Values  # (MAX_PARTS, CELLS)
    optimistic: Values  # (CELLS,)


def _new_scratch(tree: Tree, legs: Legs) -> Scratch:
    widest, obstacles = int(np.diff(tree.roots).max()) + 4 * _DEPTH, len(legs.obstacles)
    return Scratch(
        visits=np.empty(4 * _DEPTH, _VISIT),
        order=np.empty(widest, np.int64),
        pending=np.empty(widest, np.int64),
        sources=np.empty(_DEPTH * widest, np.int64),
        zones=np.empty(_DEPTH * obstacles, np.int64),
        spans=np.empty((_DEPTH, 2), np.int64),
        near=Nearby(np.empty(obstacles, np.int64), np.empty(len(legs.walls.edges), np.int64)),
        best=np.empty((MAX_PARTS, CELLS), np.int32),
        optimistic=np.empty(CELLS, np.int32),
    )


def sweep(tree: Tree, legs: Legs, forward: bool, stop: Bools) -> Sweep:
    """One pass from the start, or backwards from the end. It gives up soon after `stop` is set."""
    found = Sweep(np.empty_like(tree.rewards), np.empty(len(tree.tiles), np.int32))
    roots = tree.roots if forward else tree.roots[::-1].copy()
    row = tree.tiles["first"][roots[0]]
    found.values[row], found.tops[roots[0]] = tree.rewards[row], tree.rewards[row].max()
    _sweep(tree._replace(roots=roots), legs, found, _new_scratch(tree, legs), stop)
    return found


@always_compiled
@leaf
def _sweep(tree: Tree, legs: Legs, found: Sweep, scratch: Scratch, stop: Bools) -> None:
    for j in range(legs.bounds[0]):
        scratch.zones[j] = j
    for stage in range(1, len(tree.roots)):
        scratch.sources[0] = tree.roots[stage - 1]
        for level in range(_DEPTH):  # The start and the end have no ancestors.
            scratch.spans[level, 0], scratch.spans[level, 1] = 0, legs.bounds[0]
        _queue(scratch.visits[0], tree.roots[stage], DEAD, 0, 1, 0, legs.bounds[0])
        waiting, seen = 1, 0
        while waiting:
            if stop[0]:
                return
            scratch.order[seen] = scratch.visits[waiting - 1].tile
            waiting, seen = _visit(waiting - 1, tree, legs, found, scratch), seen + 1
        for n in range(seen - 1, -1, -1):
            tile = tree.tiles[scratch.order[n]]
            if not tile.is_leaf:
                top = np.int32(DEAD)
                for child in range(tile.first, tile.first + tile.count):
                    top = max(top, found.tops[child])
                found.tops[scratch.order[n]] = top


@leaf
def _queue(visit: Record, tile: int, floor: int, a: int, b: int, c: int, d: int) -> None:
    visit.tile, visit.floor = tile, floor
    visit.sources[0], visit.sources[1], visit.zones[0], visit.zones[1] = a, b, c, d


@leaf
def _visit(waiting: int, tree: Tree, legs: Legs, found: Sweep, scratch: Scratch) -> int:
    """Finish a leaf, or pass its undecided sources on to the children. Return how many now wait."""
    visit, tiles, tops, step = scratch.visits[waiting], tree.tiles, found.tops, legs.step_m
    index, floor = visit.tile, visit.floor
    target = tiles[index]
    first_zone = last_zone = visit.zones[1]
    here = target.x, target.y, target.x, target.y
    for at in range(visit.zones[0], first_zone):
        if is_near(here, step + 2 * radius_of(target), legs.obstacles, scratch.zones[at]):
            scratch.zones[last_zone] = scratch.zones[at]
            last_zone += 1
    if target.level < POINT:
        scratch.spans[target.level, 0], scratch.spans[target.level, 1] = first_zone, last_zone
    if target.is_leaf:
        for part in range(target.count):
            for cell in range(CELLS):
                alive = tree.rewards[target.first + part, cell] >= 0
                scratch.best[part, cell] = floor if alive else _UNWANTED
        if not legs.relaxed:
            _skip_covered(target, legs, scratch.zones[first_zone:last_zone], scratch.best)
    first = last = visit.sources[1]
    count = 0
    for at in range(first - 1, visit.sources[0] - 1, -1):  # The best is then taken first.
        scratch.pending[count] = scratch.sources[at]
        count += 1
    while count:
        count -= 1
        s = scratch.pending[count]
        if tops[s] <= floor:
            continue
        source = tiles[s]
        dx, dy = abs(target.x - source.x), abs(target.y - source.y)
        play = 2 * (source.cell_m + target.cell_m + SLACK_M)
        if max(0.0, dx - play) ** 2 + max(0.0, dy - play) ** 2 > step * step:
            continue
        are_leaves = source.is_leaf and target.is_leaf
        is_whole = (dx + play) ** 2 + (dy + play) ** 2 <= step * step
        # Legs from a larger source begin farther off, so an ancestor's zones are checked.
        begin, end = first_zone, last_zone
        if source.level < target.level:
            begin, end = scratch.spans[source.level, 0], scratch.spans[source.level, 1]
        is_clear = True
        if end > begin and (is_whole or source.is_leaf):
            is_clear = _is_clear(source, target, legs, scratch.zones[begin:end])
            if not is_clear and tiles_are_parted(source, target, legs):
                continue
        if is_whole and is_clear:
            floor = tops[s]
        elif are_leaves:
            floor = max(floor, _join(source, target, is_clear, floor, legs, found.values, scratch))
        elif not source.is_leaf and (target.is_leaf or source.level < target.level):
            for child in range(source.first, source.first + source.count):
                scratch.pending[count] = child
                count += tops[child] > floor
        else:
            at, last = last, last + 1
            while at > first and tops[scratch.sources[at - 1]] < tops[s]:
                scratch.sources[at] = scratch.sources[at - 1]
                at -= 1
            scratch.sources[at] = s
    if target.is_leaf:
        tops[index] = _add_rewards(target, floor, tree.rewards, scratch.best, found.values)
        return waiting
    while last > first and tops[scratch.sources[last - 1]] <= floor:
        last -= 1
    for child in range(target.first, target.first + target.count):
        _queue(scratch.visits[waiting], child, floor, first, last, first_zone, last_zone)
        waiting += 1
    return waiting


@leaf
def _skip_covered(target: Record, legs: Legs, zones: Ints, best: Values) -> None:
    """A centre inside a zone sees no source, which would take long to find out."""
    for j in zones:
        for cell in range(CELLS):
            x, y = centre_of(target, cell)
            for part in range(target.count if blocks(x, y, x, y, legs.obstacles, j) else 0):
                best[part, cell] = _UNWANTED


@leaf
def _is_clear(source: Record, target: Record, legs: Legs, zones: Ints) -> bool:
    leg = source.x, source.y, target.x, target.y
    radius = max(radius_of(source), radius_of(target))
    for j in zones:  # noqa: SIM110
        if is_near(leg, radius, legs.obstacles, j):
            return False
    return True


@leaf
def _add_rewards(target: Record, floor: int, rewards: Values, best: Values, values: Values) -> int:
    top = DEAD
    for part in range(target.count):
        for cell in range(CELLS):
            reward, before = rewards[target.first + part, cell], max(best[part, cell], floor)
            value = before + reward if 0 <= before < _UNWANTED else DEAD
            values[target.first + part, cell] = value
            top = max(top, value)
    return top


@leaf
def _join(
    source: Record,
    target: Record,
    is_clear: bool,
    floor: int,
    legs: Legs,
    values: Values,
    scratch: Scratch,
) -> int:
    """Raise `scratch.best` by one leaf's cells. Return the least value of a live target cell."""
    rounding = _FLOAT32 * (4 * (source.cell_m + target.cell_m) + legs.step_m)
    reach = legs.step_m + (rounding if legs.relaxed else -rounding)
    play = play_of(source, legs) + play_of(target, legs)
    geometry = target.x - source.x, target.y - source.y, source.cell_m, target.cell_m, play, reach
    near, lowest = Nearby(scratch.near.obstacles[:0], scratch.near.walls[:0]), _UNWANTED
    is_listed = is_clear
    for part in range(target.count):
        best, least = scratch.best[part], DEAD
        for row in range(source.first, source.first + source.count):
            if is_listed and not len(near.obstacles) + len(near.walls):
                least = relax_cells(best, values[row], geometry)
                continue
            # A trial that ignores the obstacles shows which cells need checking.
            for cell in range(CELLS):
                scratch.optimistic[cell] = DEAD
            relax_cells(scratch.optimistic, values[row], geometry)
            least = _UNWANTED
            for cell in range(CELLS):
                if scratch.optimistic[cell] > max(best[cell], floor):
                    if not is_listed:
                        near, is_listed = nearby(source, target, legs, scratch.near), True
                    spot, beaten = spot_of(target, part, cell, legs), max(best[cell], floor)
                    ceiling = scratch.optimistic[cell]
                    choice = _best_seen(spot, source, row, beaten, ceiling, legs, near, values)
                    best[cell] = values[row, choice] if choice >= 0 else beaten
                least = min(least, best[cell])
        lowest = min(lowest, least)
    return lowest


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
    scratch = _new_scratch(tree, legs)
    return (points, sizes) if _trace(tree, legs, out, scratch, points, sizes) else None


@leaf
def _trace(
    tree: Tree, legs: Legs, out: Sweep, scratch: Scratch, points: Floats, sizes: Floats
) -> bool:
    tiles, chosen, part, cell = tree.tiles, tree.roots[-1], 0, 0
    for stage in range(len(tree.roots) - 1, -1, -1):
        target = tiles[chosen]
        spot = spot_of(target, part, cell, legs)
        points[stage, 0], points[stage, 1], sizes[stage] = spot.x, spot.y, target.cell_m
        scratch.pending[0] = tree.roots[stage - 1]
        count, top = min(stage, 1), DEAD
        while count:
            count -= 1
            s = scratch.pending[count]
            source = tiles[s]
            whole = Spot(source.x, source.y, source.x, source.y, 2 * source.cell_m + SLACK_M)
            if out.tops[s] <= top or not in_reach(whole, spot, legs.step_m):
                continue
            if source.is_leaf:
                near = nearby(source, target, legs, scratch.near)
            for row in range(source.first, source.first + source.count):
                if not source.is_leaf:
                    scratch.pending[count] = row
                    count += 1
                    continue
                choice = _best_seen(spot, source, row, top, DEAD, legs, near, out.values)
                if choice >= 0:
                    chosen, part, cell, top = s, row - source.first, choice, out.values[row, choice]
        if stage and top < 0:
            return False
    return True
