"""The ways into the step from Python: for many envs at once, and for one env of one UAV.

Named tuples travel as plain ones, which Numba takes in much faster.
"""

from typing import NamedTuple

import numpy as np

from uav_env.airspace.geometry import X, Y
from uav_env.basics.jit import Bools, Floats, Floats32, Ints, leaf
from uav_env.basics.teamwork import Team, next_chunk
from uav_env.simulation.fleet_state import uavs_in
from uav_env.simulation.state import State
from uav_env.simulation.step import Buffers, step


class Outputs(NamedTuple):
    """A row for each of E envs. The fields from `position` on are the info.

    Only a fleet's arrays have the axis U.
    """

    observation: Floats32  # (E, U, size)
    reward: Floats
    terminated: Bools
    position: Floats  # (E, U, 2)
    throughput: Floats
    rates: Floats  # (E, K)
    allocation: Ints  # (E, K)
    outage: Bools
    shielded: Bools  # (E, U)
    cost: Floats
    energy_j: Floats
    bits_per_joule: Floats


INFO_KEYS = Outputs._fields[Outputs._fields.index("position") :]
UAV_KEYS = ("position", "shielded")  # In a fleet, the other keys are the team's.


def new_outputs(count: int, uavs: tuple[int, ...], size: int, users: int) -> Outputs:
    """Unfilled outputs for `count` envs. `uavs` is (U,) for a fleet, and () for a lone UAV."""
    return Outputs(
        np.empty((count, *uavs, size), np.float32),
        np.empty(count),
        np.empty(count, np.bool_),
        np.empty((count, *uavs, 2)),
        np.empty(count),
        np.empty((count, users)),
        np.empty((count, users), np.int64),
        np.empty(count, np.bool_),
        np.empty((count, *uavs), np.bool_),
        np.empty(count),
        np.empty(count),
        np.empty(count),
    )


@leaf
def step_envs(
    members: tuple, observed: Bools, given: Floats, arrays: tuple, outputs: tuple
) -> None:
    """Step the envs of a `State` into `Outputs`, sharing the work within a `Team` of threads.

    Envs that are marked in `observed` (E,) are only observed. The others fly the `given` actions,
    if that array has any rows.
    """
    team, state, out, done = Team(*members), State(*arrays), Outputs(*outputs), 0
    # A lone UAV's arrays lack the axis U, and views that have it cost less here than in Python.
    count, size = len(observed), uavs_in(state.fleet)
    observations = out.observation.reshape(count, size, -1)
    positions = out.position.reshape(count, size, 2)
    actions = given.reshape(len(given), size, given.shape[-1])
    shielded = out.shielded.reshape(count, size)
    chunk = next_chunk(team, done)
    while chunk >= 0:
        for e in range(chunk * count // team.chunks, (chunk + 1) * count // team.chunks):
            flies, uavs = not observed[e], state.uavs[e]
            if flies and not len(actions):
                continue
            for u in range(size if flies else 0):
                uavs[u].action_x, uavs[u].action_y = actions[e, u, X], actions[e, u, Y]
            buffers = Buffers(observations[e], out.rates[e], out.allocation[e])
            outcome = step(e, flies, state, buffers)
            out.reward[e], out.terminated[e], out.throughput[e], out.outage[e] = outcome[:4]
            out.cost[e], out.energy_j[e], out.bits_per_joule[e] = outcome[4:]
            for u in range(size):
                positions[e, u, X], positions[e, u, Y] = uavs[u].x, uavs[u].y
                shielded[e, u] = uavs[u].is_shielded
        done += 1
        chunk = next_chunk(team, done)


@leaf
def step_one(
    flies: bool,
    ax: float,
    ay: float,
    arrays: tuple,
    observation: Floats32,
    rates: Floats,
    counts: Ints,
) -> tuple:
    """Step one env of one UAV by the action (ax, ay), and fill the three arrays.

    Return the UAV's x and y, whether the shield acted, and then the fields of `Outcome`.
    """
    state = State(*arrays)
    uav, buffers = state.uavs[0, 0], Buffers(observation.reshape(1, -1), rates, counts)
    uav.action_x, uav.action_y = ax, ay
    outcome = step(0, flies, state, buffers)
    return (uav.x, uav.y, uav.is_shielded) + outcome[:]  # noqa: RUF005
