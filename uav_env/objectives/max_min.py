"""Max-min fairness: f(T) = min T_k."""

import numpy as np

from uav_env.basics.conic import Affine, Programme
from uav_env.basics.jit import Floats, Ints, leaf
from uav_env.objectives.utility import LEAST, TYPICAL, Utility


class MaxMin(Utility):
    """The least of the users' mean rates, in bps/Hz."""

    name = "max-min"
    title = "Max-min rate"
    fairness = LEAST

    @staticmethod
    @leaf
    def combine(totals: Floats, data: Floats) -> float:
        least = np.inf
        for total in totals:
            least = min(least, total)
        return least

    def linear_bound(self, weights: Floats) -> tuple[float, float]:
        """The least total is at most any weighted mean of the totals."""
        return 0.0, self.scale / weights.sum()

    def conic_form(self, programme: Programme, totals: Affine, data: Floats) -> Affine:
        least = programme.variables(())
        programme.at_least(totals, least)
        return len(data) * least

    def shaping_potential(self, totals: Floats, slots_left: Ints, values: Floats) -> Floats:
        # This is the level that all could reach, if what is to come went to those with the least.
        sums = TYPICAL * slots_left[:, None] + np.sort(totals).cumsum(axis=1)
        return (sums / np.arange(1, 1 + len(self.data))).min(axis=1) - values
