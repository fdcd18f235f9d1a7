"""Giving envs their next layouts from a wide family.

This is a kernel of its own, so that other scenarios don't wait for it to compile.
"""

import math

from uav_env.basics.jit import Bools, Records, kernel
from uav_env.observation.layout import UNITS_IN_RANGE
from uav_env.problem.generators.wide import draw_wide
from uav_env.simulation.state import Arrays


@kernel
def draw_next(which: Bools, spans: Records, bandwidth_hz: float, world: tuple) -> int:
    """Return 0, or why a layout couldn't be drawn."""
    arrays = Arrays(*world)
    for i in range(len(which)):
        if not which[i]:
            continue
        state, rules = arrays.states[i], arrays.rules[i]
        tables = arrays.users[i], arrays.obstacles[i], arrays.trees[i]
        drawn = draw_wide(state.seed, state.episode + 1, spans[0], *tables)
        if drawn.failure:
            return drawn.failure
        course, downlink, sight = rules.course, rules.downlink, rules.sight
        course.start_x, course.start_y = drawn.course.start_x, drawn.course.start_y
        course.end_x, course.end_y = drawn.course.end_x, drawn.course.end_y
        course.step_m, course.slots = drawn.course.step_m, drawn.course.slots
        course.slot_s = drawn.course.slot_s
        downlink.gain_m2, downlink.altitude_m = drawn.gain_m2, drawn.altitude_m
        downlink.subcarriers = drawn.subcarriers
        downlink.peak_rate = math.log2(1 + drawn.gain_m2 / drawn.altitude_m**2)
        downlink.bits_per_rate = bandwidth_hz / drawn.subcarriers * course.slot_s
        sight.unit_m = course.slots * course.step_m / UNITS_IN_RANGE
        rules.used.users, rules.used.borders = drawn.users, drawn.borders
        rules.used.obstacles, arrays.tree_sizes[i] = drawn.obstacles, drawn.waypoints
        for n in range(arrays.order.shape[1]):
            arrays.order[i, n] = n
    return 0
