"""The model behind a belief: a grid of square plots, each with a building of unknown height.

Heights are counted in levels, of which `LEVELS` make the flight's altitude. A link rises evenly
from its user, so it passes over each plot at some level. A building that high blocks the link.
"""

import math
from typing import NamedTuple

import numpy as np

from uav_env.airspace.geometry import X, Y
from uav_env.basics.jit import Floats, Ints, leaf
from uav_env.basics.records import columns
from uav_env.channel.models import CITIES, MAX_BLOCKS, CityPrior
from uav_env.problem.family import Family
from uav_env.problem.generators.uniform import Blocks, blocks_of, footprints
from uav_env.problem.scenario import Scenario

LEVELS = 64
CROSSING = columns("plot", "level")
MOST_CROSSINGS = 32  # Plots beyond this many from the user are taken not to block its link.
_MOST_ACROSS = 128  # Over a wider area, plots grow so that their number doesn't.
_PLOTS_A_BUILDING = 2  # Where footprints are unknown, this many plots span a typical building.


class HeightGrid(NamedTuple):
    """Plots from the corner (x, y), numbered along rows, and the prior of their heights."""

    x: float
    y: float
    pitch_m: float
    setback_m: float  # A building stands this far inside each edge of its plot.
    across: int  # The plots along each side of the grid.
    below: Floats  # (LEVELS + 1,): the prior probability that a building stays below each level


def grid_of(source: Scenario | Family) -> HeightGrid:
    """The grid for the source's prior. Without streets, it lies round the users and the ends."""
    if isinstance(source, Scenario):
        users = source.user_table()[:, :2]
        prior = _street_grid_in(source) or source.city_prior
    else:
        users = np.array([(0, 0), (source.random.area_m,) * 2])
        prior = source.city_prior
    altitude_m = source.flight.altitude_m
    city = CITIES[prior.city]
    heights_m = np.arange(LEVELS + 1) * altitude_m / LEVELS
    reaches = np.exp(-0.5 * (heights_m / city.height_scale_m) ** 2)
    if prior.area_m is not None:
        blocks = blocks_of(prior.city, prior.area_m, altitude_m)
        reaches[heights_m > blocks.tallest_m] = 0.0
        setback_m = (blocks.pitch_m - blocks.side_m) / 2
        return HeightGrid(0.0, 0.0, blocks.pitch_m, setback_m, blocks.across, 1 - reaches)
    places = np.vstack([users, *source.ends])
    low, high = places.min(axis=0), places.max(axis=0)
    size_m = 1.2 * float((high - low).max()) + 4 * city.pitch_m
    side_m = city.pitch_m * math.sqrt(city.built)
    pitch_m = max(side_m / _PLOTS_A_BUILDING, size_m / _MOST_ACROSS)
    # A link then meets as many buildings for each metre as it does in ITU-R P.1410's model.
    reaches[1:] *= min(city.built * pitch_m / side_m, 0.9)
    reaches[-1] = 0.0
    corner = (low + high - size_m) / 2
    across = math.ceil(size_m / pitch_m)
    return HeightGrid(float(corner[X]), float(corner[Y]), pitch_m, 0.0, across, 1 - reaches)


def _street_grid_in(scenario: Scenario) -> CityPrior | None:
    """The prior of the family that drew these buildings, if they are known and one did."""
    if not scenario.channel.known or not scenario.buildings or scenario.channel.prior:
        return None
    corners = scenario.town.building_index.walls[:, :2]
    across = math.isqrt(len(scenario.buildings))
    if across > MAX_BLOCKS:
        return None
    for name, city in CITIES.items():
        area_m = (across - 0.5) * city.pitch_m
        drawn = footprints(blocks_of(name, area_m, 1.0)).reshape(-1, 2)
        if drawn.shape == corners.shape and np.allclose(drawn, corners):
            return CityPrior(city=name, area_m=area_m)
    return None


def footprints_of(grid: HeightGrid) -> Floats:
    """(B, 4, 2): the corners of the building on each plot, in metres, the lowest first."""
    blocks = Blocks(grid.pitch_m, grid.pitch_m - 2 * grid.setback_m, across=grid.across)
    return footprints(blocks) + np.array([grid.x, grid.y])


@leaf
def find_crossings(ux: float, uy: float, x: float, y: float, grid: HeightGrid, out: Ints) -> int:
    """List the buildings under the link from a user at (ux, uy) to a UAV above (x, y).

    Fill the first rows of `out` (MOST_CROSSINGS, CROSSING), nearest the user first, and return how
    many. The user stands outdoors, so a footprint that holds it is left out.
    """
    per_pitch = 1.0 / grid.pitch_m
    start_x, start_y = (ux - grid.x) * per_pitch, (uy - grid.y) * per_pitch
    dx, dy = (x - ux) * per_pitch or 1e-12, (y - uy) * per_pitch or 1e-12
    # The track is measured from 0 at the user to 1 at the UAV.
    over_x, over_y = abs(1.0 / dx), abs(1.0 / dy)
    setback = grid.setback_m * per_pitch
    column, row = int(np.floor(start_x)), int(np.floor(start_y))
    leaves_x = (column + 1 - start_x if dx > 0 else start_x - column) * over_x
    leaves_y = (row + 1 - start_y if dy > 0 else start_y - row) * over_y
    count = 0
    for _ in range(4 * _MOST_ACROSS):
        enters = max(leaves_x - (1 - setback) * over_x, leaves_y - (1 - setback) * over_y)
        leaves = min(leaves_x - setback * over_x, leaves_y - setback * over_y)
        level = max(int(min(enters, 1.0) * LEVELS + 0.5), 1) if enters > 0.0 else LEVELS
        is_on_grid = 0 <= column < grid.across and 0 <= row < grid.across
        if is_on_grid and enters <= leaves and level < LEVELS:
            out[count, CROSSING.plot] = row * grid.across + column
            out[count, CROSSING.level] = level
            count += 1
        if count == len(out) or min(leaves_x, leaves_y) >= 1.0:
            break
        if leaves_x < leaves_y:
            column += 1 if dx > 0 else -1
            leaves_x += over_x
        else:
            row += 1 if dy > 0 else -1
            leaves_y += over_y
    return count
