"""What a battery or the energy efficiency adds to the state and to the step.

Kernels that are given None in place of the `EnergyState` leave all of it out.
"""

from typing import NamedTuple

import numpy as np

from uav_env.basics.jit import Floats, Floats32, Record, Records, leaf, view
from uav_env.basics.records import packed
from uav_env.motion.energy import TOLERANCE_J
from uav_env.observation.battery import BATTERY, fixed_entries, observe_battery
from uav_env.problem.scenario import Setting
from uav_env.shield.battery import BACKUP, Backup, charged_position
from uav_env.shield.fleet import HeldPlans, shielded_position
from uav_env.shield.safe_move import Shield, safe_position


class EnergyState(NamedTuple):
    """The energy model of E envs of one UAV, and their backup plans."""

    models: Records  # (1,), of `EnergyModel`
    entries: Floats32  # The block "battery", with the entries that never change.
    plans: Floats  # (E, N + 1, 3). Without a battery there are no slots.
    notes: Records  # (E,), of BACKUP


def new_energy(setting: Setting, count: int) -> EnergyState | None:
    """The state of `count` envs, or None if the energy is only reported."""
    if not setting.counts_energy:
        return None
    model = setting.energy
    entries = fixed_entries(model, setting.objective.traits.is_per_joule)
    plans = np.zeros((count, (setting.flight.slots + 1) * model.has_battery, 3))
    return EnergyState(packed(model), entries, plans, np.zeros(count, BACKUP))


@view
def backup_in(e: int, energy: EnergyState) -> Backup:
    """The backup plan of env e."""
    return Backup(energy.plans[e], energy.notes[e], energy.models[0])


@leaf
def allowed_position(
    energy: EnergyState | None,
    e: int,
    held: HeldPlans | None,
    shield: Shield,
    u: int,
    slot: int,
    target: tuple[float, float],
) -> tuple[float, float]:
    """Where UAV u of env e ends `slot`: as near to the `target` as the shield finds it safe."""
    if energy is None:
        return shielded_position(held, shield, u, slot, *target)
    if energy.plans.shape[1]:
        return charged_position(shield, backup_in(e, energy), slot, *target)
    return safe_position(shield, u, slot, *target)


@leaf
def account_energy(
    energy: EnergyState | None, rise: float, leg_j: float, uav: Record, episode: Record
) -> tuple[float, bool]:
    """The rise of the score for a `rise` of the utility, and whether the battery has just run out.

    The efficiency so far is taken over the energy used plus the least that the other slots take. At
    the end it is the score, so its rises add up to that. A slot on an empty battery earns nothing.
    """
    if energy is None:
        return rise, False
    model, slots = energy.models[0], uav.course.slots
    if energy.entries[BATTERY.per_joule]:
        after_j = uav.energy_j + (slots - episode.slot) * model.least_j
        before_j, before = after_j - leg_j + model.least_j, episode.utility
        episode.utility += rise
        rise = (episode.utility / after_j - before / before_j) * slots * model.least_j
    over_j = uav.energy_j - model.battery_j - TOLERANCE_J
    return (0.0 if over_j > 0.0 else rise), 0.0 < over_j <= leg_j


@leaf
def observe_energy(
    energy: EnergyState | None, params: Record, uav: Record, episode: Record, out: Floats32
) -> None:
    """Write the block "battery" into the observation `out`, if it has one."""
    if energy is not None:
        observe_battery(params, energy.models[0], energy.entries, uav, episode, out)
