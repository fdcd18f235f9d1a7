"""What an agent remembers of a city in one episode: a belief, and the map of rewards it gives.

Working out a whole map in every slot would take too long. The points near the UAV are refreshed in
every slot, and the others in turn.
"""

from typing import NamedTuple

import numpy as np

from agents.features.value_map import (
    POINTS,
    SIDE,
    Lattice,
    Terrain,
    cell_of,
    fill_terrain,
    place_lattice,
    point_of,
    stored,
)
from uav_env import Family, Scenario
from uav_env.airspace.geometry import X, Y, length
from uav_env.basics.jit import Floats, kernel, leaf
from uav_env.basics.records import dtype_of
from uav_env.basics.user_table import MIN_RATE
from uav_env.belief.height_grid import HeightGrid
from uav_env.belief.inference import (
    Belief,
    SlotDistribution,
    add_link,
    distribution_at,
    forget,
    new_belief,
    resample,
)
from uav_env.channel.link import Link
from uav_env.observation.layout import unit_rate
from uav_env.observation.line_of_sight import PROBES
from uav_env.problem.flight_spec import Course
from uav_env.service.slot import Slot, new_slot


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


class BeliefState(NamedTuple):
    """One env's memory, with what is needed to work out a slot's reward."""

    belief: Belief
    rewards: np.ndarray  # (POINTS,), int32: the reward that is expected at each point
    terrain: Terrain
    history: History
    users: Floats  # (K, 3), a user table in metres
    link: Link  # That of free space.
    slot: Slot
    peak_throughput: float
    course: Course
    obstacles: Floats


def new_state(
    source: Scenario | Family, grid: HeightGrid, users: int, obstacles: Floats
) -> BeliefState:
    """Arrays for `remember` to fill. The env keeps the `obstacles` up to date."""
    link = Link(source.link.gain_m2, source.link.altitude_m, source.link.subcarriers)
    rewards, *terrain = np.zeros((1 + len(Terrain._fields), POINTS), np.int32)
    return BeliefState(
        new_belief(grid, source.channel.blocked_gain, users),
        rewards,
        Terrain(*terrain),
        np.zeros(1, dtype_of(History))[0],
        np.empty((users, MIN_RATE + 1)),
        link,
        new_slot(users),
        link.subcarriers * unit_rate(source),
        Course._make([*source.ends[0].ravel(), source.flight.step_m, source.flight.slots]),
        obstacles,
    )


@leaf
def reward_distribution(
    x: float, y: float, incumbent: float, state: BeliefState
) -> SlotDistribution:
    """What a slot above (x, y) may bring, in rewards."""
    peak = state.peak_throughput
    mean, spread, improvement, outage, demand = distribution_at(
        x, y, state.users, state.link, state.slot, state.belief, incumbent * peak
    )
    return SlotDistribution(mean / peak, spread / peak, improvement / peak, outage, demand)


@kernel
def remember(x: float, y: float, slot: int, gains: Floats, state: BeliefState) -> None:
    """Take in the excess `gains` (K, probes) at (x, y) after `slot` slots. Slot 0 starts afresh."""
    history = state.history
    step_m = state.course.step_m
    if not slot:
        _begin(x, y, state)
    history.move_x, history.move_y = (x - history.x) / step_m, (y - history.y) / step_m
    history.x, history.y = x, y
    history.slot = slot
    for k in range(len(state.users)):
        for n in range(gains.shape[1]):
            there_x, there_y = x + PROBES[n][X] * step_m, y + PROBES[n][Y] * step_m
            add_link(there_x, there_y, state.users, k, gains[k, n], state.belief)
    resample(state.belief, slot % PARAMS.sweep_slots == 0)
    # Users who move change what the best place so far would give now.
    history.best_reward = reward_distribution(history.best_x, history.best_y, 0.0, state).mean
    reward = reward_distribution(x, y, 0.0, state).mean
    if reward > history.best_reward:
        history.best_x, history.best_y = x, y
        history.best_reward = reward
        history.best_slot = slot
    _refresh_map(state)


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
    place_lattice((left, bottom), (right, top), course, history.lattice)
    fill_terrain(history.lattice, course, state.obstacles, state.terrain)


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
        state.rewards[p] = stored(reward_distribution(x, y, 0.0, state).mean) if is_open else 0
    # The best place may be too narrow for the lattice to meet, so its nearest point stands for it.
    column, row = cell_of(history.best_x, history.best_y, lattice)
    p = int(row + 0.5) * SIDE + int(column + 0.5)
    state.rewards[p] = max(state.rewards[p], stored(history.best_reward))
