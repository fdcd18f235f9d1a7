"""What a reader wants of a file: some of its layers, and only the features near the flight."""

import re
from itertools import islice
from pathlib import PurePosixPath
from typing import NamedTuple

import numpy as np
import shapely

from uav_env.basics.errors import InputError
from uav_env.basics.jit import Floats
from uav_env.inputs.formats.crs import from_degrees
from uav_env.inputs.projection import Projection
from uav_env.inputs.words import name_key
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


class Reach(NamedTuple):
    """The disc in which buildings matter."""

    projection: Projection
    start: tuple[float, float]
    radius_m: float

    def _outline(self, crs: str, source: str, radius_m: float) -> shapely.Polygon | None:
        """The disc in a file's coordinates. It is None if it is huge, or crosses 180°."""
        circle = shapely.get_coordinates(shapely.Point(self.start).buffer(radius_m))
        degrees = self.projection.to_degrees(circle)
        if radius_m > _MAX_FILTER_M or np.ptp(degrees[:, 0]) > 90:
            return None
        ring = from_degrees(degrees, crs, source)
        return shapely.Polygon(ring) if np.isfinite(ring).all() else None

    def box(self, crs: str, source: str) -> tuple[float, ...] | None:
        outline = self._outline(crs, source, 1.01 * self.radius_m + _SPARE_M)
        return outline and outline.bounds

    def check_count(self, corners: Floats, crs: str, source: str) -> None:
        """Refuse too many footprints from one corner of each, before the slow work on them."""
        if len(corners) > MAX_BUILDINGS and (disc := self._outline(crs, source, self.radius_m)):
            check_in_reach(int(shapely.contains_xy(disc, corners).sum()), 0, source, "at least ")

    def check_text(self, text: str, crs: str, source: str) -> None:
        """The same for GeoJSON, well-known text or KML that has not been parsed yet."""
        for pattern in _FIRST_CORNERS if len(text) > 30 * MAX_BUILDINGS else ():
            found, corners = map(re.Match.groups, re.finditer(pattern, text)), np.empty((0, 2))
            while more := list(islice(found, MAX_BUILDINGS + 1)):
                self.check_count(
                    corners := np.vstack([corners, np.array(more, float)]), crs, source
                )


def check_in_reach(buildings: int, corners: int, source: object, bound: str = "") -> None:
    try:
        check_amount(buildings, corners)
    except ValueError as error:
        raise InputError(
            f"{source}: in reach of this flight are {bound}{error}. Shorten the flight, or clip "
            "the file with `ogr2ogr -spat`."
        ) from None


class Query(NamedTuple):
    """`layers` were chosen by the scenario's `key` under `table`. None chosen means all."""

    table: str = "site"
    key: str = "layer"
    layers: tuple[str, ...] = ()
    reach: Reach | None = None

    def wants(self, name: str) -> bool:
        """A member of an archive may be named without its folder and its suffix."""
        spellings = name, PurePosixPath(name).name, PurePosixPath(name).stem
        chosen = set(map(name_key, self.layers))
        return not (name and chosen) or bool(chosen & set(map(name_key, spellings)))
