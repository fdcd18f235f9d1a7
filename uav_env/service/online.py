"""The allocation that the env's online scheduler gives a path, worked out without an env."""

import numpy as np

from uav_env.airspace.geometry import X, Y
from uav_env.basics.jit import Floats, Ints, Records, leaf
from uav_env.basics.records import dtype_of, packed, row_for
from uav_env.basics.user_table import DATA, FADING, TOTAL, full_table
from uav_env.channel.link import Link
from uav_env.objectives.utility import Outlook, Utility
from uav_env.service.scheduler import Scheduler, set_weights, share_subcarriers
from uav_env.service.slot import Schedule, Slot, allocate_bands, new_slot, place_uav


def online_schedule(
    plain: Schedule, paths: Floats, uavs: Records, users: Floats, link: Link, utility: Utility
) -> Schedule:
    """The scheduler's counts in place of those of `plain`, which is Algorithm 1's schedule.

    `paths` (U, N + 1, 2) and the user tables `users` begin at take-off. `uavs` (U,) are records
    with a `course`, an `x` and a `y`.
    """
    table = full_table(users[0, :, :FADING], np.zeros(2))
    table[:, DATA] = utility.data
    scheduler = packed(Scheduler(utility.kind, is_separable=False, allocates=True))
    outlooks = np.zeros(len(table), dtype_of(Outlook))
    slot = new_slot(len(table), len(paths))
    counts = np.empty_like(plain.counts)
    _fly(scheduler, np.array(paths), uavs, users, table, link, slot, outlooks, counts)
    return plain._replace(counts=counts)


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
    counts: Ints,
) -> None:
    for n in range(paths.shape[1]):
        now = row_for(users, n)
        for k in range(len(table)):
            for column in range(now.shape[1]):
                table[k, column] = now[k, column]
        for u in range(len(uavs)):
            uavs[u].x, uavs[u].y = paths[u, n, X], paths[u, n, Y]
            place_uav(u, uavs[u].x, uavs[u].y, table, link, slot)
        demand = allocate_bands(table, link, slot.rates, slot.counts, slot.association)[1]
        carries = n > 0 and demand <= link.subcarriers
        if carries:
            share_subcarriers(schedulers[0], len(uavs), table, link, slot, outlooks)
        for k in range(len(table) if n else 0):
            counts[n - 1, k] = slot.counts[k]
            table[k, TOTAL] += slot.rates[k] * slot.counts[k] if carries else 0.0
        set_weights(schedulers[0], n, uavs, table, link, slot, outlooks)
