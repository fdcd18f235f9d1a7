"""The blocks "users" and "zones": the users with the strongest first, the zones nearest first.

The other blocks that have a row for each user follow the same order.
"""

from uav_env.airspace.geometry import RADIUS, X, Y, length, nearest_on_core
from uav_env.basics.jit import Floats, Ints, leaf
from uav_env.basics.records import described_columns, row_for
from uav_env.basics.user_table import MIN_RATE
from uav_env.env_records import Observer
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
def observe_users(observer: Observer, all_rates: Floats, sorts: bool) -> None:
    """Write the block "users", and if it `sorts`, first put them in the order of falling rate.

    `all_rates` (E, U, K) are those of each UAV alone, in bps/Hz on one subcarrier.
    """
    e, u, params, _, uav, users, order, out = observer
    rates = all_rates[e, u]
    subcarriers = params.radio.subcarriers
    per_metre = 1.0 / params.offsets.unit_m
    per_rate = 1.0 / params.radio.peak_rate
    if sorts:
        _sort(order, rates, -1.0)
    at = params.offsets.users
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
def observe_zones(observer: Observer, layouts: Floats, orders: Ints, scratch: Floats) -> None:
    """Sort the obstacles of `layouts` (L, M, 5) by their clearance, and write the nearest.

    `orders` (E, U, borders) keeps their order from slot to slot, and `scratch` is (E, borders).
    """
    e, u, params, _, uav, _, _, out = observer
    obstacles = row_for(layouts, e)
    order = orders[e, u, : params.sizes.borders]
    clearances = scratch[e]
    for j in range(len(order)):
        cx, cy = nearest_on_core(uav.x, uav.y, obstacles, j)
        clearances[j] = length(cx - uav.x, cy - uav.y) - obstacles[j, RADIUS]
    _sort(order, clearances, 1.0)
    per_metre = 1.0 / params.offsets.unit_m
    at = params.offsets.zones
    for j in order[: params.offsets.zone_rows]:
        cx, cy = nearest_on_core(uav.x, uav.y, obstacles, j)
        out[at + ZONE_ROW.present] = 1.0
        out[at + ZONE_ROW.x] = (cx - uav.x) * per_metre
        out[at + ZONE_ROW.y] = (cy - uav.y) * per_metre
        out[at + ZONE_ROW.radius] = obstacles[j, RADIUS] * per_metre
        out[at + ZONE_ROW.clearance] = clearances[j] * per_metre
        at += len(ZONE_ROW)


@leaf
def _sort(order: Ints, keys: Floats, sign: float) -> None:
    """Insertion sort by sign × key, then index. It is nearly free, as the order seldom changes."""
    for row in range(1, len(order)):
        item = order[row]
        at = row
        while at and (sign * keys[order[at - 1]], order[at - 1]) > (sign * keys[item], item):
            order[at] = order[at - 1]
            at -= 1
        order[at] = item
