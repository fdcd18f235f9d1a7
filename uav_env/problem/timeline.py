"""The users' positions and fading in every slot of an episode, for the scorer and for planners.

The env takes the same steps one slot at a time, so both see the same users.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from uav_env.basics.errors import InputError
from uav_env.basics.jit import Floats, leaf
from uav_env.basics.plugins import call_plugin
from uav_env.basics.rng import derive
from uav_env.basics.user_table import FADING, full_table
from uav_env.channel.fading import Fading, fade
from uav_env.mobility.models import MOBILITY_PLUGINS, Motion, move_users, start_users
from uav_env.problem.scenario import Scenario
from uav_env.problem.setting import Setting


class Dynamics(NamedTuple):
    """How the users change from slot to slot."""

    motion: Motion
    fading: Fading


def dynamics_of(setting: Setting) -> Dynamics:
    slot_s = setting.flight.slot_s
    return Dynamics(Motion.of(setting.mobility, slot_s), Fading.of(setting.channel, slot_s))


@leaf
def first_slot(draws: np.uint64, dynamics: Dynamics, users: Floats) -> None:
    """Set the full user table `users` to slot 0 of the episode whose key is `draws`."""
    start_users(derive(draws, 0), dynamics.motion, users)
    fade(derive(draws, 0), dynamics.fading, True, users)


@leaf
def next_slot(
    draws: np.uint64, slot: int, dynamics: Dynamics, paths: Floats, users: Floats
) -> None:
    """Advance the full user table `users` to `slot`. `paths` are those of `given_paths`."""
    move_users(derive(draws, slot), slot, dynamics.motion, paths, users)
    fade(derive(draws, slot), dynamics.fading, False, users)


def timeline(scenario: Scenario) -> Floats:
    """(N + 1, K, 4): each user's x and y in metres, minimum rate in bps/Hz, and fading gain.

    If nothing changes, it is (1, K, 3). The array is cached, so callers must not write to it.
    """
    if not scenario.needs_dynamics_block:
        return scenario.user_table()[None]
    return _timeline(scenario.drawn(), MOBILITY_PLUGINS.get(scenario.mobility.model))


def distinct_slots(scenario: Scenario) -> Floats:
    """The timeline, cut to one table if every slot is like the first."""
    return timeline(scenario)[: 1 if scenario.is_time_invariant else None]


def slots_of(table: Floats, first: int, stop: int | None = None) -> Floats:
    """A stretch of a timeline. One that never changes stands for any stretch."""
    return table if len(table) == 1 else table[first:stop]


@lru_cache(maxsize=4)
def _timeline(scenario: Scenario, plugin: object) -> Floats:
    """The `plugin` is only part of the cache's key, so that a model registered anew is run anew."""
    users = first_table(scenario)
    draws = scenario.seed or 0
    table = np.empty((scenario.flight.slots + 1, len(users), FADING + 1))
    paths = given_paths(scenario, users[:, :2], draws)
    _run(np.uint64(draws), dynamics_of(scenario), paths, users, table)
    return table


@leaf
def _run(draws: np.uint64, dynamics: Dynamics, paths: Floats, users: Floats, table: Floats) -> None:
    first_slot(draws, dynamics, users)
    for slot in range(len(table)):
        if slot:
            next_slot(draws, slot, dynamics, paths, users)
        for k in range(len(users)):
            for column in range(table.shape[2]):
                table[slot, k, column] = users[k, column]


def first_table(scenario: Scenario) -> Floats:
    """A full user table for the scenario. Velocities that it doesn't give are NaN."""
    velocities = [user.velocity_mps or (np.nan, np.nan) for user in scenario.users]
    return full_table(scenario.user_table(), np.array(velocities))


def given_paths(setting: Setting, starts: Floats, draws: int) -> Floats:
    """(N + 1, K, 2): the users' positions in metres from tracks or a plug-in. Else it is empty."""
    mobility = setting.mobility
    flight = setting.flight
    times = np.arange(flight.slots + 1, dtype=float) * flight.slot_s
    if isinstance(setting, Scenario) and mobility.tracks:
        paths = np.tile(starts, (len(times), 1, 1))
        tracks = {t.user: t for t in mobility.tracks}
        for k, user in enumerate(setting.users):
            if user.name in tracks:
                paths[:, k] = tracks[user.name].at(times)
        return paths
    if mobility.model not in MOBILITY_PLUGINS:  # The kernels step such a model.
        return np.empty((0, *starts.shape))
    arguments = starts.copy(), times, np.random.default_rng(draws)
    shape = len(times), *starts.shape
    paths = call_plugin(MOBILITY_PLUGINS, mobility.model, shape, *arguments, **mobility.options)
    if not np.allclose(paths[0], starts, rtol=0, atol=1e-6) or np.abs(paths).max() > 1e9:
        name = mobility.model
        raise InputError(f"The model {name!r} must begin at the starts, and stay on Earth.")
    return np.array(paths, order="C")
