"""What is drawn of one method: a whole flight, or an episode so far."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from uav_env.basics.jit import Bools, Floats, Ints
from uav_env.problem.scenario import Scenario
from uav_env.problem.timeline import slots_of, timeline
from uav_env.radio.allocation import allocate_along
from uav_env.scoring import Flight


@dataclass(frozen=True, eq=False)
class Track:
    """The first n slots of a flight."""

    name: str
    path: Floats  # (n + 1, 2)
    rates: Floats  # (n, K)
    allocation: Ints  # (n, K)
    outage: Bools  # (n,)
    score: float = 0.0  # Of a whole flight.

    @classmethod
    def of_flight(cls, name: str, flight: Flight) -> "Track":
        name = name if flight.feasible else f"{name} (illegal)"
        return cls(
            name, flight.trajectory, flight.rates, flight.allocation, flight.outage, flight.score
        )

    @classmethod
    def of_path(cls, name: str, scenario: Scenario, path: Floats) -> "Track":
        users = slots_of(timeline(scenario), 1)
        rates, counts, outage = allocate_along(path[1:], users, scenario.link)
        return cls(name, path, rates * counts, counts, outage)

    def slot_at(self, time: float) -> int:
        """The slots finished by `time`, which is in slots too."""
        return min(int(time + 1e-9), len(self.rates))

    def path_until(self, time: float) -> Floats:
        slot = self.slot_at(time)
        if slot == len(self.rates):
            return self.path
        now = self.path[slot] + (time - slot) * (self.path[slot + 1] - self.path[slot])
        return np.vstack([self.path[: slot + 1], now])


class Show(NamedTuple):
    """Tracks that are flown together."""

    scenario: Scenario
    tracks: list[Track]
