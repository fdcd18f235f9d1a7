"""A banded primal-dual interior-point method, for the convex step of `smooth`.

    minimise Σ (½ curvature × move² + slope × move) + Σ_i penalty_i max(limit_i, 0)

Each of W waypoints has D coordinates, of which the first two are x and y. A limit joins two near
waypoints at most, so each Newton system is banded, and Cholesky's method solves it in O(W).
"""

from typing import NamedTuple

import numpy as np

from uav_env.basics.jit import Floats, Ints, Record, Records, always_compiled, leaf

ALONE = -1  # A limit on one waypoint's move has this as its `earlier` waypoint.
FIXED = 1e30  # This curvature holds a coordinate where it is.
_MAX_ITERATIONS = 120
_TOLERANCE = 1e-7
# A limit's value is `violation` − `slack`. Both are positive, and `dual` lies below the penalty.
_STATE = np.dtype(
    [(name, "f8") for name in ("slack", "violation", "dual", "dual_step", "residual", "scaling")]
)


class Limits(NamedTuple):
    """L limits ½ bend (d_x² + d_y²) + slope · d + excess ≤ 0.

    Here d is the move of `waypoint`, less that of the `earlier` one.
    """

    waypoint: Ints  # (L,)
    earlier: Ints  # (L,)
    bend: Floats  # (L,)
    slope: Floats  # (L, D)
    excess: Floats  # (L,)
    penalty: Floats  # (L,)


class _Newton(NamedTuple):
    band: Floats  # (W D, width): entry [i, k] is that of the matrix's row i and column i − k
    step: Floats  # (W D,): the right-hand side, and then the solution
    gradients: Floats  # (L, D)
    states: Records  # (L,)


def solve(curvature: Floats, slope: Floats, limits: Limits) -> Floats:
    """The moves (W, D) for a `curvature` and a `slope` of that shape.

    They are the last ones tried if the method doesn't converge.
    """
    span = np.where(limits.earlier == ALONE, 0, limits.waypoint - limits.earlier).max()
    band = np.empty((slope.size, (span + 1) * slope.shape[1]))
    states = np.empty(len(limits.bend), _STATE)
    newton = _Newton(band, np.empty(slope.size), np.empty(limits.slope.shape), states)
    moves = np.zeros(slope.size)
    _solve(curvature.ravel(), slope.ravel(), limits, newton, moves)
    return moves.reshape(slope.shape)


@always_compiled
@leaf
def _solve(
    curvature: Floats, slope: Floats, limits: Limits, newton: _Newton, moves: Floats
) -> None:
    states = newton.states
    barrier = 0.1
    for i in range(len(states)):
        state = states[i]
        state.slack = max(-limits.excess[i], 0.0) + 0.3
        state.dual = min(barrier / state.slack, limits.penalty[i] / 2)
        state.violation = barrier / (limits.penalty[i] - state.dual)
    for _ in range(_MAX_ITERATIONS):
        for v in range(len(moves)):
            for k in range(newton.band.shape[1]):
                newton.band[v, k] = 0.0
            newton.band[v, 0] = curvature[v] + 1e-9
            newton.step[v] = -slope[v] - curvature[v] * moves[v]
        primal_residual = 0.0
        for i in range(len(states)):
            primal_residual = max(primal_residual, _add_limit(limits, i, moves, barrier, newton))
        if barrier <= _TOLERANCE and primal_residual <= _TOLERANCE:
            break
        _solve_banded(newton.band, newton.step)
        share = _step_length(limits, newton, barrier)
        for v in range(len(moves)):
            moves[v] += share * newton.step[v]
        duality_gap = 0.0
        for i in range(len(states)):
            state = states[i]
            slack_step, violation_step = _primal_steps(state, limits.penalty[i], barrier)
            state.slack += share * slack_step
            state.violation += share * violation_step
            state.dual += share * state.dual_step
            duality_gap += state.slack * state.dual
            duality_gap += state.violation * (limits.penalty[i] - state.dual)
        # After a short step, aim at the central path again before pressing on.
        centring = 0.1 + 0.6 * (1.0 - share) ** 2
        barrier = max(centring * duality_gap / (2 * len(states)), _TOLERANCE / 2)


