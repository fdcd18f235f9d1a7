"""Ejection chains: a local search for an integer allocation, where users have few subcarriers.

Rounding fractions then leaves some users with nothing, and no single exchange helps. The move here
is an ejection chain: a user takes a subcarrier of some slot from another user, who makes up for it
in a second slot at the cost of a third user, and so on. With one subcarrier for each user, these
are the augmenting paths of the assignment problem.

The search lowers Σ penalty_k × loss(T_k, target_k), where the objective supplies the loss.
For max-min the target lies a little above the best score so far, and the penalty of a user grows
whenever no chain helps it, as in the breakout method. For the others, a forced move leads out of
each local optimum, as in iterated local search.
"""

from typing import NamedTuple

import numpy as np

from uav_env.basics.jit import Floats, Ints, kernel, leaf
from uav_env.basics.rng import derive, uniform
from uav_env.objectives.registry import chain_loss, combine
from uav_env.objectives.utility import Utility
from uav_env.service.relaxed import Supply

_NONE = -1
_LONGEST, _BEAM = 12, 12  # A chain's most links, and how many chains of each length are extended.
_WORK = 15_000_000  # One round evaluates a loss this many times.
_LEAST_RISE = 1e-3  # The max-min target is at least this fraction above the best score.


class Allocation(NamedTuple):
    """The spare subcarriers as they are shared out now, and what the losses depend on."""

    rates: Floats  # (K, N), of one subcarrier
    counts: Ints  # (K, N)
    totals: Floats  # (K,)
    holders: Ints  # (N, K): each slot's row begins with the users who hold one of its subcarriers
    holder_counts: Ints  # (N,)
    kind: int
    targets: Floats  # (K,): the total above which a user's loss stops falling
    penalties: Floats  # (K,)


class Chains(NamedTuple):
    """For each length and slot, the best open chain whose last user takes from that slot."""

    changes: Floats  # (_LONGEST, N): in the sum of the losses, before a holder gives way
    takers: Ints  # (_LONGEST, N): the last user
    parents: Ints  # (_LONGEST, N): the slot in which that user gave way
    least: Floats  # (N,): the lowest of `changes` over all lengths so far


def improved_counts(supply: Supply, utility: Utility, spare_counts: Ints, rounds: int) -> Ints:
    """Counts (N, K) that score no less than `spare_counts`, the subcarriers beyond the needs.

    The work is in proportion to `rounds`.
    """
    rates, counts = np.array(supply.rates.T, order="C"), np.array(spare_counts.T, order="C")
    users, slots = rates.shape
    totals = supply.totals(spare_counts)
    holders = np.empty((slots, users), np.int64), np.empty(slots, np.int64)
    targets, penalties = np.array(utility.data, float), np.ones(users)
    allocation = Allocation(rates, counts, totals, *holders, utility.kind, targets, penalties)
    takers, parents = np.empty((2, _LONGEST, slots), np.int64)
    chains = Chains(np.empty((_LONGEST, slots)), takers, parents, np.empty(slots))
    search = _breakout_search if utility.is_bottleneck else _iterated_local_search
    best = counts.copy()
    work = rounds * _WORK // utility.chain_loss_work
    search(allocation, chains, best, work, rounds * (100 + 10 * users))
    return np.array(best.T, order="C")


@leaf
def _loss(k: int, total: float, allocation: Allocation) -> float:
    return allocation.penalties[k] * chain_loss(allocation.kind, total, allocation.targets[k])


@leaf
def _loss_change(k: int, rate: float, allocation: Allocation) -> float:
    """The change in user k's loss if its total rises by `rate`."""
    total = allocation.totals[k]
    return _loss(k, total + rate, allocation) - _loss(k, total, allocation)


@leaf
def _list_holders(slot: int, allocation: Allocation) -> None:
    found = 0
    for k in range(len(allocation.totals)):
        if allocation.counts[k, slot]:
            allocation.holders[slot, found], found = k, found + 1
    allocation.holder_counts[slot] = found


