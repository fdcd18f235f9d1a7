"""GeoJSON and its relatives: ED-269, ED-318, openAIP, lists of records and QGroundControl plans."""

import json
import re
from contextlib import suppress
from typing import Any

from uav_env.basics.errors import InputError, log
from uav_env.basics.files import parse_json
from uav_env.inputs.file_report import note
from uav_env.inputs.formats.content import MAX_ROWS, NUMBER, Content, Grid, Json, Layer
from uav_env.inputs.formats.crs import to_degrees
from uav_env.inputs.formats.fences import plan_fences
from uav_env.inputs.formats.gdal import esri_or_topojson
from uav_env.inputs.formats.query import SAMPLE, Query
from uav_env.inputs.formats.unread import BY_GDAL

_LISTS = ("features", "uaszonelist", "items")
_FAR: Json = {"geometry": None}  # This stands in for each feature that is out of reach.


def json_content(text: str, source: str, query: Query) -> list[Content]:
    lines = re.match(r"[\s\x1e]*\{.*\}[ \t]*\n[\s\x1e]*\{|\s*\x1e", text[:1_000_000])
    if lines:  # Within one JSON value, a comma would stand between any two objects.
        text = "[" + re.sub(r"\}\s*\n[\s\x1e]*\{", "},\n{", text).replace("\x1e", "") + "]"
    data = _parsed(text, source, query)
    if is_list := isinstance(data, list):
        note("format", "GeoJSON lines" if lines else "a JSON list of records")
        data = {"features": data}
    if "geofence" in data or str(data.get("filetype")).lower() == "plan":
        note("format", "a QGroundControl plan")
        return [plan_fences(data, source)]
    if data.get("type") == "Topology":
        return esri_or_topojson(text, "TopoJSON", source, query)
    key = next((key for key in _LISTS if isinstance(data.get(key), list)), None)
    if key is None and not data.keys() & {"geometry", "coordinates", "geometries"}:
        raise InputError(
            f"{source}: not ED-269, ED-318, GeoJSON, Esri JSON or a QGroundControl plan. {BY_GDAL}"
        )
    items = data[key] if key else [data if "geometry" in data else {"geometry": data}]
    if _is_one_page(data, len(items)):
        log.warning(
            "warning: %s is one page of a longer answer, so some features are missing.", source
        )
    if any(isinstance(each, dict) and "attributes" in each for each in items[:1]):
        return esri_or_topojson(text, "ESRIJSON", source, query)
    features = [_feature(item, n) for n, item in enumerate(items, 1) if item is not _FAR]
    if (
        is_list
        and items
        and all(type(each) is dict and "geometry" not in each for each in features)
    ):
        keys = list(dict.fromkeys(key for item in items for key in item))
        rows = [keys, *([item.get(key) for key in keys] for item in items)]
        return [Grid(source, rows, range(1, len(rows)))]
    if not is_list:
        is_ed269 = any(
            isinstance(f, dict) and type(f.get("geometry")) is list for f in features[:1]
        )
        note("format", "ED-269" if is_ed269 else "GeoJSON")
    facts = {k: v for k, v in data.items() if k != key} if key else {}
    layer = Layer(source, features, facts, skipped=len(items) - len(features))
    return [to_degrees(layer, _named(data.get("crs")))]


def _parsed(text: str, source: str, query: Query) -> Any:
    """Keys become lower-case. A far feature is dropped as soon as it is parsed, to save memory."""
    box, far = None, 0
    if query.reach:
        with suppress(json.JSONDecodeError, RecursionError):
            stated = re.search(r'"(?i:crs)"\s*:\s*', text)
            crs = _named(json.JSONDecoder().raw_decode(text, stated.end())[0]) if stated else ""
            query.reach.check_text(text, crs, source)
            box = query.reach.box(crs, source)
    elif text.count('"geometry"') > MAX_ROWS:
        raise InputError(f"{source}: more features than the limit of {MAX_ROWS:,}.")

    def members(pairs: list[tuple[str, Any]]) -> Json:
        nonlocal far
        item = {key.strip().lower(): value for key, value in pairs}
        is_far = box and "geometry" in item and _is_outside(item["geometry"], box)
        return _FAR if is_far and (far := far + 1) > SAMPLE else item

    return parse_json(text, source, object_pairs_hook=members)


def _is_outside(shape: Any, box: tuple[float, ...]) -> bool:
    west, south, east, north = box
    try:
        polygons = shape["coordinates"] if shape["type"] != "Polygon" else [shape["coordinates"]]
        x, y, *_ = zip(*(corner for rings in polygons for corner in rings[0]), strict=False)
        return bool(max(x) < west or min(x) > east or max(y) < south or min(y) > north)
    except (TypeError, LookupError, ValueError):  # It is no plain polygon, so it is read in full.
        return False


def _feature(item: Any, number: int) -> Any:
    """An open-data portal's record has its shape under any name, among its properties."""
    if not isinstance(item, dict):
        return item
    if "properties" not in item:
        shapes = (key for key, each in item.items() if type(each) is dict and "coordinates" in each)
        if key := "geometry" if "geometry" in item else next(shapes, None):
            item = {"geometry": item.pop(key), "properties": item}
    return item | {NUMBER: number}


def _is_one_page(data: Json, count: int) -> bool:
    total = data.get("totalcount") or data.get("numbermatched")
    extra = data["properties"] if isinstance(data.get("properties"), dict) else data
    return extra.get("exceededtransferlimit") is True or (isinstance(total, int) and total > count)


def _named(crs: Any) -> str:
    """GeoJSON once allowed a link here, which is never followed."""
    facts = crs.get("properties") if isinstance(crs, dict) else None
    if not isinstance(facts, dict):
        return str(crs or "")
    return str(facts.get("name") or (f"EPSG:{facts['code']}" if "code" in facts else "a link"))
