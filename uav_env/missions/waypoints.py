"""A flight as few, long legs. An autopilot slows down on every short one."""

import math
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy

from uav_env.airspace.geometry import X, Y, clearance, leg_clearances
from uav_env.basics.jit import Floats
from uav_env.missions.earth import longest_leg_m
from uav_env.missions.params import PARAMS
from uav_env.motion.kinematics import leg_lengths
from uav_env.problem.flight_spec import FlightSpec
from uav_env.problem.scenario import Scenario
from uav_env.problem.site import Site
from uav_env.scoring import Flight


class Waypoint(NamedTuple):
    """With the times at which the plan is there."""

    position: Floats
    arrival_s: float
    departure_s: float

    @property
    def hold_s(self) -> float:
        return self.departure_s - self.arrival_s


def stray_m(spec: FlightSpec) -> float:
    """How far from the plan a mission may be."""
    return max(PARAMS.stray_share * spec.altitude_m, PARAMS.straight_m)


def waypoints_of(flight: Flight, site: Site) -> list[Waypoint]:
    """The first is the start, and the last the end. The cheapest change is made first."""
    path = _steady_path(flight)
    thinner = _Thinner(flight.scenario, path)
    waypoints = thinner.stretches()
    changes = [thinner.best(waypoints[n : n + 4]) for n in range(len(waypoints))]
    while min(costs := [cost for cost, _ in changes]) < math.inf:
        at = int(np.argmin(costs))
        _, new = changes.pop(at)
        waypoints[at : at + len(new) + 1] = new
        for n in range(max(at - 3, 0), min(at + len(new), len(changes))):
            changes[n] = thinner.best(waypoints[n : n + 4])
    latitudes = site.projection.to_degrees(path)[:, 1]
    return list(_divided(waypoints, longest_leg_m(np.abs(latitudes).max())))


def _divided(waypoints: list[Waypoint], longest_m: float) -> Iterator[Waypoint]:
    """The same route, with each leg that is longer than `longest_m` cut into equal parts."""
    yield waypoints[0]
    for a, b in pairwise(waypoints):
        parts = math.ceil(math.dist(a.position, b.position) / longest_m)
        for share in np.arange(1, parts) / parts:
            time_s = a.departure_s + share * (b.arrival_s - a.departure_s)
            yield Waypoint(a.position + share * (b.position - a.position), time_s, time_s)
        yield b


class _Thinner:
    def __init__(self, scenario: Scenario, path: Floats) -> None:
        self._spec = scenario.flight
        self._path = path
        self._obstacles = scenario.airspace.exact
        self._times = np.arange(len(self._path)) * self._spec.slot_s
        self._stray_m = stray_m(self._spec)

    def _is_clear(self, a: Floats, b: Floats) -> bool:
        return clearance(a[X], a[Y], b[X], b[Y], self._obstacles) >= PARAMS.leg_clearance_m

    def stretches(self) -> list[Waypoint]:
        """The ends of each stretch of hovering or of straight, even flight."""
        path = self._path
        final = len(self._path) - 1
        now = 0
        waypoints = [Waypoint(path[0], 0.0, 0.0)]

        def hovers(n: int) -> bool:
            here = waypoints[-1].position
            still = np.linalg.norm(path[now : n + 1] - here, axis=1).max() <= PARAMS.straight_m
            can_leave = self._is_clear(here, path[min(n + 1, final)]) or (path[n] == here).all()
            return bool(still and can_leave)

        def cruises(n: int) -> bool:
            line = np.linspace(waypoints[-1].position, path[n], n - now + 1)
            strays = np.linalg.norm(line - path[now : n + 1], axis=1)
            return bool(strays.max() <= PARAMS.straight_m and self._is_clear(line[0], path[n]))

        while now < final:
            if (until := _farthest(hovers, now, final)) > now:
                waypoints[-1] = waypoints[-1]._replace(departure_s=self._times[until])
            else:
                until = _farthest(cruises, now + 1, final)
                waypoints.append(Waypoint(path[until], self._times[until], self._times[until]))
            now = until
        if not np.array_equal(waypoints[-1].position, path[-1]):
            waypoints.append(Waypoint(path[-1], self._times[-1], self._times[-1]))
        return waypoints

    def best(self, run: list[Waypoint]) -> tuple[float, list[Waypoint]]:
        """The least cost of doing without one of `run`, and what then replaces its first few."""
        options = [*self._without_second(*run[:3])] if len(run) > 2 else []
        if len(run) == 4:
            options += self._corner(*run)
        costed = ((self._cost(option), option) for option in options)
        return min(costed, key=lambda change: change[0], default=(math.inf, []))

    def _without_second(self, a: Waypoint, b: Waypoint, c: Waypoint) -> Iterator[list[Waypoint]]:
        """Its time goes to the new leg, or to a hold at either end."""
        beside = (each.position for each in (a, c) if each.hold_s >= b.hold_s)
        is_apart = all(math.dist(each, b.position) >= self._stray_m / 3 for each in beside)
        is_pinned = b.hold_s >= PARAMS.pinned_hold_s and is_apart
        if is_pinned or not self._is_clear(a.position, c.position):
            return
        yield [a, c]
        spare_s = c.arrival_s - a.departure_s
        spare_s -= math.dist(a.position, c.position) / self._spec.max_speed_mps
        if spare_s > 0 and a.hold_s:
            yield [a._replace(departure_s=a.departure_s + spare_s), c]
        if spare_s > 0 and c.hold_s:
            yield [a, c._replace(arrival_s=c.arrival_s - spare_s)]

    def _corner(self, a: Waypoint, b: Waypoint, c: Waypoint, d: Waypoint) -> list[list[Waypoint]]:
        """Round a zone there is no short cut, but two turns can become one, farther out."""
        out, back = b.position - a.position, c.position - d.position
        turn = out[X] * back[Y] - out[Y] * back[X]
        if abs(turn) < 1e-9 or b.hold_s or c.hold_s:
            return []
        across = d.position - a.position
        corner = a.position + out * (across[X] * back[Y] - across[Y] * back[X]) / turn
        offset = corner - (b.position + c.position) / 2
        if not 0 < np.linalg.norm(offset) < 1e3 * self._stray_m:
            return []
        if not (self._is_clear(a.position, corner) and self._is_clear(corner, d.position)):
            return []
        before, after = math.dist(b.position, corner), math.dist(corner, c.position)
        time_s = b.arrival_s + (c.arrival_s - b.arrival_s) * before / (before + after)
        return [[a, Waypoint(corner, time_s, time_s), d]]

    def _cost(self, run: list[Waypoint]) -> float:
        """The squared distances from the plan, slot by slot. Infinite if any is too large."""
        times = [time for each in run for time in (each.arrival_s, each.departure_s)]
        first, stop = np.searchsorted(self._times, [times[0], times[-1] + 1e-9])
        places = np.repeat([each.position for each in run], 2, axis=0)
        flown = np.column_stack([np.interp(self._times[first:stop], times, v) for v in places.T])
        strays = np.linalg.norm(flown - self._path[first:stop], axis=1)
        # A corner may fall between two slots.
        corners = np.column_stack([np.interp(times, self._times, v) for v in self._path.T])
        worst_m = max(strays.max(initial=0), np.linalg.norm(corners - places, axis=1).max())
        return math.inf if worst_m > self._stray_m else float(strays @ strays)


