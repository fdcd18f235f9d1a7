"""The relaxed allocation: the best use of all slots' spare subcarriers, if they could be split.

This continuous relaxation is a conic programme. It maximises f(T) over parts x[n, k] ≥ 0 that add
up to 1 in each slot, where T_k = Σ_n rate[n, k] × (need[n, k] + spare[n] × x[n, k]).
"""

from typing import NamedTuple

import numpy as np

from uav_env.basics.jit import Floats, Ints
from uav_env.objectives.utility import Utility
from uav_env.service.conic import best_parts

_LEAST_WEIGHT = 1e-6  # A user who needs nothing more still breaks ties.


class Supply(NamedTuple):
    """The subcarriers and rates that there are to allocate along a path. An outage has no rates."""

    rates: Floats  # (N, K), of one subcarrier
    needs: Ints  # (N, K), the subcarriers that minimum rates take
    spare: Ints  # (N,), the subcarriers that are left

    def totals(self, spare_counts: Ints) -> Floats:
        """(K,): each user's total in bps/Hz, with `spare_counts` (N, K) on top of the needs."""
        return (self.rates * (self.needs + spare_counts)).sum(axis=0)


class RelaxedAllocation(NamedTuple):
    """The relaxation's optimum, with fractional counts and totals in bps/Hz."""

    counts: Floats  # (N, K), `needs` included
    totals: Floats  # (K,)
    weights: Floats  # (K,): each total's Lagrange multiplier, scaled so that the largest is 1
    power: Floats | float = 1.0  # (N, K), on each subcarrier, in units of the fixed power


def relaxed_allocation(
    supply: Supply, utility: Utility, so_far: Floats | float = 0.0
) -> RelaxedAllocation:
    """Solve the relaxation. The totals include `so_far` (K,), the bps/Hz of earlier slots."""
    rates, needs, spare = supply
    spare_rates = rates * spare[:, None]
    base = so_far + (rates * needs).sum(axis=0)
    unit = max((spare_rates.max(axis=1).sum() + base.sum()) / len(base), 1e-300)
    form = utility.conic_form(utility.data / unit)
    slot, user = np.indices(rates.shape).reshape(2, -1)
    gains = user, np.arange(rates.size), spare_rates.ravel() / unit
    parts, multipliers = best_parts(slot, gains, base / unit, form)
    parts = parts.reshape(rates.shape)
    counts = needs + spare[:, None] * parts / parts.sum(axis=1, keepdims=True)
    totals = so_far + (counts * rates).sum(axis=0)
    return RelaxedAllocation(counts, totals, weights_from(multipliers))


def weights_from(multipliers: Floats) -> Floats:
    """(K,): the totals' multipliers as weights, which are positive and at most 1."""
    return (multipliers / multipliers.max()).clip(_LEAST_WEIGHT)
