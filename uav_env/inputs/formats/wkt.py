"""Coordinate reference systems (CRS) in well-known text (WKT), without the files that they name.

WKT can name a grid file or carry a PROJ string that does, and PROJ has no switch that keeps it from
opening those. It opens them when a CRS is used, so they are taken out of the parsed CRS first.
"""

import re
from typing import Any

from uav_env.basics.errors import InputError, log, require_extra
from uav_env.inputs.formats.content import Json
from uav_env.inputs.words import clean_name

TO_WGS84 = "Convert the file to WGS84 degrees (EPSG:4326)."
_PROJ_STRING = "PROJ CRS string: "  # PROJ keeps an EXTENSION or a REMARK that it obeys under this.
_NULL_GRID = re.compile(r"\bnadgrids=@null(?!\S)")  # Web Mercator has this, which is no file.
_FILE_PARAMETER = re.compile(r"grids|init|file|model|[/\\]", re.IGNORECASE)


def without_links(wkt: str, source: str, wkt1: bool = False) -> str | None:
    """`wkt` as it is if it names no file, or else without that file. None if it is not a CRS.

    With `wkt1`, a changed CRS is written in the older WKT that a Shapefile's .prj needs.
    """
    require_extra("geo", "A map file", "pyproj")
    import pyproj

    # The PROJ string of a rotated pole is the one that PROJ obeys while it is still parsing.
    if _names_a_file(wkt.partition("+proj=ob_tran")[2]):
        raise needs_a_file(source)
    try:
        stated = pyproj.CRS.from_wkt(wkt).to_json_dict()
        links: list[str] = []
        kept = _unlinked(stated, links, source)
        if kept != stated:
            wkt = pyproj.CRS.from_json_dict(kept).to_wkt("WKT1_GDAL" if wkt1 else "WKT2_2019")
    except pyproj.exceptions.ProjError:
        return None
    if links:
        log.warning(
            "warning: %s: its coordinate system names a file, which is never opened (%s). Its "
            "positions may be off without that. %s",
            source,
            clean_name(", ".join(links)),
            TO_WGS84,
        )
    return wkt


def _unlinked(node: Any, links: list[str], source: str) -> Any:
    """A part of a CRS in PROJJSON without the files that it names, which are added to `links`."""
    if isinstance(node, list):
        return [_unlinked(each, links, source) for each in node]
    if not isinstance(node, dict):
        return node
    if node.get("type") == "CompoundCRS":  # Heights aren't read, so no geoid model is needed.
        return _unlinked(node["components"][0], links, source)
    if node.get("type") == "BoundCRS" and (files := _files_of(node["transformation"])):
        links += files
        return _unlinked(node["source_crs"], links, source)
    if "method" in node and _files_of(node):
        raise needs_a_file(source)
    left_out = {"geoid_model", "geoid_models"}
    if _names_a_file(proj_string := node.get("remarks", "").partition(_PROJ_STRING)[2]):
        links.append(proj_string)
        left_out.add("remarks")
    return {key: _unlinked(node[key], links, source) for key in node if key not in left_out}


def _files_of(operation: Json) -> list[str]:
    """What names a file in a coordinate operation. All its other parameters are numbers."""
    method, parameters = operation["method"]["name"], operation.get("parameters", [])
    files = [each["value"] for each in parameters if isinstance(each.get("value"), str)]
    if method.upper().startswith("PROJ"):  # Such a method's name is itself a PROJ string.
        files += filter(_names_a_file, [method, *(each["name"] for each in parameters)])
    return files


def _names_a_file(proj_string: str) -> bool:
    return bool(_FILE_PARAMETER.search(_NULL_GRID.sub("", proj_string)))


def needs_a_file(source: str) -> InputError:
    cause = "its coordinate system is defined by another file, which is never opened"
    return InputError(f"{source}: {cause}. {TO_WGS84}")
