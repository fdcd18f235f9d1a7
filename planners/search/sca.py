"""Successive convex approximation (SCA), from a rough path to a legal flight at a local optimum.

A rate r is convex in the squared distance d², so its tangent there is a lower bound:

    r(d²) ≥ r(d₀²) + r′(d₀²) (d² − d₀²)

For fixed subcarrier counts, each slot's bound is one paraboloid. Each step maximises their sum.
"""

from typing import NamedTuple

import numpy as np

from planners.fixed_allocation import FixedAllocation, fixed_allocation_of
from planners.paths import reachable_obstacles
from planners.search.interior_point import LIMIT, TridiagonalProblem, solve
from planners.search.projection import out_of_polygons
from planners.service_radii import service_radii
from uav_env import Flight, Scenario, score
from uav_env.airspace.half_planes import MARGIN_M, half_planes
from uav_env.basics.clock import Deadline
from uav_env.basics.jit import Floats, Ints, Records
from uav_env.basics.user_table import fading_in
from uav_env.channel.link import peak_rate, rate_slope
from uav_env.motion.kinematics import SPEED_MARGIN
from uav_env.problem.timeline import slots_of, timeline

_DISCS = 4  # Each slot holds the subcarrier counts of this many users, and of those out of range.
_FIRM = 300.0  # No rise outweighs this penalty, which is in units of the steepest slope.
_MAX_STEPS = 12
_TOLERANCE = 2e-5


class TargetAllocation(NamedTuple):
    """Subcarrier counts (N, K) to try for in the first step, by moves of about `cell_m`."""

    counts: Ints
    cell_m: float


def sca(
    flight: Flight, deadline: Deadline, rival: float, target: TargetAllocation | None
) -> Flight | None:
    """The best legal flight on the way from `flight`, itself included.

    It gives up if the score `rival` is out of reach.
    """
    scenario, obstacles = flight.scenario, reachable_obstacles(flight.scenario)
    best = flight if flight.feasible else None
    for turn in range(_MAX_STEPS):
        if deadline.expired or (best is None and turn > 4):
            break
        # Water-filling's throughput has no jumps, so it needs no target.
        soft = target if turn == 0 and not scenario.link.fills_water else None
        if soft:
            fixed, soft_m = FixedAllocation.of_counts(soft.counts), soft.cell_m
        else:
            fixed, soft_m = fixed_allocation_of(flight, scenario.forgives_outages), 0
        moved = convex_step(scenario, obstacles, flight.trajectory, fixed, soft_m)
        if moved is None:
            break
        flight = score(scenario, moved)
        if flight.feasible:
            rise = flight.score - (best.score if best else 0.0)
            best = flight if rise > 0 or best is None else best
            if not soft and (rise < _TOLERANCE * flight.score or flight.score + 5 * rise < rival):
                break
    return best


def convex_step(
    scenario: Scenario, obstacles: Floats, path: Floats, fixed: FixedAllocation, soft_m: float
) -> Floats | None:
    """The path (N + 1, 2) after one step of SCA, or None if the solver diverged.

    If `soft_m` is above 0, the counts are only a target, for which a waypoint moves about that far.
    The solver gets lengths in steps, and throughput in units of the steepest slope.
    """
    spec, users, link = scenario.flight, slots_of(timeline(scenario), 1, -1), scenario.link
    path = out_of_polygons(scenario, path)
    unit = spec.step_m
    offsets = path[1:-1, None] - users[..., :2]  # (N - 1, K, 2)
    distances = np.hypot(offsets[..., 0], offsets[..., 1])
    weights = -fixed.effective_counts[:-1] * rate_slope(distances**2, link, fading_in(users))
    curvature, slope = np.zeros(len(path)), np.zeros(path.shape)
    curvature[1:-1] = 2 * unit**2 * weights.sum(axis=1)
    slope[1:-1] = 2 * unit * np.einsum("nk,nkd->nd", weights, offsets)
    scale = max(np.abs(slope).max(), curvature.max(), 1e-12)
    firm = _firm_penalty(scenario)
    penalty = peak_rate(link) / 2 * unit / soft_m / scale if soft_m else firm

    legs = np.diff(path, axis=0) / unit
    speeds = _within(np.arange(1, len(path)), legs, np.full(len(legs), 1 - SPEED_MARGIN), 30 * firm)
    speeds["is_leg"] = True

    places = waypoint_limits(scenario, obstacles, path, fixed, penalty)
    limits = np.concatenate([speeds, places], dtype=LIMIT)
    # The scorer judges the result, so it needn't have converged.
    moves = unit * solve(TridiagonalProblem(curvature / scale, slope / scale, limits))
    return path + moves if (np.abs(moves) < 1e12).all() else None


