"""What a city does to a link: its *clearness*, which is its gain over that of free space.

Kernels that are given None in place of a `Blockage` leave all this out.
"""

import math
from typing import NamedTuple

import numpy as np

from uav_env.airspace.geometry import X, Y, length
from uav_env.basics.jit import Floats, kernel, leaf
from uav_env.channel.gain_map import GainMap, gain_db_at
from uav_env.channel.line_of_sight import CLEAR, GRAZE_M, BuildingIndex, obstruction, ray_along

NEPERS_PER_DB = math.log(10) / 10
_LEAST_LOS_GAIN = 0.25  # A gain map doesn't say what is blocked. Within 6 dB of free space is not.


class Frame(NamedTuple):
    """The caller's coordinates: (0, 0) is at (x, y) on the map, and 1 is `unit_m` long."""

    x: float = 0.0
    y: float = 0.0
    unit_m: float = 1.0


class Blockage(NamedTuple):
    """If there is a gain map, it alone counts."""

    building_index: BuildingIndex
    gain_map: GainMap
    altitude_m: float
    blocked: float  # The clearness of a blocked link.
    ref_gain_db: float
    frame: Frame = Frame()
    layout: int = 0  # The row of the skyline's heights.

    @property
    def peak(self) -> float:
        """The highest gain, over that of free space straight overhead."""
        return excess_gain_of(self.gain_map.peak_db, 0.0, self) if has_map(self) else 1.0


@leaf
def has_map(blockage: Blockage) -> bool:
    return len(blockage.gain_map.gain_db) > 0


@leaf
def in_layout(blockage: Blockage | None, layout: int) -> Blockage | None:
    if blockage is None:
        return None
    building_index, gain_map, altitude_m, blocked, ref_gain_db, frame, _ = blockage
    return Blockage(building_index, gain_map, altitude_m, blocked, ref_gain_db, frame, layout)


def with_layouts(blockage: Blockage | None, layouts: int) -> Blockage | None:
    """With a row of the buildings' heights for each of `layouts`."""
    if blockage is None:
        return None
    heights = np.repeat(blockage.building_index.heights_m, layouts, axis=0)
    return blockage._replace(building_index=blockage.building_index._replace(heights_m=heights))


@leaf
def on_map(x: float, y: float, frame: Frame) -> tuple[float, float]:
    return frame.x + x * frame.unit_m, frame.y + y * frame.unit_m


@leaf
def excess_gain_of(gain_db: float, ground_m2: float, blockage: Blockage) -> float:
    gain = math.exp(NEPERS_PER_DB * (gain_db - blockage.ref_gain_db))
    return gain * (ground_m2 + blockage.altitude_m**2)


@leaf
def excess_gain(blockage: Blockage | None, x: float, y: float, users: Floats, k: int) -> float:
    """Of user k's link to a UAV above (x, y)."""
    if blockage is None:
        return 1.0
    x, y = on_map(x, y, blockage.frame)
    ux, uy = on_map(users[k, X], users[k, Y], blockage.frame)
    ground_m = length(x - ux, y - uy)
    if has_map(blockage):
        return excess_gain_of(gain_db_at(x, y, k, blockage.gain_map), ground_m**2, blockage)
    ray = ray_along(ux, uy, x - ux, y - uy, ground_m, blockage.altitude_m)
    wall = obstruction(ray, GRAZE_M, blockage.building_index, blockage.layout)[1]
    return 1.0 if wall == CLEAR else blockage.blocked


@leaf
def least_excess_gain(blockage: Blockage | None) -> float:
    """Among buildings."""
    if blockage is None:
        return 1.0
    return blockage.blocked


def in_sight(points: Floats, users: Floats, blockage: Blockage | None) -> np.ndarray:
    """(K,): whether each user's link is unblocked. `points` (K, 2) or (2,) are where its UAV is."""
    if blockage is None:
        return np.ones(len(users), np.bool_)
    places, points = np.array(np.broadcast_arrays(users[:, :2], points), float, order="C")
    return _excess_gains(points, places, blockage._replace(blocked=0.0)) >= _LEAST_LOS_GAIN


@kernel
def _excess_gains(points: Floats, users: Floats, blockage: Blockage) -> Floats:
    found = np.empty(len(users))
    for k in range(len(users)):
        found[k] = excess_gain(blockage, points[k, X], points[k, Y], users, k)
    return found
