"""What a search judges paths by: a whole flight, or a forecast of the rest of one.

This is where the searches ask the parts their questions. Paths are (U, N + 1, 2) in metres, with an
axis of UAVs even for one. Only `uav_env.score` decides what a flight finally earns.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from uav_env import Flight, Scenario
from uav_env.airspace.forbidden import Airspace
from uav_env.airspace.geometry import TOLERANCE_M, X, Y, leg_clearances, within_reach
from uav_env.airspace.separation import separations
from uav_env.basics.jit import Floats, Ints, always_compiled, leaf
from uav_env.basics.records import row_for
from uav_env.basics.user_table import weighted
from uav_env.belief.city_belief import Belief, expected_slot
from uav_env.channel.link import Link, peak_throughput, snr_at
from uav_env.motion.energy import Energy
from uav_env.motion.kinematics import leg_lengths
from uav_env.motion.leg_cost import LegCost
from uav_env.objectives.utility import Utility
from uav_env.problem.timeline import distinct_slots
from uav_env.service.registry import service_along
from uav_env.service.relaxed import RelaxedAllocation
from uav_env.service.seam import Service
from uav_env.service.slot import Slot, new_slot, place_uav

_SHARES_OF_A_STEP = np.linspace(0, 1, 65)  # A leg cost's shape is read at these lengths.


class SlotValues(NamedTuple):
    """What a slot brings at each of P points in each of S stages. Each array is (S, P)."""

    rewards: Floats  # The weighted sum of the users' rates, in bps/Hz. It is 0 in an outage.
    shortfalls: Floats  # In an outage, the subcarriers that are needed over those that there are.
    improvements: Floats  # Under a belief, the expected improvement on the incumbent.


@dataclass(frozen=True, eq=False)
class Problem:
    """The flights to choose from, and what they earn.

    Attributes:
        ends: (U, 2, 2), each UAV's start and end.
        futures: (F, N + 1, K, columns), equally likely timelines of the users. A world that never
            changes has one timeline of one table.
        costs: The J leg costs. Each UAV has each limit to itself.
        past_totals: (K,), the users' totals from before the start, in bps/Hz.
        past_costs: (J,), what has been taken of each leg cost before the start.
        belief: It takes the place of a hidden map, under a separable objective.
    """

    ends: Floats
    slots: int
    step_m: float
    airspace: Airspace
    separation_m: float
    futures: Floats
    link: Link
    forgives_outages: bool
    utility: Utility
    costs: tuple[LegCost, ...]
    past_totals: Floats
    past_costs: Floats
    belief: Belief | None = None

    @classmethod
    def of(cls, scenario: Scenario) -> Self:
        """The problem of a scenario's whole flight, in hindsight of all that it draws."""
        costs = scenario.leg_costs
        return cls(
            ends=scenario.ends,
            slots=scenario.flight.slots,
            step_m=scenario.flight.step_m,
            airspace=scenario.airspace,
            separation_m=scenario.separation_m,
            futures=distinct_slots(scenario)[None],
            link=scenario.link,
            forgives_outages=scenario.forgives_outages,
            utility=scenario.utility,
            costs=costs,
            past_totals=np.zeros(len(scenario.users)),
            past_costs=np.zeros(len(costs)),
        )

    @property
    def num_users(self) -> int:
        return self.futures.shape[2]

    @property
    def has_slopes(self) -> bool:
        """Whether one allocation and the rates' slopes describe what lies near a path."""
        return self.link.is_smooth and self.belief is None and len(self.futures) == 1

    @cached_property
    def obstacles(self) -> Floats:
        """(M, 5): the obstacles that the flight's range lets it meet."""
        return within_reach(self.airspace.inflated, self.ends, self.slots * self.step_m)

    @cached_property
    def peak(self) -> float:
        """The highest throughput of a slot without fading, in bps/Hz."""
        bands = len(self.ends) if self.link.reuses else 1
        return bands * peak_throughput(self.link)

    @cached_property
    def _cost_curves(self) -> Floats:
        lengths_m = self.step_m * _SHARES_OF_A_STEP
        return np.reshape([cost.of_lengths(lengths_m) for cost in self.costs], (-1, len(lengths_m)))

    @cached_property
    def cost_units(self) -> Floats:
        """(J,): what a typical leg takes of each cost."""
        return self._cost_curves.mean(axis=1) + 1e-300

    @cached_property
    def budgets(self) -> Floats:
        """(J,): what a UAV may yet take. A little is kept in hand, for rounded positions."""
        limits = np.array([cost.limit for cost in self.costs])
        in_hand = np.clip([100 * cost.tolerance for cost in self.costs] / limits, 1e-6, 1e-5)
        return (1 - in_hand) * limits - self.past_costs

    @cached_property
    def cruise_m(self) -> float:
        """The longest leg that the budgets pay for in every slot, or else the cheapest leg."""
        legs_m = [self.step_m]
        for cost, curve, budget in zip(self.costs, self._cost_curves, self.budgets, strict=True):
            affordable = _SHARES_OF_A_STEP[self.slots * curve <= budget]
            legs_m.append(max(self.step_m * affordable.max(initial=0.0), cost.cheapest_m))
        # Zones lengthen the way, and a start may take a little too much.
        needed_m = 1.3 * leg_lengths(self.ends).max() / self.slots
        return min(max(min(legs_m), needed_m, self.step_m / 64), self.step_m)

    def with_room(self, share: float) -> Self:
        """This problem, with each limit at least `share` above the least that a flight takes."""
        straight_m = leg_lengths(self.ends).max() / self.slots
        costs = []
        for cost, past in zip(self.costs, self.past_costs, strict=True):
            leg_m = np.array([min(max(cost.cheapest_m, straight_m), self.step_m)])
            roomy = past + (1 + share) * self.slots * cost.of_lengths(leg_m)[0]
            costs.append(cost if cost.limit >= roomy else replace(cost, limit=roomy))
        return self if tuple(costs) == self.costs else replace(self, costs=tuple(costs))

    def spent_on(self, paths: Floats) -> Floats:
        """(U, J): what each UAV takes of each leg cost along `paths`."""
        return np.reshape([cost.of_paths(paths) for cost in self.costs], (-1, len(paths))).T

    def score(self, value: float, spent: Floats) -> float:
        """The score of totals with this `Utility.of`, on a flight that takes `spent` (J,)."""
        taken = dict(zip((cost.name for cost in self.costs), self.past_costs + spent, strict=True))
        return self.utility.score(value, taken.get(Energy.name, 0.0))

    def objective_prices(self, weights: Floats, reward: float, spent: Floats) -> Floats:
        """(J,): the weighted rate that the objective would give up to save a unit of each cost.

        The flight earns the `reward` at `weights` (K,), and takes `spent` (J,). For a ratio this is
        Dinkelbach's price.
        """
        offset, slope = self.utility.linear_bound(weights)
        value = offset + slope * (reward + float(weights @ self.past_totals))
        now = self.score(value, spent)
        nudges = 1e-4 * self.cost_units
        losses = [now - self.score(value, spent + nudge) for nudge in np.diag(nudges)]
        return losses / nudges / (self.score(value + slope, spent) - now)

    def slot_values(
        self, weights: Floats, paths: Floats, own: int, slots: Ints, points: Floats, best: float = 0
    ) -> SlotValues:
        """What `slots` (S,) bring at `weights` (K,), as a mean over the futures.

        UAV `own` is at each of `points` (S, P, 2), and the others keep to `paths`. A point of NaN
        is skipped. `best` is the incumbent, on which a belief may expect an improvement.
        """
        futures = self.futures if self.futures.shape[1] == 1 else self.futures[:, slots]
        tables = weighted(futures, weights)
        others = np.array(paths[np.arange(len(paths)) != own][:, slots], order="C")
        points = np.array(points, order="C")
        values = SlotValues(*np.zeros((len(SlotValues._fields), *points.shape[:2])))
        slot = new_slot(self.num_users, len(paths))
        _add_slot_values(tables, others, points, self.link, slot, self.belief, float(best), values)
        return values


