"""GeoPackages, Shapefiles, workbooks and Esri JSON, which GDAL reads through pyogrio.

GDAL picks a driver by looking at a file, and some of its drivers follow links. So it only ever
sees a private copy, under a name and with first bytes that lead to the one driver that is wanted.
The copy holds no queries, and its coordinate system names no files.
"""

import codecs
import io
import json
import sqlite3
import tempfile
import warnings
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any
from xml.parsers import expat

import numpy as np
import shapely

from uav_env.basics.errors import InputError, log, require_extra
from uav_env.inputs.formats.content import MAX_ROWS, Grid, Json, Layer, grid_of
from uav_env.inputs.formats.crs import to_degrees
from uav_env.inputs.formats.plain_geopackage import write_plain
from uav_env.inputs.formats.sqlite_journals import check_journals
from uav_env.inputs.formats.unread import BY_GDAL
from uav_env.inputs.formats.wkt import without_links
from uav_env.inputs.words import clean_name

GEOPACKAGE, SHAPEFILE = b"SQLite format 3\0", b"\0\0\x27\x0a"


@contextmanager
def _copied(parts: Mapping[str, bytes], source: str) -> Iterator[str]:
    """Yield the copies' common path, without a suffix."""
    require_extra("geo", f"{source}: this format", "pyogrio")
    from pyogrio import errors

    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # GDAL remarks on any file that bends its standard.
        stem = str(Path(folder, "data"))
        for suffix, data in parts.items():
            Path(stem + suffix).write_bytes(data)
        try:
            yield stem
        except (
            errors.DataSourceError,
            errors.DataLayerError,
            sqlite3.Error,
            UnicodeError,
            shapely.errors.ShapelyError,
        ) as error:
            cause = clean_name(str(error).replace(stem, "").partition("; It might help")[0])
            raise InputError(f"{source}: it is damaged, or can't be read: {cause}") from None


def _read(
    path: str, driver: str, source: str, **options: Any
) -> Iterator[tuple[str, Any, Any, Any]]:
    """For each layer: its source, its description, its geometries and its columns."""
    import pyogrio

    names = [name for name, _ in pyogrio.list_layers(path)]
    for name in names:
        if pyogrio.read_info(path, layer=name)["driver"] != driver:
            raise InputError(f"{source}: it isn't what it seems to be. {BY_GDAL}")
        limits = {"max_features": MAX_ROWS + 51, "force_2d": True, "datetime_as_string": True}
        about, _, geometries, columns = pyogrio.raw.read(path, layer=name, **limits, **options)
        if geometries is not None and len(geometries) > MAX_ROWS:
            raise InputError(f"{source}: more features than the limit of {MAX_ROWS:,}.")
        part = f"{source} ({clean_name(name)})" if len(names) > 1 else source
        yield part, about, geometries, [list(map(_plain, each.tolist())) for each in columns]


def _plain(value: Any) -> Any:
    is_missing = isinstance(value, bytes) or (isinstance(value, float) and np.isnan(value))
    return None if is_missing else value


def _layers(path: str, driver: str, source: str) -> list[Grid | Layer]:
    found: list[Grid | Layer] = []
    tables: list[Grid | Layer] = []
    for part, about, geometries, columns in _read(path, driver, source):
        keys = [str(key).strip().lower() for key in about["fields"]]
        if geometries is None:
            tables.append(grid_of(part, [keys, *zip(*columns, strict=True)]))
            continue
        shapes = shapely.from_wkb(geometries, on_invalid="fix")
        features = [
            {
                "geometry": shape and shape.__geo_interface__,
                "properties": dict(zip(keys, row, strict=True)),
            }
            for shape, *row in zip(shapes, *columns, strict=True)
        ]
        crs = about["crs"] or ""
        if not crs or "undefined" in crs.lower():
            log.warning("warning: %s states no coordinate system. It is taken as degrees.", part)
            crs = "EPSG:4326"
        found.append(to_degrees(Layer(part, features), crs))
    return found or tables


def geopackage(files: Mapping[str, bytes], source: str) -> list[Grid | Layer]:
    """`files` are the database, under "", and its journals, under their names' endings."""
    check_journals(files, source)
    with _copied({f".db{ending}": data for ending, data in files.items()}, source) as stem:
        write_plain(Path(stem + ".db"), Path(stem + ".gpkg"), source)
        return _layers(stem + ".gpkg", "GPKG", source)


def shapefile(parts: Mapping[str, bytes], source: str) -> list[Grid | Layer]:
    """`parts` are its files, by suffix."""
    if not parts[".shp"].startswith(SHAPEFILE):
        raise InputError(f"{source}: this is not a Shapefile.")
    if missing := [suffix for suffix in (".shx", ".dbf") if suffix not in parts]:
        raise InputError(f"{source}: a Shapefile needs its {' and '.join(missing)} beside it.")
    if ".prj" in parts:
        parts = {**parts, ".prj": _prj_without_links(parts[".prj"], source)}
    with _copied(parts, source) as stem:
        return _layers(stem + ".shp", "ESRI Shapefile", source)


def _prj_without_links(data: bytes, source: str) -> bytes:
    is_utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = data.decode("utf-16" if is_utf16 else "utf-8-sig", "replace").partition("\0")[0].strip()
    if text.lower().startswith("projection"):  # ArcInfo's older keywords can't name a file.
        return text.encode()
    return (without_links("".join(text.splitlines()), source, wkt1=True) or "").encode()


def esri_json(text: str, source: str) -> list[Grid | Layer]:
    if '"curverings"' in text.lower():
        raise InputError(f"{source}: its true curves aren't read. Export it as GeoJSON.")

    @cache
    def unlinked(wkt: str) -> str:
        return without_links(wkt, source) or ""

    def unlink_system(members: Json) -> Json:
        for key, system in members.items():
            if key.lower().startswith("spatialreference") and isinstance(system, dict):
                system |= {k: unlinked(str(v)) for k, v in system.items() if "wkt" in k.lower()}
        return members

    copy = json.dumps(json.loads(text, object_hook=unlink_system))
    with _copied({".json": copy.encode()}, source) as stem:
        return _layers(f"ESRIJSON:{stem}.json", "ESRIJSON", source)


def workbook(members: Mapping[str, bytes], source: str) -> list[Grid | Layer]:
    """Each sheet of an .xlsx or .ods file. It is packed again, so its sizes are the true ones."""
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        for name, data in members.items():
            if _declares_entities(data):
                raise InputError(f"{source}: it declares XML entities, which are never read.")
            archive.writestr(name, data)
    driver = "ODS" if "content.xml" in members else "XLSX"
    with _copied({f".{driver.lower()}": packed.getvalue()}, source) as stem:
        sheets = _read(f"{stem}.{driver.lower()}", driver, source, HEADERS="DISABLE")
        return [grid_of(part, zip(*columns, strict=True)) for part, _, _, columns in sheets]


def _declares_entities(data: bytes) -> bool:
    """Asks the XML parser that GDAL uses, which also finds them in UTF-16."""

    def stop(is_entity: bool) -> None:
        raise StopIteration(is_entity)

    parser = expat.ParserCreate()
    parser.EntityDeclHandler = lambda *_: stop(True)
    parser.StartElementHandler = lambda *_: stop(False)  # Declarations come before all elements.
    try:
        parser.Parse(data, True)
    except StopIteration as stopped:
        return bool(stopped.value)
    except (expat.ExpatError, ValueError, LookupError):
        pass  # It is a picture, say, or in an encoding that only GDAL may know.
    return b"<!ENTITY" in data
