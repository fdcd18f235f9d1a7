"""The arithmetic of the sweep of planes, for a tile's 16 cells at once and in float32.

A source cell has the plane a + g · σ, where σ is the offset from its centre. The target cell lies D
away, and wants a plane with the gradient λ. With any multiplier μ on the speed limit, it is
enough that

    level ≥ a + μ · D + reach × (mean length of μ on the leg) + |g − μ|₁ h / 2 + |μ − λ|₁ h' / 2

for cells with the sides h and h'. docs/bound.md has the proof.
"""

from typing import NamedTuple

import numpy as np

from planners.optimum.bounds.lanes import Lanes, lane_fields, lanewise
from planners.optimum.bounds.stage_quadtrees import CELLS, DEAD
from uav_env.basics.jit import Ints, Record

# In whole units, and units per metre. A dead cell's cap is negative. All fields count the cell's
# own slot, except `cap_on_arrival`.
VALUE = lane_fields("cap", "level", "gradient_x", "gradient_y", "cap_on_arrival")
# A target leaf while its sources are looked at. The rewards of its leg are not counted yet.
TARGET = lane_fields(
    *("x", "y"),  # The cells' centres, from the tile's.
    *("drift_x", "drift_y"),  # What the rewards between the two stages add to a gradient.
    "estimate",  # About the value at the centre, from the best source so far.
    *("gradient_x", "gradient_y"),  # λ
    "mean_gradient",  # At least the mean length of λ as it drifts along the leg.
    "flat_charge",  # What the multiplier 0 adds to a source's cap.
    *("cap", "level"),
)
ROUNDING = 2e-6  # This exceeds the relative error of any formula here.
HUGE = 1e30  # A dead target cell has this value, so that no source is examined for it.
_BLEND = 0.4  # A gradient moves this far from its source's towards the slope of the estimates.
_LANE = np.arange(CELLS)
COLUMN, ROW = ((each - 1.5).astype(np.float32) for each in (_LANE % 4, _LANE // 4))
_LEFT, _RIGHT = _LANE - (COLUMN > -1), _LANE + (COLUMN < 1)
_BELOW, _ABOVE = _LANE - 4 * (ROW > -1), _LANE + 4 * (ROW < 1)


class Source(NamedTuple):
    """A source cell, with its centre in metres from the target tile's."""

    x: float
    y: float
    cap: float
    level: float
    gradient_x: float
    gradient_y: float


class Leg(NamedTuple):
    """The lengths in metres that a pair of tiles shares, each with a margin for rounding."""

    reach: float
    source_half: float
    target_half: float
    penalty: float  # An estimate loses this much for each metre by which its source falls short.


def norm(x: Lanes, y: Lanes) -> Lanes:
    """The length of the vector (x, y)."""
    return np.sqrt(x * x + y * y)


def _mean_norm(x: Lanes, y: Lanes, target: Record) -> Lanes:
    """A length is convex along the drift, so its mean is at most that of its two ends."""
    return 0.5 * (norm(x, y) + norm(x + target.drift_x, y + target.drift_y))


def _is_in_reach(dx: Lanes, dy: Lanes, play: Lanes, reach: Lanes) -> Lanes:
    across, along = np.maximum(abs(dx) - play, 0.0), np.maximum(abs(dy) - play, 0.0)
    return across * across + along * along <= reach * reach


@lanewise
def prepare(target: Record, reward: Record, live: Lanes, cell_m: float, between: float) -> None:
    """Begin a target that no source has reached. Its leg has `between` slots before its own."""
    target.x, target.y = COLUMN * cell_m, ROW * cell_m
    target.drift_x, target.drift_y = between * reward.gradient_x, between * reward.gradient_y
    target.estimate = target.cap = target.level = np.where(live & (reward.cap >= 0), -HUGE, HUGE)
    target.gradient_x = target.gradient_y = 0.0


@lanewise
def cells_to_offer(
    value: Record, least: float, x: float, y: float, cell_m: float, play: float, reach: float
) -> Lanes:
    """The cells of a source tile at (x, y) that are above `least` and may reach the target tile."""
    return (value.cap > least) & _is_in_reach(x + COLUMN * cell_m, y + ROW * cell_m, play, reach)


@lanewise
def lowest_estimate(target: Record) -> float:
    """A source whose cap is no higher than this is of no interest to `take_gradient`."""
    return target.estimate.min()


@lanewise
def take_gradient(target: Record, source: Source, leg: Leg, allowed: Lanes) -> Lanes:
    """Copy the source's gradient to the cells whose best source it seems to be. Return those cells.

    Only the `allowed` ones are changed. No bound rests on this choice.
    """
    dx, dy = target.x - source.x, target.y - source.y
    distance, detour = norm(dx, dy), 0.5 * (target.drift_x * dx + target.drift_y * dy)
    outwards = (0.0 - detour - source.gradient_x * dx - source.gradient_y * dy) / (distance + 1e-9)
    spare, outwards = leg.reach - distance, np.maximum(outwards, 0.0)
    estimate = source.level + outwards * np.minimum(spare, leg.source_half) - detour
    # A source that can't quite reach the centre is a last resort, as its gradient would lag behind.
    estimate = estimate + np.minimum(spare + leg.source_half, 0.0) * leg.penalty
    is_near = _is_in_reach(dx, dy, leg.source_half + leg.target_half, leg.reach)
    is_better = is_near & (estimate > target.estimate)
    # The speed limit has no multiplier on a leg that has time to spare.
    is_taut, taken = (spare < 4.0 * leg.source_half) & (outwards > 0.0), is_better & allowed
    target.estimate = np.where(taken, estimate, target.estimate)
    target.gradient_x = np.where(
        taken, np.where(is_taut, source.gradient_x, 0.0), target.gradient_x
    )
    target.gradient_y = np.where(
        taken, np.where(is_taut, source.gradient_y, 0.0), target.gradient_y
    )
    return is_better


def correction(target: Record, x: Lanes, y: Lanes) -> tuple[Lanes, Lanes]:
    """How far the slope between neighbouring cells' estimates exceeds the gradient (x, y)."""
    by_x = _axis_correction(target, x, target.x, _LEFT, _RIGHT)
    return by_x, _axis_correction(target, y, target.y, _BELOW, _ABOVE)


def _axis_correction(
    target: Record, gradient: Lanes, places: Lanes, low: Ints, high: Ints
) -> Lanes:
    is_known = abs(target.estimate) < HUGE

    def across(values: Lanes) -> Lanes:
        upper, lower = (np.where(is_known[side], values[side], values) for side in (high, low))
        return upper - lower

    slope = across(target.estimate) / np.maximum(across(places), 1e-9)
    return np.where(is_known & (across(places) > 0.0), slope - gradient, 0.0)


@lanewise
def settle_gradient(target: Record, floor: Lanes, reach: float, half: float) -> None:
    """Fix the gradients, and lift each plane over the flat source `floor` unless that is negative.

    A gradient that is only copied stays flat wherever it once was, and the UAV then speeds for
    free. It is therefore blended with the slope that the values really have.
    """
    floor = np.where(floor >= 0.0, floor * (1 + ROUNDING), -HUGE)
    by_x, by_y = correction(
        target, target.gradient_x + target.drift_x, target.gradient_y + target.drift_y
    )
    x = target.gradient_x = np.where(
        target.estimate > floor, target.gradient_x + _BLEND * by_x, 0.0
    )
    y = target.gradient_y = np.where(
        target.estimate > floor, target.gradient_y + _BLEND * by_y, 0.0
    )
    target.mean_gradient = _mean_norm(x, y, target)
    charge = 0.5 * reach * norm(target.drift_x, target.drift_y) + half * (abs(x) + abs(y))
    target.flat_charge = charge * (1 + ROUNDING)
    target.cap = np.maximum(target.cap, floor)
    target.level = np.maximum(target.level, floor + target.flat_charge)


@lanewise
def lowest_level(target: Record) -> float:
    """A source whose cap is no higher than this would change nothing in `raise_plane`."""
    return np.minimum(target.cap, target.level - target.flat_charge).min()


@lanewise
def raise_plane(target: Record, source: Source, leg: Leg, allowed: Lanes) -> Lanes:
    """Lift each cell's plane and cap over all that the source offers. Return the cells lifted.

    Only the `allowed` ones are changed. The offer is the least under three multipliers: the
    target's gradient, the source's, and 0.
    """
    dx, dy = target.x - source.x, target.y - source.y
    turn = abs(source.gradient_x - target.gradient_x) + abs(source.gradient_y - target.gradient_y)
    mean_gradient = _mean_norm(source.gradient_x, source.gradient_y, target)
    by_target = target.gradient_x * dx + target.gradient_y * dy + leg.reach * target.mean_gradient
    by_source = source.gradient_x * dx + source.gradient_y * dy + leg.reach * mean_gradient
    by_planes = np.minimum(by_target + turn * leg.source_half, by_source + turn * leg.target_half)
    offer = np.minimum(source.level + by_planes, source.cap + target.flat_charge)
    is_near = _is_in_reach(dx, dy, leg.source_half + leg.target_half, leg.reach)
    is_lifted = is_near & ((offer > target.level) | (source.cap > target.cap))
    target.level = np.where(is_near & allowed, np.maximum(offer, target.level), target.level)
    target.cap = np.where(is_near & allowed, np.maximum(source.cap, target.cap), target.cap)
    return is_lifted


@lanewise
def add_rewards(
    target: Record, reward: Record, value: Record, between: float, half: float
) -> float:
    """Store the target as a `value`, with the rewards of its leg. Return minus the highest cap."""
    is_live = (target.cap >= 0.0) & (target.cap < HUGE)
    x, y = target.gradient_x + target.drift_x, target.gradient_y + target.drift_y
    gradients = (
        abs(target.gradient_x)
        + abs(target.gradient_y)
        + abs(reward.gradient_x)
        + abs(reward.gradient_y)
    )
    gradients, gained = gradients + abs(x) + abs(y), between * reward.level_between
    margin = ROUNDING * (abs(target.level) + gained + reward.level + gradients * half) + 1.0
    level = target.level + gained + margin
    cap = (target.cap + between * reward.cap_between) * (1 + ROUNDING)
    cap = np.maximum(np.minimum(cap, level + half * (abs(x) + abs(y))), 0.0)
    value.cap_on_arrival = np.where(is_live, cap, DEAD)
    value.gradient_x, value.gradient_y = x + reward.gradient_x, y + reward.gradient_y
    value.level = level + reward.level
    peak = value.level + half * (abs(value.gradient_x) + abs(value.gradient_y))
    cap = np.maximum(np.minimum((cap + reward.cap) * (1 + ROUNDING), peak), 0.0)
    value.cap = np.where(is_live, cap, DEAD)
    return (0.0 - value.cap).min()


@lanewise
def join_halves(out: Record, home: Record, reward: Record, half: float) -> None:
    """Replace the cap of `home` by a bound on the whole flights through each cell, or by DEAD."""
    x = out.gradient_x + home.gradient_x - reward.gradient_x
    y = out.gradient_y + home.gradient_y - reward.gradient_y
    rise = half * (abs(x) + abs(y))
    gradients = (
        abs(out.gradient_x) + abs(out.gradient_y) + abs(home.gradient_x) + abs(home.gradient_y)
    )
    margin = ROUNDING * (abs(out.level) + abs(home.level) + reward.level + gradients * half + rise)
    by_planes = out.level + home.level - reward.level + rise + margin
    by_caps = (out.cap + home.cap_on_arrival) * (1 + ROUNDING)
    through = np.maximum(np.minimum(by_planes, by_caps), 0.0)
    home.cap = np.where((out.cap >= 0.0) & (home.cap >= 0.0), through, DEAD)
