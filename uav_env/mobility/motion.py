"""Users from slot to slot: where they move and how their links fade.

Draws are addressed by episode, slot and user, so no action and no later draw can change them.
"""

import math
from typing import NamedTuple

import numpy as np

from uav_env.basics.jit import Floats, leaf
from uav_env.basics.rng import derive, normal_pair, uniform
from uav_env.channel.link import FADING, WEIGHT
from uav_env.channel.models import Channel
from uav_env.mobility.models import Mobility, area_corners

# The columns of an env's own user table, after those that `link` names. Pairs are x, then y.
TOTAL, DATA = 5, 6  # What a user has got so far, and all that it has to send.
VELOCITY, MEAN_VELOCITY, SHADOW_DB, START, GIVEN_VELOCITY = 7, 9, 11, 12, 14
COLUMNS = 16
_NEPERS_PER_DB = math.log(10) / 10


class Motion(NamedTuple):
    """The constants of movement. Users bounce inside the box from low to high."""

    slot_s: float
    speed_mps: float
    spread_mps: float
    memory: float  # The share of a change in velocity that is left after a slot.
    low_x: float
    low_y: float
    high_x: float
    high_y: float


class Fading(NamedTuple):
    shadowing_db: float
    memory: float  # The share of the shadowing that is left after a slot.
    scattered: float  # The share of the power that fades: 1 / (K-factor + 1).


class Changes(NamedTuple):
    motion: Motion
    fading: Fading


def changes_of(mobility: Mobility, channel: Channel, slot_s: float) -> Changes:
    wanders, rician = mobility.model == "gauss-markov", channel.rician_k_db
    motion = Motion(
        slot_s,
        mobility.speed_mps if mobility.has_velocities else 0.0,
        mobility.spread_mps if wanders else 0.0,
        np.exp(-slot_s / mobility.correlation_s) if wanders else 1.0,
        *area_corners(mobility.area).ravel(),
    )
    scattered = 0.0 if rician is None else 1 / (1 + 10 ** (rician / 10))
    memory = np.exp(-slot_s / channel.shadowing_correlation_s)
    return Changes(motion, Fading(channel.shadowing_db, memory, scattered))


def crowd_table(users: Floats, velocities: Floats) -> Floats:
    """From (..., K, 3). A velocity of NaN stands for a random heading."""
    table = np.zeros((*users.shape[:-1], COLUMNS))
    table[..., :FADING], table[..., START : START + 2] = users, users[..., :2]
    table[..., [FADING, WEIGHT]], table[..., GIVEN_VELOCITY:] = 1.0, velocities
    return table


@leaf
def first_slot(draws: np.uint64, changes: Changes, users: Floats) -> None:
    """Every process starts from its stationary distribution."""
    key, motion = derive(draws, 0), changes.motion
    for k in range(len(users)):
        angle = 2 * math.pi * uniform(derive(key, 3), k)
        heading, noise = (math.cos(angle), math.sin(angle)), normal_pair(derive(key, 0), k)
        for axis in range(2):
            mean = users[k, GIVEN_VELOCITY + axis]
            mean = motion.speed_mps * heading[axis] if math.isnan(mean) else mean
            users[k, axis], users[k, MEAN_VELOCITY + axis] = users[k, START + axis], mean
            users[k, VELOCITY + axis] = mean + motion.spread_mps * noise[axis]
    _fade(key, changes.fading, 0.0, users)


@leaf
def next_slot(draws: np.uint64, slot: int, changes: Changes, paths: Floats, users: Floats) -> None:
    """`paths` is (N + 1, K, 2) for tracks and plug-ins, and has no rows for the other models."""
    key, motion = derive(draws, slot), changes.motion
    if len(paths):
        for k in range(len(users)):
            for axis in range(2):
                users[k, VELOCITY + axis] = (paths[slot, k, axis] - users[k, axis]) / motion.slot_s
                users[k, axis] = paths[slot, k, axis]
    else:
        kick = motion.spread_mps * math.sqrt(1.0 - motion.memory**2)
        for k in range(len(users)):
            noise = normal_pair(derive(key, 0), k) if kick else (0.0, 0.0)
            _move(users, k, 0, kick * noise[0], motion.low_x, motion.high_x, motion)
            _move(users, k, 1, kick * noise[1], motion.low_y, motion.high_y, motion)
    _fade(key, changes.fading, changes.fading.memory, users)


@leaf
def _move(
    users: Floats, k: int, axis: int, kick: float, low: float, high: float, motion: Motion
) -> None:
    mean = users[k, MEAN_VELOCITY + axis]
    velocity = mean + motion.memory * (users[k, VELOCITY + axis] - mean) + kick
    place = users[k, axis] + velocity * motion.slot_s
    if not low <= place <= high:
        folded = (place - low) % (2 * (high - low))
        if folded > high - low:
            folded, velocity, mean = 2 * (high - low) - folded, -velocity, -mean
        place = low + folded
    users[k, axis], users[k, VELOCITY + axis], users[k, MEAN_VELOCITY + axis] = (
        place,
        velocity,
        mean,
    )


@leaf
def _fade(key: np.uint64, fading: Fading, memory: float, users: Floats) -> None:
    kick, noise = fading.shadowing_db * math.sqrt(1.0 - memory * memory), (0.0, 0.0)
    for k in range(len(users)):
        gain = 1.0
        if fading.shadowing_db:
            noise = (noise[1], 0.0) if k & 1 else normal_pair(derive(key, 1), k)
            users[k, SHADOW_DB] = memory * users[k, SHADOW_DB] + kick * noise[0]
            gain = math.exp(_NEPERS_PER_DB * users[k, SHADOW_DB])
        if fading.scattered:
            a, b = normal_pair(derive(key, 2), k)
            spread = math.sqrt(fading.scattered / 2)
            gain *= (math.sqrt(1.0 - fading.scattered) + spread * a) ** 2 + (spread * b) ** 2
        users[k, FADING] = gain
