"""The best sharing of all slots' spare subcarriers, if they could be split into fractions.

It is a linear programme for `max-min` and `collect`, and a concave one for `proportional-fair`.
"""

from typing import Any, NamedTuple

import numpy as np

from uav_env.basics.jit import Floats, Ints
from uav_env.objectives.utility import COLLECT, MAX_MIN, Utility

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
    parts, weights = _solve(gains / unit, held / unit, utility.data / unit, utility.kind)
    counts = needs + spare[:, None] * parts / parts.sum(axis=1, keepdims=True)
    return RelaxedAllocation(
        counts, earned + (counts * rates).sum(axis=0), (weights / weights.max()).clip(_LIGHTEST)
    )


def _solve(gains: Floats, held: Floats, data: Floats, kind: int) -> tuple[Floats, Floats]:
    """The variables are each user's part of each slot, then the values that are summed."""
    import clarabel  # Not needed for the sum rate, which is to start quickly.
    from scipy import sparse

    slots, users = gains.shape
    parts, each = np.arange(gains.size), np.arange(users)
    slot, user, first = parts // users, parts % users, gains.size
    values = first + each * (kind != MAX_MIN)
    # Clarabel's form is: limits − matrix × variables lies in the cones.
    blocks: list[tuple[Any, Any, Any]] = [
        (slot, parts, 1.0),  # A slot's parts add up to 1.
        (slots + user, parts, -gains.ravel()),  # A user's value is at most its total.
        (slots + each, values, 1.0),
        (slots + users + parts, parts, -1.0),  # No part is negative.
    ]
    limits, row = [np.ones(slots), held + 1e-9, np.zeros(first)], slots + users + first
    cones = [clarabel.ZeroConeT(slots), clarabel.NonnegativeConeT(users + first)]
    if kind == COLLECT:
        blocks.append((row + each, values, 1.0))
        limits.append(np.minimum(data, 2.0 * users))
        cones.append(clarabel.NonnegativeConeT(users))
    elif kind != MAX_MIN:  # The logarithms of the values are summed in their place.
        blocks += [(row + 3 * each, values + users, -1.0), (row + 3 * each + 2, values, -1.0)]
        limits.append(np.tile([0.0, 1.0, 0.0], users))
        cones += [clarabel.ExponentialConeT()] * users
        values = values + users
    rows, columns, entries = map(
        np.concatenate, zip(*(np.broadcast_arrays(*block) for block in blocks), strict=True)
    )
    matrix, costs = sparse.csc_matrix((entries, (rows, columns))), np.zeros(values[-1] + 1)
    costs[values] = -1.0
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
