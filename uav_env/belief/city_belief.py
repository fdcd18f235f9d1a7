"""The belief about a hidden city: how a measured link changes it, and what it expects of a slot.

Each sample of the buildings' heights says which users' links are blocked at a position. With
T(b) as the slot's throughput when the links in b are blocked, a belief of S samples expects

    E[T] = (1 / S) Σ_s T(b_s)

Most samples agree on b, so the slot is allocated once for each different b.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from uav_env.airspace.geometry import Vector, X, Y
from uav_env.basics.jit import Floats, Ints, kernel, leaf
from uav_env.basics.records import columns
from uav_env.basics.user_table import fading_of
from uav_env.belief import height_grid
from uav_env.belief.height_grid import CROSSING, LEVELS, MOST_CROSSINGS, HeightGrid, find_crossings
from uav_env.belief.posterior import (
    BATCH,
    BATCHES,
    EVERY_SAMPLE,
    Posterior,
    add_blocked_link,
    add_clear_link,
    blocked_samples,
    draw_prior,
    explain_blocked_links,
    gibbs_sweep,
    new_posterior,
    remembered,
)
from uav_env.channel.blockage import NO_BLOCKAGE, Frame, on_map
from uav_env.channel.link import Link, rate_of, subcarrier_snr
from uav_env.observation.line_of_sight import PROBES
from uav_env.observation.reading import Observed
from uav_env.problem.buildings import Building
from uav_env.problem.scenario import Scenario
from uav_env.service.slot import Slot, new_slot, serve, serve_at

STATE = columns("clear", "blocked")
_LEAST_GAIN = 1e-12  # A gain map may give less, which has no useful logarithm.


class Belief(NamedTuple):
    """A posterior over a grid of heights, with the arrays to work out K users' links in."""

    grid: HeightGrid
    blocked_gain: float  # The excess gain that the scenario states for a blocked link.
    frame: Frame  # The caller's coordinates.
    posterior: Posterior
    gains: Floats  # (STATE,): the geometric mean of the excess gains measured in each state
    measured: Ints  # (STATE,): how many links those are
    crossings: Ints  # (MOST_CROSSINGS, CROSSING)
    blocked: Ints  # (K, W): the samples in which each link is blocked
    rates: Floats  # (K, STATE), bps/Hz on one subcarrier

    @classmethod
    def of(cls, grid: HeightGrid, blocked_gain: float, users: int) -> Self:
        """Arrays for `forget` to fill."""
        return cls(
            grid,
            blocked_gain,
            Frame(),
            new_posterior(grid),
            np.zeros(len(STATE)),
            np.zeros(len(STATE), np.int64),
            np.zeros((MOST_CROSSINGS, len(CROSSING)), np.int64),
            np.zeros((users, BATCHES), np.int64),
            np.zeros((users, len(STATE))),
        )


class SlotDistribution(NamedTuple):
    """The distribution of a slot's throughput under a belief, in bps/Hz."""

    mean: float
    spread: float  # The standard deviation.
    improvement: float  # The expected improvement, E[max(T − incumbent, 0)].
    outage: float  # The probability of an outage.
    demand: float  # The mean number of subcarriers that the minimum rates need.


@leaf
def forget(belief: Belief) -> None:
    """Go back to the prior, as at take-off."""
    draw_prior(belief.posterior)
    belief.gains[STATE.clear] = 1.0
    belief.gains[STATE.blocked] = belief.blocked_gain
    belief.measured[:] = 0


@leaf
def _cross(x: float, y: float, users: Floats, k: int, belief: Belief) -> int:
    x, y = on_map(x, y, belief.frame)
    user_x, user_y = on_map(users[k, X], users[k, Y], belief.frame)
    return find_crossings(user_x, user_y, x, y, belief.grid, belief.crossings)


@kernel
def add_links(
    x: float, y: float, step_m: float, users: Floats, gains: Floats, sweeps: bool, belief: Belief
) -> None:
    """Take in the excess `gains` (K, P) at the first P `PROBES` round a UAV above (x, y).

    Every sample is made to agree with them, and `sweeps` then mixes the samples. A gain map has any
    gains, so a link counts as being in the state that is nearer in decibels.
    """
    for k in range(len(users)):
        for n, gain in enumerate(gains[k]):
            count = _cross(x + PROBES[n][X] * step_m, y + PROBES[n][Y] * step_m, users, k, belief)
            state = STATE.blocked if gain * gain < belief.blocked_gain else STATE.clear
            if state == STATE.blocked:
                add_blocked_link(belief.crossings, count, belief.posterior)
            else:
                add_clear_link(belief.crossings, count, belief.posterior)
            belief.measured[state] += 1
            change = math.log(max(gain, _LEAST_GAIN) / belief.gains[state])
            belief.gains[state] *= math.exp(change / belief.measured[state])
    explain_blocked_links(belief.posterior)
    if sweeps:
        gibbs_sweep(belief.posterior)


