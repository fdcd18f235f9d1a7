"""One layout of the wide family, by rejection sampling, with a route that shows it to be legal."""

import math
from typing import NamedTuple

import numpy as np

from uav_env.airspace.geometry import AX, AY, BX, BY, RADIUS, X, Y, leg_clearance, length
from uav_env.airspace.route_tree import PARENT, best_waypoint, grow_whole_tree
from uav_env.basics.jit import Floats, kernel, leaf, subroutine
from uav_env.basics.records import columns
from uav_env.basics.rng import derive, episode_key, uniform
from uav_env.basics.user_table import MIN_RATE
from uav_env.channel.link import Link, open_link, subcarrier_rate
from uav_env.problem.flight_spec import Course
from uav_env.service.algorithm1 import subcarriers_needed

ATTEMPTS = 500
DRAWN, NO_WAY, NO_RATES = range(3)
FAILURES = {
    NO_WAY: f"the zones left no way from start to end in {ATTEMPTS} draws. Use fewer random.zones.",
    NO_RATES: f"the minimum rates could not be met in {ATTEMPTS} draws. Lower "
    "random.min_rates or random.areas_m, or raise random.powers_dbm or radio.subcarriers.",
}
CROSSING_SLOTS = 15.0, 45.0  # Crossing the area takes a number of slots in this range.
LONGEST_ROUTE = 3.0  # The route home may take as long as this many crossings.
FEWEST_SLOTS = 10
_BORDER = 0.02  # Zones keep this fraction of the area's side from the start and the end.
_EASING = 0.8  # Minimum rates shrink by this until they can be met.
SHAPE = columns("circle", "wall", "gap", "concave")
ZONE_ROWS = 8  # The most that a shape or a fence takes.
FRAME_ROWS = 4  # A fence is a hole in a forbidden square. These are that square's edges.
_FRAME = 50.0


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


@leaf
def between(key: np.uint64, index: int, low: float, high: float) -> float:
    return low + (high - low) * uniform(key, index)


@kernel
def draw_shape(key: np.uint64, shape: int, margin: float, rows: Floats) -> int:
    """Fill the first `rows` with a shape at a random place and angle. Return how many."""
    width, depth = between(key, 0, 0.2, 0.5), between(key, 1, 0.15, 0.45)
    thick = between(key, 2, 0.01, 0.06)
    count = ZONE_ROWS
    if shape == SHAPE.circle:
        _circle(0.0, 0.5 * depth - 0.025, rows[0])
        count = 1
    elif shape == SHAPE.wall:
        count = _box(-0.9 * width, 0.9 * width, 0.0, thick, margin, rows)
    elif shape == SHAPE.gap and uniform(key, 7) < 0.4:  # Two chains of circles leave this gap.
        radius = 0.03 + thick
        half = between(key, 3, 0.0005, 0.01)
        for n in range(count):
            _circle((1 - 2 * (n % 2)) * (half + radius * (1 + 1.5 * (n // 2))), radius, rows[n])
    elif shape == SHAPE.gap:
        half = margin + between(key, 3, 0.001, 0.015)
        _box(-half - 1.3 * width, -half, 0.0, thick, margin, rows)
        _box(half, half + 1.3 * depth, 0.0, thick, margin, rows[4:])
    else:  # A cup, whose left side may be short enough to make it an L.
        x, y = width / 2, depth / 2
        left = y if uniform(key, 3) < 0.6 else 1.2 * thick - y
        xs = (-x, x, x, x - thick, x - thick, thick - x, thick - x, -x)
        ys = (-y, -y, y, y, thick - y, thick - y, left, left)
        for n in range(count):
            rows[n, AX], rows[n, AY] = xs[n], ys[n]
        _close(rows[:count], margin)
    angle = between(key, 4, 0.0, 2 * math.pi)
    cos, sin = math.cos(angle), math.sin(angle)
    for row in rows[:count]:
        for at in (AX, BX):
            x, y = row[at + X], row[at + Y]
            row[at + X] = between(key, 5, 0.15, 0.85) + x * cos - y * sin
            row[at + Y] = between(key, 6, 0.15, 0.85) + x * sin + y * cos
    return count


@leaf
def draw_fence(key: np.uint64, margin: float, rows: Floats) -> int:
    """Fill the first `rows` with a keep-in fence, and return how many.

    Its corners go clockwise round the middle at uneven distances, so it may be concave.
    """
    count = int(between(key, 0, 5.0, ZONE_ROWS + 1.0))
    first = between(key, 1, 0.0, 2 * math.pi)
    for n in range(count):
        angle = first - 2 * math.pi * n / count
        reach = between(key, 2 + n, 0.35, 0.85)
        rows[n, AX], rows[n, AY] = 0.5 + reach * math.cos(angle), 0.5 + reach * math.sin(angle)
    _close(rows[:count], margin)
    return count


@leaf
def draw_frame(margin: float, rows: Floats) -> int:
    """Fill the first `rows` with the square in which a fence is a hole, and return how many."""
    return _box(-_FRAME, _FRAME, -_FRAME, _FRAME, margin, rows)


@leaf
def _circle(x: float, radius: float, row: Floats) -> None:
    row[AX], row[AY] = x, 0.0
    row[BX], row[BY] = x, 0.0
    row[RADIUS] = radius


@leaf
def _box(left: float, right: float, low: float, high: float, margin: float, rows: Floats) -> int:
    for n, (x, y) in enumerate(((left, low), (right, low), (right, high), (left, high))):
        rows[n, AX], rows[n, AY] = x, y
    _close(rows[:4], margin)
    return 4


@leaf
def _close(ring: Floats, margin: float) -> None:
    """Make each corner the start of an edge to the next."""
    for n in range(len(ring)):
        after = ring[(n + 1) % len(ring)]
        ring[n, BX], ring[n, BY] = after[AX], after[AY]
        ring[n, RADIUS] = margin


def zones_of(rows: Floats) -> list[dict[str, object]]:
    """The obstacles `rows` (M, 5) as a scenario's `zones`. A fence's frame must be left out."""
    zones: list[dict[str, object]] = []
    ring: list[tuple[float, float]] = []
    for ax, ay, bx, by, radius in rows.tolist():
        if (ax, ay) == (bx, by):
            zones.append({"center": (ax, ay), "radius_m": radius})
            continue
        ring.append((ax, ay))
        if (bx, by) == ring[0]:
            x, y = np.transpose(ring)
            is_clockwise = bool(x @ np.roll(y, -1) < y @ np.roll(x, -1))
            zones.append({"polygon": ring, "margin_m": radius, "keep_in": is_clockwise})
            ring = []
    return zones
