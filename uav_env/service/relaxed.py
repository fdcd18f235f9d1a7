"""The relaxed allocation: the best use of all slots' spare subcarriers, if they could be split.

This continuous relaxation is a conic programme. It maximises f(T) over parts x[n, k] ≥ 0 that add
up to 1 in each slot, where T_k = Σ_n rate[n, k] × (need[n, k] + spare[n] × x[n, k]).
It goes straight to Clarabel, as CVXPY would take longer to state it than Clarabel to solve it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from uav_env.basics.jit import Floats, Ints
from uav_env.objectives.utility import ConicForm, Entries, Utility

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
    each = np.arange(rates.size)
    programme = Programme(rates.size)
    programme.equal(np.ones(len(rates)), (slot, each, 1.0))
    programme.at_most(np.zeros(rates.size), (each, each, -1.0))
    gains = user, each, spare_rates.ravel() / unit
    parts, multipliers = programme.maximise(form, base / unit, gains)
    parts = parts.clip(1e-12, 1).reshape(rates.shape)
    counts = needs + spare[:, None] * parts / parts.sum(axis=1, keepdims=True)
    totals = so_far + (counts * rates).sum(axis=0)
    return RelaxedAllocation(counts, totals, weights_from(multipliers))


def weights_from(multipliers: Floats) -> Floats:
    """(K,): the totals' multipliers as weights, which are positive and at most 1."""
    return (multipliers / multipliers.max()).clip(_LEAST_WEIGHT)


class Programme:
    """Variables x, and blocks of constraints that each put limits − A x in some cones."""

    def __init__(self, variables: int) -> None:
        self._variables = variables
        self._entries: list[Entries] = []
        self._limits: list[Floats] = []
        self._cones: list[object] = []
        self._rows = 0

    def require(self, cones: Sequence[object], limits: Floats, *entries: Entries) -> slice:
        """Add a block, whose `entries` of A count their rows from 0. Return the block's rows."""
        first = self._rows
        self._entries += [(first + rows, columns, values) for rows, columns, values in entries]
        self._limits.append(limits)
        self._cones += cones
        self._rows += len(limits)
        return slice(first, self._rows)

    def equal(self, limits: Floats, *entries: Entries) -> None:
        """Require A x = `limits`."""
        import clarabel  # The sum rate doesn't need it, and is to start quickly.

        self.require([clarabel.ZeroConeT(len(limits))], limits, *entries)

    def at_most(self, limits: Floats, *entries: Entries) -> slice:
        """Require A x ≤ `limits`. Return the block's rows."""
        import clarabel

        return self.require([clarabel.NonnegativeConeT(len(limits))], limits, *entries)

    def maximise(
        self, form: ConicForm, base: Floats, *gains: Entries, tolerance: float = 1e-6
    ) -> tuple[Floats, Floats]:
        """The x that maximises f of the users' totals, and each total's multiplier (K,).

        `gains` list users, variables, and how much one adds to the other's total, on top of `base`
        (K,). The solver may have failed, so callers must make a legal allocation of any x.
        """
        import clarabel
        from scipy import sparse

        first = self._variables  # The objective's own variables follow.
        taken = [(users, variables, -values) for users, variables, values in gains]
        totals = self.at_most(base + 1e-9, (np.arange(len(base)), first + form.capped, 1.0), *taken)
        own = [(rows, first + variables, values) for rows, variables, values in form.entries]
        self.require(form.cones, form.limits, *own)

        triplets = (np.broadcast_arrays(*block) for block in self._entries)
        rows, columns, values = map(np.concatenate, zip(*triplets, strict=True))
        costs = np.zeros(columns.max() + 1)
        costs[first + form.summed] = -1.0
        matrix = sparse.csc_matrix((values, (rows, columns)), (self._rows, len(costs)))
        quadratic = sparse.csc_matrix((len(costs), len(costs)))
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        settings.max_threads = 1
        settings.iterative_refinement_enable = False
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tolerance
        limits = np.concatenate(self._limits)
        solver = clarabel.DefaultSolver(quadratic, costs, matrix, limits, self._cones, settings)
        found = solver.solve()
        return np.nan_to_num(found.x[:first]), np.nan_to_num(found.z[totals]).clip(1e-12, 1e12)
