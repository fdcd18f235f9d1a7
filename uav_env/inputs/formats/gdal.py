"""The formats that GDAL reads, through pyogrio. What it returns is held against the file's count.

GDAL picks a driver by looking at a file, and some of its drivers follow links. So it only ever
sees a private copy, under a name and with first bytes that lead to the one driver that is wanted.
The copy holds no queries, and its coordinate system names no files.
"""

import json
import re
import sqlite3
import tempfile
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from uav_env.basics.errors import counted, require_extra
from uav_env.basics.files import decode
from uav_env.inputs.account import Account, note
from uav_env.inputs.formats import reach
from uav_env.inputs.formats.content import MAX_ROWS, NUMBER, TOO_MANY, Content, Grid, Json, Layer
from uav_env.inputs.formats.crs import without_links
from uav_env.inputs.words import clean_name

BY_GDAL = "Convert it with `ogr2ogr out.geojson FILE`, or export it from QGIS as GeoJSON."

SHAPEFILE = b"\0\0\x27\x0a"
_SPHERE_ERROR = 0.007  # GDAL draws an arc round a centre on a sphere, and not on the ellipsoid.
_WAY = rb"way. ref=.(-?\d+)"
_AREA = rb"v=.(multipolygon|boundary)"
_OSM_LAYERS = "points", "lines", "multipolygons"
# GDAL's own settings take a closed way for a line if it is only a building's part, or a tower.
_OSM_SETTINGS = (
    "closed_ways_are_polygons=building,building:part,man_made,aeroway,amenity,boundary,landuse,"
    "leisure,military,natural,place,tourism\n"
    + "".join(f"[{layer}]\nosm_id=yes\nattributes=name,building\n" for layer in _OSM_LAYERS)
).encode()


@contextmanager
def copied(parts: Mapping[str, bytes], kind: str, account: Account) -> Iterator[str]:
    """Yield the copies' common path, without a suffix. `kind` is the format's name."""
    require_extra("geo", f"{account.path}: this format", "pyogrio")
    from pyogrio import errors

    note("format", kind)
    faults = errors.DataSourceError, errors.DataLayerError, shapely.errors.ShapelyError
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # GDAL remarks on any file that bends its standard.
        stem = str(Path(folder, "data"))
        for suffix, data in parts.items():
            Path(stem + suffix).write_bytes(data)
        try:
            yield stem
        except (*faults, sqlite3.Error, UnicodeError) as error:
            cause = clean_name(str(error).replace(stem, "").partition("; It might help")[0])
            account.stop(f"it is damaged, or can't be read as {kind} ({cause}). {BY_GDAL}")


def contents(
    path: str, driver: str, account: Account, arc_error: float | None = None, **options: Any
) -> list[Content]:
    """A file's tables and layers, or only the option `layers`. One that isn't wanted is empty."""
    import pyogrio.raw

    found: list[Content] = []
    names = options.pop("layers", None) or [str(name) for name, _ in pyogrio.list_layers(path)]
    for name in names:
        label = clean_name(name) if len(names) > 1 else ""
        found.append(Layer([]))
        if account.wants(label):
            about = pyogrio.read_info(path, layer=name, **options)
            if about["driver"] != driver:
                account.stop(f"it isn't what it seems to be. {BY_GDAL}")
            read = partial(pyogrio.raw.read, path, layer=name, **options)
            found[-1] = _content(read, about, account, arc_error)
        found[-1].name = label
        account.layer_names.add(name)
    return found


