"""Cities drawn from the statistics of ITU-R P.1410: square buildings on a grid of streets."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from uav_env.basics.jit import Floats, leaf
from uav_env.basics.rng import derive, uniform
from uav_env.channel.blockage import Blockage
from uav_env.channel.city_statistics import CITIES
from uav_env.channel.line_of_sight import BuildingIndex, index_buildings

_TALLEST = 0.95  # Heights stop at this fraction of the altitude, so no building is an obstacle.
_PAVEMENT_M = 1.0  # Users are drawn at least this far from the walls.


class Blocks(NamedTuple):
    """Streets run along every multiple of `pitch_m`. All is 0 where there is no city."""

    pitch_m: float = 0.0
    side_m: float = 0.0  # This is the side of one building.
    height_scale_m: float = 0.0
    tallest_m: float = 0.0
    across: int = 0  # Buildings along a side of the city.


def blocks_of(city: str | None, area_m: float, altitude_m: float) -> Blocks:
    """The street grid of one of `CITIES`, over a square with sides of `area_m`."""
    if city is None:
        return Blocks()
    built, _, scale_m = CITIES[city]
    pitch_m = CITIES[city].pitch_m
    count = math.ceil(area_m / pitch_m)
    return Blocks(pitch_m, pitch_m * math.sqrt(built), scale_m, _TALLEST * altitude_m, count)


def footprints(blocks: Blocks) -> Floats:
    """(B, 4, 2): the corners of every building, in metres."""
    middles = (np.arange(blocks.across) + 0.5) * blocks.pitch_m
    corners = blocks.side_m / 2 * np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)])
    return np.dstack(np.meshgrid(middles, middles)).reshape(-1, 1, 2) + corners


@lru_cache(maxsize=4)
def block_index(blocks: Blocks) -> BuildingIndex:
    """The index of the grid's buildings. Its heights stand in for those that are drawn."""
    heights_m = [blocks.tallest_m] * blocks.across**2
    return index_buildings(footprints(blocks)[:, None].tolist(), heights_m)


@leaf
def draw_heights(blockage: Blockage, key: np.uint64, blocks: Blocks) -> None:
    """Draw the heights of the blockage's layout from a Rayleigh distribution, up to the tallest."""
    heights = blockage.building_index.heights_m[blockage.layout]
    for b in range(len(heights)):
        height = blocks.height_scale_m * math.sqrt(-2 * math.log(1 - uniform(key, b)))
        heights[b] = min(max(height, 1e-3), blocks.tallest_m)


@leaf
def into_street(
    x: float, y: float, key: np.uint64, area_m: float, blocks: Blocks
) -> tuple[float, float]:
    """(x, y) if that is in a street, or else a point in one, found by rejection sampling."""
    pitch = blocks.pitch_m
    half = blocks.side_m / 2 + _PAVEMENT_M
    while blocks.across and max(abs(x % pitch - pitch / 2), abs(y % pitch - pitch / 2)) < half:
        x, y = area_m * uniform(key, 0), area_m * uniform(key, 1)
        key = derive(key, 2)
    return x, y


def drawn_buildings(blocks: Blocks, blockage: Blockage) -> list[dict[str, object]]:
    """The `[[buildings]]` tables, with the heights that a draw has written to the `blockage`."""
    heights = blockage.building_index.heights_m[0].tolist()
    pairs = zip(footprints(blocks).tolist(), heights, strict=True)
    return [{"polygon": outline, "height_m": height} for outline, height in pairs]
