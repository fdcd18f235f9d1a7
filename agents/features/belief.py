"""Tokens for an agent that keeps a belief: one for the UAV, and one for each move that it may make.

A move to q is described by what the belief expects of a slot there, and by the values V(q) of a
search on its map of rewards. Its regret is how far r(q) + V(q) lies below that of the best move.
"""

import math
from collections.abc import Collection, Sequence

import numpy as np

from agents.features.belief_memory import BeliefState, Memory, memory_of, new_memory, remember
from agents.features.belief_moves import (
    AIMED,
    CANDIDATE,
    CANDIDATES,
    find_candidates,
    nearest_user,
    spare_slots,
)
from agents.features.sets import require_blocks
from agents.features.tokens import Adapter, TokenSizes, clip
from agents.features.value_map import POINTS, search, stored
from uav_env.airspace.geometry import X, Y, length
from uav_env.basics.errors import InputError
from uav_env.basics.jit import (
    Floats,
    Floats32,
    Ints,
    Record,
    Records,
    always_compiled,
    kernel,
    leaf,
    vectorised,
)
from uav_env.basics.records import columns, row_for
from uav_env.basics.teamwork import Team, has_second_core, next_chunk, share
from uav_env.basics.user_table import MIN_RATE
from uav_env.belief.height_grid import grid_of
from uav_env.belief.inference import new_belief
from uav_env.channel.link import open_link
from uav_env.observation.layout import rows_of
from uav_env.observation.line_of_sight import CLEAR_ROW
from uav_env.observation.links import LINK_ROW
from uav_env.observation.rows import USER_ROW
from uav_env.observation.uav import HEADER
from uav_env.service.slot import Slot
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
        self._world = world
        source = world.source
        count = len(world.state.episodes)
        if world.uavs > 1:
            raise InputError("it keeps a belief for one UAV, and this is a fleet.")
        blocked_gain = source.channel.blocked_gain
        belief = new_belief(grid_of(source), blocked_gain, world.user_count, count)
        self._memory = new_memory(belief, count)
        self._candidates = np.zeros((count, CANDIDATES, len(CANDIDATE)))
        self._is_helped = count > 1 and has_second_core()

    @staticmethod
    def sizes(blocks: Collection[str]) -> TokenSizes:
        return TokenSizes(len(OWN), {}, len(MOVE))

    def tokens(self, observations: Floats32) -> Sequence[Floats32]:
        state = self._world.state
        count = len(self._candidates)
        if observations.shape != (count, self._world.layout.size):
            wanted = f"{count} of {self._world.layout.size} numbers at a time"
            raise InputError(f"This agent remembers its env's observations, so it takes {wanted}.")
        tokens = tuple(np.zeros((count, *shape), np.float32) for shape in self.shapes)
        known = (state.params, state.uavs, state.obstacles)
        self.potentials = np.empty(count)
        rows = np.ascontiguousarray(observations, float)
        outputs = self._candidates, self.potentials, *tokens
        share(_tokenise, self._is_helped, rows, *known, self._memory, *outputs)
        return tokens

    def actions(self, moves: Floats32, choices: Ints) -> Floats32:
        chosen = self._candidates[np.arange(len(choices)), choices[:, 0]]
        return chosen[:, [CANDIDATE.x, CANDIDATE.y]].astype(np.float32)

    def best_by_rule(self) -> Ints:
        """(E, 1): the choices that `mpc`'s rule would make, with no network."""
        return self._candidates[..., CANDIDATE.acquisition].argmax(axis=1, keepdims=True)

    def likeness(self, moves: Floats, shares: Floats) -> Floats:
        offered = self._candidates[..., [CANDIDATE.x, CANDIDATE.y]]
        apart = np.square(offered - moves[:, None]).sum(axis=2)
        is_legal = np.isfinite(self._candidates[..., CANDIDATE.acquisition])
        return np.where(is_legal, np.exp(-apart / _LIKENESS) + 1e-30, 0.0)


