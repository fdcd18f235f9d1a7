"""Checks of the proof with prices on the legs, which tests and benchmarks share."""

import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

import planners
import uav_env
from planners.optimum.cells.tiles import DEAD
from planners.optimum.priced.goals import Lagrangian
from planners.optimum.priced.relaxation import LagrangianRelaxation
from planners.search.local_search import LocalSearch
from planners.search.problem import Problem
from tests.oracles.energy import legs_j, pareto_flights
from tests.support.energy_layouts import AIRFRAMES, energy_mixture, tiny_energy_layout
from tests.support.layouts import awkward_layout, polygon_layout
from tests.support.leg_costs import SHAPES, Shaped
from tests.support.mixtures import mixture
from tests.support.planted import planted_flights, weighted_rates
from uav_env.basics.clock import Deadline
from uav_env.channel.link import peak_throughput


def margins_along(flight, stride, prices, rng, shape="time"):
    """How far the relaxation lies above one flight's own value, as its cells get finer.

    All tiles but those near the flight are dropped, so no better flight can hide a bound that is
    too low. The margins are shares of the value's terms, and none may be negative.

    `prices` (1 or N + 1, K + 2) are for the users, the energy and a leg cost of this `shape`.
    """
    scenario = flight.scenario.replace(kind="energy-efficiency")
    path = flight.trajectory - scenario.flight.start
    toy = Shaped(np.inf, shape, scenario.flight.step_m)
    lengths_m = np.linalg.norm(np.diff(path, axis=0), axis=1)
    by_slot = np.broadcast_to(prices, (len(path), prices.shape[1]))
    paid = by_slot[1:, -2] @ legs_j(scenario, lengths_m) + by_slot[1:, -1] @ toy.of_lengths(
        lengths_m
    )
    earned = sum(
        weighted_rates(scenario, flight.trajectory[[n]], slice(n, n + 1), by_slot[n, :-2])[0]
        for n in range(1, len(path))
        if by_slot[n, :-2].any()
    )
    relaxation = LagrangianRelaxation(scenario, Deadline(), 1.0)
    relaxation._costs += (toy,)
    region, margins = relaxation.regions.whole(stride, scenario.flight.range_m / 4), []
    for _ in range(26):
        tiles = region.tree.tiles
        apart = np.abs(np.column_stack([tiles["x"], tiles["y"]]) - path[tiles["slot"]]).max(axis=1)
        is_far = tiles["is_leaf"] & (apart > 2 * tiles["cell_m"] + 1e-5)
        for tile in tiles[is_far]:
            region.tree.rewards[tile["first"] : tile["first"] + tile["count"]] = DEAD
        region = relaxation.regions.split(region)
        # An offset of 1 keeps every ceiling at the top, so that no cell is dropped.
        pricing = relaxation.price(region, Lagrangian(prices, np.array([(1.0, 1e-300)])), 0.0)
        margins.append((pricing.priced_sum - (earned - paid)) / (earned + paid))
        # Only some leaves are quartered, so that legs join cells of different sizes.
        tiles = region.tree.tiles
        is_divisible = tiles["is_leaf"] & (tiles["cell_m"] > 1e-3)
        region = relaxation.regions.split(region, is_divisible & (rng.random(len(tiles)) < 0.7))
    return np.array(margins)


