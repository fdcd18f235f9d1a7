"""Which seeds serve what, and how `env.np_random = ...` decides the episodes that follow.

A seed names a sequence of episodes. Those of training, of its validation and of its final report
lie apart from each other, and far above any that people type.
"""

import numpy as np
from gymnasium.utils import seeding

from uav_env.basics.rng import seed_key

UNSEEN_SEED = 2**60
VALIDATION_SEED = 2**61
_LEAST_TRAINING_SEED = 2**63


def training_seeds(seed: int, count: int, *purpose: int) -> list[int]:
    """`count` seeds to train on. Another `seed` or `purpose` gives others, as they are hashes."""
    sequence = np.random.SeedSequence(int(seed_key(seed)), spawn_key=purpose)
    return [int(word) | _LEAST_TRAINING_SEED for word in sequence.generate_state(count, np.uint64)]


class Reseedable:
    """Episodes are drawn from a seed and a counter, so a new generator must give a new seed."""

    _np_random: np.random.Generator | None = None
    _np_random_seed: int | None = None
    _wants_seed = True

    @property
    def np_random(self) -> np.random.Generator:
        """As in any Gymnasium env: `reset` seeds it. A new one decides the next episodes."""
        return self._np_random or self._seed_generator(None)

    @np_random.setter
    def np_random(self, generator: np.random.Generator) -> None:
        self._np_random = generator
        self._np_random_seed = -1
        self._wants_seed = True

    def _seed_generator(self, seed: int | None) -> np.random.Generator:
        plain = int(seed) if isinstance(seed, np.integer) else seed
        self._np_random, self._np_random_seed = seeding.np_random(plain)
        return self._np_random

    def _random_seed(self) -> int:
        return int(self.np_random.integers(_LEAST_TRAINING_SEED))
