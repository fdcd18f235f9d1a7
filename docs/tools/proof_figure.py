"""The figure of the proof, from the search that `global` runs.

`python -m docs.tools.proof_figure` draws it.
"""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PatchCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Rectangle

import planners
import uav_env
from docs.tools.markdown import DOCS
from planners.optimum.cells.tiles import CELLS, DEAD, centre_of
from planners.optimum.separable.branch_and_bound import leaves_to_split
from planners.optimum.separable.relaxation import CellPath, Relaxation
from uav_bench.reports import figures
from uav_env.basics.clock import Deadline
from uav_env.render import style

# The paper's single user in ten long slots, so that each cell of a path can be seen.
SCENARIO = uav_env.load_scenario("paper-single").replace(slot_s=5)
ROUNDS, SHOWN = 9, (0, 3)
RELAXED, LEGAL = style.method_colour(1), style.method_colour(0)


class Round(NamedTuple):
    bound: float
    path: CellPath
    # From a live cell's x, y and side to its reward.
    cells: dict[tuple[float, float, float], float]


def rounds_of(scenario: uav_env.Scenario, best: float) -> list[Round]:
    """Refine the relaxation, dropping the cells that can't beat a flight that scores `best`."""
    relaxation = Relaxation(scenario, 1, Deadline(None))
    rounds = []
    for _ in range(ROUNDS):
        bound = relaxation.solve()
        path = relaxation.relaxed_path()
        assert path is not None
        rounds.append(Round(bound, path, _live_cells(relaxation)))
        ceilings = relaxation.prune(best)[0]
        tiles = relaxation.tiles
        chosen = leaves_to_split(scenario.flight, tiles, ceilings, bound, best, capacity=10**6)
        relaxation.split(ceilings > -np.inf, chosen)
    return rounds


def _live_cells(relaxation: Relaxation) -> dict[tuple[float, float, float], float]:
    tiles = relaxation.tiles.view(np.recarray)
    return {
        (*centre_of(tile, cell), tile.cell_m): units * relaxation._model.unit
        for tile in tiles[tiles.is_leaf & (tiles.cell_m > 0)]
        for cell in range(CELLS)
        if (units := relaxation.tree.rewards[tile.first, cell]) != DEAD
    }


def _square(x: float, y: float, side: float) -> Rectangle:
    return Rectangle((x - side / 2, y - side / 2), side, side)


def draw_round(
    axes: Axes, found: Round, flight: uav_env.Flight, scale: Normalize
) -> PatchCollection:
    # Slots share the map, so small cells go on top.
    cells = sorted(found.cells, key=lambda cell: -cell[2])
    squares = PatchCollection([_square(*cell) for cell in cells], cmap="Greys", norm=scale)
    squares.set(array=[found.cells[cell] for cell in cells], edgecolor="#BBBBBB", linewidth=0.3)
    axes.add_collection(squares)
    (zone,), (user,) = flight.scenario.zones, flight.scenario.users
    assert zone.center and zone.radius_m
    look = {"fc": style.ZONE_FILL + "B0", "ec": style.ZONE_EDGE, "label": "no-fly zone"}
    axes.add_patch(Circle(zone.center, zone.radius_m, **look))
    for (x, y), side in zip(found.path.path, found.path.cell_m, strict=True):
        axes.add_patch(_square(x, y, side)).set(fill=False, ec=RELAXED, lw=1.2)
    axes.plot(*found.path.path.T, "--", color=RELAXED, label="longest path of cells")
    axes.plot(*flight.trajectory.T, "o-", color=LEGAL, ms=4, label="best legal flight")
    axes.plot(*user.position, "*", color=style.PAPER, mec=style.INK, ms=13, label="user")
    axes.set(xlim=(-150, 1100), ylim=(-100, 1150), aspect="equal", xlabel="x (m)", ylabel="y (m)")
    return squares


def proof_figure() -> Figure:
    flight = planners.plan(SCENARIO, "global").flight
    assert flight is not None
    rounds = rounds_of(SCENARIO, flight.score)
    figure = Figure(figsize=(9, 7.2), layout="constrained")
    panels = figure.subplot_mosaic("ab;cc", height_ratios=(2.2, 1))
    scale = Normalize(0, 1.5 * max(rounds[0].cells.values()))  # No cell is too dark to draw on.
    for axes, index in zip((panels["a"], panels["b"]), SHOWN, strict=True):
        squares = draw_round(axes, rounds[index], flight, scale)
        axes.set_title(f"Round {index + 1}: the bound is {rounds[index].bound:.1f}")
    bar = figure.colorbar(squares, ax=panels["b"], shrink=0.8, label="cell's reward F (bps/Hz)")
    bar.ax.set_ylim(0, max(rounds[0].cells.values()))
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False
    )
    axes = panels["c"]
    numbers = range(1, ROUNDS + 1)
    axes.plot(numbers, [each.bound for each in rounds], "s--", color=RELAXED, label="upper bound")
    axes.axhline(flight.score, color=LEGAL, label=f"best legal flight, {flight.score:.1f}")
    axes.set(xlabel="round", ylabel="throughput (bps/Hz)", xticks=numbers)
    axes.legend(frameon=False)
    figures.add_grid(axes)
    return figure


if __name__ == "__main__":
    figures.save(proof_figure(), DOCS / "images/proof.png")
