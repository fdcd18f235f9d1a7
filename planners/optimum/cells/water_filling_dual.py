"""A Lagrangian dual bound on a slot's weighted rates, over all splits of subcarriers and power.

With a price λ on a band's power E and μ on its subcarriers, the problem separates by user:

    Σ_k w_k rate_k ≤ λ E + μ N_F + Σ_k max over n and e of (w_k rate_k(n, e) − λ e − μ n)

Any prices give a bound, and the marginal rates at the allocator's result are close to the best.
docs/bound.md has the proof.
"""

import math
from typing import NamedTuple

import numpy as np

from uav_env.basics.jit import Floats, Ints, kernel, leaf, subroutine
from uav_env.basics.user_table import MIN_RATE
from uav_env.service.algorithm1 import subcarriers_needed
from uav_env.service.water_filling import (
    Band,
    lagrangian_term,
    least_counts,
    least_power,
    needed_power,
    new_band,
    optimise,
    set_count,
    set_need,
    subcarrier_worth,
    water_level,
)

_LN2 = math.log(2)
_SPARE_POWER = 1e-6  # This is far more than the scorer forgives.
_ROUNDING = 1e-9
_GAP = 3e-4  # A bound this near to the allocator's result is left as it is.
_MAX_TRIES = 2000  # The search over the counts gives up after so many steps.


class _Prices(NamedTuple):
    level: float  # The water level, which makes λ = 1 / (level · ln 2).
    log_level: float
    subcarrier: float  # This is μ.
    leader: int  # The user to whom a spare subcarrier is worth most.


@subroutine
@kernel
def water_filling_bound(rates: Floats, users: Floats, counts: Ints) -> float:
    """A bound in bps/Hz, from the `rates` (K,) at fixed power and Algorithm 1's `counts` (K,).

    It is minus infinity if no allocation meets the minimum rates.
    """
    band = new_band(rates, users, counts, counts.sum(), _SPARE_POWER)
    throughput, level = optimise(band)
    if throughput < 0:
        return throughput
    prices = _prices_at(band, level)
    dual = _worth_of_band(band, prices)
    bests = np.empty(len(users))
    peaks = np.empty(len(users), np.int64)
    for k in range(len(users)):
        bests[k], peaks[k] = _best_term(band, k, band.counts[k], prices)
        dual += bests[k]
    close = throughput * (1 + _GAP) + 1e-3 * _ROUNDING
    if dual > close:
        dual = _search(band, prices, bests, peaks, dual, close)
    return _rounded_up(dual, band.subcarriers)


@subroutine
@kernel
def bands_bound(rates: Floats, users: Floats, subcarriers: int) -> float:
    """A bound in bps/Hz for several bands, or minus infinity in a sure outage.

    `rates` (bands, K) are at fixed power, and negative where a user can't be on a band. A user who
    may be on several counts on the one where its term is highest.
    """
    choices = np.zeros(len(users), np.int64)
    for b in range(len(rates)):
        for k in range(len(users)):
            choices[k] += int(rates[b, k] >= 0.0)
    bests = np.full(len(users), -np.inf)
    dual = 0.0
    for b in range(len(rates)):
        if rates[b].max() < 0.0:
            continue
        # Only the users who are surely here can prove an outage, so the prices are for their needs.
        band = new_band(rates[b], users, choices, subcarriers, _SPARE_POWER)
        for k in range(len(users)):
            if rates[b, k] < 0.0 or choices[k] > 1:
                set_need(band, k, 0.0)
        if not least_counts(band):
            return -np.inf
        throughput, level = optimise(band)
        if throughput < 0:
            return -np.inf
        prices = _prices_at(band, level)
        dual += _worth_of_band(band, prices)
        for k in range(len(users)):
            if rates[b, k] >= 0.0:
                set_need(band, k, users[k, MIN_RATE])
                enough = subcarriers_needed(users[k, MIN_RATE], rates[b, k], subcarriers)
                best = _best_term(band, k, min(enough, subcarriers), prices)[0]
                bests[k] = max(bests[k], best)
    for best in bests:
        dual += best
    dual = _rounded_up(dual, subcarriers)
    return dual if dual >= 0.0 else -np.inf


@leaf
def _rounded_up(bound: float, subcarriers: int) -> float:
    """A rate is a difference of logarithms, whose error doesn't shrink with the rate."""
    return bound * (1 + _ROUNDING) + 1e-3 * _ROUNDING * subcarriers


@leaf
def _prices_at(band: Band, level: float) -> _Prices:
    log_level = math.log(level) / _LN2
    leader = 0
    most = -1.0
    for k in range(len(band.counts)):
        worth = subcarrier_worth(band, k, level, log_level)
        if worth > most:
            leader = k
            most = worth
    now = lagrangian_term(band, leader, band.counts[leader], level, log_level)
    marginal = lagrangian_term(band, leader, band.counts[leader] + 1, level, log_level) - now
    return _Prices(level, log_level, max(marginal, 0.0) * (1 + 1e-12), leader)


@leaf
def _worth_of_band(band: Band, prices: _Prices) -> float:
    return band.budget / (prices.level * _LN2) + prices.subcarrier * band.subcarriers


@leaf
def _term(band: Band, k: int, count: int, prices: _Prices) -> float:
    value = lagrangian_term(band, k, count, prices.level, prices.log_level)
    return value - prices.subcarrier * count


@leaf
def _best_term(band: Band, k: int, count: int, prices: _Prices) -> tuple[float, int]:
    """User k's highest term and the count that gives it. The term is concave, so it is climbed.

    The climb begins at `count`, where the term must be finite if it is anywhere.
    """
    best = _term(band, k, count, prices)
    for change in (1, -1):
        while count + change <= band.subcarriers:
            term = _term(band, k, count + change, prices)
            if not term > best:
                break
            best = term
            count += change
    return best, count


@kernel
def _search(
    band: Band, prices: _Prices, bests: Floats, peaks: Ints, dual: float, best: float
) -> float:
    """Depth-first branch and bound on the counts that might exceed `best`.

    Counts give at most `dual`, less what each user's term falls short of its `bests`, which it
    reaches at `peaks`. The leader gets what the others leave. If there are too many, it returns
    `dual`.
    """
    users = len(bests)
    lows = peaks.copy()
    for k in range(users):
        while k != prices.leader and bests[k] - _term(band, k, lows[k] - 1, prices) < dual - best:
            lows[k] -= 1
    upper = np.full(users, dual)
    power = np.zeros(users)
    left = np.full(users, band.subcarriers)
    depth = 0
    is_fresh = True
    for _ in range(_MAX_TRIES):
        if depth < 0:
            return best
        if depth == users - 1:
            set_count(band, prices.leader, left[depth])
            if needed_power(band) <= band.budget:
                best = max(best, water_level(band)[0])
            depth -= 1
            is_fresh = False
            continue
        k = depth + int(depth >= prices.leader)
        count = lows[k] if is_fresh else band.counts[k] + 1
        set_count(band, k, count)
        is_fresh = False
        bound = upper[depth] - bests[k] + _term(band, k, count, prices)
        spent = power[depth] + least_power(band, k, count)
        if count > left[depth] or (bound <= best and count >= peaks[k]):
            depth -= 1
        elif bound > best and spent <= band.budget:
            depth += 1
            upper[depth] = bound
            power[depth] = spent
            left[depth] = left[depth - 1] - count
            is_fresh = True
    return dual
