"""The blocks of a city, which show each user's excess gain.

"line_of_sight" has it at the UAV and a step away. A hidden channel has only "links", at the UAV.
"""

import numpy as np

from uav_env.basics.jit import leaf
from uav_env.basics.records import described_columns
from uav_env.channel.blockage import (
    NO_SUSPECT,
    Blockage,
    excess_gain,
    excess_gain_behind,
    has_map,
    in_layout,
)
from uav_env.env_records import Observer

CLEAR_ROW = described_columns(
    clear="The excess gain $e_k$ of the user's link at the UAV's position.",
    clear_east="The same from $V$ farther east, which is along x.",
    clear_north="The same from $V$ farther north, which is along y.",
    clear_west="The same from $V$ farther west.",
    clear_south="The same from $V$ farther south.",
)
PROBES = ((0.0, 0.0), (1.0, 0.0), (0.0, 1.0), (-1.0, 0.0), (0.0, -1.0))  # In steps from the UAV.
LINK_ROW = described_columns(
    excess_gain="The excess gain $e_k$ of the user's link at the UAV's position, without fading.",
)


@leaf
def observe_line_of_sight(observer: Observer, city: Blockage) -> None:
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


@leaf
def observe_links(observer: Observer, city: Blockage) -> None:
    """Write the block. It must be written after the others, as it may cap their entries."""
    e, _, params, _, uav, users, order, out = observer
    blockage = in_layout(city, e)
    for row in range(len(order)):
        out[params.offsets.links + row] = excess_gain(blockage, uav.x, uav.y, users, order[row])
    # A hidden map's peak is not in the unit of rates, so any entry may be larger than usual.
    for n in range(len(out) if has_map(blockage) else 0):
        out[n] = min(out[n], np.float32(params.offsets.limit))
