"""A tridiagonal primal-dual interior-point method, for the convex step of `sca`.

    minimise Σ_n (½ curvature_n |move_n|² + slope_n · move_n) + Σ_i penalty_i max(limit_i, 0)

Only neighbouring waypoints are coupled, so each Newton system is block tridiagonal, and the Thomas
algorithm solves it in O(N). A general cone solver takes over ten times as long.
"""

from typing import NamedTuple

import numpy as np

from uav_env.basics.jit import Floats, Record, Records, always_compiled, leaf

# A limit is ½ bend |d|² + slope · d + excess ≤ 0, with the penalty `penalty` for each unit over.
# d is the move of `waypoint`, or for a leg, that less the move of the waypoint before it.
_COEFFICIENTS = [(name, "f8") for name in ("bend", "slope_x", "slope_y", "excess", "penalty")]
LIMIT = np.dtype([("waypoint", "i8"), ("is_leg", "?"), *_COEFFICIENTS], align=True)
# The method keeps these numbers for a limit, whose value is over − slack with both positive.
_STATE = np.dtype(
    [(name, "f8") for name in ("slack", "over", "dual", "gx", "gy", "miss", "ease", "change")]
)
# A waypoint has the symmetric blocks on and before the diagonal, and the right-hand side.
_ROW = np.dtype([(name, "f8") for name in ("xx", "xy", "yy", "bxx", "bxy", "byy", "x", "y")])
_MAX_ROUNDS = 120
_TOLERANCE = 1e-7


class TridiagonalProblem(NamedTuple):
    """Minimise Σ ½ curvature |move|² + slope · move, with the first and last waypoint fixed."""

    curvature: Floats  # (N + 1,)
    slope: Floats  # (N + 1, 2)
    limits: Records  # LIMIT


def solve(problem: TridiagonalProblem) -> Floats:
    """The moves (N + 1, 2). They are the last ones tried if the method doesn't converge."""
    moves = np.zeros_like(problem.slope)
    _solve(problem, np.empty(len(problem.limits), _STATE), np.empty(len(moves), _ROW), moves)
    return moves


@always_compiled
@leaf
def _solve(problem: TridiagonalProblem, states: Records, rows: Records, moves: Floats) -> None:
    limits, target = problem.limits, 0.1
    for i in range(len(limits)):
        state, penalty = states[i], limits[i].penalty
        state.slack = max(-limits[i].excess, 0.0) + 0.3
        state.dual = min(target / state.slack, penalty / 2)
        state.over = target / (penalty - state.dual)
    for _ in range(_MAX_ROUNDS):
        worst = _assemble(problem, states, moves, target, rows)
        if target <= _TOLERANCE and worst <= _TOLERANCE:
            break
        _eliminate(rows)
        share = _longest_step(limits, states, rows, target)
        for n in range(1, len(moves) - 1):
            moves[n, 0] += share * rows[n].x
            moves[n, 1] += share * rows[n].y
        total = 0.0
        for i in range(len(limits)):
            state, penalty = states[i], limits[i].penalty
            slack, over = _changes(state, penalty, target)
            state.slack, state.over = state.slack + share * slack, state.over + share * over
            state.dual += share * state.change
            total += state.slack * state.dual + state.over * (penalty - state.dual)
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
    problem: TridiagonalProblem, states: Records, moves: Floats, target: float, rows: Records
) -> float:
    """Fill the Newton system. Return how far a limit is past what its slacks allow."""
    for n in range(len(rows)):
        row, curvature = rows[n], problem.curvature[n]
        row.xx = row.yy = curvature + 1e-9
        row.xy = row.bxx = row.bxy = row.byy = 0.0
        row.x = -problem.slope[n, 0] - curvature * moves[n, 0]
        row.y = -problem.slope[n, 1] - curvature * moves[n, 1]
    worst = 0.0
    for i in range(len(states)):
        limit, state = problem.limits[i], states[i]
        n, spare = limit.waypoint, limit.penalty - state.dual
        x, y = _of_limit(limit, moves[n, 0], moves[n, 1], moves[n - 1, 0], moves[n - 1, 1])
        gx, gy = limit.slope_x + limit.bend * x, limit.slope_y + limit.bend * y
        value = limit.excess + ((gx + limit.slope_x) * x + (gy + limit.slope_y) * y) / 2
        worst = max(worst, value - state.over + state.slack / 2)
        per_dual, per_spare = 1.0 / state.dual, 1.0 / spare
        state.gx, state.gy, state.miss = gx, gy, value + target * (per_dual - per_spare)
        state.ease = 1.0 / (state.slack * per_dual + state.over * per_spare)
        force, bend = state.dual + state.miss * state.ease, state.dual * limit.bend
        xx, xy, yy = bend + gx * gx * state.ease, gx * gy * state.ease, bend + gy * gy * state.ease
        _add(rows[n], xx, xy, yy, -force * gx, -force * gy)
        if limit.is_leg:
            _add(rows[n - 1], xx, xy, yy, force * gx, force * gy)
            rows[n].bxx, rows[n].bxy, rows[n].byy = -xx, -xy, -yy
    return worst


