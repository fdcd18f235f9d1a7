"""A fleet's step of successive convex approximation (SCA), which moves all its UAVs at once.

With interference, a rate is log(1 + all SNRs) − log(1 + the interfering ones). The first term is
convex in the squared distances, so its tangent lies below it. The second is replaced by a
paraboloid with its slope and its highest curvature. Separation is kept as a zone is: by a line.
"""

import math
from collections.abc import Iterator

import cvxpy as cp
import numpy as np
from scipy import sparse

from planners.dc.fleet_starts import cluster_paths, cluster_tours, shared_tours, shortest_paths
from planners.fixed_allocation import Candidate, candidate_of
from uav_env import Flight, Scenario
from uav_env.airspace.half_planes import fleet_half_planes
from uav_env.basics.jit import Floats
from uav_env.basics.user_table import MIN_RATE, fading_in
from uav_env.channel.link import rate_slope, snr_at
from uav_env.problem.timeline import slots_of, timeline
from uav_env.service.relaxed import RelaxedAllocation
from uav_env.simulation.fleet_plans import held_plans

_LATER_STARTS = 4
_RATE_MARGIN = 1e-5
_DRAG = 1e-6  # This proximal weight holds a UAV that nothing else acts on.


class InterferenceFormulation:
    """The `alternation.Formulation` of a fleet.

    Users change UAVs between steps, so the value may fall.
    """

    steps, patience, many_slots = 1, 4.0, math.inf
    links_are = "slots × users × UAVs"

    def failure(self, scenario: Scenario) -> str:
        return "No flight was found that keeps the separation and meets every minimum rate."

    def starts(self, scenario: Scenario) -> Iterator[list[Floats]]:
        if (shortest := shortest_paths(scenario)) is None:
            return
        tours = [] if scenario.utility.is_separable else [cluster_tours(scenario, shortest)]
        yield [cluster_paths(scenario, shortest), shortest, *tours]
        if (safe := held_plans(scenario)) is not None:
            yield [safe]
        yield from ([paths] for paths in shared_tours(scenario, _LATER_STARTS))

    def evaluate(self, scenario: Scenario, trajectory: Floats) -> Candidate:
        return candidate_of(scenario, trajectory)

    def score(self, candidate: Candidate) -> float:
        return candidate.value

    def allocate(self, candidate: Candidate) -> RelaxedAllocation:
        return candidate.relaxed

    def value(self, allocation: RelaxedAllocation, flight: Flight) -> float:
        return math.nan

    def faults(self, flight: Flight) -> tuple[bool, bool]:
        return not flight.feasible, not flight.feasible

    def size(self, allocation: RelaxedAllocation, flight: Flight) -> int:
        return flight.trajectory[..., 0].size * (1 + len(allocation.totals) // 4)

    def subproblem(
        self, allocation: RelaxedAllocation, flight: Flight, penalties: Floats, unit_m: float
    ) -> tuple[cp.Problem, cp.Variable]:
        scenario, paths, spec = flight.scenario, flight.trajectory, flight.scenario.flight
        free, subcarriers = len(paths) * (spec.slots - 1), scenario.radio.subcarriers
        move, squares = cp.Variable((free, 2)), cp.Variable(free)
        rates, change = _rates(flight, unit_m)
        changes = change @ cp.hstack([move[:, 0], move[:, 1], squares])

        counts, served = allocation.counts, ~flight.outage[:, None]
        shares, now = (counts * served)[:-1] / subcarriers, allocation.totals / subcarriers
        rises = sparse.hstack([sparse.diags(row) for row in shares]) @ changes
        data_left = scenario.utility.data / subcarriers - now
        objective = scenario.utility.convex_form(now, rises, data_left) - _DRAG * cp.sum(squares)

        least = slots_of(timeline(scenario), 1, -1)[..., MIN_RATE] * (1 + _RATE_MARGIN)
        least = least * (served[:-1] | (not scenario.forgives_outages))
        short = (least / np.maximum(np.floor(counts[:-1] + 1e-3), 1) - rates).ravel()
        if (needy := np.flatnonzero(least > 0)).size:  # C1
            objective -= penalties[0] * cp.sum(cp.pos(short[needy] - changes[needy]))
        obstacles = scenario.obstacles()
        sides, depths = fleet_half_planes(paths, obstacles, scenario.separation_m, spec.step_m)
        if depths.size:  # C4 and the separation
            crossed = depths / unit_m - sides @ cp.hstack([move[:, 0], move[:, 1]])
            objective -= penalties[1] * cp.sum(cp.pos(crossed))

        column = cp.reshape(squares - 1, (free, 1), order="F")
        cone = cp.SOC(squares + 1, cp.hstack([2 * move, column]), axis=1)  # squares ≥ |move|²
        constraints = [cone, *spec.vehicle.constraints(paths, move, unit_m)]  # C5
        return cp.Problem(cp.Maximize(objective), constraints), move


def _rates(flight: Flight, unit: float) -> tuple[Floats, sparse.csr_array]:
    """One subcarrier's rates (N − 1, K), and how they change with the moves' x, y and squares."""
    link, users = flight.scenario.link, slots_of(timeline(flight.scenario), 1, -1)
    offsets = flight.trajectory[:, 1:-1, None] - users[..., :2]
    ground_m2 = (offsets**2).sum(axis=3)  # (U, N - 1, K)
    snr = snr_at(ground_m2, link, fading_in(users))
    falls = -rate_slope(ground_m2, link, fading_in(users)) * (1 + snr)
    serves = flight.serving[:-1] == np.arange(len(snr))[:, None, None]
    interferes = ~serves & serves.any(axis=2, keepdims=True) & link.reuses
    noise = 1 + (snr * interferes).sum(axis=0)
    received = noise + (snr * serves).sum(axis=0)
    pull, push = falls * (serves | interferes) / received, falls * interferes / noise
    slopes = 2 * unit * (push - pull) * np.moveaxis(offsets, 3, 0)
    values = np.concatenate([*slopes, -(unit**2) * (pull + 3 * push)])
    block, slot, user = np.nonzero(values)
    places = slot * values.shape[2] + user, block * values.shape[1] + slot
    shape = received.size, values.shape[0] * values.shape[1]
    return np.log2(received / noise), sparse.csr_array((values[block, slot, user], places), shape)
