"""The search that needs no gradient: one UAV's best path over candidate points, with prices.

    V[s, j] = reward(s, j) + max over legs i → j of (V[s − 1, i] − its priced costs and faults)

The candidates are a patch round each waypoint, or a lattice over the whole map. The objective sets
the first prices. A limit raises its cost's price to the least at which the path fits, by the method
of Handler and Zang for constrained shortest paths.
"""

from typing import NamedTuple

import numpy as np

from planners.search.problem import Problem
from uav_env.airspace.roadmap import path_through
from uav_env.basics.jit import Floats, Ints, always_compiled, kernel

_MAX_PRICES = 10  # Handler and Zang's method tries no more than this many for one limit.
_CORNERS = np.array([(1, 1), (1, -1), (-1, 1), (-1, -1)])


class Graph(NamedTuple):
    """P points in each of S + 1 stages, and L legs that join each stage to the next.

    Stages of the same kind, of which there are R, share their legs' lengths and faults.
    """

    slots: Ints  # (S + 1,): when each stage is reached
    points: Floats  # (S + 1, P, 2), or NaN where a path may not be. It starts at point 0.
    end: int  # It ends at this point.
    legs: Ints  # (L, 2): from and to
    kinds: Ints  # (S,)
    lengths_m: Floats  # (R, L): the distance flown in each slot of the stage
    faults: Floats  # (R, L): the penalty for a leg that breaks a rule, in bps/Hz
    margin_m: float = 0.0  # A point's reward is the least within this distance of it.


class Choice(NamedTuple):
    """A path through a trellis. Costs are scaled so that a typical leg takes a peak throughput."""

    legs: Ints  # (S,)
    amounts: Floats  # (1 + J,): the reward, and then minus each cost
    faults: float  # The penalties for its legs and its outages.

    def value(self, mix: Floats) -> float:
        """Its merit for a `mix` (1 + J,) of the amounts, which adds up to 1."""
        return float(mix @ self.amounts) - self.faults


