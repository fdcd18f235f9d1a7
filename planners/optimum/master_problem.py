"""The master problem of column generation: the best mixture of the paths found so far.

Its value is at most the least Lagrangian bound, so it shows what other weights could still gain.
The next weights come from the level method, which steadies the cutting planes that the paths give.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from uav_env.basics.jit import Floats
from uav_env.objectives.utility import Utility
from uav_env.service.conic import best_parts

_LIGHTEST = 1e-4  # No user's weight falls below this, as the bound needs positive weights.


class Mixture(NamedTuple):
    """The solution of the master problem. It guides the search, and no bound rests on it."""

    shares: Floats  # (P,): each path's part, which add up to 1
    value: float  # The score of the mixed totals.


def best_mixture(utility: Utility, totals: Floats) -> Mixture:
    """The mixture with the highest score, of paths with these `totals` (P, K) in bps/Hz."""
    shares = np.ones(len(totals))
    if len(totals) > 1:
        unit, (path, user) = max(totals.mean(), 1e-300), np.indices(totals.shape).reshape(2, -1)
        gains, form = (user, path, totals.ravel() / unit), utility.conic_form(utility.data / unit)
        shares = best_parts(np.zeros(len(totals), np.int64), gains, 0 * totals[0], form)[0]
    shares = shares / shares.sum()
    return Mixture(shares, utility.of(shares @ totals + 1e-300))


def _bounds_at(utility: Utility, weights: Floats, totals: Floats) -> Floats:
    """(P,): the Lagrangian bound at `weights` (K,), if a path with these `totals` were the best."""
    offset, slope = utility.linear_bound(weights)
    return offset + slope * (totals @ weights)


def scaled_down(utility: Utility, weights: Floats, totals: Floats, bound: float) -> Floats:
    """The `totals` (P, K), with each path's scaled down until it is within `bound` at `weights`.

    An old path may have lost its cells since, and would else keep the model above the truth.
    """
    offset = utility.linear_bound(weights)[0]
    values = np.maximum(_bounds_at(utility, weights, totals) - offset, 1e-200)
    return totals * np.minimum((bound - offset) / values, 1)[:, None]


def level_step(
    utility: Utility, centre: Floats, totals: Floats, level: float, longest: float
) -> Floats:
    """About the nearest weights to `centre` (K,) at which no path's bound is above `level`.

    No weight changes by more than the part `longest` of itself. The bounds are linearised at the
    centre, and the shortest step that meets linear constraints is a non-negative least-squares
    problem (Lawson and Hanson's least distance programming).
    """
    roots, size = np.sqrt(centre), max(abs(level), 1e-300)
    slopes = np.array([utility.bound_gradient(centre, each) for each in totals]) * roots / size
    excess = (_bounds_at(utility, centre, totals) - level) / size
    system, goal = np.vstack([-slopes.T, excess]), np.eye(len(centre) + 1)[-1]
    try:
        residual = system @ nnls(system, goal, maxiter=50 * len(totals))[0] - goal
    except RuntimeError:  # It didn't converge, so the newest path alone decides.
        residual = np.append(-slopes[-1] * excess[-1], -slopes[-1] @ slopes[-1])
    change = residual[:-1] / max(-residual[-1], 1e-12) / roots
    change /= max(1.0, float(np.abs(change).max()) / longest)
    return utility.normalised(centre * (1 + change)).clip(_LIGHTEST, 1)
