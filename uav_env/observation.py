"""What an agent sees: a header, then a row for each user and each zone, nearest first.

Lengths are relative to the UAV, in units of a fifth of the flight's range (500 m in the paper).
Rows beyond the scenario's users and zones are zero. In a changing world two more parts follow:
how each user is changing, in the same order, and the path loss.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from gymnasium.spaces import Box

from uav_env.airspace import RADIUS, length, nearest_on_core
from uav_env.allocation import subcarriers_needed
from uav_env.channel import GAIN, MIN_RATE, Link, peak_rate
from uav_env.jit import Floats, Floats32, Ints, Record, inner
from uav_env.motion import SHADOW_DB, VELOCITY
from uav_env.rules import PATH_LOSS_POINTS
from uav_env.scenario import FlightSpec

HEADER = (
    "time_left",
    "end_x",
    "end_y",
    "spare",
    "step",
    "altitude",
    "peak_rate",
    "load",
    "subcarrier",
)
USER_ROW = ("present", "x", "y", "rate", "min_rate", "need")
ZONE_ROW = ("present", "x", "y", "radius", "clearance")
CHANGE_ROW = ("vx", "vy", "fading")
PATH_LOSS = tuple(f"loss_{n}" for n in range(PATH_LOSS_POINTS))
_HEADER, _USER, _ZONE, _CHANGE = len(HEADER), len(USER_ROW), len(ZONE_ROW), len(CHANGE_ROW)


def change_size(user_rows: int) -> int:
    """How much longer a changing world's observation is."""
    return _CHANGE * user_rows + len(PATH_LOSS)


def observation_space(
    user_rows: int, zone_rows: int, changes: bool, extent: float
) -> Box[np.float32]:
    """`extent` is the largest scaled length that can occur. Ordinary maps share one space."""
    bound = max(16.0, 2.0 ** np.ceil(np.log2(extent)))
    size = _HEADER + _USER * user_rows + _ZONE * zone_rows + changes * change_size(user_rows)
    return Box(-bound, bound, (size,), np.float32)


class Sighting(NamedTuple):
    """An observation in SI units, relative to the UAV."""

    slots_left: int
    end: Floats  # (2,)
    users: Floats  # (K, 3): x, y and minimum rate
    velocities: Floats  # (K, 2)
    fading_db: Floats  # (K,)


def read_observation(
    observation: Floats32, users: int, changes: bool, spec: FlightSpec, link: Link
) -> Sighting:
    """For an observation with no spare user rows."""
    values, scale = observation.astype(float), spec.range_m / 5
    rows = values[_HEADER : _HEADER + _USER * users].reshape(users, _USER)
    table = rows[:, [1, 2, 4]] * (scale, scale, link.subcarriers * peak_rate(link))
    change = np.zeros((users, _CHANGE))
    if changes:
        change = values[-change_size(users) : -len(PATH_LOSS)].reshape(users, _CHANGE)
    motion = change[:, :2] * spec.max_speed_mps, 10 * change[:, 2]
    return Sighting(round(values[0] * spec.slots), values[1:3] * scale, table, *motion)


@inner
def observe(
    x: float,
    y: float,
    slots_left: int,
    demand: int,
    rules: Record,
    users: Floats,
    rates: Floats,
    obstacles: Floats,
    order: Ints,
    keys: Floats,
    out: Floats32,
) -> None:
    """Fill `out`. `order` (K + M,) is the last slot's sorting; `keys` (K + M,) is scratch."""
    unit = 1.0 / rules.scale_m
    per_rate, per_subcarrier = 1.0 / rules.peak_rate, 1.0 / rules.subcarriers
    dx, dy = rules.end_x - x, rules.end_y - y
    out[0] = slots_left / rules.slots
    out[1], out[2] = dx * unit, dy * unit
    out[3] = (slots_left * rules.step_m - length(dx, dy)) * unit
    out[4], out[5] = rules.step_m * unit, rules.altitude_m * unit
    out[6] = 0.1 * rules.peak_rate
    out[7] = min(2.0, demand * per_subcarrier)
    out[8] = per_subcarrier

    count = len(users)
    for k in range(count):
        keys[k] = -rates[k]
    _sort(order, keys, 0, count)
    at = _HEADER
    for row in range(count):
        k = order[row]
        out[at] = 1.0
        out[at + 1], out[at + 2] = (users[k, 0] - x) * unit, (users[k, 1] - y) * unit
        out[at + 3] = rates[k] * per_rate
        out[at + 4] = min(2.0, users[k, MIN_RATE] * per_rate * per_subcarrier)
        need = subcarriers_needed(users[k, MIN_RATE], rates[k], rules.subcarriers)
        out[at + 5] = need * per_subcarrier
        at += _USER
    at = _pad(out, at, _HEADER + _USER * rules.user_rows)

    for j in range(len(obstacles)):
        cx, cy = nearest_on_core(x, y, obstacles, j)
        keys[count + j] = length(cx - x, cy - y) - obstacles[j, RADIUS]
    _sort(order, keys, count, len(order))
    for row in range(min(len(obstacles), rules.zone_rows)):
        j = order[count + row] - count
        cx, cy = nearest_on_core(x, y, obstacles, j)
        out[at] = 1.0
        out[at + 1], out[at + 2] = (cx - x) * unit, (cy - y) * unit
        out[at + 3], out[at + 4] = obstacles[j, RADIUS] * unit, keys[count + j] * unit
        at += _ZONE
    at = _pad(out, at, _HEADER + _USER * rules.user_rows + _ZONE * rules.zone_rows)
    if rules.changes:
        _observe_changes(rules, users, order, at, out)


@inner
def _observe_changes(rules: Record, users: Floats, order: Ints, at: int, out: Floats32) -> None:
    per_speed, stop = rules.slot_s / rules.step_m, at + _CHANGE * rules.user_rows
    for row in range(len(users)):
        k = order[row]
        out[at], out[at + 1] = users[k, VELOCITY] * per_speed, users[k, VELOCITY + 1] * per_speed
        out[at + 2] = math.log10(users[k, GAIN]) if rules.scattered else users[k, SHADOW_DB] / 10
        at += _CHANGE
    _pad(out, at, stop)
    for n in range(PATH_LOSS_POINTS):
        out[stop + n] = rules.path_loss[n]
    bound = np.float32(rules.bound)
    for n in range(len(out)):  # Users may wander any distance.
        out[n] = max(-bound, min(bound, out[n]))


@inner
def _pad(out: Floats32, start: int, stop: int) -> int:
    for at in range(start, stop):
        out[at] = 0.0
    return stop


@inner
def _sort(order: Ints, keys: Floats, start: int, stop: int) -> None:
    """Insertion sort, ties by index: nearly free, as the order changes little between slots."""
    for row in range(start + 1, stop):
        item, at = order[row], row
        while at > start and (keys[order[at - 1]], order[at - 1]) > (keys[item], item):
            order[at] = order[at - 1]
            at -= 1
        order[at] = item
