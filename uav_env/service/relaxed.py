"""The relaxed allocation: the best use of all slots' spare subcarriers, if they could be split.

This continuous relaxation is a conic programme. It maximises f(T) over parts x[n, k] ≥ 0 that add
up to 1 in each slot, where T_k = Σ_n rate[n, k] × (need[n, k] + spare[n] × x[n, k]).
"""

from typing import NamedTuple

import numpy as np

from uav_env.basics.conic import Affine, Programme, solve_roughly
from uav_env.basics.jit import Floats, Ints
from uav_env.objectives.utility import Utility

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
    programme = Programme()
    shares = programme.variables(rates.shape)
    programme.equal(shares.sum(axis=1), 1.0)
    programme.at_least(shares, 0.0)
    x, weights = maximise(programme, utility, base + (spare_rates * shares).sum(axis=0), unit)
    parts = shares.at(x).clip(1e-12, 1)
    counts = needs + spare[:, None] * parts / parts.sum(axis=1, keepdims=True)
    return RelaxedAllocation(counts, so_far + (counts * rates).sum(axis=0), weights)


def maximise(
    programme: Programme, utility: Utility, totals: Affine, unit: float, tolerance: float = 1e-6
) -> tuple[Floats, Floats]:
    """The x that maximises the utility of `totals` (K,), and their multipliers as weights.

    `unit` is about an equal share. The solver may fail, so any x must give a legal allocation.
    """
    counted = programme.variables(totals.shape)
    rows = programme.at_least(totals / unit + 1e-9, counted)
    data = np.minimum(utility.data / unit, 2.0 * len(utility.data))
    form = programme.maximising(utility.conic_form(programme, counted, data) / len(data))
    found = solve_roughly(form, tolerance=tolerance)
    multipliers = found.duals[rows].clip(1e-12, 1e12)
    return found.x, (multipliers / multipliers.max()).clip(_LEAST_WEIGHT)
