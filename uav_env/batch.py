"""`uav_env.dynamics` over many environments in one call."""

from typing import NamedTuple

import numpy as np

from uav_env.dynamics import Arrays, advance, begin, serve
from uav_env.jit import Bools, Floats, Floats32, Ints, inner, leaf
from uav_env.teamwork import Team, next_chunk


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
    failure: Ints  # (1,): set to the reason if an episode can't start


INFO_KEYS = Outputs._fields[3:]


def new_outputs(count: int, size: int, users: int) -> Outputs:
    return Outputs(
        np.empty((count, size), np.float32),
        np.empty(count),
        np.empty(count, np.bool_),
        np.empty((count, 2)),
        np.empty(count),
        np.empty((count, users)),
        np.empty((count, users), np.int64),
        np.empty(count, np.bool_),
        np.empty(count, np.bool_),
        np.empty(count),
        np.empty(count),
        np.empty(count),
    )


@leaf
def play(members: tuple, given: tuple, arrays: Arrays, filled: tuple) -> None:
    """Start the next episode where that is asked, and fly a slot in the other envs.

    A `Team`, `Orders` and `Outputs` come as plain tuples, which Numba takes in much faster.
    """
    team, orders, out = Team(*members), Orders(*given), Outputs(*filled)
    count, done = len(orders.begin), 0
    chunk = next_chunk(team, done)
    while chunk >= 0:
        for i in range(chunk * count // team.chunks, (chunk + 1) * count // team.chunks):
            if orders.begin[i]:
                _begin(i, orders.failure, arrays, out)
            elif len(orders.actions):
                _advance(i, orders.actions, arrays, out)
        done += 1
        chunk = next_chunk(team, done)


@inner
def _begin(i: int, failures: Ints, arrays: Arrays, out: Outputs) -> None:
    failure = begin(i, arrays)
    if failure:
        failures[0] = failure
        return
    rates, counts = out.rates[i], out.allocation[i]
    serve(i, arrays, out.observation[i], rates, counts)
    for k in range(len(rates)):  # Slot 0 earns nothing.
        rates[k], counts[k] = 0.0, 0
    out.position[i, 0], out.position[i, 1] = arrays[1][i].x, arrays[1][i].y
    out.reward[i] = out.throughput[i] = out.cost[i] = 0.0
    out.energy_j[i] = out.bits_per_joule[i] = 0.0
    out.terminated[i] = out.outage[i] = out.shielded[i] = False


@inner
def _advance(i: int, actions: Floats, arrays: Arrays, out: Outputs) -> None:
    (
        out.position[i, 0], out.position[i, 1], out.reward[i], out.throughput[i],
        out.cost[i], out.energy_j[i], out.bits_per_joule[i],
        out.outage[i], out.shielded[i], out.terminated[i],
    ) = advance(
        i, actions[i, 0], actions[i, 1], arrays,
        out.observation[i], out.rates[i], out.allocation[i],
    )  # fmt: skip
