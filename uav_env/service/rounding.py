"""Rounding the relaxed allocation to whole subcarriers, at little cost to the score.

Error diffusion rounds slot by slot, and carries each user's shortfall forward. Where users have few
subcarriers, that leaves some with nothing, and no single exchange helps. An ejection chain repairs
this: a user takes a subcarrier of some slot from another user, who makes up for it in a second slot
at the cost of a third user, and so on. With one subcarrier for each user, these are the augmenting
paths of the assignment problem.

The search lowers Σ penalty_k × loss(T_k, target_k), where the objective supplies the loss.
For max-min the target lies a little above the best score so far, and the penalty of a user grows
whenever no chain helps it, as in the breakout method. For the others, a forced move leads out of
each local optimum, as in iterated local search.
"""

import math
from typing import NamedTuple

import numpy as np

from uav_env.basics.jit import Floats, Ints, always_compiled, kernel, leaf
from uav_env.basics.rng import derive, uniform
from uav_env.objectives.utility import LEAST, PRODUCT, Utility
from uav_env.service.relaxed import Supply, relaxed_allocation

CLOSE = 5e-4  # A score this near to the relaxation's is left as it is.
_FAR = 5e-3  # Nearer than this, there is little to gain, and a twelfth of the rounds will do.
ROUNDS = 24
_NONE = -1


def rounded_counts(supply: Supply, utility: Utility, rounds: int) -> Ints:
    """Whole counts (N, K) near the relaxed ones, after up to `rounds` of seeded search."""
    relaxed = relaxed_allocation(supply, utility)
    extra = diffused(supply.rates, relaxed.counts - supply.needs, supply.spare)
    value = utility.of(supply.totals(extra))
    aim = utility.of(relaxed.totals)
    if value >= (1 - _FAR) * aim:
        rounds //= 12
    if rounds and value < (1 - CLOSE) * aim:
        improved = _improved_counts(supply, utility, extra, rounds)
        if utility.of(supply.totals(improved)) > value:
            extra = improved
    return supply.needs + extra


@kernel
def diffused(rates: Floats, wanted: Floats, spare: Ints) -> Ints:
    """Whole counts (N, K) near the `wanted` ones, which add up to `spare` (N,) in each slot.

    Slot by slot, each subcarrier that is left over goes to the user who is owed the most.
    """
    counts = np.empty(wanted.shape, np.int64)
    owed = np.zeros(wanted.shape[1])
    for n in range(len(wanted)):
        left = spare[n]
        for k in range(len(owed)):
            counts[n, k] = max(0, min(left, int(wanted[n, k] + 1e-4)))
            owed[k] += (wanted[n, k] - counts[n, k]) * rates[n, k]
            left -= counts[n, k]
        for _ in range(left):
            best = 0
            most = -np.inf
            for k in range(len(owed)):
                is_content = wanted[n, k] - counts[n, k] < 1e-5
                claim = owed[k] - 1e9 if is_content else owed[k]
                if claim > most:
                    best = k
                    most = claim
            counts[n, best] += 1
            owed[best] -= rates[n, best]
    return counts


class Params(NamedTuple):
    """The search's tuning."""

    longest: int = 12  # A chain has at most this many links.
    beam: int = 12  # So many chains of each length are extended.
    work: int = 15_000_000  # One round evaluates a loss this many times.
    log_work: int = 4  # A logarithm counts as this many evaluations.
    least_rise: float = 1e-3  # The max-min target is this fraction above the best score.
    replacements: int = 3  # A user tries to replace this many of its own subcarriers.
    kicks: int = 3  # So many forced moves lead out of a local optimum.


_PARAMS = Params()


class Allocation(NamedTuple):
    """The spare subcarriers as they are shared out now, and what the losses depend on."""

    rates: Floats  # (K, N), of one subcarrier
    counts: Ints  # (K, N)
    totals: Floats  # (K,)
    holders: Ints  # (N, K): each slot's row begins with the users who hold one of its subcarriers
    holder_counts: Ints  # (N,)
    fairness: int
    targets: Floats  # (K,): the total above which a user's loss stops falling
    penalties: Floats  # (K,)
    order: Ints  # (K,): the users from the lowest total up, as the work may not last for all


class Chains(NamedTuple):
    """For each length and slot, the best open chain whose last user takes from that slot."""

    changes: Floats  # (longest, N): in the sum of the losses, before a holder gives way
    takers: Ints  # (longest, N): the last user
    parents: Ints  # (longest, N): the slot in which that user gave way
    least: Floats  # (N,): the lowest of `changes` over all lengths so far


class _Opening(NamedTuple):
    """The subcarrier that a chain's first user gives up."""

    slot: int  # It is `_NONE` if the user gives up nothing.
    heir: int  # The user whose loss that subcarrier would lower most.
    change: float  # In the heir's loss.


