"""The tree of branch and price, searched best first. docs/bound.md has the proof.

A node is a region of cells. The one with the highest ceiling is swept at one set of prices, which
drops the cells that can't beat the threshold. Three things can then hold its ceiling up: prices
that are not yet the best, cells or stages that are too coarse, and the duality gap. The first is
met with new prices, the second by refining, and the third by a cut through one stage's cells.

A node's ceiling is its upper bound, and its excess is how far that lies above the threshold. Slack
is the discretisation error: the part of a bound that finer cells would remove.
"""

import math
from bisect import insort
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from planners.optimum.priced.columns import Columns
from planners.optimum.priced.goals import Goal, Lagrangian
from planners.optimum.priced.master_problem import MasterProblem, Mixture, kept_within
from planners.optimum.priced.regions import DIRECTIONS, Region
from planners.optimum.priced.relaxation import LagrangianRelaxation, Pricing
from uav_env import Scenario
from uav_env.basics.jit import Bools, Floats


class Params(NamedTuple):
    """How the tree chooses between new prices, finer cells and a cut."""

    max_bytes: float = 6e8  # The open nodes hold no more than this.
    max_tiles: int = 300_000  # No node holds more.
    max_squares: int = 1_500_000  # The map holds no more.
    # A node whose sweep takes less work than the first is refined, however little slack it shows.
    # One that takes more than the second is cut if it can be.
    cheap_work: float = 10_000
    costly_work: float = 80_000
    first_stages: int = 12  # The root has from this many stages to twice as many, if it can.
    first_cells: int = 200_000  # The root's stages together span about this many cells at most.
    # Stages are halved once a leg spans more cells than this. Rates change over about the altitude,
    # so a leg of that length is halved sooner.
    cells_a_leg: float = 2.8
    cells_a_long_leg: float = 1.4
    split_share: float = 0.3  # From then on, a refinement quarters this part of the leaves.
    least_split: int = 1000
    # A leaf's claim to that is its area, over this plus its shortfall from the bound in excesses.
    shortfall_offset: float = 0.2
    finest_cell: float = 2**-14  # In steps.

    kept_columns: int = 40  # A node keeps this many of its newest columns, and those that it mixes.
    kept_sweeps: int = 4  # It keeps those of this many sweeps, if they are more.
    stale_ratio: float = 3.0  # A column is forgotten once cells are this many times finer.
    # Other prices are tried while they might gain this part of a node's excess.
    reprice_threshold: float = 0.25
    passes_a_multiplier: int = 8  # They are tried this often at most, for each multiplier.
    level: float = 0.7  # New prices aim this far from the least bound towards the best mixture.
    max_target_decrease: float = 1.5  # They aim at a fall of no more than this many excesses.
    # No multiplier changes by more than a part of itself, which stays within this range.
    trust_radius: tuple[float, float] = (0.1, 0.5)
    overshoot: float = 0.7  # The part shrinks if new prices raise the bound by so many excesses.

    tolerated_slack: float = 0.5  # Cells are refined if their slack is this part of the gap left.
    slack_forgetting: float = 0.2  # The latest path has this weight in the mean of that slack.
    usual_cut_gain: float = 0.2  # A useful cut closes about this part of that gap.
    stalled_gain: float = 0.1  # Cuts get a new chance once a refinement closes less than this.
    forgetting: float = 0.7  # The latest cut has this weight in the running mean of cuts' gains.


PARAMS = Params()


class Step(NamedTuple):
    """The prices at which a region was swept, and the good paths that it held."""

    lagrangian: Lagrangian
    columns: Columns | None


