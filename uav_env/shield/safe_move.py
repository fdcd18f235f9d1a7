"""The zones and the time: an action is projected onto the moves that still leave a way home.

The shield keeps an anchor, a waypoint w of the route tree. A position q is safe if the line from q
to w is free and |q − w| ≤ (slots left − slots(w)) × step. Flying towards the anchor keeps this
true, so a safe move always exists.
"""

import math
from typing import NamedTuple

import numpy as np

from uav_env.airspace.geometry import (
    PAD_M,
    RADIUS,
    TOUCH_M,
    X,
    Y,
    blocker,
    is_free,
    length,
    nearest_on_core,
    tangent,
)
from uav_env.airspace.route_tree import PARENT, SLOTS, best_waypoint, grow_whole_tree
from uav_env.basics.jit import Floats, Ints, leaf, subroutine, view
from uav_env.basics.records import RecordsOf, row_for
from uav_env.env_records import Params, Uav

_HALVINGS = 10


class Airways(NamedTuple):
    """The zones and the routes home of E envs, which have L layouts."""

    params: RecordsOf[Params]
    uavs: RecordsOf[RecordsOf[Uav]]  # (E, U)
    obstacles: Floats  # (L, M, 5)
    trees: Floats  # (L, U, T, 4): a route tree for each UAV
    tree_sizes: Ints  # (L, U), 0 until a tree is grown


class Pilot(NamedTuple):
    """One UAV's part of the `Airways`."""

    uav: Uav
    tree: Floats  # (T, 4)
    tree_size: Ints  # (1,)
    obstacles: Floats  # (M, 5)


class _Move(NamedTuple):
    """From (x, y) towards the target t, with `slots_left` after it."""

    x: float
    y: float
    tx: float
    ty: float
    slots_left: int
    step_m: float


@view
def pilot_of(e: int, u: int, airways: Airways) -> Pilot:
    obstacles = row_for(airways.obstacles, e)[: row_for(airways.params, e).sizes.obstacles]
    tree_size = row_for(airways.tree_sizes, e)[u : u + 1]
    return Pilot(airways.uavs[e][u], row_for(airways.trees, e)[u], tree_size, obstacles)


@subroutine
@leaf
def _slide(
    x: float, y: float, tx: float, ty: float, obstacles: Floats, j: int
) -> tuple[float, float]:
    """A point near the target t, which obstacle j blocks, whose leg is free and no longer."""
    radius = obstacles[j, RADIUS] + PAD_M
    wanted = length(tx - x, ty - y)
    best_x, best_y = x, y
    least = wanted
    for option in range(6):
        if option < 2:  # Push t out of the obstacle, on the target's side of its core, or on ours.
            fx, fy = (tx, ty) if option == 0 else (x, y)
            cx, cy = nearest_on_core(fx, fy, obstacles, j)
            distance = length(fx - cx, fy - cy)
            nx, ny = (fx - cx) / distance, (fy - cy) / distance
            keep_off = radius if option == 0 else min(radius, distance)
            depth = keep_off - ((tx - cx) * nx + (ty - cy) * ny)
            qx, qy = tx + depth * nx, ty + depth * ny
        else:  # Fly past either end of it, on either side.
            end = 0 if option < 4 else 2
            side = 1.0 if option % 2 else -1.0
            ux, uy, _ = tangent(x, y, obstacles[j, end], obstacles[j, end + 1], radius, side)
            along = max(0.0, (tx - x) * ux + (ty - y) * uy)
            qx, qy = x + along * ux, y + along * uy
        change = length(qx - tx, qy - ty)  # A target on the core gives NaN, and is passed over.
        if change < least and length(qx - x, qy - y) <= wanted and is_free(x, y, qx, qy, obstacles):
            best_x, best_y = qx, qy
            least = change
    if least < wanted:
        return best_x, best_y
    fraction = 0.5  # The UAV is wedged between obstacles, so it goes as far as is free.
    for _ in range(_HALVINGS):
        qx, qy = best_x + fraction * (tx - x), best_y + fraction * (ty - y)
        if is_free(x, y, qx, qy, obstacles):
            best_x, best_y = qx, qy
        fraction /= 2
    return best_x, best_y


