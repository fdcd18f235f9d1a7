"""Shortest routes round the obstacles, by Dijkstra's algorithm on a visibility graph.

Each round part of an obstacle is replaced by a circumscribed polygon. An arc of radius r that turns
by θ gets one vertex, at r / cos(θ / 2) from its centre.

Two vertices are joined if the line between them is free and tangent at both, which gives the
reduced visibility graph. For each goal, every vertex v stores its distance d(v) and its successor.
A point p with no free line to the goal is then min |p − v| + d(v) from it, over the visible v.

These routes only inform an agent. Its safety rests on the shield's own, in `route_tree`.
"""

import math
from typing import NamedTuple

import numpy as np

from uav_env.airspace.geometry import RADIUS, X, Y, is_circle, is_free, length, nearest_on_core
from uav_env.basics.jit import Floats, Floats32, Record, Records, kernel, leaf, subroutine
from uav_env.basics.records import columns

# `out` points away from the obstacle. `tilt` is the sine of half the turn, and `side` the length
# of the polygon's sides there.
VERTEX = columns("x", "y", "out_x", "out_y", "tilt", "side")
CLEAR_M = 1e-3  # Routes keep this far from obstacles.
BULGE = 0.04  # A vertex may stand out from its arc by this fraction of a step.
_FINER = 4  # In a narrow gap, a vertex gives way to this many.
SUCCESSOR = np.dtype([("metres", "f4"), ("next", "i4")])
GOAL = columns("x", "y", "onward_m", "bend_x", "bend_y")  # The last three are its route to goal 0.
STRAIGHT = -1  # This stands in place of a vertex where the line to the goal is free.
_AHEAD = 6  # This many later vertices are tried when a leg overshoots a bend.


@subroutine
@kernel
def find_vertices(obstacles: Floats, course: Record, vertices: Floats) -> int:
    """Fill `vertices` (V, VERTEX) with those in the flight's reach, until full, and count them."""
    count = 0
    first = 0  # This row begins the present ring.
    for j in range(len(obstacles)):
        ax, ay, bx, by, margin = obstacles[j]
        start = 0.0
        turn = 2 * math.pi
        goes_on = j + 1 < len(obstacles) and _begins_at(bx, by, obstacles[j + 1])
        after = obstacles[j + 1 if goes_on else first]
        first = first if goes_on else j + 1
        if not is_circle(obstacles, j) and _begins_at(bx, by, after):
            _, _, cx, cy, _ = after
            dx, dy = bx - ax, by - ay
            ex, ey = cx - bx, cy - by
            start = math.atan2(-dx, dy)
            turn = math.atan2(dx * ey - dy * ex, dx * ex + dy * ey)
        radius = max(margin, 0.0) + CLEAR_M
        widest = min(1.6, 2 * math.acos(radius / (radius + BULGE * course.step_m)))
        pieces = math.ceil(turn / widest)  # There are none where the border turns inwards.
        for piece in range(pieces):
            arc = bx, by, radius, start + piece * turn / pieces, turn / pieces
            count = _add_arc(arc, obstacles, course, vertices, count)
    return count


@leaf
def _begins_at(x: float, y: float, row: Floats) -> bool:
    ax, ay, bx, by, _ = row
    is_edge = ax != bx or ay != by
    return is_edge and x == ax and y == ay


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


class Route(NamedTuple):
    metres: float  # Infinite if there is no route.
    vertex: int  # The first one on the route.


class VisibilityGraph(NamedTuple):
    """One layout's V vertices, and the shortest-path trees of its G goals."""

    obstacles: Floats  # (M, 5)
    step_m: float
    vertices: Floats  # (V, VERTEX)
    goals: Floats  # (G, GOAL)
    successors: Records  # (G, V), of SUCCESSOR
    distances: Floats  # (V,): the metres that `visible_vertices` last found


@kernel
def dijkstra_to_goals(graph: VisibilityGraph, end: tuple[float, float], places: Floats) -> None:
    """Fill the graph's goals and successors, for the flight's `end` and for `places` (G − 1, 2).

    Goal 0 is the end. Each other goal is the point nearest to its place that has a route to the
    end, since a user may stand inside a zone.
    """
    vertices = graph.vertices
    edges = np.full((len(vertices), len(vertices)), np.inf, np.float32)
    for a in range(len(vertices)):
        ax, ay = vertices[a, X], vertices[a, Y]
        for b in range(a):
            bx, by = vertices[b, X], vertices[b, Y]
            metres = tangent_distance(ax, ay, vertices[b])
            is_useful = metres < np.inf and tangent_distance(bx, by, vertices[a]) < np.inf
            if is_useful and is_free(ax, ay, bx, by, graph.obstacles):
                edges[a, b] = edges[b, a] = metres
    for g in range(len(places) + 1):
        x, y = end
        route = Route(0.0, STRAIGHT)
        if g:
            x, y, route = _nearest_goal(graph, places[g - 1, X], places[g - 1, Y])
        goal = graph.goals[g]
        goal[X], goal[Y] = x, y
        goal[GOAL.onward_m] = route.metres
        goal[GOAL.bend_x], goal[GOAL.bend_y] = place_of(graph, route.vertex, 0)
        visible_vertices(graph, x, y)
        _dijkstra(graph.distances, edges, graph.successors[g])


