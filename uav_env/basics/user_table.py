"""The user table: a row of numbers for each ground user, which is how kernels take users.

A table may end after any column from `MIN_RATE` on. A fading gain or a weight that it lacks is 1.
"""

import numpy as np

from uav_env.basics.jit import Floats, leaf

# Columns 0 and 1 are x and y in metres. A vector's column holds its x, and the next one its y.
MIN_RATE = 2  # bps/Hz in every slot.
FADING = 3  # The power gain of the user's shadowing and Rician fading.
WEIGHT = 4  # Algorithm 1 maximises the sum of weight × rate.
TOTAL = 5  # The user's rates summed so far.
DATA = 6  # The total that completes its data.
VELOCITY = 7
MEAN_VELOCITY = 9
SHADOW_DB = 11
START = 12
GIVEN_VELOCITY = 14
_COLUMNS = 16


@leaf
def fading_of(users: Floats, k: int) -> float:
    return users[k, FADING] if users.shape[1] > FADING else 1.0


@leaf
def weight_of(users: Floats, k: int) -> float:
    return users[k, WEIGHT] if users.shape[1] > WEIGHT else 1.0


def fading_in(users: Floats) -> Floats | float:
    """The fading gains (..., K) in user tables (..., K, columns)."""
    return users[..., FADING] if users.shape[-1] > FADING else 1.0


def weighted(users: Floats, weights: Floats) -> Floats:
    """A copy of user tables (..., K, columns), with these weights."""
    table = np.ones((*users.shape[:-1], WEIGHT + 1))
    table[..., : min(users.shape[-1], WEIGHT)] = users[..., :WEIGHT]
    table[..., WEIGHT] = weights
    return table


def full_table(users: Floats, velocities: Floats) -> Floats:
    """Tables (..., K, 3) with all further columns. A velocity of NaN means a random heading."""
    table = np.zeros((*users.shape[:-1], _COLUMNS))
    table[..., :FADING] = users
    table[..., START : START + 2] = users[..., :2]
    table[..., [FADING, WEIGHT]] = 1.0
    table[..., GIVEN_VELOCITY:] = velocities
    return table
