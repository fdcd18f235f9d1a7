"""The disc in which a file's features matter, so that far buildings can be skipped quickly."""

import re
from itertools import islice

import numpy as np
import shapely

from uav_env.basics.jit import Bools, Floats
from uav_env.inputs.account import Account
from uav_env.inputs.formats.crs import Frame
from uav_env.problem.buildings import MAX_BUILDINGS, check_amount

SAMPLE = 100  # This many far features are read anyway, as they may show swapped or wrong axes.
_SPARE_M = 1000.0  # The filter is a little wide, so that it never decides what is kept.
_MAX_FILTER_M = 500_000.0
_PAIR = r"(-?\d+\.?\d*)[\s,]+(-?\d+\.?\d*)"
_FIRST_CORNERS = (
    rf'"coordinates"\s*:\s*\[\s*\[\s*\[[\s\[]*{_PAIR}',
    rf"POLYGON[ ZM]*\(\s*\([\s(]*{_PAIR}",
    rf"<outerBoundaryIs>\s*<LinearRing>\s*<coordinates>\s*{_PAIR}",
)


def may_be_near(low: Floats, high: Floats, account: Account) -> Bools:
    """For boxes (B, 2) in degrees. A degree is under 112 km."""
    assert account.projection
    away_m = np.linalg.norm(account.projection.to_metres((low + high) / 2) - account.start, axis=1)
    return away_m - 56_000 * np.linalg.norm(high - low, axis=1) <= min(account.reach_m, 5e6)


def _disc(crs: str | None, account: Account, radius_m: float) -> shapely.Polygon | None:
    """In a file's coordinates. It is None if it is huge or crosses 180°, and for zones."""
    if account.kind != "buildings" or not account.projection or radius_m > _MAX_FILTER_M:
        return None
    circle = shapely.get_coordinates(shapely.Point(account.start).buffer(radius_m))
    degrees = account.projection.to_degrees(circle)
    ring = Frame(crs, account).from_degrees(degrees)
    return shapely.Polygon(ring) if np.ptp(degrees[:, 0]) < 90 and np.isfinite(ring).all() else None


def box_of(crs: str | None, account: Account) -> tuple[float, ...] | None:
    """The bounds outside which features may be skipped, if there are any."""
    disc = _disc(crs, account, 1.01 * account.reach_m + _SPARE_M)
    return disc and disc.bounds


def near_or_sample(shapes: np.ndarray, crs: str | None, account: Account) -> Bools:
    """Which shapes to read in full. One that is missing has no bounds, so it is among them."""
    is_far = np.zeros(len(shapes), bool)
    bounds = shapely.bounds(shapes)
    if len(shapes) > SAMPLE and (box := box_of(crs, account)):
        is_far = ((bounds[:, :2] > box[2:]) | (bounds[:, 2:] < box[:2])).any(axis=1)
    return np.asarray(~is_far | (is_far.cumsum() <= SAMPLE))


def check_corners(corners: Floats, crs: str | None, account: Account) -> None:
    """Refuse too many footprints from one corner of each, before the slow work on them."""
    if len(corners) > MAX_BUILDINGS and (disc := _disc(crs, account, account.reach_m)):
        check_in_reach(int(shapely.contains_xy(disc, corners).sum()), 0, account)


def check_text(text: str, crs: str, account: Account) -> None:
    """The same for GeoJSON, well-known text or KML that has not been parsed yet."""
    if account.kind != "buildings" or len(text) <= 30 * MAX_BUILDINGS:
        return
    for pattern in _FIRST_CORNERS:
        found = map(re.Match.groups, re.finditer(pattern, text))
        corners = np.empty((0, 2))
        while more := list(islice(found, MAX_BUILDINGS + 1)):
            corners = np.vstack([corners, np.array(more, float)])
            check_corners(corners, crs, account)


def check_in_reach(buildings: int, corners: int, account: Account) -> None:
    try:
        check_amount(buildings, corners)
    except ValueError as error:
        advice = "Shorten the flight, or clip the file with `ogr2ogr -spat`."
        account.stop(f"in reach of this flight are at least {error}. {advice}")
