"""The observation cut into tokens, with what a network learns slowly worked out from it.

That is bearings, lines that cross zones, and what one slot would earn at a few places.
"""

import math

import numpy as np

from uav_env.airspace import length, nearest_on_segment
from uav_env.allocation import allocate
from uav_env.channel import Link, subcarrier_rates
from uav_env.jit import Floats, Floats32, Ints, inner, kernel, leaf
from uav_env.observation import HEADER, PATH_LOSS, USER_ROW, ZONE_ROW

OWN, USER, ZONE = 21, 24, 10  # Features of each kind of token. A row's first says it is present.
_HEADER, _USER_ROW, _ZONE_ROW = len(HEADER), len(USER_ROW), len(ZONE_ROW)
OWN_CHANGE, USER_CHANGE = 3, 8
_CURVE_STEPS = 128
_FAR = 4.0  # Lengths are clipped to this, so that a far zone or user looks like any other.
_COMPASS = np.array([(math.cos(a), math.sin(a)) for a in np.arange(8) * math.pi / 4])

# The link, the users as kernels take them, two scratch arrays, and the most that a slot earns.
_Radio = tuple[Link, Floats, Floats, Ints, float]


@kernel
def tokenise(observations: Floats, own: Floats32, users: Floats32, zones: Floats32) -> None:
    """Fill the zeroed `own` (B, OWN), `users` (B, K, USER) and `zones` (B, M, ZONE).

    For a changing world, `own` and `users` are wider by OWN_CHANGE and USER_CHANGE.
    """
    rows = users.shape[1]
    table, rates, counts = np.ones((rows, 4)), np.empty(rows), np.empty(rows, np.int64)
    changes = own.shape[1] > OWN
    curve, losses = np.zeros(_CURVE_STEPS + 1 if changes else 0), np.full(len(PATH_LOSS), np.nan)
    for b in range(len(observations)):
        row, split = observations[b], _HEADER + rows * _USER_ROW
        user_rows = row[_HEADER:split].reshape(rows, _USER_ROW)
        rest = split + zones.shape[1] * _ZONE_ROW
        zone_rows = row[split:rest].reshape(zones.shape[1], _ZONE_ROW)
        peak, subcarriers = 10.0 * row[6], round(1.0 / max(row[8], 1e-6))
        count = 0
        for k in range(rows):
            if user_rows[k, 0]:
                table[count, 0], table[count, 1] = user_rows[k, 1], user_rows[k, 2]
                table[count, 2] = user_rows[k, 4] * peak * subcarriers
                count += 1
        if count:
            gain_m2 = (2.0**peak - 1.0) * row[5] ** 2
            if changes:
                _update_curve(row[-len(losses) :], losses, curve)
                _look_ahead(row[rest:], row[4], table[:count])
            link = Link(gain_m2, row[5], subcarriers, curve)
            radio = link, table[:count], rates[:count], counts[:count], peak * subcarriers
            _own(row, radio, own[b])
            _users(row, user_rows[:count], zone_rows, radio, users[b])
            _zones(row, zone_rows, zones[b])
            if changes:
                _changes(row, row[rest:], radio, own[b, OWN:], users[b, :, USER:])


@inner
def _update_curve(observed: Floats, losses: Floats, curve: Floats) -> None:
    """The channel from its few observed losses, scaled to 1 overhead."""
    same = True
    for n in range(len(losses)):
        same, losses[n] = same and losses[n] == observed[n], observed[n]
    for step in range(0 if same else _CURVE_STEPS):
        share = step / _CURVE_STEPS
        at = min(share * len(losses), len(losses) - 1.001)
        loss = losses[int(at)] + at % 1 * (losses[int(at) + 1] - losses[int(at)])
        curve[step] = 10.0 ** (losses[0] - loss) / (1.0 + (share / (1.0 - share)) ** 2)


@inner
def _look_ahead(change: Floats, step: float, table: Floats) -> None:
    """Move the users on by the slot that the next action is for."""
    for k in range(len(table)):
        table[k, 0] += change[3 * k] * step
        table[k, 1] += change[3 * k + 1] * step
        table[k, 3] = math.exp(2.0 * change[3 * k + 2])


@leaf
def _load(x: float, y: float, radio: _Radio) -> float:
    """The share of the subcarriers that minimum rates need, without the ceiling's steps."""
    link, table, rates, _, _ = radio
    subcarrier_rates(x, y, table, link, rates)
    total = 0.0
    for k in range(len(table)):
        total += table[k, 2] / max(rates[k], 1e-9) + 0.5 * (table[k, 2] > 0.0)
    return min(total / link.subcarriers, 3.0)


@leaf
def _changes(row: Floats, change: Floats, radio: _Radio, own: Floats32, users: Floats32) -> None:
    table, step, here = radio[1], row[4], _load(0.0, 0.0, radio)
    own[0] = 3.0 * (here - 0.9)
    own[1] = _clip(15.0 * (_load(step, 0.0, radio) - here), 3.0)
    own[2] = _clip(15.0 * (_load(0.0, step, radio) - here), 3.0)
    for k in range(len(table)):
        token = users[k]
        token[0], token[1] = _clip(5.0 * change[3 * k], 4.0), _clip(5.0 * change[3 * k + 1], 4.0)
        token[2] = _clip(3.0 * change[3 * k + 2], 4.0)
        _bearing(table[k, 0], table[k, 1], step, token, 3)
        token[7] = 3.0 * (_load(table[k, 0], table[k, 1], radio) - 0.9)


@inner
def _clip(value: float, limit: float) -> float:
    return max(-limit, min(limit, value))


