"""Lagrangian relaxation: a weighted sum of the users' totals T bounds any objective.

    score ≤ offset(w) + slope(w) × max over flights of w · T

The weights w are the multipliers. A weighted sum adds up slot by slot, so dynamic programming over
the cells bounds its maximum, and that of the flights through any one cell. Each cell keeps the
lowest such bound that any weights have given it, which is its ceiling.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from planners.optimum.bounds.cell_rewards import RewardModel, reward_model, totals_along
from planners.optimum.bounds.forward_backward import sweep, trace
from planners.optimum.bounds.plane_formulas import join_halves
from planners.optimum.bounds.plane_path import Trace, trace_planes
from planners.optimum.bounds.plane_rewards import REWARD, Rewards, fill_planes, share_planes
from planners.optimum.bounds.plane_sweep import plane_sweep
from planners.optimum.bounds.regions import Region, Regions, in_every_slot
from planners.optimum.bounds.stage_quadtrees import (
    CELLS,
    DEAD,
    SLACK_M,
    Tree,
    Values,
    prune,
    stages_of,
)
from planners.optimum.bounds.two_cores import run_jobs
from uav_env import Scenario
from uav_env.basics.clock import Deadline
from uav_env.basics.jit import Floats, Records, always_compiled, leaf
from uav_env.basics.user_table import weighted

_BRIEF = 300  # With fewer tiles, threads cost more than they save.
_MOST_SLACK = 0.15  # This part of the value is the most slack for cells as long as a step.
# Ceilings are stored as integers, scaled so that the first bound on the score has this value.
HIGHEST = 2**30


class Column(NamedTuple):
    """A best path of the relaxation. It is a little too fast, and cuts corners."""

    points: Floats  # (N + 1, 2), in metres from the start
    cell_m: Floats  # (N + 1,)
    totals: Floats  # (K,): about the users' totals that its value assumes, in bps/Hz
    slack: float  # The part of its value that finer cells would remove, in the objective's unit.


class Pricing(NamedTuple):
    """What one set of weights shows of a region, in the objective's unit."""

    bound: float  # The Lagrangian bound of these weights alone.
    ceiling: float  # No flight through the cells that are left scores more.
    ceilings: Floats  # (T,): the same through each tile, or minus infinity if it was dropped
    bounds: Floats  # (T,): the Lagrangian bound of these weights through each leaf
    column: Column | None
    squares: int  # The number of tiles whose rewards were worked out.


