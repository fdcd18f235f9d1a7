"""The minimum rates (the paper's C1) as convex sets: a disc round each user, for fixed counts."""

import numpy as np

from uav_env import Flight
from uav_env.basics.jit import Floats, Ints
from uav_env.basics.user_table import MIN_RATE, fading_in
from uav_env.channel.link import Link, range_m2
from uav_env.problem.timeline import slots_of, timeline


def service_radii(counts: Ints, users: Floats, link: Link) -> Floats:
    """(..., K): the metres of ground within which `counts` subcarriers give each minimum rate."""
    squared = range_m2(users[..., MIN_RATE] / np.maximum(counts, 1), link, fading_in(users))
    return np.sqrt(np.maximum(squared, 0.0))


def counts_to_keep(flight: Flight) -> Ints:
    """(N, K): Algorithm 1's counts, but in an outage, counts that a move could make enough."""
    counts = flight.allocation.copy()
    users, link = timeline(flight.scenario), flight.scenario.link
    for n in np.flatnonzero(flight.outage):
        slot = int(n) + 1
        counts[n] = _counts_to_aim_for(flight.trajectory[slot], slots_of(users, slot)[0], link)
    return counts


def _counts_to_aim_for(point: Floats, users: Floats, link: Link) -> Ints:
    """Counts for a slot in outage that serve everyone from as near `point` as can be.

    Algorithm 1 would leave some users with nothing, and then no move could meet their rate.
    """
    distances = np.linalg.norm(users[:, :2] - point, axis=1)
    needy = users[:, MIN_RATE] > 0
    counts = needy.astype(np.int64)
    while (spare := link.subcarriers - counts.sum()) > 0:
        radii = service_radii(counts, users, link)
        shortfall = np.where(needy, np.where(radii > 0, distances - radii, np.inf), -np.inf)
        counts[np.argsort(-shortfall, kind="stable")[: max(1, min(spare, needy.sum()) // 8)]] += 1
    return counts
