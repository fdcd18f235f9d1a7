"""`uav_env.dynamics` over many environments in one call."""

from typing import NamedTuple

import numpy as np

from uav_env.dynamics import Arrays, advance, begin, serve
from uav_env.jit import Bools, Floats, Floats32, Ints, leaf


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
def begin_some(which: Bools, arrays: Arrays, out: Outputs) -> int:
    """Start the next episode in the chosen environments. Return 0, or why one can't start."""
    for i in range(len(which)):
        if which[i]:
            failure = begin(i, arrays)
            if failure:
                return failure
            rates, counts = out.rates[i], out.allocation[i]
            serve(i, arrays, out.observation[i], rates, counts)
            for k in range(len(rates)):  # Slot 0 earns nothing.
                rates[k], counts[k] = 0.0, 0
            out.position[i, 0], out.position[i, 1] = arrays[1][i].x, arrays[1][i].y
            out.reward[i] = out.throughput[i] = out.cost[i] = 0.0
            out.energy_j[i] = out.bits_per_joule[i] = 0.0
            out.terminated[i] = out.outage[i] = out.shielded[i] = False
    return 0


@leaf
def advance_all(actions: Floats, arrays: Arrays, out: Outputs) -> None:
    """Fly one slot in every environment whose episode isn't over."""
    rules, states = arrays[0], arrays[1]
    for i in range(len(actions)):
        if states[i].slot < rules[0].slots:
            (
                out.position[i, 0], out.position[i, 1], out.reward[i], out.throughput[i],
                out.cost[i], out.energy_j[i], out.bits_per_joule[i],
                out.outage[i], out.shielded[i], out.terminated[i],
            ) = advance(
                i, actions[i, 0], actions[i, 1], arrays,
                out.observation[i], out.rates[i], out.allocation[i],
            )  # fmt: skip