@leaf
def distribution_at(
    x: float, y: float, users: Floats, link: Link, slot: Slot, belief: Belief, incumbent: float
) -> SlotDistribution:
    """What a slot above (x, y) may bring. The `link` is that of free space.

    The `incumbent` is the throughput that this place would have to beat.
    """
    blocked = belief.blocked
    rates = belief.rates
    for k in range(len(users)):
        count = _cross(x, y, users, k, belief)
        ground_m2 = (x - users[k, X]) ** 2 + (y - users[k, Y]) ** 2
        snr = fading_of(users, k) * subcarrier_snr(ground_m2, link)
        for state in range(len(STATE)):
            rates[k, state] = rate_of(snr * belief.gains[state])
        for batch in range(blocked.shape[1]):
            blocked[k, batch] = blocked_samples(belief.crossings, count, batch, belief.posterior)
    mean = square = improvement = outage = needed = 0.0
    for batch in range(blocked.shape[1]):
        left = EVERY_SAMPLE
        while left:
            first = left & -left
            alike = left
            for k in range(len(users)):
                is_blocked = blocked[k, batch] & first != 0
                alike &= blocked[k, batch] if is_blocked else ~blocked[k, batch]
                slot.rates[k] = rates[k, STATE.blocked if is_blocked else STATE.clear]
            throughput, demand = serve(users, link, slot)
            share = count_samples(alike) / (BATCH * blocked.shape[1])
            left ^= alike
            mean += share * throughput
            square += share * throughput**2
            improvement += share * max(throughput - incumbent, 0.0)
            outage += share * (demand > link.subcarriers)
            needed += share * demand
    spread = math.sqrt(max(square - mean**2, 0.0))
    return SlotDistribution(mean, spread, improvement, outage, needed)


@leaf
def expected_slot(
    place: Vector, users: Floats, link: Link, slot: Slot, belief: Belief | None, incumbent: float
) -> SlotDistribution:
    """`distribution_at`, or without a belief the slot that the `link` is sure to give."""
    x, y = place
    if belief is None:
        throughput, demand = serve_at(0, x, y, users, link, slot)
        outage = 1.0 if demand > link.subcarriers else 0.0
        return SlotDistribution(throughput, 0.0, 0.0, outage, float(demand))
    return distribution_at(x, y, users, link, slot, belief, incumbent)


@leaf
def count_samples(samples: int) -> int:
    """The number of samples in a set. Bits are added in pairs, then in fours and so on."""
    samples -= samples >> 1 & 0x5555555555555555
    samples = (samples & 0x3333333333333333) + (samples >> 2 & 0x3333333333333333)
    samples = samples + (samples >> 4) & 0x0F0F0F0F0F0F0F0F
    samples += samples >> 8
    samples += samples >> 16
    return samples + (samples >> 32) & 0x7F


class CityBelief:
    """One flight's belief. It is made from a `blind` scenario, and learns only from its links."""

    def __init__(self, known: Scenario) -> None:
        self.grid = height_grid.grid_of(known)
        self._belief = Belief.of(self.grid, known.channel.blocked_gain, len(known.users))
        self._level_m = known.flight.altitude_m / LEVELS
        self._end = known.flight.end
        self._places = np.empty((0, 2))
        self._link = known.link._replace(blockage=NO_BLOCKAGE)
        forget(self._belief)

    def observe(self, seen: Observed) -> None:
        position = self._end - seen.end
        self.add_links(position, position + seen.places, seen.excess_gains)

    def add_links(self, position: Floats, places: Floats, gains: Floats) -> None:
        """Take in the excess `gains` (K,) of users at `places` (K, 2) to a UAV at `position`."""
        self._places = np.array(places, float, order="C")
        column = np.array(gains, float).reshape(-1, 1)
        add_links(position[X], position[Y], 0.0, self._places, column, True, self._belief)

    def seen_from(self, origin: Floats, unit_m: float = 1.0) -> Belief:
        """The belief, for coordinates that are relative to `origin` and in units of `unit_m`."""
        return self._belief._replace(frame=Frame(float(origin[X]), float(origin[Y]), unit_m))

    def expected(self, points: Floats, users: Floats) -> Floats:
        """(2, P): a slot's mean throughput at `points` (P, 2), and its probability of an outage."""
        slot = new_slot(len(users))
        return _expected(points, np.array(users, order="C"), self._link, slot, self._belief)

    @property
    def heights_m(self) -> Floats:
        """(B, S): the height on each plot in each sample."""
        levels = self._belief.posterior.levels
        return levels.reshape(len(levels), -1) * self._level_m

    def likeliest_buildings(self) -> list[Building]:
        """One city that fits the links observed, for planners that need a single map.

        Each building has its median height. Where that would leave a blocked link clear, the
        building that blocks it in the most samples is raised.
        """
        posterior = self._belief.posterior
        samples = posterior.levels.reshape(len(posterior.levels), -1)
        levels: Ints = np.median(samples, axis=1).astype(np.int64)
        for link in range(remembered(posterior)):
            suspects = posterior.suspects[link, : posterior.suspect_counts[link]]
            plots = suspects[:, CROSSING.plot]
            needed = suspects[:, CROSSING.level]
            shares = (samples[plots] >= needed[:, None]).mean(axis=1)
            if shares.any() and (levels[plots] < needed).all():
                levels[plots[shares.argmax()]] = needed[shares.argmax()]
        corners = height_grid.footprints_of(self.grid)
        inside = (corners[:, None, 0] <= self._places) & (self._places <= corners[:, None, 2])
        built = np.flatnonzero((levels > 0) & ~np.any(np.all(inside, axis=2), axis=1))
        heights_m = (levels + 0.5) * self._level_m
        return [Building(polygon=corners[b].tolist(), height_m=heights_m[b]) for b in built]


def belief_for(scenario: Scenario) -> CityBelief | None:
    """The belief at take-off, or None if the scenario hides nothing."""
    return None if scenario.channel.known else CityBelief(scenario.blind())


@kernel
def _expected(points: Floats, users: Floats, link: Link, slot: Slot, belief: Belief) -> Floats:
    rows = np.empty((2, len(points)))
    for p in range(len(points)):
        found = distribution_at(points[p, X], points[p, Y], users, link, slot, belief, 0.0)
        rows[0, p] = found.mean
        rows[1, p] = found.outage
    return rows
