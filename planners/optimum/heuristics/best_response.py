"""One UAV's best flight while the others keep theirs: a longest path, with a map for each slot.

It is exact among the flights whose waypoints lie on a net of squares. A wide net finds where to
go. Small nets round the waypoints of that flight then improve it.
"""

import math
from typing import NamedTuple

import numpy as np

from planners.paths import reachable_obstacles
from uav_env import Scenario
from uav_env.airspace.geometry import TOUCH_M, X, Y, is_free, length
from uav_env.airspace.roadmap import path_through
from uav_env.airspace.separation import keeps_apart
from uav_env.basics.jit import Floats, Ints, kernel, leaf
from uav_env.channel.interference import Cells, hear, new_cells, serve_all
from uav_env.channel.link import Link, peak_throughput, weighted
from uav_env.problem.timeline import timeline

_STAGES = 60  # A longer flight crosses the wide net in straight legs of several slots.
_SQUARES_A_LEG = 2.25  # Just enough for a move of two squares along and one across.
_SMALL_NET = 3


class Lattice(NamedTuple):
    """At each stage, the points `centre + i × along + j × across` for i and j within ± `half`."""

    slots: Ints  # (S + 1,)
    centres: Floats  # (S + 1, 2). The first and last stages have no other point.
    along_x: float
    along_y: float
    half: int


class FleetProblem(NamedTuple):
    users: Floats  # A weighted table for each slot, or one for all
    link: Link
    obstacles: Floats
    step_m: float
    separation_m: float
    outage_value: float
    cells: Cells


def fleet_problem(scenario: Scenario, weights: Floats) -> FleetProblem:
    fleet, spec, link = scenario.fleet, scenario.flight, scenario.link
    assert fleet is not None
    ruin = -spec.slots * scenario.bands * peak_throughput(link)  # More than a whole flight earns.
    return FleetProblem(
        weighted(timeline(scenario), weights),
        link,
        reachable_obstacles(scenario),
        spec.step_m,
        fleet.separation_m,
        0.0 if scenario.forgives_outages else ruin,
        new_cells(fleet.reuses, len(fleet.uavs), len(scenario.users)),
    )


def anywhere(problem: FleetProblem, paths: Floats, own: int, angle: float) -> Floats | None:
    """`paths`, with UAV `own` on its best flight in a net that covers all it can reach."""
    count = paths.shape[1] - 1
    slots = np.linspace(0, count, math.ceil(count / math.ceil(count / _STAGES)) + 1).astype(int)
    spacing = count // (len(slots) - 1) * problem.step_m / _SQUARES_A_LEG
    centres = paths[own, slots]
    centres[1:-1] = (centres[0] + centres[-1]) / 2
    half = int(count * problem.step_m / 2 / spacing)
    return _solved(problem, paths, own, Lattice(slots, centres, *_turned(spacing, angle), half))


def nearby(
    problem: FleetProblem, paths: Floats, own: int, angle: float, spacing_m: float
) -> Floats | None:
    """As `anywhere`, within a few `spacing_m` of its present flight."""
    slots = np.arange(paths.shape[1])
    lattice = Lattice(slots, np.array(paths[own]), *_turned(spacing_m, angle), _SMALL_NET)
    return _solved(problem, paths, own, lattice)


def _turned(spacing_m: float, angle: float) -> tuple[float, float]:
    return spacing_m * math.cos(angle), spacing_m * math.sin(angle)


def _solved(problem: FleetProblem, paths: Floats, own: int, lattice: Lattice) -> Floats | None:
    paths, stops = np.array(paths), np.array(lattice.centres)
    if not _longest_path(problem, paths, own, lattice, stops):
        return None
    paths[own] = path_through(stops, lattice.slots)
    return paths


@leaf
def _point(lattice: Lattice, stage: int, row: int, column: int) -> tuple[float, float]:
    i, j = row - lattice.half, column - lattice.half
    return (
        lattice.centres[stage, X] + i * lattice.along_x - j * lattice.along_y,
        lattice.centres[stage, Y] + i * lattice.along_y + j * lattice.along_x,
    )


