"""The quadtree of the map: which of its cells are in a zone, and which are cut by thin walls."""

import math
from typing import cast

import numpy as np
import shapely

from planners.optimum.cells.eroded_obstacles import ErodedObstacles
from planners.optimum.cells.reachability import Legs, survey
from planners.optimum.cells.stage_quadtrees import Squares
from planners.optimum.cells.thin_walls import MAX_PARTS, NO_WALLS, mark_parts, thin_walls
from planners.optimum.cells.tiles import CELLS, COLUMN, DEAD, ROW, SLACK_M, Tile, Values
from planners.paths import reachable_obstacles
from uav_env import Scenario
from uav_env.airspace.geometry import within_reach
from uav_env.basics.jit import Bools, Floats, Ints
from uav_env.basics.records import RecordsOf, zeros_of


class MapQuadtree:
    """The `squares` that all stages share, in metres from the start.

    The first square holds all others, and has cells of `root_cell_m`.
    """

    def __init__(self, scenario: Scenario, stride: int) -> None:
        spec = scenario.flight
        self._spec = spec
        self._stride = stride
        self._eroded = ErodedObstacles(scenario.airspace)
        self._walls = thin_walls(scenario) if stride == 1 else NO_WALLS
        self._origin = np.array((*spec.start, *spec.start, 0.0))
        self._reachable = reachable_obstacles(scenario) - self._origin
        self._erosions: dict[tuple[int, int], tuple[Floats, shapely.STRtree]] = {}
        self._levels = 1
        self._marks = np.empty((0, CELLS, 2))
        doublings = math.ceil(math.log2(spec.slots / stride)) - 1
        if spec.slots == 1:  # There are no cells then, and the zones need hardly shrink.
            doublings = -30
        # A step just short of a whole number of cells wastes least in the relaxation.
        self.root_cell_m = 1.001 * stride * spec.step_m * 2.0**doublings
        root = zeros_of(Tile, 1)
        root["cell_m"] = self.root_cell_m
        root["slot"] = stride  # A still world's rewards are worked out for the first stage.
        root["is_leaf"] = root["is_new"] = True
        self.squares = Squares(root, np.zeros(1, np.int32), np.empty((0, CELLS), np.int32))

    def legs(self, relaxed: bool) -> Legs:
        """The rules for joining the cells of two stages."""
        legs = self.legs_of_stages(self._stride)
        step_m = legs.step_m if relaxed else self._spec.step_m
        return legs._replace(step_m=self._stride * step_m, relaxed=relaxed)

    def legs_of_stages(self, stride: int) -> Legs:
        """The relaxed rules for stages of up to `stride` slots, with the step of a single slot."""
        eroded = (self._eroded_for(level, stride)[0] for level in range(self._levels))
        levels = [self._reachable, *eroded]
        bounds = np.cumsum([len(rows) for rows in levels])
        walls = self._walls if stride == 1 else NO_WALLS
        step_m = self._spec.step_m + SLACK_M
        return Legs(step_m, True, np.vstack(levels), bounds, walls, self._marks)

    def _eroded_for(self, level: int, stride: int) -> tuple[Floats, shapely.STRtree]:
        """A level's eroded obstacles, and the polygons that they enclose. Each is made once."""
        if (level, stride) not in self._erosions:
            spec = self._spec
            cell_m = self.root_cell_m / 2**level
            # Over several slots the UAV may bend away from the line, but not from both its ends.
            bend_m = stride * (spec.step_m + SLACK_M) / 2 if stride > 1 else 0.0
            rows, interior = self._eroded.at((cell_m / 2 + SLACK_M) * math.sqrt(2) + bend_m)
            ends = np.array([(spec.start, spec.end)])
            rows = within_reach(rows, ends, spec.range_m + 4 * cell_m) - self._origin
            self._erosions[level, stride] = rows, shapely.STRtree(interior)
        return self._erosions[level, stride]

    def quarter(self, parents: Ints) -> RecordsOf[Tile]:
        """Make the quarters of these squares where they are missing. Return the new ones."""
        tiles, quarters, rewards = self.squares
        wanted = np.zeros(len(tiles), np.bool_)
        wanted[parents] = True
        parents = np.flatnonzero(wanted & (quarters == 0))
        if not len(parents):
            return tiles[:0]
        new = tiles[np.repeat(parents, 4)]
        new["square"] = len(tiles) + np.arange(len(new))
        quarters[parents] = new["square"][::4]
        new["x"] += np.tile([-1, 1, -1, 1], len(parents)) * new["cell_m"]
        new["y"] += np.tile([-1, -1, 1, 1], len(parents)) * new["cell_m"]
        new["cell_m"] /= 2
        new["level"] += 1
        self._levels = max(self._levels, int(new["level"].max()) + 1)
        free, cut = survey(new, self.legs(True))
        self._clear_interiors(new, free)
        rows = self._split_by_walls(new, free, cut)
        new["first"] = len(rewards) + np.cumsum(new["count"]) - new["count"]
        tiles = cast(RecordsOf[Tile], np.append(tiles, new))
        self.squares = Squares(tiles, np.pad(quarters, (0, len(new))), np.vstack([rewards, rows]))
        return new

    def _clear_interiors(self, squares: RecordsOf[Tile], free: Bools) -> None:
        """Clear `free` (S, CELLS) where a cell's centre is inside an eroded polygon."""
        for level in range(self._levels):
            interior = self._eroded_for(level, self._stride)[1]
            these = np.flatnonzero(squares["level"] == level)
            if not len(interior) or not len(these):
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

    def _split_by_walls(self, squares: RecordsOf[Tile], free: Bools, cut: Bools) -> Values:
        """Set each square's `count` and `marks`, and return their rows of rewards."""
        parts = np.ones(free.shape, np.int64)
        squares["marks"] = -1
        if cut.any():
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
