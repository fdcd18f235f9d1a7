"""The priced energy c(L) of a leg of length L, and its convex conjugate, as a sweep takes them.

    φ(m) = max over legal lengths L of (m L − c(L))

For any vector μ, every leg d then has −c(|d|) ≤ μ · d + φ(|μ|), which is Fenchel's inequality. A
leg of several slots may zigzag, so a short one costs what the maximum-endurance speed does.
"""

from typing import NamedTuple

import numpy as np

from planners.optimum.bounds.stage_quadtrees import SLACK_M
from uav_env.basics.jit import Floats, leaf
from uav_env.motion.energy import (
    Airframe,
    EnergyModel,
    endurance_speed_mps,
    power_curve,
    power_slopes,
)

_SAMPLES = 1024


class LegCost(NamedTuple):
    """c(L) is `power_curve(max(L, shortest_m) × per_metre, curve)`, up to the longest leg."""

    curve: Airframe
    per_metre: float  # One over the longest leg.
    cheapest_m: float  # The length of least cost.
    least: float  # That cost.
    shortest_m: float  # 0 for a leg of one slot, and else `cheapest_m`.


class Conjugate(NamedTuple):
    """φ at even steps of m. It is convex, so it lies under the lines between the samples."""

    values: Floats
    spacing: float
    longest_m: float  # Past the last sample, φ has this slope.


def leg_cost(model: EnergyModel, price: float, slots: int) -> tuple[LegCost, Conjugate]:
    """The cost of a leg of this many `slots` at `price` for each joule."""
    longest_m, seconds = slots * (model.step_m + SLACK_M), slots * model.slot_s
    top, scale, real = longest_m / seconds, price * seconds, model.airframe
    # With speeds as shares of the top speed, the numbers stay near 1 in float32.
    curve = Airframe(
        scale * real.blade_w,
        real.blade_rise * top**2,
        scale * real.induced_w,
        real.induced_fall * top**2,
        scale * real.drag_kg_m * top**3,
    )
    cheapest = endurance_speed_mps(real, top) / top
    # From the cheapest length on, c is convex. So there each length L attains φ(c′(L)).
    shares = np.linspace(cheapest, 1.0, _SAMPLES)
    rise, fall = power_slopes(shares, curve)
    slopes = np.maximum.accumulate(np.maximum(2 * shares * (rise - fall), 0.0))
    costs, slopes[0] = power_curve(shares, curve), 0.0
    even = np.linspace(0.0, max(slopes[-1], 1e-30), _SAMPLES)
    values = np.interp(even, slopes, slopes * shares - costs) + 1e-12 * costs.max()
    cheapest_m = cheapest * longest_m
    cost = LegCost(curve, 1 / longest_m, cheapest_m, float(costs[0]), cheapest_m * (slots > 1))
    return cost, Conjugate(values, float(even[1]) / longest_m, longest_m)


@leaf
def conjugate_at(slope: float, conjugate: Conjugate) -> tuple[float, float]:
    """An upper bound on φ(`slope`), and about the length in metres that attains it."""
    values, place = conjugate.values, slope / conjugate.spacing
    if not place < len(values) - 1:
        beyond = slope - (len(values) - 1) * conjugate.spacing
        return values[-1] + beyond * conjugate.longest_m, conjugate.longest_m
    at = int(place)
    rise = values[at + 1] - values[at]
    return values[at] + (place - at) * rise, rise / conjugate.spacing
