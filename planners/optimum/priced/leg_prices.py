"""The priced cost C(L) of a leg that ends L from where it began, as tables for the sweep.

One slot's leg costs c(L) = Σ_j κ_j c_j(L), for the leg costs c_j and their prices κ_j. The sweep
needs parabolas that lie under that, and its convex conjugate

    φ(m) = max over legal lengths L of (m L − c(L))

A leg of s slots has the conjugate s φ. docs/bound.md has the proof.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import isotonic_regression

from planners.optimum.cells.lanes import Lanes, look_up
from uav_env.basics.jit import Floats, Floats32, Ints, leaf
from uav_env.motion.leg_cost import LegCost

ROUNDING = 4e-6  # This exceeds the relative error of any formula of the sweep.
_SAMPLES = 2**15  # A cost is bounded on this many intervals of length.
_BINS = 512
Table = NDArray[np.floating]  # The sweep takes them in float32.


class PricedLegs(NamedTuple):
    """Tables of lines, each over even bins. Lengths are in metres, and values in the sweep's unit.

    Its methods are formulas over lanes.
    """

    reach_m: float
    bins_per_m: float
    floors: Table  # No leg that is as long as a bin's start, or longer, costs less.
    costs: Table  # C is about this plus the next one times L, in each bin of L.
    slopes: Table
    vertices: Table  # C is everywhere above this plus the next one times L².
    curvatures: Table
    bins_per_slope: float
    intercepts: Table  # φ is under this plus the next one times m, in each bin of m.
    ideals_m: Table  # It is also about the length that attains φ.

    def conjugate(self, slope: Lanes) -> Lanes:
        """An upper bound on φ(`slope`)."""
        at = slope * self.bins_per_slope
        return look_up(self.intercepts, at) + look_up(self.ideals_m, at) * slope

    def least(self, squared_m: Lanes) -> Lanes:
        """A lower bound on the cost of any leg whose length is at least the root of `squared_m`."""
        return look_up(self.floors, np.sqrt(squared_m) * self.bins_per_m)

    def estimate(self, length_m: Lanes) -> tuple[Lanes, Lanes]:
        """About C(`length_m`), and its derivative."""
        at = length_m * self.bins_per_m
        slope = look_up(self.slopes, at)
        return look_up(self.costs, at) + slope * length_m, slope

    def parabola(self, length_m: Lanes) -> tuple[Lanes, Lanes] | None:
        """The b and k of a parabola b + k L² that is under C, and close to it at `length_m`."""
        at = length_m * self.bins_per_m
        return look_up(self.vertices, at), look_up(self.curvatures, at)


class FreeLegs(PricedLegs):
    """Legs that cost nothing. Each table has one bin, so the formulas look nothing up."""

    def conjugate(self, slope: Lanes) -> Lanes:
        return self.reach_m * slope

    def least(self, squared_m: Lanes) -> Lanes:
        return 0.0

    def estimate(self, length_m: Lanes) -> tuple[Lanes, Lanes]:
        return 0.0, 0.0

    def parabola(self, length_m: Lanes) -> None:
        return None


@leaf
def conjugate_at(slope: float, legs: PricedLegs) -> tuple[float, float]:
    """An upper bound on φ(`slope`), and about the length in metres that attains it."""
    at = int(min(slope * legs.bins_per_slope, len(legs.ideals_m) - 1))
    return float(legs.intercepts[at]) + float(legs.ideals_m[at]) * slope, float(legs.ideals_m[at])


def priced_legs(
    costs: tuple[LegCost, ...], prices: Floats, step_m: float, slots: int
) -> PricedLegs:
    """The tables for a leg of this many `slots`, at `prices` (J,) for each unit of the `costs`."""
    reach_m = _float32_above(np.full(1, slots * step_m))
    if not prices.any():
        zero = np.zeros(1, np.float32)
        return FreeLegs(float(reach_m[0]), 0.0, zero, zero, zero, zero, zero, 0.0, zero, reach_m)
    price = float(prices.sum())
    one = _one_slot(costs, tuple(prices / price), step_m, may_zigzag=slots > 1)
    return PricedLegs(
        reach_m=float(reach_m[0]),
        bins_per_m=_BINS / (slots * step_m),
        floors=-_float32_above(-slots * price * one.floors),
        costs=np.asarray(slots * price * one.costs, np.float32),
        slopes=np.asarray(price * one.slopes, np.float32),
        vertices=-_float32_above(-slots * price * one.vertices),
        curvatures=np.asarray(price / slots * one.curvatures, np.float32),
        bins_per_slope=one.bins_per_slope / price,
        intercepts=_float32_above(slots * price * one.intercepts),
        ideals_m=_float32_above(slots * one.ideals_m + ROUNDING * slots * step_m),
    )


def _float32_above(values: Table) -> Floats32:
    """The margin also covers the error of using the values in a formula."""
    return np.asarray(values + ROUNDING * np.abs(values), np.float32)


@lru_cache(maxsize=16)
def _one_slot(
    costs: tuple[LegCost, ...], prices: tuple[float, ...], step_m: float, may_zigzag: bool
) -> PricedLegs:
    """The tables for one slot, in float64.

    If the UAV `may_zigzag`, a short leg costs no more than any longer one.
    """
    lengths_m = np.linspace(0.0, step_m, _SAMPLES + 1)
    floors = np.array(prices) @ [_floor_of(cost, step_m) for cost in costs]
    if may_zigzag:
        floors = np.minimum.accumulate(floors[::-1])[::-1]
    edges = np.arange(0, _SAMPLES + 1, _SAMPLES // _BINS)
    slopes = np.diff(floors[edges]) / np.diff(lengths_m[edges])
    offsets = floors[edges[:-1]] - slopes * lengths_m[edges[:-1]]

    middles = edges[:-1] + _SAMPLES // _BINS // 2
    hull, hull_slopes = _convex_hull(lengths_m**2, floors)
    curvatures = hull_slopes[middles]
    vertices = hull[middles] - curvatures * lengths_m[middles] ** 2

    # Past the hull's steepest slope, the longest leg attains φ.
    hull, hull_slopes = _convex_hull(lengths_m, floors)
    spacing = max(hull_slopes[-1], 1e-12) / _BINS
    even = spacing * np.arange(_BINS + 1)
    best = np.searchsorted(hull_slopes, even)
    conjugates = even * lengths_m[best] - hull[best]
    ideals_m = np.append(np.diff(conjugates) / spacing, step_m).clip(0.0, step_m)
    intercepts = conjugates - ideals_m * even + 1e-9 * floors.max()
    least = np.minimum.accumulate(hull[::-1])[::-1][edges[:-1]]
    by_length = least, offsets, slopes, vertices, curvatures
    return PricedLegs(step_m, _BINS / step_m, *by_length, 1 / spacing, intercepts, ideals_m)


@lru_cache(maxsize=16)
def _floor_of(cost: LegCost, step_m: float) -> Floats:
    """Values at even lengths from 0 to `step_m`, such that the lines between lie under the cost.

    Each is the least cost on the two intervals beside it, which is nearest to the cheapest length.
    """
    lengths_m = np.linspace(0.0, step_m, _SAMPLES + 1)
    lowest = cost.of_lengths(np.clip(cost.cheapest_m, lengths_m[:-1], lengths_m[1:]))
    ends = cost.of_lengths(lengths_m) * (1 + 1e-13)
    if not ((lowest >= 0) & (lowest <= np.minimum(ends[:-1], ends[1:]))).all():
        raise ValueError(f"The leg cost {cost.name} must be least at cheapest_m, and 0 or more.")
    return np.minimum(np.append(lowest, np.inf), np.append(np.inf, lowest)) * (1 - 1e-12)


def least_cost(
    cost: LegCost, step_m: float, slots: Ints | int, distance_m: Floats | float
) -> Floats:
    """No flight of so many `slots` covers `distance_m` on less, by Jensen's inequality.

    It never falls as the distance grows. The slots and the distances broadcast.
    """
    mean_m = distance_m / np.maximum(slots, 1)
    each = np.maximum(np.interp(mean_m, *_rising_hull(cost, step_m)), 0.0)
    return np.asarray(slots * each, float)


@lru_cache(maxsize=16)
def _rising_hull(cost: LegCost, step_m: float) -> tuple[Floats, Floats]:
    """The lengths and values of a convex polyline that never falls, and lies under the cost."""
    floors = np.minimum.accumulate(_floor_of(cost, step_m)[::-1])[::-1]
    lengths_m = np.linspace(0.0, step_m, _SAMPLES + 1)
    return lengths_m, _convex_hull(lengths_m, floors)[0]


def _convex_hull(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """The values (n,) and the slopes (n − 1,) of a convex polyline that is just under (x, y)."""
    widths = np.diff(x)
    slopes = isotonic_regression(np.diff(y) / widths, weights=widths).x
    # The proof rests on these two corrections, and not on the regression.
    slopes = np.maximum.accumulate(slopes)
    hull = y[0] + np.append(0.0, np.cumsum(slopes * widths))
    return hull - (hull - y).max() - 1e-10 * y.max(), slopes
