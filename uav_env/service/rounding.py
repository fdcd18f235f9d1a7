"""Rounding the relaxed allocation to whole subcarriers, at little cost to the score.

Error diffusion rounds slot by slot, and carries each user's shortfall forward. Simulated annealing
follows, which accepts a move that changes its objective by Δ with probability min(1, exp(Δ /
temperature)).
"""

import math

import numpy as np

from uav_env.basics.jit import Floats, Ints, always_compiled, kernel, leaf
from uav_env.basics.rng import derive, uniform
from uav_env.objectives.registry import annealing_term, combine
from uav_env.objectives.utility import Utility
from uav_env.service.ejection_chains import copy_counts, improved_counts
from uav_env.service.relaxed import RelaxedAllocation, Supply

CLOSE = 5e-4  # A score this near to the relaxation's is left as it is.
_FAR = 5e-3  # Farther below than this, the best whole numbers may be over 1% better.
_MOVES = 20_000  # One round of annealing tries this many moves.
ROUNDS = 24


def rounded_counts(
    supply: Supply, relaxed: RelaxedAllocation, utility: Utility, rounds: int = ROUNDS
) -> Ints:
    """Whole counts (N, K) near the `relaxed` ones, after up to `rounds` of seeded annealing.

    If the score is then still well below the relaxation's, ejection chains follow.
    """
    extra = diffused(supply.rates, relaxed.counts - supply.needs, supply.spare)
    aim = utility.combine(relaxed.totals, utility.data)
    for turn in range(rounds):
        totals = supply.totals(extra)
        if utility.combine(totals, utility.data) >= (1 - CLOSE) * aim:
            break
        _anneal(turn, supply.rates, relaxed, (utility.kind, utility.data), extra, totals)
    if utility.combine(supply.totals(extra), utility.data) < (1 - _FAR) * aim:
        extra = improved_counts(supply, utility, extra, rounds)
    return supply.needs + extra


@kernel
def diffused(rates: Floats, wanted: Floats, spare: Ints) -> Ints:
    """Whole counts (N, K) near the `wanted` ones, which add up to `spare` (N,) in each slot.

    Slot by slot, each subcarrier that is left over goes to the user who is owed the most.
    """
    counts, owed = np.empty(wanted.shape, np.int64), np.zeros(wanted.shape[1])
    for n in range(len(wanted)):
        left = spare[n]
        for k in range(len(owed)):
            counts[n, k] = max(0, min(left, int(wanted[n, k] + 1e-4)))
            owed[k] += (wanted[n, k] - counts[n, k]) * rates[n, k]
            left -= counts[n, k]
        for _ in range(left):
            best, most = 0, -np.inf
            for k in range(len(owed)):
                claim = owed[k] - 1e9 * (wanted[n, k] - counts[n, k] < 1e-5)
                if claim > most:
                    best, most = k, claim
            counts[n, best] += 1
            owed[best] -= rates[n, best]
    return counts


@leaf
def _random_holder(key: np.uint64, index: int, counts: Ints) -> int:
    """A user with one of this slot's spare subcarriers, or -1."""
    first = int(uniform(key, index) * len(counts))
    for turn in range(len(counts)):
        if counts[(first + turn) % len(counts)]:
            return (first + turn) % len(counts)
    return -1


@always_compiled
@kernel
def _anneal(
    turn: int, rates: Floats, relaxed: RelaxedAllocation, utility: tuple, best: Ints, totals: Floats
) -> None:
    """Improve the spare counts `best` (N, K) by one round of simulated annealing.

    A move passes one subcarrier on, and its taker may pass on another. `utility` is the objective's
    kind and data. `totals` (K,) must be those of `best`, and are overwritten.
    """
    kind, data = utility
    counts, (slots, users) = best.copy(), best.shape
    incumbent, mean = combine(kind, totals, data), np.mean(relaxed.totals) + 1e-30
    temperature = np.mean(rates) * (0.02, 0.1, 0.4)[turn % 3]
    trial, cooling = totals.copy(), 0.02 ** (1 / _MOVES)
    for move in range(_MOVES):
        key, temperature = derive(derive(np.uint64(0), turn), move), temperature * cooling
        aim = incumbent * (1 + 4 * CLOSE) + 1e-3 * temperature
        n, m = int(uniform(key, 0) * slots), int(uniform(key, 1) * slots)
        giver, middle = _random_holder(key, 2, counts[n]), _random_holder(key, 3, counts[m])
        choice, other = uniform(key, 4), int(uniform(key, 5) * users)
        is_chain = choice > 0.3
        middle = middle if is_chain else other
        last = middle if not is_chain else giver if choice > 0.6 else other
        if min(giver, middle) < 0 or giver == middle:
            continue
        trial[giver] -= rates[n, giver]
        trial[middle] += rates[n, middle] - is_chain * rates[m, middle]
        trial[last] += is_chain * rates[m, last]
        rise = 0.0
        for k in (giver, middle, last if last != giver and last != middle else -1):
            if k >= 0:
                trial[k] = max(trial[k], 0.0)
                fixed = data[k], relaxed.weights[k], mean, aim
                rise += annealing_term(kind, trial[k], *fixed)
                rise -= annealing_term(kind, totals[k], *fixed)
        is_accepted = rise > -20 * temperature and rise > temperature * math.log(uniform(key, 6))
        for k in (giver, middle, last):
            totals[k] = trial[k] = trial[k] if is_accepted else totals[k]
        if is_accepted:
            counts[n, giver] -= 1
            counts[n, middle] += 1
            counts[m, middle] -= is_chain
            counts[m, last] += is_chain
            score = combine(kind, totals, data)
            if score > incumbent * (1 + 1e-9):
                incumbent = score
                copy_counts(counts, best)
