"""What a `[fleet]` adds to the state. Kernels that are given None in its place leave it out."""

from typing import NamedTuple

from uav_env.basics.jit import Floats, leaf
from uav_env.channel.sinr import Association, new_association
from uav_env.problem.scenario import Setting
from uav_env.shield.fleet import HeldPlans, new_plans


class FleetState(NamedTuple):
    """The fleets of E envs. The arrays of `held` and `association` have a leading axis of E."""

    ends: Floats  # (U, 2, 2): each UAV's start, then its end
    held: HeldPlans
    association: Association


def new_fleets(setting: Setting, count: int, users: int) -> FleetState | None:
    """The fleets of `count` envs with this many `users` each, or None for a lone UAV."""
    if setting.fleet is None:
        return None
    held = new_plans(count, setting.ends, setting.flight.slots, setting.separation_m)
    return FleetState(setting.ends, held, new_association(len(setting.ends), users, count))


@leaf
def uavs_in(fleet: FleetState | None) -> int:
    """The number of UAVs. For a lone one it is a constant, so the compiler drops the loops."""
    if fleet is None:
        return 1
    return len(fleet.ends)


@leaf
def plans_in(e: int, fleet: FleetState | None) -> HeldPlans | None:
    """The backup plans of env e, or None for a lone UAV."""
    if fleet is None:
        return None
    held = fleet.held
    return HeldPlans(held.plans[e], held.draft[e], held.misses[e], held.separation_m)


@leaf
def association_in(e: int, fleet: FleetState | None) -> Association | None:
    """The user association of env e, or None for a lone UAV."""
    if fleet is None:
        return None
    snrs, serving, sizes, demands, users, rates, counts = fleet.association
    return Association(snrs[e], serving[e], sizes[e], demands[e], users[e], rates[e], counts[e])
