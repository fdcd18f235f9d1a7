"""Distances and collision tests between legs and obstacles, in metres.

A leg is the straight move of one slot, from p to q. An obstacle is a capsule, stored as a row (ax,
ay, bx, by, radius): all points nearer than `radius` to the segment from a to b, which is called its
core. A circle has a = b. A polygon is its edges, each with the forbidden side on its left.
`obstacles` is always an array (M, 5) of such rows.
"""

import math

import numpy as np

from uav_env.basics.jit import Floats, Ints, kernel, leaf

AX, AY, BX, BY, RADIUS = range(5)
X, Y = 0, 1  # The first columns of any table of places.
Vector = tuple[float, float]
Leg = tuple[float, float, float, float]  # x and y of one end, then of the other.
TOLERANCE_M = 1e-6  # The scorer forgives a violation of up to this.
TOUCH_M = 1e-7  # The shield forgives less, so that rounding never takes it past the scorer's limit.
PAD_M = 1e-4  # Routes keep this much clear of obstacles.


@leaf
def length(dx: float, dy: float) -> float:
    return math.sqrt(dx * dx + dy * dy)  # This is several times faster than hypot.


@leaf
def nearest_on_segment(x: float, y: float, ax: float, ay: float, bx: float, by: float) -> Vector:
    dx, dy = bx - ax, by - ay
    along = (x - ax) * dx + (y - ay) * dy
    squared = dx * dx + dy * dy
    if along <= 0.0:
        return ax, ay
    if along >= squared:
        return bx, by
    along /= squared
    return ax + along * dx, ay + along * dy


@leaf
def nearest_on_core(x: float, y: float, obstacles: Floats, j: int) -> Vector:
    ax, ay, bx, by = obstacles[j, AX], obstacles[j, AY], obstacles[j, BX], obstacles[j, BY]
    return nearest_on_segment(x, y, ax, ay, bx, by)


@leaf
def core_to_leg(px: float, py: float, qx: float, qy: float, obstacles: Floats, j: int) -> Vector:
    """The shortest vector from obstacle j's core to the leg from p to q."""
    ax, ay, bx, by = obstacles[j, AX], obstacles[j, AY], obstacles[j, BX], obstacles[j, BY]
    x, y = nearest_on_segment(ax, ay, px, py, qx, qy)
    if ax == bx and ay == by:
        return x - ax, y - ay
    side_a = (qx - px) * (ay - py) - (qy - py) * (ax - px)
    side_b = (qx - px) * (by - py) - (qy - py) * (bx - px)
    side_p = (bx - ax) * (py - ay) - (by - ay) * (px - ax)
    side_q = (bx - ax) * (qy - ay) - (by - ay) * (qx - ax)
    if side_a * side_b < 0.0 and side_p * side_q < 0.0:
        return 0.0, 0.0
    dx, dy = x - ax, y - ay
    x, y = nearest_on_segment(bx, by, px, py, qx, qy)
    dx, dy = _shorter(dx, dy, x - bx, y - by)
    x, y = nearest_on_segment(px, py, ax, ay, bx, by)
    dx, dy = _shorter(dx, dy, px - x, py - y)
    x, y = nearest_on_segment(qx, qy, ax, ay, bx, by)
    return _shorter(dx, dy, qx - x, qy - y)


@leaf
def _shorter(ax: float, ay: float, bx: float, by: float) -> Vector:
    return (ax, ay) if ax * ax + ay * ay <= bx * bx + by * by else (bx, by)


@leaf
def boxes_apart(
    px: float, py: float, qx: float, qy: float, obstacles: Floats, j: int, gap: float
) -> bool:
    """Whether the bounding boxes of the leg and of obstacle j's core are at least `gap` apart."""
    return (
        min(px, qx) >= max(obstacles[j, AX], obstacles[j, BX]) + gap
        or max(px, qx) <= min(obstacles[j, AX], obstacles[j, BX]) - gap
        or min(py, qy) >= max(obstacles[j, AY], obstacles[j, BY]) + gap
        or max(py, qy) <= min(obstacles[j, AY], obstacles[j, BY]) - gap
    )


