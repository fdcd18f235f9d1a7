"""Best response: one UAV's best flight while the others keep theirs, by dynamic programming.

    V[s, j] = the fleet's weighted rate at j + max of V[s − 1, i] over legal legs i → j

It is exact among the flights whose waypoints lie on a square lattice. A wide lattice finds where to
go. Small lattices round the waypoints of that flight then improve it.
"""

import math
from typing import NamedTuple

import numpy as np

from planners.paths import reachable_obstacles
from uav_env import Scenario
from uav_env.airspace.geometry import TOUCH_M, X, Y, is_free, length
from uav_env.airspace.roadmap import path_through
from uav_env.airspace.separation import keeps_apart
from uav_env.basics.dynamic_programming import disc_spans, longest_path_search
from uav_env.basics.jit import Floats, Ints, kernel, leaf
from uav_env.basics.records import row_for
from uav_env.basics.user_table import weighted
from uav_env.channel.link import Link, peak_throughput
from uav_env.problem.timeline import timeline
from uav_env.service.slot import Slot, new_slot, place_uav, serve_at

_STAGES = 60  # A longer flight crosses the wide lattice in straight legs of several slots.
_SQUARES_A_LEG = 2.25  # Just enough for a move of two squares along and one across.
_SMALL_HALF = 3


class Lattice(NamedTuple):
    """At each stage, the points `centre + i × along + j × across` for i and j within ± `half`."""

    slots: Ints  # (S + 1,)
    centres: Floats  # (S + 1, 2). The first and last stages have no other point.
    along_x: float
    along_y: float
    half: int


class FleetProblem(NamedTuple):
    """What a fleet's slots are judged by. Lengths are in metres, and values in bps/Hz."""

    users: Floats  # A weighted table for each slot, or one for all
    link: Link
    obstacles: Floats
    step_m: float
    separation_m: float
    outage_value: float
    slot: Slot


def fleet_problem(scenario: Scenario, weights: Floats) -> FleetProblem:
    """The problem of maximising the users' totals, summed with `weights` (K,)."""
    spec, link = scenario.flight, scenario.link
    # An outage that isn't forgiven costs more than a whole flight can carry.
    penalty = -spec.slots * scenario.bands * peak_throughput(link)
    outage = 0.0 if scenario.forgives_outages else penalty
    users, obstacles = weighted(timeline(scenario), weights), reachable_obstacles(scenario)
    slot = new_slot(len(scenario.users), len(scenario.ends))
    return FleetProblem(users, link, obstacles, spec.step_m, scenario.separation_m, outage, slot)


def best_response(problem: FleetProblem, paths: Floats, own: int, angle: float) -> Floats | None:
    """`paths` (U, N + 1, 2), with UAV `own` on its best flight, or None if it has no legal one.

    The lattice covers all that the UAV can reach, and is turned by `angle` radians.
    """
    count = paths.shape[1] - 1
    slots = np.linspace(0, count, math.ceil(count / math.ceil(count / _STAGES)) + 1).astype(int)
    spacing = count // (len(slots) - 1) * problem.step_m / _SQUARES_A_LEG
    centres = paths[own, slots]
    centres[1:-1] = (centres[0] + centres[-1]) / 2
    half = int(count * problem.step_m / 2 / spacing)
    return _solved(problem, paths, own, Lattice(slots, centres, *_turned(spacing, angle), half))


def local_best_response(
    problem: FleetProblem, paths: Floats, own: int, angle: float, spacing_m: float
) -> Floats | None:
    """As `best_response`, but within a few `spacing_m` of the UAV's present flight."""
    slots = np.arange(paths.shape[1])
    lattice = Lattice(slots, np.array(paths[own]), *_turned(spacing_m, angle), _SMALL_HALF)
    return _solved(problem, paths, own, lattice)


def _turned(spacing_m: float, angle: float) -> tuple[float, float]:
    return spacing_m * math.cos(angle), spacing_m * math.sin(angle)


