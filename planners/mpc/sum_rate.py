"""`mpc` for the sum rate, by dynamic programming with a one-step lookahead.

    move = argmax of (the expected throughput after the move + the value to go from there)

A lattice gives the values to go, and the move is chosen more finely by interpolating them. In a
hidden city throughputs are expected under a belief, and a move also earns its expected improvement.
"""

import math
from statistics import NormalDist

import numpy as np

from planners.mpc.exploration import EXPLORATION, FINE_MOVES
from planners.mpc.lattice import Forecast, Lattice, first_rewards, values_to_go
from planners.user_order import rows_for_link
from uav_env import Scenario
from uav_env.airspace.geometry import X, Y, directions, is_free, within_reach
from uav_env.basics.jit import Floats, Floats32
from uav_env.basics.user_table import FADING, MIN_RATE
from uav_env.belief.city_belief import CityBelief
from uav_env.channel.link import peak_throughput
from uav_env.observation.layout import ObservationLayout
from uav_env.observation.reading import Observed, read_observation
from uav_env.service.slot import new_slot

_POINTS_A_STEP, _POINTS_WITH_BELIEF = 3.2, 4.2
_STRETCH = 1.04  # A lattice path is slower than a straight one, so its steps may be this long.
_LINKS_A_SECOND = 5e6  # A decision works out this many rates for each second of a slot.
_LINK_S = 2e-8  # One such rate takes about this long.
# A belief makes each rate slower. In a still world, though, all stages share their rates.
_BELIEF_COST, _STILL_BELIEF_COST = 4.0, 0.4
_FUTURES, _NEXT_FUTURES = 4, 32  # The plan and its first move sample the fading this often.
_MOVES = np.vstack([[0, 0], *(radius * directions(24) for radius in (0.2, 0.45, 0.7, 1))])
_HOVER_USERS = 16  # The best place so far is looked for near this many users.
_EXPLORING_S = 2e-3  # For each user, a decision that explores takes about this long.
_LONGEST_DECISION = 4  # It explores if that takes no more than the time of this many slots.


