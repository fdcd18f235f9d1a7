"""Max-min fairness: f(T) = min T_k."""

import math
from typing import Any

import numpy as np

from uav_env.basics.jit import Floats, Ints, Record, leaf
from uav_env.objectives.fairness import LEAST
from uav_env.objectives.utility import TYPICAL, ConicForm, Utility


@leaf
def max_min_level(totals: Floats, to_come: float) -> float:
    """The total that all could reach, if what is `to_come` went to those who have the least.

    This is the water level L with Σ max(0, L − T_k) = `to_come`, for `totals` (K,) in bps/Hz.
    """
    level = np.inf
    for _ in range(len(totals)):
        below, amount = 0, to_come
        for total in totals:
            below, amount = below + (total <= level), amount + total * (total <= level)
        if not below or amount / below >= level:
            break
        level = amount / below
    return level


class MaxMin(Utility):
    """The least of the users' mean rates, in bps/Hz."""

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

    def conic_form(self, data: Floats) -> ConicForm:
        return ConicForm(np.zeros(len(data), np.int64), np.zeros(1, np.int64))

    def convex_form(self, now: Floats, rises: Any, room: Floats) -> Any:
        return len(now) * (now - now.min() + rises).min()

    def smoothed(self, totals: Floats) -> Floats:
        return np.mean((totals + 1e-6) ** -8, axis=-1) ** (-1 / 8)

    def shaping_potential(self, totals: Floats, slots_left: Ints, values: Floats) -> Floats:
        sums = TYPICAL * slots_left[:, None] + np.sort(totals).cumsum(axis=1)
        return (sums / np.arange(1, 1 + len(self.data))).min(axis=1) - values  # `max_min_level`

    @staticmethod
    @leaf
    def online_weight(total: float, data: float, outlook: Record) -> float:
        """A user drops out at the common level. Until then its rate counts against its forecast."""
        excess = (total + outlook.assured - outlook.level) / outlook.softness
        return float(1 / (outlook.rate * (1 + math.exp(min(excess, 600.0)))))

    @staticmethod
    @leaf
    def label_term(total: float, data: float, sharpness: int) -> float:
        """The term is −total^−p with p = 2^sharpness, so that the sum is a soft minimum."""
        inverse = 1 / (total + 1e-3)
        for _ in range(sharpness):
            inverse *= inverse
        return -inverse
