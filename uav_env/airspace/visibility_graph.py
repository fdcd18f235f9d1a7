"""Shortest routes round the obstacles, from anywhere to a few goals.

For each goal, every corner has a signpost: the distance to go, and the next corner. These routes
only inform an agent. Its safety rests on the shield's own, in `routes`.
"""

from typing import NamedTuple

import numpy as np

from uav_env.airspace.geometry import RADIUS, X, Y, is_circle, is_free, length, nearest_on_core
from uav_env.airspace.visibility_vertices import BULGE, CLEAR_M, VERTEX, tangent_distance
from uav_env.basics.jit import Floats, Floats32, Records, kernel, leaf
from uav_env.basics.records import columns

SUCCESSOR = np.dtype([("metres", "f4"), ("next", "i4")])
GOAL = columns("x", "y", "onward_m", "bend_x", "bend_y")  # And the route from it to goal 0.
STRAIGHT = -1  # In place of a corner: the goal is in sight.
_AHEAD = 6  # Corners to look at when cutting a bend.


class Route(NamedTuple):
    metres: float  # Infinite if there is no route.
    vertex: int


@kernel
def dijkstra_to_goals(
    end: tuple[float, float],
    step: float,
    places: Floats,
    obstacles: Floats,
    vertices: Floats,
    goals: Floats,
    successors: Records,
) -> None:
    """Goal 0 is the end. Each other is the point nearest to a place with a route to the end."""
    links = np.full((len(vertices), len(vertices)), np.inf, np.float32)
    for a in range(len(vertices)):
        ax, ay = vertices[a, X], vertices[a, Y]
        for b in range(a):
            bx, by = vertices[b, X], vertices[b, Y]
            metres = tangent_distance(ax, ay, vertices[b])
            is_useful = metres < np.inf and tangent_distance(bx, by, vertices[a]) < np.inf
            if is_useful and is_free(ax, ay, bx, by, obstacles):
                links[a, b] = links[b, a] = metres
    sight = np.empty(len(vertices))
    for g in range(len(places) + 1):
        (x, y), route = end, Route(0.0, STRAIGHT)
        if g:
            x, y = places[g - 1, X], places[g - 1, Y]
            x, y, route = _nearest_goal(
                x, y, step, obstacles, vertices, goals[0], successors[0], sight
            )
        goal = goals[g]
        goal[X], goal[Y], goal[GOAL.onward_m] = x, y, route.metres
        goal[GOAL.bend_x], goal[GOAL.bend_y] = place_of(route.vertex, vertices, goals[0])
        visible_vertices(x, y, obstacles, vertices, sight)
        _spread(sight, links, successors[g])


@kernel
def _spread(metres: Floats, links: Floats32, successors: Records) -> None:
    """Dijkstra's algorithm, from the corners that see the goal. It uses up `metres`."""
    for c in range(len(metres)):
        successors[c].metres, successors[c].next = metres[c], STRAIGHT
    for _ in range(len(metres)):
        nearest = 0
        for c in range(len(metres)):
            nearest = c if metres[c] < metres[nearest] else nearest
        so_far, metres[nearest] = metres[nearest], np.inf
        if so_far == np.inf:
            break
        for c in range(len(metres)):
            if _summed(so_far, links[nearest, c]) < successors[c].metres:
                successors[c].metres, successors[c].next = (
                    _summed(so_far, links[nearest, c]),
                    nearest,
                )
                metres[c] = successors[c].metres


@leaf
def _summed(so_far: float, link: float) -> np.float32:
    return np.float32(so_far + link)  # Compared as it is stored, so that no corner comes up twice.


@kernel
def _nearest_goal(
    px: float,
    py: float,
    step: float,
    obstacles: Floats,
    vertices: Floats,
    end: Floats,
    successors: Records,
    sight: Floats,
) -> tuple[float, float, Route]:
    """The place itself, or else the nearest point of a border that isn't shut in."""
    best, least = (end[X], end[Y], Route(0.0, STRAIGHT)), length(end[X] - px, end[Y] - py)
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
            visible_vertices(x, y, obstacles, vertices, sight)
            route = shortest_route(x, y, end, successors, sight, obstacles)
            if route.metres < np.inf:
                best, least = (x, y, route), length(x - px, y - py)
        if not least:
            break
    return best


@leaf
def visible_vertices(
    x: float, y: float, obstacles: Floats, vertices: Floats, sight: Floats
) -> None:
    """Fill `sight` with the distance to each corner that a route could make for, or infinity."""
    for c in range(len(vertices)):
        metres = tangent_distance(x, y, vertices[c])
        is_useful = CLEAR_M / 2 < metres < np.inf
        is_seen = is_useful and is_free(x, y, vertices[c, X], vertices[c, Y], obstacles)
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
def shortest_route(
    x: float, y: float, goal: Floats, successors: Records, sight: Floats, obstacles: Floats
) -> Route:
    """`sight` is from `visible_vertices` at (x, y)."""
    if is_free(x, y, goal[X], goal[Y], obstacles):
        return Route(length(goal[X] - x, goal[Y] - y), STRAIGHT)
    least, best = np.inf, STRAIGHT
    for c in range(len(sight)):
        if sight[c] + successors[c].metres < least:
            least, best = sight[c] + successors[c].metres, c
    return Route(least, best)


@leaf
def place_of(vertex: int, vertices: Floats, goal: Floats) -> tuple[float, float]:
    if vertex == STRAIGHT:
        return goal[X], goal[Y]
    return vertices[vertex, VERTEX.x], vertices[vertex, VERTEX.y]


@leaf
def first_leg(
    x: float,
    y: float,
    step: float,
    vertex: int,
    goal: Floats,
    successors: Records,
    vertices: Floats,
    obstacles: Floats,
) -> tuple[float, float]:
    """One slot's move along a route. A leg is straight, so it runs on past a bend if that gains."""
    bx, by = place_of(vertex, vertices, goal)
    apart = length(bx - x, by - y)
    if apart >= step or vertex == STRAIGHT:
        return (bx - x) * step / max(apart, step), (by - y) * step / max(apart, step)
    for share in (1.0, 0.5, 0.25):
        scale = 1 + share * (step / apart - 1)
        qx, qy, later = x + scale * (bx - x), y + scale * (by - y), vertex
        for _ in range(_AHEAD if is_free(x, y, qx, qy, obstacles) else 0):
            later = successors[later].next
            lx, ly = place_of(later, vertices, goal)
            rest = length(lx - qx, ly - qy) + (
                0.0 if later == STRAIGHT else successors[later].metres
            )
            if rest < successors[vertex].metres and is_free(qx, qy, lx, ly, obstacles):
                return qx - x, qy - y
            if later == STRAIGHT:
                break
    return bx - x, by - y
