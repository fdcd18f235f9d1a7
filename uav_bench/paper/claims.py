"""What the paper's results section says, beside what a run measured.

The paper's words are qualitative, so each measure states the test that it was put to.
"""

import math
from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np

from planners.paths import centroid, path_length
from uav_bench.runs.results import Comparison
from uav_env import Flight
from uav_env.basics.jit import Floats
from uav_env.motion.kinematics import leg_lengths

Sweep = dict[int, Comparison]  # By power in dBm.


class Claim(NamedTuple):
    says: str
    measured: str
    holds: bool
    calibrated: bool = False  # The layout was chosen to make it hold, so it reproduces nothing.


class _Missing(Exception):
    """A scheme has no result that a claim needs."""


def paper_flight(name: str, comparison: Comparison) -> Flight | None:
    """A scheme's flight if it is legal. The paper plots `no-nfz` although that crosses zones."""
    flight = comparison.results[name].flight
    faults = {kind for kind, count in flight.violations.items() if count} if flight else set()
    return flight if not faults or (name, faults) == ("no-nfz", {"zone"}) else None


def check_claims(single: Sweep, multi: Sweep, power: int) -> list[Claim]:
    """`power` is that of the trajectory figures. A claim fails if it lacks a result."""
    cases = _Case(single, power), _Case(multi, power)
    claims = []
    for says, check in _CHECKS.items():
        try:
            measured, holds = check(*cases)
        except _Missing as missing:
            measured, holds = str(missing), False
        claims.append(Claim(says, measured, bool(holds), calibrated=check is _threshold))
    return claims


class _Case(NamedTuple):
    sweep: Sweep
    shown_dbm: int

    def flight(self, name: str, power: int | None = None) -> Flight:
        power = self.shown_dbm if power is None else power
        if flight := paper_flight(name, self.sweep[power]):
            return flight
        raise _Missing(f"{name} has no flight at {power} dBm on {self.sweep[power].scenario.name}.")

    def feasible_powers(self, *names: str) -> list[int]:
        """`global` must prove each other power infeasible, and `names` must fly at these too."""
        powers = [p for p, c in self.sweep.items() if c.results["global"].status != "infeasible"]
        for name, power in product(("global", *names), powers):
            self.flight(name, power)
        if not powers:
            raise _Missing("No power is feasible.")
        return powers

    def ratios(self, above: str, below: str) -> Floats:
        """One scheme's throughput over another's, at each feasible power.

        A baseline may be in outage at a low power, which the paper doesn't plot. No optimiser may.
        """
        powers = self.feasible_powers("dc")
        for name in {above, below} & {"detour", "straight"}:
            powers = [p for p in powers if paper_flight(name, self.sweep[p])]
        if not powers:
            raise _Missing(f"There is no power at which both {above} and {below} have a flight.")
        pairs = ((self.flight(above, p), self.flight(below, p)) for p in powers)
        return np.array([upper.throughput / lower.throughput for upper, lower in pairs])

    def zone_loss(self) -> Floats:
        return 1 - self.ratios("dc", "no-nfz")


Verdict = tuple[str, bool | np.bool_]
Check = Callable[[_Case, _Case], Verdict]  # Of the case with one user, and that with five.
_CHECKS: dict[str, Check] = {}


def _claim(says: str) -> Callable[[Check], Check]:
    return lambda check: _CHECKS.setdefault(says, check)


def _span(values: Floats, spec: str = ".1%") -> str:
    return f"{values.min():{spec}} to {values.max():{spec}}"


def _distances(flight: Flight, point: Floats) -> Floats:
    return np.linalg.norm(flight.trajectory - point, axis=1)


@_claim("With no zone, the UAV flies straight to the user, hovers, and flies on to the end.")
def _straight_and_hovering(single: _Case, multi: _Case) -> Verdict:
    free = single.flight("no-nfz")
    spec = free.scenario.flight
    user = centroid(free.scenario)
    lines = math.dist(spec.start, user) + math.dist(user, spec.end)
    extra = path_length(free.trajectory) / lines - 1
    hovering = (_distances(free, user) < 1).sum()
    path = f"no-nfz's path is {extra:+.2%} off the two straight lines' length (test: within 1%)"
    measured = f"{path}, and it is within 1 m of the user for {hovering} slots."
    return measured, abs(extra) < 0.01 and hovering > 1


