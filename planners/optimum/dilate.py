"""The best value within a step of each cell, zones ignored: the inner loop of the search.

Values travel as value << 32 | cell index, so that a plain maximum also says where it came from.
"""

import numpy as np
from numpy.typing import NDArray

from planners.optimum.cells import FIRST, LAST, OFFSET, ROW
from uav_env.jit import Bools, Ints, leaf

Values = NDArray[np.int32]
INDEX_MASK = 2**32 - 1
SCRATCH_ROWS = 34  # Windows of every power of two, then prefix and suffix maxima.


@leaf
def dilate(
    sources: Ints,
    targets: Ints,
    values: Values,
    widths: Ints,
    scratch: Ints,
    best: Ints,
    stop: Bools,
) -> None:
    """Raise `best`, an entry for each target cell, to the best source in reach.

    A source d rows away is in reach if it is at most `widths[d]` columns away. So each pair of
    runs is one sliding maximum, read from tables that are built once for the source run.
    """
    prefix, suffix = scratch[SCRATCH_ROWS - 2], scratch[SCRATCH_ROWS - 1]
    nearest, rows = 0, len(widths) - 1
    for s in range(len(sources)):
        if stop[0]:
            return
        row, left, right = sources[s, ROW], sources[s, FIRST], sources[s, LAST]
        shift = sources[s, OFFSET] - left
        while left <= right and values[left + shift] < 0:
            left += 1
        while left <= right and values[right + shift] < 0:
            right -= 1
        count, built = right - left + 1, 0
        if count == 0:
            continue
        _tabulate(values, left + shift, count, scratch[0], prefix, suffix)
        while nearest < len(targets) and targets[nearest, ROW] < row - rows:
            nearest += 1
        for t in range(nearest, len(targets)):
            if targets[t, ROW] > row + rows:
                break
            width = widths[abs(targets[t, ROW] - row)]
            low, high = max(targets[t, FIRST], left - width), min(targets[t, LAST], right + width)
            if low > high:
                continue
            at = targets[t, OFFSET] - targets[0, OFFSET] - targets[t, FIRST]
            # A window holds the source's left end up to `opens`, and its right end from `closes`.
            opens, closes = left + width, right - width
            last = min(high, opens, closes - 1)
            _raise(best, at + low, prefix, low + width - left, last - low + 1)
            first = max(low, closes, opens + 1)
            _raise(best, at + first, suffix, first - width - left, high - first + 1)
            if closes <= opens:
                whole = suffix[0]
                for x in range(at + max(low, closes), at + min(high, opens) + 1):
                    best[np.uint64(x)] = max(best[np.uint64(x)], whole)
                continue
            first, last = max(low, opens + 1), min(high, closes - 1)
            if first <= last:
                level = 0
                while 2 << level <= 2 * width + 1:
                    level += 1
                while built < level:
                    _double(scratch[built], scratch[built + 1], 1 << built, count)
                    built += 1
                for begin in (first - width, first + width + 1 - (1 << level)):
                    _raise(best, at + first, scratch[level], begin - left, last - first + 1)


@leaf
def _tabulate(values: Values, at: int, count: int, own: Ints, prefix: Ints, suffix: Ints) -> None:
    top = np.int64(-1)
    for i in range(count):
        own[i] = np.int64(values[at + i]) << 32 | (at + i)
        top = max(top, own[i])
        prefix[i] = top
    top = np.int64(-1)
    for i in range(count - 1, -1, -1):
        top = max(top, own[i])
        suffix[i] = top


@leaf
def _double(short: Ints, long: Ints, span: int, count: int) -> None:
    for i in range(count - 2 * span + 1):
        long[i] = max(short[i], short[np.uint64(i + span)])


@leaf
def _raise(best: Ints, at: int, table: Ints, begin: int, count: int) -> None:
    for i in range(count):  # Unsigned indices can't wrap round, which lets the loop vectorise.
        best[np.uint64(at + i)] = max(best[np.uint64(at + i)], table[np.uint64(begin + i)])
