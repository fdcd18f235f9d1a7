"""Proportional fairness, as the geometric mean: f(T) = (Π T_k)^(1/K)."""

import math
from typing import Any

import numpy as np

from uav_env.basics.jit import Floats, Ints, Record, leaf
from uav_env.objectives.fairness import PRODUCT
from uav_env.objectives.utility import TYPICAL, ConicForm, Utility


class ProportionalFair(Utility):
    """The geometric mean of the users' mean rates, in bps/Hz."""

    fairness = PRODUCT
    label_terms_multiply = True

    @staticmethod
    @leaf
    def combine(totals: Floats, data: Floats) -> float:
        mean_log = 0.0
        for total in totals:
            mean_log += math.log(total) / len(totals)
        return math.exp(mean_log)

    def linear_bound(self, weights: Floats) -> tuple[float, float]:
        """The geometric mean of the weighted totals is at most their arithmetic mean."""
        return 0.0, self.scale / (len(weights) * math.exp(np.log(weights).mean()))

    def bound_gradient(self, weights: Floats, totals: Floats) -> Floats:
        slope = self.linear_bound(weights)[1]
        return slope * (totals - weights @ totals / (len(weights) * weights))

    def conic_form(self, data: Floats) -> ConicForm:
        """Each of K further variables is at most the logarithm of a total."""
        import clarabel  # The sum rate doesn't need it, and is to start quickly.

        users, each = len(data), np.arange(len(data))
        entries = [(3 * each, each + users, -1.0), (3 * each + 2, each, -1.0)]
        limits, cones = np.tile([0.0, 1.0, 0.0], users), [clarabel.ExponentialConeT()] * users
        return ConicForm(each, each + users, entries, limits, cones)

    def convex_form(self, now: Floats, rises: Any, room: Floats) -> Any:
        import cvxpy as cp

        return now.mean() * cp.sum(cp.log(1 + cp.multiply(1 / now, rises)))

    def smoothed(self, totals: Floats) -> Floats:
        return np.exp(np.log(totals + 1e-6).mean(axis=-1))

    def shaping_potential(self, totals: Floats, slots_left: Ints, values: Floats) -> Floats:
        to_come = TYPICAL * slots_left[:, None] / len(self.data)
        return np.exp(np.log(totals + to_come + 1e-9).mean(axis=1)) - values

    @staticmethod
    @leaf
    def online_weight(total: float, data: float, outlook: Record) -> float:
        """The slope of the logarithm at the total that the user may expect in the end."""
        return float(1 / max(total + outlook.assured + outlook.equal_share, 1e-30))

    @staticmethod
    @leaf
    def label_term(total: float, data: float, sharpness: int) -> float:
        return total + 1e-3
