"""The online scheduler, which gives out each slot's spare subcarriers by weight × rate.

Its forecast has each UAV fly straight to its end. A user's rate on that way is the path loss's,
times the share of it that this user's link has really carried. A flight that has left its straight
line and come close to a user is probably a tour, so there it rises towards the best rate yet.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from uav_env.airspace.geometry import X, Y, length
from uav_env.basics.jit import Floats, Records, leaf
from uav_env.basics.records import RecordsOf, row_for, table_of
from uav_env.basics.user_table import DATA, FADING, MIN_RATE, TOTAL, WEIGHT, fading_of, full_table
from uav_env.channel.link import Link, rate_of, subcarrier_rate, subcarrier_snr
from uav_env.objectives.utility import LEAST, PRODUCT, Utility
from uav_env.service.algorithm1 import subcarriers_needed
from uav_env.service.slot import (
    Schedule,
    Slot,
    allocate_bands,
    allocate_power,
    band_of,
    fixed_along,
    new_slot,
    place_uav,
)

_LEAST_RATE = 1e-12  # bps/Hz. A dead link counts as this weak, so that it can be divided by.
_LN_2 = math.log(2)
_LEAST_WEIGHT = 1e-9  # A user who needs nothing more still breaks ties.
_PARTS = 64  # A band's spare subcarriers are given out in at most this many parts.


class Params(NamedTuple):
    """Fitted to hovering, straight flights, random walks and tours, on weak and strong links."""

    points_ahead: int = 3  # The way home is sampled at this many points.
    memory: float = 1 / 12  # A link's efficiency is averaged over this share of the flight.
    tour_gain: float = 3.5
    visit_altitudes: float = 0.5  # A flight this near to a user, on the ground, has visited it.
    departure_altitudes: float = 2.0  # A flight this far from the straight line has left it.
    softness_of_rest: float = 0.16  # The level's uncertainty, as a share of the slots left.
    softness_of_slot: float = 0.2


_PARAMS = Params()


class Outlook:
    """What the online scheduler expects of one user. Rates and totals are in bps/Hz."""

    rate: float  # On one subcarrier, in the slots in which the user will be served.
    assured: float  # What its minimum rate will bring after the next slot.
    equal_share: float  # What an equal part of those slots' spare subcarriers would bring.
    level: float  # The total that all users could reach.
    softness: float  # How uncertain that level is.
    priority: float  # Its weight × rate, while a slot is shared out.
    # The forecast rests on these memories of the slots flown.
    efficiency: float  # The link's recent rate, over what the path loss alone would give.
    best_rate: float
    closest: float  # The best rate by the path loss alone.
    departure_m: float  # The farthest that the flight has been from a straight one.


@leaf
def forecast_users(
    flown: int, uavs: Records, users: Floats, link: Link, slot: Slot, outlooks: RecordsOf[Outlook]
) -> None:
    """Renew the users' `outlooks` (K,) after `flown` slots, from the rates of the last `slot`.

    Each of the `uavs` (U,) has a position and a `course`. At take-off all else is forgotten.
    """
    _learn(flown, uavs, users, link, slot, outlooks)
    best_rate = 0.0
    for k in range(len(users)):
        best_rate = max(best_rate, outlooks[k].best_rate)
    optimism = _optimism(flown, uavs, link, outlooks)
    for k in range(len(users)):
        ahead = 0.0
        for point in range(_PARAMS.points_ahead):
            ahead += _path_loss_rate(k, (point + 0.5) / _PARAMS.points_ahead, uavs, users, link)
        rate = outlooks[k].efficiency * ahead / _PARAMS.points_ahead
        outlooks[k].rate = max(rate + optimism * max(best_rate - rate, 0.0), _LEAST_RATE)
    slots_left = max(uavs[0].course.slots - flown, 1)
    for band in range(len(uavs) if link.reuses else 1):
        _forecast_band(band, slots_left, users, link, slot, outlooks)
    level = math.inf  # No band gains by taking its users past those of the weakest band.
    for k in range(len(users)):
        level = min(level, outlooks[k].level)
    for k in range(len(users)):
        outlooks[k].level = level


@leaf
def _learn(
    flown: int, uavs: Records, users: Floats, link: Link, slot: Slot, outlooks: RecordsOf[Outlook]
) -> None:
    """Add the last slot to what the `outlooks` remember."""
    slots = uavs[0].course.slots
    novelty = 1.0 / max(min(flown + 1.0, _PARAMS.memory * slots), 1.0)
    departure_m = 0.0
    for u in range(len(uavs)):
        course = uavs[u].course
        line_x = course.start_x + (course.end_x - course.start_x) * flown / slots
        line_y = course.start_y + (course.end_y - course.start_y) * flown / slots
        departure_m += length(uavs[u].x - line_x, uavs[u].y - line_y) / len(uavs)
    for k in range(len(users)):
        outlook = outlooks[k]
        if not flown:
            outlook.efficiency = outlook.best_rate = outlook.closest = outlook.departure_m = 0.0
        expected = _path_loss_rate(k, 0.0, uavs, users, link)
        rate = _without_fading(slot.rates[k], fading_of(users, k))
        outlook.efficiency += novelty * (rate / expected - outlook.efficiency)
        outlook.best_rate = max(outlook.best_rate, rate)
        outlook.closest = max(outlook.closest, expected)
        outlook.departure_m = max(outlook.departure_m, departure_m)


@leaf
def _without_fading(rate: float, fading: float) -> float:
    """Fading soon changes, so it says little about the slots to come."""
    return rate if fading == 1.0 else rate_of((math.exp(rate * _LN_2) - 1.0) / max(fading, 1e-30))


@leaf
def _optimism(flown: int, uavs: Records, link: Link, outlooks: RecordsOf[Outlook]) -> float:
    """From 0 to 1: how much the flight looks like a tour that has the range to visit everyone."""
    visit_m = _PARAMS.visit_altitudes * link.altitude_m
    visiting_snr = max(subcarrier_snr(visit_m**2, link), 1e-300)
    best_visit = visits = 0.0
    for k in range(len(outlooks)):
        visit = min((math.exp(outlooks[k].closest * _LN_2) - 1.0) / visiting_snr, 1.0) ** 2
        best_visit = max(best_visit, visit)
        visits += visit
    # A tour visits the users at an even pace. A flight that falls behind that is no tour.
    visits_due = len(outlooks) * max(flown, 1) / uavs[0].course.slots
    progress = min(best_visit, (visits / visits_due) ** 2)
    departure = min(outlooks[0].departure_m / (_PARAMS.departure_altitudes * link.altitude_m), 1.0)
    spare = 0.0
    for u in range(len(uavs)):
        course = uavs[u].course
        needed = length(course.end_x - uavs[u].x, course.end_y - uavs[u].y) / course.step_m
        spare += max(course.slots - flown - needed, 0.0) / (course.slots * len(uavs))
    return min(_PARAMS.tour_gain * departure * progress * spare, 1.0)


@leaf
def _path_loss_rate(k: int, share: float, uavs: Records, users: Floats, link: Link) -> float:
    """User k's rate by the path loss alone, once the UAVs have gone `share` of the way home."""
    ground_m2 = math.inf
    for u in range(len(uavs)):
        x = uavs[u].x + share * (uavs[u].course.end_x - uavs[u].x)
        y = uavs[u].y + share * (uavs[u].course.end_y - uavs[u].y)
        ground_m2 = min(ground_m2, (x - users[k, X]) ** 2 + (y - users[k, Y]) ** 2)
    return max(subcarrier_rate(ground_m2, link, 1.0), _LEAST_RATE)


