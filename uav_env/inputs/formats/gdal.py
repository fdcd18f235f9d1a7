"""The formats that GDAL reads, through pyogrio. What it returns is held against the file's count.

GDAL picks a driver by looking at a file, and some of its drivers follow links. So it only ever
sees a private copy, under a name and with first bytes that lead to the one driver that is wanted.
The copy holds no queries, and its coordinate system names no files.
"""

import json
import sqlite3
import tempfile
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from uav_env.basics.errors import require_extra
from uav_env.inputs.account import Account
from uav_env.inputs.file_report import note
from uav_env.inputs.formats import reach
from uav_env.inputs.formats.content import MAX_ROWS, NUMBER, TOO_MANY, Content, Grid, Json, Layer
from uav_env.inputs.formats.unread import BY_GDAL
from uav_env.inputs.words import clean_name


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
    path: str,
    driver: str,
    account: Account,
    arc_error: float | None = None,
    layers: Sequence[str] = (),
    **options: Any,
) -> list[Content]:
    """The tables and layers of a file, or only `layers`. One that isn't wanted is left empty."""
    import pyogrio

    found: list[Content] = []
    names = layers or [str(name) for name, _ in pyogrio.list_layers(path)]
    for name in names:
        label = clean_name(name) if len(names) > 1 else ""
        found.append(Layer([]))
        if account.wants(label):
            about = pyogrio.read_info(path, layer=name, **options)
            if about["driver"] != driver:
                account.stop(f"it isn't what it seems to be. {BY_GDAL}")
            found[-1] = _content(path, about, account, arc_error, options | {"layer": name})
        found[-1].name = label
        account.layer_names.add(name)
    return found


def _content(
    path: str, about: Json, account: Account, arc_error: float | None, options: Json
) -> Content:
    from pyogrio.raw import read

    crs = about["crs"]
    if not crs or "undefined" in crs.lower():
        crs = "" if about["driver"] == "TopoJSON" else None
    box = reach.box_of(crs, account) if _may_skip(path, about, options) else None
    options = options | {"datetime_as_string": True, "return_fids": True}
    is_of_areas = "Polygon" in str(about["geometry_type"])
    # Too many buildings usually show in the first features, so those are read alone first.
    limits = [reach.MAX_BUILDINGS * 5 // 4, MAX_ROWS + 2] if box else [MAX_ROWS + 2]
    for most in limits:
        found = read(path, bbox=box, max_features=most, **options)
        if box and not len(found[1]) and (about["features"] >= 0 or is_of_areas):
            found = read(path, max_features=reach.SAMPLE, **options)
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
        return Grid(list(rows) if "HEADERS" in options else [keys, *rows])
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


def _may_skip(path: str, about: Json, options: Json) -> bool:
    """Whether a spatial filter hides only far features, and none that is lost or has no shape."""
    from pyogrio.raw import read

    match about["geometry_type"] and about["driver"]:
        case "GPKG":
            return not len(read(path, where=f'"{about["geometry_name"]}" IS NULL', **options)[2])
        case "ESRI Shapefile":  # Its index gives each shape's length.
            return bool((np.fromfile(path[:-1] + "x", ">i4", offset=100)[1::2] > 2).all())
        case "FlatGeobuf" if about["capabilities"]["fast_spatial_filter"] and about["features"] > 0:
            # If its last feature is there, it doesn't end early.
            return bool(len(read(path, fids=[about["features"] - 1], **options)[2]))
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
