"""One episode's start and one slot, as kernels over the arrays of a `World`."""

import math

import numpy as np

from uav_env.airspace import TOLERANCE_M, TOUCH_M, leg_clearance, length
from uav_env.allocation import allocate
from uav_env.channel import subcarrier_rates
from uav_env.family import draw_layout
from uav_env.jit import Floats, Floats32, Ints, Record, Records, kernel, leaf
from uav_env.observation import observe
from uav_env.routes import best_waypoint, grow_tree
from uav_env.rules import link_in
from uav_env.shield import move_via, nearest_safe_move, slide

STATE = np.dtype(
    [
        ("x", "f8"),
        ("y", "f8"),
        ("slot", "i8"),
        ("anchor", "i8"),
        ("seed", "u8"),
        ("episode", "i8"),
    ],
    align=True,
)
NO_ROUTE = -1  # Beside the failures of `draw_layout`.
LANDING_M = 1e-3  # float32 actions can't hit the end to a micrometre, so this near it lands.


@kernel
def begin(
    i: int,
    rules: Records,
    states: Records,
    users: Floats,
    obstacles: Floats,
    trees: Floats,
    tree_sizes: Ints,
) -> int:
    """Start env i's next episode. Return 0, or why it can't start."""
    rule, state = rules[0], states[i]
    layout = i if rule.family else 0
    state.x, state.y, state.slot, state.anchor = rule.start_x, rule.start_y, 0, 0
    state.episode += 1
    if rule.family:
        tree_sizes[i] = 0
        failure = draw_layout(state.seed, state.episode, rule, users[i], obstacles[i])
        if failure:
            return failure
    if rule.shield:
        tree, zones = trees[layout], obstacles[layout]
        anchor, slots = best_waypoint(state.x, state.y, tree[:1], zones, rule.step_m)
        if anchor < 0:
            size = _grown(layout, rule, obstacles, trees, tree_sizes)
            anchor, slots = best_waypoint(state.x, state.y, tree[:size], zones, rule.step_m)
        if anchor < 0 or slots > rule.slots:
            return NO_ROUTE
        state.anchor = anchor
    return 0


@leaf
def _grown(layout: int, rule: Record, obstacles: Floats, trees: Floats, tree_sizes: Ints) -> int:
    """The size of the route tree, grown on first need: many episodes never lose sight of home."""
    if tree_sizes[layout] == 0:
        tree_sizes[layout] = grow_tree(
            trees[layout],
            obstacles[layout],
            rule.step_m,
            rule.slots,
            rule.start_x,
            rule.start_y,
            False,
        )
    return int(tree_sizes[layout])


@leaf
def serve(
    i: int,
    rules: Records,
    states: Records,
    users: Floats,
    obstacles: Floats,
    order: Ints,
    keys: Floats,
    observation: Floats32,
    rates: Floats,
    counts: Ints,
) -> tuple[float, bool]:
    """Allocate where env i's UAV is and fill the last three arrays. Return throughput, outage."""
    rule, state = rules[0], states[i]
    layout = i if rule.family else 0
    subcarrier_rates(state.x, state.y, users[layout], link_in(rule), rates)
    throughput, demand = allocate(rates, users[layout], rule.subcarriers, counts)
    observe(
        state.x,
        state.y,
        rule.slots - state.slot,
        demand,
        rule,
        users[layout],
        rates,
        obstacles[layout],
        order[i],
        keys,
        observation,
    )
    for k in range(len(rates)):
        rates[k] *= counts[k]
    return throughput, demand > rule.subcarriers


@leaf
def advance(
    i: int,
    ax: float,
    ay: float,
    rules: Records,
    states: Records,
    users: Floats,
    obstacles: Floats,
    trees: Floats,
    tree_sizes: Ints,
    order: Ints,
    keys: Floats,
    observation: Floats32,
    rates: Floats,
    counts: Ints,
) -> tuple[float, float, float, float, float, bool, bool, bool]:
    """Fly env i for one slot. Return x, y, reward, throughput, cost, outage, shielded, done."""
    rule, state = rules[0], states[i]
    layout = i if rule.family else 0
    zones, step = obstacles[layout], rule.step_m
    x, y = state.x, state.y
    scale = step / (math.hypot(ax, ay) if ax * ax + ay * ay > 1.0 else 1.0)
    wanted_x, wanted_y = x + ax * scale, y + ay * scale
    state.slot += 1
    slots_left = rule.slots - state.slot
    cost, miss = 0.0, 0.0
    if rule.shield:
        tx, ty = slide(x, y, wanted_x, wanted_y, zones)
        tree = trees[layout]
        # No waypoint allows more than home itself, so with home in sight the search is over.
        qx, qy, change = move_via(0, x, y, tx, ty, slots_left, step, tree, zones, np.inf)
        if change < np.inf:
            state.anchor = 0
        else:
            size = _grown(layout, rule, obstacles, trees, tree_sizes)
            qx, qy, state.anchor = nearest_safe_move(
                state.anchor, x, y, tx, ty, slots_left, step, tree[:size], zones
            )
    else:
        qx, qy = wanted_x, wanted_y
    if slots_left == 0:
        miss = length(qx - rule.end_x, qy - rule.end_y)
        if miss > LANDING_M:
            cost += 1.0
        else:
            miss = 0.0
            if length(x - rule.end_x, y - rule.end_y) <= step + 5 * TOUCH_M:
                qx, qy = rule.end_x, rule.end_y
    if not rule.shield and leg_clearance(x, y, qx, qy, zones) < -TOLERANCE_M:
        cost += 1.0
    state.x, state.y = qx, qy
    throughput, outage = serve(
        i, rules, states, users, obstacles, order, keys, observation, rates, counts
    )
    cost += outage
    if cost:  # A slot saved by not going home earns at most 1, so it is charged 2.
        reward = -cost - 2.0 * miss / step
    else:
        reward = throughput / (rule.subcarriers * rule.peak_rate)
    shielded = rule.shield and (qx - wanted_x) ** 2 + (qy - wanted_y) ** 2 > LANDING_M**2
    return qx, qy, reward, throughput, cost, outage, shielded, slots_left == 0
