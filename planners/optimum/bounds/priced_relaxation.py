"""Lagrangian relaxation of the energy: one price serves a battery and the energy efficiency.

If no flight through a cell has throughput − price × energy above M, then each such flight has

    throughput ≤ M + price × energy

Its energy lies between the least that any flight takes and the battery, which bounds its score.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from planners.optimum.bounds.cell_rewards import RewardModel, totals_along
from planners.optimum.bounds.lagrangian import HIGHEST, LagrangianRelaxation
from planners.optimum.bounds.leg_costs import leg_cost
from planners.optimum.bounds.plane_formulas import HUGE
from planners.optimum.bounds.plane_rewards import Rewards
from planners.optimum.bounds.priced_sweep import PricedSweep, Prices, priced_sweep
from planners.optimum.bounds.regions import Region, in_every_slot
from planners.optimum.bounds.stage_quadtrees import DEAD, SLACK_M, Tree
from planners.optimum.bounds.two_cores import run_jobs
from uav_env import Scenario
from uav_env.basics.clock import Deadline
from uav_env.basics.jit import Floats, Ints

_BRIEF = 200  # With fewer tiles, threads cost more than they save.
_CHUNK = 20_000  # So many rows are joined at a time, which limits the memory.


class PricedPath(NamedTuple):
    """A best path of the relaxation. It cuts corners."""

    points: Floats  # (N + 1, 2): its cells' centres, in metres from the start
    cell_m: Floats  # (N + 1,)
    energy_j: float  # About what its legs take.
    doubt_j: float  # Its value may assume up to about this much less.
    slack: float  # The part of its value that finer cells would remove, in bps/Hz.


class Pricing(NamedTuple):
    """What one price shows of a region, in the unit of the score."""

    ceiling: float  # No flight through the cells that are left scores more.
    ceilings: Floats  # (T,): the same through each tile, or minus infinity if it was dropped
    path: PricedPath | None


class PricedRelaxation(LagrangianRelaxation):
    """Bounds the `regions` of a scenario in which no flight scores more than `bound`."""

    def __init__(self, scenario: Scenario, deadline: Deadline, bound: float) -> None:
        super().__init__(scenario, deadline, bound)
        self._energy, self._equal = scenario.energy, np.ones(len(scenario.users))

    def at_price(
        self,
        region: Region,
        weight: float,
        price: float,
        ceiling_of: Callable[[Floats], Floats],
        threshold: float,
    ) -> Pricing:
        """Bound `weight` × throughput − `price` × energy through each cell of the region.

        `ceiling_of` turns those bounds into scores, and the cells up to `threshold` are dropped.
        """
        tree, stride = region
        legs = self.regions.map.legs_of_stages(stride)
        legs = legs._replace(step_m=stride * legs.step_m)
        model, rewards = self._stage_rewards(region)
        unit = stride * (weight * model.peak + price * self._energy.least_j)
        prices = Prices(weight * model.unit / unit, *leg_cost(self._energy, price / unit, stride))
        jobs = [partial(priced_sweep, tree, legs, rewards, prices, way) for way in (True, False)]
        out, home = run_jobs(jobs, self._deadline, len(tree.tiles) < _BRIEF)
        # The last stage may be short. It was charged in full, so the slots it lacks are refunded.
        refund = -self._spec.slots % stride * prices.cost.least / stride * (1 + 1e-9)
        owners, found, top = _owners(tree), np.empty_like(tree.rewards), -math.inf
        for first in range(0, len(owners), _CHUNK):
            rows = slice(first, first + _CHUNK)
            through = _through(tree, owners, rows, rewards, prices.weight, out, home) + refund
            units = np.clip(ceiling_of(unit * through) / self._unit + 1.01, 0, HIGHEST)
            found[rows], top = np.where(through > -HUGE / 2, units, DEAD), max(top, through.max())
        ceilings = self._prune(tree, found, threshold)
        if (ceiling := float(ceilings[tree.roots].min())) == -math.inf:  # A flight passes them all.
            return Pricing(ceiling, ceilings, None)
        path = self._trace(region, owners, out)
        value = weight * totals_along(path.points, 0 * path.cell_m, model).sum()
        slack = max(unit * top - value + price * path.energy_j, 0.0)
        return Pricing(
            ceiling, ceilings, path._replace(doubt_j=min(path.doubt_j, slack / price), slack=slack)
        )

    def _stage_rewards(self, region: Region) -> tuple[RewardModel, Rewards]:
        """The planes of each stage's reward, which takes in the slots that are nearest to it."""
        tree, stride = region
        if stride == 1:
            return self._rewards(region, self._equal)
        # The fields `between` then hold the means over the slots up to half a stage away.
        model, (planes, of_tile) = self._rewards(Region(tree, stride // 2 + 1), self._equal)
        between, others = np.diff(region.slots) - 1, np.zeros(self._spec.slots + 1, np.int64)
        others[region.slots[:-1]] += between // 2
        others[region.slots[1:]] += between - between // 2
        keys = of_tile.astype(np.int64) * (stride + 1) + others[tree.tiles["slot"]]
        keys, rows = np.unique(keys, return_inverse=True)
        planes, count = planes[keys // (stride + 1)], (keys % (stride + 1))[:, None]
        stray_m = (stride // 2 + 1) / 2 * (self._spec.step_m + SLACK_M)  # This is their mean.
        slope = np.hypot(planes["gradient_x"], planes["gradient_y"], dtype=float)
        level = planes["level"] + count * (planes["level_between"] + slope * stray_m)
        cap = planes["cap"] + count * planes["cap_between"].astype(float)
        planes["cap"] = np.where(planes["cap"] < 0, DEAD, cap * (1 + 1e-6))
        planes["level"] = level * (1 + 1e-6)
        for axis in ("gradient_x", "gradient_y"):
            planes[axis] *= count + 1
        return model, Rewards(planes, rows.astype(np.int32))

    def _trace(self, region: Region, owners: Ints, out: PricedSweep) -> PricedPath:
        tree, stride = region
        rows, cells, values = [int(tree.tiles["first"][tree.roots[-1]])], [0], out.values
        source_rows, source_cells = values["source_row"], values["source_cell"]
        for _ in range(len(tree.roots) - 1):
            row, cell = rows[-1], cells[-1]
            rows.append(int(source_rows[row, cell]))
            cells.append(int(source_cells[row, cell]))
        tiles, (along, across) = tree.tiles[owners[rows[::-1]]], np.divmod(cells[::-1], 4)
        points = np.column_stack([tiles["x"], tiles["y"]])
        points += tiles["cell_m"][:, None] * (np.column_stack([across, along]) - 1.5)
        legs_m = values["leg_m"][rows[:-1], cells[:-1]].astype(float)[::-1] / stride
        legs_m = np.maximum(legs_m, self._energy.endurance_m * (stride > 1))
        energy_j = float(self._energy.of_lengths(legs_m) @ np.diff(region.slots))
        # Each leg could be a cell longer or shorter.
        longer_j = self._energy.of_lengths(legs_m + tiles["cell_m"][1:] / stride)
        doubt_j = float(np.abs(longer_j - self._energy.of_lengths(legs_m)) @ np.diff(region.slots))
        points, cell_m = (in_every_slot(region, each) for each in (points, tiles["cell_m"]))
        return PricedPath(points, cell_m, energy_j, doubt_j, 0.0)


def _owners(tree: Tree) -> Ints:
    """The leaf that each row of the tree's rewards belongs to."""
    leaves = np.flatnonzero(tree.tiles["is_leaf"])
    leaves = leaves[np.argsort(tree.tiles["first"][leaves], kind="stable")]
    return np.repeat(leaves, tree.tiles["count"][leaves])


def _through(
    tree: Tree,
    owners: Ints,
    rows: slice,
    rewards: Rewards,
    weight: float,
    out: PricedSweep,
    home: PricedSweep,
) -> Floats:
    """(rows, CELLS): a bound on the whole flights through each cell, from the two halves' planes.

    Both halves hold the plane of the cell's reward, so it is taken off once.
    """
    tiles, reward = tree.tiles[owners[rows]], rewards.planes[rewards.of_tile[owners[rows]]]
    there, back = out.values[rows], home.values[rows]

    def joined(field: str) -> Floats:
        return there[field].astype(float) + back[field] - weight * reward[field].astype(float)

    rise = np.abs(joined("gradient_x")) + np.abs(joined("gradient_y"))
    by_planes = joined("level") + rise * (tiles["cell_m"][:, None] / 2 + SLACK_M)
    by_caps = there["cap"].astype(float) + back["cap_on_arrival"]
    is_point = tiles["cell_m"][:, None] == 0  # Each sweep begins at one of those, with no plane.
    through = np.where(is_point, by_caps, np.minimum(by_planes, by_caps))
    through += (out.offsets + home.offsets)[tiles["slot"], None]
    return np.where((there["cap"] > -HUGE / 2) & (back["cap"] > -HUGE / 2), through, -HUGE)
