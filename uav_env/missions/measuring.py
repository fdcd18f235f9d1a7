"""`measure_log`: what was really flown, held against the scenario."""

import math
import os
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy
import shapely

from uav_env.airspace.forbidden import Airspace
from uav_env.airspace.shapes import Shape
from uav_env.airspace.zones import Zone
from uav_env.basics.errors import InputError, counted, toml_line
from uav_env.basics.jit import Floats
from uav_env.inputs.loading import Paths, Source, load_scenario
from uav_env.inputs.tables.fixes import Log, read_logs
from uav_env.missions.fleet import closest_approach
from uav_env.missions.timing import CORNER_M, climb_s
from uav_env.motion.energy import Airframe, power_curve
from uav_env.problem.scenario import Scenario
from uav_env.scoring import Flight, score

_STEP_S = 0.1
_MOST_STEPS = 1_000_000
_NEAR_M = 10.0  # A satellite fix this near to a place may be at it.
_PROMPT_S = 5.0  # An autopilot takes about this long to get under way.
_AIRBORNE_M = 2.0
_SPEED_NOISE_MPS = 0.3  # This much changes the default airframe's power by under 0.2%.
_SMOOTHING_S = (1.0, 4.0)  # A longer window would flatten real turns.
_MM_PER_M = 1000


class Clearance(NamedTuple):
    """The least distances to one zone, which are negative on its forbidden side."""

    name: str
    keep_in: bool
    to_zone_m: float
    to_margin_m: float


@dataclass(frozen=True, eq=False)
class Measurement:
    """What U UAVs flew, by their logs. `measure_log` makes it.

    Attributes:
        flight: The `Flight` at the slots' times, for its `throughput`, `rates` and `outage`. Its
            scenario has only the slots that were flown, and the height that they were flown at.
        objective: The scenario's objective outside outages, whether or not the flight is legal.
        plan: The `Flight` to compare with, or None.
        tracks: For each UAV, (P, 2): its logged positions in the air, in metres.
        start_s: The time on the log's clock at which slot 1 begins.
        arrivals_s: For each UAV, the seconds from then to its arrival, or None if it has none.
        energy_j: The propulsion energy of all UAVs, without the climb and the landing.
        energies_j: For each UAV, its part of that.
        clearances: For each zone, fence and tall building, its `name`, `keep_in`, and the least
            distances `to_zone_m` and `to_margin_m`, which are negative inside, nearest first.
        separation_m: The least distance in space between two UAVs. It is infinite for one.
        notes: Sentences on how the start was found, and on where the log departs from the scenario.

    Example:
        >>> import pathlib, tempfile, uav_env
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     _ = (log := pathlib.Path(folder, "log.csv")).write_text("time,x,y\\n0,0,0\\n2,0,40")
        ...     uav_env.measure_log("paper-single", log).arrivals_s
        (None,)
    """

    flight: Flight
    objective: float
    plan: Flight | None
    tracks: tuple[Floats, ...]
    start_s: float
    arrivals_s: tuple[float | None, ...]
    energy_j: float
    energies_j: tuple[float, ...]
    clearances: tuple[Clearance, ...]
    separation_m: float
    notes: tuple[str, ...]


