"""Shapefile, FlatGeobuf, GML and OpenStreetMap, each with its own count of features."""

import re
from collections import Counter
from collections.abc import Mapping

import numpy as np

from uav_env.basics.errors import counted
from uav_env.basics.files import decode
from uav_env.inputs.account import Account
from uav_env.inputs.formats import gdal
from uav_env.inputs.formats.content import Content, Json
from uav_env.inputs.formats.crs import without_links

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
    with gdal.copied({**parts, ".prj": text.encode()}, "Shapefile", account) as stem:
        found = gdal.contents(stem + ".shp", "ESRI Shapefile", account)
    gdal.check_features(found, max((sizes[".shx"] - 100) // 8, rows), account)
    return found


def flatgeobuf(data: bytes, account: Account) -> list[Content]:
    header = data[12 : 12 + int.from_bytes(data[8:12], "little")]
    if re.search(rb"(?i)\+init=|grids(?!=@null)[=\"]|parameterfile|\+file=", header):
        account.stop("its coordinate system needs another file. Convert it to WGS84.")
    with gdal.copied({".fgb": data}, "FlatGeobuf", account) as stem:
        return gdal.contents(stem + ".fgb", "FlatGeobuf", account, arc_error=0.0)


def openstreetmap(data: bytes, account: Account) -> list[Content]:
    """An XML or PBF file."""
    is_xml = data.startswith(b"<")
    if is_xml:
        _check_references(data, account)
    # Each layer takes a pass over the file, and bare nodes make no points.
    names = _OSM_LAYERS[1:] if is_xml and b"</node" not in data else _OSM_LAYERS
    with gdal.copied({".osm": data, ".ini": _OSM_SETTINGS}, "OpenStreetMap", account) as stem:
        # The quicker index needs rising identifiers, which an editor's files don't have.
        options: Json = {"CONFIG_FILE": stem + ".ini", "USE_CUSTOM_INDEXING": "NO"}
        return gdal.contents(stem + ".osm", "OSM", account, layers=names, **options)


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
    with gdal.copied({".gml": without_schema}, "GML", account) as stem:
        found = gdal.contents(stem + ".gml", "GML", account, error if has_arcs else None)
    totals = re.findall(rb"\bnumber(?:Matched|Returned|OfFeatures)=.(\d+)", data[:9999])
    if layers := gdal.check_features(found, max(map(int, totals), default=0), account):
        rings = rb"(?s)<((?:\w+:)?(?:exterior|outerBoundaryIs|interior|innerBoundaryIs))>.*?</\1>"
        shapes = rb"<(?:\w+:)?(?:Point|LineString|Curve|exterior|outerBoundaryIs)[\s>]"
        is_nested = b"curveMember" in data or b"point" in data  # Shapes may make up a ring.
        stated = len(re.findall(shapes, re.sub(rings, rb"<\1>", data) if is_nested else data))
        account.check_count(stated, sum(each.shapes for each in layers), "shape")
    return found
