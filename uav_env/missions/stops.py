"""The speeds and holds with which an autopilot, though slower than the plan, lands on time.

ArduCopter begins a leg while it is still finishing the last one, before the DO_CHANGE_SPEED between
them runs, and a short leg then keeps the old speed to its end. Only a hold prevents that. So a
mission is made of sections, each flown at one speed, and the speed changes only during a hold.
"""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from uav_env.missions.params import PARAMS
from uav_env.missions.timing import Stop, Timing
from uav_env.missions.waypoints import Waypoint, stray_m
from uav_env.problem.flight_spec import FlightSpec

SLOWEST_MPS = 0.5  # Autopilots ignore lower speeds.
SHORTEST_HOLD_S = 1  # ArduPilot keeps whole seconds only, and flies through a hold of 0.

_Section = list[Waypoint]  # It begins with the last waypoint of the section before.


def stops_of(waypoints: list[Waypoint], spec: FlightSpec, acceleration_mps2: float) -> list[Stop]:
    """The first stop is the start, and has the speed of the first leg."""
    pacer = _Pacer(spec.max_speed_mps, acceleration_mps2)
    sections = list(_sections(waypoints, stray_m(spec)))
    stops = [Stop(waypoints[0].position, spec.max_speed_mps)]
    now = 0.0

    # These are the last moments at which each section can begin if the UAV is to land on time.
    latest = [spec.duration_s + SHORTEST_HOLD_S]
    for section in reversed(sections):
        latest.append(latest[-1] - SHORTEST_HOLD_S - pacer.seconds(section, spec.max_speed_mps))

    for section, (latest_s, next_latest_s) in zip(sections, pairwise(latest[::-1]), strict=True):
        here = stops[-1]
        is_first = len(stops) == 1
        due_s = section[-1].arrival_s
        if section is not sections[-1]:  # The UAV must arrive in time for a hold.
            due_s = min(due_s, min(section[-1].departure_s, next_latest_s) - SHORTEST_HOLD_S)
        # The UAV leaves each hold when the plan does, so that a delay doesn't carry on.
        here.hold_s = max(round(min(section[0].departure_s, latest_s) - now), 0)
        wait_s = here.hold_s or (0 if is_first else SHORTEST_HOLD_S)
        speed = pacer.speed(section, due_s - now - wait_s, here.speed_mps)
        if is_first:
            here.speed_mps = speed
        elif not here.hold_s and speed != here.speed_mps:
            if now + wait_s <= latest_s or speed > here.speed_mps:
                here.hold_s = wait_s
            else:  # There is no time to stop, so the UAV flies on at the speed that it has.
                speed = here.speed_mps
        # The leg before counts too, as without a hold the section overlaps it.
        lead = stops[-2:]
        new = [Stop(each.position, speed) for each in section[1:]]
        before, after = (Timing(each, acceleration_mps2) for each in (lead, lead + new))
        now += here.hold_s + after.duration_s - before.duration_s
        stops += new
    stops[-1].hold_s = max(round(spec.duration_s - now), 0)
    return stops


def _sections(waypoints: list[Waypoint], tolerance_m: float) -> Iterator[_Section]:
    """The route is cut at the plan's holds, and where its speed changes enough to stop for."""
    holds = [n for n, each in enumerate(waypoints) if round(each.hold_s)]
    pending = list(pairwise(sorted({0, *holds, len(waypoints) - 1})))[::-1]
    while pending:  # This is the Douglas-Peucker algorithm, on the distance flown over time.
        first, last = pending.pop()
        section = waypoints[first : last + 1]
        flown = np.cumsum([math.dist(a.position, b.position) for a, b in pairwise(section)])
        times = np.array([each.arrival_s for each in section[1:]]) - section[0].departure_s
        mean_mps = flown[-1] / max(times[-1], 1e-9)
        errors = np.abs(flown - mean_mps * times)[:-1]
        if errors.max(initial=0) <= max(tolerance_m, PARAMS.stop_cost_s * mean_mps):
            yield section
        else:
            cut = first + 1 + int(errors.argmax())
            pending += [(cut, last), (first, cut)]


class _Pacer:
    """Relates the speed of a section to the time that it takes from rest to rest."""

    def __init__(self, top_mps: float, acceleration_mps2: float) -> None:
        self._top_mps = top_mps
        self._acceleration_mps2 = acceleration_mps2

    def seconds(self, section: _Section, speed_mps: float) -> float:
        stops = [Stop(each.position, speed_mps) for each in section]
        return Timing(stops, self._acceleration_mps2).duration_s

    def speed(self, section: _Section, seconds: float, current_mps: float) -> float:
        """The speed that comes nearest to `seconds`. The top or the current one is preferred."""
        if self.seconds(section, self._top_mps) >= seconds - PARAMS.on_time_s:
            return self._top_mps
        if abs(self.seconds(section, current_mps) - seconds) <= PARAMS.on_time_s:
            return current_mps
        low, high = min(SLOWEST_MPS, self._top_mps), self._top_mps
        for _ in range(18):
            middle = math.sqrt(low * high)
            low, high = (middle, high) if self.seconds(section, middle) > seconds else (low, middle)
        return min(round(high, 4), self._top_mps)
