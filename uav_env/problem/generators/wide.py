"""One layout of the wide family, by rejection sampling, with a route that shows it to be legal."""

from typing import NamedTuple

import numpy as np

from uav_env.airspace.geometry import X, Y, leg_clearance, length
from uav_env.airspace.route_tree import PARENT, best_waypoint, grow_whole_tree
from uav_env.basics.jit import Floats, kernel, leaf, subroutine
from uav_env.basics.rng import derive, episode_key, uniform
from uav_env.basics.user_table import MIN_RATE
from uav_env.channel.link import Link, open_link, subcarrier_rate
from uav_env.problem.flight_spec import Course
from uav_env.problem.generators.wide_zones import SHAPE, between, draw_fence, draw_frame, draw_shape
from uav_env.service.algorithm1 import subcarriers_needed

ATTEMPTS = 500
DRAWN, NO_WAY, NO_RATES = range(3)
CROSSING_SLOTS = 15.0, 45.0  # Crossing the area takes a number of slots in this range.
LONGEST_ROUTE = 3.0  # The route home may take as long as this many crossings.
FEWEST_SLOTS = 10
_BORDER = 0.02  # Zones keep this fraction of the area's side from the start and the end.
_EASING = 0.8  # Minimum rates shrink by this until they can be met.


class Span(NamedTuple):
    low: float
    high: float


class Spans(NamedTuple):
    """A `WideLayout` as kernels take it."""

    users: Span
    min_rates: Span
    zones: Span
    areas_m: Span
    speeds_mps: Span
    spare: Span
    altitudes_m: Span
    powers_dbm: Span
    shapes: int  # Bit n is set if SHAPE n may be drawn.
    fences: float
    round_trips: float
    subcarriers: int  # No layout has fewer.
    gain_db: float  # The SNR at 1 m, less the power.


class Drawn(NamedTuple):
    """The numbers of a drawn layout. `failure` is DRAWN, or the reason why there is none."""

    failure: int
    course: Course
    slot_s: float
    speed_mps: float
    altitude_m: float
    power_dbm: float
    gain_m2: float
    subcarriers: int
    users: int  # The rows that are in use, here and below.
    borders: int
    obstacles: int  # The borders, and then a fence's frame.
    waypoints: int  # 0 if the way home is straight.


@subroutine
@kernel
def draw_wide(
    seed: np.uint64, episode: int, spans: Spans, users: Floats, obstacles: Floats, tree: Floats
) -> Drawn:
    """Fill the first rows of `users`, `obstacles` and the shield's `tree`."""
    root = episode_key(seed, episode)
    failure = NO_WAY
    for attempt in range(ATTEMPTS):
        key = derive(root, attempt)
        area = _log_uniform(key, 0, spans.areas_m.low, spans.areas_m.high)
        speed = _within(key, 1, spans.speeds_mps)
        crossing = between(key, 2, *CROSSING_SLOTS)
        slot_s = area / (speed * crossing)
        step = speed * slot_s
        sx, sy = uniform(key, 3), uniform(key, 4)
        is_round = uniform(key, 5) < spans.round_trips
        ex, ey = (sx, sy) if is_round else (uniform(key, 6), uniform(key, 7))
        borders, rows = _draw_zones(derive(key, 8), spans, sx, sy, ex, ey, obstacles)
        zones = obstacles[: max(rows, 0)]
        zones *= area
        sx, sy = sx * area, sy * area
        ex, ey = ex * area, ey * area

        # Cubing makes tight deadlines common. A round trip has nothing but its spare time.
        slack = uniform(key, 9) ** (1 if is_round else 3)
        spare = 1 + int(crossing * (spans.spare.low + slack * (spans.spare.high - spans.spare.low)))
        tree[0, X], tree[0, Y] = ex, ey
        size = 0
        first, needed = best_waypoint(sx, sy, tree[:1], zones, step)
        longest = int(LONGEST_ROUTE * crossing)
        if first < 0 and rows >= 0:
            size = grow_whole_tree(tree, zones, step, longest + spare, sx, sy)
            first, needed = best_waypoint(sx, sy, tree[:size], zones, step)
        course = Course(sx, sy, ex, ey, step, max(needed + spare, FEWEST_SLOTS))

        drawn = users[: int(_log_uniform(key, 10, spans.users.low, spans.users.high + 1))]
        altitude = _within(key, 11, spans.altitudes_m)
        power = _within(key, 12, spans.powers_dbm)
        gain = 10 ** ((power + spans.gain_db) / 10)
        subcarriers = max(spans.subcarriers, int(len(drawn) * between(key, 13, 1.5, 5.0)))
        if rows >= 0 and first >= 0 and needed <= longest:
            _draw_users(derive(key, 14), spans, area, drawn)
            link = open_link(gain, altitude, 0, np.empty(0), False)
            rates = _worst_rates(drawn, sx, sy, first, tree, link)
            fits = _fit_min_rates(drawn, rates, subcarriers, spans.min_rates.low)
            failure = DRAWN if fits else NO_RATES
        if failure == DRAWN:
            break
    radio = altitude, power, gain, subcarriers
    return Drawn(failure, course, slot_s, speed, *radio, len(drawn), borders, rows, size)


