"""What the paper's results section says, beside what a run measured.

The paper's words are qualitative, so each measure states the test that it was put to.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from planners import PlanResult
from planners.paths import centroid, path_length
from uav_bench.results import Comparison
from uav_env import Flight
from uav_env.jit import Floats

Sweep = dict[int, Comparison]  # By power in dBm.


class Claim(NamedTuple):
    says: str
    measured: str
    holds: bool


def counts_in_paper(name: str, result: PlanResult) -> bool:
    """The paper plots its reference `no-nfz` although that crosses zones."""
    faults = result.flight.violations if result.flight else {"rate": 1}
    return not any(count for kind, count in faults.items() if (name, kind) != ("no-nfz", "zone"))


def check_claims(single: Sweep, multi: Sweep, power: int) -> list[Claim]:
    return [
        *_single_paths(single[power]),
        *_single_curves(single),
        *_multi_claims(single, multi, power),
    ]


def _ratios(sweep: Sweep, above: str, below: str) -> Floats:
    """One scheme's throughput over another's, at each power where both count."""
    return np.array(
        [
            each.flights[above].throughput / each.flights[below].throughput
            for each in sweep.values()
            if all(counts_in_paper(name, each.results[name]) for name in (above, below))
        ]
    )


def _span(values: Floats, spec: str = ".1%") -> str:
    return f"{values.min():{spec}} to {values.max():{spec}}"


def _distances(flight: Flight, point: Floats) -> Floats:
    return np.linalg.norm(flight.trajectory - point, axis=1)


def _single_paths(shown: Comparison) -> Iterator[Claim]:
    scenario, free, dc = shown.scenario, shown.flights["no-nfz"], shown.flights["dc"]
    spec, user, zone = scenario.flight, centroid(scenario), scenario.obstacles()[0]
    onward = math.dist(user, spec.end)
    extra = path_length(free.trajectory) / (math.dist(spec.start, user) + onward) - 1
    hovering = int((_distances(free, user) < 1).sum())
    yield Claim(
        "With no zone, the UAV flies straight to the user, hovers, and flies on to the end.",
        f"no-nfz's path is {extra:+.2%} off the two straight lines' length (test: within 1%), and "
        f"it is within 1 m of the user for {hovering} slots.",
        abs(extra) < 0.01 and hovering > 1,
    )
    speeds = []
    for flight in (free, dc):
        away = _distances(flight, user) > 1
        legs = np.linalg.norm(np.diff(flight.trajectory, axis=0), axis=1)
        speeds.append((legs[away[1:] & away[:-1]] / spec.slot_s).min())
    yield Claim(
        "It always travels at full speed.",
        f"Away from the user, the slowest leg of no-nfz and dc is {min(speeds):.2f} m/s of "
        f"{spec.max_speed_mps:g} (test: 99%).",
        min(speeds) > 0.99 * spec.max_speed_mps,
    )
    a, b, radius = spec.start - zone[:2], user - zone[:2], zone[-1]
    far = np.linalg.norm([a, b], axis=1)
    arc = math.acos(np.clip(a @ b / far.prod(), -1, 1)) - np.arccos(radius / far).sum()
    extra = (
        path_length(dc.trajectory) / (np.sqrt(far**2 - radius**2).sum() + radius * arc + onward) - 1
    )
    yield Claim(
        "A zone in the way is passed by the shortest path, along its tangent.",
        f"dc passes {dc.clearance_m:.3f} m from the zone, on a path {extra:+.2%} off the length of "
        "the tangents and arc (test: within 1%).",
        abs(extra) < 0.01,
    )


def _single_curves(sweep: Sweep) -> Iterator[Claim]:
    loss = 1 - _ratios(sweep, "dc", "no-nfz")
    yield Claim(
        "The zone lowers the throughput.",
        f"dc is {_span(loss)} below no-nfz over the powers.",
        loss.min() > 0,
    )
    yield Claim(
        "The loss is only slight.",
        f"It is at most {loss.max():.1%} (test: under 5%).",
        loss.max() < 0.05,
    )
    gain, share = _ratios(sweep, "detour", "straight"), _ratios(sweep, "detour", "dc")
    yield Claim(
        "The detour beats the straight flight, and is far below the proposed one.",
        f"detour earns {_span(gain, '.2f')} times straight, and {_span(share)} of dc "
        "(test: under 90%).",
        gain.min() > 1 and share.max() < 0.9,
    )


def _multi_claims(single: Sweep, multi: Sweep, power: int) -> Iterator[Claim]:
    scenario, dc = multi[power].scenario, multi[power].flights["dc"]
    nearest = _distances(dc, centroid(scenario)).min()
    radius = np.linalg.norm(scenario.user_table()[:, :2] - centroid(scenario), axis=1).max()
    yield Claim(
        "With five users, the UAV flies near to their centroid.",
        f"dc comes within {nearest:.0f} m of it; the farthest user is {radius:.0f} m from it "
        "(test: half of that).",
        nearest < radius / 2,
    )
    yield Claim(
        "The way to the users is still tangent to the zones.",
        f"dc passes {dc.clearance_m:.3f} m from a zone (test: under 1 m).",
        dc.clearance_m < 1,
    )
    loss, before = 1 - _ratios(multi, "dc", "no-nfz"), 1 - _ratios(single, "dc", "no-nfz")
    yield Claim(
        "The proposed flight is again close to the one without zones.",
        f"dc is {_span(loss)} below no-nfz (test: under 5%).",
        loss.max() < 0.05,
    )
    yield Claim(
        "That gap is slightly wider than with one user.",
        f"It averages {loss.mean():.1%}, against {before.mean():.1%} with one user.",
        loss.mean() > before.mean(),
    )
    many, one = (
        min(p for p, each in sweep.items() if each.results["global"].status != "infeasible")
        for sweep in (multi, single)
    )
    yield Claim(
        "Five users can't be served below 7 dBm, while one can.",
        f"In whole dBm, five users are proved infeasible below {many}, and one user below {one}.",
        many == 7 and one < 7,
    )
