"""Energy efficiency: the kilobits of all users' totals, over the flight's propulsion energy."""

from uav_env.basics.jit import Floats
from uav_env.objectives.sum_rate import SumRate
from uav_env.objectives.utility import Value


class EnergyEfficiency(SumRate):
    """Kilobits for each joule. On a given path the energy is fixed, so Algorithm 1 is optimal."""

    name = "energy-efficiency"
    title = "Energy efficiency"
    unit = "kbit/J"
    total_unit = "kbit"
    decimals = 3
    is_per_joule = True

    def __init__(self, slots: int, bits_per_rate: float, data_mbit: list[float | None]) -> None:
        super().__init__(slots, bits_per_rate, data_mbit)
        self.scale = bits_per_rate / 1e3

    @classmethod
    def score_name(cls, forgives_outages: bool) -> str:
        return cls.name

    def of_rates(self, rates: Floats) -> float:
        return self.scale * super().of_rates(rates)

    def score(self, value: Value, energy_j: float) -> Value:
        return value / energy_j
