"""The speeds and holds with which an autopilot, though slower than the plan, lands on time."""

import math
from dataclasses import replace
from itertools import pairwise

from uav_env.missions.timing import Stop, Timing
from uav_env.missions.waypoints import Waypoint, waypoints_of
from uav_env.scoring import Flight

_SLOWEST_MPS = 0.5  # Autopilots ignore lower speeds.
_SAME_SPEED = 0.01  # Speeds within this share of each other need no change between them.


def stops_of(flight: Flight, acceleration_mps2: float) -> list[Stop]:
    """The first stop is the start. Holds are whole seconds, which is all that ArduPilot keeps."""
    spec, waypoints = flight.scenario.flight, waypoints_of(flight)
    stops = _as_planned(waypoints, spec.max_speed_mps, spec.slot_s)

    def late_s(stops: list[Stop]) -> float:
        return Timing(stops, acceleration_mps2).duration_s - spec.duration_s

    # Leave each hold when the plan does, so that a delay doesn't carry on.
    gained = 0.0
    departures = Timing(stops, acceleration_mps2).departures_s
    for stop, waypoint, departure in zip(stops, waypoints, departures, strict=False):
        if stop.hold_s:
            hold_s = max(round(stop.hold_s + waypoint.departure_s - departure + gained), 0)
            gained, stop.hold_s = gained + stop.hold_s - hold_s, hold_s
    # What is lost after that comes out of the last holds.
    for stop in reversed([stop for stop in stops if stop.hold_s]):
        stop.hold_s = max(round(stop.hold_s - late_s(stops)), 0)
        if stop.hold_s:
            return stops
    # With no hold left, the slower legs are flown faster.
    low, high = 0.5, spec.max_speed_mps / _SLOWEST_MPS
    for _ in range(16):
        middle = math.sqrt(low * high)
        is_late = late_s(_hastened(stops, middle, spec.max_speed_mps)) > 0
        low, high = (middle, high) if is_late else (low, middle)
    return _hastened(stops, high, spec.max_speed_mps)


def _as_planned(waypoints: list[Waypoint], top_mps: float, slot_s: float) -> list[Stop]:
    stops = [Stop(waypoints[0].position, top_mps, round(waypoints[0].hold_s))]
    for before, waypoint in pairwise(waypoints):
        distance = math.dist(before.position, waypoint.position)
        seconds = max(waypoint.arrival_s - before.departure_s, 1e-9)
        speed = _flyable(distance / seconds, top_mps)
        # The slot in which a hold begins or ends is partly spent waiting.
        is_partial = seconds <= 1.5 * slot_s and max(before.hold_s, waypoint.hold_s) >= 1
        if is_partial or speed > (1 - _SAME_SPEED) * top_mps:
            speed = top_mps
        elif abs(speed - stops[-1].speed_mps) < _SAME_SPEED * speed:
            speed = stops[-1].speed_mps
        spare_s = max(seconds - distance / speed, 0.0) if speed <= _SLOWEST_MPS else 0.0
        stops.append(Stop(waypoint.position, speed, round(waypoint.hold_s + spare_s)))
    return stops


def _flyable(speed_mps: float, top_mps: float) -> float:
    return min(max(round(float(speed_mps), 3), _SLOWEST_MPS), top_mps)


def _hastened(stops: list[Stop], factor: float, top_mps: float) -> list[Stop]:
    return [replace(stop, speed_mps=_flyable(factor * stop.speed_mps, top_mps)) for stop in stops]
