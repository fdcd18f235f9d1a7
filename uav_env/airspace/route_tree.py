"""A shortest-path tree of tangents round the obstacles, with its distances in whole slots.

The tree is rooted at home, which is the flight's end, and grows as in Dijkstra's algorithm. A route
can't just be sampled from a shortest path: a slot's leg is straight and would cut the bends. So
waypoints are laid backwards from home, each a whole number of full-speed legs from its parent along
a tangent to some obstacle. A point with a free leg to waypoint w is then ceil(distance / step) +
slots(w) slots from home, with one rounding for the whole route.

A tree is an array (T, 4) of rows (x, y, slots to home, parent row). Row 0 is home.
"""

import heapq
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from uav_env.airspace.geometry import (
    PAD_M,
    RADIUS,
    TOUCH_M,
    X,
    Y,
    blocker,
    clearance,
    has_one_corner,
    is_circle,
    is_free,
    length,
    tangent,
)
from uav_env.basics.clock import stop_flag
from uav_env.basics.jit import Floats, Ints, kernel, leaf, subroutine

Place = Floats | tuple[float, float]
SLOTS, PARENT = 2, 3


class Params(NamedTuple):
    rows_per_obstacle: int = 96
    many_obstacles: int = 200  # Above this many, the waypoints round each corner are rationed.
    # A search goes on for this many tests of a leg against an obstacle, even past a deadline. That
    # is a few hundredths of a second, and enough for an ordinary map to give a flight.
    min_tests: int = 10_000_000
    # A tangent overshoots by this many radii, which bounds a circle's waypoints.
    overshoot: float = 0.05


PARAMS = Params()


def tree_capacity(obstacle_count: int) -> int:
    """The rows to set aside for a tree. One that fills them stops growing, and stays safe."""
    return 1 + PARAMS.rows_per_obstacle * obstacle_count


@leaf
def legs_needed(distance: float, step: float) -> int:
    """The fewest legs of at most `step` metres that cover `distance` metres."""
    return max(0, math.ceil((distance - TOUCH_M) / step))


@subroutine
@kernel
def grow_tree(
    tree: Floats,
    obstacles: Floats,
    step: float,
    max_slots: int,
    start_x: float,
    start_y: float,
    start_only: bool,
    stop: Floats,
) -> int:
    """Fill `tree` outwards from the home in its row 0, nearest first. Return the rows used.

    It covers what a flight of `max_slots` from the start can reach, or with `start_only`, just
    enough for the start's own route, as in A*. It ends early if `stop[0]` is set, and the routes
    that it has by then are still legal.
    """
    limit = max_slots * step
    # Each entry is a tangent: (rank in metres, waypoint, direction, length, obstacle, corner, way).
    queue = [(0.0, 0, 0.0, 0.0, 0.0, 0, 0, 0)]
    queue.pop()
    blockers = obstacles.copy()
    shortcuts = np.zeros((len(obstacles), 2), np.int64)  # Each corner's last one is tried first.
    # On a crowded map, each way round a corner gets only the waypoints that circling it takes.
    allowed = np.full((len(obstacles), 2, 2), len(tree))
    if len(obstacles) > PARAMS.many_obstacles and not start_only:
        for j in range(len(obstacles)):
            allowed[j] = 2 + int(min(2 * math.pi * obstacles[j, RADIUS] / step, 1e6))
    size = 1
    expanded = 0
    tests = 0
    while size < len(tree):
        if expanded < size:
            x, y = tree[expanded, X], tree[expanded, Y]
            if start_only and _is_visible(x, y, start_x, start_y, blockers):
                limit = min(limit, tree[expanded, SLOTS] * step + length(x - start_x, y - start_y))
            for j in range(len(obstacles)):
                tests += len(obstacles)
                if stop[0] and tests > PARAMS.min_tests:
                    return size
                radius = obstacles[j, RADIUS] + PAD_M
                for corner in range(1 if has_one_corner(obstacles, j) else 2):
                    cx, cy = obstacles[j, 2 * corner], obstacles[j, 2 * corner + 1]
                    for way in range(2):
                        if not allowed[j, corner, way]:
                            continue
                        ux, uy, reach = tangent(x, y, cx, cy, radius, 1.0 - 2 * way)
                        tx, ty = x + reach * ux, y + reach * uy
                        cost = tree[expanded, SLOTS] * step + reach
                        whole = cost + length(tx - start_x, ty - start_y)
                        if whole <= limit and _is_visible(x, y, tx, ty, blockers):
                            rank = whole if start_only else cost
                            heapq.heappush(queue, (rank, expanded, ux, uy, reach, j, corner, way))
            expanded += 1
        tests += size + len(obstacles)
        if not queue or queue[0][0] > limit or (stop[0] and tests > PARAMS.min_tests):
            break
        _, parent, ux, uy, reach, j, corner, way = heapq.heappop(queue)
        if not allowed[j, corner, way]:
            continue
        x, y = tree[parent, X], tree[parent, Y]
        tx, ty = x + reach * ux, y + reach * uy
        cost = tree[parent, SLOTS] * step + reach
        shortcut = _shortcut(tx, ty, cost, tree[:size], shortcuts[j, corner], blockers, step)
        if shortcut >= 0:
            shortcuts[j, corner] = shortcut
            continue
        radius = obstacles[j, RADIUS] + PAD_M
        distance = step * math.ceil((reach + max(PARAMS.overshoot * radius, 10 * PAD_M)) / step)
        if not is_free(x, y, x + distance * ux, y + distance * uy, obstacles):
            run = _free_run(x, y, ux, uy, reach, distance, obstacles, j)
            distance = run if is_circle(obstacles, j) else (reach + run) / 2
            if distance - reach < 0.02 * PARAMS.overshoot * min(radius, step):
                continue  # This tangent is a dead end.
        tree[size, X], tree[size, Y] = x + distance * ux, y + distance * uy
        tree[size, SLOTS] = tree[parent, SLOTS] + legs_needed(distance, step)
        tree[size, PARENT] = parent
        allowed[j, corner, way] -= 1
        size += 1
    return size


