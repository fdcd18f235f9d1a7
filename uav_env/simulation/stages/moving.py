"""The stages that move the UAVs, and then the users."""

from uav_env.airspace.geometry import TOLERANCE_M, TOUCH_M, X, Y, leg_clearance, length
from uav_env.airspace.separation import separation_in
from uav_env.basics.jit import Floats, leaf
from uav_env.basics.records import row_for
from uav_env.env_records import Core, Outcome, Uav
from uav_env.motion.energy import Airframe, leg_energy_j
from uav_env.motion.kinematics import target_position
from uav_env.problem.timeline import Dynamics, next_slot
from uav_env.shield.moves import shielded_position
from uav_env.shield.plans import HeldPlans, Planner
from uav_env.shield.safe_move import Airways, pilot_of
from uav_env.simulation.state import ARRIVAL, SEPARATION, ZONE, Outputs

LANDING_M = 1e-3  # float32 actions can't hit the end to a micrometre, so this near it lands.


@leaf
def steer(e: int, core: Core, actions: Floats, positions: Floats) -> None:
    """Begin the next slot, and set `positions` (E, U, 2) to where the actions lead."""
    core.episodes[e].slot += 1
    vehicle = row_for(core.params, e).vehicle
    for u in range(core.uavs.shape[1]):
        uav = core.uavs[e][u]
        x, y = target_position(uav.x, uav.y, actions[e, u, X], actions[e, u, Y], vehicle)
        uav.target_x = positions[e, u, X] = x
        uav.target_y = positions[e, u, Y] = y


@leaf
def shield(e: int, core: Core, airways: Airways, held: HeldPlans, positions: Floats) -> None:
    """Replace the `positions` by the nearest safe ones, for one UAV after another."""
    for u in range(positions.shape[1]):
        pilot = pilot_of(e, u, airways)
        planner = Planner(pilot, held, e, u, pilot.uav.course.slots - core.episodes[e].slot + 1)
        x, y, pilot.uav.anchor = shielded_position(planner, positions[e, u, X], positions[e, u, Y])
        positions[e, u, X], positions[e, u, Y] = x, y


@leaf
def fly(e: int, core: Core, out: Outputs, airframe: Airframe, has_shield: bool) -> None:
    """Fly each UAV to its position, and note the energy and any missed end."""
    outcome = core.outcomes[e]
    outcome.violations = outcome.energy_j = 0.0
    for kind in range(out.costs.shape[1]):
        out.costs[e, kind] = 0.0
    outcome.terminated = core.episodes[e].slot == core.uavs[e][0].course.slots
    for u in range(core.uavs.shape[1]):
        uav = core.uavs[e][u]
        x, y = out.positions[e, u, X], out.positions[e, u, Y]
        if outcome.terminated:
            x, y = _land(x, y, uav, outcome, out.costs[e])
            out.positions[e, u, X], out.positions[e, u, Y] = x, y
        change_m2 = (x - uav.target_x) ** 2 + (y - uav.target_y) ** 2
        out.shielded[e, u] = has_shield and change_m2 > LANDING_M**2
        core.episodes[e].corrections += int(out.shielded[e, u])
        uav.from_x, uav.from_y = uav.x, uav.y
        uav.x, uav.y = x, y
        uav.leg_m = length(x - uav.from_x, y - uav.from_y)
        leg_j = leg_energy_j(uav.leg_m, row_for(core.params, e).vehicle.slot_s, airframe)
        uav.energy_j += leg_j
        outcome.energy_j += leg_j


@leaf
def _land(x: float, y: float, uav: Uav, outcome: Outcome, costs: Floats) -> tuple[float, float]:
    """Where a last leg towards (x, y) ends."""
    course = uav.course
    miss_m = length(x - course.end_x, y - course.end_y)
    to_end_m = length(uav.x - course.end_x, uav.y - course.end_y)
    if miss_m <= LANDING_M and to_end_m <= course.step_m + 5 * TOUCH_M:
        return course.end_x, course.end_y
    if miss_m > TOLERANCE_M:
        outcome.violations += 1.0
        costs[ARRIVAL] += miss_m
    return x, y


@leaf
def check_zones(e: int, core: Core, airways: Airways, costs: Floats) -> None:
    """Count the legs that cut a zone, and add up their depths."""
    for u in range(airways.uavs.shape[1]):
        uav, _, _, zones = pilot_of(e, u, airways)
        depth_m = -leg_clearance(uav.from_x, uav.from_y, uav.x, uav.y, zones)
        if depth_m > TOLERANCE_M:
            core.outcomes[e].violations += 1.0
            costs[e, ZONE] += depth_m


@leaf
def check_separation(e: int, core: Core, legs: Floats, separation_m: float, costs: Floats) -> None:
    """Count a slot in which two UAVs came too near. `legs` (E, U, 2, 2) is scratch space."""
    for u in range(core.uavs.shape[1]):
        uav = core.uavs[e][u]
        legs[e, u, 0, X], legs[e, u, 0, Y] = uav.from_x, uav.from_y
        legs[e, u, 1, X], legs[e, u, 1, Y] = uav.x, uav.y
    short_m = separation_m - separation_in(1, legs[e])
    if short_m > TOLERANCE_M:
        core.outcomes[e].violations += 1.0
        costs[e, SEPARATION] = short_m


@leaf
def move_users(e: int, core: Core, users: Floats, paths: Floats, dynamics: Dynamics) -> None:
    """Take the users' movement and fading into this slot."""
    next_slot(core.episodes[e].draws, core.episodes[e].slot, dynamics, row_for(paths, e), users[e])
