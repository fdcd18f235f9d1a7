"""The arithmetic of the sweep, for a tile's 16 cells at once and in float32.

A source cell has the plane a + g · σ, where σ is the offset from its centre. The target cell lies D
away, and wants a plane with the gradient λ. If no leg d between them gains more than
b + μ · (d − D), it is enough that

    level ≥ a + b + |g − μ|₁ h / 2 + |μ − λ|₁ h' / 2

for cells with the sides h and h'. Fenchel's inequality gives such a b for μ = g and for μ = λ, and
a parabola under the leg's cost gives a third. docs/bound.md has the proof.
"""

from typing import NamedTuple

import numpy as np

from planners.optimum.cells.lanes import Lanes, lane_fields, lanewise
from planners.optimum.cells.tiles import CELLS, COLUMN, ROW
from planners.optimum.priced.leg_prices import ROUNDING, PricedLegs
from uav_env.basics.jit import Ints, Record

# The source that seemed best, and the length of the leg from it. No bound rests on these.
_TRAIL = ("source_row", "source_cell", "leg_m")
# A dead cell's cap is −HUGE. All fields count the cell's own slot, except `cap_on_arrival`.
VALUE = lane_fields("cap", "level", "gradient_x", "gradient_y", "cap_on_arrival", *_TRAIL)
# A target leaf while its sources are looked at. The rewards of its leg are not counted yet.
TARGET = lane_fields(
    *("x", "y"),  # The cells' centres, from the tile's.
    *("drift_x", "drift_y"),  # What the rewards between the two stages add to a gradient.
    "estimate",  # About the value at the centre, from the best source so far.
    *("gradient_x", "gradient_y"),  # λ
    "conjugate",  # At least the mean of φ as λ drifts along the leg.
    "drift_charge",  # The most that the drift can gain on any leg.
    "flat_charge",  # What the multiplier 0 adds to a source's cap.
    *("cap", "level"),
    *_TRAIL,
)
HUGE = 1e30  # A dead target cell has this value, so that no source is examined for it.
_LANE = np.arange(CELLS)
_BESIDE = _LANE - (COLUMN > -1), _LANE + (COLUMN < 1)
_BELOW_AND_ABOVE = _LANE - 4 * (ROW > -1), _LANE + 4 * (ROW < 1)


class Params(NamedTuple):
    """How gradients are chosen. Any choice gives a bound, and a good one gives a tight bound."""

    leg_share: float = 0.4  # A gradient moves this far from its source's towards its leg's.
    slope_share: float = 0.5  # It then moves this far towards the slope of the estimates.
    shortfall_penalty: float = 0.3  # An estimate loses this for each leg by which it falls short.
    point_half_width: float = 1e-4  # A source narrower than this part of a leg counts as a point.


PARAMS = Params()


class Source(NamedTuple):
    """A source cell, with its centre in metres from the target tile's."""

    x: float
    y: float
    cap: float
    level: float
    gradient_x: float
    gradient_y: float
    conjugate: float  # φ at the gradient's length.
    ideal_m: float  # The leg that attains that.
    row: float
    cell: float


class Pair(NamedTuple):
    """The lengths in metres that a pair of tiles shares, each with the `margin` for rounding."""

    reach: float
    source_half: float
    target_half: float
    margin: float


def _norm(x: Lanes, y: Lanes) -> Lanes:
    return np.sqrt(x * x + y * y)


def _gap(dx: Lanes, dy: Lanes, play: Lanes) -> Lanes:
    """The square of the shortest leg, if the offset along each axis can be shortened by `play`."""
    across = np.maximum(abs(dx) - play, 0.0)
    along = np.maximum(abs(dy) - play, 0.0)
    return across * across + along * along


def _clipped(value: Lanes, limit: Lanes) -> Lanes:
    return np.minimum(np.maximum(value, 0.0 - limit), limit)


def _rounded_up(value: Lanes, terms: Lanes) -> Lanes:
    """It also covers the error of adding the value to others later."""
    return value + ROUNDING * (abs(value) + terms)