@leaf
def grow_whole_tree(
    tree: Floats, obstacles: Floats, step: float, max_slots: int, start_x: float, start_y: float
) -> int:
    """`grow_tree` with no deadline, for other kernels."""
    # They can't allocate a flag. Home is always 0 slots from itself, so that entry serves as one.
    return grow_tree(tree, obstacles, step, max_slots, start_x, start_y, False, tree[0, SLOTS:])


def grow_tree_in_time(
    tree: Floats, obstacles: Floats, step: float, max_slots: int, start: Place, start_only: bool
) -> int:
    """`grow_tree` until the deadline, if one is set."""
    with stop_flag() as stop:
        x, y = map(float, start)
        return grow_tree(tree, obstacles, float(step), int(max_slots), x, y, start_only, stop)


@leaf
def _free_run(
    x: float, y: float, ux: float, uy: float, low: float, high: float, obstacles: Floats, j: int
) -> float:
    """How far a tangent to obstacle j can run from (x, y), by bisection from `low` to `high`.

    A circle's tangent already stops where another obstacle is nearer than the circle. From there,
    the next tangent passes through the gap between the two, if there is one.
    """
    cx, cy = obstacles[j, X], obstacles[j, Y]
    radius = obstacles[j, RADIUS] + PAD_M
    for _ in range(20):
        middle = (low + high) / 2
        px, py = x + middle * ux, y + middle * uy
        fits = is_free(x, y, px, py, obstacles)
        if fits and is_circle(obstacles, j):
            fits = clearance(px, py, px, py, obstacles) >= length(px - cx, py - cy) - radius
        if fits:
            low = middle
        else:
            high = middle
    return low


