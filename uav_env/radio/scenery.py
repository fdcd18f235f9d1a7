"""What a city does to a link: its *clearness*, which is its gain over that of free space.

Kernels that are given None in place of a `Scenery` leave all this out.
"""

import math
from typing import NamedTuple

import numpy as np

from uav_env.airspace.geometry import X, Y, length
from uav_env.basics.jit import Floats, kernel, leaf
from uav_env.radio.gain_map import GainMap, gain_db_at
from uav_env.radio.skyline import CLEAR, GRAZE_M, Skyline, obstruction, ray_along

_NEPERS_PER_DB = math.log(10) / 10
_IN_SIGHT = 0.25  # A gain map doesn't say what is blocked. Within 6 dB of free space is not.


class Frame(NamedTuple):
    """The caller's coordinates: (0, 0) is at (x, y) on the map, and 1 is `unit_m` long."""

    x: float = 0.0
    y: float = 0.0
    unit_m: float = 1.0


class Scenery(NamedTuple):
    """If there is a gain map, it alone counts."""

    skyline: Skyline
    gain_map: GainMap
    altitude_m: float
    blocked: float  # The clearness of a blocked link.
    ref_gain_db: float
    frame: Frame = Frame()
    layout: int = 0  # The row of the skyline's heights.

    @property
    def peak(self) -> float:
        """The highest gain, over that of free space straight overhead."""
        return clearness_of(self.gain_map.peak_db, 0.0, self) if has_map(self) else 1.0


@leaf
def has_map(scenery: Scenery) -> bool:
    return len(scenery.gain_map.gain_db) > 0


@leaf
def in_layout(scenery: Scenery | None, layout: int) -> Scenery | None:
    if scenery is None:
        return None
    skyline, gain_map, altitude_m, blocked, ref_gain_db, frame, _ = scenery
    return Scenery(skyline, gain_map, altitude_m, blocked, ref_gain_db, frame, layout)


@leaf
def on_map(x: float, y: float, frame: Frame) -> tuple[float, float]:
    return frame.x + x * frame.unit_m, frame.y + y * frame.unit_m


@leaf
def clearness_of(gain_db: float, ground_m2: float, scenery: Scenery) -> float:
    gain = math.exp(_NEPERS_PER_DB * (gain_db - scenery.ref_gain_db))
    return gain * (ground_m2 + scenery.altitude_m**2)


@leaf
def clearness(scenery: Scenery | None, x: float, y: float, users: Floats, k: int) -> float:
    """Of user k's link to a UAV above (x, y)."""
    if scenery is None:
        return 1.0
    x, y = on_map(x, y, scenery.frame)
    ux, uy = on_map(users[k, X], users[k, Y], scenery.frame)
    ground_m = length(x - ux, y - uy)
    if has_map(scenery):
        return clearness_of(gain_db_at(x, y, k, scenery.gain_map), ground_m**2, scenery)
    ray = ray_along(ux, uy, x - ux, y - uy, ground_m, scenery.altitude_m)
    wall = obstruction(ray, GRAZE_M, scenery.skyline, scenery.layout)[1]
    return 1.0 if wall == CLEAR else scenery.blocked


@leaf
def least_clearness(scenery: Scenery | None) -> float:
    """Among buildings."""
    if scenery is None:
        return 1.0
    return scenery.blocked


def in_sight(point: Floats, users: Floats, scenery: Scenery | None) -> np.ndarray:
    """(K,): whether each user's link to a UAV above `point` is unblocked."""
    if scenery is None:
        return np.ones(len(users), np.bool_)
    places = np.array(users[:, :2], float, order="C")
    x, y = map(float, point)
    return _clearnesses(x, y, places, scenery._replace(blocked=0.0)) >= _IN_SIGHT


@kernel
def _clearnesses(x: float, y: float, users: Floats, scenery: Scenery) -> Floats:
    found = np.empty(len(users))
    for k in range(len(users)):
        found[k] = clearness(scenery, x, y, users, k)
    return found
