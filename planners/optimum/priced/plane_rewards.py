"""The reward of a cell as a plane: an affine upper bound on a slot's weighted sum of rates in it.

    reward(q) ≤ level + gradient · (q − centre),   and   reward(q) ≤ cap

The level is the plane's value at the centre. The cap is the constant bound of `cell_rewards`. Where
rates are smooth, the plane's error falls with the square of the cell's side. docs/bound.md has the
proof.
"""

import math
from typing import NamedTuple

import numpy as np

from planners.optimum.cells.cell_rewards import RewardModel, Scratch, best_near, new_scratch
from planners.optimum.cells.lanes import lane_fields
from planners.optimum.cells.shadows import Square
from planners.optimum.cells.stage_quadtrees import POINT, Tree, square_gap
from planners.optimum.cells.tiles import CELLS, DEAD, SLACK_M, Tile, Values, centre_of, live_cells
from uav_env.airspace.geometry import X, Y, length
from uav_env.basics.jit import Bools, Floats, Ints, Record, Records, always_compiled, kernel, leaf
from uav_env.basics.records import RecordsOf, row_for
from uav_env.basics.user_table import MIN_RATE, weight_of
from uav_env.channel.blockage import has_map
from uav_env.channel.link import Link, subcarrier_rate, subcarrier_snr
from uav_env.service.algorithm1 import subcarriers_needed

_LOG2_E = 1 / math.log(2)
_ROUNDED_UP = 1 + 1e-6  # This covers the rounding to float32.
_LEVEL, _GRADIENT_X, _GRADIENT_Y = range(3)
_Scratch = tuple[Scratch, Floats]  # For a slot's allocation, and for each user's plane (K, 3).


class Params(NamedTuple):
    """How finely a plane is fitted. Any values give a bound."""

    groups: int = 3  # The slots of a leg are bounded in this many groups at most.
    nudge: float = 0.01  # A slope is measured over this part of the range of distances.
    intervals: int = 2  # A rate is bounded over this many intervals of distance.
    wide_intervals: int = 4  # The same, where the distances span over half of the altitude.
    curve_intervals: int = 8  # The same, for a channel that is known only by its curve.


PARAMS = Params()
# The planes of a tile's cells, in whole units and units per metre. The fields `between` are means
# over a leg's slots, in which the UAV may be some steps from the cell. They share its gradient.
REWARD = lane_fields("cap", "level", "gradient_x", "gradient_y", "cap_between", "level_between")


class Rewards(NamedTuple):
    """The planes of the cells' rewards. In a still world, all stages share those of a square."""

    planes: Records  # REWARD
    of_tile: Values  # (T,): each leaf's row of `planes`
    weight: float = 1.0  # This turns a slot's reward into the unit of the legs' costs.


class _Plane(NamedTuple):
    cap: float  # It is negative in a sure outage.
    level: float
    gradient_x: float
    gradient_y: float


@leaf
def rate_line(
    centre_m: float, near_m: float, far_m: float, gain: float, link: Link
) -> tuple[float, float]:
    """A level and a fall ≥ 0 with rate(d) ≤ level − fall × (d − centre_m), for near ≤ d ≤ far.

    The ground distances d are in metres, and `gain` is the link's fading times its excess gain.
    """
    nudge = PARAMS.nudge * (far_m - near_m)
    snr = subcarrier_snr(centre_m**2, link)
    beside = subcarrier_snr((centre_m + nudge) ** 2, link)
    fall = _LOG2_E * gain * max(snr - beside, 0.0) / (nudge * (1 + gain * snr))
    intervals = PARAMS.intervals
    if len(link.curve):
        intervals = PARAMS.curve_intervals
    elif far_m - near_m > link.altitude_m / 2:
        intervals = PARAMS.wide_intervals
    width = (far_m - near_m) / intervals
    level = 0.0
    inner = subcarrier_rate(near_m**2, link, gain)
    for interval in range(intervals):
        low, high = near_m + interval * width, near_m + (interval + 1) * width
        outer = subcarrier_rate(high**2, link, gain)
        if len(link.curve):  # All that is known of a curve is that it never rises.
            level = max(level, inner + fall * (high - centre_m))
        else:  # The rate is convex in d², so it lies under a parabola in d through both ends.
            ends = max(inner + fall * (low - centre_m), outer + fall * (high - centre_m))
            level = max(level, ends + (inner - outer) * width / (4 * (low + high)))
        inner = outer
    return level, fall