@always_compiled
@vectorised
@kernel
def _tokenise(
    members: tuple,
    observations: Floats,
    all_params: Records,
    uavs: Records,
    all_obstacles: Floats,
    memory: Memory,
    candidates: Floats,
    potentials: Floats,
    own: Floats32,
    tokens: Floats32,
) -> None:
    """Work on the envs chunk by chunk, within a `Team` of threads."""
    team = Team(*members)
    done = 0
    count = all_params[0].sizes.users
    users = np.empty((count, MIN_RATE + 1))
    no_curve = np.empty(0)
    slot = Slot(np.empty(count), np.empty(count, np.int64), None)
    values = np.empty(POINTS, np.int32)
    chunk = next_chunk(team, done)
    envs = len(observations)
    while chunk >= 0:
        for e in range(chunk * envs // team.chunks, (chunk + 1) * envs // team.chunks):
            params = row_for(all_params, e)
            radio = params.radio
            obstacles = row_for(all_obstacles, e)[: params.sizes.obstacles]
            numbers = radio.gain_m2, radio.altitude_m, radio.subcarriers
            link = open_link(*numbers, no_curve, False)
            course = uavs[e, 0].course
            model = users, link, slot, radio.subcarriers * radio.peak_rate
            belief, rewards, terrain = memory_of(e, memory)
            history = memory.history[e]
            state = BeliefState(belief, rewards, terrain, history, *model, course, obstacles)
            _take_in(observations[e], params.offsets, state)
            later = state.course.slots - state.history.slot - 1
            search(state.rewards, later, state.history.lattice, state.terrain, values)
            incumbent = state.rewards.max() / stored(1.0)
            find_candidates(values, incumbent, state, candidates[e])
            potentials[e] = _describe(candidates[e], incumbent, state, own[e], tokens[e])
        done += 1
        chunk = next_chunk(team, done)


@kernel
def _take_in(row: Floats, at: Record, state: BeliefState) -> None:
    """Read the users and their links from the observation `row` into the belief state."""
    users = state.users
    course = state.course
    x = course.end_x - row[HEADER.end_x] * at.unit_m
    y = course.end_y - row[HEADER.end_y] * at.unit_m
    seen = rows_of(row, at.users, len(users), len(USER_ROW))
    for k in range(len(users)):
        users[k, X] = x + seen[k, USER_ROW.x] * at.unit_m
        users[k, Y] = y + seen[k, USER_ROW.y] * at.unit_m
        users[k, MIN_RATE] = seen[k, USER_ROW.min_rate] * state.peak_throughput
    probes = len(LINK_ROW) if at.links >= 0 else len(CLEAR_ROW)
    gains = rows_of(row, max(at.links, at.line_of_sight), len(users), probes)
    remember(x, y, course.slots - round(row[HEADER.time_left] * course.slots), gains, state)


@leaf
def _describe(
    candidates: Floats, incumbent: float, state: BeliefState, own: Floats32, tokens: Floats32
) -> float:
    """Fill in the tokens, and return the best move's value."""
    total = -np.inf
    acquisition = -np.inf
    later = -np.inf
    improvement = 0.0
    for candidate in candidates:
        if candidate[CANDIDATE.acquisition] > -np.inf:
            total = max(total, candidate[CANDIDATE.reward] + candidate[CANDIDATE.later])
            acquisition = max(acquisition, candidate[CANDIDATE.acquisition])
            later = max(later, candidate[CANDIDATE.later])
            improvement = max(improvement, candidate[CANDIDATE.improvement])
    history = state.history
    left = state.course.slots - state.history.slot
    spare = spare_slots(state)
    own[OWN.time_left] = min(left / 30, 3.0) - 1
    own[OWN.spare] = min(spare / 15, 3.0) - 1
    own[OWN.spare_nearly_gone] = min(spare / 3, 1.0) - 1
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
        token[MOVE.acquisition] = 1 - min(
            25 * (acquisition - candidate[CANDIDATE.acquisition]), 3.0
        )
        token[MOVE.later_regret] = 1 - min(10 * (later - candidate[CANDIDATE.later]), 3.0)
        token[MOVE.reward] = clip(6 * (candidate[CANDIDATE.reward] - incumbent), 3.0) + 1
        token[MOVE.reward_fine] = clip(30 * (candidate[CANDIDATE.reward] - incumbent), 2.0) + 1
        token[MOVE.spread] = min(40 * candidate[CANDIDATE.spread], 3.0) - 1
        token[MOVE.outage] = 3 * candidate[CANDIDATE.outage]
        token[MOVE.improvement] = min(20 * math.sqrt(candidate[CANDIDATE.improvement]), 3.0)
        _describe_direction(
            candidate[CANDIDATE.x], candidate[CANDIDATE.y], candidates[AIMED.home], state, token
        )
    # A late arrival's cost is no part of any return, and the shield prevents it anyway.
    return max(total, 0.0)


@leaf
def _describe_direction(
    dx: float, dy: float, home: Floats, state: BeliefState, token: Floats32
) -> None:
    history = state.history
    step_m = state.course.step_m
    x, y = history.x + dx * step_m, history.y + dy * step_m
    token[MOVE.speed] = 2 * length(dx, dy) - 1
    token[MOVE.alignment] = dx * history.move_x + dy * history.move_y
    token[MOVE.user_distance] = min(length(*nearest_user(x, y, state.users)) / step_m, 3.0) - 2
    token[MOVE.best_distance] = (
        min(length(x - history.best_x, y - history.best_y) / step_m, 3.0) - 1
    )
    token[MOVE.homeward] = dx * home[CANDIDATE.x] + dy * home[CANDIDATE.y]
