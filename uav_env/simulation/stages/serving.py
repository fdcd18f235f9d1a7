"""The stages that work out the channel, and share the subcarriers and the power."""

from uav_env.basics.jit import Floats, Ints, leaf
from uav_env.basics.records import row_for
from uav_env.basics.user_table import WEIGHT
from uav_env.channel.blockage import in_layout
from uav_env.channel.link import Link, rate_of
from uav_env.channel.sinr import Association
from uav_env.env_records import Core
from uav_env.service.algorithm1 import allocate
from uav_env.service.scheduler import Scheduler, set_weights, share_subcarriers
from uav_env.service.slot import Slot, allocate_bands, allocate_power, place_uav
from uav_env.simulation.state import Network, State


@leaf
def link_in(e: int, network: Network) -> Link:
    """The link of env e, with its own radio and its own buildings' heights."""
    radio = row_for(network.params, e).radio
    link = network.link
    numbers = radio.gain_m2, radio.altitude_m, radio.subcarriers
    return Link(*numbers, link.curve, link.fills_water, in_layout(link.blockage, e), link.reuses)


@leaf
def association_in(e: int, network: Network) -> Association:
    snrs, serving, sizes, demands, users, rates, counts = network.association
    return Association(snrs[e], serving[e], sizes[e], demands[e], users[e], rates[e], counts[e])


@leaf
def _parts_of(e: int, network: Network) -> tuple[Floats, Link, Slot]:
    """The users, the link and the slot of env e, as the service takes them."""
    count = row_for(network.params, e).sizes.users
    slot = Slot(network.rates[e, :count], network.counts[e, :count], association_in(e, network))
    return row_for(network.users, e)[:count], link_in(e, network), slot


@leaf
def measure_channel(e: int, core: Core, network: Network) -> None:
    """Work out the SNR from each UAV to each user."""
    users, link, slot = _parts_of(e, network)
    for u in range(core.uavs.shape[1]):
        place_uav(u, core.uavs[e][u].x, core.uavs[e][u].y, users, link, slot)


@leaf
def allocate_alone(e: int, core: Core, network: Network, own_rates: Floats) -> None:
    """Run Algorithm 1 for a lone UAV, and note its rates in `own_rates` (E, U, K) too."""
    users, link, slot = _parts_of(e, network)
    for k in range(len(users)):
        slot.rates[k] = own_rates[e, 0, k] = rate_of(network.association.snrs[e, 0, k])
    outcome = core.outcomes[e]
    outcome.weighted_sum, outcome.demand = allocate(
        slot.rates, users, link.subcarriers, slot.counts
    )
    outcome.is_short = outcome.demand > link.subcarriers
    network.association.demands[e, 0] = outcome.demand


@leaf
def allocate_in_fleet(e: int, core: Core, network: Network, own_rates: Floats) -> None:
    """Associate the users, and run Algorithm 1 on each band.

    `own_rates` (E, U, K) get the rates that each UAV would give if it were alone.
    """
    users, link, slot = _parts_of(e, network)
    outcome = core.outcomes[e]
    outcome.weighted_sum, outcome.demand = allocate_bands(
        users, link, slot.rates, slot.counts, slot.association
    )
    outcome.is_short = outcome.demand > link.subcarriers
    snrs = network.association.snrs[e]
    for u in range(len(snrs)):
        for k in range(len(users)):
            own_rates[e, u, k] = rate_of(snrs[u, k])


@leaf
def schedule(e: int, core: Core, network: Network, scheduler: Scheduler) -> None:
    """Let the online scheduler give out the spare subcarriers."""
    users, link, slot = _parts_of(e, network)
    if not core.outcomes[e].is_short:
        share_subcarriers(scheduler, e, core.uavs.shape[1], users, link, slot)


@leaf
def fill_water(e: int, core: Core, network: Network, rates: Floats, keeps_grants: bool) -> None:
    """Share the power by water-filling. `rates` (E, K) get those of one subcarrier at its power."""
    users, link, slot = _parts_of(e, network)
    for k in range(len(users)):  # Observations show the rates at fixed power, so those are kept.
        rates[e, k] = slot.rates[k]
    powered = Slot(rates[e, : len(users)], slot.counts, slot.association)
    outcome = core.outcomes[e]
    _, outcome.is_short = allocate_power(
        outcome.weighted_sum, outcome.demand, users, link, powered, keeps_grants
    )


@leaf
def reweigh(e: int, core: Core, network: Network, scheduler: Scheduler) -> None:
    """Set the users' weights for the next slot."""
    users, link, slot = _parts_of(e, network)
    set_weights(scheduler, e, core.episodes[e].slot, core.uavs[e], users, link, slot)


def take_agents_weights(envs: Ints, state: State) -> None:
    """Set the weights from the actions, which have one from -1 to 1 for each observed user."""
    rows = state.order[envs, 0]
    weights = state.actions[envs, 0, 2 : 2 + rows.shape[1]].clip(-1, 1)
    state.users[envs[:, None], rows, WEIGHT] = (weights + 1) / 2
