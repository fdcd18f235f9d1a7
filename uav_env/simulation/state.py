"""All that the reset and the step read and write.

There are E envs with U UAVs each, and a lone UAV is a fleet of one. In a family each env has a
layout of its own (L = E). Otherwise they share one (L = 1).
"""

from typing import NamedTuple

import numpy as np

from uav_env.basics.jit import Floats, Floats32, Ints, Records, leaf
from uav_env.basics.records import row_for
from uav_env.channel.blockage import Blockage, in_layout
from uav_env.channel.link import Link
from uav_env.motion.energy import Airframe
from uav_env.motion.kinematics import Vehicle
from uav_env.observation.layout import Offsets
from uav_env.problem.flight_spec import Course
from uav_env.problem.generators.uniform import Drawing
from uav_env.problem.timeline import Dynamics
from uav_env.service.scheduler import Scheduler
from uav_env.shield.safe_move import Shield
from uav_env.simulation.energy_state import EnergyState
from uav_env.simulation.fleet_state import FleetState


class Uav(NamedTuple):
    """One UAV's course and present state, with positions in metres."""

    course: Course
    x: float = 0.0
    y: float = 0.0
    action_x: float = 0.0
    action_y: float = 0.0
    anchor: int = 0  # The waypoint through which the shield knows a way home.
    is_shielded: bool = False  # Whether the shield changed the last action.
    energy_j: float = 0.0  # The propulsion energy used in this episode.


class Episode(NamedTuple):
    """One env's place in its sequence of episodes, and the sums of the present one."""

    slot: int
    seed: np.uint64
    number: int  # Counted from 0 since the env was seeded.
    draws: np.uint64  # The key of this episode's movement and fading.
    bits: float
    utility: float  # The utility of the totals so far. The sum rate doesn't keep it.


class RadioParams(NamedTuple):
    """The numbers of a `Link`, and what follows from them."""

    gain_m2: float
    altitude_m: float
    subcarriers: int
    reuses: bool
    bands: int  # How often each subcarrier can be used in a slot.
    peak_rate: float  # bps/Hz on one subcarrier, straight above a user.
    bits_per_rate: float  # What 1 bps/Hz on one subcarrier carries in a slot.


class Sizes(NamedTuple):
    """How many rows of the tables a layout fills."""

    users: int
    borders: int  # The first obstacles, which are observed.
    obstacles: int


class Params(NamedTuple):
    """What stays the same through an episode."""

    vehicle: Vehicle
    airframe: Airframe
    radio: RadioParams
    sizes: Sizes
    offsets: Offsets
    scheduler: Scheduler
    dynamics: Dynamics
    drawing: Drawing  # All 0, unless the reset draws uniform layouts.
    separation_m: float
    has_shield: bool
    forgives_outages: bool
    seed: int  # This fixes movement and fading. With -1, they are new in each episode.


class State(NamedTuple):
    """The arrays of E envs, with K users, M obstacles and N slots each."""

    params: Records  # Of `Params`: one, or (E,) in a wide family
    episodes: Records  # (E,), of `Episode`
    uavs: Records  # (E, U), of `Uav`
    users: Floats  # (L, K, 3), or full user tables (E, K, 16) if users change or keep totals
    outlooks: Records  # (E, K), of `Outlook`. It has no columns under a separable objective.
    user_paths: Floats  # (1 or E, N + 1, K, 2) for tracks and plug-ins. Otherwise it has no slots.
    obstacles: Floats  # (L, M, 5)
    trees: Floats  # (L, U, T, 4): the shield's route trees
    tree_sizes: Ints  # (L, U), 0 until a tree is grown
    order: Ints  # (E, U, K + borders): the last observation's order of users, then of zones
    scratch: Floats  # (E, 2 K + borders)
    path_loss: Floats32  # (16,): the observation's block "path_loss"
    curve: Floats  # This and the next two are the link's.
    fills_water: bool | None
    blockage: Blockage | None  # It has L rows of heights.
    fleet: FleetState | None
    energy: EnergyState | None


@leaf
def link_in(e: int, state: State) -> Link:
    """The link of env e, with its own radio and its own buildings' heights."""
    radio, layout = row_for(state.params, e).radio, min(e, len(state.obstacles) - 1)
    numbers = radio.gain_m2, radio.altitude_m, radio.subcarriers
    blockage = in_layout(state.blockage, layout)
    return Link(*numbers, state.curve, state.fills_water, blockage, radio.reuses)


@leaf
def shield_in(e: int, state: State) -> Shield:
    """The shield's view of env e."""
    obstacles = row_for(state.obstacles, e)[: row_for(state.params, e).sizes.obstacles]
    return Shield(state.uavs[e], row_for(state.trees, e), row_for(state.tree_sizes, e), obstacles)
