"""Water-filling: the joint allocation of one slot's subcarriers and power for the highest sum rate.

User k gets n subcarriers, each at p times the fixed power, so its rate is n · log2(1 + p · SNR).
The transmit power Σ n · p is at most the number of subcarriers, which is the budget. For given
counts the best p is the water level less 1 / SNR, or more if the user's minimum rate needs it. A
local search improves the counts by passing subcarriers from one user to another.

`rates` (K,) are in bps/Hz on one subcarrier, and `counts` are (K,). docs/model.md has more.
"""

import math
from typing import NamedTuple

import numpy as np

from uav_env.basics.jit import Floats, Ints, kernel, leaf, subroutine
from uav_env.basics.user_table import MIN_RATE

_LN2 = math.log(2)
_LEAST_SNR = 1e-6  # If no SNR is above this, powers drown in rounding, and stay fixed.
_ROUNDING = 1e-9
_PARTNERS = 16  # With more users than this, a move must involve the best taker or the best giver.
_NOISE, _LOG_SNR, _NEED, _FLOOR, _TAKES, _GIVES = range(
    6
)  # The rows of `WaterFillingProblem.table`.


class WaterFillingProblem(NamedTuple):
    """One slot's water-filling problem, with its present counts and its power budget.

    `table` (6, K) holds for each user 1 / SNR, log2(SNR), its minimum rate, the lowest water level
    that meets it, and the change in its `lagrangian_term` from taking or giving up subcarriers.
    """

    table: Floats
    counts: Ints
    budget: float


@subroutine
@kernel
def water_fill(rates: Floats, users: Floats, counts: Ints, fixed: float) -> float:
    """Turn Algorithm 1's `counts` and `rates` into those of water-filling, if that carries more.

    `fixed` is the throughput at fixed power, and the result is the throughput afterwards. Minus
    infinity stands for an outage.
    """
    slot, throughput, level = solve_slot(rates, users, counts, 0.0)
    if throughput <= fixed:
        return fixed
    for k in range(len(users)):
        counts[k] = slot.counts[k]
    _set_rates(slot, level, rates)
    return throughput


@kernel
def solve_slot(
    rates: Floats, users: Floats, counts: Ints, spare: float
) -> tuple[WaterFillingProblem, float, float]:
    """Optimise from Algorithm 1's `counts`, with the power budget raised by the fraction `spare`.

    Return the slot with its new counts, its throughput or minus infinity, and its water level.
    """
    subcarriers, strongest = counts.sum(), int(np.argmax(rates))
    slot = _new_slot(rates, users, counts.copy(), subcarriers * (1 + spare))
    if rates[strongest] * _LN2 < _LEAST_SNR:
        return slot, -np.inf, np.nan
    if needed_power(slot) > slot.budget and not _fit_budget(slot, subcarriers, strongest):
        return slot, -np.inf, np.nan
    throughput, level = _local_search(slot, subcarriers)
    return slot, throughput, level


@kernel
def fill_given(rates: Floats, users: Floats, counts: Ints, subcarriers: int) -> bool:
    """Water-fill for given `counts`, and change `rates`. Return whether minimum rates are met."""
    if not (counts * rates * _LN2 > counts * _LEAST_SNR).any():
        return False
    slot = _new_slot(rates, users, counts, subcarriers * (1 + _ROUNDING))
    if needed_power(slot) > slot.budget:
        return False
    _set_rates(
        slot, water_level(WaterFillingProblem(slot.table, counts, 1.0 * subcarriers))[1], rates
    )
    return True


@kernel
def minimum_power_counts(rates: Floats, users: Floats, subcarriers: int) -> Ints:
    """The counts (K,) with which the minimum rates need about the least power, for an outage."""
    slot = _new_slot(rates, users, np.zeros(len(users), np.int64), 0.0)
    _fit_budget(slot, subcarriers, int(np.argmax(rates)))
    return slot.counts


