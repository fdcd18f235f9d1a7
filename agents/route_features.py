"""What a route-following policy is given: a token for the UAV, and one for each of a few goals.

Directions are in a frame whose x axis is the way to the first goal, so the policy needn't learn
every skill anew for each bearing. Its action, in that frame too, is a correction to the move
towards that goal. Saved agents depend on the order of these entries.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from planners.greedy.visit_values import (
    GOALS,
    VISIT,
    SlotModel,
    best_of,
    choose,
    reward_at,
    weigh_goals,
)
from uav_env.airspace.geometry import X, Y, length
from uav_env.allocation.slot import Slot
from uav_env.basics.jit import Floats, Floats32, kernel, leaf
from uav_env.basics.records import columns
from uav_env.basics.user_table import MIN_RATE
from uav_env.channel.link import Link
from uav_env.observation.layout import Offsets, rows_of
from uav_env.observation.routes import ROUTE_ROW
from uav_env.observation.rows import USER_ROW, ZONE_ROW
from uav_env.observation.uav import HEADER

OWN = columns(
    *("time_left", "slots_left", "spare", "spare_nearly_gone"),
    *("altitude", "peak_rate", "load", "load_near_outage", "earned"),
    *("home_x", "home_y", "home_length"),  # The route to the end.
    *("lead", "lead_gain", "lead_spare", "lead_length"),  # The first goal: its move, and its visit.
    *("lead_bend", "lead_bend_is_near", "lead_reach", "lead_aim_x", "lead_aim_y"),
    *("slope_x", "slope_y", "steepness"),  # Where earnings rise.
    *("push_x", "push_y", "nearness"),  # The nearest border.
    *(f"gain_{45 * n}" for n in range(8)),  # How much more a slot earns 0.7 steps away.
    *(f"risk_{45 * n}" for n in range(8)),  # How near to an outage it is there.
)
GOAL = columns(
    *("present", "is_end", "go_x", "go_y", "toward_x", "toward_y", "onward_x", "onward_y"),
    *("length", "is_near", "onward", "spare", "spare_nearly_gone"),
    *("earned_there", "earned_outward", "earned_onward", "regret", "is_best"),  # Plan values.
    *("reach", "aim_x", "aim_y"),  # How much of the detour there is time for, and its first leg.
)
SIZE = len(OWN) + GOALS * len(GOAL)
_COMPASS = np.array([(math.cos(a), math.sin(a)) for a in np.arange(8) * math.pi / 4])
_SLACK = 0.1  # Corrections below this are dropped, so that a route can be flown exactly.


class Seen(NamedTuple):
    """For a batch of observations."""

    tokens: Floats32  # (B, SIZE)
    frames: Floats32  # (B, 2): each x axis, or 0 where corrections are ignored
    leads: Floats32  # (B, 2): the move along the route to the first goal
    prospects: Floats32  # (B,): the best plan value, in rewards


def see(observations: Floats32, offsets: Offsets, plan_values: bool) -> Seen:
    """Without `plan_values`, the goals are the nearest users, with no word of their worth."""
    count, kind = len(observations), np.float32
    frames, leads = np.empty((2, count, 2), kind)
    seen = Seen(np.zeros((count, SIZE), kind), frames, leads, np.zeros(count, kind))
    _see(np.ascontiguousarray(observations, float), offsets, plan_values, *seen)
    return seen


def split(tokens: Any) -> tuple[Any, Any]:
    """The UAV's token and the goals', from an array or a tensor."""
    return tokens[:, : len(OWN)], tokens[:, len(OWN) :].reshape(len(tokens), GOALS, len(GOAL))


@kernel
def moves_of(corrections: Floats32, frames: Floats32, leads: Floats32) -> Floats32:
    """The env's actions, from the policy's corrections to the moves towards the first goals."""
    moves = np.empty_like(leads)
    for b in range(len(moves)):
        x, y = 1.0 * corrections[b, X], 1.0 * corrections[b, Y]  # The products are float64.
        x, y = x - _clip(x, _SLACK), y - _clip(y, _SLACK)
        ax, ay = frames[b, X], frames[b, Y]
        x, y = leads[b, X] + x * ax - y * ay, leads[b, Y] + x * ay + y * ax
        moves[b, X], moves[b, Y] = x / max(length(x, y), 1.0), y / max(length(x, y), 1.0)
    return moves


@kernel
def _see(
    observations: Floats,
    offsets: Offsets,
    plan_values: bool,
    tokens: Floats32,
    frames: Floats32,
    leads: Floats32,
    prospects: Floats32,
) -> None:
    user_rows = offsets.user_rows
    table, rates = np.empty((user_rows, 3)), np.empty(user_rows)
    counts, curve = np.empty(user_rows, np.int64), np.empty(0)
    visits, chosen = np.zeros((1 + user_rows, len(VISIT))), np.empty(GOALS, np.int64)
    for b in range(len(observations)):
        row = observations[b]
        peak, altitude = 10.0 * row[HEADER.peak_rate], row[HEADER.altitude]
        subcarriers, count = round(1.0 / max(row[HEADER.subcarrier], 1e-6)), 0
        while count < user_rows and row[offsets.users + count * len(USER_ROW) + USER_ROW.present]:
            user = row[offsets.users + count * len(USER_ROW) :]
            table[count, X], table[count, Y] = user[USER_ROW.x], user[USER_ROW.y]
            table[count, MIN_RATE] = user[USER_ROW.min_rate] * peak * subcarriers
            count += 1
        link = Link(
            (2.0**peak - 1.0) * altitude**2, altitude, subcarriers, curve, None, None, False
        )
        model = SlotModel(
            link, table[:count], Slot(rates[:count], counts[:count], None), peak * subcarriers
        )
        routes = rows_of(row, offsets.routes, 1 + count, len(ROUTE_ROW))
        here, left = reward_at(0.0, 0.0, model)[0], _range_left(row)
        if plan_values:
            goals = chosen[: weigh_goals(routes, left, model, visits, chosen)]
        else:
            for g in range(len(routes)):
                visits[g, VISIT.value] = -routes[g, ROUTE_ROW.length] - 1e3 * (g == 0)
            goals = chosen[: choose(visits[: len(routes)], chosen)]
        lead = best_of(goals, visits)
        ax, ay = _axis(routes[lead], routes[0])
        frames[b, X], frames[b, Y] = ax, ay
        leads[b, X], leads[b, Y] = routes[lead, ROUTE_ROW.go_x], routes[lead, ROUTE_ROW.go_y]
        best = visits[lead, VISIT.value]
        prospects[b] = (best if plan_values else 0.55 * left) / row[HEADER.step]
        _own(row, routes[0], routes[lead], here, ax, ay, model, tokens[b])
        if tokens[b, OWN.lead_bend_is_near]:  # A small correction here would wedge the UAV.
            frames[b, X] = frames[b, Y] = 0.0
        if offsets.zone_rows:
            _border(row[offsets.zones :], row, ax, ay, tokens[b])
        for n, g in enumerate(goals):
            token = tokens[b, len(OWN) + n * len(GOAL) :]
            _goal(routes[g], row, ax, ay, token)
            token[GOAL.is_end] = g == 0
            if plan_values:
                _worth(visits[g], best, here, row[HEADER.step], token)
                _aim(visits[g], ax, ay, token, GOAL.reach)
        if plan_values:
            _aim(visits[lead], ax, ay, tokens[b], OWN.lead_reach)


@leaf
def _clip(value: float, limit: float) -> float:
    return max(-limit, min(limit, value))


@leaf
def _range_left(row: Floats) -> float:
    return float(row[HEADER.spare] + length(row[HEADER.end_x], row[HEADER.end_y]))


@leaf
def _aim(visit: Floats, ax: float, ay: float, out: Floats32, at: int) -> None:
    """All three entries are 0 for a goal in reach that lies along x."""
    scale = 1 / (length(visit[VISIT.aim_x], visit[VISIT.aim_y]) + 1e-3)
    out[at] = 2 * (1 - visit[VISIT.reach])
    _turn(visit[VISIT.aim_x] * scale, visit[VISIT.aim_y] * scale, ax, ay, out, at + 1)
    out[at + 1] -= 1.0


@leaf
def _axis(lead: Floats, home: Floats) -> tuple[float, float]:
    for route in (lead, home):
        size = length(route[ROUTE_ROW.go_x], route[ROUTE_ROW.go_y])
        if size > 1e-4:
            return float(route[ROUTE_ROW.go_x] / size), float(route[ROUTE_ROW.go_y] / size)
    return 1.0, 0.0


@leaf
def _turn(x: float, y: float, ax: float, ay: float, out: Floats32, at: int) -> None:
    out[at + X], out[at + Y] = x * ax + y * ay, y * ax - x * ay


@leaf
def _steps(distance: float, step: float) -> float:
    """On a scale that tells one step from two, and still holds a hundred."""
    return math.copysign(0.6 * math.log1p(abs(distance) / step), distance)


@leaf
def _own(
    row: Floats,
    home: Floats,
    lead: Floats,
    here: float,
    ax: float,
    ay: float,
    model: SlotModel,
    out: Floats32,
) -> None:
    step, left, load = row[HEADER.step], _range_left(row), row[HEADER.load]
    spare = left - home[ROUTE_ROW.length]
    out[OWN.time_left], out[OWN.slots_left] = 2 * row[HEADER.time_left] - 1, _steps(left, step) - 2
    out[OWN.spare], out[OWN.spare_nearly_gone] = (
        _steps(spare, step) - 1,
        _clip(spare / step, 2.0) - 1,
    )
    out[OWN.altitude], out[OWN.peak_rate] = (
        _steps(row[HEADER.altitude], step) - 1,
        row[HEADER.peak_rate],
    )
    out[OWN.load], out[OWN.load_near_outage] = 3 * (load - 0.7), _clip(8 * (1 - load), 2.0) - 1
    out[OWN.earned] = 4 * (here - 0.5)
    _turn(home[ROUTE_ROW.go_x], home[ROUTE_ROW.go_y], ax, ay, out, OWN.home_x)
    out[OWN.home_length] = _steps(home[ROUTE_ROW.length], step) - 1
    go_x, go_y = lead[ROUTE_ROW.go_x], lead[ROUTE_ROW.go_y]
    out[OWN.lead] = 2 * length(go_x, go_y) - 1
    out[OWN.lead_gain] = _clip(20 * (reward_at(go_x * step, go_y * step, model)[0] - here), 2.0)
    out[OWN.lead_spare] = _steps(left - lead[ROUTE_ROW.length] - lead[ROUTE_ROW.onward], step)
    out[OWN.lead_length] = _steps(lead[ROUTE_ROW.length], step) - 1
    bend = length(lead[ROUTE_ROW.bend_x], lead[ROUTE_ROW.bend_y])
    out[OWN.lead_bend] = _steps(bend, step) - 1
    is_bent = bend < lead[ROUTE_ROW.length] - 0.05 * step
    out[OWN.lead_bend_is_near] = is_bent * max(0.0, 2 - bend / step)
    slope_x, slope_y = 0.0, 0.0
    for n in range(len(_COMPASS)):
        x, y = 0.7 * step * _COMPASS[n, X], 0.7 * step * _COMPASS[n, Y]
        there, needed = reward_at(x * ax - y * ay, x * ay + y * ax, model)
        gain = out[OWN.gain_0 + n] = _clip(20 * (there - here), 2.0)
        out[OWN.risk_0 + n] = 2.0 if needed > 1 else max(0.0, 1 - 8 * (1 - needed))
        slope_x, slope_y = slope_x + gain * _COMPASS[n, X], slope_y + gain * _COMPASS[n, Y]
    steepness = length(slope_x, slope_y)
    out[OWN.slope_x], out[OWN.slope_y] = slope_x / (steepness + 0.2), slope_y / (steepness + 0.2)
    out[OWN.steepness] = math.log1p(steepness) - 1


@leaf
def _border(zone: Floats, row: Floats, ax: float, ay: float, out: Floats32) -> None:
    nearness = max(0.0, 1 - max(zone[ZONE_ROW.clearance], 0.0) / (3 * row[HEADER.step]))
    out[OWN.nearness] = nearness = nearness * zone[ZONE_ROW.present]
    scale = nearness / (length(zone[ZONE_ROW.x], zone[ZONE_ROW.y]) + 1e-9)
    _turn(zone[ZONE_ROW.x] * scale, zone[ZONE_ROW.y] * scale, ax, ay, out, OWN.push_x)


@leaf
def _goal(route: Floats, row: Floats, ax: float, ay: float, token: Floats32) -> None:
    step, x, y = row[HEADER.step], route[ROUTE_ROW.goal_x], route[ROUTE_ROW.goal_y]
    outward, onward = route[ROUTE_ROW.length], route[ROUTE_ROW.onward]
    spare, scale = _range_left(row) - outward - onward, 1 / max(length(x, y), step)
    _turn(route[ROUTE_ROW.go_x], route[ROUTE_ROW.go_y], ax, ay, token, GOAL.go_x)
    _turn(x * scale, y * scale, ax, ay, token, GOAL.toward_x)
    dx, dy = route[ROUTE_ROW.onward_x] - x, route[ROUTE_ROW.onward_y] - y
    scale = 1 / max(length(dx, dy), 0.01 * step)
    _turn(dx * scale, dy * scale, ax, ay, token, GOAL.onward_x)
    token[GOAL.present], token[GOAL.is_near] = 1.0, max(0.0, 1 - outward / (3 * step))
    token[GOAL.length], token[GOAL.onward] = _steps(outward, step) - 1, _steps(onward, step) - 1
    token[GOAL.spare], token[GOAL.spare_nearly_gone] = (
        _steps(spare, step),
        _clip(spare / step / 2, 1.0),
    )


@leaf
def _worth(visit: Floats, best: float, here: float, step: float, token: Floats32) -> None:
    token[GOAL.earned_there] = 4 * (visit[VISIT.there] - here)
    token[GOAL.earned_outward] = 4 * (visit[VISIT.outward] - here)
    token[GOAL.earned_onward] = 4 * (visit[VISIT.onward] - here)
    regret = (best - visit[VISIT.value]) / step
    token[GOAL.regret], token[GOAL.is_best] = math.log1p(regret) - 1, 2 * math.exp(-3 * regret)