@leaf
def _forecast_band(
    band: int, slots_left: int, users: Floats, link: Link, slot: Slot, outlooks: RecordsOf[Outlook]
) -> None:
    """Divide the subcarriers that are still to come on one band among its users."""
    spare = link.subcarriers
    members = 0
    for k in range(len(users)):
        if band_of(k, link, slot.association) == band:
            needed = subcarriers_needed(users[k, MIN_RATE], slot.rates[k], link.subcarriers)
            outlooks[k].assured = slots_left * needed * slot.rates[k]
            spare -= needed
            members += 1
    # After an outage there are none, but the slots to come will only count if they have some.
    to_come = slots_left * max(spare, 1)
    level, cost = _common_level(band, to_come, users, link, slot, outlooks)
    uncertain_slots = _PARAMS.softness_of_rest * slots_left + _PARAMS.softness_of_slot
    softness = uncertain_slots * link.subcarriers / cost
    for k in range(len(users)):
        if band_of(k, link, slot.association) == band:
            outlook = outlooks[k]
            outlook.assured *= 1 - 1 / slots_left  # The next slot's part is counted as it is given.
            outlook.equal_share = outlook.rate * max(spare, 1) * (slots_left - 1) / members
            outlook.level = level
            outlook.softness = softness


@leaf
def _common_level(
    band: int, to_come: int, users: Floats, link: Link, slot: Slot, outlooks: RecordsOf[Outlook]
) -> tuple[float, float]:
    """The total that all on a band could reach with the spare subcarriers that are `to_come`.

    This is the water level L with Σ max(0, L − T_k − assured_k) / rate_k = `to_come`. The second
    number is the subcarriers that it takes to raise the level by 1 bps/Hz.
    """
    level = math.inf
    cost = 1.0
    for _ in range(len(users)):
        trial_cost = 0.0
        subcarriers = float(to_come)
        for k in range(len(users)):
            base = users[k, TOTAL] + outlooks[k].assured
            if band_of(k, link, slot.association) == band and base <= level:
                trial_cost += 1.0 / outlooks[k].rate
                subcarriers += base / outlooks[k].rate
        if trial_cost == 0.0 or subcarriers / trial_cost >= level:
            break
        level = subcarriers / trial_cost
        cost = trial_cost
    return level, cost