def _content(read: partial[Any], about: Json, account: Account, arc_error: float | None) -> Content:
    crs = about["crs"]
    if not crs or "undefined" in crs.lower():
        crs = "" if about["driver"] == "TopoJSON" else None
    box = reach.box_of(crs, account) if _may_skip(read, about) else None
    read = partial(read, datetime_as_string=True, return_fids=True)
    is_of_areas = "Polygon" in str(about["geometry_type"])
    # Too many buildings usually show in the first features, so those are read alone first.
    limits = [reach.MAX_BUILDINGS * 5 // 4, MAX_ROWS + 2] if box else [MAX_ROWS + 2]
    for most in limits:
        found = read(bbox=box, max_features=most)
        if box and not len(found[1]) and (about["features"] >= 0 or is_of_areas):
            found = read(max_features=reach.SAMPLE)
        read_as, numbers, geometries, columns = found
        shapes = shapely.from_wkb(geometries, on_invalid="fix")
        if geometries is not None:
            reach.check_corners(shapely.bounds(shapes)[:, :2], crs, account)
        if len(numbers) < most:
            break
    else:
        account.stop(TOO_MANY)
    count = max(about["features"], len(numbers)) if box else len(numbers)
    account.check_count(about["features"], count, "feature")
    keys = [str(key).strip().lower() for key in read_as["fields"]]
    kept = slice(None) if geometries is None else reach.near_or_sample(shapes, crs, account)
    rows = zip(*(map(_plain, each[kept].tolist()) for each in columns), strict=True)
    if geometries is None:
        return Grid(list(rows) if "HEADERS" in read.keywords else [keys, *rows])
    texts = ",".join(text or "null" for text in shapely.to_geojson(shapes[kept]))
    if about["driver"] != "GPKG":  # Only a GeoPackage counts from 1.
        numbers += 1
    features = [
        {"geometry": shape, "properties": dict(zip(keys, next(rows, ()), strict=True)), NUMBER: n}
        for n, shape in zip(numbers[kept].tolist(), json.loads(f"[{texts}]"), strict=True)
    ]
    layer = Layer(features, crs=crs, skipped=count - len(features), arc_error=arc_error)
    if about["driver"] == "GML":
        layer.shapes = int(shapely.get_num_geometries(shapely.get_parts(shapes)).sum())
    return layer


def _may_skip(read: partial[Any], about: Json) -> bool:
    """Whether a spatial filter hides only far features, and none that is lost or has no shape."""
    match about["geometry_type"] and about["driver"]:
        case "GPKG":
            return not len(read(where=f'"{about["geometry_name"]}" IS NULL')[2])
        case "ESRI Shapefile":  # Its index gives each shape's length.
            index = Path(read.args[0]).with_suffix(".shx")
            return bool((np.fromfile(index, ">i4", offset=100)[1::2] > 2).all())
        case "FlatGeobuf" if about["capabilities"]["fast_spatial_filter"] and about["features"] > 0:
            # If its last feature is there, it doesn't end early.
            return bool(len(read(fids=[about["features"] - 1])[2]))
    return bool(about["driver"] == "OSM")


def _plain(value: object) -> object:
    if isinstance(value, bytes) or (isinstance(value, float) and np.isnan(value)):
        return None
    return value.tolist() if isinstance(value, np.ndarray) else value


def check_features(found: list[Content], stated: int, account: Account) -> list[Layer]:
    """All the layers, whose file shows `stated` features. There are none if some are chosen."""
    if not all(account.wants(each.name) for each in found):
        return []
    layers = [each for each in found if isinstance(each, Layer)]
    read = sum(len(each.features) + each.skipped for each in layers)
    account.check_count(stated, read, "feature")
    return layers


def shapefile(parts: Mapping[str, bytes], account: Account) -> list[Content]:
    """`parts` are its files, by suffix."""
    if missing := [suffix for suffix in (".shx", ".dbf") if suffix not in parts]:
        account.stop(f"a Shapefile needs its {' and '.join(missing)} beside it.")
    rows, head, width = np.frombuffer(parts[".dbf"].ljust(12), "<u4,<u2,<u2", 1, 4)[0].tolist()
    sizes = {end: 2 * int.from_bytes(parts[end][24:28].ljust(4), "big") for end in (".shp", ".shx")}
    for end, size in (sizes | {".dbf": head + rows * width}).items():
        if len(parts[end]) < size:
            account.stop(f"its {end} file ends early. Get the whole file.")
    text = decode(parts.get(".prj", b""), account.path, guess=True).partition("\0")[0].strip()
    if not text.lower().startswith("projection"):  # ArcInfo's older keywords can't name a file.
        text = without_links("".join(text.splitlines()))
    with copied({**parts, ".prj": text.encode()}, "Shapefile", account) as stem:
        found = contents(stem + ".shp", "ESRI Shapefile", account)
    check_features(found, max((sizes[".shx"] - 100) // 8, rows), account)
    return found


def flatgeobuf(data: bytes, account: Account) -> list[Content]:
    header = data[12 : 12 + int.from_bytes(data[8:12], "little")]
    if re.search(rb"(?i)\+init=|grids(?!=@null)[=\"]|parameterfile|\+file=", header):
        account.stop("its coordinate system needs another file. Convert it to WGS84.")
    with copied({".fgb": data}, "FlatGeobuf", account) as stem:
        return contents(stem + ".fgb", "FlatGeobuf", account, arc_error=0.0)


def openstreetmap(data: bytes, account: Account) -> list[Content]:
    """An XML or PBF file."""
    is_xml = data.startswith(b"<")
    if is_xml:
        _check_references(data, account)
    # Each layer takes a pass over the file, and bare nodes make no points.
    names = _OSM_LAYERS[1:] if is_xml and b"</node" not in data else _OSM_LAYERS
    with copied({".osm": data, ".ini": _OSM_SETTINGS}, "OpenStreetMap", account) as stem:
        # The quicker index needs rising identifiers, which an editor's files don't have.
        options: Json = {"CONFIG_FILE": stem + ".ini", "USE_CUSTOM_INDEXING": "NO"}
        return contents(stem + ".osm", "OSM", account, layers=names, **options)


def _check_references(data: bytes, account: Account) -> None:
    first_way = data.find(b"<way ")
    if first_way > 0 and data.find(b"<node ", 0, first_way) < 0:
        advice = "Run `osmium sort` on it, or end the Overpass query with `(._;>;); out;`."
        account.stop(f"it doesn't list its nodes before its ways. {advice}")
    if b"<remark" in data:
        account.incomplete("the server remarks that its query failed")
    # An extract cuts through routes and forests, which are no obstacles among buildings.
    matters = rb"k=.(building.\s|height)" if account.kind == "buildings" else _AREA
    relations = re.findall(rb"(?s)<relation .*?</relation>", data)
    wanted = [each for each in relations if re.search(matters, each)]
    nodes = re.findall(rb"<nd ref=.(-?\d+)", data)
    ways = re.findall(_WAY, b"".join(wanted))
    for kind, named in (("node", nodes), ("way", ways)):
        if lost := set(named) - set(re.findall(rb"<%b [^>]*?\bid=.(-?\d+)" % kind.encode(), data)):
            account.incomplete(f"its outlines name {counted(len(lost), kind)} that it lacks")
    # GDAL drops a relation that is no multipolygon, or whose ways don't close.
    runs = rb"(?s)<way [^>]*?\bid=.(-?\d+).*?<nd ref=.(-?\d+)(?:[^<]*<nd ref=.(-?\d+))*"
    ends = {way: pair for way, *pair in re.findall(runs, data)} if wanted else {}
    for each in wanted:
        tips = Counter(tip for way in re.findall(_WAY, each) for tip in ends.get(way, ()))
        if any(n % 2 for n in tips.values()) or not re.search(_AREA, each):
            account.incomplete("one of its relations has no closed outline")


def gml(data: bytes, account: Account) -> list[Content]:
    """GDAL keeps one geometry of each feature, and drops those that it doesn't understand."""
    if re.search(rb"\s(next|previous)=|truncatedResponse", data[:9999] + data[-9999:]):
        account.incomplete("it is one page of a longer answer")
    if len(set(re.findall(rb" srsName=(?<!Envelope srsName=).[^\"']*?(\d+)[\"']", data))) > 1:
        account.stop("it mixes coordinate systems. Export it again in one.")
    without_schema = re.sub(rb"(?i)schemaLocation", b"unused", data)  # GDAL would fetch it.
    has_arcs = any(tag in data for tag in (b"<Arc", b":Arc", b"<Circle", b":Circle"))
    error = _SPHERE_ERROR if b"ByCenterPoint" in data else 0.0
    with copied({".gml": without_schema}, "GML", account) as stem:
        found = contents(stem + ".gml", "GML", account, error if has_arcs else None)
    totals = re.findall(rb"\bnumber(?:Matched|Returned|OfFeatures)=.(\d+)", data[:9999])
    if layers := check_features(found, max(map(int, totals), default=0), account):
        rings = rb"(?s)<((?:\w+:)?(?:exterior|outerBoundaryIs|interior|innerBoundaryIs))>.*?</\1>"
        shapes = rb"<(?:\w+:)?(?:Point|LineString|Curve|exterior|outerBoundaryIs)[\s>]"
        is_nested = b"curveMember" in data or b"point" in data  # Shapes may make up a ring.
        stated = len(re.findall(shapes, re.sub(rings, rb"<\1>", data) if is_nested else data))
        account.check_count(stated, sum(each.shapes for each in layers), "shape")
    return found
