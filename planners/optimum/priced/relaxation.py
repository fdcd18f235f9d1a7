"""Lagrangian relaxation: give each amount in each slot a price, and bound the priced sum.

    M = max over flights of Σ_n (w[n] · rates[n] − κ[n] · costs[n])

That sum adds up slot by slot and leg by leg, so dynamic programming over the cells bounds it, and
that of the flights through any one cell. A goal turns such a bound into one on the score. Each cell
keeps the lowest bound that any prices have given it, which is its ceiling.
"""

from functools import partial
from itertools import groupby
from typing import NamedTuple

import numpy as np

from planners.optimum.cells.cell_rewards import RewardModel, reward_model
from planners.optimum.cells.stage_quadtrees import Tree, prune, stages_of
from planners.optimum.cells.tiles import CELLS, DEAD, SLACK_M, Values
from planners.optimum.cells.two_cores import run_jobs
from planners.optimum.priced.columns import Columns, Sweeps, Tracer
from planners.optimum.priced.formulas import HUGE, join_halves
from planners.optimum.priced.goals import Lagrangian
from planners.optimum.priced.leg_prices import priced_legs
from planners.optimum.priced.plane_rewards import REWARD, Rewards, fill_planes, share_planes
from planners.optimum.priced.regions import Region, Regions
from planners.optimum.priced.sweep import Stages, sweep
from uav_env import Scenario
from uav_env.basics.clock import Deadline
from uav_env.basics.jit import Floats, always_compiled, leaf
from uav_env.basics.user_table import weighted

_BRIEF = 200  # With fewer tiles, threads cost more than they save.
# Ceilings are stored as integers, scaled so that the first bound on the score has this value.
HIGHEST = 2**30


class Pricing(NamedTuple):
    """What one set of prices shows of a region, in the goal's unit."""

    priced_sum: float  # M, the bound on the priced sum.
    bound: float  # The Lagrangian bound of these prices alone.
    bounds: Floats  # (T,): the same through each leaf
    ceiling: float  # No flight through the cells that are left scores more.
    ceilings: Floats  # (T,): the same through each tile, or minus infinity if it was dropped
    columns: Columns | None  # There are none if the ceiling is at or below the threshold.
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
        self.regions = Regions(scenario)

    def price(self, region: Region, lagrangian: Lagrangian, threshold: float) -> Pricing:
        """Bound the region at the `lagrangian`'s prices, and drop its cells up to `threshold`."""
        tree = region.tree
        model, rewards = self.rewards(region, lagrangian.prices)
        unit, weight, stages = self.stages(region, lagrangian.prices)
        rewards = rewards._replace(weight=weight)
        legs = self.regions.map.legs_of_stages(region.stride)
        one_way = partial(sweep, tree, legs, rewards, stages)
        jobs = [partial(one_way, forward) for forward in (True, False)]
        out, home = run_jobs(jobs, self._deadline, len(tree.tiles) < _BRIEF)

        found = np.empty_like(tree.rewards)
        sums = np.full(len(tree.tiles), -np.inf)
        sweeps = Sweeps(out, home, np.empty(len(tree.rewards), np.int64), sums)
        lines = lagrangian.lines * (1.0, unit) / self._unit
        _lower_ceilings(tree, rewards, sweeps, lines, found)
        ceilings = prune(tree, found, tree.rewards, threshold, self._unit)[0]
        # A flight passes every stage, and the two sweeps may be tighter at different ones.
        priced_sum = unit * float(np.maximum.reduceat(sums, tree.roots).min())
        ceiling = float(ceilings[tree.roots].min())
        work = self._work_of(region, len(rewards.planes))
        columns = None
        if ceiling > threshold:
            live_sums = np.where(ceilings > -np.inf, unit * sums, -np.inf)
            tracer = Tracer(self._spec, self._costs, model, region, lagrangian)
            columns = tracer.columns(sweeps._replace(sums=live_sums), priced_sum, work)
        bound = float(lagrangian.bound(priced_sum))
        bounds = lagrangian.bound(unit * sums)
        return Pricing(priced_sum, bound, bounds, ceiling, ceilings, columns, work)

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
        stages = stages_of(self._spec, region.stride)
        model = self._model._replace(users=weighted(tables, weights), stages=stages)
        of_tile, owners, live = share_planes(region.tree, len(tables) == 1)
        tiles = region.tree.tiles[owners]
        planes = np.zeros(len(tiles), REWARD)
        halves = slice(len(tiles) // 2), slice(len(tiles) // 2, None)
        jobs = [partial(fill_planes, tiles[at], live[at], model, planes[at]) for at in halves]
        run_jobs(jobs, self._deadline, len(tiles) * self._users < 4 * _BRIEF)
        return model, Rewards(planes, of_tile)

    def stages(self, region: Region, prices: Floats) -> tuple[float, float, list[Stages]]:
        """The sweep's unit of value, a reward's weight in it, and the ways between stages."""
        assert len(prices) == 1 or region.stride == 1, "A stage's slots must share their prices."
        top_weight = float(prices[:, : self._users].max())
        leg_prices = prices[:, self._users :]
        step_m = self._spec.step_m + SLACK_M
        full_speed = [float(cost.of_lengths(np.array(step_m))) for cost in self._costs]
        unit = region.stride * (top_weight * self._model.peak + leg_prices.max(axis=0) @ full_speed)
        slots = np.diff(region.slots).tolist()
        if len(prices) == 1:
            own = leg_prices[0] / unit
            stages = [
                Stages(len([*alike]), count, priced_legs(self._costs, own, step_m, count))
                for count, alike in groupby(slots)
            ]
        else:
            by_slot = (priced_legs(self._costs, own / unit, step_m, 1) for own in leg_prices[1:])
            stages = [Stages(1, 1, tables) for tables in by_slot]
        return float(unit), float(top_weight * self._model.unit / unit), stages


@always_compiled
@leaf
def _lower_ceilings(
    tree: Tree, rewards: Rewards, sweeps: Sweeps, lines: Floats, found: Values
) -> None:
    """Lower each cell's ceiling to the bound of two sweeps, and copy the ceilings to `found`.

    The highest of the `lines` turns a sweep's value into a ceiling. The `sweeps` are joined.
    """
    out, home, owners, sums = sweeps
    for t in range(len(tree.tiles)):
        tile = tree.tiles[t]
        if not tile.is_leaf:
            continue
        reward = rewards.planes[rewards.of_tile[t]]
        offset = out.offsets[tile.slot] + home.offsets[tile.slot]
        for row in range(tile.first, tile.first + tile.count):
            owners[row] = t
            joined = home.values[row]
            join_halves(out.values[row], joined, reward, rewards.weight, tile.cell_m / 2 + SLACK_M)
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
