"""The value of each place for `mpc`'s forecast, by dynamic programming on a square lattice.

    V[s, j] = the expected throughput at j + max of V[s − 1, i] over legal legs j → i

The search runs backwards, so its stage s is the one that lies s legs before the end.
"""

from typing import NamedTuple

import numpy as np

from uav_env.airspace.geometry import X, Y, clearance, is_free, length
from uav_env.basics.dynamic_programming import disc_spans, longest_path_search
from uav_env.basics.jit import Floats, Ints, kernel, leaf
from uav_env.belief.inference import Belief, expected_slot
from uav_env.channel.link import Link
from uav_env.service.slot import Slot


class Lattice(NamedTuple):
    """Points at every `x_m` and `y_m`, numbered along x, with the UAV at the origin."""

    x_m: Floats
    y_m: Floats
    spacing_m: float
    step_m: float  # The longest leg between two stages.
    end_x: float
    end_y: float
    obstacles: Floats


class Forecast(NamedTuple):
    """What the controller expects of the users, with the UAV at the origin."""

    futures: Floats  # (F, stages, K, 4): samples of the user table at each stage before the end
    link: Link
    slot: Slot
    bonus: float  # A slot without an outage gets this on top, in bps/Hz.
    varies: bool  # Whether the stages differ in their users.
    belief: Belief | None  # It takes the place of a hidden map.
    incumbent: float = 0.0  # The highest throughput that is expected anywhere, in bps/Hz.
    exploration: float = 0.0  # The weight of the expected improvement on that.


class _Problem(NamedTuple):
    lattice: Lattice
    forecast: Forecast
    clearances: Floats  # (P,). This and the next are NaN until they are first needed.
    rewards: Floats


def values_to_go(lattice: Lattice, forecast: Forecast) -> Floats:
    """(rows, columns): the most throughput after the first stage, from each point then.

    It is minus infinity at points that the UAV can't reach, or can't get home from.
    """
    count = len(lattice.x_m) * len(lattice.y_m)
    problem = _Problem(lattice, forecast, *np.full((2, count), np.nan))
    values = _search(problem, forecast.futures.shape[1], count, 0).values
    return values.reshape(-1, len(lattice.x_m))


@kernel
def first_rewards(points: Floats, forecast: Forecast) -> Floats:
    """The throughput that is expected at each of `points` (P, 2) in the first stage."""
    rewards = np.empty(len(points))
    for p in range(len(points)):
        rewards[p] = _expected(points[p, X], points[p, Y], 0, forecast)
    return rewards


@leaf
def _expected(x: float, y: float, stage: int, forecast: Forecast) -> float:
    total, link = 0.0, forecast.link
    for future in range(len(forecast.futures)):
        users = forecast.futures[future, stage]
        slot = expected_slot(x, y, users, link, forecast.slot, forecast.belief, forecast.incumbent)
        total += (
            slot.mean
            + forecast.exploration * slot.improvement
            + forecast.bonus * (1.0 - slot.outage)
        )
    return total / len(forecast.futures)


@leaf
def _point(lattice: Lattice, j: int) -> tuple[float, float]:
    return lattice.x_m[j % len(lattice.x_m)], lattice.y_m[j // len(lattice.x_m)]


@leaf
def _predecessors(problem: _Problem, stage: int, j: int, spans: Ints) -> int:
    lattice, stages = problem.lattice, problem.forecast.futures.shape[1]
    (x, y), step, columns = _point(lattice, j), lattice.step_m, len(lattice.x_m)
    out_m, home_m = (stages + 1 - stage) * step + lattice.spacing_m / 2, stage * step
    if length(x, y) > out_m or length(x - lattice.end_x, y - lattice.end_y) > home_m:
        return 0
    if np.isnan(problem.clearances[j]):
        problem.clearances[j] = clearance(x, y, x, y, lattice.obstacles)
    if problem.clearances[j] < 0.0:
        return 0
    if stage == 1:  # Point 0 stands for the end at stage 0.
        spans[0, 0], spans[0, 1] = 0, 1
        return 1
    radius = step / lattice.spacing_m
    return disc_spans(j // columns, j % columns, radius, len(lattice.y_m), columns, spans)


@leaf
def _cost(problem: _Problem, stage: int, i: int, j: int) -> float:
    lattice = problem.lattice
    if problem.clearances[j] > lattice.step_m:
        return 0.0
    later = (lattice.end_x, lattice.end_y) if stage == 1 else _point(lattice, i)
    return 0.0 if is_free(*_point(lattice, j), *later, lattice.obstacles) else np.inf


@leaf
def _reward(problem: _Problem, stage: int, j: int) -> float:
    ahead = problem.forecast.futures.shape[1] - stage
    if ahead and (problem.forecast.varies or np.isnan(problem.rewards[j])):
        problem.rewards[j] = _expected(*_point(problem.lattice, j), ahead, problem.forecast)
    return problem.rewards[j] if ahead else 0.0


_search = longest_path_search(_predecessors, _cost, _reward)
