"""Where a fleet may be at one stage: a k-d tree whose leaves hold a box for each UAV.

Two stages' leaves are joined if each UAV can fly from its box in one to its box in the other.
"""

import heapq
import math
from typing import NamedTuple, Self

import numpy as np

from planners.optimum.fleet.boxes import (
    HIGH,
    LOW,
    FleetProblem,
    Reach,
    box_bound,
    distance_to,
    is_possible,
    middle_of,
    new_scratch,
)
from uav_env.airspace.geometry import X, Y
from uav_env.basics.jit import Bools, Floats, Floats32, Ints, always_compiled, kernel, leaf
from uav_env.basics.records import Float32, Int32, RecordsOf, zeros_of

ROUNDED_UP = 1 + 2e-7  # This covers the rounding of a value to float32.
_PENDING = 4096  # No search of a tree has this many nodes waiting.
_LARGE_SIDE = 5.0  # A side of more steps than this earns no further bonus.
_FINEST_SIDE = 1e-4  # No side of fewer steps is halved.


class Node:
    """A box for each UAV, which `BoxTree.boxes` holds."""

    value: Float32  # No slot in its boxes carries more. It is minus infinity for a dead node.
    child: Int32  # The first of its two halves, or 0 for a leaf.


class BoxTree(NamedTuple):
    """Parents come before their children."""

    nodes: RecordsOf[Node]  # (n,)
    boxes: Floats32  # (n, U, 2, 2)

    @classmethod
    def root(cls, problem: FleetProblem, reach: Reach) -> Self:
        """The boxes round all that the UAVs can reach, rounded outwards."""
        starts, ends = reach.ends[:, 0], reach.ends[:, 1]
        low = np.maximum(starts - reach.out_m, ends - reach.home_m).astype(np.float32)
        high = np.minimum(starts + reach.out_m, ends + reach.home_m).astype(np.float32)
        box = np.stack([np.nextafter(low, -np.inf), np.nextafter(high, np.inf)], axis=1)
        users = problem.users[0]
        value = box_bound(box, users, problem, new_scratch(len(box), len(users)))
        nodes = zeros_of(Node, 1)
        nodes["value"] = value * ROUNDED_UP if (low <= high).all() else -np.inf
        return cls(nodes, box[None])

    def leaf_values(self) -> Floats:
        """(n,): each live leaf's value, and minus infinity for every other node."""
        return np.where(self.nodes["child"], -np.inf, self.nodes["value"].astype(float))


@leaf
def _side_to_halve(boxes: Floats32, users: Floats, altitude_m: float) -> tuple[int, int, float]:
    """The UAV, the axis and the length of the side. Rates change fastest near a user."""
    chosen = 0
    most = -1.0
    for u in range(len(boxes)):
        nearest = np.inf
        for k in range(len(users)):
            nearest = min(nearest, distance_to(users[k, X], users[k, Y], boxes, u))
        share = max(middle_of(boxes, u)[2:]) / (nearest + 2 * altitude_m)
        if share > most:
            chosen = u
            most = share
    _, _, wide, high = middle_of(boxes, chosen)
    return chosen, X if wide >= high else Y, 2 * max(wide, high)


@leaf
def _copy(boxes: Floats32, into: Floats32) -> None:
    for u in range(len(boxes)):
        for corner in range(4):
            into[u, corner >> 1, corner & 1] = boxes[u, corner >> 1, corner & 1]


@leaf
def _bonus(boxes: Floats32, value: float, step_m: float, rate: float) -> float:
    """Large boxes let the UAVs speed, so they are halved sooner than their value alone suggests."""
    sides = 0.0
    for u in range(len(boxes)):
        sides += min(2 * max(middle_of(boxes, u)[2:]) / step_m, _LARGE_SIDE)
    return rate * value * sides / len(boxes)


