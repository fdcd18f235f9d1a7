"""Each kind of violation in words: where it first occurs, and by how much."""

from collections.abc import Iterator
from typing import Protocol

import numpy as np

from uav_env.airspace.geometry import TOLERANCE_M, leg_clearances
from uav_env.airspace.separation import separations
from uav_env.basics.jit import Bools, Floats, Ints
from uav_env.problem.scenario import Scenario
from uav_env.vehicle.kinematics import leg_lengths

# Degrees with six decimals are 0.11 m apart, and MATLAB's csvwrite keeps five significant digits.
_ROUNDING_M, _ROUNDING = 0.15, 1e-4


class Scored(Protocol):
    """What is needed of a `Flight`, whose own module imports this one."""

    @property
    def scenario(self) -> Scenario: ...
    @property
    def trajectories(self) -> Floats: ...
    @property
    def allocation(self) -> Ints: ...
    @property
    def rates(self) -> Floats: ...
    @property
    def outage(self) -> Bools: ...
    @property
    def serving(self) -> Ints: ...
    @property
    def violations(self) -> dict[str, int]: ...


def described(flight: Scored) -> dict[str, str]:
    """A sentence for each kind in `flight.violations` that occurs. Legs and slots count from 1."""
    return {kind: _KINDS[kind](flight) for kind, count in flight.violations.items() if count}


def _length(metres: float) -> str:
    if metres < 0.1:
        return f"{np.format_float_positional(1000 * metres, 2, fractional=False, trim='-')} mm"
    return f"{metres:.3g} m" if metres < 100 else f"{metres:,.0f} m"


def _first(flight: Scored, excess_m: Floats, words: str, of_each_uav: bool = True) -> str:
    """`excess_m` is (U, legs). `words` has fields for the `leg`, its `uav` and the `size`."""
    leg, uav = np.argwhere(~(excess_m <= TOLERANCE_M).T)[0]
    whose = f" of UAV {uav + 1}" * (len(excess_m) > 1 and of_each_uav)
    size, most_m = _length(excess_m[uav, leg]), float(excess_m.max())
    text = words.format(leg=leg + 1, uav=whose, size=size, end=("start", "end")[min(leg, 1)])
    text += f", and the worst is {_length(most_m)}" * (_length(most_m) != size)
    rounding_m = _ROUNDING_M + _ROUNDING * np.abs(flight.trajectories).max()
    is_rounding = most_m <= min(rounding_m, 0.02 * flight.scenario.flight.step_m)
    return text + ", which looks like rounding" * bool(is_rounding)


def _speed(flight: Scored) -> str:
    excess_m = leg_lengths(flight.trajectories) - flight.scenario.flight.step_m
    return _first(flight, excess_m, "leg {leg}{uav} is {size} too long")


def _arrival(flight: Scored) -> str:
    misses_m = np.linalg.norm(flight.trajectories[:, [0, -1]] - flight.scenario.ends, axis=2)
    return _first(flight, misses_m, "the {end}{uav} is missed by {size}")


def _zone(flight: Scored) -> str:
    airspace, paths = flight.scenario.airspace, np.array(flight.trajectories)
    depths_m = -np.array([leg_clearances(path, airspace.exact) for path in paths])
    leg, uav = np.argwhere(~(depths_m <= TOLERANCE_M).T)[0]
    zone = airspace.zone_on(*paths[uav, leg : leg + 2]).replace("{", "{{").replace("}", "}}")
    return _first(flight, depths_m, f"leg {{leg}}{{uav}} goes {{size}} {zone}")


def _separation(flight: Scored) -> str:
    short_m = flight.scenario.separation_m - separations(np.array(flight.trajectories))
    return _first(flight, short_m[None], "in slot {leg} two UAVs are {size} too near")


def _rate(flight: Scored) -> str:
    slot, users = int(flight.outage.argmax()), flight.scenario.users
    rates = flight.rates[slot]
    k = int(np.argmax([user.min_rate for user in users] - rates))
    name = repr(users[k].name) if users[k].name else k + 1
    short = users[k].min_rate - rates[k]
    return f"in slot {slot + 1} user {name} is {short:.3g} short of {users[k].min_rate:g} bps/Hz"


def _used(flight: Scored) -> Iterator[Floats]:
    """The subcarriers in use in each slot, for each UAV that has a band of its own."""
    bands = flight.serving * (flight.scenario.bands > 1)
    return ((flight.allocation.clip(0) * (bands == band)).sum(axis=1) for band in np.unique(bands))


def _subcarriers(flight: Scored) -> str:
    used, there_are = np.max(list(_used(flight)), axis=0), flight.scenario.radio.subcarriers
    slot = int(np.argmax(used > there_are + 1e-3))
    return f"slot {slot + 1} uses {used[slot]:g} subcarriers of {there_are}"


def _whole(flight: Scored) -> str:
    counts = flight.allocation
    slot, k = np.argwhere(np.abs(counts - np.round(counts).clip(0)) > 1e-9)[0]
    return f"in slot {slot + 1} user {k + 1} has {counts[slot, k]:.12g} subcarriers"


_KINDS = {
    "rate": _rate,
    "zone": _zone,
    "speed": _speed,
    "arrival": _arrival,
    "separation": _separation,
    "subcarriers": _subcarriers,
    "whole": _whole,
}
