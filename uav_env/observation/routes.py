"""The block "routes": the shortest route round the zones to the end, then that to each user.

The routes come from a visibility graph. The block has kernels of its own, which run after the step,
so that other envs don't pay for it.
"""

from typing import Any, NamedTuple

import numpy as np

from uav_env.airspace.geometry import X, Y, length
from uav_env.airspace.visibility_graph import (
    GOAL,
    STRAIGHT,
    SUCCESSOR,
    VisibilityGraph,
    dijkstra_to_goals,
    first_leg,
    off_circles,
    place_of,
    shortest_route,
    visible_vertices,
)
from uav_env.airspace.visibility_vertices import CLEAR_M, VERTEX, find_vertices
from uav_env.basics.errors import InputError
from uav_env.basics.jit import Bools, Floats, Floats32, Ints, Record, Records, kernel, leaf
from uav_env.basics.records import described_columns, row_for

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
    """A visibility graph for each layout, or for each env where users move."""

    vertices: Floats  # (C, V, VERTEX)
    sizes: Ints  # (C,): the vertices in use, or -1 before they are found
    goals: Floats  # (C, 1 + K, GOAL)
    successors: Records  # (C, 1 + K, V), of SUCCESSOR


def new_graphs(state: Any, is_fixed: bool, name: str) -> tuple:
    """The fields of `Graphs` for a world's state, as the plain tuple that Numba takes in faster."""
    count, goals = len(state.users), 1 + state.users.shape[1]
    room = min(_VERTICES_A_ROW * state.obstacles.shape[1], _MAX_VERTICES // 4)
    if is_fixed:
        vertices = np.empty((_MAX_VERTICES + 1, len(VERTEX)))
        room = find_vertices(state.obstacles[0], state.uavs[0, 0]["course"], vertices)
        if room > _MAX_VERTICES:
            raise InputError(
                f"{name}: the zones in reach have more than {_MAX_VERTICES:,} corners, which is "
                "the limit for routes. Use fewer zones, or a shorter flight."
            )
    vertices = np.zeros((count, room, len(VERTEX)))
    successors = np.zeros((count, goals, room), SUCCESSOR)
    return vertices, np.full(count, -1), np.zeros((count, goals, len(GOAL))), successors


@kernel
def observe_routes(
    is_new: Bools,
    all_params: Records,
    uavs: Records,
    all_users: Floats,
    all_obstacles: Floats,
    order: Ints,
    arrays: tuple,
    observations: Floats32,
) -> None:
    """Fill this block of each env's observation. `is_new` marks the envs that have a new layout."""
    graphs = Graphs(*arrays)
    scratch = np.empty(graphs.vertices.shape[1])
    for e in range(len(observations)):
        params, uav, c = row_for(all_params, e), uavs[e, 0], min(e, len(all_users) - 1)
        course, users = uav.course, all_users[c][: params.sizes.users]
        obstacles = row_for(all_obstacles, e)[: params.sizes.obstacles]
        is_stale = is_new[e] or graphs.sizes[c] < 0
        if is_stale:
            graphs.sizes[c] = find_vertices(obstacles, course, graphs.vertices[c])
        vertices = graphs.vertices[c][: graphs.sizes[c]]
        tables = vertices, graphs.goals[c], graphs.successors[c], scratch[: len(vertices)]
        graph = VisibilityGraph(obstacles, course.step_m, *tables)
        if is_stale or params.dynamics.is_on:
            dijkstra_to_goals(graph, (course.end_x, course.end_y), users)
        x, y = off_circles(uav.x, uav.y, course.step_m, obstacles)
        visible_vertices(graph, x, y)
        for row in range(1 + len(users)):
            g = 1 + order[e, 0, row - 1] if row else 0
            out = observations[e][params.offsets.routes + row * len(ROUTE_ROW) :]
            _fill_row(params.offsets, uav, graph, g, out)


@leaf
def _fill_row(offsets: Record, uav: Record, graph: VisibilityGraph, g: int, out: Floats32) -> None:
    """Write the route to goal g at the start of `out`."""
    goal, vertices = graph.goals[g], graph.vertices
    x, y, step, per_metre = uav.x, uav.y, uav.course.step_m, 1.0 / offsets.unit_m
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