class LatticeController:
    """The controller for the sum rate, which plans on a lattice in every slot.

    It keeps the map, the radio and the models' parameters, and sees users only as observed.
    """

    weights = "scheduler"  # The env's option that its actions are for.
    path: Floats | None = None  # It holds no plan from one slot to the next.

    def __init__(
        self, scenario: Scenario, layout: ObservationLayout, belief: CityBelief | None = None
    ) -> None:
        self._belief = belief
        self._spec, self._link, self._zones = scenario.flight, scenario.link, scenario.obstacles()
        self._channel, self._area = scenario.channel, scenario.mobility.area
        self._users = len(scenario.users)
        self._scenario, self._layout, self._slot = scenario, layout, new_slot(self._users)
        # Where one outage makes the flight illegal, a slot without one gets a large bonus.
        self._bonus = 0.0 if scenario.forgives_outages else 5 * peak_throughput(self._link)
        self._futures = _FUTURES if scenario.channel.fades else 1
        self._points, self._link_s = _POINTS_A_STEP, _LINK_S
        if belief:
            self._points = _POINTS_WITH_BELIEF
            self._link_s *= _STILL_BELIEF_COST if scenario.is_time_invariant else _BELIEF_COST
        self.wanted_s = _LINK_S * _LINKS_A_SECOND * min(self._spec.slot_s, 1.0)

    def act(self, observation: Floats32, seconds: float = math.inf) -> Floats32:
        """The move (2,), in steps. With fewer `seconds` than `wanted_s`, the plan is coarser."""
        spec = self._spec
        seen = read_observation(observation, self._layout, self._scenario)
        seen = seen.reordered(rows_for_link(seen, self._scenario))
        stages, low, high = self._extent(seen, min(seconds, self.wanted_s) / self._link_s)
        if stages > 1:
            step = spec.step_m * seen.slots_left / stages
            times = np.arange(1, stages) * spec.slot_s * seen.slots_left / stages
            here, size = np.tile(spec.end - seen.end, 2), step / self._points
            ends = np.array([((0, 0), seen.end)])
            zones = within_reach(self._zones - (*here, 0), ends, stages * step)
            first, last = low // size, high // size
            xs, ys = ((np.arange(first[axis], last[axis] + 1) + 0.5) * size for axis in (X, Y))
            lattice = Lattice(xs, ys, size, _STRETCH * step, seen.end[X], seen.end[Y], zones)
            has_time = _EXPLORING_S * self._users <= _LONGEST_DECISION * seconds
            if (move := self._first_move(seen, lattice, step, times, has_time)) is not None:
                return move.astype(np.float32)
        return (seen.end / spec.step_m).astype(np.float32)  # The shield knows the way.

    def _extent(self, seen: Observed, budget: float) -> tuple[int, Floats, Floats]:
        """The stages to plan in and the box to plan over. Slots merge until the work fits."""
        spec, left = self._spec, seen.slots_left
        places = self._forecast(seen, np.linspace(0, left * spec.slot_s, 4), 1)[0, :, :, :2]
        reach = left * spec.step_m / 2
        in_reach = places.reshape(-1, 2).clip(seen.end / 2 - reach, seen.end / 2 + reach)
        points = np.vstack([[0, 0], seen.end, in_reach])
        pad = 0.2 * np.ptp(points, axis=0).max() + 3 * spec.step_m
        low, high = points.min(axis=0) - pad, points.max(axis=0) + pad
        stages = min(left, 200)
        while stages > 3:
            size = spec.step_m * left / stages / self._points
            area = min(np.prod(high - low), math.pi * reach**2)
            if 0.5 * area / size**2 * stages * (self._futures * (self._users + 2) + 3) <= budget:
                break
            stages = int(0.9 * stages)
        return stages, low, high

    def _forecast(self, seen: Observed, times_s: Floats, futures: int) -> Floats:
        """(futures, T, K, 4): users keep their velocity, and shadowing fades back to its spread."""
        table = np.ones((futures, len(times_s), self._users, FADING + 1))
        places = seen.places + times_s[:, None, None] * seen.velocities
        if self._area:
            low, high = np.sort(self._area, axis=0) - (self._spec.end - seen.end)
            places = high - np.abs((places - low) % (2 * (high - low)) - (high - low))
        table[..., :2], table[..., MIN_RATE] = places, seen.min_rates
        if self._futures > 1:
            channel, rice = self._channel, self._channel.rician_k_db
            fast = 0.0 if rice is None else min(31.0, 38 / (1 + 10 ** (rice / 10)))  # dB², roughly
            slow = channel.shadowing_db**2
            memory = np.exp(-times_s / channel.shadowing_correlation_s)[:, None]
            trust = slow / (slow + fast + 1e-12)
            spread = np.sqrt(slow * (1 - trust * memory**2) + fast)
            # Each user meets every quantile once, in an order of its own.
            quantiles = [NormalDist().inv_cdf((n + 0.5) / futures) for n in range(futures)]
            noise = np.random.default_rng(0).permuted(np.tile(quantiles, (self._users, 1)), axis=1)
            fading_db = trust * memory * seen.fading_db + spread * noise.T[:, None]
            table[..., FADING] = 10 ** (fading_db / 10)
        return table

    def _first_move(
        self, seen: Observed, lattice: Lattice, step: float, times_s: Floats, has_time: bool
    ) -> Floats | None:
        """The best of the moves, or None if the lattice has no way home."""
        here = self._spec.end - seen.end
        explores = self._belief is not None and has_time
        moves = FINE_MOVES if explores else _MOVES
        link, varies = self._link.seen_from(here), not self._scenario.is_time_invariant
        belief = self._belief.seen_from(here) if self._belief else None

        def forecast(times_s: Floats, futures: int) -> Forecast:
            tables = self._forecast(seen, times_s, futures)
            return Forecast(tables, link, self._slot, self._bonus, varies, belief)

        def in_sight(places: Floats) -> list[bool]:
            return [is_free(0.0, 0.0, x, y, lattice.obstacles) for x, y in places]

        later = values_to_go(lattice, forecast(times_s, self._futures))
        rows, columns = np.nonzero(later >= 0)
        centres = np.column_stack([lattice.x_m[columns], lattice.y_m[rows]])
        if not any(usable := in_sight(centres)):
            return None
        points = step * moves
        apart = np.linalg.norm(points[:, None] - centres[usable], axis=2) / lattice.spacing_m
        weights = np.exp(-2 * apart**2) + 1e-300
        values = weights @ later[rows, columns][usable] / weights.sum(axis=1)
        samples = min(_NEXT_FUTURES, max(1, 2000 // self._users)) if self._futures > 1 else 1
        first = forecast(times_s[:1], samples)
        if explores:
            first = self._exploring(first, seen, points)
        values += first_rewards(points, first)
        open_ = (apart.min(axis=1) < 0.9) & in_sight(points)
        return moves[np.argmax(np.where(open_, values, -np.inf))] if open_.any() else None

    def _exploring(self, forecast: Forecast, seen: Observed, points: Floats) -> Forecast:
        """The forecast, with a reward for what a visit to one of `points` (P, 2) would reveal."""
        step = self._spec.step_m
        above_users = (place + step * _MOVES[::3] for place in seen.places[:_HOVER_USERS])
        places = np.vstack([points, *above_users])
        incumbent = float(first_rewards(places, forecast._replace(bonus=0.0)).max())
        spare = max(seen.slots_left - float(np.linalg.norm(seen.end)) / step, 0.0)
        return forecast._replace(incumbent=incumbent, exploration=EXPLORATION * spare)
