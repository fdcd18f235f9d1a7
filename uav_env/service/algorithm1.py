"""The paper's Algorithm 1: the optimal allocation of one slot's subcarriers at fixed power.

User k needs ceil(R_min,k / r_k) subcarriers, where r_k is its rate on one. The weighted sum rate is
linear in the counts, so all that are left go to the user with the highest w_k r_k.
"""

import numpy as np

from uav_env.basics.jit import Floats, Ints, leaf
from uav_env.basics.user_table import MIN_RATE, weight_of

CEILING_TOLERANCE = 1e-9


@leaf
def subcarriers_needed(min_rate: float, rate: float, subcarriers: int) -> int:
    """ceil(min_rate / rate) for rates in bps/Hz, capped at one more than there are subcarriers."""
    if min_rate <= 0.0:
        return 0
    return max(1, int(np.ceil(min(min_rate / rate - CEILING_TOLERANCE, subcarriers + 1.0))))


@leaf
def allocate(rates: Floats, users: Floats, subcarriers: int, counts: Ints) -> tuple[float, int]:
    """Fill `counts` (K,). Return the weighted sum of rates, and the subcarriers that C1 asks for.

    Each user gets what its minimum rate needs, and the highest weight × rate gets the rest; ties
    go to the lowest index. A demand above `subcarriers` is an outage, which serves as many as
    it can.
    """
    demand = 0
    strongest = 0
    most = -1.0
    for k in range(len(users)):
        counts[k] = subcarriers_needed(users[k, MIN_RATE], rates[k], subcarriers)
        demand += counts[k]
        if weight_of(users, k) * rates[k] > most:
            strongest = k
            most = weight_of(users, k) * rates[k]
    used = demand if demand <= subcarriers else _serve_smallest_needs(counts, subcarriers)
    counts[strongest] += subcarriers - used
    throughput = 0.0
    for k in range(len(users)):
        throughput += counts[k] * rates[k] * weight_of(users, k)
    return throughput, demand


@leaf
def _serve_smallest_needs(counts: Ints, subcarriers: int) -> int:
    """Keep the smallest needs that fit, zero the others and return the total kept."""
    used = 0
    level = 0  # Every need up to this size is met.
    while True:
        size = subcarriers + 2
        users = 0
        for count in counts:
            if level < count < size:
                size = count
                users = 0
            users += count == size
        if used + size * users > subcarriers:
            break
        used += size * users
        level = size
    for k in range(len(counts)):
        if counts[k] == size and used + size <= subcarriers:
            used += size
        elif counts[k] > level:
            counts[k] = 0
    return used


def subcarrier_owners(counts: Ints, subcarriers: int) -> Ints:
    """The paper's s: the user who holds each subcarrier, in consecutive blocks, or -1 for none."""
    owners = np.searchsorted(np.cumsum(counts.clip(0)), np.arange(subcarriers), side="right")
    return np.where(owners < len(counts), owners, -1)
