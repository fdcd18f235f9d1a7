"""The link and the users, rebuilt from observations so that features can predict a slot's reward.

Lengths are in the observation's unit, with the UAV at the origin.
"""

import math
from typing import NamedTuple

import numpy as np

from planners.greedy.visit_values import SlotModel
from uav_env.airspace.geometry import X, Y
from uav_env.basics.jit import Bools, Floats, Ints, kernel, leaf
from uav_env.basics.user_table import MIN_RATE, WEIGHT
from uav_env.channel.link import open_link
from uav_env.channel.sinr import Association
from uav_env.observation.rows import USER_ROW
from uav_env.observation.uav import HEADER
from uav_env.service.slot import Slot

COMPASS = np.array([(math.cos(a), math.sin(a)) for a in np.arange(8) * math.pi / 4])
LOS_GAIN = WEIGHT + 1  # This column holds a user's gain in line of sight, or 0 outside a city.


class SlotModels(NamedTuple):
    """What B observations say of their slots. Each block of features may refine it."""

    headers: Floats  # (B, HEADER)
    counts: Ints  # (B,): the users who are present
    observed: Ints  # The observations that have any user. The tokens of the others stay 0.
    tables: Floats  # (B, K, columns): user tables that end with `LOS_GAIN`
    curves: Floats  # (B, points): the path loss, with no points in free space
    paces: Floats  # (B,): the share of the top speed that the UAV can keep up
    reuses: Bools  # (B,): whether each UAV has a band of its own
    neighbour_snrs: Floats  # (B, U − 1, K)
    slot: Slot  # Scratch space.


@leaf
def _subcarriers(header: Floats) -> int:
    return round(1.0 / max(header[HEADER.subcarrier], 1e-6))


@kernel
def slot_models(headers: Floats, users: Floats) -> SlotModels:
    """The models of a lone UAV in free space, from the blocks "uav" and "users" (B, K, entries)."""
    batch, rows, _ = users.shape
    tables = np.ones((batch, rows, LOS_GAIN + 1))
    counts = np.zeros(batch, np.int64)
    for b in range(batch):
        peak = 10.0 * headers[b, HEADER.peak_rate]
        for user in users[b]:
            if user[USER_ROW.present]:
                row = tables[b, counts[b]]
                row[X], row[Y] = user[USER_ROW.x], user[USER_ROW.y]
                row[MIN_RATE] = user[USER_ROW.min_rate] * peak * _subcarriers(headers[b])
                row[LOS_GAIN] = 0.0
                counts[b] += 1
    return SlotModels(
        headers,
        counts,
        np.nonzero(counts)[0],
        tables,
        np.empty((batch, 0)),
        np.ones(batch),
        np.zeros(batch, np.bool_),
        np.empty((batch, 0, rows)),
        Slot(np.empty(rows), np.empty(rows, np.int64), None),
    )


@leaf
def model_of(b: int, models: SlotModels) -> SlotModel:
    """The model of observation b, with any neighbours in their places."""
    header = models.headers[b]
    count = models.counts[b]
    peak = 10.0 * header[HEADER.peak_rate]
    altitude = header[HEADER.altitude]
    subcarriers = _subcarriers(header)
    gain = (2.0**peak - 1.0) * altitude**2
    link = open_link(gain, altitude, subcarriers, models.curves[b], models.reuses[b])
    slot = Slot(models.slot.rates[:count], models.slot.counts[:count], models.slot.association)
    _place_neighbours(models.neighbour_snrs[b], slot.association)
    bands = 1 + models.neighbour_snrs.shape[1] if link.reuses else 1
    return SlotModel(link, models.tables[b, :count], slot, peak * subcarriers * bands, None)


@leaf
def _place_neighbours(snrs: Floats, association: Association | None) -> None:
    if association is not None:
        for v in range(len(snrs)):
            for k in range(snrs.shape[1]):
                association.snrs[v + 1, k] = snrs[v, k]