@leaf
def _move_via(
    w: int, move: _Move, tree: Floats, obstacles: Floats, limit: float
) -> tuple[float, float, float]:
    """Project the move's free target onto the safe positions that have waypoint w as the anchor.

    Return x, y and their distance from the target. That is infinite if none is below `limit`.
    """
    x, y, tx, ty, slots_left, step = move
    wx, wy = tree[w, X], tree[w, Y]
    radius = (slots_left - tree[w, SLOTS]) * step
    distance = length(tx - wx, ty - wy)
    if radius < 0.0 or distance - radius >= limit:
        return x, y, np.inf
    if distance <= radius + TOUCH_M:
        return tx, ty, 0.0 if is_free(tx, ty, wx, wy, obstacles) else np.inf
    qx, qy = wx + (tx - wx) * radius / distance, wy + (ty - wy) * radius / distance
    if (qx - x) ** 2 + (qy - y) ** 2 > step * step:
        # The nearest point in both discs is then where their rims cross.
        apart = length(wx - x, wy - y)
        if apart > radius + step + TOUCH_M:
            return x, y, np.inf
        ux, uy = (wx - x) / apart, (wy - y) / apart
        along = min(step, ((apart - radius) * (apart + radius) + step * step) / (2 * apart))
        across = math.sqrt(max(0.0, step * step - along * along))
        across = math.copysign(across, ux * (ty - y) - uy * (tx - x))
        qx, qy = x + along * ux - across * uy, y + along * uy + across * ux
    change = length(qx - tx, qy - ty)
    if change < limit and is_free(x, y, qx, qy, obstacles) and is_free(qx, qy, wx, wy, obstacles):
        return qx, qy, change
    return x, y, np.inf


@subroutine
@leaf
def _nearest_safe_move(
    anchor: int, move: _Move, tree: Floats, obstacles: Floats
) -> tuple[float, float, int]:
    """The x and y of the best `_move_via` any waypoint, and that waypoint as the new anchor."""
    x, y, tx, ty, slots_left, _ = move
    while tree[anchor, SLOTS] > slots_left:  # The UAV is on this waypoint.
        anchor = int(tree[anchor, PARENT])
    fraction = 1.0 / (slots_left + 1 - tree[anchor, SLOTS])
    best_x, best_y = x + fraction * (tree[anchor, X] - x), y + fraction * (tree[anchor, Y] - y)
    least = length(best_x - tx, best_y - ty)
    first = anchor
    for turn in range(len(tree)):
        w = turn
        if turn in (0, first):  # The present anchor changes places with the end, to be tried first.
            w = first - turn
        qx, qy, change = _move_via(w, move, tree, obstacles, least)
        if change < least:
            best_x, best_y = qx, qy
            least = change
            anchor = w
            if change == 0.0:
                break
    return best_x, best_y, anchor


@leaf
def ensure_route_tree(pilot: Pilot) -> int:
    """The size of the route tree, which is grown on first need: many episodes never need it."""
    course = pilot.uav.course
    if pilot.tree_size[0] == 0:
        pilot.tree_size[0] = grow_whole_tree(
            pilot.tree, pilot.obstacles, course.step_m, course.slots, course.start_x, course.start_y
        )
    return int(pilot.tree_size[0])


@subroutine
@leaf
def best_anchor(pilot: Pilot, x: float, y: float, slots: int) -> int:
    """The waypoint on the shortest way home from (x, y), or -1 if that takes more than `slots`."""
    tree = pilot.tree
    size = 1 if is_free(x, y, tree[0, X], tree[0, Y], pilot.obstacles) else ensure_route_tree(pilot)
    anchor, needed = best_waypoint(x, y, tree[:size], pilot.obstacles, pilot.uav.course.step_m)
    return anchor if needed <= slots else -1


@leaf
def safe_position(pilot: Pilot, slots_left: int, tx: float, ty: float) -> tuple[float, float, int]:
    """The nearest point to t from which the UAV gets home in `slots_left`, and its anchor there."""
    uav, tree, _, zones = pilot
    j = blocker(uav.x, uav.y, tx, ty, zones)
    if j >= 0:
        tx, ty = _slide(uav.x, uav.y, tx, ty, zones, j)
    move = _Move(uav.x, uav.y, tx, ty, slots_left, uav.course.step_m)
    # A straight line home is the shortest way of all. If one is open, no other need be tried.
    x, y, change = _move_via(0, move, tree, zones, np.inf)
    if change < np.inf:
        return x, y, 0
    return _nearest_safe_move(uav.anchor, move, tree[: ensure_route_tree(pilot)], zones)