@kernel
def _pass_on(slot: int, giver: int, taker: int, allocation: Allocation) -> None:
    allocation.counts[giver, slot] -= 1
    allocation.counts[taker, slot] += 1
    _list_holders(slot, allocation)
    for k in (giver, taker):  # A running sum could leave a user who has nothing a hair above 0.
        rate = allocation.rates[k, slot]
        total = allocation.totals[k] + rate * (int(k == taker) - int(k == giver))
        allocation.totals[k] = total if total > 1e-9 * rate else 0.0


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

    It begins with the user `first`, who gives up a subcarrier of the slot `freed`, if any. That
    subcarrier goes to the chain's last user, or else to the `heir` whose loss it lowers most.
    """
    rates, (users, slots) = allocation.rates, allocation.rates.shape
    heir, inherited, given_up, work = _NONE, 0.0, 0.0, users + slots
    for k in range(users if freed != _NONE else 0):
        change = _loss_change(k, rates[k, freed], allocation)
        if k != first and (heir == _NONE or change < inherited):
            heir, inherited, given_up = k, change, rates[first, freed]
    for n in range(slots):
        chains.changes[0, n] = _loss_change(first, rates[first, n] - given_up, allocation)
        chains.takers[0, n], chains.parents[0, n], chains.least[n] = first, freed, 0.0
    for link in range(_LONGEST):
        # The best way to close a chain of this length is for some holder to give way for good.
        changes, lowest, last_slot, last_user = chains.changes[link], -1e-11, _NONE, _NONE
        for n in range(slots):
            if changes[n] >= chains.least[n] or not allocation.holder_counts[n]:
                changes[n] = np.inf
                continue
            chains.least[n] = changes[n]
            work += 2 * allocation.holder_counts[n]
            for k in allocation.holders[n, : allocation.holder_counts[n]]:
                change = changes[n] + _loss_change(k, -rates[k, n], allocation) + inherited
                is_cycle = False
                if freed != _NONE:
                    swap = changes[n] + _loss_change(k, rates[k, freed] - rates[k, n], allocation)
                    is_cycle = k == heir or swap <= change or _is_on_chain(heir, link, n, chains)
                    change = swap if is_cycle else change
                if change < lowest and not _is_on_chain(k, link, n, chains):
                    lowest, last_slot, last_user = change, n, k
                    taker_of_freed = k if is_cycle else heir
        if last_slot != _NONE:
            for back in range(link, -1, -1):
                taker = chains.takers[back, last_slot]
                _pass_on(last_slot, last_user, taker, allocation)
                last_slot, last_user = chains.parents[back, last_slot], taker
            if freed != _NONE:
                _pass_on(freed, first, taker_of_freed, allocation)
            return True, work + link * users
        if link + 1 == _LONGEST:
            break
        longer = chains.changes[link + 1]
        longer[:] = np.inf
        for turn in range(_BEAM):
            n = int(np.argmin(changes))
            so_far, changes[n], work = changes[n], np.inf, work + slots
            if so_far == np.inf:
                if turn == 0:
                    return False, work
                break
            for k in allocation.holders[n, : allocation.holder_counts[n]]:
                if _is_on_chain(k, link, n, chains):
                    continue
                total, work = allocation.totals[k], work + slots
                before = so_far - _loss(k, total, allocation)
                for m in range(slots):
                    change = before + _loss(k, total - rates[k, n] + rates[k, m], allocation)
                    if change < longer[m] and m != n:
                        longer[m] = change
                        chains.takers[link + 1, m], chains.parents[link + 1, m] = k, n
    return False, work


@kernel
def _try_chains(
    user: int, key: np.uint64, allocation: Allocation, chains: Chains
) -> tuple[bool, int]:
    """Try a chain that gives `user` one more subcarrier, then some that replace one of its own."""
    is_better, work = _apply_chain(user, _NONE, allocation, chains)
    slots, tried = len(allocation.holder_counts), 0
    first = int(uniform(key, 0) * slots)
    for turn in range(slots):
        if is_better or tried == 3:
            break
        if allocation.counts[user, (first + turn) % slots]:
            is_better, more = _apply_chain(user, (first + turn) % slots, allocation, chains)
            work, tried = work + more, tried + 1
    return is_better, work


@leaf
def copy_counts(source: Ints, copy: Ints) -> None:
    """Copy one table of counts into another, by loops, as a leaf can't allocate."""
    for k in range(len(source)):
        for n in range(source.shape[1]):
            copy[k, n] = source[k, n]


@kernel
def _breakout_search(
    allocation: Allocation, chains: Chains, best: Ints, work: int, patience: int
) -> None:
    """Raise the least total, and keep the best counts in `best` (K, N).

    It ends when the `work` is spent, or when `patience` tries have not raised the score.
    """
    totals, users = allocation.totals, len(allocation.totals)
    for n in range(len(allocation.holder_counts)):
        _list_holders(n, allocation)
    incumbent, turn, failures, user = totals.min(), 0, 0, 0
    while work > 0 and failures < patience:
        target = max(incumbent * (1 + _LEAST_RISE), 1e-6 * totals.max())
        for k in range(users):
            allocation.targets[k] = target
        key, turn = derive(np.uint64(1), turn), turn + 1
        user = int(uniform(key, 1) * users)
        for _ in range(users):
            if totals[user] < target:
                break
            user = (user + 1) % users
        is_better, spent = _try_chains(user, key, allocation, chains)
        work -= spent + users
        if not is_better:
            allocation.penalties[user] += 1.0
            failures += 1
        if totals.min() > incumbent * (1 + 1e-9):
            failures *= totals.min() < target
            incumbent = totals.min()
            copy_counts(allocation.counts, best)
            work -= best.size // 8


@kernel
def _iterated_local_search(
    allocation: Allocation, chains: Chains, best: Ints, work: int, patience: int
) -> None:
    """As `_breakout_search`, for the objectives that are sums over the users."""
    totals, (users, slots) = allocation.totals, best.shape
    for n in range(slots):
        _list_holders(n, allocation)
    incumbent = combine(allocation.kind, totals, allocation.targets)
    turn, failures, stalled = 0, 0, 0
    while work > 0 and failures < patience:
        key, turn = derive(np.uint64(1), turn), turn + 1
        is_better, spent = _try_chains(turn % users, key, allocation, chains)
        work, stalled = work - spent, 0 if is_better else stalled + 1
        failures += not is_better
        if stalled < users and work > 0 and failures < patience:
            continue
        score, stalled = combine(allocation.kind, totals, allocation.targets), 0
        if score > incumbent * (1 + 1e-9):
            failures *= score < incumbent * (1 + 1e-4)
            incumbent = score
            copy_counts(allocation.counts, best)
        for kick in range(3):
            n = int(uniform(key, 3 * kick + 1) * slots)
            if allocation.holder_counts[n]:
                place = int(uniform(key, 3 * kick + 2) * allocation.holder_counts[n])
                taker = int(uniform(key, 3 * kick + 3) * users)
                _pass_on(n, allocation.holders[n, place], taker, allocation)
