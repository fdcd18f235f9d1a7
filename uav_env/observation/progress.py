"""The block "progress": each user's total, its weight in the next slot, and its data left.

Amounts are in equal shares: the peak throughput of all slots, over the number of users.
"""

import numpy as np

from uav_env.basics.jit import leaf
from uav_env.basics.records import described_columns
from uav_env.basics.user_table import DATA, TOTAL, WEIGHT
from uav_env.env_records import Observer

PROGRESS_ROW = described_columns(
    total="The user's total so far, $T_k / E$.",
    weight="The weight $w_k$ that the scheduler gives it in the next slot. It is at most 1.",
    data_left=r"What it has left to send under `collect`, $\max(D_k - T_k, 0) / E$, and else 0.",
)


@leaf
def observe_progress(observer: Observer) -> None:
    _, _, params, _, uav, users, order, out = observer
    radio = params.radio
    limit = params.offsets.limit
    per_share = len(users) / (uav.course.slots * radio.subcarriers * radio.peak_rate) / radio.bands
    at = params.offsets.progress
    for k in order:
        left = max(users[k, DATA] - users[k, TOTAL], 0.0) if users[k, DATA] < np.inf else 0.0
        out[at + PROGRESS_ROW.total] = min(users[k, TOTAL] * per_share, limit)
        out[at + PROGRESS_ROW.weight] = users[k, WEIGHT]
        out[at + PROGRESS_ROW.data_left] = min(left * per_share, limit)
        at += len(PROGRESS_ROW)
