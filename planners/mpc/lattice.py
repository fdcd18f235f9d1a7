"""Dynamic programming on a square lattice round the UAV, for `mpc`'s forecast."""

from typing import NamedTuple

import numpy as np

from uav_env.airspace.geometry import X, Y, clearance, is_free, length
from uav_env.allocation.algorithm1 import earned_at
from uav_env.basics.jit import Floats, Ints, kernel, leaf
from uav_env.channel.link import Link


class Lattice(NamedTuple):
    """Points at every `x_m` and `y_m`, with the UAV at the origin."""

    x_m: Floats
    y_m: Floats
    spacing_m: float
    step_m: float  # The longest leg between two stages.
    end_x: float
    end_y: float
    obstacles: Floats


class Forecast(NamedTuple):
    futures: Floats  # (F, stages, K, 4): samples of the user table at each stage before the end
    link: Link
    bonus: float  # For a slot without an outage.
    is_still: bool  # All stages have the same users.


@leaf
def expected_gain(
    x: float, y: float, stage: int, forecast: Forecast, rates: Floats, counts: Ints
) -> float:
    total, link = 0.0, forecast.link
    for future in range(len(forecast.futures)):
        users = forecast.futures[future, stage]
        earned, demand = earned_at(x, y, users, link, rates, counts)
        total += earned + forecast.bonus * (demand <= link.subcarriers)
    return total / len(forecast.futures)


@kernel
def prospects(lattice: Lattice, forecast: Forecast) -> Floats:
    """(rows, columns): the most to be earned after the first stage, from each point then.

    It is minus infinity at points that the UAV can't reach, or can't get home from.
    """
    xs, ys, step, zones = lattice.x_m, lattice.y_m, lattice.step_m, lattice.obstacles
    stages, users = forecast.futures.shape[1:3]
    rates, counts = np.empty(users), np.empty(users, np.int64)
    shape = len(ys), len(xs)
    later, now = np.empty(shape), np.empty(shape)
    gains, room = np.full(shape, -1.0), np.full(shape, np.nan)  # Worked out on first need.
    for stage in range(stages - 1, -1, -1):
        later, now = now, later
        out_m, home_m = (stage + 1) * step + lattice.spacing_m / 2, (stages - stage) * step
        for row in range(len(ys)):
            for column in range(len(xs)):
                x, y = xs[column], ys[row]
                now[row, column] = -np.inf
                if length(x, y) > out_m or length(x - lattice.end_x, y - lattice.end_y) > home_m:
                    continue
                if np.isnan(room[row, column]):
                    room[row, column] = clearance(x, y, x, y, zones)
                if room[row, column] < 0.0:
                    continue
                if stage < stages - 1:
                    best = _best_next(row, column, lattice, later, room[row, column] > step)
                else:
                    best = 0.0 if is_free(x, y, lattice.end_x, lattice.end_y, zones) else -np.inf
                if stage and best >= 0.0:
                    if gains[row, column] < 0.0 or not forecast.is_still:
                        gains[row, column] = expected_gain(x, y, stage, forecast, rates, counts)
                    best += gains[row, column]
                now[row, column] = best
    return now


@leaf
def _best_next(row: int, column: int, lattice: Lattice, later: Floats, is_clear: bool) -> float:
    """The best point within a step. Only that one is checked against the zones, if it passes."""
    xs, ys, reach = lattice.x_m, lattice.y_m, lattice.step_m / lattice.spacing_m
    x, y, span = xs[column], ys[row], int(reach)
    for careful in (False, True):
        best, to_row, to_column = -np.inf, row, column
        for r in range(max(row - span, 0), min(row + span + 1, len(ys))):
            width = int(np.sqrt(reach * reach - (r - row) ** 2))
            for c in range(max(column - width, 0), min(column + width + 1, len(xs))):
                if later[r, c] > best and (
                    not careful or is_free(x, y, xs[c], ys[r], lattice.obstacles)
                ):
                    best, to_row, to_column = later[r, c], r, c
        if is_clear or is_free(x, y, xs[to_column], ys[to_row], lattice.obstacles):
            break
    return best


@kernel
def first_gains(points: Floats, forecast: Forecast) -> Floats:
    """What each of `points` (P, 2) is expected to earn at the first stage."""
    users = forecast.futures.shape[2]
    rates, counts, gains = np.empty(users), np.empty(users, np.int64), np.empty(len(points))
    for p in range(len(points)):
        gains[p] = expected_gain(points[p, X], points[p, Y], 0, forecast, rates, counts)
    return gains
