"""Dynamic programming over the layers of cells, with legs that keep out of the obstacles."""

from typing import NamedTuple

import numpy as np

from planners.optimum.cells import (
    FIRST,
    LAST,
    OFFSET,
    ROW,
    Cells,
    distance_to_cell,
    last_at_most,
    locate,
)
from planners.optimum.dilate import INDEX_MASK, SCRATCH_ROWS, Values, dilate
from planners.optimum.gains import DEAD
from uav_env.airspace import RADIUS, blocker, blocks, core_to_leg, is_free
from uav_env.jit import Bools, Floats, Ints, kernel, leaf

_STRETCH = 32  # Cells that share one list of nearby obstacles.


class Moves(NamedTuple):
    """Which cells a leg may join: those in reach whose centres see each other."""

    step_m: float
    half_m: float  # How far from its centre, along each axis, a cell's UAV may be.
    widths: Ints  # Columns in reach, by rows apart.
    obstacles: Floats


@kernel
def sweep(
    cells: Cells, gains: Values, moves: Moves, x: float, y: float, forward: bool, stop: Bools
) -> Values:
    """For each cell, the most that a flight between (x, y) and it earns, its own gain included."""
    runs, layers = cells.runs, cells.layers
    values = np.full(len(gains), DEAD, np.int32)
    longest = widest = 0
    for run in range(len(runs) - 1):
        longest = max(longest, runs[run, LAST] - runs[run, FIRST] + 1)
    for layer in range(len(layers) - 1):
        widest = max(widest, runs[layers[layer + 1], OFFSET] - runs[layers[layer], OFFSET])
    scratch, best = np.empty((SCRATCH_ROWS, longest), np.int64), np.empty(widest, np.int64)
    tops, near = np.empty(len(runs), np.int32), np.empty_like(moves.obstacles)
    layer = 0 if forward else len(layers) - 2
    _open(cells, layer, gains, moves, x, y, values)
    for _ in range(len(layers) - 2):
        if stop[0]:
            break
        sources = runs[layers[layer] : layers[layer + 1]]
        _run_maxima(sources, values, tops)
        layer += 1 if forward else -1
        targets = runs[layers[layer] : layers[layer + 1]]
        for i in range(runs[layers[layer + 1], OFFSET] - runs[layers[layer], OFFSET]):
            best[i] = DEAD
        dilate(sources, targets, values, moves.widths, scratch, best, stop)
        _settle(cells.size_m, sources, targets, tops, gains, moves, near, best, values, stop)
    return values


@leaf
def _open(
    cells: Cells, layer: int, gains: Values, moves: Moves, x: float, y: float, values: Values
) -> None:
    runs, size = cells.runs, cells.size_m
    for run in range(cells.layers[layer], cells.layers[layer + 1]):
        for column in range(runs[run, FIRST], runs[run, LAST] + 1):
            cx, cy = (column + 0.5) * size, (runs[run, ROW] + 0.5) * size
            in_reach = distance_to_cell(x, y, cx, cy, moves.half_m) <= moves.step_m
            if in_reach and is_free(x, y, cx, cy, moves.obstacles):
                at = runs[run, OFFSET] + column - runs[run, FIRST]
                values[at] = gains[at]


@leaf
def _run_maxima(runs: Ints, values: Values, tops: Values) -> None:
    for s in range(len(runs)):
        top = np.int32(DEAD)
        for at in range(runs[s, OFFSET], runs[s, OFFSET] + runs[s, LAST] - runs[s, FIRST] + 1):
            top = max(top, values[np.uint64(at)])
        tops[s] = top


@leaf
def _settle(
    size: float,
    sources: Ints,
    targets: Ints,
    tops: Values,
    gains: Values,
    moves: Moves,
    near: Floats,
    best: Ints,
    values: Values,
    stop: Bools,
) -> None:
    """Add each target's gain to its best source, searching again where that leg is blocked."""
    for t in range(len(targets)):
        if stop[0]:
            return
        row, y = targets[t, ROW], (targets[t, ROW] + 0.5) * size
        found, listed_to, count = DEAD, targets[t, FIRST] - 1, 0
        for column in range(targets[t, FIRST], targets[t, LAST] + 1):
            at = targets[t, OFFSET] + column - targets[t, FIRST]
            choice = best[at - targets[0, OFFSET]]
            if choice < 0 or gains[at] < 0:
                continue
            x, source = (column + 0.5) * size, choice & INDEX_MASK
            if column > listed_to:
                listed_to = min(column + _STRETCH, targets[t, LAST])
                count = _list_near(x, (listed_to + 0.5) * size, y, moves, near)
            zones = near[:count]
            if count and not _joins(size, row, column, sources, source, moves.widths, zones):
                if not is_free(x, y, x, y, zones):
                    continue
                # The last cell's answer is nearly this one's, so most sources fall short of it.
                if found < 0 or not _joins(size, row, column, sources, found, moves.widths, zones):
                    found = DEAD
                source = _search(
                    size, row, column, sources, tops, values, moves.widths, zones, found
                )
            found = source
            if source >= 0:
                values[at] = values[source] + gains[at]


