"""One episode's start and one slot, as kernels over the arrays of a `World`."""

import math

import numpy as np

from uav_env import motion
from uav_env.airspace import TOLERANCE_M, TOUCH_M, leg_clearance, length
from uav_env.allocation import allocate
from uav_env.channel import subcarrier_rates
from uav_env.energy import propulsion_w
from uav_env.family import draw_layout
from uav_env.jit import Floats, Floats32, Ints, Record, Records, kernel, leaf
from uav_env.observation import observe
from uav_env.rng import draws_key
from uav_env.routes import best_waypoint, grow_tree
from uav_env.rules import link_in
from uav_env.seams import close_circles
from uav_env.shield import move_via, nearest_safe_move, slide

STATE = np.dtype(
    [
        ("x", "f8"),
        ("y", "f8"),
        ("slot", "i8"),
        ("anchor", "i8"),
        ("seed", "u8"),
        ("episode", "i8"),
        ("draws", "u8"),
        ("bits", "f8"),
        ("energy_j", "f8"),
    ],
    align=True,
)
NO_ROUTE = -1  # Beside the failures of `draw_layout`.
LANDING_M = 1e-3  # float32 actions can't hit the end to a micrometre, so this near it lands.


# A plain tuple, as Numba takes that in fastest. `World` gives each array's shape.
# Rules, states, users, obstacles, trees, tree sizes, order, keys, the channel's curve, paths.
Arrays = tuple[Records, Records, Floats, Floats, Floats, Ints, Ints, Floats, Floats, Floats]


@kernel
def begin(i: int, arrays: Arrays) -> int:
    """Start env i's next episode. Return 0, or why it can't start."""
    rules, states, users, obstacles, trees, tree_sizes, _, _, curve, _ = arrays
    rule, state = rules[0], states[i]
    layout = i if rule.family else 0
    state.x, state.y, state.slot, state.anchor = rule.start_x, rule.start_y, 0, 0
    state.bits = state.energy_j = 0.0
    state.episode += 1
    if rule.family:
        tree_sizes[i] = 0
        failure = draw_layout(state.seed, state.episode, rule, curve, users[i], obstacles[i])
        if failure:
            return failure
        if rule.shield:
            close_circles(obstacles[i])
    if rule.changes:
        for k in range(users.shape[1] if rule.family else 0):
            users[i, k, motion.START], users[i, k, motion.START + 1] = (
                users[i, k, 0],
                users[i, k, 1],
            )
        state.draws = (
            draws_key(state.seed, state.episode) if rule.seed < 0 else np.uint64(rule.seed)
        )
        motion.first_slot(state.draws, rule, users[i])
    if rule.shield:
        tree, zones = trees[layout], obstacles[layout]
        anchor, slots = best_waypoint(state.x, state.y, tree[:1], zones, rule.step_m)
        if anchor < 0:
            size = grown(layout, rule, obstacles, trees, tree_sizes)
            anchor, slots = best_waypoint(state.x, state.y, tree[:size], zones, rule.step_m)
        if anchor < 0 or slots > rule.slots:
            return NO_ROUTE
        state.anchor = anchor
    return 0


@leaf
def grown(layout: int, rule: Record, obstacles: Floats, trees: Floats, tree_sizes: Ints) -> int:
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
    i: int, arrays: Arrays, observation: Floats32, rates: Floats, counts: Ints
) -> tuple[float, bool]:
    """Allocate where env i's UAV is and fill the last three arrays. Return throughput, outage."""
    rules, states, crowds, obstacles, _, _, order, keys, curve, _ = arrays
    rule, state = rules[0], states[i]
    users, zones = crowds[min(i, len(crowds) - 1)], obstacles[i if rule.family else 0]
    zones = zones[: order.shape[1] - len(users)]
    subcarrier_rates(state.x, state.y, users, link_in(rule, curve), rates)
    throughput, demand = allocate(rates, users, rule.subcarriers, counts)
    left = rule.slots - state.slot
    observe(
        state.x, state.y, left, demand, rule, users, rates, zones, order[i], keys[i], observation
    )
    for k in range(len(rates)):
        rates[k] *= counts[k]
    return throughput, demand > rule.subcarriers


@leaf
def advance(
    i: int, ax: float, ay: float, arrays: Arrays, observation: Floats32, rates: Floats, counts: Ints
) -> tuple[float, float, float, float, float, float, float, bool, bool, bool]:
    """Fly env i for one slot.

    Return x, y, reward, throughput, cost, energy, bits per joule so far, outage, shielded, done.
    """
    rules, states, users, obstacles, trees, tree_sizes, _, _, _, paths = arrays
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
            size = grown(layout, rule, obstacles, trees, tree_sizes)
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
    if rule.changes:
        motion.next_slot(state.draws, state.slot, rule, paths[min(i, len(paths) - 1)], users[i])
    throughput, outage = serve(i, arrays, observation, rates, counts)
    faults = cost + (outage and not rule.forgives_outages)
    if faults:  # A slot saved by not going home earns about 1 at most, so it is charged 2.
        reward = -faults - 2.0 * miss / step
    else:
        reward = 0.0 if outage else throughput / (rule.subcarriers * rule.peak_rate)
    energy = propulsion_w(length(qx - x, qy - y) / rule.slot_s) * rule.slot_s
    state.energy_j += energy
    state.bits += throughput * rule.bits_per_rate
    shielded = rule.shield and (qx - wanted_x) ** 2 + (qy - wanted_y) ** 2 > LANDING_M**2
    efficiency, done = state.bits / state.energy_j, slots_left == 0
    return qx, qy, reward, throughput, cost + outage, energy, efficiency, outage, shielded, done
