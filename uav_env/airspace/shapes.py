"""Polygons: making them valid, and turning them into obstacles."""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import shapely
from numpy.typing import ArrayLike

from uav_env.basics.jit import Floats

Shape: TypeAlias = shapely.Geometry
DENSE = 64  # A shape with more vertices than this is simplified.
REPAIRED = "crosses itself. It was repaired to keep all the area that it encloses."
EDGE_M = 1e-5  # The least radius of an edge: with none, a leg could cross it unseen.


class Area(NamedTuple):
    """A forbidden region, and the distance to keep from it."""

    shape: Shape
    margin_m: float


def enclosed(rings: Sequence[ArrayLike]) -> Shape:
    """All that the first ring encloses, less the others. A crossed hole is taken small."""
    shape = shapely.Polygon(rings[0], rings[1:])
    if shape.is_valid:
        return shape
    faces = shapely.polygonize(shapely.get_parts(shapely.node(shape.exterior)))
    holes = [polygons_in(shapely.make_valid(shapely.Polygon(ring))) for ring in rings[1:]]
    return polygons_in(shapely.union_all(shapely.get_parts(faces)) - shapely.union_all(holes))


def polygons_in(shape: Shape) -> Shape:
    """The polygons of a shape, without the stray lines and points that cutting leaves."""
    parts = shapely.get_parts(shapely.get_parts(shape))
    return shapely.MultiPolygon([part for part in parts if part.area > 0])


def rings_of(polygon: Shape) -> list[Floats]:
    """The outer ring, then the holes, each with its first vertex again at the end."""
    return [shapely.get_coordinates(ring) for ring in shapely.get_rings(polygon)]


def edges(shape: Shape, radius_m: float, tolerance_m: float = 0.0) -> Floats:
    """(M, 5): the shape's rings as obstacles, simplified to within `tolerance_m` of the shape."""
    rows = [np.empty((0, 5))]
    for polygon in shapely.get_parts(shapely.orient_polygons(shape)):
        for ring in rings_of(polygon):
            if tolerance_m:
                line = shapely.LineString(ring).simplify(tolerance_m, preserve_topology=False)
                ring = shapely.get_coordinates(line)
            rows.append(np.column_stack([ring[:-1], ring[1:], np.full(len(ring) - 1, radius_m)]))
    return np.vstack(rows)


def with_radius(area: Area) -> Area:
    """The same area with a margin that is never 0: the shape shrinks by what the margin grows."""
    if area.margin_m >= EDGE_M:
        return area
    inset = area.shape.buffer(-EDGE_M, join_style="mitre", mitre_limit=1e3)
    intact = not inset.is_empty and area.shape.area - inset.area < 2 * EDGE_M * area.shape.length
    return Area(inset if intact else area.shape, area.margin_m + EDGE_M)
