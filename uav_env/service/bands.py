"""The bands in use along a path. With frequency reuse a slot has several, and otherwise one."""

from typing import NamedTuple, Self

import numpy as np

from uav_env.basics.jit import Bools, Floats, Ints
from uav_env.service.slot import Schedule


class Bands(NamedTuple):
    """A row for each of the B bands that N slots use, in the order of the slots."""

    slots: Ints  # (B,)
    members: Bools  # (B, K): the users on each band

    @classmethod
    def of(cls, schedule: Schedule) -> Self:
        """A slot's bands are in the order of their first users, however UAVs are numbered."""
        serving = schedule.serving
        if not schedule.reuses:
            return cls(np.arange(len(serving)), np.ones(serving.shape, bool))
        keys = np.arange(len(serving))[:, None] * (serving.max() + 1) + serving
        slots, firsts = np.divmod(np.sort(np.unique(keys, return_index=True)[1]), serving.shape[1])
        return cls(slots, serving[slots] == serving[slots, firsts, None])

    def rows(self, values: np.ndarray) -> np.ndarray:
        """(B, K): the `values` (N, K) of each band's own users, and 0 for the others."""
        return values[self.slots] * self.members

    def by_slot(self, rows: np.ndarray) -> np.ndarray:
        """(N, K): the inverse of `rows`."""
        return np.add.reduceat(rows * self.members, self._firsts)

    def any_in_slot(self, flags: Bools) -> Bools:
        """(N,): whether any of a slot's bands has its flag (B,) set."""
        return np.logical_or.reduceat(flags, self._firsts)

    def own_counts(self, counts: np.ndarray) -> np.ndarray:
        """`counts` (B, K), with any that went to another band's user given to one of its own."""
        own = counts * self.members
        own[np.arange(len(own)), (own + self.members).argmax(axis=1)] += (counts - own).sum(axis=1)
        return own

    @property
    def _firsts(self) -> Ints:
        return np.flatnonzero(np.diff(self.slots, prepend=-1))


def are_whole(counts: np.ndarray) -> np.ndarray:
    """Which subcarrier counts are whole numbers from 0 up, as C3 asks."""
    return np.asarray(np.abs(counts - np.round(counts).clip(0)) <= 1e-9)


def subcarriers_used(
    counts: np.ndarray, bands: np.ndarray, subcarriers: int
) -> tuple[Floats, np.ndarray]:
    """(N,) each: the most subcarriers that one band uses in a slot, and whether that breaks C2.

    `counts` and `bands` are (N, K). With frequency reuse, a user's band is the UAV that serves it.
    """
    used = np.max([(counts.clip(0) * (bands == b)).sum(axis=1) for b in np.unique(bands)], axis=0)
    return used, used > subcarriers + 1e-3
