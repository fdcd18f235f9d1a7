"""The users' movement from slot to slot: Gauss-Markov velocities, or paths that are given.

With memory ρ, a velocity becomes v′ = v̄ + ρ (v − v̄) + σ √(1 − ρ²) n, where n is standard normal.
Draws are addressed by episode, slot and user, so no action and no later draw can change them.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from uav_env.basics.jit import Floats, leaf
from uav_env.basics.rng import derive, normal_pair, uniform
from uav_env.basics.user_table import GIVEN_VELOCITY, MEAN_VELOCITY, START, VELOCITY
from uav_env.mobility.models import Mobility, area_corners


class Motion(NamedTuple):
    """The constants of movement. Users bounce inside the box from low to high."""

    slot_s: float
    speed_mps: float
    spread_mps: float
    memory: float  # ρ, the fraction of a change in velocity that is left after a slot.
    low_x: float
    low_y: float
    high_x: float
    high_y: float

    @classmethod
    def of(cls, mobility: Mobility, slot_s: float) -> Self:
        wanders = mobility.model == "gauss-markov"
        speed_mps = mobility.speed_mps if mobility.has_velocities else 0.0
        spread_mps = mobility.spread_mps if wanders else 0.0
        memory = np.exp(-slot_s / mobility.correlation_s) if wanders else 1.0
        return cls(slot_s, speed_mps, spread_mps, memory, *area_corners(mobility.area).ravel())


@leaf
def start_users(key: np.uint64, motion: Motion, users: Floats) -> None:
    """Put the `users` at their starts, with velocities from the stationary distribution."""
    for k in range(len(users)):
        angle = 2 * math.pi * uniform(derive(key, 3), k)
        heading = (math.cos(angle), math.sin(angle))
        noise = normal_pair(derive(key, 0), k)
        for axis in range(2):
            mean = users[k, GIVEN_VELOCITY + axis]
            mean = motion.speed_mps * heading[axis] if math.isnan(mean) else mean
            users[k, axis] = users[k, START + axis]
            users[k, MEAN_VELOCITY + axis] = mean
            users[k, VELOCITY + axis] = mean + motion.spread_mps * noise[axis]


@leaf
def move_users(key: np.uint64, slot: int, motion: Motion, paths: Floats, users: Floats) -> None:
    """Move the `users` of a full user table into `slot`, with the random draws of `key`.

    `paths` is (N + 1, K, 2) in metres for tracks and plug-ins, and has no rows for other models.
    """
    if len(paths):
        for k in range(len(users)):
            for axis in range(2):
                users[k, VELOCITY + axis] = (paths[slot, k, axis] - users[k, axis]) / motion.slot_s
                users[k, axis] = paths[slot, k, axis]
    else:
        innovation = motion.spread_mps * math.sqrt(1.0 - motion.memory**2)
        for k in range(len(users)):
            noise = normal_pair(derive(key, 0), k) if innovation else (0.0, 0.0)
            _move(users, k, 0, innovation * noise[0], motion.low_x, motion.high_x, motion)
            _move(users, k, 1, innovation * noise[1], motion.low_y, motion.high_y, motion)


@leaf
def _move(
    users: Floats, k: int, axis: int, innovation: float, low: float, high: float, motion: Motion
) -> None:
    """Take one Gauss-Markov step for user k along one axis, reflected at `low` and `high`."""
    mean = users[k, MEAN_VELOCITY + axis]
    velocity = mean + motion.memory * (users[k, VELOCITY + axis] - mean) + innovation
    place = users[k, axis] + velocity * motion.slot_s
    if not low <= place <= high:
        folded = (place - low) % (2 * (high - low))
        if folded > high - low:
            folded = 2 * (high - low) - folded
            velocity = -velocity
            mean = -mean
        place = low + folded
    users[k, axis] = place
    users[k, VELOCITY + axis] = velocity
    users[k, MEAN_VELOCITY + axis] = mean
