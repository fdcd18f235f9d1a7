"""The observation cut into tokens, with what a network learns slowly worked out from it.

That is bearings, lines that cross zones, and what one slot would earn at a few places.
`agents.tokens` names every entry.
"""

import math
from typing import NamedTuple

import numpy as np

from agents.fair_features import describe_progress
from agents.fleet_features import bands_in, describe_fleet, team_earns
from agents.tokens import (
    OWN,
    OWN_CHANGE,
    OWN_CLEAR,
    OWN_FLEET,
    OWN_PROGRESS,
    USER,
    USER_CHANGE,
    USER_CLEAR,
    USER_FLEET,
    USER_PROGRESS,
    ZONE,
)
from uav_env.airspace.geometry import X, Y, length, nearest_on_segment
from uav_env.allocation.algorithm1 import allocate
from uav_env.basics.errors import InputError
from uav_env.basics.jit import Floats, Floats32, Ints, kernel, leaf
from uav_env.channel.interference import Cells, new_cells
from uav_env.channel.link import FADING, MIN_RATE, WEIGHT, Link, subcarrier_rates
from uav_env.objectives.utility import slot_score
from uav_env.observation.layout import (
    CHANGE_ROW,
    HEADER,
    PATH_LOSS,
    USER_ROW,
    ZONE_ROW,
    change_size,
)
from uav_env.observation.line_of_sight import CLEAR_ROW, LOOKOUTS, clear_size
from uav_env.observation.neighbours import FLEET, fleet_size
from uav_env.observation.progress import PROGRESS_ROW, progress_size

_CURVE_STEPS = 128
_GAIN_IN_SIGHT = WEIGHT + 1  # A further column of the user table. It is 0 outside a city.
_FAINTEST = 1e-4
_FAR = 4.0  # Lengths are clipped to this, so that a far zone or user looks like any other.
_COMPASS = np.array([(math.cos(a), math.sin(a)) for a in np.arange(8) * math.pi / 4])


class Tokens(NamedTuple):
    own: Floats32  # (B, OWN)
    users: Floats32  # (B, K, USER)
    zones: Floats32  # (B, M, ZONE)


class _Radio(NamedTuple):
    """The link and the users, in the observation's units."""

    link: Link
    users: Floats
    rates: Floats  # Scratch space, like `counts`.
    counts: Ints
    most: float  # That a slot earns.
    cells: Cells | None  # A fleet's, in which this UAV is the first.


class Parts(NamedTuple):
    """Which of the observation's further parts a policy reads."""

    changes: bool = False
    progress: bool = False
    city: bool = False
    fleet: bool = False


def token_sizes(parts: Parts) -> tuple[int, int, int]:
    """Of the UAV's token, a user's and a zone's."""
    own = len(OWN) + parts.changes * len(OWN_CHANGE) + parts.progress * len(OWN_PROGRESS)
    user = len(USER) + parts.changes * len(USER_CHANGE) + parts.progress * len(USER_PROGRESS)
    own, user = own + parts.fleet * len(OWN_FLEET), user + parts.fleet * len(USER_FLEET)
    return own + parts.city * len(OWN_CLEAR), user + parts.city * len(USER_CLEAR), len(ZONE)


