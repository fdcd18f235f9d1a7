"""The env's online scheduler, which maximises a weighted sum rate in each slot.

It sets the weights from the users' totals so far, as a gradient scheduler does, so it needs no
knowledge of the future. Each objective's `online_weights` gives the formula.
"""

from typing import NamedTuple

from uav_env.basics.jit import Floats, Record, leaf
from uav_env.basics.user_table import DATA, TOTAL, WEIGHT
from uav_env.objectives.registry import combine, online_weights

_LEAST_WEIGHT = 1e-9  # A user who needs nothing more still breaks ties.


class Scheduler(NamedTuple):
    """The objective, as the env's kernels take it."""

    kind: int  # `Utility.kind`
    is_separable: bool  # Then no totals are kept, and every weight is 1.
    typical: float  # The throughput that a slot is expected to carry, in bps/Hz.


@leaf
def add_to_totals(
    scheduler: Record, throughput: float, rates: Floats, users: Floats, episode: Record
) -> float:
    """Add a slot's `rates` (K,) to the users' totals. Return by how much the utility rose."""
    if scheduler.is_separable:
        return throughput
    for k in range(len(users)):
        users[k, TOTAL] += rates[k]
    before = episode.utility
    episode.utility = combine(scheduler.kind, users[:, TOTAL], users[:, DATA])
    return float(episode.utility - before)


@leaf
def set_weights(scheduler: Record, slots_left: int, users: Floats) -> None:
    """Set the users' weights for the next slot. None is above 1."""
    if scheduler.is_separable:
        return
    columns, to_come = (users[:, TOTAL], users[:, DATA]), scheduler.typical * slots_left
    one = online_weights(scheduler.kind, *columns, scheduler.typical, to_come, users[:, WEIGHT])
    for k in range(len(users)):
        users[k, WEIGHT] = max(users[k, WEIGHT] / one, _LEAST_WEIGHT)
