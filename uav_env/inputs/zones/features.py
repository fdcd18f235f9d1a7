"""From map features, or the rows of a table, to zones."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import shapely

from uav_env.basics.errors import InputError
from uav_env.basics.jit import Floats
from uav_env.inputs.file_report import note
from uav_env.inputs.formats.content import MAX_NESTING, MAX_ROWS, Grid, Json, Layer
from uav_env.inputs.formats.kml import NOT_READ, PICTURE
from uav_env.inputs.formats.opening import open_file
from uav_env.inputs.formats.query import Query
from uav_env.inputs.formats.unread import BY_GDAL
from uav_env.inputs.tables import placing
from uav_env.inputs.tables.columns import POSITION_COLUMNS, Match
from uav_env.inputs.tables.sheets import NoHeaderError, Sheet, Wanted
from uav_env.inputs.words import clean_name
from uav_env.inputs.zones import limits
from uav_env.inputs.zones.facts import flattened, is_dated, role_of, size_of
from uav_env.inputs.zones.heights import SCHEDULE, SURFACE, UNLIMITED, metres_per
from uav_env.inputs.zones.map_zone import MapZone, Volume, names_of, positions

_ID_KEYS = ("identifier", "ident", "designator", "id", "global_id", "faa_id")
_NAME_KEYS = ("name", "title", "facility", *_ID_KEYS)
_SHAPE_KEYS = ("type", "coordinates", "center", "geometries", "layer", "bbox", "crs")
_FEET_DOUBT = "its heights are in feet, and its radius is taken as metres, the larger reading"
_OUTLINE = re.compile(r'(?i)(srid=\d+;)?(multi)?polygon[ zm]*\(|\{.*polygon"')
_TABLE = Wanted(
    POSITION_COLUMNS, lambda keys: {"lat", "lon"} <= keys or "position" in keys, "", MAX_ROWS
)


def read_zones(path: Path, origin: Floats, layers: tuple[str, ...]) -> Iterator[MapZone]:
    kinds = set()
    for content in open_file(path, Query("site", "zone_layer", layers)):
        layer = content if isinstance(content, Layer) else layer_of(content, origin)
        all_dated = is_dated(flattened(layer.facts, layer.source))
        for number, item in enumerate(layer.features, 1):
            try:
                zone = _zone(item, number, layer.source)
            except (AttributeError, TypeError, KeyError) as error:
                cause = f"{error} is missing" if isinstance(error, KeyError) else "it is malformed"
                raise InputError(f"{layer.source}: zone {number}: {cause}.") from None
            if all_dated:
                zone.doubts.append(SCHEDULE)
            kinds.add(zone.not_read)
            yield zone
    if kinds == {PICTURE}:
        raise InputError(
            f"{path}: it holds a picture and no zones. Trace them as polygons in QGIS."
        )


def layer_of(grid: Grid, origin: Floats) -> Layer:
    """A table has a zone in each row: a point and a radius, or a shape as well-known text."""
    try:
        sheet = Sheet(grid, _TABLE)
    except NoHeaderError:
        raise InputError(
            f"{grid.source}: not ED-269, ED-318, GeoJSON, KML, a GeoPackage, a Shapefile, a "
            f"fence, or a table with lat, lon and radius, or with WKT. {BY_GDAL}"
        ) from None
    # A table may have a point beside its outline, and the outline's column may have any name.
    firsts = (pair for row in sheet.rows[:20] for pair in enumerate(row.cells))
    if (at := next((at for at, cell in firsts if _OUTLINE.match(cell)), None)) is not None:
        sheet.found["position"] = Match(at, "")
    texts = sheet.texts("position") if "position" in sheet.found else [""]
    if at is not None or any(text[:1].isalpha() and "(" in text for text in texts) or not texts:
        try:
            parse = shapely.from_geojson if "{" in "".join(texts[:20]) else shapely.from_wkt
            parsed = parse([text.removeprefix("SRID=4326;") or None for text in texts])
            shapes = [shape and shape.__geo_interface__ for shape in parsed]
        except (shapely.errors.ShapelyError, NotImplementedError) as error:
            raise InputError(
                f"{grid.source}: its WKT can't be read: {clean_name(error)}."
            ) from None
    else:
        points = placing.degrees_in(sheet, origin).tolist()
        shapes = [{"type": "Point", "coordinates": point} for point in points]
    used = {match.at for match in sheet.found.values()}
    keys = {at: header.lower() for at, header in enumerate(sheet.headers) if at not in used}
    facts = ({key: row.cells[at] for at, key in keys.items()} for row in sheet.rows)
    note("columns", f"the shape is from {', '.join(repr(sheet.headers[at]) for at in used)}")
    features = [{"geometry": s, "properties": own} for s, own in zip(shapes, facts, strict=True)]
    return Layer(grid.source, features, name=grid.name)


def _zone(item: Json, number: int, source: str) -> MapZone:
    outer = {key: value for key, value in item.items() if key not in ("geometry", "properties")}
    facts = flattened(outer, source) | flattened(item.get("properties") or {}, source)
    zone = MapZone(names_of(*(facts.get(key) for key in _NAME_KEYS), f"zone {number}"))
    where = f"{source}: zone {zone.names[0]!r}"
    restriction = facts.get("restriction") or facts.get("type")
    zone.restricts = str(restriction).strip().upper() != "NO_RESTRICTION"
    zone.not_read = str(facts.get(NOT_READ) or "")
    zone.keep_in, zone.fault, zone.doubts = role_of(facts)
    if is_dated(facts):
        zone.doubts.append(SCHEDULE)
    zone.remark = limits.FACILITY_MAP if limits.is_facility_map(facts) else ""
    geometry = item["geometry"]
    if isinstance(geometry, dict) and "horizontalprojection" in geometry:
        geometry = [geometry]
    if isinstance(geometry, list):  # ED-269
        for volume in geometry:
            shape, heights = volume["horizontalprojection"], limits.ed269_limits(volume, where)
            zone.volumes += _volumes(shape, {}, heights, zone, where, 0)
            if "radius" in shape and metres_per(volume.get("uomdimensions"), where) < 1:
                zone.doubts.append(_FEET_DOUBT)
    elif geometry:
        zone.volumes += _volumes(
            geometry, facts, limits.property_limits(facts, where), zone, where, 0
        )
    return zone


def _volumes(
    shape: Json, facts: Json, heights: limits.Limits, zone: MapZone, where: str, depth: int
) -> Iterator[Volume]:
    if depth > MAX_NESTING:
        raise InputError(f"{where}: nested deeper than the limit of {MAX_NESTING}.")
    if layer := shape.get("layer"):  # ED-318
        heights = limits.ed318_limits(layer, where)
    kind, given = str(shape["type"]).strip().lower(), shape.get("coordinates")
    members = (given or []) if kind.startswith("multi") else [given]
    kind = kind.removeprefix("multi")
    if kind == "geometrycollection":
        # A point beside an area is only its label.
        has_area = any("polygon" in str(each["type"]).lower() for each in shape["geometries"])
        for member in shape["geometries"]:
            is_label = has_area and str(member["type"]).lower() == "point" and len(member) == 2
            yield from _volumes(member, {} if is_label else facts, heights, zone, where, depth + 1)
        return
    if kind not in ("polygon", "point", "circle", "linestring"):
        raise InputError(f"{where}: unknown geometry type {shape['type']!r:.30}.")
    own = flattened({key: value for key, value in shape.items() if key not in _SHAPE_KEYS}, where)
    is_point = kind in ("point", "circle")
    size = size_of(facts | own, is_point, has_heights=heights != (SURFACE, UNLIMITED))
    zone.doubts += size.doubts
    grow_m = size.buffer_m + (size.radius_m or 0.0)
    is_circle = kind == "circle" or str((facts | own).get("subtype")).lower() == "circle"
    fault = size.fault
    if not fault and is_point and is_circle and size.radius_m is None and not grow_m:
        fault = "it is a circle with no radius"
    zone.fault = zone.fault or fault
    if kind == "polygon":
        for rings in filter(None, members):
            yield Volume([positions(ring, where) for ring in rings], "polygon", grow_m, *heights)
    elif is_point:
        for centre in (
            ([shape["center"]] if "center" in shape else members) if grow_m or fault else ()
        ):
            yield Volume([positions([centre], where)], "point", grow_m, *heights)
    else:
        for line in (positions(member, where) for member in filter(None, members)):
            if len(line) > 3 and np.array_equal(line[0], line[-1]):
                yield Volume([line], "polygon", grow_m, *heights)
            elif grow_m or fault:
                yield Volume([np.vstack([line, line[::-1]])], "line", grow_m, *heights)
