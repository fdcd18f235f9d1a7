"""From a scenario that names files, or uses degrees, to one that stands alone in metres."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from uav_env.basics.errors import InputError, log, repeats_hidden
from uav_env.basics.fields import Table
from uav_env.inputs.account import Account
from uav_env.inputs.buildings.files import read_buildings
from uav_env.inputs.projection import Projection
from uav_env.inputs.tables.placing import far_m
from uav_env.inputs.track_files import read_tracks
from uav_env.inputs.user_files import read_users
from uav_env.inputs.zones.footprint import Surroundings
from uav_env.inputs.zones.selection import select_zones
from uav_env.mobility.models import Mobility
from uav_env.problem.buildings import link_reach_m
from uav_env.problem.file_keys import NO_FILES, Files
from uav_env.problem.fleet import Fleet
from uav_env.problem.flight_spec import FlightSpec
from uav_env.problem.scenario import Scenario
from uav_env.problem.site import LatLon, Reading, Site
from uav_env.problem.users import User

Data = dict[str, Any]
_POSITION_KEYS = ("start", "end", "position", "center", "polygon", "holes", "area")
_FLIGHT_FAR_M = 500_000.0
_SPARE = 1.1  # Zones and buildings are kept for a slightly longer flight too.


class _Known(Table):
    """The tables that reading the files depends on."""

    site: Site | None = None
    files: Files = NO_FILES
    users: tuple[User, ...] = ()
    mobility: Mobility = Mobility()


def _table(key: str, data: Data, source: object) -> Any:
    return getattr(_Known.parse({key: data[key]} if key in data else {}, source), key)


def with_files(data: Data, path: Path) -> Data:
    """For the content of the scenario file `path`. What was read, kept and left out is logged."""
    data = _lowered(data)
    channel, mobility = (_lowered(data.get(key)) for key in ("channel", "mobility"))
    if isinstance(channel.get("file"), str):
        data["channel"] = {"model": "gain-map"} | channel | {"file": _beside(path, channel["file"])}
    if "random" in data:
        return data
    if site := _table("site", data, path):
        site = _with_full_paths(site, path)
        data, flight = _in_metres(data, site, path)
        listed = data.get("users", [])
        if site.users and isinstance(listed, list):
            keys = _table("files", data, path).keys_of("users", site)
            account = Account("users", Path(site.users), keys, Projection(site.origin))
            model = Mobility.model_construct(model=str(mobility.get("model")).lower())
            data["users"] = listed + read_users(account, flight.range_m, model.has_velocities)
        data = _with_zones(data, site, flight, path)
    if isinstance(mobility.get("file"), str) and isinstance(data.get("users", []), list):
        data = _with_tracks(data, _lowered(data["mobility"]), path)
    return _with_buildings(data, path) if site else data


def _with_full_paths(site: Site, path: Path) -> Site:
    changes: Data = {"reading": None, "building_reading": None}
    for key in ("zones", "fences"):
        changes[key] = tuple(_beside(path, name) for name in getattr(site, key))
    for key in ("users", "buildings"):
        changes[key] = getattr(site, key) and _beside(path, getattr(site, key))
    return site.model_copy(update=changes)


@repeats_hidden()
def _refresh(data: Data, name: str) -> Data:
    """After a change. Map files are read again if other zones or buildings may now matter."""
    site = _table("site", data, name)
    data, flight = _in_metres(data, site, name)
    if not site.covers(flight, _table("files", data, name)):
        data = _with_zones(data, site, flight, name)
    return _with_buildings(data, name)


Site.reread = _refresh


def named_files(scenario: Scenario) -> set[str]:
    """Each is absolute, but for the tracks, which are as the scenario file spelled them."""
    names = [scenario.mobility.file, scenario.channel.file]
    if site := scenario.site:
        names += [*site.zone_files, site.users, site.buildings]
    return {name for name in names if name}


def _with_zones(data: Data, site: Site, flight: FlightSpec, source: object) -> Data:
    files = _table("files", data, source)
    reach_m = _SPARE * flight.range_m
    around = Surroundings(Projection(site.origin), flight.start, reach_m + site.margin_m)
    zones, report = select_zones(site, files, flight, around, source)
    listed = data.get("zones", [])
    if isinstance(listed, list | tuple):
        data["zones"] = [each for each in listed if not _is_read(each)] + zones
    reading = Reading(conditions=site.conditions(flight, files), reach_m=reach_m, report=(*report,))
    return data | {"site": site.model_copy(update={"reading": reading})}


def _with_buildings(data: Data, source: object) -> Data:
    """Read `site.buildings`, unless that is done. The users must be complete by now."""
    site = _table("site", data, source)
    if not (site.buildings or site.building_reading):
        return data
    flight = _covering_flight(data, source)
    files = _table("files", data, source)
    users = ((user.position, user.velocity_mps) for user in _table("users", data, source))
    reach_m = link_reach_m(flight, _table("mobility", data, source), users)
    listed = data.get("buildings", [])
    if site.covers_links(flight, files, reach_m) or not isinstance(listed, list | tuple):
        return data
    buildings = [each for each in listed if not _is_read(each)]
    reading = None
    if site.buildings:
        keys = files.keys_of("buildings", site)
        projection = Projection(site.origin)
        account = Account("buildings", Path(site.buildings), keys, projection, flight.start)
        account.reach_m = _SPARE * reach_m + site.margin_m
        read, report = read_buildings(account, site.building_height_m)
        log.warning("%s", "\n".join(report))
        buildings += read
        conditions = site.building_conditions(flight, files)
        reading = Reading(conditions=conditions, reach_m=_SPARE * reach_m, report=tuple(report))
    site = site.model_copy(update={"building_reading": reading})
    return data | {"site": site, "buildings": buildings}


def _with_tracks(data: Data, mobility: Data, path: Path) -> Data:
    """A track moves the user of its name, or else adds one."""
    if mobility.get("tracks"):
        raise InputError(f"{path}: mobility: give file or tracks, and not both.")
    mobility.setdefault("model", "tracks")
    # A track stands in for those of the file, so that the other keys are checked first.
    stand_in = [{"user": "", "points": [[0, 0, 0], [1, 0, 0]]}]
    given = Mobility.parse(mobility | {"tracks": stand_in}, f"{path}: mobility")
    flight = FlightSpec.parse(data.get("flight", {}), f"{path}: flight")
    projection = Projection(data["site"].origin) if "site" in data else None
    keys = _table("files", data, path).keys_of("tracks", given)
    account = Account("tracks", Path(_beside(path, mobility["file"])), keys, projection)
    tracks, added = read_tracks(account, flight, given.leave_out_short)
    users = [_lowered(dict(u)) if isinstance(u, dict | User) else u for u in data.get("users", [])]
    named = {str(user.get("name")): user for user in users if isinstance(user, dict)}
    for track, user in zip(tracks, added, strict=True):
        times, *axes = np.transpose(track["points"])
        if user["name"] not in named:
            users.append(named.setdefault(user["name"], user))
        named[user["name"]]["position"] = [float(np.interp(0.0, times, axis)) for axis in axes]
    return data | {"mobility": mobility | {"tracks": tracks}, "users": users}


def _covering_flight(data: Data, source: object) -> FlightSpec:
    flight = FlightSpec.parse(data["flight"], f"{source}: flight")
    if data.get("fleet") is None:
        return flight
    return Fleet.parse(data["fleet"], f"{source}: fleet").covering(flight)


def _is_read(table: object) -> bool:
    return bool(table.get("source") if isinstance(table, dict) else getattr(table, "source", ""))


def _lowered(table: object) -> Data:
    """Keys that would collide, and what is no table, are left for validation to refuse."""
    given = table if isinstance(table, dict) else {}
    return {key if key.lower() in given else key.lower(): value for key, value in given.items()}


def _beside(path: Path, name: str) -> str:
    """A file that the scenario at `path` names, as it may have been typed on Windows."""
    if "://" in name or "\0" in name:
        raise InputError(f"{path}: {name!r} is no file name, and a URL is never opened.")
    return os.path.abspath(path.parent / os.path.expanduser(name.replace("\\", "/")))


def _in_metres(data: Data, site: Site, source: object) -> tuple[Data, FlightSpec]:
    projection = Projection(site.origin)

    def convert(value: object, where: str, far: float, is_position: bool = False) -> object:
        if isinstance(value, list) or (isinstance(value, tuple) and not is_position):
            return [convert(v, f"{where}[{n}]", far, is_position) for n, v in enumerate(value, 1)]
        if not isinstance(value, Mapping) or where.lower().endswith(".columns"):
            return value
        if is_position:
            return projection.place(LatLon.parse(value, where), far, where)
        items = value.items()
        return {k: convert(v, f"{where}.{k}", far, k.lower() in _POSITION_KEYS) for k, v in items}

    data = {"flight": {}} | data
    for key in data.keys() & {"flight", "fleet", "zones", "buildings", "mobility"}:
        data[key] = convert(data[key], f"{source}: {key}", _FLIGHT_FAR_M)
    flight = _covering_flight(data, source)
    if "users" in data:
        data["users"] = convert(data["users"], f"{source}: users", far_m(flight.range_m))
    return data, flight
