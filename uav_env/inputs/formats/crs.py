"""From the coordinate system that a file states to WGS84 degrees."""

import re
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import shapely

from uav_env.basics.errors import InputError, require_extra
from uav_env.basics.jit import Floats
from uav_env.inputs.formats.content import MAX_NESTING, Layer
from uav_env.inputs.formats.datum_shift import warn_if_inaccurate
from uav_env.inputs.formats.wkt import TO_WGS84, without_links
from uav_env.inputs.words import clean_name

if TYPE_CHECKING:
    from pyproj import CRS, Transformer

_WGS84 = re.compile(r"(.*[:/])?(crs:?84h?|4326|4979|4258|4269)", re.IGNORECASE)  # All within 2 m.
_PIECE_M = 2000.0  # A long edge is straight in its own system, so it is carried over in pieces.
_NETWORK_SWITCH = threading.Lock()  # Threads share pyproj's switch, so they take turns.


def to_degrees(layer: Layer, crs: str) -> Layer:
    """`crs` is a code such as EPSG:32632, a URN, well-known text, or empty for WGS84."""
    if not crs or _WGS84.fullmatch(crs.strip()):
        return layer
    require_extra("geo", "A map file", "pyproj")
    with _offline():
        system, transformer = _transformer(crs, layer.source)
        seen: list[Floats] = []

        def transform(points: Floats) -> Floats:
            seen.append(points)
            return np.column_stack(transformer.transform(*points.T.tolist()))

        features = _converted(layer, transform, system.is_projected)
        if seen:
            warn_if_inaccurate(system, transformer, np.concatenate(seen), layer.source)
    units = " and ".join(dict.fromkeys(axis.unit_name for axis in system.axis_info))
    name = clean_name(f"{system.name}, whose unit is the {units}")
    return replace(layer, features=features, system=name, is_in_feet="foot" in units.lower())


def from_degrees(points: Floats, crs: str, source: str) -> Floats:
    """Rows of longitude and latitude, in the coordinates of `crs`."""
    if not crs or _WGS84.fullmatch(crs.strip()):
        return points
    with _offline():
        transformer, (lon, lat) = _transformer(crs, source)[1], points.T
        return np.column_stack(transformer.transform(lon, lat, direction="INVERSE"))


def _converted(layer: Layer, transform: Callable[[Floats], Floats], is_projected: bool) -> Any:
    def convert(value: Any, depth: int) -> Any:
        if depth > MAX_NESTING:
            raise InputError(f"{layer.source}: nested deeper than the limit of {MAX_NESTING}.")
        if isinstance(value, dict):
            keys = value.keys() & {"geometry", "geometries", "coordinates", "center"}
            is_line = "point" not in str(value.get("type")).lower()
            if is_line and is_projected and "coordinates" in keys:
                value = value | {"coordinates": _in_pieces(value["coordinates"])}
            return value | {key: convert(value[key], depth + 1) for key in keys}
        if not isinstance(value, list | tuple) or not value:
            return value
        if _is_position(value):
            return convert([value], depth)[0]
        if all(map(_is_position, value)):
            moved = transform(np.array([point[:2] for point in value], float)).tolist()
            return [[*new, *old[2:3]] for new, old in zip(moved, value, strict=True)]
        return [convert(each, depth + 1) for each in value]

    return convert(layer.features, 0)


def _is_position(value: Any) -> bool:
    is_row = isinstance(value, list | tuple) and len(value) >= 2
    return is_row and all(map(_is_number, value[:2]))


def _is_number(value: Any) -> bool:
    """Numbers in quotes count, as they would otherwise be taken for WGS84 degrees later."""
    if not isinstance(value, str):
        return isinstance(value, int | float)
    try:
        float(value)
    except ValueError:
        return False
    return True


def _in_pieces(lines: Any) -> Any:
    if not isinstance(lines, list | tuple) or len(lines) < 1 or _is_position(lines):
        return lines
    if len(lines) < 2 or not all(map(_is_position, lines)):
        return [_in_pieces(each) for each in lines]
    line = shapely.linestrings(np.array([point[:2] for point in lines], float))
    if not _PIECE_M < line.length < 1e4 * _PIECE_M:
        return lines
    return shapely.get_coordinates(line.segmentize(_PIECE_M)).tolist()


@contextmanager
def _offline() -> Iterator[None]:
    """Keep PROJ from fetching grids, which it may do as late as when it transforms a point."""
    from pyproj import network

    with _NETWORK_SWITCH:
        was_online = network.is_network_enabled()
        network.set_network_enabled(False)
        try:
            yield
        finally:
            network.set_network_enabled(was_online)


def _transformer(crs: str, source: str) -> tuple["CRS", "Transformer"]:
    import pyproj

    # Only a code or well-known text is taken, as PROJ's own syntax could name a file to open.
    code = re.fullmatch(r".*(epsg|esri)\b.*?(\d{4,6})\s*", crs, re.IGNORECASE)
    definition = f"{code[1]}:{code[2]}" if code else without_links(crs.strip(), source)
    try:
        system = pyproj.CRS(definition or "")
        return system, pyproj.Transformer.from_crs(system, "EPSG:4326", always_xy=True)
    except pyproj.exceptions.ProjError:
        raise InputError(
            f"{source}: its coordinate system {crs!r:.80} isn't known. {TO_WGS84}"
        ) from None