@leaf
def _add(row: Record, xx: float, xy: float, yy: float, x: float, y: float) -> None:
    row.xx, row.xy, row.yy = row.xx + xx, row.xy + xy, row.yy + yy
    row.x, row.y = row.x + x, row.y + y


@leaf
def _divided(row: Record, x: float, y: float) -> tuple[float, float]:
    """The vector (x, y), multiplied by the inverse of a row's diagonal block."""
    scale = 1.0 / (row.xx * row.yy - row.xy * row.xy)
    return (row.yy * x - row.xy * y) * scale, (row.xx * y - row.xy * x) * scale


@leaf
def _eliminate(rows: Records) -> None:
    """Replace the right-hand sides by the solution, with the block Thomas algorithm."""
    last = len(rows) - 1
    for n in range(2, last):
        row, before = rows[n], rows[n - 1]
        ax, ay = _divided(before, row.bxx, row.bxy)
        bx, by = _divided(before, row.bxy, row.byy)
        xx, xy = ax * row.bxx + ay * row.bxy, ax * row.bxy + ay * row.byy
        yy = bx * row.bxy + by * row.byy
        _add(row, -xx, -xy, -yy, -ax * before.x - ay * before.y, -bx * before.x - by * before.y)
    rows[0].x = rows[0].y = rows[last].x = rows[last].y = 0.0
    for n in range(last - 1, 0, -1):
        row, after = rows[n], rows[n + 1]
        x = row.x - after.bxx * after.x - after.bxy * after.y
        row.x, row.y = _divided(row, x, row.y - after.bxy * after.x - after.byy * after.y)


@leaf
def _changes(state: Record, penalty: float, target: float) -> tuple[float, float]:
    """The changes of `slack` and `over` in a full Newton step."""
    slack = (target - state.slack * state.change) / state.dual - state.slack
    return slack, (target + state.over * state.change) / (penalty - state.dual) - state.over


@leaf
def _longest_step(limits: Records, states: Records, rows: Records, target: float) -> float:
    """The share of the Newton step that keeps all slacks and duals positive."""
    steepest = 0.99
    for i in range(len(states)):
        limit, state, n = limits[i], states[i], limits[i].waypoint
        x, y = _of_limit(limit, rows[n].x, rows[n].y, rows[n - 1].x, rows[n - 1].y)
        state.change = (state.gx * x + state.gy * y + state.miss) * state.ease
        slack, over = _changes(state, limit.penalty, target)
        duals = max(-state.change / state.dual, state.change / (limit.penalty - state.dual))
        steepest = max(steepest, duals, -slack / state.slack, -over / state.over)
    return 0.99 / steepest
