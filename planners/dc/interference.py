"""A fleet's step of successive convex approximation (SCA), which moves all its UAVs at once.

The rates are those of `rate_model`. Separation is kept as a zone is: by a line.
"""

import math
from collections.abc import Iterator

import cvxpy as cp
import numpy as np
from scipy import sparse

from planners.dc.alternation import Params
from planners.fleet_starts import cluster_paths, cluster_tours, shared_tours, shortest_paths
from planners.search.fixed_allocation import FixedAllocation, rate_model
from planners.search.problem import Candidate
from uav_env import Flight, Scenario
from uav_env.airspace.half_planes import fleet_half_planes
from uav_env.basics.jit import Floats
from uav_env.basics.user_table import MIN_RATE
from uav_env.problem.timeline import slots_of, timeline
from uav_env.simulation.first_plans import held_plans

_LATER_STARTS = 4
_RATE_MARGIN = 1e-5
_DRAG = 1e-6  # This proximal weight holds a UAV that nothing else acts on.


class InterferenceFormulation:
    """The `alternation.Formulation` of a fleet.

    Users change UAVs between steps, so the value may fall.
    """

    params = Params(steps=1, patience=4, many_slots=math.inf)

    def failure(self, scenario: Scenario) -> str:
        return "No flight was found that keeps the separation and meets every minimum rate."

    def starts(self, scenario: Scenario) -> Iterator[list[Floats]]:
        if (shortest := shortest_paths(scenario)) is None:
            return
        tours = [] if scenario.utility.is_separable else [cluster_tours(scenario, shortest)]
        yield [cluster_paths(scenario, shortest), shortest, *tours]
        if (safe := held_plans(scenario)) is not None:
            yield [safe]
        yield from (
            [paths] for paths in shared_tours(scenario, _LATER_STARTS, scenario.flight.step_m)
        )

    def allocate(self, flight: Flight) -> FixedAllocation:
        shares = Candidate.of(flight).relaxed.counts
        counts = np.maximum(shares + 1e-3, 1).astype(np.int64)
        return FixedAllocation(counts, shares * ~flight.outage[:, None])

    def value(self, allocation: FixedAllocation, flight: Flight) -> float:
        return math.nan

    def faults(self, flight: Flight) -> tuple[bool, bool]:
        return not flight.feasible, not flight.feasible

    def size(self, allocation: FixedAllocation, flight: Flight) -> int:
        return flight.trajectory[..., 0].size * (1 + len(flight.totals) // 4)

    def subproblem(
        self, fixed: FixedAllocation, flight: Flight, penalties: Floats, unit_m: float
    ) -> tuple[cp.Problem, cp.Variable]:
        scenario, paths = flight.scenario, flight.trajectory
        spec, subcarriers = scenario.flight, scenario.radio.subcarriers
        free = len(paths) * (spec.slots - 1)
        move = cp.Variable((free, 2))
        squares = cp.Variable(free)
        rates, change = _rates(flight, unit_m)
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

        column = cp.reshape(squares - 1, (free, 1), order="F")
        cone = cp.SOC(squares + 1, cp.hstack([2 * move, column]), axis=1)  # squares ≥ |move|²
        constraints = [cone, *spec.vehicle.constraints(paths, move, unit_m)]  # C5
        return cp.Problem(cp.Maximize(objective), constraints), move


def _rates(flight: Flight, unit: float) -> tuple[Floats, sparse.csr_array]:
    """One subcarrier's rates (N, K), and how they change with the moves' x, y and squares."""
    rates, slopes, bends = rate_model(Candidate.of(flight))
    values = np.concatenate([unit * slopes[..., 0], unit * slopes[..., 1], -(unit**2) * bends])
    values = values[:, :-1]
    blocks, slots, users = values.shape
    block, slot, user = np.nonzero(values)
    places = slot * users + user, block * slots + slot
    shape = slots * users, blocks * slots
    return rates, sparse.csr_array((values[block, slot, user], places), shape)
