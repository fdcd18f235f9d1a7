"""From a scenario that names files, or uses degrees, to one that stands alone in metres."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from uav_env.basics.errors import InputError, log, log_once
from uav_env.basics.fields import Table
from uav_env.inputs.building_files import read_buildings
from uav_env.inputs.formats.query import Reach
from uav_env.inputs.projection import Projection
from uav_env.inputs.tables.placing import far_m
from uav_env.inputs.track_files import read_tracks
from uav_env.inputs.user_files import read_users
from uav_env.inputs.zones.selection import select_zones
from uav_env.mobility.models import Mobility
from uav_env.problem.buildings import link_reach_m
from uav_env.problem.fleet import Fleet
from uav_env.problem.flight_spec import FlightSpec
from uav_env.problem.scenario import User
from uav_env.problem.site import LatLon, Reading, Site

Data = dict[str, Any]
Tell = Callable[[str], None]
_POSITION_KEYS = ("start", "end", "position", "center", "polygon", "holes", "area")
_FLIGHT_FAR_M = 500_000.0
_SPARE = 1.1  # Buildings are kept for a slightly longer flight too.


class _Head(Table):
    site: Site


class _Crowd(Table):
    users: tuple[User, ...] = ()
    mobility: Mobility = Mobility()


def _log(report: str) -> None:
    log.warning("%s", report)


def resolve(data: Data, path: Path) -> Data:
    """For the content of the file `path`. What was read, kept and left out is logged."""
    data = _lowered(data)
    site = _Head.parse({"site": data["site"]}, path).site
    files: Data = {"zones": tuple(beside(path, name) for name in site.zones), "reading": None}
    files |= {
        key: beside(path, name) for key in ("users", "buildings") if (name := getattr(site, key))
    }
    site = site.model_copy(update=files | {"building_reading": None})
    data, flight = _in_metres(data, site, path)
    if site.users and isinstance(listed := data.get("users", []), list):
        data["users"] = listed + read_users(Path(site.users), site, flight.range_m)
    return _with_zones(data, site, flight, path, _log)


def refresh(data: Data, name: str) -> Data:
    """After a change. Map files are read again if other zones or buildings may now matter."""
    site = _Head.parse({"site": data["site"]}, name).site
    data, flight = _in_metres(data, site, name)
    if not site.covers(flight):
        data = _with_zones(data, site, flight, name, log_once)
    return with_buildings(data, name, log_once)


def with_buildings(data: Data, source: object, tell: Tell = _log) -> Data:
    """Read `site.buildings`, unless that is done. The users must be complete by now."""
    site = _Head.parse({"site": data["site"]}, source).site
    if not (site.buildings or site.building_reading):
        return data
    flight = _covering_flight(data, source)
    crowd = _Crowd.parse({key: data[key] for key in _Crowd.model_fields if key in data}, source)
    users = ((user.position, user.velocity_mps) for user in crowd.users)
    reach_m = link_reach_m(flight, crowd.mobility, users)
    listed = data.get("buildings", [])
    if site.covers_links(flight, reach_m) or not isinstance(listed, list | tuple):
        return data
    buildings, reading = [b for b in listed if not _source_of(b)], None
    if site.buildings:
        reach_m *= _SPARE
        reach = Reach(Projection(site.origin), flight.start, reach_m + site.margin_m)
        read, report, doubts = read_buildings(Path(site.buildings), site, reach)
        tell("\n".join(report + doubts))
        buildings += read
        conditions = site.building_conditions(flight)
        reading = Reading(conditions=conditions, reach_m=reach_m, report=tuple(report))
    site = site.model_copy(update={"building_reading": reading})
    return data | {"site": site, "buildings": buildings}


def _covering_flight(data: Data, source: object) -> FlightSpec:
    flight = FlightSpec.parse(data["flight"], f"{source}: flight")
    if data.get("fleet") is None:
        return flight
    return Fleet.parse(data["fleet"], f"{source}: fleet").covering(flight)


def _source_of(table: Any) -> Any:
    return table.get("source") if isinstance(table, dict) else getattr(table, "source", "")


def with_gain_map(data: Data, path: Path) -> Data:
    """Find `channel.file` beside the scenario."""
    data = _lowered(data)
    channel = _lowered(data["channel"]) if isinstance(data["channel"], dict) else {}
    if not isinstance(channel.get("file"), str):
        return data
    return data | {
        "channel": {"model": "gain-map"} | channel | {"file": beside(path, channel["file"])}
    }


Site.reread = refresh


def with_tracks(data: Data, path: Path) -> Data:
    """Read `mobility.file`. A track moves the user of its name, or else adds one."""
    data = _lowered(data)
    mobility = _lowered(data["mobility"]) if isinstance(data["mobility"], dict) else {}
    if not isinstance(mobility.get("file"), str) or not isinstance(
        listed := data.get("users", []), list
    ):
        return data
    if mobility.get("tracks"):
        raise InputError(f"{path}: mobility: give file or tracks, and not both.")
    mobility.setdefault("model", "tracks")
    # A track stands in for those of the file, so that the other keys are checked first.
    stand_in = [{"user": "", "points": [[0, 0, 0], [1, 0, 0]]}]
    given = Mobility.parse(mobility | {"tracks": stand_in}, f"{path}: mobility")
    flight = FlightSpec.parse(data.get("flight", {}), f"{path}: flight")
    projection = Projection(data["site"].origin) if "site" in data else None
    tracks, added = read_tracks(Path(beside(path, mobility["file"])), projection, flight, given)
    users = [_lowered(dict(user)) if isinstance(user, dict | User) else user for user in listed]
    named = {str(user.get("name")): user for user in users if isinstance(user, dict)}
    for track, user in zip(tracks, added, strict=True):
        times, *axes = np.transpose(track["points"])
        if user["name"] not in named:
            users.append(named.setdefault(user["name"], user))
        named[user["name"]]["position"] = [float(np.interp(0.0, times, axis)) for axis in axes]
    return data | {"mobility": mobility | {"tracks": tracks}, "users": users}


def _lowered(data: Data) -> Data:
    """Keys that would collide are left for validation to refuse."""
    return {key.lower() if key.lower() not in data else key: value for key, value in data.items()}


def beside(path: Path, name: str) -> str:
    """A file that the scenario at `path` names, as it may have been typed on Windows."""
    if "://" in name:
        raise InputError(f"{path}: {name!r} is a URL, and none is ever opened. Download the file.")
    if "\0" in name:
        raise InputError(f"{path}: {name!r} is not a file name.")
    return os.path.abspath(path.parent / os.path.expanduser(name.replace("\\", "/")))


def _with_zones(data: Data, site: Site, flight: FlightSpec, source: object, tell: Tell) -> Data:
    zones, reading = select_zones(site, flight, source, tell)
    if isinstance(listed := data.get("zones", []), list | tuple):
        data["zones"] = [z for z in listed if not (isinstance(z, dict) and z.get("source"))] + zones
    return data | {"site": site.model_copy(update={"reading": reading})}


def _in_metres(data: Data, site: Site, source: object) -> tuple[Data, FlightSpec]:
    projection = Projection(site.origin)

    def convert(value: Any, where: str, far: float, is_position: bool = False) -> Any:
        if isinstance(value, list) or (isinstance(value, tuple) and not is_position):
            return [
                convert(item, f"{where}[{n}]", far, is_position) for n, item in enumerate(value, 1)
            ]
        if not isinstance(value, Mapping):
            return value
        if is_position:
            place = LatLon.parse(value, where)
            return projection.place(place.lon, place.lat, far, where)
        return {
            k: v
            if k.lower() == "columns"
            else convert(v, f"{where}.{k}", far, k.lower() in _POSITION_KEYS)
            for k, v in value.items()
        }

    data = data | {"flight": convert(data.get("flight", {}), f"{source}: flight", _FLIGHT_FAR_M)}
    if "fleet" in data:
        data["fleet"] = convert(data["fleet"], f"{source}: fleet", _FLIGHT_FAR_M)
    flight = _covering_flight(data, source)
    limits = dict.fromkeys(("zones", "buildings", "mobility"), _FLIGHT_FAR_M)
    for key, far in ({"users": far_m(flight.range_m)} | limits).items():
        if key in data:
            data[key] = convert(data[key], f"{source}: {key}", far)
    return data, flight
