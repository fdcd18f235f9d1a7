"""The block "progress": each user's total, its weight in the next slot, and its data left.

Amounts are in equal shares: the peak throughput of all slots, over the number of users.
"""

import numpy as np

from uav_env.basics.jit import Floats, Floats32, Ints, Record, leaf
from uav_env.basics.records import described_columns
from uav_env.basics.user_table import DATA, TOTAL, WEIGHT

PROGRESS_ROW = described_columns(
    total="The user's total so far, $T_k / E$.",
    weight="The weight $w_k$ that the scheduler gives it in the next slot. It is at most 1.",
    data_left=r"What it has left to send under `collect`, $\max(D_k - T_k, 0) / E$, and else 0.",
)


@leaf
def observe_progress(params: Record, slots: int, users: Floats, order: Ints, out: Floats32) -> None:
    """Write the block into the observation `out`, if it has one, with the users in `order`."""
    radio, at, limit = params.radio, params.offsets.progress, params.offsets.limit
    if at < 0:
        return
    per_share = len(users) / (slots * radio.subcarriers * radio.peak_rate) / radio.bands
    for k in order:
        left = max(users[k, DATA] - users[k, TOTAL], 0.0) if users[k, DATA] < np.inf else 0.0
        out[at + PROGRESS_ROW.total] = min(users[k, TOTAL] * per_share, limit)
        out[at + PROGRESS_ROW.weight] = users[k, WEIGHT]
        out[at + PROGRESS_ROW.data_left] = min(left * per_share, limit)
        at += len(PROGRESS_ROW)
