"""The positions and the heights in a sheet, in a scenario's metres."""

import re
from typing import NoReturn

import numpy as np

from uav_env.basics.jit import Floats
from uav_env.inputs.account import Offer, note_extent
from uav_env.inputs.formats.crs import Frame, frame_offer
from uav_env.inputs.tables import cells
from uav_env.inputs.tables.columns import DEGREES
from uav_env.inputs.tables.sheets import Row, Sheet
from uav_env.inputs.words import datum_in, spaced, squashed

_POINT = re.compile(r"(?:srid=4326;)?point ?z?m? ?\( ?(\S+) (\S+)( \S+)* ?\)", re.IGNORECASE)
_AUTOPILOT = re.compile(r"\b(ned|down|local position|ref lat|xy valid|time boot|time us)\b")
_SCALED = {f"e{n}": f"whole numbers of 1e-{n} degrees" for n in (5, 6, 7)}
_SCALED |= {"rad": "radians", "semicircles": "semicircles", "ddmm": "NMEA's degrees and minutes"}
_HIGHEST_M = 9000.0
_IN_METRES = "frame", "enu", "If x is metres east and y is metres north"


def far_m(range_m: float) -> float:
    """A position farther than this from a site's origin is a mistake."""
    return max(50_000.0, 2 * range_m)


def coordinates_in(sheet: Sheet) -> tuple[Floats, str]:
    """The file's own numbers (rows, 2), and their frame unless the scenario gives one."""
    if sheet.form == ("position",):
        return _pairs_in(sheet), ""
    points = sheet.numbers(*sheet.form)
    if "x" in sheet.form and len(points) and not (sheet.account.keys.frame or "x" in sheet.chosen):
        _check_frame(sheet, points)
    return points, "enu" if "x" in sheet.form else ""


def _pairs_in(sheet: Sheet) -> Floats:
    """The site's origin settles the order of two numbers in one cell."""
    account = sheet.account
    header = squashed(sheet.header("position"))
    pairs = np.array([_pair(sheet, row) for row in sheet.rows]).reshape(-1, 3)
    points = pairs[:, :2]
    is_settled = pairs[:, 2] > 0
    is_given = is_settled.all() or header.startswith(("lon", "lng")) or account.keys.frame
    if is_given or not account.projection:
        return points
    swapped = np.where(is_settled[:, None], points, points[:, ::-1])
    apart = np.abs([points, swapped] - account.projection.origin).max(axis=2)
    as_given, turned = np.median(apart, axis=1)
    if not header.startswith("lat") and abs(turned - as_given) <= 1:
        cause = f"the order in its column {sheet.header('position')!r} is ambiguous."
        lat_first = "frame", "lat-lon", "If the latitude is first"
        account.stop(cause, lat_first, ("frame", "EPSG:4326", "If the longitude is first"))
    return swapped if header.startswith("lat") or turned < as_given else points


def _pair(sheet: Sheet, row: Row) -> tuple[float, float, bool]:
    """Two numbers, and whether they are known to be longitude and then latitude."""
    text = sheet.text(row, "position")
    try:
        if point := _POINT.fullmatch(text):
            return cells.decimal(point[1], "any"), cells.decimal(point[2], "any"), True
        if sides := re.fullmatch(r"(.*[NS])[,; ]+(.*[EW])", text):
            return cells.degrees(sides[2], "ew"), cells.degrees(sides[1], "ns"), True
        between = r" *; *|, +| +" if re.search(r"\d[;,]? ", text) else "[,;]"
        first, second = re.split(between, text.strip("()[] "))
        return cells.decimal(first, "any"), cells.decimal(second, "any"), False
    except ValueError:
        cause = f"{sheet.header('position')!r} must be a POINT, or two numbers (got {text!r:.60})."
        offers = ("columns.lat", ...), ("columns.lon", ...)
        sheet.account.stop(f"{sheet.where(row)}: {cause}", *offers)


