"""The block "line_of_sight": each user's excess gain, at the UAV and a step away from it."""

from uav_env.basics.jit import leaf
from uav_env.basics.records import described_columns
from uav_env.channel.blockage import NO_SUSPECT, Blockage, excess_gain_behind, in_layout
from uav_env.env_records import Observer

CLEAR_ROW = described_columns(
    clear="The excess gain $e_k$ of the user's link at the UAV's position.",
    clear_east="The same from $V$ farther east, which is along x.",
    clear_north="The same from $V$ farther north, which is along y.",
    clear_west="The same from $V$ farther west.",
    clear_south="The same from $V$ farther south.",
)
PROBES = ((0.0, 0.0), (1.0, 0.0), (0.0, 1.0), (-1.0, 0.0), (0.0, -1.0))  # In steps from the UAV.


@leaf
def observe_line_of_sight(observer: Observer, city: Blockage) -> None:
    """Write the block."""
    e, _, params, _, uav, users, order, out = observer
    blockage = in_layout(city, e)
    step = uav.course.step_m
    at = params.offsets.line_of_sight
    for k in order:
        suspect = NO_SUSPECT
        for dx, dy in PROBES:
            x, y = uav.x + dx * step, uav.y + dy * step
            gain, suspect = excess_gain_behind(suspect, blockage, x, y, users, k)
            out[at] = min(gain, params.offsets.limit)
            at += 1