class Scheduler(NamedTuple):
    """A gradient scheduler for E episodes, which kernels take as it is.

    A subcarrier goes to the user with the highest w_k r_k, where r_k is its rate on one, and the
    weight w_k is the objective's slope at a forecast of the final totals. The forecast knows only
    the path loss and the links of the slots flown. docs/model.md has the weights' formulas.
    """

    fairness: int  # That of the objective.
    outlooks: RecordsOf[RecordsOf[Outlook]]  # (E, K)

    @classmethod
    def of(cls, utility: Utility, episodes: int = 1) -> Self:
        return cls(utility.fairness, table_of(Outlook, episodes, len(utility.data)))

    def along(
        self, paths: Floats, uavs: Records, users: Floats, link: Link, data: Floats
    ) -> Schedule:
        """The allocation that an episode along `paths` (U, N + 1, 2) gets, without an env.

        The user tables `users` begin at take-off, and `data` (K,) is that of the objective. `uavs`
        (U,) are records with a `course`, an `x` and a `y`.
        """
        table = full_table(users[0, :, :FADING], np.zeros(2))
        table[:, DATA] = data
        flown = fixed_along(paths[:, 1:], users[1:] if len(users) > 1 else users, link)
        slot = new_slot(len(table), len(paths))
        _fly(self, np.array(paths), uavs, users, table, link, slot, flown)
        return flown


@leaf
def set_weights(
    scheduler: Scheduler, e: int, flown: int, uavs: Records, users: Floats, link: Link, slot: Slot
) -> None:
    """Renew episode e's outlooks and weights after `flown` slots. The highest weight is 1."""
    forecast_users(flown, uavs, users, link, slot, scheduler.outlooks[e])
    highest = 0.0
    for k in range(len(users)):
        users[k, WEIGHT] = _weight(scheduler, e, k, 0.0, users)
        highest = max(highest, users[k, WEIGHT])
    for k in range(len(users)):
        users[k, WEIGHT] = max(users[k, WEIGHT] / highest, _LEAST_WEIGHT)


@leaf
def _weight(scheduler: Scheduler, e: int, k: int, gained: float, users: Floats) -> float:
    """User k's weight, if its total were higher by `gained` bps/Hz. It falls with the total."""
    outlook = scheduler.outlooks[e][k]
    total = users[k, TOTAL] + gained
    if scheduler.fairness == LEAST:
        # A user drops out at the common level. Until then its rate counts against its forecast.
        excess = (total + outlook.assured - outlook.level) / outlook.softness
        weight = 1 / (outlook.rate * (1 + math.exp(min(excess, 600.0))))
    elif scheduler.fairness == PRODUCT:
        # This is the slope of the logarithm at the total that the user may expect in the end.
        weight = 1 / max(total + outlook.assured + outlook.equal_share, 1e-30)
    else:
        # This is the part of one more subcarrier that would still count.
        weight = min((users[k, DATA] - total) / outlook.rate, 1.0)
    return float(max(weight, 1e-300))


