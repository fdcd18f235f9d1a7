"""Blockage in a city, as each link's excess gain: its channel gain over that of free space.

Among buildings it is 1 in line of sight (LoS), and 10^(−blocked_loss_db / 10) otherwise. With a
gain map it is the map's gain times d² over the gain at 1 m. Outside a city it is 1.
"""

import math
from typing import NamedTuple

import numpy as np

from uav_env.airspace.geometry import X, Y, length
from uav_env.basics.jit import Floats, kernel, leaf, subroutine
from uav_env.channel.gain_map import NO_MAP, GainMap, gain_db_at
from uav_env.channel.line_of_sight import (
    CLEAR,
    GRAZE_M,
    BuildingIndex,
    index_buildings,
    obstruction,
    ray_along,
    surely_crosses,
)

NEPERS_PER_DB = math.log(10) / 10
NO_SUSPECT = -1, CLEAR
_LEAST_LOS_GAIN = 0.25  # On a gain map, a link within 6 dB of free space counts as LoS.


class Frame(NamedTuple):
    """The caller's coordinates: (0, 0) is at (x, y) on the map, and 1 is `unit_m` long."""

    x: float = 0.0
    y: float = 0.0
    unit_m: float = 1.0


class Blockage(NamedTuple):
    """A city's buildings and gain map, as kernels take them. If there is a map, it alone counts."""

    building_index: BuildingIndex
    gain_map: GainMap
    altitude_m: float
    blocked: float  # The excess gain of a blocked link.
    ref_gain_db: float
    frame: Frame = Frame()
    layout: int = 0  # The row of the buildings' heights that is in use.
    is_on: bool = True  # False outside a city.

    def __bool__(self) -> bool:
        return self.is_on

    @property
    def peak(self) -> float:
        """The highest gain, over that of free space straight overhead."""
        return excess_gain_of(self.gain_map.peak_db, 0.0, self) if has_map(self) else 1.0


# It has the type of any other, so that a kernel is compiled once for open ground and for cities.
NO_BLOCKAGE = Blockage(index_buildings([], []), NO_MAP, 1.0, 1.0, 0.0, is_on=False)


@leaf
def has_map(blockage: Blockage) -> bool:
    """Whether gains come from a gain map, and not from line of sight past the buildings."""
    return len(blockage.gain_map.gain_db) > 0


@leaf
def in_layout(blockage: Blockage, e: int) -> Blockage:
    """The same blockage, with env e's row of the buildings' heights, or else the only one."""
    layout = min(e, len(blockage.building_index.heights_m) - 1)
    index, gain_map, altitude_m, blocked, ref_gain_db, frame, _, is_on = blockage
    return Blockage(index, gain_map, altitude_m, blocked, ref_gain_db, frame, layout, is_on)


def with_layouts(blockage: Blockage, layouts: int) -> Blockage:
    """The same blockage, with a row of the buildings' heights for each of `layouts`."""
    heights = np.repeat(blockage.building_index.heights_m, layouts, axis=0)
    return blockage._replace(building_index=blockage.building_index._replace(heights_m=heights))


@leaf
def on_map(x: float, y: float, frame: Frame) -> tuple[float, float]:
    """The map's coordinates, in metres, of the point (x, y) of `frame`."""
    return frame.x + x * frame.unit_m, frame.y + y * frame.unit_m


@leaf
def excess_gain_of(gain_db: float, ground_m2: float, blockage: Blockage) -> float:
    """The excess gain of a link with the path gain `gain_db`, at a squared ground distance."""
    gain = math.exp(NEPERS_PER_DB * (gain_db - blockage.ref_gain_db))
    return gain * (ground_m2 + blockage.altitude_m**2)


@leaf
def excess_gain(blockage: Blockage, x: float, y: float, users: Floats, k: int) -> float:
    """The excess gain of user k's link to a UAV above (x, y), as a ratio of powers."""
    return _gain_in_city(blockage, x, y, users, k) if blockage.is_on else 1.0


@subroutine
@leaf
def _gain_in_city(blockage: Blockage, x: float, y: float, users: Floats, k: int) -> float:
    return excess_gain_behind(NO_SUSPECT, blockage, x, y, users, k)[0]


@leaf
def excess_gain_behind(
    suspect: tuple[int, int], blockage: Blockage, x: float, y: float, users: Floats, k: int
) -> tuple[float, tuple[int, int]]:
    """`excess_gain`, and the building and wall to try first for a link that is near this one.

    Neighbouring links are mostly blocked by the same wall, so trying the `suspect` saves a search.
    """
    x, y = on_map(x, y, blockage.frame)
    ux, uy = on_map(users[k, X], users[k, Y], blockage.frame)
    building, wall = suspect
    index = blockage.building_index
    if wall >= 0:
        share = min(index.heights_m[blockage.layout, building] / blockage.altitude_m, 1.0)
        if surely_crosses((ux, uy), (x, y), share, index.walls, wall):
            return blockage.blocked, suspect
    ground_m = length(x - ux, y - uy)
    if has_map(blockage):
        gain_db = gain_db_at(x, y, k, blockage.gain_map)
        return excess_gain_of(gain_db, ground_m**2, blockage), suspect
    ray = ray_along(ux, uy, x - ux, y - uy, ground_m, blockage.altitude_m)
    found = obstruction(ray, GRAZE_M, index, blockage.layout)
    return (1.0, suspect) if found[1] == CLEAR else (blockage.blocked, found)


def in_sight(points: Floats, users: Floats, blockage: Blockage) -> np.ndarray:
    """(K,): whether each user has line of sight to its UAV, which is at `points` (K, 2) or (2,)."""
    return excess_gains(points, users, blockage._replace(blocked=0.0)) >= _LEAST_LOS_GAIN


def excess_gains(points: Floats, users: Floats, blockage: Blockage) -> Floats:
    """(K,): each user's excess gain to its UAV, which is at `points` (K, 2) or (2,)."""
    places, points = np.array(np.broadcast_arrays(users[:, :2], points), float, order="C")
    return _excess_gains(points, places, blockage)


@kernel
def _excess_gains(points: Floats, users: Floats, blockage: Blockage) -> Floats:
    found = np.empty(len(users))
    for k in range(len(users)):
        found[k] = excess_gain(blockage, points[k, X], points[k, Y], users, k)
    return found