@leaf
def is_near(leg: Leg, distance: float, obstacles: Floats, j: int) -> bool:
    """Whether the leg comes nearer than `distance` to obstacle j."""
    reach = obstacles[j, RADIUS] + distance
    if boxes_apart(leg[0], leg[1], leg[2], leg[3], obstacles, j, reach):
        return False
    dx, dy = core_to_leg(leg[0], leg[1], leg[2], leg[3], obstacles, j)
    return dx * dx + dy * dy < reach * reach


@leaf
def list_near(
    leg: Leg, distance: float, obstacles: Floats, first: int, stop: int, out: Ints
) -> int:
    """List in `out` the obstacles from `first` up to `stop` that are near the leg. Count them."""
    count = 0
    for j in range(first, stop):
        if is_near(leg, distance, obstacles, j):
            out[count] = j
            count += 1
    return count


@leaf
def is_circle(obstacles: Floats, j: int) -> bool:
    return obstacles[j, AX] == obstacles[j, BX] and obstacles[j, AY] == obstacles[j, BY]


@leaf
def has_one_corner(obstacles: Floats, j: int) -> bool:
    """A circle has one, and so has an edge whose other end begins the next edge."""
    if j + 1 < len(obstacles) and not is_circle(obstacles, j):
        return obstacles[j, BX] == obstacles[j + 1, AX] and obstacles[j, BY] == obstacles[j + 1, AY]
    return is_circle(obstacles, j)


@leaf
def _sides(leg: Leg, line: Leg, gap: float) -> float:
    """Positive if the leg's ends are on one side of the line, and negative if on opposite sides.

    It is 0 unless each is more than `gap` from the line.
    """
    px, py, qx, qy = leg
    ax, ay, bx, by = line
    p = (bx - ax) * (py - ay) - (by - ay) * (px - ax)
    q = (bx - ax) * (qy - ay) - (by - ay) * (qx - ax)
    are_clear = min(p * p, q * q) > gap * gap * ((bx - ax) ** 2 + (by - ay) ** 2)
    return p * q if are_clear else 0.0


@leaf
def blocks(px: float, py: float, qx: float, qy: float, obstacles: Floats, j: int) -> bool:
    """Whether the leg from p to q enters obstacle j.

    A negative radius stands for an eroded obstacle. The leg then enters it only if it would still
    cross the core after its ends had moved by that much.
    """
    radius = obstacles[j, RADIUS] - TOUCH_M
    if boxes_apart(px, py, qx, qy, obstacles, j, radius):
        return False
    leg = px, py, qx, qy
    core = obstacles[j, AX], obstacles[j, AY], obstacles[j, BX], obstacles[j, BY]
    if radius <= 0.0:
        return _sides(leg, core, -radius) < 0.0 and _sides(core, leg, -radius) < 0.0
    # Most obstacles in a long leg's box are far from the leg itself, which is quick to tell.
    if _sides(core, leg, radius + TOUCH_M) > 0.0 or _sides(leg, core, radius + TOUCH_M) > 0.0:
        return False
    dx, dy = core_to_leg(px, py, qx, qy, obstacles, j)
    return dx * dx + dy * dy < radius * radius


@leaf
def blocker(px: float, py: float, qx: float, qy: float, obstacles: Floats) -> int:
    """An obstacle that the leg from p to q enters, or -1."""
    for j in range(len(obstacles)):
        if blocks(px, py, qx, qy, obstacles, j):
            return j
    return -1


@leaf
def is_free(px: float, py: float, qx: float, qy: float, obstacles: Floats) -> bool:
    return blocker(px, py, qx, qy, obstacles) < 0


