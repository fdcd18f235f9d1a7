"""The table or the layers that a reader needs, from a file of either kind, with their account."""

import json
import re
from collections.abc import Callable

import shapely

from uav_env.inputs.account import Account, note
from uav_env.inputs.formats.content import Grid, Json, Layer
from uav_env.inputs.formats.opening import open_file
from uav_env.inputs.maps import TOP, features_in
from uav_env.inputs.tables import placing
from uav_env.inputs.tables.cells import ends_in_sum
from uav_env.inputs.tables.columns import POSITION_COLUMNS
from uav_env.inputs.tables.sheets import NoHeaderError, Row, Sheet, Wanted, place_of
from uav_env.inputs.words import spaced, value_key

_NO_FIX = "with no fix"

_WKT = r"(srid=\d+;)?\w*(polygon|string|collection|multipoint)[ zm]*\("
_SHAPE = re.compile(rf'(?i){_WKT}|\{{.*"type"|010[1-7]0000[0-9a-f]{{30}}')
_CURVE = re.compile("curve|circ")  # GEOS would not turn it into chords.


def sheet_in(account: Account, wanted: Wanted) -> Sheet:
    """Of a file's several sheets or layers, exactly one must fit."""
    sheets: dict[str, Sheet] = {}
    faults: list[NoHeaderError] = []
    for content in open_file(account):
        try:
            grid = content if isinstance(content, Grid) else _points(content, account)
            sheets[content.name] = Sheet(grid, wanted, account)
        except NoHeaderError as fault:
            faults.append(fault)
    if not sheets:
        raise faults[0] if faults else NoHeaderError(f"{account.path}: it holds no table.")
    names = [name for name in sheets if sheets[name].rows] or list(sheets)[:1]
    if len(names) > 1:
        account.stop("several of its parts could be meant.", *(("layer", n) for n in names[:9]))
    note("layers", names[0] and f"{names[0]!r} is read")
    return sheets[names[0]]


def _points(layer: Layer, account: Account) -> Grid:
    """The shape gives the position, so properties that name one are left out."""
    rows = []
    numbers: list[int] = []
    for number, each in enumerate(features_in(layer, "feature", account), 1):
        each.facts.setdefault("alt", each.facts.pop(TOP, None))
        places = [p.rings[0][0].tolist() if p.kind == "point" else ["", ""] for p in each.parts]
        rows += [(place, each.facts) for place in places or [["", ""]]]
        numbers += [number] * (len(rows) - len(numbers))
    if all(place == ["", ""] for place, _ in rows):
        raise NoHeaderError(f"{account.path}: it holds no points.")
    keys = list({key: 1 for _, facts in rows for key, value in facts.items() if value is not None})
    taken = {match.at for column in POSITION_COLUMNS.values() for match in column.matches(keys)}
    kept = [key for at, key in enumerate(keys) if at not in taken]
    cells = ([*place, *map(facts.get, kept)] for place, facts in rows)
    return Grid([["lon", "lat", *kept], *cells], layer.name, numbers, is_converted=True)


def settle(sheet: Sheet, has_no_fix: Callable[[Row], bool] | None = None) -> None:
    """Enter the rows in the account, and drop those that a key or the lack of a fix leaves out."""
    account = sheet.account
    keys = sheet.account.keys
    check_columns(sheet)
    named = *(keys.filter or ()), *keys.no_data
    places = {key: place_of(key, sheet.headers) for key in named}
    places |= {key: match.at for key, match in sheet.found.items()}
    account.check_named([key for key in places if places[key] < 0], sheet.headers, "column")
    no_data = [(places[key], set(map(value_key, values))) for key, values in keys.no_data.items()]
    screens = bool(keys.waive or keys.filter)

    def names_of(row: Row) -> list[str]:
        return [sheet.label(row), sheet.text(row, "name"), sheet.text(row, "user")]

    def why_not(row: Row) -> str:
        # A value under `no_data` leaves a fix out, and is blank in any other row.
        blanks = [at for at, values in no_data if value_key(row.cells[at]) in values]
        if blanks and has_no_fix:
            return _NO_FIX
        for at in blanks:
            row.cells[at] = ""
        reason = screens and account.screen(names_of(row), lambda key: [row.cells[places[key]]])
        return reason or (_NO_FIX if has_no_fix and has_no_fix(row) else "")

    if keys.waive:
        account.check_named(keys.waive, (name for r in sheet.rows for name in names_of(r)), "row")
    reasons = list(map(why_not, sheet.rows))
    account.found += len(reasons)
    account.left_out.update(filter(None, reasons))
    sheet.rows = [row for row, reason in zip(sheet.rows, reasons, strict=True) if not reason]
    if sheet.may_end_in_totals() and ends_in_sum(sheet.texts(sheet.form[0])):
        account.left_out["as totals"] += 1
        sheet.rows.pop()
    elif sheet.may_end_in_totals():  # A user may have such a name.
        last = sheet.label(sheet.rows[-1])
        account.doubt("totals", f"{last} may sum up the others, or be a place.", ("waive", [last]))
    if not sheet.rows:
        account.stop(f"it holds no {account.kind.rstrip('s')}s: {account.close('row')}.")


def check_columns(sheet: Sheet) -> None:
    """Stop where two columns could be one of ours, or one that looks like ours goes unread."""
    headers = sheet.headers
    for key in sheet.keys:
        column = sheet.columns[key]
        options = sheet.options.get(key, [])
        rivals = [match.at for match in options if match.rank == options[0].rank]
        if not (options or key in sheet.chosen or (key == "time" and "date" in sheet.found)):
            rivals = [at for at in range(len(headers)) if _is_alike(sheet, at, column.alike)]
        usable = [at for at in rivals if not column.has_foreign_unit(headers[at])]
        if usable == rivals and len(rivals) == (1 if options else 0):
            continue
        choices = [headers[at] if headers.count(headers[at]) == 1 else at + 1 for at in usable]
        is_needed = key in sheet.form or (key == "time" and sheet.account.kind != "flight")
        offers = ((f"columns.{key}", each) for each in (choices if is_needed else [*choices, ""]))
        named = " or ".join(repr(headers[at]) for at in rivals)
        unit = "" if usable == rivals else ", in an unknown unit"
        sheet.account.stop(f"its {key} may be in {named}{unit}.", *offers)


def _is_alike(sheet: Sheet, at: int, pattern: str) -> bool:
    """Whether an unread column has such a header, and numbers."""
    if at in sheet.taken or not re.search(pattern, spaced(sheet.headers[at]) or "?"):
        return False
    return any(re.match(r"[+-]?\.?\d|#f", row.cells[at]) for row in sheet.rows)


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
        check_columns(sheet)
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
