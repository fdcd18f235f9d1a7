"""The usual alternation for a fleet: allocate, then move all UAVs in one convex step.

With interference, a rate is log(1 + all SNRs) − log(1 + the interfering ones). The first term is
convex in the squared distances, so its tangent lies below it. The second is replaced by a
paraboloid with its slope and its highest curvature. Separation is kept as a zone is: by a line.
"""

from collections.abc import Iterator
from functools import partial

import cvxpy as cp
import numpy as np
from scipy import sparse

from planners.dc.convex_step import PENALTIES, ConvexSolver
from planners.optimum.heuristics.weighted_sca import Candidate, candidate_of
from uav_env import Scenario
from uav_env.airspace.half_planes import SPEED_MARGIN, fleet_half_planes
from uav_env.basics.jit import Floats
from uav_env.channel.link import MIN_RATE, rate_slope, snr_at
from uav_env.problem.timeline import slots_of, timeline

_PATIENCE, _TOLERANCE = 4, 1e-4
_RATE_MARGIN = 1e-5
_DRAG = 1e-6  # Holds a UAV that nothing else acts on.


def alternate(
    scenario: Scenario, paths: Floats, solver: ConvexSolver, rounds: int
) -> Iterator[Candidate]:
    """Yield the flight on `paths`, then the result of every step."""
    candidate, level, bests = candidate_of(scenario, paths), 0, [0.0]
    yield candidate
    size = paths.shape[0] * paths.shape[1] * (1 + len(scenario.users) // 4)
    for _ in range(rounds if scenario.flight.slots > 1 else 0):
        moves = solver.solve(size, partial(_problem, candidate, PENALTIES[level]))
        if moves is None:
            return
        paths = paths + np.pad(moves.reshape(len(paths), -1, 2), ((0, 0), (1, 1), (0, 0)))
        yield (candidate := candidate_of(scenario, paths))
        level = min(level + (not candidate.flight.feasible), len(PENALTIES) - 1)
        bests.append(max(bests[-1], candidate.value * candidate.flight.feasible))
        waited = _PATIENCE * (1 if bests[-1] else 3)
        if len(bests) > waited and bests[-1] <= (1 + _TOLERANCE) * bests[-1 - waited]:
            return


def _problem(candidate: Candidate, penalty: float) -> tuple[cp.Problem, cp.Variable, float]:
    """The step, the moves of each UAV's waypoints 1 to N − 1 in turn, and their unit in metres."""
    scenario, paths, spec = (
        candidate.flight.scenario,
        candidate.flight.trajectory,
        candidate.flight.scenario.flight,
    )
    unit, free = max(spec.altitude_m, spec.range_m / 25), len(paths) * (spec.slots - 1)
    move, squares = cp.Variable((free, 2)), cp.Variable(free)
    rates, change = _rates(candidate, unit)
    changes = change @ cp.hstack([move[:, 0], move[:, 1], squares])

    counts, served = candidate.shares.counts, ~candidate.flight.outage[:, None]
    worth = (counts * served)[:-1] / scenario.radio.subcarriers
    gains = sparse.hstack([sparse.diags(row) for row in worth]) @ changes
    if scenario.objective.is_sum_rate:
        objective = cp.sum(gains)
    else:
        now = candidate.shares.totals / scenario.radio.subcarriers
        objective = len(now) * cp.min(now - now.min() + gains)
    objective -= _DRAG * cp.sum(squares)

    least = slots_of(timeline(scenario), 1, -1)[..., MIN_RATE] * (1 + _RATE_MARGIN)
    least = least * (served[:-1] | (not scenario.forgives_outages))
    short = (least / np.maximum(np.floor(counts[:-1] + 1e-3), 1) - rates).ravel()
    if (needy := np.flatnonzero(least > 0)).size:  # C1
        objective -= penalty * cp.sum(cp.pos(short[needy] - changes[needy]))
    apart_m = scenario.fleet.separation_m if scenario.fleet else 0.0
    sides, depths = fleet_half_planes(paths, scenario.obstacles(), apart_m, spec.step_m)
    if depths.size:  # C4 and the separation
        crossed = depths / unit - sides @ cp.hstack([move[:, 0], move[:, 1]])
        objective -= penalty * cp.sum(cp.pos(crossed))

    differences = sparse.eye(spec.slots, spec.slots - 1) - sparse.eye(
        spec.slots, spec.slots - 1, k=-1
    )
    legs = sparse.block_diag([differences] * len(paths), "csr") @ move
    legs += np.diff(paths, axis=1).reshape(-1, 2) / unit
    step = np.full(legs.shape[0], spec.step_m * (1 - SPEED_MARGIN) / unit)
    column = cp.reshape(squares - 1, (free, 1), order="F")
    constraints: list[cp.Constraint] = [
        cp.SOC(squares + 1, cp.hstack([2 * move, column]), axis=1),
        cp.SOC(cp.Constant(step), legs, axis=1),  # C5
    ]
    return cp.Problem(cp.Maximize(objective), constraints), move, unit


def _rates(candidate: Candidate, unit: float) -> tuple[Floats, sparse.csr_array]:
    """One subcarrier's rates (N − 1, K), and how they change with the moves' x, y and squares."""
    flight, scenario = candidate.flight, candidate.flight.scenario
    offsets = flight.trajectory[:, 1:-1, None] - slots_of(timeline(scenario), 1, -1)[..., :2]
    ground_m2 = (offsets**2).sum(axis=3)  # (U, N - 1, K)
    snr = snr_at(ground_m2, scenario.link)
    falls = -rate_slope(ground_m2, scenario.link) * (1 + snr)
    serves = flight.serving[:-1] == np.arange(len(snr))[:, None, None]
    interferes = ~serves & serves.any(axis=2, keepdims=True)
    interferes &= scenario.fleet is not None and scenario.fleet.reuses
    noise = 1 + (snr * interferes).sum(axis=0)
    heard = noise + (snr * serves).sum(axis=0)
    pull, push = falls * (serves | interferes) / heard, falls * interferes / noise
    slopes = 2 * unit * (push - pull) * np.moveaxis(offsets, 3, 0)
    values = np.concatenate([*slopes, -(unit**2) * (pull + 3 * push)])
    block, slot, user = np.nonzero(values)
    places = slot * values.shape[2] + user, block * values.shape[1] + slot
    shape = heard.size, values.shape[0] * values.shape[1]
    return np.log2(heard / noise), sparse.csr_array((values[block, slot, user], places), shape)