def _firm_penalty(scenario: Scenario) -> float:
    """The penalty for a limit that must hold, in units of the steepest slope."""
    return _FIRM * max(1.0, scenario.flight.slots / 50)


def waypoint_limits(
    scenario: Scenario, obstacles: Floats, path: Floats, fixed: FixedAllocation, penalty: float
) -> Records:
    """The limits on moves of `path` (N + 1, 2), in steps, that minimum rates and zones set.

    A waypoint pays `penalty` for leaving the range of a user's subcarrier counts.
    """
    spec, users, link = scenario.flight, slots_of(timeline(scenario), 1, -1), scenario.link
    unit = spec.step_m
    counts = fixed.counts[:-1]
    firm = _firm_penalty(scenario)
    offsets = path[1:-1, None] - users[..., :2]  # (N - 1, K, 2)
    distances = np.hypot(offsets[..., 0], offsets[..., 1])

    radii = service_radii(counts, users, link) - MARGIN_M
    held = (radii < distances + spec.slots * unit) & (counts > 0)
    slack = np.where(held, radii - distances, np.inf)
    last = min(_DISCS, users.shape[1]) - 1
    cut = np.partition(slack, last, axis=1)[:, last, None]
    slot, user = np.nonzero(np.isfinite(slack) & (slack <= np.maximum(cut, 0.0)))
    discs = _within(slot + 1, offsets[slot, user] / unit, radii[slot, user] / unit, penalty)

    away = path[1 : len(fixed.centres)] - fixed.centres[:-1]
    slot = np.flatnonzero(fixed.radii[:-1] < np.linalg.norm(away, axis=1) + spec.range_m)
    powers = _within(slot + 1, away[slot] / unit, (fixed.radii[slot] - MARGIN_M) / unit, firm)

    planes = half_planes(path, obstacles)
    sides = _limits(planes.waypoint, 0.0, -planes.normal, planes.depth / unit, 3 * firm)
    near = np.flatnonzero(np.isfinite(planes.trust[1:-1])) + 1
    trusts = _within(near, np.zeros((len(near), 2)), planes.trust[near] / unit, 3 * firm)

    return np.concatenate([discs, powers, sides, trusts], dtype=LIMIT)


def _within(waypoints: Ints, offsets: Floats, radii: Floats, penalty: float) -> Records:
    """The limits |offset + move| ≤ radius, scaled so that the excess is about a length."""
    radii, squared = np.maximum(radii, 0.0), np.einsum("nd,nd->n", offsets, offsets)
    bend = 1 / np.maximum(radii, 0.01)
    excess = bend * (squared - radii**2) / 2
    return _limits(waypoints, bend, bend[:, None] * offsets, excess, penalty)


def _limits(
    waypoints: Ints, bend: Floats | float, slope: Floats, excess: Floats, penalty: float
) -> Records:
    limits = np.zeros(len(waypoints), LIMIT)
    limits["waypoint"], limits["bend"], limits["excess"] = waypoints, bend, excess
    limits["slope_x"], limits["slope_y"], limits["penalty"] = slope[:, 0], slope[:, 1], penalty
    return limits
