"""Algorithm 3: block coordinate ascent between the allocation and the trajectory.

Algorithm 1 allocates for a fixed trajectory. Algorithm 2 then takes convex steps for that
allocation, by successive convex approximation (SCA). Each step maximises

    a concave model of the objective − λ × the shortfall in rates − η × the depth in zones

The penalties λ and η rise for as long as their constraints are broken.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import cvxpy as cp
import numpy as np

from planners.dc.solver import ConvexSolver
from planners.paths import quick_score
from planners.search.fixed_allocation import FixedAllocation
from uav_env import Flight, Scenario
from uav_env.basics.jit import Floats

MAX_ROUNDS = 50  # L'max of Algorithm 3
_PENALTIES = (1e2, 1e3, 1e4, 1e5)
_TOLERANCE = 1e-5  # A smaller relative change in one step ends it.
_STALLED = 1e-4  # So does a smaller rise in several.


@dataclass(frozen=True)
class Params:
    """How long a formulation's alternation goes on."""

    steps: int  # Lmax of Algorithm 2: the convex steps for one allocation.
    patience: float  # Steps that may pass without a better flight, where SCA needn't converge.
    many_slots: float  # A flight with more is first planned in longer slots.


class Formulation(Protocol):
    """What differs between a lone UAV's convex steps and a fleet's."""

    params: Params

    def failure(self, scenario: Scenario) -> str:
        """The message if there are routes round the zones, but no step gave a legal flight."""

    def starts(self, scenario: Scenario) -> Iterator[list[Floats]]:
        """Groups of trajectories to begin with."""

    def allocate(self, flight: Flight) -> FixedAllocation | None:
        """The allocation that the next steps hold fixed, or None if no step can help."""

    def value(self, allocation: FixedAllocation, flight: Flight) -> float:
        """The objective with that allocation, which the steps raise. NaN if they needn't."""

    def faults(self, flight: Flight) -> tuple[bool, bool]:
        """Whether λ is to rise, and whether η is."""

    def size(self, allocation: FixedAllocation, flight: Flight) -> int:
        """What the time of a step grows in proportion to."""

    def subproblem(
        self, fixed: FixedAllocation, flight: Flight, penalties: Floats, unit_m: float
    ) -> tuple[cp.Problem, cp.Variable]:
        """A convex step, and in it the moves of each UAV's waypoints 1 to N − 1, in `unit_m`."""


def alternate(
    flight: Flight, method: Formulation, solver: ConvexSolver, rounds: int = MAX_ROUNDS
) -> Iterator[Flight]:
    """Yield `flight`, then the result of every convex step."""
    yield flight
    scenario, spec = flight.scenario, flight.scenario.flight
    unit_m = max(spec.altitude_m, spec.range_m / 25)
    levels = np.zeros(2, int)
    bests = [0.0]
    allocation = method.allocate(flight) if spec.slots > 1 else None
    for _ in range(rounds):
        if allocation is None:
            return
        value = method.value(allocation, flight)
        for _ in range(method.params.steps):
            penalties = np.take(_PENALTIES, levels)
            build = partial(method.subproblem, allocation, flight, penalties, unit_m)
            if (moves := solver.solve(method.size(allocation, flight), build)) is None:
                return
            trajectory = flight.trajectory.copy()
            trajectory[..., 1:-1, :] += unit_m * moves.reshape(*scenario.uav_axis, -1, 2)
            flight = quick_score(scenario, trajectory)
            yield flight
            previous, value = value, method.value(allocation, flight)
            raised = np.minimum(levels + method.faults(flight), len(_PENALTIES) - 1)
            is_steady = (levels == raised).all()
            levels = raised
            if is_steady and abs(value - previous) <= _TOLERANCE * value:
                break
        bests.append(max(bests[-1], flight.score))
        waited = method.params.patience * (1 if bests[-1] else 3)
        if len(bests) > waited and bests[-1] <= (1 + _STALLED) * bests[-1 - int(waited)]:
            return
        allocation = method.allocate(flight)
        change = abs(method.value(allocation, flight) - previous) if allocation else 0.0
        if is_steady and change <= _TOLERANCE * value:
            return
