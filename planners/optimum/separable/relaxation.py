"""The cell relaxation, in which the UAV may be anywhere in its cell at once.

That only helps it, so the longest path through the cells bounds every legal flight. The path also
suggests where to fly. docs/bound.md has the proof.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from planners.optimum.cells.cell_rewards import allocation_along, fill_rewards, reward_model
from planners.optimum.cells.map_quadtree import MapQuadtree
from planners.optimum.cells.stage_quadtrees import initial_tree, prune, refine, stage_slots
from planners.optimum.cells.tiles import Tile, Values
from planners.optimum.cells.two_cores import run_jobs
from planners.optimum.separable.forward_backward import Sweep, sweep, trace
from uav_env import Scenario
from uav_env.airspace.roadmap import path_through
from uav_env.basics.clock import Deadline
from uav_env.basics.jit import Bools, Floats, Ints
from uav_env.basics.records import RecordsOf


class Params(NamedTuple):
    """The first cells, and the sizes below which threads cost more than they save."""

    first_cells: int = 16  # At first, about this many cells span the flight's range.
    brief_tiles: int = 2000  # For the two sweeps of a bound.
    brief_lattice_tiles: int = 10_000  # For the one sweep from centre to centre.
    brief_links: int = 4000  # For rewards, in tiles times users.


PARAMS = Params()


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
        self._spec = scenario.flight
        self._deadline = deadline
        self._model = reward_model(scenario, stride)
        self._map = MapQuadtree(scenario, stride)
        self.tree = initial_tree(self._map.root_cell_m, self._model.stages)
        self._sweeps: list[Sweep] = []
        self._fill(self.tiles[self.tree.roots[[0, -1]]], self.tree.rewards)
        largest_m = self._spec.range_m / PARAMS.first_cells
        coarse = self.tiles["cell_m"] > 0
        while coarse.any():
            self.split(np.ones(len(coarse), np.bool_), coarse)
            coarse = self.tiles["is_leaf"] & (self.tiles["cell_m"] > largest_m)

    @property
    def tiles(self) -> RecordsOf[Tile]:
        return self.tree.tiles

    def solve(self) -> float:
        """A throughput that no legal flight through these cells exceeds."""
        legs = self._map.legs(relaxed=True)
        jobs = [partial(sweep, self.tree, legs, forward) for forward in (True, False)]
        self._sweeps = run_jobs(jobs, self._deadline, len(self.tiles) < PARAMS.brief_tiles)
        units = int(self._sweeps[0].tops[self.tree.roots[-1]])
        return units * self._model.unit if units >= 0 else -math.inf

    def relaxed_path(self) -> CellPath | None:
        """The path whose value `solve` returned. It is a little too fast, and cuts corners."""
        return self._cell_path(True, self._sweeps[0])

    def lattice_path(self) -> CellPath | None:
        """The best path whose legs from centre to centre are legal."""
        job = partial(sweep, self.tree, self._map.legs(relaxed=False), True)
        [out] = run_jobs([job], self._deadline, len(self.tiles) < PARAMS.brief_lattice_tiles)
        return self._cell_path(False, out)

    def _cell_path(self, relaxed: bool, out: Sweep) -> CellPath | None:
        found = trace(self.tree, self._map.legs(relaxed), out)
        if found is None:
            return None
        centres, sides = found
        slots = stage_slots(self._model.stages)
        points = path_through(centres, slots)
        sizes = np.interp(np.arange(len(points)), slots, sides)
        path = np.vstack([points[:-1] + self._spec.start, self._spec.end])
        return CellPath(path, sizes, allocation_along(points, sizes, self._model)[0])

    def prune(self, throughput: float) -> tuple[Floats, float]:
        """Drop the cells through which no flight exceeds `throughput`.

        Return a bound on the flights through each tile (T,), and on those through any dropped cell.
        """
        out, home = (each.values for each in self._sweeps)
        self._sweeps = []
        return prune(self.tree, out, home, throughput, self._model.unit)

    def split(self, kept: Bools, chosen: Bools) -> None:
        """Forget the tiles that aren't `kept`, and quarter the `chosen` leaves."""
        quarters = self._map.quarter(self.tiles["square"][chosen])
        is_shared = self._model.is_time_invariant  # Every slot then shares a square's rewards.
        if is_shared:
            self._fill(quarters, self._map.squares.rewards)
        self.tree = refine(self.tree, kept, chosen, self._map.squares, self._model.stages)
        if not is_shared:
            self._fill(self.tiles[self.tiles["is_new"]], self.tree.rewards)

    def _fill(self, leaves: RecordsOf[Tile], rewards: Values) -> None:
        model = self._model
        halves = leaves[: len(leaves) // 2], leaves[len(leaves) // 2 :]
        jobs = [partial(fill_rewards, half, model, rewards) for half in halves]
        run_jobs(jobs, self._deadline, len(leaves) * model.users.shape[1] < PARAMS.brief_links)
