"""The link and the users, rebuilt from an observation so that features can predict a slot's reward.

Both kinds of policy build their features on this.
"""

import math

import numpy as np

from planners.greedy.visit_values import SlotModel
from uav_env.airspace.geometry import X, Y
from uav_env.basics.jit import Floats, kernel, leaf
from uav_env.basics.user_table import MIN_RATE
from uav_env.channel.link import Link
from uav_env.observation.rows import USER_ROW
from uav_env.observation.uav import HEADER
from uav_env.service.slot import Slot

COMPASS = np.array([(math.cos(a), math.sin(a)) for a in np.arange(8) * math.pi / 4])


@leaf
def clip(value: float, limit: float) -> float:
    return max(-limit, min(limit, value))


@kernel
def slot_model(
    row: Floats, users: Floats, uavs: int, reuses: bool, curve: Floats, table: Floats, slot: Slot
) -> SlotModel:
    """The model of the observation `row`, whose block of user rows is `users`.

    `table` and `slot` have room for every user row. The model keeps those that are present.
    """
    peak, altitude = 10.0 * row[HEADER.peak_rate], row[HEADER.altitude]
    subcarriers, count = round(1.0 / max(row[HEADER.subcarrier], 1e-6)), 0
    for user in users:
        if user[USER_ROW.present]:
            table[count, X], table[count, Y] = user[USER_ROW.x], user[USER_ROW.y]
            table[count, MIN_RATE] = user[USER_ROW.min_rate] * peak * subcarriers
            count += 1
    link = Link((2.0**peak - 1.0) * altitude**2, altitude, subcarriers, curve, None, None, reuses)
    used = Slot(slot.rates[:count], slot.counts[:count], slot.association)
    return SlotModel(link, table[:count], used, peak * subcarriers * (uavs if reuses else 1), None)
