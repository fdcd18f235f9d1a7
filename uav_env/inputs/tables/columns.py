"""What columns are called, and the units that they come in."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from uav_env.basics.errors import InputError
from uav_env.inputs.words import METRES, SECONDS, squashed

_FOREIGN_UNIT = re.compile(r"(.*?)[ _(\[]+(km|ft|feet|ms|min|h|rad|[kmg]?bps|[kmg]?bits?.?s)[)\]]?")


class Column(NamedTuple):
    """`names` are in order of preference. A column of numbers has `units`, with their sizes."""

    names: list[str]
    units: Mapping[str, float] = {}
    unit_names: tuple[str, ...] = ()  # Of a column beside it that gives each row's unit.


class Match(NamedTuple):
    at: int
    unit: str


def _names(names: str) -> list[str]:
    return names.split()


def _ones(names: str) -> dict[str, float]:
    return dict.fromkeys(names.split(), 1.0)


_DEGREES = _ones("deg degree degrees decimaldegrees decimal dec dd dms wgs84 n e")
_DEGREES |= {"degreesnorth": 1.0, "degreeseast": 1.0, "e7": 1e-7, "e6": 1e-6}
_BESIDE = ("unit", "units", "uom", "xyunit", "xyunits", "positionunit", "coordinateunit")


def _position(short: str, others: str, units: Mapping[str, float]) -> Column:
    prefixes = ("vehicle", "person", "location", "position", "pos", "gps", "point", "uav")
    names = [*f"{short} {others}".split(), *(prefix + short for prefix in prefixes)]
    return Column(names, units, (*_BESIDE, f"{short}unit") if units is METRES else ())


POSITION_COLUMNS = {
    "lat": _position("lat", "latitude gpslatitude locationlatitude decimallatitude", _DEGREES),
    "lon": _position(
        "lon",
        "lng long longitude locationlong gpslongitude locationlongitude decimallongitude",
        _DEGREES,
    ),
    "x": _position("x", "east", METRES),
    "y": _position("y", "north", METRES),
    # Both degrees in one cell, as two numbers or as well-known text.
    "position": Column(
        _names("wkt geometry geom thegeom geopoint geopoint2d latlon latlng latlong lonlat lnglat")
        + _names("coordinates coords coordinate location position point gps")
    ),
}
MIN_RATE_COLUMN = Column(["minrate", "minimumrate", "rmin", "rate"], _ones("bpshz bitshz"))
USER_COLUMNS = POSITION_COLUMNS | {
    "name": Column(["name", "username", "user", "label", "userid", "id"]),
    "min_rate": MIN_RATE_COLUMN,
    "data_mbit": Column(["datambit", "datambits", "datamegabits"]),
}
_CARRIERS = "vehicle device track person agent node ue taxi trip ship animal tag driver object"
TRACK_COLUMNS = POSITION_COLUMNS | {
    "user": Column(
        _names("user userid username name id track vehicle uid mmsi icao24 imei callsign")
        + [name + end for name in _CARRIERS.split() for end in ("id", "name", "")]
        + ["individuallocalidentifier", "subject", "participant", "participantid"]
    ),
    "time": Column(
        _names("time t timestamp datetime seconds basedatetime timesteptime timestep ts")
        + _names("epoch epochtime unixtime unixtimestamp unix gpstime utctime timeutc utc")
        + _names("localtime recordedat createdat elapsed elapsedtime millis milliseconds"),
        SECONDS | _ones("utc gmt z iso iso8601 hhmmss epoch unix"),
        ("timeunit", "timeunits"),
    ),
    "date": Column(["date", "day", "gpsdate", "utcdate", "dateutc", "localdate"]),
    "min_rate": MIN_RATE_COLUMN,
}


FLIGHT_COLUMNS = POSITION_COLUMNS | {
    "altitude": _position("z", "altitude alt height h up elevation agl relalt relativealt", METRES),
    "time": TRACK_COLUMNS["time"],
    "slot": Column(_names("slot timeslot step n k")),
    "uav": Column(
        [name + end for name in _names("uav drone agent vehicle") for end in ("", "id", "index")]
        + _names("id u m")
    ),
}


def candidates(headers: list[str], column: Column, key: str, source: str) -> list[Match]:
    """Every header that may be this column, the likeliest first."""
    found: list[Match] = []
    words = [squashed(header) for header in headers]
    for name in dict.fromkeys(column.names):
        hits = [
            Match(at, word[len(name) :])
            for at, word in enumerate(words)
            if word.startswith(name) and (word == name or word[len(name) :] in column.units)
        ]
        if len(hits) > 1 and not found:
            raise InputError(
                f"{source}: two columns could be {key}: {[headers[h.at] for h in hits]}."
            )
        found += [Match(at, "ms" if name.startswith("milli") else unit) for at, unit in hits]
    for header in headers if column.units and not found else ():
        parts = _FOREIGN_UNIT.fullmatch(header.strip().lower())
        if parts and squashed(parts[1]) in column.names:
            raise InputError(f"{source}: column {header!r} has the unknown unit {parts[2]!r}.")
    return found


def unit_in(header: str, column: Column) -> str:
    """The unit at the end of a header that the user named, as in `clock (ms)`."""
    last = squashed(re.split(r"[ _(\[]+", header.strip())[-1])
    return last if last in column.units and last != squashed(header) else ""
