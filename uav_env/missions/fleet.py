"""A fleet's export: a file for each UAV, and a warning that their separation depends on timing."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from uav_env.airspace.separation import separations
from uav_env.basics.errors import log
from uav_env.missions.stops import stops_of
from uav_env.missions.timing import Timing
from uav_env.problem.fleet import Fleet
from uav_env.problem.scenario import Scenario
from uav_env.scoring import Flight, score


def files_of(scenario: Scenario, path: Path) -> list[Path]:
    """What an export to `path` writes: for a fleet, a numbered file for each UAV."""
    numbers = range(1, len(scenario.ends) + 1)
    return [path.with_stem(f"{path.stem}-{n}") for n in numbers] if scenario.fleet else [path]


def members_of(flight: Flight) -> list[Flight]:
    """The flight to write to each of `files_of`."""
    uavs = range(len(flight.trajectories))
    return [_member(flight, uav) for uav in uavs] if flight.scenario.fleet else [flight]


def _member(flight: Flight, uav: int) -> Flight:
    """One UAV's part of a fleet's flight. The scenario has no users' needs, as it shares those."""
    alone = flight.scenario.alone(uav, objective={}, **{"users.min_rate": 0})
    rates = flight.rates * (flight.serving == uav)
    return replace(score(alone, flight.trajectories[uav]), rates=rates, in_fleet=True)


def warn_of_separation(name: str, fleet: Fleet, missions: list[Flight]) -> None:
    """With `missions`, it also says how near the UAVs are expected to come."""
    if len(fleet.uavs) == 1:
        return
    paths, expected = [], ""
    for flight in missions:
        spec, site = flight.scenario.flight, flight.scenario.site
        assert site is not None
        timing = Timing(stops_of(flight, site.acceleration_mps2), site.acceleration_mps2)
        paths.append(timing.positions(np.linspace(0.0, 2 * spec.duration_s, 4 * spec.slots + 1)))
    if paths:
        nearest_m = separations(np.array(paths)).min()
        expected = f" If they do, they are expected to come within {nearest_m:.0f} m."
    log.warning(
        "warning: %s: the separation of %g m depends on timing, which no autopilot keeps for "
        "you. All UAVs must leave their starts at the same moment.%s",
        *(name, fleet.separation_m, expected),
    )
