"""Feature engineering for the set policy: an observation becomes one token for each object.

Beside the observed values, tokens hold what a network would be slow to learn: bearings, how deep
straight lines cut into zones, and the reward r(q) that one slot would give at a few positions q.
A user's plan value estimates the return of flying to it, hovering, and flying to the end:

    r(user) × spare range + mean r on the way out × its length + mean r onward × its length

`agents.features.tokens` names every entry.
"""

import math
from collections.abc import Callable, Collection
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from agents.features.battery import describe_battery
from agents.features.fleet import association_for, describe_fleet, reuses_spectrum
from agents.features.progress import describe_progress
from agents.features.slot_model import COMPASS, clip, slot_model
from agents.features.tokens import EXTRAS, OWN, OWN_DYNAMICS, OWN_LOS, USER, USER_DYNAMICS, ZONE
from planners.greedy.visit_values import SlotModel, reward_at
from uav_env.airspace.geometry import X, Y, length, nearest_on_segment
from uav_env.basics.errors import InputError
from uav_env.basics.jit import Floats, Floats32, kernel, leaf
from uav_env.basics.user_table import FADING, MIN_RATE, WEIGHT
from uav_env.channel.sinr import Association, measure_links
from uav_env.observation.dynamics import DYNAMICS_ROW, PATH_LOSS
from uav_env.observation.layout import ObservationLayout, Offsets, rows_of
from uav_env.observation.line_of_sight import CLEAR_ROW, PROBES
from uav_env.observation.links import LINK_ROW
from uav_env.observation.progress import PROGRESS_ROW
from uav_env.observation.rows import USER_ROW, ZONE_ROW
from uav_env.observation.uav import HEADER
from uav_env.service.slot import Slot

_CURVE_STEPS = 128
_LOS_GAIN = WEIGHT + 1  # This column holds a user's gain in line of sight, or 0 outside a city.
_LEAST_GAIN = 1e-4
_FAR = 4.0  # Lengths are clipped to this, so that a far zone or user looks like any other.


class Tokens(NamedTuple):
    """The UAV's token (B, OWN), the users' (B, K, USER) and the zones' (B, M, ZONE)."""

    own: Floats32
    users: Floats32
    zones: Floats32


class _Starts(NamedTuple):
    """Where the entries of each of `EXTRAS` begin in a token."""

    dynamics: int
    line_of_sight: int
    fleet: int
    progress: int
    battery: int
    links: int


def _token_offsets(blocks: Collection[str], side: int) -> list[int]:
    """The `_Starts` of the UAV's token (side 0) or of a user's (side 1), and then its size."""
    extras = (len(entries[side]) * (name in blocks) for name, entries in EXTRAS.items())
    return list(accumulate(extras, initial=len((OWN, USER)[side])))


def token_sizes(blocks: Collection[str]) -> tuple[int, int, int]:
    """The sizes of the UAV's token, a user's and a zone's, for a policy that reads `blocks`."""
    return _token_offsets(blocks, 0)[-1], _token_offsets(blocks, 1)[-1], len(ZONE)


def tokeniser(layout: ObservationLayout, blocks: Collection[str]) -> Callable[[Floats32], Tokens]:
    """The function from observations (B, size) in `layout` to the tokens of its `blocks`."""
    (*own_starts, own), (*user_starts, user) = _token_offsets(blocks, 0), _token_offsets(blocks, 1)
    plan = layout.offsets(only=blocks), _Starts(*own_starts), _Starts(*user_starts)
    shapes = (own,), (layout.user_rows, user), (layout.zone_rows, len(ZONE))
    association = association_for(layout, blocks)

    def tokens_of(observations: Floats32) -> Tokens:
        if observations.shape[1] != layout.size:
            given = f"{observations.shape[1]} numbers"
            raise InputError(f"{given} are no observation of this env, which has {layout.size}.")
        tokens = Tokens._make(np.zeros((len(observations), *shape), np.float32) for shape in shapes)
        rows = np.ascontiguousarray(observations, float)
        _tokenise(rows, *plan, layout.uavs, association, *tokens)
        return tokens

    return tokens_of


