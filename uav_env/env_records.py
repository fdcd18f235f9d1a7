"""The records that the env's stages, its shield and its observation's blocks all read."""

from typing import NamedTuple

import numpy as np

from uav_env.basics.jit import Floats, Floats32, Ints
from uav_env.basics.records import RecordsOf, packed, table_of
from uav_env.motion.kinematics import Vehicle
from uav_env.problem.flight_spec import Course
from uav_env.problem.setting import Setting


class Uav:
    """One UAV's course and present state, with positions in metres."""

    course: Course
    x: float
    y: float
    from_x: float  # Where its last leg began.
    from_y: float
    target_x: float  # Where its last action led, before the shield had its say.
    target_y: float
    leg_m: float  # The length of its last leg.
    energy_j: float  # The propulsion energy used in this episode.
    anchor: int  # The waypoint through which the shield knows a way home, or -1.
    loiter_x: float  # The UAV can fly to and fro between its end and this point.
    loiter_y: float


def uavs_at_start(setting: Setting, count: int) -> RecordsOf[RecordsOf[Uav]]:
    """(count, U): the UAVs of so many envs, before take-off."""
    spec = setting.flight
    ends = setting.ends
    uavs = table_of(Uav, count, len(ends))
    courses = (Course._make([*each.ravel(), spec.step_m, spec.slots]) for each in ends)
    uavs["course"][:] = packed(*courses)
    uavs["x"][:], uavs["y"][:] = ends[:, 0].T
    return uavs


class Episode:
    """One env's place in its sequence of episodes, and the sums of the present one."""

    slot: int
    seed: np.uint64
    number: int  # Counted from 0 since the env was seeded.
    draws: np.uint64  # The key of this episode's movement and fading.
    bits: float
    utility: float  # The utility of the totals so far. The sum rate doesn't keep it.
    earned: float  # The sum of the objective's rises.
    faults: float  # The violations that make it illegal.
    corrections: int  # The moves that the shield has changed.
    failure: int  # Why the episode can't start, or 0.


class Outcome:
    """What one env's last slot came to. The stages fill it in turn."""

    reward: float
    terminated: bool
    throughput: float
    outage: bool
    cost: float
    energy_j: float
    bits_per_joule: float
    score: float  # Of the episode so far, like `legal`.
    legal: bool
    # The fields above are reported, and those below only pass from stage to stage.
    violations: float  # All but an outage.
    demand: int  # The most subcarriers that any band's minimum rates need at fixed power.
    weighted_sum: float  # Of the rates, by Algorithm 1.
    is_short: bool  # Whether the allocation so far misses a minimum rate.
    rise: float  # Of the objective, in the unit of the throughput.


class RadioParams(NamedTuple):
    """The numbers of a `Link`, and what follows from them."""

    gain_m2: float
    altitude_m: float
    subcarriers: int
    bands: int  # How often each subcarrier can be used in a slot.
    peak_rate: float  # bps/Hz on one subcarrier, straight above a user.
    bits_per_rate: float  # What 1 bps/Hz on one subcarrier carries in a slot.


class Sizes(NamedTuple):
    """How many rows of the tables a layout fills."""

    users: int
    borders: int  # The first obstacles, which are observed.
    obstacles: int


class Offsets(NamedTuple):
    """An observation's layout as kernels take it: where each block begins, or -1 if absent."""

    uav: int
    users: int
    zones: int
    dynamics: int
    path_loss: int
    line_of_sight: int
    links: int
    progress: int
    battery: int
    routes: int
    fleet: int
    association: int
    neighbours: int
    user_rows: int
    zone_rows: int
    unit_m: float  # The observation's unit of length.
    limit: float  # No entry is larger.


class Params(NamedTuple):
    """What stays the same through an episode, but may differ between a wide family's layouts."""

    vehicle: Vehicle
    radio: RadioParams
    sizes: Sizes
    offsets: Offsets


class Core(NamedTuple):
    """The records of E envs with U UAVs each, which nearly every stage works on."""

    params: RecordsOf[Params]  # One, or (E,) in a wide family.
    episodes: RecordsOf[Episode]  # (E,)
    uavs: RecordsOf[RecordsOf[Uav]]  # (E, U)
    outcomes: RecordsOf[Outcome]  # (E,)


class Observer(NamedTuple):
    """UAV u of env e, as a block of its observation gets it."""

    e: int
    u: int
    params: Params
    episode: Episode
    uav: Uav
    users: Floats  # A user table of K rows.
    order: Ints  # (K,): the user in each row of the observation
    out: Floats32  # The whole observation.
