"""Exact line of sight (LoS) past buildings, by ray casting through a uniform grid.

A link rises evenly from the user to the UAV at altitude H. So a building of height h blocks it if
its footprint meets the first h / H of the link's ground track.
"""

import math
from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from uav_env.airspace.geometry import AX, AY, BX, BY, Vector, X, Y, core_to_leg, length
from uav_env.basics.jit import Bools, Floats, Ints, kernel, leaf

GRAZE_M = 1e-6  # A link this near to a building is blocked, so no rounding opens a seam.
# These two stand in place of a wall's index.
CLEAR = -1
INDOORS = -2
_PAD_M = 1e-3  # The index pads each building by this, which is far more than any rounding there.
_RADIUS = 2


class Grid(NamedTuple):
    """Square cells from the corner (x, y), numbered along rows."""

    x: float
    y: float
    cell_m: float
    columns: int
    rows: int


class BuildingIndex(NamedTuple):
    """B buildings with W walls in all, in metres, and a uniform grid that finds them by place."""

    walls: Floats  # (W, 4): both ends
    first_walls: Ints  # (B + 1,): where each building's walls begin
    circles: Floats  # (B, 3): x, y and a radius that holds the footprint
    heights_m: Floats  # (L, B): the layouts of a family differ in their heights alone
    tallest_m: float
    grid: Grid
    first_members: Ints  # (cells + 1,): where each cell's part of `members` begins
    members: Ints  # The buildings that may reach into each cell.


class Ray(NamedTuple):
    """A link's ground track, from the user along a unit vector."""

    x: float
    y: float
    dx: float
    dy: float
    length_m: float
    run: float  # Metres along the ground for each metre that the link rises.


def index_buildings(
    footprints: Sequence[Sequence[Sequence[Sequence[float]]]], heights_m: Sequence[float]
) -> BuildingIndex:
    """Index B buildings. Each of `footprints` is a list of rings of corners (x, y), in metres."""
    rings = list(chain.from_iterable(footprints))
    corners = np.array(list(chain.from_iterable(rings)), float).reshape(-1, 2)
    first_corners = np.cumsum([0, *map(len, rings)])
    following = np.arange(1, len(corners) + 1)
    following[first_corners[1:] - 1] = first_corners[:-1]
    first_walls = first_corners[np.cumsum([0, *map(len, footprints)])]
    low = np.minimum.reduceat(corners, first_walls[:-1]) - _PAD_M
    high = np.maximum.reduceat(corners, first_walls[:-1]) + _PAD_M
    walls = np.hstack([corners, corners[following]])
    circles = np.column_stack([(low + high) / 2, np.linalg.norm(high - low, axis=1) / 2])
    heights = np.array([heights_m], float)
    tallest_m = float(max(heights_m, default=0.0))
    return BuildingIndex(walls, first_walls, circles, heights, tallest_m, *_grid_index(low, high))


