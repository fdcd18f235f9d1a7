"""Walls so thin that a cell straddles them, and how to tell which side the UAV is on.

A cell that walls cut is split into parts, each known by a mark: a point inside that part. No leg
joins two parts if a wall runs right across the strip between their cells and separates the marks.
"""

import math
from typing import NamedTuple

import numpy as np
import shapely

from planners.optimum.cells.eroded_obstacles import merged_solid, polygon_bridges
from planners.optimum.cells.tiles import CELLS, SLACK_M, Tile, centre_of
from uav_env import Scenario
from uav_env.airspace.geometry import (
    AX,
    AY,
    BX,
    BY,
    RADIUS,
    TOLERANCE_M,
    Leg,
    leg_clearance,
    length,
    nearest_on_core,
    nearest_on_segment,
)
from uav_env.airspace.shapes import edges, polygons_in, rings_of
from uav_env.basics.jit import Floats, Ints, leaf
from uav_env.basics.records import RecordsOf

MAX_PARTS = 6  # A cell with more parts stays whole, and is marked with NaN.
_NECK_M = 5e-5  # Half the width of a wall across a neck. Every bridge is at least twice as wide.
_OFF_M = 5e-7  # A mark lies this far from its wall.
_THIN_STEPS = 0.4  # A wall that is thicker than this many steps is soon seen by erosion.
_MAX_EDGES = 1500  # All walls together have no more.


class Walls(NamedTuple):
    """Closed rings inside the zones, with the start as the origin and the wall on their left."""

    edges: Floats  # (M, 5), as obstacles
    before: Ints  # (M,): each edge's neighbours along its ring
    after: Ints


NO_WALLS = Walls(np.empty((0, 5)), np.empty(0, np.int64), np.empty(0, np.int64))


@np.errstate(divide="ignore", invalid="ignore")  # GEOS trips these, and the result is checked.
def thin_walls(scenario: Scenario) -> Walls:
    """The parts of the zones in reach that erosion would remove.

    Leaving a wall out only loosens the bound, so if there are many, the simplest are taken.
    """
    airspace = scenario.airspace
    spec = scenario.flight
    depth = _THIN_STEPS * spec.step_m / 2
    walls = shapely.MultiPolygon()
    necks = shapely.linestrings(polygon_bridges(airspace)[:, :RADIUS].reshape(-1, 2, 2))
    neck_walls = shapely.buffer(necks, _NECK_M, quad_segs=1)
    solid = polygons_in(shapely.union_all([merged_solid(airspace, depth), *neck_walls]))
    if not solid.is_empty:
        thick = solid.simplify(depth / 8).buffer(-depth, quad_segs=2).buffer(2 * depth, quad_segs=2)
        thin = shapely.union_all([solid - thick, *necks, *(plug.shape for plug in airspace.plugs)])
        # They reach well into the thick parts, so that no leg slips round where the two meet.
        walls = polygons_in(solid & thin.simplify(depth / 2).buffer(3 * depth, quad_segs=2))
    in_reach = (w for w in walls.geoms if w.distance(shapely.Point(spec.start)) <= spec.range_m)
    parts = sorted(in_reach, key=shapely.get_num_coordinates)
    sizes = np.cumsum([shapely.get_num_coordinates(part) for part in parts])
    simplest = parts[: np.count_nonzero(sizes <= _MAX_EDGES)]
    walls = shapely.orient_polygons(shapely.MultiPolygon(simplest))
    rows = edges(walls, 0.0)
    # The proof rests on this check, and not on how well shapes are merged and cut.
    depths = (-leg_clearance(x, y, x, y, airspace.exact) for x, y in rows[:, :2])
    if min(depths, default=0.0) < 3 * TOLERANCE_M:
        return NO_WALLS
    counts = np.array([len(ring) - 1 for part in walls.geoms for ring in rings_of(part)])
    after = np.arange(1, len(rows) + 1)
    after[np.cumsum(counts) - 1] -= counts
    return Walls(rows - (*spec.start, *spec.start, 0), np.argsort(after), after)


@leaf
def _distance(x: float, y: float, walls: Walls, j: int) -> float:
    nx, ny = nearest_on_core(x, y, walls.edges, j)
    return length(nx - x, ny - y)


