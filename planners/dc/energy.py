"""The paper's convex step with propulsion energy, after Zeng, Xu and Zhang (2019).

The induced power is P_i y, where y is the root of 1 / y² = y² + v² / v_0². With y as a slack
variable and the right-hand side linearised, the energy has a convex upper bound that is exact at
the present flight. A battery limits that bound. For the energy efficiency, each step is also one of
Dinkelbach's: it maximises throughput − (the present efficiency) × energy.
"""

import math
from collections.abc import Iterator
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from planners.baselines import NO_RATES, affordable_detour, no_charge
from planners.dc.paper import PaperFormulation
from planners.fixed_allocation import Candidate, FixedAllocation
from uav_env import Flight, Scenario
from uav_env.basics.jit import Floats
from uav_env.motion.energy import TOLERANCE_J, least_energy_j, power_curve
from uav_env.simulation.battery_plans import cheapest_route

_MARGIN = 2e-6  # Steps stay this fraction below the battery, so the solver's error breaks nothing.


class EnergyFormulation(PaperFormulation):
    """The `alternation.Formulation` of a lone UAV with a battery, or for the energy efficiency."""

    def failure(self, scenario: Scenario) -> str:
        if not scenario.energy.has_battery:
            return NO_RATES
        if (cheapest := cheapest_route(scenario)) is not None and _runs_out(scenario, cheapest):
            return no_charge(scenario.energy.total_j(cheapest))
        return NO_RATES.replace("minimum rate", "minimum rate within the battery")

    def starts(self, scenario: Scenario) -> Iterator[list[Floats]]:
        """If the paper's starts lead to no legal flight, two that suit the battery come next."""
        has_battery = scenario.energy.has_battery
        cheapest = cheapest_route(scenario) if has_battery else None
        if cheapest is not None and _runs_out(scenario, cheapest):
            # SCA may shorten this route until it fits the battery, but hardly any longer one.
            yield [cheapest]
            return
        groups = super().starts(scenario)
        yield next(groups)
        more = affordable_detour(scenario), cheapest if has_battery else cheapest_route(scenario)
        yield [path for path in more if path is not None]
        yield from groups

    def allocate(self, candidate: Candidate) -> FixedAllocation | None:
        scenario = candidate.flight.scenario
        spec, model = scenario.flight, scenario.energy
        least_j = least_energy_j(math.dist(spec.start, spec.end), spec.slots, model)
        # No step can help if the battery is too small even for a flight that meets no zone.
        return None if least_j > model.battery_j + TOLERANCE_J else super().allocate(candidate)

    def value(self, allocation: FixedAllocation, flight: Flight) -> float:
        return flight.scenario.utility.score(super().value(allocation, flight), flight.energy_j)

    def faults(self, flight: Flight) -> tuple[bool, bool]:
        """The battery shares the penalty of the minimum rates."""
        misses_rates, enters_zones = super().faults(flight)
        return misses_rates or bool(flight.violations.get("energy")), enters_zones

    def size(self, allocation: FixedAllocation, flight: Flight) -> int:
        return super().size(allocation, flight) + 2 * len(flight.trajectory)

    def subproblem(
        self, allocation: FixedAllocation, flight: Flight, penalties: Floats, unit_m: float
    ) -> tuple[cp.Problem, cp.Variable]:
        scenario, model = flight.scenario, flight.scenario.energy
        problem, move = super().subproblem(allocation, flight, penalties, unit_m)
        objective, (energy, cones) = problem.objective.expr, _energy(flight, move, unit_m)
        if scenario.utility.is_per_joule:  # The paper's step counts nats for each subcarrier.
            nats = flight.throughput * math.log(2) / scenario.radio.subcarriers
            objective -= nats * model.least_j / flight.energy_j * energy
        if model.has_battery:
            objective -= penalties[0] * cp.pos(
                energy - (1 - _MARGIN) * model.battery_j / model.least_j
            )
        return cp.Problem(cp.Maximize(objective), problem.constraints + cones), move


def _runs_out(scenario: Scenario, path: Floats) -> bool:
    """Whether `path` (N + 1, 2) takes more energy than the battery holds."""
    return any(cost.is_exceeded_by(cost.of_paths(path)) for cost in scenario.leg_costs)


def _energy(flight: Flight, move: cp.Variable, unit_m: float) -> tuple[cp.Expression, list[Any]]:
    """The bound on the energy after `move`, in cheapest slots, and the cones that define it."""
    model, top_mps = flight.scenario.energy, flight.scenario.flight.max_speed_mps
    airframe, slots = model.airframe, flight.scenario.flight.slots
    # Velocities are shares of the top speed, and the slack is a multiple of its present value.
    now = np.diff(flight.trajectory, axis=0) / model.step_m
    differences = sparse.eye(slots, slots - 1) - sparse.eye(slots, slots - 1, k=-1)
    change, now_squared = (unit_m / model.step_m * differences) @ move, (now**2).sum(axis=1)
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