class Trellis:
    """The paths over a `graph` for UAV `own`, while the other UAVs keep their `paths`.

    Rewards are at the users' `weights` (K,).
    """

    def __init__(
        self, problem: Problem, weights: Floats, paths: Floats, own: int, graph: Graph
    ) -> None:
        self._problem = problem
        self._graph = graph
        self._weights = weights
        self._paths = paths
        slots, points = graph.slots[1:], graph.points[1:]
        rewards, shortfalls, _ = problem.slot_values(weights, paths, own, slots, points)
        for corner in graph.margin_m * _CORNERS if graph.margin_m else ():
            nearby = problem.slot_values(weights, paths, own, slots, points + corner)
            rewards = np.minimum(rewards, nearby.rewards)
            shortfalls = np.maximum(shortfalls, nearby.shortfalls)
        self._repeats = np.diff(graph.slots)
        self._rewards = self._repeats[:, None] * rewards
        # An outage costs more than a flight can carry, and a deeper one more, to lead out of it.
        penalty = 0.0 if problem.forgives_outages else problem.slots * problem.peak
        self._outages = np.where(np.isnan(points[..., 0]), np.inf, penalty * shortfalls)
        self._scales = problem.peak / problem.cost_units
        repeats = np.zeros((len(graph.faults), 1))
        repeats[graph.kinds, 0] = self._repeats
        self._costs = [
            scale * repeats * cost.of_lengths(graph.lengths_m)
            for cost, scale in zip(problem.costs, self._scales, strict=True)
        ]

    def choice(self, legs: Ints) -> Choice:
        """The path that takes these `legs` (S,)."""
        graph = self._graph
        stops = np.arange(len(legs)), graph.legs[legs, 1]
        costs = [-table[graph.kinds, legs].sum() for table in self._costs]
        faults = self._outages[stops].sum() + graph.faults[graph.kinds, legs].sum()
        return Choice(legs, np.array([self._rewards[stops].sum(), *costs]), float(faults))

    def path_of(self, choice: Choice) -> Floats:
        """(N + 1, 2): the waypoints of a `choice`."""
        graph = self._graph
        stops = graph.points[np.arange(len(graph.slots)), np.append(0, graph.legs[choice.legs, 1])]
        return stops if len(stops) > graph.slots[-1] else path_through(stops, graph.slots)

    def best(self, reward: float, present: Choice | None = None) -> tuple[Choice, Floats]:
        """The best path within the budgets, or else the nearest to them, and the mix that found it.

        The given paths earn about this `reward`, and are the choice `present` if that is given.
        """
        if not self._costs:
            return self._longest(np.ones(1)), np.ones(1)
        spent = self._problem.spent_on(self._paths).sum(axis=0)
        prices = self._problem.objective_prices(self._weights, reward, spent)
        first_mix = np.append(1.0, prices / self._scales)
        mix = first_mix = first_mix / first_mix.sum()
        found = [self._longest(mix)]
        for _ in range(2 * len(prices) - 1):
            if not (excess := self._excess(found[-1])).any():
                break
            mix = self._raised(mix, int(excess.argmax()), found)
        # No mix need favour the present path, though it may use the budget better.
        if present and not all(self._excess(each).any() for each in found):
            found.append(present)
        return max(found, key=lambda each: (-self._excess(each).sum(), each.value(first_mix))), mix

    def prices_of(self, mix: Floats) -> Floats:
        """(J,): the weighted rate that a unit of each leg cost is worth in this `mix`."""
        return self._scales * mix[1:] / max(mix[0], 1e-3)

    def _excess(self, choice: Choice) -> Floats:
        budgets = self._scales * self._problem.budgets * (1 + 1e-12)
        return np.maximum(-choice.amounts[1:] - budgets, 0.0)

    def _raised(self, mix: Floats, j: int, found: list[Choice]) -> Floats:
        """The mix with the least more of cost j at which its budget is met, if any.

        The paths that are tried join `found`, whose last one is the best at the mix, then as now.
        """
        thrifty = raised = np.eye(len(mix))[1 + j]
        over = found[-1]
        under = self._longest(thrifty)
        for _ in range(0 if self._excess(under)[j] else _MAX_PRICES):
            ahead = over.value(mix) - under.value(mix)
            behind = under.value(thrifty) - over.value(thrifty)
            if ahead <= 0 or behind <= 0:
                break
            raised = mix + (thrifty - mix) * ahead / (ahead + behind)  # The two paths tie here.
            new = self._longest(raised)
            found.append(new)
            if new.value(raised) <= under.value(raised) + 1e-9 * np.abs(new.amounts).sum():
                break
            if self._excess(new)[j]:
                over = new
            else:
                under = new
        found.append(under)
        return raised

    def _longest(self, mix: Floats) -> Choice:
        graph = self._graph
        penalties = graph.faults
        for share, costs in zip(mix[1:], self._costs, strict=True):
            penalties = penalties + share * costs
        gains = mix[0] * self._rewards - self._outages
        legs = longest_path(graph.legs, graph.kinds, penalties, gains, graph.end)
        return self.choice(legs)


@always_compiled
@kernel
def longest_path(legs: Ints, kinds: Ints, penalties: Floats, gains: Floats, end: int) -> Ints:
    """(S,): the legs of the path from point 0 to `end` with the most gains less penalties.

    Args:
        legs: (L, 2), from and to.
        kinds: (S,), each stage's row of `penalties`.
        penalties: (R, L), infinite where a leg is forbidden.
        gains: (S, P), for reaching each point in each stage.
        end: The last point. If no path leads there, the legs that are returned don't join up.
    """
    stages, count = gains.shape
    came_by = np.zeros((stages, count), np.int32)
    values = np.full(count, -np.inf)
    before = np.empty(count)
    values[0] = 0.0
    for stage in range(stages):
        for point in range(count):
            before[point] = values[point]
            values[point] = -np.inf
        row = kinds[stage]
        for leg in range(len(legs)):
            value = before[legs[leg, 0]] - penalties[row, leg]
            if value > values[legs[leg, 1]]:
                values[legs[leg, 1]] = value
                came_by[stage, legs[leg, 1]] = leg
        for point in range(count):
            values[point] += gains[stage, point]
    chosen = np.empty(stages, np.int64)
    for stage in range(stages - 1, -1, -1):
        chosen[stage] = came_by[stage, end]
        end = legs[chosen[stage], 0]
    return chosen