@leaf
def clearance(px: float, py: float, qx: float, qy: float, obstacles: Floats) -> float:
    """Metres between the leg and the nearest obstacle; negative inside one."""
    least = np.inf
    for j in range(63, len(obstacles), 64):  # A good first guess rules out most of a dense ring.
        dx, dy = core_to_leg(px, py, qx, qy, obstacles, j)
        least = min(least, length(dx, dy) - obstacles[j, RADIUS])
    for j in range(len(obstacles)):
        if not boxes_apart(px, py, qx, qy, obstacles, j, max(least + obstacles[j, RADIUS], 0.0)):
            dx, dy = core_to_leg(px, py, qx, qy, obstacles, j)
            least = min(least, length(dx, dy) - obstacles[j, RADIUS])
    return least


@leaf
def polygon_depth(x: float, y: float, obstacles: Floats) -> float:
    """How far a point is from getting out of the polygons, or minus infinity if it is in none.

    The winding number tells whether it is inside.
    """
    winding = 0
    for j in range(len(obstacles)):
        ax, ay, bx, by = obstacles[j, AX], obstacles[j, AY], obstacles[j, BX], obstacles[j, BY]
        if (ay > y) != (by > y) and x < ax + (y - ay) / (by - ay) * (bx - ax):
            winding += 1 if by > y else -1
    if winding <= 0:
        return -np.inf
    depth = np.inf
    for j in range(len(obstacles)):
        cx, cy = nearest_on_core(x, y, obstacles, j)
        depth = min(depth, length(x - cx, y - cy) + obstacles[j, RADIUS])
    return depth


@leaf
def leg_clearance(px: float, py: float, qx: float, qy: float, obstacles: Floats) -> float:
    """`clearance` for a leg that may be wholly inside a polygon. It needs whole rings."""
    depth = max(polygon_depth(px, py, obstacles), polygon_depth(qx, qy, obstacles))
    return min(clearance(px, py, qx, qy, obstacles), -depth)


@kernel
def leg_clearances(path: Floats, obstacles: Floats) -> Floats:
    """(N,): the `leg_clearance` of each leg of `path` (N + 1, 2)."""
    result = np.empty(len(path) - 1)
    for n in range(len(result)):
        result[n] = leg_clearance(path[n, 0], path[n, 1], path[n + 1, 0], path[n + 1, 1], obstacles)
    return result


@leaf
def tangent(
    x: float, y: float, cx: float, cy: float, radius: float, side: float
) -> tuple[float, float, float]:
    """Unit direction and distance from (x, y) to where a line touches the circle round c.

    `side` is 1 to leave the circle on the left, -1 on the right. From inside the circle, the
    direction is that of the concentric circle through (x, y).
    """
    dx, dy = cx - x, cy - y
    squared = dx * dx + dy * dy
    radius = min(radius, math.sqrt(squared))
    reach = math.sqrt(max(0.0, squared - radius * radius))
    ux, uy = dx * reach + side * dy * radius, dy * reach - side * dx * radius
    return ux / squared, uy / squared, reach


def within_reach(obstacles: Floats, ends: Floats, range_m: float) -> Floats:
    """The obstacles that a flight of `range_m` between a pair of `ends` (U, 2, 2) might touch."""
    middle = (obstacles[:, :2] + obstacles[:, 2:4]) / 2
    extent = np.linalg.norm(obstacles[:, :2] - middle, axis=1) + np.abs(obstacles[:, RADIUS])
    via = np.linalg.norm(middle - ends[:, :, None], axis=3).sum(axis=1).min(axis=0)
    return obstacles[via - 2 * extent <= range_m + 1.0]


def directions(count: int) -> Floats:
    """(count, 2): unit vectors at even angles, of which the first points along x."""
    angles = np.arange(count) * math.pi / (count / 2)
    return np.column_stack([np.cos(angles), np.sin(angles)])


def sunflower(count: int) -> Floats:
    """(count, 2): points that fill the unit disc evenly, along Vogel's spiral."""
    numbers = np.arange(1, count + 1)
    angles = numbers * math.pi * (3 - math.sqrt(5))
    return np.sqrt(numbers[:, None] / count) * np.column_stack([np.cos(angles), np.sin(angles)])