@leaf
def _is_visible(px: float, py: float, qx: float, qy: float, blockers: Floats) -> bool:
    """`is_free`, but an obstacle that blocks moves up the list, as it may block the next leg."""
    j = blocker(px, py, qx, qy, blockers)
    if j > 8:
        for column in range(blockers.shape[1]):
            ahead = blockers[j // 8, column]
            blockers[j // 8, column] = blockers[j, column]
            blockers[j, column] = ahead
    return j < 0


@leaf
def _shortcut(
    x: float, y: float, cost: float, tree: Floats, guess: int, blockers: Floats, step: float
) -> int:
    """A waypoint through which (x, y) is less than `cost` metres from home, or -1."""
    for turn in range(len(tree), -1, -1):
        w = guess if turn == len(tree) else turn
        spare = cost - tree[w, SLOTS] * step - 10 * PAD_M
        dx, dy = x - tree[w, X], y - tree[w, Y]
        nearer = spare > 0.0 and dx * dx + dy * dy < spare * spare
        if nearer and _is_visible(x, y, tree[w, X], tree[w, Y], blockers):
            return w
    return -1


@leaf
def best_waypoint(
    x: float, y: float, tree: Floats, obstacles: Floats, step: float
) -> tuple[int, int]:
    """The waypoint to make for from (x, y), and the slots to home that way. (-1, -1) if none."""
    best = -1
    least = np.inf
    slots = -1
    for w in range(len(tree)):
        distance = length(x - tree[w, X], y - tree[w, Y])
        cost = distance + tree[w, SLOTS] * step
        if cost < least - PAD_M and is_free(x, y, tree[w, X], tree[w, Y], obstacles):
            best = w
            least = cost
            slots = legs_needed(distance, step) + int(tree[w, SLOTS])
    return best, slots


def split_slots(lengths: Floats, least: Ints, slots: int) -> Ints:
    """Split `slots` over the stretches of a route, so that their speeds are about equal.

    The result, the stretches' `lengths` and the `least` slots that each must get are all (S,).
    """
    legs = least.copy()
    for _ in range(slots - legs.sum()):
        legs[np.argmax(lengths / (legs + 0.5))] += 1
    return legs


@dataclass(eq=False)
class Routes:
    """Legal routes to `home`, for a flight from `start` of `max_slots` legs of at most `step`.

    Lengths are in metres. The tree is grown only once a point has no free leg to home. With
    `start_only`, it is grown just far enough for the start's own route.
    """

    start: Place
    home: Place
    obstacles: Floats
    step: float
    max_slots: int
    start_only: bool = False

    def __post_init__(self) -> None:
        self._tree = np.zeros((tree_capacity(len(self.obstacles)), 4))
        self._tree[0, :2] = self.home
        self._size = 0

    def _first_hop(self, point: Place) -> tuple[int, int]:
        x, y = float(point[0]), float(point[1])
        hop = best_waypoint(x, y, self._tree[: self._size or 1], self.obstacles, float(self.step))
        if hop[0] < 0 and not self._size:
            self._size = grow_tree_in_time(
                self._tree, self.obstacles, self.step, self.max_slots, self.start, self.start_only
            )
            return self._first_hop(point)
        return hop

    def slots_from(self, point: Place) -> int | None:
        """The slots from `point` to home, or None if no route fits."""
        slots = self._first_hop(point)[1]
        return slots if 0 <= slots <= self.max_slots else None

    def path_from(self, point: Place, slots: int) -> Floats:
        """(slots + 1, 2) positions, for at least `slots_from(point)` slots and no hovering."""
        w = self._first_hop(point)[0]
        corners = [np.asarray(point, dtype=float), self._tree[w, :2]]
        while w:
            w = int(self._tree[w, PARENT])
            corners.append(self._tree[w, :2])
        lengths = np.linalg.norm(np.diff(corners, axis=0), axis=1)
        least = np.array([legs_needed(distance, float(self.step)) for distance in lengths])
        legs = split_slots(lengths, least, slots)
        stretches = zip(corners, corners[1:], legs, strict=False)
        pieces = [np.linspace(a, b, count + 1)[1:] for a, b, count in stretches]
        return np.vstack([corners[0], *pieces])


def single_route(
    a: Floats, b: Floats, obstacles: Floats, step: float, slots: int
) -> tuple[Floats, int] | None:
    """The shortest route from a to b in `slots` legs and the fewest that would do, or None."""
    routes = Routes(a, b, obstacles, step, slots, start_only=True)
    needed = routes.slots_from(a)
    return None if needed is None else (routes.path_from(a, slots), needed)
