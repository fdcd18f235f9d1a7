"""Reach measured round thin walls, which cells wider than a wall would straddle and so pass."""

from typing import NamedTuple

import numpy as np
import shapely
from scipy.sparse.csgraph import dijkstra

from planners.optimum.cells import FIRST, LAST, OFFSET, ROW, SLACK_M, Cells, distance_to_cell
from planners.optimum.dilate import Values
from planners.optimum.gains import DEAD
from uav_env import Scenario
from uav_env.airspace import blocks
from uav_env.jit import Bools, Floats, leaf
from uav_env.shapes import edges, polygons_in

_THIN_MARGIN_M = 3.0  # With more, shrinking alone sees a wall soon enough.
_MAX_VERTICES = 256
_INSET_M = 1e-3


class ThinWalls(NamedTuple):
    """With the start as the origin. A shortest path round polygons bends only at their vertices."""

    edges: Floats  # (M, 5), which block only what properly crosses them
    from_start: Floats  # (V, 3): x, y and a length that no path from the start to there is under
    from_end: Floats


def thin_walls(scenario: Scenario) -> ThinWalls | None:
    """Leaving a zone out only makes paths shorter, so only the small, thin ones are taken."""
    shapes = [area.shape for area in scenario.airspace.areas if area.margin_m < _THIN_MARGIN_M]
    shapes.sort(key=shapely.get_num_coordinates)
    fitting = (
        int((np.cumsum(shapely.get_num_coordinates(shapes)) <= _MAX_VERTICES).sum())
        if shapes
        else 0
    )
    if not fitting:
        return None
    walls = polygons_in(shapely.union_all(shapes[:fitting]).buffer(-_INSET_M, join_style="mitre"))
    spec, rows = scenario.flight, edges(walls, -SLACK_M)
    nodes = np.vstack([spec.start, spec.end, rows[:, :2]])
    i, j = np.triu_indices(len(nodes), 1)
    shapely.prepare(solid := walls.buffer(-_INSET_M, join_style="mitre"))
    open_ = ~shapely.intersects(solid, shapely.linestrings(np.stack([nodes[i], nodes[j]], axis=1)))
    lengths = np.zeros((len(nodes), len(nodes)))
    lengths[i, j] = open_ * np.maximum(np.linalg.norm(nodes[i] - nodes[j], axis=1), 1e-7)
    least = dijkstra(lengths, directed=False, indices=(0, 1)) - _INSET_M
    out, home = (np.column_stack([nodes - spec.start, metres]) for metres in least)
    return ThinWalls(rows - (*spec.start, *spec.start, 0), out, home)


@leaf
def drop_unreachable(
    cells: Cells,
    walls: Floats,
    nodes: Floats,
    step: float,
    forward: bool,
    gains: Values,
    stop: Bools,
) -> None:
    runs, size, last = cells.runs, cells.size_m, 0
    half = size / 2 + SLACK_M
    for layer in range(len(cells.layers) - 1):
        reach = step * (layer + 1 if forward else len(cells.layers) - layer - 1)
        for run in range(cells.layers[layer], cells.layers[layer + 1]):
            if stop[0]:
                return
            for column in range(runs[run, FIRST], runs[run, LAST] + 1):
                x, y = (column + 0.5) * size, (runs[run, ROW] + 0.5) * size
                for turn in range(-1, len(nodes)):
                    v = last if turn < 0 else turn
                    vx, vy = nodes[v, 0], nodes[v, 1]
                    in_time = nodes[v, 2] + distance_to_cell(vx, vy, x, y, half) <= reach
                    if in_time and not _hidden(vx, vy, x, y, half, walls):
                        last = v
                        break
                else:
                    gains[runs[run, OFFSET] + column - runs[run, FIRST]] = DEAD


@leaf
def _hidden(vx: float, vy: float, x: float, y: float, half: float, walls: Floats) -> bool:
    """Whether one edge hides all four corners of the cell from v, and so all of it."""
    for j in range(len(walls)):
        corner = 0
        while corner < 4 and blocks(
            vx, vy, x + half * (1 - 2 * (corner & 1)), y + half * (1 - (corner & 2)), walls, j
        ):
            corner += 1
        if corner == 4:
            return True
    return False
