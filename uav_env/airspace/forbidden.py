"""The airspace: the obstacles that the zones and their margins make for one flight.

A gap narrower than `SEAM_M` is plugged, so that no flight slips through. That joins shapes that
share an edge or meet at a point, however their corners were rounded.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import shapely

from uav_env.airspace import shapes
from uav_env.airspace.geometry import PAD_M, RADIUS, TOUCH_M, leg_clearance, length, nearest_on_core
from uav_env.airspace.shapes import EDGE_M, Area, Shape, edges
from uav_env.airspace.zones import Zone
from uav_env.basics.errors import toml_line
from uav_env.basics.fields import Point
from uav_env.basics.jit import Floats, leaf

_MAX_EDGES = 200  # A dense zone is simplified until it has no more than this.
# The tolerances of that simplification, as fractions of a step, in the order they are tried.
_TOLERANCES = (0.001, 0.002, 0.004, 0.008, 0.016, 0.032, 0.064)
_MAX_KEPT = 0.8  # A tolerance is used only if less than this share of the edges is left.
SEAM_M = 2e-3  # Planners keep 1 mm from each side, so they could not use a narrower gap anyway.
_BATCH = 32  # Consecutive obstacles share a box, so that dense rings are compared quickly.
# A contact holds two obstacles, their widest gap, and up to four lines from one core to the other.
_CONTACT = np.dtype([("pair", "i8", 2), ("gap_m", "f8"), ("ends", "f8", (8, 2))])


class Plug(NamedTuple):
    """What closes the gap between two obstacles: a line, or along a seam, a sliver."""

    shape: Shape
    pair: tuple[int, int]
    gap_m: float

    @property
    def rows(self) -> Floats:
        """The plug as obstacles (M, 5). A line runs there and back, so that it encloses nothing."""
        if self.shape.geom_type == "Polygon":
            return edges(self.shape, EDGE_M)
        a, b = shapely.get_coordinates(self.shape)
        return np.array([(*a, *b, EDGE_M), (*b, *a, EDGE_M)])


class Airspace:
    """What is forbidden to one flight. The scorer, the shield and the bound all share it.

    Obstacles are arrays (M, 5) in metres, as `geometry` describes them. `exact` is for the scorer.
    `inflated` is a conservative outer approximation with fewer edges, for planning. Each begins
    with the zones' own borders, followed by the plugs that close the gaps where zones touch.

    `margin_m` is for zones that have no margin of their own, and `ends` lists each UAV's start and
    end in turn.
    """

    def __init__(
        self, zones: Sequence[Zone], margin_m: float, ends: list[Point], step_m: float, slots: int
    ) -> None:
        self.zones = zones
        self._ends = ends
        self._step_m = step_m
        self.margins = [margin_m if zone.margin_m is None else zone.margin_m for zone in zones]
        # Shapes are cut far outside the UAV's reach, so that what is beyond costs nothing.
        reach = 2 * (slots * step_m) + 2 * max(self.margins, default=0.0) + 10
        reach += max(math.dist(ends[0], start) for start in ends[::2])
        x, y = ends[0]
        near = shapely.box(x - reach, y - reach, x + reach, y + reach)
        circles = {}
        self._drawn = {}
        for index, (zone, margin) in enumerate(zip(zones, self.margins, strict=True)):
            if zone.center and zone.radius_m and not zone.keep_in:
                circles[index] = (*zone.center, *zone.center, zone.radius_m + margin)
                continue
            shape = shapes.polygons_in(near - zone.outline if zone.keep_in else near & zone.outline)
            if not shape.is_empty:
                self._drawn[index] = Area(shape, margin)
        self.circles: Floats = np.array(list(circles.values()), dtype=float).reshape(-1, 5)
        self._solid = {index: shapes.with_radius(area) for index, area in self._drawn.items()}
        self.areas: list[Area] = list(self._solid.values())
        self._rows = {index: row[None] for index, row in zip(circles, self.circles, strict=True)}
        self._rows |= {index: shapes.edges(*area) for index, area in self._solid.items()}
        self.exact_borders: Floats = np.vstack([np.empty((0, 5)), *self._rows.values()])

    def __eq__(self, other: object) -> bool:
        borders = self.exact_borders
        return isinstance(other, Airspace) and np.array_equal(borders, other.exact_borders)

    @cached_property
    def plugs(self) -> list[Plug]:
        """A plug for each distinct gap between the borders that is narrower than `SEAM_M`."""
        obstacles = self.exact_borders
        if len(obstacles) < 2:
            return []
        starts = np.arange(0, len(obstacles), _BATCH)
        ends = obstacles[:, :4].reshape(-1, 2, 2)
        reach = obstacles[:, RADIUS, None] + SEAM_M
        low = np.minimum.reduceat(ends.min(axis=1) - reach, starts)
        high = np.maximum.reduceat(ends.max(axis=1) + reach, starts)
        found = np.zeros(16, _CONTACT)
        while (count := _find_contacts(obstacles, low, high, found)) >= len(found):
            found = np.zeros(count + 1, _CONTACT)  # The last row is scratch space.
        hulls = shapely.convex_hull(shapely.multipoints(found["ends"][:count]))
        distinct = {
            shapely.normalize(hull).wkb: Plug(hull, tuple(contact["pair"]), contact["gap_m"])
            for hull, contact in zip(hulls, found, strict=False)
        }
        return list(distinct.values())

    @cached_property
    def exact(self) -> Floats:
        return np.vstack([self.exact_borders, *(plug.rows for plug in self.plugs)])

    @cached_property
    def inflated_borders(self) -> Floats:
        """(M, 5): the zones' borders, simplified outwards, without any plugs."""
        return np.vstack([self.circles, *map(self._simplified, self._solid)])

    @cached_property
    def inflated(self) -> Floats:
        """(M, 5): the obstacles for planning, without plugs that the borders have grown over."""
        if not self.plugs:
            return self.inflated_borders
        # Padding takes the place of a margin, so only a zone with none grows by all of it.
        growth = [PAD_M if self._is_padded(i) and not self.margins[i] else 0 for i in self._rows]
        owner = np.repeat(np.arange(len(self._rows)), [len(rows) for rows in self._rows.values()])
        covered_m = [sum(growth[owner[row]] for row in plug.pair) for plug in self.plugs]
        plugs = zip(self.plugs, covered_m, strict=True)
        needed = (plug.rows for plug, covered in plugs if plug.gap_m + 6 * shapes.EDGE_M > covered)
        return np.vstack([self.inflated_borders, *needed])

    def _room(self, index: int) -> float:
        """The metres between a zone and the nearest of the starts and ends."""
        return min(leg_clearance(*point, *point, self._rows[index]) for point in self._ends)

    def _is_padded(self, index: int) -> bool:
        """Planning keeps off a border with no margin, though the scorer lets legs touch it."""
        bare = index in self._solid and self._solid[index].margin_m < PAD_M
        return bare and self._room(index) > 2 * PAD_M

    def _simplified(self, index: int) -> Floats:
        """One zone's edges after Douglas-Peucker simplification.

        The edges move by at most a tolerance and get that much more radius, so they cover the old
        ones.
        """
        rows = self._rows[index]
        shape, radius = self._solid[index]
        room = self._room(index)
        if self._is_padded(index):
            shape = self._drawn[index].shape
            radius = PAD_M
            rows = shapes.edges(shape, radius)
        if len(rows) <= shapes.DENSE:
            return rows
        for tolerance in np.multiply(_TOLERANCES, self._step_m):
            if 2.5 * tolerance > room:
                break
            fewer = shapes.edges(shape, radius + tolerance, tolerance)
            if len(fewer) < _MAX_KEPT * len(rows):
                rows = fewer
            if len(rows) <= _MAX_EDGES:
                break
        return rows

    def zone_on(self, start: Floats, end: Floats) -> str:
        """The zone that a leg goes deepest into, as part of a message."""
        leg = start[0], start[1], end[0], end[1]
        index = min(self._rows, key=lambda i: leg_clearance(*leg, self._rows[i]))
        zone = self.zones[index]
        margin = self.margins[index]
        where = "outside the keep-in fence" if zone.keep_in else "into zone"
        widened = f" (with its margin of {margin:g} m)" if margin else ""
        return f"{where} {zone.label(index + 1)}{widened}"

    def fault_at(self, point: tuple[float, float]) -> str | None:
        """The reason why a UAV may not be at `point`, as part of a message, or None if it may."""
        leg = *point, *point
        clear_m = leg_clearance(*leg, self.exact_borders)
        if clear_m > 2 * SEAM_M or leg_clearance(*leg, self.exact) >= -TOUCH_M:
            return None
        depth, index = max((-leg_clearance(*leg, rows), i) for i, rows in self._rows.items())
        zone = self.zones[index]
        margin = self.margins[index]
        if zone.polygon and depth > margin + 1:
            # The obstacles end at the UAV's reach, and the zone may go on.
            depth = max(depth, zone.outline.boundary.distance(shapely.Point(point)))
        where = "outside the keep-in fence" if zone.keep_in else "inside zone"
        amount = f"{depth:.4g} m" if depth < 1e4 else f"{depth / 1000:,.0f} km"
        where = f"{amount} {where}" if depth > TOUCH_M else "in a seam of zone"
        notes = f" of {zone.source}" if zone.source else ""
        notes += f", counting the margin of {margin:g} m" if margin else ""
        waiver = toml_line("site", "waive", [zone.name])
        fix = f"or waive the zone if you are authorised, {waiver}" if zone.source else "or the zone"
        return f"{where} {zone.label(index + 1)}{notes}. Move it, {fix}"


