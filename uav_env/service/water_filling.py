"""Water-filling: the joint allocation of one band's subcarriers and power, for weighted rates.

User k gets n subcarriers, each at p times the fixed power, so its rate is n · log2(1 + p · SNR).
The transmit power Σ n · p is at most the number of subcarriers, which is the budget. For given
counts the best p is weight × water level − 1 / SNR, or more if the user's minimum rate needs it. A
local search improves the counts by passing subcarriers from one user to another.

`rates` (K,) are in bps/Hz on one subcarrier, and `counts` are (K,). docs/model.md has more.
"""

import math
from typing import NamedTuple

import numpy as np

from uav_env.basics.jit import Floats, Ints, kernel, leaf, subroutine
from uav_env.basics.user_table import MIN_RATE, weight_of

LEAST_SNR = 1e-6  # If no SNR is above this, powers drown in rounding, and stay fixed.
_LEAST_WEIGHT = 1e-9  # The water level is divided by weights, which an agent may set to 0.
_LN2 = math.log(2)
_LOG2_E = 1 / _LN2
_ROUNDING = 1e-9
_PARTNERS = 16  # With more users than this, a move must involve the best taker or the best giver.

# The columns of `Band.table`.
_NOISE = 0  # 1 / SNR
_WEIGHT = 1
_LOG_GAIN = 2  # log2(weight × SNR)
_NEED = 3  # The minimum rate.
_POWER = 4  # The least power for that rate, at the present count.
_FLOOR = 5  # The water level at which the user gets just that power.
_TAKES = 6  # The rise in its `lagrangian_term` from taking subcarriers.
_GIVES = 7  # The fall from giving some up.


class Band(NamedTuple):
    """One band's water-filling problem, with its present counts."""

    table: Floats  # (K, 8)
    counts: Ints  # (K,)
    subcarriers: int
    budget: float  # In units of the fixed power on one subcarrier.


@subroutine
@kernel
def water_fill(
    rates: Floats, users: Floats, counts: Ints, is_outage: bool, keeps_grants: bool
) -> float:
    """Turn the `counts` and `rates` at fixed power into those of water-filling, if that gains.

    Return the weighted sum of rates, or minus infinity if the outage remains. With `keeps_grants`,
    no user gets less than it has at fixed power.
    """
    subcarriers = 0
    fixed = 0.0
    best_rate = 0.0
    for k in range(len(users)):
        subcarriers += counts[k]
        fixed += counts[k] * rates[k] * weight_of(users, k)
        best_rate = max(best_rate, rates[k])
    if is_outage:
        fixed = -np.inf
    if best_rate * _LN2 < LEAST_SNR:
        return fixed
    band = new_band(rates, users, counts, subcarriers, 0.0)
    for k in range(len(users) if keeps_grants and not is_outage else 0):
        set_need(band, k, max(counts[k] * rates[k] * (1 - _ROUNDING), users[k, MIN_RATE]))
    throughput, level = optimise(band)
    if throughput <= fixed:
        return fixed
    for k in range(len(users)):
        counts[k] = band.counts[k]
    _set_rates(band, level, rates)
    return throughput


@kernel
def fill_given(rates: Floats, users: Floats, counts: Ints, subcarriers: int) -> None:
    """Change `rates` to those of water-filling on `counts`, whose minimum rates fit the budget."""
    band = new_band(rates, users, counts, subcarriers, 0.0)
    _set_rates(band, water_level(band)[1], rates)


@kernel
def minimum_power_counts(rates: Floats, users: Floats, subcarriers: int) -> Ints:
    """The counts (K,) with which the minimum rates need about the least power, for an outage."""
    band = new_band(rates, users, np.zeros(len(users), np.int64), subcarriers, -1.0)
    _fit_budget(band)
    return band.counts


@kernel
def new_band(rates: Floats, users: Floats, counts: Ints, subcarriers: int, spare: float) -> Band:
    """The problem with a copy of `counts`, and its budget raised by the fraction `spare`."""
    table = np.empty((len(users), _GIVES + 1))
    band = Band(table, np.empty(len(users), np.int64), subcarriers, subcarriers * (1 + spare))
    for k in range(len(users)):
        snr = max(_snr_for(rates[k]), 1e-100)
        weight = max(weight_of(users, k), _LEAST_WEIGHT)
        table[k, _NOISE] = 1 / snr
        table[k, _WEIGHT] = weight
        table[k, _LOG_GAIN] = math.log(weight * snr) * _LOG2_E
        table[k, _NEED] = users[k, MIN_RATE]
        set_count(band, k, counts[k])
    return band