def _improved_counts(supply: Supply, utility: Utility, spare_counts: Ints, rounds: int) -> Ints:
    """Counts (N, K) with a lower loss than `spare_counts`, the subcarriers beyond the needs.

    The work is in proportion to `rounds`.
    """
    slots, users = spare_counts.shape
    totals = supply.totals(spare_counts)
    allocation = Allocation(
        rates=np.array(supply.rates.T, order="C"),
        counts=np.array(spare_counts.T, order="C"),
        totals=totals,
        holders=np.argsort(spare_counts == 0, axis=1, kind="stable"),
        holder_counts=np.count_nonzero(spare_counts, axis=1),
        fairness=utility.fairness,
        targets=np.array(utility.data, float),
        penalties=np.ones(users),
        order=np.argsort(totals, kind="stable"),
    )
    takers, parents = np.empty((2, _PARAMS.longest, slots), np.int64)
    chains = Chains(np.empty(takers.shape), takers, parents, np.empty(slots))
    work = rounds * _PARAMS.work // (_PARAMS.log_work if utility.fairness == PRODUCT else 1)
    search = _breakout_search if utility.fairness == LEAST else _iterated_local_search
    best = search(allocation, chains, work, rounds * (100 + 10 * users))
    return np.array(best.T, order="C")


@leaf
def _loss(k: int, total: float, allocation: Allocation) -> float:
    if allocation.fairness == PRODUCT:
        return -allocation.penalties[k] * math.log(max(total, 1e-30))
    return -allocation.penalties[k] * min(total, allocation.targets[k])


@leaf
def _loss_change(k: int, rate: float, allocation: Allocation) -> float:
    """The change in user k's loss if its total rises by `rate`."""
    total = allocation.totals[k]
    return _loss(k, total + rate, allocation) - _loss(k, total, allocation)


@leaf
def _score(allocation: Allocation) -> float:
    """The sum or the geometric mean that the losses stand for."""
    gain = 0.0
    for k in range(len(allocation.totals)):
        gain -= _loss(k, allocation.totals[k], allocation)
    return math.exp(gain / len(allocation.totals)) if allocation.fairness == PRODUCT else gain


@kernel
def _pass_on(slot: int, giver: int, taker: int, allocation: Allocation) -> None:
    for k, change in ((giver, -1), (taker, 1)):
        allocation.counts[k, slot] += change
        rate = allocation.rates[k, slot]
        total = allocation.totals[k] + change * rate
        # A running sum could leave a user who has nothing a hair above 0.
        allocation.totals[k] = total if total > 1e-9 * rate else 0.0
    found = 0
    for k in range(len(allocation.totals)):
        if allocation.counts[k, slot]:
            allocation.holders[slot, found] = k
            found += 1
    allocation.holder_counts[slot] = found


@leaf
def _is_on_chain(user: int, link: int, slot: int, chains: Chains) -> bool:
    """No user may be on a chain twice, as the changes in its loss would not add up."""
    for earlier in range(link, -1, -1):
        if chains.takers[earlier, slot] == user:
            return True
        slot = chains.parents[earlier, slot]
    return False


@kernel
def _apply_chain(
    first: int, freed: int, allocation: Allocation, chains: Chains
) -> tuple[bool, int]:
    """Apply a chain that lowers the loss, if one is found. Also return the work done.

    It begins with the user `first`, who gives up a subcarrier of the slot `freed`, if any.
    """
    rates = allocation.rates
    users, slots = rates.shape
    opening = _Opening(freed, _NONE, 0.0)
    for k in range(users if freed != _NONE else 0):
        change = _loss_change(k, rates[k, freed], allocation)
        if k != first and (opening.heir == _NONE or change < opening.change):
            opening = _Opening(freed, k, change)
    given_up = 0.0 if opening.heir == _NONE else rates[first, freed]
    for n in range(slots):
        chains.changes[0, n] = _loss_change(first, rates[first, n] - given_up, allocation)
        chains.takers[0, n] = first
        chains.parents[0, n] = freed
        chains.least[n] = 0.0
    work = users + slots
    for link in range(_PARAMS.longest):
        is_closed, spent = _close(link, opening, allocation, chains)
        work += spent
        if is_closed:
            return True, work + link * users
        if link + 1 == _PARAMS.longest or chains.changes[link].min() == np.inf:
            break
        work += _extend(link, allocation, chains)
    return False, work


@leaf
def _close(
    link: int, opening: _Opening, allocation: Allocation, chains: Chains
) -> tuple[bool, int]:
    """Apply the best chain of this length in which some holder gives way for good, if it gains.

    The opening's subcarrier goes to that holder, or else to the heir. Also return the work done.
    """
    rates = allocation.rates
    changes = chains.changes[link]
    lowest = -1e-11
    slot = user = heir = _NONE
    work = 0
    for n in range(len(changes)):
        if changes[n] >= chains.least[n] or not allocation.holder_counts[n]:
            changes[n] = np.inf
            continue
        chains.least[n] = changes[n]
        work += 2 * allocation.holder_counts[n]
        for k in allocation.holders[n, : allocation.holder_counts[n]]:
            change = changes[n] + _loss_change(k, -rates[k, n], allocation) + opening.change
            taker = opening.heir
            if opening.slot != _NONE:
                swapped = rates[k, opening.slot] - rates[k, n]
                swap = changes[n] + _loss_change(k, swapped, allocation)
                if k == taker or swap <= change or _is_on_chain(taker, link, n, chains):
                    change = swap
                    taker = k
            if change < lowest and not _is_on_chain(k, link, n, chains):
                lowest = change
                slot = n
                user = k
                heir = taker
    if slot == _NONE:
        return False, work
    for back in range(link, -1, -1):
        taker = chains.takers[back, slot]
        _pass_on(slot, user, taker, allocation)
        slot = chains.parents[back, slot]
        user = taker
    if opening.slot != _NONE:
        _pass_on(opening.slot, user, heir, allocation)
    return True, work