@lanewise
def prepare(target: Record, reward: Record, live: Lanes, cell_m: float, between: float) -> None:
    """Begin a target that no source has reached. Its leg's other slots earn `between` rewards."""
    target.x = COLUMN * cell_m
    target.y = ROW * cell_m
    target.drift_x = between * reward.gradient_x
    target.drift_y = between * reward.gradient_y
    target.estimate = target.cap = target.level = np.where(live & (reward.cap >= 0), -HUGE, HUGE)
    target.gradient_x = target.gradient_y = target.flat_charge = 0.0
    target.source_row = target.source_cell = target.leg_m = 0.0


@lanewise
def cells_to_offer(
    value: Record, useless: float, place: tuple, reach: float, legs: PricedLegs
) -> Lanes:
    """The cells of a source tile that may bring the target tile more than `useless`.

    `place` is that tile's x and y, its cells' side, and how much shorter a leg can be on each axis.
    """
    x, y, cell_m, play = place
    gap = _gap(x + COLUMN * cell_m, y + ROW * cell_m, play)
    return (value.cap - legs.least(gap) > np.maximum(useless, -HUGE)) & (gap <= reach * reach)


@lanewise
def lowest_estimate(target: Record) -> float:
    """A source that brings no more than this is of no interest to `take_gradient`."""
    return target.estimate.min()


@lanewise
def take_gradient(
    target: Record, source: Source, pair: Pair, legs: PricedLegs, allowed: Lanes
) -> Lanes:
    """Set the gradient of the cells whose best source this seems to be. Return those cells.

    Only the `allowed` ones are changed. No bound rests on this choice.
    """
    dx, dy = target.x - source.x, target.y - source.y
    half = pair.source_half
    mean_x = source.gradient_x + 0.5 * target.drift_x
    mean_y = source.gradient_y + 0.5 * target.drift_y
    apart_m = _norm(dx, dy)
    per_m = 1.0 / (apart_m + 1e-9)
    downhill = (0.0 - mean_x * dx - mean_y * dy) * per_m
    # The leg starts as far from the source's centre as brings it nearest to its ideal length.
    length_m = apart_m + _clipped(source.ideal_m - apart_m, half)
    flown_m = np.minimum(length_m, pair.reach)
    cost, fall = legs.estimate(flown_m)
    # At the speed limit, the source's gradient has that limit's multiplier in it too.
    fall = np.where(apart_m > pair.reach - 2.0 * half, np.maximum(fall, downhill), fall)
    shortfall = (length_m - flown_m) * (abs(fall) + PARAMS.shortfall_penalty / pair.reach)
    estimate = source.level + source.gradient_x * dx + source.gradient_y * dy
    estimate = estimate + downhill * length_m - cost - shortfall
    is_near = _gap(dx, dy, half + pair.target_half) <= pair.reach * pair.reach
    is_better = is_near & (estimate > target.estimate)
    taken = is_better & allowed
    # The start and the end have no gradient of their own to pass on.
    is_point = half < PARAMS.point_half_width * pair.reach
    share = np.where(is_point, 1.0, np.float32(PARAMS.leg_share))
    scale = fall * per_m
    x = source.gradient_x - share * (scale * dx + mean_x)
    y = source.gradient_y - share * (scale * dy + mean_y)
    target.gradient_x = np.where(taken, x, target.gradient_x)
    target.gradient_y = np.where(taken, y, target.gradient_y)
    target.estimate = np.where(taken, estimate, target.estimate)
    # A bound may always be raised. Starting it near its final value lets most sources be skipped.
    target.cap = target.level = np.where(taken, np.minimum(estimate, source.cap - cost), target.cap)
    target.source_row = np.where(taken, source.row, target.source_row)
    target.source_cell = np.where(taken, source.cell, target.source_cell)
    target.leg_m = np.where(taken, flown_m, target.leg_m)
    return is_better