@leaf
def share_subcarriers(
    scheduler: Scheduler, e: int, uavs: int, users: Floats, link: Link, slot: Slot
) -> None:
    """Allocate anew a slot of episode e that has no outage, and whose rates are known.

    As in Algorithm 1, each user gets what its minimum rate needs, and the highest weight × rate
    gets the rest. But that user's weight falls as it is served, so another may take over.
    """
    outlooks = scheduler.outlooks[e]
    for band in range(uavs if link.reuses else 1):
        spare = link.subcarriers
        for k in range(len(users)):
            outlooks[k].priority = -1.0
            if band_of(k, link, slot.association) == band:
                needed = subcarriers_needed(users[k, MIN_RATE], slot.rates[k], link.subcarriers)
                slot.counts[k] = needed
                spare -= needed
                outlooks[k].priority = _priority(scheduler, e, k, needed, users, slot)
        _share_band(scheduler, e, spare, users, slot)


@leaf
def _share_band(scheduler: Scheduler, e: int, spare: int, users: Floats, slot: Slot) -> None:
    """Give `spare` subcarriers to the users whose priority is not negative, if there are any."""
    outlooks = scheduler.outlooks[e]
    part = 1 + (spare - 1) // _PARTS
    while spare > 0:
        first, runner_up = _first_in_line(outlooks)
        if outlooks[first].priority < 0.0:
            return
        # In most slots one user stays ahead to the last subcarrier, which saves the small steps.
        last = _priority(scheduler, e, first, slot.counts[first] + spare - 1, users, slot)
        given = spare if last >= runner_up else min(part, spare)
        slot.counts[first] += given
        spare -= given
        outlooks[first].priority = _priority(scheduler, e, first, slot.counts[first], users, slot)


@leaf
def _first_in_line(outlooks: RecordsOf[Outlook]) -> tuple[int, float]:
    """The user with the highest priority, and the highest priority of any other."""
    first = 0
    runner_up = -1.0
    for k in range(1, len(outlooks)):
        if outlooks[k].priority > outlooks[first].priority:
            runner_up = outlooks[first].priority
            first = k
        else:
            runner_up = max(runner_up, outlooks[k].priority)
    return first, runner_up


@leaf
def _priority(scheduler: Scheduler, e: int, k: int, held: int, users: Floats, slot: Slot) -> float:
    """User k's weight × rate, once it has `held` of this slot's subcarriers."""
    return float(slot.rates[k] * _weight(scheduler, e, k, held * slot.rates[k], users))


@leaf
def _fly(
    scheduler: Scheduler,
    paths: Floats,
    uavs: Records,
    users: Floats,
    table: Floats,
    link: Link,
    slot: Slot,
    flown: Schedule,
) -> None:
    """Turn `flown`, which is Algorithm 1's schedule at fixed power, into the scheduler's."""
    for n in range(paths.shape[1]):
        now = row_for(users, n)
        for k in range(len(table)):
            for column in range(now.shape[1]):
                table[k, column] = now[k, column]
        for u in range(len(uavs)):
            uavs[u].x, uavs[u].y = paths[u, n, X], paths[u, n, Y]
            place_uav(u, uavs[u].x, uavs[u].y, table, link, slot)
        value, demand = allocate_bands(table, link, slot.rates, slot.counts, slot.association)
        if n > 0:
            if demand <= link.subcarriers:
                share_subcarriers(scheduler, 0, len(uavs), table, link, slot)
            # The forecast learns from the rates at fixed power, so `slot` keeps those.
            served = Slot(flown.rates[n - 1], slot.counts, slot.association)
            _, outage = allocate_power(value, demand, table, link, served, True)
            flown.outage[n - 1] = outage
            for k in range(len(table)):
                flown.counts[n - 1, k] = served.counts[k]
                table[k, TOTAL] += 0.0 if outage else served.rates[k] * served.counts[k]
        set_weights(scheduler, 0, n, uavs, table, link, slot)
