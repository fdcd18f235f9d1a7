"""Algorithm 3: block coordinate ascent between the allocation and the trajectory.

Algorithm 1 allocates for a fixed trajectory. Algorithm 2 then takes convex steps for that
allocation, by successive convex approximation (SCA). Each step maximises

    a concave model of the objective − λ × the shortfall in rates − η × the depth in zones

The penalties λ and η rise for as long as their constraints are broken.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any, Protocol

import cvxpy as cp
import numpy as np

from planners.dc.solver import ConvexSolver
from planners.fixed_allocation import Candidate
from uav_env import Flight, Scenario
from uav_env.basics.jit import Floats

MAX_ROUNDS = 50  # L'max of Algorithm 3
PENALTIES = (1e2, 1e3, 1e4, 1e5)
_TOLERANCE, _STALLED = 1e-5, 1e-4  # A smaller change in one step, or rise in several, ends it.


class Formulation(Protocol):
    """What differs between a lone UAV's convex steps and a fleet's."""

    steps: int  # Lmax of Algorithm 2: the convex steps for one allocation.
    patience: float  # Steps that may pass without a better flight, where SCA needn't converge.
    many_slots: float  # A flight with more is first planned in longer slots.
    links_are: str  # This names the product that limits a problem's size, for a message.

    def failure(self, scenario: Scenario) -> str:
        """The message if there are routes round the zones, but no step gave a legal flight."""

    def starts(self, scenario: Scenario) -> Iterator[list[Floats]]:
        """Groups of trajectories to begin with."""

    def evaluate(self, scenario: Scenario, trajectory: Floats) -> Candidate: ...

    def score(self, candidate: Candidate) -> float:
        """What legal candidates are ranked by."""

    def allocate(self, candidate: Candidate) -> Any:
        """The allocation that the next steps hold fixed, or None if no step can help."""

    def value(self, allocation: Any, flight: Flight) -> float:
        """The objective with that allocation, which the steps raise. NaN if they needn't."""

    def faults(self, flight: Flight) -> tuple[bool, bool]:
        """Whether λ is to rise, and whether η is."""

    def size(self, allocation: Any, flight: Flight) -> int:
        """What the time of a step grows in proportion to."""

    def subproblem(
        self, allocation: Any, flight: Flight, penalties: Floats, unit_m: float
    ) -> tuple[cp.Problem, cp.Variable]:
        """A convex step, and in it the moves of each UAV's waypoints 1 to N − 1, in `unit_m`."""


def alternate(
    candidate: Candidate, method: Formulation, solver: ConvexSolver, rounds: int = MAX_ROUNDS
) -> Iterator[Candidate]:
    """Yield `candidate`, then the result of every convex step."""
    yield candidate
    flight, scenario = candidate.flight, candidate.flight.scenario
    spec = scenario.flight
    if spec.slots == 1 or (allocation := method.allocate(candidate)) is None:
        return
    levels, bests, unit_m = np.zeros(2, int), [0.0], max(spec.altitude_m, spec.range_m / 25)
    for _ in range(rounds):
        value = method.value(allocation, flight)
        for _ in range(method.steps):
            penalties = np.take(PENALTIES, levels)
            build = partial(method.subproblem, allocation, flight, penalties, unit_m)
            if (moves := solver.solve(method.size(allocation, flight), build)) is None:
                return
            trajectory = flight.trajectory.copy()
            trajectory[..., 1:-1, :] += unit_m * moves.reshape(*scenario.uav_axis, -1, 2)
            yield (candidate := method.evaluate(scenario, trajectory))
            flight = candidate.flight
            previous, value = value, method.value(allocation, flight)
            before, levels = levels, np.minimum(levels + method.faults(flight), len(PENALTIES) - 1)
            is_steady = (levels == before).all()
            if is_steady and abs(value - previous) <= _TOLERANCE * value:
                break
        bests.append(max(bests[-1], method.score(candidate) * flight.feasible))
        waited = method.patience * (1 if bests[-1] else 3)
        if len(bests) > waited and bests[-1] <= (1 + _STALLED) * bests[-1 - int(waited)]:
            return
        allocation = method.allocate(candidate)
        if is_steady and abs(method.value(allocation, flight) - previous) <= _TOLERANCE * value:
            return
