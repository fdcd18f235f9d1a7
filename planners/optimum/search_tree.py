"""The tree of branch and price, searched best first. docs/bound.md has the proof.

A node is a region of cells. The one with the highest ceiling is priced at one set of weights, which
drops the cells that can't beat the threshold. Three things can then hold its ceiling up: weights
that are not yet the best, cells or stages that are too coarse, and the duality gap. The first is
met with new weights, the second by refining, and the third by a cut through one stage's cells.

A node's ceiling is its upper bound. Slack is the discretisation error: the part of a bound that
finer cells would remove.
"""

import math
from bisect import insort
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from planners.optimum.bounds.confinement import DIRECTIONS
from planners.optimum.bounds.lagrangian import Column, LagrangianRelaxation, Pricing
from planners.optimum.bounds.regions import Region, is_empty
from planners.optimum.branch_and_bound import leaves_to_split
from planners.optimum.master_problem import Mixture, best_mixture, level_step, scaled_down
from uav_env import Scenario
from uav_env.basics.jit import Floats

MOST_BYTES = 6e8  # The open nodes hold no more than this.
_LARGE_TILES, _MOST_TILES = 60_000, 300_000  # A large node is cut if it can be, and not refined.
_MOST_SQUARES = 1_500_000
_FIRST_STAGES = 12  # The root of a still world has from this many stages to twice as many.
_FIRST_CELLS = 200_000  # The root's stages together span about this many cells at most.
_MOST_COLUMNS, _PASSES_A_USER = 40, 8
_STEP_WORK = 600  # A step's overhead counts as much as sweeping this many tiles.
_STALE = 3.0  # A column is forgotten once cells are this many times finer than its own.
_COARSE = 0.35  # Cells are refined if their slack is this part of the ceiling's lead on the goal.
_USUAL_GAIN = 0.2  # A useful cut closes about this part of the gap between ceiling and goal.
_FORGETTING = 0.4  # The latest cut has this weight in the running mean of that gain.
# The next three are multiples of a node's excess, which is its ceiling less the threshold.
_UNSETTLED = 0.25  # Other weights are tried while they might gain this much.
_BOLDEST = 1.5  # New weights aim at a fall of no more than this.
_TRUSTED = 6.0  # Divided by the ceiling, this is the largest part by which a weight changes.
_LEVEL = 0.7  # New weights aim this far from the least bound towards the best mixture.


class Trial(NamedTuple):
    """Weights (K,), and the Lagrangian bound that they gave."""

    bound: float
    weights: Floats


class Step(NamedTuple):
    """A region that was priced, and at which weights (K,)."""

    region: Region
    weights: Floats


@dataclass
class Node:
    """A region that may still hold a flight above the threshold."""

    region: Region
    ceiling: float  # No flight through its cells scores more.
    weights: Floats  # These are to be tried next.
    columns: list[Column] = field(default_factory=list)
    best: Trial | None = None  # The one with the least bound, here or in an ancestor.
    cut_at: float = 0.0  # The ceiling of its parent, if it came from a cut.
    passes: int = 0  # How often this region has been priced.
    slack: float = math.nan  # A running mean of the slack of columns in cells of this size.

    @property
    def tiles(self) -> int:
        return len(self.region.tree.tiles)

    @property
    def nbytes(self) -> int:
        paths = sum(column.points.nbytes + column.cell_m.nbytes for column in self.columns)
        return self.region.tree.tiles.nbytes + self.region.tree.rewards.nbytes + paths


