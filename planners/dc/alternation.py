"""Algorithm 3: block coordinate ascent between the allocation and the trajectory.

Algorithm 1 allocates for a fixed trajectory. Algorithm 2 then takes convex steps for that
allocation, by successive convex approximation (SCA). Each step maximises

    a concave model of the objective − λ × the shortfall in rates − η × the depth in zones

The penalties λ and η rise for as long as their constraints are broken.
"""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from planners.dc.solver import ConvexSolver
from planners.dc.step import convex_step, size_of_step
from planners.paths import quick_score
from planners.search.fixed_allocation import FixedAllocation
from planners.search.problem import Candidate
from uav_env import Flight
from uav_env.motion.energy import TOLERANCE_J, least_energy_j
from uav_env.motion.kinematics import leg_lengths
from uav_env.scoring import service_of

MAX_ROUNDS = 50  # L'max of Algorithm 3
MAX_STEPS = 2  # Lmax of Algorithm 2, for a lone UAV. More steps end no higher.
_PENALTIES = (1e2, 1e3, 1e4, 1e5)
_TOLERANCE = 1e-5  # A smaller relative change in one step ends it.
# A fleet's users change UAVs, so it needn't converge. A smaller rise in so many steps ends it.
_STALLED = 1e-4
_PATIENCE = 4


def alternate(flight: Flight, solver: ConvexSolver, rounds: int = MAX_ROUNDS) -> Iterator[Flight]:
    """Yield `flight`, then the result of every convex step."""
    yield flight
    scenario, spec = flight.scenario, flight.scenario.flight
    unit_m = max(spec.altitude_m, spec.range_m / 25)
    levels = np.zeros(2, int)
    bests = [0.0]
    previous = math.nan  # The value before the last step, unless a penalty has just risen.
    for _ in range(0 if _is_hopeless(flight) else rounds):
        fixed = _allocation(flight)
        value = _value(flight, fixed)
        if math.isclose(value, previous, rel_tol=_TOLERANCE):
            return
        for _ in range(1 if scenario.fleet else MAX_STEPS):
            build = partial(convex_step, flight, fixed, np.take(_PENALTIES, levels), unit_m)
            if (moves := solver.solve(size_of_step(flight, fixed), build)) is None:
                return
            trajectory = flight.trajectory + unit_m * moves.reshape(flight.trajectory.shape)
            flight = quick_score(scenario, trajectory)
            yield flight
            raised = np.minimum(levels + _faults(flight), len(_PENALTIES) - 1)
            previous = value if (levels == raised).all() else math.nan
            levels = raised
            value = _value(flight, fixed)
            if math.isclose(value, previous, rel_tol=_TOLERANCE):
                break
        bests.append(max(bests[-1], flight.score))
        waited = _PATIENCE if bests[-1] else 3 * _PATIENCE
        is_stalled = len(bests) > waited and bests[-1] <= (1 + _STALLED) * bests[-1 - waited]
        if scenario.fleet and is_stalled:
            return


def _is_hopeless(flight: Flight) -> bool:
    """Whether no waypoint is free, the fixed end is in outage, or no flight fits the battery."""
    scenario, slots = flight.scenario, flight.scenario.flight.slots
    if slots == 1 or (flight.outage[-1] and not scenario.forgives_outages and not scenario.fleet):
        return True
    least_j = least_energy_j(leg_lengths(scenario.ends).max(), slots, scenario.energy)
    return least_j > scenario.energy.battery_j + TOLERANCE_J


def _allocation(flight: Flight) -> FixedAllocation:
    if not flight.scenario.fleet:
        return FixedAllocation.of(Candidate.of(flight))
    shares = Candidate.of(flight).relaxed.counts
    counts = np.maximum(shares + 1e-3, 1).astype(np.int64)
    return FixedAllocation(counts, shares * ~flight.outage[:, None])


def _value(flight: Flight, fixed: FixedAllocation) -> float:
    """The objective with that allocation, which a lone UAV's steps raise. A fleet's is NaN."""
    scenario, utility = flight.scenario, flight.scenario.utility
    if scenario.fleet:
        return math.nan
    if fixed.radii is not None:  # Water-filling's allocation changes with every move.
        return utility.score(utility.of_rates(flight.rates), flight.energy_j)
    rates = service_of(scenario, flight.trajectory).plain.rates
    return utility.score(utility.of((fixed.effective_counts * rates).sum(axis=0)), flight.energy_j)


def _faults(flight: Flight) -> tuple[bool, bool]:
    """Whether λ is to rise, and whether η is."""
    if flight.scenario.fleet:
        return not flight.feasible, not flight.feasible
    broken = flight.violations
    return bool(broken["rate"] or broken.get("energy")), bool(broken["zone"])
