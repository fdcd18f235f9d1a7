"""One UAV's mission, and the time, rates and energy that are expected of it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from uav_env.basics.jit import Floats
from uav_env.missions.loitering import steady_path
from uav_env.missions.stops import stops_of
from uav_env.missions.timing import Stop, Timing
from uav_env.missions.vertical import vertical_j
from uav_env.missions.waypoints import Waypoint, waypoints_of
from uav_env.motion.energy import power_curve
from uav_env.problem.site import Site
from uav_env.scoring import Flight, score

MAX_ITEMS = 500  # PX4's, on its smaller boards.
_SAMPLE_S = 0.25
_MOST_SAMPLES = 50_000
_LATE_S = 4.0  # Missions on ArduCopter's simulator were up to this much later than expected.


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
        waypoints = waypoints_of(replace(flight, trajectory=steady_path(flight)))
        stops = stops_of(waypoints, flight.scenario.flight, site.acceleration_mps2)
        return cls(flight, site, waypoints, stops)

    def hastened(self, share: float) -> "Mission":
        """The same route in this `share` of the plan's time, at up to the maximum-range speed."""
        spec = self.flight.scenario.flight
        speeds = np.linspace(0, spec.max_speed_mps, 101)[1:]
        joules_per_m = power_curve(speeds, self.flight.scenario.energy.airframe) / speeds
        top_mps = float(speeds[joules_per_m.argmin()])
        changes = {"duration_s": share * spec.duration_s, "max_speed_mps": top_mps}
        waypoints = [
            Waypoint(each.position, share * each.arrival_s, share * each.departure_s)
            for each in self.waypoints
        ]
        stops = stops_of(waypoints, spec.model_copy(update=changes), self.site.acceleration_mps2)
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
    def rates(self) -> Floats:
        """(slots, K): the expected rates in bps/Hz. A UAV that lands early serves fewer slots."""
        slots = round(self.timing.duration_s / self.flight.scenario.flight.slot_s)
        return self.flown.rates[:slots] if self.is_hastened else self.flown.rates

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
