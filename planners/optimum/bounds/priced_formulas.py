"""The arithmetic of the sweep with a price on energy, for a tile's 16 cells at once and in float32.

A source cell has the plane a + g · σ, and the target cell, which lies D away, wants one with the
gradient λ. If the cost of every leg d between them has −c(|d|) ≤ b + μ · (d − D), it is enough that

    level ≥ a + b + |g − μ|₁ h / 2 + |μ − λ|₁ h' / 2

for cells with the sides h and h'. Fenchel's inequality gives such a b for μ = g and for μ = λ, and
the tangent of c at D gives a third. docs/bound.md has the proof.
"""

from typing import NamedTuple

import numpy as np

from planners.optimum.bounds.lanes import Lanes, lane_fields, lanewise
from planners.optimum.bounds.leg_costs import LegCost
from planners.optimum.bounds.plane_formulas import COLUMN, HUGE, ROW, Leg, correction, norm
from uav_env.basics.jit import Record
from uav_env.motion.energy import power_curve, power_slopes

# A dead cell's cap is −HUGE. All fields count the cell's own slot, except `cap_on_arrival`.
VALUE = lane_fields(
    *("cap", "level", "gradient_x", "gradient_y", "cap_on_arrival"),
    *("conjugate", "ideal_m"),  # φ at the gradient's length, and the leg that attains it.
    *("source_row", "source_cell", "leg_m"),  # The source that seemed best, and the leg from it.
)
# A target leaf while its sources are looked at. Its own reward is not counted yet.
TARGET = lane_fields(
    *("x", "y"),  # The cells' centres, from the tile's.
    "estimate",  # About the value at the centre, from the best source so far.
    *("gradient_x", "gradient_y", "conjugate", "ideal_m"),  # λ, and what follows from it.
    *("source_row", "source_cell", "leg_m"),
    "flat_charge",  # What the multiplier 0 adds to a source's cap.
    *("cap", "level"),
)
ROUNDING = 4e-6  # This exceeds the relative error of any formula here.
_OWN_SHARE = 0.4  # A gradient moves this far from its source's towards that of the leg's cost.
_BLEND = 0.55  # It then moves this far towards the slope of the estimates.
_POINT = 1e-4  # A source that is narrower than this many steps is taken for a point.


class Source(NamedTuple):
    """A source cell, with its centre in metres from the target tile's."""

    x: float
    y: float
    cap: float
    level: float
    gradient_x: float
    gradient_y: float
    conjugate: float
    ideal_m: float
    row: float
    cell: float
    cost: LegCost


def _gap(dx: Lanes, dy: Lanes, play: Lanes) -> Lanes:
    """The shortest leg, if the offset along each axis can be shortened by `play`."""
    return norm(np.maximum(abs(dx) - play, 0.0), np.maximum(abs(dy) - play, 0.0))


def _clipped(value: Lanes, limit: Lanes) -> Lanes:
    return np.minimum(np.maximum(value, 0.0 - limit), limit)


def _tangent(length_m: Lanes, cost: LegCost) -> tuple[Lanes, Lanes, Lanes]:
    """c at a length, its derivative in the squared length, and the size of that one's terms."""
    share = np.maximum(length_m, cost.shortest_m) * cost.per_metre
    rise, fall = power_slopes(share, cost.curve)
    is_flat = (cost.shortest_m > 0.0) & ((length_m < cost.shortest_m) | (rise < fall))
    slope, squared = np.where(is_flat, 0.0, rise - fall), cost.per_metre * cost.per_metre
    return power_curve(share, cost.curve), slope * squared, (rise + fall) * squared


@lanewise
def prepare(target: Record, reward: Record, live: Lanes, cell_m: float) -> None:
    """Begin a target that no source has reached."""
    target.x, target.y = COLUMN * cell_m, ROW * cell_m
    target.estimate = target.cap = target.level = np.where(live & (reward.cap >= 0), -HUGE, HUGE)
    target.gradient_x = target.gradient_y = target.leg_m = 0.0
    target.source_row = target.source_cell = 0.0


