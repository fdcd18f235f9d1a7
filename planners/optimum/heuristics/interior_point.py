"""The convex step of `sca`, solved by an interior-point method made for a chain of waypoints.

Only neighbouring waypoints are coupled, so each Newton system is block tridiagonal. A general
cone solver takes over ten times as long, which was half of the whole search.
"""

from typing import NamedTuple

import numpy as np

from uav_env.basics.jit import Floats, Record, Records, always_compiled, leaf

# The limit ½ bend |d|² + slope · d + excess ≤ 0, which may be passed at `price` for each unit.
# d is the move of `waypoint`, or for a leg, that less the move of the waypoint before it.
LIMIT = np.dtype(
    [
        ("waypoint", "i8"),
        ("is_leg", "?"),
        ("bend", "f8"),
        ("slope_x", "f8"),
        ("slope_y", "f8"),
        ("excess", "f8"),
        ("price", "f8"),
    ],
    align=True,
)
# The method's own numbers for a limit: its value = over − room, both positive.
_STATE = np.dtype(
    [(name, "f8") for name in ("room", "over", "dual", "gx", "gy", "miss", "ease", "change")]
)
# For a waypoint: the symmetric blocks on and before the diagonal, and the right-hand side.
_ROW = np.dtype([(name, "f8") for name in ("xx", "xy", "yy", "bxx", "bxy", "byy", "x", "y")])
_MAX_ROUNDS = 120
_TOLERANCE = 1e-7


class TridiagonalProblem(NamedTuple):
    """Minimise Σ ½ curvature |move|² + slope · move. The first and last waypoint don't move."""

    curvature: Floats  # (N + 1,)
    slope: Floats  # (N + 1, 2)
    limits: Records  # LIMIT


def solve(chain: TridiagonalProblem) -> Floats:
    """The moves (N + 1, 2). They are the last ones tried if the method doesn't converge."""
    moves = np.zeros_like(chain.slope)
    _solve(chain, np.empty(len(chain.limits), _STATE), np.empty(len(moves), _ROW), moves)
    return moves


@always_compiled
@leaf
def _solve(chain: TridiagonalProblem, states: Records, rows: Records, moves: Floats) -> None:
    limits, target = chain.limits, 0.1
    for i in range(len(limits)):
        state, price = states[i], limits[i].price
        state.room = max(-limits[i].excess, 0.0) + 0.3
        state.dual = min(target / state.room, price / 2)
        state.over = target / (price - state.dual)
    for _ in range(_MAX_ROUNDS):
        worst = _assemble(chain, states, moves, target, rows)
        if target <= _TOLERANCE and worst <= _TOLERANCE:
            break
        _eliminate(rows)
        share = _longest_step(limits, states, rows, target)
        for n in range(1, len(moves) - 1):
            moves[n, 0] += share * rows[n].x
            moves[n, 1] += share * rows[n].y
        total = 0.0
        for i in range(len(limits)):
            state, price = states[i], limits[i].price
            room, over = _changes(state, price, target)
            state.room, state.over = state.room + share * room, state.over + share * over
            state.dual += share * state.change
            total += state.room * state.dual + state.over * (price - state.dual)
        # After a short step, aim at the centre again before pressing on.
        eagerness = 0.1 + 0.6 * (1.0 - share) ** 2
        target = max(eagerness * total / (2 * len(limits)), _TOLERANCE / 2)


@leaf
def _of_limit(
    limit: Record, x: float, y: float, before_x: float, before_y: float
) -> tuple[float, float]:
    return (x - before_x, y - before_y) if limit.is_leg else (x, y)


