"""What columns are called, and the units that they come in."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from uav_env.inputs.words import METRES, SECONDS, spaced, squashed, unit_named

_LOOSE = 1000  # The rank of a header that only holds the column's name among other words.
_ELSEWHERE = re.compile(r"\b(home|ref|origin|target|err(or)?|std|sigma|acc(uracy)?|var|zone)\b")
_PREFIXES = ("vehicle", "person", "location", "position", "pos", "gps", "point", "uav")
_FOREIGN_UNIT = re.compile(r" (km|ft|feet|ms|rad|[kmg]?(bps|b|bytes|bits?( s)?)|\d+ m?s)$")


class Match(NamedTuple):
    """A header that may be a column. The lowest rank is the likeliest."""

    rank: int
    at: int
    unit: str


@dataclass
class Column:
    """The patterns `loose` and `alike` are searched for in a header's words."""

    names: str  # In order of preference, but those that are joined by a bar are equals.
    units: Mapping[str, float] = field(default_factory=dict)  # Their sizes, if it holds numbers.
    loose: str = "^$"  # Such a header is this column if no other is.
    alike: str = "^$"  # Such a header may be this column, which the scenario must say.

    def __post_init__(self) -> None:
        groups = enumerate(self.names.split())
        self._ranks = {name: rank for rank, group in groups for name in group.split("|")}
        longest_first = "|".join(sorted(self._ranks, key=len, reverse=True))
        self._pattern = re.compile(f"({longest_first})({'|'.join(self.units)})?")

    def matches(self, headers: list[str]) -> list[Match]:
        """Every header that may be this column, the likeliest first."""
        found = (self._match(at, each) for at, each in enumerate(headers) if 0 < len(each) < 80)
        return sorted(filter(None, found))

    def _match(self, at: int, header: str) -> Match | None:
        path = header.split(".")
        words = spaced(header)
        unit = self.unit_in(header)
        # A logger puts its groups before a name, as in `pose.position.x`.
        for rank, name in enumerate((header, "".join(path[-2:]), path[-1])):
            if parts := self._pattern.fullmatch(squashed(name)):
                unit = "ms" if parts[1].startswith("milli") else parts[2] or unit
                return Match(100 * rank + self._ranks[parts[1]], at, unit)
            if _ELSEWHERE.search(words):
                return None
        is_loose = words and re.search(rf"\b({self.loose})\b", words)
        return Match(_LOOSE if unit else _LOOSE + 1, at, unit) if is_loose else None

    def unit_in(self, header: str) -> str:
        """The unit at the end of any header, as in `clock (ms)`, but not in `time (1/10 s)`."""
        words = re.sub(r" \d+ m?s$", "", spaced(header)).split()[1:]
        return next((u for u in ("".join(words[-2:]), *words[-1:]) if u in self.units), "")

    def has_foreign_unit(self, header: str) -> bool:
        has_unit = self.units and _FOREIGN_UNIT.search(spaced(header))
        return bool(has_unit) and not self.unit_in(header)


def _prefixed(axis: str) -> str:
    return "|".join(prefix + axis for prefix in _PREFIXES)


DEGREES = unit_named("degrees deg degree decimaldegrees decimal dec dd dms wgs84 n e w s ddmm")
DEGREES |= unit_named("degreesnorth degreeseast")
DEGREES |= {"rad": 180 / math.pi, "semicircles": 180 / 2**31}
DEGREES |= {"e7": 1e-7, "dege7": 1e-7, "e6": 1e-6, "e5": 1e-5}
POSITION_COLUMNS = {
    "lat": Column("lat latitude lats latitudes", DEGREES, "lat|latitude"),
    "lon": Column("lon lng long longitude lons longitudes", DEGREES, "lon|lng|long|longitude"),
    "x": Column(f"x east easting xcoord {_prefixed('x')}", METRES),
    "y": Column(f"y north northing ycoord {_prefixed('y')}", METRES),
    # Both coordinates in one cell, as two numbers or as well-known text.
    "position": Column(
        "wkt geometry geom thegeom geoshape geopoint geopoint2d latlon latlng latlong lonlat "
        "lnglat coordinates coords coordinate location position point gps"
    ),
}
_RATE = "minrate minimumrate rmin rate", unit_named("bpshz bitshz")
_DEMAND = "rmin|qo ?s|demand|bps"
_DATA = "^data( .*b|$)|payl"
USER_COLUMNS = POSITION_COLUMNS | {
    "name": Column("name username user label userid id"),
    "min_rate": Column(*_RATE, alike=rf"{_DEMAND}|rates?\b|throughput|efficiency|\bse\b"),
    "data_mbit": Column("datambit datambits datamegabits", unit_named("mbit"), alike=_DATA),
}
VELOCITY_COLUMNS = {
    "vx": Column("vx velocityx", unit_named("mps"), alike=r"\bvel|speed|heading"),
    "vy": Column("vy velocityy", unit_named("mps"), alike=r"\bvel|speed|heading"),
}
_TIME = Column(
    "time t timestamp datetime seconds basedatetime timesteptime timestep ts epoch epochtime "
    "unixtime unixtimestamp unix gpstime utctime timeutc utc localtime recordedat createdat "
    "elapsed elapsedtime millis milliseconds",
    SECONDS | unit_named("utc gmt z iso iso8601 hhmmss epoch unix"),
    "time|timestamp|datetime|stamp",
    r"^(d?t|sec|secs|date|clock)\b",
)
_FIXES = POSITION_COLUMNS | {
    "time": _TIME,
    "date": Column("date day gpsdate utcdate dateutc localdate"),
    "fix": Column("fixtype fix gpsfix fixquality"),
    "origin_lat": Column("reflat originlat", DEGREES),
    "origin_lon": Column("reflon originlon", DEGREES),
}
_CARRIERS = "vehicle device track person agent node ue taxi trip ship animal tag driver object"
TRACK_COLUMNS = _FIXES | {
    "user": Column(
        "user userid username name id track vehicle uid mmsi icao24 imei callsign "
        + "".join(f"{name}id {name}name {name} " for name in _CARRIERS.split())
        + "individuallocalidentifier subject participant participantid"
    ),
    "min_rate": Column(*_RATE, alike=rf"{_DEMAND}|(min|req\w*|data|bit) ?rate"),
}
_UAV = "uav uavid uavindex drone droneid agent agentid vehicle vehicleid"
_ALTITUDE = Column(
    f"agl relalt relativealt heightabovetakeoff z altitude alt height h up down {_prefixed('z')}",
    METRES,
    "alt|altitude|height|ele|elevation|agl|a?msl",
    r"alt|height|hgt|\bzpos|\bzcoord",
)
LOG_COLUMNS = _FIXES | {"altitude": _ALTITUDE, "uav": Column(_UAV)}
FLIGHT_COLUMNS = POSITION_COLUMNS | {"altitude": _ALTITUDE, "time": _TIME}
FLIGHT_COLUMNS |= {"slot": Column("slot timeslot step n k"), "uav": Column(f"{_UAV} id u m")}
