"""From a scenario that names files, or uses degrees, to one that stands alone in metres."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from uav_env.basics.errors import InputError, log, log_once
from uav_env.basics.fields import Table
from uav_env.inputs.projection import Projection
from uav_env.inputs.tables.placing import far_m
from uav_env.inputs.track_files import read_tracks
from uav_env.inputs.user_files import read_users
from uav_env.inputs.zones.selection import select_zones
from uav_env.problem.flight_spec import FlightSpec
from uav_env.problem.scenario import User
from uav_env.problem.site import LatLon, Site
from uav_env.radio.mobility import Mobility

Data = dict[str, Any]
_POSITION_KEYS = ("start", "end", "position", "center", "polygon", "holes", "area")
_FLIGHT_FAR_M = 500_000.0


class _Head(Table):
    site: Site


def resolve(data: Data, path: Path) -> Data:
    """For the content of the file `path`. What was read, kept and left out is logged."""
    data = _lowered(data)
    site = _Head.parse({"site": data["site"]}, path).site
    files = {"zones": tuple(beside(path, name) for name in site.zones), "reading": None}
    site = site.model_copy(update=files | {"users": site.users and beside(path, site.users)})
    data, flight = _in_metres(data, site, path)
    if site.users and isinstance(listed := data.get("users", []), list):
        data["users"] = listed + read_users(Path(site.users), site, flight.range_m)
    data = _with_zones(data, site, flight, path)
    for line in data["site"].reading.report:
        log.warning("%s", line)
    return data


def refresh(data: Data, name: str) -> Data:
    """After a change. The zone files are read again if other zones may now apply."""
    site = _Head.parse({"site": data["site"]}, name).site
    data, flight = _in_metres(data, site, name)
    if site.covers(flight):
        return data
    data = _with_zones(data, site, flight, name)
    if report := data["site"].reading.report:
        log_once("\n".join(report))
    return data


Site.reread = refresh


def with_tracks(data: Data, path: Path) -> Data:
    """Read `mobility.file`. A track moves the user of its name, or else adds one."""
    data = _lowered(data)
    mobility = _lowered(data["mobility"]) if isinstance(data["mobility"], dict) else {}
    if not isinstance(mobility.get("file"), str) or not isinstance(
        listed := data.get("users", []), list
    ):
        return data
    mobility.setdefault("model", "tracks")
    stand_in = [
        {"user": "", "points": [[0, 0, 0], [1, 0, 0]]}
    ]  # So that the rest is checked first.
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


def _with_zones(data: Data, site: Site, flight: FlightSpec, source: object) -> Data:
    zones, reading = select_zones(site, flight, source)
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
    flight = FlightSpec.parse(data["flight"], f"{source}: flight")
    for key, far in (
        ("users", far_m(flight.range_m)),
        ("zones", _FLIGHT_FAR_M),
        ("mobility", _FLIGHT_FAR_M),
    ):
        if key in data:
            data[key] = convert(data[key], f"{source}: {key}", far)
    return data, flight
