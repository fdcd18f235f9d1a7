"""The stages that turn a slot into the users' rates, the rise of the objective, and the reward."""

from collections.abc import Callable
from functools import cache

from uav_env.basics.jit import Floats, Ints, leaf
from uav_env.basics.records import RecordsOf, row_for
from uav_env.basics.user_table import DATA, MIN_RATE, TOTAL
from uav_env.env_records import Core, Uav
from uav_env.motion.leg_cost import LegCost
from uav_env.shield.plans import Budgets, most_cost
from uav_env.simulation.stage import Compiled
from uav_env.simulation.state import ARRIVAL, RATE, Outputs, State


@leaf
def deliver(e: int, core: Core, rates: Floats, counts: Ints, users: Floats, out: Outputs) -> None:
    """Give each user its `counts` (E, K) of subcarriers, each at its one of `rates` (E, K)."""
    outcome = core.outcomes[e]
    throughput = 0.0
    for k in range(row_for(core.params, e).sizes.users):
        out.allocation[e, k] = counts[e, k]
        out.rates[e, k] = rates[e, k] * counts[e, k]
        throughput += out.rates[e, k]
        if outcome.is_short:
            out.costs[e, RATE] += max(0.0, row_for(users, e)[k, MIN_RATE] - out.rates[e, k])
    outcome.throughput = throughput
    outcome.outage = outcome.is_short
    outcome.rise = 0.0 if outcome.outage else throughput


class AddTotals(Compiled):
    """Under an objective that isn't separable, the rise is that of `Utility.combine`."""

    def __init__(self, combine: Callable[[Floats, Floats], float], *arguments: object) -> None:
        super().__init__(_add_totals_for(combine), *arguments)
        self._given = combine, *arguments


@cache
def _add_totals_for(combine: Callable[[Floats, Floats], float]) -> Callable[..., None]:
    @leaf
    def add_totals(e: int, core: Core, users: Floats, out: Outputs) -> None:
        if not core.outcomes[e].outage:
            for k in range(users.shape[1]):
                users[e, k, TOTAL] += out.rates[e, k]
            before = core.episodes[e].utility
            core.episodes[e].utility = combine(users[e, :, TOTAL], users[e, :, DATA])
            core.outcomes[e].rise = core.episodes[e].utility - before

    return add_totals


@leaf
def divide_by_energy(e: int, core: Core, least_j: float) -> None:
    """Under the energy efficiency, the rise is that of the efficiency so far.

    That is taken over the energy used plus `least_j` for each slot to come. At the end it is the
    score, so its rises add up to that.
    """
    episode = core.episodes[e]
    outcome = core.outcomes[e]
    slots = core.uavs[e][0].course.slots
    after_j = _energy_used_j(core.uavs[e]) + (slots - episode.slot) * least_j
    before_j = after_j - outcome.energy_j + least_j
    before = episode.utility
    episode.utility += outcome.rise
    outcome.rise = (episode.utility / after_j - before / before_j) * slots * least_j


@leaf
def _energy_used_j(uavs: RecordsOf[Uav]) -> float:
    used_j = 0.0
    for u in range(len(uavs)):
        used_j += uavs[u].energy_j
    return used_j


def price_legs(envs: Ints, cost: LegCost, c: int, state: State, taken: Floats) -> None:
    """Put what the last legs took of a `cost` into its column `c` of `taken` (E, U, C)."""
    taken[envs, :, c] = cost.of_lengths(state.core.uavs["leg_m"][envs])


@leaf
def spend(e: int, core: Core, budgets: Budgets, taken: Floats, kinds: Ints, costs: Floats) -> None:
    """Breaking a budget is one violation, and the slots from then on earn nothing.

    A table only bounds a cost, so what a tabulated one has really `taken` must be given. What a leg
    takes beyond budget c is added to column `kinds[c]` of the `costs`.
    """
    for u in range(core.uavs.shape[1]):
        leg_m = core.uavs[e][u].leg_m
        for c in range(len(budgets.rules)):
            rule = budgets.rules[c]
            was_within = budgets.spent[e, u, c] <= rule.limit + rule.tolerance
            amount = taken[e, u, c] if rule.interval_m else most_cost(budgets, c, leg_m)
            budgets.spent[e, u, c] += amount
            excess = budgets.spent[e, u, c] - rule.limit
            if excess > rule.tolerance:
                costs[e, kinds[c]] += excess if was_within else amount
                core.outcomes[e].rise = 0.0
                core.outcomes[e].violations += 1.0 if was_within else 0.0


@leaf
def pay(e: int, core: Core, costs: Floats, forgives: bool, penalises: bool, scale: float) -> None:
    """The reward is the rise over a slot's peak throughput, or a penalty for any violation.

    The scenario `forgives` outages or not, and `scale` is its `score_scale`.
    """
    params = row_for(core.params, e)
    radio = params.radio
    episode = core.episodes[e]
    outcome = core.outcomes[e]
    episode.bits += outcome.throughput * radio.bits_per_rate
    outcome.bits_per_joule = episode.bits / _energy_used_j(core.uavs[e])
    outcome.cost = outcome.violations + outcome.outage
    faults = outcome.violations if forgives else outcome.cost
    episode.earned += outcome.rise
    episode.faults += faults
    outcome.legal = episode.faults == 0.0
    outcome.score = scale * episode.earned if outcome.legal else 0.0
    if faults and penalises:
        # A slot saved by not going home is rewarded by about 1 at most, so it costs 2.
        outcome.reward = -faults - 2.0 * costs[e, ARRIVAL] / params.vehicle.step_m
    else:
        outcome.reward = outcome.rise / (radio.bands * radio.subcarriers * radio.peak_rate)