@_claim("It always travels at full speed.")
def _full_speed(single: _Case, multi: _Case) -> Verdict:
    spec = single.flight("dc").scenario.flight
    speeds = []
    for name in ("no-nfz", "dc"):
        flight = single.flight(name)
        away = _distances(flight, centroid(flight.scenario)) > 1
        speeds.append(leg_lengths(flight.trajectory)[away[1:] & away[:-1]].min() / spec.slot_s)
    slowest = f"{min(speeds):.2f} m/s of {spec.max_speed_mps:g}"
    measured = f"Away from the user, the slowest leg of no-nfz and dc is {slowest} (test: 99%)."
    return measured, min(speeds) > 0.99 * spec.max_speed_mps


@_claim("A zone in the way is passed by the shortest path, along its tangent.")
def _along_the_tangent(single: _Case, multi: _Case) -> Verdict:
    dc = single.flight("dc")
    spec = dc.scenario.flight
    user = centroid(dc.scenario)
    zone = dc.scenario.obstacles()[0]
    radius = zone[-1]
    a, b = np.array([spec.start, user]) - zone[:2]
    far = np.linalg.norm([a, b], axis=1)
    arc = math.acos(np.clip(a @ b / far.prod(), -1, 1)) - np.arccos(radius / far).sum()
    shortest = np.sqrt(far**2 - radius**2).sum() + radius * arc + math.dist(user, spec.end)
    extra = path_length(dc.trajectory) / shortest - 1
    path = f"a path {extra:+.2%} off the length of the tangents and arc (test: within 1%)"
    return f"dc passes {dc.clearance_m:.3f} m from the zone, on {path}.", abs(extra) < 0.01


@_claim("The zone lowers the throughput.")
def _zone_costs(single: _Case, multi: _Case) -> Verdict:
    loss = single.zone_loss()
    return f"dc is {_span(loss)} below no-nfz over the powers.", loss.min() > 0


@_claim("The loss is only slight.")
def _zone_costs_little(single: _Case, multi: _Case) -> Verdict:
    most = single.zone_loss().max()
    return f"It is at most {most:.1%} (test: under 5%).", most < 0.05


@_claim("The detour beats the straight flight, and is far below the proposed one.")
def _detour_ranks_between(single: _Case, multi: _Case) -> Verdict:
    gain, share = (single.ratios("detour", other) for other in ("straight", "dc"))
    measured = f"detour earns {_span(gain, '.2f')} times straight, and {_span(share)} of dc"
    return f"{measured} (test: under 90%).", gain.min() > 1 and share.max() < 0.9


@_claim("With five users, the UAV flies near to their centroid.")
def _near_the_centroid(single: _Case, multi: _Case) -> Verdict:
    dc = multi.flight("dc")
    middle = centroid(dc.scenario)
    nearest = _distances(dc, middle).min()
    radius = np.linalg.norm(dc.scenario.user_table()[:, :2] - middle, axis=1).max()
    measured = f"dc comes within {nearest:.0f} m of it; the farthest user is {radius:.0f} m from it"
    return f"{measured} (test: half of that).", nearest < radius / 2


@_claim("The way to the users is still tangent to the zones.")
def _still_tangent(single: _Case, multi: _Case) -> Verdict:
    clearance = multi.flight("dc").clearance_m
    return f"dc passes {clearance:.3f} m from a zone (test: under 1 m).", clearance < 1


@_claim("The proposed flight is again close to the one without zones.")
def _zones_cost_little(single: _Case, multi: _Case) -> Verdict:
    loss = multi.zone_loss()
    return f"dc is {_span(loss)} below no-nfz (test: under 5%).", loss.max() < 0.05


@_claim("That gap is slightly wider than with one user.")
def _zones_cost_more(single: _Case, multi: _Case) -> Verdict:
    many, one = multi.zone_loss().mean(), single.zone_loss().mean()
    return f"It averages {many:.1%}, against {one:.1%} with one user.", many > one


@_claim("Five users can't be served below 7 dBm, while one can.")
def _threshold(single: _Case, multi: _Case) -> Verdict:
    many, one = min(multi.feasible_powers()), min(single.feasible_powers())
    measured = f"five users are proved infeasible below {many}, and one user below {one}"
    return f"In whole dBm, {measured}.", many == 7 and one < 7
