"""All that the step reads and writes: constants, each env's state, and the layouts.

There are E envs. In a family each has its own layout (L = E); else they share one (L = 1).
In fleets, each UAV counts as an env. Those of one number share their rules and any fixed layout.
"""

from typing import NamedTuple

import numpy as np

from uav_env.basics.jit import Floats, Floats32, Ints, Records, leaf
from uav_env.channel.blockage import Blockage, in_layout
from uav_env.channel.link import Link
from uav_env.mobility.motion import Changes
from uav_env.problem.flight_spec import Course
from uav_env.problem.generators.uniform import Drawing

STATE = np.dtype(
    [
        ("x", "f8"),
        ("y", "f8"),
        ("slot", "i8"),
        ("anchor", "i8"),  # The waypoint through which the shield knows a way home.
        ("seed", "u8"),
        ("episode", "i8"),
        ("draws", "u8"),  # The key of this episode's movement and fading.
        ("bits", "f8"),
        ("energy_j", "f8"),
        ("worth", "f8"),  # The score so far, before its scale. The sum rate doesn't keep it.
    ],
    align=True,
)


class Downlink(NamedTuple):
    """A `Link` without its curve, and what its rates are worth."""

    gain_m2: float
    altitude_m: float
    subcarriers: int
    peak_rate: float  # Of one subcarrier, straight above a user.
    bits_per_rate: float  # What 1 bps/Hz on one subcarrier carries in a slot.
    forgives_outages: bool
    bands: int  # How often a fleet can use each subcarrier. Otherwise 1.


class Sight(NamedTuple):
    """The shape of the observation."""

    unit_m: float
    user_rows: int
    zone_rows: int
    limit: float  # No entry is larger.
    progress_at: int  # Where the users' progress begins, or would. Their clearness ends there.


class Used(NamedTuple):
    """How many rows of the tables a layout fills."""

    users: int
    borders: int  # The first obstacles, which are observed.
    obstacles: int


class Mode(NamedTuple):
    shield: bool
    is_family: bool  # Whether `begin` draws the layouts. Wide families and fleets do it sooner.
    has_changes: bool
    seed: int  # Of movement and fading, or -1 for new ones in each episode.
    objective: int


class Rules(NamedTuple):
    course: Course
    downlink: Downlink
    sight: Sight
    used: Used
    mode: Mode
    drawing: Drawing
    changes: Changes


class Arrays(NamedTuple):
    rules: Records  # Packed `Rules`: one, or (E,) in a wide family, or (U,) in a fleet
    states: Records  # (E,), of STATE
    users: Floats  # (L, K, 3). If they change or progress, (E, K, motion.COLUMNS)
    obstacles: Floats  # (L, M, 5)
    trees: Floats  # (L, T, 4): the shield's routes home
    tree_sizes: Ints  # (L,), 0 until grown
    order: Ints  # (E, K + observed obstacles): the last slot's sorting of both
    keys: Floats  # Like `order`: scratch space for the sorting
    curve: Floats  # The link's
    fills_water: bool | None  # The link's
    blockage: Blockage | None  # The link's, with L rows of heights
    path_loss: Floats32  # As it is observed
    paths: Floats  # (1 or E, N + 1, K, 2) for tracks and plug-ins. Else it has no slots


@leaf
def link_in(i: int, arrays: Arrays) -> Link:
    downlink = arrays.rules[rules_of(i, arrays)].downlink
    return Link(
        downlink.gain_m2,
        downlink.altitude_m,
        downlink.subcarriers,
        arrays.curve,
        arrays.fills_water,
        in_layout(arrays.blockage, layout_of(i, arrays)),
    )


@leaf
def _row_of(i: int, rows: int) -> int:
    """i modulo `rows`. Only a fleet pays for the division."""
    return 0 if rows == 1 else i if i < rows else i % rows


@leaf
def rules_of(i: int, arrays: Arrays) -> int:
    return _row_of(i, len(arrays.rules))


@leaf
def layout_of(i: int, arrays: Arrays) -> int:
    return _row_of(i, len(arrays.obstacles))


@leaf
def crowd_of(i: int, arrays: Arrays) -> int:
    return min(i, len(arrays.users) - 1)
