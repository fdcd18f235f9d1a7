"""An upper bound on a link's excess gain anywhere in a square of a city.

Among buildings, an angular sweep decides whether the whole square is out of line of sight (LoS). On
a gain map, the highest gain that the square meets counts. docs/bound.md has the proof.
"""

import math
from typing import NamedTuple

import numpy as np

from uav_env.airspace.geometry import AX, AY, BX, BY, X, Y, length, nearest_on_core
from uav_env.basics.jit import Floats, leaf, subroutine
from uav_env.channel.blockage import Blockage, excess_gain_of, has_map, on_map
from uav_env.channel.gain_map import BLOCK, cell_of
from uav_env.channel.line_of_sight import GRAZE_M, INDOORS, obstruction, ray_along, under_roof_m

_MAX_WALLS = 64  # The shadows of this many walls may be joined over a square.
_MAX_PIECES = 9  # If a square meets no more cells of a gain map, each is bounded on its own.


class Square(NamedTuple):
    """A square with its centre at (x, y) and a side of 2 × `half_m`, in metres."""

    x: float
    y: float
    half_m: float


@leaf
def pieces_of(blockage: Blockage, square: Square) -> int:
    """The number of pieces to bound a square in: one for each gain map cell, if it meets few.

    Otherwise one on a border would join one user's best side with another's, however small it was.
    """
    if not has_map(blockage):
        return 1
    _, _, rows, columns = _window(square, blockage)
    return rows * columns if 1 < rows * columns <= _MAX_PIECES else 1


@leaf
def most_excess_gain(
    blockage: Blockage, square: Square, piece: int, ground_m2: float, users: Floats, k: int
) -> float:
    """Free space at `ground_m2`, times this, is at least user k's gain anywhere in the piece."""
    return _most_in_city(blockage, square, piece, ground_m2, users, k) if blockage.is_on else 1.0


@subroutine
@leaf
def _most_in_city(
    blockage: Blockage, square: Square, piece: int, ground_m2: float, users: Floats, k: int
) -> float:
    if has_map(blockage):
        highest_db = _highest_db(square, piece, k, blockage)
        return excess_gain_of(highest_db, ground_m2, blockage) * (1 + 1e-12)
    ux, uy = on_map(users[k, X], users[k, Y], blockage.frame)
    x, y = on_map(square.x, square.y, blockage.frame)
    return blockage.blocked if _is_shaded(ux, uy, x - ux, y - uy, square.half_m, blockage) else 1.0


@leaf
def _window(square: Square, blockage: Blockage) -> tuple[int, int, int, int]:
    """The first row and column of the gain map's cells that a square meets, and their numbers."""
    x, y = on_map(square.x, square.y, blockage.frame)
    half = square.half_m
    gains = blockage.gain_map
    _, rows, columns = gains.gain_db.shape
    row, column = cell_of(x - half, y - half, gains)
    top, right = cell_of(x + half, y + half, gains)
    row, column = max(row, 0), max(column, 0)
    return row, column, min(top + 1, rows) - row, min(right + 1, columns) - column


@leaf
def _highest_db(square: Square, piece: int, k: int, blockage: Blockage) -> float:
    row, column, rows, columns = _window(square, blockage)
    if 1 < rows * columns <= _MAX_PIECES:
        row += piece // columns
        column += piece % columns
        rows = columns = 1
    size = BLOCK if min(rows, columns) > 2 * BLOCK else 1
    values = blockage.gain_map.block_db if size > 1 else blockage.gain_map.gain_db
    highest = -np.inf
    for r in range(row // size, (row + rows - 1) // size + 1):
        for c in range(column // size, (column + columns - 1) // size + 1):
            highest = max(highest, values[k, r, c])
    return highest


@leaf
def _is_shaded(ux: float, uy: float, x: float, y: float, half: float, blockage: Blockage) -> bool:
    """Whether shadows surely cover the square round (x, y), which is relative to the user.

    A ray as long as the square is near turns anticlockwise across it, from each wall that it meets
    to just past that wall's end. If it is ever clear, the square may be too.
    """
    near_m = length(max(abs(x) - half, 0.0), max(abs(y) - half, 0.0))
    dx, dy = _outer_corner(x, y, half, -1.0)
    last_x, last_y = _outer_corner(x, y, half, 1.0)
    building_index = blockage.building_index
    for _ in range(_MAX_WALLS):
        ray = ray_along(ux, uy, dx, dy, near_m, blockage.altitude_m)
        building, wall = obstruction(ray, GRAZE_M / 8, building_index, blockage.layout)
        if wall < 0:  # The ray meets no wall, so it is clear unless the user is indoors.
            return wall == INDOORS
        wx, wy = nearest_on_core(ux, uy, building_index.walls, wall)
        if length(wx - ux, wy - uy) <= GRAZE_M / 2:  # The user stands on the wall.
            return True
        reach_m = under_roof_m(ray, building_index.heights_m[blockage.layout, building])
        dx, dy = _past_wall(ux, uy, reach_m + GRAZE_M / 4, building_index.walls, wall)
        if not (near_m > 0.0 and ray.dx * dy - ray.dy * dx > 0.0):
            return False
        if dx * last_y - dy * last_x < 0.0:
            return True
    return False


@leaf
def _outer_corner(x: float, y: float, half: float, turn: float) -> tuple[float, float]:
    """The corner that is farthest anticlockwise, or with a `turn` of -1, clockwise."""
    best_x, best_y = x, y
    for cx in (x - half, x + half):
        for cy in (y - half, y + half):
            if turn * (best_x * cy - best_y * cx) > 0.0:
                best_x, best_y = cx, cy
    return best_x, best_y


@leaf
def _past_wall(ux: float, uy: float, reach_m: float, walls: Floats, w: int) -> tuple[float, float]:
    """A direction that grazes the anticlockwise end of the wall's part within `reach_m`."""
    ax, ay = walls[w, AX] - ux, walls[w, AY] - uy
    bx, by = walls[w, BX] - ux, walls[w, BY] - uy
    if ax * by - ay * bx < 0.0:
        ax, bx = bx, ax
        ay, by = by, ay
    if length(bx, by) > reach_m:
        size = length(bx - ax, by - ay)
        ex, ey = (bx - ax) / size, (by - ay) / size
        aside = ax * ey - ay * ex
        along = ax * ex + ay * ey
        leaves = math.sqrt(max((reach_m - aside) * (reach_m + aside), 0.0)) - along
        leaves = min(max(leaves, 0.0), size)
        bx, by = ax + leaves * ex, ay + leaves * ey
    if length(bx, by) > reach_m + GRAZE_M / 8:  # The proof rests on this, not on the above.
        return 0.0, 0.0
    turn_rad = GRAZE_M / 2 / length(bx, by)
    return bx - turn_rad * by, by + turn_rad * bx
