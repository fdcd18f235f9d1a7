"""Shortest routes round the obstacles, from anywhere to a few goals.

For each goal, every corner has a signpost: the distance to go, and the next corner. These routes
only inform an agent. Its safety rests on the shield's own, in `routes`.
"""

from typing import NamedTuple

import numpy as np

from uav_env.airspace.corners import BULGE, CLEAR_M, CORNER, bends_round
from uav_env.airspace.geometry import RADIUS, X, Y, is_circle, is_free, length, nearest_on_core
from uav_env.basics.jit import Floats, Floats32, Records, kernel, leaf
from uav_env.basics.records import columns

SIGNPOST = np.dtype([("metres", "f4"), ("next", "i4")])
GOAL = columns("x", "y", "onward_m", "bend_x", "bend_y")  # And the route from it to goal 0.
STRAIGHT = -1  # In place of a corner: the goal is in sight.
_AHEAD = 6  # Corners to look at when cutting a bend.


class Way(NamedTuple):
    metres: float  # Infinite if there is no route.
    corner: int


@kernel
def post_signs(
    end: tuple[float, float],
    step: float,
    places: Floats,
    obstacles: Floats,
    corners: Floats,
    goals: Floats,
    signs: Records,
) -> None:
    """Goal 0 is the end. Each other is the point nearest to a place with a route to the end."""
    links = np.full((len(corners), len(corners)), np.inf, np.float32)
    for a in range(len(corners)):
        ax, ay = corners[a, X], corners[a, Y]
        for b in range(a):
            bx, by = corners[b, X], corners[b, Y]
            metres = bends_round(ax, ay, corners[b])
            is_useful = metres < np.inf and bends_round(bx, by, corners[a]) < np.inf
            if is_useful and is_free(ax, ay, bx, by, obstacles):
                links[a, b] = links[b, a] = metres
    sight = np.empty(len(corners))
    for g in range(len(places) + 1):
        (x, y), way = end, Way(0.0, STRAIGHT)
        if g:
            x, y = places[g - 1, X], places[g - 1, Y]
            x, y, way = _nearest_goal(x, y, step, obstacles, corners, goals[0], signs[0], sight)
        goal = goals[g]
        goal[X], goal[Y], goal[GOAL.onward_m] = x, y, way.metres
        goal[GOAL.bend_x], goal[GOAL.bend_y] = place_of(way.corner, corners, goals[0])
        look_round(x, y, obstacles, corners, sight)
        _spread(sight, links, signs[g])


@kernel
def _spread(metres: Floats, links: Floats32, signs: Records) -> None:
    """Dijkstra's algorithm, from the corners that see the goal. It uses up `metres`."""
    for c in range(len(metres)):
        signs[c].metres, signs[c].next = metres[c], STRAIGHT
    for _ in range(len(metres)):
        nearest = 0
        for c in range(len(metres)):
            nearest = c if metres[c] < metres[nearest] else nearest
        so_far, metres[nearest] = metres[nearest], np.inf
        if so_far == np.inf:
            break
        for c in range(len(metres)):
            if _summed(so_far, links[nearest, c]) < signs[c].metres:
                signs[c].metres, signs[c].next = _summed(so_far, links[nearest, c]), nearest
                metres[c] = signs[c].metres


@leaf
def _summed(so_far: float, link: float) -> np.float32:
    return np.float32(so_far + link)  # Compared as it is stored, so that no corner comes up twice.


