"""Local search for a city, where rates jump at the edges of shadows and have no useful slope.

Each waypoint gets a few candidates round it, and dynamic programming picks the best path:

    V[n, j] = throughput(n, j) + max over i of (V[n − 1, i] − the penalty of the leg i → j)
"""

from typing import NamedTuple

import numpy as np

from uav_env import Scenario
from uav_env.airspace.geometry import RADIUS, X, Y, core_to_leg, length, list_near
from uav_env.airspace.half_planes import MARGIN_M
from uav_env.basics.clock import Deadline, now
from uav_env.basics.dynamic_programming import longest_path_search
from uav_env.basics.jit import Floats, Ints, always_compiled, leaf
from uav_env.basics.records import row_for
from uav_env.basics.user_table import weighted
from uav_env.channel.link import Link, peak_throughput
from uav_env.motion.kinematics import SPEED_MARGIN
from uav_env.problem.timeline import distinct_slots
from uav_env.service.slot import Slot, new_slot, serve_at

# A patch of a triangular lattice, with its centre first. All waypoints share it, so a stretch that
# is flown at full speed can move as one.
_POINTS = np.array([a + b * np.exp(1j * np.pi / 3) for a in range(-2, 3) for b in range(-2, 3)])
_PATTERN = _POINTS[np.argsort(np.abs(_POINTS), kind="stable")][:19] / 2
_GOLDEN_ANGLE = 2.399963
_SHRINK, _FINEST_M = 0.8, 0.02
GIVE = 4.0  # A fault of this many search radii costs one slot's peak throughput.
_REPAIR_RADII = (4, 16, 4, 1)  # These scale the last radius, for the rounds that allow no fault.
_CORNERS = ((0.0, 0.0), (1.0, 1.0), (1.0, -1.0), (-1.0, 1.0), (-1.0, -1.0))
_LAST_STEPS = len(_REPAIR_RADII) + len(_CORNERS)  # The last rounds cost as much as so many steps.


class LocalProblem(NamedTuple):
    """What a path is judged by. Lengths are in metres, and costs in bps/Hz."""

    users: Floats  # A table for each slot, or one for them all.
    link: Link
    slot: Slot
    obstacles: Floats
    step_m: float
    outage_cost: float
    fault_cost: float  # A leg pays this if it is too long, or too near a zone.
    peak: float  # No slot's throughput is higher.
    give_m: float = 0.0  # If above 0, faults are allowed, and one of this size costs `peak`.


def local_problem(
    scenario: Scenario, obstacles: Floats, weights: Floats | float = 1.0
) -> LocalProblem:
    """The problem of maximising the users' totals, summed with `weights` (K,)."""
    link, slot = scenario.link, new_slot(len(scenario.users))
    users = weighted(distinct_slots(scenario), np.asarray(weights / np.max(weights)))
    peak, step_m = peak_throughput(link), scenario.flight.step_m * (1 - SPEED_MARGIN / 2)
    whole_flight = scenario.flight.slots * peak
    outage_cost = whole_flight * (not scenario.forgives_outages)
    return LocalProblem(users, link, slot, obstacles, step_m, outage_cost, 10 * whole_flight, peak)


def local_search_step(
    problem: LocalProblem, path: Floats, radius_m: float, turn: int, margin_m: float = 0.0
) -> Floats:
    """The best path (N + 1, 2) within `radius_m` of `path`. Each `turn` tries other directions."""
    patches = patches_round(problem, path, radius_m, turn, margin_m)
    chosen = _search(patches, len(path) - 1, len(patches.offsets), 0).path_to(0)
    return np.array(path) if chosen is None else path + patches.offsets[chosen]


def patches_round(
    problem: LocalProblem, path: Floats, radius_m: float, turn: int, margin_m: float
) -> "Patches":
    """The candidates within `radius_m` of each waypoint of `path` (N + 1, 2)."""
    offsets = radius_m * _PATTERN * np.exp(1j * _GOLDEN_ANGLE * turn)
    offsets = np.column_stack([offsets.real, offsets.imag])
    near, rewards = np.empty(1 + len(problem.obstacles), np.int64), np.zeros(len(offsets))
    longest_m = np.abs(offsets).max() * 1.5
    return Patches(problem, np.array(path), offsets, longest_m, margin_m, near, rewards)


