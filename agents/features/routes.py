"""Features for the residual policy that follows routes: a token for the UAV, and one for each goal.

The policy learns a correction c to the move m along the shortest route to the best goal, the lead:

    action = m + R c, scaled down to length 1 if it is longer

R rotates the x axis onto the direction of m. Features are in that frame too, so the policy needn't
learn every skill anew for each bearing.
"""

import math
from collections.abc import Collection, Sequence
from typing import ClassVar, NamedTuple

import numpy as np

from agents.features import tokens
from agents.features.tokens import COMPASS, Adapter, SlotModels, TokenSizes, clip, model_of
from planners.greedy.visit_values import GOALS, VISIT, SlotModel, choose, evaluate_goals, reward_at
from uav_env.airspace.geometry import X, Y, length
from uav_env.basics.errors import InputError
from uav_env.basics.jit import Floats, Floats32, Ints, kernel, leaf
from uav_env.basics.records import columns
from uav_env.observation.routes import ROUTE_ROW
from uav_env.observation.rows import ZONE_ROW
from uav_env.observation.uav import HEADER
from uav_env.simulation.world import World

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
Axis = tuple[float, float]
_DEAD_BAND = 0.1  # Smaller corrections are dropped, so that a route can be flown exactly.


class RouteFeatures(NamedTuple):
    """The features of a batch of B observations."""

    own: Floats32  # (B, OWN)
    goals: Floats32  # (B, GOALS, GOAL)
    frames: Floats32  # (B, 2): the x axis of each frame, or 0 where corrections are ignored
    leads: Floats32  # (B, 2): the move along the route to the best goal
    potentials: Floats32  # (B,): the best plan value, in units of reward
    visits: Floats  # (1 + K, VISIT): this and the next are scratch space
    chosen: Ints  # (GOALS,)


class RouteAdapter(Adapter):
    """The network corrects the lead. Without `plan_values`, the goals are the nearest users."""

    env_options: ClassVar[dict[str, str]] = {"observation": "routes"}
    shapes = (len(OWN),), (GOALS, len(GOAL))

    def __init__(self, world: World, blocks: Collection[str], plan_values: bool = True) -> None:
        if "routes" not in world.layout:
            raise InputError('it follows routes, so its env needs observation="routes".')
        self._layout = world.layout
        self._plan_values = plan_values

    @staticmethod
    def sizes(blocks: Collection[str]) -> TokenSizes:
        return TokenSizes(len(OWN), {"goals": len(GOAL)})

    def tokens(self, observations: Floats32) -> Sequence[Floats32]:
        names = "uav", "users", "zones", "routes"
        headers, users, zones, routes = tokens.read_blocks(observations, self._layout, *names)
        shapes = *self.shapes, (2,), (2,), ()
        arrays = (np.zeros((len(observations), *shape), np.float32) for shape in shapes)
        scratch = np.zeros((routes.shape[1], len(VISIT))), np.empty(GOALS, np.int64)
        self.features = RouteFeatures._make([*arrays, *scratch])
        models = tokens.slot_models(headers, users)
        _describe(models, zones, routes, self._plan_values, self.features)
        self.potentials = self.features.potentials
        return self.features.own, self.features.goals

    def actions(self, moves: Floats32, choices: Ints) -> Floats32:
        return _corrected(self.features.leads, self.features.frames, moves)


@kernel
def _corrected(leads: Floats32, frames: Floats32, corrections: Floats32) -> Floats32:
    moves = np.empty_like(leads)
    for b in range(len(moves)):
        x, y = 1.0 * corrections[b, X], 1.0 * corrections[b, Y]  # This widens them to float64.
        x, y = x - clip(x, _DEAD_BAND), y - clip(y, _DEAD_BAND)
        ax, ay = frames[b, X], frames[b, Y]
        x, y = leads[b, X] + x * ax - y * ay, leads[b, Y] + x * ay + y * ax
        moves[b, X], moves[b, Y] = x / max(length(x, y), 1.0), y / max(length(x, y), 1.0)
    return moves


