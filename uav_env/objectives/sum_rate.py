"""The paper's objective, the sum rate: f(T) = Σ T_k."""

from uav_env.basics.conic import Affine, Programme
from uav_env.basics.jit import Floats, leaf
from uav_env.objectives.utility import Utility


class SumRate(Utility):
    """The throughput summed over all users and slots, in bps/Hz."""

    name = "sum-rate"
    title = "Throughput"
    decimals = 2
    is_separable = True
    totals_heading = ""

    def __init__(self, slots: int, bits_per_rate: float, data_mbit: list[float | None]) -> None:
        super().__init__(slots, bits_per_rate, data_mbit)
        self.scale = 1.0

    @classmethod
    def score_name(cls, forgives_outages: bool) -> str:
        """Slots in outage add to the throughput and not to the score, so the two can differ."""
        return "score" if forgives_outages else "throughput"

    def of_rates(self, rates: Floats) -> float:
        return float(rates.sum())  # In this order of summation it equals `Flight.throughput`.

    @staticmethod
    @leaf
    def combine(totals: Floats, data: Floats) -> float:
        result = 0.0
        for total in totals:
            result += total
        return result

    def linear_bound(self, weights: Floats) -> tuple[float, float]:
        return 0.0, self.scale / weights.min()

    def conic_form(self, programme: Programme, totals: Affine, data: Floats) -> Affine:
        return totals.sum()
