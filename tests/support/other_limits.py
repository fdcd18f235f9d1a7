"""Leg costs that no planner knows."""

from dataclasses import dataclass

import numpy as np

from uav_env import Scenario
from uav_env.motion.leg_cost import LegCost


@dataclass(frozen=True)
class Distance(LegCost):
    name, key, tolerance, cheapest_m = "distance", "range_m", 1e-6, 0.0

    def of_lengths(self, lengths_m):
        return np.abs(lengths_m)


@dataclass(frozen=True)
class Noise(LegCost):
    """It has a kink at its least, and is concave beyond that."""

    name, key, tolerance, cheapest_m = "noise", "noise", 1e-6, 10.0

    def of_lengths(self, lengths_m):
        return 1 + np.sqrt(1 + np.abs(lengths_m - 10))


def add_limit(monkeypatch, cost):
    """Give every scenario this leg cost too."""
    own = Scenario.leg_costs.fget
    monkeypatch.setattr(Scenario, "leg_costs", property(lambda self: (*own(self), cost)))
