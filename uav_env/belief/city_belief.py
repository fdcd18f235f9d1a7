"""The belief that one flight builds of a hidden city, for planners and for the viewer."""

import numpy as np

from uav_env.airspace.geometry import X, Y
from uav_env.basics.jit import Floats, Ints, kernel
from uav_env.belief.height_grid import CROSSING, LEVELS, footprints_of, grid_of
from uav_env.belief.inference import Belief, add_links, distribution_at, forget
from uav_env.belief.posterior import remembered
from uav_env.channel.blockage import NO_BLOCKAGE, Frame
from uav_env.channel.link import Link
from uav_env.observation.reading import Observed
from uav_env.problem.buildings import Building
from uav_env.problem.scenario import Scenario
from uav_env.service.slot import Slot, new_slot


class CityBelief:
    """It is made from a `blind` scenario, and learns only from the links that it is given."""

    def __init__(self, known: Scenario) -> None:
        self.grid = grid_of(known)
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

    def expected(self, points: Floats, users: Floats) -> tuple[Floats, Floats]:
        """A slot's mean throughput (P,) at `points` (P, 2), and its probability of an outage."""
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
        corners = footprints_of(self.grid)
        inside = (corners[:, None, 0] <= self._places) & (self._places <= corners[:, None, 2])
        built = np.flatnonzero((levels > 0) & ~np.any(np.all(inside, axis=2), axis=1))
        heights_m = (levels + 0.5) * self._level_m
        return [Building(polygon=corners[b].tolist(), height_m=heights_m[b]) for b in built]


def belief_for(scenario: Scenario) -> CityBelief | None:
    """The belief at take-off, or None if the scenario hides nothing."""
    return None if scenario.channel.known else CityBelief(scenario.blind())


@kernel
def _expected(
    points: Floats, users: Floats, link: Link, slot: Slot, belief: Belief
) -> tuple[Floats, Floats]:
    means = np.empty(len(points))
    outages = np.empty(len(points))
    for p in range(len(points)):
        found = distribution_at(points[p, X], points[p, Y], users, link, slot, belief, 0.0)
        means[p] = found.mean
        outages[p] = found.outage
    return means, outages
