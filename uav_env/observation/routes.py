"""The block "routes": the shortest route round the zones to the end, then that to each user.

The routes come from a visibility graph.
"""

from typing import NamedTuple

import numpy as np

from uav_env.airspace.geometry import X, Y, length
from uav_env.airspace.visibility_graph import (
    CLEAR_M,
    GOAL,
    STRAIGHT,
    SUCCESSOR,
    VERTEX,
    VisibilityGraph,
    dijkstra_to_goals,
    find_vertices,
    first_leg,
    off_circles,
    place_of,
    shortest_route,
    visible_vertices,
)
from uav_env.basics.errors import InputError
from uav_env.basics.jit import Floats, Floats32, Ints, Records, leaf
from uav_env.basics.records import described_columns, packed, row_for
from uav_env.env_records import Observer, Offsets, Uav
from uav_env.problem.scenario import Scenario
from uav_env.problem.setting import Setting

ROUTE_ROW = described_columns(
    length="The length of the shortest route from the UAV to the goal, over $L$.",
    go_x="The x of the action that follows that route for one slot.",
    go_y="The same for y.",
    bend_x="The x of its first bend, or of the goal if it has none, relative to the UAV, over $L$.",
    bend_y="The same for y.",
    goal_x="The goal's x, relative to the UAV, over $L$.",
    goal_y="The same for y.",
    onward="The length of the shortest route from the goal to the end, over $L$.",
    onward_x="The x of that route's first bend, relative to the UAV, over $L$.",
    onward_y="The same for y.",
)
_MAX_VERTICES = 2048
_VERTICES_A_ROW = 32  # A family's layouts aren't known yet, so each obstacle gets this many.


class Graphs(NamedTuple):
    """A visibility graph for each layout, or for each env that has users of its own."""

    obstacles: Floats  # (L, M, 5)
    vertices: Floats  # (C, V, VERTEX)
    sizes: Ints  # (C,): the vertices in use, or -1 before they are found
    goals: Floats  # (C, 1 + K, GOAL)
    successors: Records  # (C, 1 + K, V), of SUCCESSOR
    scratch: Floats  # (C, V)


def new_graphs(source: Setting, users: Floats, obstacles: Floats) -> Graphs:
    """Blank graphs for the tables `users` (C, K, columns), among `obstacles` (L, M, 5)."""
    count = len(users)
    goals = 1 + users.shape[1]
    room = min(_VERTICES_A_ROW * obstacles.shape[1], _MAX_VERTICES // 4)
    if isinstance(source, Scenario):
        vertices = np.empty((_MAX_VERTICES + 1, len(VERTEX)))
        room = find_vertices(obstacles[0], packed(source.flight.course)[0], vertices)
        if room > _MAX_VERTICES:
            raise InputError(
                f"{source.name}: the zones in reach have more than {_MAX_VERTICES:,} corners, "
                "which is the limit for routes. Use fewer zones, or a shorter flight."
            )
    return Graphs(
        obstacles,
        vertices=np.zeros((count, room, len(VERTEX))),
        sizes=np.full(count, -1),
        goals=np.zeros((count, goals, len(GOAL))),
        successors=np.zeros((count, goals, room), SUCCESSOR),
        scratch=np.empty((count, room)),
    )


@leaf
def renew_routes(observer: Observer, graphs: Graphs, is_new: bool, users_move: bool) -> None:
    """Find the routes to the goals if they aren't known, the layout `is_new`, or `users_move`."""
    c = min(observer.e, len(graphs.sizes) - 1)
    course = observer.uav.course
    is_stale = is_new or graphs.sizes[c] < 0
    if is_stale:
        obstacles = _graph_of(observer, graphs).obstacles
        graphs.sizes[c] = find_vertices(obstacles, course, graphs.vertices[c])
    if is_stale or users_move:
        dijkstra_to_goals(_graph_of(observer, graphs), (course.end_x, course.end_y), observer.users)


@leaf
def observe_routes(observer: Observer, graphs: Graphs) -> None:
    _, _, params, _, uav, _, order, out = observer
    graph = _graph_of(observer, graphs)
    x, y = off_circles(uav.x, uav.y, uav.course.step_m, graph.obstacles)
    visible_vertices(graph, x, y)
    for row in range(1 + len(order)):
        g = 1 + order[row - 1] if row else 0
        _fill_row(
            params.offsets, uav, graph, g, out[params.offsets.routes + row * len(ROUTE_ROW) :]
        )


@leaf
def _graph_of(observer: Observer, graphs: Graphs) -> VisibilityGraph:
    c = min(observer.e, len(graphs.sizes) - 1)
    size = graphs.sizes[c]
    return VisibilityGraph(
        row_for(graphs.obstacles, observer.e)[: observer.params.sizes.obstacles],
        observer.uav.course.step_m,
        graphs.vertices[c, :size],
        graphs.goals[c],
        graphs.successors[c],
        graphs.scratch[c, :size],
    )


@leaf
def _fill_row(offsets: Offsets, uav: Uav, graph: VisibilityGraph, g: int, out: Floats32) -> None:
    """Write the route to goal g at the start of `out`."""
    goal = graph.goals[g]
    vertices = graph.vertices
    x, y = uav.x, uav.y
    step = uav.course.step_m
    per_metre = 1.0 / offsets.unit_m
    metres, vertex = shortest_route(graph, x, y, g)
    if metres == np.inf:  # Without the shield, the UAV can be inside a zone.
        metres = length(goal[X] - x, goal[Y] - y) + uav.course.slots * step
    if vertex != STRAIGHT and length(vertices[vertex, X] - x, vertices[vertex, Y] - y) < CLEAR_M:
        vertex = graph.successors[g][vertex].next  # The UAV stands on it.
    dx, dy = first_leg(graph, x, y, vertex, g)
    bend_x, bend_y = place_of(graph, vertex, g)
    out[ROUTE_ROW.length] = metres * per_metre
    out[ROUTE_ROW.onward] = goal[GOAL.onward_m] * per_metre
    out[ROUTE_ROW.go_x], out[ROUTE_ROW.go_y] = dx / step, dy / step
    for at, px, py in (
        (ROUTE_ROW.bend_x, bend_x, bend_y),
        (ROUTE_ROW.goal_x, goal[X], goal[Y]),
        (ROUTE_ROW.onward_x, goal[GOAL.bend_x], goal[GOAL.bend_y]),
    ):
        out[at + X], out[at + Y] = (px - x) * per_metre, (py - y) * per_metre
    for n in range(len(ROUTE_ROW)):
        out[n] = max(-offsets.limit, min(offsets.limit, out[n]))
