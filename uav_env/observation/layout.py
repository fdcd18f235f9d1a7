"""What an agent sees: a header, then a row for each user and each zone, nearest first.

Lengths are relative to the UAV, in units of a fifth of the flight's range (500 m in the paper).
Rows beyond the scenario's users and zones are zero. In a changing world two more parts follow:
how each user is changing, in the same order, and the path loss. Then come the parts of `in_sight`,
`progress` and `wayfinding`, where those are in use.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Box

from uav_env.airspace.geometry import RADIUS, X, Y, length, nearest_on_core
from uav_env.allocation.algorithm1 import subcarriers_needed
from uav_env.basics.jit import Floats, Floats32, Ints, leaf
from uav_env.basics.records import columns
from uav_env.channel.link import FADING, MIN_RATE, peak_throughput
from uav_env.channel.models import Channel
from uav_env.mobility.motion import SHADOW_DB, VELOCITY
from uav_env.observation.line_of_sight import clear_size
from uav_env.observation.progress import PROGRESS_ROW
from uav_env.problem.flight_spec import FlightSpec
from uav_env.problem.scenario import Setting
from uav_env.simulation.state import Arrays, Rules, crowd_of, layout_of, rules_of

# docs/environment.md says what each entry means, and a test holds the two together.
HEADER = columns(
    "time_left", "end_x", "end_y", "spare", "step", "altitude", "peak_rate", "load", "subcarrier"
)
USER_ROW = columns("present", "x", "y", "rate", "min_rate", "need")
ZONE_ROW = columns("present", "x", "y", "radius", "clearance")
CHANGE_ROW = columns("vx", "vy", "fading")
PATH_LOSS = columns(*(f"loss_{n}" for n in range(16)))
UNITS_IN_RANGE = 5


def unit_m(spec: FlightSpec) -> float:
    return spec.range_m / UNITS_IN_RANGE


def change_size(user_rows: int) -> int:
    """How much longer a changing world's observation is."""
    return len(CHANGE_ROW) * user_rows + len(PATH_LOSS)


def observed_path_loss(channel: Channel, altitude_m: float) -> Floats32:
    steps = np.arange(len(PATH_LOSS))
    loss_db = channel.excess_loss_db(altitude_m * steps / (len(steps) - steps), altitude_m)
    return np.clip(loss_db / 10, -16, 16).astype(np.float32)


def observation_space(user_rows: int, zone_rows: int, further: int, extent: float) -> Any:
    """`extent` is the largest scaled length that can occur. Ordinary maps share one space."""
    bound = max(16.0, 2.0 ** np.ceil(np.log2(extent)))
    size = len(HEADER) + len(USER_ROW) * user_rows + len(ZONE_ROW) * zone_rows
    return Box(-bound, bound, (size + further,), np.float32)


class Observed(NamedTuple):
    """An observation in SI units, relative to the UAV."""

    slots_left: int
    end: Floats  # (2,)
    places: Floats  # (K, 2)
    min_rates: Floats  # (K,)
    velocities: Floats  # (K, 2)
    fading_db: Floats  # (K,)
    weights: Floats  # (K,)
    totals: Floats  # (K,), bps/Hz. The sum rate doesn't show them
    data_left: Floats  # (K,), in the same unit

    def reordered(self, rows: Ints) -> "Observed":
        return Observed(self.slots_left, self.end, *(values[rows] for values in self[2:]))


def read_observation(observation: Floats32, users: int, setting: Setting) -> Observed:
    """For an observation with no spare user rows, and no routes."""
    spec, link, values = setting.flight, setting.link, observation.astype(float)
    unit, share = unit_m(spec), spec.slots * peak_throughput(link) / users
    progress = np.zeros((users, len(PROGRESS_ROW)))
    progress[:, PROGRESS_ROW.weight] = 1.0
    if not setting.objective.is_sum_rate:
        values, progress = values[: -progress.size], values[-progress.size :].reshape(users, -1)
    values = values[: -clear_size(users)] if link.blockage else values
    rows = values[len(HEADER) :][: len(USER_ROW) * users].reshape(users, -1)
    change = np.zeros((users, len(CHANGE_ROW)))
    if setting.changes:
        change = values[-change_size(users) : -len(PATH_LOSS)].reshape(users, -1)
    return Observed(
        slots_left=round(values[HEADER.time_left] * spec.slots),
        end=values[[HEADER.end_x, HEADER.end_y]] * unit,
        places=rows[:, [USER_ROW.x, USER_ROW.y]] * unit,
        min_rates=rows[:, USER_ROW.min_rate] * peak_throughput(link),
        velocities=change[:, [CHANGE_ROW.vx, CHANGE_ROW.vy]] * spec.max_speed_mps,
        fading_db=10 * change[:, CHANGE_ROW.fading],
        weights=progress[:, PROGRESS_ROW.weight],
        totals=progress[:, PROGRESS_ROW.total] * share,
        data_left=progress[:, PROGRESS_ROW.data_left] * share,
    )


