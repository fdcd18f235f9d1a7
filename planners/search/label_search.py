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

from uav_env import Scenario
from uav_env.airspace.geometry import TOUCH_M
from uav_env.airspace.roadmap import (
    Roadmap,
    lattice_in_reach,
    path_through,
    roadmap_of,
    stage_boundaries,
)
from uav_env.basics.clock import seconds_left
from uav_env.basics.jit import Floats, Ints, always_compiled, kernel
from uav_env.motion.kinematics import SPEED_MARGIN
from uav_env.objectives.registry import label_term
from uav_env.problem.timeline import distinct_slots, slots_of, timeline
from uav_env.service.registry import service_along

MAX_USERS = 40  # With more, one user for each stage is too coarse an allocation to judge a path by.
_MOST_STAGES, _LEAST_STAGES = 64, 8
_MOST_ENTRIES = 1_500_000  # Stages × points × users. It bounds both the memory and the time.
_POINTS_A_LEG = 2.25  # Just enough for a leg of two points along and one across.
_FINE_POINTS_A_LEG = 3.17  # Just enough for three along and one across, where the map is small.
_SHARPNESS = (1, 2, 3, 3)  # Each pass follows a kinked objective this closely.
_HEXAGON = np.exp(2j * np.pi * np.arange(6) / 6)
_AROUND = np.r_[0.08 * _HEXAGON, 0.2j * _HEXAGON]  # Points round a known waypoint, in legs.
_START, _END = 0, 1  # Rows of the roadmap's points.


class StageTotals(NamedTuple):
    """What each user can get at each point in each stage, in units of a typical total."""

    needed: Floats  # (S + 1, P, K): from its minimum rate. NaN where a stage may not end.
    spare: Floats  # (S + 1, P, K): from all the spare subcarriers, if it is the one to get them
    kind: int  # `Utility.kind`
    is_product: bool  # Whether the users' terms multiply. Otherwise they add up.
    data: Floats  # (K,)


def roadmap_paths(
    scenario: Scenario,
    obstacles: Floats,
    known: Floats,
    angle: float,
    past_totals: Floats | float = 0.0,
    futures: Floats | None = None,
) -> Iterator[Floats]:
    """A path (N + 1, 2) for each pass, on a lattice that is turned by `angle`.

    The waypoints of the legal path `known` are added, which keeps any narrow gap that it uses
    open, and so are points round them. `past_totals` are the users' totals from before this flight.
    With `futures` (F, N + 1, K, 4), samples of the users' timeline, it plans for the mean rates.
    """
    if len(scenario.users) > MAX_USERS:
        return
    futures = distinct_slots(scenario)[None] if futures is None else futures
    slots, roadmap = _roadmap(scenario, obstacles, known, angle, _MOST_ENTRIES / len(futures))
    needed, spare = _totals(scenario, futures, roadmap.points, slots)
    needed[0] += past_totals
    reach_m = np.diff(slots) * scenario.flight.step_m + TOUCH_M
    unit = np.nansum(np.nanmean(spare, axis=(1, 2))) / len(scenario.users) + 1e-30
    utility = scenario.utility
    needed, spare, data = needed / unit, spare / unit, utility.data / unit
    totals = StageTotals(needed, spare, utility.kind, utility.label_terms_multiply, data)
    # At first, each user is expected to get its part of a typical total from the stages to come.
    rest = np.zeros(needed.shape) + np.linspace(1, 0, len(slots))[:, None, None]
    for number in range(len(_SHARPNESS)):
        stops = _label_pass(roadmap, totals, reach_m, rest, number)
        if not len(stops) or seconds_left() < 0:
            return
        yield path_through(roadmap.points[stops], slots)