@leaf
def _extend(link: int, allocation: Allocation, chains: Chains) -> int:
    """Let the holders in the best chains' slots make up for them elsewhere. Return the work."""
    changes = chains.changes[link]
    longer = chains.changes[link + 1]
    for m in range(len(longer)):
        longer[m] = np.inf
    work = 0
    for _ in range(_PARAMS.beam):
        n = int(np.argmin(changes))
        so_far = changes[n]
        changes[n] = np.inf
        work += len(changes)
        if so_far == np.inf:
            break
        for k in allocation.holders[n, : allocation.holder_counts[n]]:
            if _is_on_chain(k, link, n, chains):
                continue
            work += len(changes)
            before = so_far - _loss(k, allocation.totals[k], allocation)
            left = allocation.totals[k] - allocation.rates[k, n]
            for m in range(len(longer)):
                change = before + _loss(k, left + allocation.rates[k, m], allocation)
                if change < longer[m] and m != n:
                    longer[m] = change
                    chains.takers[link + 1, m] = k
                    chains.parents[link + 1, m] = n
    return work


@kernel
def _try_chains(
    user: int, key: np.uint64, allocation: Allocation, chains: Chains
) -> tuple[bool, int]:
    """Try a chain that gives `user` one more subcarrier, then some that replace one of its own."""
    is_better, work = _apply_chain(user, _NONE, allocation, chains)
    slots = len(allocation.holder_counts)
    first = int(uniform(key, 0) * slots)
    tried = 0
    for turn in range(slots):
        if is_better or tried == _PARAMS.replacements:
            break
        if allocation.counts[user, (first + turn) % slots]:
            is_better, spent = _apply_chain(user, (first + turn) % slots, allocation, chains)
            work += spent
            tried += 1
    return is_better, work


@always_compiled
@kernel
def _breakout_search(allocation: Allocation, chains: Chains, work: int, patience: int) -> Ints:
    """The counts (K, N) with the highest least total.

    It ends when the `work` is spent, or when `patience` tries have not raised the score.
    """
    totals = allocation.totals
    best = allocation.counts.copy()
    incumbent = totals.min()
    turn = failures = 0
    while work > 0 and failures < patience:
        target = max(incumbent * (1 + _PARAMS.least_rise), 1e-6 * totals.max())
        allocation.targets.fill(target)
        key = derive(np.uint64(1), turn)
        turn += 1
        user = int(uniform(key, 1) * len(totals))
        for _ in range(len(totals)):
            if totals[user] < target:
                break
            user = (user + 1) % len(totals)
        is_better, spent = _try_chains(user, key, allocation, chains)
        work -= spent + len(totals)
        if not is_better:
            allocation.penalties[user] += 1.0
            failures += 1
        if totals.min() > incumbent * (1 + 1e-9):
            incumbent = totals.min()
            best = allocation.counts.copy()
            work -= best.size // 8
            if incumbent >= target:
                failures = 0
    return best


@always_compiled
@kernel
def _iterated_local_search(
    allocation: Allocation, chains: Chains, work: int, patience: int
) -> Ints:
    """As `_breakout_search`, for the objectives that are sums over the users."""
    users, slots = allocation.counts.shape
    best = allocation.counts.copy()
    incumbent = _score(allocation)
    turn = failures = stalled = 0
    while work > 0 and failures < patience:
        key = derive(np.uint64(1), turn)
        is_better, spent = _try_chains(allocation.order[turn % users], key, allocation, chains)
        turn += 1
        work -= spent
        stalled = 0 if is_better else stalled + 1
        failures += not is_better
        if stalled < users and work > 0 and failures < patience:
            continue
        stalled = 0
        score = _score(allocation)
        if score >= incumbent * (1 + 1e-4):
            failures = 0
        if score > incumbent * (1 + 1e-9):
            incumbent = score
            best = allocation.counts.copy()
        for kick in range(_PARAMS.kicks):
            n = int(uniform(key, 3 * kick + 1) * slots)
            if allocation.holder_counts[n]:
                place = int(uniform(key, 3 * kick + 2) * allocation.holder_counts[n])
                taker = int(uniform(key, 3 * kick + 3) * users)
                _pass_on(n, allocation.holders[n, place], taker, allocation)
    return best
