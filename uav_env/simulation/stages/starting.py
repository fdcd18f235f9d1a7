"""The stages that begin an episode: its layout, and its first state."""

import math
from typing import Any

import numpy as np

from uav_env.airspace.forbidden import close_circles
from uav_env.airspace.geometry import X, Y
from uav_env.basics.errors import InputError
from uav_env.basics.jit import Floats, Ints, leaf
from uav_env.basics.records import RecordsOf
from uav_env.basics.rng import draws_key, episode_key
from uav_env.basics.user_table import START, TOTAL
from uav_env.env_records import Core
from uav_env.observation.layout import UNITS_IN_RANGE
from uav_env.problem.generators.uniform import Drawing, draw_fleet_layout, draw_layout
from uav_env.problem.generators.wide import Spans, draw_wide
from uav_env.problem.setting import Setting
from uav_env.problem.timeline import Dynamics, first_slot, given_paths
from uav_env.shield.safe_move import Airways
from uav_env.simulation.stages.serving import association_in, link_in
from uav_env.simulation.state import Network, Outputs, State


@leaf
def draw_uniform(e: int, core: Core, network: Network, obstacles: Floats, drawing: Drawing) -> None:
    """Draw a lone UAV's next layout in a family."""
    episode = core.episodes[e]
    course = core.uavs[e][0].course
    key = episode_key(episode.seed, episode.number + 1)
    link = link_in(e, network)
    episode.failure = draw_layout(key, drawing, course, link, network.users[e], obstacles[e])


@leaf
def draw_for_fleet(
    e: int, core: Core, network: Network, obstacles: Floats, drawing: Drawing, ends: Floats
) -> None:
    """Draw a fleet's next layout in a family."""
    episode = core.episodes[e]
    course = core.uavs[e][0].course
    key = episode_key(episode.seed, episode.number + 1)
    tables = network.users[e], obstacles[e], ends, association_in(e, network)
    episode.failure = draw_fleet_layout(key, drawing, course, link_in(e, network), *tables)


@leaf
def renew_airways(e: int, airways: Airways) -> None:
    """Prepare the zones that were drawn for the shield, and forget the last layout's routes."""
    close_circles(airways.obstacles[e])
    for u in range(airways.tree_sizes.shape[1]):
        airways.tree_sizes[e, u] = 0


@leaf
def draw_widely(
    e: int,
    core: Core,
    airways: Airways,
    users: Floats,
    orders: tuple[Ints, Ints],
    spans: RecordsOf[Spans],
    bandwidth_hz: float,
) -> None:
    """Draw the next layout of a wide family, which has a course and a radio of its own too."""
    episode = core.episodes[e]
    tables = users[e], airways.obstacles[e], airways.trees[e, 0]
    drawn = draw_wide(episode.seed, episode.number + 1, spans[0], *tables)
    episode.failure = drawn.failure
    if drawn.failure:
        return
    # These two are constants to all other stages, so their types allow no writing.
    course: Any = airways.uavs[e][0].course
    params: Any = airways.params[e]
    course.start_x, course.start_y = drawn.course.start_x, drawn.course.start_y
    course.end_x, course.end_y = drawn.course.end_x, drawn.course.end_y
    course.step_m = params.vehicle.step_m = drawn.course.step_m
    course.slots = drawn.course.slots
    params.vehicle.slot_s = drawn.slot_s
    params.radio.gain_m2 = drawn.gain_m2
    params.radio.altitude_m = drawn.altitude_m
    params.radio.subcarriers = drawn.subcarriers
    params.radio.peak_rate = math.log2(1 + drawn.gain_m2 / drawn.altitude_m**2)
    params.radio.bits_per_rate = bandwidth_hz / drawn.subcarriers * drawn.slot_s
    params.offsets.unit_m = course.slots * course.step_m / UNITS_IN_RANGE
    params.sizes.users = drawn.users
    params.sizes.borders = drawn.borders
    params.sizes.obstacles = drawn.obstacles
    airways.tree_sizes[e, 0] = drawn.waypoints
    for order in orders:
        for n in range(order.shape[2]):
            order[e, 0, n] = n


def check_draws(envs: Ints, name: str, state: State, reasons: dict[int, str]) -> None:
    """Raise an error if a layout couldn't be drawn. `reasons` are the generator's, by number."""
    failures = state.core.episodes["failure"][envs]
    if np.count_nonzero(failures):
        state.core.episodes["number"][envs] += 1  # The next reset then draws other layouts.
        raise InputError(f"{name}: {reasons[failures.max()]}")


@leaf
def begin_episode(e: int, core: Core, out: Outputs, spent: Floats, seed: int) -> None:
    """Put the UAVs at their starts. A `seed` other than -1 fixes movement and fading."""
    episode = core.episodes[e]
    episode.number += 1
    episode.slot = episode.corrections = 0
    episode.bits = episode.utility = episode.earned = episode.faults = 0.0
    episode.draws = draws_key(episode.seed, episode.number) if seed < 0 else np.uint64(seed)
    for u in range(core.uavs.shape[1]):
        uav = core.uavs[e][u]
        uav.x = out.positions[e, u, X] = uav.course.start_x
        uav.y = out.positions[e, u, Y] = uav.course.start_y
        uav.energy_j = 0.0
        out.shielded[e, u] = False
        for c in range(spent.shape[2]):
            spent[e, u, c] = 0.0
        for n in range(out.observations.shape[2]):
            out.observations[e, u, n] = 0.0
    for k in range(out.rates.shape[1]):
        out.rates[e, k] = 0.0
        out.allocation[e, k] = 0
    for kind in range(out.costs.shape[1]):
        out.costs[e, kind] = 0.0
    outcome = core.outcomes[e]
    outcome.reward = outcome.throughput = outcome.cost = 0.0
    outcome.energy_j = outcome.bits_per_joule = 0.0
    outcome.terminated = outcome.outage = False


@leaf
def clear_totals(e: int, users: Floats) -> None:
    for k in range(users.shape[1]):
        users[e, k, TOTAL] = 0.0


@leaf
def start_users(e: int, core: Core, users: Floats, dynamics: Dynamics, are_drawn: bool) -> None:
    """Give the users their first velocities and fading. They start where they `are_drawn`."""
    for k in range(users.shape[1] if are_drawn else 0):
        users[e, k, START + X], users[e, k, START + Y] = users[e, k, X], users[e, k, Y]
    first_slot(core.episodes[e].draws, dynamics, users[e])


def call_mobility_plugin(envs: Ints, setting: Setting, state: State) -> None:
    """A plug-in moves the users in Python, for a whole episode at once."""
    for e in envs:
        draws = int(state.core.episodes["draws"][e])
        state.user_paths[e] = given_paths(setting, state.users[e, :, :2], draws)
