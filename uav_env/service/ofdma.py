"""The paper's service: whole subcarriers, each at the same power.

Unless the objective is separable, the users' totals couple the slots. The integer programme is then
solved by relaxation and rounding.
"""

from functools import cached_property

import numpy as np

from uav_env.basics.errors import InputError
from uav_env.basics.jit import Floats, Ints, kernel
from uav_env.basics.records import row_for
from uav_env.basics.user_table import MIN_RATE
from uav_env.objectives.utility import Utility
from uav_env.service.algorithm1 import subcarriers_needed
from uav_env.service.bands import Bands, are_whole, subcarriers_used
from uav_env.service.relaxed import RelaxedAllocation, Supply, relaxed_allocation
from uav_env.service.rounding import rounded_counts
from uav_env.service.seam import Service
from uav_env.service.slot import Schedule


class Ofdma(Service):
    """OFDMA at fixed power."""

    @cached_property
    def schedule(self) -> Schedule:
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
        is_served = ~self.plain.outage[:, None]
        return self._supply_of(self.plain.rates * is_served, self.needs * is_served)

    def _supply_of(self, rates: Floats, needs: Ints) -> Supply:
        needs = self.bands.rows(needs)
        return Supply(self.bands.rows(rates), needs, self.link.subcarriers - needs.sum(axis=1))

    def relaxed(
        self, utility: Utility, so_far: Floats | float = 0.0, futures: int = 1
    ) -> RelaxedAllocation:
        supply = self.supply
        found = relaxed_allocation(supply._replace(rates=supply.rates / futures), utility, so_far)
        return found._replace(counts=self.bands.by_slot(self.bands.own_counts(found.counts)))

    def best(self, utility: Utility, rounds: int) -> Schedule:
        supply = self.supply
        counts = rounded_counts(supply, relaxed_allocation(supply, utility), utility, rounds)
        counts = self.bands.by_slot(self.bands.own_counts(counts))
        outage = self.schedule.outage[:, None]
        return self.schedule._replace(counts=np.where(outage, self.schedule.counts, counts))

    def given(
        self, utility: Utility, counts: Floats, power: Floats | None
    ) -> tuple[Schedule, dict[str, int]]:
        if power is not None and (power[counts > 0] != 1).any():
            raise InputError("A power other than 1 needs power = 'water-filling' in [radio].")
        is_whole = are_whole(counts)
        whole = np.round(counts).astype(np.int64).clip(0)
        # Fractions stay, so that a saved flight scores alike.
        kept = whole if is_whole.all() else np.where(is_whole, whole, counts)
        outage = np.asarray((kept < self.needs).any(axis=1))
        bands = self.plain.serving * self.plain.reuses
        faults = {
            "subcarriers": int(subcarriers_used(counts, bands, self.link.subcarriers)[1].sum()),
            "whole": int((~is_whole).any(axis=1).sum()),
        }
        schedule = self.plain._replace(counts=kept, outage=outage)
        return schedule, {rule: slots for rule, slots in faults.items() if slots}

    def power_of(self, counts: Ints, rates: Floats) -> Floats:
        return (counts > 0).astype(float)


@kernel
def _needs_of(rates: Floats, users: Floats, subcarriers: int) -> Ints:
    needs = np.empty(rates.shape, np.int64)
    for n in range(len(rates)):
        for k in range(rates.shape[1]):
            least = row_for(users, n)[k, MIN_RATE]
            needs[n, k] = subcarriers_needed(least, rates[n, k], subcarriers)
    return needs
