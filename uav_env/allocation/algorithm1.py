"""Algorithm 1: the optimal share of subcarriers in one slot."""

import numpy as np

from uav_env.allocation.water_filling import water_fill
from uav_env.basics.jit import Bools, Floats, Ints, kernel, leaf
from uav_env.channel.link import MIN_RATE, Link, subcarrier_rates, weight_of
from uav_env.objectives.utility import slot_score

CEILING_TOLERANCE = 1e-9


@leaf
def subcarriers_needed(min_rate: float, rate: float, subcarriers: int) -> int:
    """ceil(min_rate / rate), or one more than there are if that is more."""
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
    strongest, most = 0, -1.0
    for k in range(len(users)):
        counts[k] = subcarriers_needed(users[k, MIN_RATE], rates[k], subcarriers)
        demand += counts[k]
        if weight_of(users, k) * rates[k] > most:
            strongest, most = k, weight_of(users, k) * rates[k]
    used = demand if demand <= subcarriers else _serve_cheapest(counts, subcarriers)
    counts[strongest] += subcarriers - used
    throughput = 0.0
    for k in range(len(users)):
        throughput += counts[k] * rates[k] * weight_of(users, k)
    return throughput, demand


@leaf
def with_power(
    earned: float, demand: int, rates: Floats, users: Floats, link: Link, counts: Ints
) -> tuple[float, bool]:
    """What a slot earns and whether it is an outage, from the results of `allocate`.

    With water-filling, `counts` and `rates` change too.
    """
    outage = demand > link.subcarriers
    filled = _filled(link.fills_water, rates, users, counts, -np.inf if outage else earned)
    return (filled, False) if filled >= 0.0 else (earned, outage)


@leaf
def _filled(
    fills_water: bool | None, rates: Floats, users: Floats, counts: Ints, fixed: float
) -> float:
    if fills_water is None:  # Numba drops a branch only if it tests an argument itself.
        return fixed
    return water_fill(rates, users, counts, fixed)


@leaf
def earned_at(
    x: float, y: float, users: Floats, link: Link, rates: Floats, counts: Ints
) -> tuple[float, int]:
    """A slot's weighted sum of rates above (x, y), or 0 in an outage, and the demand."""
    subcarrier_rates(x, y, users, link, rates)
    earned, demand = allocate(rates, users, link.subcarriers, counts)
    earned, outage = with_power(earned, demand, rates, users, link, counts)
    return slot_score(earned, outage), demand if outage else min(demand, link.subcarriers)


@leaf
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


def allocate_along(points: Floats, users: Floats, link: Link) -> tuple[Floats, Ints, Bools]:
    """Per-subcarrier rates (P, K), counts (P, K) and outages (P,) at `points` (P, 2).

    `users` holds a user table for each point, or one for them all.
    """
    rates, counts, outage = fixed_along(points, users, link)
    if link.fills_water:
        _fill_along(users, link, rates, counts, outage)
    return rates, counts, outage


@kernel
def _fill_along(users: Floats, link: Link, rates: Floats, counts: Ints, outage: Bools) -> None:
    for n in range(len(rates)):
        table = users[min(n, len(users) - 1)]
        earned, demand = allocate(rates[n], table, link.subcarriers, counts[n])
        outage[n] = with_power(earned, demand, rates[n], table, link, counts[n])[1]


@kernel
def fixed_along(points: Floats, users: Floats, link: Link) -> tuple[Floats, Ints, Bools]:
    """As `allocate_along`, at fixed power whatever the link says."""
    rates = np.empty((len(points), users.shape[1]))
    counts = np.empty((len(points), users.shape[1]), np.int64)
    outage = np.empty(len(points), np.bool_)
    for n in range(len(points)):
        table = users[min(n, len(users) - 1)]
        subcarrier_rates(points[n, 0], points[n, 1], table, link, rates[n])
        outage[n] = allocate(rates[n], table, link.subcarriers, counts[n])[1] > link.subcarriers
    return rates, counts, outage


def subcarrier_owners(counts: Ints, subcarriers: int) -> Ints:
    """The paper's s: the user who holds each subcarrier, in consecutive blocks, or -1 for none."""
    owners = np.searchsorted(np.cumsum(counts.clip(0)), np.arange(subcarriers), side="right")
    return np.where(owners < len(counts), owners, -1)
