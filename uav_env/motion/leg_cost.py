"""What a leg cost supplies to the scorer, the shield, the searches and the bound.

A leg of length L takes c(L) of some resource, such as energy. Each UAV's legs together may take up
to a limit, and an objective may read their sum.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from uav_env.basics.jit import Floats
from uav_env.motion.kinematics import leg_lengths


@dataclass(frozen=True)
class LegCost(ABC):
    """One resource that legs use up, with one scenario's numbers.

    The cost is never negative. It never rises up to the length `cheapest_m`, and never falls from
    there on. A certificate rests on that, and on nothing else about its shape.

    Attributes:
        limit: The most that one UAV may take, in the cost's own unit. It is infinite if only the
            objective reads the cost.
    """

    name: ClassVar[str]  # Its key in `Flight.violations`.
    tolerance: ClassVar[float]  # The scorer forgives a flight that takes this much too much.

    limit: float

    @abstractmethod
    def of_lengths(self, lengths_m: Floats) -> Floats:
        """The cost of a leg of one slot, for each of these lengths in metres."""

    @property
    @abstractmethod
    def cheapest_m(self) -> float:
        """A length of least cost. It may lie beyond the speed limit."""

    def of_paths(self, paths: Floats) -> Floats:
        """(...): what each of `paths` (..., N + 1, 2) takes."""
        return self.of_lengths(leg_lengths(paths)).sum(axis=-1)
