"""Leg costs of unlike shapes, each of which falls to one minimum and then rises."""

from dataclasses import dataclass

import numpy as np

from uav_env.motion.leg_cost import LegCost

# Each is a function of the leg's share of a step, with the share at which it is least.
SHAPES = {
    "distance": (lambda share: share, 0.0),
    "time": (np.ones_like, 0.0),
    "noise": (lambda share: share**5, 0.0),
    "concave": (np.sqrt, 0.0),
    "notch": (lambda share: np.sqrt(np.abs(share - 0.37)), 0.37),
    "jump": (lambda share: 0.2 + (share > 0.6), 0.0),
    "falling": (lambda share: 1 / (1 + share), 5.0),
}


@dataclass(frozen=True)
class Shaped(LegCost):
    name = key = "shaped"
    tolerance = 0.0

    shape: str
    step_m: float

    def of_lengths(self, lengths_m):
        return SHAPES[self.shape][0](np.asarray(lengths_m / self.step_m))

    @property
    def cheapest_m(self):
        return SHAPES[self.shape][1] * self.step_m
