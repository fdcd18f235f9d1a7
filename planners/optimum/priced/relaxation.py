"""Lagrangian relaxation: give each amount in each slot a price, and bound the priced sum.

    M = max over flights of Σ_n (w[n] · rates[n] − κ[n] · costs[n])

That sum adds up slot by slot and leg by leg, so dynamic programming over the cells bounds it, and
that of the flights through any one cell. A goal turns such a bound into one on the score. Each cell
keeps the lowest bound that any prices have given it, which is its ceiling.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from planners.optimum.cells import forward_backward
from planners.optimum.cells.cell_rewards import RewardModel, allocation_along, reward_model
from planners.optimum.cells.stage_quadtrees import (
    CELLS,
    DEAD,
    SLACK_M,
    Tree,
    Values,
    centre_of,
    prune,
    stages_of,
)
from planners.optimum.cells.two_cores import run_jobs
from planners.optimum.priced.formulas import HUGE, join_halves
from planners.optimum.priced.goals import Offer
from planners.optimum.priced.leg_prices import priced_legs
from planners.optimum.priced.plane_rewards import REWARD, Rewards, fill_planes, share_planes
from planners.optimum.priced.regions import Region, Regions, in_every_slot
from planners.optimum.priced.sweep import Stage, Sweep, sweep
from uav_env import Scenario
from uav_env.airspace.geometry import X, Y, length
from uav_env.basics.clock import Deadline
from uav_env.basics.jit import Floats, Ints, Records, always_compiled, leaf
from uav_env.basics.user_table import weighted

_BRIEF = 200  # With fewer tiles, threads cost more than they save.
# Ceilings are stored as integers, scaled so that the first bound on the score has this value.
HIGHEST = 2**30
_MOST_SLACK = 0.15  # This part of the value is the most slack for cells as long as a step.
# A stage of a best path. `flown` is as near to the cell's centre as the speed limit allows.
_TRAIL = np.dtype([("centre", "f8", 2), ("cell_m", "f8"), ("flown", "f8", 2), ("leg_m", "f8")])


class Column(NamedTuple):
    """A best path of the relaxation. It is a little too fast, and cuts corners."""

    points: Floats  # (N + 1, 2): its cells' centres, in metres from the start
    cell_m: Floats  # (N + 1,)
    amounts: Floats  # About those that its value assumes, in the shape of the prices.
    slack: float  # The part of its value that finer cells would remove, in the goal's unit.


class Pricing(NamedTuple):
    """What one set of prices shows of a region, in the goal's unit."""

    priced_sum: float  # M, the bound on the priced sum.
    bound: float  # The Lagrangian bound of these prices alone.
    bounds: Floats  # (T,): the same through each leaf
    ceiling: float  # No flight through the cells that are left scores more.
    ceilings: Floats  # (T,): the same through each tile, or minus infinity if it was dropped
    column: Column | None  # There is none if the ceiling is at or below the threshold.
    work: float  # What it cost, in about microseconds of one core.


