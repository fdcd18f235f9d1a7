"""The allocation that the env's online scheduler gives a path, worked out without an env."""

import numpy as np

from uav_env.airspace.geometry import X, Y
from uav_env.basics.jit import Floats, Records, leaf
from uav_env.basics.records import dtype_of, packed, row_for
from uav_env.basics.user_table import DATA, FADING, TOTAL, full_table
from uav_env.channel.link import Link
from uav_env.objectives.utility import Outlook, Utility
from uav_env.service.scheduler import Scheduler, set_weights, share_subcarriers
from uav_env.service.slot import Schedule, Slot, allocate_bands, allocate_power, new_slot, place_uav


def online_schedule(
    plain: Schedule, paths: Floats, uavs: Records, users: Floats, link: Link, utility: Utility
) -> Schedule:
    """The scheduler's allocation in place of that of `plain`, which is Algorithm 1's schedule.

    `paths` (U, N + 1, 2) and the user tables `users` begin at take-off. `uavs` (U,) are records
    with a `course`, an `x` and a `y`.
    """
    table = full_table(users[0, :, :FADING], np.zeros(2))
    table[:, DATA] = utility.data
    scheduler = packed(Scheduler(utility.kind, is_separable=False, allocates=True))
    outlooks = np.zeros(len(table), dtype_of(Outlook))
    slot = new_slot(len(table), len(paths))
    flown = plain._replace(
        rates=plain.rates.copy(), counts=plain.counts.copy(), outage=plain.outage.copy()
    )
    _fly(scheduler, np.array(paths), uavs, users, table, link, slot, outlooks, flown)
    return flown


@leaf
def _fly(
    schedulers: Records,
    paths: Floats,
    uavs: Records,
    users: Floats,
    table: Floats,
    link: Link,
    slot: Slot,
    outlooks: Records,
    flown: Schedule,
) -> None:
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
                share_subcarriers(schedulers[0], len(uavs), table, link, slot, outlooks)
            # The forecast learns from the rates at fixed power, so `slot` keeps those.
            served = Slot(flown.rates[n - 1], slot.counts, slot.association)
            _, outage = allocate_power(value, demand, table, link, served, True)
            flown.outage[n - 1] = outage
            for k in range(len(table)):
                flown.counts[n - 1, k] = served.counts[k]
                table[k, TOTAL] += 0.0 if outage else served.rates[k] * served.counts[k]
        set_weights(schedulers[0], n, uavs, table, link, slot, outlooks)
