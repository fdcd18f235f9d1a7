"""The block "links": all that a hidden channel shows, which is each link at the UAV's position."""

import numpy as np

from uav_env.basics.jit import leaf
from uav_env.basics.records import described_columns
from uav_env.channel.blockage import Blockage, excess_gain, has_map, in_layout
from uav_env.env_records import Observer

LINK_ROW = described_columns(
    excess_gain="The excess gain $e_k$ of the user's link at the UAV's position, without fading.",
)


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
