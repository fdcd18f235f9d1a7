"""Tokens for an agent that keeps a belief: one for the UAV, and one for each move that it may make.

Some hundreds of moves are tried, as a line of sight can be narrow. They are grouped by direction
and speed, and only the most promising move of each group is offered to the policy.

A move to q is described by what the belief expects of a slot there, and by the values V(q) of a
search on its map of rewards. Its regret is how far r(q) + V(q) lies below that of the best move.
"""

import math
from collections.abc import Collection, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import repeat, starmap

import numpy as np

from agents.features.sets import require_blocks
from agents.features.tokens import Adapter, Tokens, TokenSizes, clip, nearest_user, read_blocks
from agents.features.value_map import BeliefState, remember, reward_distribution, value_at
from planners.mpc.exploration import EXPLORATION, FINE_MOVES
from uav_env.airspace.geometry import X, Y, directions, is_free, length, sunflower
from uav_env.basics.errors import InputError
from uav_env.basics.jit import Floats, Floats32, Ints, always_compiled, kernel, leaf, vectorised
from uav_env.basics.records import columns, row_for
from uav_env.basics.user_table import MIN_RATE
from uav_env.belief.height_grid import grid_of
from uav_env.observation.layout import unit_m
from uav_env.observation.rows import USER_ROW
from uav_env.observation.uav import HEADER
from uav_env.simulation.world import World

# The incumbent is the highest reward on the map of expected rewards.
OWN = columns(
    *("time_left", "spare", "spare_nearly_gone", "incumbent"),
    *("best_so_far", "since_best"),  # These say how good the best slot was, and how long ago.
    "mean_to_go",  # The best move's value for each slot that is left, against the incumbent.
    "most_improvement",
)
MOVE = columns(
    "present",  # It is 0 if all moves of a group enter an obstacle or put the end out of reach.
    *("regret_fine", "regret", "regret_coarse"),  # These are one regret on three scales.
    "acquisition",  # It is highest for the move that `mpc`'s rule would make.
    "later_regret",  # It leaves out the move's own slot.
    *("reward", "reward_fine", "spread", "outage"),  # The reward is against the incumbent.
    "improvement",  # The expected improvement on the incumbent.
    *("speed", "is_hover", "alignment"),  # The alignment is with the last move.
    *("user_distance", "best_distance", "homeward"),
)
_LIKENESS = 0.03  # A move this far from a teacher's, squared and in steps, matches it by 1 / e.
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


class BeliefAdapter(Adapter):
    """The network chooses among moves, and each potential is the value of the best one.

    It must be given every observation in turn. Of the env it reads only what every method knows:
    the course, the radio, the obstacles and the city's statistics.
    """

    move_size = 0
    shapes = (len(OWN),), (CANDIDATES, len(MOVE))

    def __init__(self, world: World, blocks: Collection[str], plan_values: bool = True) -> None:
        # A belief takes in whichever links it is shown.
        shown = [*world.layout, "links"] if "line_of_sight" in world.layout else world.layout
        require_blocks(blocks, shown)
        if world.uavs > 1:
            raise InputError("it keeps a belief for one UAV, and this is a fleet.")
        count = len(world.slots)
        grid = grid_of(world.source)
        rows = (row_for(world.state.obstacles, e) for e in range(count))
        self._states = [BeliefState.of(world.source, grid, world.user_count, row) for row in rows]
        self.candidates = np.zeros((count, CANDIDATES, len(CANDIDATE)))
        self._layout = world.layout
        self._unit_m = unit_m(world.source)

    @staticmethod
    def sizes(blocks: Collection[str]) -> TokenSizes:
        return TokenSizes(len(OWN), {}, len(MOVE))

    def tokens(self, observations: Floats32) -> Sequence[Floats32]:
        count = len(self._states)
        if observations.shape != (count, self._layout.size):
            wanted = f"{count} of {self._layout.size} numbers at a time"
            raise InputError(f"This agent remembers its env's observations, so it takes {wanted}.")
        links = "links" if "links" in self._layout else "line_of_sight"
        blocks = zip(*read_blocks(observations, self._layout, "uav", "users", links), strict=True)
        tokens = [np.zeros((count, *shape), np.float32) for shape in self.shapes]
        rows = zip(*tokens, strict=True)
        jobs = [*zip(self._states, repeat(self._unit_m), blocks, self.candidates, rows)]
        half = count // 2
        with ThreadPoolExecutor(1) as helper:  # Kernels release the interpreter's lock.
            first = helper.submit(list, starmap(_tokenise, jobs[:half]))
            rest = list(starmap(_tokenise, jobs[half:]))
        self.potentials = np.array(first.result() + rest)
        return tokens

    def actions(self, moves: Floats32, choices: Ints) -> Floats32:
        chosen = self.candidates[np.arange(len(choices)), choices[:, 0]]
        return chosen[:, [CANDIDATE.x, CANDIDATE.y]].astype(np.float32)

    def likeness(self, moves: Floats, shares: Floats) -> Floats:
        offered = self.candidates[..., [CANDIDATE.x, CANDIDATE.y]]
        apart = np.square(offered - moves[:, None]).sum(axis=2)
        is_legal = np.isfinite(self.candidates[..., CANDIDATE.acquisition])
        return np.where(is_legal, np.exp(-apart / _LIKENESS) + 1e-30, 0.0)


