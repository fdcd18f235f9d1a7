"""The start of an episode and one slot of it, for env i."""

import math
from typing import NamedTuple

import numpy as np

from uav_env.airspace.geometry import TOLERANCE_M, TOUCH_M, X, Y, leg_clearance, length
from uav_env.airspace.route_tree import best_waypoint, grow_whole_tree
from uav_env.airspace.seams import close_circles
from uav_env.allocation.algorithm1 import allocate, with_power
from uav_env.basics.jit import Floats, Floats32, Ints, Record, kernel, leaf
from uav_env.basics.rng import draws_key
from uav_env.channel.link import subcarrier_rates
from uav_env.mobility.motion import START, TOTAL, first_slot, next_slot
from uav_env.objectives.utility import SUM_RATE, slot_score
from uav_env.observation.layout import observe
from uav_env.observation.line_of_sight import observe_clearness
from uav_env.observation.progress import credit, observe_progress, set_weights
from uav_env.problem.generators.uniform import draw_layout
from uav_env.shield.safe_move import move_via, nearest_safe_move, slide
from uav_env.simulation.state import Arrays, crowd_of, layout_of, link_in, rules_of
from uav_env.vehicle.energy import propulsion_w

NO_ROUTE = -1  # Beside the failures of `draw_layout`.
LANDING_M = 1e-3  # float32 actions can't hit the end to a micrometre, so this near it lands.


class Buffers(NamedTuple):
    """Where one env's step puts its arrays."""

    observation: Floats32
    rates: Floats  # (K,)
    counts: Ints  # (K,)


class Outcome(NamedTuple):
    x: float
    y: float
    reward: float
    terminated: bool
    throughput: float
    outage: bool
    shielded: bool
    cost: float
    energy_j: float
    bits_per_joule: float


@leaf
def at_rest(x: float, y: float) -> Outcome:
    return Outcome(x, y, 0.0, False, 0.0, False, False, 0.0, 0.0, 0.0)


@leaf
def _draw(i: int, arrays: Arrays) -> int:
    rules, state, zones = arrays.rules[0], arrays.states[i], arrays.obstacles[i]
    arrays.tree_sizes[i], link, users = 0, link_in(i, arrays), arrays.users[i]
    failure = draw_layout(
        state.seed, state.episode, rules.drawing, rules.course, link, users, zones
    )
    if rules.mode.shield and not failure:
        close_circles(zones)
    return failure


@kernel
def begin(i: int, arrays: Arrays) -> int:
    """Start the next episode. Return 0, or why it can't start."""
    rules, state, layout = arrays.rules[rules_of(i, arrays)], arrays.states[i], layout_of(i, arrays)
    course, mode, users = rules.course, rules.mode, arrays.users[crowd_of(i, arrays)]
    zones = arrays.obstacles[layout][: rules.used.obstacles]
    state.x, state.y, state.slot, state.anchor = course.start_x, course.start_y, 0, 0
    state.bits = state.energy_j = state.worth = 0.0
    state.episode += 1
    failure = _draw(i, arrays) if mode.is_family else 0
    if failure:
        return failure
    for k in range(len(users) if mode.objective != SUM_RATE else 0):
        users[k, TOTAL] = 0.0
    if mode.has_changes:
        for k in range(len(users) if mode.is_family else 0):
            users[k, START + X], users[k, START + Y] = users[k, X], users[k, Y]
        fresh = draws_key(state.seed, state.episode)
        state.draws = fresh if mode.seed < 0 else np.uint64(mode.seed)
        first_slot(state.draws, rules.changes, users)
    if mode.shield:
        tree = arrays.trees[layout]
        anchor, slots = best_waypoint(state.x, state.y, tree[:1], zones, course.step_m)
        if anchor < 0:
            tree = tree[: grown(layout, arrays)]
            anchor, slots = best_waypoint(state.x, state.y, tree, zones, course.step_m)
        if anchor < 0 or slots > course.slots:
            return NO_ROUTE
        state.anchor = anchor
    return 0


