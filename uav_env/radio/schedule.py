"""The allocation of a whole flight: the best one for its objective, or a given one, checked."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from uav_env.basics.errors import InputError
from uav_env.basics.jit import Bools, Floats, Ints, kernel
from uav_env.radio.allocation import allocate_along, fixed_along, subcarriers_needed
from uav_env.radio.link import MIN_RATE, Link
from uav_env.radio.objective import SUM_RATE, Utility
from uav_env.radio.power import fill_given
from uav_env.radio.rounding import ROUNDS, whole_counts
from uav_env.radio.sharing import Supply, best_shares


class Schedule(NamedTuple):
    rates: Floats  # (N, K), of one subcarrier at its power
    counts: Ints  # (N, K)
    outage: Bools  # (N,)


def best_schedule(
    points: Floats, users: Floats, link: Link, utility: Utility, rounds: int = ROUNDS
) -> Schedule:
    """`users` holds a table for each point, or one for all. Fewer `rounds` save time."""
    plain = Schedule(*allocate_along(points, users, link))
    if utility.kind == SUM_RATE:
        return plain
    supply = supply_of(plain, users, link)
    counts = whole_counts(supply, best_shares(supply, utility), utility, rounds)
    return plain._replace(counts=np.where(plain.outage[:, None], plain.counts, counts))


def supply_of(plain: Schedule, users: Floats, link: Link) -> Supply:
    """`plain` is Algorithm 1's, at fixed power."""
    served = ~plain.outage[:, None]
    needs = needs_of(plain.rates, users, link.subcarriers) * served
    return Supply(plain.rates * served, needs, link.subcarriers - needs.sum(axis=1))


@kernel
def needs_of(rates: Floats, users: Floats, subcarriers: int) -> Ints:
    needs = np.empty(rates.shape, np.int64)
    for n in range(len(rates)):
        for k in range(rates.shape[1]):
            least = users[min(n, len(users) - 1), k, MIN_RATE]
            needs[n, k] = subcarriers_needed(least, rates[n, k], subcarriers)
    return needs


def given_schedule(
    points: Floats, users: Floats, link: Link, allocation: ArrayLike
) -> tuple[Schedule, dict[str, int]]:
    """Also return the slots that break C2 and C3, if any do. Water-filling sets the power."""
    rates = fixed_along(points, users, link)[0]
    given = _as_counts(allocation, rates.shape)
    whole = np.round(given).astype(np.int64).clip(0)
    is_whole = np.abs(given - whole) <= 1e-9
    outage: Any = (np.where(is_whole, whole, given) < needs_of(rates, users, link.subcarriers)).any(
        axis=1
    )
    for n in range(len(rates)) if link.fills_water else ():
        outage[n] &= not fill_given(
            rates[n], users[min(n, len(users) - 1)], whole[n], link.subcarriers
        )
    faults = {
        "subcarriers": int((given.clip(0).sum(axis=1) > link.subcarriers + 1e-3).sum()),
        "whole": int((~is_whole).any(axis=1).sum()),
    }
    counts = given if faults["whole"] else whole  # Kept, so that a saved flight is judged alike.
    return Schedule(rates, counts, outage), {rule: n for rule, n in faults.items() if n}


def _as_counts(allocation: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
    try:
        counts = np.array(allocation, dtype=float, order="C")
    except (TypeError, ValueError):
        raise InputError(
            "An allocation must be rows of numbers: each user's subcarriers."
        ) from None
    if counts.shape != shape:
        raise InputError(
            f"An allocation must have shape {shape}: a row for each slot after the start, and a "
            f"column for each user. Got {counts.shape}."
        )
    if not (usable := (np.abs(counts) < 1e12).all(axis=1)).all():
        raise InputError(f"The allocation of slot {np.argmin(usable) + 1} is not finite.")
    return counts
