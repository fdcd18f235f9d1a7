"""The part that `observation="routes"` adds: a row for the end, then one for each user.

It has kernels of its own, which run after the step, so that other envs don't pay for it.
"""

from typing import NamedTuple

import numpy as np

from uav_env.airspace.geometry import X, Y, length
from uav_env.airspace.visibility_graph import (
    GOAL,
    STRAIGHT,
    SUCCESSOR,
    dijkstra_to_goals,
    first_leg,
    off_circles,
    place_of,
    shortest_route,
    visible_vertices,
)
from uav_env.airspace.visibility_vertices import CLEAR_M, VERTEX, find_vertices
from uav_env.basics.errors import InputError
from uav_env.basics.jit import Bools, Floats, Floats32, Ints, Records, kernel
from uav_env.basics.records import columns
from uav_env.simulation.state import Arrays, crowd_of, layout_of, rules_of

ROUTE_ROW = columns(
    *("length", "go_x", "go_y", "bend_x", "bend_y", "goal_x", "goal_y"),
    *("onward", "onward_x", "onward_y"),
)
MAX_CORNERS = 2048
_CORNERS_A_ROW = 32  # To set aside for each obstacle of a family, whose layouts aren't known yet.


class Charts(NamedTuple):
    """One for each layout, or for each env where users move."""

    vertices: Floats  # (C, V, CORNER)
    sizes: Ints  # (C,): the corners in use, or -1 before they are found
    goals: Floats  # (C, 1 + K, GOAL)
    successors: Records  # (C, 1 + K, V), of SIGNPOST


def routes_size(user_rows: int) -> int:
    return len(ROUTE_ROW) * (1 + user_rows)


def new_charts(arrays: Arrays, is_family: bool, name: str) -> Charts:
    count, goals = len(arrays.users), 1 + arrays.users.shape[1]
    room = min(_CORNERS_A_ROW * arrays.obstacles.shape[1], MAX_CORNERS // 4)
    if not is_family:
        vertices = np.empty((MAX_CORNERS + 1, len(VERTEX)))
        room = find_vertices(arrays.obstacles[0], arrays.rules[0]["course"], vertices)
        if room > MAX_CORNERS:
            raise InputError(
                f"{name}: the zones in reach have more than {MAX_CORNERS:,} corners, which is the "
                "limit for routes. Use fewer zones, or a shorter flight."
            )
    return Charts(
        np.zeros((count, room, len(VERTEX))),
        np.full(count, -1),
        np.zeros((count, goals, len(GOAL))),
        np.zeros((count, goals, room), SUCCESSOR),
    )


@kernel
def observe_routes(is_new: Bools, world: tuple, maps: tuple, observations: Floats32) -> None:
    """Fill the end of each env's observation. `is_new` marks those that have a new layout."""
    arrays, charts = Arrays(*world), Charts(*maps)
    scratch = np.empty(charts.vertices.shape[1])
    for i in range(len(observations)):
        rules, c = arrays.rules[rules_of(i, arrays)], crowd_of(i, arrays)
        course, users = rules.course, arrays.users[c][: rules.used.users]
        obstacles = arrays.obstacles[layout_of(i, arrays)][: rules.used.obstacles]
        is_stale = is_new[i] or charts.sizes[c] < 0
        if is_stale:
            charts.sizes[c] = find_vertices(obstacles, course, charts.vertices[c])
        vertices, goals, successors = (
            charts.vertices[c][: charts.sizes[c]],
            charts.goals[c],
            charts.successors[c],
        )
        if is_stale or rules.mode.has_changes:
            end = course.end_x, course.end_y
            dijkstra_to_goals(end, course.step_m, users, obstacles, vertices, goals, successors)

        x, y, sight = arrays.states[i].x, arrays.states[i].y, scratch[: len(vertices)]
        ox, oy = off_circles(x, y, course.step_m, obstacles)
        visible_vertices(ox, oy, obstacles, vertices, sight)
        size, unit = len(ROUTE_ROW), 1.0 / rules.sight.unit_m
        out = observations[i][-size * (1 + rules.sight.user_rows) :]
        for row in range(1 + len(users)):
            g = 1 + arrays.order[i, row - 1] if row else 0
            goal, entry = goals[g], out[size * row :]
            metres, vertex = shortest_route(x, y, goal, successors[g], sight, obstacles)
            if metres == np.inf:  # Without the shield, the UAV can be inside a zone.
                metres = length(goal[X] - x, goal[Y] - y) + course.slots * course.step_m
            if (
                vertex != STRAIGHT
                and length(vertices[vertex, X] - x, vertices[vertex, Y] - y) < CLEAR_M
            ):
                vertex = successors[g, vertex].next  # The UAV stands on it.
            dx, dy = first_leg(
                x, y, course.step_m, vertex, goal, successors[g], vertices, obstacles
            )
            bend_x, bend_y = place_of(vertex, vertices, goal)
            entry[ROUTE_ROW.length], entry[ROUTE_ROW.onward] = (
                metres * unit,
                goal[GOAL.onward_m] * unit,
            )
            entry[ROUTE_ROW.go_x], entry[ROUTE_ROW.go_y] = dx / course.step_m, dy / course.step_m
            for at, px, py in (
                (ROUTE_ROW.bend_x, bend_x, bend_y),
                (ROUTE_ROW.goal_x, goal[X], goal[Y]),
                (ROUTE_ROW.onward_x, goal[GOAL.bend_x], goal[GOAL.bend_y]),
            ):
                entry[at + X], entry[at + Y] = (px - x) * unit, (py - y) * unit
        limit = np.float32(rules.sight.limit)
        for n in range(len(out)):
            out[n] = max(-limit, min(limit, out[n])) if n < size * (1 + len(users)) else 0.0
