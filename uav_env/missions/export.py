"""A legal flight as a mission or a table, and what its pilot should know of the mission."""

import json
import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from uav_env.basics.errors import InputError, UnsafeMission, counted, log
from uav_env.basics.files import atomic_path, check_writable
from uav_env.basics.outputs import check_outputs
from uav_env.inputs.loading import named_files
from uav_env.missions.battery import energy_in_words
from uav_env.missions.ends import check_ends
from uav_env.missions.fences import Fences, fences_of
from uav_env.missions.fleet import files_of, members_of, missions_of, warn_of_separation
from uav_env.missions.mission import MAX_ITEMS, Mission
from uav_env.problem.scenario import Scenario
from uav_env.problem.site import Site
from uav_env.scoring import Flight

# These are MAVLink's numbers for commands, for frames, and for an autopilot and an airframe.
_WAYPOINT = 16
_LAND = 21
_TAKEOFF = 22
_CHANGE_SPEED = 178
_NO_POSITION = 2
_ABOVE_HOME = 3
_ARDUPILOT = 3
_QUADROTOR = 2
_LONGEST_HOLD_S = 65_535
_DECIMALS = 10  # Of a degree: 0.01 mm.
_Written = tuple[str, int, Fences | None]  # A mission's text, its number of items, and its fences.

_ON_TIME = 0.02  # Of the duration.
_USUAL_MPS = 10.0
_ENABLE_FENCES = (
    "ArduCopter ignores the fences until you set FENCE_ENABLE=1. Set FENCE_TYPE=4 too, as the "
    "default adds a 300 m circle round home and a 100 m ceiling, which can abort the mission."
)


class _Item(NamedTuple):
    command: int
    frame: int
    params: list[float | None]  # p1 to p4, latitude, longitude, altitude. None is "as it is".


@contextmanager
def _refusing(path: Path) -> Iterator[None]:
    """Within this, an unsafe mission is refused under the name of its file."""
    try:
        yield
    except UnsafeMission as error:
        cause, remedy = error.args
        raise InputError(f"{path}: not written, as {cause}. {remedy}".rstrip()) from None


def check_export(scenario: Scenario, path: Path) -> None:
    """Refuse an export that no flight of this scenario could have, before one is planned."""
    suffix = path.suffix.lower()
    if suffix not in _MISSIONS | _TRACKS:
        raise InputError(f"{path}: an export's name must end in {', '.join(_MISSIONS | _TRACKS)}.")
    if scenario.site is None and suffix != ".csv":
        raise InputError(f"{path}: a mission needs a place on Earth. Add a [site] with an origin.")
    files = files_of(scenario, path)
    check_outputs(files, named_files(scenario))
    for file in files:
        check_writable(file)
    if suffix in _MISSIONS:
        with _refusing(path):
            check_ends(scenario)


def export_flight(flight: Flight, path: str | os.PathLike[str]) -> None:
    """Write a legal flight as a mission, or as a table of its positions.

    For a mission, its expected duration, score and energy, and any autopilot limit that it passes,
    are logged.

    Args:
        flight: A legal `Flight`.
        path: A name that ends in `.plan`, `.waypoints`, `.geojson` or `.csv`. All but the last
            need a `[site]`. A fleet gets a file for each UAV: `name-1.plan`, `name-2.plan`, ...

    Raises:
        InputError: If the flight is illegal, or the file can't be written in that format. A
            mission is also refused if it is expected to empty the battery, to break a fleet's
            separation, or to climb or land through a zone, or if the zones near its route don't fit
            into the fences. No file is then written.

    Example:
        >>> import pathlib, tempfile
        >>> import planners, uav_env
        >>> flight = planners.plan(uav_env.load_scenario("paper-single"), "straight").flight
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     uav_env.export_flight(flight, path := pathlib.Path(folder, "flight.csv"))
        ...     path.read_text().splitlines()[0]
        'slot,time_s,x_m,y_m,altitude_m'
    """
    export_files(flight, [Path(path)])


