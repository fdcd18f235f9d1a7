"""Users from slot to slot: where they move and how their links fade.

Draws are addressed by episode, slot and user, so no action and no later draw can change them.
"""

import math

import numpy as np

from uav_env.channel import GAIN
from uav_env.jit import Floats, Record, inner
from uav_env.rng import derive, normal_pair, uniform

# The columns of a changing world's user table, after x, y, MIN_RATE and GAIN. Pairs are x, then y.
VELOCITY, MEAN_VELOCITY, SHADOW_DB, START, GIVEN_VELOCITY = 4, 6, 8, 9, 11
COLUMNS = 13
_NEPERS_PER_DB = math.log(10) / 10


def crowd_table(users: Floats, velocities: Floats) -> Floats:
    """From (..., K, 3). A velocity of NaN stands for a random heading."""
    table = np.zeros((*users.shape[:-1], COLUMNS))
    table[..., :GAIN], table[..., START : START + 2] = users, users[..., :2]
    table[..., GIVEN_VELOCITY:] = velocities
    return table


@inner
def first_slot(draws: np.uint64, rule: Record, users: Floats) -> None:
    """Every process starts from its stationary distribution."""
    key = derive(draws, 0)
    for k in range(len(users)):
        angle = 2 * math.pi * uniform(derive(key, 3), k)
        heading, noise = (math.cos(angle), math.sin(angle)), normal_pair(derive(key, 0), k)
        for axis in range(2):
            mean = users[k, GIVEN_VELOCITY + axis]
            mean = rule.speed_mps * heading[axis] if math.isnan(mean) else mean
            users[k, axis], users[k, MEAN_VELOCITY + axis] = users[k, START + axis], mean
            users[k, VELOCITY + axis] = mean + rule.spread_mps * noise[axis]
    _fade(key, rule, 0.0, users)


@inner
def next_slot(draws: np.uint64, slot: int, rule: Record, paths: Floats, users: Floats) -> None:
    """`paths` is (N + 1, K, 2) for tracks and plug-ins, and has no rows for the other models."""
    key = derive(draws, slot)
    if len(paths):
        for k in range(len(users)):
            for axis in range(2):
                users[k, VELOCITY + axis] = (paths[slot, k, axis] - users[k, axis]) / rule.slot_s
                users[k, axis] = paths[slot, k, axis]
    else:
        kick = rule.spread_mps * math.sqrt(1.0 - rule.velocity_memory**2)
        for k in range(len(users)):
            noise = normal_pair(derive(key, 0), k) if kick else (0.0, 0.0)
            _move(users, k, 0, kick * noise[0], rule.low_x, rule.high_x, rule)
            _move(users, k, 1, kick * noise[1], rule.low_y, rule.high_y, rule)
    _fade(key, rule, rule.shadow_memory, users)


@inner
def _move(
    users: Floats, k: int, axis: int, kick: float, low: float, high: float, rule: Record
) -> None:
    mean = users[k, MEAN_VELOCITY + axis]
    velocity = mean + rule.velocity_memory * (users[k, VELOCITY + axis] - mean) + kick
    place = users[k, axis] + velocity * rule.slot_s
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


@inner
def _fade(key: np.uint64, rule: Record, memory: float, users: Floats) -> None:
    kick, noise = rule.shadowing_db * math.sqrt(1.0 - memory * memory), (0.0, 0.0)
    for k in range(len(users)):
        gain = 1.0
        if rule.shadowing_db:
            noise = (noise[1], 0.0) if k & 1 else normal_pair(derive(key, 1), k)
            users[k, SHADOW_DB] = memory * users[k, SHADOW_DB] + kick * noise[0]
            gain = math.exp(_NEPERS_PER_DB * users[k, SHADOW_DB])
        if rule.scattered:
            a, b = normal_pair(derive(key, 2), k)
            spread = math.sqrt(rule.scattered / 2)
            gain *= (math.sqrt(1.0 - rule.scattered) + spread * a) ** 2 + (spread * b) ** 2
        users[k, GAIN] = gain
