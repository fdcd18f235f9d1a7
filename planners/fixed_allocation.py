"""The allocation that a step of successive convex approximation (SCA) holds fixed."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from planners.service_radii import counts_to_keep
from uav_env import Flight, Scenario
from uav_env.basics.jit import Floats, Ints
from uav_env.basics.user_table import MIN_RATE, fading_in
from uav_env.channel.link import rate_slope
from uav_env.problem.timeline import slots_of, timeline
from uav_env.scoring import checked_flight, optimal_schedule_along, service_of
from uav_env.service.relaxed import RelaxedAllocation
from uav_env.service.water_filling import minimum_power_counts

_LEAST_COUNT = 1e-3  # A smaller fraction of a subcarrier is the solver's noise.


class FixedAllocation(NamedTuple):
    """The subcarriers of each slot and user, as a convex step needs them."""

    counts: Ints  # (N, K): the subcarriers on which each minimum rate is to be met, at fixed power
    effective_counts: Floats  # (N, K): a total's slope in the rate of one subcarrier
    # With water-filling, the minimum rates can be met inside one disc in each slot.
    centres: Floats = np.empty((0, 2))
    radii: Floats = np.empty(0)

    @classmethod
    def of_counts(cls, counts: Ints) -> "FixedAllocation":
        """The allocation that gives the users `counts` (N, K) subcarriers at fixed power."""
        return cls(counts, counts.astype(float))


def quick_score(scenario: Scenario, path: Floats) -> Flight:
    """As `score`, with little work on rounding the allocation, so it may score a little less."""
    path = np.array(path, order="C")
    return checked_flight(scenario, path, optimal_schedule_along(scenario, path, 1))


@dataclass(frozen=True, eq=False)
class Candidate:
    """A flight, with the allocation and score that it would have if subcarriers could be split."""

    flight: Flight
    past_totals: Floats | float = 0.0  # The users' totals from before this flight.

    @cached_property
    def relaxed(self) -> RelaxedAllocation:
        flight, scenario = self.flight, self.flight.scenario
        if scenario.utility.is_separable:
            weights = np.ones(len(scenario.users))
            return RelaxedAllocation(flight.allocation.astype(float), flight.totals, weights)
        return service_of(scenario, flight.trajectory).relaxed(scenario.utility, self.past_totals)

    @cached_property
    def value(self) -> float:
        return self.flight.scenario.utility.of(self.relaxed.totals)


def candidate_of(scenario: Scenario, path: Floats, past_totals: Floats | float = 0.0) -> Candidate:
    """The candidate along `path` (N + 1, 2), or a fleet's (U, N + 1, 2), in metres.

    Whether a path is legal doesn't depend on who gets the spare subcarriers, so they aren't
    optimised.
    """
    path = np.array(path, order="C")
    flight = checked_flight(scenario, path, service_of(scenario, path).schedule)
    return Candidate(flight, past_totals)


def fixed_allocation_of(flight: Flight, frees_outages: bool = False) -> FixedAllocation:
    """The allocation to hold while `flight` is improved.

    A slot in outage is led out of it, or with `frees_outages` carries nothing and is free to move.
    """
    kept = ~(flight.outage & frees_outages)
    if flight.scenario.link.fills_water:
        fixed = _fixed_with_water_filling(flight)
        radii = np.where(kept, fixed.radii, np.inf)
        return fixed._replace(effective_counts=fixed.effective_counts * kept[:, None], radii=radii)
    if not flight.scenario.utility.is_separable:
        return fixed_from_relaxed(flight, Candidate(flight).relaxed)
    counts = flight.allocation * kept[:, None] if frees_outages else counts_to_keep(flight)
    return FixedAllocation.of_counts(counts)


def fixed_from_relaxed(flight: Flight, shares: RelaxedAllocation) -> FixedAllocation:
    """The allocation to hold, from the fractions of subcarriers in `shares`."""
    outage = flight.outage[:, None]
    counts = np.where(outage, counts_to_keep(flight), (shares.counts + _LEAST_COUNT).astype(int))
    return FixedAllocation(counts, shares.counts * (~outage & (shares.counts > _LEAST_COUNT)))


def _fixed_with_water_filling(flight: Flight) -> FixedAllocation:
    """The power follows the path, so a better link counts for the power that it saves."""
    scenario, counts, power = flight.scenario, flight.allocation.copy(), flight.power
    users, link, points = slots_of(timeline(scenario), 1), scenario.link, flight.trajectory[1:]
    rates = service_of(scenario, flight.trajectory).plain.rates
    for n in np.flatnonzero(flight.outage):
        counts[n] = minimum_power_counts(rates[n], slots_of(users, int(n))[0], link.subcarriers)
    snr = np.expm1(np.log(2) * rates).clip(1e-30)
    level = np.where(power > 0, power + 1 / snr, np.inf).min(axis=1, keepdims=True)
    effective = np.where(flight.outage[:, None], counts, counts * power * (1 + 1 / snr) / level)

    # The energy that a minimum rate needs grows in step with the squared distance.
    exponents = np.minimum(users[..., MIN_RATE] / np.maximum(counts, 1), 100)
    energy = counts * np.expm1(np.log(2) * exponents) / snr
    offsets = users[..., :2] - points[:, None]
    slopes = rate_slope((offsets**2).sum(axis=2), link, fading_in(users))
    falls = -slopes * np.log(2) * (1 + 1 / snr)
    pulls = energy * falls + 1e-100
    towards = np.einsum("nk,nkd->nd", pulls, offsets) / pulls.sum(axis=1, keepdims=True)
    slack = (link.subcarriers * (1 - 1e-6) - energy.sum(axis=1)) / pulls.sum(axis=1)
    radii = np.sqrt(np.maximum((towards**2).sum(axis=1) + slack, 0.0))
    return FixedAllocation(np.zeros_like(counts), effective, points + towards, radii)
