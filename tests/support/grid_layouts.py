"""Layouts snapped to a grid, so that shapes abut, nest, repeat and touch, and checks on them."""

from contextlib import suppress
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

import uav_env
from planners.optimum.cells.eroded_obstacles import enclosure
from planners.optimum.separable.branch_and_bound import BranchAndBound
from tests.oracles.brute_force import best_on_points
from tests.support.pilots import pilots
from uav_env.basics.clock import Deadline
from uav_env.basics.errors import NoRouteError
from uav_env.basics.jit import Floats
from uav_env.env import UavOfdmaEnv

SIDE = 6  # Grid squares along each axis.
_OUTLINES = (
    [(0, 0), (1, 0), (1, 1), (0, 1)],
    [(0, 0), (1, 0), (1, 1), (0, 1)],
    [(0, 0), (1, 0), (0, 1)],
    [(1, 0), (1, 1), (0, 1)],
    [(0, 0), (1, 0), (1, 0.5), (0.5, 0.5), (0.5, 1), (0, 1)],
)


class GridLayout(NamedTuple):
    scenario: uav_env.Scenario
    points: Floats  # Every half square, so that many lie exactly on seams and corners.


def _shapes(rng: np.random.Generator) -> list[dict[str, Any]]:
    """In grid squares. Half the layouts have a wall of shapes right across the middle."""
    shapes: list[dict[str, Any]] = []
    cuts = np.unique([-1, *rng.integers(0, SIDE + 1, 3), SIDE + 1 - 2 * rng.integers(2)])
    for left, right in pairwise(cuts) if rng.random() < 0.5 else ():
        if rng.random() < 0.25:
            shapes.append({"center": ((left + right) / 2, 3), "radius_m": (right - left) / 2})
        else:
            size, corner = (right - left, rng.choice([1, 1, 1e-3])), (left, rng.integers(2, 4))
            shapes.append({"polygon": np.multiply(_OUTLINES[0], size) + corner})
    for _ in range(rng.integers(2, 7)):
        corner, kind = rng.integers(0, SIDE, 2), rng.integers(len(_OUTLINES) + 3)
        if kind < len(_OUTLINES):
            shapes.append({"polygon": np.multiply(_OUTLINES[kind], rng.integers(1, 3, 2)) + corner})
        elif kind == len(_OUTLINES) and shapes:
            shapes.append(dict(shapes[-1]))
        else:
            shapes.append({"center": corner, "radius_m": rng.choice([0.5, 1.0])})
        shapes[-1]["margin_m"] = rng.choice([0, 0, 0, 0, 0.5])
    if (fence := rng.random()) < 0.3:
        shapes.insert(0, {"polygon": np.multiply(_OUTLINES[0], SIDE), "keep_in": True})
    elif fence < 0.35:
        shapes.insert(0, {"center": (SIDE / 2, SIDE / 2), "radius_m": 4, "keep_in": True})
    return shapes


def grid_layout(seed: int) -> GridLayout:
    """Also rotated, far from the origin, or with its corners rounded."""
    rng = np.random.default_rng([seed, 2])
    square_m, turn = rng.choice([40.0, 100.0]), rng.choice([0, 0, np.pi / 4, rng.uniform(0, 7)])
    rotation = square_m * np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]])
    offset, digits = (
        rng.choice([0, 0, 1e3, 6e6]) * rng.uniform(-1, 1, 2),
        rng.choice([12, 12, 6, 3]),
    )

    def placed(points: Any) -> Floats:
        return np.asarray(points, dtype=float) @ rotation + offset

    start, end = (rng.integers(0, (2 * SIDE + 1, SIDE + 1)) / 2 for _ in range(2))
    scenario = uav_env.Scenario(
        name=f"grid {seed}",
        flight=uav_env.FlightSpec(
            start=placed(start),
            end=placed((end[0], SIDE - end[1]) if rng.random() < 0.8 else start),
            max_speed_mps=square_m * rng.choice([1.0, 1.5, 2.5]),
            duration_s=int(rng.integers(5, 12)),
            altitude_m=square_m / 2,
        ),
        users=tuple(
            uav_env.User(position=placed(rng.integers(0, SIDE + 1, 2)), min_rate=rng.choice([0, 3]))
            for _ in range(rng.integers(1, 4))
        ),
    )
    for shape in _shapes(rng):
        zone = {
            key: placed(shape[key]).round(digits) for key in shape.keys() & {"polygon", "center"}
        }
        zone |= {key: square_m * shape[key] for key in shape.keys() & {"radius_m", "margin_m"}}
        with suppress(uav_env.InputError):  # It holds the start or the end.
            scenario = scenario.replace(zones=[*scenario.zones, shape | zone])
    axis = np.arange(-2, 2 * SIDE + 3) / 2
    return GridLayout(scenario, placed(np.dstack(np.meshgrid(axis, axis)).reshape(-1, 2)))


def shielded_flights(scenario: uav_env.Scenario, seed: int) -> list[uav_env.Flight]:
    try:
        env = UavOfdmaEnv(scenario)
    except NoRouteError:
        return []
    flights = []
    for pilot in pilots(scenario, np.random.default_rng(seed)).values():
        position = env.reset()[1]["position"]
        for _ in range(scenario.flight.slots):
            position = env.step(pilot(position))[4]["position"]
        flights.append(env.flight())
    return flights


def check(seed: int) -> list[str]:
    """What is so of one layout. Faults begin with FAULT."""
    scenario, points = grid_layout(seed)
    search = BranchAndBound(scenario, Deadline(None), lambda text: None).run(0.01, 20_000)
    bound = -np.inf if enclosure(scenario) else search.bound
    piloted = shielded_flights(scenario, seed)
    flights = [best_on_points(scenario, points), search.best, *piloted]
    scores = [flight.score for flight in flights if flight and flight.feasible]
    facts = {
        "FAULT: a legal flight beats the bound or the proof": max(scores, default=-np.inf) > bound,
        "FAULT: the shield was unsafe": any(
            flight.violations[kind] for flight in piloted for kind in ("zone", "speed", "arrival")
        ),
        "has plugs": bool(scenario.airspace.plugs),
        "proved infeasible": bound == -np.inf,
        "solved within 1%": search.gap <= 0.01,
        "has a flight that the shield can't find": bool(scores) and not piloted,
        "has a flight that the search didn't find": bool(scores) and not search.best,
    }
    return [fact for fact, is_so in facts.items() if is_so]
