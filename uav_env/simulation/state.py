"""All that the stages of the reset and of the step share.

There are E envs with U UAVs each, and a lone UAV is a fleet of one. In a family each env has a
layout of its own (L = E). Otherwise they share one (L = 1).
"""

from dataclasses import dataclass
from typing import NamedTuple

from uav_env.basics.jit import Bools, Floats, Floats32, Ints
from uav_env.basics.records import RecordsOf
from uav_env.channel.link import Link
from uav_env.channel.sinr import Association
from uav_env.env_records import Episode, Outcome, Params, Uav
from uav_env.shield.plans import HeldPlans
from uav_env.shield.safe_move import Airways

INFO_KEYS = (
    "position",
    "throughput",
    "rates",
    "allocation",
    "outage",
    "shielded",
    "cost",
    "energy_j",
    "bits_per_joule",
)
UAV_KEYS = ("position", "shielded")  # In a fleet, the other keys are the team's.


class Outputs(NamedTuple):
    """What the envs report of their last reset or step."""

    observations: Floats32  # (E, U, size)
    outcomes: RecordsOf[Outcome]  # (E,)
    positions: Floats  # (E, U, 2)
    shielded: Bools  # (E, U)
    rates: Floats  # (E, K), bps/Hz on all of a user's subcarriers
    allocation: Ints  # (E, K)


class Network(NamedTuple):
    """The links of the present slot, and its allocation at fixed power."""

    params: RecordsOf[Params]
    users: Floats
    link: Link  # Its blockage has L rows of heights.
    association: Association  # Each of its arrays has a leading axis of E.
    rates: Floats  # (E, K), bps/Hz on one subcarrier from the user's own UAV
    counts: Ints  # (E, K), subcarriers


@dataclass(frozen=True)
class State:
    """The arrays of E envs, with K users, M obstacles and N slots each.

    Kernels take them in groups, so one array may be in several. None is ever replaced.
    """

    params: RecordsOf[Params]  # One, or (E,) in a wide family.
    episodes: RecordsOf[Episode]  # (E,)
    uavs: RecordsOf[RecordsOf[Uav]]  # (E, U)
    actions: Floats  # (E, U, 2), and then any weights
    users: Floats  # (L, K, 3), or full user tables (E, K, 16) if users change or keep totals
    user_paths: Floats  # (1 or E, N + 1, K, 2) for tracks and plug-ins. Otherwise it has no slots.
    obstacles: Floats  # (L, M, 5)
    own_rates: Floats  # (E, U, K), bps/Hz on one subcarrier from each UAV if it were alone
    order: Ints  # (E, U, K): the user in each row of the last observation
    zone_order: Ints  # (E, U, borders): the same for the obstacles
    airways: Airways
    held: HeldPlans
    network: Network
    outputs: Outputs
    is_helped: bool  # Whether a second core takes part in compiled stages.
