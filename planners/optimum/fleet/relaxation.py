"""A bound for a fleet: the longest path through boxes, one set of which holds all UAVs at a stage.

It is the cell relaxation in 2U dimensions. At first the UAVs may jump from stage to stage, so that
each stage is searched on its own. Once that gains little, the stages are linked by the speed limit,
and forward-backward dynamic programming shows which leaves hold the bound up. docs/bound.md has the
proof.
"""

import math
from functools import partial

import numpy as np

from planners.optimum.cells.two_cores import run_jobs
from planners.optimum.fleet.boxes import (
    MOST_DOUBTFUL,
    SLACK_M,
    Reach,
    box_bound,
    fleet_problem,
    new_scratch,
)
from planners.optimum.fleet.trees import (
    NODE,
    PENDING,
    ROUNDED_UP,
    BoxTree,
    best_source,
    carry_values,
    halve_leaves,
    leaf_values,
)
from uav_env import Scenario
from uav_env.airspace.geometry import TOLERANCE_M
from uav_env.basics.clock import Deadline
from uav_env.basics.jit import Bools, Floats

MOST_BYTES = 9e8  # The trees and their values hold no more than this.
_STAGES = 100  # In a still world, the slots of a longer flight are bounded in this many groups.
_GROWTH = 0.5  # A round adds this many nodes for each that there is.
_FIRST_NODES = 200  # It adds at least this many for each stage, on average.
# The stages are linked once a round gains less than this part of the bound. That is later on a
# pooled band, where a jump between stages gains less than under reuse.
_SETTLED, _SETTLED_POOLED = 0.005, 0.001
_LINKED_NODES = 2_000_000  # Larger trees stay unlinked, as sweeps would take all the time.
_BONUS = 0.25  # Once stages are linked, large boxes get this much priority in `halve_leaves`.
_SWEEP_WORK = 40  # Sweeping one node costs as much as bounding this many radio links.
_BRIEF = 5000  # With fewer nodes, threads cost more than they save.