@leaf
def _snr_for(rate: float) -> float:
    """2^rate − 1. `expm1` is slower than `exp`, and only a low rate needs it."""
    return math.exp(_LN2 * rate) - 1.0 if rate > 0.05 else math.expm1(_LN2 * rate)


@leaf
def optimise(band: Band) -> tuple[float, float]:
    """Find the best counts. Return the weighted sum of rates and the water level.

    The sum is minus infinity only if no counts meet the minimum rates.
    """
    if needed_power(band) > band.budget and not _fit_budget(band):
        return -np.inf, np.nan
    return _local_search(band)


@leaf
def set_count(band: Band, k: int, count: int) -> None:
    power = least_power(band, k, count)
    band.counts[k] = count
    band.table[k, _POWER] = power
    band.table[k, _FLOOR] = (power / max(count, 1) + band.table[k, _NOISE]) / band.table[k, _WEIGHT]


@leaf
def set_need(band: Band, k: int, need: float) -> None:
    """Change user k's minimum rate, in bps/Hz."""
    band.table[k, _NEED] = need
    set_count(band, k, band.counts[k])


@leaf
def least_power(band: Band, k: int, count: int) -> float:
    """The least power for user k's minimum rate on `count` subcarriers. It is convex in `count`."""
    need = band.table[k, _NEED]
    if count < 0 or (count == 0 and need):
        return np.inf
    return count * band.table[k, _NOISE] * _snr_for(need / count) if need else 0.0


@leaf
def needed_power(band: Band) -> float:
    """The power that all minimum rates need at the present counts."""
    total = 0.0
    for k in range(len(band.counts)):
        total += band.table[k, _POWER]
    return total


