"""The positions in a sheet, in a scenario's metres."""

import re

import numpy as np

from uav_env.basics.errors import InputError
from uav_env.basics.jit import Floats
from uav_env.inputs.projection import PROJECTED, Projection
from uav_env.inputs.tables import cells
from uav_env.inputs.tables.columns import POSITION_COLUMNS
from uav_env.inputs.tables.sheets import Row, Sheet
from uav_env.inputs.words import squashed

WANTED = "lat and lon, or x and y"
_POINT = re.compile(r"(?:srid=4326;)?point ?z?m? ?\( ?(\S+) (\S+)( \S+)* ?\)", re.IGNORECASE)


def has_position(keys: set[str]) -> bool:
    return {"lat", "lon"} <= keys or {"x", "y"} <= keys or "position" in keys


def position_keys(sheet: Sheet) -> tuple[str, ...]:
    """Degrees are preferred where a sheet has both kinds, as x and y may be from any origin."""
    forms = ("lon", "lat"), ("x", "y"), ("position",)
    return next(keys for keys in forms if set(keys) <= sheet.found.keys())


def unused_keys(sheet: Sheet) -> set[str]:
    return POSITION_COLUMNS.keys() - position_keys(sheet)


def is_unplaced(sheet: Sheet, row: Row, keys: tuple[str, ...]) -> bool:
    return not any(sheet.text(row, key) for key in keys)


def far_m(range_m: float) -> float:
    """A position farther than this from a site's origin is a mistake."""
    return max(50_000.0, 2 * range_m)


def numbers_in(sheet: Sheet, keys: tuple[str, ...]) -> Floats:
    return np.array([[sheet.number(row, key) for key in keys] for row in sheet.rows]).reshape(-1, 2)


def degrees_in(sheet: Sheet, origin: Floats) -> Floats:
    """Rows of longitude and latitude. `origin` settles the order of two numbers in one cell."""
    if position_keys(sheet) != ("position",):
        return numbers_in(sheet, ("lon", "lat"))
    pairs = np.array([_pair(sheet, row) for row in sheet.rows]).reshape(-1, 3)
    points, is_settled = pairs[:, :2], pairs[:, 2] > 0
    header = squashed(sheet.header("position"))
    if is_settled.all() or header.startswith(("lon", "lng")):
        return points
    swapped = np.where(is_settled[:, None], points, points[:, ::-1])
    as_given, turned = (np.median(np.abs(each - origin).max(axis=1)) for each in (points, swapped))
    if header.startswith("lat") or turned < as_given - 1:
        return swapped
    if as_given < turned - 1:
        return points
    raise InputError(
        f"{sheet.source}: the order in column {sheet.header('position')!r} is ambiguous. Call it "
        "latlon or lonlat."
    )


def _pair(sheet: Sheet, row: Row) -> tuple[float, float, bool]:
    """Two numbers, and whether they are known to be longitude and then latitude."""
    text = sheet.text(row, "position")
    try:
        if point := _POINT.fullmatch(text):
            return cells.decimal(point[1], "any"), cells.decimal(point[2], "any"), True
        if sides := re.fullmatch(r"(.*[NS])[,; ]+(.*[EW])", text):
            return cells.degrees(sides[2], "ew"), cells.degrees(sides[1], "ns"), True
        first, second = re.split(
            r" *; *|, +| +" if re.search(r"\d[;,]? ", text) else "[,;]", text.strip("()[] ")
        )
        return cells.decimal(first, "any"), cells.decimal(second, "any"), False
    except ValueError:
        raise InputError(
            f"{sheet.where(row)}: {sheet.header('position')!r} must be a POINT, or a latitude and "
            f"a longitude (got {text!r:.60}). {sheet.advice('lat', 'lon')}"
        ) from None


def positions_in(sheet: Sheet, projection: Projection | None, range_m: float) -> Floats:
    keys = position_keys(sheet)
    for row in (row for row in sheet.rows if is_unplaced(sheet, row, keys)):
        raise InputError(f"{sheet.where(row)} has no position. Fill it in, or delete the row.")
    if keys == ("x", "y"):
        points = metres = numbers_in(sheet, keys)
        _refuse_degrees(sheet, points, projection)
    elif projection is None:
        grid = {key: sheet.header(key) for key in sheet.found.keys() & {"x", "y"}}
        other = f" If x and y are meant, in metres: {sheet.advice('x', 'y', headers=grid)}"
        raise InputError(
            f"{sheet.source}: latitude and longitude need a [site] with an origin."
            + (other if len(grid) == 2 else "")
        )
    else:
        metres = projection.to_metres(points := degrees_in(sheet, projection.origin))
    far = far_m(range_m)
    if projection and (strays := np.flatnonzero(~(np.linalg.norm(metres, axis=1) <= far))).size:
        where, (a, b) = sheet.where(sheet.rows[strays[0]]), points[strays[0]]
        if keys != ("x", "y"):
            projection.place(a, b, far, where)
        raise InputError(f"{where}: x and y are too large for metres from the origin. {PROJECTED}")
    return metres


def _refuse_degrees(sheet: Sheet, points: Floats, projection: Projection | None) -> None:
    """Mapping programs call longitude and latitude X and Y."""
    is_stated = "x" in sheet.chosen or (len(points) and sheet.unit(sheet.rows[0], "x"))
    if is_stated or not len(points) or np.abs(points).max() > 360:
        return
    middle = np.median(points, axis=0)
    # Degrees have many decimals, and all of one site's lie within a few of each other.
    has_decimals = np.mean(np.abs(points * 100 - np.round(points * 100)) > 1e-6) > 0.25
    is_tight = (
        np.median(np.abs(points - middle).max(axis=1)) < 1 and np.ptp(points, axis=0).max() < 5
    )
    looks_so = has_decimals and is_tight and np.abs(middle).max() > 1
    if projection and np.abs(projection.origin).max() > 1:
        origins = projection.origin, projection.origin[::-1]
        looks_so |= min(np.abs(middle - origin).max() for origin in origins) < 0.5
    if looks_so:
        x, y = sheet.header("x"), sheet.header("y")
        raise InputError(
            f"{sheet.source}: x and y are ambiguous: they should be metres, and look like degrees. "
            f"Degrees need a [site]. {sheet.advice('lon', 'lat', headers={'lon': x, 'lat': y})}, "
            f'or if they are metres, {{ x = "{x}", y = "{y}" }}.'
        )
