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
    measure_links(u, (x, y), users, link, slot.rates, slot.association)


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
    demands = association.demands
    total = 0.0
    highest = 0
    for band in range(len(demands)):
        demands[band] = 0 if link.reuses else highest
        size = _gather(band, users, link, rates, counts, association)
        if size:
            members = association.band_users[:size]
            throughput, demands[band] = allocate(
                association.band_rates, members, link.subcarriers, association.band_counts[:size]
            )
            total += throughput
            highest = max(highest, demands[band])
            _scatter(band, len(users), link, rates, counts, association)
    return total, highest


@leaf
def band_of(k: int, link: Link, association: Association | None) -> int:
    """The band that user k is on. With frequency reuse that is its UAV, and otherwise 0."""
    if association is None:
        return 0
    return int(association.serving[k]) if link.reuses else 0


@leaf
def _gather(
    band: int, users: Floats, link: Link, rates: Floats, counts: Ints, association: Association
) -> int:
    """Copy one band's users into the association's scratch space. Return how many there are."""
    size = 0
    for k in range(len(users)):
        if band_of(k, link, association) == band:
            association.band_users[size, MIN_RATE] = users[k, MIN_RATE]
            association.band_users[size, WEIGHT] = weight_of(users, k)
            association.band_rates[size] = rates[k]
            association.band_counts[size] = counts[k]
            size += 1
    return size


@leaf
def _scatter(
    band: int, users: int, link: Link, rates: Floats, counts: Ints, association: Association
) -> None:
    """Copy the rates and counts that `_gather` took back to their places."""
    size = 0
    for k in range(users):
        if band_of(k, link, association) == band:
            rates[k] = association.band_rates[size]
            counts[k] = association.band_counts[size]
            size += 1


@leaf
def allocate_power(
    throughput: float, demand: int, users: Floats, link: Link, slot: Slot, keeps_grants: bool
) -> tuple[float, bool]:
    """Water-filling, if the link has it, once `allocate_bands` has found `throughput` and `demand`.

    Return the new throughput and whether there is still an outage, which water-filling may end.
    `keeps_grants` is for a slot that the online scheduler has shared out, as in `water_fill`.
    """
    if not link.fills_water:
        return throughput, demand > link.subcarriers
    rates, counts, association = slot
    filled = _fill_bands(users, link, rates, counts, association, demand, keeps_grants)
    return filled, filled < 0.0


@leaf
def _fill_bands(
    users: Floats,
    link: Link,
    rates: Floats,
    counts: Ints,
    association: Association | None,
    demand: int,
    keeps_grants: bool,
) -> float:
    if association is None:  # Numba drops a branch only if it tests an argument itself.
        return water_fill(rates, users, counts, demand > link.subcarriers, keeps_grants)
    total = 0.0
    for band in range(len(association.demands)):
        size = _gather(band, users, link, rates, counts, association)
        if size:
            members = association.band_users[:size]
            is_outage = association.demands[band] > link.subcarriers
            total += water_fill(
                association.band_rates, members, association.band_counts, is_outage, keeps_grants
            )
            _scatter(band, len(users), link, rates, counts, association)
    return total


@leaf
def serve(users: Floats, link: Link, slot: Slot) -> tuple[float, int]:
    """Allocate subcarriers and power. Return the weighted sum of rates, and the demand.

    In an outage the sum is 0, and only then is the demand above the number of subcarriers.
    """
    throughput, demand = allocate_bands(users, link, slot.rates, slot.counts, slot.association)
    throughput, outage = allocate_power(throughput, demand, users, link, slot, False)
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
    shape = points.shape[1], users.shape[1]
    schedule = Schedule(
        rates=np.empty(shape),
        counts=np.zeros(shape, np.int64),
        outage=np.empty(shape[0], np.bool_),
        serving=np.zeros(shape, np.int64),
        reuses=link.reuses and len(points) > 1,
    )
    _allocate_along(points, users, link, new_slot(shape[1], len(points)).association, schedule)
    return schedule


def fixed_along(points: Floats, users: Floats, link: Link) -> Schedule:
    """The schedule of `allocate_along`, at fixed power whatever the link says."""
    return allocate_along(points, users, link._replace(fills_water=False))


@leaf
def _allocate_along(
    points: Floats, users: Floats, link: Link, association: Association | None, out: Schedule
) -> None:
    for n in range(points.shape[1]):
        table = row_for(users, n)
        slot = Slot(out.rates[n], out.counts[n], association)
        for u in range(len(points)):
            place_uav(u, points[u, n, X], points[u, n, Y], table, link, slot)
        out.outage[n] = serve(table, link, slot)[1] > link.subcarriers
        if association is not None:
            for k in range(len(table)):
                out.serving[n, k] = association.serving[k]
