"""Local search for a flight under a battery, for the energy efficiency, or for the least energy.

The power is not convex in the velocity, and the best flights move to and fro. Steps on a trellis
need no slope, so they find such flights, and they serve every channel alike.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from planners.paths import dash_between, reachable_obstacles
from planners.search.local_search import (
    GIVE,
    LocalProblem,
    local_problem,
    patches_round,
)
from planners.search.priced_trellis import PricedTrellis
from uav_env import Scenario
from uav_env.airspace.half_planes import MARGIN_M
from uav_env.basics.clock import Deadline
from uav_env.basics.jit import Floats
from uav_env.channel.link import Link
from uav_env.motion.energy import TOLERANCE_J, EnergyModel
from uav_env.service.slot import allocate_along

_SHRINK = 0.7
_WORTH_REPEATING = 0.01  # A radius is kept while a step gains this many slots for each step of it.
_MOST_STEPS = 150
_ROUGH, _FINEST = 1 / 16, 4e-4  # These radii are in steps.
_REPAIR_RADII = (4, 16, 4, 1)  # These scale the last radius, for the steps that allow no fault.
_VISITS, _MOST_USERS = 4, 256  # The few are chosen among no more users than this.
_NEARER = (1.0, 0.9, 0.8, 0.7, 0.55, 0.4, 0.2)  # A visit tries these shares of its detour in turn.


def best_places(users: Floats, link: Link) -> Floats:
    """(G, 2): the places of the few `users` (K, columns) above whom a slot carries most."""
    places = np.array(users[:_MOST_USERS, :2])
    rates, counts, outage, *_ = allocate_along(places, users[None], link)
    return places[np.argsort(-(rates * counts).sum(axis=1) * ~outage, kind="stable")[:_VISITS]]


class Outcome(NamedTuple):
    """A path after a step of the search."""

    path: Floats  # (N + 1, 2)
    merit: float  # The objective, less its faults. Only paths of one search can be compared by it.
    gain: float  # What the step added, in slots of the peak throughput.
    price: float  # The multiplier on the energy, in bps/Hz for each joule.


class EnergySearch(NamedTuple):
    """What a path is judged by."""

    problem: LocalProblem
    futures: Sequence[Floats]  # Samples of the user tables (N + 1 or 1, K, columns).
    model: EnergyModel
    budget_j: float
    is_per_joule: bool
    saves_energy: bool = False  # Whether the energy alone counts, and no throughput.
    past_throughput: float = (
        0.0  # This and the next are the sums of a flight that the path goes on.
    )
    past_j: float = 0.0

    @classmethod
    def of(cls, scenario: Scenario, weights: Floats | float = 1.0) -> "EnergySearch":
        """The search for a scenario's whole flight, with the users' `weights` (K,)."""
        problem = local_problem(scenario, reachable_obstacles(scenario), weights)
        model, is_per_joule = scenario.energy, scenario.utility.is_per_joule
        # A flight keeps a little in hand, so that rounding its positions leaves it legal.
        budget_j = model.battery_j - min(100 * TOLERANCE_J, 1e-5 * model.battery_j)
        return cls(problem, [problem.users], model, budget_j, is_per_joule)

    def step(
        self, path: Floats, radius_m: float, turn: int, is_soft: bool = False, margin_m: float = 0.0
    ) -> Outcome:
        """The best path within `radius_m` of `path`. If `is_soft`, small faults cost little."""
        problem = self.problem._replace(give_m=GIVE * radius_m * is_soft)
        patches = patches_round(problem, path, radius_m, turn, margin_m)
        trellis = PricedTrellis(patches, self.futures, self.model)
        if self.is_per_joule and not self.saves_energy:
            wanted, own_mix = trellis.most_efficient(self.past_throughput, self.past_j)
        else:
            wanted = trellis.best(own_mix := float(self.saves_energy))
        choice, mix = trellis.within(self.budget_j, wanted, own_mix)
        energy_j = choice.energy / trellis.per_joule
        over = max(energy_j - self.budget_j, 0.0) * trellis.per_joule
        merit = choice.value(float(self.saves_energy)) - 10 * over
        if self.is_per_joule and not self.saves_energy:
            merit = (merit + self.past_throughput) / (energy_j + self.past_j)
        gain = (choice.value(mix) - trellis.present.value(mix)) / problem.peak
        price = trellis.per_joule * mix / max(1 - mix, 1e-3)
        return Outcome(path + patches.offsets[choice.points], merit, gain, price)

    def descend(self, path: Floats, radius: float, finest: float, deadline: Deadline) -> Outcome:
        """Steps that allow small faults, with a `radius` in steps that shrinks to `finest`."""
        for turn in range(_MOST_STEPS):
            outcome = self.step(path, radius * self.problem.step_m, turn, is_soft=True)
            path, wanted = outcome.path, _WORTH_REPEATING * radius * math.sqrt(len(path))
            radius *= 1.0 if outcome.gain > wanted else _SHRINK
            if radius < finest or deadline.expired:
                break
        return outcome

    def roughly(self, path: Floats, deadline: Deadline) -> Outcome:
        """The first, long steps from a path. They show how good a flight it can lead to."""
        return self.descend(path, 0.5, _ROUGH, deadline)

    def finished(self, path: Floats, deadline: Deadline) -> Outcome:
        """The short steps that follow. The last allow no fault, and keep a margin from outages."""
        outcome = self.descend(path, _ROUGH, _FINEST, deadline)
        price = outcome.price
        for turn, scale in enumerate(_REPAIR_RADII):
            outcome = self.step(outcome.path, scale * _FINEST * self.problem.step_m, turn)
            if deadline.expired:
                return outcome._replace(price=price)
        return self.step(outcome.path, 8 * MARGIN_M, 1, margin_m=MARGIN_M)._replace(price=price)

    def visits(self, ends: Floats, slots: int, goals: Floats) -> Iterator[Floats]:
        """Paths between `ends` (2, 2) that hover as near to each of `goals` (G, 2) as they can.

        They fly at a speed that the budget allows throughout.
        """
        model, middle = self.model, ends.mean(axis=0)
        lengths_m = np.linspace(model.endurance_m, self.problem.step_m, 50)[1:]
        costs_j = model.of_lengths(lengths_m)
        leg_m = lengths_m[max(int((slots * costs_j <= self.budget_j).sum()) - 1, 0)]
        if self.is_per_joule:  # More than the speed of the longest range never pays.
            leg_m = min(leg_m, lengths_m[np.argmin(costs_j / lengths_m)])
        leg_m = min(max(leg_m, 1.3 * math.dist(*ends) / slots), self.problem.step_m)
        for goal in goals:
            points = (middle + share * (goal - middle) for share in _NEARER)
            paths = (dash_between(ends, at, self.problem.obstacles, leg_m, slots) for at in points)
            if (path := next((each for each in paths if each is not None), None)) is not None:
                yield path
