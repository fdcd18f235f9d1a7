"""From a scenario with a `[site]` to one in plain metres, with its files read in."""

import os
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any

from uav_env.errors import InputError, log
from uav_env.fields import Table
from uav_env.scenario import FlightSpec
from uav_env.site.placing import far_m
from uav_env.site.projection import Projection
from uav_env.site.selection import select_zones
from uav_env.site.spec import LatLon, Site
from uav_env.site.user_files import read_users

Data = dict[str, Any]
_POSITION_KEYS = ("start", "end", "position", "center", "polygon", "holes")
_FLIGHT_FAR_M = 500_000.0


class _Head(Table):
    site: Site


def resolve(data: Data, path: Path) -> Data:
    """For the content of the file `path`. What was read, kept and left out is logged."""
    data = {key.lower() if key.lower() not in data else key: value for key, value in data.items()}
    site = _Head.parse({"site": data["site"]}, path).site
    files = {"zones": tuple(beside(path, name) for name in site.zones), "reading": None}
    site = site.model_copy(update=files | {"users": site.users and beside(path, site.users)})
    data, flight = _in_metres(data, site, path)
    if site.users and isinstance(listed := data.get("users", []), list):
        data["users"] = listed + read_users(
            Path(site.users), Projection(site.origin), flight.range_m
        )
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
    _log_once(data["site"].reading.report)
    return data


def beside(path: Path, name: str) -> str:
    """A file that the scenario at `path` names, as it may have been typed on Windows."""
    if "://" in name:
        raise InputError(f"{path}: {name!r} is a URL, and none is ever opened. Download the file.")
    if "\0" in name:
        raise InputError(f"{path}: {name!r} is not a file name.")
    return os.path.abspath(path.parent / os.path.expanduser(name.replace("\\", "/")))


@lru_cache(maxsize=64)
def _log_once(report: tuple[str, ...]) -> None:
    for line in report:
        log.warning("%s", line)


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
            k: convert(v, f"{where}.{k}", far, k.lower() in _POSITION_KEYS)
            for k, v in value.items()
        }

    data = data | {"flight": convert(data.get("flight", {}), f"{source}: flight", _FLIGHT_FAR_M)}
    flight = FlightSpec.parse(data["flight"], f"{source}: flight")
    for key, far in (("users", far_m(flight.range_m)), ("zones", _FLIGHT_FAR_M)):
        if key in data:
            data[key] = convert(data[key], f"{source}: {key}", far)
    return data, flight