@leaf
def _find_contacts(obstacles: Floats, low: Floats, high: Floats, found: np.ndarray) -> int:
    """Count the pairs that touch, and put as many as fit in `found`."""
    count = 0
    for a in range(len(low)):
        for b in range(a, len(low)):
            apart_x = low[a, 0] > high[b, 0] or low[b, 0] > high[a, 0]
            if apart_x or low[a, 1] > high[b, 1] or low[b, 1] > high[a, 1]:
                continue
            for i in range(a * _BATCH, min((a + 1) * _BATCH, len(obstacles))):
                for j in range(max(i + 1, b * _BATCH), min((b + 1) * _BATCH, len(obstacles))):
                    count += _touch(obstacles, i, j, found, min(count, len(found) - 1))
    return count


@leaf
def _touch(obstacles: Floats, i: int, j: int, found: np.ndarray, at: int) -> bool:
    """Whether obstacles i and j touch at a place that no other covers. It fills `found[at]`.

    Two segments that don't cross are nearest at an end of one, so four lines are tried.
    """
    contact = found[at]
    lines = 0
    exposed = False
    first_x = first_y = 0.0
    for end in range(4):
        own, other = (i, j) if end < 2 else (j, i)
        x, y = obstacles[own, 2 * (end & 1)], obstacles[own, 2 * (end & 1) + 1]
        nx, ny = nearest_on_core(x, y, obstacles, other)
        apart = length(nx - x, ny - y)
        gap = apart - obstacles[i, RADIUS] - obstacles[j, RADIUS]
        if abs(gap) >= SEAM_M or apart == 0.0:
            continue
        for row in range(2 * lines, 8, 2):  # Unused rows repeat the last line.
            contact.ends[row, 0], contact.ends[row, 1] = x, y
            contact.ends[row + 1, 0], contact.ends[row + 1, 1] = nx, ny
        contact.gap_m = max(contact.gap_m, gap) if lines else gap
        lines += 1
        share = (obstacles[own, RADIUS] + gap / 2) / apart
        gap_x, gap_y = x + share * (nx - x), y + share * (ny - y)
        if lines == 1:
            first_x, first_y = gap_x, gap_y
        # A seam may be open in the middle though other obstacles cover both its ends.
        is_seam = length(gap_x - first_x, gap_y - first_y) > 10 * SEAM_M
        exposed = exposed or is_seam or not _is_covered(gap_x, gap_y, obstacles, own)
    contact.pair[0], contact.pair[1] = i, j
    return exposed


@leaf
def _is_covered(x: float, y: float, obstacles: Floats, near: int) -> bool:
    """Whether a point is well inside some obstacle. Those beside `near` are tried first."""
    for turn in range(len(obstacles)):
        j = (near + (turn + 1) // 2 * (1 if turn & 1 else -1)) % len(obstacles)
        if obstacles[j, RADIUS] > 2 * SEAM_M:
            cx, cy = nearest_on_core(x, y, obstacles, j)
            if length(cx - x, cy - y) < obstacles[j, RADIUS] - 2 * SEAM_M:
                return True
    return False


@leaf
def close_circles(circles: Floats) -> None:
    """Grow `circles` (M, 5) that touch over their gaps, as a family has no rows for plugs."""
    for i in range(len(circles)):
        for j in range(i):
            apart = length(circles[i, 0] - circles[j, 0], circles[i, 1] - circles[j, 1])
            if apart - circles[i, RADIUS] - circles[j, RADIUS] < SEAM_M:
                circles[i, RADIUS] += 2 * SEAM_M
