"""The zones of the wide family, drawn as rows of obstacles in the unit square."""

import math

import numpy as np

from uav_env.airspace.geometry import AX, AY, BX, BY, RADIUS, X, Y
from uav_env.basics.jit import Floats, kernel, leaf
from uav_env.basics.records import columns
from uav_env.basics.rng import uniform

SHAPE = columns("circle", "wall", "gap", "concave")
ZONE_ROWS = 8  # The most that a shape or a fence takes.
FRAME_ROWS = 4  # A fence is a hole in a forbidden square. These are that square's edges.
_FRAME = 50.0


@leaf
def between(key: np.uint64, index: int, low: float, high: float) -> float:
    """The uniform draw from `low` to `high` that has this `key` and `index`."""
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
