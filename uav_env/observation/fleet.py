"""The blocks "fleet", "association" and "neighbours", which only a UAV in a fleet has."""

import numpy as np

from uav_env.airspace.geometry import length
from uav_env.basics.jit import Floats, Floats32, Ints, Record, Records, leaf
from uav_env.basics.records import described_columns
from uav_env.channel.link import rate_of
from uav_env.channel.sinr import Association

FLEET = described_columns(
    separation=r"The least distance that UAVs must keep, $d_{\min} / L$.",
    reuses="1 if every UAV reuses the subcarriers, and 0 if they are pooled.",
)
ASSOCIATION_ROW = described_columns(
    is_own="1 if the user is associated with this UAV, and else 0.",
    served_rate=r"One subcarrier's rate from its serving UAV, with interference, over $\hat r$.",
)
NEIGHBOUR_ROW = described_columns(
    x="The other UAV's x, relative to this one, over $L$.",
    y="The same for y.",
    end_x="The x of its end, relative to this UAV, over $L$.",
    end_y="The same for y.",
    users="The share of the users that are associated with it.",
)


@leaf
def own_links(
    association: Association | None, u: int, rates: Floats, demand: int, scratch: Floats
) -> tuple[Floats, int]:
    """The rates (K,) that UAV u would give without interference, and the demand on its band."""
    if association is None:
        return rates, demand
    for k in range(len(rates)):
        scratch[k] = rate_of(association.snrs[u, k])
    return scratch, association.demands[u]


@leaf
def observe_fleet(
    association: Association | None,
    params: Record,
    uavs: Records,
    own: int,
    rates: Floats,
    order: Ints,
    out: Floats32,
) -> None:
    """Write the three blocks into UAV `own`'s observation `out`, with the users in `order`.

    `rates` (K,) are in bps/Hz on one subcarrier, from each user's serving UAV.
    """
    if association is None:
        return
    offsets, x, y = params.offsets, uavs[own].x, uavs[own].y
    at = offsets.association
    per_metre, per_rate = 1.0 / offsets.unit_m, 1.0 / params.radio.peak_rate
    out[offsets.fleet + FLEET.separation] = min(params.separation_m * per_metre, offsets.limit)
    out[offsets.fleet + FLEET.reuses] = params.radio.reuses
    for k in order:
        out[at + ASSOCIATION_ROW.is_own] = association.serving[k] == own
        out[at + ASSOCIATION_ROW.served_rate] = rates[k] * per_rate
        at += len(ASSOCIATION_ROW)
    at, last_m, last = offsets.neighbours, -1.0, -1
    for _ in range(len(uavs) - 1):  # Each round finds the next nearest neighbour.
        nearest_m, nearest = np.inf, 0
        for v in range(len(uavs)):
            apart_m = length(uavs[v].x - x, uavs[v].y - y)
            if v != own and (apart_m, v) > (last_m, last) and apart_m < nearest_m:
                nearest_m, nearest = apart_m, v
        last_m, last, other = nearest_m, nearest, uavs[nearest]
        out[at + NEIGHBOUR_ROW.x] = (other.x - x) * per_metre
        out[at + NEIGHBOUR_ROW.y] = (other.y - y) * per_metre
        out[at + NEIGHBOUR_ROW.end_x] = (other.course.end_x - x) * per_metre
        out[at + NEIGHBOUR_ROW.end_y] = (other.course.end_y - y) * per_metre
        out[at + NEIGHBOUR_ROW.users] = association.sizes[nearest] / len(order)
        at += len(NEIGHBOUR_ROW)