@leaf
def _difference(limits: Limits, i: int, axis: int, vector: Floats) -> float:
    """One coordinate of limit i's d, for the moves in `vector`."""
    size = limits.slope.shape[1]
    own = vector[limits.waypoint[i] * size + axis]
    return own if limits.earlier[i] == ALONE else own - vector[limits.earlier[i] * size + axis]


@leaf
def _add_limit(limits: Limits, i: int, moves: Floats, barrier: float, newton: _Newton) -> float:
    """Add limit i to the Newton system. Return how far it is past what its slacks allow."""
    band, gradients = newton.band, newton.gradients
    state = newton.states[i]
    size = gradients.shape[1]
    value = limits.excess[i]
    for axis in range(size):
        d = _difference(limits, i, axis, moves)
        gradients[i, axis] = limits.slope[i, axis] + (limits.bend[i] * d if axis < 2 else 0.0)
        value += (gradients[i, axis] + limits.slope[i, axis]) * d / 2
    per_dual = 1.0 / state.dual
    per_spare = 1.0 / (limits.penalty[i] - state.dual)
    state.residual = value + barrier * (per_dual - per_spare)
    state.scaling = 1.0 / (state.slack * per_dual + state.violation * per_spare)
    force = state.dual + state.residual * state.scaling
    own, other = limits.waypoint[i] * size, limits.earlier[i] * size
    for row in range(size):
        newton.step[own + row] -= force * gradients[i, row]
        if other >= 0:
            newton.step[other + row] += force * gradients[i, row]
        for column in range(size):
            entry = state.scaling * gradients[i, row] * gradients[i, column]
            if column == row and row < 2:
                entry += state.dual * limits.bend[i]
            if column <= row:
                band[own + row, row - column] += entry
            if other >= 0:
                band[own + row, own + row - other - column] -= entry
                if column <= row:
                    band[other + row, row - column] += entry
    return value - state.violation + state.slack / 2


@leaf
def _solve_banded(band: Floats, vector: Floats) -> None:
    """Replace `vector` by the solution, and the diagonal of `band` by its pivots' inverses."""
    size, width = band.shape
    for v in range(size):
        # A pivot that rounding has cancelled is dropped, as in Wright's modified Cholesky.
        band[v, 0] = 1.0 / band[v, 0] if band[v, 0] > 1e-12 else 0.0
        for below in range(1, min(width, size - v)):
            factor = band[v + below, below] * band[v, 0]
            vector[v + below] -= factor * vector[v]
            for between in range(1, below + 1):
                band[v + below, below - between] -= factor * band[v + between, between]
    for v in range(size - 1, -1, -1):
        rest = vector[v]
        for below in range(1, min(width, size - v)):
            rest -= band[v + below, below] * vector[v + below]
        vector[v] = rest * band[v, 0]


@leaf
def _primal_steps(state: Record, penalty: float, barrier: float) -> tuple[float, float]:
    """The changes of `slack` and `violation` in a full Newton step."""
    slack = (barrier - state.slack * state.dual_step) / state.dual
    violation = (barrier + state.violation * state.dual_step) / (penalty - state.dual)
    return slack - state.slack, violation - state.violation


@leaf
def _step_length(limits: Limits, newton: _Newton, barrier: float) -> float:
    """The share of the Newton step that keeps all slacks and duals positive."""
    steepest = 0.99
    for i in range(len(newton.states)):
        state, penalty = newton.states[i], limits.penalty[i]
        change = state.residual
        for axis in range(limits.slope.shape[1]):
            change += newton.gradients[i, axis] * _difference(limits, i, axis, newton.step)
        state.dual_step = change * state.scaling
        slack_step, violation_step = _primal_steps(state, penalty, barrier)
        duals = max(-state.dual_step / state.dual, state.dual_step / (penalty - state.dual))
        steepest = max(steepest, duals, -slack_step / state.slack)
        steepest = max(steepest, -violation_step / state.violation)
    return 0.99 / steepest
