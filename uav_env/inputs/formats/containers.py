"""GeoPackages, Shapefiles, workbooks and Esri JSON, which GDAL reads through pyogrio.

GDAL picks a driver by looking at a file, and some of its drivers follow links. So it only ever
sees a private copy, under a name and with first bytes that lead to the one driver that is wanted.
"""

import io
import json
import sqlite3
import tempfile
import warnings
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from uav_env.basics.errors import InputError, log, require_extra
from uav_env.inputs.formats.content import MAX_ROWS, Grid, Layer, grid_of
from uav_env.inputs.formats.crs import to_degrees
from uav_env.inputs.formats.unread import BY_GDAL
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
        features = [
            {
                "geometry": shape and shape.__geo_interface__,
                "properties": dict(zip(keys, row, strict=True)),
            }
            for shape, *row in zip(
                shapely.from_wkb(geometries, on_invalid="fix"), *columns, strict=True
            )
        ]
        crs = about["crs"] or ""
        if not crs or "undefined" in crs.lower():
            log.warning("warning: %s states no coordinate system. It is taken as degrees.", part)
            crs = "EPSG:4326"
        found.append(to_degrees(Layer(part, features), crs))
    return found or tables


def geopackage(data: bytes, source: str) -> list[Grid | Layer]:
    with _copied({".gpkg": data}, source) as stem:
        with closing(sqlite3.connect(stem + ".gpkg")) as database:
            # A view is a query, which could run for ever.
            query = (
                "SELECT name FROM sqlite_master WHERE type = 'view' AND (name LIKE 'gpkg%' OR "
                "sql LIKE '%recursive%' OR sql LIKE '%with %')"
            )
            if database.execute(query).fetchone():
                raise InputError(f"{source}: it holds a query in place of a table. {BY_GDAL}")
        return _layers(stem + ".gpkg", "GPKG", source)


def shapefile(parts: Mapping[str, bytes], source: str) -> list[Grid | Layer]:
    """`parts` are its files, by suffix."""
    if not parts[".shp"].startswith(SHAPEFILE):
        raise InputError(f"{source}: this is not a Shapefile.")
    if missing := [suffix for suffix in (".shx", ".dbf") if suffix not in parts]:
        raise InputError(f"{source}: a Shapefile needs its {' and '.join(missing)} beside it.")
    with _copied(parts, source) as stem:
        return _layers(stem + ".shp", "ESRI Shapefile", source)


def esri_json(text: str, source: str) -> list[Grid | Layer]:
    if '"curverings"' in text.lower():
        raise InputError(f"{source}: its true curves aren't read. Export it as GeoJSON.")
    with _copied({".json": json.dumps(json.loads(text)).encode()}, source) as stem:
        return _layers(f"ESRIJSON:{stem}.json", "ESRIJSON", source)


def workbook(members: Mapping[str, bytes], source: str) -> list[Grid | Layer]:
    """Each sheet of an .xlsx or .ods file. It is packed again, so its sizes are the true ones."""
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        for name, data in members.items():
            if b"<!ENTITY" in data:
                raise InputError(f"{source}: it declares XML entities, which are never read.")
            archive.writestr(name, data)
    driver = "ODS" if "content.xml" in members else "XLSX"
    with _copied({f".{driver.lower()}": packed.getvalue()}, source) as stem:
        sheets = _read(f"{stem}.{driver.lower()}", driver, source, HEADERS="DISABLE")
        return [grid_of(part, zip(*columns, strict=True)) for part, _, _, columns in sheets]
