"""One slot of one env: move → channel → allocate → account → observe."""

from typing import NamedTuple

from uav_env.airspace.geometry import TOLERANCE_M, TOUCH_M, leg_clearance, length
from uav_env.basics.jit import Floats, Floats32, Ints, Record, leaf
from uav_env.basics.records import row_for
from uav_env.motion.energy import leg_energy_j
from uav_env.motion.kinematics import target_position
from uav_env.observation.dynamics import observe_dynamics
from uav_env.observation.fleet import observe_fleet, own_links
from uav_env.observation.line_of_sight import observe_line_of_sight
from uav_env.observation.links import observe_links
from uav_env.observation.progress import observe_progress
from uav_env.observation.rows import observe_users, observe_zones
from uav_env.observation.uav import observe_uav
from uav_env.problem.timeline import next_slot
from uav_env.service.scheduler import add_to_totals, set_weights, share_subcarriers
from uav_env.service.slot import Slot, allocate_bands, allocate_power, place_uav
from uav_env.shield.fleet import comes_too_near
from uav_env.simulation.energy_state import account_energy, allowed_position, observe_energy
from uav_env.simulation.fleet_state import association_in, plans_in, uavs_in
from uav_env.simulation.state import State, link_in, shield_in

LANDING_M = 1e-3  # float32 actions can't hit the end to a micrometre, so this near it lands.


class Buffers(NamedTuple):
    """Where one env's step puts its arrays."""

    observations: Floats32  # (U, size)
    rates: Floats  # (K,), bps/Hz on all of a user's subcarriers
    counts: Ints  # (K,)


class Outcome(NamedTuple):
    """The numbers of a step that belong to the whole fleet."""

    reward: float
    terminated: bool
    throughput: float
    outage: bool
    cost: float
    energy_j: float
    bits_per_joule: float


class _Legs(NamedTuple):
    violations: float
    miss_m: float  # The last legs miss their ends by this much in all.
    energy_j: float


@leaf
def step(e: int, flies: bool, state: State, out: Buffers) -> Outcome:
    """Fly env e's actions. Without `flies`, only observe, as at slot 0, which has no reward."""
    params, episode, uavs = row_for(state.params, e), state.episodes[e], state.uavs[e]
    link, count = link_in(e, state), params.sizes.users
    users = row_for(state.users, e)[:count]
    legs = _move(e, state) if flies else _Legs(0.0, 0.0, 0.0)

    size, association = uavs_in(state.fleet), association_in(e, state.fleet)
    slot = Slot(state.scratch[e, :count], out.counts[:count], association)
    for u in range(size):
        place_uav(u, uavs[u].x, uavs[u].y, users, link, slot)
        uavs[u].is_shielded &= flies
    weighted, demand = allocate_bands(users, link, slot.rates, slot.counts, slot.association)
    outlooks = state.outlooks[e, :count]
    if flies and demand <= link.subcarriers:
        share_subcarriers(params.scheduler, size, users, link, slot, outlooks)
    throughput, outage = 0.0, False
    for k in range(count):  # Observations show the rates at fixed power, so those are kept.
        out.rates[k] = slot.rates[k]
    if flies:
        powered = Slot(out.rates[:count], slot.counts, association)
        is_shared = params.scheduler.allocates
        _, outage = allocate_power(weighted, demand, users, link, powered, is_shared)
    for k in range(len(out.rates)):
        is_served = flies and k < count
        out.counts[k] = out.counts[k] if is_served else 0
        out.rates[k] = out.rates[k] * out.counts[k] if is_served else 0.0
        throughput += out.rates[k]

    rise, slots_left = 0.0, uavs[0].course.slots - episode.slot
    if flies and not outage:
        rise = add_to_totals(params.scheduler, throughput, out.rates, users, episode)
    if flies:
        rise, runs_out = account_energy(state.energy, rise, legs.energy_j, uavs[0], episode)
        legs = _Legs(legs.violations + runs_out, legs.miss_m, legs.energy_j)
    set_weights(params.scheduler, episode.slot, uavs, users, link, slot, outlooks)
    episode.bits, spent_j = episode.bits + throughput * params.radio.bits_per_rate, 0.0
    for u in range(size):
        spent_j += uavs[u].energy_j
        _observe(e, u, users, slot, demand, state, out.observations[u])
    if not flies:
        return Outcome(0.0, False, 0.0, False, 0.0, 0.0, 0.0)
    reward, cost = _reward(rise, outage, legs, params), legs.violations + outage
    efficiency = episode.bits / spent_j
    return Outcome(reward, slots_left == 0, throughput, outage, cost, legs.energy_j, efficiency)


