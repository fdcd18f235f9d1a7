"""Goals: what a proof is about, and how a bound on the priced sum becomes a bound on that.

A slot yields amounts: each user's rate, and then minus each of its leg's costs. For any prices λ,

    φ(y) ≤ max over legal amounts y′ of (φ(y′) − λ · y′) + λ · y

The search bounds the last term, which is the priced sum M. A goal supplies the rest, as lines in M.
"""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from planners.optimum.cells.cell_rewards import reward_model
from planners.optimum.cells.tiles import SLACK_M
from planners.optimum.priced.leg_prices import least_cost
from uav_env import Scenario
from uav_env.basics.jit import Floats
from uav_env.motion.energy import Energy
from uav_env.motion.leg_cost import LegCost

LIGHTEST = 1e-4  # No multiplier falls below this, as the objectives' bounds need positive weights.
_LEAST_ROOM = 1e-3  # A limit's price is scaled as if it left at least this part to spare.


class Lagrangian(NamedTuple):
    """Prices for the amounts, and the bound on the goal that follows from the priced sum."""

    prices: Floats  # (1, K + J) for all slots, or (N + 1, K + J) with a row for each
    lines: Floats  # (L, 2): offsets and positive slopes in M, of which the highest is the bound

    def bound(self, priced_sum: Floats | float) -> Floats:
        """No legal flight with this priced sum, or less, has a higher value."""
        return np.max([offset + slope * priced_sum for offset, slope in self.lines], axis=0)

    def amounts(self, rates: Floats, costs: Floats) -> Floats:
        """A flight's `rates` (N, K) and `costs` (N, J), summed where slots share their prices."""
        amounts = np.hstack([rates, -costs])
        if len(self.prices) == 1:
            return amounts.sum(axis=0, keepdims=True)
        return np.pad(amounts, ((1, 0), (0, 0)))

    def sums(self, amounts: Floats) -> Floats:
        """(P,): the priced sums of P flights' `amounts`."""
        return amounts.reshape(len(amounts), -1) @ self.prices.ravel()

    def shifted(self, amounts: Floats, sums: Floats) -> Floats:
        """P flights' `amounts`, each changed by the same part of its size to give these `sums`."""
        parts = (sums - self.sums(amounts)) / np.maximum(self.sums(np.abs(amounts)), 1e-200)
        return amounts + np.abs(amounts) * parts[:, None, None]


def cost_range(scenario: Scenario, cost: LegCost) -> tuple[float, float]:
    """The least and the most of a leg cost that any flight takes, whatever its limit."""
    spec = scenario.flight
    step_m = spec.step_m + SLACK_M
    distance_m = max(math.dist(spec.start, spec.end) - SLACK_M, 0.0)
    least = float(least_cost(cost, step_m, spec.slots, distance_m))
    return least, cost.highest_total(spec.slots, step_m)


class Goal(ABC):
    """A value of flights that is never negative, under the limits on the scenario's leg costs.

    The tree searches over a vector of multipliers of about 1, from which the goal makes its prices.
    Its last entries are for the limits.

    Attributes:
        first: The multipliers to begin with.
        highest: The most that each multiplier may be.
        weights: How many of them, from the first, weigh one part of the value against the others.
        prices_vary: Whether the prices differ from slot to slot.
    """

    first: Floats
    highest: Floats
    weights = 0
    prices_vary = False

    def __init__(self, scenario: Scenario, limited: list[int], worth: float) -> None:
        """A multiplier of 1 makes what a `limited` cost has to spare as dear as this `worth`."""
        costs = scenario.leg_costs
        self._users = len(scenario.users)
        self._limited = limited
        self._ranges = np.array([cost_range(scenario, cost) for cost in costs]).reshape(-1, 2)
        self._ranges[limited, 1] = [costs[j].limit + costs[j].tolerance for j in limited]
        least, most = self._ranges[limited].T
        self._units = worth / np.maximum(most - least, _LEAST_ROOM * most)

    @abstractmethod
    def lagrangian(self, multipliers: Floats, threshold: float) -> Lagrangian:
        """The prices and the bound, for a search that asks which flights exceed `threshold`."""

    def normalised(self, multipliers: Floats) -> Floats:
        """The multipliers, scaled so that the highest weight is 1, which drops the most cells."""
        return multipliers / multipliers[: self.weights].max() if self.weights else multipliers

    def _limit_prices(self, multipliers: Floats) -> tuple[Floats, Floats]:
        """The prices (J,) of the leg costs, and what a legal flight pays for each at most."""
        prices = np.zeros(len(self._ranges))
        prices[self._limited] = self._units * multipliers[len(multipliers) - len(self._limited) :]
        return prices, prices * self._ranges[:, 1]


