"""A dual-tree traversal, which finds the cells of one stage that legs join to those of the next.

The two stages' quadtrees are walked together. A source tile is dealt with as a whole when it is out
of reach, hidden, wholly in reach, or no better than what the target already has. Only the other
pairs of leaves are handed to the dynamic programme, which looks at them cell by cell.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from planners.optimum.cells.reachability import Legs, Nearby, radius_of, tiles_are_parted
from planners.optimum.cells.stage_quadtrees import POINT, Tree
from planners.optimum.cells.tiles import DEAD, SLACK_M, Tile, Values
from uav_env.airspace.geometry import is_near
from uav_env.basics.jit import Bools, Ints, leaf
from uav_env.basics.records import RecordsOf, zeros_of

_DEPTH = 64  # No tree has this many levels.
_State = TypeVar("_State")


class _Visit:
    """A target tile that waits its turn, with what its parent found out."""

    tile: int
    floor: int  # Every cell of the tile has a source with this value.
    first_source: int  # The stretch of `Walk.sources` that may have more.
    last_source: int
    first_zone: int  # The stretch of `Walk.zones` that is near.
    last_zone: int


class Walk(NamedTuple):
    """A traversal of the `tree`, in the order of its roots, with its scratch space."""

    tree: Tree
    legs: Legs
    tops: Values  # (T,): each tile's highest value
    visits: RecordsOf[_Visit]  # A stack of targets.
    pending: Ints  # A stack of the sources that one target has yet to look at.
    sources: Ints  # Each ancestor's undecided sources, from the highest value down.
    zones: Ints  # The obstacles that are near each ancestor.
    spans: Ints  # (levels, 2): the stretch of `zones` near the target's ancestor at each level.
    near: Nearby
    none_near: Nearby


def new_walk(tree: Tree, legs: Legs, forward: bool = True) -> Walk:
    """A walk from the start, or backwards from the end, with space for any stage of the tree."""
    widest = int(np.diff(tree.roots).max()) + 4 * _DEPTH
    obstacles = len(legs.obstacles)
    return Walk(
        tree=tree if forward else tree._replace(roots=tree.roots[::-1].copy()),
        legs=legs,
        tops=np.empty(len(tree.tiles), np.int32),
        visits=zeros_of(_Visit, 4 * _DEPTH),
        pending=np.empty(widest, np.int64),
        sources=np.empty(_DEPTH * widest, np.int64),
        zones=np.empty(_DEPTH * obstacles, np.int64),
        spans=np.empty((_DEPTH, 2), np.int64),
        near=Nearby(np.empty(obstacles, np.int64), np.empty(len(legs.walls.edges), np.int64)),
        none_near=Nearby(np.empty(0, np.int64), np.empty(0, np.int64)),
    )


def traversal(
    begin: Callable[[int, int, Ints, Walk, _State], None],
    join: Callable[[int, int, bool, int, Walk, _State], int],
    finish: Callable[[int, int, Walk, _State], int],
    has_costs: bool = False,
) -> Callable[[int, Walk, _State, Bools], None]:
    """Make the traversal for one dynamic programme from its leaves, which take its `state` last.

    Values are in whole units. A target's `floor` is a value that all its cells are given, so that
    sources with no more than that can be left out.

    Args:
        begin: `(target, floor, zones, walk, state)` prepares the leaf with the index `target`.
            `zones` lists the obstacles near it.
        join: `(source, target, is_clear, floor, walk, state)` takes a source leaf into account,
            and returns a floor. No obstacle is between the two if `is_clear`.
        finish: `(target, floor, walk, state)` returns the leaf's highest value.
        has_costs: Whether legs cost something, so that a tile wholly in reach gives no floor.

    Returns:
        A leaf that fills `walk.tops` for a stage, from the stage before it, unless it is stopped.
    """

    @leaf
    def visit_last(waiting: int, walk: Walk, state: _State) -> int:
        """Finish a leaf, or pass its undecided sources on to the children. Return how many wait."""
        tree, legs, tops = walk.tree, walk.legs, walk.tops
        visit = walk.visits[waiting]
        index = visit.tile
        floor = visit.floor
        target = tree.tiles[index]
        step = legs.step_m
        first_zone = visit.last_zone
        last_zone = _list_zones(target, visit.first_zone, first_zone, legs, walk)
        if target.is_leaf:
            begin(index, floor, walk.zones[first_zone:last_zone], walk, state)
        first = last = visit.last_source
        count = 0
        for at in range(first - 1, visit.first_source - 1, -1):  # The best is then taken first.
            walk.pending[count] = walk.sources[at]
            count += 1
        while count:
            count -= 1
            s = walk.pending[count]
            if tops[s] <= floor:
                continue
            source = tree.tiles[s]
            dx, dy = abs(target.x - source.x), abs(target.y - source.y)
            halves = 2 * (source.cell_m + target.cell_m + SLACK_M)
            if max(0.0, dx - halves) ** 2 + max(0.0, dy - halves) ** 2 > step * step:
                continue
            is_whole = (dx + halves) ** 2 + (dy + halves) ** 2 <= step * step
            # Legs from a larger source begin farther off, so an ancestor's zones are checked.
            low, high = first_zone, last_zone
            if source.level < target.level:
                low, high = walk.spans[source.level, 0], walk.spans[source.level, 1]
            is_clear = True
            if high > low and (is_whole or source.is_leaf):
                is_clear = _is_clear(source, target, legs, walk.zones[low:high])
                if not is_clear and tiles_are_parted(source, target, legs):
                    continue
            if is_whole and is_clear and not has_costs:
                floor = tops[s]
            elif source.is_leaf and target.is_leaf:
                floor = max(floor, join(s, index, is_clear, floor, walk, state))
            elif not source.is_leaf and (target.is_leaf or source.level < target.level):
                for child in range(source.first, source.first + source.count):
                    walk.pending[count] = child
                    count += tops[child] > floor
            else:
                _insert_sorted(s, first, last, tops, walk.sources)
                last += 1
        if target.is_leaf:
            tops[index] = finish(index, floor, walk, state)
            return waiting
        while last > first and tops[walk.sources[last - 1]] <= floor:
            last -= 1
        for child in range(target.first, target.first + target.count):
            _queue(walk.visits[waiting], child, floor, first, last, first_zone, last_zone)
            waiting += 1
        return waiting

    @leaf
    def walk_stage(stage: int, walk: Walk, state: _State, stop: Bools) -> None:
        tree, legs, tops = walk.tree, walk.legs, walk.tops
        if stage == 1:
            for j in range(legs.bounds[0]):
                walk.zones[j] = j
        walk.sources[0] = tree.roots[stage - 1]
        for level in range(_DEPTH):  # The start and the end have no ancestors.
            walk.spans[level, 0], walk.spans[level, 1] = 0, legs.bounds[0]
        root = tree.roots[stage]
        _queue(walk.visits[0], root, DEAD, 0, 1, 0, legs.bounds[0])
        waiting = 1
        last = root  # A stage's tiles are in one stretch, with parents before their children.
        while waiting:
            if stop[0]:
                return
            last = max(last, walk.visits[waiting - 1].tile)
            waiting = visit_last(waiting - 1, walk, state)
        for t in range(last, root - 1, -1):
            tile = tree.tiles[t]
            if not tile.is_leaf:
                top = np.int32(DEAD)
                for child in range(tile.first, tile.first + tile.count):
                    top = max(top, tops[child])
                tops[t] = top

    return walk_stage


@leaf
def _insert_sorted(source: int, first: int, last: int, tops: Values, sources: Ints) -> None:
    """Add a source to `sources[first:last]`, whose `tops` fall."""
    at = last
    while at > first and tops[sources[at - 1]] < tops[source]:
        sources[at] = sources[at - 1]
        at -= 1
    sources[at] = source


@leaf
def _queue(
    visit: _Visit, tile: int, floor: int, first: int, last: int, first_zone: int, last_zone: int
) -> None:
    visit.tile = tile
    visit.floor = floor
    visit.first_source, visit.last_source = first, last
    visit.first_zone, visit.last_zone = first_zone, last_zone


@leaf
def _list_zones(target: Tile, low: int, high: int, legs: Legs, walk: Walk) -> int:
    """List after `zones[low:high]` those of them that are near the target. Return the new end."""
    here = target.x, target.y, target.x, target.y
    end = high
    for at in range(low, high):
        if is_near(here, legs.step_m + 2 * radius_of(target), legs.obstacles, walk.zones[at]):
            walk.zones[end] = walk.zones[at]
            end += 1
    if target.level < POINT:
        walk.spans[target.level, 0], walk.spans[target.level, 1] = high, end
    return end


@leaf
def _is_clear(source: Tile, target: Tile, legs: Legs, zones: Ints) -> bool:
    leg = source.x, source.y, target.x, target.y
    radius = max(radius_of(source), radius_of(target))
    for j in zones:  # noqa: SIM110
        if is_near(leg, radius, legs.obstacles, j):
            return False
    return True