@leaf
def mark_parts(squares: RecordsOf[Tile], walls: Walls, parts: Ints, marks: Floats) -> None:
    """Fill `parts` (S, CELLS) with each cell's count, and `marks` (S, MAX_PARTS, CELLS, 2).

    Each part of the disc round a cell lies beside some stretch of wall that enters the disc, so
    a mark beside every such stretch leaves no part out.
    """
    for s in range(len(squares)):
        radius = (squares[s].cell_m / 2 + SLACK_M) * math.sqrt(2)
        for cell in range(CELLS):
            x, y = centre_of(squares[s], cell)
            marks[s, 0, cell, 0], marks[s, 0, cell, 1] = x, y
            count = 0
            usable = True
            for j in range(len(walls.edges)):
                ax, ay = walls.edges[j, AX], walls.edges[j, AY]
                enters = length(ax - x, ay - y) > radius or walls.before[j] > j  # Or a ring begins.
                if not enters or _distance(x, y, walls, j) > radius + _OFF_M:
                    continue
                mx, my = _beside(x, y, radius, walls, j)
                usable = count < MAX_PARTS
                for other in range(len(walls.edges)):
                    usable &= other == j or _distance(mx, my, walls, other) > 3 * _OFF_M
                if not usable:
                    marks[s, 0, cell, 0] = marks[s, 0, cell, 1] = np.nan
                    break
                marks[s, count, cell, 0], marks[s, count, cell, 1] = mx, my
                count += 1
            parts[s, cell] = max(count, 1) if usable else 1


@leaf
def _beside(x: float, y: float, radius: float, walls: Walls, j: int) -> tuple[float, float]:
    """A point just on the free side of the middle of what the disc holds of edge j."""
    ax, ay = walls.edges[j, AX], walls.edges[j, AY]
    size = length(walls.edges[j, BX] - ax, walls.edges[j, BY] - ay)
    ux, uy = (walls.edges[j, BX] - ax) / size, (walls.edges[j, BY] - ay) / size
    along = (x - ax) * ux + (y - ay) * uy
    across = (x - ax) * uy - (y - ay) * ux
    chord = math.sqrt(max(0.0, (radius - across) * (radius + across)))
    middle = (min(max(along - chord, 0.0), size) + min(max(along + chord, 0.0), size)) / 2
    return ax + middle * ux + _OFF_M * uy, ay + middle * uy - _OFF_M * ux


@leaf
def separates(walls: Walls, j: int, marks: Leg, centres: Leg, radius: float) -> bool:
    """Whether the wall through edge j parts two marks, within `radius` of the line of centres.

    The wall is followed both ways until it leaves that strip. A legal leg doesn't cross it, so
    the line between the marks of its two ends crosses it an even number of times.
    """
    if not _crosses(walls, j, marks):
        return False
    odd = True
    first = last = j
    while _is_within(walls.edges[last, BX], walls.edges[last, BY], centres, radius):
        last = walls.after[last]
        if last == j:
            return odd
        odd ^= _crosses(walls, last, marks)
    while _is_within(walls.edges[first, AX], walls.edges[first, AY], centres, radius):
        first = walls.before[first]
        odd ^= _crosses(walls, first, marks)
    return odd


@leaf
def _is_within(x: float, y: float, leg: Leg, radius: float) -> bool:
    nx, ny = nearest_on_segment(x, y, leg[0], leg[1], leg[2], leg[3])
    return (nx - x) ** 2 + (ny - y) ** 2 <= (radius + SLACK_M) ** 2


@leaf
def _crosses(walls: Walls, j: int, leg: Leg) -> bool:
    """A vertex on the line counts as on one side for both its edges, so rounding is harmless."""
    px, py, qx, qy = leg
    dx, dy = qx - px, qy - py
    ax, ay = walls.edges[j, AX] - px, walls.edges[j, AY] - py
    bx, by = walls.edges[j, BX] - px, walls.edges[j, BY] - py
    side_a, side_b = dx * ay - dy * ax, dx * by - dy * bx
    if (side_a > 0.0) == (side_b > 0.0):
        return False
    share = side_a / (side_a - side_b)
    along = (ax + share * (bx - ax)) * dx + (ay + share * (by - ay)) * dy
    return 0.0 < along < dx * dx + dy * dy
