"""The master problem of column generation, and the level method that chooses the next multipliers.

Each path found so far shows that the Lagrangian bound is no lower than its own, which is a cutting
plane in the multipliers. The lowest point above all those planes shows what other multipliers could
still gain, and its duals mix the paths. All this guides the search, and no bound rests on it.
"""

from typing import NamedTuple

import numpy as np

from planners.optimum.priced.goals import LIGHTEST, Goal, Lagrangian
from uav_env.basics.conic import Affine, Programme, solve_roughly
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
            lagrangian = goal.lagrangian(multipliers, threshold)
            offsets, slopes = lagrangian.lines.T
            return (offsets + lagrangian.sums(amounts)[:, None] * slopes).ravel()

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
            parts = self._scales[weights] / centre[weights].sum()
            self._slopes[:, weights] -= np.outer(along, parts)
        self._rises = np.clip((goal.highest - centre) / self._scales, 1e-9, _RADIUS)
        self._falls = np.clip((centre - LIGHTEST) / self._scales, 1e-9, _RADIUS)

    def _planes(self, programme: Programme, change: Affine) -> Affine:
        """The paths' bounds after a `change` (D,), which is kept within the trust region."""
        programme.at_least(change, -self._falls)
        programme.at_least(self._rises - change, 0.0)
        return self._bounds + (self._slopes * change).sum(axis=1)

    def mixture(self) -> Mixture:
        """The best mixture of the paths."""
        programme = Programme()
        planes = self._planes(programme, programme.variables(self._centre.shape))
        height = programme.variables(())
        rows = programme.at_least(height, planes)
        found = solve_roughly(programme.maximising(-1.0 * height))
        shares = found.duals[rows].reshape(self._paths, -1).sum(axis=1).clip(1e-12)
        return Mixture(shares / shares.sum(), float(height.at(found.x)) * self._unit)

    def level_step(self, level: float, longest: float) -> Floats:
        """(D,): about the nearest multipliers at which no path's bound is above `level`.

        None changes by more than the part `longest` of itself.
        """
        if not len(self._centre):
            return self._centre
        programme = Programme()
        step = programme.variables(self._centre.shape)
        programme.at_least(level / self._unit - self._planes(programme, step), 0.0)
        change = solve_roughly(programme.maximising(0.0, damped=self._scales * step)).x
        change /= max(1.0, float(np.abs(change).max()) / longest)
        moved = (self._centre + self._scales * change).clip(LIGHTEST, self._goal.highest)
        return self._goal.normalised(moved).clip(LIGHTEST, self._goal.highest)


def kept_within(lagrangian: Lagrangian, amounts: Floats, priced_sum: float) -> Floats:
    """Paths' `amounts`, lowered if need be until their priced sums are within a newer bound.

    An old path may have lost its cells since, and would else keep the planes above the truth.
    """
    return lagrangian.shifted(amounts, np.minimum(lagrangian.sums(amounts), priced_sum))