@kernel
def _new_slot(rates: Floats, users: Floats, counts: Ints, budget: float) -> WaterFillingProblem:
    slot = WaterFillingProblem(np.empty((_GIVES + 1, len(users))), counts, budget)
    for k in range(len(users)):
        snr = max(math.expm1(rates[k] * _LN2), 1e-100)
        slot.table[_NOISE, k], slot.table[_LOG_SNR, k] = 1 / snr, math.log(snr) / _LN2
        slot.table[_NEED, k] = users[k, MIN_RATE]
        slot.table[_FLOOR, k] = _floor(slot, k, counts[k])
    return slot


@leaf
def _floor(slot: WaterFillingProblem, k: int, count: int) -> float:
    """The lowest water level at which `count` subcarriers meet user k's minimum rate."""
    need = slot.table[_NEED, k]
    return slot.table[_NOISE, k] * (math.exp(_LN2 * need / count) if need else 1.0)


@leaf
def least_power(slot: WaterFillingProblem, k: int, count: int) -> float:
    """The least power for user k's minimum rate on `count` subcarriers. It is convex in `count`."""
    need = slot.table[_NEED, k]
    if count <= 0:
        return np.inf if need or count else 0.0
    return count * slot.table[_NOISE, k] * math.expm1(_LN2 * need / count)


@leaf
def needed_power(slot: WaterFillingProblem) -> float:
    """The power that all minimum rates need at the present counts, in units of the fixed power."""
    total = 0.0
    for k in range(len(slot.counts)):
        if slot.counts[k]:
            total += slot.counts[k] * (slot.table[_FLOOR, k] - slot.table[_NOISE, k])
        elif slot.table[_NEED, k]:
            return np.inf
    return total


@leaf
def add_subcarriers(slot: WaterFillingProblem, k: int, count: int) -> None:
    """Give user k `count` more subcarriers, or fewer if that is negative, and update its floor."""
    slot.counts[k] += count
    slot.table[_FLOOR, k] = _floor(slot, k, slot.counts[k])


