"""What columns are called, and the units that they come in."""

import math
import re
from collections.abc import Mapping
from typing import NamedTuple

from uav_env.inputs.words import METRES, SECONDS, spaced, squashed

_LOOSE = 1000  # The rank of a header that only holds the column's name among other words.
_ELSEWHERE = re.compile(r"\b(home|ref|origin|target|err(or)?|std|sigma|acc(uracy)?|var|max|zone)\b")
_FOREIGN_UNIT = re.compile(r" (km|ft|feet|ms|rad|[kmg]?bps|[kmg]?bits?( s)?)$")


class Match(NamedTuple):
    """A header that may be a column. The lowest rank is the likeliest."""

    rank: int
    at: int
    unit: str


class Column:
    """`names` are in order of preference. A column of numbers has `units`, with their sizes.

    A header that holds one of the words `loose` is this column if no other is. One that holds one
    of the words `alike` may be, which the scenario must say.
    """

    def __init__(
        self, names: str, units: Mapping[str, float] = {}, loose: str = "", alike: str = ""
    ) -> None:
        self.units = units
        self.usual_unit = "" if "s" in units else next(iter(units), "")
        self.alike = set(alike.split())
        self._names = names.split()
        self._loose = set(loose.split())
        longest_first = "|".join(sorted(self._names, key=len, reverse=True))
        self._pattern = re.compile(f"({longest_first})({'|'.join(units)})?")

    def matches(self, headers: list[str]) -> list[Match]:
        """Every header that may be this column, the likeliest first."""
        found = (
            self._match(at, header) for at, header in enumerate(headers) if 0 < len(header) < 80
        )
        return sorted(filter(None, found))

    def _match(self, at: int, header: str) -> Match | None:
        path, words = header.split("."), spaced(header)
        # A logger puts its groups before a name, as in `pose.position.x`.
        for rank, name in enumerate((header, "".join(path[-2:]), path[-1])):
            if parts := self._pattern.fullmatch(squashed(name)):
                unit = "ms" if parts[1].startswith("milli") else parts[2] or ""
                return Match(100 * rank + self._names.index(parts[1]), at, unit)
            if _ELSEWHERE.search(words):
                return None
        if self._loose.isdisjoint(words.split()):
            return None
        return Match(_LOOSE + (not self.unit_in(header)), at, self.unit_in(header))

    def unit_in(self, header: str) -> str:
        """The unit at the end of any header, as in `clock (ms)`."""
        words = spaced(header).split()[1:]
        return next((u for u in ("".join(words[-2:]), *words[-1:]) if u in self.units), "")

    def has_foreign_unit(self, header: str) -> bool:
        return bool(self.units and _FOREIGN_UNIT.search(spaced(header))) and not self.unit_in(
            header
        )


def _ones(names: str) -> dict[str, float]:
    return dict.fromkeys(names.split(), 1.0)


DEGREES = _ones("degrees deg degree decimaldegrees decimal dec dd dms wgs84 n e ddmm")
DEGREES |= _ones("degreesnorth degreeseast") | {"rad": 180 / math.pi, "semicircles": 180 / 2**31}
DEGREES |= {"e7": 1e-7, "dege7": 1e-7, "e6": 1e-6, "e5": 1e-5}


def _axis(short: str, others: str) -> Column:
    prefixes = "vehicle person location position pos gps point uav"
    return Column(f"{short} {others} {prefixes.replace(' ', f'{short} ')}{short}", METRES)


POSITION_COLUMNS = {
    "lat": Column("lat latitude", DEGREES, "lat latitude"),
    "lon": Column("lon lng long longitude", DEGREES, "lon lng long longitude"),
    "x": _axis("x", "east easting xcoord"),
    "y": _axis("y", "north northing ycoord"),
    # Both coordinates in one cell, as two numbers or as well-known text.
    "position": Column(
        "wkt geometry geom thegeom geoshape geopoint geopoint2d latlon latlng latlong lonlat "
        "lnglat coordinates coords coordinate location position point gps"
    ),
}
_MIN_RATE = Column(
    "minrate minimumrate rmin rate",
    _ones("bpshz bitshz"),
    alike="rate rates minrate rmin bitrate datarate qos demand throughput bps kbps mbps efficiency",
)
USER_COLUMNS = POSITION_COLUMNS | {
    "name": Column("name username user label userid id"),
    "min_rate": _MIN_RATE,
    "data_mbit": Column("datambit datambits datamegabits"),
}
VELOCITY_COLUMNS = {
    f"v{axis}": Column(f"v{axis} velocity{axis}", _ones("mps"), alike="vel velocity speed heading")
    for axis in "xy"
}
_TIME = Column(
    "time t timestamp datetime seconds basedatetime timesteptime timestep ts epoch epochtime "
    "unixtime unixtimestamp unix gpstime utctime timeutc utc localtime recordedat createdat "
    "elapsed elapsedtime millis milliseconds",
    SECONDS | _ones("utc gmt z iso iso8601 hhmmss epoch unix"),
    "time timestamp datetime stamp",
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
    "min_rate": _MIN_RATE,
}
_UAV = "uav uavid uavindex drone droneid agent agentid vehicle vehicleid"
_ALTITUDE = Column(
    "agl relalt relativealt heightabovetakeoff z altitude alt height h up elevation ele",
    METRES,
    "alt altitude height elevation agl msl amsl",
)
LOG_COLUMNS = _FIXES | {"altitude": _ALTITUDE, "uav": Column(_UAV)}
FLIGHT_COLUMNS = POSITION_COLUMNS | {
    "altitude": _ALTITUDE,
    "time": _TIME,
    "slot": Column("slot timeslot step n k"),
    "uav": Column(f"{_UAV} id u m"),
}
