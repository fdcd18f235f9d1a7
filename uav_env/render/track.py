"""What is drawn of one method: a whole flight, or an episode so far."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from uav_env.basics.jit import Bools, Floats, Ints
from uav_env.problem.scenario import Scenario
from uav_env.problem.timeline import slots_of, timeline
from uav_env.scoring import Flight
from uav_env.service.slot import allocate_along


@dataclass(frozen=True, eq=False)
class Track:
    """The first n slots of a flight."""

    name: str
    paths: Floats  # (U, n + 1, 2), also for one UAV
    rates: Floats  # (n, K)
    allocation: Ints  # (n, K)
    outage: Bools  # (n,)
    serving: Ints  # (n, K)
    score: float = 0.0  # Of a whole flight.

    @classmethod
    def of_flight(cls, name: str, flight: Flight) -> "Track":
        name = name if flight.feasible else f"{name} (illegal)"
        counts = flight.allocation.clip(0).astype(np.int64)  # An illegal one may not be whole.
        slots = flight.rates, counts, flight.outage, flight.serving
        return cls(name, np.array(flight.trajectories), *slots, flight.score)

    @classmethod
    def of_path(
        cls, name: str, scenario: Scenario, path: Floats, allocation: Ints | None, flown: Floats
    ) -> "Track":
        """`allocation` and the rates `flown` are the env's, unless they follow from the path."""
        users = slots_of(timeline(scenario), 1)
        rates, counts, outage, serving, _ = allocate_along(path[..., 1:, :], users, scenario.link)
        paths = path.reshape(-1, *path.shape[-2:])
        if allocation is None:
            return cls(name, paths, rates * counts, counts, outage, serving)
        return cls(name, paths, flown, allocation, outage, serving)

    def slot_at(self, time: float) -> int:
        """The slots finished by `time`, which is in slots too."""
        return min(int(time + 1e-9), len(self.rates))

    def totals_at(self, time: float, skips_outages: bool) -> Floats:
        flown = slice(self.slot_at(time))
        return self.rates[flown][~(self.outage[flown] & skips_outages)].sum(axis=0)

    def paths_until(self, time: float) -> Floats:
        """(U, P, 2): the `paths`, cut off at `time`."""
        slot = self.slot_at(time)
        paths = self.paths
        if slot == len(self.rates):
            return paths
        now = paths[:, slot] + (time - slot) * (paths[:, slot + 1] - paths[:, slot])
        return np.concatenate([paths[:, : slot + 1], now[:, None]], axis=1)


class Show(NamedTuple):
    """Tracks that are flown together."""

    scenario: Scenario
    tracks: list[Track]