def _farthest(works: Callable[[int], bool], known: int, last: int) -> int:
    leap = 1
    while leap:
        if known + leap <= last and works(known + leap):
            known += leap
            leap *= 2
        else:
            leap //= 2
    return known


def _steady_path(flight: Flight) -> Floats:
    """(N + 1, 2): the flight's positions, with each to-and-fro stretch replaced by its middle.

    The model has no limit on acceleration, so a flight that saves energy darts to and fro at the
    maximum-endurance speed where it wants to stay. An autopilot would stop at every turn.
    """
    scenario = flight.scenario
    if not scenario.counts_energy:
        return flight.trajectory
    path = np.array(flight.trajectory)
    soon = max(round(PARAMS.turn_window_s / scenario.flight.slot_s), 2)
    for first, last in _to_and_fro(flight.trajectory, soon):
        for middle in _middles(path[first : last + 1], soon, stray_m(scenario.flight)):
            joined = np.vstack([path[first - 1], middle, path[last + 1]])
            if leg_clearances(joined, scenario.airspace.exact).min() > 0:
                path[first : last + 1] = middle
                break
    return path


def _to_and_fro(path: Floats, soon: int) -> Iterator[tuple[int, int]]:
    """The first and the last sharp turn of each stretch, which are at most `soon` slots apart."""
    legs = np.diff(path, axis=0)
    lengths_m = leg_lengths(path)
    along = np.einsum("nd,nd->n", legs[:-1], legs[1:])
    turns = 1 + np.flatnonzero(along < PARAMS.sharp_turn_cosine * lengths_m[:-1] * lengths_m[1:])
    for group in np.split(turns, 1 + np.flatnonzero(np.diff(turns) > soon)):
        if len(group) > 1:
            first, last = int(group[0]), int(group[-1])
            gained_m = math.dist(path[first - 1], path[last + 1])
            if gained_m < PARAMS.least_progress * lengths_m[first - 1 : last + 1].sum():
                yield first, last


def _middles(points: Floats, soon: int, stray_m: float) -> Iterator[Floats]:
    """What may take the place of a stretch's `points` (n, 2), best first."""
    weights = np.bartlett(2 * soon + 1)
    mean = points.mean(axis=0)
    sums = scipy.ndimage.convolve1d([points, np.ones_like(points)], weights, 1, mode="constant")
    line = sums[0] / sums[1]
    if np.linalg.norm(line - mean, axis=1).max() > stray_m:
        yield line
        return
    yield np.tile(mean, (len(points), 1))
    yield line
    # Beside a zone the middle may be forbidden, but the plan's own points are not.
    for n in np.argsort(np.linalg.norm(points - mean, axis=1))[:8]:
        yield np.tile(points[n], (len(points), 1))
