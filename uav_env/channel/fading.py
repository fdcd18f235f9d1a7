"""Log-normal shadowing and Rician fading, which are the same on all of a user's subcarriers.

The shadowing X in dB is a Gauss-Markov process, X′ = ρ X + σ √(1 − ρ²) n. The Rician gain is
|√(1 − s) + √s z|², where s = 1 / (K-factor + 1), and z is a new complex normal in each slot.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from uav_env.basics.jit import Floats, leaf
from uav_env.basics.rng import derive, normal_pair
from uav_env.basics.user_table import FADING, SHADOW_DB
from uav_env.channel.blockage import NEPERS_PER_DB
from uav_env.channel.models import Channel


class Fading(NamedTuple):
    shadowing_db: float  # σ
    memory: float  # ρ
    scattered: float  # s

    @classmethod
    def of(cls, channel: Channel, slot_s: float) -> Self:
        rician = channel.rician_k_db
        memory = np.exp(-slot_s / channel.shadowing_correlation_s)
        scattered = 0.0 if rician is None else 1 / (1 + 10 ** (rician / 10))
        return cls(channel.shadowing_db, memory, scattered)


@leaf
def fade(key: np.uint64, fading: Fading, is_first: bool, users: Floats) -> None:
    """Draw each user's gain for one slot. The first slot's is from the stationary distribution."""
    memory = 0.0 if is_first else fading.memory
    innovation = fading.shadowing_db * math.sqrt(1.0 - memory * memory)
    noise = (0.0, 0.0)
    for k in range(len(users)):
        gain = 1.0
        if fading.shadowing_db:
            noise = (noise[1], 0.0) if k & 1 else normal_pair(derive(key, 1), k)
            users[k, SHADOW_DB] = memory * users[k, SHADOW_DB] + innovation * noise[0]
            gain = math.exp(NEPERS_PER_DB * users[k, SHADOW_DB])
        if fading.scattered:
            a, b = normal_pair(derive(key, 2), k)
            spread = math.sqrt(fading.scattered / 2)
            gain *= (math.sqrt(1.0 - fading.scattered) + spread * a) ** 2 + (spread * b) ** 2
        users[k, FADING] = gain