class Score(Goal):
    """The scenario's own score. The users have multipliers unless its objective is separable."""

    def __init__(self, scenario: Scenario, weights: Floats, leg_prices: Floats) -> None:
        """It begins with these `weights` (K,) and `leg_prices` (J,), as a good flight has them."""
        worth = 0.25 * scenario.flight.slots * reward_model(scenario).peak
        limited = [j for j, cost in enumerate(scenario.leg_costs) if cost.is_limited]
        super().__init__(scenario, limited, worth)
        self._utility = scenario.utility
        self.weights = 0 if self._utility.is_separable else self._users
        self._divisor = None
        if self._utility.is_per_joule:
            self._divisor = [cost.name for cost in scenario.leg_costs].index(Energy.name)
        of_limits = (leg_prices[self._limited] / self._units).clip(0.01, 10)
        self.first = self.normalised(np.r_[weights[: self.weights].clip(0.02), of_limits])
        self.highest = np.r_[np.ones(self.weights), np.full(len(of_limits), np.inf)]

    def lagrangian(self, multipliers: Floats, threshold: float) -> Lagrangian:
        weights = multipliers[: self.weights] if self.weights else np.ones(self._users)
        leg_prices, paid = self._limit_prices(multipliers)
        offset, slope = self._utility.linear_bound(weights)
        lines = np.array([(offset + slope * paid.sum(), slope)])
        if (j := self._divisor) is not None:
            # By Dinkelbach's method, a ratio is the divisor's price plus a line over the divisor.
            leg_prices[j] += threshold / slope
            lines = (lines - (slope * paid[j], 0.0)) / self._ranges[j, :, None]
            lines[:, 0] += slope * leg_prices[j]
        return Lagrangian(np.concatenate([weights, leg_prices])[None], lines)


def first_bound(scenario: Scenario, throughput: float) -> float:
    """A bound on the score of the flights whose `throughput`, in bps/Hz, is no higher than this."""
    goal = Score(scenario, np.ones(len(scenario.users)), np.zeros(len(scenario.leg_costs)))
    unpriced = np.isfinite(goal.highest).astype(float)
    bound = float(goal.lagrangian(unpriced, 0.0).bound(throughput))
    if scenario.utility.is_separable:
        return bound * (1 + 1e-9) if scenario.utility.is_per_joule else bound
    return min(bound, scenario.utility.of(scenario.utility.data)) * (1 + 1e-9)


class Saving(Goal):
    """How much less than `most` a flight takes of one leg cost, within the limits on the others."""

    def __init__(self, scenario: Scenario, cost: LegCost) -> None:
        self._own = [each.name for each in scenario.leg_costs].index(cost.name)
        least, self.most = cost_range(scenario, cost)
        self.first_bound = self.most - least
        costs = scenario.leg_costs
        others = [j for j, each in enumerate(costs) if each.is_limited and each != cost]
        super().__init__(scenario, others, 0.25 * self.first_bound)
        self.first = np.full(len(others), 0.1)
        self.highest = np.full(len(others), np.inf)

    def lagrangian(self, multipliers: Floats, threshold: float) -> Lagrangian:
        leg_prices, paid = self._limit_prices(multipliers)
        leg_prices[self._own] = 1.0
        prices = np.r_[np.zeros(self._users), leg_prices]
        return Lagrangian(prices[None], np.array([(self.most + paid.sum(), 1.0)]))
