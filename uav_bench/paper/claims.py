"""What the paper's results section says, beside what a run measured.

The paper's words are qualitative, so each measure states the test that it was put to.
"""

import math
from typing import NamedTuple

import numpy as np

from planners.paths import centroid, path_length
from uav_bench.runs.results import Comparison
from uav_env import Flight
from uav_env.basics.jit import Floats
from uav_env.motion.kinematics import leg_lengths

Sweep = dict[int, Comparison]  # By power in dBm.
_BASELINES = ("detour", "straight")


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
    study = _Study(single, multi, power)
    claims = []
    for says, check in _CHECKS.items():
        try:
            measured, holds = check(study)
        except _Missing as missing:
            measured, holds = str(missing), False
        claims.append(Claim(says, measured, bool(holds), calibrated=check is _threshold))
    return claims


class _Study(NamedTuple):
    single: Sweep
    multi: Sweep
    power: int


Verdict = tuple[str, bool | np.bool_]


def _flight(sweep: Sweep, power: int, name: str) -> Flight:
    if flight := paper_flight(name, sweep[power]):
        return flight
    raise _Missing(f"{name} has no flight at {power} dBm on {sweep[power].scenario.name}.")


def _feasible_powers(sweep: Sweep) -> list[int]:
    """`global` must settle every power, with a legal flight or a proof that there is none."""
    powers = [p for p, each in sweep.items() if each.results["global"].status != "infeasible"]
    for power in powers:
        _flight(sweep, power, "global")
    if not powers:
        raise _Missing("No power is feasible.")
    return powers


def _ratios(sweep: Sweep, above: str, below: str) -> Floats:
    """One scheme's throughput over another's, at each feasible power.

    A baseline may be in outage at a low power, which the paper doesn't plot. No optimiser may.
    """
    powers = _feasible_powers(sweep)
    for name in {above, below} & set(_BASELINES):
        powers = [p for p in powers if paper_flight(name, sweep[p])]
    if not powers:
        raise _Missing(f"There is no power at which both {above} and {below} have a flight.")
    for power in _feasible_powers(sweep):
        _flight(sweep, power, "dc")
    return np.array(
        [_flight(sweep, p, above).throughput / _flight(sweep, p, below).throughput for p in powers]
    )


def _zone_loss(sweep: Sweep) -> Floats:
    return 1 - _ratios(sweep, "dc", "no-nfz")


def _span(values: Floats, spec: str = ".1%") -> str:
    return f"{values.min():{spec}} to {values.max():{spec}}"


def _distances(flight: Flight, point: Floats) -> Floats:
    return np.linalg.norm(flight.trajectory - point, axis=1)


def _straight_and_hovering(study: _Study) -> Verdict:
    free = _flight(study.single, study.power, "no-nfz")
    spec = free.scenario.flight
    user = centroid(free.scenario)
    lines = math.dist(spec.start, user) + math.dist(user, spec.end)
    extra = path_length(free.trajectory) / lines - 1
    hovering = (_distances(free, user) < 1).sum()
    return (
        f"no-nfz's path is {extra:+.2%} off the two straight lines' length (test: within 1%), and "
        f"it is within 1 m of the user for {hovering} slots.",
        abs(extra) < 0.01 and hovering > 1,
    )


def _full_speed(study: _Study) -> Verdict:
    spec = study.single[study.power].scenario.flight
    speeds = []
    for name in ("no-nfz", "dc"):
        flight = _flight(study.single, study.power, name)
        away = _distances(flight, centroid(flight.scenario)) > 1
        speeds.append(leg_lengths(flight.trajectory)[away[1:] & away[:-1]].min() / spec.slot_s)
    return (
        f"Away from the user, the slowest leg of no-nfz and dc is {min(speeds):.2f} m/s of "
        f"{spec.max_speed_mps:g} (test: 99%).",
        min(speeds) > 0.99 * spec.max_speed_mps,
    )


