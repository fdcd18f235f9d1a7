"""GeoJSON and its relatives: ED-269, ED-318, openAIP, lists of records and QGroundControl plans."""

import json
import re
from contextlib import suppress
from typing import Any

from uav_env.basics.files import parsing
from uav_env.inputs.account import Account, note
from uav_env.inputs.formats import gdal, reach
from uav_env.inputs.formats.content import MAX_ROWS, NUMBER, TOO_MANY, Content, Grid, Json, Layer
from uav_env.inputs.formats.crs import without_links
from uav_env.inputs.formats.fences import plan_fences
from uav_env.inputs.words import squashed

_LISTS = ("features", "uaszonelist", "items", "results")
_FEATURE_KEYS = {"geometry", "properties"}
_FAR: Json = {"geometry": None}  # This stands in for each feature that is out of reach.
_HAS_MORE = re.compile(r"exceededtransferlimit|(next|prev|previous)(page|url)?|hasmore|truncated")
_TOTAL = re.compile(r"total|(total|num|number)?(count|features|matched|returned|records|items)")


def json_content(text: str, account: Account) -> list[Content]:
    lines = re.match(r"[\s\x1e]*\{.*\}[ \t]*\n[\s\x1e]*\{|\s*\x1e", text[:1_000_000])
    if lines:  # Within one JSON value, a comma would stand between any two objects.
        text = "[" + re.sub(r"\}\s*\n[\s\x1e]*\{", "},\n{", text).replace("\x1e", "") + "]"
    data, shapes = _parsed(text, account)
    data = {"features": data} if isinstance(data, list) else data
    if "geofence" in data or str(data.get("filetype")).lower() == "plan":
        return [plan_fences(data, account)]
    if data.get("type") == "Topology":
        # Each shape has a type, and so has each layer.
        stated = len(re.findall(r'"type"\s*:\s*"(?:Multi|Po[il]|Line|GeometryC)', text))
        layers = data["objects"].values() if type(data.get("objects")) is dict else ()
        stated -= sum(type(each) is dict and "geometries" in each for each in layers)
        return _by_gdal(text, "TopoJSON", stated, account)
    key = next((key for key in _LISTS if isinstance(data.get(key), list)), None)
    if key is None and not data.keys() & {"geometry", "coordinates", "geometries"}:
        account.stop(f"not ED-269, ED-318, GeoJSON, Esri JSON or a plan. {gdal.BY_GDAL}")
    items = data[key] if key else [data if "geometry" in data else {"geometry": data}]
    facts = {name: value for name, value in data.items() if name != key} if key else {}
    _check_whole(facts, len(items), account)
    if any(isinstance(each, dict) and "attributes" in each for each in items[:1]):
        return _by_gdal(text, "ESRIJSON", len(items), account)
    features = [_feature(item, n) for n, item in enumerate(items, 1) if item is not _FAR]
    skipped = len(items) - len(features)
    read = sum(_outlines_in(each.get("geometry")) for each in features if type(each) is dict)
    account.check_count(shapes, read + skipped, "shape")
    if features and all(type(f) is dict and not f.keys() & _FEATURE_KEYS for f in features):
        note("format", "a JSON list of records")
        keys = list(dict.fromkeys(key for item in items for key in item))
        rows = [keys, *([item.get(key) for key in keys] for item in items)]
        return [Grid(rows, "", range(1, len(rows)))]
    note("format", "ED-269" if "horizontalprojection" in str(features[:1]) else "GeoJSON")
    return [Layer(features, "", facts, _named(data.get("crs")), skipped)]


