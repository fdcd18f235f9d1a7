"""The quadtree of the map: which of its cells are in a zone, and which are cut by thin walls."""

import math
from typing import cast

import numpy as np
import shapely

from planners.optimum.cells.eroded_obstacles import ErodedObstacles
from planners.optimum.cells.reachability import Legs, clear_covered, radius_of
from planners.optimum.cells.stage_quadtrees import Squares
from planners.optimum.cells.thin_walls import MAX_PARTS, NO_WALLS, mark_parts, thin_walls
from planners.optimum.cells.tiles import CELLS, COLUMN, DEAD, ROW, SLACK_M, MapSquare, Values
from planners.paths import reachable_obstacles
from uav_env import Scenario
from uav_env.airspace.geometry import list_near, within_reach
from uav_env.airspace.shapes import Shape
from uav_env.basics.jit import Bools, Floats, Ints, leaf
from uav_env.basics.records import zeros_of


class MapQuadtree:
    """The squares that all stages share, in metres from the start.

    `rewards` (rows, CELLS) has rows for each of `squares`. A cell starts as 0 if it is free, or
    else as DEAD. The first square holds all others, and has cells of `root_cell_m`.
    """

    def __init__(self, scenario: Scenario, stride: int) -> None:
        spec = scenario.flight
        self._spec = spec
        self._stride = stride
        self._eroded = ErodedObstacles(scenario.airspace)
        self._walls = thin_walls(scenario) if stride == 1 else NO_WALLS
        self._origin = np.array((*spec.start, *spec.start, 0.0))
        self._obstacles = [reachable_obstacles(scenario) - self._origin]
        self._for_strides: dict[int, list[Floats]] = {}
        self._interiors: list[Shape] = []
        self._marks = np.empty((0, CELLS, 2))
        doublings = math.ceil(math.log2(spec.slots / stride)) - 1
        if spec.slots == 1:  # There are no cells then, and the zones need hardly shrink.
            doublings = -30
        # A step just short of a whole number of cells wastes least in the relaxation.
        self.root_cell_m = 1.001 * stride * spec.step_m * 2.0**doublings
        self.squares = zeros_of(MapSquare, 1)
        self.squares["cell_m"] = self.root_cell_m
        self.rewards: Values = np.empty((0, CELLS), np.int32)
        self._add_level()

    def legs(self, relaxed: bool) -> Legs:
        """The rules for joining the cells of two stages."""
        step_m = self._spec.step_m + SLACK_M if relaxed else self._spec.step_m
        bounds = np.cumsum([len(rows) for rows in self._obstacles])
        obstacles = np.vstack(self._obstacles)
        return Legs(self._stride * step_m, relaxed, obstacles, bounds, self._walls, self._marks)

    def legs_of_stages(self, stride: int) -> Legs:
        """The relaxed rules for stages of up to `stride` slots, with the step of a single slot.

        The map itself must have been made for a stride of 1.
        """
        if stride == 1:
            return self.legs(True)
        levels = self._for_strides.setdefault(stride, self._obstacles[:1])
        while len(levels) < len(self._obstacles):
            levels.append(self._eroded_for(len(levels) - 1, stride)[0])
        bounds = np.cumsum([len(rows) for rows in levels])
        step_m = self._spec.step_m + SLACK_M
        return Legs(step_m, True, np.vstack(levels), bounds, NO_WALLS, self._marks)

    def _add_level(self) -> None:
        rows, interior = self._eroded_for(len(self._interiors), self._stride)
        self._obstacles.append(rows)
        self._interiors.append(shapely.STRtree(interior) if interior else None)

    def _eroded_for(self, level: int, stride: int) -> tuple[Floats, list[Shape]]:
        spec = self._spec
        cell_m = self.root_cell_m / 2**level
        # Over several slots the UAV may bend away from the line, but not from both its ends.
        bend_m = stride * (spec.step_m + SLACK_M) / 2 if stride > 1 else 0.0
        rows, interior = self._eroded.at((cell_m / 2 + SLACK_M) * math.sqrt(2) + bend_m)
        ends = np.array([(spec.start, spec.end)])
        return within_reach(rows, ends, spec.range_m + 4 * cell_m) - self._origin, interior

    def quarter(self, parents: Ints) -> Squares:
        """Make the quarters of these squares where they are missing. Return the new ones."""
        wanted = np.zeros(len(self.squares), np.bool_)
        wanted[parents] = True
        parents = np.flatnonzero(wanted & (self.squares["quarters"] == 0))
        if not len(parents):
            return self.squares[:0]
        new = self.squares[np.repeat(parents, 4)]
        self.squares["quarters"][parents] = len(self.squares) + 4 * np.arange(len(parents))
        new["x"] += np.tile([-1, 1, -1, 1], len(parents)) * new["cell_m"]
        new["y"] += np.tile([-1, -1, 1, 1], len(parents)) * new["cell_m"]
        new["cell_m"] /= 2
        new["level"] += 1
        while len(self._interiors) <= new["level"].max(initial=0):
            self._add_level()
        rewards = self._split_by_walls(new, self._free(new))
        new["first"] = len(self.rewards) + np.cumsum(new["count"]) - new["count"]
        self.squares = cast(Squares, np.append(self.squares, new))
        self.rewards = np.vstack([self.rewards, rewards])
        return new

    def _free(self, squares: Squares) -> Bools:
        """(S, CELLS): whether a cell's centre is outside its level's eroded obstacles."""
        free = np.ones((len(squares), CELLS), np.bool_)
        legs = self.legs(True)
        clear_covered(squares, legs, np.empty(len(legs.obstacles), np.int64), free)
        for level, interior in enumerate(self._interiors):
            these = np.flatnonzero(squares["level"] == level)
            if interior is None or not len(these):
                continue
            x, y = squares["x"][these] + self._origin[0], squares["y"][these] + self._origin[1]
            cell_m = squares["cell_m"][these[0]]
            boxes = shapely.box(x - 2 * cell_m, y - 2 * cell_m, x + 2 * cell_m, y + 2 * cell_m)
            at, shape = interior.query(boxes)
            shapely.prepare(interior.geometries)
            xs = x[at, None] + cell_m * COLUMN.astype(float)
            ys = y[at, None] + cell_m * ROW.astype(float)
            pair, cell = np.nonzero(shapely.contains_xy(interior.geometries[shape, None], xs, ys))
            free[these[at[pair]], cell] = False
        return free

    def _split_by_walls(self, squares: Squares, free: Bools) -> Values:
        """Set each square's `count` and `marks`, and return their rows of rewards."""
        parts = np.ones(free.shape, np.int64)
        squares["marks"] = -1
        if len(self._walls.edges):
            cut = np.empty(len(squares), np.bool_)
            _find_cut(squares, self._walls.edges, np.empty(len(self._walls.edges), np.int64), cut)
            marks = np.full((cut.sum(), MAX_PARTS, CELLS, 2), np.nan)
            counts = parts[cut]
            mark_parts(squares[cut], self._walls, counts, marks)
            parts[cut] = counts
            rows = counts.max(axis=1, initial=1)
            squares["marks"][cut] = len(self._marks) + np.cumsum(rows) - rows
            self._marks = np.vstack([self._marks, marks[np.arange(MAX_PARTS) < rows[:, None]]])
        rows = parts.max(axis=1)
        squares["count"] = rows
        owner = np.repeat(np.arange(len(squares)), rows)
        part = np.arange(len(owner)) - (np.cumsum(rows) - rows)[owner]
        is_live = free[owner] & (part[:, None] < parts[owner])
        return np.where(is_live, np.int32(0), np.int32(DEAD))


@leaf
def _find_cut(squares: Squares, walls: Floats, near: Ints, cut: Bools) -> None:
    for s in range(len(squares)):
        here = squares[s].x, squares[s].y, squares[s].x, squares[s].y
        cut[s] = list_near(here, radius_of(squares[s]) + SLACK_M, walls, 0, len(walls), near) > 0
