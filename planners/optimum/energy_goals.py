"""What a search with a price on energy is for: the scenario's own score, or the least energy."""

import math
from collections.abc import Callable

import numpy as np

from planners.optimum.bounds.stage_quadtrees import SLACK_M
from planners.search.flight_search import FlightSearch, thriftiest
from uav_env import Flight, Scenario
from uav_env.basics.clock import Deadline
from uav_env.basics.jit import Floats
from uav_env.motion.energy import TOLERANCE_J, least_energy_j
from uav_env.motion.kinematics import Vehicle

_AIM = 0.9  # Cells are dropped up to this part of the gap that is asked for.
_MOST_CHANGE = 2.0  # A price changes by no more than this factor from one sweep to the next.


def energy_range_j(scenario: Scenario) -> tuple[float, float]:
    """The least and the most energy of any flight that the scorer accepts."""
    spec = scenario.flight
    model = scenario.vehicle.energy_model(Vehicle(spec.step_m + SLACK_M, spec.slot_s))
    least_j = least_energy_j(max(math.dist(spec.start, spec.end) - SLACK_M, 0.0), spec.slots, model)
    # The power has one minimum, so it is highest in hover or at the top speed.
    most_j = spec.slots * float(model.of_lengths(np.array([0.0, model.step_m])).max())
    return least_j * (1 - 1e-12), min(most_j, model.battery_j + TOLERANCE_J) * (1 + 1e-12)


class Goal:
    """The score of a scenario, which is its throughput or its energy efficiency."""

    weight = 1.0  # Of the throughput, in the relaxation.

    def __init__(self, scenario: Scenario, deadline: Deadline) -> None:
        self._utility, self._battery_j = scenario.utility, scenario.energy.battery_j
        self._least_j, self._most_j = energy_range_j(scenario)
        self.search = FlightSearch(scenario, deadline)

    def improved(self, path: Floats) -> Floats | None:
        """The best path after a search from this one."""
        self.search.improve(path)
        return self.search.best.trajectory if self.search.best else None

    def value(self, flight: Flight) -> float:
        """What the search raises. It is never negative."""
        return flight.score

    def ceilings(self, price: float) -> Callable[[Floats], Floats]:
        """The function from bounds on throughput − `price` × energy to bounds on the value."""
        utility = self._utility

        def highest(bounds: Floats) -> Floats:
            # Along the line throughput = bound + price × energy, the score is monotonic.
            at_least, at_most = (
                utility.score(utility.scale * (bounds + price * energy_j), energy_j)
                for energy_j in (self._least_j, self._most_j)
            )
            return np.maximum(at_least, at_most)

        return highest

    def threshold(self, value: float, gap: float) -> float:
        """The value up to which cells are dropped, given the best flight's and the `gap`."""
        return value / (1 - _AIM * gap)

    def price(self, battery_price: float, threshold: float) -> float:
        """The price for a sweep. The efficiency asks for its own threshold, as in Dinkelbach's."""
        if not self._utility.is_per_joule:
            return battery_price
        own = threshold / self._utility.scale
        return own if own > 0 and self._battery_j == math.inf else max(own, battery_price)

    def price_factor(self, energy_j: float, doubt_j: float) -> float:
        """How the price is to change, if the best path takes up to `doubt_j` less than `energy_j`.

        The energy above the least falls about as fast as the price rises.
        """
        energy_j = float(np.clip(self._most_j, energy_j - doubt_j, energy_j))
        small_j = 1e-3 * self._least_j
        ratio = max(energy_j - self._least_j, small_j) / max(self._most_j - self._least_j, small_j)
        return float(np.clip(ratio, 1 / _MOST_CHANGE, _MOST_CHANGE))

    def is_settled(self, best: Flight | None, bound: float, is_close: bool) -> bool:
        """Whether the search is over. `is_close` says that it has reached the gap."""
        return is_close


class LeastEnergy(Goal):
    """Whether any flight fits the battery of `charged`, or else what the cheapest takes.

    The scenario has no battery itself. A flight's value is one over its energy.
    """

    weight = 0.0

    def __init__(self, scenario: Scenario, charged: Scenario, deadline: Deadline) -> None:
        super().__init__(scenario, deadline)
        self._fitting = 1 / (charged.energy.battery_j + TOLERANCE_J)
        self._charged = charged
        self.first_bound = 1 / self._least_j

    def improved(self, path: Floats) -> Floats | None:
        return thriftiest(self._charged, self._charged.leg_costs[0], [path], self.search.deadline)

    def value(self, flight: Flight) -> float:
        return 1 / flight.energy_j

    def ceilings(self, price: float) -> Callable[[Floats], Floats]:
        return lambda bounds: 1 / np.maximum(-bounds / price, self._least_j)

    def threshold(self, value: float, gap: float) -> float:
        """It stays below the battery's value, or the bound could never show that no flight fits."""
        return min(super().threshold(value, gap), value + _AIM * (self._fitting - value))

    def price(self, battery_price: float, threshold: float) -> float:
        return 1.0

    def price_factor(self, energy_j: float, doubt_j: float) -> float:
        return 1.0

    def is_settled(self, best: Flight | None, bound: float, is_close: bool) -> bool:
        fits = best is not None and self.value(best) >= self._fitting
        return fits or (is_close and self.rules_out(bound))

    def rules_out(self, bound: float) -> bool:
        """Whether a `bound` on the value proves that no flight fits."""
        return bound < self._fitting * (1 - 1e-12)
