"""A fleet's links: which UAV serves each user, and at what rate.

A band is one use of all N_F subcarriers. A pooled fleet has one, and with reuse each UAV has its
own. Algorithm 1 shares out each band among the users on it.
"""

from typing import NamedTuple

import numpy as np

from uav_env.airspace.geometry import X, Y
from uav_env.allocation.algorithm1 import allocate
from uav_env.basics.jit import Bools, Floats, Ints, kernel, leaf
from uav_env.channel.link import MIN_RATE, WEIGHT, Link, rate_of, subcarrier_snr, weight_of


class Cells(NamedTuple):
    """One slot of a fleet. The caller fills `snrs` with `hear`, and `serve_all` the rest."""

    reuses: bool
    snrs: Floats  # (U, K)
    serving: Ints  # (K,)
    rates: Floats  # (K,), of one subcarrier
    counts: Ints  # (K,)
    demands: Ints  # (U,): the subcarriers that minimum rates need on each band
    # Scratch space: the size of each UAV's cell, and one band's users in a row.
    sizes: Ints
    band_users: Floats
    band_rates: Floats
    band_counts: Ints


def new_cells(reuses: bool, uavs: int, users: int, copies: tuple[int, ...] = ()) -> Cells:
    def floats(*shape: int) -> Floats:
        return np.zeros((*copies, *shape))

    def ints(size: int) -> Ints:
        return np.zeros((*copies, size), np.int64)

    slot = floats(uavs, users), ints(users), floats(users), ints(users), ints(uavs)
    return Cells(reuses, *slot, ints(uavs), floats(users, WEIGHT + 1), floats(users), ints(users))


@leaf
def hear(u: int, x: float, y: float, users: Floats, link: Link, cells: Cells) -> None:
    """Put UAV u above (x, y)."""
    for k in range(len(users)):
        cells.snrs[u, k] = subcarrier_snr((x - users[k, X]) ** 2 + (y - users[k, Y]) ** 2, link)


@leaf
def _attach(users: int, cells: Cells) -> None:
    """Each user takes the highest SNR, ties going to the lowest index. Idle UAVs are silent."""
    snrs, uavs = cells.snrs, len(cells.snrs)
    for u in range(uavs):
        cells.sizes[u] = 0
    for k in range(users):
        best = 0
        for u in range(1, uavs):
            best = u if snrs[u, k] > snrs[best, k] else best
        cells.serving[k] = best
        cells.sizes[best] += 1
    for k in range(users):
        interference = 0.0
        for u in range(uavs if cells.reuses else 0):
            interference += snrs[u, k] * (u != cells.serving[k] and cells.sizes[u] > 0)
        cells.rates[k] = rate_of(snrs[cells.serving[k], k] / (1.0 + interference))


@leaf
def serve_all(users: Floats, subcarriers: int, cells: Cells) -> tuple[float, int]:
    """As `allocate`: the weighted sum of rates, and the highest demand on any band."""
    _attach(len(users), cells)
    if not cells.reuses:
        earned, demand = allocate(cells.rates, users, subcarriers, cells.counts[: len(users)])
        for u in range(len(cells.demands)):
            cells.demands[u] = demand
        return earned, demand
    total, highest = 0.0, 0
    for u in range(len(cells.snrs)):
        size, cells.demands[u] = 0, 0
        if not cells.sizes[u]:
            continue
        for k in range(len(users)):
            if cells.serving[k] == u:
                cells.band_users[size, MIN_RATE] = users[k, MIN_RATE]
                cells.band_users[size, WEIGHT] = weight_of(users, k)
                cells.band_rates[size] = cells.rates[k]
                size += 1
        table, counts = cells.band_users[:size], cells.band_counts[:size]
        earned, cells.demands[u] = allocate(cells.band_rates, table, subcarriers, counts)
        total, highest, size = total + earned, max(highest, cells.demands[u]), 0
        for k in range(len(users)):
            if cells.serving[k] == u:
                cells.counts[k] = counts[size]
                size += 1
    return total, highest


class Service(NamedTuple):
    """A fleet's slots under Algorithm 1."""

    rates: Floats  # (N, K), of one subcarrier
    counts: Ints  # (N, K)
    outage: Bools  # (N,): some band is too narrow for its users
    serving: Ints  # (N, K)


def serve_along(points: Floats, users: Floats, link: Link, reuses: bool) -> Service:
    """`points` is (U, N, 2). `users` holds a table for each slot, or one for them all."""
    shape = points.shape[1], users.shape[1]
    counts, serving = np.empty((2, *shape), np.int64)
    service = Service(np.empty(shape), counts, np.empty(shape[0], np.bool_), serving)
    cells = new_cells(reuses, len(points), shape[1])
    _serve_along(np.array(points, float, order="C"), users, link, cells, service)
    return service


@kernel
def _serve_along(points: Floats, users: Floats, link: Link, cells: Cells, out: Service) -> None:
    for n in range(points.shape[1]):
        table = users[min(n, len(users) - 1)]
        for u in range(len(points)):
            hear(u, points[u, n, X], points[u, n, Y], table, link, cells)
        out.outage[n] = serve_all(table, link.subcarriers, cells)[1] > link.subcarriers
        for k in range(len(table)):
            out.rates[n, k], out.counts[n, k] = cells.rates[k], cells.counts[k]
            out.serving[n, k] = cells.serving[k]
