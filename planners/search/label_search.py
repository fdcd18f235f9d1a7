"""Starting flights for the fair objectives, which take account of zones, shadows and movement.

This is a labelling algorithm: dynamic programming on a roadmap, where a label L is the vector of
the users' totals. Each point b keeps one label for each stage s:

    L[s, b] = the L[s − 1, a] + rates[s, b], over legs a → b, with the best f(L + rest[s, b])

`rest` is what the remainder of the flight can bring. Forward and backward passes take turns, and
each supplies it for the next. This is a heuristic. Keeping all labels that are not dominated would
be exact, and far too slow.
"""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from planners.search.lattice import END, START, roadmap_for
from planners.search.problem import Problem
from uav_env.airspace.geometry import TOUCH_M
from uav_env.airspace.roadmap import Roadmap, path_through
from uav_env.basics.clock import seconds_left
from uav_env.basics.jit import Floats, Ints, always_compiled, kernel, leaf
from uav_env.objectives.utility import PRODUCT, SUM
from uav_env.problem.timeline import slots_of
from uav_env.service.registry import service_along

MAX_USERS = 40  # With more, one user for each stage is too coarse an allocation to judge a path by.
_SHARPNESS = (1, 2, 3, 3)  # Each pass follows a kinked objective this closely.


class StageTotals(NamedTuple):
    """What each user can get at each point in each stage, in units of a typical total."""

    needed: Floats  # (S + 1, P, K): from its minimum rate. NaN where a stage may not end.
    spare: Floats  # (S + 1, P, K): from all the spare subcarriers, if it is the one to get them
    fairness: int  # That of the objective.
    data: Floats  # (K,)


def label_paths(problem: Problem, known: Floats, angle: float, effort: float) -> Iterator[Floats]:
    """A lone UAV's path (N + 1, 2) for each pass, on the roadmap that `roadmap_for` gives.

    It plans for the mean rates of the futures, at a speed that the leg costs allow throughout.
    """
    if problem.num_users > MAX_USERS:
        return
    slots, roadmap = roadmap_for(problem, known, problem.cruise_m, angle, effort)
    needed, spare = _totals(problem, roadmap.points, slots)
    needed[0] += problem.past_totals
    reach_m = np.diff(slots) * problem.cruise_m + TOUCH_M
    unit = np.nansum(np.nanmean(spare, axis=(1, 2))) / problem.num_users + 1e-30
    utility = problem.utility
    totals = StageTotals(needed / unit, spare / unit, utility.fairness, utility.data / unit)
    # At first, each user is expected to get its part of a typical total from the stages to come.
    rest = np.zeros(needed.shape) + np.linspace(1, 0, len(slots))[:, None, None]
    for number in range(len(_SHARPNESS)):
        stops = _label_pass(roadmap, totals, reach_m, rest, number)
        if not len(stops) or seconds_left() < 0:
            return
        yield path_through(roadmap.points[stops], slots)


def _totals(problem: Problem, points: Floats, slots: Ints) -> tuple[Floats, Floats]:
    """The two arrays of `StageTotals`, in bps/Hz. A stage counts as its last slot, repeated."""
    futures = problem.futures
    outages = np.zeros((len(slots), len(points)))
    needed, spare = np.zeros((2, len(slots), len(points), problem.num_users))
    for tables, (stage, repeats) in product(futures, enumerate(np.diff(slots), 1)):
        if stage == 1 or len(tables) > 1:
            users = slots_of(tables, int(slots[stage]))[:1]
            service = service_along(points, users, problem.link)
            supply = service.supply
        needed[stage] += repeats * supply.rates * supply.needs
        spare[stage] += repeats * supply.rates * supply.spare[:, None]
        outages[stage] += service.schedule.outage
    if not problem.forgives_outages:
        needed[outages > len(futures) / 2] = np.nan
    return needed / len(futures), spare / len(futures)


@always_compiled
@kernel
def _label_pass(
    roadmap: Roadmap, totals: StageTotals, reach_m: Floats, rest: Floats, number: int
) -> Ints:
    """The best path's point for each stage, or an empty array if there is no path.

    Passes with an even `number` go forwards. `rest` (S + 1, P, K) holds the totals from the stages
    beyond each point, in the direction of the pass. It is replaced by the totals from the stages
    before each point.
    """
    last = len(reach_m)
    count, users = rest.shape[1:]
    forward = number % 2 == 0
    is_product = totals.fairness == PRODUCT
    sharpness = _SHARPNESS[number]
    came_from = np.zeros((last + 1, count), np.int32)
    takers = np.zeros(count, np.int64)
    labels = np.zeros((count, users))
    merits = np.full(count, -np.inf)
    origin, goal = (START, END) if forward else (END, START)
    merits[origin] = 0.0
    for turn in range(last + 1):
        stage = turn if forward else last - turn
        needed, spare = totals.needed[stage], totals.spare[stage]
        beyond = rest[stage]
        is_live = merits > -np.inf
        before = labels.copy()
        longest_m = 0.0 if turn == 0 else reach_m[stage - forward]
        merits[:] = -np.inf
        for leg in range(len(roadmap.legs)):
            a, b = roadmap.legs[leg, 0], roadmap.legs[leg, 1]
            # NaN marks a point in outage, or one that the last pass found no way to.
            if not is_live[a] or roadmap.lengths_m[leg] > longest_m:
                continue
            if np.isnan(needed[b, 0] + beyond[b, 0]):
                continue
            merit = 1.0 if is_product else 0.0
            rise, taker = -np.inf, 0
            for k in range(users):
                total = before[a, k] + needed[b, k] + beyond[b, k]
                low = _term(totals.fairness, total, totals.data[k], sharpness)
                high = _term(totals.fairness, total + spare[b, k], totals.data[k], sharpness)
                merit = merit * low if is_product else merit + low
                user_rise = high / low if is_product else high - low
                if user_rise > rise:
                    rise, taker = user_rise, k
            merit = merit * rise if is_product else merit + rise
            if merit > merits[b]:
                merits[b] = merit
                came_from[stage, b] = a
                takers[b] = taker
        for b in range(count):
            for k in range(users):
                beyond[b, k] = before[came_from[stage, b], k] if merits[b] > -np.inf else np.nan
                labels[b, k] = beyond[b, k] + needed[b, k] + spare[b, k] * (k == takers[b])
    stops = np.empty(last + 1 if merits[goal] > -np.inf else 0, np.int64)
    point = goal
    for turn in range(len(stops)):
        stage = last - turn if forward else turn
        stops[stage] = point
        point = came_from[stage, point]
    return stops


@leaf
def _term(fairness: int, total: float, data: float, sharpness: int) -> float:
    """One user's term of what a pass raises, for totals of about 1.

    It multiplies the terms of a `PRODUCT`, and adds the others.
    """
    if fairness == SUM:  # A little credit for a surplus steers towards finishing early.
        return min(total, data) + 0.01 * total
    if fairness == PRODUCT:
        return total + 1e-3
    inverse = 1 / (total + 1e-3)
    for _ in range(sharpness):  # The sum of −total^−p, with p = 2^sharpness, is a soft minimum.
        inverse *= inverse
    return -inverse
