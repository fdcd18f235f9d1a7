"""Algorithm 1: the optimal share of subcarriers in one slot."""

import numpy as np

from uav_env.basics.jit import Bools, Floats, Ints, inner, kernel
from uav_env.radio.link import MIN_RATE, Link, subcarrier_rates

CEILING_TOLERANCE = 1e-9


@inner
def subcarriers_needed(min_rate: float, rate: float, subcarriers: int) -> int:
    """ceil(min_rate / rate), or one more than there are if that is more."""
    if min_rate <= 0.0:
        return 0
    return max(1, int(np.ceil(min(min_rate / rate - CEILING_TOLERANCE, subcarriers + 1.0))))


@inner
def allocate(rates: Floats, users: Floats, subcarriers: int, counts: Ints) -> tuple[float, int]:
    """Fill `counts` (K,). Return the slot's throughput and the subcarriers that C1 asks for.

    Each user gets what its minimum rate needs and the strongest gets the rest; ties go to the
    lowest index. A demand above `subcarriers` is an outage, which serves as many as it can.
    """
    demand = 0
    strongest = 0
    for k in range(len(users)):
        counts[k] = subcarriers_needed(users[k, MIN_RATE], rates[k], subcarriers)
        demand += counts[k]
        if rates[k] > rates[strongest]:
            strongest = k
    used = demand if demand <= subcarriers else _serve_cheapest(counts, subcarriers)
    counts[strongest] += subcarriers - used
    throughput = 0.0
    for k in range(len(users)):
        throughput += counts[k] * rates[k]
    return throughput, demand


@inner
def _serve_cheapest(counts: Ints, subcarriers: int) -> int:
    """Keep the smallest needs that fit, zero the others and return the total kept."""
    used = 0
    level = 0  # Every need up to this size is met.
    while True:
        size, users = subcarriers + 2, 0
        for count in counts:
            if level < count < size:
                size, users = count, 0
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


@kernel
def allocate_along(points: Floats, users: Floats, link: Link) -> tuple[Floats, Ints, Bools]:
    """Per-subcarrier rates (P, K), counts (P, K) and outages (P,) at `points` (P, 2).

    `users` holds a user table for each point, or one for them all.
    """
    rates = np.empty((len(points), users.shape[1]))
    counts = np.empty((len(points), users.shape[1]), np.int64)
    outage = np.empty(len(points), np.bool_)
    for n in range(len(points)):
        table = users[min(n, len(users) - 1)]
        subcarrier_rates(points[n, 0], points[n, 1], table, link, rates[n])
        outage[n] = allocate(rates[n], table, link.subcarriers, counts[n])[1] > link.subcarriers
    return rates, counts, outage


def subcarrier_owners(counts: Ints) -> Ints:
    """The paper's s: the user who holds each subcarrier, in consecutive blocks."""
    return np.repeat(np.arange(len(counts)), counts)
