"""A legal flight as a QGroundControl plan, a waypoint list, GeoJSON or CSV."""

import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import shapely

from uav_env.airspace.shapes import Shape, polygons_in, rings_of
from uav_env.basics.errors import InputError
from uav_env.basics.files import check_writable, write_text
from uav_env.basics.jit import Floats
from uav_env.inputs.projection import Projection
from uav_env.missions.stops import stops_of
from uav_env.problem.scenario import Scenario
from uav_env.problem.site import Site
from uav_env.scoring import Flight

_WAYPOINT, _LAND, _TAKEOFF, _CHANGE_SPEED = 16, 21, 22, 178  # MAVLink commands
_NO_POSITION, _ABOVE_HOME = 2, 3  # MAVLink frames
_LONGEST_HOLD_S = 65_535
_DECIMALS = 10  # Of a degree: 0.01 mm.


class _Item(NamedTuple):
    command: int
    frame: int
    params: list[float | None]  # p1 to p4, latitude, longitude, altitude. None is "as it is".


def check_export(scenario: Scenario, path: Path) -> None:
    if path.suffix.lower() not in _WRITERS:
        raise InputError(f"{path}: an export's name must end in {', '.join(_WRITERS)}.")
    site = scenario.site
    if site is None and path.suffix.lower() != ".csv":
        raise InputError(f"{path}: a mission needs a place on Earth. Add a [site] with an origin.")
    inputs = filter(None, (*site.zones, site.users)) if site else ()
    if os.path.realpath(path) in map(os.path.realpath, inputs):
        raise InputError(f"{path}: the scenario reads this file. Export to another name.")
    check_writable(path)


def export_flight(flight: Flight, path: str | os.PathLike[str]) -> None:
    """Write `.plan`, `.waypoints`, `.geojson` or `.csv`. All but the last need a `[site]`."""
    path = Path(path)
    if not flight.feasible:
        raise InputError(f"{path}: only a legal flight is exported; this has {flight.violations}.")
    check_export(flight.scenario, path)
    write_text(path, _WRITERS[path.suffix.lower()](flight, flight.scenario.site))


def _lat_lon(site: Site, points: Any) -> list[list[float]]:
    return list(Projection(site.origin).to_degrees(points)[:, ::-1].round(_DECIMALS).tolist())


def _items(flight: Flight, site: Site) -> Iterator[_Item]:
    """No return-to-launch: the autopilot would choose its own way, through zones."""
    spec, stops = flight.scenario.flight, stops_of(flight)
    *places, end = _lat_lon(site, [*(stop.position for stop in stops), spec.end])
    yield _Item(_TAKEOFF, _ABOVE_HOME, [0, 0, 0, None, *places[0], spec.altitude_m])
    speed = 0.0
    for number, (stop, place) in enumerate(zip(stops, places, strict=True)):
        if number and abs(stop.speed_mps - speed) > 0.002 * speed:
            speed = min(round(stop.speed_mps, 4), spec.max_speed_mps)
            yield _Item(_CHANGE_SPEED, _NO_POSITION, [1, speed, -1, 0, 0, 0, 0])
        whole, rest = divmod(int(stop.hold_s), _LONGEST_HOLD_S)
        for hold in [_LONGEST_HOLD_S] * whole + [rest] * bool(rest or number):
            yield _Item(_WAYPOINT, _ABOVE_HOME, [hold, 0, 0, None, *place, spec.altitude_m])
    yield _Item(_LAND, _ABOVE_HOME, [0, 0, 0, None, *end, 0])


def _home(flight: Flight, site: Site) -> list[float]:
    return [*_lat_lon(site, flight.scenario.flight.start)[0], site.ground_amsl_m or 0.0]


def _waypoints(flight: Flight, site: Site) -> str:
    items = [_Item(_WAYPOINT, 0, [0, 0, 0, 0, *_home(flight, site)]), *_items(flight, site)]
    lines = ["QGC WPL 110"]
    for index, (command, frame, params) in enumerate(items):
        numbers = [np.format_float_positional(float(value or 0), trim="-") for value in params]
        lines.append("\t".join(map(str, [index, int(index == 0), frame, command, *numbers, 1])))
    return "\n".join(lines) + "\n"