def _correction(target: Record, gradient: Lanes, places: Lanes, sides: tuple[Ints, Ints]) -> Lanes:
    """How far the slope between neighbouring cells' estimates exceeds a gradient, on one axis."""
    is_known = abs(target.estimate) < HUGE

    def across(values: Lanes) -> Lanes:
        lower, upper = (np.where(is_known[side], values[side], values) for side in sides)
        return upper - lower

    slope = across(target.estimate) / np.maximum(across(places), 1e-9)
    return np.where(is_known & (across(places) > 0.0), slope - gradient, 0.0)


@lanewise
def settle_gradient(target: Record, legs: PricedLegs, reach: float, half: float) -> None:
    """Fix the gradients, blended with the slope that the estimates really have.

    A gradient that is only passed on stays flat wherever it once was, and the UAV then speeds for
    free.
    """
    by_x = _correction(target, target.gradient_x + target.drift_x, target.x, _BESIDE)
    by_y = _correction(target, target.gradient_y + target.drift_y, target.y, _BELOW_AND_ABOVE)
    x = target.gradient_x = target.gradient_x + PARAMS.slope_share * by_x
    y = target.gradient_y = target.gradient_y + PARAMS.slope_share * by_y
    target.conjugate = 0.5 * (legs.conjugate(_norm(x, y)) + _drifted(x, y, target, legs))
    target.drift_charge = 0.5 * reach * _norm(target.drift_x, target.drift_y) * (1 + ROUNDING)
    target.flat_charge = target.drift_charge + half * (abs(x) + abs(y)) * (1 + ROUNDING)


def _drifted(x: Lanes, y: Lanes, target: Record, legs: PricedLegs) -> Lanes:
    """φ at the leg's end. It is convex along the drift, so its two ends bound its mean."""
    return legs.conjugate(_norm(x + target.drift_x, y + target.drift_y))


@lanewise
def lowest_level(target: Record) -> float:
    """A source that brings no more than this would change nothing in `raise_plane`."""
    return np.minimum(target.cap, target.level - target.flat_charge).min()


@lanewise
def raise_plane(
    target: Record, source: Source, pair: Pair, legs: PricedLegs, allowed: Lanes
) -> Lanes:
    """Lift each cell's plane and cap over all that the source offers. Return the cells lifted.

    Only the `allowed` ones are changed.
    """
    dx, dy = target.x - source.x, target.y - source.y
    gap = _gap(dx, dy, pair.source_half + pair.target_half)
    turn = abs(source.gradient_x - target.gradient_x) + abs(source.gradient_y - target.gradient_y)
    drifted = _drifted(source.gradient_x, source.gradient_y, target, legs)
    conjugate = 0.5 * (source.conjugate + drifted)
    by_target = _along(target, dx, dy, pair) + target.conjugate + turn * pair.source_half
    by_source = _along(source, dx, dy, pair) + conjugate + turn * pair.target_half
    by_parabola, least_cost = _by_parabola(target, source, pair, legs, gap)
    cap = source.cap - least_cost
    offer = source.level + np.minimum(by_parabola, np.minimum(by_target, by_source))
    offer = np.minimum(offer, cap + target.flat_charge)
    is_near = gap <= pair.reach * pair.reach
    is_lifted = is_near & ((offer > target.level) | (cap > target.cap))
    target.level = np.where(is_near & allowed, np.maximum(offer, target.level), target.level)
    target.cap = np.where(is_near & allowed, np.maximum(cap, target.cap), target.cap)
    return is_lifted


def _along(plane: Record | Source, dx: Lanes, dy: Lanes, pair: Pair) -> Lanes:
    """μ · D, where μ is the gradient of a source or a target."""
    x, y = plane.gradient_x, plane.gradient_y
    return x * dx + y * dy + pair.margin * (abs(x) + abs(y))


