"""A bound for a fleet: the longest path through boxes, one set of which holds all UAVs at a stage.

It is the cell relaxation in 2U dimensions. At first the UAVs may jump from stage to stage, so that
each stage is searched on its own. Once that gains little, the stages are linked by the speed limit,
and forward-backward dynamic programming shows which leaves hold the bound up. docs/bound.md has the
proof.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from planners.optimum.cells.two_cores import run_jobs
from planners.optimum.fleet.boxes import MOST_DOUBTFUL, SLACK_M, fleet_problem, reaches_of
from planners.optimum.fleet.trees import BoxTree, Node, carry_values, halve_leaves
from uav_env import Scenario
from uav_env.airspace.geometry import TOLERANCE_M
from uav_env.basics.clock import Deadline
from uav_env.basics.jit import Bools, Floats
from uav_env.basics.records import zeros_of


class Params(NamedTuple):
    """How the trees grow, and when their stages are linked."""

    max_bytes: float = 9e8  # The trees and their values hold no more than this.
    stages: int = 100  # In a still world, a longer flight's slots are bounded in this many groups.
    growth: float = 0.5  # A round adds this many nodes for each that there is.
    least_growth: float = 0.1  # There is no round once memory leaves room for fewer than this.
    first_nodes: int = 200  # A round adds at least this many for each stage, on average.
    even_share: float = 0.2  # Each stage counts as having gained this part of the mean as well.
    settled: float = 0.005  # Stages are linked once a round gains less than this part of the bound.
    settled_pooled: float = 0.001  # The same on a pooled band, where a jump gains less.
    linked_nodes: int = 2_000_000  # Larger trees stay unlinked, as sweeps would take all the time.
    size_bonus: float = 0.25  # Once they are linked, this is the `bonus` of `halve_leaves`.
    sweep_work: int = 40  # Sweeping one node costs as much as bounding this many radio links.
    brief_nodes: int = 5000  # With fewer, threads cost more than they save.


PARAMS = Params()


class FleetRelaxation:
    """No legal flight's totals, summed with `weights` (K,), exceed `bound`, in bps/Hz.

    A bound of minus infinity proves that there is no legal flight. `work` counts what the rounds
    have cost, in radio links that were bounded. It doesn't depend on the machine.
    """

    def __init__(self, scenario: Scenario, weights: Floats, deadline: Deadline) -> None:
        spec = scenario.flight
        self._origin = scenario.ends[0, 0]
        self._deadline = deadline
        problem = fleet_problem(scenario, weights)
        tables = problem.users
        count = min(spec.slots, PARAMS.stages) if len(tables) == 1 else spec.slots
        groups = np.array_split(np.arange(1, spec.slots + 1), count)
        firsts = np.array([slots[0] for slots in groups])
        lasts = np.array([slots[-1] for slots in groups])
        self._slots = lasts - firsts + 1
        own_tables = (tables[min(first, len(tables) - 1), None] for first in firsts)
        self._problems = [problem._replace(users=table) for table in own_tables]
        self._reaches = reaches_of(scenario, firsts)
        # A group is represented by its best slot, which may be any of its slots.
        self._legs_m = (lasts[1:] - firsts[:-1]) * (spec.step_m + TOLERANCE_M) + SLACK_M
        self._trees = list(map(BoxTree.root, self._problems, self._reaches))
        self._falls = np.ones(count)  # What each stage gained in the last round.
        self._is_linked = False
        self._out: list[Floats] = []  # The forward values. These two are empty until then.
        self._merits: list[Floats] = []  # The best path through each leaf, for each of its slots.
        self._settled = PARAMS.settled if problem.link.reuses else PARAMS.settled_pooled
        # With more UAVs, more choices of senders are tried, and each has more links to sum.
        uavs = len(scenario.ends)
        choices = 2 ** min(uavs, MOST_DOUBTFUL) if problem.link.reuses else 1
        links = uavs * len(weights) * (1 + choices * uavs**3 / 450)
        self._node_work = links + len(problem.obstacles)
        self.weights = weights
        self.bound = math.inf
        self.work = 0.0
        self._solve()

    @property
    def nodes(self) -> int:
        return sum(len(tree.nodes) for tree in self._trees)

    def tighten(self) -> bool:
        """Do one round. Return False if it did nothing, or if memory would run out."""
        before = self.nodes
        bound = self.bound
        first = self._trees[0]
        node_bytes = first.boxes[0].nbytes + first.nodes.itemsize + (16 if self._is_linked else 0)
        added = max(PARAMS.growth * before, PARAMS.first_nodes * len(self._trees))
        added = min(added, PARAMS.max_bytes / node_bytes - before)
        if added < PARAMS.least_growth * before:
            return False
        # The stages that gained most in the last round get most of this one.
        shares = self._falls + PARAMS.even_share * self._falls.mean() + 1e-30
        rooms = (2 + added * shares / shares.sum()).astype(int)
        jobs = [partial(self._halve, stage, int(room)) for stage, room in enumerate(rooms)]
        self._falls = np.array(run_jobs(jobs, self._deadline, before + added < PARAMS.brief_nodes))
        self.work += added * self._node_work
        if self._falls.sum() < self._settled * bound and before < PARAMS.linked_nodes:
            self._is_linked = True
        self._solve()
        return self.nodes > before or self.bound < bound

    def best_paths(self) -> Floats:
        """(U, N, 2): the middles of each stage's best boxes, in slots 1 to N, in metres."""
        path = np.array([tree.boxes[tree.leaf_values().argmax()] for tree in self._trees])
        return np.repeat(path.mean(axis=2), self._slots, axis=0).swapaxes(0, 1) + self._origin

    def _halve(self, stage: int, room: int, stop: Bools) -> float:
        """Add up to `room` nodes to a stage, and return about how far its bound fell."""
        old = self._trees[stage]
        merits = self._merits[stage] if self._is_linked else old.leaf_values()
        bonus = PARAMS.size_bonus if self._is_linked else 0.0
        nodes = zeros_of(Node, len(old.nodes) + room)
        nodes[: len(old.nodes)] = old.nodes
        tree = BoxTree(nodes, np.pad(old.boxes, [(0, room), (0, 0), (0, 0), (0, 0)]))
        problem = self._problems[stage]
        reach = self._reaches[stage]
        made, fall = halve_leaves(tree, merits, bonus, problem, reach, stop)
        self._trees[stage] = BoxTree(tree.nodes[:made], tree.boxes[:made])
        return float(fall * self._slots[stage])

    def _sweep(self, forward: bool, stop: Bools) -> list[Floats]:
        """The best sum of rewards up to each node, or on from it, with its own counted."""
        order = slice(None, None, 1 if forward else -1)
        trees = self._trees[order]
        legs_m = [math.inf, *self._legs_m[order]]
        # Reach already ties the first stage to the ends, so any leaf may begin a path.
        source = BoxTree(zeros_of(Node, 1), trees[0].boxes[:1])
        values = [np.zeros(1)]
        for tree, slots, leg_m in zip(trees, self._slots[order], legs_m, strict=True):
            values.append(carry_values(source, values[-1], tree, slots, leg_m, stop))
            source = tree
        return values[1:][order]

    def _solve(self) -> None:
        if not self._is_linked:
            tops = [tree.leaf_values().max() for tree in self._trees]
            self.bound = min(self.bound, float(self._slots @ tops) * (1 + 1e-9))
            return
        self._out = self._merits = []  # The old values make room for the new.
        jobs = [partial(self._sweep, forward) for forward in (True, False)]
        self._out, self._merits = run_jobs(jobs, self._deadline, self.nodes < PARAMS.brief_nodes)
        self.work += PARAMS.sweep_work * self.nodes
        self.bound = min(self.bound, float(self._out[-1][0]) * (1 + 1e-9))
        for stage, home in enumerate(self._merits):  # The backward values become the merits.
            values = self._trees[stage].leaf_values()
            is_leaf = values > -np.inf
            through = self._out[stage][is_leaf] + home[is_leaf]
            home[is_leaf] = through / self._slots[stage] - values[is_leaf]
            home[~is_leaf] = -np.inf
