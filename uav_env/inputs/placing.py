"""The positions in a sheet, in a scenario's metres."""

import numpy as np

from uav_env.basics.errors import InputError
from uav_env.basics.jit import Floats
from uav_env.inputs.projection import PROJECTED, Projection
from uav_env.inputs.sheets import Sheet

WANTED = "lat and lon, or x and y"


def has_position(keys: set[str]) -> bool:
    return {"lat", "lon"} <= keys or {"x", "y"} <= keys


def far_m(range_m: float) -> float:
    """A position farther than this from a site's origin is a mistake."""
    return max(50_000.0, 2 * range_m)


def positions_in(sheet: Sheet, projection: Projection | None, range_m: float) -> Floats:
    """Degrees are preferred where a sheet has both kinds, as x and y may be from any origin."""
    found = set(sheet.found)
    in_degrees = {"lat", "lon"} <= found and (projection is not None or not {"x", "y"} <= found)
    keys = ("lon", "lat") if in_degrees else ("x", "y")
    points = np.array(
        [[sheet.number(line, row, key) for key in keys] for line, row in sheet.rows]
    ).reshape(-1, 2)
    if projection is None:
        if in_degrees:
            raise InputError(
                f"{sheet.source}: latitude and longitude need a [site] with an origin."
            )
        return points
    far = far_m(range_m)
    metres = projection.to_metres(points) if in_degrees else points
    if (strays := np.flatnonzero(~(np.linalg.norm(metres, axis=1) <= far))).size:
        where, (a, b) = sheet.where(*sheet.rows[strays[0]]), points[strays[0]]
        if in_degrees:
            projection.place(a, b, far, where)
        raise InputError(f"{where}: x and y are too large for metres from the origin. {PROJECTED}")
    near = min(
        np.abs(points - origin).max(initial=0)
        for origin in (projection.origin, projection.origin[::-1])
    )
    if not in_degrees and len(points) and near < 0.5 and np.abs(projection.origin).max() > 1:
        raise InputError(
            f"{sheet.source}: x and y are ambiguous: they should be metres, and look like degrees. "
            "If they are degrees, name the columns lon and lat."
        )
    return metres