@lanewise
def cells_to_offer(
    value: Record,
    least: float,
    x: float,
    y: float,
    cell_m: float,
    play: float,
    leg: Leg,
    cost: LegCost,
) -> Lanes:
    """The cells of a source tile at (x, y) that may bring the target tile more than `least`."""
    gap_m = _gap(x + COLUMN * cell_m, y + ROW * cell_m, play)
    cheapest = power_curve(np.maximum(gap_m, cost.cheapest_m) * cost.per_metre, cost.curve)
    offer = value.cap - cheapest * (1 - ROUNDING)
    return (value.cap > -HUGE) & (offer > least) & (gap_m <= leg.reach)


@lanewise
def take_gradient(target: Record, source: Source, leg: Leg, allowed: Lanes) -> Lanes:
    """Set the gradient of the cells whose best source this seems to be. Return those cells.

    Only the `allowed` ones are changed. No bound rests on this choice.
    """
    dx, dy, half = target.x - source.x, target.y - source.y, leg.source_half
    # The leg starts as near as the cell allows to where the ideal one would, which runs downhill.
    scale = source.ideal_m / (norm(source.gradient_x, source.gradient_y) + 1e-20)
    leg_x = dx - _clipped(dx + scale * source.gradient_x, half)
    leg_y = dy - _clipped(dy + scale * source.gradient_y, half)
    # Its length matters more than its heading, so the start then moves along the leg.
    scale = source.ideal_m / (norm(leg_x, leg_y) + 1e-9)
    start_x, start_y = _clipped(dx - scale * leg_x, half), _clipped(dy - scale * leg_y, half)
    leg_x, leg_y = dx - start_x, dy - start_y
    length_m = norm(leg_x, leg_y) + 1e-9
    flown_m = np.minimum(length_m, leg.reach)
    cost, slope, _ = _tangent(flown_m, source.cost)
    # At the speed limit, the source's gradient has that limit's multiplier in it too.
    downhill = (0.0 - source.gradient_x * leg_x - source.gradient_y * leg_y) / length_m
    fall = 2.0 * slope * flown_m
    fall = np.where(length_m > leg.reach - half, np.maximum(fall, downhill), fall)
    estimate = source.level + source.gradient_x * start_x + source.gradient_y * start_y
    estimate = estimate - cost - (length_m - flown_m) * (abs(fall) + leg.penalty)
    is_near = _gap(dx, dy, half + leg.target_half) <= leg.reach
    is_better = is_near & (estimate > target.estimate)
    taken, scale = is_better & allowed, (0.0 - fall) / length_m
    # The start and the end have no gradient of their own to pass on.
    share = np.where(half < _POINT * leg.reach, 1.0, _OWN_SHARE)
    x = source.gradient_x + share * (scale * leg_x - source.gradient_x)
    y = source.gradient_y + share * (scale * leg_y - source.gradient_y)
    target.gradient_x = np.where(taken, x, target.gradient_x)
    target.gradient_y = np.where(taken, y, target.gradient_y)
    target.estimate = np.where(taken, estimate, target.estimate)
    # A bound may always be raised. Starting it near its final value lets most sources be skipped.
    target.cap = target.level = np.where(taken, np.minimum(estimate, source.cap - cost), target.cap)
    target.source_row = np.where(taken, source.row, target.source_row)
    target.source_cell = np.where(taken, source.cell, target.source_cell)
    target.leg_m = np.where(taken, flown_m, target.leg_m)
    return is_better


@lanewise
def settle_gradient(target: Record, half: float) -> None:
    """Fix the gradients, blended with the slope that the estimates really have.

    One leg alone gives a noisy gradient, and it doesn't show the multiplier of the speed limit.
    """
    by_x, by_y = correction(target, target.gradient_x, target.gradient_y)
    x = target.gradient_x = target.gradient_x + _BLEND * by_x
    y = target.gradient_y = target.gradient_y + _BLEND * by_y
    target.flat_charge = half * (abs(x) + abs(y)) * (1 + ROUNDING)