@always_compiled
@leaf
def _add_slot_values(
    futures: Floats,
    others: Floats,
    points: Floats,
    link: Link,
    slot: Slot,
    belief: Belief | None,
    incumbent: float,
    values: SlotValues,
) -> None:
    is_time_invariant = futures.shape[1] == 1 and len(others) == 0
    for stage in range(len(points)):
        for future in range(len(futures)):
            users = row_for(futures[future], stage)
            for v in range(len(others)):
                place_uav(v + 1, others[v, stage, X], others[v, stage, Y], users, link, slot)
            for p in range(points.shape[1]):
                x, y = points[stage, p, X], points[stage, p, Y]
                was_here = x == points[stage - 1, p, X] and y == points[stage - 1, p, Y]
                if is_time_invariant and stage > 0 and was_here:
                    values.rewards[stage, p] = values.rewards[stage - 1, p]
                    values.shortfalls[stage, p] = values.shortfalls[stage - 1, p]
                    values.improvements[stage, p] = values.improvements[stage - 1, p]
                elif not np.isnan(x):
                    found = expected_slot((x, y), users, link, slot, belief, incumbent)
                    shortfall = found.outage * found.demand / link.subcarriers
                    values.rewards[stage, p] += found.mean / len(futures)
                    values.shortfalls[stage, p] += shortfall / len(futures)
                    values.improvements[stage, p] += found.improvement / len(futures)


