"""User association, each user's SINR, and the rate log2(1 + SINR) of one subcarrier.

The SNR from UAV u to user k is the mean SNR at their distance, times the user's fading and the
link's excess gain. Each user is associated with the UAV that gives it the highest SNR. Where UAVs
reuse the subcarriers, all others that serve anyone interfere:

    SINR_k = SNR_uk / (1 + Σ_v SNR_vk)

A lone UAV has nobody to compete with, so kernels take None in place of its `Association`.
"""

from typing import NamedTuple

import numpy as np

from uav_env.airspace.geometry import Vector, X, Y
from uav_env.basics.jit import Floats, Ints, leaf
from uav_env.basics.user_table import WEIGHT, fading_of
from uav_env.channel.blockage import excess_gain
from uav_env.channel.link import Link, rate_of, subcarrier_snr


class Association(NamedTuple):
    """Which of U UAVs serves each of K users in one slot."""

    snrs: Floats  # (U, K)
    serving: Ints  # (K,)
    sizes: Ints  # (U,): how many users each UAV serves
    demands: Ints  # (U,): the subcarriers that minimum rates need on each UAV's band
    # The allocator's scratch space, into which it gathers the users of one band.
    band_users: Floats
    band_rates: Floats
    band_counts: Ints


def new_association(uavs: int, users: int, *copies: int) -> Association:
    """An association that is all zeros. With `copies`, each array has those as leading axes."""
    return Association(
        snrs=np.zeros((*copies, uavs, users)),
        serving=np.zeros((*copies, users), np.int64),
        sizes=np.zeros((*copies, uavs), np.int64),
        demands=np.zeros((*copies, uavs), np.int64),
        band_users=np.zeros((*copies, users, WEIGHT + 1)),
        band_rates=np.zeros((*copies, users)),
        band_counts=np.zeros((*copies, users), np.int64),
    )


@leaf
def measure_links(
    u: int, place: Vector, users: Floats, link: Link, rates: Floats, association: Association | None
) -> None:
    """Work out the SNRs of UAV u above `place`.

    A lone UAV's `rates` (K,), in bps/Hz on one subcarrier, are filled at once. A fleet's SNRs go
    into the `association`, and `associate` fills its rates.
    """
    x, y = place
    for k in range(len(users)):
        ground_m2 = (x - users[k, X]) ** 2 + (y - users[k, Y]) ** 2
        gain = fading_of(users, k) * excess_gain(link.blockage, x, y, users, k)
        snr = gain * subcarrier_snr(ground_m2, link)
        if association is None:
            rates[k] = rate_of(snr)
        else:
            association.snrs[u, k] = snr


@leaf
def associate(users: int, link: Link, rates: Floats, association: Association) -> None:
    """Choose each user's UAV, with ties going to the lowest index, and fill `rates` (K,)."""
    snrs = association.snrs
    serving = association.serving
    sizes = association.sizes
    for u in range(len(snrs)):
        sizes[u] = 0
    for k in range(users):
        best = 0
        for u in range(1, len(snrs)):
            best = u if snrs[u, k] > snrs[best, k] else best
        serving[k] = best
        sizes[best] += 1
    for k in range(users):
        interference = 0.0
        for u in range(len(snrs) if link.reuses else 0):
            interference += snrs[u, k] * (u != serving[k] and sizes[u] > 0)
        rates[k] = rate_of(snrs[serving[k], k] / (1.0 + interference))