@leaf
def grown(layout: int, arrays: Arrays) -> int:
    """The size of the route tree, grown on first need: many episodes never lose sight of home."""
    sizes = arrays.tree_sizes
    if sizes[layout] == 0:
        rules, tree = arrays.rules[rules_of(layout, arrays)], arrays.trees[layout]
        course, zones = rules.course, arrays.obstacles[layout][: rules.used.obstacles]
        sizes[layout] = grow_whole_tree(
            tree, zones, course.step_m, course.slots, course.start_x, course.start_y
        )
    return int(sizes[layout])


@leaf
def serve(i: int, arrays: Arrays, out: Buffers) -> tuple[float, bool]:
    """Allocate where the UAV is, and observe. Return the throughput and whether it is an outage."""
    state, link = arrays.states[i], link_in(i, arrays)
    rules = arrays.rules[rules_of(i, arrays)]
    count = rules.used.users
    users = arrays.users[crowd_of(i, arrays)][:count]
    subcarrier_rates(state.x, state.y, users, link, out.rates)
    earned, demand = allocate(out.rates, users, link.subcarriers, out.counts[:count])
    observe(i, arrays, demand, out.rates, out.observation)
    observe_clearness(link.blockage, rules, state, users, arrays.order[i], out.observation)
    outage = with_power(earned, demand, out.rates[:count], users, link, out.counts[:count])[1]
    throughput = 0.0
    for k in range(count):
        out.rates[k] *= out.counts[k]
        throughput += out.rates[k]
    for k in range(count, len(out.rates)):
        out.rates[k], out.counts[k] = 0.0, 0
    return throughput, outage


@leaf
def progress(i: int, counts: bool, arrays: Arrays, out: Buffers) -> float:
    """Credit the slot if it `counts`, and prepare the next. Return what it added to the score."""
    rules, state, users = arrays.rules[0], arrays.states[i], arrays.users[i]
    gain = credit(rules, state, out.rates, users) if counts else 0.0
    set_weights(rules, state.slot, users)
    observe_progress(rules, users, arrays.order[i], out.observation)
    return gain


@leaf
def look(i: int, arrays: Arrays, out: Buffers) -> Outcome:
    """Observe without flying, as at slot 0, which earns nothing."""
    serve(i, arrays, out)
    if arrays.rules[0].mode.objective != SUM_RATE:
        progress(i, False, arrays, out)
    for k in range(len(out.rates)):
        out.rates[k], out.counts[k] = 0.0, 0
    return at_rest(arrays.states[i].x, arrays.states[i].y)


@leaf
def shielded(i: int, wanted_x: float, wanted_y: float, arrays: Arrays) -> tuple[float, float]:
    state, layout, rules = arrays.states[i], layout_of(i, arrays), arrays.rules[rules_of(i, arrays)]
    tree, zones = arrays.trees[layout], arrays.obstacles[layout][: rules.used.obstacles]
    x, y, step, left = state.x, state.y, rules.course.step_m, rules.course.slots - state.slot
    tx, ty = slide(x, y, wanted_x, wanted_y, zones)
    # A straight line home is the shortest way of all. If one is open, no other need be tried.
    qx, qy, change = move_via(0, x, y, tx, ty, left, step, tree, zones, np.inf)
    if change < np.inf:
        state.anchor = 0
    else:
        tree = tree[: grown(layout, arrays)]
        qx, qy, state.anchor = nearest_safe_move(
            state.anchor, x, y, tx, ty, left, step, tree, zones
        )
    return qx, qy


class Leg(NamedTuple):
    x: float
    y: float
    faults: float
    miss_m: float  # By which the last leg misses the end.
    energy_j: float


