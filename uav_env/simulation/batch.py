"""The ways into the step from Python: for many envs at once, and for one env of one UAV.

Named tuples travel as plain ones, which Numba takes in much faster.
"""

from typing import NamedTuple

import numpy as np

from uav_env.airspace.geometry import X, Y
from uav_env.basics.jit import Bools, Floats, Floats32, Ints, leaf
from uav_env.simulation.state import State
from uav_env.simulation.step import Buffers, step


class Outputs(NamedTuple):
    """A row for each of E envs. The fields from `position` on are the info."""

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

    def of_lone_uavs(self) -> "Outputs":
        """Without the axis of UAVs."""
        seen, position, shielded = self.observation[:, 0], self.position[:, 0], self.shielded[:, 0]
        return self._replace(observation=seen, position=position, shielded=shielded)


INFO_KEYS = Outputs._fields[Outputs._fields.index("position") :]
UAV_KEYS = ("position", "shielded")  # In a fleet, the other keys are the team's.


def new_outputs(count: int, uavs: int, size: int, users: int) -> Outputs:
    return Outputs(
        np.empty((count, uavs, size), np.float32),
        np.empty(count),
        np.empty(count, np.bool_),
        np.empty((count, uavs, 2)),
        np.empty(count),
        np.empty((count, users)),
        np.empty((count, users), np.int64),
        np.empty(count, np.bool_),
        np.empty((count, uavs), np.bool_),
        np.empty(count),
        np.empty(count),
        np.empty(count),
    )


@leaf
def step_envs(
    first: int, stop: int, observed: Bools, actions: Floats, arrays: tuple, outputs: tuple
) -> int:
    """Only observe the `observed` envs. Fly the others, unless `actions` (E, U, 2) has no rows."""
    state, out = State(*arrays), Outputs(*outputs)
    for e in range(first, stop):
        flies, uavs = not observed[e], state.uavs[e]
        if flies and not len(actions):
            continue
        for u in range(len(uavs) if flies else 0):
            uavs[u].action_x, uavs[u].action_y = actions[e, u, X], actions[e, u, Y]
        outcome = step(
            e, flies, state, Buffers(out.observation[e], out.rates[e], out.allocation[e])
        )
        out.reward[e], out.terminated[e] = outcome.reward, outcome.terminated
        out.throughput[e], out.outage[e] = outcome.throughput, outcome.outage
        out.cost[e], out.energy_j[e] = outcome.cost, outcome.energy_j
        out.bits_per_joule[e] = outcome.bits_per_joule
        for u in range(len(uavs)):
            out.position[e, u, X], out.position[e, u, Y] = uavs[u].x, uavs[u].y
            out.shielded[e, u] = uavs[u].is_shielded
    return 0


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
    """Return the UAV's x and y, whether the shield acted, and then the fields of `Outcome`."""
    state = State(*arrays)
    uav, buffers = state.uavs[0, 0], Buffers(observation.reshape(1, -1), rates, counts)
    uav.action_x, uav.action_y = ax, ay
    outcome = step(0, flies, state, buffers)
    return (uav.x, uav.y, uav.is_shielded) + outcome[:]  # noqa: RUF005
