"""A Lagrangian dual bound on one slot's throughput, over all splits of subcarriers and power.

With a multiplier λ on the energy E and μ on the subcarriers, the problem separates by user:

    throughput ≤ λ E + μ N_F + Σ_k max over n and e of (rate_k(n, e) − λ e − μ n)

Any multipliers give a bound, and the strongest user's marginal rates are close to the best.
"""

import math
from typing import NamedTuple

import numpy as np

from uav_env.basics.jit import Floats, Ints, kernel, leaf, subroutine
from uav_env.service.water_filling import (
    WaterFillingProblem,
    add_subcarriers,
    lagrangian_term,
    least_power,
    needed_power,
    solve_slot,
    water_level,
)

_LN2 = math.log(2)
_SPARE_ENERGY, _ROUNDING = 1e-6, 1e-9  # The first is far more than the scorer forgives.
_CLOSE = 3e-4  # An upper value this near to the throughput is left as it is.
_MAX_TRIES = 2000


class _Duals(NamedTuple):
    level: float  # The water level, which makes λ = 1 / (level · ln 2).
    log_level: float
    multiplier: float  # This is μ, for a subcarrier.


@leaf
def with_best_power(
    fills_water: bool, fixed: float, rates: Floats, users: Floats, counts: Ints
) -> float:
    """A bound under the link's power rule, for a slot that carries `fixed` at fixed power."""
    if not fills_water:
        return fixed
    return max(fixed, water_filling_bound(rates, users, counts))


@subroutine
@kernel
def water_filling_bound(rates: Floats, users: Floats, counts: Ints) -> float:
    """A bound in bps/Hz, from the `rates` (K,) at fixed power and Algorithm 1's `counts` (K,).

    It is minus infinity if water-filling has nothing to offer.
    """
    slot, throughput, level = solve_slot(rates, users, counts, _SPARE_ENERGY)
    if throughput < 0:
        return throughput
    subcarriers, strongest = counts.sum(), int(np.argmax(rates))
    log_level, count = math.log(level) / _LN2, slot.counts[strongest]
    now = lagrangian_term(slot, strongest, count, level, log_level)
    marginal = lagrangian_term(slot, strongest, count + 1, level, log_level) - now
    multiplier = max(marginal, 0.0) * (1 + 1e-12)
    duals, bests = _Duals(level, log_level, multiplier), np.empty(len(slot.counts))
    peaks = slot.counts.copy()
    dual = slot.budget / (level * _LN2) + multiplier * subcarriers
    for k in range(len(bests)):
        count, best = slot.counts[k], _term(slot, k, slot.counts[k], duals)
        for change in (1, -1):
            while count + change <= subcarriers and _term(slot, k, count + change, duals) > best:
                count += change
                best = _term(slot, k, count, duals)
        bests[k], peaks[k] = best, count
        dual += best
    if dual > throughput * (1 + _CLOSE):
        dual = _search(slot, duals, bests, peaks, dual, throughput * (1 + _CLOSE), strongest)
    return dual * (1 + _ROUNDING) + _ROUNDING


@leaf
def _term(slot: WaterFillingProblem, k: int, count: int, duals: _Duals) -> float:
    return lagrangian_term(slot, k, count, duals.level, duals.log_level) - duals.multiplier * count


@kernel
def _search(
    slot: WaterFillingProblem,
    duals: _Duals,
    bests: Floats,
    peaks: Ints,
    dual: float,
    best: float,
    last: int,
) -> float:
    """Depth-first branch and bound on the counts that might exceed `best`.

    Counts give at most `dual`, less what each user's term falls short of its `bests`, which it
    reaches at `peaks`. User `last` gets what the others leave. If there are too many, it returns
    `dual`.
    """
    users, subcarriers, lows = len(bests), slot.counts.sum(), peaks.copy()
    for k in range(users):
        while k != last and bests[k] - _term(slot, k, lows[k] - 1, duals) < dual - best:
            lows[k] -= 1
    upper, energy, left = np.full(users, dual), np.zeros(users), np.full(users, subcarriers)
    depth, fresh = 0, True
    for _ in range(_MAX_TRIES):
        if depth < 0:
            return best
        if depth == users - 1:
            add_subcarriers(slot, last, left[depth] - slot.counts[last])
            if needed_power(slot) <= slot.budget:
                best = max(best, water_level(slot)[0])
            depth, fresh = depth - 1, False
            continue
        k = depth + (depth >= last)
        add_subcarriers(slot, k, lows[k] - slot.counts[k] if fresh else 1)
        count, fresh = slot.counts[k], False
        bound = upper[depth] - bests[k] + _term(slot, k, count, duals)
        spent = energy[depth] + least_power(slot, k, count)
        if count > left[depth] or (bound <= best and count >= peaks[k]):
            depth -= 1
        elif bound > best and spent <= slot.budget:
            upper[depth + 1], energy[depth + 1], left[depth + 1] = bound, spent, left[depth] - count
            depth, fresh = depth + 1, True
    return dual
