"""The block "line_of_sight": each user's excess gain, at the UAV and a step away from it."""

from uav_env.basics.jit import Floats, Floats32, Ints, Record, leaf
from uav_env.basics.records import columns
from uav_env.channel.blockage import Blockage, excess_gain

CLEAR_ROW = columns("clear", "clear_east", "clear_north", "clear_west", "clear_south")
PROBES = ((0.0, 0.0), (1.0, 0.0), (0.0, 1.0), (-1.0, 0.0), (0.0, -1.0))  # In steps from the UAV.


@leaf
def observe_line_of_sight(
    blockage: Blockage | None,
    offsets: Record,
    uav: Record,
    users: Floats,
    order: Ints,
    out: Floats32,
) -> None:
    """Write the block into the observation `out`, in a city, with the users in `order`."""
    if blockage is None:
        return
    at, step = offsets.line_of_sight, uav.course.step_m
    for k in order:
        for dx, dy in PROBES:
            gain = excess_gain(blockage, uav.x + dx * step, uav.y + dy * step, users, k)
            out[at], at = min(gain, offsets.limit), at + 1