@always_compiled
@vectorised
@kernel
def _tokenise(
    state: BeliefState, unit: float, blocks: tuple[Floats, ...], candidates: Floats, tokens: Tokens
) -> float:
    """Take in one env's observation, fill in its tokens, and return the best move's value."""
    header, seen, gains = blocks
    course = state.course
    x = course.end_x - header[HEADER.end_x] * unit
    y = course.end_y - header[HEADER.end_y] * unit
    for k, user in enumerate(state.users):
        user[X], user[Y] = x + seen[k, USER_ROW.x] * unit, y + seen[k, USER_ROW.y] * unit
        user[MIN_RATE] = seen[k, USER_ROW.min_rate] * state.peak_throughput
    left = round(header[HEADER.time_left] * course.slots)
    remember(x, y, course.slots - left, gains, state)
    find_candidates(state, candidates)
    return _describe(candidates, state, tokens[0], tokens[1])


@leaf
def _describe(candidates: Floats, state: BeliefState, own: Floats32, tokens: Floats32) -> float:
    total = acquisition = later = -np.inf
    improvement = 0.0
    for candidate in candidates:
        if candidate[CANDIDATE.acquisition] > -np.inf:
            total = max(total, candidate[CANDIDATE.reward] + candidate[CANDIDATE.later])
            acquisition = max(acquisition, candidate[CANDIDATE.acquisition])
            later = max(later, candidate[CANDIDATE.later])
            improvement = max(improvement, candidate[CANDIDATE.improvement])
    history = state.history
    incumbent = history.incumbent
    left = state.course.slots - history.slot
    own[OWN.time_left] = min(left / 30, 3.0) - 1
    own[OWN.spare] = min(history.spare_slots / 15, 3.0) - 1
    own[OWN.spare_nearly_gone] = min(history.spare_slots / 3, 1.0) - 1
    own[OWN.incumbent] = clip(8 * (incumbent - 0.7), 2.0)
    own[OWN.best_so_far] = clip(20 * (history.best_reward - incumbent), 2.0) + 1
    own[OWN.since_best] = min((history.slot - history.best_slot) / 5, 2.0) - 1
    own[OWN.mean_to_go] = clip(10 * (total / max(left - 1, 1) - incumbent), 3.0) + 1
    own[OWN.most_improvement] = min(100 * improvement, 3.0)
    for m in range(CANDIDATES):
        token = tokens[m]
        candidate = candidates[m]
        if candidate[CANDIDATE.acquisition] == -np.inf:
            continue
        regret = total - candidate[CANDIDATE.reward] - candidate[CANDIDATE.later]
        token[MOVE.present] = 1.0
        token[MOVE.is_hover] = m == AIMED.hover
        token[MOVE.regret_fine] = 1 - min(30 * regret, 2.0)
        token[MOVE.regret] = 1 - min(8 * regret, 3.0)
        token[MOVE.regret_coarse] = -min(2 * regret, 4.0)
        shortfall = acquisition - candidate[CANDIDATE.acquisition]
        token[MOVE.acquisition] = 1 - min(25 * shortfall, 3.0)
        token[MOVE.later_regret] = 1 - min(10 * (later - candidate[CANDIDATE.later]), 3.0)
        token[MOVE.reward] = clip(6 * (candidate[CANDIDATE.reward] - incumbent), 3.0) + 1
        token[MOVE.reward_fine] = clip(30 * (candidate[CANDIDATE.reward] - incumbent), 2.0) + 1
        token[MOVE.spread] = min(40 * candidate[CANDIDATE.spread], 3.0) - 1
        token[MOVE.outage] = 3 * candidate[CANDIDATE.outage]
        token[MOVE.improvement] = min(20 * math.sqrt(candidate[CANDIDATE.improvement]), 3.0)
        _describe_direction(candidate, candidates[AIMED.home], state, token)
    # A late arrival's cost is no part of any return, and the shield prevents it anyway.
    return max(total, 0.0)