@lanewise
def raise_plane(target: Record, source: Source, leg: Leg, allowed: Lanes) -> Lanes:
    """Lift each cell's plane and cap over all that the source offers. Return the cells lifted.

    Only the `allowed` ones are changed.
    """
    dx, dy, play = target.x - source.x, target.y - source.y, leg.source_half + leg.target_half
    gap_m, apart_m = _gap(dx, dy, play), norm(dx, dy)
    span_m, touched_m = apart_m + 1.415 * play, np.minimum(apart_m, leg.reach)
    # The cost is convex in the squared length, so it lies above its tangent in that.
    cost, slope, size = _tangent(touched_m, source.cost)
    at_zero = (
        cost - slope * touched_m * touched_m - ROUNDING * (cost + 4.0 * size * span_m * span_m)
    )
    cheapest_m = np.where(slope > 0.0, gap_m, span_m)
    least = np.maximum(
        at_zero + slope * cheapest_m * cheapest_m, source.cost.least * (1 - ROUNDING)
    )
    cap = source.cap - least

    x, y = -2.0 * slope * dx, -2.0 * slope * dy
    bent = 2.0 * np.maximum(0.0 - slope, 0.0) * play * play
    leaving = (abs(source.gradient_x - x) + abs(source.gradient_y - y)) * leg.source_half
    arriving = (abs(target.gradient_x - x) + abs(target.gradient_y - y)) * leg.target_half
    by_tangent = bent - at_zero - slope * apart_m * apart_m + leaving + arriving
    turn = abs(source.gradient_x - target.gradient_x) + abs(source.gradient_y - target.gradient_y)
    by_target = _by_conjugate(target, dx, dy, span_m) + turn * leg.source_half
    by_source = _by_conjugate(source, dx, dy, span_m) + turn * leg.target_half
    offer = source.level + np.minimum(by_tangent, np.minimum(by_target, by_source))
    offer = np.minimum(offer, cap + target.flat_charge)

    is_near = gap_m <= leg.reach
    is_lifted = is_near & ((offer > target.level) | (cap > target.cap))
    target.level = np.where(is_near & allowed, np.maximum(offer, target.level), target.level)
    target.cap = np.where(is_near & allowed, np.maximum(cap, target.cap), target.cap)
    return is_lifted


def _by_conjugate(plane: Record, dx: Lanes, dy: Lanes, span_m: Lanes) -> Lanes:
    """μ · D + φ(|μ|), where μ is the gradient of a source or a target."""
    x, y = plane.gradient_x, plane.gradient_y
    return x * dx + y * dy + plane.conjugate + ROUNDING * span_m * (abs(x) + abs(y))


def _rounded_up(value: Lanes, terms: Lanes) -> Lanes:
    """It also covers the error of adding the value to others later."""
    return value + ROUNDING * (abs(value) + terms)


@lanewise
def add_rewards(
    target: Record, reward: Record, value: Record, weight: float, shift: float, half: float
) -> float:
    """Store the target as a `value`, with `weight` times its reward, and less `shift`.

    Return minus the highest cap.
    """
    is_live = abs(target.cap) < HUGE
    x, y = weight * reward.gradient_x, weight * reward.gradient_y
    terms = abs(shift) + target.flat_charge + half * (abs(x) + abs(y))
    x = value.gradient_x = target.gradient_x + x
    y = value.gradient_y = target.gradient_y + y
    cap = _rounded_up(np.minimum(target.cap, target.level + target.flat_charge) - shift, terms)
    value.cap_on_arrival = np.where(is_live, cap, -HUGE)
    level = weight * reward.level
    value.level = _rounded_up(target.level - shift + level, terms + level)
    peak = _rounded_up(value.level + half * (abs(x) + abs(y)), terms)
    cap = _rounded_up(cap + weight * reward.cap, weight * reward.cap)
    value.cap = np.where(is_live, np.minimum(cap, peak), -HUGE)
    value.source_row, value.source_cell = target.source_row, target.source_cell
    value.leg_m = target.leg_m
    return (0.0 - value.cap).min()
