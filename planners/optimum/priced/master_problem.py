"""The master problem of column generation, and the level method that chooses the next multipliers.

Each path found so far shows that the Lagrangian bound is no lower than its own, which is a cutting
plane in the multipliers. The lowest point above all those planes shows what other multipliers could
still gain, and its duals mix the paths. All this guides the search, and no bound rests on it.
"""

from typing import NamedTuple

import numpy as np

from planners.optimum.priced.goals import LIGHTEST, Goal, Offer
from uav_env.basics.jit import Floats

_SMALL = 0.05  # A multiplier moves as freely as if it were at least this large.
_RADIUS = 0.7  # The planes are trusted while no multiplier changes by more than this part.
_NUDGE = 1e-6


class Mixture(NamedTuple):
    """The solution of the master problem."""

    shares: Floats  # (P,): each path's part, which add up to 1
    value: float  # No multipliers nearby give a lower bound.


class MasterProblem:
    """The cutting planes at the multipliers `centre` (D,), of paths with `amounts` (P, ...)."""

    def __init__(self, goal: Goal, threshold: float, centre: Floats, amounts: Floats) -> None:
        def bounds_at(multipliers: Floats) -> Floats:
            offer = goal.offer(multipliers, threshold)
            offsets, slopes = offer.lines.T
            return (offsets + offer.sums(amounts)[:, None] * slopes).ravel()

        self._goal = goal
        self._centre = centre
        self._paths = len(amounts)
        self._scales = np.maximum(centre, _SMALL)
        bounds = bounds_at(centre)
        self._unit = max(float(np.abs(bounds).max()), 1e-200)
        self._bounds = bounds / self._unit
        nudged = [bounds_at(centre + nudge) for nudge in np.diag(_NUDGE * self._scales)]
        self._slopes = (np.reshape(nudged, (-1, len(bounds))) - bounds).T / (_NUDGE * self._unit)
        # Where all weights would best shrink, as under `collect`, it is their ratios that matter.
        along = self._slopes @ (centre / self._scales)
        if goal.weights and along[bounds.argmax()] > 0:
            weights = slice(goal.weights)
            self._slopes[:, weights] -= np.outer(
                along, self._scales[weights] / centre[weights].sum()
            )
        rises = np.minimum((goal.highest - centre) / self._scales, _RADIUS)
        falls = np.minimum((centre - LIGHTEST) / self._scales, _RADIUS)
        self._box = np.vstack([np.eye(len(centre)), -np.eye(len(centre))])
        self._room = np.concatenate([rises, falls]).clip(1e-9)

    def mixture(self) -> Mixture:
        """The best mixture of the paths."""
        heights = np.concatenate([-np.ones(len(self._bounds)), 0 * self._room])
        matrix = np.column_stack([np.vstack([self._slopes, self._box]), heights])
        costs = np.append(0 * self._centre, 1.0)
        found, duals = _minimised(0 * costs, costs, matrix, np.append(-self._bounds, self._room))
        shares = duals[: len(self._bounds)].reshape(self._paths, -1).sum(axis=1).clip(1e-12)
        return Mixture(shares / shares.sum(), float(found[-1]) * self._unit)

    def level_step(self, level: float, longest: float) -> Floats:
        """(D,): about the nearest multipliers at which no path's bound is above `level`.

        None changes by more than the part `longest` of itself.
        """
        if not len(self._centre):
            return self._centre
        matrix = np.vstack([self._slopes, self._box])
        limits = np.append(level / self._unit - self._bounds, self._room)
        change = _minimised(self._scales, 0 * self._scales, matrix, limits)[0]
        change /= max(1.0, float(np.abs(change).max()) / longest)
        moved = (self._centre + self._scales * change).clip(LIGHTEST, self._goal.highest)
        return self._goal.normalised(moved).clip(LIGHTEST, self._goal.highest)


def kept_within(offer: Offer, amounts: Floats, priced_sum: float) -> Floats:
    """Paths' `amounts`, lowered if need be until their priced sums are within a newer bound.

    An old path may have lost its cells since, and would else keep the planes above the truth.
    """
    return offer.shifted(amounts, np.minimum(offer.sums(amounts), priced_sum))


def _minimised(
    curvatures: Floats, costs: Floats, matrix: Floats, limits: Floats
) -> tuple[Floats, Floats]:
    """The x and the duals that minimise Σ (curvatures x² / 2 + costs x), with matrix x ≤ limits."""
    import clarabel  # The sum rate doesn't need these, and is to start quickly.
    from scipy.sparse import csc_array

    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_threads = 1
    settings.iterative_refinement_enable = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-6
    cones = [clarabel.NonnegativeConeT(len(limits))]
    size = len(costs)
    quadratic = csc_array((curvatures, np.arange(size), np.arange(size + 1)))
    columns, rows = np.nonzero(matrix.T)
    starts = np.searchsorted(columns, np.arange(size + 1))
    sparse = csc_array((matrix[rows, columns], rows, starts), matrix.shape)
    solver = clarabel.DefaultSolver(quadratic, costs, sparse, limits, cones, settings)
    found = solver.solve()
    return np.nan_to_num(found.x), np.nan_to_num(found.z)
