"""The env's online scheduler, which gives out each slot's spare subcarriers by weight × rate.

It is a gradient scheduler. A user's weight follows from its total so far and from a forecast of
what it could still get, by the objective's `online_weight`. It needs no knowledge of the future,
and of the channel it knows only the path loss and the links of the slots flown.
"""

from typing import NamedTuple

from uav_env.basics.jit import Floats, Record, Records, leaf
from uav_env.basics.user_table import DATA, MIN_RATE, TOTAL, WEIGHT
from uav_env.channel.link import Link
from uav_env.objectives.registry import combine, online_weight
from uav_env.service.algorithm1 import subcarriers_needed
from uav_env.service.forecast import forecast_users
from uav_env.service.slot import Slot, band_of

_LEAST_WEIGHT = 1e-9  # A user who needs nothing more still breaks ties.
_PARTS = 64  # A band's spare subcarriers are given out in at most this many parts.


class Scheduler(NamedTuple):
    """The objective, as the env's kernels take it."""

    kind: int  # `Utility.kind`
    is_separable: bool  # Then no totals are kept, and every weight is 1.
    allocates: bool  # Whether it gives out the spare subcarriers, which an agent's weights may do.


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
def set_weights(
    scheduler: Record,
    flown: int,
    uavs: Records,
    users: Floats,
    link: Link,
    slot: Slot,
    outlooks: Records,
) -> None:
    """Renew the users' `outlooks` (K,) and weights after `flown` slots. The highest weight is 1."""
    if scheduler.is_separable:
        return
    forecast_users(flown, uavs, users, link, slot, outlooks)
    highest = 0.0
    for k in range(len(users)):
        users[k, WEIGHT] = _weight(scheduler, k, 0.0, users, outlooks)
        highest = max(highest, users[k, WEIGHT])
    for k in range(len(users)):
        users[k, WEIGHT] = max(users[k, WEIGHT] / max(highest, 1e-300), _LEAST_WEIGHT)


@leaf
def share_subcarriers(
    scheduler: Record, uavs: int, users: Floats, link: Link, slot: Slot, outlooks: Records
) -> None:
    """Allocate anew a slot that has no outage, and whose rates are known.

    As in Algorithm 1, each user gets what its minimum rate needs, and the highest weight × rate
    gets the rest. But that user's weight falls as it is served, so another may take over.
    """
    if not scheduler.allocates:
        return
    for band in range(uavs if link.reuses else 1):
        spare = link.subcarriers
        for k in range(len(users)):
            outlooks[k].priority = -1.0
            if band_of(k, link, slot.association) == band:
                needed = subcarriers_needed(users[k, MIN_RATE], slot.rates[k], link.subcarriers)
                slot.counts[k] = needed
                spare -= needed
                outlooks[k].priority = _priority(scheduler, k, needed, users, slot, outlooks)
        _share_band(scheduler, spare, users, slot, outlooks)


@leaf
def _share_band(
    scheduler: Record, spare: int, users: Floats, slot: Slot, outlooks: Records
) -> None:
    """Give `spare` subcarriers to the users whose priority is not negative, if there are any."""
    part = 1 + (spare - 1) // _PARTS
    while spare > 0:
        first, runner_up = _first_in_line(outlooks)
        if outlooks[first].priority < 0.0:
            return
        # In most slots one user stays ahead to the last subcarrier, which saves the small steps.
        last = _priority(scheduler, first, slot.counts[first] + spare - 1, users, slot, outlooks)
        given = spare if last >= runner_up else min(part, spare)
        slot.counts[first] += given
        spare -= given
        held = slot.counts[first]
        outlooks[first].priority = _priority(scheduler, first, held, users, slot, outlooks)


@leaf
def _first_in_line(outlooks: Records) -> tuple[int, float]:
    """The user with the highest priority, and the highest priority of any other."""
    first = 0
    runner_up = -1.0
    for k in range(1, len(outlooks)):
        if outlooks[k].priority > outlooks[first].priority:
            runner_up = outlooks[first].priority
            first = k
        else:
            runner_up = max(runner_up, outlooks[k].priority)
    return first, runner_up


@leaf
def _priority(
    scheduler: Record, k: int, held: int, users: Floats, slot: Slot, outlooks: Records
) -> float:
    """User k's weight × rate, once it has `held` of this slot's subcarriers."""
    rate = slot.rates[k]
    return float(rate * _weight(scheduler, k, held * rate, users, outlooks))


@leaf
def _weight(scheduler: Record, k: int, gained: float, users: Floats, outlooks: Records) -> float:
    """User k's weight, if its total were higher by `gained` bps/Hz."""
    total = users[k, TOTAL] + gained
    return max(online_weight(scheduler.kind, total, users[k, DATA], outlooks[k]), 1e-300)
