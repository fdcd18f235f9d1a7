"""Random numbers for kernels: SplitMix64, addressed by key and index instead of by state.

Any draw can be made again on its own, so layouts don't depend on the number of environments,
on the order in which they reset, or on NumPy's version.
"""

import math

import numpy as np

from uav_env.basics.errors import InputError
from uav_env.basics.jit import leaf


def seed_key(seed: int) -> np.uint64:
    if isinstance(seed, bool) or not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"A seed must be a whole number, 0 or more (got {seed!r}).")
    return np.uint64(int(seed) % 2**64)


@leaf
def derive(key: np.uint64, index: int) -> np.uint64:
    """64 random bits, also fit to be the key of a further stream."""
    z = key + np.uint64(np.int64(index + 1)) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@leaf
def episode_key(seed: np.uint64, episode: int) -> np.uint64:
    return derive(derive(seed, 0), episode)


@leaf
def uniform(key: np.uint64, index: int) -> float:
    """In [0, 1)."""
    return float(np.int64(derive(key, index) >> np.uint64(11))) * 2.0**-53


@leaf
def draws_key(seed: np.uint64, episode: int) -> np.uint64:
    """For an episode's movement and fading. It has 53 bits, so that JSON keeps it whole."""
    return derive(episode_key(seed, episode), 2) >> np.uint64(11)


@leaf
def normal_pair(key: np.uint64, index: int) -> tuple[float, float]:
    """Two independent standard normals, by Marsaglia's polar method."""
    a, b = 0.0, 0.0
    squared = 1.0
    while squared >= 1.0:
        key = derive(key, index)
        a = (float(np.int64(key >> np.uint64(32))) + 0.5) * 2.0**-31 - 1.0
        b = (float(np.int64(key & np.uint64(2**32 - 1))) + 0.5) * 2.0**-31 - 1.0
        squared = a * a + b * b
    scale = math.sqrt(-2.0 * math.log(squared) / squared)
    return a * scale, b * scale