def export_files(flight: Flight, paths: Sequence[Path]) -> None:
    """Export a flight to each of `paths`, or, if one of them is refused, to none."""
    scenario = flight.scenario
    if not flight.feasible:
        faults = "; ".join(flight.violation_details.values())
        raise InputError(f"{paths[0]}: only a legal flight is exported, and here {faults}.")
    for path in paths:
        check_export(scenario, path)
    flown = [path for path in paths if path.suffix.lower() in _MISSIONS]
    first = (flown or paths)[0]
    with _refusing(first):
        missions = missions_of(flight) if flown else []
    texts: dict[Path, str] = {}
    reports = []
    for path in paths:
        files = files_of(scenario, path)
        suffix = path.suffix.lower()
        if suffix in _TRACKS:
            texts |= dict(zip(files, map(_TRACKS[suffix], members_of(flight)), strict=True))
            continue
        for file, mission in zip(files, missions, strict=True):
            with _refusing(file):
                texts[file], items, fences = _MISSIONS[suffix](mission)
            reports.append((file.name, mission, items, fences))
    # No file is replaced until all are on the disk, as a fleet must not fly a mix of two plans.
    with ExitStack() as stack:
        for file, text in texts.items():
            stack.enter_context(atomic_path(file)).write_text(text, "utf-8", newline="")
    for each in reports:
        _report(*each)
    warn_of_separation(first.name, scenario, missions)


def _lat_lon(site: Site, points: ArrayLike) -> list[list[float]]:
    return list(site.projection.to_degrees(points)[:, ::-1].round(_DECIMALS).tolist())


def _items(mission: Mission) -> Iterator[_Item]:
    """No return-to-launch: the autopilot would choose its own way, through zones."""
    altitude = mission.altitude_m
    speed = None
    places = _lat_lon(mission.site, mission.route)
    yield _Item(_TAKEOFF, _ABOVE_HOME, [0, 0, 0, None, *places[0], altitude])
    # The start is a waypoint too, as ArduCopter climbs wherever it stands.
    # The first speed is set ahead of it, or the first leg could begin at the default speed.
    for stop, place in zip(mission.stops, places, strict=True):
        if stop.speed_mps != speed:
            speed = stop.speed_mps
            yield _Item(_CHANGE_SPEED, _NO_POSITION, [1, speed, -1, 0, 0, 0, 0])
        # A long hold must not end in one of 0 s, which ArduCopter would fly through.
        for begun_s in range(0, max(int(stop.hold_s), 1), _LONGEST_HOLD_S):
            hold = min(int(stop.hold_s) - begun_s, _LONGEST_HOLD_S)
            yield _Item(_WAYPOINT, _ABOVE_HOME, [hold, 0, 0, None, *place, altitude])
    yield _Item(_LAND, _ABOVE_HOME, [0, 0, 0, None, *places[-1], 0])


def _home(mission: Mission) -> list[float]:
    site = mission.site
    return [*_lat_lon(site, mission.flight.scenario.flight.start)[0], site.ground_amsl_m or 0.0]


def _waypoints(mission: Mission) -> _Written:
    items = [_Item(_WAYPOINT, 0, [0, 0, 0, 0, *_home(mission)]), *_items(mission)]
    lines = ["QGC WPL 110"]
    for index, (command, frame, params) in enumerate(items):
        numbers = [np.format_float_positional(each, trim="-") for each in np.array(params, float)]
        lines.append("\t".join(map(str, [index, int(index == 0), frame, command, *numbers, 1])))
    return "\n".join(lines).replace("nan", "NaN") + "\n", len(items), None


def _plan(mission: Mission) -> _Written:
    fences = fences_of(mission.flight.scenario, mission.route, mission.site.projection)
    items = []
    for number, item in enumerate(_items(mission), 1):
        entry = {"type": "SimpleItem", "autoContinue": True, "doJumpId": number, **item._asdict()}
        if item.frame == _ABOVE_HOME:
            entry |= {"Altitude": item.params[6], "AltitudeMode": 1, "AMSLAltAboveTerrain": None}
        items.append(entry)
    header = {
        "version": 2,
        # PX4 takes the same items, but the forecasts and their checks follow ArduCopter.
        "firmwareType": _ARDUPILOT,
        "vehicleType": _QUADROTOR,
        "globalPlanAltitudeMode": 1,
        "cruiseSpeed": mission.top_mps,
        "hoverSpeed": mission.top_mps,
    }
    plan = {
        "fileType": "Plan",
        "version": 1,
        "groundStation": "uav-ofdma",
        "mission": {**header, "plannedHomePosition": _home(mission), "items": items},
        "geoFence": _geofence(fences, mission.site),
        "rallyPoints": {"version": 2, "points": []},
    }
    return json.dumps(plan, indent=2) + "\n", len(items), fences


def _geofence(fences: Fences, site: Site) -> dict[str, object]:
    circles = []
    polygons = []
    for circle in fences.circles:
        shape = {"center": _lat_lon(site, circle.centre)[0], "radius": circle.radius_m}
        circles.append({"version": 1, "inclusion": circle.keep_in, "circle": shape})
    for ring in fences.rings:
        corners = ring.corners[:, ::-1].round(_DECIMALS).tolist()
        polygons.append({"version": 1, "inclusion": ring.keep_in, "polygon": corners})
    return {"version": 2, "circles": circles, "polygons": polygons}


