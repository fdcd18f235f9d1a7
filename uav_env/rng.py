"""Random numbers for kernels: SplitMix64, addressed by key and index instead of by state.

Any draw can be made again on its own, so layouts don't depend on the number of environments,
on the order in which they reset, or on NumPy's version.
"""

import numpy as np

from uav_env.errors import InputError
from uav_env.jit import leaf


def seed_key(seed: int) -> np.uint64:
    if isinstance(seed, bool) or not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"A seed must be a whole number, 0 or more (got {seed!r}).")
    return np.uint64(int(seed) % 2**64)


@leaf
def derive(key: np.uint64, index: int) -> np.uint64:
    """64 random bits, also fit to be the key of a further stream."""
    z = key + np.uint64(index + 1) * np.uint64(0x9E3779B97F4A7C15)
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