@leaf
def _describe_direction(move: Floats, home: Floats, state: BeliefState, token: Floats32) -> None:
    dx, dy = move[CANDIDATE.x], move[CANDIDATE.y]
    history = state.history
    step_m = state.course.step_m
    x, y = history.x + dx * step_m, history.y + dy * step_m
    token[MOVE.speed] = 2 * length(dx, dy) - 1
    token[MOVE.alignment] = dx * history.move_x + dy * history.move_y
    user_x, user_y = nearest_user(x, y, state.users, -1)
    token[MOVE.user_distance] = min(length(user_x - x, user_y - y) / step_m, 3.0) - 2
    to_best = length(x - history.best_x, y - history.best_y) / step_m
    token[MOVE.best_distance] = min(to_best, 3.0) - 1
    token[MOVE.homeward] = dx * home[CANDIDATE.x] + dy * home[CANDIDATE.y]


@leaf
def _move(n: int, state: BeliefState) -> tuple[float, float]:
    """Move n, in steps. All but the aimed ones turn in each slot, so a hover meets new places."""
    history = state.history
    course = state.course
    if n >= len(AIMED):
        x, y = FINE_MOVES[n - len(AIMED), X], FINE_MOVES[n - len(AIMED), Y]
        cos, sin = math.cos(history.slot), math.sin(history.slot)
        return cos * x - sin * y, sin * x + cos * y
    x, y = history.x, history.y
    if n == AIMED.home:
        x, y = course.end_x, course.end_y
    elif n == AIMED.best:
        x, y = history.best_x, history.best_y
    elif n == AIMED.user:
        x, y = nearest_user(x, y, state.users, -1)
    way_m = max(length(x - history.x, y - history.y), course.step_m)
    return (x - history.x) / way_m, (y - history.y) / way_m


@leaf
def find_candidates(state: BeliefState, candidates: Floats) -> None:
    """Fill `candidates` (CANDIDATES, CANDIDATE)."""
    history = state.history
    course = state.course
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
        slot = reward_distribution(x, y, state)
        later = value_at(x, y, state.values, history.lattice)
        acquisition = slot.mean + later + EXPLORATION * history.spare_slots * slot.improvement
        candidate = candidates[n if n < len(AIMED) else _GROUPS[n - len(AIMED)]]
        if acquisition > candidate[CANDIDATE.acquisition]:
            candidate[CANDIDATE.x], candidate[CANDIDATE.y] = dx, dy
            candidate[CANDIDATE.reward] = slot.mean
            candidate[CANDIDATE.spread] = slot.spread
            candidate[CANDIDATE.improvement] = slot.improvement
            candidate[CANDIDATE.outage] = slot.outage
            candidate[CANDIDATE.later] = later
            candidate[CANDIDATE.acquisition] = acquisition
