"""The block "links": all that a hidden channel shows, which is each link at the UAV's position."""

import numpy as np

from uav_env.basics.jit import Floats, Floats32, Ints, Record, leaf
from uav_env.basics.records import described_columns
from uav_env.channel.blockage import Blockage, excess_gain, has_map

LINK_ROW = described_columns(
    excess_gain="The excess gain $e_k$ of the user's link at the UAV's position, without fading.",
)


@leaf
def observe_links(
    blockage: Blockage,
    offsets: Record,
    uav: Record,
    users: Floats,
    order: Ints,
    out: Floats32,
) -> None:
    """Write the block into `out`, if it has one, with the users in `order`. It comes last."""
    if offsets.links < 0:
        return
    for row in range(len(order)):
        out[offsets.links + row] = excess_gain(blockage, uav.x, uav.y, users, order[row])
    # A hidden map's peak is not in the unit of rates, so any entry may be larger than usual.
    for n in range(len(out) if has_map(blockage) else 0):
        out[n] = min(out[n], np.float32(offsets.limit))