class FleetRelaxation:
    """No legal flight's totals, summed with `weights` (K,), exceed `bound`, in bps/Hz.

    A bound of minus infinity proves that there is no legal flight. `work` counts what the rounds
    have cost, in radio links that were bounded. It doesn't depend on the machine.
    """

    def __init__(self, scenario: Scenario, weights: Floats, deadline: Deadline) -> None:
        spec, self._origin, self._deadline = scenario.flight, scenario.ends[0, 0], deadline
        problem = fleet_problem(scenario, weights)
        ends = scenario.ends - self._origin
        problem.users[..., :2] -= self._origin
        obstacles = scenario.airspace.exact - (*self._origin, *self._origin, 0)
        self._problem, step_m = problem._replace(obstacles=obstacles), spec.step_m + TOLERANCE_M
        count = min(spec.slots, _STAGES) if len(problem.users) == 1 else spec.slots
        groups = np.array_split(np.arange(1, spec.slots + 1), count)
        firsts, lasts = (np.array([slots[at] for slots in groups]) for at in (0, -1))
        self._slots = lasts - firsts + 1
        self._users = [problem.users[min(first, len(problem.users) - 1)] for first in firsts]
        reaches_m = np.column_stack([lasts, spec.slots - firsts]) * step_m + SLACK_M
        self._reaches = [Reach(ends, *each) for each in reaches_m.tolist()]
        # A group is represented by its best slot, which may be any of its slots.
        self._legs_m = (lasts[1:] - firsts[:-1]) * step_m + SLACK_M
        self._trees = [self._root(*each) for each in zip(self._reaches, self._users, strict=True)]
        self._out, self._merits = list[Floats](), list[Floats]()  # Both are empty until linked.
        self._falls, self._is_linked = np.ones(count), False
        self.weights, self.bound, self.work = weights, math.inf, 0.0
        self._solve()

    @property
    def nodes(self) -> int:
        return sum(len(tree.nodes) for tree in self._trees)

    def tighten(self) -> bool:
        """Do one round. Return False if it did nothing, or if memory would run out."""
        before, bound, box = self.nodes, self.bound, self._trees[0].boxes[0]
        node_bytes = box.nbytes + NODE.itemsize + 16 * self._is_linked
        added = max(_GROWTH * before, _FIRST_NODES * len(self._trees))
        if (added := min(added, MOST_BYTES / node_bytes - before)) < 0.1 * before:
            return False
        # The stages that gained most in the last round get most of this one.
        shares = self._falls + 0.2 * self._falls.mean() + 1e-30
        rooms = (2 + added * shares / shares.sum()).astype(int)
        jobs = [partial(self._halve, stage, int(room)) for stage, room in enumerate(rooms)]
        self._falls = np.array(run_jobs(jobs, self._deadline, before + added < _BRIEF))
        # With more UAVs, more choices of senders are tried, and each has more links to sum over.
        choices = 2 ** min(len(box), MOST_DOUBTFUL) if self._problem.link.reuses else 1
        links = len(box) * len(self.weights) * (1 + choices * len(box) ** 3 / 450)
        self.work += added * (links + len(self._problem.obstacles))
        settled = _SETTLED if self._problem.link.reuses else _SETTLED_POOLED
        self._is_linked |= self._falls.sum() < settled * bound and before < _LINKED_NODES
        self._solve()
        return self.nodes > before or self.bound < bound

    def best_paths(self) -> Floats:
        """(U, N, 2): the middles of the boxes on the longest path, in slots 1 to N, in metres."""
        leaves = [int(leaf_values(tree).argmax()) for tree in self._trees]
        if self._is_linked:
            is_leaf, pending = self._trees[-1].nodes["child"] == 0, np.empty(PENDING, np.int64)
            leaves[-1] = int(np.where(is_leaf, self._out[-1], -np.inf).argmax())
            for stage in range(len(leaves) - 2, -1, -1):
                boxes, at = self._trees[stage + 1].boxes, leaves[stage + 1]
                tree, values, leg_m = self._trees[stage], self._out[stage], self._legs_m[stage]
                leaves[stage] = best_source(boxes, at, tree, values, leg_m, -1, pending)
        path = np.array([tree.boxes[at] for tree, at in zip(self._trees, leaves, strict=True)])
        return np.repeat(path.mean(axis=2), self._slots, axis=0).swapaxes(0, 1) + self._origin

    def _root(self, reach: Reach, users: Floats) -> BoxTree:
        """The boxes round all that the UAVs can reach, rounded outwards."""
        starts, ends = reach.ends[:, 0], reach.ends[:, 1]
        low = np.maximum(starts - reach.out_m, ends - reach.home_m).astype(np.float32)
        high = np.minimum(starts + reach.out_m, ends + reach.home_m).astype(np.float32)
        box = np.stack([np.nextafter(low, -np.inf), np.nextafter(high, np.inf)], axis=1)
        value = box_bound(box, users, self._problem, new_scratch(len(box), len(users)))
        value = value * ROUNDED_UP if (low <= high).all() else -np.inf
        return BoxTree(np.array([(value, 0)], NODE), box[None])

    def _halve(self, stage: int, room: int, stop: Bools) -> float:
        old, place = self._trees[stage], (self._users[stage], self._problem, self._reaches[stage])
        merits = self._merits[stage] if self._is_linked else leaf_values(old)
        tree = BoxTree(*(np.pad(each, [(0, room)] + [(0, 0)] * (each.ndim - 1)) for each in old))
        made, fall = halve_leaves(tree, merits, _BONUS * self._is_linked, *place, stop)
        self._trees[stage] = BoxTree(tree.nodes[:made], tree.boxes[:made])
        return float(fall * self._slots[stage])

    def _sweep(self, forward: bool, stop: Bools) -> list[Floats]:
        """The best sum of rewards up to each node, or on from it, with its own counted."""
        order, pending = slice(None, None, 1 if forward else -1), np.empty(PENDING, np.int64)
        trees = self._trees[order]
        # Reach already ties the first stage to the ends, so any leaf may begin a path.
        sources = [BoxTree(np.zeros(1, NODE), trees[0].boxes[:1]), *trees[:-1]]
        legs_m, values = [math.inf, *self._legs_m[order]], [np.zeros(1)]
        for source, tree, slots, leg_m in zip(
            sources, trees, self._slots[order], legs_m, strict=True
        ):
            values.append(np.empty(len(tree.nodes)))
            carry_values(source, values[-2], tree, values[-1], slots, leg_m, pending, stop)
        return values[1:][order]

    def _solve(self) -> None:
        if not self._is_linked:
            tops = [leaf_values(tree).max() for tree in self._trees]
            self.bound = min(self.bound, float(self._slots @ tops) * (1 + 1e-9))
            return
        self._out = self._merits = []  # The old values make room for the new.
        jobs = [partial(self._sweep, forward) for forward in (True, False)]
        self._out, self._merits = run_jobs(jobs, self._deadline, self.nodes < _BRIEF)
        self.work += _SWEEP_WORK * self.nodes
        self.bound = min(self.bound, float(self._out[-1][0]) * (1 + 1e-9))
        for tree, slots, out, home in zip(
            self._trees, self._slots, self._out, self._merits, strict=True
        ):
            is_leaf = (values := leaf_values(tree)) > -np.inf
            home[is_leaf] = (out[is_leaf] + home[is_leaf]) / slots - values[is_leaf]
            home[~is_leaf] = -np.inf
