"""One slot, from the UAVs' positions to each user's subcarriers and rate.

A band is one use of all N_F subcarriers. A lone UAV or a pooled fleet has one, and with frequency
reuse each UAV has its own. Algorithm 1 allocates each band to the users on it, and water-filling
may follow. `users` is a user table with K rows, and rates are in bps/Hz.
"""

from typing import NamedTuple

import numpy as np

from uav_env.airspace.geometry import X, Y
from uav_env.basics.jit import Bools, Floats, Ints, leaf
from uav_env.basics.records import row_for
from uav_env.basics.user_table import MIN_RATE, WEIGHT, weight_of
from uav_env.channel.link import Link
from uav_env.channel.sinr import Association, associate, measure_links, new_association
from uav_env.service.algorithm1 import allocate
from uav_env.service.water_filling import water_fill


class Slot(NamedTuple):
    """The arrays in which one slot is worked out."""

    rates: Floats  # (K,), bps/Hz on one subcarrier
    counts: Ints  # (K,), subcarriers
    association: Association | None


class Schedule(NamedTuple):
    """The allocation of N slots."""

    rates: Floats  # (N, K), bps/Hz on one subcarrier at its power
    counts: Ints  # (N, K), subcarriers
    outage: Bools  # (N,): some band is too narrow for its users' minimum rates
    serving: Ints  # (N, K): each user's UAV
    reuses: bool  # Whether each UAV has a band of its own.


def new_slot(users: int, uavs: int = 1) -> Slot:
    """Unfilled arrays for a slot with this many users and UAVs."""
    association = new_association(uavs, users) if uavs > 1 else None
    return Slot(np.empty(users), np.empty(users, np.int64), association)


@leaf
def place_uav(u: int, x: float, y: float, users: Floats, link: Link, slot: Slot) -> None:
    """Put UAV u above (x, y), in metres, and store the quality of its links in `slot`."""
    measure_links(u, x, y, users, link, slot.rates, slot.association)


@leaf
def allocate_bands(
    users: Floats, link: Link, rates: Floats, counts: Ints, association: Association | None
) -> tuple[float, int]:
    """Algorithm 1 on every band, once all UAVs are placed.

    Return the weighted sum of rates, and the most subcarriers that any band's minimum rates need.
    """
    if association is None:
        return allocate(rates, users, link.subcarriers, counts)
    associate(len(users), link, rates, association)
    total, highest, demands, band_rates = 0.0, 0, association.demands, association.band_rates
    for u in range(len(demands)):
        if u and not link.reuses:
            demands[u] = highest
            continue
        size = 0
        for k in range(len(users)):
            if association.serving[k] == u or not link.reuses:
                association.band_users[size, MIN_RATE] = users[k, MIN_RATE]
                association.band_users[size, WEIGHT] = weight_of(users, k)
                band_rates[size], size = rates[k], size + 1
        band, band_counts = association.band_users[:size], association.band_counts[:size]
        throughput, demands[u] = (
            allocate(band_rates, band, link.subcarriers, band_counts) if size else (0.0, 0)
        )
        total, highest, size = total + throughput, max(highest, demands[u]), 0
        for k in range(len(users)):
            if association.serving[k] == u or not link.reuses:
                counts[k], size = band_counts[size], size + 1
    return total, highest


@leaf
def allocate_power(
    fills_water: bool, throughput: float, outage: bool, users: Floats, slot: Slot
) -> tuple[float, bool]:
    """Apply water-filling after `allocate_bands`, if the link has it.

    Return the new throughput and whether there is still an outage, which water-filling may end.
    """
    if not fills_water:
        return throughput, outage
    filled = water_fill(slot.rates, users, slot.counts, -np.inf if outage else throughput)
    return (filled, False) if filled >= 0.0 else (throughput, outage)


@leaf
def serve(users: Floats, link: Link, slot: Slot) -> tuple[float, int]:
    """Allocate subcarriers and power. Return the weighted sum of rates, and the demand.

    In an outage the sum is 0, and only then is the demand above the number of subcarriers.
    """
    throughput, demand = allocate_bands(users, link, slot.rates, slot.counts, slot.association)
    outage = demand > link.subcarriers
    throughput, outage = allocate_power(link.fills_water, throughput, outage, users, slot)
    return (0.0, demand) if outage else (throughput, min(demand, link.subcarriers))


@leaf
def serve_at(
    u: int, x: float, y: float, users: Floats, link: Link, slot: Slot
) -> tuple[float, int]:
    """`serve` with UAV u above (x, y), and any others where they were last placed."""
    place_uav(u, x, y, users, link, slot)
    return serve(users, link, slot)


def allocate_along(points: Floats, users: Floats, link: Link) -> Schedule:
    """Serve N slots from `points`, which are (N, 2) for a lone UAV, or (U, N, 2).

    `users` holds a user table for each slot, or one for them all.
    """
    points = np.array(points, float, order="C", ndmin=3)
    shape, reuses = (points.shape[1], users.shape[1]), link.reuses and len(points) > 1
    counts, serving = np.zeros((2, *shape), np.int64)
    schedule = Schedule(np.empty(shape), counts, np.empty(len(counts), np.bool_), serving, reuses)
    _allocate_along(points, users, link, new_slot(shape[1], len(points)).association, schedule)
    return schedule


@leaf
def _allocate_along(
    points: Floats, users: Floats, link: Link, association: Association | None, out: Schedule
) -> None:
    for n in range(points.shape[1]):
        table, slot = row_for(users, n), Slot(out.rates[n], out.counts[n], association)
        for u in range(len(points)):
            place_uav(u, points[u, n, X], points[u, n, Y], table, link, slot)
        out.outage[n] = serve(table, link, slot)[1] > link.subcarriers
        if association is not None:
            for k in range(len(table)):
                out.serving[n, k] = association.serving[k]