def planted_margins(seed: int, folder: Path, count: int = 2) -> list[tuple[int, np.ndarray]]:
    """The stride and the `margins_along` of rough and of polished flights in one layout."""
    rng = np.random.default_rng([seed, 13])
    if seed % 2:
        scenario = mixture(seed // 2, folder).replace(objective={})
    else:
        base = (awkward_layout, polygon_layout)[seed // 2 % 2](seed // 4)
        spec, slower = base.flight, rng.choice([1, 2, 4])
        times = {"slot_s": spec.slot_s * slower, "duration_s": spec.duration_s * slower}
        scenario = base.replace(max_speed_mps=spec.max_speed_mps / slower, **times)
    scenario = scenario.replace(vehicle=AIRFRAMES[rng.choice(4, p=[0.55, 0.25, 0.1, 0.1])])
    flights = planted_flights(scenario, count, seed)
    search = LocalSearch(Problem.of(scenario.replace(kind="energy-efficiency")), Deadline())
    for rough in flights[:1]:  # A flight that saves energy moves to and fro, and hugs the limits.
        path = search.improved(rough.trajectories).paths[0]
        flights += [each for each in [uav_env.score(scenario, path)] if each.feasible]
    found = []
    for flight in flights:
        stride = int(rng.choice([1, 1, 2, 4])) if scenario.is_time_invariant else 1
        rows = scenario.flight.slots + 1 if stride == 1 and rng.random() < 0.4 else 1
        weights = rng.uniform(0.2, 1, (rows, len(scenario.users))) * (rng.random() < 0.8)
        worth = (
            peak_throughput(scenario.link) * 10 ** rng.uniform(-2, 1, 2) * (1, rng.random() < 0.5)
        )
        of_legs = worth / (scenario.energy.least_j, 1) * rng.uniform(0.5, 1, (rows, 2))
        shape = str(rng.choice(list(SHAPES)))
        margins = margins_along(flight, stride, np.hstack([weights, of_legs]), rng, shape)
        found.append((stride, margins))
    return found


def brute_force_faults(seed: int) -> tuple[str, list[str]]:
    """`global`'s status on a tiny layout, and where it contradicts a search of a whole lattice."""
    scenario = tiny_energy_layout(seed)
    axis, middle = np.linspace(-1, 1, 27) * scenario.flight.range_m / 2, scenario.ends[0].mean(0)
    points = middle + np.dstack(np.meshgrid(axis, axis)).reshape(-1, 2)
    is_near = np.linalg.norm(points[:, None] - scenario.ends[0], axis=2).sum(1) <= 2 * axis[-1]
    flights = pareto_flights(scenario, points[is_near])
    best = max((flight.score for flight in flights if flight.feasible), default=None)
    result = planners.plan(scenario, "global", gap=0.002)
    checks = {"no certificate": "NO CERTIFICATE" in result.message}
    if best is not None:
        checks["no flight"] = result.status != "feasible"
        checks["bound beaten"] = result.upper_bound is None or best > result.upper_bound
        checks["below the lattice"] = bool(result.flight and result.flight.score < 0.998 * best)
    elif flights and "no flight takes under" in result.message:
        proved_wh = float(result.message.split("no flight takes under ")[1].split()[0])
        checks["least energy beaten"] = flights[0].energy_j < 3600 * proved_wh
    return result.status, [name for name, is_broken in checks.items() if is_broken]


class Verdict(NamedTuple):
    """How the planners did on one mixture in which energy counts."""

    name: str
    status: str
    is_separable: bool
    gap: float  # NaN without a flight.
    share: float  # `global`'s score over the best of all planners'.
    faults: list[str]


def verdict(seed: int) -> Verdict:
    with tempfile.TemporaryDirectory() as folder:
        scenario = energy_mixture(seed, Path(folder))
        names = ("global", "mpc", "greedy", "dc", "detour")
        results = {name: planners.plan(scenario, name) for name in names}
        flights = {name: each.flight for name, each in results.items() if each.flight}
        scores = {name: flight.score for name, flight in flights.items() if flight.feasible}
    ours, best = results["global"], max(scores.values(), default=0.0)
    share = scores.get("global", 0.0) / best if best else 1.0
    checks = {
        "over 1% below the best": share < 0.99,
        "bound beaten": bool(scores) and (ours.upper_bound is None or best > ours.upper_bound),
        "battery broken": any(flight.violations.get("energy") for flight in flights.values()),
    }
    faults = [name for name, is_broken in checks.items() if is_broken]
    name = f"{scenario.name}, {scenario.objective.kind}, battery {scenario.vehicle.battery_wh}"
    gap = np.nan if ours.gap is None else ours.gap
    return Verdict(name, ours.status, scenario.utility.is_separable, gap, share, faults)
