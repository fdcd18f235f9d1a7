"""Data collection: f(T) = Σ min(T_k, D_k), where D_k is the total that completes user k's data."""

import numpy as np

from uav_env.basics.conic import Affine, Programme
from uav_env.basics.jit import Floats, leaf
from uav_env.objectives.utility import Utility


class Collect(Utility):
    """The data in Mbit that the users deliver, each up to its `data_mbit`."""

    name = "collect"
    title = "Data collected"
    unit = total_unit = "Mbit"
    totals_heading = "Data collected, of all (tick), Mbit"
    needs_data = True
    reward_factor = 1

    def __init__(self, slots: int, bits_per_rate: float, data_mbit: list[float | None]) -> None:
        self.scale = bits_per_rate / 1e6
        self.data = np.array(data_mbit, float) / self.scale

    @staticmethod
    @leaf
    def combine(totals: Floats, data: Floats) -> float:
        result = 0.0
        for k in range(len(totals)):
            result += min(totals[k], data[k])
        return result

    def linear_bound(self, weights: Floats) -> tuple[float, float]:
        """min(T, D) is at most w T + (1 − w) D."""
        return self.scale * float((1 - weights) @ self.data), self.scale

    def conic_form(self, programme: Programme, totals: Affine, data: Floats) -> Affine:
        return (totals - programme.positive_part(totals - data)).sum()

    def carried_over(self, totals: Floats) -> Floats:
        """Nothing carries over, as the rest of a flight is planned for the data that are left."""
        return 0 * totals
