"""The paper's step of successive convex approximation (SCA) for a lone UAV.

With a slack t ≥ d² for each squared distance (C6), a rate is a difference of concave functions: F −
G = log(t + γ0 P) − log t. The step maximises F − (G linearised) − penalties, as in difference of
convex (D.C.) programming. The problem is built anew each time, because with parameters cvxpy's
memory grows quadratically.
"""

import math
from collections.abc import Iterator

import cvxpy as cp
import numpy as np
from scipy import sparse

from planners import paths
from planners.baselines import NO_RATES
from planners.dc.alternation import Params
from planners.search.fixed_allocation import FixedAllocation, fixed_allocation_of, service_radii
from planners.search.problem import Candidate
from planners.tours import legal_tour
from uav_env import Flight, Scenario
from uav_env.airspace.half_planes import MARGIN_M, half_planes
from uav_env.basics.jit import Floats, Ints
from uav_env.basics.user_table import MIN_RATE
from uav_env.channel.link import rate_slope, snr_at
from uav_env.scoring import service_of


class PaperFormulation:
    """The `alternation.Formulation` of a lone UAV."""

    params = Params(steps=2, patience=math.inf, many_slots=200)  # More steps end no higher.

    def failure(self, scenario: Scenario) -> str:
        return NO_RATES

    def starts(self, scenario: Scenario) -> Iterator[list[Floats]]:
        shortest = paths.constant_speed(scenario)
        if shortest is None:
            # Routes keep a small margin, so one that is barely too long may still be tightened.
            hurried = scenario.replace(max_speed_mps=1.03 * scenario.flight.max_speed_mps)
            shortest = paths.constant_speed(hurried)
            yield [paths.straight_line(scenario) if shortest is None else shortest]
            return
        # A path never changes sides of a zone, and the shorter side may face away from the users.
        blocked = paths.quick_score(scenario, paths.straight_line(scenario)).violations["zone"]
        detour = paths.detour_path(scenario) if blocked else None
        places = scenario.user_table()[:, :2]
        # With the allocation held, no step leads to a user who gets little, so SCA stalls early.
        tour = None if scenario.utility.is_separable else legal_tour(scenario, places)
        yield [path for path in (shortest, detour, tour) if path is not None]
        visits = paths.Visits(scenario)
        for goal in (paths.centroid(scenario), *places[:3]):
            point = visits.nearest(goal)
            if point is not None and (path := paths.dash(scenario, point)) is not None:
                yield [path]

    def allocate(self, flight: Flight) -> FixedAllocation | None:
        # The end is fixed, so no step can lead it out of an outage.
        is_hopeless = flight.outage[-1] and not flight.scenario.forgives_outages
        return None if is_hopeless else fixed_allocation_of(Candidate.of(flight))

    def value(self, allocation: FixedAllocation, flight: Flight) -> float:
        if allocation.radii is not None:  # Water-filling's allocation changes with every move.
            return flight.scenario.utility.of_rates(flight.rates)
        rates = service_of(flight.scenario, flight.trajectory).plain.rates
        return flight.scenario.utility.of((allocation.effective_counts * rates).sum(axis=0))

    def faults(self, flight: Flight) -> tuple[bool, bool]:
        return bool(flight.violations["rate"]), bool(flight.violations["zone"])

    def size(self, allocation: FixedAllocation, flight: Flight) -> int:
        links = np.count_nonzero(allocation.counts + allocation.effective_counts)
        return int(links) + len(flight.trajectory)

    def subproblem(
        self, fixed: FixedAllocation, flight: Flight, penalties: Floats, unit_m: float
    ) -> tuple[cp.Problem, cp.Variable]:
        scenario, path = flight.scenario, flight.trajectory
        spec, link = scenario.flight, scenario.link
        users = scenario.user_table()
        free = spec.slots - 1
        move = cp.Variable((free, 2))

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
        objective = _utility(scenario, path, fixed, rises)

        distance = np.sqrt(t_now)
        ground = _rows(slot, unit_m / distance, free) @ move + offset / distance[:, None]
        ground_t = t - link.altitude_m**2 / t_now
        column = cp.reshape(ground_t - 1, (len(slot), 1), order="F")
        constraints: list[cp.Constraint] = [
            cp.SOC(ground_t + 1, cp.hstack([2 * ground, column]), axis=1),  # C6
            *spec.vehicle.constraints(path[None], move, unit_m),  # C5
        ]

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

        planes = half_planes(path, paths.reachable_obstacles(scenario))  # C4
        if planes.depth.size:
            x, y = (_rows(planes.waypoint - 1, planes.normal[:, axis], free) for axis in (0, 1))
            inside = planes.depth / unit_m - x @ move[:, 0] - y @ move[:, 1]
            objective -= penalties[1] * cp.sum(cp.pos(inside))
        held = np.flatnonzero(np.isfinite(planes.trust[1:-1]))
        if held.size:
            trust = cp.Constant(planes.trust[held + 1] / unit_m)
            constraints.append(cp.SOC(trust, move[held], axis=1))

        return cp.Problem(cp.Maximize(objective), constraints), move


def _utility(
    scenario: Scenario, path: Floats, fixed: FixedAllocation, rises: cp.Expression
) -> cp.Expression:
    """The objective after the totals' `rises`, which are in nats for each subcarrier."""
    link, utility = scenario.link, scenario.utility
    users = scenario.user_table()
    snr = snr_at(((path[1:, None] - users[:, :2]) ** 2).sum(axis=2), link)
    now = (fixed.effective_counts * np.log1p(snr)).sum(axis=0) / link.subcarriers + 1e-6
    data_left = np.minimum(utility.data * np.log(2) / link.subcarriers - now, 100 * len(path))
    return utility.convex_form(now, rises, data_left)


def _rows(columns: Ints, values: Floats, width: int) -> sparse.csr_array:
    rows = np.arange(len(columns))
    return sparse.csr_array((values, (rows, columns)), shape=(len(columns), width))