@inner
def _earned(x: float, y: float, radio: _Radio) -> float:
    """A slot's reward at (x, y), with 0 for an outage."""
    link, table, rates, counts, most = radio
    subcarrier_rates(x, y, table, link, rates)
    throughput, demand = allocate(rates, table, link.subcarriers, counts)
    return throughput / most if demand <= link.subcarriers else 0.0


@inner
def _bearing(x: float, y: float, step: float, out: Floats32, at: int) -> float:
    """Write a point, and the action that flies to it. Return its distance."""
    distance = length(x, y)
    shrink, pace = _FAR / max(distance, _FAR), 1.0 / max(distance, step)
    out[at], out[at + 1], out[at + 2], out[at + 3] = x * shrink, y * shrink, x * pace, y * pace
    return distance


@leaf
def _own(row: Floats, radio: _Radio, out: Floats32) -> None:
    out[0] = 2.0 * row[0] - 1.0
    out[5] = min(_bearing(row[1], row[2], row[4], out, 1), _FAR) - 1.0
    out[6], out[7] = _clip(row[3], 5.0) - 1.0, _clip(row[3] / (3.0 * row[4]), 1.0)
    out[8], out[9] = _clip(row[5], _FAR), row[6]
    out[10], out[11] = 4.0 * (row[7] - 0.7), _clip(8.0 * (1.0 - row[7]), 2.0) - 1.0
    here = _earned(0.0, 0.0, radio)
    out[12] = 5.0 * (here - 0.6)
    for i in range(len(_COMPASS)):
        there = _earned(0.6 * row[4] * _COMPASS[i, 0], 0.6 * row[4] * _COMPASS[i, 1], radio)
        out[13 + i] = _clip(20.0 * (there - here), 2.0)


@leaf
def _users(row: Floats, users: Floats, zones: Floats, radio: _Radio, out: Floats32) -> None:
    range_left, count = row[3] + length(row[1], row[2]), len(users)
    mean_x, mean_y, top, best = 0.0, 0.0, 0.0, -np.inf
    for k in range(count):
        mean_x, mean_y = mean_x + users[k, 1] / count, mean_y + users[k, 2] / count
        top = max(top, users[k, 3])
    for k in range(count):
        x, y, rate, token = users[k, 1], users[k, 2], users[k, 3], out[k]
        token[0] = 1.0
        token[5] = min(_bearing(x, y, row[4], token, 1), _FAR) - 1.0
        token[8], token[9] = 4.0 * rate - 2.0, max(0.0, 1.0 - 10.0 * (top - rate))
        token[10] = min(users[k, 5] / row[8], 8.0) - 2.0
        token[11] = _clip(2.0 * (users[k, 5] - users[k, 4] / max(rate, 1e-6)) / row[8], 2.0) - 1.0
        token[12], token[13] = _clip(mean_x - x, _FAR), _clip(mean_y - y, _FAR)
        token[17] = _blockage(x, y, x, y, zones)
        x, y = _outside(x, y, zones)  # Where the UAV would hover for this user.
        token[18] = _blockage(0.0, 0.0, x, y, zones)
        token[19] = _blockage(x, y, row[1], row[2], zones)
        outward = length(x, y) + token[18] ** 2 / 20.0
        onward = length(row[1] - x, row[2] - y) + token[19] ** 2 / 20.0
        spare = range_left - outward - onward
        token[6], token[7] = min(onward, _FAR) - 1.0, _clip(spare, 3.0)
        above = _earned(x, y, radio)
        on_the_way = (_earned(x / 3, y / 3, radio) + _earned(2 * x / 3, 2 * y / 3, radio)) / 2
        going_home = _earned((x + row[1]) / 2, (y + row[2]) / 2, radio)
        token[14], token[15], token[16] = 6 * above - 4, 6 * on_the_way - 3, 6 * going_home - 3
        token[20] = _clip(above * spare + on_the_way * outward + going_home * onward, 8.0)
        token[21] = max(0.0, 1.0 - length(x, y) / (3.0 * row[4]))
        token[22] = max(0.0, 1.0 + min(0.0, spare))
        best = max(best, token[20])
    for k in range(count):
        out[k, 23] = max(0.0, 1.0 + 4.0 * (out[k, 20] - best)) * 2.0
        out[k, 20] = out[k, 20] - 0.6 * range_left


@inner
def _outside(x: float, y: float, zones: Floats) -> tuple[float, float]:
    for j in range(len(zones)):
        distance = length(x - zones[j, 1], y - zones[j, 2])
        if 0.0 < distance < zones[j, 3]:
            stretch = zones[j, 3] / distance - 1.0
            x, y = x + (x - zones[j, 1]) * stretch, y + (y - zones[j, 2]) * stretch
    return x, y


@inner
def _blockage(ax: float, ay: float, bx: float, by: float, zones: Floats) -> float:
    """How deep the line from a to b cuts into a zone."""
    depth = 0.0
    for j in range(len(zones)):
        x, y = nearest_on_segment(zones[j, 1], zones[j, 2], ax, ay, bx, by)
        depth = max(depth, zones[j, 3] - length(x - zones[j, 1], y - zones[j, 2]))
    return min(6.0 * depth, 3.0)


@leaf
def _zones(row: Floats, zones: Floats, out: Floats32) -> None:
    for j in range(len(zones)):
        if zones[j, 0]:
            token = out[j]
            token[0] = 1.0
            _bearing(zones[j, 1], zones[j, 2], 1e-6, token, 1)
            token[5], token[6] = min(zones[j, 3], _FAR), _clip(zones[j, 4], _FAR) - 0.5
            token[7] = 1.0 / (1.0 + max(0.0, zones[j, 4]) / row[4])
            token[8], token[9] = token[3] * token[7], token[4] * token[7]