def _along_the_tangent(study: _Study) -> Verdict:
    dc = _flight(study.single, study.power, "dc")
    spec = dc.scenario.flight
    user = centroid(dc.scenario)
    zone = dc.scenario.obstacles()[0]
    radius = zone[-1]
    a, b = np.array([spec.start, user]) - zone[:2]
    far = np.linalg.norm([a, b], axis=1)
    arc = math.acos(np.clip(a @ b / far.prod(), -1, 1)) - np.arccos(radius / far).sum()
    shortest = np.sqrt(far**2 - radius**2).sum() + radius * arc + math.dist(user, spec.end)
    extra = path_length(dc.trajectory) / shortest - 1
    return (
        f"dc passes {dc.clearance_m:.3f} m from the zone, on a path {extra:+.2%} off the length of "
        "the tangents and arc (test: within 1%).",
        abs(extra) < 0.01,
    )


def _zone_costs(study: _Study) -> Verdict:
    loss = _zone_loss(study.single)
    return f"dc is {_span(loss)} below no-nfz over the powers.", loss.min() > 0


def _zone_costs_little(study: _Study) -> Verdict:
    most = _zone_loss(study.single).max()
    return f"It is at most {most:.1%} (test: under 5%).", most < 0.05


def _detour_ranks_between(study: _Study) -> Verdict:
    gain, share = (_ratios(study.single, "detour", other) for other in ("straight", "dc"))
    return (
        f"detour earns {_span(gain, '.2f')} times straight, and {_span(share)} of dc "
        "(test: under 90%).",
        gain.min() > 1 and share.max() < 0.9,
    )


def _near_the_centroid(study: _Study) -> Verdict:
    dc = _flight(study.multi, study.power, "dc")
    middle = centroid(dc.scenario)
    nearest = _distances(dc, middle).min()
    radius = np.linalg.norm(dc.scenario.user_table()[:, :2] - middle, axis=1).max()
    return (
        f"dc comes within {nearest:.0f} m of it; the farthest user is {radius:.0f} m from it "
        "(test: half of that).",
        nearest < radius / 2,
    )


def _still_tangent(study: _Study) -> Verdict:
    clearance = _flight(study.multi, study.power, "dc").clearance_m
    return f"dc passes {clearance:.3f} m from a zone (test: under 1 m).", clearance < 1


def _zones_cost_little(study: _Study) -> Verdict:
    loss = _zone_loss(study.multi)
    return f"dc is {_span(loss)} below no-nfz (test: under 5%).", loss.max() < 0.05


def _zones_cost_more(study: _Study) -> Verdict:
    many, one = _zone_loss(study.multi).mean(), _zone_loss(study.single).mean()
    return f"It averages {many:.1%}, against {one:.1%} with one user.", many > one


def _threshold(study: _Study) -> Verdict:
    many, one = min(_feasible_powers(study.multi)), min(_feasible_powers(study.single))
    return (
        f"In whole dBm, five users are proved infeasible below {many}, and one user below {one}.",
        many == 7 and one < 7,
    )


_CHECKS = {
    "With no zone, the UAV flies straight to the user, hovers, and flies on to the end.": (
        _straight_and_hovering
    ),
    "It always travels at full speed.": _full_speed,
    "A zone in the way is passed by the shortest path, along its tangent.": _along_the_tangent,
    "The zone lowers the throughput.": _zone_costs,
    "The loss is only slight.": _zone_costs_little,
    "The detour beats the straight flight, and is far below the proposed one.": (
        _detour_ranks_between
    ),
    "With five users, the UAV flies near to their centroid.": _near_the_centroid,
    "The way to the users is still tangent to the zones.": _still_tangent,
    "The proposed flight is again close to the one without zones.": _zones_cost_little,
    "That gap is slightly wider than with one user.": _zones_cost_more,
    "Five users can't be served below 7 dBm, while one can.": _threshold,
}