class SearchTree:
    """The open nodes. No legal flight scores more than `bound`, which never rises.

    `work` counts what the steps have cost, in tiles swept. It doesn't depend on the machine. A node
    with fewer than `small_tiles` is refined and not cut, however little slack it shows.
    """

    def __init__(
        self,
        scenario: Scenario,
        relaxation: LagrangianRelaxation,
        weights: Floats,
        bound: float,
        small_tiles: float = 0,
    ) -> None:
        self._spec, self._utility = scenario.flight, scenario.utility
        self._small_tiles = small_tiles
        self._relaxation, self._regions, stride = relaxation, relaxation.regions, 1
        while scenario.is_time_invariant and self._spec.slots >= 2 * stride * _FIRST_STAGES:
            stride *= 2
        across = max(math.sqrt(_FIRST_CELLS * stride / self._spec.slots), 8)
        cell_m = max(1.01 * stride * self._spec.step_m, 2 * self._spec.range_m / across)
        self._open: list[Node] = []  # By rising ceiling.
        self._closed = -math.inf  # No flight outside the open nodes scores more.
        self._bytes, self.work, self._cut_gain = 0, 0.0, _USUAL_GAIN
        self.is_exhausted = False  # Whether a node was given up for want of memory.
        self._add(Node(self._regions.whole(stride, cell_m), bound, weights))

    @property
    def bound(self) -> float:
        return max(self._closed, self._open[-1].ceiling if self._open else -math.inf)

    def step(self, threshold: float, goal: float) -> Step | None:
        """Price the highest node, and replace it by what is to be priced next.

        Flights that score no more than `threshold` are given up, and the cells are kept fine enough
        for a bound of `goal`. The result is None if no node is left above the threshold.
        """
        threshold = max(threshold, self._closed)
        if not self._open or (node := self._open[-1]).ceiling <= threshold:
            return None
        self._closed, region, weights = threshold, node.region, node.weights
        pricing = self._relaxation.price(node.region, node.weights, threshold)
        self._bytes -= self._open.pop().nbytes
        self.work += self._work_of(node, pricing)
        node.ceiling = min(node.ceiling, pricing.ceiling)
        for successor in self._successors(node, pricing, goal) if node.ceiling > threshold else ():
            self._add(successor)
        while self._bytes > MOST_BYTES:  # The lowest node would be needed last, if at all.
            self._bytes -= (lowest := self._open.pop(0)).nbytes
            self._give_up(lowest)
        return Step(region, weights)

    def _give_up(self, node: Node) -> None:
        self._closed, self.is_exhausted = max(self._closed, node.ceiling), True

    def _add(self, node: Node) -> None:
        if not is_empty(node.region):
            insort(self._open, node, key=lambda each: each.ceiling)
            self._bytes += node.nbytes

    def _work_of(self, node: Node, pricing: Pricing) -> float:
        """A tile costs more the more cells a leg spans, and a reward the more users there are."""
        sides = node.region.tree.tiles["cell_m"]
        spans = np.minimum(node.region.stride * self._spec.step_m / (sides + 1e-9), 20)
        rewards = pricing.squares * len(node.weights) * min(node.region.stride, 4)
        return _STEP_WORK + 0.4 * node.tiles + 0.6 * float(spans.sum()) + 0.3 * rewards

    def _successors(self, node: Node, pricing: Pricing, goal: float) -> list[Node]:
        if (column := pricing.column) is None:
            return self._refined(node, pricing, 0.0)
        mixture, excess = self._learn(node, pricing.bound, column), node.ceiling - self._closed
        is_unsettled = node.ceiling - mixture.value > _UNSETTLED * excess
        if is_unsettled and node.passes < _PASSES_A_USER * len(node.weights):
            if np.count_nonzero(pricing.ceilings > -np.inf) < 0.9 * node.tiles:
                node.region = self._regions.split(node.region)
            return [node]
        if node.cut_at:
            gain = (node.cut_at - node.ceiling) / (node.cut_at - goal)
            self._cut_gain += _FORGETTING * (gain - self._cut_gain)
        # Slack doesn't show where cells slip into a narrow gap. Cuts then gain nothing, and so
        # less slack is tolerated.
        tolerated = _COARSE * min(self._cut_gain / _USUAL_GAIN, 1.0) * (node.ceiling - goal)
        is_coarse = node.tiles < (_LARGE_TILES if node.slack > tolerated else self._small_tiles)
        children = [] if is_coarse else self._branched(node, mixture.shares)
        return children or self._refined(node, pricing, float(np.median(column.cell_m)))

    def _learn(self, node: Node, bound: float, column: Column) -> Mixture:
        """Add the column that the node's weights have given, and choose its next weights."""
        node.slack = float(np.nanmean([node.slack, column.slack]))
        if node.best is None or bound < node.best.bound:
            node.best = Trial(bound, node.weights)
        # A path in much larger cells is no longer a guide, as it may even cross a zone.
        largest_m, node.passes = _STALE * column.cell_m.mean(), node.passes + 1
        columns = [each for each in node.columns if each.cell_m.mean() <= largest_m]
        columns = [*columns[-_MOST_COLUMNS:], column]
        totals = np.array([each.totals for each in columns])
        totals = scaled_down(self._utility, node.weights, totals, bound)
        node.columns = [
            each._replace(totals=new) for each, new in zip(columns, totals, strict=True)
        ]
        mixture, excess = best_mixture(self._utility, totals), node.ceiling - self._closed
        fall = float(np.clip(_LEVEL * (node.ceiling - mixture.value), 0, _BOLDEST * excess))
        longest = float(np.clip(_TRUSTED * excess / node.ceiling, 0.1, 0.5))
        least, centre = node.best
        node.weights = level_step(self._utility, centre, totals, least - fall, longest)
        return mixture

    def _branched(self, node: Node, shares: Floats) -> list[Node]:
        """Cut the stage, across the direction, in which the mixed paths differ most.

        A difference within one cell doesn't count, as a cut can't divide a cell.
        """
        slots, half = node.region.slots[1:-1], DIRECTIONS[: len(DIRECTIONS) // 2]
        places = np.array([column.points[slots] for column in node.columns]) @ half.T
        middles, cell_m = np.tensordot(shares, places, 1), node.columns[-1].cell_m[slots, None]
        spreads = np.tensordot(shares, abs(places - middles), 1) - cell_m / 2
        if spreads.max(initial=0) <= 0:
            return []
        stage, direction = (int(each) for each in np.unravel_index(spreads.argmax(), spreads.shape))
        edge, children = float(middles[stage, direction]), []
        sides = self._regions.cut(node.region, int(slots[stage]), half[direction], edge)
        for region, is_beyond in zip(sides, (False, True), strict=True):
            own = np.flatnonzero((places[:, stage, direction] > edge) == is_beyond)
            columns = [node.columns[at] for at in own]
            children.append(
                replace(node, region=region, columns=columns, passes=0, cut_at=node.ceiling)
            )
        return children

    def _refined(self, node: Node, pricing: Pricing, side_m: float) -> list[Node]:
        """The node in finer cells or shorter stages. Its best path has cells of about `side_m`.

        Cells about as long as a stage's leg are the most precise for their cost. So cells and
        stages take turns to be halved, until a stage is one slot. From then on, only the cells that
        hold the bound up most are quartered.
        """
        if len(self._regions.map.squares) > _MOST_SQUARES:
            self._give_up(node)
            return []
        region, tiles, is_live = node.region, node.region.tree.tiles, pricing.ceilings > -np.inf
        legs = side_m / (region.stride * self._spec.step_m)
        chosen = tiles["is_leaf"] & is_live & (tiles["cell_m"] > 0.7 * side_m)
        if (region.stride == 1 and legs < 1.4) or 4 * chosen.sum() > _MOST_TILES:
            bounds, room = np.where(is_live, pricing.bounds, -np.inf), _MOST_TILES - node.tiles
            least = pricing.bound - (node.ceiling - self._closed)
            chosen = leaves_to_split(self._spec, tiles, bounds, pricing.bound, least, room // 4)
        if region.stride > 1 and legs < 0.7 and 2 * node.tiles < _MOST_TILES:
            region = self._regions.halved(region, 0.51 * region.stride * self._spec.step_m)
        elif chosen.any():
            region = self._regions.split(region, chosen)
        else:
            self._give_up(node)
            return []
        columns = [_with_half_the_slack(column, node.ceiling) for column in node.columns]
        return [replace(node, region=region, columns=columns, passes=0, slack=math.nan, cut_at=0.0)]


def _with_half_the_slack(column: Column, value: float) -> Column:
    """What is expected of a column of about this `value`, once its cells are finer."""
    kept = 1 - np.clip(column.slack / value, 0, 1) / 2
    return column._replace(totals=kept * column.totals, slack=column.slack / 2)