@leaf
def _move(e: int, state: State) -> _Legs:
    """Begin the next slot: the UAVs fly their legs in turn, and then the users move."""
    params, episode, shield = row_for(state.params, e), state.episodes[e], shield_in(e, state)
    size, held = uavs_in(state.fleet), plans_in(e, state.fleet)
    episode.slot, violations, missed_m, energy_j = episode.slot + 1, 0.0, 0.0, 0.0
    for u in range(size):
        uav, course = shield.uavs[u], shield.uavs[u].course
        x, y = tx, ty = target_position(uav.x, uav.y, uav.action_x, uav.action_y, params.vehicle)
        if params.has_shield:
            x, y = allowed_position(state.energy, e, held, shield, u, episode.slot, (tx, ty))
        if episode.slot == course.slots:
            miss_m = length(x - course.end_x, y - course.end_y)
            to_end_m = length(uav.x - course.end_x, uav.y - course.end_y)
            if miss_m <= LANDING_M and to_end_m <= course.step_m + 5 * TOUCH_M:
                x, y = course.end_x, course.end_y
            elif miss_m > TOLERANCE_M:
                violations += 1.0
                missed_m += miss_m
        if not params.has_shield:
            violations += leg_clearance(uav.x, uav.y, x, y, shield.obstacles) < -TOLERANCE_M
        uav.is_shielded = params.has_shield and (x - tx) ** 2 + (y - ty) ** 2 > LANDING_M**2
        leg_j = leg_energy_j(length(x - uav.x, y - uav.y), params.vehicle.slot_s, params.airframe)
        uav.x, uav.y, uav.energy_j, energy_j = x, y, uav.energy_j + leg_j, energy_j + leg_j
    violations += comes_too_near(held, shield.uavs, episode.slot, params.has_shield)
    paths, users = row_for(state.user_paths, e), row_for(state.users, e)
    next_slot(episode.draws, episode.slot, params.dynamics, paths, users)
    return _Legs(violations, missed_m, energy_j)


@leaf
def _reward(rise: float, outage: bool, legs: _Legs, params: Record) -> float:
    """The `rise` of the utility over a slot's peak throughput, or a penalty for any violation."""
    violations, radio = legs.violations + (outage and not params.forgives_outages), params.radio
    if violations:  # A slot saved by not going home is rewarded by about 1 at most, so it costs 2.
        return float(-violations - 2.0 * legs.miss_m / params.vehicle.step_m)
    return float(rise / (radio.bands * radio.subcarriers * radio.peak_rate))


@leaf
def _observe(
    e: int, u: int, users: Floats, slot: Slot, demand: int, state: State, out: Floats32
) -> None:
    """Fill every block of UAV u's observation but "routes", which has a kernel of its own."""
    params, uav, count = row_for(state.params, e), state.uavs[e, u], len(users)
    order, scratch = state.order[e, u, :count], state.scratch[e, count:]
    for n in range(len(out)):
        out[n] = 0.0
    rates, demand = own_links(slot.association, u, slot.rates, demand, scratch)
    observe_uav(params, uav, state.episodes[e].slot, demand, out)
    observe_users(params, uav, users, rates, order, out)
    zone_order = state.order[e, u, count : count + params.sizes.borders]
    observe_zones(params.offsets, uav, row_for(state.obstacles, e), zone_order, scratch, out)
    observe_dynamics(params, users, order, state.path_loss, out)
    blockage = link_in(e, state).blockage
    observe_line_of_sight(blockage, params.offsets, uav, users, order, out)
    observe_progress(params, uav.course.slots, users, order, out)
    observe_energy(state.energy, params, uav, state.episodes[e], out)
    observe_fleet(slot.association, params, state.uavs[e], u, slot.rates, order, out)
    observe_links(blockage, params.offsets, uav, users, order, out)
