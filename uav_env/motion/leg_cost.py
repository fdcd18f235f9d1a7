"""What a leg cost supplies to the scorer, the shield, the searches and the bound.

A leg of length L takes c(L) of some resource, such as energy. Each UAV's legs together may take up
to a limit, and an objective may read their sum. To add one, write a subclass with a `name`, a
`key`, a `tolerance`, `of_lengths` and `cheapest_m`, and list it in `registry.py`.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from decimal import ROUND_FLOOR, Context
from typing import ClassVar, Self

import numpy as np

from uav_env.basics.fields import Table
from uav_env.basics.jit import Bools, Floats
from uav_env.motion.kinematics import Vehicle, leg_lengths


@dataclass(frozen=True)
class LegCost(ABC):
    """One resource that legs use up, with one scenario's numbers.

    The cost is never negative. It never rises up to the length `cheapest_m`, and never falls from
    there on. A certificate rests on that, and on nothing else about its shape.

    Attributes:
        limit: The most that one UAV may take, in the cost's own unit. It is infinite if only the
            objective reads the cost.
        slot_s: The time that a leg takes.
    """

    name: ClassVar[str]  # Its key in `Flight.violations`.
    key: ClassVar[str]  # The key of its limit in the `[vehicle]` table.
    tolerance: ClassVar[float]  # The scorer forgives a flight that takes this much too much.

    limit: float
    slot_s: float = field(default=1.0, kw_only=True)

    @classmethod
    def of(cls, table: Table, vehicle: Vehicle) -> Self:
        """The cost for a scenario's `[vehicle]` table, with no limit if that lacks the `key`."""
        return cls(getattr(table, cls.key) or math.inf, slot_s=vehicle.slot_s)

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

    def highest_total(self, slots: int, step_m: float) -> float:
        """No flight of so many legs takes more, as a cost is highest in hover or at top speed."""
        return slots * float(self.of_lengths(np.array([0.0, step_m])).max()) * (1 + 1e-12)

    def running_totals(self, paths: Floats) -> Floats:
        """(..., N): what `paths` (..., N + 1, 2) have taken by the end of each slot."""
        return np.cumsum(self.of_lengths(leg_lengths(paths)), axis=-1)

    @property
    def is_limited(self) -> bool:
        """Whether a flight can break the limit."""
        return self.limit < math.inf

    def is_exceeded_by(self, amounts: Floats) -> Bools:
        """Whether each of these `amounts` is more than the scorer lets one UAV take."""
        return amounts > self.limit + self.tolerance

    def violations(self, paths: Floats) -> dict[str, int]:
        """How many of `paths` (U, N + 1, 2) break the limit. Without one there is no such key."""
        if not self.is_limited:
            return {}
        return {self.name: int(self.is_exceeded_by(self.running_totals(paths)[:, -1]).sum())}

    @property
    def limit_in_words(self) -> str:
        """The limit, as the subject of a sentence."""
        return f"vehicle.{self.key} = {self.limit:.10g}"

    def amount_in_words(self, amount: float) -> str:
        """What a flight takes, for messages."""
        return rounded_up(amount)

    def floor_in_words(self, amount: float) -> str:
        """What every flight takes at least, for messages."""
        return rounded_down(amount)

    def advice(self, amount: float) -> str:
        """Sentences on a limit that is too small, if the cheapest flight takes this `amount`."""
        return f"{self.limit_in_words} is too small. Raise it to {rounded_up(amount)}."

    @property
    def keys_without_limit(self) -> dict[str, float | None]:
        """The changes to a scenario that remove the limit."""
        return {self.key: None}

    def setting_for(self, amount: float) -> tuple[float, str]:
        """The value that the `key` has, and one that would be enough for this `amount`."""
        return self.limit, rounded_up(amount)


def rounded_up(amount: float) -> str:
    """A positive `amount`, rounded up to four significant digits."""
    decimals = 3 - math.floor(math.log10(amount))
    return f"{math.ceil(amount * 10**decimals) / 10**decimals:.10g}"


def rounded_down(amount: float) -> str:
    """An `amount` that isn't negative, rounded down to five significant digits."""
    return f"{Context(5, ROUND_FLOOR).create_decimal(amount).normalize():f}"
