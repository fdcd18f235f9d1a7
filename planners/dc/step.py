"""The convex programme of one step of successive convex approximation (SCA), in cvxpy.

It is built anew each time, because with parameters cvxpy's memory grows quadratically.
"""

import math

import cvxpy as cp
import numpy as np
from scipy import sparse

from planners.paths import reachable_obstacles
from planners.search.fixed_allocation import FixedAllocation, rate_model, service_radii
from planners.search.problem import Candidate
from uav_env import Flight, Scenario
from uav_env.airspace.half_planes import MARGIN_M, fleet_half_planes, half_planes
from uav_env.basics.jit import Floats, Ints
from uav_env.basics.user_table import MIN_RATE
from uav_env.channel.link import rate_slope, snr_at
from uav_env.motion.energy import power_curve
from uav_env.problem.timeline import slots_of, timeline

_RATE_MARGIN = 1e-5
_BATTERY_MARGIN = 2e-6  # Steps stay this part below the battery, for the solver's error.
_DRAG = 1e-6  # This proximal weight holds a fleet's UAV that nothing else acts on.


def convex_step(
    flight: Flight, fixed: FixedAllocation, penalties: Floats, unit_m: float
) -> tuple[cp.Problem, cp.Variable]:
    """The programme, and in it the moves of each UAV's waypoints 1 to N − 1, in `unit_m`.

    The `penalties` (2,) are λ, on the minimum rates and the batteries, and η, on the zones.
    """
    scenario, paths = flight.scenario, flight.trajectories
    model, free = scenario.energy, scenario.flight.slots - 1
    move = cp.Variable((len(paths) * free, 2))
    terms = _fleet_terms if scenario.fleet else _paper_terms
    objective, constraints = terms(flight, fixed, penalties, move, unit_m)
    constraints += scenario.flight.vehicle.constraints(paths, move, unit_m)  # C5
    for uav, path in enumerate(paths if scenario.leg_costs else ()):
        energy, cones = _energy(scenario, path, move[uav * free : (uav + 1) * free], unit_m)
        constraints += cones
        if scenario.utility.is_per_joule:
            # This is Dinkelbach's step. The paper's objective counts nats for each subcarrier.
            nats = flight.throughput * math.log(2) / scenario.radio.subcarriers
            objective -= nats * model.least_j / flight.energy_j * energy
        if model.has_battery:
            battery = (1 - _BATTERY_MARGIN) * model.battery_j / model.least_j
            objective -= penalties[0] * cp.pos(energy - battery)
    return cp.Problem(cp.Maximize(objective), constraints), move