@kernel
def _dijkstra(metres: Floats, edges: Floats32, successors: Records) -> None:
    """Fill one goal's `successors`, from the `metres` of its visible vertices, which it uses up."""
    for c in range(len(metres)):
        successors[c].metres = metres[c]
        successors[c].next = STRAIGHT
    for _ in range(len(metres)):
        nearest = 0
        for c in range(len(metres)):
            nearest = c if metres[c] < metres[nearest] else nearest
        so_far = metres[nearest]
        metres[nearest] = np.inf
        if so_far == np.inf:
            break
        for c in range(len(metres)):
            # The sum is compared as it is stored, so that no vertex comes up twice.
            via_nearest = np.float32(so_far + edges[nearest, c])
            if via_nearest < successors[c].metres:
                successors[c].metres = via_nearest
                successors[c].next = nearest
                metres[c] = via_nearest


@kernel
def _nearest_goal(graph: VisibilityGraph, px: float, py: float) -> tuple[float, float, Route]:
    """The place p, or else the nearest border point that isn't shut in, with its route onward."""
    obstacles = graph.obstacles
    end = graph.goals[0]
    best = (end[X], end[Y], Route(0.0, STRAIGHT))
    least = length(end[X] - px, end[Y] - py)
    for option in range(-1, 2 * len(obstacles)):
        x, y = px, py
        if option >= 0:
            cx, cy = nearest_on_core(px, py, obstacles, option // 2)
            apart = length(px - cx, py - cy)
            out = obstacles[option // 2, RADIUS] + CLEAR_M
            # A point between a circle and its vertices is visible only from the nearest one.
            if is_circle(obstacles, option // 2):
                out += BULGE * graph.step_m
            ux, uy = ((px - cx) / apart, (py - cy) / apart) if apart else (0.6, 0.8)
            out = -out if option % 2 else out
            x, y = cx + out * ux, cy + out * uy
        if length(x - px, y - py) < least and is_free(x, y, x, y, obstacles):
            visible_vertices(graph, x, y)
            route = shortest_route(graph, x, y, 0)
            if route.metres < np.inf:
                best = (x, y, route)
                least = length(x - px, y - py)
        if not least:
            break
    return best


@leaf
def visible_vertices(graph: VisibilityGraph, x: float, y: float) -> None:
    """Fill `graph.distances` from (x, y), with infinity for a vertex that no route would take."""
    for c in range(len(graph.vertices)):
        vertex = graph.vertices[c]
        metres = tangent_distance(x, y, vertex)
        is_useful = CLEAR_M / 2 < metres < np.inf
        is_visible = is_useful and is_free(x, y, vertex[X], vertex[Y], graph.obstacles)
        graph.distances[c] = metres if is_visible else np.inf


@leaf
def off_circles(x: float, y: float, step: float, obstacles: Floats) -> tuple[float, float]:
    """The point to take routes from: (x, y), moved out as far as the vertices if it hugs a circle.

    Otherwise the next vertex may be hidden, and the route would lead back to the last.
    """
    for j in range(len(obstacles)):
        dx, dy = x - obstacles[j, X], y - obstacles[j, Y]
        apart = length(dx, dy)
        rim = obstacles[j, RADIUS] + BULGE * step
        if is_circle(obstacles, j) and 0 < apart < rim:
            qx, qy = x + dx * (rim / apart - 1), y + dy * (rim / apart - 1)
            if is_free(x, y, qx, qy, obstacles):
                return qx, qy
    return x, y


@leaf
def shortest_route(graph: VisibilityGraph, x: float, y: float, g: int) -> Route:
    """The route from (x, y) to goal g. `visible_vertices` must have been called for that point."""
    goal = graph.goals[g]
    successors = graph.successors[g]
    distances = graph.distances
    if is_free(x, y, goal[X], goal[Y], graph.obstacles):
        return Route(length(goal[X] - x, goal[Y] - y), STRAIGHT)
    least = np.inf
    best = STRAIGHT
    for c in range(len(distances)):
        if distances[c] + successors[c].metres < least:
            least = distances[c] + successors[c].metres
            best = c
    return Route(least, best)


@leaf
def place_of(graph: VisibilityGraph, vertex: int, g: int) -> tuple[float, float]:
    """The position of a vertex, or for STRAIGHT that of goal g."""
    if vertex == STRAIGHT:
        return graph.goals[g, X], graph.goals[g, Y]
    return graph.vertices[vertex, VERTEX.x], graph.vertices[vertex, VERTEX.y]


@leaf
def first_leg(
    graph: VisibilityGraph, x: float, y: float, vertex: int, g: int
) -> tuple[float, float]:
    """One slot's move (dx, dy) in metres, from (x, y) towards goal g by way of `vertex`.

    A leg is straight, so it runs on past the vertex if that leaves less of the route to fly.
    """
    obstacles = graph.obstacles
    step = graph.step_m
    successors = graph.successors[g]
    bx, by = place_of(graph, vertex, g)
    apart = length(bx - x, by - y)
    if apart >= step or vertex == STRAIGHT:
        return (bx - x) * step / max(apart, step), (by - y) * step / max(apart, step)
    for overshoot in (1.0, 0.5, 0.25):
        scale = 1 + overshoot * (step / apart - 1)
        qx, qy = x + scale * (bx - x), y + scale * (by - y)
        later = vertex
        if not is_free(x, y, qx, qy, obstacles):
            continue
        for _ in range(_AHEAD):
            later = successors[later].next
            lx, ly = place_of(graph, later, g)
            onward = 0.0 if later == STRAIGHT else successors[later].metres
            rest = length(lx - qx, ly - qy) + onward
            if rest < successors[vertex].metres and is_free(qx, qy, lx, ly, obstacles):
                return qx - x, qy - y
            if later == STRAIGHT:
                break
    return bx - x, by - y
