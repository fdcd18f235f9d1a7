"""`measure_log`: what was really flown, held against the scenario."""

import math
import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from uav_env.basics.errors import InputError, counted
from uav_env.basics.jit import Floats
from uav_env.inputs.flights.logs import read_logs
from uav_env.inputs.loading import Source, load_scenario
from uav_env.missions.clearances import Clearance, clearances
from uav_env.missions.fleet import closest_approach
from uav_env.missions.flown import PARAMS, Track, height_tolerance_m, take_off_line
from uav_env.missions.vertical import climb_s
from uav_env.problem.scenario import Scenario
from uav_env.scoring import Flight, score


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


def measure_log(
    scenario: Source,
    files: str | os.PathLike[str] | Iterable[str | os.PathLike[str]],
    plan: Flight | None = None,
) -> Measurement:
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
        stops_at_end = math.dist(track.log.places[-1], track.ends[1]) <= PARAMS.near_m
        if arrival_s is not None and stops_at_end:
            end_s = min(end_s, start_s + max(arrival_s, spec.duration_s))
        energies_j.append(track.energy_j(start_s, end_s, scenario.energy.airframe))
        departures = _departures(track, slot_points, arrival_s, flown.flight.altitude_m)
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


def _tracks(files: Iterable[str | os.PathLike[str]], scenario: Scenario) -> list[Track]:
    """A track for each UAV in the scenario's order, matched by the starts."""
    from scipy.optimize import linear_sum_assignment

    logs = [(str(file), log) for file in files for log in read_logs(Path(file), scenario)]
    if len(logs) != len(scenario.ends):
        uavs = counted(len(scenario.ends), "UAV")
        raise InputError(f"{scenario.name} has {uavs}, and the logs hold {len(logs)}.")
    firsts = [
        [np.interp(log.start_s or 0, log.times_s, x) for x in log.places.T] for _, log in logs
    ]
    _, order = linear_sum_assignment(np.linalg.norm(scenario.ends[:, :1] - firsts, axis=2))
    tracks = []
    for uav, (file, log) in enumerate(logs[index] for index in order):
        name = f"UAV {uav + 1} in {file}" if scenario.fleet else file
        tracks.append(Track.of(name, log, scenario, uav))
    return tracks


def _start(tracks: list[Track], scenario: Scenario) -> tuple[float, str]:
    """A fleet's slot 1 begins when its last UAV is ready, on a clock that all the logs share."""
    starts = [track.start(scenario.flight.duration_s) for track in tracks]
    start_s, reason = max(starts)
    spread_s = start_s - min(starts)[0]
    if spread_s > PARAMS.prompt_s + climb_s(tracks[-1].altitude_m) - climb_s(tracks[0].altitude_m):
        raise InputError(
            f"The UAVs set out up to {spread_s:.0f} s apart, or their logs' clocks differ. Put the "
            f"logs on one clock. If they are, give the start of slot 1 {take_off_line(start_s)}"
        )
    for track in tracks:
        first_s, last_s = track.log.times_s[[0, -1]]
        if not first_s - scenario.flight.slot_s / 2 <= start_s < last_s:
            raise InputError(
                f"{track.name}: slot 1 begins at {start_s:.12g} s, outside its times of "
                f"{first_s:.12g} to {last_s:.12g} s. Give another, such as {take_off_line(first_s)}"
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


def _departures(
    track: Track, points: Floats, arrival_s: float | None, altitude_m: float
) -> Iterator[str]:
    """Where a track departs from the scenario. `points` (slots + 1, 3) are at the slots' times."""
    if track.log.heights_m is None:
        yield f"it has no heights, so it is taken to fly at {track.altitude_m:g} m"
    elif ground_m := track.log.heights_m[0] - track.points[0, 2]:
        yield f"the ground is taken to be at its height of {ground_m:.1f} m"
    off_m = np.abs(points[1:, 2] - altitude_m)
    if count := int((off_m > height_tolerance_m(altitude_m)).sum()):
        slots = counted(count, "slot")
        yield f"in {slots} it is up to {off_m.max():.0f} m off the {altitude_m:g} m of the rates"
    if (away_m := math.dist(points[0, :2], track.ends[0])) > PARAMS.near_m:
        yield f"it is {away_m:,.0f} m from the start when slot 1 begins"
    last = track.log.places[-1]
    if (away_m := math.dist(last, track.ends[1])) > PARAMS.near_m or arrival_s is None:
        words = "it never arrives" if arrival_s is None else "it flies on after it arrives"
        if math.dist(last, track.log.places[0]) <= PARAMS.near_m < away_m:
            words += ", returns to launch"
        yield f"{words}, and stops {away_m:,.0f} m from the end"


def _separation_m(tracks: list[Track]) -> float:
    """While all the logs run, at the times of all their rows."""
    times = np.unique(np.concatenate([track.log.times_s for track in tracks]))
    first_s = max(track.log.times_s[0] for track in tracks)
    last_s = min(track.log.times_s[-1] for track in tracks)
    return closest_approach([track.at(times.clip(first_s, last_s)) for track in tracks])[0]
