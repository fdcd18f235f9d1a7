"""Each user's progress under an objective other than the sum rate, and the env's scheduler.

The scheduler sets the weights of the next slot from the totals so far, so it sees no future.
"""

import math

import numpy as np

from uav_env.basics.jit import Floats, Floats32, Ints, Record, leaf
from uav_env.basics.records import columns
from uav_env.channel.link import WEIGHT
from uav_env.mobility.motion import DATA, TOTAL
from uav_env.objectives.utility import COLLECT, MAX_MIN, combined

PROGRESS_ROW = columns("total", "weight", "data_left")
TYPICAL = 0.8  # The share of the peak throughput that a slot is expected to earn.
_LIGHTEST = 1e-9


def progress_size(user_rows: int) -> int:
    return len(PROGRESS_ROW) * user_rows


@leaf
def credit(rules: Record, state: Record, rates: Floats, users: Floats) -> float:
    """Add a slot's `rates` to the totals. Return how much `combined` rose."""
    for k in range(len(users)):
        users[k, TOTAL] += rates[k]
    before, state.worth = (
        state.worth,
        combined(rules.mode.objective, users[:, TOTAL], users[:, DATA]),
    )
    return float(state.worth - before)


@leaf
def common_level(totals: Floats, to_come: float) -> float:
    """The total that all could reach, if what is `to_come` went to those who have the least."""
    level = np.inf
    for _ in range(len(totals)):
        below, amount = 0, to_come
        for total in totals:
            below, amount = below + (total <= level), amount + total * (total <= level)
        if not below or amount / below >= level:
            break
        level = amount / below
    return level


@leaf
def set_weights(rules: Record, slot: int, users: Floats) -> None:
    """docs/objectives.md states these rules. No weight is above 1."""
    kind, downlink, most = rules.mode.objective, rules.downlink, 0.0
    typical = TYPICAL * downlink.bands * downlink.subcarriers * downlink.peak_rate
    to_come = typical * (rules.course.slots - slot)
    level = common_level(users[:, TOTAL], to_come) if kind == MAX_MIN else 0.0
    softness = 0.04 * (to_come / len(users) + typical)
    for k in range(len(users)):
        total = users[k, TOTAL]
        if kind == COLLECT:
            weight = min((users[k, DATA] - total) / typical, 1.0)
        elif kind == MAX_MIN:  # A user drops out once half a slot more would pass the level.
            weight = 1 / (1 + math.exp((total + typical / 2 - level) / softness))
        else:
            weight = 1 / (total + (to_come + typical / 2) / len(users))
        users[k, WEIGHT], most = weight, max(most, weight)
    for k in range(len(users)):
        users[k, WEIGHT] = max(users[k, WEIGHT] / (1.0 if kind == COLLECT else most), _LIGHTEST)


@leaf
def observe_progress(rules: Record, users: Floats, order: Ints, out: Floats32) -> None:
    """Totals are in equal shares: the peak throughput of all slots, over the number of users."""
    downlink, sight = rules.downlink, rules.sight
    unit = len(users) / (rules.course.slots * downlink.subcarriers * downlink.peak_rate)
    unit /= downlink.bands
    for row in range(sight.user_rows):
        k, at = order[min(row, len(users) - 1)], sight.progress_at + len(PROGRESS_ROW) * row
        total, shown = users[k, TOTAL], row < len(users)
        left = max(users[k, DATA] - total, 0.0) if rules.mode.objective == COLLECT else 0.0
        out[at + PROGRESS_ROW.total] = shown * min(total * unit, sight.limit)
        out[at + PROGRESS_ROW.weight] = shown * users[k, WEIGHT]
        out[at + PROGRESS_ROW.data_left] = shown * min(left * unit, sight.limit)
