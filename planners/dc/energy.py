"""The paper's convex step with propulsion energy, after Zeng, Xu and Zhang (2019).

The induced power is P_i y, where y is the root of 1 / y² = y² + v² / v_0². With y as a slack
variable and the right-hand side linearised, the energy has a convex upper bound that is exact at
the present flight. A battery limits that bound. For the energy efficiency, each step is also one of
Dinkelbach's: it maximises throughput − (the present efficiency) × energy.
"""

import math
from collections.abc import Iterator

import cvxpy as cp
import numpy as np
from scipy import sparse

from planners.baselines import affordable_detour, is_affordable, too_costly
from planners.dc.alternation import Formulation
from planners.search.fixed_allocation import FixedAllocation
from uav_env import Flight, Scenario
from uav_env.basics.jit import Floats
from uav_env.motion.energy import TOLERANCE_J, least_energy_j, power_curve
from uav_env.motion.kinematics import leg_lengths
from uav_env.simulation.first_plans import cheapest_route

_MARGIN = 2e-6  # Steps stay this fraction below the battery, so the solver's error breaks nothing.


class WithEnergy:
    """The `alternation.Formulation` `plain`, with each UAV's battery or for the efficiency."""

    def __init__(self, plain: Formulation) -> None:
        self._plain = plain
        self.params = plain.params

    def failure(self, scenario: Scenario) -> str:
        message = self._plain.failure(scenario)
        if scenario.energy.has_battery:
            message = message.replace("minimum rate", "minimum rate within the battery")
        return too_costly(scenario) or message

    def starts(self, scenario: Scenario) -> Iterator[list[Floats]]:
        """After a lone UAV's first starts come two that suit the battery."""
        groups = self._plain.starts(scenario)
        if not scenario.fleet:
            cheapest = cheapest_route(scenario)
            if cheapest is not None and not is_affordable(scenario, cheapest):
                # SCA may shorten this route until it fits the battery, but hardly any longer one.
                yield [cheapest]
                return
            yield next(groups)
            yield [path for path in (affordable_detour(scenario), cheapest) if path is not None]
        yield from groups

    def allocate(self, flight: Flight) -> FixedAllocation | None:
        scenario, model = flight.scenario, flight.scenario.energy
        least_j = least_energy_j(leg_lengths(scenario.ends).max(), scenario.flight.slots, model)
        # No step can help if the battery is too small even for a flight that meets no zone.
        return None if least_j > model.battery_j + TOLERANCE_J else self._plain.allocate(flight)

    def value(self, allocation: FixedAllocation, flight: Flight) -> float:
        return flight.scenario.utility.score(self._plain.value(allocation, flight), flight.energy_j)

    def faults(self, flight: Flight) -> tuple[bool, bool]:
        """The battery shares the penalty of the minimum rates."""
        misses_rates, enters_zones = self._plain.faults(flight)
        return misses_rates or bool(flight.violations.get("energy")), enters_zones

    def size(self, allocation: FixedAllocation, flight: Flight) -> int:
        return self._plain.size(allocation, flight) + flight.trajectory.size

    def subproblem(
        self, fixed: FixedAllocation, flight: Flight, penalties: Floats, unit_m: float
    ) -> tuple[cp.Problem, cp.Variable]:
        scenario, model = flight.scenario, flight.scenario.energy
        problem, move = self._plain.subproblem(fixed, flight, penalties, unit_m)
        objective, constraints = problem.objective.expr, problem.constraints
        free = scenario.flight.slots - 1
        for uav, path in enumerate(flight.trajectories):
            own = move[uav * free : (uav + 1) * free] if scenario.fleet else move
            energy, cones = _energy(scenario, path, own, unit_m)
            constraints += cones
            if scenario.utility.is_per_joule:  # The paper's step counts nats for each subcarrier.
                nats = flight.throughput * math.log(2) / scenario.radio.subcarriers
                objective -= nats * model.least_j / flight.energy_j * energy
            if model.has_battery:
                battery = (1 - _MARGIN) * model.battery_j / model.least_j
                objective -= penalties[0] * cp.pos(energy - battery)
        return cp.Problem(cp.Maximize(objective), constraints), move


def _energy(
    scenario: Scenario, path: Floats, move: cp.Expression, unit_m: float
) -> tuple[cp.Expression, list[cp.SOC]]:
    """The bound on the energy after `move`, in cheapest slots, and the cones that define it."""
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