def local_search(
    problem: LocalProblem, path: Floats, cell_m: float | None, deadline: Deadline
) -> Floats:
    """Improve `path` (N + 1, 2) within a shrinking radius.

    `cell_m` is the side of the cells that the path came from, if any.

    Legs may be a little too long at first, so that a rough path keeps its good places while it is
    pulled taut. The last rounds allow no fault, and keep a margin from the edges of shadows. They
    begin in time to end by the `deadline`, and are cut short if they don't.
    """
    turn, radius_m = 0, min(4 * cell_m, problem.step_m) if cell_m else problem.step_m / 4
    step_s = 0.0
    while radius_m > _FINEST_M and deadline.remaining_s > _LAST_STEPS * step_s:
        began = now()
        path = local_search_step(problem._replace(give_m=GIVE * radius_m), path, radius_m, turn)
        step_s = now() - began
        radius_m *= _SHRINK if radius_m > problem.step_m / 200 else _SHRINK**2
        turn += 1
    for turn, scale in enumerate(_REPAIR_RADII):
        if deadline.expired:
            break
        path = local_search_step(problem, path, scale * radius_m, turn)
    return path if deadline.expired else with_margin(problem, path)


def with_margin(problem: LocalProblem, path: Floats) -> Floats:
    """`path` (N + 1, 2), moved so that a tiny error puts no waypoint in a shadow."""
    return local_search_step(problem, path, 8 * MARGIN_M, 1, MARGIN_M)


class Patches(NamedTuple):
    """The candidates round each waypoint, as `longest_path_search` takes them."""

    problem: LocalProblem
    path: Floats  # (N + 1, 2)
    offsets: Floats  # (P, 2). The start and the end only have the first, which is 0.
    radius_m: float  # No offset is longer.
    margin_m: float
    near: Ints  # How many obstacles are near this stage's legs, and then which.
    rewards: Floats  # (P,): those of the stage before, which a hovering UAV has again


@leaf
def _enter(patches: Patches, n: int) -> None:
    path, obstacles, reach_m = patches.path, patches.problem.obstacles, patches.radius_m + MARGIN_M
    leg = path[n - 1, X], path[n - 1, Y], path[n, X], path[n, Y]
    patches.near[0] = list_near(leg, reach_m, obstacles, 0, len(obstacles), patches.near[1:])


@leaf
def _predecessors(patches: Patches, n: int, j: int, spans: Ints) -> int:
    spans[0, 0], spans[0, 1] = 0, len(patches.offsets)
    return int(j == 0 or n < len(patches.path) - 1)


@leaf
def _point(patches: Patches, n: int, j: int) -> tuple[float, float]:
    return patches.path[n, X] + patches.offsets[j, X], patches.path[n, Y] + patches.offsets[j, Y]


@leaf
def _cost(patches: Patches, n: int, i: int, j: int) -> float:
    problem, zones = patches.problem, patches.near[1 : 1 + patches.near[0]]
    fault_m = _fault_m(*_point(patches, n - 1, i), *_point(patches, n, j), problem, zones)
    return _fault_cost(fault_m, patches.radius_m, problem)


@leaf
def _reward(patches: Patches, n: int, j: int) -> float:
    """The least throughput within `margin_m`. A deeper outage costs more, to lead out of it."""
    problem, link, (x, y) = patches.problem, patches.problem.link, _point(patches, n, j)
    if n > 1 and len(problem.users) == 1 and _point(patches, n - 1, 0) == _point(patches, n, 0):
        return patches.rewards[j]
    least, users, margin_m = np.inf, row_for(problem.users, n), patches.margin_m
    for corner in range(len(_CORNERS) if margin_m else 1):
        dx, dy = _CORNERS[corner]
        at_x, at_y = x + dx * margin_m, y + dy * margin_m
        throughput, demand = serve_at(0, at_x, at_y, users, link, problem.slot)
        if demand > link.subcarriers:
            throughput = -problem.outage_cost * demand / link.subcarriers
        least = min(least, throughput)
    patches.rewards[j] = least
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


@always_compiled
@leaf
def tabulate_rewards(patches: Patches, rewards: Floats) -> None:
    """Fill `rewards` (N, P) for each slot's candidates, for a search that goes over them often."""
    for n in range(1, len(patches.path)):
        for j in range(len(patches.offsets)):
            rewards[n - 1, j] = _reward(patches, n, j)


@always_compiled
@leaf
def tabulate_legs(patches: Patches, lengths_m: Floats, faults: Floats) -> None:
    """Fill each leg's length and the cost of its faults (N, P, P), by its end and its start."""
    for n in range(1, len(patches.path)):
        _enter(patches, n)
        for j in range(len(patches.offsets)):
            x, y = _point(patches, n, j)
            for i in range(len(patches.offsets)):
                from_x, from_y = _point(patches, n - 1, i)
                lengths_m[n - 1, j, i] = length(x - from_x, y - from_y)
                faults[n - 1, j, i] = _cost(patches, n, i, j)


_search = longest_path_search(_predecessors, _cost, _reward, _enter)
