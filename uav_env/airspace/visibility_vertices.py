"""The vertices of the visibility graph, which are where a shortest route can bend.

Each round part of an obstacle is replaced by a circumscribed polygon. An arc of radius r that turns
by θ gets one vertex, at r / cos(θ / 2) from its centre.
"""

import math

from uav_env.airspace.geometry import AX, AY, BX, BY, RADIUS, is_circle, is_free, length
from uav_env.basics.jit import Floats, Record, kernel, leaf, subroutine
from uav_env.basics.records import columns

# `out` points away from the obstacle. `tilt` is the sine of half the turn, and `side` the length
# of the polygon's sides there.
VERTEX = columns("x", "y", "out_x", "out_y", "tilt", "side")
CLEAR_M = 1e-3  # Routes keep this far from obstacles.
BULGE = 0.04  # A vertex may stand out from its arc by this fraction of a step.
_FINER = 4  # In a narrow gap, a vertex gives way to this many.


@subroutine
@kernel
def find_vertices(obstacles: Floats, course: Record, vertices: Floats) -> int:
    """Fill `vertices` (V, VERTEX) with those in the flight's reach, until full, and count them."""
    count = 0
    first = 0  # This row begins the present ring.
    for j in range(len(obstacles)):
        row = obstacles[j]
        start = 0.0
        turn = 2 * math.pi
        goes_on = j + 1 < len(obstacles) and _joins(row, obstacles[j + 1])
        after = obstacles[j + 1 if goes_on else first]
        first = first if goes_on else j + 1
        if not is_circle(obstacles, j) and _joins(row, after):
            dx, dy = row[BX] - row[AX], row[BY] - row[AY]
            ex, ey = after[BX] - after[AX], after[BY] - after[AY]
            start = math.atan2(-dx, dy)
            turn = math.atan2(dx * ey - dy * ex, dx * ex + dy * ey)
        radius = max(row[RADIUS], 0.0) + CLEAR_M
        widest = min(1.6, 2 * math.acos(radius / (radius + BULGE * course.step_m)))
        pieces = math.ceil(turn / widest)  # There are none where the border turns inwards.
        for piece in range(pieces):
            arc = row[BX], row[BY], radius, start + piece * turn / pieces, turn / pieces
            count = _add_arc(arc, obstacles, course, vertices, count)
    return count


@leaf
def _joins(row: Floats, after: Floats) -> bool:
    is_edge = after[AX] != after[BX] or after[AY] != after[BY]
    return is_edge and row[BX] == after[AX] and row[BY] == after[AY]


@leaf
def _on_circle(x: float, y: float, radius: float, angle: float) -> tuple[float, float]:
    return x + radius * math.cos(angle), y + radius * math.sin(angle)


@leaf
def _add_arc(arc: tuple, obstacles: Floats, course: Record, vertices: Floats, count: int) -> int:
    """Add the vertices for one arc of a circle after the first `count`. Return the new count."""
    cx, cy, radius, start, turn = arc
    x, y = _on_circle(cx, cy, radius / math.cos(turn / 2), start + turn / 2)
    from_start = length(x - course.start_x, y - course.start_y)
    via = from_start + length(x - course.end_x, y - course.end_y)
    if via > course.slots * course.step_m + 4 * radius * math.tan(turn / 2):
        return count
    ax, ay = _on_circle(cx, cy, radius, start)
    bx, by = _on_circle(cx, cy, radius, start + turn)
    parts = 1 if is_free(ax, ay, x, y, obstacles) and is_free(x, y, bx, by, obstacles) else _FINER
    half = turn / parts / 2
    for part in range(parts):
        angle = start + (2 * part + 1) * half
        x, y = _on_circle(cx, cy, radius / math.cos(half), angle)
        if count < len(vertices) and (parts == 1 or is_free(x, y, x, y, obstacles)):
            vertex = vertices[count]
            vertex[VERTEX.x], vertex[VERTEX.y] = x, y
            vertex[VERTEX.out_x], vertex[VERTEX.out_y] = math.cos(angle), math.sin(angle)
            vertex[VERTEX.tilt] = math.sin(half)
            vertex[VERTEX.side] = 2 * radius * math.tan(half)
            count += 1
    return count


@leaf
def tangent_distance(x: float, y: float, vertex: Floats) -> float:
    """The distance from (x, y) if a line from there is tangent at the vertex, or else infinity.

    No shortest route takes any other line, so this quick test spares most tests of visibility.
    """
    dx, dy = vertex[VERTEX.x] - x, vertex[VERTEX.y] - y
    distance = length(dx, dy)
    inwards = abs(dx * vertex[VERTEX.out_x] + dy * vertex[VERTEX.out_y])
    grazes = inwards <= vertex[VERTEX.tilt] * distance + 10 * CLEAR_M
    return distance if grazes or distance <= 1.1 * vertex[VERTEX.side] else math.inf
