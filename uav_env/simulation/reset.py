"""The start of an episode: its layout, its users' first state, and the shield's first way home."""

import math

import numpy as np

from uav_env.airspace.geometry import X, Y
from uav_env.airspace.seams import close_circles
from uav_env.basics.jit import Bools, Ints, Records, kernel, leaf
from uav_env.basics.records import row_for
from uav_env.basics.rng import draws_key, episode_key
from uav_env.basics.teamwork import Team, next_chunk, share
from uav_env.basics.user_table import START, TOTAL
from uav_env.observation.layout import UNITS_IN_RANGE
from uav_env.problem.generators.uniform import draw_fleet_layout, draw_layout
from uav_env.problem.generators.wide import draw_wide
from uav_env.problem.timeline import first_slot
from uav_env.shield.safe_move import find_first_anchor
from uav_env.simulation.fleet_state import FleetState, association_in
from uav_env.simulation.state import State, link_in, shield_in

NO_ROUTE = -1  # The other reasons why an episode can't start are those of the generators.


def reset(which: Bools, arrays: tuple, is_helped: bool = False) -> int:
    """Start the next episode in `which` envs of a `State`. Return 0, or why one can't start."""
    share(_reset_envs, is_helped, which, failures := np.zeros(1, np.int64), arrays)
    return int(failures[0])


@leaf
def _reset_envs(members: tuple, which: Bools, failures: Ints, arrays: tuple) -> None:
    team, state, done = Team(*members), State(*arrays), 0
    chunk = next_chunk(team, done)
    while chunk >= 0:
        for e in range(chunk * len(which) // team.chunks, (chunk + 1) * len(which) // team.chunks):
            failure = _reset(e, state) if which[e] else 0
            if failure:
                failures[0] = failure
        done += 1
        chunk = next_chunk(team, done)


@leaf
def _reset(e: int, state: State) -> int:
    params, episode, users = row_for(state.params, e), state.episodes[e], row_for(state.users, e)
    episode.slot, episode.number, episode.bits, episode.utility = 0, episode.number + 1, 0.0, 0.0
    failure = _draw(state.fleet, e, state) if params.drawing.area_m else 0
    if failure:
        return failure
    for k in range(len(users) if users.shape[1] > TOTAL else 0):
        users[k, TOTAL] = 0.0
        if params.drawing.area_m:
            users[k, START + X], users[k, START + Y] = users[k, X], users[k, Y]
    fresh = draws_key(episode.seed, episode.number)
    episode.draws = fresh if params.seed < 0 else np.uint64(params.seed)
    first_slot(episode.draws, params.dynamics, users)
    for u in range(state.uavs.shape[1]):
        uav = state.uavs[e, u]
        uav.x, uav.y, uav.anchor, uav.energy_j = uav.course.start_x, uav.course.start_y, 0, 0.0
        if params.has_shield and not find_first_anchor(shield_in(e, state), u):
            return NO_ROUTE
    return 0


@leaf
def _draw(fleet: FleetState | None, e: int, state: State) -> int:
    """Draw env e's next uniform layout. Return 0, or why it can't be drawn."""
    params, episode, zones = state.params[0], state.episodes[e], state.obstacles[e]
    key, course = episode_key(episode.seed, episode.number), state.uavs[e, 0].course
    given = key, params.drawing, course, link_in(e, state), state.users[e], zones
    if fleet is None:
        failure = draw_layout(*given)
    else:
        failure = draw_fleet_layout(*given, fleet.ends, association_in(e, fleet))
    if params.has_shield and not failure:
        close_circles(zones)
    for u in range(state.uavs.shape[1]):
        state.tree_sizes[e, u] = 0
    return failure


@kernel
def draw_wide_layouts(which: Bools, spans: Records, bandwidth_hz: float, arrays: tuple) -> int:
    """Before a reset, draw `which` envs' next layouts. Return 0, or why one can't be drawn.

    This is a kernel of its own, so that other scenarios don't wait for it to compile.
    """
    state = State(*arrays)
    for e in range(len(which)):
        if not which[e]:
            continue
        episode, params, course = state.episodes[e], state.params[e], state.uavs[e, 0].course
        tables = state.users[e], state.obstacles[e], state.trees[e, 0]
        drawn = draw_wide(episode.seed, episode.number + 1, spans[0], *tables)
        if drawn.failure:
            return drawn.failure
        course.start_x, course.start_y, course.end_x, course.end_y = drawn.course[:4]
        course.step_m = params.vehicle.step_m = drawn.course.step_m
        course.slots, params.vehicle.slot_s = drawn.course.slots, drawn.slot_s
        radio, sizes = params.radio, params.sizes
        radio.gain_m2, radio.altitude_m = drawn.gain_m2, drawn.altitude_m
        radio.subcarriers = drawn.subcarriers
        radio.peak_rate = math.log2(1 + drawn.gain_m2 / drawn.altitude_m**2)
        radio.bits_per_rate = bandwidth_hz / drawn.subcarriers * drawn.slot_s
        params.offsets.unit_m = course.slots * course.step_m / UNITS_IN_RANGE
        sizes.users, sizes.borders, sizes.obstacles = drawn.users, drawn.borders, drawn.obstacles
        state.tree_sizes[e, 0] = drawn.waypoints
        for n in range(state.order.shape[2]):
            state.order[e, 0, n] = n if n < drawn.users else n - drawn.users
    return 0
