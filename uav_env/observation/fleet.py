"""The blocks "fleet", "association" and "neighbours", which only a UAV in a fleet has."""

import numpy as np

from uav_env.airspace.geometry import length
from uav_env.basics.jit import Floats, Ints, leaf
from uav_env.basics.records import RecordsOf, described_columns
from uav_env.env_records import Observer, Uav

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
def observe_fleet(observer: Observer, separation_m: float, reuses: bool) -> None:
    offsets = observer.params.offsets
    separation = min(separation_m * (1.0 / offsets.unit_m), offsets.limit)
    observer.out[offsets.fleet + FLEET.separation] = separation
    observer.out[offsets.fleet + FLEET.reuses] = reuses


@leaf
def observe_association(observer: Observer, serving: Ints, rates: Floats) -> None:
    """`serving` (E, K) is each user's UAV, and `rates` (E, K) are its bps/Hz on one subcarrier."""
    e, u, params, _, _, _, order, out = observer
    per_rate = 1.0 / params.radio.peak_rate
    at = params.offsets.association
    for k in order:
        out[at + ASSOCIATION_ROW.is_own] = serving[e, k] == u
        out[at + ASSOCIATION_ROW.served_rate] = rates[e, k] * per_rate
        at += len(ASSOCIATION_ROW)


@leaf
def observe_neighbours(observer: Observer, fleets: RecordsOf[RecordsOf[Uav]], sizes: Ints) -> None:
    """Write the other UAVs, nearest first. `sizes` (E, U) is how many users each one serves."""
    e, own, params, _, uav, users, _, out = observer
    uavs = fleets[e]
    per_metre = 1.0 / params.offsets.unit_m
    at = params.offsets.neighbours
    last = (-1.0, -1)  # The distance and the index of the neighbour in the row before.
    for _ in range(len(uavs) - 1):
        nearest = (np.inf, 0)
        for v in range(len(uavs)):
            apart_m = length(uavs[v].x - uav.x, uavs[v].y - uav.y)
            if v != own and last < (apart_m, v) < nearest:
                nearest = (apart_m, v)
        last = nearest
        other = uavs[nearest[1]]
        out[at + NEIGHBOUR_ROW.x] = (other.x - uav.x) * per_metre
        out[at + NEIGHBOUR_ROW.y] = (other.y - uav.y) * per_metre
        out[at + NEIGHBOUR_ROW.end_x] = (other.course.end_x - uav.x) * per_metre
        out[at + NEIGHBOUR_ROW.end_y] = (other.course.end_y - uav.y) * per_metre
        out[at + NEIGHBOUR_ROW.users] = sizes[e, nearest[1]] / len(users)
        at += len(NEIGHBOUR_ROW)
