"""Rounding the relaxed allocation to whole subcarriers, at little cost to the score.

Error diffusion rounds slot by slot, and carries each user's shortfall forward. Ejection chains then
repair what that lost.
"""

import numpy as np

from uav_env.basics.jit import Floats, Ints, kernel
from uav_env.objectives.utility import Utility
from uav_env.service.ejection_chains import improved_counts
from uav_env.service.relaxed import RelaxedAllocation, Supply

CLOSE = 5e-4  # A score this near to the relaxation's is left as it is.
_FAR = 5e-3  # Nearer than this, there is little to gain, and a twelfth of the rounds will do.
ROUNDS = 24


def rounded_counts(
    supply: Supply, relaxed: RelaxedAllocation, utility: Utility, rounds: int = ROUNDS
) -> Ints:
    """Whole counts (N, K) near the `relaxed` ones, after up to `rounds` of seeded search."""
    extra = diffused(supply.rates, relaxed.counts - supply.needs, supply.spare)
    value = utility.of(supply.totals(extra))
    aim = utility.of(relaxed.totals)
    if value >= (1 - _FAR) * aim:
        rounds //= 12
    if rounds and value < (1 - CLOSE) * aim:
        improved = improved_counts(supply, utility, extra, rounds)
        if utility.of(supply.totals(improved)) > value:
            extra = improved
    return supply.needs + extra


@kernel
def diffused(rates: Floats, wanted: Floats, spare: Ints) -> Ints:
    """Whole counts (N, K) near the `wanted` ones, which add up to `spare` (N,) in each slot.

    Slot by slot, each subcarrier that is left over goes to the user who is owed the most.
    """
    counts = np.empty(wanted.shape, np.int64)
    owed = np.zeros(wanted.shape[1])
    for n in range(len(wanted)):
        left = spare[n]
        for k in range(len(owed)):
            counts[n, k] = max(0, min(left, int(wanted[n, k] + 1e-4)))
            owed[k] += (wanted[n, k] - counts[n, k]) * rates[n, k]
            left -= counts[n, k]
        for _ in range(left):
            best = 0
            most = -np.inf
            for k in range(len(owed)):
                is_content = wanted[n, k] - counts[n, k] < 1e-5
                claim = owed[k] - 1e9 if is_content else owed[k]
                if claim > most:
                    best = k
                    most = claim
            counts[n, best] += 1
            owed[best] -= rates[n, best]
    return counts