@always_compiled
@kernel
def halve_leaves(
    tree: BoxTree, merits: Floats, bonus: float, problem: FleetProblem, reach: Reach, stop: Bools
) -> tuple[int, float]:
    """Halve leaves, best first, until the tree is full. It holds `len(merits)` nodes so far.

    A leaf's priority is its merit, which falls with its value, plus the part `bonus` of its value
    for each step of its size. Return the number of nodes, and how far the highest priority fell.
    """
    nodes, boxes = tree
    users = problem.users[0]
    scratch = new_scratch(len(reach.ends), len(users))
    made = len(merits)
    step_m = problem.step_m
    queue = [
        (-merits[at] - _bonus(boxes[at], nodes[at].value, step_m, bonus), at)
        for at in range(made)
        if merits[at] > -np.inf
    ]
    heapq.heapify(queue)
    first = last = queue[0][0] if len(queue) else 0.0
    for _ in range(len(nodes) - made):
        if not len(queue) or made + 2 > len(nodes) or stop[0]:
            break
        last, at = heapq.heappop(queue)
        node = nodes[at]
        box = boxes[at]
        u, axis, side_m = _side_to_halve(box, users, problem.link.altitude_m)
        if side_m < _FINEST_SIDE * step_m:
            continue
        # All stages share one grid, as a step just short of a whole number of boxes wastes least.
        grid_m = 1.001 * step_m * 2.0 ** math.floor(math.log2(side_m / step_m) - 1.01)
        middle = grid_m * math.floor(middle_of(box, u)[axis] / grid_m + 0.5)
        rest = -last - _bonus(box, node.value, step_m, bonus) - node.value
        alive = 0
        for moved in (HIGH, LOW):
            half = boxes[made + alive]
            _copy(box, half)
            half[u, moved, axis] = middle
            if is_possible(u, half, problem, reach):
                new = nodes[made + alive]
                new.child = 0
                new.value = min(box_bound(half, users, problem, scratch) * ROUNDED_UP, node.value)
                alive += new.value > -np.inf
        if alive == 2:
            first_leaf = made
            node.child = made
            made += 2
        else:  # A lone half takes its parent's place.
            first_leaf = at
            _copy(boxes[made], box)
            node.value = nodes[made].value if alive else -np.inf
        for leaf_at in range(first_leaf, first_leaf + alive):
            value = nodes[leaf_at].value
            priority = rest + value + _bonus(boxes[leaf_at], value, step_m, bonus)
            heapq.heappush(queue, (-priority, leaf_at))
    return made, last - first


@leaf
def _are_joined(boxes: Floats32, others: Floats32, other: int, reach_m: float) -> bool:
    for u in range(len(boxes)):
        squared = 0.0
        for axis in (X, Y):
            before = np.float64(boxes[u, LOW, axis]) - np.float64(others[other, u, HIGH, axis])
            after = np.float64(others[other, u, LOW, axis]) - np.float64(boxes[u, HIGH, axis])
            squared += max(before, after, 0.0) ** 2
        if squared > reach_m * reach_m:
            return False
    return True


@leaf
def _best_source(
    boxes: Floats32, source: BoxTree, values: Floats, reach_m: float, guess: int, pending: Ints
) -> int:
    """The leaf with the highest of `values` that is joined to `boxes`, or −1 if none is.

    An inner node's value is the highest below it. A good leaf as a `guess` saves time.
    """
    best = -1
    highest = -np.inf
    if guess >= 0 and _are_joined(boxes, source.boxes, guess, reach_m):
        best = guess
        highest = values[guess]
    pending[0] = 0
    count = 1
    while count:
        count -= 1
        node = pending[count]
        if values[node] <= highest or not _are_joined(boxes, source.boxes, node, reach_m):
            continue
        child = source.nodes[node].child
        if not child:
            best = node
            highest = values[node]
            continue
        better = int(values[child + 1] > values[child])  # The better half is looked at first.
        pending[count] = child + 1 - better
        pending[count + 1] = child + better
        count += 2
    return best


@always_compiled
@kernel
def carry_values(
    source: BoxTree, before: Floats, target: BoxTree, slots: int, reach_m: float, stop: Bools
) -> Floats:
    """The best sum of rewards up to each node of `target`, for a stage of so many `slots`."""
    after = np.full(len(target.nodes), -np.inf)
    pending = np.empty(_PENDING, np.int64)
    guess = -1
    for at in range(len(after) - 1, -1, -1):
        node = target.nodes[at]
        if node.child:
            after[at] = max(after[node.child], after[node.child + 1])
        elif node.value > -np.inf and not stop[0]:
            guess = _best_source(target.boxes[at], source, before, reach_m, guess, pending)
            after[at] = before[guess] + slots * np.float64(node.value) if guess >= 0 else -np.inf
    return after