def _roadmap(
    scenario: Scenario, obstacles: Floats, known: Floats, angle: float, most_entries: float
) -> tuple[Ints, Roadmap]:
    """The stages' slots, and a roadmap over the users and `known`. Stages merge until it fits."""
    spec, stages = scenario.flight, _MOST_STAGES
    middle, half = scenario.ends[0].mean(axis=0), spec.range_m / 2
    places = np.vstack([known, timeline(scenario)[..., :2].reshape(-1, 2)])
    box = np.array([places.min(axis=0), places.max(axis=0)]).clip(middle - half, middle + half)
    pad = 0.15 * np.ptp(box, axis=0).max() + spec.altitude_m
    box = (box + np.array([[-pad], [pad]])).clip(middle - half, middle + half)
    while True:
        slots = stage_boundaries(spec.slots, stages)
        leg_m = np.diff(slots).min() * spec.step_m * (1 - SPEED_MARGIN)
        entries = len(slots) * len(scenario.users) * np.ptp(box, axis=0).prod() / leg_m**2
        if entries * _POINTS_A_LEG**2 <= most_entries or stages <= _LEAST_STAGES:
            break
        stages = int(0.8 * stages)
    # Legs lose less speed on a finer lattice, but their number grows as its fourth power.
    is_small = entries * _FINE_POINTS_A_LEG**4 <= most_entries * _POINTS_A_LEG**2
    fineness = _FINE_POINTS_A_LEG if is_small else _POINTS_A_LEG
    lattice = lattice_in_reach(box, leg_m / fineness, angle, scenario.ends, spec.range_m)
    offsets = leg_m * _AROUND * np.exp(1j * angle)
    around = _distinct(known[slots], 0.1 * leg_m)[:, None] + np.c_[offsets.real, offsets.imag]
    waypoints = np.unique(known[slots], axis=0)
    points = np.vstack([scenario.ends[0], waypoints, around.reshape(-1, 2), lattice])
    return slots, roadmap_of(points, np.diff(slots).max() * spec.step_m, obstacles)


def _distinct(points: Floats, spacing_m: float) -> Floats:
    """One of the points in each square of that size, as a path that hovers has many alike."""
    return points[np.unique(points // spacing_m, axis=0, return_index=True)[1]]


def _totals(
    scenario: Scenario, futures: Floats, points: Floats, slots: Ints
) -> tuple[Floats, Floats]:
    """The two arrays of `StageTotals`, in bps/Hz. A stage counts as its last slot, repeated."""
    link, outages = scenario.link, np.zeros((len(slots), len(points)))
    needed, spare = np.zeros((2, len(slots), len(points), len(scenario.users)))
    for tables, (stage, repeats) in product(futures, enumerate(np.diff(slots), 1)):
        if stage == 1 or len(tables) > 1:
            users = slots_of(tables, int(slots[stage]))[:1]
            service = service_along(points, users, link)
            supply = service.supply
        needed[stage] += repeats * supply.rates * supply.needs
        spare[stage] += repeats * supply.rates * supply.spare[:, None]
        outages[stage] += service.schedule.outage
    if not scenario.forgives_outages:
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
    last, (count, users) = len(reach_m), rest.shape[1:]
    forward, sharpness, is_product = number % 2 == 0, _SHARPNESS[number], totals.is_product
    came_from, takers = np.zeros((last + 1, count), np.int32), np.zeros(count, np.int64)
    labels, merits = np.zeros((count, users)), np.full(count, -np.inf)
    origin, goal = (_START, _END) if forward else (_END, _START)
    merits[origin] = 0.0
    for turn in range(last + 1):
        stage = turn if forward else last - turn
        needed, spare, beyond = totals.needed[stage], totals.spare[stage], rest[stage]
        is_live, before = merits > -np.inf, labels.copy()
        longest_m = 0.0 if turn == 0 else reach_m[stage - forward]
        merits[:] = -np.inf
        for leg in range(len(roadmap.legs)):
            a, b = roadmap.legs[leg, 0], roadmap.legs[leg, 1]
            # NaN marks a point in outage, or one that the last pass found no way to.
            if not is_live[a] or roadmap.lengths_m[leg] > longest_m:
                continue
            if np.isnan(needed[b, 0] + beyond[b, 0]):
                continue
            merit, rise, taker = 1.0 * is_product, -np.inf, 0
            for k in range(users):
                total = before[a, k] + needed[b, k] + beyond[b, k]
                low = label_term(totals.kind, total, totals.data[k], sharpness)
                high = label_term(totals.kind, total + spare[b, k], totals.data[k], sharpness)
                merit = merit * low if is_product else merit + low
                user_rise = high / low if is_product else high - low
                if user_rise > rise:
                    rise, taker = user_rise, k
            merit = merit * rise if is_product else merit + rise
            if merit > merits[b]:
                merits[b], came_from[stage, b], takers[b] = merit, a, taker
        for b in range(count):
            for k in range(users):
                beyond[b, k] = before[came_from[stage, b], k] if merits[b] > -np.inf else np.nan
                labels[b, k] = beyond[b, k] + needed[b, k] + spare[b, k] * (k == takers[b])
    stops, point = np.empty(last + 1 if merits[goal] > -np.inf else 0, np.int64), goal
    for turn in range(len(stops)):
        stage = last - turn if forward else turn
        stops[stage], point = point, came_from[stage, point]
    return stops