def _solved(problem: FleetProblem, paths: Floats, own: int, lattice: Lattice) -> Floats | None:
    paths, count = np.array(paths), (2 * lattice.half + 1) ** 2
    search = _Search(problem, lattice, paths, own)
    points = _longest_path(search, len(lattice.slots) - 1, count, count // 2).path_to(count // 2)
    if points is None:
        return None
    paths[own] = path_through(_stops(lattice, points), lattice.slots)
    return paths


class _Search(NamedTuple):
    problem: FleetProblem
    lattice: Lattice
    paths: Floats  # (U, N + 1, 2)
    own: int


@leaf
def _point(lattice: Lattice, stage: int, point: int) -> tuple[float, float]:
    row, column = divmod(point, 2 * lattice.half + 1)
    i, j = row - lattice.half, column - lattice.half
    x = lattice.centres[stage, X] + i * lattice.along_x - j * lattice.along_y
    y = lattice.centres[stage, Y] + i * lattice.along_y + j * lattice.along_x
    return x, y


@kernel
def _stops(lattice: Lattice, points: Ints) -> Floats:
    stops = np.empty((len(points), 2))
    for stage in range(len(points)):
        stops[stage, X], stops[stage, Y] = _point(lattice, stage, points[stage])
    return stops


@leaf
def _enter(search: _Search, stage: int) -> None:
    problem, paths, n = search.problem, search.paths, search.lattice.slots[stage]
    users = row_for(problem.users, n)
    for v in range(len(paths)):
        place_uav(v, paths[v, n, X], paths[v, n, Y], users, problem.link, problem.slot)


@leaf
def _predecessors(search: _Search, stage: int, point: int, spans: Ints) -> int:
    lattice, step_m = search.lattice, search.problem.step_m
    slots, centres, size = lattice.slots, lattice.centres, 2 * lattice.half + 1
    x, y = _point(lattice, stage, point)
    out_m = length(x - centres[0, X], y - centres[0, Y]) - slots[stage] * step_m
    home_m = length(x - centres[-1, X], y - centres[-1, Y]) - (slots[-1] - slots[stage]) * step_m
    if max(out_m, home_m) > 1e-3:
        return 0
    spacing = length(lattice.along_x, lattice.along_y)
    dx, dy = x - centres[stage - 1, X], y - centres[stage - 1, Y]
    i = (dx * lattice.along_x + dy * lattice.along_y) / spacing**2 + lattice.half
    j = (dy * lattice.along_x - dx * lattice.along_y) / spacing**2 + lattice.half
    radius = ((slots[stage] - slots[stage - 1]) * step_m + TOUCH_M) / spacing
    return disc_spans(i, j, radius, size, size, spans)


@leaf
def _cost(search: _Search, stage: int, i: int, j: int) -> float:
    """0 if the straight leg keeps clear of the other UAVs and of the zones, and else infinity."""
    problem, slots = search.problem, search.lattice.slots
    (px, py), (qx, qy) = _point(search.lattice, stage - 1, i), _point(search.lattice, stage, j)
    legs = slots[stage] - slots[stage - 1]
    dx, dy = (qx - px) / legs, (qy - py) / legs
    for leg in range(legs):
        x, y, n = px + leg * dx, py + leg * dy, slots[stage - 1] + leg + 1
        if not keeps_apart(x, y, x + dx, y + dy, n, search.paths, search.own, problem.separation_m):
            return np.inf
    return 0.0 if is_free(px, py, qx, qy, problem.obstacles) else np.inf


@leaf
def _reward(search: _Search, stage: int, point: int) -> float:
    problem, slots = search.problem, search.lattice.slots
    x, y = _point(search.lattice, stage, point)
    users = row_for(problem.users, slots[stage])
    throughput, demand = serve_at(search.own, x, y, users, problem.link, problem.slot)
    throughput = problem.outage_value if demand > problem.link.subcarriers else throughput
    return (slots[stage] - slots[stage - 1]) * throughput


_longest_path = longest_path_search(_predecessors, _cost, _reward, _enter)