@leaf
def observe(i: int, arrays: Arrays, demand: int, rates: Floats, out: Floats32) -> None:
    """Fill `out` for env i, whose users need `demand` subcarriers at `rates` each."""
    rules, state = arrays.rules[rules_of(i, arrays)], arrays.states[i]
    users = arrays.users[crowd_of(i, arrays)][: rules.used.users]
    course, downlink, sight = rules.course, rules.downlink, rules.sight
    x, y, slots_left, unit = state.x, state.y, course.slots - state.slot, 1.0 / sight.unit_m
    per_rate, per_subcarrier = 1.0 / downlink.peak_rate, 1.0 / downlink.subcarriers
    dx, dy = course.end_x - x, course.end_y - y
    out[HEADER.time_left] = slots_left / course.slots
    out[HEADER.end_x], out[HEADER.end_y] = dx * unit, dy * unit
    out[HEADER.spare] = (slots_left * course.step_m - length(dx, dy)) * unit
    out[HEADER.step], out[HEADER.altitude] = course.step_m * unit, downlink.altitude_m * unit
    out[HEADER.peak_rate] = 0.1 * downlink.peak_rate
    out[HEADER.load] = min(2.0, demand * per_subcarrier)
    out[HEADER.subcarrier] = per_subcarrier

    count, keys = len(users), arrays.keys[i]
    order = arrays.order[i][: count + rules.used.borders]
    for k in range(count):
        keys[k] = -rates[k]
    _sort(order, keys, 0, count)
    at = len(HEADER)
    for row in range(count):
        k = order[row]
        out[at + USER_ROW.present] = 1.0
        out[at + USER_ROW.x] = (users[k, X] - x) * unit
        out[at + USER_ROW.y] = (users[k, Y] - y) * unit
        out[at + USER_ROW.rate] = rates[k] * per_rate
        out[at + USER_ROW.min_rate] = min(2.0, users[k, MIN_RATE] * per_rate * per_subcarrier)
        need = subcarriers_needed(users[k, MIN_RATE], rates[k], downlink.subcarriers)
        out[at + USER_ROW.need] = need * per_subcarrier
        at += len(USER_ROW)
    at = _pad(out, at, len(HEADER) + len(USER_ROW) * sight.user_rows)

    obstacles, stop = arrays.obstacles[layout_of(i, arrays)], at + len(ZONE_ROW) * sight.zone_rows
    for j in range(len(order) - count):
        cx, cy = nearest_on_core(x, y, obstacles, j)
        keys[count + j] = length(cx - x, cy - y) - obstacles[j, RADIUS]
    _sort(order, keys, count, len(order))
    for row in range(min(len(order) - count, sight.zone_rows)):
        j = order[count + row] - count
        cx, cy = nearest_on_core(x, y, obstacles, j)
        out[at + ZONE_ROW.present] = 1.0
        out[at + ZONE_ROW.x], out[at + ZONE_ROW.y] = (cx - x) * unit, (cy - y) * unit
        out[at + ZONE_ROW.radius] = obstacles[j, RADIUS] * unit
        out[at + ZONE_ROW.clearance] = keys[count + j] * unit
        at += len(ZONE_ROW)
    at = _pad(out, at, stop)
    if rules.mode.has_changes:
        _observe_changes(rules, users, order, arrays.path_loss, at, out)


@leaf
def _observe_changes(
    rules: Rules, users: Floats, order: Ints, path_loss: Floats32, at: int, out: Floats32
) -> None:
    per_speed = rules.course.slot_s / rules.course.step_m
    stop, is_rician = at + len(CHANGE_ROW) * rules.sight.user_rows, rules.changes.fading.scattered
    for row in range(len(users)):
        k = order[row]
        out[at + CHANGE_ROW.vx] = users[k, VELOCITY + X] * per_speed
        out[at + CHANGE_ROW.vy] = users[k, VELOCITY + Y] * per_speed
        fading = math.log10(users[k, FADING]) if is_rician else users[k, SHADOW_DB] / 10
        out[at + CHANGE_ROW.fading] = fading
        at += len(CHANGE_ROW)
    _pad(out, at, stop)
    for n in range(len(PATH_LOSS)):
        out[stop + n] = path_loss[n]
    limit = np.float32(rules.sight.limit)
    for n in range(stop + len(PATH_LOSS)):  # Users may wander any distance.
        out[n] = max(-limit, min(limit, out[n]))


@leaf
def _pad(out: Floats32, start: int, stop: int) -> int:
    for at in range(start, stop):
        out[at] = 0.0
    return stop


@leaf
def _sort(order: Ints, keys: Floats, start: int, stop: int) -> None:
    """Insertion sort, ties by index: nearly free, as the order changes little between slots."""
    for row in range(start + 1, stop):
        item, at = order[row], row
        while at > start and (keys[order[at - 1]], order[at - 1]) > (keys[item], item):
            order[at] = order[at - 1]
            at -= 1
        order[at] = item