@leaf
def _describe(
    models: SlotModels, zones: Floats, all_routes: Floats, plan_values: bool, out: RouteFeatures
) -> None:
    visits = out.visits
    for b in models.observed:
        row = models.headers[b]
        model = model_of(b, models)
        routes = all_routes[b, : 1 + len(model.users)]
        here = reward_at(0.0, 0.0, model)[0]
        left = _range_left(row)
        if plan_values:
            count, lead = evaluate_goals(routes, left, model, visits, out.chosen)
        else:
            for g in range(1, len(routes)):
                visits[g, VISIT.value] = -routes[g, ROUTE_ROW.length]
            count = choose(visits[: len(routes)], out.chosen)
            lead = out.chosen[1]
        best = visits[lead, VISIT.value]
        axis = _axis(routes[lead], routes[0])
        out.leads[b, X] = routes[lead, ROUTE_ROW.go_x]
        out.leads[b, Y] = routes[lead, ROUTE_ROW.go_y]
        out.potentials[b] = (best if plan_values else 0.55 * left) / row[HEADER.step]
        _own(row, routes[0], routes[lead], here, axis, model, out.own[b])
        if not out.own[b, OWN.lead_bend_is_near]:  # A correction there could wedge the UAV.
            out.frames[b, X], out.frames[b, Y] = axis
        if zones.shape[1]:
            _border(zones[b, 0], row, axis, out.own[b])
        for n, g in enumerate(out.chosen[:count]):
            token = out.goals[b, n]
            _goal(routes[g], row, axis, token)
            token[GOAL.is_end] = g == 0
            if plan_values:
                _plan_value(visits[g], best, here, row[HEADER.step], token)
                _aim(visits[g], axis, token, GOAL.reach)
        if plan_values:
            _aim(visits[lead], axis, out.own[b], OWN.lead_reach)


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
    step = row[HEADER.step]
    left = _range_left(row)
    load = row[HEADER.load]
    spare = left - home[ROUTE_ROW.length]
    out[OWN.time_left] = 2 * row[HEADER.time_left] - 1
    out[OWN.slots_left] = _steps(left, step) - 2
    out[OWN.spare] = _steps(spare, step) - 1
    out[OWN.spare_nearly_gone] = clip(spare / step, 2.0) - 1
    out[OWN.altitude] = _steps(row[HEADER.altitude], step) - 1
    out[OWN.peak_rate] = row[HEADER.peak_rate]
    out[OWN.load] = 3 * (load - 0.7)
    out[OWN.load_near_outage] = clip(8 * (1 - load), 2.0) - 1
    out[OWN.reward] = 4 * (now - 0.5)
    _rotate(home[ROUTE_ROW.go_x], home[ROUTE_ROW.go_y], axis, out, OWN.home_x)
    out[OWN.home_length] = _steps(home[ROUTE_ROW.length], step) - 1
    go_x, go_y = lead[ROUTE_ROW.go_x], lead[ROUTE_ROW.go_y]
    out[OWN.lead] = 2 * length(go_x, go_y) - 1
    ahead = reward_at(go_x * step, go_y * step, model)[0]
    out[OWN.lead_reward_rise] = clip(20 * (ahead - now), 2.0)
    out[OWN.lead_spare] = _steps(left - lead[ROUTE_ROW.length] - lead[ROUTE_ROW.onward], step)
    out[OWN.lead_length] = _steps(lead[ROUTE_ROW.length], step) - 1
    bend = length(lead[ROUTE_ROW.bend_x], lead[ROUTE_ROW.bend_y])
    out[OWN.lead_bend] = _steps(bend, step) - 1
    if bend < lead[ROUTE_ROW.length] - 0.05 * step:
        out[OWN.lead_bend_is_near] = max(0.0, 2 - bend / step)
    ax, ay = axis
    slope_x, slope_y = 0.0, 0.0
    for n in range(len(COMPASS)):
        x, y = 0.7 * step * COMPASS[n, X], 0.7 * step * COMPASS[n, Y]
        there, needed = reward_at(x * ax - y * ay, x * ay + y * ax, model)
        rise = clip(20 * (there - now), 2.0)
        out[OWN.reward_rise_0 + n] = rise
        out[OWN.risk_0 + n] = 2.0 if needed > 1 else max(0.0, 1 - 8 * (1 - needed))
        slope_x, slope_y = slope_x + rise * COMPASS[n, X], slope_y + rise * COMPASS[n, Y]
    steepness = length(slope_x, slope_y)
    out[OWN.slope_x], out[OWN.slope_y] = slope_x / (steepness + 0.2), slope_y / (steepness + 0.2)
    out[OWN.steepness] = math.log1p(steepness) - 1


@leaf
def _border(zone: Floats, row: Floats, axis: Axis, out: Floats32) -> None:
    nearness = max(0.0, 1 - max(zone[ZONE_ROW.clearance], 0.0) / (3 * row[HEADER.step]))
    nearness *= zone[ZONE_ROW.present]
    out[OWN.nearness] = nearness
    scale = nearness / (length(zone[ZONE_ROW.x], zone[ZONE_ROW.y]) + 1e-9)
    _rotate(zone[ZONE_ROW.x] * scale, zone[ZONE_ROW.y] * scale, axis, out, OWN.push_x)


@leaf
def _goal(route: Floats, row: Floats, axis: Axis, token: Floats32) -> None:
    step = row[HEADER.step]
    x, y = route[ROUTE_ROW.goal_x], route[ROUTE_ROW.goal_y]
    outward = route[ROUTE_ROW.length]
    onward = route[ROUTE_ROW.onward]
    spare = _range_left(row) - outward - onward
    scale = 1 / max(length(x, y), step)
    _rotate(route[ROUTE_ROW.go_x], route[ROUTE_ROW.go_y], axis, token, GOAL.go_x)
    _rotate(x * scale, y * scale, axis, token, GOAL.toward_x)
    dx, dy = route[ROUTE_ROW.onward_x] - x, route[ROUTE_ROW.onward_y] - y
    scale = 1 / max(length(dx, dy), 0.01 * step)
    _rotate(dx * scale, dy * scale, axis, token, GOAL.onward_x)
    token[GOAL.present] = 1.0
    token[GOAL.is_near] = max(0.0, 1 - outward / (3 * step))
    token[GOAL.length] = _steps(outward, step) - 1
    token[GOAL.onward] = _steps(onward, step) - 1
    token[GOAL.spare] = _steps(spare, step)
    token[GOAL.spare_nearly_gone] = clip(spare / step / 2, 1.0)


@leaf
def _plan_value(visit: Floats, best: float, here: float, step: float, token: Floats32) -> None:
    token[GOAL.reward_there] = 4 * (visit[VISIT.there] - here)
    token[GOAL.reward_outward] = 4 * (visit[VISIT.outward] - here)
    token[GOAL.reward_onward] = 4 * (visit[VISIT.onward] - here)
    regret = (best - visit[VISIT.value]) / step
    token[GOAL.regret] = math.log1p(regret) - 1
    token[GOAL.is_best] = 2 * math.exp(-3 * regret)
