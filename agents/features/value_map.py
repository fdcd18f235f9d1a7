"""A short search on a map of rewards: the value of each place, by dynamic programming.

    V[s + 1, p] = max of (reward(q) + V[s, q]) over the points q that are a stage's flight from p

A stage is one slot, or several in a long flight. The points that it reaches form an octagon, which
is a point dilated twice by a 3 × 3 square and twice by a cross. The maximum is therefore taken in
four quick passes. Values are whole numbers, as their maxima compile to vector instructions.
"""

import math
from typing import NamedTuple

import numpy as np

from uav_env.airspace.geometry import X, Y, clearance, length
from uav_env.basics.jit import Floats, leaf
from uav_env.problem.flight_spec import Course

SIDE = 100  # A lattice has this many points along each side.
POINTS = SIDE * SIDE
_STAGE = 4.33  # The octagon's mean radius, in spacings.
_MARGIN = 13  # This many spacings in all lie outside the box that a lattice is laid over.
_MOST_STAGES = 128
_ONE = 4096  # A reward of 1 is stored as this.
_WALL = 30 * _ONE  # Entering an obstacle or the lattice's edge costs this.
_LATE = 3.0  # Each stage that is still to fly at the end costs this much reward.
_KEPT_OFF = 0.71  # No pass steps over an obstacle if points within this many spacings are walls.


class Lattice:
    """`POINTS` points from the corner (x, y), numbered along rows."""

    x: float
    y: float
    spacing_m: float
    slots: float  # A stage lasts this many slots.


class Terrain(NamedTuple):
    """What a search needs beside the rewards. Each array is (POINTS,), of int32."""

    walls: np.ndarray  # The cost of entering each point.
    last: np.ndarray  # The value of being there in the last slot.
    across: np.ndarray  # This and the next are scratch space.
    square: np.ndarray


@leaf
def place_lattice(low: tuple, high: tuple, course: Course, lattice: Lattice) -> None:
    """Lay the `lattice` over the box between the corners `low` and `high`, as finely as it can."""
    size_m = max(high[X] - low[X], high[Y] - low[Y])
    least_slots = max(
        course.slots / _MOST_STAGES, _STAGE * size_m / (SIDE - _MARGIN) / course.step_m
    )
    lattice.slots = max(least_slots, 1.0)
    lattice.spacing_m = lattice.slots * course.step_m / _STAGE
    lattice.x = (low[X] + high[X] - (SIDE - 1) * lattice.spacing_m) / 2
    lattice.y = (low[Y] + high[Y] - (SIDE - 1) * lattice.spacing_m) / 2


@leaf
def point_of(p: int, lattice: Lattice) -> tuple[float, float]:
    """The position of point p, in metres."""
    return lattice.x + p % SIDE * lattice.spacing_m, lattice.y + p // SIDE * lattice.spacing_m


@leaf
def cell_of(x: float, y: float, lattice: Lattice) -> tuple[float, float]:
    """The column and row of a position, as fractions, moved inside the lattice's edge."""
    column, row = (x - lattice.x) / lattice.spacing_m, (y - lattice.y) / lattice.spacing_m
    return min(max(column, 2.0), SIDE - 3.001), min(max(row, 2.0), SIDE - 3.001)


@leaf
def fill_terrain(lattice: Lattice, course: Course, obstacles: Floats, terrain: Terrain) -> None:
    """Fill in the terrain's walls, and the cost of not being at the end in the last slot."""
    for p in range(POINTS):
        x, y = point_of(p, lattice)
        is_edge = not (2 <= p % SIDE < SIDE - 2 and 2 <= p // SIDE < SIDE - 2)
        is_wall = is_edge or clearance(x, y, x, y, obstacles) < _KEPT_OFF * lattice.spacing_m
        terrain.walls[p] = _WALL if is_wall else 0
        late = length(x - course.end_x, y - course.end_y) / lattice.spacing_m / _STAGE
        terrain.last[p] = -int(_LATE * _ONE * max(late - 1.0, 0.0))


@leaf
def stored(reward: float) -> int:
    """A slot's reward as a map holds it."""
    return int(_ONE * min(reward, 8.0) + 0.5)


@leaf
def search(
    rewards: np.ndarray, slots: int, lattice: Lattice, terrain: Terrain, values: np.ndarray
) -> None:
    """Fill `values` with the most reward that each point leads to in `slots` further slots.

    The last of those is spent at the end, so it counts the same from everywhere and is left out.
    """
    for p in range(POINTS):
        values[p], terrain.square[p] = terrain.last[p], -(1 << 30)
    for _ in range(max(math.ceil(slots / lattice.slots - 0.5) - 1, 0)):
        for p in range(POINTS):
            values[p] += rewards[p]
        for _ in range(2):
            _dilate(values, terrain)


@leaf
def _dilate(values: np.ndarray, terrain: Terrain) -> None:
    """Replace each value by the best that a square's move and a cross's lead to, less any walls."""
    walls, _, across, square = terrain
    # Counting from 0 shows the compiler that no index is negative, so that it can use vectors.
    for p in range(POINTS - 2):
        left, right = values[p] - walls[p], values[p + 2] - walls[p + 2]
        across[p + 1] = max(left, values[p + 1] - walls[p + 1], right)
    for p in range(POINTS - 2 * SIDE - 2):
        most = max(across[p + 1], across[p + SIDE + 1], across[p + 2 * SIDE + 1])
        square[p + SIDE + 1] = most - walls[p + SIDE + 1]
    for p in range(POINTS - 2 * SIDE):
        sideways = max(square[p + SIDE - 1], square[p + SIDE], square[p + SIDE + 1])
        values[p + SIDE] = max(sideways, square[p], square[p + 2 * SIDE])


@leaf
def value_at(x: float, y: float, values: np.ndarray, lattice: Lattice) -> float:
    """The value of a position in slots' rewards, by bilinear interpolation."""
    column, row = cell_of(x, y, lattice)
    p = int(row) * SIDE + int(column)
    right, up = column % 1.0, row % 1.0
    below = (1.0 - right) * values[p] + right * values[p + 1]
    above = (1.0 - right) * values[p + SIDE] + right * values[p + SIDE + 1]
    return float(((1.0 - up) * below + up * above) * lattice.slots / _ONE)