@leaf
def _first_stride(subcarriers: int, users: int) -> int:
    return max(1, subcarriers // (4 * users))


@leaf
def _least_counts(slot: WaterFillingProblem, subcarriers: int, strongest: int) -> bool:
    """Give each user what it would need even with all the power. Return whether those fit."""
    left = subcarriers
    for k in range(len(slot.counts)):
        most = math.log1p(subcarriers * (1 + 1e-6) / slot.table[_NOISE, k]) / _LN2
        count = math.ceil(min(slot.table[_NEED, k] / most, subcarriers + 1.0))
        add_subcarriers(slot, k, count - slot.counts[k])
        left -= count
    add_subcarriers(slot, strongest, max(left, 0))
    return left >= 0


@leaf
def _fit_budget(slot: WaterFillingProblem, subcarriers: int, strongest: int) -> bool:
    """Find counts with which the minimum rates fit the power budget. Return whether there are any.

    The power is a sum of convex terms, so where no single move lowers it, it is at its least.
    """
    if not _least_counts(slot, subcarriers, strongest):
        return False
    stride = _first_stride(subcarriers, len(slot.counts))
    while stride and needed_power(slot) > slot.budget:
        taker, giver, saved, lost = 0, 0, 0.0, np.inf
        for k in range(len(slot.counts)):
            count = slot.counts[k]
            now = least_power(slot, k, count)
            saving = now - least_power(slot, k, count + stride)
            loss = least_power(slot, k, count - stride) - now
            if saving > saved:
                taker, saved = k, saving
            if loss < lost:
                giver, lost = k, loss
        if taker != giver and saved > lost * (1 + 1e-13):
            add_subcarriers(slot, taker, stride)
            add_subcarriers(slot, giver, -stride)
        else:
            stride //= 2
    return stride > 0


@leaf
def water_level(slot: WaterFillingProblem) -> tuple[float, float]:
    """The throughput and the water level for these counts, whose minimum rates fit the budget."""
    table, level, spare = slot.table, np.inf, max(slot.budget - needed_power(slot), 0.0)
    for _ in range(len(slot.counts) + 1):  # Each round drops the users who stand above the water.
        active, volume = 0, spare
        for k in range(len(slot.counts)):
            if slot.counts[k] and table[_FLOOR, k] <= level:
                active, volume = active + slot.counts[k], volume + slot.counts[k] * table[_FLOOR, k]
        if not active or volume / active >= level:
            break
        level = volume / active
    total, log_level = 0.0, math.log(level) / _LN2
    for k in range(len(slot.counts)):
        total += max(slot.counts[k] * (log_level + table[_LOG_SNR, k]), table[_NEED, k])
    return total, level


@leaf
def _set_rates(slot: WaterFillingProblem, level: float, rates: Floats) -> None:
    log_level = math.log(level) / _LN2
    for k in range(len(slot.counts)):
        least = slot.table[_NEED, k] / max(slot.counts[k], 1)
        rates[k] = max(log_level + slot.table[_LOG_SNR, k], least) if slot.counts[k] else 0.0


@leaf
def lagrangian_term(
    slot: WaterFillingProblem, k: int, count: int, level: float, log_level: float
) -> float:
    """User k's term of the Lagrangian: its best rate less the price of its power, in bps/Hz.

    The price is 1 / (level · ln 2). The term is concave in the count.
    """
    need, rate = slot.table[_NEED, k], log_level + slot.table[_LOG_SNR, k]
    if count > 0 and count * rate >= need:
        return count * (rate - (1 - slot.table[_NOISE, k] / level) / _LN2)
    return need - least_power(slot, k, count) / (level * _LN2)


@leaf
def _price_moves(slot: WaterFillingProblem, level: float, stride: int) -> tuple[int, int]:
    """Price a move of `stride` subcarriers for each user. Return the best taker and giver."""
    table, log_level = slot.table, math.log(level) / _LN2
    taker = giver = 0
    for k in range(len(slot.counts)):
        count = slot.counts[k]
        now = lagrangian_term(slot, k, count, level, log_level)
        table[_TAKES, k] = lagrangian_term(slot, k, count + stride, level, log_level) - now
        table[_GIVES, k] = now - lagrangian_term(slot, k, count - stride, level, log_level)
        taker = k if table[_TAKES, k] > table[_TAKES, taker] else taker
        giver = k if table[_GIVES, k] < table[_GIVES, giver] else giver
    return taker, giver


@leaf
def _local_search(slot: WaterFillingProblem, subcarriers: int) -> tuple[float, float]:
    """Make moves while one raises the throughput. Return the throughput and the water level.

    No move raises it by more than its prices say, so few need trying.
    """
    users, table = len(slot.counts), slot.table
    stride, (throughput, level) = _first_stride(subcarriers, users), water_level(slot)
    while stride:
        taker, giver = _price_moves(slot, level, stride)
        before, least = throughput, _ROUNDING * throughput
        if table[_TAKES, taker] - table[_GIVES, giver] > least:
            throughput, level = _try_move(slot, giver, taker, stride, throughput, level)
            for a in range(users):
                tries_all = users <= _PARTNERS or a == taker
                for b in range(0 if tries_all else giver, users if tries_all else giver + 1):
                    if throughput == before and table[_TAKES, a] - table[_GIVES, b] > least:
                        throughput, level = _try_move(slot, b, a, stride, throughput, level)
        if throughput == before:
            stride //= 2
    return throughput, level


@kernel
def _try_move(
    slot: WaterFillingProblem, giver: int, taker: int, stride: int, throughput: float, level: float
) -> tuple[float, float]:
    add_subcarriers(slot, giver, -stride)
    add_subcarriers(slot, taker, stride)
    if needed_power(slot) <= slot.budget:
        after = water_level(slot)
        if after[0] > throughput * (1 + 1e-12):
            return after
    add_subcarriers(slot, giver, stride)
    add_subcarriers(slot, taker, -stride)
    return throughput, level
