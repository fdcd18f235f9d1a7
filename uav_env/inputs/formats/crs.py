"""From the coordinate system that a file states to WGS84 degrees."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import shapely

from uav_env.basics.errors import InputError, require_extra
from uav_env.basics.jit import Floats
from uav_env.inputs.formats.content import MAX_NESTING, Layer

_WGS84 = re.compile(r"(.*[:/])?(crs:?84h?|4326|4979|4258|4269)", re.IGNORECASE)  # All within 2 m.
_PIECE_M = 2000.0  # A long edge is straight in its own system, so it is carried over in pieces.


def to_degrees(layer: Layer, crs: str) -> Layer:
    """`crs` is a code such as EPSG:32632, a URN, or well-known text."""
    if _WGS84.fullmatch(crs.strip()):
        return layer
    transform, is_projected = _transform(crs, layer.source)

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
            return transform(np.array([value[:2]], float))[0].tolist()
        if all(map(_is_position, value)):
            return transform(np.array([point[:2] for point in value], float)).tolist()
        return [convert(each, depth + 1) for each in value]

    return Layer(layer.source, convert(layer.features, 0), layer.facts)


def _is_position(value: Any) -> bool:
    is_row = isinstance(value, list | tuple) and len(value) >= 2
    return is_row and all(isinstance(each, int | float) for each in value[:2])


def _in_pieces(lines: Any) -> Any:
    if not isinstance(lines, list | tuple) or len(lines) < 1 or _is_position(lines):
        return lines
    if len(lines) < 2 or not all(map(_is_position, lines)):
        return [_in_pieces(each) for each in lines]
    line = shapely.LineString([point[:2] for point in lines])
    fits = line.length < 1e4 * _PIECE_M
    return shapely.get_coordinates(line.segmentize(_PIECE_M) if fits else line).tolist()


def _transform(crs: str, source: str) -> tuple[Callable[[Floats], Floats], bool]:
    require_extra("geo", "A map file", "pyproj")
    import pyproj

    # Only a code or plain text is taken: PROJ's own syntax could name a file to open.
    code = re.fullmatch(r".*(epsg|esri)\b.*?(\d{4,6})\s*", crs, re.IGNORECASE)
    is_text = re.match(r"\s*[A-Z_]+\[", crs) and not re.search("FILE|EXTENSION", crs)
    was_online = pyproj.network.is_network_enabled()
    try:
        pyproj.network.set_network_enabled(False)
        system = pyproj.CRS(crs if is_text else f"{code[1]}:{code[2]}" if code else "none")
        transformer = pyproj.Transformer.from_crs(system, "EPSG:4326", always_xy=True)
    except pyproj.exceptions.ProjError:
        raise InputError(
            f"{source}: its coordinate system {crs!r:.80} isn't known. Convert the file to WGS84 "
            "degrees (EPSG:4326)."
        ) from None
    finally:
        pyproj.network.set_network_enabled(was_online)

    def transform(points: Floats) -> Floats:
        return np.column_stack(transformer.transform(*points.T.tolist()))

    return transform, bool(system.is_projected)
