"""Features for an agent that also picks the user who gets each slot's spare subcarriers.

The users' totals are counted in slots at the peak rate, as a user is served for a whole slot or
not at all.
"""

import numpy as np

from agents.features import progress
from agents.features.tokens import FeatureBlock, SlotModels, clip
from uav_env.airspace.geometry import length
from uav_env.basics.jit import Floats, Floats32, kernel, leaf
from uav_env.basics.records import columns
from uav_env.observation.layout import UNITS_IN_RANGE
from uav_env.observation.progress import PROGRESS_ROW
from uav_env.observation.rows import USER_ROW
from uav_env.observation.uav import HEADER

OWN = columns(
    *("least", "most", "slots_left"),
    "needed",  # The slots that are left, less those that would bring every user up to the most.
    *("second_x", "second_y", "second_distance"),  # These lead to the second nearest who lags.
)
USER = columns(
    *("total", "lead", "lead_fine"),  # The lead is over the user who has the least.
    *("lag", "lag_fine"),  # The lag is behind the user who has the most.
    "lag_behind_next",  # This is the lag behind the next user up, or the lead of the first.
    *("priority", "is_picked"),  # These are the scheduler's weight × rate, and its choice.
    *("pull_x", "pull_y"),  # This is the direction in which the user's rate rises, and how fast.
)
_LAGGING = 1.5  # A user lags if it is this many slots behind the most. Early on, all do.


@kernel
def _describe(
    models: SlotModels, rows: Floats, seen: Floats, own: Floats32, users: Floats32
) -> None:
    for b in models.observed:
        header = models.headers[b]
        count = models.counts[b]
        slots = round(UNITS_IN_RANGE / header[HEADER.step])
        left = header[HEADER.time_left] * slots
        totals = np.empty(count)
        top = 1e-30
        for k in range(count):
            totals[k] = rows[b, k, PROGRESS_ROW.total] * slots / count
            top = max(top, rows[b, k, PROGRESS_ROW.weight] * seen[b, k, USER_ROW.rate])
        least, most = totals.min(), totals.max()
        own[b, OWN.least] = min(2 * least * count / slots, 3.0) - 1
        own[b, OWN.most] = clip(6 * (most * count / slots - 0.75), 2.0)
        own[b, OWN.slots_left] = min(left / 5, 2.0) - 1
        own[b, OWN.needed] = clip((0.8 * left - count * most + totals.sum()) / 4, 3.0)
        lagging = 0
        for k in range(count):
            token = users[b, k]
            token[USER.total] = clip(6 * (totals[k] * count / slots - 0.75), 2.0)
            token[USER.lead] = min((totals[k] - least) / 4, 3.0) - 1
            token[USER.lead_fine] = min(totals[k] - least, 2.0) - 1
            token[USER.lag] = min((most - totals[k]) / 4, 3.0) - 1
            token[USER.lag_fine] = min(1.5 * (most - totals[k]), 3.0) - 1
            token[USER.lag_behind_next] = clip(_next_total(k, totals, least) - totals[k], 2.0)
            priority = rows[b, k, PROGRESS_ROW.weight] * seen[b, k, USER_ROW.rate] / top
            token[USER.priority] = priority
            token[USER.is_picked] = priority >= 1
            x, y = seen[b, k, USER_ROW.x], seen[b, k, USER_ROW.y]
            pull = 2 * header[HEADER.altitude] / (x * x + y * y + header[HEADER.altitude] ** 2)
            token[USER.pull_x], token[USER.pull_y] = pull * x, pull * y
            if most - totals[k] > _LAGGING or most < 4 * _LAGGING:
                lagging += 1
                if lagging == 2:  # The rows are in the order of the rates, so the nearest is first.
                    distance = max(length(x, y), header[HEADER.step])
                    own[b, OWN.second_x], own[b, OWN.second_y] = x / distance, y / distance
                    own[b, OWN.second_distance] = min(distance, 3.0) - 0.5


@leaf
def _next_total(k: int, totals: Floats, least: float) -> float:
    """The total of the next user above user k, or if there is none, of the next below."""
    above = np.inf
    below = least
    for other in range(len(totals)):
        if totals[other] < totals[k]:
            below = max(below, totals[other])
        elif other != k:
            above = min(above, totals[other])
    return above if above < np.inf else below


FEATURES = FeatureBlock(
    reads=("progress", "users"),
    own=OWN,
    user=USER,
    describe=_describe,
    needs=progress.FEATURES.needs,
)
