"""The table of users or tracks in any file: a sheet, or a layer of points."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from uav_env.basics.errors import InputError, toml_line
from uav_env.inputs.file_report import note
from uav_env.inputs.formats.content import Grid, Layer
from uav_env.inputs.formats.opening import open_file
from uav_env.inputs.formats.query import Query
from uav_env.inputs.tables.columns import POSITION_COLUMNS, candidates
from uav_env.inputs.tables.sheets import NoHeaderError, Sheet, Wanted


def sheet_in(path: Path, wanted: Wanted, chosen: Mapping[str, str | int], query: Query) -> Sheet:
    """Of a file's several sheets or layers, exactly one must fit."""
    sheets, faults, names = [], [], {}
    for content in open_file(path, query):
        names[content.source] = content.name
        try:
            grid = content if isinstance(content, Grid) else _points(content)
            sheets.append(Sheet(grid, wanted, chosen))
        except NoHeaderError as fault:
            faults.append(fault)
    if not sheets:
        raise faults[0] if faults else InputError(f"{path}: it holds no table and no points.")
    sheets = [sheet for sheet in sheets if sheet.rows] or sheets[:1]
    if len({sheet.source for sheet in sheets}) > 1:
        fitting = [names[sheet.source] for sheet in sheets]
        raise InputError(
            f"{path}: several of its parts could be meant: {', '.join(fitting)}. Choose one "
            + toml_line(query.table, query.key, fitting[0])
        )
    if part := names[sheets[0].source]:
        note("layers", f"{part!r} is read")
    return sheets[0]


def _points(layer: Layer) -> Grid:
    """The shape gives the position, so properties that name one are left out."""
    keys: dict[str, None] = {}
    points, numbers = [], []
    for number, item in enumerate(layer.features, 1):
        try:
            facts = dict(item.get("properties") or {})
            places = [(lon, lat) for lon, lat, *_ in _places(item["geometry"])]
        except (AttributeError, TypeError, KeyError, ValueError):
            raise NoHeaderError(
                f"{layer.source}: feature {number}: a user must be a Point or a MultiPoint."
            ) from None
        keys |= {key: None for key, value in facts.items() if value is not None}
        points += [(place, facts) for place in places]
        numbers += [number] * len(places)
    kept = [key for key in keys if not _names_a_position(key, layer.source)]
    rows = ([*place, *map(facts.get, kept)] for place, facts in points)
    return Grid(layer.source, [["lon", "lat", *kept], *rows], numbers)


def _places(shape: Any) -> Iterator[Any]:
    kind = shape["type"].lower()
    yield from {"point": [shape["coordinates"]], "multipoint": shape["coordinates"]}[kind]


def _names_a_position(key: str, source: str) -> bool:
    return any(candidates([key], column, name, source) for name, column in POSITION_COLUMNS.items())
