"""A value that no sharing of one slot's subcarriers and power exceeds.

Let each user buy and sell energy and subcarriers as it likes. At any prices that can only earn
more, and those that the strongest user would pay are close to the best.
"""

import math
from typing import NamedTuple

import numpy as np

from uav_env.allocation.water_filling import (
    Slot,
    add_subcarriers,
    least_energy,
    needed_energy,
    profit,
    solve_slot,
    water_level,
)
from uav_env.basics.jit import Floats, Ints, kernel, leaf

_LN2 = math.log(2)
_SPARE_ENERGY, _ROUNDING = 1e-6, 1e-9  # The first is far more than the scorer forgives.
_CLOSE = 3e-4  # An upper value this near to the throughput is left as it is.
_MAX_TRIES = 2000


class _Market(NamedTuple):
    level: float  # A unit of energy costs 1 / (level · ln 2).
    log_level: float
    price: float  # Of a subcarrier.


@leaf
def with_best_power(
    fills_water: bool | None, fixed: float, rates: Floats, users: Floats, counts: Ints
) -> float:
    """An upper value for a slot that carries `fixed` at fixed power, under the link's power rule."""
    if fills_water is None:
        return fixed
    return max(fixed, water_filling_bound(rates, users, counts))


@kernel
def water_filling_bound(rates: Floats, users: Floats, counts: Ints) -> float:
    """From Algorithm 1's `counts`. It is minus infinity if water-filling has nothing to offer."""
    slot, throughput, level = solve_slot(rates, users, counts, _SPARE_ENERGY)
    if throughput < 0:
        return throughput
    subcarriers, strongest = counts.sum(), int(np.argmax(rates))
    log_level, count = math.log(level) / _LN2, slot.counts[strongest]
    now = profit(slot, strongest, count, level, log_level)
    price = max(profit(slot, strongest, count + 1, level, log_level) - now, 0.0) * (1 + 1e-12)
    market, bests = _Market(level, log_level, price), np.empty(len(slot.counts))
    peaks = slot.counts.copy()
    dual = slot.budget / (level * _LN2) + price * subcarriers
    for k in range(len(bests)):
        count, best = slot.counts[k], _net(slot, k, slot.counts[k], market)
        for change in (1, -1):
            while count + change <= subcarriers and _net(slot, k, count + change, market) > best:
                count += change
                best = _net(slot, k, count, market)
        bests[k], peaks[k] = best, count
        dual += best
    if dual > throughput * (1 + _CLOSE):
        dual = _search(slot, market, bests, peaks, dual, throughput * (1 + _CLOSE), strongest)
    return dual * (1 + _ROUNDING) + _ROUNDING


@leaf
def _net(slot: Slot, k: int, count: int, market: _Market) -> float:
    return profit(slot, k, count, market.level, market.log_level) - market.price * count


@kernel
def _search(
    slot: Slot, market: _Market, bests: Floats, peaks: Ints, dual: float, best: float, last: int
) -> float:
    """Try all counts that might earn more than `best`. If there are too many, return `dual`.

    Counts earn at most `dual`, less what each user loses against its `bests` in the market,
    which it makes at `peaks`. User `last` gets what the others leave.
    """
    users, subcarriers, lows = len(bests), slot.counts.sum(), peaks.copy()
    for k in range(users):
        while k != last and bests[k] - _net(slot, k, lows[k] - 1, market) < dual - best:
            lows[k] -= 1
    hoped, energy, left = np.full(users, dual), np.zeros(users), np.full(users, subcarriers)
    depth, fresh = 0, True
    for _ in range(_MAX_TRIES):
        if depth < 0:
            return best
        if depth == users - 1:
            add_subcarriers(slot, last, left[depth] - slot.counts[last])
            if needed_energy(slot) <= slot.budget:
                best = max(best, water_level(slot)[0])
            depth, fresh = depth - 1, False
            continue
        k = depth + (depth >= last)
        add_subcarriers(slot, k, lows[k] - slot.counts[k] if fresh else 1)
        count, fresh = slot.counts[k], False
        hope = hoped[depth] - bests[k] + _net(slot, k, count, market)
        spent = energy[depth] + least_energy(slot, k, count)
        if count > left[depth] or (hope <= best and count >= peaks[k]):
            depth -= 1
        elif hope > best and spent <= slot.budget:
            hoped[depth + 1], energy[depth + 1], left[depth + 1] = hope, spent, left[depth] - count
            depth, fresh = depth + 1, True
    return dual
