"""Morphological erosion of the zones: what is left when every border moves inwards.

The line between two cells' centres is within a cell's radius of the real leg. It may therefore
cross a zone's rim, but never the zone eroded by that radius.
"""

from typing import NamedTuple

import numpy as np
import shapely
from scipy.spatial import KDTree

from planners.optimum.cells.tiles import SLACK_M
from uav_env import Scenario
from uav_env.airspace.forbidden import Airspace
from uav_env.airspace.geometry import RADIUS
from uav_env.airspace.shapes import DENSE, EDGE_M, Area, Shape, edges, polygons_in
from uav_env.basics.jit import Floats

_THREAD_M = 1e-4  # The radius of an edge that only has to stop legs crossing it.


class Params(NamedTuple):
    """Which necks between zones get a bridge. One without a bridge only loosens the bound."""

    neighbours: int = 6  # A circle is paired with this many of the nearest.
    narrow_overlap: float = 0.5  # Discs overlap by less than this part of the smaller radius.
    sharp_ratio: float = 0.2  # Or one has less than this part of the other's radius.


PARAMS = Params()


def merged_solid(airspace: Airspace, margin_m: float) -> Shape:
    """The plugs, and the polygons whose margin is at most `margin_m`, without it, as one shape."""
    plugs = shapely.buffer([plug.shape for plug in airspace.plugs], EDGE_M / 2, quad_segs=1)
    shapes = [area.shape for area in airspace.areas if area.margin_m <= margin_m]
    return polygons_in(shapely.union_all([*shapes, *plugs]))


def enclosure(scenario: Scenario) -> str | None:
    """The reason, if the zones part start from end. The zones are shrunk a little, to be sure."""
    airspace = scenario.airspace
    spec = scenario.flight
    centres = shapely.points(airspace.circles[:, :2])
    discs = shapely.buffer(centres, airspace.circles[:, RADIUS] - SLACK_M, quad_segs=64)
    areas = [area.shape.buffer(0.98 * area.margin_m - SLACK_M) for area in airspace.areas]
    plugs = [plug.shape.buffer(EDGE_M / 2, quad_segs=1) for plug in airspace.plugs]
    walls = shapely.union_all([*discs, *areas, *plugs])
    for ring in (ring for part in shapely.get_parts(walls) for ring in part.interiors):
        inside = shapely.contains_xy(shapely.Polygon(ring), [spec.start, spec.end])
        if inside[0] != inside[1]:
            place = "start" if inside[0] else "end"
            return f"The {place} is enclosed by no-fly zones. Move it, or open a gap between them."
    return None


class ErodedObstacles:
    """The zones of an airspace, ready to be eroded by any depth.

    Polygons with no margin are merged first, or shrinking would open the seams between them.
    """

    def __init__(self, airspace: Airspace) -> None:
        between_circles = _bridges(*_neighbouring_circles(airspace.circles))
        self._circles = np.vstack([airspace.circles, between_circles, polygon_bridges(airspace)])
        self._areas = [area for area in airspace.areas if area.margin_m > _THREAD_M]
        if len(self._areas) < len(airspace.areas):
            self._areas += [Area(part, 0.0) for part in merged_solid(airspace, _THREAD_M).geoms]

    def at(self, depth_m: float) -> tuple[Floats, list[Shape]]:
        """The zones eroded by `depth_m`: obstacles (M, 5), and the polygons that those enclose."""
        circles = self._circles - (0, 0, 0, 0, depth_m)
        eroded = [_eroded(area, depth_m) for area in self._areas]
        rows = np.vstack([circles[circles[:, RADIUS] > 0], *(rows for rows, _ in eroded)])
        return rows, [shape for _, shape in eroded if not shape.is_empty]


