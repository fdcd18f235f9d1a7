"""The online scheduler, which gives out each slot's spare subcarriers by weight × rate."""

import math
from typing import NamedTuple, Self

import numpy as np

from uav_env.airspace.geometry import X, Y
from uav_env.basics.jit import Floats, Records, leaf
from uav_env.basics.records import RecordsOf, row_for, table_of
from uav_env.basics.user_table import DATA, FADING, MIN_RATE, TOTAL, WEIGHT, full_table
from uav_env.channel.link import Link
from uav_env.objectives.fairness import LEAST, PRODUCT
from uav_env.objectives.utility import Utility
from uav_env.service.algorithm1 import subcarriers_needed
from uav_env.service.forecast import Outlook, forecast_users
from uav_env.service.slot import (
    Schedule,
    Slot,
    allocate_bands,
    allocate_power,
    band_of,
    fixed_along,
    new_slot,
    place_uav,
)

_LEAST_WEIGHT = 1e-9  # A user who needs nothing more still breaks ties.
_PARTS = 64  # A band's spare subcarriers are given out in at most this many parts.


class Scheduler(NamedTuple):
    """A gradient scheduler for E episodes, which kernels take as it is.

    A subcarrier goes to the user with the highest w_k r_k, where r_k is its rate on one, and the
    weight w_k is the objective's slope at a forecast of the final totals. The forecast knows only
    the path loss and the links of the slots flown. docs/model.md has the weights' formulas.
    """

    fairness: int  # That of the objective.
    outlooks: RecordsOf[RecordsOf[Outlook]]  # (E, K)

    @classmethod
    def of(cls, utility: Utility, episodes: int = 1) -> Self:
        """The scheduler for an objective."""
        return cls(utility.fairness, table_of(Outlook, episodes, len(utility.data)))

    def along(
        self, paths: Floats, uavs: Records, users: Floats, link: Link, data: Floats
    ) -> Schedule:
        """The allocation that an episode along `paths` (U, N + 1, 2) gets, without an env.

        The user tables `users` begin at take-off, and `data` (K,) is that of the objective. `uavs`
        (U,) are records with a `course`, an `x` and a `y`.
        """
        table = full_table(users[0, :, :FADING], np.zeros(2))
        table[:, DATA] = data
        flown = fixed_along(paths[:, 1:], users[1:] if len(users) > 1 else users, link)
        slot = new_slot(len(table), len(paths))
        _fly(self, np.array(paths), uavs, users, table, link, slot, flown)
        return flown


@leaf
def set_weights(
    scheduler: Scheduler, e: int, flown: int, uavs: Records, users: Floats, link: Link, slot: Slot
) -> None:
    """Renew episode e's outlooks and weights after `flown` slots. The highest weight is 1."""
    forecast_users(flown, uavs, users, link, slot, scheduler.outlooks[e])
    highest = 0.0
    for k in range(len(users)):
        users[k, WEIGHT] = _weight(scheduler, e, k, 0.0, users)
        highest = max(highest, users[k, WEIGHT])
    for k in range(len(users)):
        users[k, WEIGHT] = max(users[k, WEIGHT] / highest, _LEAST_WEIGHT)


@leaf
def _weight(scheduler: Scheduler, e: int, k: int, gained: float, users: Floats) -> float:
    """User k's weight, if its total were higher by `gained` bps/Hz. It falls with the total."""
    outlook = scheduler.outlooks[e][k]
    total = users[k, TOTAL] + gained
    if scheduler.fairness == LEAST:
        # A user drops out at the common level. Until then its rate counts against its forecast.
        excess = (total + outlook.assured - outlook.level) / outlook.softness
        weight = 1 / (outlook.rate * (1 + math.exp(min(excess, 600.0))))
    elif scheduler.fairness == PRODUCT:
        # This is the slope of the logarithm at the total that the user may expect in the end.
        weight = 1 / max(total + outlook.assured + outlook.equal_share, 1e-30)
    else:
        # This is the part of one more subcarrier that would still count.
        weight = min((users[k, DATA] - total) / outlook.rate, 1.0)
    return float(max(weight, 1e-300))


@leaf
def share_subcarriers(
    scheduler: Scheduler, e: int, uavs: int, users: Floats, link: Link, slot: Slot
) -> None:
    """Allocate anew a slot of episode e that has no outage, and whose rates are known.

    As in Algorithm 1, each user gets what its minimum rate needs, and the highest weight × rate
    gets the rest. But that user's weight falls as it is served, so another may take over.
    """
    outlooks = scheduler.outlooks[e]
    for band in range(uavs if link.reuses else 1):
        spare = link.subcarriers
        for k in range(len(users)):
            outlooks[k].priority = -1.0
            if band_of(k, link, slot.association) == band:
                needed = subcarriers_needed(users[k, MIN_RATE], slot.rates[k], link.subcarriers)
                slot.counts[k] = needed
                spare -= needed
                outlooks[k].priority = _priority(scheduler, e, k, needed, users, slot)
        _share_band(scheduler, e, spare, users, slot)


@leaf
def _share_band(scheduler: Scheduler, e: int, spare: int, users: Floats, slot: Slot) -> None:
    """Give `spare` subcarriers to the users whose priority is not negative, if there are any."""
    outlooks = scheduler.outlooks[e]
    part = 1 + (spare - 1) // _PARTS
    while spare > 0:
        first, runner_up = _first_in_line(outlooks)
        if outlooks[first].priority < 0.0:
            return
        # In most slots one user stays ahead to the last subcarrier, which saves the small steps.
        last = _priority(scheduler, e, first, slot.counts[first] + spare - 1, users, slot)
        given = spare if last >= runner_up else min(part, spare)
        slot.counts[first] += given
        spare -= given
        outlooks[first].priority = _priority(scheduler, e, first, slot.counts[first], users, slot)


@leaf
def _first_in_line(outlooks: RecordsOf[Outlook]) -> tuple[int, float]:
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
def _priority(scheduler: Scheduler, e: int, k: int, held: int, users: Floats, slot: Slot) -> float:
    """User k's weight × rate, once it has `held` of this slot's subcarriers."""
    return float(slot.rates[k] * _weight(scheduler, e, k, held * slot.rates[k], users))


@leaf
def _fly(
    scheduler: Scheduler,
    paths: Floats,
    uavs: Records,
    users: Floats,
    table: Floats,
    link: Link,
    slot: Slot,
    flown: Schedule,
) -> None:
    """Turn `flown`, which is Algorithm 1's schedule at fixed power, into the scheduler's."""
    for n in range(paths.shape[1]):
        now = row_for(users, n)
        for k in range(len(table)):
            for column in range(now.shape[1]):
                table[k, column] = now[k, column]
        for u in range(len(uavs)):
            uavs[u].x, uavs[u].y = paths[u, n, X], paths[u, n, Y]
            place_uav(u, uavs[u].x, uavs[u].y, table, link, slot)
        value, demand = allocate_bands(table, link, slot.rates, slot.counts, slot.association)
        if n > 0:
            if demand <= link.subcarriers:
                share_subcarriers(scheduler, 0, len(uavs), table, link, slot)
            # The forecast learns from the rates at fixed power, so `slot` keeps those.
            served = Slot(flown.rates[n - 1], slot.counts, slot.association)
            _, outage = allocate_power(value, demand, table, link, served, True)
            flown.outage[n - 1] = outage
            for k in range(len(table)):
                flown.counts[n - 1, k] = served.counts[k]
                table[k, TOTAL] += 0.0 if outage else served.rates[k] * served.counts[k]
        set_weights(scheduler, 0, n, uavs, table, link, slot)
