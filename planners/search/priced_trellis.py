"""One step of local search with a price on energy: the best path through a trellis of candidates.

For a mix t from 0 to 1, dynamic programming maximises

    (1 − t) × throughput − t × energy − faults

The energy efficiency sets the mix by Dinkelbach's iteration. A battery raises it to the least at
which the path fits, by the method of Handler and Zang for constrained shortest paths.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from planners.search.local_search import Patches, tabulate_legs, tabulate_rewards
from uav_env.basics.jit import Floats, Ints, always_compiled, kernel, leaf
from uav_env.motion.energy import EnergyModel, leg_energy_j

_MOST_MIXES = 10


class Choice(NamedTuple):
    """A path through the trellis. Its sums are in bps/Hz, to which the energy is scaled."""

    points: Ints  # (N + 1,): the candidate at each waypoint
    throughput: float
    energy: float
    faults: float  # The cost of outages, zones and speeding.

    def value(self, mix: float) -> float:
        return (1 - mix) * self.throughput - mix * self.energy - self.faults


class PricedTrellis:
    """The candidates of some `patches`. Their rewards are means over the user tables `futures`."""

    def __init__(self, patches: Patches, futures: Sequence[Floats], model: EnergyModel) -> None:
        slots, count = len(patches.path) - 1, len(patches.offsets)
        # At this rate the cheapest slot costs what the best one carries, so faults outweigh both.
        self.per_joule = patches.problem.peak / model.least_j
        rewards = np.empty((len(futures), slots, count))
        for users, table in zip(futures, rewards, strict=True):
            tabulate_rewards(patches._replace(problem=patches.problem._replace(users=users)), table)
        energies, faults = np.empty((2, slots, count, count))
        tabulate_legs(patches, energies, faults)
        _to_energies(energies.reshape(-1), model, self.per_joule)
        outages = -np.minimum(rewards, 0.0).mean(axis=0)
        self._tables = np.maximum(rewards, 0.0).mean(axis=0), outages, energies, faults
        self.present = self._choice(np.zeros(slots + 1, np.int64))

    def _choice(self, points: Ints) -> Choice:
        return Choice(points, *_sums(points, *self._tables))

    def best(self, mix: float) -> Choice:
        """The path of the highest `Choice.value`."""
        return self._choice(_longest_path(mix, *self._tables))

    def most_efficient(self, past_throughput: float, past_j: float) -> tuple[Choice, float]:
        """The path of the highest efficiency, after a flight with these sums, and its mix."""
        choice, mix = self.present, -1.0
        for _ in range(_MOST_MIXES):
            throughput = choice.throughput + past_throughput
            before, mix = mix, throughput / (throughput + choice.energy + past_j * self.per_joule)
            if abs(mix - before) < 1e-5:
                break
            choice = self.best(mix)
        return choice, mix

    def within(self, budget_j: float, wanted: Choice, mix: float) -> tuple[Choice, float]:
        """The best path that takes at most `budget_j`, or else the cheapest, and its mix.

        `wanted` is the best path without that limit, at the `mix` that the objective asks for.
        """
        budget, least_mix = budget_j * self.per_joule, mix
        if wanted.energy <= budget:
            return wanted, mix
        over, under = wanted, self.best(1.0)
        if under.energy > budget:
            return under, 1.0
        for _ in range(_MOST_MIXES):
            ahead, behind = over.value(0) - under.value(0), under.value(1) - over.value(1)
            if ahead <= 0 or behind <= 0:
                break
            mix = ahead / (ahead + behind)  # The two paths are equally good here.
            new = self.best(mix)
            if new.value(mix) <= under.value(mix) + 1e-9 * budget:
                break
            over, under = (new, under) if new.energy > budget else (over, new)
        # No mix need favour the present path, though it may use the budget better.
        fitting = [each for each in (under, self.present) if each.energy <= budget * (1 + 1e-12)]
        return max(fitting, key=lambda each: each.value(least_mix)), mix


@always_compiled
@leaf
def _to_energies(lengths_m: Floats, model: EnergyModel, per_joule: float) -> None:
    for at in range(len(lengths_m)):
        lengths_m[at] = per_joule * leg_energy_j(lengths_m[at], model.slot_s, model.airframe)


@always_compiled
@kernel
def _longest_path(
    mix: float, rewards: Floats, outages: Floats, energies: Floats, faults: Floats
) -> Ints:
    slots, count = rewards.shape
    came_from, points = np.zeros((slots, count), np.int64), np.zeros(slots + 1, np.int64)
    now, before = np.full(count, -np.inf), np.empty(count)
    now[0] = 0.0  # The start and the end stay where they are, which is candidate 0.
    for n in range(slots):
        before, now = now, before
        for j in range(count):
            best, chosen = -np.inf, 0
            for i in range(count):
                value = before[i] - mix * energies[n, j, i] - faults[n, j, i]
                if value > best:
                    best, chosen = value, i
            now[j], came_from[n, j] = best + (1 - mix) * rewards[n, j] - outages[n, j], chosen
    for n in range(slots, 0, -1):
        points[n - 1] = came_from[n - 1, points[n]]
    return points


@always_compiled
@leaf
def _sums(
    points: Ints, rewards: Floats, outages: Floats, energies: Floats, faults: Floats
) -> tuple[float, float, float]:
    throughput = energy = cost = 0.0
    for n in range(len(rewards)):
        i, j = points[n], points[n + 1]
        throughput, energy = throughput + rewards[n, j], energy + energies[n, j, i]
        cost += outages[n, j] + faults[n, j, i]
    return throughput, energy, cost