@kernel
def _tokenise(
    observations: Floats,
    at: Offsets,
    own_at: _Starts,
    user_at: _Starts,
    uavs: int,
    association: Association | None,
    own: Floats32,
    users: Floats32,
    zones: Floats32,
) -> None:
    rows, losses = at.user_rows, np.full(len(PATH_LOSS), np.nan)
    table = np.ones((rows, _LOS_GAIN + 1))
    curve = np.zeros((_CURVE_STEPS + 1) * (at.path_loss >= 0))
    slot = Slot(np.empty(rows), np.empty(rows, np.int64), association)
    for b in range(len(observations)):
        row = observations[b]
        user_rows = rows_of(row, at.users, rows, len(USER_ROW))
        zone_rows = rows_of(row, at.zones, at.zone_rows, len(ZONE_ROW))
        model = slot_model(row, user_rows, uavs, reuses_spectrum(row, at), curve, table, slot)
        step, count = row[HEADER.step], len(model.users)
        if not count:
            continue
        for k in range(count):
            table[k, FADING], table[k, _LOS_GAIN] = 1.0, 0.0
        if at.progress >= 0:
            progress = rows_of(row, at.progress, count, len(PROGRESS_ROW))
            for k in range(count):
                table[k, WEIGHT] = progress[k, PROGRESS_ROW.weight]
            parts = own[b, own_at.progress :], users[b, :, user_at.progress :]
            describe_progress(row, progress, model.users, *parts)
        if at.dynamics >= 0:
            change = rows_of(row, at.dynamics, count, len(DYNAMICS_ROW))
            _update_curve(row[at.path_loss :], losses, curve)
            _predict_users(change, step, model.users)
            parts = own[b, own_at.dynamics :], users[b, :, user_at.dynamics :]
            _dynamics(step, change, model, *parts)
        parts = own[b, own_at.fleet :], users[b, :, user_at.fleet :]
        describe_fleet(association, row, at, model, *parts)
        if at.line_of_sight >= 0:
            parts = own[b, own_at.line_of_sight :], users[b, :, user_at.line_of_sight :]
            _los(rows_of(row, at.line_of_sight, count, len(CLEAR_ROW)), step, model, *parts)
        if at.links >= 0:
            gains = rows_of(row, at.links, count, len(LINK_ROW))
            _apply_gains(gains, 0, model.users, users[b, :, user_at.links :])
        pace = 1.0
        if at.battery >= 0:
            parts = own[b, own_at.battery :], users[b, :, user_at.battery :]
            pace = describe_battery(row, row[at.battery :], user_rows[:count], *parts)
        _own(row, model, own[b])
        _users(row, user_rows[:count], zone_rows, pace, model, users[b])
        _zones(row, zone_rows, zones[b])


@leaf
def _update_curve(observed: Floats, losses: Floats, curve: Floats) -> None:
    """Interpolate the path-loss curve from the observed losses, scaled to 1 overhead."""
    same = True
    for n in range(len(losses)):
        same, losses[n] = same and losses[n] == observed[n], observed[n]
    for step in range(0 if same else _CURVE_STEPS):
        share = step / _CURVE_STEPS
        at = min(share * len(losses), len(losses) - 1.001)
        loss = losses[int(at)] + at % 1 * (losses[int(at) + 1] - losses[int(at)])
        curve[step] = 10.0 ** (losses[0] - loss) / (1.0 + (share / (1.0 - share)) ** 2)


@leaf
def _predict_users(change: Floats, step: float, users: Floats) -> None:
    """Move the users on by the slot that the next action is for."""
    for k in range(len(users)):
        users[k, X] += change[k, DYNAMICS_ROW.vx] * step
        users[k, Y] += change[k, DYNAMICS_ROW.vy] * step
        users[k, FADING] = math.exp(2.0 * change[k, DYNAMICS_ROW.fading])


@leaf
def _load(x: float, y: float, model: SlotModel) -> float:
    """The share of the subcarriers that minimum rates need, without the ceiling's steps."""
    measure_links(0, x, y, model.users, model.link, model.slot.rates, None)
    total = 0.0
    for k in range(len(model.users)):
        min_rate = model.users[k, MIN_RATE]
        total += min_rate / max(model.slot.rates[k], 1e-9) + 0.5 * (min_rate > 0.0)
    return min(total / model.link.subcarriers, 3.0)


