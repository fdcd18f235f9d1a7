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
from uav_env.problem.timeline import timeline
from uav_env.radio.cells import Cells, hear, new_cells, serve_all
from uav_env.radio.link import Link, peak_throughput, weighted

_STAGES = 60  # A longer flight crosses the wide net in straight legs of several slots.
_SQUARES_A_LEG = 2.25  # Just enough for a move of two squares along and one across.
_SMALL_NET = 3


class Net(NamedTuple):
    """At each stage, the points `centre + i × along + j × across` for i and j within ± `half`."""

    slots: Ints  # (S + 1,)
    centres: Floats  # (S + 1, 2). The first and last stages have no other point.
    along_x: float
    along_y: float
    half: int


class Sky(NamedTuple):
    users: Floats  # A weighted table for each slot, or one for all
    link: Link
    obstacles: Floats
    step_m: float
    separation_m: float
    outage_value: float
    cells: Cells


def sky_of(scenario: Scenario, weights: Floats) -> Sky:
    fleet, spec, link = scenario.fleet, scenario.flight, scenario.link
    assert fleet is not None
    ruin = -spec.slots * scenario.bands * peak_throughput(link)  # More than a whole flight earns.
    return Sky(
        weighted(timeline(scenario), weights),
        link,
        reachable_obstacles(scenario),
        spec.step_m,
        fleet.separation_m,
        0.0 if scenario.forgives_outages else ruin,
        new_cells(fleet.reuses, len(fleet.uavs), len(scenario.users)),
    )


def anywhere(sky: Sky, paths: Floats, own: int, angle: float) -> Floats | None:
    """`paths`, with UAV `own` on its best flight in a net that covers all it can reach."""
    count = paths.shape[1] - 1
    slots = np.linspace(0, count, math.ceil(count / math.ceil(count / _STAGES)) + 1).astype(int)
    spacing = count // (len(slots) - 1) * sky.step_m / _SQUARES_A_LEG
    centres = paths[own, slots]
    centres[1:-1] = (centres[0] + centres[-1]) / 2
    half = int(count * sky.step_m / 2 / spacing)
    return _solved(sky, paths, own, Net(slots, centres, *_turned(spacing, angle), half))


def nearby(sky: Sky, paths: Floats, own: int, angle: float, spacing_m: float) -> Floats | None:
    """As `anywhere`, within a few `spacing_m` of its present flight."""
    slots = np.arange(paths.shape[1])
    net = Net(slots, np.array(paths[own]), *_turned(spacing_m, angle), _SMALL_NET)
    return _solved(sky, paths, own, net)


def _turned(spacing_m: float, angle: float) -> tuple[float, float]:
    return spacing_m * math.cos(angle), spacing_m * math.sin(angle)


def _solved(sky: Sky, paths: Floats, own: int, net: Net) -> Floats | None:
    paths, stops = np.array(paths), np.array(net.centres)
    if not _longest_path(sky, paths, own, net, stops):
        return None
    paths[own] = path_through(stops, net.slots)
    return paths


@leaf
def _point(net: Net, stage: int, row: int, column: int) -> tuple[float, float]:
    i, j = row - net.half, column - net.half
    return (
        net.centres[stage, X] + i * net.along_x - j * net.along_y,
        net.centres[stage, Y] + i * net.along_y + j * net.along_x,
    )


@leaf
def _is_legal(
    p: tuple[float, float], q: tuple[float, float], slots: Ints, sky: Sky, paths: Floats, own: int
) -> bool:
    """The straight leg from p to q, between the first two `slots`."""
    (px, py), (qx, qy), legs = p, q, slots[1] - slots[0]
    dx, dy = (qx - px) / legs, (qy - py) / legs
    for n in range(legs):
        x, y, slot = px + n * dx, py + n * dy, slots[0] + n + 1
        if not keeps_apart(x, y, x + dx, y + dy, slot, paths, own, sky.separation_m):
            return False
    return is_free(px, py, qx, qy, sky.obstacles)


@leaf
def _best_before(
    stage: int, q: tuple[float, float], before: Floats, net: Net, sky: Sky, paths: Floats, own: int
) -> tuple[int, int]:
    """The best point a leg before q, or (-1, -1). Only that one is checked, if it passes."""
    spacing, slots = length(net.along_x, net.along_y), net.slots[stage - 1 :]
    dx, dy = q[X] - net.centres[stage - 1, X], q[Y] - net.centres[stage - 1, Y]
    i = (dx * net.along_x + dy * net.along_y) / spacing**2 + net.half
    j = (dy * net.along_x - dx * net.along_y) / spacing**2 + net.half
    reach = ((slots[1] - slots[0]) * sky.step_m + TOUCH_M) / spacing
    for is_careful in (False, True):
        best, found = -np.inf, (-1, -1)
        for row in range(max(math.ceil(i - reach), 0), min(math.floor(i + reach) + 1, len(before))):
            width = math.sqrt(max(reach * reach - (row - i) ** 2, 0.0))
            last = min(math.floor(j + width) + 1, len(before))
            for column in range(max(math.ceil(j - width), 0), last):
                if before[row, column] > best and (
                    not is_careful
                    or _is_legal(_point(net, stage - 1, row, column), q, slots, sky, paths, own)
                ):
                    best, found = before[row, column], (row, column)
        if found[0] < 0 or _is_legal(_point(net, stage - 1, *found), q, slots, sky, paths, own):
            break
    return found


@kernel
def _longest_path(sky: Sky, paths: Floats, own: int, net: Net, stops: Floats) -> bool:
    """Fill `stops` (S + 1, 2). False if the net holds no legal flight."""
    size, last, count = 2 * net.half + 1, len(net.slots) - 1, paths.shape[1] - 1
    now, came_from = np.full((size, size), -np.inf), np.empty((last + 1, size, size), np.int32)
    now[net.half, net.half] = 0.0
    for stage in range(1, last + 1):
        before, now, slot = now, np.full((size, size), -np.inf), net.slots[stage]
        users, legs = sky.users[min(slot, len(sky.users) - 1)], slot - net.slots[stage - 1]
        for v in range(len(paths)):
            hear(v, paths[v, slot, X], paths[v, slot, Y], users, sky.link, sky.cells)
        first, stop = (net.half, net.half + 1) if stage == last else (0, size)
        for row in range(first, stop):
            for column in range(first, stop):
                x, y = _point(net, stage, row, column)
                out = length(x - net.centres[0, X], y - net.centres[0, Y])
                home = length(x - net.centres[last, X], y - net.centres[last, Y])
                if max(out - slot * sky.step_m, home - (count - slot) * sky.step_m) > 1e-3:
                    continue
                r, c = _best_before(stage, (x, y), before, net, sky, paths, own)
                if r >= 0:
                    hear(own, x, y, users, sky.link, sky.cells)
                    earned, demand = serve_all(users, sky.link.subcarriers, sky.cells)
                    earned = sky.outage_value if demand > sky.link.subcarriers else earned
                    now[row, column] = before[r, c] + legs * earned
                    came_from[stage, row, column] = r * size + c
    if now[net.half, net.half] == -np.inf:
        return False
    row = column = net.half
    for stage in range(last, 0, -1):
        stops[stage, X], stops[stage, Y] = _point(net, stage, row, column)
        row, column = divmod(came_from[stage, row, column], size)
    return True
