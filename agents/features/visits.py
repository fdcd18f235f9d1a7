"""The features that every set policy has: those of the UAV, each user's visit and each zone.

Beside the observed values, tokens hold what a network would be slow to learn: bearings, how deep
straight lines cut into zones, and the reward r(q) that one slot would give at a few positions q.
A user's plan value estimates the return of flying to it, hovering, and flying to the end:

    r(user) × spare range + mean r on the way out × its length + mean r onward × its length
"""

import numpy as np

from agents.features.tokens import COMPASS, FAR, LOS_GAIN, SlotModels, clip, model_of, write_bearing
from planners.greedy.visit_values import SlotModel, reward_at
from uav_env.airspace.geometry import X, Y, length, nearest_on_segment
from uav_env.basics.jit import Floats, Floats32, leaf
from uav_env.basics.records import columns
from uav_env.basics.user_table import FADING
from uav_env.observation.rows import USER_ROW, ZONE_ROW
from uav_env.observation.uav import HEADER

OWN = columns(
    *("time_left", "end_x", "end_y", "go_x", "go_y", "end_distance"),
    *("spare", "spare_nearly_gone"),  # The spare range is what isn't needed to reach the end.
    *("altitude", "peak_rate"),
    *("load", "load_near_outage"),  # The load is the share of subcarriers that minimum rates need.
    "reward",  # A slot at the UAV's position gives this reward.
    *(f"reward_rise_{45 * n}" for n in range(8)),  # It is probed 0.6 steps away, by bearing.
)
USER = columns(
    *("present", "x", "y", "go_x", "go_y", "distance"),
    *("onward", "spare"),  # These are the user's distance to the end, and the range a visit leaves.
    *("rate", "is_strongest"),
    *("need", "need_slack"),  # The slack says how far the user is from needing one more subcarrier.
    *("to_centroid_x", "to_centroid_y"),  # These lead from the user to the users' centroid.
    *("reward_above", "reward_outward", "reward_onward"),  # A visit has these three stages.
    *("in_zone", "outward_blocked", "onward_blocked"),  # These say how deep each stage cuts a zone.
    *("plan_value", "is_near", "is_reachable", "is_best_plan"),  # See the formula above.
)
ZONE = columns(
    *("present", "x", "y", "go_x", "go_y", "radius", "clearance"),
    *("nearness", "push_x", "push_y"),  # These are large within a step of the border.
)


@leaf
def describe_visits(
    models: SlotModels, users: Floats, zones: Floats, tokens: tuple[Floats32, ...]
) -> None:
    """Fill the first entries of the UAV's, the users' and the zones' `tokens`, for a batch."""
    own, user_tokens, zone_tokens = tokens
    for b in models.observed:
        header = models.headers[b]
        model = model_of(b, models)
        _own(header, model, own[b])
        present = users[b, : models.counts[b]]
        _users(header, present, zones[b], models.paces[b], model, user_tokens[b])
        _zones(header, zones[b], zone_tokens[b])


@leaf
def _own(row: Floats, model: SlotModel, out: Floats32) -> None:
    step = row[HEADER.step]
    spare = row[HEADER.spare]
    load = row[HEADER.load]
    out[OWN.time_left] = 2.0 * row[HEADER.time_left] - 1.0
    distance = write_bearing(row[HEADER.end_x], row[HEADER.end_y], step, out, OWN.end_x)
    out[OWN.end_distance] = min(distance, FAR) - 1.0
    out[OWN.spare] = clip(spare, 5.0) - 1.0
    out[OWN.spare_nearly_gone] = clip(spare / (3.0 * step), 1.0)
    out[OWN.altitude] = clip(row[HEADER.altitude], FAR)
    out[OWN.peak_rate] = row[HEADER.peak_rate]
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
    end_x, end_y = row[HEADER.end_x], row[HEADER.end_y]
    subcarrier = row[HEADER.subcarrier]
    range_left = pace * (row[HEADER.spare] + length(end_x, end_y))
    count = len(users)
    mean_x, mean_y = 0.0, 0.0
    top = 0.0
    best = -np.inf
    for k in range(count):
        mean_x += users[k, USER_ROW.x] / count
        mean_y += users[k, USER_ROW.y] / count
        top = max(top, users[k, USER_ROW.rate])
    for k in range(count):
        user = users[k]
        token = out[k]
        x, y = user[USER_ROW.x], user[USER_ROW.y]
        rate = user[USER_ROW.rate]
        need = user[USER_ROW.need]
        token[USER.present] = 1.0
        token[USER.distance] = min(write_bearing(x, y, row[HEADER.step], token, USER.x), FAR) - 1.0
        token[USER.rate] = 4.0 * rate - 2.0
        token[USER.is_strongest] = max(0.0, 1.0 - 10.0 * (top - rate))
        token[USER.need] = min(need / subcarrier, 8.0) - 2.0
        slack = need - user[USER_ROW.min_rate] / max(rate, 1e-6)
        token[USER.need_slack] = clip(2.0 * slack / subcarrier, 2.0) - 1.0
        token[USER.to_centroid_x] = clip(mean_x - x, FAR)
        token[USER.to_centroid_y] = clip(mean_y - y, FAR)
        token[USER.in_zone] = _zone_depth(x, y, x, y, zones)
        x, y = _hover_point(x, y, zones)
        # In a city, a visit gives this user a line of sight. Other links are assumed not to change.
        gain = model.users[k, FADING]
        model.users[k, FADING] = model.users[k, LOS_GAIN] or gain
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
    token[USER.onward] = min(onward, FAR) - 1.0
    token[USER.spare] = clip(spare, 3.0)
    above = reward_at(x, y, model)[0]
    on_the_way = (reward_at(x / 3, y / 3, model)[0] + reward_at(2 * x / 3, 2 * y / 3, model)[0]) / 2
    going_home = reward_at((x + end_x) / 2, (y + end_y) / 2, model)[0]
    token[USER.reward_above] = 6 * above - 4
    token[USER.reward_outward] = 6 * on_the_way - 3
    token[USER.reward_onward] = 6 * going_home - 3
    token[USER.plan_value] = clip(above * spare + on_the_way * outward + going_home * onward, 8.0)
    token[USER.is_near] = max(0.0, 1.0 - length(x, y) / (3.0 * row[HEADER.step]))
    token[USER.is_reachable] = max(0.0, 1.0 + min(0.0, spare))


@leaf
def _hover_point(x: float, y: float, zones: Floats) -> tuple[float, float]:
    """Where the UAV would hover for a user at (x, y)."""
    for zone in zones:
        cx, cy = zone[ZONE_ROW.x], zone[ZONE_ROW.y]
        distance = length(x - cx, y - cy)
        if 0.0 < distance < zone[ZONE_ROW.radius]:
            stretch = zone[ZONE_ROW.radius] / distance - 1.0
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
            token = out[j]
            clearance = zones[j, ZONE_ROW.clearance]
            token[ZONE.present] = 1.0
            write_bearing(zones[j, ZONE_ROW.x], zones[j, ZONE_ROW.y], 1e-6, token, ZONE.x)
            token[ZONE.radius] = min(zones[j, ZONE_ROW.radius], FAR)
            token[ZONE.clearance] = clip(clearance, FAR) - 0.5
            token[ZONE.nearness] = 1.0 / (1.0 + max(0.0, clearance) / row[HEADER.step])
            token[ZONE.push_x] = token[ZONE.go_x] * token[ZONE.nearness]
            token[ZONE.push_y] = token[ZONE.go_y] * token[ZONE.nearness]