@leaf
def asked(i: int, ax: float, ay: float, arrays: Arrays) -> tuple[float, float]:
    """Begin the next slot. Return where the action (ax, ay) leads."""
    state, step = arrays.states[i], arrays.rules[rules_of(i, arrays)].course.step_m
    scale = step / (math.hypot(ax, ay) if ax * ax + ay * ay > 1.0 else 1.0)
    state.slot += 1
    return state.x + ax * scale, state.y + ay * scale


@leaf
def fly_leg(i: int, qx: float, qy: float, arrays: Arrays) -> Leg:
    """Move the UAV to q, and the users on by a slot."""
    rules, state = arrays.rules[rules_of(i, arrays)], arrays.states[i]
    course, x, y, faults, miss = rules.course, state.x, state.y, 0.0, 0.0
    if state.slot == course.slots:
        miss = length(qx - course.end_x, qy - course.end_y)
        if miss > LANDING_M:
            faults += 1.0
        else:
            miss = 0.0
            if length(x - course.end_x, y - course.end_y) <= course.step_m + 5 * TOUCH_M:
                qx, qy = course.end_x, course.end_y
    zones = arrays.obstacles[layout_of(i, arrays)][: rules.used.obstacles]
    if not rules.mode.shield and leg_clearance(x, y, qx, qy, zones) < -TOLERANCE_M:
        faults += 1.0
    state.x, state.y = qx, qy
    if rules.mode.has_changes:
        paths = arrays.paths[min(i, len(arrays.paths) - 1)]
        next_slot(state.draws, state.slot, rules.changes, paths, arrays.users[i])
    energy = propulsion_w(length(qx - x, qy - y) / course.slot_s) * course.slot_s
    state.energy_j += energy
    return Leg(qx, qy, faults, miss, energy)


@leaf
def reward_of(gain: float, outage: bool, faults: float, miss_m: float, rules: Record) -> float:
    downlink = rules.downlink
    faults += outage and not downlink.forgives_outages
    if faults:  # A slot saved by not going home earns about 1 at most, so it is charged 2.
        return float(-faults - 2.0 * miss_m / rules.course.step_m)
    return float(gain / (downlink.bands * downlink.subcarriers * downlink.peak_rate))


@leaf
def advance(i: int, ax: float, ay: float, arrays: Arrays, out: Buffers) -> Outcome:
    """Fly one slot with the action (ax, ay)."""
    rules, state = arrays.rules[rules_of(i, arrays)], arrays.states[i]
    shield, (wanted_x, wanted_y) = rules.mode.shield, asked(i, ax, ay, arrays)
    qx, qy = shielded(i, wanted_x, wanted_y, arrays) if shield else (wanted_x, wanted_y)
    leg = fly_leg(i, qx, qy, arrays)
    throughput, outage = serve(i, arrays, out)
    gain = slot_score(throughput, outage)
    if rules.mode.objective != SUM_RATE:
        gain = progress(i, not outage, arrays, out)
    state.bits += throughput * rules.downlink.bits_per_rate
    return Outcome(
        x=leg.x,
        y=leg.y,
        reward=reward_of(gain, outage, leg.faults, leg.miss_m, rules),
        terminated=state.slot == rules.course.slots,
        throughput=throughput,
        outage=outage,
        shielded=shield and (leg.x - wanted_x) ** 2 + (leg.y - wanted_y) ** 2 > LANDING_M**2,
        cost=leg.faults + outage,
        energy_j=leg.energy_j,
        bits_per_joule=state.bits / state.energy_j,
    )


# The way in from Python. Named tuples travel as plain ones, which Numba takes in much faster.


@leaf
def begin_one(arrays: tuple, observation: Floats32, rates: Floats, counts: Ints) -> int:
    failure = begin(0, Arrays(*arrays))
    if not failure:
        look(0, Arrays(*arrays), Buffers(observation, rates, counts))
    return failure


@leaf
def advance_one(
    ax: float, ay: float, arrays: tuple, observation: Floats32, rates: Floats, counts: Ints
) -> tuple:
    return advance(0, ax, ay, Arrays(*arrays), Buffers(observation, rates, counts))[:]
