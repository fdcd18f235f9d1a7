"""The moves that an agent with a belief chooses from, and what each is worth.

Some hundreds of moves are tried, as a line of sight can be narrow. They are grouped by direction
and speed, and only the most promising move of each group is offered to the policy.
"""

import math

import numpy as np

from agents.features.belief_memory import BeliefState, reward_distribution
from agents.features.value_map import value_at
from planners.mpc.exploration import EXPLORATION, FINE_MOVES
from uav_env.airspace.geometry import X, Y, directions, is_free, length, sunflower
from uav_env.basics.jit import Floats, leaf
from uav_env.basics.records import columns

CANDIDATE = columns(
    *("x", "y"),  # The move, in steps.
    *("reward", "spread", "improvement", "outage"),  # These are the `SlotDistribution` of its slot.
    "later",  # The search's value of the slots after that one.
    "acquisition",  # `mpc`'s rule for a move, or minus infinity if the group has no legal one.
)
# The first candidates each aim at one place. The move to the end is always offered, as the shield
# steers it round any obstacle.
AIMED = columns("home", "hover", "best", "user")
_GROUP_CENTRES = np.vstack([directions(16), 0.75 * sunflower(12)])
_GROUPS = np.linalg.norm(FINE_MOVES[:, None] - _GROUP_CENTRES, axis=2).argmin(axis=1) + len(AIMED)
CANDIDATES = len(AIMED) + len(_GROUP_CENTRES)


@leaf
def nearest_user(x: float, y: float, users: Floats) -> tuple[float, float]:
    """The way from (x, y) to the user who is nearest to it."""
    dx, dy = np.inf, np.inf
    for user in users:
        if (user[X] - x) ** 2 + (user[Y] - y) ** 2 < dx * dx + dy * dy:
            dx, dy = user[X] - x, user[Y] - y
    return dx, dy


@leaf
def spare_slots(state: BeliefState) -> float:
    """The slots that are left over after a straight flight to the end."""
    history = state.history
    course = state.course
    way = length(course.end_x - history.x, course.end_y - history.y) / course.step_m
    return float(max(course.slots - history.slot - way, 0.0))


@leaf
def _move(n: int, state: BeliefState) -> tuple[float, float]:
    """Move n, in steps. All but the aimed ones turn in each slot, so a hover meets new places."""
    history = state.history
    course = state.course
    if n >= len(AIMED):
        x, y = FINE_MOVES[n - len(AIMED), X], FINE_MOVES[n - len(AIMED), Y]
        cos, sin = math.cos(history.slot), math.sin(history.slot)
        return cos * x - sin * y, sin * x + cos * y
    x, y = 0.0, 0.0
    if n == AIMED.home:
        x, y = course.end_x - history.x, course.end_y - history.y
    elif n == AIMED.best:
        x, y = history.best_x - history.x, history.best_y - history.y
    elif n == AIMED.user:
        x, y = nearest_user(history.x, history.y, state.users)
    way_m = max(length(x, y), course.step_m)
    return x / way_m, y / way_m


@leaf
def find_candidates(
    values: np.ndarray, incumbent: float, state: BeliefState, candidates: Floats
) -> None:
    """Fill `candidates` (CANDIDATES, CANDIDATE), from the search's `values`."""
    history = state.history
    course = state.course
    exploration = EXPLORATION * spare_slots(state)
    range_m = (course.slots - history.slot - 1) * course.step_m
    for candidate in candidates:
        candidate[CANDIDATE.x], candidate[CANDIDATE.y] = 0.0, 0.0
        candidate[CANDIDATE.acquisition] = -np.inf
    for n in range(len(AIMED) + len(FINE_MOVES)):
        dx, dy = _move(n, state)
        x, y = history.x + dx * course.step_m, history.y + dy * course.step_m
        is_in_time = length(x - course.end_x, y - course.end_y) <= range_m
        is_legal = is_in_time and is_free(history.x, history.y, x, y, state.obstacles)
        if n != AIMED.home and not is_legal:
            continue
        slot = reward_distribution(x, y, incumbent, state)
        later = value_at(x, y, values, history.lattice)
        acquisition = slot.mean + later + exploration * slot.improvement
        candidate = candidates[n if n < len(AIMED) else _GROUPS[n - len(AIMED)]]
        if acquisition > candidate[CANDIDATE.acquisition]:
            candidate[CANDIDATE.x], candidate[CANDIDATE.y] = dx, dy
            candidate[CANDIDATE.reward] = slot.mean
            candidate[CANDIDATE.spread] = slot.spread
            candidate[CANDIDATE.improvement] = slot.improvement
            candidate[CANDIDATE.outage] = slot.outage
            candidate[CANDIDATE.later] = later
            candidate[CANDIDATE.acquisition] = acquisition