@leaf
def _assemble(
    chain: TridiagonalProblem, states: Records, moves: Floats, target: float, rows: Records
) -> float:
    """Fill the Newton system. Return how far a limit is past what its slacks allow."""
    for n in range(len(rows)):
        row, curvature = rows[n], chain.curvature[n]
        row.xx = row.yy = curvature + 1e-9
        row.xy = row.bxx = row.bxy = row.byy = 0.0
        row.x = -chain.slope[n, 0] - curvature * moves[n, 0]
        row.y = -chain.slope[n, 1] - curvature * moves[n, 1]
    worst = 0.0
    for i in range(len(states)):
        limit, state = chain.limits[i], states[i]
        n, spare = limit.waypoint, limit.price - state.dual
        x, y = _of_limit(limit, moves[n, 0], moves[n, 1], moves[n - 1, 0], moves[n - 1, 1])
        gx, gy = limit.slope_x + limit.bend * x, limit.slope_y + limit.bend * y
        value = limit.excess + ((gx + limit.slope_x) * x + (gy + limit.slope_y) * y) / 2
        worst = max(worst, value - state.over + state.room / 2)
        per_dual, per_spare = 1.0 / state.dual, 1.0 / spare
        state.gx, state.gy, state.miss = gx, gy, value + target * (per_dual - per_spare)
        state.ease = 1.0 / (state.room * per_dual + state.over * per_spare)
        force, bend = state.dual + state.miss * state.ease, state.dual * limit.bend
        xx, xy, yy = bend + gx * gx * state.ease, gx * gy * state.ease, bend + gy * gy * state.ease
        _add(rows[n], xx, xy, yy, -force * gx, -force * gy)
        if limit.is_leg:
            _add(rows[n - 1], xx, xy, yy, force * gx, force * gy)
            rows[n].bxx, rows[n].bxy, rows[n].byy = -xx, -xy, -yy
    return worst


@leaf
def _add(row: Record, xx: float, xy: float, yy: float, x: float, y: float) -> None:
    row.xx, row.xy, row.yy, row.x, row.y = (
        row.xx + xx,
        row.xy + xy,
        row.yy + yy,
        row.x + x,
        row.y + y,
    )


@leaf
def _divided(row: Record, x: float, y: float) -> tuple[float, float]:
    """By a row's diagonal block."""
    scale = 1.0 / (row.xx * row.yy - row.xy * row.xy)
    return (row.yy * x - row.xy * y) * scale, (row.xx * y - row.xy * x) * scale


@leaf
def _eliminate(rows: Records) -> None:
    """Replace the right-hand sides by the solution."""
    last = len(rows) - 1
    for n in range(2, last):
        row, before = rows[n], rows[n - 1]
        ax, ay = _divided(before, row.bxx, row.bxy)
        bx, by = _divided(before, row.bxy, row.byy)
        xx, xy, yy = (
            ax * row.bxx + ay * row.bxy,
            ax * row.bxy + ay * row.byy,
            bx * row.bxy + by * row.byy,
        )
        _add(row, -xx, -xy, -yy, -ax * before.x - ay * before.y, -bx * before.x - by * before.y)
    rows[0].x = rows[0].y = rows[last].x = rows[last].y = 0.0
    for n in range(last - 1, 0, -1):
        row, after = rows[n], rows[n + 1]
        x = row.x - after.bxx * after.x - after.bxy * after.y
        row.x, row.y = _divided(row, x, row.y - after.bxy * after.x - after.byy * after.y)


@leaf
def _changes(state: Record, price: float, target: float) -> tuple[float, float]:
    """Of `room` and `over`, in a full step."""
    room = (target - state.room * state.change) / state.dual - state.room
    return room, (target + state.over * state.change) / (price - state.dual) - state.over


@leaf
def _longest_step(limits: Records, states: Records, rows: Records, target: float) -> float:
    """The share of the Newton step that keeps all slacks and duals positive."""
    steepest = 0.99
    for i in range(len(states)):
        limit, state, n = limits[i], states[i], limits[i].waypoint
        x, y = _of_limit(limit, rows[n].x, rows[n].y, rows[n - 1].x, rows[n - 1].y)
        state.change = (state.gx * x + state.gy * y + state.miss) * state.ease
        room, over = _changes(state, limit.price, target)
        duals = max(-state.change / state.dual, state.change / (limit.price - state.dual))
        steepest = max(steepest, duals, -room / state.room, -over / state.over)
    return 0.99 / steepest