def tokens_of(observations: Floats32, user_rows: int, parts: Parts, uavs: int = 1) -> Tokens:
    count, size = observations.shape
    further = parts.fleet * fleet_size(user_rows, uavs)
    size -= further
    size -= len(HEADER) + len(USER_ROW) * user_rows + parts.changes * change_size(user_rows)
    size -= parts.progress * progress_size(user_rows) + parts.city * clear_size(user_rows)
    if size < 0 or size % len(ZONE_ROW):
        raise InputError(
            f"{observations.shape[1]} numbers are no observation of {user_rows} users."
        )
    own, user, zone = token_sizes(parts)
    shapes = (own,), (user_rows, user), (size // len(ZONE_ROW), zone)
    tokens = Tokens._make(np.zeros((count, *shape), np.float32) for shape in shapes)
    values = np.ascontiguousarray(observations, float)
    reuses = parts.fleet and bool(values[0, FLEET.reuses - further])
    cells = new_cells(reuses, uavs, user_rows) if parts.fleet else None
    _tokenise(values, parts.changes, parts.progress, parts.city, cells, further, *tokens)
    return tokens


@kernel
def _tokenise(
    observations: Floats,
    changes: bool,
    has_progress: bool,
    is_city: bool,
    cells: Cells | None,
    further: int,
    own: Floats32,
    users: Floats32,
    zones: Floats32,
) -> None:
    rows = users.shape[1]
    table, rates, counts = (
        np.ones((rows, _GAIN_IN_SIGHT + 1)),
        np.empty(rows),
        np.empty(rows, np.int64),
    )
    curve, losses = np.zeros(_CURVE_STEPS + 1 if changes else 0), np.full(len(PATH_LOSS), np.nan)
    own_at, user_at = len(OWN) + changes * len(OWN_CHANGE), len(USER) + changes * len(USER_CHANGE)
    for b in range(len(observations)):
        fleet_at = observations.shape[1] - further
        stop = fleet_at - has_progress * rows * len(PROGRESS_ROW)
        clear_at = stop - is_city * rows * len(CLEAR_ROW)
        row, split = observations[b][:clear_at], len(HEADER) + rows * len(USER_ROW)
        user_rows = row[len(HEADER) : split].reshape(rows, len(USER_ROW))
        rest = split + zones.shape[1] * len(ZONE_ROW)
        zone_rows = row[split:rest].reshape(zones.shape[1], len(ZONE_ROW))
        peak, altitude = 10.0 * row[HEADER.peak_rate], row[HEADER.altitude]
        subcarriers, count = round(1.0 / max(row[HEADER.subcarrier], 1e-6)), 0
        for k in range(rows):
            if user_rows[k, USER_ROW.present]:
                table[count, X], table[count, Y] = (
                    user_rows[k, USER_ROW.x],
                    user_rows[k, USER_ROW.y],
                )
                table[count, MIN_RATE] = user_rows[k, USER_ROW.min_rate] * peak * subcarriers
                table[count, FADING], table[count, _GAIN_IN_SIGHT] = 1.0, 0.0
                count += 1
        if not count:
            continue
        link = Link((2.0**peak - 1.0) * altitude**2, altitude, subcarriers, curve, None, None)
        fleet_row = observations[b][fleet_at:]
        most = peak * subcarriers * bands_in(cells)
        radio = _Radio(link, table[:count], rates[:count], counts[:count], most, cells)
        if has_progress:
            progress = observations[b][stop:fleet_at].reshape(rows, len(PROGRESS_ROW))[:count]
            for k in range(count):
                table[k, WEIGHT] = progress[k, PROGRESS_ROW.weight]
            ends = own[b, -len(OWN_PROGRESS) :], users[b, :, -len(USER_PROGRESS) :]
            describe_progress(row, progress, radio.users, *ends)
        if changes:
            change = row[rest : -len(losses)].reshape(rows, len(CHANGE_ROW))
            _update_curve(row[-len(losses) :], losses, curve)
            _look_ahead(change, row[HEADER.step], radio.users)
            _changes(row, change, radio, own[b, len(OWN) :], users[b, :, len(USER) :])
        if is_city:
            clear = observations[b][clear_at:stop].reshape(rows, len(CLEAR_ROW))
            _city(clear, row[HEADER.step], radio, own[b, own_at:], users[b, :, user_at:])
        ends = own[b, own_at:], users[b, :, user_at:]
        describe_fleet(cells, fleet_row, row[HEADER.step], radio.users, link, most, *ends)
        _own(row, radio, own[b])
        _users(row, user_rows[:count], zone_rows, radio, users[b])
        _zones(row, zone_rows, zones[b])


@leaf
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


@leaf
def _look_ahead(change: Floats, step: float, users: Floats) -> None:
    """Move the users on by the slot that the next action is for."""
    for k in range(len(users)):
        users[k, X] += change[k, CHANGE_ROW.vx] * step
        users[k, Y] += change[k, CHANGE_ROW.vy] * step
        users[k, FADING] = math.exp(2.0 * change[k, CHANGE_ROW.fading])


@leaf
def _load(x: float, y: float, radio: _Radio) -> float:
    """The share of the subcarriers that minimum rates need, without the ceiling's steps."""
    subcarrier_rates(x, y, radio.users, radio.link, radio.rates)
    total = 0.0
    for k in range(len(radio.users)):
        min_rate = radio.users[k, MIN_RATE]
        total += min_rate / max(radio.rates[k], 1e-9) + 0.5 * (min_rate > 0.0)
    return min(total / radio.link.subcarriers, 3.0)


@leaf
def _changes(row: Floats, change: Floats, radio: _Radio, own: Floats32, users: Floats32) -> None:
    step, here = row[HEADER.step], _load(0.0, 0.0, radio)
    own[OWN_CHANGE.load] = 3.0 * (here - 0.9)
    own[OWN_CHANGE.load_slope_x] = _clip(15.0 * (_load(step, 0.0, radio) - here), 3.0)
    own[OWN_CHANGE.load_slope_y] = _clip(15.0 * (_load(0.0, step, radio) - here), 3.0)
    for k in range(len(radio.users)):
        token, x, y = users[k], radio.users[k, X], radio.users[k, Y]
        token[USER_CHANGE.vx] = _clip(5.0 * change[k, CHANGE_ROW.vx], 4.0)
        token[USER_CHANGE.vy] = _clip(5.0 * change[k, CHANGE_ROW.vy], 4.0)
        token[USER_CHANGE.fading] = _clip(3.0 * change[k, CHANGE_ROW.fading], 4.0)
        _bearing(x, y, step, token, USER_CHANGE.next_x)
        token[USER_CHANGE.load_above] = 3.0 * (_load(x, y, radio) - 0.9)


@leaf
def _city(clear: Floats, step: float, radio: _Radio, own: Floats32, users: Floats32) -> None:
    """It leaves each user's gain as it is here, and keeps what that would be in sight."""
    table, earned = radio.users, 0.0
    for k in range(len(table)):
        table[k, _GAIN_IN_SIGHT] = table[k, FADING]
    for n in range(len(LOOKOUTS) - 1, -1, -1):  # The UAV's own place comes last.
        for k in range(len(table)):
            share = max(clear[k, n], _FAINTEST)
            table[k, FADING], users[k, n] = (
                table[k, _GAIN_IN_SIGHT] * share,
                1.0 + math.log10(share),
            )
        earned = _earned(LOOKOUTS[n][X] * step, LOOKOUTS[n][Y] * step, radio)
        if n:
            own[n - 1] = earned
    for n in range(len(OWN_CLEAR)):
        own[n] = _clip(10.0 * (own[n] - earned), 3.0)


@leaf
def _clip(value: float, limit: float) -> float:
    return max(-limit, min(limit, value))


@leaf
def _earned(x: float, y: float, radio: _Radio) -> float:
    """A slot's reward at (x, y)."""
    return _earned_with(radio.cells, x, y, radio) / radio.most


@leaf
def _earned_with(cells: Cells | None, x: float, y: float, radio: _Radio) -> float:
    if cells is not None:
        return team_earns(x, y, radio.users, radio.link, cells)
    subcarrier_rates(x, y, radio.users, radio.link, radio.rates)
    throughput, demand = allocate(radio.rates, radio.users, radio.link.subcarriers, radio.counts)
    return slot_score(throughput, demand > radio.link.subcarriers)


@leaf
def _bearing(x: float, y: float, step: float, out: Floats32, at: int) -> float:
    """From `at` on, write a point and the action that flies to it. Return its distance."""
    distance = length(x, y)
    shrink, pace = _FAR / max(distance, _FAR), 1.0 / max(distance, step)
    out[at], out[at + 1], out[at + 2], out[at + 3] = x * shrink, y * shrink, x * pace, y * pace
    return distance


@leaf
def _own(row: Floats, radio: _Radio, out: Floats32) -> None:
    step, spare, load = row[HEADER.step], row[HEADER.spare], row[HEADER.load]
    out[OWN.time_left] = 2.0 * row[HEADER.time_left] - 1.0
    distance = _bearing(row[HEADER.end_x], row[HEADER.end_y], step, out, OWN.end_x)
    out[OWN.end_distance] = min(distance, _FAR) - 1.0
    out[OWN.spare] = _clip(spare, 5.0) - 1.0
    out[OWN.spare_nearly_gone] = _clip(spare / (3.0 * step), 1.0)
    out[OWN.altitude], out[OWN.peak_rate] = _clip(row[HEADER.altitude], _FAR), row[HEADER.peak_rate]
    out[OWN.load] = 4.0 * (load - 0.7)
    out[OWN.load_near_outage] = _clip(8.0 * (1.0 - load), 2.0) - 1.0
    here = _earned(0.0, 0.0, radio)
    out[OWN.earned] = 5.0 * (here - 0.6)
    for i in range(len(_COMPASS)):
        there = _earned(0.6 * step * _COMPASS[i, X], 0.6 * step * _COMPASS[i, Y], radio)
        out[OWN.gain_0 + i] = _clip(20.0 * (there - here), 2.0)


@leaf
def _users(row: Floats, users: Floats, zones: Floats, radio: _Radio, out: Floats32) -> None:
    end_x, end_y, subcarrier = row[HEADER.end_x], row[HEADER.end_y], row[HEADER.subcarrier]
    range_left, count = row[HEADER.spare] + length(end_x, end_y), len(users)
    mean_x, mean_y, top, best = 0.0, 0.0, 0.0, -np.inf
    for k in range(count):
        mean_x, mean_y = (
            mean_x + users[k, USER_ROW.x] / count,
            mean_y + users[k, USER_ROW.y] / count,
        )
        top = max(top, users[k, USER_ROW.rate])
    for k in range(count):
        user, token = users[k], out[k]
        x, y, rate, need = (
            user[USER_ROW.x],
            user[USER_ROW.y],
            user[USER_ROW.rate],
            user[USER_ROW.need],
        )
        token[USER.present] = 1.0
        token[USER.distance] = min(_bearing(x, y, row[HEADER.step], token, USER.x), _FAR) - 1.0
        token[USER.rate] = 4.0 * rate - 2.0
        token[USER.is_strongest] = max(0.0, 1.0 - 10.0 * (top - rate))
        token[USER.need] = min(need / subcarrier, 8.0) - 2.0
        slack = need - user[USER_ROW.min_rate] / max(rate, 1e-6)
        token[USER.need_slack] = _clip(2.0 * slack / subcarrier, 2.0) - 1.0
        token[USER.to_crowd_x] = _clip(mean_x - x, _FAR)
        token[USER.to_crowd_y] = _clip(mean_y - y, _FAR)
        token[USER.in_zone] = _blockage(x, y, x, y, zones)
        x, y = _outside(x, y, zones)
        # In a city, a visit brings this user into sight. The others are taken to stay as they are.
        gain = radio.users[k, FADING]
        radio.users[k, FADING] = radio.users[k, _GAIN_IN_SIGHT] or gain
        _visit(x, y, row, range_left, zones, radio, token)
        radio.users[k, FADING] = gain
        best = max(best, token[USER.plan_value])
    for k in range(count):
        out[k, USER.is_best_plan] = max(0.0, 1.0 + 4.0 * (out[k, USER.plan_value] - best)) * 2.0
        out[k, USER.plan_value] = out[k, USER.plan_value] - 0.6 * range_left


@leaf
def _visit(
    x: float,
    y: float,
    row: Floats,
    range_left: float,
    zones: Floats,
    radio: _Radio,
    token: Floats32,
) -> None:
    """Describe the plan to fly straight to (x, y), hover, and fly straight to the end."""
    end_x, end_y = row[HEADER.end_x], row[HEADER.end_y]
    token[USER.outward_blocked] = _blockage(0.0, 0.0, x, y, zones)
    token[USER.onward_blocked] = _blockage(x, y, end_x, end_y, zones)
    outward = length(x, y) + token[USER.outward_blocked] ** 2 / 20.0
    onward = length(end_x - x, end_y - y) + token[USER.onward_blocked] ** 2 / 20.0
    spare = range_left - outward - onward
    token[USER.onward], token[USER.spare] = min(onward, _FAR) - 1.0, _clip(spare, 3.0)
    above = _earned(x, y, radio)
    on_the_way = (_earned(x / 3, y / 3, radio) + _earned(2 * x / 3, 2 * y / 3, radio)) / 2
    going_home = _earned((x + end_x) / 2, (y + end_y) / 2, radio)
    token[USER.earned_above] = 6 * above - 4
    token[USER.earned_outward], token[USER.earned_onward] = 6 * on_the_way - 3, 6 * going_home - 3
    token[USER.plan_value] = _clip(above * spare + on_the_way * outward + going_home * onward, 8.0)
    token[USER.is_near] = max(0.0, 1.0 - length(x, y) / (3.0 * row[HEADER.step]))
    token[USER.is_reachable] = max(0.0, 1.0 + min(0.0, spare))


@leaf
def _outside(x: float, y: float, zones: Floats) -> tuple[float, float]:
    """Where the UAV would hover for a user at (x, y)."""
    for j in range(len(zones)):
        cx, cy, radius = zones[j, ZONE_ROW.x], zones[j, ZONE_ROW.y], zones[j, ZONE_ROW.radius]
        distance = length(x - cx, y - cy)
        if 0.0 < distance < radius:
            stretch = radius / distance - 1.0
            x, y = x + (x - cx) * stretch, y + (y - cy) * stretch
    return x, y


@leaf
def _blockage(ax: float, ay: float, bx: float, by: float, zones: Floats) -> float:
    """How deep the line from a to b cuts into a zone."""
    depth = 0.0
    for j in range(len(zones)):
        cx, cy = zones[j, ZONE_ROW.x], zones[j, ZONE_ROW.y]
        x, y = nearest_on_segment(cx, cy, ax, ay, bx, by)
        depth = max(depth, zones[j, ZONE_ROW.radius] - length(x - cx, y - cy))
    return min(6.0 * depth, 3.0)


@leaf
def _zones(row: Floats, zones: Floats, out: Floats32) -> None:
    for j in range(len(zones)):
        if zones[j, ZONE_ROW.present]:
            token, clearance = out[j], zones[j, ZONE_ROW.clearance]
            token[ZONE.present] = 1.0
            _bearing(zones[j, ZONE_ROW.x], zones[j, ZONE_ROW.y], 1e-6, token, ZONE.x)
            token[ZONE.radius] = min(zones[j, ZONE_ROW.radius], _FAR)
            token[ZONE.clearance] = _clip(clearance, _FAR) - 0.5
            token[ZONE.nearness] = 1.0 / (1.0 + max(0.0, clearance) / row[HEADER.step])
            token[ZONE.push_x] = token[ZONE.go_x] * token[ZONE.nearness]
            token[ZONE.push_y] = token[ZONE.go_y] * token[ZONE.nearness]