@dataclass(frozen=True, eq=False)
class Candidate:
    """Paths, with the allocation and score that they would have if subcarriers could be split.

    Arrays with a row for each slot have the rows of all the futures in turn.
    """

    problem: Problem
    paths: Floats

    @classmethod
    def of(cls, flight: Flight) -> Self:
        """The candidate along a flight."""
        return cls(Problem.of(flight.scenario), np.array(flight.trajectories))

    @property
    def users(self) -> Floats:
        """A user table for each of the slots 1 to N, or one for them all."""
        futures = self.problem.futures[:, -self.problem.slots :]
        return futures.reshape(-1, *futures.shape[2:])

    @cached_property
    def service(self) -> Service:
        """What the slots along the paths yield."""
        points = np.concatenate([self.paths[:, 1:]] * len(self.problem.futures), axis=1)
        return service_along(points, self.users, self.problem.link)

    @cached_property
    def serving_links(self) -> tuple[Floats, Floats]:
        """The offset (N, K, 2) from each user to its UAV, and the link's gain (N, K).

        The gain is what fading, blockage and interference now make of the mean SNR.
        """
        plain = self.service.plain
        slots = np.arange(1, len(plain.serving) + 1)[:, None]
        offsets = self.paths[plain.serving, slots] - self.users[..., :2]
        mean_snrs = snr_at(np.einsum("nkd,nkd->nk", offsets, offsets), self.problem.link)
        return offsets, (np.expm1(np.log(2) * plain.rates) + 1e-200) / (mean_snrs + 1e-200)

    @cached_property
    def _values(self) -> SlotValues:
        problem = self.problem
        slots = np.arange(1, problem.slots + 1)
        points = self.paths[0, 1:, None]
        return problem.slot_values(np.ones(problem.num_users), self.paths, 0, slots, points)

    @cached_property
    def relaxed(self) -> RelaxedAllocation:
        """The best allocation. Its totals are means over the futures, with the past ones added."""
        problem, schedule = self.problem, self.service.schedule
        if problem.utility.is_separable:
            rates = (schedule.rates * schedule.counts)[~schedule.outage]
            totals = problem.past_totals + rates.sum(axis=0) / len(problem.futures)
            return RelaxedAllocation(schedule.counts.astype(float), totals, np.ones(len(totals)))
        return self.service.relaxed(problem.utility, problem.past_totals, len(problem.futures))

    @cached_property
    def spent(self) -> Floats:
        """(U, J): what each UAV takes of each leg cost."""
        return self.problem.spent_on(self.paths)

    @cached_property
    def value(self) -> float:
        """The score, whether the paths are legal or not."""
        problem = self.problem
        if problem.belief is None:
            totals = self.relaxed.totals
        else:  # A belief gives only the sum, which is all that a separable objective reads.
            totals = problem.past_totals + self._values.rewards.sum() / problem.num_users
        return problem.score(problem.utility.of(totals), self.spent.sum(axis=0))

    @cached_property
    def bad_legs(self) -> int:
        """How many legs are too long, enter a zone or come too near another UAV."""
        problem = self.problem
        count = np.count_nonzero(leg_lengths(self.paths) > problem.step_m + TOLERANCE_M)
        for path in self.paths:
            count += np.count_nonzero(leg_clearances(path, problem.airspace.exact) < -TOLERANCE_M)
        if len(self.paths) > 1:
            count += np.count_nonzero(separations(self.paths) < problem.separation_m - TOLERANCE_M)
        return int(count)

    @cached_property
    def outages(self) -> float:
        """How many slots are expected to be in an outage that isn't forgiven."""
        if self.problem.forgives_outages:
            return 0.0
        if self.problem.belief is not None:
            return float(self._values.shortfalls.sum())
        return np.count_nonzero(self.service.schedule.outage) / len(self.problem.futures)

    @cached_property
    def excess(self) -> Floats:
        """(J,): how far the UAVs exceed each limit in all, in typical legs."""
        problem = self.problem
        allowed = [cost.limit + cost.tolerance for cost in problem.costs] - problem.past_costs
        return np.maximum(self.spent - allowed, 0.0).sum(axis=0) / problem.cost_units

    @property
    def is_legal(self) -> bool:
        return not (self.bad_legs or self.outages or self.excess.any())

    @property
    def rank(self) -> tuple[float, ...]:
        """Fewer faults come first, and then the higher value."""
        return -self.bad_legs, -self.excess.sum(), -self.outages, self.value
