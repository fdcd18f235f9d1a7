"""The one account of where each block lies in the observation.

Lengths are relative to the UAV, in units of L, a fifth of the flight's range (500 m in the paper).
Rows beyond the scenario's users and zones are zero. docs/reference/observation.md is made from this
table and the meanings beside each block's entries, and it defines their symbols.
"""

import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from uav_env.basics.errors import InputError, suggest
from uav_env.channel.blockage import NO_BLOCKAGE
from uav_env.channel.link import peak_rate
from uav_env.env_records import Offsets
from uav_env.observation.battery import BATTERY
from uav_env.observation.dynamics import DYNAMICS_ROW, PATH_LOSS
from uav_env.observation.fleet import ASSOCIATION_ROW, FLEET, NEIGHBOUR_ROW
from uav_env.observation.line_of_sight import CLEAR_ROW, LINK_ROW
from uav_env.observation.progress import PROGRESS_ROW
from uav_env.observation.routes import ROUTE_ROW
from uav_env.observation.rows import USER_ROW, ZONE_ROW
from uav_env.observation.uav import HEADER
from uav_env.problem.setting import Setting

UNITS_IN_RANGE = 5
# The blocks in their order: the group that each comes with, its entries, and what its rows are for.
BLOCKS = {
    "uav": (None, HEADER, None),
    "users": (None, USER_ROW, "users"),
    "zones": (None, ZONE_ROW, "zones"),
    "dynamics": ("dynamics", DYNAMICS_ROW, "users"),
    "path_loss": ("dynamics", PATH_LOSS, None),
    "line_of_sight": ("line_of_sight", CLEAR_ROW, "users"),
    "links": ("links", LINK_ROW, "users"),
    "progress": ("progress", PROGRESS_ROW, "users"),
    "battery": ("battery", BATTERY, None),
    "routes": ("routes", ROUTE_ROW, "goals"),
    "fleet": ("fleet", FLEET, None),
    "association": ("fleet", ASSOCIATION_ROW, "users"),
    "neighbours": ("fleet", NEIGHBOUR_ROW, "neighbours"),
}


def unit_m(setting: Setting) -> float:
    """The observation's unit of length, in metres."""
    return setting.flight.range_m / UNITS_IN_RANGE


def unit_rate(setting: Setting) -> float:
    """The unit of rates in observations and rewards: one subcarrier's peak rate in bps/Hz.

    The peak of a hidden gain map is hidden too, so that of free space stands in for it.
    """
    link = setting.link
    return peak_rate(link if setting.channel.known else link._replace(blockage=NO_BLOCKAGE))


def groups_of(setting: Setting) -> list[str]:
    """The optional groups of blocks that this scenario's observation has, routes apart."""
    shown = {
        "dynamics": setting.needs_dynamics_block,
        "line_of_sight": setting.channel.city and setting.channel.known,
        "links": not setting.channel.known,
        "progress": not setting.objective.traits.is_separable,
        "battery": setting.counts_energy,
        "fleet": setting.fleet,
    }
    return [group for group, is_shown in shown.items() if is_shown]


class Block(NamedTuple):
    """One named part of the observation.

    Attributes:
        slice: Where it lies in the vector.
        shape: (rows, entries), or (entries,) for a block that has no rows.
        entries: The names along the last axis.
        observation_size: The length of the whole vector.

    Example:
        >>> from uav_env.observation.layout import ObservationLayout
        >>> zones = ObservationLayout(user_rows=1, zone_rows=2)["zones"]
        >>> zones.shape, zones.entries
        ((2, 5), ('present', 'x', 'y', 'radius', 'clearance'))
    """

    slice: slice
    shape: tuple[int, ...]
    entries: tuple[str, ...]
    observation_size: int

    def read(self, observation: ArrayLike, *entries: str) -> np.ndarray:
        """The block's values in an observation, or in a batch of them.

        Args:
            observation: An array (..., size).
            entries: The names to select. With none, all are taken.

        Returns:
            An array (..., `*shape`). With one name, the last axis is dropped.

        Example:
            >>> import numpy as np
            >>> from uav_env.observation.layout import ObservationLayout
            >>> layout = ObservationLayout(user_rows=1, zone_rows=2)
            >>> layout["zones"].read(np.arange(layout.size), "x", "y").tolist()
            [[16, 17], [21, 22]]
        """
        if (shape := np.shape(observation))[-1:] != (self.observation_size,):
            raise InputError(
                f"An observation is an array of {self.observation_size} entries, and this has the "
                f"shape {shape}. In a fleet, read one UAV's observation, or a stack of them."
            )
        values = np.asarray(observation)[..., self.slice]
        values = values.reshape(*values.shape[:-1], *self.shape)
        for name in set(entries) - set(self.entries):
            raise InputError(f"This block has no entry {name!r}. {suggest(name, self.entries)}")
        columns = [self.entries.index(name) for name in entries]
        return values[..., columns if len(columns) > 1 else columns[0]] if columns else values


class ObservationLayout(dict[str, Block]):
    """A dict from the name of each block to its `Block`, in the order of the vector.

    An env's layout is `env.unwrapped.observation_layout`.

    Args:
        user_rows: The rows for users, spare ones included.
        zone_rows: The rows for zones.
        groups: The optional blocks, out of "dynamics", "line_of_sight", "links", "progress",
            "battery", "routes" and "fleet". By default there are none.
        uavs: The size of the fleet. The default is 1.

    Attributes:
        size: The length of the observation. `user_rows`, `zone_rows` and `uavs` are kept too.

    Example:
        >>> from uav_env.observation.layout import ObservationLayout
        >>> layout = ObservationLayout(user_rows=1, zone_rows=1)
        >>> list(layout), layout["users"].slice, layout.size
        (['uav', 'users', 'zones'], slice(9, 15, None), 20)
    """

    def __init__(
        self, user_rows: int, zone_rows: int, groups: Collection[str] = (), uavs: int = 1
    ) -> None:
        self.user_rows = user_rows
        self.zone_rows = zone_rows
        self.uavs = uavs
        self.size = 0
        rows = {"users": user_rows, "zones": zone_rows, "goals": 1 + user_rows}
        rows["neighbours"] = uavs - 1
        placed = {}
        for name, (group, entries, row_kind) in BLOCKS.items():
            if group is None or group in groups:
                shape = (rows[row_kind], len(entries)) if row_kind else (len(entries),)
                start = self.size
                self.size += math.prod(shape)
                placed[name] = slice(start, self.size), shape, entries._fields
        self.update({name: Block(*place, self.size) for name, place in placed.items()})

    def offsets(
        self, unit_m: float = 1.0, limit: float = math.inf, only: Collection[str] = BLOCKS
    ) -> Offsets:
        """The layout in the form that kernels take. Blocks outside `only` count as absent."""
        shown = self.keys() & only
        starts = {name: self[name].slice.start if name in shown else -1 for name in BLOCKS}
        rows = {"user_rows": self.user_rows, "zone_rows": self.zone_rows}
        return Offsets(**starts, **rows, unit_m=unit_m, limit=limit)
