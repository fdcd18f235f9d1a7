"""Allocation over the horizon: the best one for a flight's objective, or a given one, checked.

Unless the objective is separable, the users' totals couple the slots. The integer programme is then
solved by relaxation and rounding. `users` holds a user table for each slot, or one for all.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from uav_env.basics.errors import InputError
from uav_env.basics.jit import Bools, Floats, Ints, kernel
from uav_env.basics.records import row_for
from uav_env.basics.user_table import MIN_RATE
from uav_env.channel.link import Link
from uav_env.objectives.utility import Utility
from uav_env.service.algorithm1 import subcarriers_needed
from uav_env.service.relaxed import Supply, relaxed_allocation
from uav_env.service.rounding import ROUNDS, rounded_counts
from uav_env.service.slot import Schedule, allocate_along
from uav_env.service.water_filling import fill_given


def optimal_schedule(
    plain: Schedule, users: Floats, link: Link, utility: Utility, rounds: int = ROUNDS
) -> Schedule:
    """The best schedule for `utility`, from `plain`, which is Algorithm 1's with equal weights.

    Fewer `rounds` of rounding save time.
    """
    if utility.is_separable:
        return plain
    supply = supply_of(plain, users, link)
    counts = rounded_counts(supply, relaxed_allocation(supply, utility), utility, rounds)
    counts = np.where(plain.outage[:, None], plain.counts, by_slot(plain, counts))
    return plain._replace(counts=counts)


def fixed_along(points: Floats, users: Floats, link: Link) -> Schedule:
    """The schedule of `allocate_along`, at fixed power whatever the link says."""
    return allocate_along(points, users, link._replace(fills_water=False))


def _band_rows(bands: Ints) -> tuple[Ints, Bools]:
    """A row for each band in use in each slot: that slot, and the users on it.

    They are in the order of their first users, which doesn't depend on how UAVs are numbered.
    """
    keys = np.arange(len(bands))[:, None] * (bands.max() + 1) + bands
    slots, firsts = np.divmod(np.sort(np.unique(keys, return_index=True)[1]), bands.shape[1])
    return slots, bands[slots] == bands[slots, firsts, None]


def by_slot(plain: Schedule, counts: Any) -> Any:
    """Counts (N, K), from `counts` in the rows of `supply_of`.

    A band's subcarriers stay with its own users.
    """
    if not plain.reuses:
        return counts
    slots, members = _band_rows(plain.serving)
    own = counts * members
    own[np.arange(len(own)), (own + members).argmax(axis=1)] += (counts - own).sum(axis=1)
    return np.add.reduceat(own, np.searchsorted(slots, np.arange(len(plain.serving))))


def supply_of(plain: Schedule, users: Floats, link: Link) -> Supply:
    """What there is to allocate, given Algorithm 1's schedule `plain` at fixed power.

    The supply has a row for each slot, or with frequency reuse, for each band in use in each slot.
    """
    served = ~plain.outage[:, None]
    rates, needs = plain.rates * served, needs_of(plain.rates, users, link.subcarriers) * served
    if plain.reuses:
        slots, members = _band_rows(plain.serving)
        rates, needs = rates[slots] * members, needs[slots] * members
    return Supply(rates, needs, link.subcarriers - needs.sum(axis=1))


@kernel
def needs_of(rates: Floats, users: Floats, subcarriers: int) -> Ints:
    """(N, K): the subcarriers that the minimum rates need, at `rates` (N, K) in bps/Hz on one."""
    needs = np.empty(rates.shape, np.int64)
    for n in range(len(rates)):
        for k in range(rates.shape[1]):
            least = row_for(users, n)[k, MIN_RATE]
            needs[n, k] = subcarriers_needed(least, rates[n, k], subcarriers)
    return needs


def given_schedule(
    plain: Schedule, users: Floats, link: Link, allocation: ArrayLike
) -> tuple[Schedule, dict[str, int]]:
    """The schedule of a given `allocation` (N, K), and how many slots break C2 and C3, if any do.

    `plain` supplies the rates at fixed power. If the link has water-filling, that sets the power.
    """
    rates = plain.rates
    given = _as_counts(allocation, rates.shape)
    whole = np.round(given).astype(np.int64).clip(0)
    is_whole = are_whole(given)
    needs = needs_of(rates, users, link.subcarriers)
    outage: Any = (np.where(is_whole, whole, given) < needs).any(axis=1)
    for n in range(len(rates)) if link.fills_water else ():
        table = users[min(n, len(users) - 1)]  # Only kernels can call `row_for`.
        outage[n] &= not fill_given(rates[n], table, whole[n], link.subcarriers)
    _, is_over = subcarriers_used(given, plain.serving * plain.reuses, link.subcarriers)
    faults = {
        "subcarriers": int(is_over.sum()),
        "whole": int((~is_whole).any(axis=1).sum()),
    }
    counts = given if faults["whole"] else whole  # Fractions stay, so a saved flight scores alike.
    violations = {rule: slots for rule, slots in faults.items() if slots}
    return plain._replace(counts=counts, outage=outage), violations


def are_whole(counts: np.ndarray) -> np.ndarray:
    """Which subcarrier counts are whole numbers from 0 up, as C3 asks."""
    return np.asarray(np.abs(counts - np.round(counts).clip(0)) <= 1e-9)


def subcarriers_used(
    counts: np.ndarray, bands: np.ndarray, subcarriers: int
) -> tuple[Floats, np.ndarray]:
    """(N,) each: the most subcarriers that one band uses in a slot, and whether that breaks C2.

    `counts` and `bands` are (N, K). With frequency reuse, a user's band is the UAV that serves it.
    """
    used = np.max([(counts.clip(0) * (bands == b)).sum(axis=1) for b in np.unique(bands)], axis=0)
    return used, used > subcarriers + 1e-3


def _as_counts(allocation: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
    try:
        counts = np.array(allocation, dtype=float, order="C")
    except (TypeError, ValueError):
        message = "An allocation must be rows of numbers: each user's subcarriers."
        raise InputError(message) from None
    if counts.shape != shape:
        raise InputError(
            f"An allocation must have shape {shape}: a row for each slot after the start, and a "
            f"column for each user. Got {counts.shape}."
        )
    if not (usable := (np.abs(counts) < 1e12).all(axis=1)).all():
        raise InputError(f"The allocation of slot {np.argmin(usable) + 1} is not finite.")
    return counts
