"""A fleet's export: a mission for each UAV, and the check that they keep their separation."""

import math
from dataclasses import replace
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from uav_env.basics.errors import InputError, UnsafeMission, log, toml_line
from uav_env.basics.jit import Floats
from uav_env.missions.battery import within_battery
from uav_env.missions.ends import check_ends
from uav_env.missions.mission import Mission, sample_times
from uav_env.missions.timing import climb_s, descent_s, heights_m
from uav_env.problem.scenario import Scenario
from uav_env.scoring import Flight, score

_FORGIVEN_M = 0.01  # Autopilots round positions to about this.
# The UAVs serve the users together, so one of them alone is held to none of their needs.
_NO_NEEDS: dict[str, Any] = {"objective": {}, "users.min_rate": 0}


def files_of(scenario: Scenario, path: Path) -> list[Path]:
    """What an export to `path` writes: for a fleet, a numbered file for each UAV."""
    numbers = range(1, len(scenario.ends) + 1)
    return [path.with_stem(f"{path.stem}-{n}") for n in numbers] if scenario.fleet else [path]


def members_of(flight: Flight) -> list[Flight]:
    """Each UAV's part of the flight, which is written to its own of `files_of`."""
    if not flight.scenario.fleet:
        return [flight]
    members = []
    for uav, path in enumerate(flight.trajectories):
        alone = score(flight.scenario.alone(uav, **_NO_NEEDS), path)
        members.append(replace(alone, rates=flight.rates * (flight.serving == uav), in_fleet=True))
    return members


def missions_of(flight: Flight) -> list[Mission]:
    """One for each UAV. It raises `UnsafeMission` if two come too near, or a battery runs out."""
    separation_m = flight.scenario.separation_m
    step_m = flight.scenario.vehicle.altitude_step_m if flight.scenario.fleet else 0.0
    missions = within_battery(_missions(flight, step_m), _with_waits if step_m else list)
    nearest_m, pair = _closest_approach(missions)
    if nearest_m >= separation_m - _FORGIVEN_M:
        return missions
    try:
        highest_m = _missions(flight, separation_m)[-1].altitude_m
        line = toml_line("vehicle", "altitude_step_m", separation_m)
        remedy = f"Give each UAV its own altitude, if you may fly at up to {highest_m:g} m, {line}"
    except UnsafeMission as error:
        fault = f"the UAVs can't each have an altitude of their own: {error.args[0]}"
        fix = "Lower altitude_m to make room, or choose starts and ends that keep the routes apart."
        remedy = f"No line mends that, as {fault}. {fix}"
    cause = f"UAVs {pair[0]} and {pair[1]} are expected to come within {nearest_m:.2f} m"
    why = "A mission slows down at corners, so it can't keep the plan's timing."
    raise UnsafeMission(f"{cause}, and separation_m is {separation_m:g}", f"{why} {remedy}")


def _missions(flight: Flight, step_m: float) -> list[Mission]:
    members = members_of(flight)
    if step_m:
        members[1:] = [_raised(flight, uav, step_m) for uav in range(1, len(members))]
    return list(map(Mission.of, members))


def _with_waits(missions: list[Mission]) -> list[Mission]:
    """None leaves before the highest has climbed, or lands before the last has arrived.

    Starts are apart, and so are ends, so UAVs pass each other's altitudes only while all are there.
    """
    top_s = climb_s(missions[-1].altitude_m)
    missions = [_waiting(each, 0, top_s - climb_s(each.altitude_m)) for each in missions]
    last_s = max(map(_arrival_s, missions))
    return [_waiting(each, -1, last_s - _arrival_s(each)) for each in missions]


def _raised(flight: Flight, uav: int, step_m: float) -> Flight:
    """One UAV's route at its own altitude, where other zones of the site's files may apply."""
    altitude_m = flight.scenario.flight.altitude_m + uav * step_m
    own = dict(flight.scenario.team.uavs[uav], altitude_m=altitude_m)
    where = f"UAV {uav + 1} can't fly at {altitude_m:g} m"
    try:
        # A gain map holds for one altitude, and the route doesn't depend on the channel.
        alone = flight.scenario.replace(fleet=None, channel={}, **own, **_NO_NEEDS)
        check_ends(alone)
    except UnsafeMission as error:
        raise UnsafeMission(f"{where}: {error.args[0]}", "") from None
    except InputError as error:
        cause = str(error).split(". ")[0].partition(": ")[2].splitlines()[0].rstrip(".")
        raise UnsafeMission(f"{where}: {cause}", "") from None
    raised = score(alone, flight.trajectories[uav])
    if not raised.feasible:
        raise UnsafeMission(f"{where}: {'; '.join(raised.violation_details.values())}", "")
    return replace(raised, in_fleet=True)


def _arrival_s(mission: Mission) -> float:
    """From the start of the motors to the start of the descent."""
    return climb_s(mission.altitude_m) + mission.timing.duration_s


def _waiting(mission: Mission, index: int, seconds: float) -> Mission:
    stops = list(mission.stops)
    whole_s = math.ceil(seconds)
    stops[index] = replace(stops[index], hold_s=stops[index].hold_s + whole_s)
    return replace(mission, stops=stops, waits_s=mission.waits_s + whole_s)


def _closest_approach(missions: list[Mission]) -> tuple[float, tuple[int, int]]:
    """The least distance in space from take-off to landing, and the two UAVs, counted from 1."""
    times = sample_times(max(_arrival_s(each) + descent_s(each.altitude_m) for each in missions))
    paths = []
    for each in missions:
        places = each.timing.positions(times - climb_s(each.altitude_m))
        heights = heights_m(times, each.altitude_m, each.timing.duration_s)
        paths.append(np.column_stack([places, heights]))
    return closest_approach(paths)


def closest_approach(paths: list[Floats]) -> tuple[float, tuple[int, int]]:
    """The same for `paths`, each (T, 3) in metres at the same times."""
    approaches = [(math.inf, (1, 1))]
    for (m, one), (n, other) in combinations(enumerate(paths, 1), 2):
        # Between two samples the difference of the positions moves along a segment.
        apart = (one - other)[:-1]
        moves = np.diff(one - other, axis=0)
        shares = -(apart * moves).sum(axis=1) / (moves * moves).sum(axis=1).clip(1e-12)
        nearest = apart + shares.clip(0, 1)[:, None] * moves
        approaches.append((float(np.linalg.norm(nearest, axis=1).min()), (m, n)))
    return min(approaches)


def warn_of_separation(name: str, scenario: Scenario, missions: list[Mission]) -> None:
    """With `missions`, it also says how near the UAVs are expected to come."""
    if len(scenario.ends) == 1:
        return
    words = f"the separation of {scenario.separation_m:g} m depends on timing, which no autopilot "
    words += "keeps for you. All UAVs must take off at the same moment."
    if missions:
        nearest_m = _closest_approach(missions)[0]
        words += f" If they do, they are expected to come within {nearest_m:.0f} m."
    if missions and scenario.vehicle.altitude_step_m:
        altitudes = ", ".join(f"{each.altitude_m:g}" for each in missions)
        words += f" They fly at {altitudes} m, and the planned rates hold only for the first."
    log.warning("warning: %s: %s", name, words)
