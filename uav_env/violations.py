"""Each kind of violation in words: where it first occurs, and by how much."""

from functools import partial
from typing import Protocol

import numpy as np

from uav_env.airspace.geometry import TOLERANCE_M, leg_clearances
from uav_env.airspace.separation import separations
from uav_env.basics.jit import Bools, Floats, Ints
from uav_env.motion.kinematics import leg_lengths
from uav_env.motion.leg_cost import LegCost
from uav_env.problem.scenario import Scenario
from uav_env.service.bands import are_whole, subcarriers_used

# Degrees with six decimals are 0.11 m apart, and MATLAB's csvwrite keeps five significant digits.
_ROUNDING_M = 0.15
_ROUNDING = 1e-4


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
    def power(self) -> Floats: ...
    @property
    def outage(self) -> Bools: ...
    @property
    def serving(self) -> Ints: ...
    @property
    def violations(self) -> dict[str, int]: ...


def described(flight: Scored) -> dict[str, str]:
    """A sentence for each kind in `flight.violations` that occurs. Legs and slots count from 1."""
    words = _KINDS | {cost.name: partial(_overrun, cost) for cost in flight.scenario.leg_costs}
    return {kind: words[kind](flight) for kind, count in flight.violations.items() if count}


def _length(metres: float) -> str:
    if metres < 0.1:
        return f"{np.format_float_positional(1000 * metres, 2, fractional=False, trim='-')} mm"
    return f"{metres:.3g} m" if metres < 100 else f"{metres:,.0f} m"


def _earliest(excess_m: Floats) -> Ints:
    """The leg and the UAV at which `excess_m` (U, legs) first passes the scorer's tolerance."""
    return np.argwhere(~(excess_m <= TOLERANCE_M).T)[0]


def _first(flight: Scored, excess_m: Floats, words: str) -> str:
    """`words`, with the `leg`, the `uav` and the `size` of the first violation filled in."""
    leg, uav = _earliest(excess_m)
    whose = f" of UAV {uav + 1}" if len(excess_m) > 1 else ""
    size = _length(excess_m[uav, leg])
    most_m = float(excess_m.max())
    text = words.format(leg=leg + 1, uav=whose, size=size, end=("start", "end")[min(leg, 1)])
    if _length(most_m) != size:
        text += f", and the worst is {_length(most_m)}"
    rounding_m = _ROUNDING_M + _ROUNDING * np.abs(flight.trajectories).max()
    is_rounding = most_m <= min(rounding_m, 0.02 * flight.scenario.flight.step_m)
    return f"{text}, which looks like rounding" if is_rounding else text


def _speed(flight: Scored) -> str:
    excess_m = leg_lengths(flight.trajectories) - flight.scenario.flight.step_m
    return _first(flight, excess_m, "leg {leg}{uav} is {size} too long")


def _arrival(flight: Scored) -> str:
    misses_m = np.linalg.norm(flight.trajectories[:, [0, -1]] - flight.scenario.ends, axis=2)
    return _first(flight, misses_m, "the {end}{uav} is missed by {size}")


def _zone(flight: Scored) -> str:
    airspace = flight.scenario.airspace
    paths = np.array(flight.trajectories)
    depths_m = -np.array([leg_clearances(path, airspace.exact) for path in paths])
    leg, uav = _earliest(depths_m)
    zone = airspace.zone_on(*paths[uav, leg : leg + 2]).replace("{", "{{").replace("}", "}}")
    return _first(flight, depths_m, f"leg {{leg}}{{uav}} goes {{size}} {zone}")


def _separation(flight: Scored) -> str:
    short_m = flight.scenario.separation_m - separations(np.array(flight.trajectories))
    return _first(flight, short_m[None], "in slot {leg} two UAVs are {size} too near")


def _overrun(cost: LegCost, flight: Scored) -> str:
    totals = cost.running_totals(flight.trajectories)
    leg, uav = np.argwhere(cost.is_exceeded_by(totals).T)[0]
    whose = f" of UAV {uav + 1}" if len(totals) > 1 else ""
    needed = f"the flight takes {cost.amount_in_words(totals[uav, -1])}"
    return f"{cost.limit_in_words} runs out on leg {leg + 1}{whose}, and {needed}"


def _rate(flight: Scored) -> str:
    slot = int(flight.outage.argmax())
    users = flight.scenario.users
    rates = flight.rates[slot]
    k = int(np.argmax([user.min_rate for user in users] - rates))
    name = repr(users[k].name) if users[k].name else k + 1
    short = users[k].min_rate - rates[k]
    return f"in slot {slot + 1} user {name} is {short:.3g} short of {users[k].min_rate:g} bps/Hz"


def _subcarriers(flight: Scored) -> str:
    bands = flight.serving if flight.scenario.team.reuses else np.zeros_like(flight.serving)
    there_are = flight.scenario.radio.subcarriers
    used, is_over = subcarriers_used(flight.allocation, bands, there_are)
    slot = int(is_over.argmax())
    return f"slot {slot + 1} uses {used[slot]:g} subcarriers of {there_are}"


def _whole(flight: Scored) -> str:
    counts = flight.allocation
    slot, k = np.argwhere(~are_whole(counts))[0]
    return f"in slot {slot + 1} user {k + 1} has {counts[slot, k]:.12g} subcarriers"


def _power(flight: Scored) -> str:
    bands = flight.serving * flight.scenario.team.reuses
    budget = flight.scenario.radio.subcarriers
    used = subcarriers_used(flight.allocation * flight.power, bands, budget)[0]
    slot = int(used.argmax())
    return f"slot {slot + 1} uses {used[slot] / budget:.9g} times its power"


_KINDS = {
    "rate": _rate,
    "zone": _zone,
    "speed": _speed,
    "arrival": _arrival,
    "separation": _separation,
    "subcarriers": _subcarriers,
    "whole": _whole,
    "power": _power,
}