class LagrangianRelaxation:
    """Bounds the `regions` of a scenario in which no flight scores more than `bound`."""

    def __init__(self, scenario: Scenario, deadline: Deadline, bound: float) -> None:
        self._spec = scenario.flight
        self._costs = scenario.leg_costs
        self._users = len(scenario.users)
        self._deadline = deadline
        self._model = reward_model(scenario)
        self._unit = max(bound, 1e-200) / HIGHEST
        self._circles = scenario.airspace.circles - (*self._spec.start, *self._spec.start, 0)
        self.regions = Regions(scenario)

    def price(self, region: Region, offer: Offer, threshold: float) -> Pricing:
        """Bound the region at the prices of the `offer`, and drop its cells up to `threshold`."""
        tree = region.tree
        model, rewards = self.rewards(region, offer.prices)
        unit, weight, stages = self.stages(region, offer.prices)
        legs = self.regions.map.legs_of_stages(region.stride)
        one_way = partial(sweep, tree, legs, rewards, weight, stages)
        jobs = [partial(one_way, forward) for forward in (True, False)]
        out, home = run_jobs(jobs, self._deadline, len(tree.tiles) < _BRIEF)

        found = np.empty_like(tree.rewards)
        owners = np.empty(len(tree.rewards), np.int64)
        sums = np.full(len(tree.tiles), -np.inf)
        lines = offer.lines * (1.0, unit) / self._unit
        _lower_ceilings(tree, rewards, weight, out, home, lines, found, owners, sums)
        ceilings = self._prune(tree, found, threshold)
        # A flight passes every stage, and the two sweeps may be tighter at different ones.
        priced_sum = unit * float(np.maximum.reduceat(sums, tree.roots).min())
        ceiling = float(ceilings[tree.roots].min())
        column = None
        if ceiling > threshold:
            column = self._column(region, owners, out, model, offer, priced_sum)
        bound = float(offer.bound(priced_sum))
        work = self._work_of(region, len(rewards.planes))
        return Pricing(priced_sum, bound, offer.bound(unit * sums), ceiling, ceilings, column, work)

    def _work_of(self, region: Region, squares: int) -> float:
        """A tile costs more the more cells a leg spans, and a reward the more users there are."""
        sides = region.tree.tiles["cell_m"]
        spans = np.minimum(region.stride * self._spec.step_m / (sides + 1e-9), 20)
        if self._costs:
            spans = 2 * spans + 0.1 * spans**2
        rewards = squares * self._users * min(region.stride, 4)
        return 2000 + 2.5 * len(sides) + 0.7 * float(spans.sum()) + rewards

    def rewards(self, region: Region, prices: Floats) -> tuple[RewardModel, Rewards]:
        """The planes of the cells' rewards at `prices`, scaled so that the highest weight is 1."""
        weights = prices[:, : self._users]
        weights = weights / weights.max() if weights.any() else np.ones((1, self._users))
        tables = self._model.users
        tables = np.broadcast_to(tables, (max(len(tables), len(weights)), *tables.shape[1:]))
        model = self._model._replace(users=weighted(tables, weights))
        of_tile, tiles, live = share_planes(region.tree, len(tables) == 1)
        planes = np.zeros(len(tiles), REWARD)
        place = model, stages_of(self._spec, region.stride), self._circles
        halves = slice(len(tiles) // 2), slice(len(tiles) // 2, None)
        jobs = [partial(fill_planes, tiles[at], live[at], *place, planes[at]) for at in halves]
        run_jobs(jobs, self._deadline, len(tiles) * self._users < 4 * _BRIEF)
        return model, Rewards(planes, of_tile)

    def stages(self, region: Region, prices: Floats) -> tuple[float, float, list[Stage]]:
        """The sweep's unit of value, a reward's weight in it, and the ways between stages."""
        assert len(prices) == 1 or region.stride == 1, "A stage's slots must share their prices."
        top_weight = float(prices[:, : self._users].max())
        leg_prices = prices[:, self._users :]
        step_m = self._spec.step_m + SLACK_M
        full_speed = [float(cost.of_lengths(np.array(step_m))) for cost in self._costs]
        unit = region.stride * (top_weight * self._model.peak + leg_prices.max(axis=0) @ full_speed)
        made: dict[tuple[int, bytes], Stage] = {}
        stages = []
        for last, slots in zip(region.slots[1:], np.diff(region.slots).tolist(), strict=True):
            own = leg_prices[min(last, len(prices) - 1)]
            key = slots, own.tobytes()
            if key not in made:
                made[key] = Stage(slots, priced_legs(self._costs, own / unit, step_m, slots))
            stages.append(made[key])
        return float(unit), float(top_weight * self._model.unit / unit), stages

    def _prune(self, tree: Tree, found: Values, threshold: float) -> Floats:
        """Drop the cells through which no flight scores more than `threshold`.

        `found` holds each cell's ceiling as an integer. The result (T,) is each tile's ceiling in
        the unit of the score, or minus infinity if the tile was dropped.
        """
        floor = math.floor(min(max(threshold / self._unit - 1, DEAD), HIGHEST))
        highest = prune(tree, found, tree.rewards, floor)
        return np.where(highest < 0, -np.inf, highest * self._unit)

    def _column(
        self,
        region: Region,
        owners: Ints,
        out: Sweep,
        model: RewardModel,
        offer: Offer,
        priced_sum: float,
    ) -> Column:
        trail = np.zeros(len(region.slots), _TRAIL)
        _trace(region.tree, owners, out, self._spec.step_m, trail)
        points = in_every_slot(region, trail["centre"])
        flown = in_every_slot(region, trail["flown"])
        cell_m = in_every_slot(region, trail["cell_m"])
        costs = self._costs_along(trail["leg_m"][1:], np.diff(region.slots))
        amounts = offer.amounts(allocation_along(points, cell_m, model)[1], costs)
        exact = offer.amounts(allocation_along(flown, 0 * cell_m, model)[1], costs)
        slack = max(priced_sum - float((offer.prices * exact).sum()), 0.0)
        # Among shadows a point may miss the part of its cell that is in sight, which isn't slack.
        most = _MOST_SLACK * cell_m.mean() / min(self._spec.step_m, self._spec.altitude_m)
        slack = min(slack, most * float((offer.prices * np.abs(amounts)).sum()))
        slack = float(offer.bound(priced_sum) - offer.bound(priced_sum - slack))
        return Column(points, cell_m, offer.shifted(amounts, priced_sum), slack)

    def _costs_along(self, legs_m: Floats, slots: Ints) -> Floats:
        """(N, J): about each slot's leg costs, for stages with these `legs_m` and `slots` (S,)."""
        costs = np.empty((len(slots), len(self._costs)))
        for j, cost in enumerate(self._costs):
            # A leg of several slots may zigzag at the cheapest speed.
            shortest_m = np.where(slots > 1, min(cost.cheapest_m, self._spec.step_m), 0.0)
            costs[:, j] = cost.of_lengths(np.maximum(legs_m / slots, shortest_m))
        return np.repeat(costs, slots, axis=0)

    def balanced_path(self, region: Region, relaxed: bool = True) -> tuple[Floats, Floats] | None:
        """The centres (N + 1, 2) and sides (N + 1,) of the cells whose ceilings add up to most.

        That path does well under all the prices that were tried, so it tends to serve every user.
        Unless it is `relaxed`, its legs are legal. Lengths are in metres from the start.
        """
        tree = region.tree
        quadtree = self.regions.map
        legs = quadtree.legs_of_stages(region.stride) if relaxed else quadtree.legs(False)
        legs = legs._replace(step_m=region.stride * legs.step_m)
        shares = np.where(tree.rewards < 0, DEAD, (HIGHEST - tree.rewards) // len(tree.roots))
        tree = tree._replace(rewards=shares.astype(np.int32))
        job = partial(forward_backward.sweep, tree, legs, True)
        found = forward_backward.trace(tree, legs, *run_jobs([job], self._deadline, brief=False))
        if found is None:
            return None
        return in_every_slot(region, found[0]), in_every_slot(region, found[1])


@always_compiled
@leaf
def _lower_ceilings(
    tree: Tree,
    rewards: Rewards,
    weight: float,
    out: Sweep,
    home: Sweep,
    lines: Floats,
    found: Values,
    owners: Ints,
    sums: Floats,
) -> None:
    """Lower each cell's ceiling to the bound of two sweeps, and copy the ceilings to `found`.

    The highest of the `lines` turns a sweep's value into a ceiling. `owners` gets each row's leaf,
    and `sums` the highest value through each leaf.
    """
    for t in range(len(tree.tiles)):
        tile = tree.tiles[t]
        if not tile.is_leaf:
            continue
        reward = rewards.planes[rewards.of_tile[t]]
        offset = out.offsets[tile.slot] + home.offsets[tile.slot]
        for row in range(tile.first, tile.first + tile.count):
            owners[row] = t
            joined = home.values[row]
            join_halves(out.values[row], joined, reward, weight, tile.cell_m / 2 + SLACK_M)
            for cell in range(CELLS):
                if joined.cap[cell] < -HUGE / 2:
                    found[row, cell] = tree.rewards[row, cell] = DEAD
                    continue
                through = offset + float(joined.cap[cell])
                sums[t] = max(sums[t], through)
                ceiling = 0.0
                for line in range(len(lines)):
                    ceiling = max(ceiling, lines[line, 0] + lines[line, 1] * through + 1.01)
                found[row, cell] = int(min(ceiling, HIGHEST - tree.rewards[row, cell]))
                tree.rewards[row, cell] = HIGHEST - found[row, cell]


@leaf
def _trace(tree: Tree, owners: Ints, out: Sweep, step_m: float, trail: Records) -> None:
    """Follow the best sources back from the end, and fill the `trail` (S + 1,)."""
    later = tree.tiles[tree.roots[-1]]
    row, cell = int(later.first), 0
    flown_x, flown_y = later.x, later.y
    for stage in range(len(trail) - 1, -1, -1):
        tile = tree.tiles[owners[row]]
        x, y = centre_of(tile, cell)
        share = (later.slot - tile.slot) * step_m / (length(x - flown_x, y - flown_y) + 1e-9)
        flown_x += min(share, 1.0) * (x - flown_x)
        flown_y += min(share, 1.0) * (y - flown_y)
        value = out.values[row]
        own = trail[stage]
        own.centre[X], own.centre[Y] = x, y
        own.flown[X], own.flown[Y] = flown_x, flown_y
        own.cell_m = tile.cell_m
        own.leg_m = value.leg_m[cell]
        row, cell = int(value.source_row[cell]), int(value.source_cell[cell])
        later = tile
