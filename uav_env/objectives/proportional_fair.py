"""Proportional fairness, as the geometric mean: f(T) = (Π T_k)^(1/K)."""

import math

import numpy as np

from uav_env.basics.conic import Affine, Programme
from uav_env.basics.jit import Floats, Ints, leaf
from uav_env.objectives.utility import PRODUCT, TYPICAL, Utility


class ProportionalFair(Utility):
    """The geometric mean of the users' mean rates, in bps/Hz."""

    name = "proportional-fair"
    title = "Geometric mean rate"
    fairness = PRODUCT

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

    def conic_form(self, programme: Programme, totals: Affine, data: Floats) -> Affine:
        logs = programme.variables(totals.shape)
        programme.under_log(logs, totals)
        return logs.sum()

    def shaping_potential(self, totals: Floats, slots_left: Ints, values: Floats) -> Floats:
        to_come = TYPICAL * slots_left[:, None] / len(self.data)
        return np.exp(np.log(totals + to_come + 1e-9).mean(axis=1)) - values