def measure_log(scenario: Source, files: Paths, plan: Flight | None = None) -> Measurement:
    """Measure a flown log, of any rate of samples, against its scenario.

    Args:
        scenario: A preset's name, a file or a `Scenario`.
        files: The log. A fleet has a file for each UAV, in any order, or one that holds them all.
        plan: A `Flight` that the result keeps for comparison. The default is None.

    Returns:
        The `Measurement`.

    Raises:
        InputError: If a file can't be read, or the start of slot 1 or the ground is in doubt.

    Example:
        >>> import pathlib, tempfile, uav_env
        >>> rows = "".join(f"{time},0,{20 * time}\\n" for time in range(51))
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     _ = (log := pathlib.Path(folder, "log.csv")).write_text("time,x,y\\n" + rows)
        ...     uav_env.measure_log("paper-single", log).clearances[0].to_zone_m
        300.0
    """
    scenario = load_scenario(scenario)
    spec = scenario.flight
    tracks = _tracks([files] if isinstance(files, str | os.PathLike) else files, scenario)
    start_s, reason = _start(tracks, scenario)
    notes = [f"Slot 1 begins at the log's time {start_s:.12g} s, {reason}."]
    notes[0] += f" To change that, give the time {take_off_line(start_s)}"
    level_s = min(track.descent_s(start_s) for track in tracks) - start_s
    slots = min(round(level_s / spec.slot_s), spec.slots)
    if slots < 1:
        raise InputError(f"{tracks[0].name}: it holds no whole slot of level flight. {notes[0]}")
    if slots < spec.slots:
        notes += [f"Only {slots} of the {spec.slots} slots count: the log then ends or descends."]
    points = np.array([track.at(start_s + spec.slot_s * np.arange(slots + 1)) for track in tracks])
    flown = _at_flown_height(scenario, float(np.median(points[..., 2], axis=1).min()), notes)
    path = points[..., :2].reshape(*scenario.uav_axis, -1, 2)
    cut = flown.replace(duration_s=slots * spec.slot_s) if slots < spec.slots else flown
    flight = score(cut, path)
    arrivals_s = tuple(track.arrival_s(start_s, spec.duration_s) for track in tracks)
    energies_j = []
    for track, slot_points, arrival_s in zip(tracks, points, arrivals_s, strict=True):
        end_s = track.descent_s(start_s)
        stops_at_end = math.dist(track.log.places[-1], track.ends[1]) <= _NEAR_M
        if arrival_s is not None and stops_at_end:
            end_s = min(end_s, start_s + max(arrival_s, spec.duration_s))
        energies_j.append(track.energy_j(start_s, end_s, scenario.energy.airframe))
        departures = track.departures(slot_points, arrival_s, flown.flight.altitude_m)
        notes += [f"{track.name}: {words}." for words in departures]
    utility = scenario.utility
    objective = utility.score(utility.of_rates(flight.rates[~flight.outage]), sum(energies_j))
    places = tuple(track.log.places[track.airborne] for track in tracks)
    return Measurement(
        flight=flight,
        objective=float(objective),
        plan=plan,
        tracks=places,
        start_s=start_s,
        arrivals_s=arrivals_s,
        energy_j=sum(energies_j),
        energies_j=tuple(energies_j),
        clearances=clearances(places, flown.airspace),
        separation_m=_separation_m(tracks),
        notes=tuple(notes),
    )