def _check_frame(sheet: Sheet, points: Floats) -> None:
    """Mapping programs call degrees X and Y, and an autopilot's x is north."""
    account = sheet.account
    middle = np.median(points, axis=0)
    frame = "EPSG:4326"
    # Degrees have many decimals, and all of one site's lie within a few of each other.
    has_decimals = np.mean(np.abs(points * 100 - np.round(points * 100)) > 1e-6) > 0.25
    is_tight = np.median(np.abs(points - middle).max(axis=1)) < 1 and np.ptp(points, 0).max() < 5
    are_degrees = has_decimals and is_tight and np.abs(middle).max() > 1
    if account.projection and np.abs(account.projection.origin).max() > 1:
        origin = account.projection.origin
        as_given, turned = np.abs(middle - [origin, origin[::-1]]).max(axis=1)
        are_degrees |= min(as_given, turned) < 0.5
        frame = frame if as_given <= turned else "lat-lon"
    if are_degrees and np.abs(points).max() <= 360 and not sheet.has_unit("x"):
        in_degrees = "frame", frame, "If they are degrees, which need a [site]"
        account.stop("x and y should be metres, and look like degrees.", in_degrees, _IN_METRES)
    row = dict(zip(map(squashed, sheet.headers), sheet.rows[len(points) // 2].cells, strict=False))
    words = spaced(" ".join([*sheet.headers, account.path.stem]))
    is_down = row.get(squashed(sheet.header("x")).replace("x", "z"), "").startswith("-")
    if (is_down or _AUTOPILOT.search(words)) and "x" in spaced(sheet.header("x")).split():
        as_ned = "frame", "ned", "If x is north, y is east and z is down"
        account.stop("x and y look like an autopilot's, whose x is north.", as_ned, _IN_METRES)


def positions_in(sheet: Sheet, range_m: float) -> Floats:
    """(rows, 2). With a site, a position far from it stops the run."""
    account = sheet.account
    projection = sheet.account.projection
    blank = (row for row in sheet.rows if not any(sheet.text(row, key) for key in sheet.form))
    if rows := list(map(sheet.label, blank)):
        account.stop(f"{rows[0]} has no position. Fill it in, or delete the row.", ("waive", rows))
    points, own = coordinates_in(sheet)
    frame = None if sheet.grid.is_converted else Frame(own, account)
    if frame and frame.is_local:
        metres = points[:, :: frame.step]
        if projection and {"origin_lon", "origin_lat"} <= sheet.found.keys():
            metres = metres + projection.to_metres(sheet.numbers("origin_lon", "origin_lat"))
    elif projection:
        metres = projection.to_metres(frame.to_degrees(points) if frame else points)
    else:
        offers = [_IN_METRES] if {"x", "y"} <= sheet.found.keys() - set(sheet.form) else []
        account.stop("latitude and longitude need a [site] with an origin.", *offers)
    strays = ~(np.linalg.norm(metres, axis=1) <= far_m(range_m))
    if projection and strays.any():
        _refuse_far(sheet, points, strays, projection.origin)
    note_extent(metres)
    return metres


def _refuse_far(sheet: Sheet, points: Floats, strays: np.ndarray, origin: Floats) -> NoReturn:
    rows = [sheet.rows[at] for at in np.flatnonzero(strays)]
    account = sheet.account
    key = sheet.form[0]
    point = points[strays][0]
    offer: Offer = frame_offer(point, account)
    if key == "lon":
        for unit, words in _SCALED.items():
            degrees = [cells.unpacked(x, unit) * DEGREES[unit] for x in point]
            if np.abs(degrees - origin).max() < 0.5:
                offer = "units.position", unit, f"If they are {words}"
    if not strays.all():
        values = [*account.keys.no_data.get(key, ()), sheet.text(rows[0], key)]
        offer = "waive", list(map(sheet.label, rows))
        if account.kind in ("tracks", "log") and len({sheet.text(row, key) for row in rows}) == 1:
            offer = f"no_data.{key}", values, "If that means no fix"
    named = " and ".join(f"{key} {sheet.text(rows[0], key):.40}" for key in sheet.form)
    account.stop(f"{sheet.where(rows[0])}: {named} is far from site.origin. Check both.", offer)


def heights_in(sheet: Sheet) -> tuple[Floats, str]:
    """Each row's altitude in metres, upwards, and its datum: "amsl", "agl", or "" if unsaid."""
    keys = sheet.account.keys
    header = sheet.header("altitude")
    with sheet.optional("altitude"):
        heights = sheet.numbers("altitude")[:, 0]
    words = spaced(header).split()
    if "down" in words or ("z" in words and (keys.frame or "").lower() == "ned"):
        return -heights, "agl"
    if np.abs(heights).max() > _HIGHEST_M and not sheet.has_unit("altitude"):
        offers = (("units.altitude", unit) for unit in ("mm", "cm", "m"))
        sheet.account.stop(f"its {header!r} reaches {heights.max():g}, and has no unit.", *offers)
    return heights, datum_in(keys.units.get("altitude", "")) or datum_in(header)
