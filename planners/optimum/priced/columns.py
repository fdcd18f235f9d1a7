"""Columns: good paths of the relaxation, from which the master problem learns the next prices.

The two sweeps give the best path through every cell. So one pair of them yields many unlike paths,
and the prices settle in far fewer sweeps than the very best path alone would need.
"""

from typing import NamedTuple

import numpy as np

from planners.optimum.cells.cell_rewards import RewardModel, allocation_along
from planners.optimum.cells.stage_quadtrees import Tree
from planners.optimum.cells.tiles import CELLS, centre_of
from planners.optimum.priced.goals import Lagrangian
from planners.optimum.priced.regions import Region
from planners.optimum.priced.sweep import Sweep
from uav_env import FlightSpec
from uav_env.airspace.geometry import X, Y, length
from uav_env.airspace.roadmap import path_through
from uav_env.basics.jit import Floats, Ints, Record, Records, always_compiled, leaf
from uav_env.motion.leg_cost import LegCost

# A stage of a path. `leg_m` is about the length of the leg that ends there.
_TRAIL = np.dtype([("centre", "f8", 2), ("cell_m", "f8"), ("leg_m", "f8")])


class Params(NamedTuple):
    """Which paths become columns."""

    max_paths: int = 30
    path_work: float = 4000  # A sweep yields one path for each this many microseconds of its own.
    spacing: float = 1.5  # A path leaves those before it by this many altitudes somewhere.
    spacing_growth: float = 1.05  # That grows by this factor with each path.
    max_slack: float = 0.15  # This part of the value is the most slack for cells as long as a step.


PARAMS = Params()


class Columns(NamedTuple):
    """P paths of the relaxation. They are a little too fast, and cut corners."""

    points: Floats  # (P, N + 1, 2): their cells' centres, in metres from the start
    cell_m: Floats  # (P,): the mean side of those cells
    amounts: Floats  # (P, ...): about those that their values assume, in the shape of the prices
    slack: Floats  # (P,): the part of each value that finer cells would remove, in the goal's unit

    def chosen(self, which: np.ndarray) -> "Columns":
        """The paths at these indices, or where this mask is true."""
        return Columns(*(each[which] for each in self))

    def after(self, earlier: "Columns") -> "Columns":
        """The `earlier` paths, and then these."""
        return Columns(*map(np.concatenate, zip(earlier, self, strict=True)))


class Sweeps(NamedTuple):
    """Both sweeps of a region, once they are joined."""

    out: Sweep
    home: Sweep
    owners: Ints  # The leaf that each row of their values belongs to.
    sums: Floats  # (T,): the highest priced sum through each leaf, or minus infinity if it is dead