@leaf
def _is_legal(
    p: tuple[float, float],
    q: tuple[float, float],
    slots: Ints,
    problem: FleetProblem,
    paths: Floats,
    own: int,
) -> bool:
    """The straight leg from p to q, between the first two `slots`."""
    (px, py), (qx, qy), legs = p, q, slots[1] - slots[0]
    dx, dy = (qx - px) / legs, (qy - py) / legs
    for n in range(legs):
        x, y, slot = px + n * dx, py + n * dy, slots[0] + n + 1
        if not keeps_apart(x, y, x + dx, y + dy, slot, paths, own, problem.separation_m):
            return False
    return is_free(px, py, qx, qy, problem.obstacles)


@leaf
def _best_before(
    stage: int,
    q: tuple[float, float],
    before: Floats,
    lattice: Lattice,
    problem: FleetProblem,
    paths: Floats,
    own: int,
) -> tuple[int, int]:
    """The best point a leg before q, or (-1, -1). Only that one is checked, if it passes."""
    spacing, slots = length(lattice.along_x, lattice.along_y), lattice.slots[stage - 1 :]
    dx, dy = q[X] - lattice.centres[stage - 1, X], q[Y] - lattice.centres[stage - 1, Y]
    i = (dx * lattice.along_x + dy * lattice.along_y) / spacing**2 + lattice.half
    j = (dy * lattice.along_x - dx * lattice.along_y) / spacing**2 + lattice.half
    reach = ((slots[1] - slots[0]) * problem.step_m + TOUCH_M) / spacing
    for is_careful in (False, True):
        best, found = -np.inf, (-1, -1)
        for row in range(max(math.ceil(i - reach), 0), min(math.floor(i + reach) + 1, len(before))):
            width = math.sqrt(max(reach * reach - (row - i) ** 2, 0.0))
            last = min(math.floor(j + width) + 1, len(before))
            for column in range(max(math.ceil(j - width), 0), last):
                if before[row, column] > best and (
                    not is_careful
                    or _is_legal(
                        _point(lattice, stage - 1, row, column), q, slots, problem, paths, own
                    )
                ):
                    best, found = before[row, column], (row, column)
        if found[0] < 0 or _is_legal(
            _point(lattice, stage - 1, *found), q, slots, problem, paths, own
        ):
            break
    return found


@kernel
def _longest_path(
    problem: FleetProblem, paths: Floats, own: int, lattice: Lattice, stops: Floats
) -> bool:
    """Fill `stops` (S + 1, 2). False if the net holds no legal flight."""
    size, last, count = 2 * lattice.half + 1, len(lattice.slots) - 1, paths.shape[1] - 1
    now, came_from = np.full((size, size), -np.inf), np.empty((last + 1, size, size), np.int32)
    now[lattice.half, lattice.half] = 0.0
    for stage in range(1, last + 1):
        before, now, slot = now, np.full((size, size), -np.inf), lattice.slots[stage]
        users, legs = (
            problem.users[min(slot, len(problem.users) - 1)],
            slot - lattice.slots[stage - 1],
        )
        for v in range(len(paths)):
            hear(v, paths[v, slot, X], paths[v, slot, Y], users, problem.link, problem.cells)
        first, stop = (lattice.half, lattice.half + 1) if stage == last else (0, size)
        for row in range(first, stop):
            for column in range(first, stop):
                x, y = _point(lattice, stage, row, column)
                out = length(x - lattice.centres[0, X], y - lattice.centres[0, Y])
                home = length(x - lattice.centres[last, X], y - lattice.centres[last, Y])
                if max(out - slot * problem.step_m, home - (count - slot) * problem.step_m) > 1e-3:
                    continue
                r, c = _best_before(stage, (x, y), before, lattice, problem, paths, own)
                if r >= 0:
                    hear(own, x, y, users, problem.link, problem.cells)
                    earned, demand = serve_all(users, problem.link.subcarriers, problem.cells)
                    earned = problem.outage_value if demand > problem.link.subcarriers else earned
                    now[row, column] = before[r, c] + legs * earned
                    came_from[stage, row, column] = r * size + c
    if now[lattice.half, lattice.half] == -np.inf:
        return False
    row = column = lattice.half
    for stage in range(last, 0, -1):
        stops[stage, X], stops[stage, Y] = _point(lattice, stage, row, column)
        row, column = divmod(came_from[stage, row, column], size)
    return True
