"""The step over many environments in one call."""

from typing import NamedTuple

import numpy as np

from uav_env.airspace.geometry import X, Y
from uav_env.basics.jit import Bools, Floats, Floats32, Ints, leaf
from uav_env.basics.teamwork import Team, next_chunk
from uav_env.simulation.state import Arrays
from uav_env.simulation.step import Buffers, Outcome, advance, begin, look


class Outputs(NamedTuple):
    """A row for each environment. The fields after `terminated` are the info."""

    observation: Floats32
    reward: Floats
    terminated: Bools
    position: Floats
    throughput: Floats
    rates: Floats
    allocation: Ints
    outage: Bools
    shielded: Bools
    cost: Floats
    energy_j: Floats
    bits_per_joule: Floats


class Orders(NamedTuple):
    begin: Bools  # (E,)
    actions: Floats  # (E, 2), or no rows to leave the other envs as they are
    observes_only: bool  # The other envs are only observed again.
    failure: Ints  # (1,): set to the reason if an episode can't start


INFO_KEYS = Outputs._fields[Outputs._fields.index("position") :]
UAV_KEYS = ("position", "shielded")  # In a fleet, the other keys are the team's.


def new_outputs(count: int, size: int, users: int, uavs: tuple[int, ...]) -> Outputs:
    """`uavs` is the further axis of what each UAV of a fleet has for itself."""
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
def play(members: tuple, given: tuple, world: tuple, filled: tuple) -> None:
    """Start the next episode where that is asked, and fly a slot in the other envs.

    The arguments are a `Team`, `Orders`, `Arrays` and `Outputs`, as plain tuples for speed.
    """
    team, orders, arrays, out = Team(*members), Orders(*given), Arrays(*world), Outputs(*filled)
    count, done = len(orders.begin), 0
    chunk = next_chunk(team, done)
    while chunk >= 0:
        for i in range(chunk * count // team.chunks, (chunk + 1) * count // team.chunks):
            buffers = Buffers(out.observation[i], out.rates[i], out.allocation[i])
            failure = begin(i, arrays) if orders.begin[i] else 0
            if failure:
                orders.failure[0] = failure
            elif orders.begin[i] or orders.observes_only:
                _put(look(i, arrays, buffers), i, out)
            elif len(orders.actions):
                ax, ay = orders.actions[i, X], orders.actions[i, Y]
                _put(advance(i, ax, ay, arrays, buffers), i, out)
        done += 1
        chunk = next_chunk(team, done)


@leaf
def _put(outcome: Outcome, i: int, out: Outputs) -> None:
    out.position[i, X], out.position[i, Y] = outcome.x, outcome.y
    out.reward[i], out.terminated[i] = outcome.reward, outcome.terminated
    out.throughput[i], out.outage[i] = outcome.throughput, outcome.outage
    out.shielded[i], out.cost[i] = outcome.shielded, outcome.cost
    out.energy_j[i], out.bits_per_joule[i] = outcome.energy_j, outcome.bits_per_joule
