"""The best sharing of all slots' spare subcarriers, if they could be split into fractions.

This relaxed allocation is the conic programme: maximise f(T) over parts x[n, k] ≥ 0 that add up to 1 in
each slot, where T_k = Σ_n rate[n, k] × (need[n, k] + spare[n] × x[n, k]).
"""

from typing import Any, NamedTuple

import numpy as np

from uav_env.basics.jit import Floats, Ints
from uav_env.objectives.utility import ConicForm, Utility

_LIGHTEST = 1e-6  # A user who needs nothing more still breaks ties.


class Supply(NamedTuple):
    """What a path has to share out. Slots in outage have no rates."""

    rates: Floats  # (N, K), of one subcarrier
    needs: Ints  # (N, K), the subcarriers that minimum rates take
    spare: Ints  # (N,)


class RelaxedAllocation(NamedTuple):
    counts: Floats  # (N, K), `needs` included
    totals: Floats  # (K,)
    weights: Floats  # (K,): what a little more of each total is worth. The largest is 1.


def relaxed_allocation(
    supply: Supply, utility: Utility, earned: Floats | float = 0.0
) -> RelaxedAllocation:
    """The totals include what was `earned` before."""
    rates, needs, spare = supply
    gains, held = rates * spare[:, None], earned + (rates * needs).sum(axis=0)
    unit = max((gains.max(axis=1).sum() + held.sum()) / len(held), 1e-300)
    parts, weights = _solve(gains / unit, held / unit, utility.conic_form(utility.data / unit))
    counts = needs + spare[:, None] * parts / parts.sum(axis=1, keepdims=True)
    return RelaxedAllocation(
        counts, earned + (counts * rates).sum(axis=0), (weights / weights.max()).clip(_LIGHTEST)
    )


def _solve(gains: Floats, held: Floats, form: ConicForm) -> tuple[Floats, Floats]:
    """The variables are each user's part of each slot, then those of the objective's `form`."""
    import clarabel  # Not needed for the sum rate, which is to start quickly.
    from scipy import sparse

    slots, users = gains.shape
    parts, each = np.arange(gains.size), np.arange(users)
    slot, user, first = parts // users, parts % users, gains.size
    # Clarabel's form is: limits − matrix × variables lies in the cones.
    blocks: list[tuple[Any, Any, Any]] = [
        (slot, parts, 1.0),  # A slot's parts add up to 1.
        (slots + user, parts, -gains.ravel()),  # A user's value is at most its total.
        (slots + each, first + form.capped, 1.0),
        (slots + users + parts, parts, -1.0),  # No part is negative.
    ]
    blocks += [(slots + users + first + at, first + v, value) for at, v, value in form.entries]
    limits = [np.ones(slots), held + 1e-9, np.zeros(first), form.limits]
    cones = [clarabel.ZeroConeT(slots), clarabel.NonnegativeConeT(users + first), *form.cones]
    rows, columns, entries = map(
        np.concatenate, zip(*(np.broadcast_arrays(*block) for block in blocks), strict=True)
    )
    matrix, costs = sparse.csc_matrix((entries, (rows, columns))), np.zeros(columns.max() + 1)
    costs[first + form.summed] = -1.0
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads, settings.iterative_refinement_enable = False, 1, False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-6
    flat = sparse.csc_matrix((len(costs), len(costs)))
    found = clarabel.DefaultSolver(
        flat, costs, matrix, np.concatenate(limits), cones, settings
    ).solve()
    # Whatever came out is made into a legal sharing, so a failure can only cost score.
    shares, weights = np.array(found.x[:first]), np.array(found.z[slots : slots + users])
    return (
        np.nan_to_num(shares).clip(1e-12, 1).reshape(gains.shape),
        np.nan_to_num(weights).clip(1e-12, 1e12),
    )
