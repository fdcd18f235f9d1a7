"""The allocation that a step of successive convex approximation (SCA) holds fixed.

With the subcarrier counts fixed, the minimum rates (the paper's C1) are discs round the users, and
each rate has a concave model in the waypoints' moves.
"""

from typing import NamedTuple

import numpy as np

from planners.search.problem import Candidate
from uav_env.basics.jit import Bools, Floats, Ints
from uav_env.basics.user_table import MIN_RATE, fading_in
from uav_env.channel.link import Link, range_m2, rate_slope, snr_at
from uav_env.problem.timeline import slots_of
from uav_env.service.water_filling import minimum_power_counts

_LEAST_COUNT = 1e-3  # A smaller fraction of a subcarrier is the solver's noise.


class FixedAllocation(NamedTuple):
    """The subcarriers of each slot and user, as a convex step needs them."""

    counts: Ints  # (N, K): the subcarriers on which each minimum rate is to be met, at fixed power
    effective_counts: Floats  # (N, K): a total's slope in the rate of one subcarrier
    # With water-filling, a UAV can meet the minimum rates inside one disc in each slot.
    centres: Floats | None = None  # (U, N, 2)
    radii: Floats | None = None  # (U, N)

    @classmethod
    def of(cls, candidate: Candidate, frees_outages: bool = False) -> "FixedAllocation":
        """The allocation to hold while `candidate` is improved.

        A slot in outage is led out of it, or with `frees_outages` is empty and free to move.
        """
        outage = candidate.service.schedule.outage
        if candidate.problem.link.fills_water:
            return _with_water_filling(candidate, outage & frees_outages)
        shares = candidate.relaxed.counts
        counts = (shares + _LEAST_COUNT).astype(np.int64)
        effective = np.where(shares > _LEAST_COUNT, shares, 0.0)
        for n in np.flatnonzero(outage).tolist():
            counts[n] = effective[n] = 0 if frees_outages else _counts_to_aim_for(candidate, n)
        return cls(counts, effective)


class RateModel(NamedTuple):
    """How the rate of one subcarrier changes as the UAVs move by some metres, in N slots."""

    rates: Floats  # (N, K)
    slopes: Floats  # (U, N, K, 2): the gradient in each UAV's move
    bends: Floats  # (U, N, K): the rate also falls by this, times the move's square


def service_radii(counts: Ints, min_rates: Floats, link: Link, gains: Floats | float) -> Floats:
    """(..., K): the metres of ground within which `counts` subcarriers give each minimum rate."""
    squared = range_m2(min_rates / np.maximum(counts, 1), link, gains)
    return np.sqrt(np.maximum(squared, 0.0))


def rate_model(candidate: Candidate) -> RateModel:
    """A concave model of the rates at fixed power, which leaves blockage out.

    With interference, a rate is log(1 + all SNRs) − log(1 + the interfering ones). The first term
    is convex in the squared distances, so its tangent lies below it. The second is replaced by a
    paraboloid with its slope and its highest curvature.
    """
    link = candidate.problem.link
    fading = fading_in(candidate.users)
    offsets = candidate.paths[:, 1:, None] - candidate.users[..., :2]
    ground_m2 = np.einsum("unkd,unkd->unk", offsets, offsets)
    snr = snr_at(ground_m2, link, fading)
    falls = -rate_slope(ground_m2, link, fading) * (1 + snr)
    serves = _serves(candidate)
    interferes = ~serves & serves.any(axis=2, keepdims=True) & link.reuses
    noise = 1 + (snr * interferes).sum(axis=0)
    received = noise + (snr * serves).sum(axis=0)
    pull = falls * (serves | interferes) / received
    push = falls * interferes / noise
    slopes = 2 * (push - pull)[..., None] * offsets
    return RateModel(np.log2(received / noise), slopes, pull + 3 * push)


def _serves(candidate: Candidate) -> Bools:
    """(U, N, K): whether each UAV serves each user."""
    return candidate.service.plain.serving == np.arange(len(candidate.paths))[:, None, None]


def _bands(candidate: Candidate, n: int) -> list[Bools]:
    """For each band in slot n + 1, which users (K,) are on it."""
    bands = candidate.service.plain.serving[n] * candidate.service.plain.reuses
    return [bands == band for band in np.unique(bands)]


def _counts_to_aim_for(candidate: Candidate, n: int) -> Ints:
    """(K,): counts for slot n + 1, in outage, that serve everyone after the shortest move.

    Algorithm 1 would leave some users with nothing, and then no move could meet their rate.
    """
    link = candidate.problem.link
    users = slots_of(candidate.users, n)[0]
    offsets, gains = (each[n] for each in candidate.serving_links)
    distances = np.linalg.norm(offsets, axis=1)
    counts = (users[:, MIN_RATE] > 0).astype(np.int64)
    for members in _bands(candidate, n):
        needy = members & (counts > 0)
        while needy.any() and (spare := link.subcarriers - counts[members].sum()) > 0:
            radii = service_radii(counts, users[:, MIN_RATE], link, gains)
            shortfall = np.where(needy, np.where(radii > 0, distances - radii, np.inf), -np.inf)
            at_once = max(1, min(spare, needy.sum()) // 8)
            counts[np.argsort(-shortfall, kind="stable")[:at_once]] += 1
    return counts


def _with_water_filling(candidate: Candidate, is_free: Bools) -> FixedAllocation:
    """The power follows the path, so a better link counts for the power that it saves."""
    link, users = candidate.problem.link, candidate.users
    schedule = candidate.service.schedule
    counts = schedule.counts.copy()
    rates = candidate.service.plain.rates
    for n in np.flatnonzero(schedule.outage).tolist():
        for members in _bands(candidate, n):
            table = slots_of(users, n)[0, members]
            counts[n, members] = minimum_power_counts(rates[n, members], table, link.subcarriers)
    snr = np.expm1(np.log(2) * rates).clip(1e-30)
    power = np.where(schedule.counts > 0, np.expm1(np.log(2) * schedule.rates) / snr, 0.0)
    level = np.where(power > 0, power + 1 / snr, np.inf).min(axis=1, keepdims=True)
    effective = counts * power * (1 + 1 / snr) / level
    if not candidate.problem.utility.is_separable:  # That schedule is for equal weights.
        relaxed = candidate.relaxed
        effective = relaxed.counts * relaxed.power * (1 + snr) / (1 + relaxed.power * snr)
    effective = np.where(schedule.outage[:, None], counts, effective)
    effective[is_free] = 0.0

    # The energy that a minimum rate needs grows in step with the squared distance.
    exponents = np.minimum(users[..., MIN_RATE] / np.maximum(counts, 1), 100)
    energy = counts * np.expm1(np.log(2) * exponents) / snr
    offsets, gains = candidate.serving_links
    falls = -rate_slope((offsets**2).sum(axis=2), link, gains) * np.log(2) * (1 + 1 / snr)
    serves = _serves(candidate)
    pulls = serves * energy * falls + 1e-100
    towards = -np.einsum("unk,nkd->und", pulls, offsets) / pulls.sum(axis=2, keepdims=True)
    used = np.where(serves | (not link.reuses), energy, 0.0).sum(axis=2)
    slack = (link.subcarriers * (1 - 1e-6) - used) / pulls.sum(axis=2)
    radii = np.sqrt(np.maximum((towards**2).sum(axis=2) + slack, 0.0))
    radii[:, is_free] = np.inf
    centres = candidate.paths[:, 1:] + towards
    return FixedAllocation(np.zeros_like(counts), effective, centres, radii)