@leaf
def _within(key: np.uint64, index: int, span: Span) -> float:
    return between(key, index, span.low, span.high)


@leaf
def _log_uniform(key: np.uint64, index: int, low: float, high: float) -> float:
    """A draw from `low` to `high` that is uniform on a logarithmic scale."""
    return float(low * (high / low) ** uniform(key, index))


@kernel
def _draw_zones(
    key: np.uint64, spans: Spans, sx: float, sy: float, ex: float, ey: float, rows: Floats
) -> tuple[int, int]:
    """Draw zones in the unit square, into `rows`.

    Return the rows in use without and with a fence's frame, or -1 twice if the zones don't fit.
    """
    wanted = int(between(key, 0, spans.zones.low, spans.zones.high + 1))
    margin = between(key, 1, 0.001, 0.012)
    has_fence = uniform(key, 2) < spans.fences
    used = placed = 0
    for attempt in range(3, 3 + 40 * (wanted + 1)):
        if placed == wanted + has_fence:
            return used, used + (draw_frame(margin, rows[used:]) if has_fence else 0)
        own = derive(key, attempt)
        shape = int(len(SHAPE) * uniform(key, -attempt))
        if placed == wanted:
            count = draw_fence(own, margin, rows[used:])
            stop = used + count + draw_frame(margin, rows[used + count :])
        elif spans.shapes >> shape & 1:
            count = draw_shape(own, shape, margin, rows[used:])
            stop = used + count
        else:
            continue
        new = rows[used:stop]
        if min(leg_clearance(sx, sy, sx, sy, new), leg_clearance(ex, ey, ex, ey, new)) > _BORDER:
            used += count
            placed += 1
    return -1, -1


@leaf
def _draw_users(key: np.uint64, spans: Spans, area: float, users: Floats) -> None:
    """Draw the users uniformly in a square that is the whole area, or a part of it."""
    side = min(between(key, 0, 0.25, 1.75), 1.0)
    are_alike = uniform(key, 1) < 0.4
    left, low = (1 - side) * uniform(key, 2), (1 - side) * uniform(key, 3)
    for k in range(len(users)):
        users[k, X] = area * (left + side * uniform(key, 4 + 3 * k))
        users[k, Y] = area * (low + side * uniform(key, 5 + 3 * k))
        users[k, MIN_RATE] = _within(key, 6 if are_alike else 6 + 3 * k, spans.min_rates)


@kernel
def _worst_rates(users: Floats, x: float, y: float, first: int, tree: Floats, link: Link) -> Floats:
    """(K,): each user's lowest rate on the route home from (x, y), which is at a bend or an end."""
    rates = np.empty(len(users))
    for k in range(len(users)):
        ux, uy = users[k, X], users[k, Y]
        w = first
        farthest = max(length(x - ux, y - uy), length(tree[0, X] - ux, tree[0, Y] - uy))
        while w:
            farthest = max(farthest, length(tree[w, X] - ux, tree[w, Y] - uy))
            w = int(tree[w, PARENT])
        rates[k] = 0.999 * subcarrier_rate(farthest**2, link, 1.0)
    return rates


@leaf
def _fit_min_rates(users: Floats, rates: Floats, subcarriers: int, least: float) -> bool:
    """Lower the minimum rates towards `least` until they fit. Return whether they do."""
    for _ in range(60):
        demand = 0
        for k in range(len(users)):
            demand += subcarriers_needed(users[k, MIN_RATE], rates[k], subcarriers)
        if demand <= subcarriers:
            return True
        for k in range(len(users)):
            users[k, MIN_RATE] = least + _EASING * (users[k, MIN_RATE] - least)
    return False