@dataclass(frozen=True, eq=False)
class Track:
    """`points` (P, 3) are x, y and the height above the ground, on the log's own clock."""

    name: str
    log: Log
    points: Floats
    ends: Floats  # (2, 2): the scenario's start and end for this UAV.
    altitude_m: float  # The height at which it was meant to fly.

    def at(self, times_s: Floats) -> Floats:
        """(T, 3): the points at these times, on straight lines between the rows."""
        return np.column_stack([np.interp(times_s, self.log.times_s, x) for x in self.points.T])

    @property
    def airborne(self) -> slice:
        """The rows from the last one before the take-off to the first one after the landing."""
        is_up = self.points[:, 2] > _AIRBORNE_M
        return slice(max(is_up.argmax() - 1, 0), len(is_up) - is_up[::-1].argmax() + 1)

    def start(self, duration_s: float) -> tuple[float, str]:
        """The time at which slot 1 begins, and what that time is."""
        if self.log.start_s is not None:
            return self.log.start_s, "as the scenario says"
        times = _steps(*self.log.times_s[[0, -1]])
        points = self.at(times)
        away_m = np.linalg.norm(points[:, :2] - self.ends[0], axis=1)
        if away_m.min() > _NEAR_M:
            doubt = f"it never comes nearer to the start than {away_m.min():,.0f} m"
            raise self._doubt(doubt, times[away_m.argmin()])
        if times[0] < 0 < times[-1]:
            return 0.0, "as it has rows before and after that"
        off_m = np.where(away_m <= _NEAR_M, np.abs(points[:, 2] - self.altitude_m), np.inf)
        first = np.argmax(off_m <= off_m.min() + height_tolerance_m(self.altitude_m))
        last = np.searchsorted(times, times[first] + 2 * _PROMPT_S)
        # Jitter must not end the climb.
        heights = scipy.ndimage.uniform_filter1d(points[first:last, 2], round(1 / _STEP_S))
        level_s = times[first + np.argmax(heights >= heights[len(heights) // 2 :].min() - 0.1)]
        if off_m.min() > height_tolerance_m(self.altitude_m):
            doubt = f"it is at {np.median(heights):.0f} m over the start, not {self.altitude_m:g} m"
            raise self._doubt(doubt, level_s)
        if points[0, 2] < self.altitude_m - height_tolerance_m(self.altitude_m):
            return level_s, "where its climb ends at the start"
        # Without a climb, a wait at the start may be the plan's own hover or come before it.
        leaves_s = times[first + np.argmax(away_m[first:] > away_m[first] + CORNER_M)]
        has_no_spare = times[-1] - times[first] <= duration_s + _PROMPT_S
        if has_no_spare or times[first] < leaves_s <= times[first] + _PROMPT_S:
            return times[first], "where it is first at the start"
        doubt = f"it shows no climb, and waits at the start from {times[first]:.12g} s on"
        raise self._doubt(f"{doubt}, which may be a hover of the plan", leaves_s)

    def _doubt(self, doubt: str, time_s: float) -> InputError:
        advice = f"If this is the scenario's log, give that time, such as {take_off_line(time_s)}"
        return InputError(f"{self.name}: the start of slot 1 is in doubt, as {doubt}. {advice}")

    def descent_s(self, start_s: float) -> float:
        """When it leaves its level flight for good, or else when the log ends."""
        times = _steps(start_s, self.log.times_s[-1])
        heights = self.at(times)[:, 2]
        level_m = min(_top_m(heights), self.altitude_m)
        return float(times[heights >= level_m - height_tolerance_m(level_m)][-1])

    def arrival_s(self, start_s: float, duration_s: float) -> float | None:
        """From `start_s` to the visit to the end that is nearest to the planned time, if any."""
        times = _steps(0.0, self.descent_s(start_s) - start_s)
        away_m = np.linalg.norm(self.at(start_s + times)[:, :2] - self.ends[1], axis=1)
        # A round trip is at its end when it sets out too.
        is_near = away_m <= _NEAR_M
        visits = np.flatnonzero(is_near & (times >= min(duration_s / 2, times[-1])))
        if not len(visits):
            return None
        stays = np.cumsum(~is_near)
        nearest = visits[np.abs(times[visits] - duration_s).argmin()]
        stay = is_near & (stays == stays[nearest])
        return float(times[np.argmax(stay & (away_m <= away_m[stay].min() + CORNER_M))])

    def energy_j(self, start_s: float, end_s: float, airframe: Airframe) -> float:
        """The energy of level flight, at speeds that are smoothed as far as the jitter needs."""
        row_s = float(np.median(np.diff(self.log.times_s)))
        # A third difference holds little of a real flight, and 20 times the jitter's variance.
        jitter_m2 = np.sum(np.diff(self.log.places, 3, axis=0) ** 2) / (20 * self.log.places.size)
        window_s = np.cbrt(2 * jitter_m2 * row_s / _SPEED_NOISE_MPS**2)
        window_s = np.clip(window_s, *_SMOOTHING_S)
        times = _steps(start_s, end_s, min(row_s, _STEP_S))
        step_s = (times[-1] - times[0]) / (len(times) - 1)
        velocities = np.diff(self.at(times)[:, :2], axis=0) / step_s
        width = 1 + round(max(window_s - row_s, 0) / step_s)
        for _ in range(2):  # One pass would leave the whole jitter of the window's two end rows.
            velocities = scipy.ndimage.uniform_filter1d(velocities, width, axis=0)
        return float(power_curve(np.linalg.norm(velocities, axis=1), airframe).sum() * step_s)

    def departures(self, points: Floats, arrival_s: float | None, flown_m: float) -> Iterator[str]:
        """Where it departs from the scenario. `points` (slots + 1, 3) are at the slots' times."""
        if self.log.heights_m is None:
            yield f"it has no heights, so it is taken to fly at {self.altitude_m:g} m"
        elif ground_m := self.log.heights_m[0] - self.points[0, 2]:
            yield f"the ground is taken to be at its height of {ground_m:.1f} m"
        off_m = np.abs(points[1:, 2] - flown_m)
        if count := int((off_m > height_tolerance_m(flown_m)).sum()):
            slots = counted(count, "slot")
            yield f"in {slots} it is up to {off_m.max():.0f} m off the {flown_m:g} m of the rates"
        if (away_m := math.dist(points[0, :2], self.ends[0])) > _NEAR_M:
            yield f"it is {away_m:,.0f} m from the start when slot 1 begins"
        last = self.log.places[-1]
        if (away_m := math.dist(last, self.ends[1])) > _NEAR_M or arrival_s is None:
            words = "it never arrives" if arrival_s is None else "it flies on after it arrives"
            if math.dist(last, self.log.places[0]) <= _NEAR_M < away_m:
                words += ", returns to launch"
            yield f"{words}, and stops {away_m:,.0f} m from the end"


def take_off_line(time_s: float) -> str:
    return toml_line("files", "log.take_off", round(float(time_s), 3))


def height_tolerance_m(altitude_m: float) -> float:
    return max(3.0, 0.05 * altitude_m)


def _steps(first_s: float, last_s: float, step_s: float = _STEP_S) -> Floats:
    count = min(math.ceil(round((last_s - first_s) / step_s, 3)), _MOST_STEPS)
    return np.linspace(first_s, last_s, max(count, 1) + 1)


def _top_m(heights: Floats) -> float:
    """The level flight's height, which wild rows and long waits on the ground don't change."""
    halfway_m = np.percentile(heights, [0.5, 99.5]).mean()
    return float(np.percentile(heights[heights >= halfway_m], 90))


def _ground_m(name: str, log: Log, heights: Floats, scenario: Scenario, altitude_m: float) -> float:
    """The ground's level in the log's own heights."""
    given_m = scenario.site.ground_amsl_m if scenario.site else None
    lowest_m = float(min(heights[0], heights[-1]))
    top_m = _top_m(heights)
    fits_zero = min(abs(lowest_m), abs(top_m - altitude_m)) <= height_tolerance_m(altitude_m)
    if log.datum == "agl" or (not log.datum and fits_zero):
        return 0.0
    if given_m is not None:
        return given_m
    if top_m - lowest_m > altitude_m / 2:  # It takes off or lands.
        return lowest_m
    cause = f"it flies at {top_m:.0f} m, and doesn't show where the ground is"
    fix = "Give altitude_m or the site's ground_amsl_m to match, or leave the height unread"
    raise InputError(f"{name}: {cause}. {fix}, {toml_line('files', 'log.columns.altitude', '')}")


def clearances(tracks: Sequence[Floats], airspace: Airspace) -> tuple[Clearance, ...]:
    """Of `tracks`, each (P, 2) in metres and joined by straight lines, the nearest margin first."""
    # The index of GEOS crashes on a line with no length, so each begins a nanometre aside.
    parts = [shapely.linestrings(np.vstack([track[0] + 1e-9, track])) for track in tracks]
    lines = shapely.remove_repeated_points(shapely.multilinestrings(parts))
    shapely.prepare(lines)  # One index of the legs serves all the zones.
    found = []
    for index, zone in enumerate(airspace.zones):
        to_zone_m = _signed_distance_m(lines, zone)
        to_margin_m = to_zone_m - airspace.margins[index]
        name = zone.name or f"zone {index + 1}"
        found.append(Clearance(name, zone.keep_in, to_zone_m, to_margin_m))
    return tuple(sorted(found, key=lambda each: each.to_margin_m))


def _signed_distance_m(lines: Shape, zone: Zone) -> float:
    if zone.center and zone.radius_m and not zone.keep_in:
        to_centre_m = shapely.shortest_line(lines, shapely.Point(zone.center)).length
        return float(to_centre_m - zone.radius_m)
    forbidden = zone.outline
    if zone.keep_in:  # The frame is so wide that its outer edge is never the nearest.
        both = shapely.union(lines.envelope, forbidden.envelope).envelope
        forbidden = both.buffer(both.length) - forbidden
    if not lines.intersects(forbidden):
        return float(shapely.shortest_line(lines, forbidden).length)

    def is_clear(depth_mm: int) -> bool:
        return not lines.intersects(forbidden.buffer(-depth_mm / _MM_PER_M, quad_segs=64))

    # The deepest point may lie between two rows, so the zone is shrunk until it lets the track by.
    depths_mm = range(1, int(forbidden.envelope.length * _MM_PER_M))
    return -bisect_left(depths_mm, True, key=is_clear) / _MM_PER_M


def _tracks(files: Iterable[str | os.PathLike[str]], scenario: Scenario) -> list[Track]:
    """A track for each UAV in the scenario's order, matched by the starts."""
    logs = [(str(file), log) for file in files for log in read_logs(Path(file), scenario)]
    if len(logs) != len(scenario.ends):
        uavs = counted(len(scenario.ends), "UAV")
        raise InputError(f"{scenario.name} has {uavs}, and the logs hold {len(logs)}.")
    first = [[np.interp(log.start_s or 0, log.times_s, x) for x in log.places.T] for _, log in logs]
    apart_m = np.linalg.norm(scenario.ends[:, :1] - first, axis=2)
    _, order = scipy.optimize.linear_sum_assignment(apart_m)
    tracks = []
    for uav, (file, log) in enumerate(logs[index] for index in order):
        name = f"UAV {uav + 1} in {file}" if scenario.fleet else file
        altitude_m = scenario.flight.altitude_m + uav * scenario.vehicle.altitude_step_m
        heights = np.full(len(log.times_s), altitude_m)
        if log.heights_m is not None:
            heights = log.heights_m - _ground_m(name, log, log.heights_m, scenario, altitude_m)
        points = np.column_stack([log.places, heights])
        tracks.append(Track(name, log, points, scenario.ends[uav], altitude_m))
    return tracks


def _start(tracks: list[Track], scenario: Scenario) -> tuple[float, str]:
    """A fleet's slot 1 begins when its last UAV is ready, on a clock that all the logs share."""
    starts = [track.start(scenario.flight.duration_s) for track in tracks]
    start_s, reason = max(starts)
    spread_s = start_s - min(starts)[0]
    if spread_s > _PROMPT_S + climb_s(tracks[-1].altitude_m) - climb_s(tracks[0].altitude_m):
        cause = f"The UAVs set out up to {spread_s:.0f} s apart, or their logs' clocks differ."
        fix = "Put the logs on one clock. If they are, give the start of slot 1"
        raise InputError(f"{cause} {fix} {take_off_line(start_s)}")
    for track in tracks:
        first_s, last_s = track.log.times_s[[0, -1]]
        if not first_s - scenario.flight.slot_s / 2 <= start_s < last_s:
            times = f"its times of {first_s:.12g} to {last_s:.12g} s"
            cause = f"slot 1 begins at {start_s:.12g} s, outside {times}"
            raise InputError(
                f"{track.name}: {cause}. Give another, such as {take_off_line(first_s)}"
            )
    return round(float(start_s), 3), reason


def _at_flown_height(scenario: Scenario, height_m: float, notes: list[str]) -> Scenario:
    planned_m = scenario.flight.altitude_m
    if abs(height_m - planned_m) <= height_tolerance_m(planned_m):
        return scenario
    words = f"It flew at {height_m:.0f} m, and altitude_m is {planned_m:g}."
    try:
        scenario = scenario.replace(altitude_m=round(height_m))
        notes.append(f"{words} The rates and the zones are those at {height_m:.0f} m.")
    except InputError as error:
        notes.append(f"{words} The rates and the zones hold only for {planned_m:g} m: {error}")
    return scenario


def _separation_m(tracks: list[Track]) -> float:
    """While all the logs run, at the times of all their rows."""
    times = np.unique(np.concatenate([track.log.times_s for track in tracks]))
    first_s = max(track.log.times_s[0] for track in tracks)
    last_s = min(track.log.times_s[-1] for track in tracks)
    return closest_approach([track.at(times.clip(first_s, last_s)) for track in tracks])[0]
