"""Search under a battery that has next to nothing to spare.

On the least battery, every leg must have just the length of least power. Such flights are many and
unlike each other, but no step on a trellis leads from one to the next. So the search is given a
little more energy, and its path is then moved to the nearest one whose legs the battery pays for.
"""

import math

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from planners.fixed_allocation import FixedAllocation, fixed_allocation_of, quick_score
from planners.paths import reachable_obstacles
from planners.search.sca import waypoint_limits
from uav_env import Scenario
from uav_env.airspace.geometry import TOLERANCE_M
from uav_env.airspace.half_planes import MARGIN_M
from uav_env.basics.jit import Floats, Records
from uav_env.motion.energy import EnergyModel, least_energy_j
from uav_env.motion.kinematics import leg_lengths
from uav_env.motion.vehicle_spec import JOULES_PER_WH

_ROOM = 1e-3  # A search gets at least this part more than the least energy.
_DAMPING = 0.1  # Times the largest error, so that the last steps converge quadratically.
_MOST_STEPS = 25
_BISECTIONS = 40


def with_room(scenario: Scenario) -> Scenario:
    """The scenario, with a larger battery if its own leaves a search no room to move."""
    roomy_j = (1 + _ROOM) * _least_j(scenario)
    if scenario.energy.battery_j >= roomy_j:
        return scenario
    return scenario.replace(battery_wh=roomy_j / JOULES_PER_WH, reserve_wh=0)


def fitted_to_battery(scenario: Scenario, path: Floats) -> Floats:
    """A path near `path` (N + 1, 2) that fits the battery, by damped Newton steps.

    The steps keep out of zones and keep the minimum rates, but they may fail, so the scorer must
    judge the result. A path that fits already is returned as it is.
    """
    if len(path) == 2 or _fits(path, scenario.energy):
        return path
    fixed = fixed_allocation_of(quick_score(scenario, path), scenario.forgives_outages)
    if _fits(fitted := _fitted(scenario, path, fixed), scenario.energy):
        return fitted
    # A taut path may have to leave a user's range, which then needs more subcarriers.
    return _fitted(scenario, path, fixed._replace(counts=np.zeros_like(fixed.counts)))


def _fitted(scenario: Scenario, path: Floats, fixed: FixedAllocation) -> Floats:
    model = scenario.energy
    obstacles = reachable_obstacles(scenario)
    for _ in range(_MOST_STEPS):
        limits = waypoint_limits(scenario, obstacles, path, fixed, 0.0)
        broken = limits[limits["excess"] > 0]
        is_clear = (broken["excess"] * model.step_m < MARGIN_M).all()
        if is_clear and _fits(path, model):
            break
        path = path + _newton_step(path, broken, model)
    return path


def _fits(path: Floats, model: EnergyModel) -> bool:
    is_too_fast = leg_lengths(path).max() > model.step_m + TOLERANCE_M / 2
    return not is_too_fast and not any(model.violations(path[None]).values())


def _newton_step(path: Floats, broken: Records, model: EnergyModel) -> Floats:
    """(N + 1, 2): moves that lower the squared errors of the legs and of the `broken` limits.

    The errors are in steps. The unknowns are the x of waypoints 1 to N − 1, and then their y.
    """
    lengths_m = np.maximum(leg_lengths(path), 1e-9)
    slots = len(lengths_m)
    excess_m = lengths_m - _affordable(lengths_m, model)
    errors = np.r_[excess_m / model.step_m, broken["excess"]]
    cosines, sines = np.diff(path, axis=0).T / lengths_m
    differences = sparse.eye(slots, slots - 1) - sparse.eye(slots, slots - 1, k=-1)
    picks = sparse.eye(slots + 1, slots - 1, k=-1, format="csr")[broken["waypoint"]]
    of_legs = [sparse.diags(each) @ differences for each in (cosines, sines)]
    of_limits = [sparse.diags(broken[each]) @ picks for each in ("slope_x", "slope_y")]
    jacobian = sparse.bmat([of_legs, of_limits])
    # A move across a leg lengthens it too. Without this term, a taut path would swing to and fro.
    across = sparse.hstack([sparse.diags(each) @ differences for each in (-sines, cosines)])
    tension = across.T @ sparse.diags(np.maximum(excess_m, 0.0) / lengths_m) @ across
    damping = (_DAMPING * np.abs(errors).max() + 1e-12) * sparse.identity(2 * (slots - 1))
    moves = spsolve((jacobian.T @ jacobian + tension + damping).tocsc(), -jacobian.T @ errors)
    return model.step_m * np.pad(moves.reshape(2, -1).T, ((1, 1), (0, 0)))


def _least_j(scenario: Scenario) -> float:
    spec = scenario.flight
    return least_energy_j(math.dist(spec.start, spec.end), spec.slots, scenario.energy)


def _affordable(lengths_m: Floats, model: EnergyModel) -> Floats:
    """(N,): `lengths_m`, drawn towards the length of least power until the battery holds them."""
    excess_m = np.minimum(lengths_m, model.step_m) - model.endurance_m
    low, high = 0.0, 1.0
    for _ in range(_BISECTIONS):
        share = (low + high) / 2
        if model.of_lengths(model.endurance_m + share * excess_m).sum() <= model.battery_j:
            low = share
        else:
            high = share
    return model.endurance_m + low * excess_m
