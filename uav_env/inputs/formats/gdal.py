"""The formats that GDAL reads, through pyogrio.

GDAL picks a driver by looking at a file, and some of its drivers follow links. So it only ever
sees a private copy, under a name and with first bytes that lead to the one driver that is wanted.
The copy holds no queries, and its coordinate system names no files.
"""

import codecs
import json
import re
import sqlite3
import tempfile
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from uav_env.basics.errors import InputError, counted, log, require_extra
from uav_env.inputs.file_report import note
from uav_env.inputs.formats.content import MAX_ROWS, NUMBER, TITLE_LINES, Content, Grid, Json, Layer
from uav_env.inputs.formats.crs import to_degrees
from uav_env.inputs.formats.plain_geopackage import write_plain
from uav_env.inputs.formats.query import SAMPLE, Query
from uav_env.inputs.formats.sqlite_journals import check_journals
from uav_env.inputs.formats.unread import BY_GDAL
from uav_env.inputs.formats.wkt import needs_a_file, without_links
from uav_env.inputs.words import clean_name
from uav_env.problem.buildings import MAX_BUILDINGS

GEOPACKAGE, SHAPEFILE = b"SQLite format 3\0", b"\0\0\x27\x0a"
# GDAL's own settings take a closed way for a line if it is only a building's part, or a tower.
_OSM_SETTINGS = b"""closed_ways_are_polygons=building,building:part,man_made,aeroway,amenity,\
boundary,landuse,leisure,military,natural,place,tourism
[points]\nosm_id=yes\nattributes=name\n[multipolygons]\nosm_id=yes\nattributes=name,building\n"""


@contextmanager
def copied(parts: Mapping[str, bytes], source: str, kind: str) -> Iterator[str]:
    """Yield the copies' common path, without a suffix. `kind` is the format's name."""
    require_extra("geo", f"{source}: this format", "pyogrio")
    from pyogrio import errors

    note("format", kind)
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # GDAL remarks on any file that bends its standard.
        stem = str(Path(folder, "data"))
        for suffix, data in parts.items():
            Path(stem + suffix).write_bytes(data)
        try:
            yield stem
        except (
            *(errors.DataSourceError, errors.DataLayerError, shapely.errors.ShapelyError),
            *(sqlite3.Error, UnicodeError),
        ) as error:
            cause = clean_name(str(error).replace(stem, "").partition("; It might help")[0])
            raise InputError(
                f"{source}: it is damaged, or can't be read as {kind} ({cause}). {BY_GDAL}"
            ) from None


def contents(
    path: str, driver: str, source: str, query: Query, only: str = "", **options: Any
) -> list[Content]:
    """Its layers, or else its tables. One that isn't wanted is listed, and left empty."""
    import pyogrio

    found: list[Content] = []
    names = [only] if only else [str(name) for name, _ in pyogrio.list_layers(path)]
    for name in names:
        label = clean_name(name) if len(names) > 1 else ""
        part = f"{source} ({label})" if label else source
        about = pyogrio.read_info(path, layer=name, **options)
        if about["driver"] != driver:
            raise InputError(f"{source}: it isn't what it seems to be. {BY_GDAL}")
        if query.wants(label):
            found.append(_content(path, part, about, query, options | {"layer": name}))
        else:
            found.append(Layer(part, []))
        found[-1].name = label
    return [each for each in found if isinstance(each, Layer)] or found


