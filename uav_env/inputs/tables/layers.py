"""The layers of any file. A table has a shape or a point in each row."""

import json
import re

import shapely

from uav_env.inputs.account import Account
from uav_env.inputs.file_report import note
from uav_env.inputs.formats.content import Grid, Json, Layer
from uav_env.inputs.formats.opening import open_file
from uav_env.inputs.tables import finding, placing
from uav_env.inputs.tables.columns import POSITION_COLUMNS
from uav_env.inputs.tables.sheets import NoHeaderError, Sheet, Wanted

_WKT = r"(srid=\d+;)?\w*(polygon|string|collection|multipoint)[ zm]*\("
_SHAPE = re.compile(rf'(?i){_WKT}|\{{.*"type"|010[1-7]0000[0-9a-f]{{30}}')
_CURVE = re.compile("curve|circ")  # GEOS would not turn it into chords.


def layers_in(account: Account) -> list[Layer]:
    """A database's table with no positions, such as its styles, is only noted."""
    contents = open_file(account)
    layers = []
    for content in contents:
        try:
            layers.append(content if isinstance(content, Layer) else _layer_of(content, account))
        except NoHeaderError as error:
            is_text = isinstance(content, Grid) and isinstance(content.cells, str)
            if is_text or not any(isinstance(each, Layer) for each in contents):
                others = [each.name for each in contents if each is not content]
                offer = f"\n{account.line('layer', others)}" if others else ""
                raise NoHeaderError(f"{error}{offer}") from None
            note("left out", f"{content.name!r}, a table with no positions")
    return layers


def _layer_of(grid: Grid, account: Account) -> Layer:
    sheet = Sheet(grid, Wanted(POSITION_COLUMNS), account)
    # A table may have a point beside its outline, and the outline's column may have any name.
    used = {at for row in sheet.rows for at, cell in enumerate(row.cells) if _SHAPE.match(cell)}
    if sheet.chosen.get("position"):
        used &= {sheet.found["position"].at}
    if used:
        columns = [[row.cells[at] for row in sheet.rows] for at in used]
        shapes: list[Json] = [{"geometries": m} for m in zip(*map(_shapes, columns), strict=True)]
        stated = re.match(r"(?i)srid=(\d+)", "".join(columns[0][:20]))
        frame = f"EPSG:{stated[1]}" if stated else ""
    else:
        finding.check_columns(sheet)
        points, frame = placing.coordinates_in(sheet)
        shapes = [{"type": "Point", "coordinates": point} for point in points.tolist()]
    used |= sheet.taken
    note("columns", f"the shape is from {', '.join(repr(sheet.headers[at]) for at in used)}")
    keys = {each.lower(): at for at, each in enumerate(sheet.headers) if each and at not in used}
    numbers = (n for n in sheet.chosen.values() if type(n) is int and n <= len(sheet.headers))
    keys |= {str(n): n - 1 for n in numbers if n - 1 not in used}
    facts = ({key: row.cells[at] for key, at in keys.items()} for row in sheet.rows)
    features = [{"geometry": s, "properties": own} for s, own in zip(shapes, facts, strict=True)]
    return Layer(features, grid.name, crs=frame)


def _shapes(texts: list[str]) -> list[Json]:
    """Well-known text or binary, or GeoJSON. What can't be read is named as its shape's type."""
    parsers = {"{": shapely.from_geojson, "0": shapely.from_wkb}
    parse = parsers.get("".join(texts[:20])[:1], shapely.from_wkt)
    bare = ["" if _CURVE.search(text.lower()) else text.rpartition(";")[2] for text in texts]
    read = shapely.to_geojson(parse(bare, on_invalid="ignore"))
    unread = ({"type": f"text {text!r:.40}"} if text else {} for text in texts)
    return [json.loads(each) if each else other for each, other in zip(read, unread, strict=True)]
