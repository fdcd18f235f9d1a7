"""Features for the residual policy that follows routes: a token for the UAV, and one for each goal.

The policy learns a correction c to the move m along the shortest route to the best goal, the lead:

    action = m + R c, scaled down to length 1 if it is longer

R rotates the x axis onto the direction of m. Features are in that frame too, so the policy needn't
learn every skill anew for each bearing. Saved agents depend on the order of the entries.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from agents.features.slot_model import COMPASS, clip, slot_model
from planners.greedy.visit_values import (
    GOALS,
    VISIT,
    SlotModel,
    best_of,
    choose,
    evaluate_goals,
    reward_at,
)
from uav_env.airspace.geometry import X, Y, length
from uav_env.basics.jit import Floats, Floats32, kernel, leaf
from uav_env.basics.records import columns
from uav_env.observation.layout import Offsets, rows_of
from uav_env.observation.routes import ROUTE_ROW
from uav_env.observation.rows import USER_ROW, ZONE_ROW
from uav_env.observation.uav import HEADER
from uav_env.service.slot import Slot

OWN = columns(
    *("time_left", "slots_left", "spare", "spare_nearly_gone"),
    *("altitude", "peak_rate", "load", "load_near_outage", "reward"),
    *("home_x", "home_y", "home_length"),  # These describe the route to the end.
    *("lead", "lead_reward_rise", "lead_spare", "lead_length"),  # The lead is the best goal.
    *("lead_bend", "lead_bend_is_near", "lead_reach", "lead_aim_x", "lead_aim_y"),
    *("slope_x", "slope_y", "steepness"),  # These are the reward's gradient.
    *("push_x", "push_y", "nearness"),  # These point to the nearest zone's border.
    *(f"reward_rise_{45 * n}" for n in range(8)),  # The reward is probed 0.7 steps away.
    *(f"risk_{45 * n}" for n in range(8)),  # These say how near each probe is to an outage.
)
GOAL = columns(
    *("present", "is_end", "go_x", "go_y", "toward_x", "toward_y", "onward_x", "onward_y"),
    *("length", "is_near", "onward", "spare", "spare_nearly_gone"),
    *("reward_there", "reward_outward", "reward_onward", "regret", "is_best"),
    *("reach", "aim_x", "aim_y"),  # These give the share of the detour that fits, and its heading.
)
SIZE = len(OWN) + GOALS * len(GOAL)
Axis = tuple[float, float]
_DEAD_BAND = 0.1  # Smaller corrections are dropped, so that a route can be flown exactly.


class RouteFeatures(NamedTuple):
    """The features of a batch of B observations.

    Attributes:
        tokens: (B, SIZE), the UAV's token and then the goals'.
        frames: (B, 2), the x axis of each frame, or 0 where corrections are ignored.
        leads: (B, 2), the move along the route to the best goal.
        prospects: (B,), the shaping potential, which is the best plan value in units of reward.
    """

    tokens: Floats32
    frames: Floats32
    leads: Floats32
    potentials: Floats32


def features_of(observations: Floats32, offsets: Offsets, plan_values: bool) -> RouteFeatures:
    """Compute the features. Without `plan_values`, the goals are just the nearest users."""
    count, kind = len(observations), np.float32
    frames, leads = np.empty((2, count, 2), kind)
    features = RouteFeatures(np.zeros((count, SIZE), kind), frames, leads, np.zeros(count, kind))
    _fill(np.ascontiguousarray(observations, float), offsets, plan_values, features)
    return features


def split(tokens: Any) -> tuple[Any, Any]:
    """The UAV's token and the goals', from an array or a tensor."""
    return tokens[:, : len(OWN)], tokens[:, len(OWN) :].reshape(len(tokens), GOALS, len(GOAL))


@kernel
def moves_of(corrections: Floats32, frames: Floats32, leads: Floats32) -> Floats32:
    """The env's actions, from the policy's corrections to the moves towards the first goals."""
    moves = np.empty_like(leads)
    for b in range(len(moves)):
        x, y = 1.0 * corrections[b, X], 1.0 * corrections[b, Y]  # This widens them to float64.
        x, y = x - clip(x, _DEAD_BAND), y - clip(y, _DEAD_BAND)
        ax, ay = frames[b, X], frames[b, Y]
        x, y = leads[b, X] + x * ax - y * ay, leads[b, Y] + x * ay + y * ax
        moves[b, X], moves[b, Y] = x / max(length(x, y), 1.0), y / max(length(x, y), 1.0)
    return moves


@kernel
def _fill(observations: Floats, offsets: Offsets, plan_values: bool, out: RouteFeatures) -> None:
    tokens, frames, leads, potentials = out
    rows = offsets.user_rows
    table, free_space = np.empty((rows, 3)), np.empty(0)
    slot = Slot(np.empty(rows), np.empty(rows, np.int64), None)
    visits, chosen = np.zeros((1 + rows, len(VISIT))), np.empty(GOALS, np.int64)
    for b in range(len(observations)):
        row = observations[b]
        users = rows_of(row, offsets.users, rows, len(USER_ROW))
        model = slot_model(row, users, 1, False, free_space, table, slot)
        routes = rows_of(row, offsets.routes, 1 + len(model.users), len(ROUTE_ROW))
        here, left = reward_at(0.0, 0.0, model)[0], _range_left(row)
        if plan_values:
            goals = chosen[: evaluate_goals(routes, left, model, visits, chosen)]
        else:
            for g in range(len(routes)):
                visits[g, VISIT.value] = -routes[g, ROUTE_ROW.length] - 1e3 * (g == 0)
            goals = chosen[: choose(visits[: len(routes)], chosen)]
        lead = best_of(goals, visits)
        axis = _axis(routes[lead], routes[0])
        frames[b, X], frames[b, Y] = axis
        leads[b, X], leads[b, Y] = routes[lead, ROUTE_ROW.go_x], routes[lead, ROUTE_ROW.go_y]
        best = visits[lead, VISIT.value]
        potentials[b] = (best if plan_values else 0.55 * left) / row[HEADER.step]
        _own(row, routes[0], routes[lead], here, axis, model, tokens[b])
        if tokens[b, OWN.lead_bend_is_near]:  # A correction here could wedge the UAV at a corner.
            frames[b, X] = frames[b, Y] = 0.0
        if offsets.zone_rows:
            _border(row[offsets.zones :], row, axis, tokens[b])
        for n, g in enumerate(goals):
            token = tokens[b, len(OWN) + n * len(GOAL) :]
            _goal(routes[g], row, axis, token)
            token[GOAL.is_end] = g == 0
            if plan_values:
                _plan_value(visits[g], best, here, row[HEADER.step], token)
                _aim(visits[g], axis, token, GOAL.reach)
        if plan_values:
            _aim(visits[lead], axis, tokens[b], OWN.lead_reach)


@leaf
def _range_left(row: Floats) -> float:
    return float(row[HEADER.spare] + length(row[HEADER.end_x], row[HEADER.end_y]))


@leaf
def _aim(visit: Floats, axis: Axis, out: Floats32, at: int) -> None:
    """All three entries are 0 for a goal in reach that lies along x."""
    scale = 1 / (length(visit[VISIT.aim_x], visit[VISIT.aim_y]) + 1e-3)
    out[at] = 2 * (1 - visit[VISIT.reach])
    _rotate(visit[VISIT.aim_x] * scale, visit[VISIT.aim_y] * scale, axis, out, at + 1)
    out[at + 1] -= 1.0


@leaf
def _axis(lead: Floats, home: Floats) -> Axis:
    for route in (lead, home):
        size = length(route[ROUTE_ROW.go_x], route[ROUTE_ROW.go_y])
        if size > 1e-4:
            return float(route[ROUTE_ROW.go_x] / size), float(route[ROUTE_ROW.go_y] / size)
    return 1.0, 0.0


@leaf
def _rotate(x: float, y: float, axis: Axis, out: Floats32, at: int) -> None:
    """From `at` on, write (x, y) in the frame whose x axis is `axis`."""
    ax, ay = axis
    out[at + X], out[at + Y] = x * ax + y * ay, y * ax - x * ay


@leaf
def _steps(distance: float, step: float) -> float:
    """A distance on a log scale, which tells one step from two and still holds a hundred."""
    return math.copysign(0.6 * math.log1p(abs(distance) / step), distance)


@leaf
def _own(
    row: Floats, home: Floats, lead: Floats, now: float, axis: Axis, model: SlotModel, out: Floats32
) -> None:
    step, left, load = row[HEADER.step], _range_left(row), row[HEADER.load]
    spare = left - home[ROUTE_ROW.length]
    out[OWN.time_left], out[OWN.slots_left] = 2 * row[HEADER.time_left] - 1, _steps(left, step) - 2
    out[OWN.spare] = _steps(spare, step) - 1
    out[OWN.spare_nearly_gone] = clip(spare / step, 2.0) - 1
    out[OWN.altitude] = _steps(row[HEADER.altitude], step) - 1
    out[OWN.peak_rate] = row[HEADER.peak_rate]
    out[OWN.load], out[OWN.load_near_outage] = 3 * (load - 0.7), clip(8 * (1 - load), 2.0) - 1
    out[OWN.reward] = 4 * (now - 0.5)
    _rotate(home[ROUTE_ROW.go_x], home[ROUTE_ROW.go_y], axis, out, OWN.home_x)
    out[OWN.home_length] = _steps(home[ROUTE_ROW.length], step) - 1
    go_x, go_y = lead[ROUTE_ROW.go_x], lead[ROUTE_ROW.go_y]
    out[OWN.lead] = 2 * length(go_x, go_y) - 1
    out[OWN.lead_reward_rise] = clip(
        20 * (reward_at(go_x * step, go_y * step, model)[0] - now), 2.0
    )
    out[OWN.lead_spare] = _steps(left - lead[ROUTE_ROW.length] - lead[ROUTE_ROW.onward], step)
    out[OWN.lead_length] = _steps(lead[ROUTE_ROW.length], step) - 1
    bend = length(lead[ROUTE_ROW.bend_x], lead[ROUTE_ROW.bend_y])
    out[OWN.lead_bend] = _steps(bend, step) - 1
    is_bent = bend < lead[ROUTE_ROW.length] - 0.05 * step
    out[OWN.lead_bend_is_near] = is_bent * max(0.0, 2 - bend / step)
    ax, ay = axis
    slope_x, slope_y = 0.0, 0.0
    for n in range(len(COMPASS)):
        x, y = 0.7 * step * COMPASS[n, X], 0.7 * step * COMPASS[n, Y]
        there, needed = reward_at(x * ax - y * ay, x * ay + y * ax, model)
        rise = out[OWN.reward_rise_0 + n] = clip(20 * (there - now), 2.0)
        out[OWN.risk_0 + n] = 2.0 if needed > 1 else max(0.0, 1 - 8 * (1 - needed))
        slope_x, slope_y = slope_x + rise * COMPASS[n, X], slope_y + rise * COMPASS[n, Y]
    steepness = length(slope_x, slope_y)
    out[OWN.slope_x], out[OWN.slope_y] = slope_x / (steepness + 0.2), slope_y / (steepness + 0.2)
    out[OWN.steepness] = math.log1p(steepness) - 1


@leaf
def _border(zone: Floats, row: Floats, axis: Axis, out: Floats32) -> None:
    nearness = max(0.0, 1 - max(zone[ZONE_ROW.clearance], 0.0) / (3 * row[HEADER.step]))
    out[OWN.nearness] = nearness = nearness * zone[ZONE_ROW.present]
    scale = nearness / (length(zone[ZONE_ROW.x], zone[ZONE_ROW.y]) + 1e-9)
    _rotate(zone[ZONE_ROW.x] * scale, zone[ZONE_ROW.y] * scale, axis, out, OWN.push_x)


@leaf
def _goal(route: Floats, row: Floats, axis: Axis, token: Floats32) -> None:
    step, x, y = row[HEADER.step], route[ROUTE_ROW.goal_x], route[ROUTE_ROW.goal_y]
    outward, onward = route[ROUTE_ROW.length], route[ROUTE_ROW.onward]
    spare, scale = _range_left(row) - outward - onward, 1 / max(length(x, y), step)
    _rotate(route[ROUTE_ROW.go_x], route[ROUTE_ROW.go_y], axis, token, GOAL.go_x)
    _rotate(x * scale, y * scale, axis, token, GOAL.toward_x)
    dx, dy = route[ROUTE_ROW.onward_x] - x, route[ROUTE_ROW.onward_y] - y
    scale = 1 / max(length(dx, dy), 0.01 * step)
    _rotate(dx * scale, dy * scale, axis, token, GOAL.onward_x)
    token[GOAL.present], token[GOAL.is_near] = 1.0, max(0.0, 1 - outward / (3 * step))
    token[GOAL.length], token[GOAL.onward] = _steps(outward, step) - 1, _steps(onward, step) - 1
    token[GOAL.spare] = _steps(spare, step)
    token[GOAL.spare_nearly_gone] = clip(spare / step / 2, 1.0)


@leaf
def _plan_value(visit: Floats, best: float, here: float, step: float, token: Floats32) -> None:
    token[GOAL.reward_there] = 4 * (visit[VISIT.there] - here)
    token[GOAL.reward_outward] = 4 * (visit[VISIT.outward] - here)
    token[GOAL.reward_onward] = 4 * (visit[VISIT.onward] - here)
    regret = (best - visit[VISIT.value]) / step
    token[GOAL.regret], token[GOAL.is_best] = math.log1p(regret) - 1, 2 * math.exp(-3 * regret)
