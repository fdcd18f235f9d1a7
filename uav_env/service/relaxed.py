"""The relaxed allocation: the best use of all slots' spare subcarriers, if they could be split.

This continuous relaxation is a conic programme. It maximises f(T) over parts x[n, k] ≥ 0 that add
up to 1 in each slot, where T_k = Σ_n rate[n, k] × (need[n, k] + spare[n] × x[n, k]).
"""

from typing import Any, NamedTuple

import numpy as np

from uav_env.basics.jit import Floats, Ints
from uav_env.objectives.utility import ConicForm, Utility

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


def relaxed_allocation(
    supply: Supply, utility: Utility, so_far: Floats | float = 0.0
) -> RelaxedAllocation:
    """Solve the relaxation. The totals include `so_far` (K,), the bps/Hz of earlier slots."""
    rates, needs, spare = supply
    spare_rates, base = rates * spare[:, None], so_far + (rates * needs).sum(axis=0)
    unit = max((spare_rates.max(axis=1).sum() + base.sum()) / len(base), 1e-300)
    form = utility.conic_form(utility.data / unit)
    slot, user = np.indices(rates.shape).reshape(2, -1)
    gains = user, np.arange(rates.size), spare_rates.ravel() / unit
    parts, weights = best_parts(slot, gains, base / unit, form)
    parts = parts.reshape(rates.shape)
    counts = needs + spare[:, None] * parts / parts.sum(axis=1, keepdims=True)
    totals = so_far + (counts * rates).sum(axis=0)
    return RelaxedAllocation(counts, totals, (weights / weights.max()).clip(_LEAST_WEIGHT))


def best_parts(
    wholes: Ints, gains: tuple[Ints, Ints, Floats], base: Floats, form: ConicForm
) -> tuple[Floats, Floats]:
    """The parts (P,) that maximise f of the users' totals, and each total's multiplier (K,).

    The parts that have the same number in the ascending `wholes` (P,) add up to 1. `gains` lists
    users, parts, and how much one adds to the other's total, on top of `base` (K,).
    """
    import clarabel  # The sum rate doesn't need it, and is to start quickly.
    from scipy import sparse

    slots, users, first = int(wholes[-1]) + 1, len(base), len(wholes)
    parts, each = np.arange(first), np.arange(users)
    # The variables are the parts, then those of the objective's `form`.
    # Clarabel's form is: limits − matrix × variables lies in the cones.
    blocks: list[tuple[Any, Any, Any]] = [
        (wholes, parts, 1.0),  # The parts of a whole add up to 1.
        (slots + gains[0], gains[1], -gains[2]),  # A user's value is at most its total.
        (slots + each, first + form.capped, 1.0),
        (slots + users + parts, parts, -1.0),  # No part is negative.
    ]
    blocks += [(slots + users + first + at, first + v, value) for at, v, value in form.entries]
    limits = np.concatenate([np.ones(slots), base + 1e-9, np.zeros(first), form.limits])
    cones = [clarabel.ZeroConeT(slots), clarabel.NonnegativeConeT(users + first), *form.cones]
    triplets = (np.broadcast_arrays(*block) for block in blocks)
    rows, columns, entries = map(np.concatenate, zip(*triplets, strict=True))
    matrix, costs = sparse.csc_matrix((entries, (rows, columns))), np.zeros(columns.max() + 1)
    costs[first + form.summed] = -1.0
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads, settings.iterative_refinement_enable = False, 1, False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-6
    quadratic = sparse.csc_matrix((len(costs), len(costs)))
    solver = clarabel.DefaultSolver(quadratic, costs, matrix, limits, cones, settings)
    found = solver.solve()
    # Whatever came out is made into a legal allocation, so a failure can only cost score.
    fractions = np.nan_to_num(found.x[:first]).clip(1e-12, 1)
    return fractions, np.nan_to_num(found.z[slots : slots + users]).clip(1e-12, 1e12)
