"""The objective: the score of the users' totals, and the weights that price it.

A user's total is its rate summed over the slots that count, in bps/Hz.
"""

import math
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import BeforeValidator

from uav_env.basics.fields import Table
from uav_env.basics.jit import Bools, Floats, leaf

KINDS = ("sum-rate", "max-min", "proportional-fair", "collect")
SUM_RATE, MAX_MIN, PROPORTIONAL_FAIR, COLLECT = range(len(KINDS))


def _known_kind(kind: Any) -> str:
    if (name := str(kind).strip().lower()) not in KINDS:
        raise ValueError(f"unknown kind {kind!r}. Known: {', '.join(KINDS)}")
    return name


class Objective(Table):
    """What a flight is scored by. For `collect`, each user has `data_mbit`."""

    kind: Annotated[str, BeforeValidator(_known_kind)] = "sum-rate"

    @property
    def is_sum_rate(self) -> bool:
        """Only then is each slot's best allocation independent of the others."""
        return self.kind == "sum-rate"

    @property
    def unit(self) -> str:
        return "Mbit" if self.kind == "collect" else "bps/Hz"


class Utility(NamedTuple):
    """An objective with its numbers. It is concave, and never falls when a total rises."""

    kind: int
    scale: float  # From a total to the score's unit.
    data: Floats  # (K,): the total that completes each user's data. Only `collect` has a limit.

    def of(self, totals: Floats) -> float:
        return self.scale * combined(self.kind, totals, self.data)

    def line(self, weights: Floats) -> tuple[float, float]:
        """An offset and a slope such that no score is above offset + slope × weights · totals.

        The weights must be above 0, and at most 1.
        """
        if self.kind == MAX_MIN:  # The least total is at most any mean of them.
            return 0.0, self.scale / weights.sum()
        if self.kind == PROPORTIONAL_FAIR:  # A geometric mean is at most the arithmetic one.
            return 0.0, self.scale / (len(weights) * math.exp(np.log(weights).mean()))
        if self.kind == COLLECT:  # The lesser of two numbers is at most any mean of the two.
            return self.scale * float((1 - weights) @ self.data), self.scale
        return 0.0, self.scale / weights.min()

    def line_gradient(self, weights: Floats, totals: Floats) -> Floats:
        """How the line's height at `totals` changes with each weight."""
        slope = self.line(weights)[1]
        if self.kind == COLLECT:
            return slope * (totals - self.data)
        level = weights.sum() if self.kind == MAX_MIN else len(weights) * weights
        return slope * (totals - weights @ totals / level)


@leaf
def combined(kind: int, totals: Floats, data: Floats) -> float:
    """The score before its scale: the least total, their geometric mean, or their capped sum."""
    result = np.inf if kind == MAX_MIN else 0.0
    for k in range(len(totals)):
        if kind == MAX_MIN:
            result = min(result, totals[k])
        elif kind == PROPORTIONAL_FAIR:
            result += math.log(totals[k]) / len(totals)
        else:
            result += min(totals[k], data[k])
    return math.exp(result) if kind == PROPORTIONAL_FAIR else result


@leaf
def slot_score(throughput: float, outage: bool) -> float:
    """A slot in outage scores nothing, even where it leaves the flight legal."""
    return 0.0 if outage else throughput


def flight_score(rates: Floats, outage: Bools, utility: Utility) -> float:
    """Of users' `rates` (N, K), without the slots in `outage` (N,)."""
    counted = rates[~outage]
    return float(counted.sum()) if utility.kind == SUM_RATE else utility.of(counted.sum(axis=0))
