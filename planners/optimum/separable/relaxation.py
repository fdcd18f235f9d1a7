"""The cell relaxation, in which the UAV may be anywhere in its cell at once.

That only helps it, so the longest path through the cells bounds every legal flight. The path also
suggests where to fly. docs/bound.md has the proof.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from planners.optimum.cells import stage_quadtrees
from planners.optimum.cells.cell_rewards import allocation_along, fill_rewards, reward_model
from planners.optimum.cells.forward_backward import Sweep, sweep, trace
from planners.optimum.cells.map_quadtree import MapQuadtree
from planners.optimum.cells.stage_quadtrees import DEAD, TILE, Values, refine, stage_slots
from planners.optimum.cells.two_cores import run_jobs
from uav_env import Scenario
from uav_env.basics.clock import Deadline
from uav_env.basics.jit import Bools, Floats, Ints, Records

_BRIEF = 2000  # With fewer tiles, threads cost more than they save.
_FIRST_CELLS = 16  # At first, about this many cells span the flight's range.


class CellPath(NamedTuple):
    """A path through the centres of cells."""

    path: Floats  # (N + 1, 2)
    cell_m: Floats  # (N + 1,)
    counts: Ints  # (N, K): the subcarriers that its cells' rewards assume


class Relaxation:
    """The cells that are still in question, in stages of `stride` slots.

    Each round calls `solve`, then `prune`, then `split`.
    """

    def __init__(self, scenario: Scenario, stride: int, deadline: Deadline) -> None:
        self._spec, self._deadline = scenario.flight, deadline
        self._stages = stage_quadtrees.stages_of(self._spec, stride)
        self._model, self._map = reward_model(scenario), MapQuadtree(scenario, stride)
        self._tree = stage_quadtrees.initial_tree(self._map.squares[0], self._stages)
        self._sweeps: list[Sweep] = []
        self._fill(self.tiles[[0, -1]], self._tree.rewards)
        coarse, largest_m = self.tiles["cell_m"] > 0, self._spec.range_m / _FIRST_CELLS
        while coarse.any():
            self.split(np.ones(len(coarse), np.bool_), coarse)
            coarse = self.tiles["is_leaf"] & (self.tiles["cell_m"] > largest_m)

    @property
    def tiles(self) -> Records:
        return self._tree.tiles

    @property
    def roots(self) -> Ints:
        return self._tree.roots

    def _throughput(self, units: int) -> float:
        return units * self._model.unit if units >= 0 else -math.inf

    def solve(self) -> float:
        """A throughput that no legal flight through these cells exceeds."""
        job, brief = partial(sweep, self._tree, self._map.legs(True)), len(self.tiles) < _BRIEF
        self._sweeps = self._run(partial(job, True), partial(job, False), brief=brief)
        return self._throughput(int(self._sweeps[0].tops[self._tree.roots[-1]]))

    def relaxed_path(self) -> CellPath | None:
        """The path whose value `solve` returned. It is a little too fast, and cuts corners."""
        return self._cell_path(True, self._sweeps[0])

    def lattice_path(self) -> CellPath | None:
        """The best path whose legs from centre to centre are legal."""
        job = partial(sweep, self._tree, self._map.legs(relaxed=False), True)
        return self._cell_path(False, *self._run(job, brief=len(self.tiles) < 5 * _BRIEF))

    def _cell_path(self, relaxed: bool, out: Sweep) -> CellPath | None:
        if (found := trace(self._tree, self._map.legs(relaxed), out)) is None:
            return None
        slots, known = np.arange(self._spec.slots + 1), stage_slots(self._stages)
        x, y, sizes = (np.interp(slots, known, values) for values in (*found[0].T, found[1]))
        points = np.column_stack([x, y])
        path = np.vstack([points[:-1] + self._spec.start, self._spec.end])
        return CellPath(path, sizes, allocation_along(points, sizes, self._model)[0])

    def prune(self, throughput: float) -> tuple[Floats, float]:
        """Drop the cells through which no flight exceeds `throughput`.

        Return a bound on the flights through each tile (T,), and on those through any dropped cell.
        """
        floor = math.floor(min(max(throughput / self._model.unit - 1, DEAD), 2**31 - 1))
        (out, _), (home, _) = self._sweeps
        self._sweeps = []
        units = stage_quadtrees.prune(self._tree, out, home, floor)
        ceilings = np.where(units < 0, -np.inf, units * self._model.unit)
        return ceilings, self._throughput(floor)

    def split(self, kept: Bools, chosen: Bools) -> None:
        """Forget the tiles that aren't `kept`, and quarter the `chosen` leaves."""
        quarters = self._map.quarter(self.tiles["square"][chosen])
        if is_shared := self._model.is_time_invariant:  # Every slot then shares a square's rewards.
            self._fill_squares(quarters)
        squares, rewards = self._map.squares, self._map.rewards
        self._tree = refine(self._tree, kept, chosen, squares, rewards, self._stages)
        if not is_shared:
            self._fill(self.tiles[self.tiles["is_new"]], self._tree.rewards)

    def _fill_squares(self, squares: Records) -> None:
        stand_ins = np.zeros(len(squares), TILE)
        for name in ("x", "y", "cell_m", "first", "count"):
            stand_ins[name] = squares[name]
        stand_ins["slot"] = self._stages.stride
        self._fill(stand_ins, self._map.rewards)

    def _fill(self, leaves: Records, rewards: Values) -> None:
        halves, model = np.array_split(leaves, 2), self._model
        jobs = (partial(fill_rewards, half, model, self._stages, rewards) for half in halves)
        self._run(*jobs, brief=len(leaves) * model.users.shape[1] < 2 * _BRIEF)

    def _run(self, *jobs: Callable[[Bools], Any], brief: bool) -> list[Any]:
        return run_jobs(jobs, self._deadline, brief)
