"""Letting `env.np_random = ...` decide the episodes that follow, as in any Gymnasium env."""

import numpy as np


class Reseedable:
    """Episodes are drawn from a seed and a counter, so a new generator must give a new seed."""

    _np_random: np.random.Generator | None
    _np_random_seed: int | None
    _wants_seed = True

    @property
    def np_random(self) -> np.random.Generator:
        return super().np_random  # type: ignore[misc]

    @np_random.setter
    def np_random(self, generator: np.random.Generator) -> None:
        self._np_random, self._np_random_seed, self._wants_seed = generator, -1, True

    def _random_seed(self) -> int:
        return int(self.np_random.integers(2**63))
