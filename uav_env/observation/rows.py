"""The blocks "users" and "zones": the users with the strongest first, the zones nearest first.

The other blocks that have a row for each user follow the same order.
"""

from uav_env.airspace.geometry import RADIUS, X, Y, length, nearest_on_core
from uav_env.basics.jit import Floats, Floats32, Ints, Record, leaf
from uav_env.basics.records import described_columns
from uav_env.basics.user_table import MIN_RATE
from uav_env.service.algorithm1 import subcarriers_needed

USER_ROW = described_columns(
    present="1 for a user, and 0 in a spare row.",
    x="The user's x, relative to the UAV, over $L$.",
    y="The same for y.",
    rate=r"Its rate on one subcarrier, $r_k / \hat r$.",
    min_rate=r"Its minimum rate, $R_k^{\min} / (N_F \hat r)$, capped at 2.",
    need="The subcarriers that it needs, $m_k / N_F$.",
)
ZONE_ROW = described_columns(
    present="1 for a circle or a polygon's edge, and 0 in a spare row.",
    x="The x of a circle's centre or of an edge's nearest point, relative to the UAV, over $L$.",
    y="The same for y.",
    radius="A circle's radius plus its margin, or an edge's margin, over $L$.",
    clearance="The distance to that point less that radius, over $L$. It is 0 on the border.",
)


@leaf
def observe_users(
    params: Record, uav: Record, users: Floats, rates: Floats, order: Ints, out: Floats32
) -> None:
    """Sort `order` (K,) by falling rate, and write the block "users" into the observation `out`.

    `rates` (K,) are this UAV's, in bps/Hz on one subcarrier.
    """
    at, subcarriers = params.offsets.users, params.radio.subcarriers
    per_metre, per_rate = 1.0 / params.offsets.unit_m, 1.0 / params.radio.peak_rate
    _sort(order, rates, -1.0)
    for k in order:
        out[at + USER_ROW.present] = 1.0
        out[at + USER_ROW.x] = (users[k, X] - uav.x) * per_metre
        out[at + USER_ROW.y] = (users[k, Y] - uav.y) * per_metre
        out[at + USER_ROW.rate] = rates[k] * per_rate
        out[at + USER_ROW.min_rate] = min(2.0, users[k, MIN_RATE] * per_rate * (1.0 / subcarriers))
        need = subcarriers_needed(users[k, MIN_RATE], rates[k], subcarriers)
        out[at + USER_ROW.need] = need * (1.0 / subcarriers)
        at += len(USER_ROW)


@leaf
def observe_zones(
    offsets: Record, uav: Record, obstacles: Floats, order: Ints, scratch: Floats, out: Floats32
) -> None:
    """Sort the obstacles in `order` by their clearance, and write the nearest into "zones"."""
    at, per_metre, x, y = offsets.zones, 1.0 / offsets.unit_m, uav.x, uav.y
    for j in range(len(order)):
        cx, cy = nearest_on_core(x, y, obstacles, j)
        scratch[j] = length(cx - x, cy - y) - obstacles[j, RADIUS]
    _sort(order, scratch, 1.0)
    for row in range(min(len(order), offsets.zone_rows)):
        cx, cy = nearest_on_core(x, y, obstacles, order[row])
        out[at + ZONE_ROW.present] = 1.0
        out[at + ZONE_ROW.x], out[at + ZONE_ROW.y] = (cx - x) * per_metre, (cy - y) * per_metre
        out[at + ZONE_ROW.radius] = obstacles[order[row], RADIUS] * per_metre
        out[at + ZONE_ROW.clearance] = scratch[order[row]] * per_metre
        at += len(ZONE_ROW)


@leaf
def _sort(order: Ints, keys: Floats, sign: float) -> None:
    """Insertion sort by sign × key, then index. It is nearly free, as the order seldom changes."""
    for row in range(1, len(order)):
        item, at = order[row], row
        while at and (sign * keys[order[at - 1]], order[at - 1]) > (sign * keys[item], item):
            order[at] = order[at - 1]
            at -= 1
        order[at] = item