class LagrangianRelaxation:
    """Bounds the `regions` of a scenario in which no flight scores more than `bound`."""

    def __init__(self, scenario: Scenario, deadline: Deadline, bound: float) -> None:
        self._spec, self._utility, self._deadline = scenario.flight, scenario.utility, deadline
        self._model, self._unit = reward_model(scenario), max(bound, 1e-200) / HIGHEST
        self._circles = scenario.airspace.circles - (*self._spec.start, *self._spec.start, 0)
        self.regions = Regions(scenario)

    def price(self, region: Region, weights: Floats, threshold: float) -> Pricing:
        """Bound the region with `weights` (K,) in (0, 1], and drop its cells up to `threshold`."""
        tree, legs = region.tree, self.regions.map.legs_of_stages(region.stride)
        model, rewards = self._rewards(region, weights)
        jobs = [partial(plane_sweep, tree, legs, rewards, forward) for forward in (True, False)]
        out, home = run_jobs(jobs, self._deadline, len(tree.tiles) < _BRIEF)
        offset, slope = self._utility.linear_bound(weights)
        units = int(min(out.tops[tree.roots[-1]], home.tops[tree.roots[0]]))
        bound = offset + slope * model.unit * units if units >= 0 else -math.inf
        found, line = np.empty_like(tree.rewards), (offset, slope * model.unit, self._unit)
        bounds = np.full(len(tree.tiles), -np.inf)
        _lower_ceilings(tree, rewards, out.values, home.values, line, found, bounds)
        ceilings = self._prune(tree, found, threshold)
        ceiling, column = float(ceilings[tree.roots].min()), None  # A flight passes every stage.
        if ceiling > -math.inf and (traced := trace_planes(tree, legs, out)):
            traced = Trace(*(in_every_slot(region, each) for each in traced))
            column = self._column(traced, model, weights, bound)
        return Pricing(bound, ceiling, ceilings, bounds, column, len(rewards.planes))

    def _prune(self, tree: Tree, found: Values, threshold: float) -> Floats:
        """Drop the cells through which no flight scores more than `threshold`.

        `found` holds each cell's ceiling as an integer. The result (T,) is each tile's ceiling in
        the unit of the score, or minus infinity if the tile was dropped.
        """
        floor = math.floor(min(max(threshold / self._unit - 1, DEAD), HIGHEST))
        highest = prune(tree, found, tree.rewards, floor)
        return np.where(highest < 0, -np.inf, highest * self._unit)

    def _column(self, path: Trace, model: RewardModel, weights: Floats, bound: float) -> Column:
        offset, slope = self._utility.linear_bound(weights)
        totals = totals_along(path.centres, path.cell_m, model)
        totals *= (bound - offset) / max(slope * float(weights @ totals), 1e-200)
        exact = slope * float(weights @ totals_along(path.points, 0 * path.cell_m, model))
        # Among shadows a point may miss the part of its cell that is in sight, which isn't slack.
        most = _MOST_SLACK * path.cell_m.mean() / min(self._spec.step_m, self._spec.altitude_m)
        slack = min(bound - offset - exact, float(most) * (bound - offset))
        return Column(path.points, path.cell_m, totals, slack)

    def balanced_path(self, region: Region, relaxed: bool = True) -> tuple[Floats, Floats] | None:
        """The centres (N + 1, 2) and sides (N + 1,) of the cells whose ceilings add up to most.

        That path does well under all the weights that were tried, so it tends to serve every user.
        Unless it is `relaxed`, its legs are legal. Lengths are in metres from the start.
        """
        tree, quadtree = region.tree, self.regions.map
        legs = quadtree.legs_of_stages(region.stride) if relaxed else quadtree.legs(False)
        legs = legs._replace(step_m=region.stride * legs.step_m)
        shares = np.where(tree.rewards < 0, DEAD, (HIGHEST - tree.rewards) // len(tree.roots))
        tree = tree._replace(rewards=shares.astype(np.int32))
        (out,) = run_jobs([partial(sweep, tree, legs, True)], self._deadline, brief=False)
        if (found := trace(tree, legs, out)) is None:
            return None
        return in_every_slot(region, found[0]), in_every_slot(region, found[1])

    def _rewards(self, region: Region, weights: Floats) -> tuple[RewardModel, Rewards]:
        model = self._model._replace(users=weighted(self._model.users, weights))
        of_tile, tiles, live = share_planes(region.tree, model.is_time_invariant)
        planes, stages = np.zeros(len(tiles), REWARD), stages_of(self._spec, region.stride)
        jobs = [
            partial(
                fill_planes, tiles[half], live[half], model, stages, self._circles, planes[half]
            )
            for half in (slice(len(tiles) // 2), slice(len(tiles) // 2, None))
        ]
        run_jobs(jobs, self._deadline, len(tiles) * len(weights) < 3 * _BRIEF)
        return model, Rewards(planes, of_tile)


@always_compiled
@leaf
def _lower_ceilings(
    tree: Tree,
    rewards: Rewards,
    out: Records,
    home: Records,
    line: tuple[float, float, float],
    found: Values,
    bounds: Floats,
) -> None:
    """Lower each cell's ceiling to the bound of two sweeps, and copy the ceilings to `found`.

    `line` is the offset and the slope that turn a sweep's value into a score, and a ceiling's unit.
    """
    offset, slope, unit = line
    for t in range(len(tree.tiles)):
        tile = tree.tiles[t]
        for row in range(tile.first, tile.first + tile.count * tile.is_leaf):
            reward = rewards.planes[rewards.of_tile[t]]
            join_halves(out[row], home[row], reward, tile.cell_m / 2 + SLACK_M)
            for cell in range(CELLS):
                through, before = float(home[row].cap[cell]), HIGHEST - tree.rewards[row, cell]
                ceiling = int(min((offset + slope * through) / unit + 1.01, before))
                bounds[t] = max(bounds[t], offset + slope * through if through >= 0 else -np.inf)
                found[row, cell] = ceiling if through >= 0 else DEAD
                tree.rewards[row, cell] = HIGHEST - ceiling if through >= 0 else DEAD
