"""What `mpc` expects of the rest of a flight, from one observation.

Users keep their velocity, and shadowing fades back to its usual spread. Where that can be wrong,
the forecast holds several futures, as a plan for one would count on good links that may never come.
"""

from copy import copy
from dataclasses import replace
from statistics import NormalDist

import numpy as np

from planners.search.problem import Problem
from uav_env import Scenario
from uav_env.basics.jit import Floats
from uav_env.basics.user_table import FADING, MIN_RATE
from uav_env.belief.city_belief import CityBelief
from uav_env.channel.blockage import NO_BLOCKAGE
from uav_env.observation.reading import Observed


class Forecaster:
    """It keeps the map, the radio and the models' parameters, and sees users only as observed."""

    def __init__(self, scenario: Scenario, belief: CityBelief | None) -> None:
        self._setting = scenario.setting
        self._known = scenario.frozen()
        self._belief = belief
        self.whole = Problem.of(self._known)

    def problem(self, seen: Observed, past_costs: Floats, futures: int) -> Problem:
        """The rest of a flight that has taken `past_costs` (J,), with up to so many `futures`."""
        spec, whole = self._setting.flight, self.whole
        # The objective counts only the data that are left.
        utility = copy(whole.utility)
        utility.data = np.where(np.isinf(utility.data), np.inf, np.maximum(seen.data_left, 1e-9))
        rest = replace(
            whole,
            ends=np.array([[spec.end - seen.end, spec.end]]),
            slots=seen.slots_left,
            futures=self.futures(seen, seen.slots_left, futures),
            utility=utility,
            past_totals=utility.carried_over(seen.totals),
            past_costs=past_costs,
        )
        if self._belief is None:
            return rest
        if utility.is_separable:
            link = whole.link._replace(blockage=NO_BLOCKAGE)
            return replace(rest, link=link, belief=self._belief.seen_from(np.zeros(2)))
        # An allocation over many slots needs each user's own rates, and so a single map.
        city = self._known.replace(buildings=self._belief.likeliest_buildings())
        return replace(rest, link=city.link)

    def futures(self, seen: Observed, slots: int, most: int) -> Floats:
        """(F, slots + 1 or 1, K, 4): the users' timelines from now on, of which there are `most`.

        There is only one if the forecast can't be wrong.
        """
        setting = self._setting
        tables = slots + 1 if setting.channel.fades or seen.velocities.any() else 1
        times_s = setting.flight.slot_s * np.arange(tables, dtype=np.float64)
        # A user who strays into a shadow can starve, which only a coupled objective minds.
        strays = setting.mobility.model == "gauss-markov" and not self.whole.utility.is_separable
        count = most if setting.channel.fades or strays else 1
        places = setting.flight.end - seen.end + seen.places
        places = places + times_s[:, None, None] * seen.velocities
        if strays and count > 1:
            places = places + self._wandering(times_s, count, len(seen.places))
        if setting.mobility.area:  # Users bounce off the edges.
            low, high = np.sort(setting.mobility.area, axis=0)
            places = high - np.abs((places - low) % (2 * (high - low)) - (high - low))
        futures = np.ones((count, tables, len(seen.places), FADING + 1))
        futures[..., :2] = places
        futures[..., MIN_RATE] = seen.min_rates
        if setting.channel.fades:
            futures[..., FADING] = 10 ** (self._fading_db(seen, times_s, count) / 10)
        return futures

    def _wandering(self, times_s: Floats, count: int, users: int) -> Floats:
        """(count, T, K, 2): how far users stray from their courses, as their velocities change."""
        mobility = self._setting.mobility
        # This is the spread of a Gauss-Markov velocity's integral, if it is known at first.
        ages = times_s / mobility.correlation_s
        variances = (2 * ages - 3 + 4 * np.exp(-ages) - np.exp(-2 * ages)).clip(0)
        spreads_m = mobility.spread_mps * mobility.correlation_s * np.sqrt(variances)
        # Each user strays to all sides in turn, by the root of the mean square.
        angles = 2 * np.pi * (np.arange(count)[:, None] + np.arange(users) / users) / count
        headings = np.sqrt(2) * np.stack([np.cos(angles), np.sin(angles)], axis=-1)
        return spreads_m[:, None, None] * headings[:, None]

    def _fading_db(self, seen: Observed, times_s: Floats, count: int) -> Floats:
        """(count, T, K): each user meets every quantile of its fading once, in its own order."""
        channel = self._setting.channel
        slow = channel.shadowing_db**2
        fast = 0.0  # About the variance of Rician fading, in dB².
        if channel.rician_k_db is not None:
            fast = min(31.0, 38 / (1 + 10 ** (channel.rician_k_db / 10)))
        memory = np.exp(-times_s / channel.shadowing_correlation_s)[:, None]
        trust = slow / (slow + fast + 1e-12)
        spread = np.sqrt(slow * (1 - trust * memory**2) + fast)
        quantiles = [NormalDist().inv_cdf((n + 0.5) / count) for n in range(count)]
        noise = np.random.default_rng(0).permuted(np.tile(quantiles, (len(seen.places), 1)), axis=1)
        return trust * memory * seen.fading_db + spread * noise.T[:, None]