def _content(path: str, source: str, about: Json, query: Query, options: Json) -> Content:
    from pyogrio.raw import read

    options = options | {"datetime_as_string": True, "return_fids": True}
    crs = "" if "undefined" in (about["crs"] or "").lower() else about["crs"] or ""
    reach = query.reach if about["geometry_type"] else None
    box = reach and reach.box(crs, source)
    # Too many buildings usually show in the first features, so those are read alone first.
    everything = MAX_ROWS + TITLE_LINES + 1
    for most in (MAX_BUILDINGS * 5 // 4, everything) if reach else (everything,):
        found = read(path, bbox=box, max_features=most, **options)
        if box and not len(found[1]):
            found = read(path, max_features=SAMPLE, **options)
        read_as, numbers, geometries, columns = found
        shapes = shapely.from_wkb(geometries, on_invalid="fix")
        if reach:
            reach.check_count(shapely.bounds(shapes[shapely.area(shapes) > 0])[:, :2], crs, source)
        if len(numbers) < most:
            break
    keys = [str(key).strip().lower() for key in read_as["fields"]]
    rows = zip(*(map(_plain, each.tolist()) for each in columns), strict=True)
    if len(numbers) > MAX_ROWS + TITLE_LINES * (geometries is None):
        raise InputError(f"{source}: more features or rows than the limit of {MAX_ROWS:,}.")
    if geometries is None:
        return Grid(source, list(rows) if "HEADERS" in options else [keys, *rows])
    features = [
        {
            "geometry": shape and shape.__geo_interface__,
            "properties": dict(zip(keys, next(rows, ()), strict=True)),
            NUMBER: number + (about["driver"] != "GPKG"),  # Only a GeoPackage counts from 1.
        }
        for number, shape in zip(numbers.tolist(), shapes, strict=True)
    ]
    if not crs and about["driver"] != "TopoJSON":
        log.warning("warning: %s states no coordinate system. It is taken as degrees.", source)
    if box and about["features"] < 0:
        note("left out", "features out of reach, which this format doesn't count")
    skipped = max(about["features"] - len(features), 0) if box else 0
    return to_degrees(Layer(source, features, skipped=skipped), crs)


def _plain(value: Any) -> Any:
    is_missing = isinstance(value, bytes) or (isinstance(value, float) and np.isnan(value))
    return None if is_missing else value.tolist() if isinstance(value, np.ndarray) else value


def geopackage(files: Mapping[str, bytes], source: str, query: Query) -> list[Content]:
    """`files` are the database, under "", and its journals, under their names' endings."""
    check_journals(files, source)
    with copied({f".db{end}": data for end, data in files.items()}, source, "GeoPackage") as stem:
        write_plain(Path(stem + ".db"), Path(stem + ".gpkg"), source)
        return contents(stem + ".gpkg", "GPKG", source, query)


def shapefile(parts: Mapping[str, bytes], source: str, query: Query) -> list[Content]:
    """`parts` are its files, by suffix."""
    if not parts[".shp"].startswith(SHAPEFILE):
        raise InputError(f"{source}: this is not a Shapefile.")
    if missing := [suffix for suffix in (".shx", ".dbf") if suffix not in parts]:
        raise InputError(f"{source}: a Shapefile needs its {' and '.join(missing)} beside it.")
    if ".prj" in parts:
        parts = {**parts, ".prj": _prj_without_links(parts[".prj"], source)}
    with copied(parts, source, "Shapefile") as stem:
        return contents(stem + ".shp", "ESRI Shapefile", source, query)


def _prj_without_links(data: bytes, source: str) -> bytes:
    is_utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = data.decode("utf-16" if is_utf16 else "utf-8-sig", "replace").partition("\0")[0].strip()
    if text.lower().startswith("projection"):  # ArcInfo's older keywords can't name a file.
        return text.encode()
    return (without_links("".join(text.splitlines()), source, wkt1=True) or "").encode()


def flatgeobuf(data: bytes, source: str, query: Query) -> list[Content]:
    header = data[12 : 12 + int.from_bytes(data[8:12], "little")]
    if re.search(rb"(?i)\+init=|grids(?!=@null)[=\"]|parameterfile|\+file=", header):
        raise needs_a_file(source)
    with copied({".fgb": data}, source, "FlatGeobuf") as stem:
        return contents(stem + ".fgb", "FlatGeobuf", source, query)


def openstreetmap(data: bytes, source: str, query: Query) -> list[Content]:
    """The areas of an XML or PBF file, or its points if those are the layer that was chosen."""
    if data.startswith(b"<") and (way := data.find(b"<way ")) > 0 > data.find(b"<node ", 0, way):
        raise InputError(
            f"{source}: this OpenStreetMap file doesn't list its nodes before its ways. Run "
            "`osmium sort` on it, or end the Overpass query with `(._;>;); out;`."
        )
    known = set(re.findall(rb"<node [^>]*?\bid=.(-?\d+)", data))
    if lost := set(re.findall(rb"<nd ref=.(-?\d+)", data)) - known:
        warning = "warning: %s: its ways name %s that it lacks, so some outlines may be cut short."
        log.warning(warning, source, counted(len(lost), "node"))
    layer = "points" if query.layers == ("points",) else "multipolygons"
    note("layers", f"{layer!r}, of OpenStreetMap's 'points' and 'multipolygons'")
    with copied({".osm": data, ".ini": _OSM_SETTINGS}, source, "OpenStreetMap") as stem:
        # The quicker index needs rising identifiers, which an editor's files don't have.
        options = {"CONFIG_FILE": stem + ".ini", "USE_CUSTOM_INDEXING": "NO"}
        return contents(stem + ".osm", "OSM", source, query, layer, **options)


def gml(data: bytes, source: str, query: Query) -> list[Content]:
    without_schema = re.sub(rb"(?i)schemaLocation", b"unused", data)  # GDAL would fetch it.
    with copied({".gml": without_schema}, source, "GML") as stem:
        return contents(stem + ".gml", "GML", source, query)


def esri_or_topojson(text: str, driver: str, source: str, query: Query) -> list[Content]:
    if '"curverings"' in text.lower():
        raise InputError(f"{source}: its true curves aren't read. Export it as GeoJSON.")

    @cache
    def unlinked(wkt: str) -> str:
        return without_links(wkt, source) or ""

    def unlink_system(members: Json) -> Json:
        for key, system in members.items():
            if key.lower().startswith("spatialreference") and isinstance(system, dict):
                system |= {k: unlinked(str(v)) for k, v in system.items() if "wkt" in k.lower()}
            elif key.lower() == "crs" and isinstance(system, dict):  # It may be a link.
                code = re.search(r"(?i)epsg\W+(\d+)", str(system))
                members[key] = code and {"type": "name", "properties": {"name": f"EPSG:{code[1]}"}}
        return members

    copy = json.dumps(json.loads(text, object_hook=unlink_system)).encode()
    with copied({".json": copy}, source, driver.replace("ESRI", "Esri ")) as stem:
        return contents(f"{driver}:{stem}.json", driver, source, query)
