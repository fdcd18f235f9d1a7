"""Measured or ray-traced path gains: for each user, one number in each cell of a map."""

from typing import NamedTuple

import numpy as np

from uav_env.basics.jit import Floats32, leaf

BLOCK = 16  # A block has this many cells along each side.


class GainMap(NamedTuple):
    """The path gains in dB to K users, from a UAV at one altitude above each cell of a grid."""

    gain_db: Floats32  # (K, rows, columns), minus infinity where there is no signal
    block_db: Floats32  # The highest in each block, so that large areas are searched quickly.
    x: float  # The outer corner of the first cell.
    y: float
    width_m: float  # This and the next are the size of a cell.
    height_m: float
    altitude_m: float
    peak_db: float


_NO_CELLS = np.empty((0, 0, 0), np.float32)
NO_MAP = GainMap(_NO_CELLS, _NO_CELLS, 0.0, 0.0, 1.0, 1.0, 0.0, 0.0)


def block_peaks(gain_db: Floats32) -> Floats32:
    """The highest of `gain_db` (K, rows, columns) in each block of BLOCK × BLOCK cells."""
    for axis in (2, 1):
        gain_db = np.maximum.reduceat(gain_db, np.arange(0, gain_db.shape[axis], BLOCK), axis)
    return np.ascontiguousarray(gain_db)


@leaf
def cell_of(x: float, y: float, gains: GainMap) -> tuple[int, int]:
    """The row and column of the cell at (x, y). Off the map they are -1, or one past the last."""
    row, column = (y - gains.y) / gains.height_m, (x - gains.x) / gains.width_m
    _, rows, columns = gains.gain_db.shape
    return int(np.floor(min(max(row, -1), rows))), int(np.floor(min(max(column, -1), columns)))


@leaf
def gain_db_at(x: float, y: float, k: int, gains: GainMap) -> float:
    """The path gain in dB to user k from above (x, y), which is minus infinity off the map."""
    row, column = cell_of(x, y, gains)
    _, rows, columns = gains.gain_db.shape
    is_on_map = 0 <= row < rows and 0 <= column < columns
    return 1.0 * gains.gain_db[k, row, column] if is_on_map else -np.inf
