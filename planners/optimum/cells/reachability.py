"""Which cells, and which whole tiles, a leg may join."""

import math
from typing import NamedTuple

import numpy as np

from planners.optimum.cells.stage_quadtrees import square_gap
from planners.optimum.cells.thin_walls import Walls, separates
from planners.optimum.cells.tiles import CELLS, SLACK_M, Tile, centre_of
from uav_env.airspace.geometry import blocks, list_near
from uav_env.basics.jit import Bools, Floats, Ints, kernel, leaf
from uav_env.basics.records import RecordsOf

_DIAGONAL = math.sqrt(2)


class Legs(NamedTuple):
    """The rules that a leg between two cells must keep.

    With `relaxed`, the UAV may be anywhere in its cell at once. Else it is at the centre.
    """

    step_m: float
    relaxed: bool
    obstacles: Floats  # The zones as planners see them, then as eroded for each level.
    bounds: Ints  # Rows bounds[level] to bounds[level + 1] are a level's eroded obstacles.
    walls: Walls
    marks: Floats  # (rows, CELLS, 2)


class Nearby(NamedTuple):
    """Lists of rows in `Legs.obstacles` and in the walls, for one pair of tiles."""

    obstacles: Ints
    walls: Ints


@leaf
def cell_half_width_m(tile: Tile, legs: Legs) -> float:
    """How far the UAV may be from its cell's centre, along each axis."""
    return tile.cell_m / 2 + SLACK_M if legs.relaxed else 0.0


@leaf
def radius_of(tile: Tile) -> float:
    """The radius in metres of the disc that holds a whole tile."""
    return (2 * tile.cell_m + SLACK_M) * _DIAGONAL


@kernel
def survey(squares: RecordsOf[Tile], legs: Legs) -> tuple[Bools, Bools]:
    """Which cells (S, CELLS) are free, and which squares (S,) have a thin wall near.

    A cell is free if its centre is in none of its level's eroded obstacles.
    """
    walls = legs.walls.edges
    near = np.empty(max(len(legs.obstacles), len(walls)), np.int64)
    free = np.ones((len(squares), CELLS), np.bool_)
    cut = np.empty(len(squares), np.bool_)
    for s in range(len(squares)):
        square = squares[s]
        here = square.x, square.y, square.x, square.y
        cut[s] = list_near(here, radius_of(square) + SLACK_M, walls, 0, len(walls), near) > 0
        first, stop = legs.bounds[square.level], legs.bounds[square.level + 1]
        for at in range(list_near(here, radius_of(square), legs.obstacles, first, stop, near)):
            for cell in range(CELLS):
                x, y = centre_of(square, cell)
                free[s, cell] &= not blocks(x, y, x, y, legs.obstacles, near[at])
    return free, cut


@leaf
def _level(source: Tile, target: Tile, legs: Legs) -> int:
    """The level of the larger cells, which decides how far the zones are eroded."""
    return min(source.level, target.level, len(legs.bounds) - 2)


@leaf
def nearby(source: Tile, target: Tile, legs: Legs, scratch: Nearby) -> Nearby:
    """The obstacles and walls that may stop a leg between two tiles' cells, listed in `scratch`."""
    leg = source.x, source.y, target.x, target.y
    distance = max(radius_of(source), radius_of(target))
    level = _level(source, target, legs)
    first = legs.bounds[level] if legs.relaxed else 0
    stop = legs.bounds[level + 1 if legs.relaxed else 0]
    obstacles = list_near(leg, distance, legs.obstacles, first, stop, scratch.obstacles)
    walls = len(legs.walls.edges) if legs.relaxed else 0
    walls = list_near(leg, distance, legs.walls.edges, 0, walls, scratch.walls)
    return Nearby(scratch.obstacles[:obstacles], scratch.walls[:walls])


@leaf
def tiles_are_parted(source: Tile, target: Tile, legs: Legs) -> bool:
    """Whether no leg joins two tiles, judged as if each were one large cell."""
    leg = source.x, source.y, target.x, target.y
    level = _level(source, target, legs) - 2  # A tile is as wide as a cell two levels up.
    if level < 0:
        return False
    for j in range(legs.bounds[level], legs.bounds[level + 1]):
        if blocks(leg[0], leg[1], leg[2], leg[3], legs.obstacles, j):
            return True
    if source.marks < 0 and target.marks < 0:
        radius = max(radius_of(source), radius_of(target))
        for j in range(len(legs.walls.edges)):
            if separates(legs.walls, j, leg, leg, radius):
                return True
    return False


class Spot(NamedTuple):
    """A cell, or one part of a cell that walls cut."""

    x: float
    y: float
    mark_x: float  # This and mark_y are a point inside the part.
    mark_y: float
    half_m: float


@leaf
def spot_of(tile: Tile, part: int, cell: int, legs: Legs) -> Spot:
    """One part of one of a tile's cells, in metres from the start."""
    x, y = centre_of(tile, cell)
    half_m = cell_half_width_m(tile, legs)
    if tile.marks < 0:
        return Spot(x, y, x, y, half_m)
    row = tile.marks + part
    return Spot(x, y, legs.marks[row, cell, 0], legs.marks[row, cell, 1], half_m)


@leaf
def in_reach(a: Spot, b: Spot, step_m: float) -> bool:
    """Whether some point of `a` is within `step_m` of some point of `b`."""
    return square_gap(a.x - b.x, a.y - b.y, a.half_m + b.half_m) <= step_m


@leaf
def sees(a: Spot, b: Spot, legs: Legs, near: Nearby) -> bool:
    """Whether none of the `near` obstacles and walls parts `a` from `b`."""
    for j in near.obstacles:
        if blocks(a.x, a.y, b.x, b.y, legs.obstacles, j):
            return False
    return not is_walled(a, b, legs, near)


@leaf
def is_walled(a: Spot, b: Spot, legs: Legs, near: Nearby) -> bool:
    """Whether one of the `near` thin walls parts `a` from `b`."""
    marks = a.mark_x, a.mark_y, b.mark_x, b.mark_y
    centres = a.x, a.y, b.x, b.y
    radius = max(a.half_m, b.half_m) * _DIAGONAL
    for j in near.walls:  # noqa: SIM110
        if separates(legs.walls, j, marks, centres, radius):
            return True
    return False
