"""`mpc` under a battery or for the energy efficiency, by local search with a price on energy.

It holds a path for the rest of the flight. In each slot it improves that path for the users as they
are forecast and for the charge that is left. Now and then it also tries a visit to each user.
"""

import math

import numpy as np

from planners.mpc.sum_rate import LatticeController
from planners.search.energy_search import EnergySearch, Outcome, best_places
from planners.user_order import rows_for_link
from uav_env import Scenario
from uav_env.basics.clock import Deadline
from uav_env.basics.jit import Floats, Floats32
from uav_env.belief.city_belief import CityBelief
from uav_env.observation.layout import ObservationLayout
from uav_env.observation.reading import Observed, read_observation
from uav_env.problem.even_routes import constant_speed

_SEARCHES = 10  # In a changing or hidden world, one flight tries new visits this often.
_DECISIONS = 100  # It plans at most this often, and follows the last plan in between.
_RADII = (1 / 4, 1 / 12, 1 / 40)  # A decision takes steps of these radii, in steps of the UAV.
# A plan keeps this far from an outage, as the observation's positions are rounded to float32.
_MARGIN_M = 0.01


class EnergyController(LatticeController):
    """The controller where energy counts. It knows and forecasts what `LatticeController` does."""

    def __init__(
        self, scenario: Scenario, layout: ObservationLayout, belief: CityBelief | None = None
    ) -> None:
        super().__init__(scenario, layout, belief)
        self._search = EnergySearch.of(scenario.frozen())
        self.path: Floats | None = None  # It ends at the end, but may begin in an earlier slot.
        self.wanted_s = 0.0  # Short of time, it only takes fewer steps.

    def act(self, observation: Floats32, seconds: float = math.inf) -> Floats32:
        """The move (2,), in steps. Planning takes about `seconds` for each slot at most."""
        spec, seen = self._spec, read_observation(observation, self._layout, self._scenario)
        seen, here = seen.reordered(rows_for_link(seen, self._scenario)), spec.end - seen.end
        flown, every = spec.slots - seen.slots_left, math.ceil(spec.slots / _DECISIONS)
        searches = 1 if self._scenario.is_time_invariant and not self._belief else _SEARCHES
        between_searches = every * math.ceil(spec.slots / every / searches)
        if flown % every == 0 and seen.slots_left > 1:
            deadline = Deadline(seconds * every)
            if self._belief:
                city = self._scenario.frozen().replace(buildings=self._belief.likeliest_buildings())
                self._search, self._link = EnergySearch.of(city), city.link
            search = self._rest(observation, seen, here)
            if flown % between_searches == 0 or self.path is None:
                self._try_visits(search, seen, here, Deadline(seconds * between_searches / 2))
            for turn, radius in enumerate(_RADII if self.path is not None else ()):
                if deadline.expired:
                    break
                path, turn = self._held(seen, here), len(_RADII) * flown + turn
                self.path = search.step(path, radius * spec.step_m, turn, margin_m=_MARGIN_M).path
        if self.path is None:  # The shield knows the way.
            return (seen.end / spec.step_m / seen.slots_left).astype(np.float32)
        return ((self.path[-seen.slots_left] - here) / spec.step_m).astype(np.float32)

    def _held(self, seen: Observed, here: Floats) -> Floats:
        assert self.path is not None
        return np.vstack([here, self.path[-seen.slots_left :]])

    def _rest(self, observation: Floats32, seen: Observed, here: Floats) -> EnergySearch:
        """The search for the rest of the flight."""
        spec, search, block = self._spec, self._search, self._layout["battery"]
        used, delivered = block.read(observation.astype(float), "energy_used", "delivered")
        used_j = used * spec.slots * search.model.least_j
        tables = 1 if self._scenario.is_time_invariant else seen.slots_left + 1
        futures = self._forecast(seen, spec.slot_s * np.arange(tables, dtype=float), self._futures)
        futures[..., :2] += here
        return search._replace(
            futures=list(futures),
            budget_j=search.budget_j - used_j,
            past_throughput=delivered * spec.slots * search.problem.peak,
            past_j=used_j,
        )

    def _try_visits(
        self, search: EnergySearch, seen: Observed, here: Floats, deadline: Deadline
    ) -> None:
        users = search.futures[0][len(search.futures[0]) // 2]
        ends = np.array([here, self._spec.end])
        paths = [] if self.path is None else [self._held(seen, here)]
        paths += search.visits(ends, seen.slots_left, best_places(users, self._link))
        route = constant_speed(self._scenario) if seen.slots_left == self._spec.slots else None
        paths += [] if route is None else [route]
        best: Outcome | None = None
        for path in paths:
            if best is None or not deadline.expired:
                outcome = search.roughly(path, deadline)
                best = outcome if best is None or outcome.merit > best.merit else best
        if best:
            self.path = search.finished(best.path, deadline).path
