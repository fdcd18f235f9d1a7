"""The shield for one UAV: it projects an action onto the moves that still leave a way home.

The shield keeps an anchor, a waypoint w of the route tree. A position q is safe if the line from q
to w is free and |q − w| ≤ (slots left − slots(w)) × step. Flying towards the anchor keeps this
true, so it is the backup plan, and a safe move always exists.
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
from uav_env.basics.jit import Floats, Ints, Records, leaf

# This is the UAV's x and y, its target's x and y, the slots left after the move, and the step.
Move = tuple[float, float, float, float, int, float]


class Shield(NamedTuple):
    """What the shield knows of one env."""

    uavs: Records  # (U,), each with its position, its course and its anchor
    trees: Floats  # (U, T, 4): a route tree for each
    tree_sizes: Ints  # (U,), 0 until a tree is grown
    obstacles: Floats  # (M, 5)


@leaf
def _slide(x: float, y: float, tx: float, ty: float, obstacles: Floats) -> tuple[float, float]:
    """The target t if the leg to it is free, or else a near point with a free leg no longer."""
    j = blocker(x, y, tx, ty, obstacles)
    if j < 0:
        return tx, ty
    radius = obstacles[j, RADIUS] + PAD_M
    wanted = length(tx - x, ty - y)
    best_x, best_y, least = x, y, wanted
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
            best_x, best_y, least = qx, qy, change
    if least < wanted:
        return best_x, best_y
    fraction = 0.5  # The UAV is wedged between obstacles, so it goes as far as is free.
    for _ in range(10):
        qx, qy = best_x + fraction * (tx - x), best_y + fraction * (ty - y)
        if is_free(x, y, qx, qy, obstacles):
            best_x, best_y = qx, qy
        fraction /= 2
    return best_x, best_y


@leaf
def _move_via(w: int, move: Move, tree: Floats, obstacles: Floats, limit: float) -> tuple:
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


@leaf
def _nearest_safe_move(anchor: int, move: Move, tree: Floats, obstacles: Floats) -> tuple:
    """The x and y of the best `_move_via` any waypoint, and that waypoint as the new anchor."""
    x, y, tx, ty, slots_left, _ = move
    while tree[anchor, SLOTS] > slots_left:  # The UAV is on this waypoint.
        anchor = int(tree[anchor, PARENT])
    fraction = 1.0 / (slots_left + 1 - tree[anchor, SLOTS])
    best_x, best_y = x + fraction * (tree[anchor, X] - x), y + fraction * (tree[anchor, Y] - y)
    least = length(best_x - tx, best_y - ty)
    first = anchor
    for turn in range(len(tree)):
        w = first if turn == 0 else 0 if turn == first else turn
        qx, qy, change = _move_via(w, move, tree, obstacles, least)
        if change < least:
            best_x, best_y, least, anchor = qx, qy, change, w
            if change == 0.0:
                break
    return best_x, best_y, anchor


@leaf
def ensure_route_tree(shield: Shield, u: int) -> int:
    """The size of UAV u's route tree, which is grown on first need: many episodes never need it."""
    tree, course = shield.trees[u], shield.uavs[u].course
    if shield.tree_sizes[u] == 0:
        reach = course.step_m, course.slots, course.start_x, course.start_y
        shield.tree_sizes[u] = grow_whole_tree(tree, shield.obstacles, *reach)
    return int(shield.tree_sizes[u])


@leaf
def find_first_anchor(shield: Shield, u: int) -> bool:
    """Give UAV u its anchor at take-off. Return whether any gets it home in time."""
    uav, zones, step = shield.uavs[u], shield.obstacles, shield.uavs[u].course.step_m
    uav.anchor, slots = best_waypoint(uav.x, uav.y, shield.trees[u][:1], zones, step)
    if uav.anchor < 0:
        tree = shield.trees[u][: ensure_route_tree(shield, u)]
        uav.anchor, slots = best_waypoint(uav.x, uav.y, tree, zones, step)
    return bool(uav.anchor >= 0 and slots <= uav.course.slots)


@leaf
def safe_position(shield: Shield, u: int, slot: int, tx: float, ty: float) -> tuple[float, float]:
    """The nearest point to t at which UAV u may end `slot`, were it alone. It sets the anchor."""
    uav, zones = shield.uavs[u], shield.obstacles
    tx, ty = _slide(uav.x, uav.y, tx, ty, zones)
    move = uav.x, uav.y, tx, ty, uav.course.slots - slot, uav.course.step_m
    # A straight line home is the shortest way of all. If one is open, no other need be tried.
    qx, qy, change = _move_via(0, move, shield.trees[u], zones, np.inf)
    if change < np.inf:
        uav.anchor = 0
    else:
        tree = shield.trees[u][: ensure_route_tree(shield, u)]
        qx, qy, uav.anchor = _nearest_safe_move(uav.anchor, move, tree, zones)
    return qx, qy