@kernel
def _nearest_goal(
    px: float,
    py: float,
    step: float,
    obstacles: Floats,
    corners: Floats,
    end: Floats,
    signs: Records,
    sight: Floats,
) -> tuple[float, float, Way]:
    """The place itself, or else the nearest point of a border that isn't shut in."""
    best, least = (end[X], end[Y], Way(0.0, STRAIGHT)), length(end[X] - px, end[Y] - py)
    for option in range(-1, 2 * len(obstacles)):
        x, y = px, py
        if option >= 0:
            cx, cy = nearest_on_core(px, py, obstacles, option // 2)
            apart, out = length(px - cx, py - cy), obstacles[option // 2, RADIUS] + CLEAR_M
            # A point between a circle and its corners is seen only from the corner beside it.
            out += BULGE * step * is_circle(obstacles, option // 2)
            ux, uy = ((px - cx) / apart, (py - cy) / apart) if apart else (0.6, 0.8)
            out = -out if option % 2 else out
            x, y = cx + out * ux, cy + out * uy
        if length(x - px, y - py) < least and is_free(x, y, x, y, obstacles):
            look_round(x, y, obstacles, corners, sight)
            way = way_to(x, y, end, signs, sight, obstacles)
            if way.metres < np.inf:
                best, least = (x, y, way), length(x - px, y - py)
        if not least:
            break
    return best


@leaf
def look_round(x: float, y: float, obstacles: Floats, corners: Floats, sight: Floats) -> None:
    """Fill `sight` with the distance to each corner that a route could make for, or infinity."""
    for c in range(len(corners)):
        metres = bends_round(x, y, corners[c])
        is_useful = CLEAR_M / 2 < metres < np.inf
        is_seen = is_useful and is_free(x, y, corners[c, X], corners[c, Y], obstacles)
        sight[c] = metres if is_seen else np.inf


@leaf
def off_circles(x: float, y: float, step: float, obstacles: Floats) -> tuple[float, float]:
    """The point to take routes from: out as far as the corners, for one that hugs a circle.

    Otherwise the next corner may be hidden, and the route would lead back to the last.
    """
    for j in range(len(obstacles)):
        dx, dy = x - obstacles[j, X], y - obstacles[j, Y]
        apart, rim = length(dx, dy), obstacles[j, RADIUS] + BULGE * step
        if is_circle(obstacles, j) and 0 < apart < rim:
            qx, qy = x + dx * (rim / apart - 1), y + dy * (rim / apart - 1)
            if is_free(x, y, qx, qy, obstacles):
                return qx, qy
    return x, y


@leaf
def way_to(
    x: float, y: float, goal: Floats, signs: Records, sight: Floats, obstacles: Floats
) -> Way:
    """`sight` is from `look_round` at (x, y)."""
    if is_free(x, y, goal[X], goal[Y], obstacles):
        return Way(length(goal[X] - x, goal[Y] - y), STRAIGHT)
    least, best = np.inf, STRAIGHT
    for c in range(len(sight)):
        if sight[c] + signs[c].metres < least:
            least, best = sight[c] + signs[c].metres, c
    return Way(least, best)


@leaf
def place_of(corner: int, corners: Floats, goal: Floats) -> tuple[float, float]:
    if corner == STRAIGHT:
        return goal[X], goal[Y]
    return corners[corner, CORNER.x], corners[corner, CORNER.y]


@leaf
def first_leg(
    x: float,
    y: float,
    step: float,
    corner: int,
    goal: Floats,
    signs: Records,
    corners: Floats,
    obstacles: Floats,
) -> tuple[float, float]:
    """One slot's move along a route. A leg is straight, so it runs on past a bend if that gains."""
    bx, by = place_of(corner, corners, goal)
    apart = length(bx - x, by - y)
    if apart >= step or corner == STRAIGHT:
        return (bx - x) * step / max(apart, step), (by - y) * step / max(apart, step)
    for share in (1.0, 0.5, 0.25):
        scale = 1 + share * (step / apart - 1)
        qx, qy, later = x + scale * (bx - x), y + scale * (by - y), corner
        for _ in range(_AHEAD if is_free(x, y, qx, qy, obstacles) else 0):
            later = signs[later].next
            lx, ly = place_of(later, corners, goal)
            rest = length(lx - qx, ly - qy) + (0.0 if later == STRAIGHT else signs[later].metres)
            if rest < signs[corner].metres and is_free(qx, qy, lx, ly, obstacles):
                return qx - x, qy - y
            if later == STRAIGHT:
                break
    return bx - x, by - y