def _grid_index(low: Floats, high: Floats) -> tuple[Grid, Ints, Ints]:
    """A grid over the boxes from `low` to `high` (B, 2), and which boxes reach into each cell.

    Cells are about as large as the boxes lie apart.
    """
    if not len(low):
        return Grid(0.0, 0.0, 1.0, 1, 1), np.zeros(2, np.int64), np.zeros(0, np.int64)
    corner = low.min(axis=0)
    count = len(low)
    size = high.max(axis=0) - corner
    typical = float(np.median(high - low))
    even = max(math.sqrt(size.prod() / count), size.max() / count)
    cell_m = max(min(even, 2 * typical), even / 4)
    while True:
        first = ((low - corner) // cell_m).astype(np.int64)
        spans = ((high - corner) // cell_m).astype(np.int64) - first + 1
        cells = spans.prod(axis=1)
        if cells.sum() <= 12 * count:
            break
        cell_m *= 1.5
    columns, rows = (first + spans).max(axis=0).tolist()
    owner = np.repeat(np.arange(count), cells)
    within_box = np.arange(len(owner)) - (np.cumsum(cells) - cells)[owner]
    up, across = np.divmod(within_box, spans[owner, X])
    places = (first[owner, Y] + up) * columns + first[owner, X] + across
    starts = np.r_[0, np.cumsum(np.bincount(places, minlength=columns * rows))]
    grid = Grid(float(corner[X]), float(corner[Y]), float(cell_m), columns, rows)
    return grid, starts, owner[np.argsort(places, kind="stable")]


@leaf
def ray_along(x: float, y: float, dx: float, dy: float, length_m: float, altitude_m: float) -> Ray:
    """The ray from (x, y) in the direction (dx, dy), which may have any length, even none."""
    size = length(dx, dy)
    dx, dy = (1.0, 0.0) if size < 1e-100 else (dx * (1 / size), dy * (1 / size))
    return Ray(x, y, dx, dy, length_m, length_m / altitude_m)


@leaf
def under_roof_m(ray: Ray, height_m: float) -> float:
    """The metres of the ray's ground track over which the link is at or below `height_m`."""
    return min(height_m * ray.run, ray.length_m)


@leaf
def obstruction(ray: Ray, graze_m: float, buildings: BuildingIndex, layout: int) -> tuple[int, int]:
    """A building that comes within `graze_m` of the link, and the wall of it that does.

    In place of the wall there may be INDOORS, or CLEAR with the building -1. Only the cells of the
    grid that the ray crosses are searched.
    """
    grid = buildings.grid
    per_x, per_y = 1.0 / (ray.dx or 1e-200), 1.0 / (ray.dy or 1e-200)
    left, right = (grid.x - ray.x) * per_x, (grid.x + grid.columns * grid.cell_m - ray.x) * per_x
    low, high = (grid.y - ray.y) * per_y, (grid.y + grid.rows * grid.cell_m - ray.y) * per_y
    gone = max(0.0, min(left, right), min(low, high))
    stop = min(under_roof_m(ray, buildings.tallest_m), max(left, right), max(low, high))
    if not gone <= stop:
        return -1, CLEAR
    column = min(max(int((ray.x + gone * ray.dx - grid.x) / grid.cell_m), 0), grid.columns - 1)
    row = min(max(int((ray.y + gone * ray.dy - grid.y) / grid.cell_m), 0), grid.rows - 1)
    while 0 <= column < grid.columns and 0 <= row < grid.rows:
        cell = row * grid.columns + column
        for at in range(buildings.first_members[cell], buildings.first_members[cell + 1]):
            b = buildings.members[at]
            reach_m = under_roof_m(ray, buildings.heights_m[layout, b])
            if reach_m + _PAD_M < gone:  # The link is above this roof before it enters the cell.
                continue
            x, y = buildings.circles[b, X] - ray.x, buildings.circles[b, Y] - ray.y
            along, aside = x * ray.dx + y * ray.dy, abs(y * ray.dx - x * ray.dy)
            if max(aside, along - reach_m, -along) <= buildings.circles[b, _RADIUS]:
                wall = _wall_met(ray, reach_m, graze_m, buildings, b)
                if wall != CLEAR:
                    return b, wall
        to_column = (grid.x + (column + (per_x > 0)) * grid.cell_m - ray.x) * per_x
        to_row = (grid.y + (row + (per_y > 0)) * grid.cell_m - ray.y) * per_y
        gone = min(to_column, to_row)
        if gone > stop:
            break
        if to_column < to_row:
            column += 1 if per_x > 0 else -1
        else:
            row += 1 if per_y > 0 else -1
    return -1, CLEAR


@leaf
def surely_crosses(user: Vector, uav: Vector, share: float, walls: Floats, w: int) -> bool:
    """Whether the first `share` of the track from `user` to `uav` crosses wall w, beyond doubt.

    It takes no root and no quotient, so it is much quicker than `obstruction`.
    """
    dx, dy = uav[X] - user[X], uav[Y] - user[Y]
    ax, ay = walls[w, AX] - user[X], walls[w, AY] - user[Y]
    bx, by = walls[w, BX] - user[X], walls[w, BY] - user[Y]
    a_aside, b_aside = ay * dx - ax * dy, by * dx - bx * dy
    # The track meets the wall's line at the share `area / across` of its length.
    area = ax * by - ay * bx
    across = b_aside - a_aside
    is_between = a_aside * b_aside < -_PAD_M
    return is_between & (area * across > _PAD_M) & (abs(area) + _PAD_M < share * abs(across))


@leaf
def _wall_met(ray: Ray, reach_m: float, graze_m: float, buildings: BuildingIndex, b: int) -> int:
    """A wall of building b that the ray's first `reach_m` meet, or else INDOORS or CLEAR.

    A user is indoors if an odd number of walls cross the ray's line behind it.
    """
    walls = buildings.walls
    is_indoors = False
    for w in range(buildings.first_walls[b], buildings.first_walls[b + 1]):
        ax, ay = walls[w, AX] - ray.x, walls[w, AY] - ray.y
        bx, by = walls[w, BX] - ray.x, walls[w, BY] - ray.y
        a_aside, b_aside = ay * ray.dx - ax * ray.dy, by * ray.dx - bx * ray.dy
        if min(a_aside, b_aside) > graze_m or max(a_aside, b_aside) < -graze_m:
            continue
        a_along, b_along = ax * ray.dx + ay * ray.dy, bx * ray.dx + by * ray.dy
        if (a_aside > 0.0) != (b_aside > 0.0):
            crossing = a_along + (b_along - a_along) * a_aside / (a_aside - b_aside)
            if 0.0 <= crossing <= reach_m:
                return w
            is_indoors ^= crossing < 0.0
        if min(a_along, b_along) <= reach_m + graze_m and max(a_along, b_along) >= -graze_m:
            end_x, end_y = ray.x + reach_m * ray.dx, ray.y + reach_m * ray.dy
            dx, dy = core_to_leg(ray.x, ray.y, end_x, end_y, walls, w)
            if dx * dx + dy * dy <= graze_m * graze_m:
                return w
    return INDOORS if is_indoors else CLEAR


@kernel
def indoors(places: Floats, buildings: BuildingIndex) -> Bools:
    """(K,): whether each of `places` (K, 2) lies in or on a building's footprint."""
    found = np.empty(len(places), np.bool_)
    for k in range(len(places)):
        upwards = Ray(places[k, X], places[k, Y], 1.0, 0.0, 0.0, 0.0)
        found[k] = obstruction(upwards, GRAZE_M, buildings, 0)[1] != CLEAR
    return found
