"""One UAV's mission: the speeds and holds that keep its time, and what is expected of it."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise

import numpy as np

from uav_env.basics.jit import Floats
from uav_env.missions.params import PARAMS
from uav_env.missions.timing import Stop, Timing, vertical_j
from uav_env.missions.waypoints import Waypoint, stray_m, waypoints_of
from uav_env.motion.energy import power_curve
from uav_env.problem.flight_spec import FlightSpec
from uav_env.problem.site import Site
from uav_env.scoring import Flight, score

MAX_ITEMS = 500  # PX4's, on its smaller boards.
_SAMPLE_S = 0.25
_MOST_SAMPLES = 50_000
_LATE_S = 4.0  # Missions on ArduCopter's simulator were up to this much later than expected.

SLOWEST_MPS = 0.5  # Autopilots ignore lower speeds.
SHORTEST_HOLD_S = 1  # ArduPilot keeps whole seconds only, and flies through a hold of 0.
_Section = list[Waypoint]  # It begins with the last waypoint of the section before.


@dataclass(frozen=True, eq=False)
class Mission:
    """The `stops` that stand for a `flight`, between a climb at the first and a landing."""

    flight: Flight
    site: Site
    waypoints: list[Waypoint]  # With the times of the plan.
    stops: list[Stop]
    waits_s: float = 0.0  # The part of its holds that it spends waiting for other UAVs.
    is_hastened: bool = False  # Whether it gives up the plan's timing to save energy.

    @classmethod
    def of(cls, flight: Flight) -> "Mission":
        """The mission that follows a lone UAV's flight most closely. It needs a site."""
        site = flight.scenario.site
        assert site is not None
        waypoints = waypoints_of(flight, site)
        stops = _stops_of(waypoints, flight.scenario.flight, site.acceleration_mps2)
        return cls(flight, site, waypoints, stops)

    def hastened(self, share: float) -> "Mission":
        """The same route in this `share` of the plan's time, at up to the maximum-range speed."""
        spec = self.flight.scenario.flight
        speeds = np.linspace(0, spec.max_speed_mps, 101)[1:]
        joules_per_m = power_curve(speeds, self.flight.scenario.energy.airframe) / speeds
        top_mps = float(speeds[joules_per_m.argmin()])
        changes = {"duration_s": share * spec.duration_s, "max_speed_mps": top_mps}
        sooner = [Waypoint(place, *(share * t for t in times)) for place, *times in self.waypoints]
        stops = _stops_of(sooner, spec.model_copy(update=changes), self.site.acceleration_mps2)
        return replace(self, stops=stops, is_hastened=True)

    @property
    def altitude_m(self) -> float:
        return self.flight.scenario.flight.altitude_m

    @property
    def route(self) -> Floats:
        """(S, 2): the stops' positions in metres."""
        return np.array([stop.position for stop in self.stops])

    @property
    def top_mps(self) -> float:
        return max(stop.speed_mps for stop in self.stops[1:] or self.stops)

    @cached_property
    def timing(self) -> Timing:
        return Timing(self.stops, self.site.acceleration_mps2)

    @cached_property
    def flown(self) -> Flight:
        """The positions that are expected at the plan's times, scored."""
        spec = self.flight.scenario.flight
        times = np.linspace(0.0, spec.duration_s, spec.slots + 1)
        return score(self.flight.scenario, self.timing.positions(times))

    @property
    def added_outages(self) -> int:
        """How many more slots than in the plan are expected to miss a minimum rate."""
        return max(self.flown.violations["rate"] - self.flight.violations["rate"], 0)

    @cached_property
    def level_j(self) -> float:
        """The propulsion energy at the mission's own speeds, from the climb to the descent."""
        times = sample_times(self.timing.duration_s)
        model = self.flight.scenario.energy._replace(slot_s=times[1])
        return model.total_j(self.timing.positions(times))

    @property
    def hover_w(self) -> float:
        return float(power_curve(0.0, self.flight.scenario.energy.airframe))

    @property
    def ends_j(self) -> float:
        """The energy of the climb and the landing, and of being a little late."""
        airframe = self.flight.scenario.energy.airframe
        return vertical_j(self.altitude_m, airframe) + _LATE_S * self.hover_w

    @property
    def energy_j(self) -> float:
        """The propulsion energy from the start of the motors to their stop."""
        return self.level_j + self.ends_j


def sample_times(duration_s: float) -> Floats:
    """Even steps from 0 to `duration_s`, short enough to take the speed in each as constant."""
    steps = int(np.clip(duration_s / _SAMPLE_S, 1, _MOST_SAMPLES))
    return np.linspace(0.0, max(duration_s, _SAMPLE_S), steps + 1)


def _stops_of(waypoints: list[Waypoint], spec: FlightSpec, acceleration_mps2: float) -> list[Stop]:
    """The first stop is the start, and has the speed of the first leg.

    ArduCopter begins a leg while it is still finishing the last one, before the DO_CHANGE_SPEED
    between them runs, and a short leg then keeps the old speed to its end. Only a hold prevents
    that. So the route is cut into sections of one speed, which changes only during a hold.
    """
    top_mps = spec.max_speed_mps
    sections = list(_sections(waypoints, stray_m(spec)))
    stops = [Stop(waypoints[0].position, top_mps)]
    now = 0.0

    # These are the last moments at which each section can begin if the UAV is to land on time.
    latest = [spec.duration_s + SHORTEST_HOLD_S]
    for section in reversed(sections):
        latest.append(latest[-1] - SHORTEST_HOLD_S - _seconds(section, acceleration_mps2, top_mps))

    for section, (latest_s, next_latest_s) in zip(sections, pairwise(latest[::-1]), strict=True):
        here = stops[-1]
        is_first = len(stops) == 1
        due_s = section[-1].arrival_s
        if section is not sections[-1]:  # The UAV must arrive in time for a hold.
            due_s = min(due_s, min(section[-1].departure_s, next_latest_s) - SHORTEST_HOLD_S)
        # The UAV leaves each hold when the plan does, so that a delay doesn't carry on.
        here.hold_s = max(round(min(section[0].departure_s, latest_s) - now), 0)
        wait_s = here.hold_s or (0 if is_first else SHORTEST_HOLD_S)
        seconds_at = partial(_seconds, section, acceleration_mps2)
        speed = _speed(seconds_at, due_s - now - wait_s, top_mps, here.speed_mps)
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


def _seconds(section: _Section, acceleration_mps2: float, speed_mps: float) -> float:
    """From rest to rest."""
    stops = [Stop(each.position, speed_mps) for each in section]
    return Timing(stops, acceleration_mps2).duration_s


def _speed(seconds_at: Callable[[float], float], due_s: float, top: float, current: float) -> float:
    """The speed in m/s that takes nearest to `due_s`. The top or the current one is preferred."""
    if seconds_at(top) >= due_s - PARAMS.on_time_s:
        return top
    if abs(seconds_at(current) - due_s) <= PARAMS.on_time_s:
        return current
    low, high = min(SLOWEST_MPS, top), top
    for _ in range(18):
        middle = math.sqrt(low * high)
        low, high = (middle, high) if seconds_at(middle) > due_s else (low, middle)
    return min(round(high, 4), top)