@np.errstate(divide="ignore", invalid="ignore")  # GEOS trips these, and the result is checked.
def _eroded(area: Area, depth_m: float) -> tuple[Floats, Shape]:
    """A dense ring is simplified, and shrunk further by as much as that may have moved it."""
    blur = depth_m / 2 if shapely.get_num_coordinates(area.shape) > DENSE else 0.0
    radius = area.margin_m - depth_m - blur
    if radius > _THREAD_M:
        return edges(area.shape, radius, blur), area.shape
    needed = max(depth_m - area.margin_m + 3 * _THREAD_M, 0.0)
    if area.shape.area > 3 * needed**2:
        inset_m = 1.03 * (needed + blur) + _THREAD_M
        inner = area.shape.simplify(blur).buffer(-inset_m, join_style="mitre")
        border = area.shape.boundary
        shapely.prepare(border)
        # The proof rests on this check, and not on how buffers are approximated.
        if area.shape.covers(inner) and not shapely.dwithin(border, inner, needed):
            return edges(inner, _THREAD_M), inner
    return np.empty((0, 5)), shapely.Polygon()


def _neighbouring_circles(circles: Floats) -> tuple[Floats, Floats]:
    """Pairs of circles whose centres are near each other, as two arrays of obstacles."""
    if len(circles) < 2:
        return circles[:0], circles[:0]
    centres = circles[:, :2]
    nearest = KDTree(centres).query(centres, min(len(circles), PARAMS.neighbours + 1))[1]
    pairs = np.column_stack([np.indices(nearest.shape)[0].ravel(), nearest.ravel()])
    return tuple(circles[np.unique(np.sort(pairs), axis=0).T])


def polygon_bridges(airspace: Airspace) -> Floats:
    """Obstacles inside the necks where a polygon meets another zone only by way of a margin.

    Each joins two discs, one inside either zone. A circle counts as its centre with a margin.
    """
    circles = airspace.circles
    areas = airspace.areas
    if not areas:
        return circles[:0]
    shapes = np.array([*(area.shape for area in areas), *shapely.points(circles[:, :2])], object)
    margins = np.r_[[area.margin_m for area in areas], circles[:, RADIUS]]
    # The two margins add up to at most twice the larger one.
    pairs = shapely.STRtree(shapes).query(shapes, "dwithin", 2 * margins)
    pairs = np.unique(np.sort(pairs, axis=0), axis=1)
    pairs = pairs[:, (pairs[0] != pairs[1]) & (pairs[0] < len(areas))]
    ends = shapely.get_coordinates(shapely.shortest_line(*shapes[pairs])).reshape(-1, 2, 2)
    apart = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
    reach = margins[pairs].sum(axis=0)
    is_neck = (apart > 0) & (apart < reach)
    discs = []
    for side in (0, 1):
        own = pairs[side, is_neck]
        near, far = ends[is_neck, side], ends[is_neck, 1 - side]
        # A disc that is centred deeper in a polygon is larger, and so leaves a wider neck.
        deeper = near + (near - far) * (reach / np.where(is_neck, apart, 1))[is_neck, None]
        is_inside = (own < len(areas)) & shapely.contains_xy(shapes[own], deeper)
        depths = shapely.distance(shapely.boundary(shapes[own]), shapely.points(deeper))
        is_deep = is_inside & (depths > 0.999 * reach[is_neck])
        centres = np.where(is_deep[:, None], deeper, near)
        radii = margins[own] + np.where(is_deep, depths, 0.0)
        discs.append(np.column_stack([centres, centres, radii]))
    bridges = _bridges(*discs)
    return bridges[bridges[:, RADIUS] > _THREAD_M]


def _bridges(a: Floats, b: Floats) -> Floats:
    """Obstacles inside the necks of barely overlapping discs, which shrinking would open."""
    apart = np.linalg.norm(a[:, :2] - b[:, :2], axis=1)
    ra, rb = a[:, RADIUS], b[:, RADIUS]
    small, large = np.minimum(ra, rb), np.maximum(ra, rb)
    # A much smaller disc stands for a sharp corner, whose neck stays narrow however deep it goes.
    is_sharp = small < PARAMS.sharp_ratio * large
    is_narrow = apart > ra + rb - PARAMS.narrow_overlap * small
    is_neck = (is_sharp | is_narrow) & (apart < ra + rb) & (apart > 0)
    a, b, apart, ra, rb = (values[is_neck] for values in (a, b, apart, ra, rb))
    to_chord = ((apart**2 + (ra - rb) * (ra + rb)) / (2 * apart)).clip(0, apart)
    half_chord = np.sqrt(np.maximum((ra - to_chord) * (ra + to_chord), 0.0))
    return np.column_stack([a[:, :2], b[:, :2], 0.99 * np.minimum(half_chord, rb) - 1e-3])