def _plan(flight: Flight, site: Site) -> str:
    items = []
    for number, item in enumerate(_items(flight, site), 1):
        items.append(
            {"type": "SimpleItem", "autoContinue": True, "doJumpId": number, **item._asdict()}
        )
        if item.frame == _ABOVE_HOME:
            items[-1] |= {
                "Altitude": item.params[6],
                "AltitudeMode": 1,
                "AMSLAltAboveTerrain": None,
            }
    speed = flight.scenario.flight.max_speed_mps
    mission = {"version": 2, "firmwareType": 12, "vehicleType": 2, "globalPlanAltitudeMode": 1}
    mission |= {"cruiseSpeed": speed, "hoverSpeed": speed}  # type: ignore[dict-item]
    plan = {
        "fileType": "Plan",
        "version": 1,
        "groundStation": "uav-ofdma",
        "mission": {**mission, "plannedHomePosition": _home(flight, site), "items": items},
        "geoFence": _fences(flight.scenario, site),
        "rallyPoints": {"version": 2, "points": []},
    }
    return json.dumps(plan, indent=2) + "\n"


def _fences(scenario: Scenario, site: Site) -> dict[str, Any]:
    """The zones without their margins, so that a small error in flight doesn't trip a fence."""
    circles, polygons = [], []

    def add(ring: Floats, inclusion: bool) -> None:
        clockwise = ring[::-1] if shapely.LinearRing(ring).is_ccw else ring
        polygons.append(
            {"version": 1, "inclusion": inclusion, "polygon": _lat_lon(site, clockwise[:-1])}
        )

    for zone in scenario.zones:
        if zone.center:
            circle = {"center": _lat_lon(site, zone.center)[0], "radius": zone.radius_m}
            circles.append({"version": 1, "inclusion": zone.keep_in, "circle": circle})
            continue
        forbidden = zone.outline
        if zone.keep_in:
            # Its hull keeps the UAV in, if the fence is in pieces; the rest is cut out.
            parts = shapely.get_parts(zone.outline)
            outer = (
                shapely.Polygon(parts[0].exterior) if len(parts) == 1 else zone.outline.convex_hull
            )
            add(rings_of(outer)[0], True)
            forbidden = outer - zone.outline
        for piece in _without_holes(forbidden):
            add(rings_of(piece)[0], False)
    return {"version": 2, "circles": circles, "polygons": polygons}


def _without_holes(shape: Shape) -> Iterator[Shape]:
    """A fence has no holes, so a polygon is cut in two through each."""
    for part in shapely.get_parts(polygons_in(shape)):
        if not part.interiors:
            yield part
            continue
        left, bottom, right, top = part.bounds
        cut = part.interiors[len(part.interiors) // 2].centroid.x
        for low, high in ((left - 1, cut), (cut, right + 1)):
            yield from _without_holes(part & shapely.box(low, bottom - 1, high, top + 1))


def _geojson(flight: Flight, site: Site) -> str:
    scenario = flight.scenario
    line = {
        "type": "LineString",
        "coordinates": [p[::-1] for p in _lat_lon(site, flight.trajectory)],
    }
    facts = {"scenario": scenario.name, "throughput": flight.throughput}
    facts |= {"altitude_m": scenario.flight.altitude_m, "slot_s": scenario.flight.slot_s}
    feature = {"type": "Feature", "geometry": line, "properties": facts}
    return json.dumps({"type": "FeatureCollection", "features": [feature]}) + "\n"


def _csv(flight: Flight, site: Site | None) -> str:
    spec = flight.scenario.flight
    places = _lat_lon(site, flight.trajectory) if site else [[]] * len(flight.trajectory)
    lines = ["slot,time_s,x_m,y_m,altitude_m" + ",lat,lon" * bool(site)]
    for slot, (point, place) in enumerate(zip(flight.trajectory.tolist(), places, strict=True)):
        lines.append(
            ",".join(
                map(str, [slot, round(slot * spec.slot_s, 9), *point, spec.altitude_m, *place])
            )
        )
    return "\n".join(lines) + "\n"


_WRITERS: dict[str, Any] = {
    ".plan": _plan,
    ".waypoints": _waypoints,
    ".geojson": _geojson,
    ".csv": _csv,
}