@leaf
def _dynamics(step: float, rows: Floats, model: SlotModel, own: Floats32, users: Floats32) -> None:
    here = _load(0.0, 0.0, model)
    own[OWN_DYNAMICS.load] = 3.0 * (here - 0.9)
    own[OWN_DYNAMICS.load_slope_x] = clip(15.0 * (_load(step, 0.0, model) - here), 3.0)
    own[OWN_DYNAMICS.load_slope_y] = clip(15.0 * (_load(0.0, step, model) - here), 3.0)
    for k in range(len(model.users)):
        token, x, y = users[k], model.users[k, X], model.users[k, Y]
        token[USER_DYNAMICS.vx] = clip(5.0 * rows[k, DYNAMICS_ROW.vx], 4.0)
        token[USER_DYNAMICS.vy] = clip(5.0 * rows[k, DYNAMICS_ROW.vy], 4.0)
        token[USER_DYNAMICS.fading] = clip(3.0 * rows[k, DYNAMICS_ROW.fading], 4.0)
        _bearing(x, y, step, token, USER_DYNAMICS.next_x)
        token[USER_DYNAMICS.load_above] = 3.0 * (_load(x, y, model) - 0.9)


@leaf
def _apply_gains(gains: Floats, n: int, table: Floats, users: Floats32) -> None:
    """Put column n of the excess `gains` into the user `table`, and into entry n of the tokens."""
    for k in range(len(table)):
        share, table[k, _LOS_GAIN] = (
            max(gains[k, n], _LEAST_GAIN),
            table[k, _LOS_GAIN] or table[k, FADING],
        )
        table[k, FADING] = table[k, _LOS_GAIN] * share
        users[k, n] = 1.0 + math.log10(share)


@leaf
def _los(gains: Floats, step: float, model: SlotModel, own: Floats32, users: Floats32) -> None:
    """Write the line-of-sight entries, and apply the blockage at the UAV to each user's gain."""
    reward = 0.0
    for n in range(len(PROBES) - 1, -1, -1):  # The UAV's position is last, so its gains remain.
        _apply_gains(gains, n, model.users, users)
        reward = reward_at(PROBES[n][X] * step, PROBES[n][Y] * step, model)[0]
        if n:
            own[n - 1] = reward
    for n in range(len(OWN_LOS)):
        own[n] = clip(10.0 * (own[n] - reward), 3.0)


@leaf
def _bearing(x: float, y: float, step: float, out: Floats32, at: int) -> float:
    """From `at` on, write a point and the action that flies to it. Return its distance."""
    distance = length(x, y)
    shrink, pace = _FAR / max(distance, _FAR), 1.0 / max(distance, step)
    out[at], out[at + 1], out[at + 2], out[at + 3] = x * shrink, y * shrink, x * pace, y * pace
    return distance


@leaf
def _own(row: Floats, model: SlotModel, out: Floats32) -> None:
    step, spare, load = row[HEADER.step], row[HEADER.spare], row[HEADER.load]
    out[OWN.time_left] = 2.0 * row[HEADER.time_left] - 1.0
    distance = _bearing(row[HEADER.end_x], row[HEADER.end_y], step, out, OWN.end_x)
    out[OWN.end_distance] = min(distance, _FAR) - 1.0
    out[OWN.spare] = clip(spare, 5.0) - 1.0
    out[OWN.spare_nearly_gone] = clip(spare / (3.0 * step), 1.0)
    out[OWN.altitude], out[OWN.peak_rate] = clip(row[HEADER.altitude], _FAR), row[HEADER.peak_rate]
    out[OWN.load] = 4.0 * (load - 0.7)
    out[OWN.load_near_outage] = clip(8.0 * (1.0 - load), 2.0) - 1.0
    here = reward_at(0.0, 0.0, model)[0]
    out[OWN.reward] = 5.0 * (here - 0.6)
    for i in range(len(COMPASS)):
        there = reward_at(0.6 * step * COMPASS[i, X], 0.6 * step * COMPASS[i, Y], model)[0]
        out[OWN.reward_rise_0 + i] = clip(20.0 * (there - here), 2.0)