@leaf
def _plane_over(
    square: Square, stray: float, given: _Plane, users: Floats, link: Link, space: _Scratch
) -> _Plane:
    """The bound in bps/Hz within `stray` of a square. If that isn't 0, its gradient is `given`."""
    x, y, half = square
    scratch, planes = space
    cap = best_near(x, y, half, stray, users, link, scratch)
    # The planes below are those of Algorithm 1, which water-filling can beat. A map has no slope.
    if cap < 0 or has_map(link.blockage) or link.fills_water:
        rise = (abs(given.gradient_x) + abs(given.gradient_y)) * (half + stray)
        return _Plane(cap, max(cap, 0.0) + rise, given.gradient_x, given.gradient_y)
    # Every user has the subcarriers that it needs at its best, and any one may have the rest.
    spare = link.subcarriers
    level = gradient_x = gradient_y = 0.0
    strongest = 0
    for k in range(len(users)):
        dx, dy = users[k, X] - x, users[k, Y] - y
        centre = length(dx, dy)
        near = max(square_gap(dx, dy, half) - stray, 0.0)
        far = length(abs(dx) + half, abs(dy) + half) + stray
        rate, fall = rate_line(centre, near, far, scratch.gains[k], link)
        pull = weight_of(users, k) * fall / centre if centre > 0 else 0.0
        planes[k, _LEVEL] = weight_of(users, k) * rate
        planes[k, _GRADIENT_X], planes[k, _GRADIENT_Y] = pull * dx, pull * dy
        need = subcarriers_needed(users[k, MIN_RATE], scratch.rates[k], link.subcarriers)
        spare -= need
        level += need * planes[k, _LEVEL]
        gradient_x += need * pull * dx
        gradient_y += need * pull * dy
        if planes[k, _LEVEL] > planes[strongest, _LEVEL]:
            strongest = k
    own_x = given.gradient_x if stray else gradient_x + spare * planes[strongest, _GRADIENT_X]
    own_y = given.gradient_y if stray else gradient_y + spare * planes[strongest, _GRADIENT_Y]
    most = 0.0
    for k in range(len(users)):
        dx = gradient_x + spare * planes[k, _GRADIENT_X] - own_x
        dy = gradient_y + spare * planes[k, _GRADIENT_Y] - own_y
        turned = (abs(dx) + abs(dy)) * half + (length(dx, dy) * stray if stray else 0.0)
        most = max(most, spare * planes[k, _LEVEL] + turned)
    return _Plane(cap, level + most, own_x, own_y)


@leaf
def _fill_cell(
    tile: Tile, cell: int, reward: Record, model: RewardModel, scratch: _Scratch
) -> None:
    """Bound the stage's own slot as group 0, and then the slots of its leg, from near to far."""
    x, y = centre_of(tile, cell)
    users = row_for(model.users, tile.slot)
    half = tile.cell_m / 2 + SLACK_M
    scale = 1 / model.unit
    between = model.stages.stride - 1
    groups = min(between, PARAMS.groups)
    plane = _Plane(0.0, 0.0, 0.0, 0.0)
    cap = level = 0.0
    done = 0  # `caps` and `levels` are sums over this many slots.
    caps = levels = 0.0
    for group in range(groups + 1):
        steps = group * between // max(groups, 1)
        stray = steps * (model.stages.step_m + SLACK_M)
        plane = _plane_over(Square(x, y, half), stray, plane, users, model.link, scratch)
        steepness = abs(plane.gradient_x) + abs(plane.gradient_y)
        rounding = (_ROUNDED_UP - 1) * steepness * (half + stray)
        # A shorter leg uses the same means, which holds as long as no slot has less than the last.
        cap = max(cap, min(plane.cap, model.peak))
        level = max(level, plane.level + rounding)
        caps += (steps - done) * cap
        levels += (steps - done) * level
        done = steps
        if group:
            continue
        earns = tile.slot > 0  # The start earns nothing, and no minimum rate applies there.
        if plane.cap < 0 and earns and not model.forgives_outages:
            return
        reward.cap[cell] = cap * scale * _ROUNDED_UP if earns else 0.0
        reward.level[cell] = level * scale * _ROUNDED_UP if earns else 0.0
        reward.gradient_x[cell] = plane.gradient_x * scale
        reward.gradient_y[cell] = plane.gradient_y * scale
    reward.cap_between[cell] = caps / max(between, 1) * scale * _ROUNDED_UP
    reward.level_between[cell] = levels / max(between, 1) * scale * _ROUNDED_UP


@kernel
def share_planes(tree: Tree, is_time_invariant: bool) -> tuple[Values, Ints, Ints]:
    """Each leaf's row of planes (T,), and for each row a leaf and a mask of the cells it needs."""
    tiles = tree.tiles
    of_square = np.full(tiles["square"].max() + 1 if is_time_invariant else 0, -1, np.int32)
    of_tile = np.zeros(len(tiles), np.int32)
    owners = np.zeros(len(tiles), np.int64)
    live = np.zeros(len(tiles), np.int64)
    count = 0
    for t in range(len(tiles)):
        tile = tiles[t]
        if not tile.is_leaf:
            continue
        is_shared = is_time_invariant and tile.level != POINT
        of_tile[t] = of_square[tile.square] if is_shared else -1
        if of_tile[t] < 0:
            of_tile[t] = count
            owners[count] = t
            count += 1
        if is_shared:
            of_square[tile.square] = of_tile[t]
        for row in range(tile.first, tile.first + tile.count):
            live[of_tile[t]] |= live_cells(tree.rewards, row)
    return of_tile, owners[:count], live[:count]


@always_compiled
@kernel
def fill_planes(
    tiles: RecordsOf[Tile], live: Ints, model: RewardModel, rewards: Records, stop: Bools
) -> None:
    """Fill a zeroed `REWARD` for each tile. The cells with no bit in `live` get a cap of DEAD."""
    scratch = new_scratch(model.users.shape[1]), np.empty((model.users.shape[1], 3))
    for t in range(len(tiles)):
        if stop[0]:
            return
        for cell in range(CELLS):
            rewards[t].cap[cell] = DEAD
            if live[t] >> cell & 1:
                _fill_cell(tiles[t], cell, rewards[t], model, scratch)
