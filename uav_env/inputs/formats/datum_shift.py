"""A warning where the transformation from a file's datum to WGS84 is unknown or inaccurate."""

import warnings
from typing import TYPE_CHECKING

import numpy as np

from uav_env.basics.errors import log
from uav_env.basics.jit import Floats
from uav_env.inputs.words import clean_name

if TYPE_CHECKING:
    from pyproj import CRS, Transformer

# Without their grids, NAD83 is rated at 4 m and most national datums at 1 to 3 m.
MAX_ERROR_M = 5.0
_SAME_DEGREES = 1e-6  # This is about 0.1 m.
_PROBES = 200


def warn_if_inaccurate(
    system: "CRS", transformer: "Transformer", points: Floats, source: str
) -> None:
    """`points` are in `system`. They matter because PROJ picks a transformation by position."""
    degrees = np.column_stack(transformer.transform(*points.T.tolist()))
    on_earth = (np.abs(degrees) <= (180, 90)).all(axis=1)
    if not on_earth.any():
        return
    points, degrees = points[on_earth], degrees[on_earth]
    if (ballpark := _is_ballpark(system, points, degrees)).any():
        worst, error_m = int(ballpark.argmax()), np.inf
        fault = "no transformation to WGS84 is at hand, so positions may be hundreds of metres off"
    else:
        # One point in each square of 0.1° is asked about, as asking is slow.
        probes = np.unique(degrees.round(1), axis=0, return_index=True)[1]
        probes = probes[:: 1 + len(probes) // _PROBES]
        error_m, worst = max((_accuracy_m(transformer, points[at]), int(at)) for at in probes)
        fault = f"its transformation to WGS84 is only accurate to about {error_m:g} m"
    if error_m <= MAX_ERROR_M:
        return
    lon, lat = degrees[worst].tolist()
    if _lacks_a_grid(system, lon, lat, error_m):
        box = f"{lon - 0.5:.1f},{lat - 0.5:.1f},{lon + 0.5:.1f},{lat + 0.5:.1f}"
        advice = f"A better one needs a grid that isn't installed: run `pyproj sync --bbox={box}`."
    elif ballpark.any() and not system.to_authority(min_confidence=100):
        advice = "Give the file the EPSG code of its coordinate system."
    else:
        advice = "Convert the file to WGS84 (EPSG:4326) with a local transformation, or widen "
        advice += "site.margin_m."
    if ballpark.any() and _has_modern_ellipsoid(system):
        advice += " If the datum is geocentric, as most modern ones are, the error is a few metres."
    datum = clean_name(system.datum.name if system.datum else system.name)
    log.warning("warning: %s: its datum is %r, and %s. %s", source, datum, fault, advice)


def _is_ballpark(system: "CRS", points: Floats, degrees: Floats) -> np.ndarray:
    """Which points got PROJ's "ballpark" transformation, which leaves out the datum shift."""
    import pyproj

    try:
        strict = pyproj.Transformer.from_crs(system, 4326, always_xy=True, allow_ballpark=False)
    except pyproj.exceptions.ProjError:
        return np.ones(len(points), bool)
    shifted = np.column_stack(strict.transform(*points.T.tolist()))
    return np.asarray(~(np.abs(shifted - degrees) <= _SAME_DEGREES).all(axis=1))


def _accuracy_m(transformer: "Transformer", point: Floats) -> float:
    """It is -1 where none is stated, as for a datum shift that the file itself gives."""
    import pyproj

    transformer.transform(*point.tolist())
    try:
        return transformer.get_last_used_operation().accuracy
    except pyproj.exceptions.ProjError:  # PROJ records no operation if that changes nothing.
        return transformer.accuracy


def _lacks_a_grid(system: "CRS", lon: float, lat: float, error_m: float) -> bool:
    """Whether a published grid would give a better transformation at this position."""
    from pyproj.transformer import AreaOfInterest, TransformerGroup

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The caller's warning says more than pyproj's own.
        group = TransformerGroup(system, 4326, area_of_interest=AreaOfInterest(lon, lat, lon, lat))
    better = (each for each in group.unavailable_operations if 0 <= each.accuracy < error_m)
    return any(all(grid.url for grid in operation.grids) for operation in better)


def _has_modern_ellipsoid(system: "CRS") -> bool:
    """WGS84, GRS80 and CGCS2000 all have this equatorial radius."""
    return system.ellipsoid is not None and system.ellipsoid.semi_major_metre == 6_378_137