def size_of_step(flight: Flight, fixed: FixedAllocation) -> int:
    """What the time of a step grows in proportion to."""
    waypoints = flight.trajectory[..., 0].size
    links = int(np.count_nonzero(fixed.counts + fixed.effective_counts))
    if flight.scenario.fleet:
        links = waypoints * (len(flight.totals) // 4)
    return links + waypoints * (3 if flight.scenario.leg_costs else 1)


def _paper_terms(
    flight: Flight, fixed: FixedAllocation, penalties: Floats, move: cp.Variable, unit_m: float
) -> tuple[cp.Expression, list[cp.Constraint]]:
    """A lone UAV's objective and cones, as in difference of convex (D.C.) programming.

    With a slack t ≥ d² for each squared distance (C6), a rate is a difference of concave functions:
    F − G = log(t + γ0 P) − log t. The step maximises F − (G linearised) − penalties.
    """
    scenario, path = flight.scenario, flight.trajectory
    spec, link = scenario.flight, scenario.link
    users = scenario.user_table()
    free = spec.slots - 1

    # The slack t of each served (slot, user), as a multiple of its value now.
    slot, user = np.nonzero((fixed.counts + fixed.effective_counts)[:-1])
    offset = path[slot + 1] - users[user, :2]
    ground_m2 = (offset**2).sum(axis=1)
    t_now = ground_m2 + link.altitude_m**2
    t = cp.Variable(len(slot))
    snr = snr_at(ground_m2, link)
    weight = fixed.effective_counts[slot, user] / link.subcarriers
    if len(link.curve):  # The paper's form is given this channel's SNR and slope here.
        weight = weight * -rate_slope(ground_m2, link) * np.log(2) * t_now * (1 + 1 / snr)
    logs = cp.log(cp.multiply(1 / (1 + snr), t + snr))
    rises = _rows(user, weight, len(users)).T @ (logs - t + 1)
    all_snrs = snr_at(((path[1:, None] - users[:, :2]) ** 2).sum(axis=2), link)
    now = (fixed.effective_counts * np.log1p(all_snrs)).sum(axis=0) / link.subcarriers + 1e-6
    data = scenario.utility.data * np.log(2) / link.subcarriers  # In nats for each subcarrier.
    objective = scenario.utility.convex_form(now, rises, np.minimum(data - now, 100 * len(path)))

    distance = np.sqrt(t_now)
    ground = _rows(slot, unit_m / distance, free) @ move + offset / distance[:, None]
    ground_t = t - link.altitude_m**2 / t_now
    constraints = [_squares_within(ground, ground_t)]  # C6

    # C1. With the counts fixed it is exactly a cap on t. Caps that are out of reach only
    # spoil the solver's scaling.
    radii = service_radii(fixed.counts[:-1], users[:, MIN_RATE], link, 1.0)[slot, user]
    reach = np.linalg.norm(offset, axis=1) + spec.range_m
    capped = np.flatnonzero((radii < reach) & (fixed.counts[slot, user] > 0))
    if capped.size:
        cap = np.maximum(radii[capped] - MARGIN_M, 0.0) ** 2 + link.altitude_m**2
        over = cp.multiply(t_now[capped] / cap, t[capped]) - 1
        objective -= penalties[0] * cp.sum(cp.pos(over))

    if fixed.centres is not None and fixed.radii is not None:  # C1 with water-filling.
        away = path[1:-1] - fixed.centres[0, :-1]
        near = np.flatnonzero(fixed.radii[0, :-1] < np.hypot(*away.T) + spec.range_m)
        if near.size:
            apart = cp.norm(move[near] + away[near] / unit_m, axis=1)
            outside = apart - (fixed.radii[0, near] - MARGIN_M) / unit_m
            objective -= penalties[0] * cp.sum(cp.pos(outside))

    planes = half_planes(path, reachable_obstacles(scenario))  # C4
    if planes.depth.size:
        x, y = (_rows(planes.waypoint - 1, planes.normal[:, axis], free) for axis in (0, 1))
        inside = planes.depth / unit_m - x @ move[:, 0] - y @ move[:, 1]
        objective -= penalties[1] * cp.sum(cp.pos(inside))
    held = np.flatnonzero(np.isfinite(planes.trust[1:-1]))
    if held.size:
        trust = cp.Constant(planes.trust[held + 1] / unit_m)
        constraints.append(cp.SOC(trust, move[held], axis=1))
    return objective, constraints


def _fleet_terms(
    flight: Flight, fixed: FixedAllocation, penalties: Floats, move: cp.Variable, unit_m: float
) -> tuple[cp.Expression, list[cp.Constraint]]:
    """A fleet's objective and cones. Its rates are linear in the moves' x, y and squares."""
    scenario, paths = flight.scenario, flight.trajectory
    spec, subcarriers = scenario.flight, scenario.radio.subcarriers
    squares = cp.Variable(move.shape[0])
    rates, slopes, bends = rate_model(Candidate.of(flight))
    blocks = np.concatenate([slopes[..., 0], slopes[..., 1], -unit_m * bends])[:, :-1] * unit_m
    slot = np.repeat(np.arange(spec.slots - 1), rates.shape[1])
    change = sparse.hstack([_rows(slot, block.ravel(), spec.slots - 1) for block in blocks])
    change.eliminate_zeros()
    changes = change @ cp.hstack([move[:, 0], move[:, 1], squares])

    shares = fixed.effective_counts / subcarriers
    now = (shares * rates).sum(axis=0)
    rises = sparse.hstack([sparse.diags(row) for row in shares[:-1]]) @ changes
    data_left = np.minimum(scenario.utility.data / subcarriers - now, 100 * spec.slots)
    objective = scenario.utility.convex_form(now + 1e-6, rises, data_left)
    objective -= _DRAG * cp.sum(squares)

    least = slots_of(timeline(scenario), 1, -1)[..., MIN_RATE] * (1 + _RATE_MARGIN)
    least = np.where(flight.outage[:-1, None] & scenario.forgives_outages, 0.0, least)
    short = (least / fixed.counts[:-1] - rates[:-1]).ravel()
    needy = np.flatnonzero(least > 0)
    if needy.size:  # C1
        objective -= penalties[0] * cp.sum(cp.pos(short[needy] - changes[needy]))
    obstacles = scenario.obstacles()
    sides, depths = fleet_half_planes(paths, obstacles, scenario.separation_m, spec.step_m)
    if depths.size:  # C4 and the separation
        crossed = depths / unit_m - sides @ cp.hstack([move[:, 0], move[:, 1]])
        objective -= penalties[1] * cp.sum(cp.pos(crossed))
    return objective, [_squares_within(move, squares)]


def _energy(
    scenario: Scenario, path: Floats, move: cp.Expression, unit_m: float
) -> tuple[cp.Expression, list[cp.SOC]]:
    """A convex bound on the energy after `move`, in cheapest slots, and the cones that define it.

    It follows Zeng, Xu and Zhang (2019). The induced power is P_i y, where y is the root of
    1 / y² = y² + v² / v_0². With y as a slack variable and the right-hand side linearised, the
    bound is exact at the present flight.
    """
    model, airframe = scenario.energy, scenario.energy.airframe
    slots, top_mps = scenario.flight.slots, scenario.flight.max_speed_mps
    # Velocities are shares of the top speed, and the slack is a multiple of its present value.
    now = np.diff(path, axis=0) / model.step_m
    now_squared = (now**2).sum(axis=1)
    differences = sparse.eye(slots, slots - 1) - sparse.eye(slots, slots - 1, k=-1)
    change = (unit_m / model.step_m * differences) @ move
    only_induced = airframe._replace(blade_w=0.0, induced_w=1.0, drag_kg_m=0.0)
    y_now = power_curve(top_mps * np.sqrt(now_squared), only_induced)
    speed, squared, cubed, y, inverse = (cp.Variable(slots) for _ in range(5))
    linearised = now_squared + cp.sum(cp.multiply(2 * now, change), axis=1)
    per_share = 2 * airframe.induced_fall * top_mps**2
    right = cp.multiply(y_now**4, 2 * y - 1) + cp.multiply(per_share * y_now**2, linearised)
    # Each column says a² ≤ b c. The last two together are 1 / y² ≤ the right-hand side.
    one = np.ones(slots)
    a = cp.hstack([speed, squared, one, inverse])
    b = cp.hstack([squared, cubed, inverse, right])
    c = cp.hstack([one, speed, y, one])
    cones = [cp.SOC(speed, now + change, axis=1), cp.SOC(b + c, cp.vstack([2 * a, b - c]))]
    blade = airframe.blade_w * (slots + airframe.blade_rise * top_mps**2 * (one @ squared))
    watts = blade + airframe.induced_w * y_now @ y + airframe.drag_kg_m * top_mps**3 * one @ cubed
    return watts * (model.slot_s / model.least_j), cones


def _squares_within(vectors: cp.Expression, limits: cp.Expression) -> cp.Constraint:
    """|vector|² ≤ limit in each row, as one cone."""
    column = cp.reshape(limits - 1, (limits.size, 1), order="F")
    return cp.SOC(limits + 1, cp.hstack([2 * vectors, column]), axis=1)


def _rows(columns: Ints, values: Floats, width: int) -> sparse.csr_array:
    rows = np.arange(len(columns))
    return sparse.csr_array((values, (rows, columns)), shape=(len(columns), width))
