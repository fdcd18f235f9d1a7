"""Local search for a city, where earnings jump at the edges of shadows and have no useful slope.

Each waypoint gets a few candidates round it, and dynamic programming picks the best chain of them.
"""

from typing import NamedTuple

import numpy as np

from planners.optimum.bounds.reachability import list_near
from uav_env import Scenario
from uav_env.airspace.geometry import RADIUS, X, Y, core_to_leg, length
from uav_env.airspace.half_planes import MARGIN_M, SPEED_MARGIN
from uav_env.allocation.algorithm1 import earned_at
from uav_env.basics.clock import Deadline
from uav_env.basics.jit import Floats, Ints, kernel, leaf
from uav_env.channel.link import Link, peak_throughput, weighted
from uav_env.problem.timeline import timeline

# A patch of a triangular lattice, with its centre first. All waypoints share it, so a stretch that
# is flown at full speed can move as one.
_POINTS = np.array([a + b * np.exp(1j * np.pi / 3) for a in range(-2, 3) for b in range(-2, 3)])
_PATTERN = _POINTS[np.argsort(np.abs(_POINTS), kind="stable")][:19] / 2
_GOLDEN_ANGLE = 2.399963
_SHRINK, _FINEST_M = 0.8, 0.02
_GIVE = 4.0  # In radii.
_MENDING = (4, 16, 4, 1)  # Radii of the rounds that allow no fault, over the last one before.
_CORNERS = ((0.0, 0.0), (1.0, 1.0), (1.0, -1.0), (-1.0, 1.0), (-1.0, -1.0))


class LocalProblem(NamedTuple):
    """What a chain of waypoints is judged by."""

    users: Floats  # A table for each slot, or one for them all.
    link: Link
    obstacles: Floats
    step_m: float
    outage_cost: float
    fault_cost: float  # For a leg that is too long, or too near a zone.
    peak: float  # That a slot earns.
    give_m: float = 0.0  # If above 0, faults are allowed, and one of this size costs `peak`.


def local_problem(
    scenario: Scenario, obstacles: Floats, weights: Floats | float = 1.0
) -> LocalProblem:
    users, link = timeline(scenario), scenario.link
    users = weighted(
        users[:1] if scenario.is_still else users, np.asarray(weights / np.max(weights))
    )
    most = scenario.flight.slots * peak_throughput(link)
    step_m = scenario.flight.step_m * (1 - SPEED_MARGIN / 2)
    return LocalProblem(
        users,
        link,
        obstacles,
        step_m,
        most * (not scenario.forgives_outages),
        10 * most,
        peak_throughput(link),
    )


def local_search_step(
    problem: LocalProblem, path: Floats, radius_m: float, turn: int, in_hand_m: float = 0.0
) -> Floats:
    """No waypoint moves farther than `radius_m`. Each `turn` tries other directions."""
    offsets = radius_m * _PATTERN * np.exp(1j * _GOLDEN_ANGLE * turn)
    return _best_chain(
        np.array(path), np.column_stack([offsets.real, offsets.imag]), problem, in_hand_m
    )


def local_search(
    problem: LocalProblem, path: Floats, cell_m: float | None, deadline: Deadline
) -> Floats:
    """Nudge by less and less. `cell_m` is the size of the cells that the path came from, if any.

    Legs may be a little too long at first, so that a rough path keeps its good places while it is
    pulled taut. The last rounds allow no fault, and keep a margin from the edges of shadows.
    """
    turn, radius_m = 0, min(4 * cell_m, problem.step_m) if cell_m else problem.step_m / 4
    while radius_m > _FINEST_M and not deadline.expired:
        path = local_search_step(problem._replace(give_m=_GIVE * radius_m), path, radius_m, turn)
        radius_m, turn = (
            radius_m * (_SHRINK if radius_m > problem.step_m / 200 else _SHRINK**2),
            turn + 1,
        )
    for turn, scale in enumerate(_MENDING):
        path = local_search_step(problem, path, scale * radius_m, turn)
    return with_margin(problem, path)


def with_margin(problem: LocalProblem, path: Floats) -> Floats:
    return local_search_step(problem, path, 8 * MARGIN_M, 1, MARGIN_M)


@kernel
def _best_chain(path: Floats, offsets: Floats, problem: LocalProblem, in_hand_m: float) -> Floats:
    count, users, radius_m = len(offsets), problem.users.shape[1], np.abs(offsets).max() * 1.5
    rates, counts = np.empty(users), np.empty(users, np.int64)
    near = np.empty(len(problem.obstacles), np.int64)
    came_from = np.zeros((len(path), count), np.int64)
    before, now, gains = np.zeros(count), np.zeros(count), np.zeros(count)
    for n in range(1, len(path)):
        before, now = now, before
        px, py, qx, qy = path[n - 1, X], path[n - 1, Y], path[n, X], path[n, Y]
        reach_m = radius_m + MARGIN_M
        zones = near[: list_near((px, py, qx, qy), reach_m, problem.obstacles, 0, len(near), near)]
        is_known = n > 1 and len(problem.users) == 1 and px == qx and py == qy
        for b in range(count if n < len(path) - 1 else 1):
            bx, by = qx + offsets[b, X], qy + offsets[b, Y]
            if not is_known:
                table = problem.users[min(n, len(problem.users) - 1)]
                gains[b] = _gain(bx, by, in_hand_m, table, problem, rates, counts)
            best = -np.inf
            for a in range(count if n > 1 else 1):
                if before[a] > best:
                    fault_m = _fault_m(
                        px + offsets[a, X], py + offsets[a, Y], bx, by, problem, zones
                    )
                    value = before[a] - _fault_cost(fault_m, radius_m, problem)
                    if value > best:
                        best, came_from[n, b] = value, a
            now[b] = best + gains[b]
    chosen = 0
    for n in range(len(path) - 1, 1, -1):
        chosen = came_from[n, chosen]
        path[n - 1, X] += offsets[chosen, X]
        path[n - 1, Y] += offsets[chosen, Y]
    return path


@leaf
def _gain(
    x: float,
    y: float,
    in_hand_m: float,
    users: Floats,
    problem: LocalProblem,
    rates: Floats,
    counts: Ints,
) -> float:
    """The least within `in_hand_m`. A deeper outage costs more, which leads out of it."""
    least, link = np.inf, problem.link
    for n in range(len(_CORNERS) if in_hand_m else 1):
        dx, dy = _CORNERS[n]
        earned, demand = earned_at(
            x + dx * in_hand_m, y + dy * in_hand_m, users, link, rates, counts
        )
        if demand > link.subcarriers:
            earned = -problem.outage_cost * demand / link.subcarriers
        least = min(least, earned)
    return least


@leaf
def _fault_cost(fault_m: float, radius_m: float, problem: LocalProblem) -> float:
    if problem.give_m:
        return problem.peak * (fault_m / problem.give_m + 4 * (fault_m / problem.give_m) ** 2)
    return problem.fault_cost * (fault_m > 0) * (0.01 + fault_m / radius_m)


@leaf
def _fault_m(
    px: float, py: float, qx: float, qy: float, problem: LocalProblem, zones: Ints
) -> float:
    fault_m = max(length(qx - px, qy - py) - problem.step_m, 0.0)
    for j in zones:
        dx, dy = core_to_leg(px, py, qx, qy, problem.obstacles, j)
        fault_m += max(problem.obstacles[j, RADIUS] + MARGIN_M / 2 - length(dx, dy), 0.0)
        # A polygon is known only by its edges, so flying inside it would otherwise look free.
        fault_m += problem.step_m * (dx == 0.0 and dy == 0.0)
    return fault_m