@leaf
def _first_stride(band: Band) -> int:
    return max(1, band.subcarriers // (4 * len(band.counts)))


@leaf
def least_counts(band: Band) -> bool:
    """Give each user what it would need even with all the power. Return whether those fit."""
    left = band.subcarriers
    strongest = 0
    for k in range(len(band.counts)):
        most = math.log1p(band.subcarriers * (1 + 1e-6) / band.table[k, _NOISE]) * _LOG2_E
        set_count(band, k, math.ceil(min(band.table[k, _NEED] / most, band.subcarriers + 1.0)))
        left -= band.counts[k]
        if band.table[k, _LOG_GAIN] > band.table[strongest, _LOG_GAIN]:
            strongest = k
    set_count(band, strongest, band.counts[strongest] + max(left, 0))
    return left >= 0


@leaf
def _fit_budget(band: Band) -> bool:
    """Find counts with which the minimum rates fit the power budget. Return whether there are any.

    The power is a sum of convex terms, so where no single move lowers it, it is at its least.
    """
    if not least_counts(band):
        return False
    stride = _first_stride(band)
    while stride and needed_power(band) > band.budget:
        taker = giver = 0
        saved = 0.0
        lost = np.inf
        for k in range(len(band.counts)):
            saving = band.table[k, _POWER] - least_power(band, k, band.counts[k] + stride)
            loss = least_power(band, k, band.counts[k] - stride) - band.table[k, _POWER]
            if saving > saved:
                taker = k
                saved = saving
            if loss < lost:
                giver = k
                lost = loss
        if taker != giver and saved > lost * (1 + 1e-13):
            _pass_on(band, giver, taker, stride)
        else:
            stride //= 2
    return stride > 0


@leaf
def _pass_on(band: Band, giver: int, taker: int, count: int) -> None:
    set_count(band, giver, band.counts[giver] - count)
    set_count(band, taker, band.counts[taker] + count)


@leaf
def water_level(band: Band) -> tuple[float, float]:
    """The weighted sum of rates and the water level, for counts whose minimum rates fit."""
    table = band.table
    spare = max(band.budget - needed_power(band), 0.0)
    level = np.inf
    for _ in range(len(table) + 1):  # Each round drops the users who stand above the water.
        width = 0.0
        volume = spare
        for k in range(len(table)):
            if band.counts[k] and table[k, _FLOOR] <= level:
                width += band.counts[k] * table[k, _WEIGHT]
                volume += band.counts[k] * table[k, _WEIGHT] * table[k, _FLOOR]
        if not width or volume / width >= level:
            break
        level = volume / width
    log_level = math.log(level) * _LOG2_E
    total = 0.0
    for k in range(len(table)):
        rate = max(band.counts[k] * (log_level + table[k, _LOG_GAIN]), table[k, _NEED])
        total += table[k, _WEIGHT] * rate
    return total, level


@leaf
def _set_rates(band: Band, level: float, rates: Floats) -> None:
    """The depths are scaled to the spare power, as on a weak link their rounding would show."""
    table = band.table
    volume = 0.0
    for k in range(len(table)):
        volume += band.counts[k] * table[k, _WEIGHT] * max(level - table[k, _FLOOR], 0.0)
    spare = max(band.budget - needed_power(band), 0.0)
    for k in range(len(table)):
        count = band.counts[k]
        rates[k] = table[k, _NEED] / max(count, 1)
        if count and level > table[k, _FLOOR]:
            extra = table[k, _WEIGHT] * (level - table[k, _FLOOR]) * spare / volume
            rates[k] = math.log1p((table[k, _POWER] / count + extra) / table[k, _NOISE]) * _LOG2_E


@leaf
def subcarrier_worth(band: Band, k: int, level: float, log_level: float) -> float:
    """What a subcarrier adds to user k's `lagrangian_term` once its minimum rate is met."""
    rate = log_level + band.table[k, _LOG_GAIN]
    if rate < 0.0:
        return 0.0
    weight = band.table[k, _WEIGHT]
    return float(weight * rate - (weight - band.table[k, _NOISE] / level) * _LOG2_E)


@leaf
def lagrangian_term(band: Band, k: int, count: int, level: float, log_level: float) -> float:
    """User k's term of the Lagrangian: its best weighted rate, less the price of its power.

    The price is 1 / (level · ln 2), and `log_level` is log2(level). The term is concave in `count`.
    """
    need = band.table[k, _NEED]
    if count > 0 and count * (log_level + band.table[k, _LOG_GAIN]) >= need:
        return count * subcarrier_worth(band, k, level, log_level)
    power = band.table[k, _POWER] if count == band.counts[k] else least_power(band, k, count)
    return float(band.table[k, _WEIGHT] * need - power / (level * _LN2))


@leaf
def _price_moves(band: Band, level: float, stride: int) -> tuple[int, int]:
    """Price a move of `stride` subcarriers for each user. Return the best taker and giver."""
    table = band.table
    log_level = math.log(level) * _LOG2_E
    taker = giver = 0
    for k in range(len(table)):
        count = band.counts[k]
        now = lagrangian_term(band, k, count, level, log_level)
        table[k, _TAKES] = lagrangian_term(band, k, count + stride, level, log_level) - now
        table[k, _GIVES] = now - lagrangian_term(band, k, count - stride, level, log_level)
        if table[k, _TAKES] > table[taker, _TAKES]:
            taker = k
        if table[k, _GIVES] < table[giver, _GIVES]:
            giver = k
    return taker, giver


@leaf
def _local_search(band: Band) -> tuple[float, float]:
    """Make moves while one raises the weighted sum of rates. Return that and the water level.

    No move raises it by more than its prices say, so few need trying.
    """
    table = band.table
    stride = _first_stride(band)
    throughput, level = water_level(band)
    while stride:
        taker, giver = _price_moves(band, level, stride)
        before = throughput
        least = _ROUNDING * throughput
        if table[taker, _TAKES] - table[giver, _GIVES] > least:
            throughput, level = _try_move(band, giver, taker, stride, throughput, level)
            for a in range(len(table) if throughput == before else 0):
                tries_all = len(table) <= _PARTNERS or a == taker
                for b in range(0 if tries_all else giver, len(table) if tries_all else giver + 1):
                    is_open = throughput == before and a != b and (a, b) != (taker, giver)
                    if is_open and table[a, _TAKES] - table[b, _GIVES] > least:
                        throughput, level = _try_move(band, b, a, stride, throughput, level)
        if throughput == before:
            stride //= 2
    return throughput, level


@kernel
def _try_move(
    band: Band, giver: int, taker: int, stride: int, throughput: float, level: float
) -> tuple[float, float]:
    _pass_on(band, giver, taker, stride)
    if needed_power(band) <= band.budget:
        after = water_level(band)
        if after[0] > throughput * (1 + 1e-12):
            return after
    _pass_on(band, taker, giver, stride)
    return throughput, level
