"""The map of rewards that an agent's belief gives, and each place's value by dynamic programming.

Working out a whole map in every slot would take too long. The points near the UAV are refreshed in
every slot, and the others in turn.

    V[s + 1, p] = max of (reward(q) + V[s, q]) over the points q that are a stage's flight from p

A stage is one slot, or several in a long flight. The points that it reaches form an octagon, which
is a point dilated twice by a 3 × 3 square and twice by a cross. The maximum is therefore taken in
four quick passes. Values are whole numbers, as their maxima compile to vector instructions.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from uav_env import Family, Scenario
from uav_env.airspace.geometry import X, Y, clearance, length
from uav_env.basics.jit import Floats, kernel, leaf
from uav_env.basics.records import zeros_of
from uav_env.basics.user_table import MIN_RATE
from uav_env.belief.city_belief import Belief, SlotDistribution, add_links, distribution_at, forget
from uav_env.belief.height_grid import HeightGrid
from uav_env.channel.link import Link
from uav_env.observation.layout import unit_rate
from uav_env.problem.flight_spec import Course
from uav_env.service.slot import Slot, new_slot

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


class Params(NamedTuple):
    """How much of the belief and its map is brought up to date in a slot."""

    near_points: int = 7  # Points within this many rows and columns of the UAV always are.
    refresh_slots: int = 23  # The points farther away are refreshed once in this many slots.
    sweep_slots: int = 4  # Gibbs sampling costs the most, so it runs once in this many slots.


PARAMS = Params()


class History:
    """The numbers that one env's agent keeps from slot to slot. Positions are in metres."""

    lattice: Lattice
    x: float  # This and the next are where the UAV is.
    y: float
    move_x: float  # This and the next are its last move, in steps.
    move_y: float
    best_x: float  # This and the next two are the best slot so far.
    best_y: float
    best_reward: float
    best_slot: int
    slot: int  # The slots flown.
    spare_slots: float  # Those that are left over after a straight flight to the end.
    incumbent: float  # The highest reward on the map.


class BeliefState(NamedTuple):
    """One env's memory, with what is needed to work out a slot's reward."""

    belief: Belief
    rewards: np.ndarray  # (POINTS,), int32: the reward that is expected at each point
    values: np.ndarray  # (POINTS,), int32: what `search` finds for the slots after the next
    terrain: Terrain
    history: History
    users: Floats  # (K, 3), a user table in metres
    link: Link  # That of free space.
    slot: Slot
    peak_throughput: float
    course: Course
    obstacles: Floats

    @classmethod
    def of(cls, source: Scenario | Family, grid: HeightGrid, users: int, obstacles: Floats) -> Self:
        """Arrays for `remember` to fill. The env keeps the `obstacles` up to date."""
        link = Link(source.link.gain_m2, source.link.altitude_m, source.link.subcarriers)
        rewards, values, *terrain = np.zeros((2 + len(Terrain._fields), POINTS), np.int32)
        return cls(
            Belief.of(grid, source.channel.blocked_gain, users),
            rewards,
            values,
            Terrain(*terrain),
            zeros_of(History, 1)[0],
            np.empty((users, MIN_RATE + 1)),
            link,
            new_slot(users),
            link.subcarriers * unit_rate(source),
            Course._make([*source.ends[0].ravel(), source.flight.step_m, source.flight.slots]),
            obstacles,
        )


@leaf
def reward_distribution(x: float, y: float, state: BeliefState) -> SlotDistribution:
    """What a slot above (x, y) may bring, in rewards. Its improvement is on the incumbent."""
    peak = state.peak_throughput
    mean, spread, improvement, outage, demand = distribution_at(
        x, y, state.users, state.link, state.slot, state.belief, state.history.incumbent * peak
    )
    return SlotDistribution(mean / peak, spread / peak, improvement / peak, outage, demand)


@kernel
def remember(x: float, y: float, slot: int, gains: Floats, state: BeliefState) -> None:
    """Take in the excess `gains` (K, probes) at (x, y) after `slot` slots. Slot 0 starts afresh."""
    history = state.history
    course = state.course
    step_m = course.step_m
    if not slot:
        _begin(x, y, state)
    history.move_x, history.move_y = (x - history.x) / step_m, (y - history.y) / step_m
    history.x, history.y = x, y
    history.slot = slot
    add_links(x, y, step_m, state.users, gains, slot % PARAMS.sweep_slots == 0, state.belief)
    # Users who move change what the best place so far would give now.
    history.best_reward = reward_distribution(history.best_x, history.best_y, state).mean
    reward = reward_distribution(x, y, state).mean
    if reward > history.best_reward:
        history.best_x, history.best_y = x, y
        history.best_reward = reward
        history.best_slot = slot
    _refresh_map(state)
    history.incumbent = state.rewards.max() / _ONE
    left = course.slots - slot
    history.spare_slots = max(left - length(course.end_x - x, course.end_y - y) / step_m, 0.0)
    search(state.rewards, left - 1, history.lattice, state.terrain, state.values)


@leaf
def _begin(x: float, y: float, state: BeliefState) -> None:
    forget(state.belief)
    history = state.history
    course = state.course
    history.x, history.y = x, y
    history.best_x, history.best_y = x, y
    history.best_slot = 0
    left, right = min(x, course.end_x), max(x, course.end_x)
    bottom, top = min(y, course.end_y), max(y, course.end_y)
    middle_x, middle_y = (left + right) / 2, (bottom + top) / 2
    reach = course.slots * course.step_m / 2
    for user in state.users:
        user_x = min(max(user[X], middle_x - reach), middle_x + reach)
        user_y = min(max(user[Y], middle_y - reach), middle_y + reach)
        left, right = min(left, user_x), max(right, user_x)
        bottom, top = min(bottom, user_y), max(top, user_y)
    # The lattice is laid over that box as finely as it can be.
    lattice = history.lattice
    least_slots = _STAGE * max(right - left, top - bottom) / (SIDE - _MARGIN) / course.step_m
    lattice.slots = max(course.slots / _MOST_STAGES, least_slots, 1.0)
    lattice.spacing_m = lattice.slots * course.step_m / _STAGE
    lattice.x = (left + right - (SIDE - 1) * lattice.spacing_m) / 2
    lattice.y = (bottom + top - (SIDE - 1) * lattice.spacing_m) / 2
    fill_terrain(lattice, course, state.obstacles, state.terrain)


@leaf
def _refresh_map(state: BeliefState) -> None:
    history = state.history
    course = state.course
    lattice = state.history.lattice
    column, row = cell_of(history.x, history.y, lattice)
    range_m = (course.slots - history.slot + 1) * course.step_m * 1.05
    for p in range(POINTS):
        is_near = max(abs(p % SIDE - column), abs(p // SIDE - row)) < PARAMS.near_points
        if history.slot and not is_near and (p - history.slot) % PARAMS.refresh_slots:
            continue
        x, y = point_of(p, lattice)
        way_m = length(x - history.x, y - history.y) + length(x - course.end_x, y - course.end_y)
        is_open = way_m <= range_m and not state.terrain.walls[p]
        state.rewards[p] = stored(reward_distribution(x, y, state).mean) if is_open else 0
    # The best place may be too narrow for the lattice to meet, so its nearest point stands for it.
    column, row = cell_of(history.best_x, history.best_y, lattice)
    p = int(row + 0.5) * SIDE + int(column + 0.5)
    state.rewards[p] = max(state.rewards[p], stored(history.best_reward))