@dataclass
class Node:
    """A region that may still hold a flight above the threshold."""

    region: Region
    ceiling: float  # No flight through its cells scores more.
    multipliers: Floats  # These are to be tried next.
    best_multipliers: Floats  # These gave the least Lagrangian bound, here or in an ancestor.
    least_bound: float = math.inf
    columns: Columns | None = None
    cut_at: float = 0.0  # The ceiling of its parent, if it came from a cut.
    refined_at: float = 0.0  # The same, if it came from a refinement.
    passes: int = 0  # How often this region has been swept.

    @property
    def tiles(self) -> int:
        return len(self.region.tree.tiles)

    @property
    def nbytes(self) -> int:
        paths = sum(each.nbytes for each in self.columns or ())
        return self.region.tree.tiles.nbytes + self.region.tree.rewards.nbytes + paths


class SearchTree:
    """The open nodes. No legal flight has a higher value than `bound`, which never rises.

    `work` counts what the steps have cost, in about microseconds of one core. It doesn't depend on
    the machine. `is_exhausted` says whether a node was given up for want of memory.
    """

    def __init__(
        self, scenario: Scenario, goal: Goal, relaxation: LagrangianRelaxation, bound: float
    ) -> None:
        self._spec = scenario.flight
        self._goal = goal
        self._relaxation = relaxation
        self._regions = relaxation.regions
        self._open: list[Node] = []  # By rising ceiling.
        self._closed = -math.inf  # No flight outside the open nodes scores more.
        self._bytes = 0
        self._cut_gain = PARAMS.usual_cut_gain
        self._trust_radius = PARAMS.trust_radius[1]
        self._slack_a_metre = 0.0  # A running mean, over the cells' side, as one path's is noisy.
        self._work_a_tile = 0.0
        self.work = 0.0
        self.is_exhausted = False
        stride = 1
        if scenario.is_time_invariant and not goal.prices_vary:
            while self._spec.slots >= 2 * stride * PARAMS.first_stages:
                stride *= 2
        across = max(math.sqrt(PARAMS.first_cells * stride / self._spec.slots), 8)
        cell_m = max(1.01 * stride * self._spec.step_m, 2 * self._spec.range_m / across)
        self._add(Node(self._regions.whole(stride, cell_m), bound, goal.first, goal.first))

    @property
    def bound(self) -> float:
        return max(self._closed, self._open[-1].ceiling if self._open else -math.inf)

    @property
    def next_work(self) -> float:
        """About what the next step will cost."""
        return self._work_a_tile * self._open[-1].tiles if self._open else 0.0

    def step(self, threshold: float, aim: float) -> Step | None:
        """Sweep the highest node, and replace it by what is to be swept next.

        Flights that score no more than `threshold` are given up, and the cells are kept fine enough
        for a bound of `aim`. The result is None if no node is left above the threshold.
        """
        threshold = max(threshold, self._closed)
        if not self._open or self._open[-1].ceiling <= threshold:
            return None
        self._closed = threshold
        node = self._open[-1]
        lagrangian = self._goal.lagrangian(node.multipliers, threshold)
        pricing = self._relaxation.price(node.region, lagrangian, threshold)
        self._bytes -= self._open.pop().nbytes
        self.work += pricing.work
        self._work_a_tile = pricing.work / node.tiles
        if pricing.columns is not None:
            for successor in self._successors(node, lagrangian, pricing, pricing.columns, aim):
                self._add(successor)
        while self._bytes > PARAMS.max_bytes:  # The lowest node would be needed last, if at all.
            lowest = self._open.pop(0)
            self._bytes -= lowest.nbytes
            self._give_up(lowest)
        return Step(lagrangian, pricing.columns)

    def _give_up(self, node: Node) -> None:
        self._closed = max(self._closed, node.ceiling)
        self.is_exhausted = True

    def _add(self, node: Node) -> None:
        if not node.region.is_empty:
            insort(self._open, node, key=lambda each: each.ceiling)
            self._bytes += node.nbytes

    def _successors(
        self, node: Node, lagrangian: Lagrangian, pricing: Pricing, found: Columns, aim: float
    ) -> list[Node]:
        node.ceiling = min(node.ceiling, pricing.ceiling)
        slack_a_metre = found.slack[0] / max(found.cell_m[0], 1e-9)
        self._slack_a_metre += PARAMS.slack_forgetting * (slack_a_metre - self._slack_a_metre)
        node.passes += 1
        columns = found
        if (old := node.columns) is not None:  # A path in much larger cells may even cross a zone.
            pool = found.after(old.chosen(old.cell_m <= PARAMS.stale_ratio * found.cell_m[0]))
            amounts = kept_within(lagrangian, pool.amounts, pricing.priced_sum)
            columns = pool._replace(amounts=amounts)
        mixture = self._reprice(node, columns.amounts, pricing.bound)
        kept = max(PARAMS.kept_columns, PARAMS.kept_sweeps * len(found.slack))
        is_new = np.arange(len(columns.slack))[::-1] < kept
        node.columns = columns.chosen(is_new | (mixture.shares > 1e-3))
        may_gain = node.ceiling - mixture.value > PARAMS.reprice_threshold * self._excess(node)
        if may_gain and node.passes < PARAMS.passes_a_multiplier * len(node.multipliers):
            if np.count_nonzero(pricing.ceilings > -np.inf) < 0.9 * node.tiles:
                node.region = self._regions.split(node.region)
            return [node]
        if not self._is_coarse(node, found.cell_m[0], pricing.work, aim):
            children = self._branched(node, columns, mixture.shares)
            if children:
                return children
        return self._refined(node, pricing, found.cell_m[0])

    def _excess(self, node: Node) -> float:
        return node.ceiling - self._closed

    def _reprice(self, node: Node, amounts: Floats, bound: float) -> Mixture:
        """Choose the node's next multipliers, now that its present ones have given this `bound`."""
        excess = self._excess(node)
        if bound < node.least_bound:
            node.least_bound = bound
            node.best_multipliers = node.multipliers
        has_overshot = bound - node.least_bound > PARAMS.overshoot * excess
        self._trust_radius *= 0.7 if has_overshot else 1.1
        self._trust_radius = float(np.clip(self._trust_radius, *PARAMS.trust_radius))
        master = MasterProblem(self._goal, self._closed, node.best_multipliers, amounts)
        mixture = master.mixture()
        fall = PARAMS.level * max(node.ceiling - mixture.value, 0.0)
        level = node.least_bound - min(fall, PARAMS.max_target_decrease * excess)
        level = max(level, mixture.value + 0.01 * excess)  # No multipliers reach a lower one.
        node.multipliers = master.level_step(level, self._trust_radius)
        return mixture

    def _is_coarse(self, node: Node, cell_m: float, work: float, aim: float) -> bool:
        """Whether finer cells are likely to gain more than a cut.

        Slack doesn't show where cells slip into a narrow gap. Cuts then gain nothing, and so less
        slack is tolerated, until finer cells gain little too.
        """
        if node.cut_at:
            gain = (node.cut_at - node.ceiling) / (node.cut_at - aim)
            self._cut_gain += PARAMS.forgetting * (gain - self._cut_gain)
        elif 0 <= node.refined_at - node.ceiling < PARAMS.stalled_gain * (node.refined_at - aim):
            self._cut_gain = max(self._cut_gain, PARAMS.usual_cut_gain)
        usefulness = float(np.clip(self._cut_gain / PARAMS.usual_cut_gain, 0.01, 1.0))
        slack = self._slack_a_metre * cell_m
        if slack > PARAMS.tolerated_slack * usefulness**2 * (node.ceiling - aim):
            return work < PARAMS.costly_work / usefulness**2
        return work < PARAMS.cheap_work

    def _branched(self, node: Node, columns: Columns, shares: Floats) -> list[Node]:
        """Cut the stage, across the direction, in which the mixed paths differ most.

        A difference within one cell doesn't count, as a cut can't divide a cell.
        """
        slots = node.region.slots[1:-1]
        half = DIRECTIONS[: len(DIRECTIONS) // 2]
        places = columns.points[:, slots] @ half.T
        middles = np.tensordot(shares, places, 1)
        spreads = np.tensordot(shares, abs(places - middles), 1) - columns.cell_m[-1] / 2
        if spreads.max(initial=0) <= 0:
            return []
        stage, direction = (int(each) for each in np.unravel_index(spreads.argmax(), spreads.shape))
        along = places[:, stage, direction]
        is_high = along > middles[stage, direction]
        # Halfway between the two groups of paths, the cut is far from both.
        high = np.average(along[is_high], weights=shares[is_high])
        low = np.average(along[~is_high], weights=shares[~is_high])
        edge = float(low + high) / 2
        sides = self._regions.cut(node.region, int(slots[stage]), half[direction], edge)
        child = replace(node, passes=0, cut_at=node.ceiling, refined_at=0.0)
        return [
            replace(child, region=region, columns=columns.chosen((along > edge) == is_beyond))
            for region, is_beyond in zip(sides, (False, True), strict=True)
        ]

    def _refined(self, node: Node, pricing: Pricing, side_m: float) -> list[Node]:
        """The node in finer cells or shorter stages. Its best path has cells of about `side_m`.

        Cells of a certain part of a stage's leg are the most precise for their cost. So cells and
        stages take turns to be halved, until a stage is one slot. From then on, only the cells that
        hold the bound up most are quartered.
        """
        region = node.region
        tiles = region.tree.tiles
        leg_m = region.stride * self._spec.step_m
        is_live = pricing.ceilings > -np.inf
        chosen = tiles["is_leaf"] & is_live & (tiles["cell_m"] > 0.7 * side_m)
        if (region.stride == 1 and side_m < 1.4 * leg_m) or 4 * chosen.sum() > PARAMS.max_tiles:
            chosen = self._leaves_to_split(node, pricing)
        has_room = len(self._regions.map.squares.tiles) <= PARAMS.max_squares
        cells_a_leg = PARAMS.cells_a_leg
        if leg_m >= self._spec.altitude_m:
            cells_a_leg = PARAMS.cells_a_long_leg
        is_long = region.stride > 1 and leg_m > cells_a_leg * side_m
        if has_room and is_long and 2 * node.tiles < PARAMS.max_tiles:
            region = self._regions.halved(region, 1.01 * side_m)
        elif has_room and chosen.any():
            region = self._regions.split(region, chosen)
        else:
            self._give_up(node)
            return []
        if columns := node.columns:  # Finer cells are expected to take half of their slack.
            lost = np.clip(columns.slack / node.ceiling, 0, 1)[:, None, None] / 2
            amounts = columns.amounts - lost * columns.amounts.clip(0)
            columns = columns._replace(amounts=amounts, slack=columns.slack / 2)
        child = replace(node, passes=0, cut_at=0.0, refined_at=node.ceiling)
        return [replace(child, region=region, columns=columns)]

    def _leaves_to_split(self, node: Node, pricing: Pricing) -> Bools:
        """(T,): the leaves that hold the bound up most, which are large and come close to it."""
        tiles = node.region.tree.tiles
        is_divisible = tiles["is_leaf"] & (tiles["cell_m"] > PARAMS.finest_cell * self._spec.step_m)
        leaves = np.flatnonzero(is_divisible & (pricing.ceilings > -np.inf))
        least = min(len(leaves), PARAMS.least_split)
        wanted = max(math.ceil(PARAMS.split_share * len(leaves)), least)
        count = min(wanted, (PARAMS.max_tiles - node.tiles) // 4)
        shortfalls = np.maximum(pricing.bound - pricing.bounds[leaves], 0) / self._excess(node)
        merits = tiles["cell_m"][leaves] ** 2 / (shortfalls + PARAMS.shortfall_offset)
        chosen = np.zeros(node.tiles, np.bool_)
        if count > wanted // 4:
            chosen[leaves[np.argsort(-merits)[:count]]] = True
        return chosen
