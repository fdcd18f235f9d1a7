"""How good the allocations are: the scorer's, the online scheduler's, and water-filling's."""

import re
import sys
from collections import Counter
from collections.abc import Callable
from itertools import product

import numpy as np

import planners
import uav_env
from benchmarks.parts import Rows, measured, run_parts
from planners.fleet_starts import cluster_paths
from planners.paths import straight_line
from tests.oracles.milp import better_allocation
from tests.support.layouts import OBJECTIVES, crowd
from uav_env.basics.jit import Floats

SIZES = ((15, 1), (8, 3), (6, 8), (40, 2), (20, 8), (150, 1), (50, 16))  # Slots and subcarriers.
LOADS = (0.0, 0.1, 0.25, 0.4, 0.55, 0.7, 0.85, 1.0)  # Users over slots × subcarriers.
MILP_S = 4
FLEET = [((200, 0), (200, 1000)), ((800, 0), (800, 1000))]
LINKS: dict[str, dict] = {
    "Weak, at −10 dBm": {"power_dbm": -10},
    "The family's, at 10 dBm": {},
    "Strong, at 30 dBm": {"power_dbm": 30},
    "Minimum rates of 1 bps/Hz": {"min_rate": 1},
    "Two UAVs on one band, at −10 dBm": {"power_dbm": -10, "fleet": FLEET},
    "The same at 10 dBm": {"fleet": FLEET},
    "Rician fading with a factor of 3 dB": {"rician_k_db": 3, "seed": 1},
    "Shadowing of 4 dB": {"shadowing_db": 4, "seed": 1},
}


def scorer(is_quick: bool) -> Rows:
    """The scorer's allocation against a MILP's. It stops with an error if that is 1% better."""
    cases = list(product(SIZES, LOADS))[: 2 if is_quick else None]
    for kind in OBJECTIVES:
        verdicts = Counter[bool]()
        for seed, ((slots, subcarriers), load) in enumerate(cases):
            users = max(1, round(load * slots * subcarriers))
            scenario = crowd(slots, subcarriers, users, kind, seed + seed // len(LOADS))
            path = straight_line(scenario)
            ours = uav_env.score(scenario, path).score
            found = better_allocation(scenario, path, max(ours, 1e-3) / 0.99, time_limit=MILP_S)
            if found.counts is not None:
                share = ours / uav_env.score(scenario, path, found.counts).score
                sys.exit(f"{kind}, {slots} × {subcarriers}, {users} users: only {share:.4f}")
            verdicts[found.is_disproved] += 1
        yield {
            "Objective": f"`{kind}`",
            "Proved within 1%": verdicts[True],
            "The solver ran out of time": verdicts[False],
        }


def _layout(n: int, changes: dict, is_round_trip: bool) -> uav_env.Scenario:
    scenario = uav_env.load_scenario("random-fair", 4000, n).replace(zones=[])
    if "fleet" not in changes:
        return scenario.replace(end=(0, 0) if is_round_trip else (0, 1000), **changes)
    uavs = [{"start": start, "end": start if is_round_trip else end} for start, end in FLEET]
    return scenario.replace(**changes | {"fleet": {"uavs": uavs}, "flight": {}})


def _tour(scenario: uav_env.Scenario) -> Floats:
    lines = straight_line(scenario)
    return cluster_paths(scenario, lines.reshape(-1, *lines.shape[-2:]), True).reshape(lines.shape)


# How each path is made, and whether it ends where it began.
PATHS: dict[str, tuple[Callable[[uav_env.Scenario], Floats], bool]] = {
    "Hovering": (straight_line, True),
    "Straight": (straight_line, False),
    "A tour": (_tour, False),
}


def scheduler(is_quick: bool) -> Rows:
    """The online scheduler's score over the best allocation's, under max-min, on the same paths."""
    for links, changes in LINKS.items():
        row: dict[str, object] = {"Links": links}
        for name, (path_for, is_round_trip) in PATHS.items():
            scenarios = (_layout(n, changes, is_round_trip) for n in range(1 if is_quick else 30))
            flights = (uav_env.score(each, path_for(each)) for each in scenarios)
            ratios = [flight.flown_score / flight.score for flight in flights if flight.score]
            row[name] = f"{np.mean(ratios):.3f} ({min(ratios):.3f})"
        yield row


def water_filling(is_quick: bool) -> Rows:
    """What water-filling gains over fixed power."""
    gains = []
    gaps = []
    for n in range(1, 2 if is_quick else 31):
        scenario = uav_env.load_scenario("random", 1000, n)
        filled = planners.plan(scenario.replace(power="water-filling"), "global")
        gains.append(filled.flight.score / planners.plan(scenario, "global").flight.score - 1)
        gaps.append(filled.gap)
    yield measured(
        f"The optimum's mean gain on {len(gains)} `random` layouts", f"{np.mean(gains):.1%}"
    )
    yield measured("Its range", f"{min(gains):.1%} to {max(gains):.1%}")
    yield measured("The widest gap", f"{max(gaps):.2%}")
    for power, label in (
        ("fixed", "The least fixed power for `paper-multi`"),
        ("water-filling", "The least with water-filling"),
    ):
        weak = uav_env.load_scenario("paper-multi").replace(power=power, power_dbm=0)
        yield measured(label, re.findall(r"[\d.]+ dBm", planners.plan(weak, "global").message)[-1])


if __name__ == "__main__":
    run_parts(scorer, scheduler, water_filling)
