"""The square cells where the UAV may still be, slot by slot, stored as runs along rows.

Cell (row, column) covers [column, column + 1] × [row, row + 1] cell sizes from the start.
Layer i belongs to slot i + 1: slots 0 and N are fixed and have none.
"""

import math
from typing import NamedTuple

import numpy as np

from uav_env import FlightSpec
from uav_env.airspace import TOLERANCE_M, length
from uav_env.jit import Bools, Ints, kernel, leaf

ROW, FIRST, LAST, OFFSET = range(4)
SLACK_M = 4 * TOLERANCE_M  # Covers what the scorer forgives, and floating-point rounding.


class Course(NamedTuple):
    """The flight as kernels take it, with the start as the origin."""

    end_x: float
    end_y: float
    step_m: float


class Cells(NamedTuple):
    size_m: float
    runs: Ints  # (R + 1, 4): row, first and last column, index of the first cell. One spare row.
    layers: Ints  # (N,): layer i is runs[layers[i] : layers[i + 1]], sorted

    @property
    def total(self) -> int:
        return int(self.runs[-1, OFFSET])


def course_of(spec: FlightSpec) -> Course:
    return Course(spec.end[0] - spec.start[0], spec.end[1] - spec.start[1], spec.step_m)


def covering(spec: FlightSpec, across: int) -> Cells:
    """All that the UAV can reach, in cells of which about `across` span its range."""
    # A step just short of a whole number of cells wastes least in the relaxation.
    size = 1.001 * spec.step_m * 2 ** math.ceil(math.log2(spec.slots))
    runs = np.array([[-1, -1, 0, 0], [0, -1, 0, 0]] * (spec.slots - 1) + [[0, 0, 0, 0]])
    runs[:, OFFSET] = 2 * np.arange(len(runs))
    cells = Cells(size, runs, 2 * np.arange(spec.slots))
    while cells.size_m * across > spec.range_m:
        cells = halve(cells, np.ones(cells.total, np.bool_), course_of(spec))
    return cells


@leaf
def distance_to_cell(x: float, y: float, cx: float, cy: float, half: float) -> float:
    """From (x, y) to the nearest point of the square with centre c and side 2 × `half`."""
    return length(max(0.0, abs(x - cx) - half), max(0.0, abs(y - cy) - half))


@leaf
def last_at_most(runs: Ints, key: int, value: int) -> int:
    """The last run whose entry `key` is at most `value`, or else the first."""
    low, high = 0, len(runs)
    while high - low > 1:
        middle = (low + high) // 2
        if runs[middle, key] <= value:
            low = middle
        else:
            high = middle
    return low


@leaf
def locate(runs: Ints, index: int) -> tuple[int, int]:
    """The row and column of a cell."""
    run = last_at_most(runs, OFFSET, index)
    return runs[run, ROW], runs[run, FIRST] + index - runs[run, OFFSET]


def halve(cells: Cells, keep: Bools, course: Course) -> Cells:
    """The quarters of the kept cells, less those too far from the start or end for their slot."""
    layers = np.zeros_like(cells.layers)
    return Cells(cells.size_m / 2, _halve(cells, keep, course, layers), layers)


@kernel
def _halve(cells: Cells, keep: Bools, course: Course, layers: Ints) -> Ints:
    stretches = len(cells.runs)
    for index in range(1, len(keep)):
        stretches += keep[index] and not keep[index - 1]
    runs = np.zeros((2 * stretches, 4), np.int64)
    size, made = cells.size_m / 2, 0
    for layer in range(len(layers) - 1):
        out_m = (layer + 1) * (course.step_m + SLACK_M)
        home_m = (len(layers) - layer - 1) * (course.step_m + SLACK_M)
        begin = cells.layers[layer]
        while begin < cells.layers[layer + 1]:
            end = begin
            while end < cells.layers[layer + 1] and cells.runs[end, ROW] == cells.runs[begin, ROW]:
                end += 1
            for row in range(2 * cells.runs[begin, ROW], 2 * cells.runs[begin, ROW] + 2):
                low, high = _columns_within(0.0, 0.0, out_m, row, size)
                low_home, high_home = _columns_within(course.end_x, course.end_y, home_m, row, size)
                low, high = max(low, low_home), min(high, high_home)
                for run in range(begin, end):
                    made = _add_kept(cells.runs[run], keep, row, low, high, runs, made)
            begin = end
        layers[layer + 1] = made
    return runs[: made + 1]


@leaf
def _columns_within(x: float, y: float, reach: float, row: int, size: float) -> tuple[int, int]:
    """The first and last cell of a row that has a point within `reach` of (x, y)."""
    across = max(0.0, abs(y - (row + 0.5) * size) - size / 2)
    if across > reach:
        return 1, 0
    along = math.sqrt((reach - across) * (reach + across))
    return math.floor((x - along) / size), math.floor((x + along) / size)


@leaf
def _add_kept(
    parent: Ints, keep: Bools, row: int, low: int, high: int, runs: Ints, made: int
) -> int:
    shift = parent[OFFSET] - parent[FIRST]
    column = parent[FIRST]
    while column <= parent[LAST]:
        begin = column
        while column <= parent[LAST] and keep[column + shift]:
            column += 1
        first, last = max(2 * begin, low), min(2 * column - 1, high)
        if first <= last:
            runs[made, ROW], runs[made, FIRST], runs[made, LAST] = row, first, last
            runs[made + 1, OFFSET] = runs[made, OFFSET] + last - first + 1
            made += 1
        column += 1
    return made
