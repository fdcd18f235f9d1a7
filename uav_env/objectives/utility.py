"""What an objective supplies to the scorer, the env and the planners.

A user's total T_k is its rate summed over the slots that are not in outage, in bps/Hz. The score is
scale × f(T), where the utility f is concave and never falls when a total rises. An objective
that is per joule divides that by the flight's energy.
"""

from abc import ABC, abstractmethod
from typing import ClassVar, TypeVar

import numpy as np

from uav_env.basics.conic import Affine, Programme
from uav_env.basics.jit import Floats, Ints

Value = TypeVar("Value", float, Floats)

TYPICAL = 0.8  # A slot of a good tour carries about this fraction of the peak throughput.

# Heuristics know three degrees of fairness, which are alpha-fairness with an alpha of 0, 1 and
# infinity. An objective names the one that it is most like. No score and no bound rests on it.
SUM, PRODUCT, LEAST = range(3)


class Utility(ABC):
    """An objective with one scenario's numbers.

    The abstract members define it, and a certificate rests on `combine` and `linear_bound`. The
    others only guide heuristics, so their defaults serve any objective. `combine` is a kernel.
    """

    name: ClassVar[str]  # Its name in scenario files.
    title = ""  # What a paper's axes call the score, if not by its `name`.
    unit = "bps/Hz"
    total_unit = "bps/Hz on average"  # This is the unit of scale × T_k.
    totals_heading = "Total so far, per slot of the flight, bps/Hz"  # With none, none are drawn.
    decimals = 3  # Tables show the score with this many.
    is_separable = False  # Whether each slot's best allocation is independent of the others.
    fairness = SUM  # What heuristics take it for.
    is_per_joule = False  # Whether `score` depends on the propulsion energy.
    needs_data = False  # Whether every user must have `data_mbit`.

    def __init__(self, slots: int, bits_per_rate: float, data_mbit: list[float | None]) -> None:
        self.scale = 1 / slots
        self.data: Floats = np.full(len(data_mbit), np.inf)  # (K,): the most of a total that counts

    @classmethod
    def score_name(cls, forgives_outages: bool) -> str:
        """What pictures and messages call the score."""
        return cls.name

    def of(self, totals: Floats) -> float:
        """The value of `totals` (K,), which is scale × f."""
        return self.scale * self.combine(totals, self.data)

    def of_rates(self, rates: Floats) -> float:
        """The value of `rates` (slots, K)."""
        return self.of(rates.sum(axis=0))

    def score(self, value: Value, energy_j: float) -> Value:
        """The score of a flight that takes `energy_j`, for a `value` or an array of them."""
        return value

    @staticmethod
    @abstractmethod
    def combine(totals: Floats, data: Floats) -> float:
        """The utility f(T) of `totals` (K,), of which no more than `data` (K,) counts."""

    @abstractmethod
    def linear_bound(self, weights: Floats) -> tuple[float, float]:
        """An offset and a slope such that no score is above offset + slope × weights · T.

        The `weights` (K,) are Lagrange multipliers, above 0 and at most 1.
        """

    @abstractmethod
    def conic_form(self, programme: Programme, totals: Affine, data: Floats) -> Affine:
        """What to maximise in place of f, with any constraints that define it in the `programme`.

        The `totals` (K,) are about 1 each, and `data` (K,) is finite and in the same unit. The
        result should rise about as steeply as the sum of the totals.
        """

    def carried_over(self, totals: Floats) -> Floats:
        """What a plan for the rest of a flight adds to its own totals, given those so far."""
        return totals

    def shaping_potential(self, totals: Floats, slots_left: Ints, values: Floats) -> Floats:
        """(E,): the potential for reward shaping, which estimates how far f may yet rise.

        `totals` (E, K), their utilities `values` (E,) and the result are in units of one slot's
        peak throughput. The potential is 0 at the end.
        """
        return 0.55 * slots_left.astype(float)

    @property
    def reward_factor(self) -> float:
        """The factor that makes the rise of f in a slot about as large as the slot's throughput."""
        return len(self.data)
