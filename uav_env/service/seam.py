"""The service seam: what the slots along a path yield, and how they are shared among the users.

Unless the objective is separable, the users' totals couple the slots. The integer programme is then
solved by relaxation and rounding. With frequency reuse a slot has several bands, and otherwise one.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

import numpy as np

from uav_env.basics.errors import InputError
from uav_env.basics.jit import Bools, Floats, Ints, kernel
from uav_env.basics.records import row_for
from uav_env.basics.user_table import MIN_RATE
from uav_env.channel.link import Link
from uav_env.objectives.utility import Utility
from uav_env.service.algorithm1 import subcarriers_needed
from uav_env.service.relaxed import RelaxedAllocation, Supply, relaxed_allocation
from uav_env.service.rounding import rounded_counts
from uav_env.service.slot import Schedule, fixed_along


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

    def fullest(self, amounts: np.ndarray) -> Floats:
        """(N,): the most that the users of one band take of `amounts` (N, K) in each slot."""
        return np.maximum.reduceat(self.rows(amounts.clip(0)).sum(axis=1), self._firsts)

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


@dataclass(frozen=True, eq=False)
class Service:
    """N slots, each served from its own place. Rates and totals are in bps/Hz.

    This is OFDMA at fixed power, and another service overrides what it does differently. Kernels
    get a single slot's answer from `slot.serve`.

    Attributes:
        points: (N, 2) in metres for a lone UAV, or (U, N, 2).
        users: A user table for each slot, or one for them all. Its weights are the users' prices.
    """

    link: Link
    points: Floats
    users: Floats

    # What is chosen besides the subcarriers. Each is an attribute of `Flight` and a key of results.
    controls: ClassVar[tuple[str, ...]] = ()

    @cached_property
    def plain(self) -> Schedule:
        """Algorithm 1's allocation at fixed power, whose rates show the links as they are."""
        return fixed_along(self.points, self.users, self.link)

    @cached_property
    def schedule(self) -> Schedule:
        """Each slot's best allocation at the users' prices. No allocation has fewer outages."""
        return self.plain

    @cached_property
    def bands(self) -> Bands:
        """The bands in use, which are the rows of `supply`."""
        return Bands.of(self.plain)

    @cached_property
    def needs(self) -> Ints:
        """(N, K): the subcarriers that the minimum rates need at fixed power."""
        return _needs_of(self.plain.rates, self.users, self.link.subcarriers)

    @property
    def supply(self) -> Supply:
        """The service as one that is linear in the spare subcarriers, with a row for each band."""
        is_served = ~self.plain.outage[:, None]
        return self._supply_of(self.plain.rates * is_served, self.needs * is_served)

    def _supply_of(self, rates: Floats, needs: Ints) -> Supply:
        needs = self.bands.rows(needs)
        return Supply(self.bands.rows(rates), needs, self.link.subcarriers - needs.sum(axis=1))

    def relaxed(
        self, utility: Utility, so_far: Floats | float = 0.0, futures: int = 1
    ) -> RelaxedAllocation:
        """The best allocation if subcarriers could be split, with the prices that lead to it.

        The totals include `so_far` (K,). If the slots are those of several equally likely
        `futures`, the totals are their means.
        """
        supply = self.supply
        found = relaxed_allocation(supply._replace(rates=supply.rates / futures), utility, so_far)
        return found._replace(counts=self.bands.by_slot(self.bands.own_counts(found.counts)))

    def best(self, utility: Utility, rounds: int) -> Schedule:
        """The best allocation for an objective that couples the slots. `rounds` is the effort."""
        counts = rounded_counts(self.supply, utility, rounds)
        counts = self.bands.by_slot(self.bands.own_counts(counts))
        outage = self.schedule.outage[:, None]
        return self.schedule._replace(counts=np.where(outage, self.schedule.counts, counts))

    def given(
        self, utility: Utility, counts: Floats, power: Floats | None
    ) -> tuple[Schedule, dict[str, int]]:
        """What a method's own `counts` and `power` (N, K) yield, and the rules that they break.

        Each broken rule has its number of slots. Without `power`, the best is chosen.
        """
        if power is not None and (power[counts > 0] != 1).any():
            raise InputError("A power other than 1 needs power = 'water-filling' in [radio].")
        is_whole = are_whole(counts)
        whole = np.round(counts).astype(np.int64).clip(0)
        # Fractions stay, so that a saved flight scores alike.
        kept = whole if is_whole.all() else np.where(is_whole, whole, counts)
        outage = np.asarray((kept < self.needs).any(axis=1))
        faults = {
            "subcarriers": int(self.is_overfull(counts).sum()),
            "whole": int((~is_whole).any(axis=1).sum()),
        }
        schedule = self.plain._replace(counts=kept, outage=outage)
        return schedule, {rule: slots for rule, slots in faults.items() if slots}

    def is_overfull(self, counts: np.ndarray) -> Bools:
        """(N,): whether `counts` (N, K) take more subcarriers than a band has, against C2."""
        return self.bands.fullest(counts) > self.link.subcarriers + 1e-3

    def power_of(self, counts: Ints, rates: Floats) -> Floats:
        """(N, K): the power on each subcarrier, at which `counts` carry `rates` in all."""
        return (counts > 0).astype(float)


@kernel
def _needs_of(rates: Floats, users: Floats, subcarriers: int) -> Ints:
    needs = np.empty(rates.shape, np.int64)
    for n in range(len(rates)):
        for k in range(rates.shape[1]):
            least = row_for(users, n)[k, MIN_RATE]
            needs[n, k] = subcarriers_needed(least, rates[n, k], subcarriers)
    return needs
