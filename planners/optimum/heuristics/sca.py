"""From a rough path to a legal flight at a local optimum, by convex steps.

A rate is convex in the squared distance, so its tangent there is a lower bound, and for fixed
subcarrier counts each slot's bound is one paraboloid.
"""

from typing import NamedTuple

import numpy as np

from planners.fixed_allocation import FixedAllocation, fixed_allocation_of
from planners.optimum.heuristics.interior_point import LIMIT, TridiagonalProblem, solve
from planners.optimum.heuristics.projection import out_of_polygons
from planners.service_radii import service_radii
from uav_env import Flight, Scenario, score
from uav_env.airspace.half_planes import MARGIN_M, half_planes
from uav_env.basics.clock import Deadline
from uav_env.basics.jit import Floats, Ints, Records
from uav_env.basics.user_table import fading_in
from uav_env.channel.link import peak_rate, rate_slope
from uav_env.problem.timeline import slots_of, timeline
from uav_env.vehicle.kinematics import SPEED_MARGIN

_DISCS = 4  # Users in each slot whose subcarrier count is held, beside those out of range.
_FIRM = 300.0  # A price that no gain outweighs, in units of the steepest slope.
_MAX_STEPS = 12
_TOLERANCE = 2e-5


class TargetAllocation(NamedTuple):
    """Subcarrier counts (N, K) to try for in the first step, each worth a move of `worth_m`."""

    counts: Ints
    worth_m: float


def sca(
    scenario: Scenario,
    obstacles: Floats,
    path: Floats,
    deadline: Deadline,
    rival: float,
    target: TargetAllocation | None,
) -> Flight | None:
    """The best legal flight on the way, `path` included. It gives up if `rival` is out of reach."""
    flight = score(scenario, path)
    best = flight if flight.feasible else None
    for turn in range(_MAX_STEPS):
        if deadline.expired or (best is None and turn > 4):
            break
        # Water-filling has no steps in its earnings, so there is nothing to wish for.
        soft = target if turn == 0 and not scenario.link.fills_water else None
        terms, soft_m = (
            (FixedAllocation.of_counts(soft.counts), soft.worth_m)
            if soft
            else (fixed_allocation_of(flight, scenario.forgives_outages), 0)
        )
        moved = convex_step(scenario, obstacles, flight.trajectory, terms, soft_m)
        if moved is None:
            break
        flight = score(scenario, moved)
        if flight.feasible:
            gain = flight.score - (best.score if best else 0.0)
            best = flight if gain > 0 or best is None else best
            if not soft and (gain < _TOLERANCE * flight.score or flight.score + 5 * gain < rival):
                break
    return best


def convex_step(
    scenario: Scenario, obstacles: Floats, path: Floats, terms: FixedAllocation, soft_m: float
) -> Floats | None:
    """Lengths are in steps, and earnings in the steepest slope."""
    spec, users, link = scenario.flight, slots_of(timeline(scenario), 1, -1), scenario.link
    path = out_of_polygons(scenario, path)
    unit, counts = spec.step_m, terms.counts[:-1]
    offsets = path[1:-1, None] - users[..., :2]  # (N - 1, K, 2)
    distances = np.hypot(offsets[..., 0], offsets[..., 1])
    weights = -terms.worth[:-1] * rate_slope(distances**2, link, fading_in(users))
    curvature, slope = np.zeros(len(path)), np.zeros(path.shape)
    curvature[1:-1] = 2 * unit**2 * weights.sum(axis=1)
    slope[1:-1] = 2 * unit * np.einsum("nk,nkd->nd", weights, offsets)
    scale = max(np.abs(slope).max(), curvature.max(), 1e-12)
    firm = _FIRM * max(1.0, spec.slots / 50)

    radii = service_radii(counts, users, link) - MARGIN_M
    held = (radii < distances + spec.slots * unit) & (counts > 0)
    room = np.where(held, radii - distances, np.inf)
    last = min(_DISCS, users.shape[1]) - 1
    cut = np.partition(room, last, axis=1)[:, last, None]
    slot, user = np.nonzero(np.isfinite(room) & (room <= np.maximum(cut, 0.0)))
    price = peak_rate(link) / 2 * unit / soft_m / scale if soft_m else firm
    discs = _within(slot + 1, offsets[slot, user] / unit, radii[slot, user] / unit, price)

    away = path[1 : len(terms.centres)] - terms.centres[:-1]
    slot = np.flatnonzero(terms.radii[:-1] < np.linalg.norm(away, axis=1) + spec.range_m)
    powers = _within(slot + 1, away[slot] / unit, (terms.radii[slot] - MARGIN_M) / unit, firm)

    legs = np.diff(path, axis=0) / unit
    speeds = _within(np.arange(1, len(path)), legs, np.full(len(legs), 1 - SPEED_MARGIN), 30 * firm)
    speeds["is_leg"] = True

    planes = half_planes(path, obstacles)
    sides = _limits(planes.waypoint, 0.0, -planes.normal, planes.depth / unit, 3 * firm)
    near = np.flatnonzero(np.isfinite(planes.trust[1:-1])) + 1
    trusts = _within(near, np.zeros((len(near), 2)), planes.trust[near] / unit, 3 * firm)

    limits = np.concatenate([speeds, discs, powers, sides, trusts], dtype=LIMIT)
    # Whether or not the method converged: the scorer is the judge.
    moves = unit * solve(TridiagonalProblem(curvature / scale, slope / scale, limits))
    return path + moves if (np.abs(moves) < 1e12).all() else None


def _within(waypoints: Ints, offsets: Floats, radii: Floats, price: float) -> Records:
    """|offset + move| ≤ radius, scaled so that the excess is about a length."""
    radii, squared = np.maximum(radii, 0.0), np.einsum("nd,nd->n", offsets, offsets)
    bend = 1 / np.maximum(radii, 0.01)
    return _limits(waypoints, bend, bend[:, None] * offsets, bend * (squared - radii**2) / 2, price)


def _limits(
    waypoints: Ints, bend: Floats | float, slope: Floats, excess: Floats, price: float
) -> Records:
    limits = np.zeros(len(waypoints), LIMIT)
    limits["waypoint"], limits["bend"], limits["excess"] = waypoints, bend, excess
    limits["slope_x"], limits["slope_y"], limits["price"] = slope[:, 0], slope[:, 1], price
    return limits
