"""The part of the observation that a city adds: each user's clearness, here and a step away."""

from uav_env.basics.jit import Floats, Floats32, Ints, Record, leaf
from uav_env.basics.records import columns
from uav_env.channel.blockage import Blockage, excess_gain

CLEAR_ROW = columns("clear", "clear_east", "clear_north", "clear_west", "clear_south")
LOOKOUTS = ((0.0, 0.0), (1.0, 0.0), (0.0, 1.0), (-1.0, 0.0), (0.0, -1.0))  # In steps.


def clear_size(user_rows: int) -> int:
    return len(CLEAR_ROW) * user_rows


@leaf
def observe_clearness(
    blockage: Blockage | None,
    rules: Record,
    state: Record,
    users: Floats,
    order: Ints,
    out: Floats32,
) -> None:
    if blockage is None:
        return
    sight, step = rules.sight, rules.course.step_m
    at = sight.progress_at - len(CLEAR_ROW) * sight.user_rows
    for row in range(sight.user_rows):
        for dx, dy in LOOKOUTS:
            x, y = state.x + dx * step, state.y + dy * step
            value = excess_gain(blockage, x, y, users, order[row]) if row < len(users) else 0.0
            out[at] = min(value, sight.limit)
            at += 1
