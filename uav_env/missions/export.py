"""A legal flight as a QGroundControl plan, a waypoint list, GeoJSON or CSV."""

import json
import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from uav_env.basics.errors import InputError, UnsafeMission
from uav_env.basics.files import atomic_path, check_writable
from uav_env.basics.outputs import check_outputs
from uav_env.inputs.projection import Projection
from uav_env.inputs.sites import named_files
from uav_env.missions.advice import report
from uav_env.missions.battery import within_battery
from uav_env.missions.ends import check_ends
from uav_env.missions.fences import Fences, fences_of
from uav_env.missions.fleet import files_of, members_of, separated_missions, warn_of_separation
from uav_env.missions.mission import Mission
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


class _Item(NamedTuple):
    command: int
    frame: int
    params: list[float | None]  # p1 to p4, latitude, longitude, altitude. None is "as it is".


class _Written(NamedTuple):
    """A mission in one format."""

    text: str
    items: int
    fences: Fences | None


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
    missions = _missions(flight, flown[0]) if flown else []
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
                written = _MISSIONS[suffix](mission)
            texts[file] = written.text
            reports.append((file.name, mission, written.items, written.fences))
    _write_all(texts)
    for each in reports:
        report(*each)
    warn_of_separation((flown or paths)[0].name, scenario, missions)


def _missions(flight: Flight, path: Path) -> list[Mission]:
    with _refusing(path):
        if flight.scenario.fleet:
            return separated_missions(flight)
        return within_battery([Mission.of(flight)])


def _write_all(texts: dict[Path, str]) -> None:
    """No file is replaced until all are on the disk, as a fleet must not fly a mix of two plans."""
    with ExitStack() as stack:
        for file, text in texts.items():
            stack.enter_context(atomic_path(file)).write_text(text, "utf-8", newline="")


def _lat_lon(site: Site, points: ArrayLike) -> list[list[float]]:
    return list(Projection(site.origin).to_degrees(points)[:, ::-1].round(_DECIMALS).tolist())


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
        numbers = [
            "NaN" if v is None else np.format_float_positional(float(v), trim="-") for v in params
        ]
        lines.append("\t".join(map(str, [index, int(index == 0), frame, command, *numbers, 1])))
    return _Written("\n".join(lines) + "\n", len(items), None)


def _plan(mission: Mission) -> _Written:
    fences = fences_of(mission.flight.scenario, mission.route, Projection(mission.site.origin))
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
    return _Written(json.dumps(plan, indent=2) + "\n", len(items), fences)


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


_MISSIONS = {".plan": _plan, ".waypoints": _waypoints}
_TRACKS = {".geojson": _geojson, ".csv": _csv}  # No autopilot flies these.