@leaf
def _users(
    row: Floats, users: Floats, zones: Floats, pace: float, model: SlotModel, out: Floats32
) -> None:
    """Visits are judged by the range that is left at `pace` times the top speed."""
    end_x, end_y, subcarrier = row[HEADER.end_x], row[HEADER.end_y], row[HEADER.subcarrier]
    range_left, count = pace * (row[HEADER.spare] + length(end_x, end_y)), len(users)
    mean_x, mean_y, top, best = 0.0, 0.0, 0.0, -np.inf
    for k in range(count):
        mean_x += users[k, USER_ROW.x] / count
        mean_y += users[k, USER_ROW.y] / count
        top = max(top, users[k, USER_ROW.rate])
    for k in range(count):
        user, token = users[k], out[k]
        x, y = user[USER_ROW.x], user[USER_ROW.y]
        rate, need = user[USER_ROW.rate], user[USER_ROW.need]
        token[USER.present] = 1.0
        token[USER.distance] = min(_bearing(x, y, row[HEADER.step], token, USER.x), _FAR) - 1.0
        token[USER.rate] = 4.0 * rate - 2.0
        token[USER.is_strongest] = max(0.0, 1.0 - 10.0 * (top - rate))
        token[USER.need] = min(need / subcarrier, 8.0) - 2.0
        slack = need - user[USER_ROW.min_rate] / max(rate, 1e-6)
        token[USER.need_slack] = clip(2.0 * slack / subcarrier, 2.0) - 1.0
        token[USER.to_centroid_x] = clip(mean_x - x, _FAR)
        token[USER.to_centroid_y] = clip(mean_y - y, _FAR)
        token[USER.in_zone] = _zone_depth(x, y, x, y, zones)
        x, y = _hover_point(x, y, zones)
        # In a city, a visit gives this user a line of sight. Other links are assumed not to change.
        gain = model.users[k, FADING]
        model.users[k, FADING] = model.users[k, _LOS_GAIN] or gain
        _visit(x, y, row, range_left, zones, model, token)
        model.users[k, FADING] = gain
        best = max(best, 1.0 * token[USER.plan_value])  # Multiplying by 1.0 gives a float64.
    for k in range(count):
        out[k, USER.is_best_plan] = max(0.0, 1.0 + 4.0 * (out[k, USER.plan_value] - best)) * 2.0
        out[k, USER.plan_value] = out[k, USER.plan_value] - 0.6 * range_left


@leaf
def _visit(
    x: float, y: float, row: Floats, left: float, zones: Floats, model: SlotModel, token: Floats32
) -> None:
    """Describe a straight flight to (x, y), a hover, and a flight to the end, within `left`."""
    end_x, end_y = row[HEADER.end_x], row[HEADER.end_y]
    token[USER.outward_blocked] = _zone_depth(0.0, 0.0, x, y, zones)
    token[USER.onward_blocked] = _zone_depth(x, y, end_x, end_y, zones)
    outward = length(x, y) + token[USER.outward_blocked] ** 2 / 20.0
    onward = length(end_x - x, end_y - y) + token[USER.onward_blocked] ** 2 / 20.0
    spare = left - outward - onward
    token[USER.onward], token[USER.spare] = min(onward, _FAR) - 1.0, clip(spare, 3.0)
    above = reward_at(x, y, model)[0]
    on_the_way = (reward_at(x / 3, y / 3, model)[0] + reward_at(2 * x / 3, 2 * y / 3, model)[0]) / 2
    going_home = reward_at((x + end_x) / 2, (y + end_y) / 2, model)[0]
    token[USER.reward_above] = 6 * above - 4
    token[USER.reward_outward], token[USER.reward_onward] = 6 * on_the_way - 3, 6 * going_home - 3
    token[USER.plan_value] = clip(above * spare + on_the_way * outward + going_home * onward, 8.0)
    token[USER.is_near] = max(0.0, 1.0 - length(x, y) / (3.0 * row[HEADER.step]))
    token[USER.is_reachable] = max(0.0, 1.0 + min(0.0, spare))


@leaf
def _hover_point(x: float, y: float, zones: Floats) -> tuple[float, float]:
    """Where the UAV would hover for a user at (x, y)."""
    for j in range(len(zones)):
        cx, cy, radius = zones[j, ZONE_ROW.x], zones[j, ZONE_ROW.y], zones[j, ZONE_ROW.radius]
        distance = length(x - cx, y - cy)
        if 0.0 < distance < radius:
            stretch = radius / distance - 1.0
            x, y = x + (x - cx) * stretch, y + (y - cy) * stretch
    return x, y


@leaf
def _zone_depth(ax: float, ay: float, bx: float, by: float, zones: Floats) -> float:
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
            token[ZONE.clearance] = clip(clearance, _FAR) - 0.5
            token[ZONE.nearness] = 1.0 / (1.0 + max(0.0, clearance) / row[HEADER.step])
            token[ZONE.push_x] = token[ZONE.go_x] * token[ZONE.nearness]
            token[ZONE.push_y] = token[ZONE.go_y] * token[ZONE.nearness]