@leaf
def _list_near(left: float, right: float, y: float, moves: Moves, near: Floats) -> int:
    count, obstacles = 0, moves.obstacles
    for j in range(len(obstacles)):
        reach = max(obstacles[j, RADIUS], 0.0) + moves.step_m + 3 * moves.half_m
        if (
            min(obstacles[j, 1], obstacles[j, 3]) - reach
            < y
            < max(obstacles[j, 1], obstacles[j, 3]) + reach
        ):
            dx, dy = core_to_leg(left, y, right, y, obstacles, j)
            if dx * dx + dy * dy < reach * reach:
                for column in range(near.shape[1]):
                    near[count, column] = obstacles[j, column]
                count += 1
    return count


@leaf
def _joins(
    size: float, row: int, column: int, sources: Ints, source: int, widths: Ints, zones: Floats
) -> bool:
    from_row, from_column = locate(sources, source)
    if (
        abs(from_row - row) >= len(widths)
        or abs(from_column - column) > widths[abs(from_row - row)]
    ):
        return False
    x, y = (column + 0.5) * size, (row + 0.5) * size
    return is_free(x, y, (from_column + 0.5) * size, (from_row + 0.5) * size, zones)


@leaf
def _search(
    size: float,
    row: int,
    column: int,
    sources: Ints,
    tops: Values,
    values: Values,
    widths: Ints,
    zones: Floats,
    found: int,
) -> int:
    """The best source that a cell both reaches and sees, if it beats source `found`."""
    x, y = (column + 0.5) * size, (row + 0.5) * size
    top = values[found] if found >= 0 else DEAD
    for s in range(last_at_most(sources, ROW, row - len(widths)), len(sources)):
        apart = sources[s, ROW] - row
        if apart >= len(widths):
            break
        if tops[s] <= top or -apart >= len(widths):
            continue
        there_y, shift = (sources[s, ROW] + 0.5) * size, sources[s, OFFSET] - sources[s, FIRST]
        there = max(sources[s, FIRST], column - widths[abs(apart)])
        last = min(sources[s, LAST], column + widths[abs(apart)])
        while there <= last:
            if values[np.uint64(there + shift)] > top:
                j = blocker(x, y, (there + 0.5) * size, there_y, zones)
                if j < 0:
                    found, top = there + shift, values[there + shift]
                else:  # An obstacle's shadow is convex, so it can be crossed in leaps.
                    leap = last - there
                    while leap:
                        if there + leap <= last and blocks(
                            x, y, (there + leap + 0.5) * size, there_y, zones, j
                        ):
                            there += leap
                        else:
                            leap //= 2
            there += 1
    return found


@kernel
def trace(cells: Cells, values: Values, moves: Moves, x: float, y: float) -> Floats:
    """The centres (N - 1, 2) of a forward sweep's best path on to (x, y), or no rows."""
    runs, layers, size = cells.runs, cells.layers, cells.size_m
    points = np.empty((len(layers) - 1, 2))
    tops, ends = np.full(len(runs), 2**31 - 1, np.int32), np.full(len(values), DEAD, np.int32)
    _open(cells, len(points) - 1, values, moves, x, y, ends)
    index, near = DEAD, np.empty_like(moves.obstacles)
    for at in range(runs[layers[-2], OFFSET], len(values)):
        if ends[at] > (ends[index] if index >= 0 else DEAD):
            index = at
    if index < 0:
        return points[:0]
    for layer in range(len(points) - 1, -1, -1):
        row, column = locate(runs, index)
        points[layer, 0], points[layer, 1] = (column + 0.5) * size, (row + 0.5) * size
        if layer:
            sources = runs[layers[layer - 1] : layers[layer]]
            zones = near[
                : _list_near(points[layer, 0], points[layer, 0], points[layer, 1], moves, near)
            ]
            index = _search(
                size,
                row,
                column,
                sources,
                tops,
                values,
                moves.widths,
                zones,
                int(DEAD),
            )
    return points