def _geojson(flight: Flight) -> str:
    scenario = flight.scenario
    assert scenario.site is not None
    lon_lat = [place[::-1] for place in _lat_lon(scenario.site, flight.trajectory)]
    line = {"type": "LineString", "coordinates": lon_lat}
    facts = {"scenario": scenario.name, "throughput": flight.throughput}
    facts |= {"altitude_m": scenario.flight.altitude_m, "slot_s": scenario.flight.slot_s}
    feature = {"type": "Feature", "geometry": line, "properties": facts}
    return json.dumps({"type": "FeatureCollection", "features": [feature]}) + "\n"


def _csv(flight: Flight) -> str:
    spec = flight.scenario.flight
    site = flight.scenario.site
    places = _lat_lon(site, flight.trajectory) if site else [[]] * len(flight.trajectory)
    lines = ["slot,time_s,x_m,y_m,altitude_m" + (",lat,lon" if site else "")]
    for slot, (point, place) in enumerate(zip(flight.trajectory.tolist(), places, strict=True)):
        cells = slot, round(slot * spec.slot_s, 9), *point, spec.altitude_m, *place
        lines.append(",".join(map(str, cells)))
    return "\n".join(lines) + "\n"


def _report(name: str, mission: Mission, items: int, fences: Fences | None) -> None:
    """Log the forecast and the warnings. `fences` is None for a format that has none."""
    scenario = mission.flight.scenario
    log.warning("%s: expected to take %s.", name, _forecast(mission))
    if scenario.counts_energy:
        log.warning("%s: expected to use %s.", name, energy_in_words(mission))
    if fences is None and scenario.airspace.zones:
        log.warning("%s: this format holds no fences. A .plan has the zones as fences.", name)
    if fences and fences.points:
        log.warning("%s: %s", name, _ENABLE_FENCES)
    for words in (*(fences.warnings() if fences else ()), *_warnings(mission, items)):
        log.warning("warning: %s: %s.", name, words)


def _forecast(mission: Mission) -> str:
    flight = mission.flight
    words = f"{mission.timing.duration_s:.0f} s for the planned "
    words += f"{flight.scenario.flight.duration_s:g} s, at {mission.site.acceleration_mps2:g} m/s²"
    if flight.in_fleet:
        return words
    utility = flight.scenario.utility
    rates = mission.flown.rates
    if mission.is_hastened:  # A UAV that lands early serves fewer slots.
        rates = rates[: round(mission.timing.duration_s / flight.scenario.flight.slot_s)]
    expected = utility.score(utility.of(rates.sum(axis=0)), mission.level_j)
    planned = flight.objective_of(flight.rates)
    change = expected / planned - 1 if planned else 0.0
    forecast = f"{utility.score_name(False)} at {expected:.{utility.decimals}f} {utility.unit}"
    against = f"for the planned {planned:.{utility.decimals}f} ({change:+.1%})"
    return f"{words}, with its {forecast} {against}"


def _warnings(mission: Mission, items: int) -> Iterator[str]:
    duration_s = mission.flight.scenario.flight.duration_s
    late_s = mission.timing.duration_s - mission.waits_s - duration_s
    if mission.is_hastened:
        lands = f"lands {abs(late_s):.0f} s {'late' if late_s > 0 else 'early'}"
        advice = "Only a larger battery keeps it"
        yield f"to fit the battery it gives up the plan's timing, and {lands}. {advice}"
    elif late_s > max(_ON_TIME * duration_s, 1.0):
        why = "as the plan has too few holds to give"
        advice = "Plan with a lower max_speed_mps or a shorter duration_s than you have"
        yield f"it can't keep time, and will land {late_s:.0f} s late, {why}. {advice}"
    if mission.added_outages:
        slots = counted(mission.added_outages, "slot")
        yield f"a minimum rate is expected to be missed in {slots} more than in the plan"
    if mission.top_mps > _USUAL_MPS:
        yield (
            f"it flies at {mission.top_mps:.4g} m/s, and is late unless the airframe can, or you "
            "lower max_speed_mps. PX4's MPC_XY_VEL_MAX is 12 by default, and never goes above 20. "
            "Only its lean angle holds ArduCopter back (ANGLE_MAX, or ATC_ANGLE_MAX from 4.7 on)"
        )
    if items > MAX_ITEMS:
        limits = f"PX4 is reported to store about {MAX_ITEMS} (ArduPilot 700)"
        yield f"it has {items} mission items, and {limits}. Plan in longer slots"


_MISSIONS = {".plan": _plan, ".waypoints": _waypoints}
_TRACKS = {".geojson": _geojson, ".csv": _csv}  # No autopilot flies these.
