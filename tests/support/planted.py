"""Planted flights: legal flights that are drawn at random, and that a proof must never lose.

A bound far above a flight would hide a fault. So each flight is followed through the proof, and
must be in a live cell or box at every stage, under a ceiling that is no lower than its own value.
"""

from pathlib import Path

import numpy as np

import planners
import uav_env
from planners.optimum.cells.stage_quadtrees import Tree
from planners.optimum.fleet.relaxation import FleetRelaxation
from planners.optimum.priced.goals import Score, first_bound
from planners.optimum.priced.relaxation import LagrangianRelaxation
from planners.optimum.priced.tree import SearchTree
from tests.support.layouts import OBJECTIVES, awkward_layout, with_objective
from tests.support.mixtures import mixture
from uav_env.airspace.geometry import leg_clearance
from uav_env.basics.clock import Deadline
from uav_env.basics.jit import Floats, Ints
from uav_env.basics.user_table import weighted
from uav_env.channel.link import peak_throughput
from uav_env.problem.timeline import slots_of, timeline
from uav_env.service.slot import allocate_along


def fair_layout(seed: int, folder: Path) -> uav_env.Scenario:
    """Mixtures of all features, and every third time a flight of many short slots."""
    if seed % 3:
        scenario = mixture(5 * seed, folder).replace(objective={})
    else:
        scenario = awkward_layout(seed // 3).replace(slot_s=0.5, min_rate=seed % 2)
    return with_objective(scenario, OBJECTIVES[seed // 2 % 3], seed)


def fleet_layout(seed: int) -> uav_env.Scenario:
    """Two to four UAVs. Some flights have groups of slots, and some a changing world."""
    rng, count = np.random.default_rng([seed, 3]), 2 + seed % 3
    places = 150.0 * np.arange(count)[:, None] * (1, 0) + rng.choice([0, 4e6])
    moving = {"mobility": {"model": "gauss-markov", "speed_mps": 9}, "channel": {"shadowing_db": 4}}
    return uav_env.Scenario(
        flight={"duration_s": 12, "slot_s": 12 / (130 if seed % 4 == 2 else 12)},
        radio={"subcarriers": 16},
        users=[
            {"position": places[0] + rng.uniform(-150, 450, 2), "min_rate": rng.choice([0, 0.3])}
            for _ in range(4)
        ],
        zones=[{"center": places[0] + (60, 110), "radius_m": 45}],
        fleet={
            "spectrum": "pooled" if seed % 5 == 3 else "reuse",
            "separation_m": 20,
            "uavs": [{"start": each, "end": each + np.array([0, 250])} for each in places],
        },
        seed=seed,
        **(moving if seed % 4 == 1 else {}),
    )


def _wander(scenario: uav_env.Scenario, ends: Floats, rng: np.random.Generator) -> Floats:
    """At full speed from user to user, with halts, and straight home when time runs out."""
    spec, users, path = scenario.flight, scenario.user_table()[:, :2], [ends[0]]
    goal = rng.choice(users)
    for left in range(spec.slots - 1, -1, -1):
        if rng.random() < 3 / spec.slots:
            goal = rng.choice(users) + rng.normal(0, spec.altitude_m, 2) * rng.integers(2)
        here = chosen = path[-1]
        turns = rng.choice([-1, 1]) * np.array([0, 0.3, -0.3, 0.8, -0.8, 1.5, -1.5])
        for aim, turn in [(aim, turn) for aim in (goal, ends[1]) for turn in turns]:
            move = complex(*(aim - here)) * np.exp(1j * turn)
            move *= min(1.0, spec.step_m / max(abs(move), 1e-12))
            there = here + np.array([move.real, move.imag])
            is_in_time = np.linalg.norm(there - ends[1]) <= left * spec.step_m + 1e-9
            if is_in_time and leg_clearance(*here, *there, scenario.airspace.exact) >= 0:
                chosen = there
                break
        path.append(chosen)
    return np.array(path)


def planted_flights(scenario: uav_env.Scenario, count: int, seed: int) -> list[uav_env.Flight]:
    """Up to `count` flights that the scorer accepts."""
    rng, flights = np.random.default_rng([seed, 4]), list[uav_env.Flight]()
    for _ in range(6 * count):
        paths = np.array([_wander(scenario, ends, rng) for ends in scenario.ends])
        if np.allclose(paths[:, -1], scenario.ends[:, 1], rtol=0, atol=1e-6):
            flight = uav_env.score(scenario, paths if scenario.fleet else paths[0])
            flights += [flight] * flight.feasible
        if len(flights) == count:
            break
    return flights


def weighted_rates(scenario: uav_env.Scenario, points: Floats, slots: slice, weights: Floats):
    """The highest weighted sum of rates at each of `points`, or NaN in an outage that counts."""
    users = weighted(slots_of(timeline(scenario), slots.start, slots.stop), weights)
    rates, counts, outage, *_ = allocate_along(points, users, scenario.link)
    return np.where(outage, 0 if scenario.forgives_outages else np.nan, rates * counts @ weights)


def cells_at(tree: Tree, slot: int, points: Floats) -> tuple[Ints, Ints, Floats]:
    """For each point, a leaf that holds it or −1, its cell, and the offset from that's centre."""
    leaves = np.flatnonzero(tree.tiles["is_leaf"] & (tree.tiles["slot"] == slot))
    tiles = tree.tiles[leaves]
    offsets = points[:, None] - np.column_stack([tiles["x"], tiles["y"]])
    is_inside = np.abs(offsets).max(axis=2) <= 2 * tiles["cell_m"] + 2e-6
    at = is_inside.argmax(axis=1)
    offsets, sides = offsets[np.arange(len(points)), at], tiles["cell_m"][at, None]
    places = np.floor(offsets / np.maximum(sides, 1e-300) + 2).clip(0, 3).astype(int) * (sides > 0)
    found = np.where(is_inside.any(axis=1), leaves[at], -1)
    return found, places @ (1, 4), offsets - (places - 1.5) * sides


def lone_faults(scenario: uav_env.Scenario, flights: list[uav_env.Flight], steps: int) -> int:
    """How many flights have no open node with a high enough ceiling, after so many steps.

    The goal is often set close to the bound, so that the search refines early as well as cuts.
    """
    top = first_bound(scenario, 1e3 * peak_throughput(scenario.link))
    top = min(top, 20 * max(flight.score for flight in flights) + 1)
    relaxation = LagrangianRelaxation(scenario, Deadline(), top)
    goal = Score(scenario, np.ones(len(scenario.users)), np.zeros(len(scenario.leg_costs)))
    search = SearchTree(scenario, goal, relaxation, top)
    threshold = 0.999 * min(flight.score for flight in flights)
    for done in range(steps):
        if search.work < 15_000 * steps:
            search.step(threshold, max(threshold, 0.9 * search.bound * (done % 3 == 2)))
    paths = np.array([flight.trajectory for flight in flights]) - scenario.flight.start
    scores, is_held = np.array([flight.score for flight in flights]), np.zeros(len(flights), bool)
    for node in search._open:
        tree, is_inside = node.region.tree, scores <= node.ceiling
        for slot in node.region.slots[1:-1]:
            # A flight on the border of two cells need only be in one of them.
            is_near = np.zeros(len(flights), bool)
            for nudge in 1e-7 * np.array([(-1, -1), (-1, 1), (1, -1), (1, 1)]):
                leaves, cells, _ = cells_at(tree, slot, paths[:, slot] + nudge)
                for part in range(tree.tiles["count"][leaves].max()):
                    has_part = (leaves >= 0) & (part < tree.tiles["count"][leaves])
                    lowered = tree.rewards[has_part * (tree.tiles["first"][leaves] + part), cells]
                    is_near |= has_part & (lowered >= 0) & (top * (1 - lowered / 2**30) >= scores)
            if not (is_inside := is_inside & is_near).any():
                break
        is_held |= is_inside
    return int(np.count_nonzero(~is_held))


def fleet_faults(scenario: uav_env.Scenario, flights: list[uav_env.Flight], rounds: int) -> int:
    """How many flights gain more, up to some stage, than the value of the leaf that holds them."""
    weights, faults = np.linspace(0.4, 1, len(scenario.users)), 0
    relaxation = FleetRelaxation(scenario, weights, Deadline())
    for done in range(rounds):
        if done == rounds // 2:
            relaxation._is_linked = True
            relaxation._solve()
        relaxation.tighten()
    for flight in flights:
        earned = weighted_rates(scenario, flight.trajectory[:, 1:], slice(1, None), weights)
        places, first = flight.trajectory[:, 1:] - scenario.ends[0, 0], 0
        is_held = earned.sum() <= relaxation.bound
        stages = relaxation._trees, relaxation._out, relaxation._slots
        for tree, values, slots in zip(*stages, strict=True):
            place = places[:, first + earned[first : first + slots].argmax()]
            is_inside = (tree.boxes[:, :, 0] <= place) & (place <= tree.boxes[:, :, 1])
            is_own, first = is_inside.all(axis=(1, 2)) & (tree.nodes["child"] == 0), first + slots
            is_held &= earned[:first].sum() <= values[is_own].max(initial=-1) * (1 + 1e-9)
        faults += not is_held
    return faults


def with_battery_for(flights: list[uav_env.Flight], seed: int) -> list[uav_env.Flight]:
    """The cheaper flights, on a battery that one of them just empties, and at times per joule."""
    scenario = flights[0].scenario
    taken_j = np.array([max(map(scenario.energy.total_j, each.trajectories)) for each in flights])
    battery_j = np.sort(taken_j)[len(flights) // 2]
    scenario = scenario.replace(battery_wh=battery_j / 3600)
    if seed % 5 < 2 and not scenario.fleet:
        scenario = scenario.replace(kind=("sum-rate", "energy-efficiency")[seed % 5])
    fitting = (each for each, own_j in zip(flights, taken_j, strict=True) if own_j <= battery_j)
    return [uav_env.score(scenario, each.trajectory) for each in fitting]


def planted(seed: int, folder: Path, count: int, effort: int) -> tuple[int, int]:
    """The number of flights planted in one layout, and how many of them the proof lost.

    Every fourth layout has a fleet, and about half have a battery. `effort` is about the number of
    steps of the proof.
    """
    scenario = fleet_layout(seed // 4) if seed % 4 == 3 else fair_layout(seed, folder)
    flights = planted_flights(scenario, count, seed)
    if not flights:  # Random flights may never get through a maze, or meet the minimum rates.
        found = planners.plan(scenario, "global", gap=0.5).flight
        if found is None:
            return 0, 0
        flights = [found]
    if seed % 7 % 2:
        flights = with_battery_for(flights, seed)
    if scenario.fleet:
        return len(flights), fleet_faults(flights[0].scenario, flights, effort // 8)
    return len(flights), lone_faults(flights[0].scenario, flights, effort)
