"""From the coordinates that a file states, or the frame that its scenario does, to WGS84."""

import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from uav_env.basics.jit import Floats
from uav_env.inputs.account import Account, Offer, note
from uav_env.inputs.words import clean_name

if TYPE_CHECKING:
    from pyproj import CRS, Transformer

_WGS84 = re.compile(r"(.*[:/])?(crs:?84h?|4326|4979|4258|4269)|wgs ?84|lat-lon|")  # Within 2 m.
# PROJ has no switch that keeps it from opening the files that well-known text can name.
_LINK = re.compile(r'(?i)(grids|init|file|model)\s*=(?!@null\s)|_grids|parameterfile|"proj[ -]')
_MAX_ERROR_M = 5.0  # Without their grids, NAD83 is rated at 4 m and most datums at 1 to 3 m.
_NETWORK_SWITCH = threading.Lock()  # Threads share pyproj's switch, so they take turns.


def without_links(wkt: str) -> str:
    """The horizontal part of well-known text. It is empty if that names a file, or is no system."""
    import pyproj

    if "ob_tran" not in wkt:  # PROJ obeys a rotated pole's string while it is still parsing.
        with suppress(pyproj.exceptions.ProjError):
            parts = pyproj.CRS.from_wkt(wkt).sub_crs_list
            wkt = parts[0].to_wkt("WKT1_GDAL") if parts else wkt
            return "" if _LINK.search(wkt) else wkt
    return ""


class Frame:
    """`crs` is a code, a URN, well-known text or a frame's name. The key `frame` replaces it."""

    def __init__(self, crs: str | None, account: Account) -> None:
        text = account.keys.frame or crs
        if text is None:
            cause = "it states no coordinate system, or one that needs another file."
            account.stop(cause, ("frame", "EPSG:4326", "If it is in WGS84 degrees"))
        name = text.strip().lower()
        # Of a compound system, the first code is the horizontal one.
        code = None if "[" in name else re.search(r"(epsg|esri)\b.*?\b(\d{4,6})\b", name)
        if code:
            name = f"{code[1]}:{code[2]}"
        self.step = -1 if name in ("lat-lon", "ned") else 1  # This puts the eastward axis first.
        self.is_local = name in ("enu", "ned")
        self.unit = "metre" if self.is_local else "degree"
        self._account = account
        self._system: CRS | None = None
        system = name if self.is_local else "WGS84"
        if not (self.is_local or _WGS84.fullmatch(name)):
            import pyproj

            try:
                # PROJ's own syntax could name a file to open, so it isn't taken.
                self._system = pyproj.CRS(name if code else without_links(text))
            except pyproj.exceptions.ProjError:
                cause = f"the coordinate system {text!r:.80} isn't known, or needs another file."
                account.stop(cause, ("frame", ..., 'To give an EPSG code, "enu" or "ned"'))
            self.unit = self._system.axis_info[0].unit_name
            system = self._system.name
        note("coordinates", clean_name(f"{system}, whose unit is the {self.unit}"))

    def to_degrees(self, points: Floats) -> Floats:
        """Rows (P, 2) of longitude and latitude, from the file's own."""
        points = points[:, :: self.step]
        projection = self._account.projection
        if not self._system:
            return projection.to_degrees(points) if self.is_local and projection else points
        with _transformer(self._system) as transformer:
            degrees = np.column_stack(transformer.transform(*points.T.tolist()))
        on_earth = np.flatnonzero((np.abs(degrees) <= (180, 90)).all(axis=1))
        if on_earth.size and projection:
            # PROJ picks a transformation by position, and the one at the site matters.
            apart = np.abs(degrees[on_earth] - projection.origin).sum(axis=1)
            self._check_datum(self._system, points[on_earth[apart.argmin()]])
        return degrees

    def from_degrees(self, points: Floats) -> Floats:
        if self._system:
            with _transformer(self._system) as transformer:
                x, y = points.T
                return np.column_stack(transformer.transform(x, y, direction="INVERSE"))
        projection = self._account.projection if self.is_local else None
        return (projection.to_metres(points) if projection else points)[:, :: self.step]

    def _check_datum(self, system: "CRS", point: Floats) -> None:
        from pyproj.exceptions import ProjError

        error = "hundreds of metres"
        # A "ballpark" transformation leaves out the datum shift.
        with suppress(ProjError), _transformer(system, allow_ballpark=False) as used:
            lon, lat = used.transform(float(point[0]), float(point[1]), errcheck=True)
            with suppress(ProjError):  # PROJ records no operation if that changes nothing.
                used = used.get_last_used_operation()
            west, south, east, north = getattr(used.area_of_use, "bounds", (lon, lat, lon, lat))
            # A transformation still serves a little outside its area of use.
            if south - 3 < lat < north + 3 and (west > east or west - 3 < lon < east + 3):
                if used.accuracy <= _MAX_ERROR_M:
                    return
                error = f"{used.accuracy:g} m"
        datum = clean_name((system.datum or system).name)
        cause = f"its datum is {datum!r}, so positions may be {error} off. Convert it to WGS84, "
        cause += "or install a grid with `pyproj sync`."
        self._account.doubt("datum", cause, ("frame", ..., "If you know its EPSG code"))


def frame_offer(point: Floats, account: Account) -> Offer:
    """The line for a `point` that is far from the site, with a frame that brings it near."""
    if projection := account.projection:
        lon, lat = projection.origin
        utm = f"EPSG:{(32601 if lat >= 0 else 32701) + int(lon + 180) // 6 % 60}"
        readings = [("lat-lon", "latitude and longitude swapped", point[::-1])]
        for code, name in ((utm, "UTM on WGS84"), ("EPSG:3857", "Web Mercator")):
            with _transformer(code) as transformer:
                degrees = np.array(transformer.transform(*point))
            readings.append((code, f"projected as {name}", degrees))
        if (np.abs(point) > (180, 90)).any():
            readings.append(("enu", "the scenario's metres", projection.to_degrees(point)[0]))
        for frame, words, degrees in readings:
            if np.abs(degrees - projection.origin).max() < 0.5:
                return "frame", frame, f"If they are {words}"
    return "frame", ..., "If they are projected, and you know the EPSG code"


@contextmanager
def _transformer(system: "CRS | str", **options: Any) -> Iterator["Transformer"]:
    """To WGS84. PROJ must fetch no grids, which it may do as late as when it transforms a point."""
    from pyproj import Transformer, network

    with _NETWORK_SWITCH:
        was_online = network.is_network_enabled()
        network.set_network_enabled(False)
        try:
            yield Transformer.from_crs(system, 4326, always_xy=True, **options)
        finally:
            network.set_network_enabled(was_online)
