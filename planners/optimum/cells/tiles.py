"""Tiles of 4 × 4 cells, in which every bound for a lone UAV keeps its rewards and values."""

import numpy as np
from numpy.typing import NDArray

from uav_env.airspace.geometry import TOLERANCE_M
from uav_env.basics.jit import leaf
from uav_env.basics.records import Int16, Int32

Values = NDArray[np.int32]  # Throughputs in whole units, so that sums are exact.
DEAD = -1  # No legal flight has this reward or value.
CELLS = 16
SLACK_M = 4 * TOLERANCE_M  # Covers what the scorer forgives, and floating-point rounding.

# Each cell's centre from its tile's, in cells.
ROW, COLUMN = (np.array(np.divmod(range(CELLS), 4)) - 1.5).astype(np.float32)


class Tile:
    """A square of the map, at one stage."""

    x: float  # This and y are the centre's.
    y: float
    cell_m: float  # A cell's side.
    level: Int32  # How often the largest square was halved to make this one.
    # This and `count` are the children, or a leaf's rows of rewards. It has several rows if thin
    # walls part its cells.
    first: Int32
    count: Int32
    marks: Int32  # Its first row of marks, or -1 if no thin wall is near.
    square: Int32  # Its place among the map's squares.
    slot: Int16
    is_leaf: bool
    is_new: bool  # The last `refine` made it.


@leaf
def centre_of(tile: Tile, cell: int) -> tuple[float, float]:
    """A cell's centre in metres. Cells are numbered along rows, from the lowest x and y."""
    return tile.x + ((cell & 3) - 1.5) * tile.cell_m, tile.y + ((cell >> 2) - 1.5) * tile.cell_m


@leaf
def live_cells(rewards: Values, row: int) -> int:
    """A bit for each cell of a row that isn't dead."""
    live = 0
    for cell in range(CELLS):
        live |= int(rewards[row, cell] >= 0) << cell
    return live