def _by_parabola(
    target: Record, source: Source, pair: Pair, legs: PricedLegs, gap: Lanes
) -> tuple[Lanes, Lanes]:
    """What a parabola under the cost adds to the source's level, and the least cost of the leg."""
    dx, dy = target.x - source.x, target.y - source.y
    play = pair.source_half + pair.target_half
    apart_m = _norm(dx, dy)
    span_m = apart_m + 1.415 * play
    if (parabola := legs.parabola(apart_m)) is None:
        return HUGE, 0.0
    vertex, curvature = parabola
    vertex = vertex - 4.0 * ROUNDING * abs(curvature) * span_m * span_m
    least_cost = vertex + curvature * np.where(curvature > 0.0, gap, span_m * span_m)
    # A leg of several slots may bend towards the rewards, for as long as that is worth its cost.
    squared = target.drift_x * target.drift_x + target.drift_y * target.drift_y
    bending = np.minimum(target.drift_charge, squared / np.maximum(15.99 * curvature, 1e-25))
    along = target.drift_x * dx + target.drift_y * dy
    along = along - pair.margin * (abs(target.drift_x) + abs(target.drift_y))
    gain = bending - 0.5 * along - vertex - curvature * apart_m * apart_m
    gain = gain + 2.0 * np.maximum(0.0 - curvature, 0.0) * play * play
    x = -2.0 * curvature * dx - 0.5 * target.drift_x
    y = -2.0 * curvature * dy - 0.5 * target.drift_y
    leaving = (abs(source.gradient_x - x) + abs(source.gradient_y - y)) * pair.source_half
    arriving = (abs(target.gradient_x - x) + abs(target.gradient_y - y)) * pair.target_half
    return gain + leaving + arriving, np.maximum(least_cost, legs.least(gap))


@lanewise
def add_rewards(
    target: Record, reward: Record, value: Record, weights: tuple, shift: float, half: float
) -> float:
    """Store the target as a `value`, less `shift`. Return minus the highest cap.

    The two `weights` are those of its own slot's reward, and of that of the slots between stages.
    """
    weight, between = weights
    is_live = abs(target.cap) < HUGE
    x = target.gradient_x + target.drift_x
    y = target.gradient_y + target.drift_y
    own_x = weight * reward.gradient_x
    own_y = weight * reward.gradient_y
    rise = half * (abs(x) + abs(y))
    terms = abs(shift) + target.flat_charge + rise + half * (abs(own_x) + abs(own_y))
    gained = between * reward.level_between
    level = _rounded_up(target.level - shift + gained, terms + gained)
    gained = between * reward.cap_between
    cap = np.minimum(_rounded_up(target.cap - shift + gained, terms + gained), level + rise)
    value.cap_on_arrival = np.where(is_live, cap, -HUGE)
    x = value.gradient_x = x + own_x
    y = value.gradient_y = y + own_y
    value.level = _rounded_up(level + weight * reward.level, weight * reward.level)
    cap = _rounded_up(cap + weight * reward.cap, weight * reward.cap)
    value.cap = np.where(is_live, np.minimum(cap, value.level + half * (abs(x) + abs(y))), -HUGE)
    value.source_row = target.source_row
    value.source_cell = target.source_cell
    value.leg_m = target.leg_m
    return (0.0 - value.cap).min()


@lanewise
def join_halves(out: Record, home: Record, reward: Record, weight: float, half: float) -> None:
    """Replace the cap of `home` by a bound on the whole flights through each cell.

    Both halves hold the plane of the cell's reward, so it is taken off once.
    """
    x = out.gradient_x + home.gradient_x - weight * reward.gradient_x
    y = out.gradient_y + home.gradient_y - weight * reward.gradient_y
    rise = half * (abs(x) + abs(y))
    gradients = abs(out.gradient_x) + abs(out.gradient_y)
    gradients = gradients + abs(home.gradient_x) + abs(home.gradient_y)
    terms = weight * reward.level + gradients * half + rise
    by_planes = _rounded_up(out.level + home.level - weight * reward.level + rise, terms)
    through = np.minimum(by_planes, out.cap + home.cap_on_arrival)
    home.cap = np.where((out.cap > -HUGE) & (home.cap > -HUGE), through, -HUGE)
