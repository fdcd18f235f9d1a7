"""The part of the observation that only a UAV in a fleet has. docs/fleet.md explains each entry."""

import numpy as np

from uav_env.airspace.geometry import X, Y, length
from uav_env.basics.jit import Floats, Floats32, Ints, Record, leaf
from uav_env.basics.records import columns
from uav_env.channel.interference import Cells

FLEET = columns("separation", "reuses")
SHARE_ROW = columns("is_own", "served_rate")
NEIGHBOUR_ROW = columns("x", "y", "end_x", "end_y", "users")


def fleet_size(user_rows: int, uavs: int) -> int:
    return len(FLEET) + len(SHARE_ROW) * user_rows + len(NEIGHBOUR_ROW) * (uavs - 1)


@leaf
def observe_fleet(
    own: int,
    places: Floats,
    ends: Floats,
    separation_m: float,
    rules: Record,
    cells: Cells,
    order: Ints,
    out: Floats32,
) -> None:
    """Fill the end of `out`. `places` (U, 2) are the UAVs', and `order` is the user rows'."""
    sight, users, x, y = rules.sight, len(cells.serving), places[own, X], places[own, Y]
    unit, per_rate = 1.0 / sight.unit_m, 1.0 / rules.downlink.peak_rate
    first = len(out) - len(NEIGHBOUR_ROW) * (len(places) - 1)
    at = first - len(SHARE_ROW) * sight.user_rows
    out[at - len(FLEET) + FLEET.separation] = min(separation_m * unit, sight.limit)
    out[at - len(FLEET) + FLEET.reuses] = cells.reuses
    for row in range(sight.user_rows):
        k, shown = order[min(row, users - 1)], row < users
        out[at + SHARE_ROW.is_own] = shown and cells.serving[k] == own
        out[at + SHARE_ROW.served_rate] = shown * cells.rates[k] * per_rate
        at += len(SHARE_ROW)
    last_m, last = -1.0, -1
    for _ in range(len(places) - 1):  # Nearest first.
        nearest_m, nearest = np.inf, 0
        for v in range(len(places)):
            apart_m = length(places[v, X] - x, places[v, Y] - y)
            if v != own and (apart_m, v) > (last_m, last) and apart_m < nearest_m:
                nearest_m, nearest = apart_m, v
        last_m, last = nearest_m, nearest
        out[at + NEIGHBOUR_ROW.x] = (places[last, X] - x) * unit
        out[at + NEIGHBOUR_ROW.y] = (places[last, Y] - y) * unit
        out[at + NEIGHBOUR_ROW.end_x] = (ends[last, 1, X] - x) * unit
        out[at + NEIGHBOUR_ROW.end_y] = (ends[last, 1, Y] - y) * unit
        out[at + NEIGHBOUR_ROW.users] = cells.sizes[last] / users
        at += len(NEIGHBOUR_ROW)