class Tracer(NamedTuple):
    """Turns a region's sweeps into columns."""

    spec: FlightSpec
    costs: tuple[LegCost, ...]
    model: RewardModel  # With the weights of the Lagrangian.
    region: Region
    lagrangian: Lagrangian

    def columns(self, sweeps: Sweeps, priced_sum: float, work: float) -> Columns:
        """The best path first, and then others, as many as sweeps of this much `work` repay.

        None is worth more than the region's `priced_sum`.
        """
        wanted = int(np.clip(work / PARAMS.path_work, 1, PARAMS.max_paths))
        trails = np.zeros((wanted, len(self.region.slots)), _TRAIL)
        seeds = np.argsort(-sweeps.sums)[: np.count_nonzero(sweeps.sums > -np.inf)]
        growth = PARAMS.spacing_growth ** np.arange(wanted)
        spacings_m = PARAMS.spacing * self.spec.altitude_m * growth
        sums = np.empty(wanted)
        trails = trails[: _trace(self.region.tree, sweeps, seeds, spacings_m, trails, sums)]
        amounts = np.array([self._amounts(trail, trail["cell_m"]) for trail in trails])
        sums = np.minimum(sums[: len(trails)], priced_sum)
        slack = self._slack(trails[0], amounts[0], sums[0])
        points = np.array([path_through(trail["centre"], self.region.slots) for trail in trails])
        amounts = self.lagrangian.shifted(amounts, sums)
        return Columns(points, trails["cell_m"].mean(axis=1), amounts, np.full(len(trails), slack))

    def _amounts(self, trail: Records, cell_m: Floats) -> Floats:
        """Each stage counts as its last slot, repeated."""
        slots = np.diff(self.region.slots)
        rates = allocation_along(np.array(trail["centre"]), np.array(cell_m), self.model)[1]
        costs = np.empty((len(slots), len(self.costs)))
        for j, cost in enumerate(self.costs):
            # A leg of several slots may zigzag at the cheapest speed.
            shortest_m = np.where(slots > 1, min(cost.cheapest_m, self.spec.step_m), 0.0)
            costs[:, j] = cost.of_lengths(np.maximum(trail["leg_m"][1:] / slots, shortest_m))
        return self.lagrangian.amounts(slots[:, None] * rates, slots[:, None] * costs)

    def _slack(self, trail: Records, amounts: Floats, priced_sum: float) -> float:
        """How much more the path's value is than what its cells' centres earn."""
        prices = self.lagrangian.prices
        exact = self._amounts(trail, np.zeros(len(trail)))
        slack = priced_sum - (prices * exact).sum()
        # Among shadows a point may miss the part of its cell that is in sight, which isn't slack.
        coarseness = trail["cell_m"].mean() / min(self.spec.step_m, self.spec.altitude_m)
        slack = np.clip(slack, 0, PARAMS.max_slack * coarseness * (prices * np.abs(amounts)).sum())
        return float(self.lagrangian.bound(priced_sum) - self.lagrangian.bound(priced_sum - slack))


@always_compiled
@leaf
def _trace(
    tree: Tree, sweeps: Sweeps, seeds: Ints, spacings_m: Floats, trails: Records, sums: Floats
) -> int:
    """Fill `trails` and `sums` with the best paths through `seeds` that are far from all so far.

    Return how many there are.
    """
    count = 0
    stride = tree.tiles[tree.roots[1]].slot
    for seed in seeds:
        tile = tree.tiles[seed]
        stage = (tile.slot + stride - 1) // stride
        spacing_m = max(spacings_m[count], 4 * tile.cell_m)
        is_new = True
        for other in range(count):
            centre = trails[other, stage].centre
            is_new &= length(centre[X] - tile.x, centre[Y] - tile.y) > spacing_m
        if is_new:
            best = _best_cell(tile, sweeps.home.values)
            _follow(tree, sweeps, stage, 1, best, trails[count])
            _follow(tree, sweeps, stage, -1, best, trails[count])
            sums[count] = sweeps.sums[seed]
            count += 1
            if count == len(trails):
                break
    return count


@leaf
def _best_cell(tile: Record, joined: Records) -> tuple[int, int]:
    best_row, best_cell = int(tile.first), 0
    for row in range(tile.first, tile.first + tile.count):
        for cell in range(CELLS):
            if joined[row].cap[cell] > joined[best_row].cap[best_cell]:
                best_row, best_cell = row, cell
    return best_row, best_cell


@leaf
def _follow(
    tree: Tree, sweeps: Sweeps, first: int, way: int, start: tuple[int, int], trail: Records
) -> None:
    """Follow the best sources from a row and cell of stage `first`, one `way` along the `trail`."""
    values = sweeps.home.values if way > 0 else sweeps.out.values
    row, cell = start
    last = len(trail) - 1 if way > 0 else 0
    for stage in range(first, last + way, way):
        tile = tree.tiles[sweeps.owners[row]]
        trail[stage].centre[X], trail[stage].centre[Y] = centre_of(tile, cell)
        trail[stage].cell_m = tile.cell_m
        value = values[row]
        if stage != last:
            trail[max(stage, stage + way)].leg_m = value.leg_m[cell]
        row, cell = int(value.source_row[cell]), int(value.source_cell[cell])