def _parsed(text: str, account: Account) -> tuple[Any, int]:
    """The content with lower-case keys, and the number of outlines that stand anywhere in it."""
    box = None
    far = shapes = 0
    if account.kind == "buildings":
        with suppress(json.JSONDecodeError, RecursionError):
            stated = re.search(r'"(?i:crs)"\s*:\s*', text)
            crs = _named(json.JSONDecoder().raw_decode(text, stated.end())[0]) if stated else ""
            reach.check_text(text, crs, account)
            box = reach.box_of(crs, account)
    elif text.count('"geometry"') > MAX_ROWS:
        account.stop(TOO_MANY)

    def members(pairs: list[tuple[str, Any]]) -> Json:
        nonlocal far, shapes
        item = {key.strip().lower(): value for key, value in pairs}
        if "coordinates" in item and _is_outline(item):
            shapes += 1
        # A far feature is dropped as soon as it is parsed, to save memory.
        if box and "geometry" in item and _is_outside(item["geometry"], box):
            far += 1
            return _FAR if far > reach.SAMPLE else item
        return item

    with parsing(account.path, "not valid JSON", ValueError):
        return json.loads(text, object_pairs_hook=members), shapes


def _is_outline(item: Json) -> bool:
    """A point beside a feature's own shape is only its middle, so points aren't counted."""
    return "coordinates" in item and str(item.get("type", "point")).lower() != "point"


def _outlines_in(value: object) -> int:
    if type(value) is dict:
        inner = value.get("geometries") or value.get("horizontalprojection")
        return _outlines_in(inner) if inner else _is_outline(value)
    return sum(map(_outlines_in, value)) if type(value) is list else 0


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
        shapes = [key for key, each in item.items() if type(each) is dict and "coordinates" in each]
        shapes.sort(key=lambda key: not _is_outline(item[key]))
        key = "geometry" if "geometry" in item else next(iter(shapes), None)
        if key:
            item = {"geometry": item.pop(key), "properties": item}
    return item | {NUMBER: number}


def _check_whole(facts: Json, count: int, account: Account) -> None:
    """A server says that there is more by a total, a flag or a link, at the top or in a group."""
    links = facts["links"] if type(facts.get("links")) is list else []
    groups = [each for each in (facts, *facts.values(), *links) if type(each) is dict]
    said = [(squashed(k), v) for group in groups for k, v in group.items() if type(v) is not list]
    numbers = {key: int(value) for key, value in said if re.fullmatch(r"\d{1,12}", str(value))}
    flags = [value if key == "rel" else value and key for key, value in said]
    has_more = numbers.get("totalpages", 0) > 1 or any(_HAS_MORE.fullmatch(str(f)) for f in flags)
    if has_more or any(numbers[key] > count for key in filter(_TOTAL.fullmatch, numbers)):
        account.incomplete("it is one page of a longer answer, so some features are missing")


def _named(crs: object) -> str:
    """GeoJSON once allowed a link here, which is never followed."""
    facts = crs.get("properties") if isinstance(crs, dict) else None
    if not isinstance(facts, dict):
        return str(crs or "")
    return str(facts.get("name") or (f"EPSG:{facts['code']}" if "code" in facts else "a link"))


def _by_gdal(text: str, driver: str, stated: int, account: Account) -> list[Content]:
    """Esri JSON or TopoJSON, in which the text shows `stated` features."""
    if re.search(r'"curve(Ring|Path)s"', text):
        account.stop("its true curves aren't read. Export it as GeoJSON.")

    def unlink_system(members: Json) -> Json:
        for key, value in members.items():
            if key.lower() in ("wkt", "wkt2", "latestwkt") and "[" in str(value):
                members[key] = without_links(str(value))
            elif key.lower() == "crs" and isinstance(value, dict):  # It may be a link.
                code = re.search(r"(?i)epsg\W+(\d+)", str(value))
                members[key] = code and {"type": "name", "properties": {"name": f"EPSG:{code[1]}"}}
        return members

    copy = json.dumps(json.loads(text, object_hook=unlink_system)).encode()
    with gdal.copied({".json": copy}, driver.replace("ESRI", "Esri "), account) as stem:
        found = gdal.contents(f"{driver}:{stem}.json", driver, account)
    gdal.check_features(found, stated, account)
    return found
