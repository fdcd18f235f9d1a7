"""Where a fleet's UAVs go: their first plans, and the moves that the shield lets them make.

Each UAV has a row of its own in the world's `Arrays`, as if it were an env: UAV u of fleet e has
the seat e × U + u.
"""

import math
from typing import NamedTuple

import numpy as np

from uav_env.airspace.geometry import X, Y, length
from uav_env.airspace.route_tree import best_waypoint
from uav_env.basics.jit import Floats, leaf
from uav_env.basics.rng import derive, uniform
from uav_env.channel.interference import Cells
from uav_env.shield.backup_plans import (
    Traffic,
    hold_detour,
    hold_direct_plan,
    hold_plan_via,
    may_move,
)
from uav_env.simulation.state import Arrays, layout_of
from uav_env.simulation.step import grown, shielded

_ORDERS = 40  # In which the UAVs plan at take-off, before the search is given up.
# In place of a move that isn't safe, these are tried, as shares of a step along it and across it.
_SWERVES = np.array(
    [
        (share * math.cos(math.radians(turn)), side * share * math.sin(math.radians(turn)))
        for share, turns in ((1.0, (20, 45, 70, 95, 130)), (0.5, (15, 60, 100)))
        for turn in turns
        for side in (1, -1)
    ]
    + [(0.75, 0.0), (0.25, 0.0), (0.0, 0.0), (-0.5, 0.0)]
)


class Fleets(NamedTuple):
    """What E fleets have beside their UAVs' seats."""

    ends: Floats  # (U, 2, 2)
    separation_m: float
    plans: Floats  # (E, U, N + 1, 2). Up to the present slot, they are the paths flown.
    drafts: Floats  # (E, N + 1, 2): scratch space, like `misses` and `own_rates`
    misses: Floats  # (E, len(SWERVES))
    own_rates: Floats  # (E, K)
    cells: Cells  # With a leading axis of E


def new_fleets(ends: Floats, separation_m: float, slots: int, cells: Cells) -> Fleets:
    count = len(cells.rates)
    plans, drafts = np.zeros((count, len(ends), slots + 1, 2)), np.zeros((count, slots + 1, 2))
    plans[:, :, 0] = ends[:, 0]
    misses, own_rates = np.zeros((count, len(_SWERVES))), np.zeros(cells.rates.shape)
    return Fleets(ends, separation_m, plans, drafts, misses, own_rates, cells)


@leaf
def _traffic(e: int, u: int, arrays: Arrays, fleets: Fleets) -> Traffic:
    step_m = arrays.rules[0].course.step_m
    return Traffic(fleets.plans[e], fleets.drafts[e], u, fleets.separation_m, step_m)


@leaf
def hold_first_plans(e: int, arrays: Arrays, fleets: Fleets) -> bool:
    """The UAVs plan in turn. If one finds no way, they all begin again in another order."""
    plans, uavs, first, slots = fleets.plans[e], len(fleets.ends), 0, fleets.plans.shape[2] - 1
    for attempt in range(_ORDERS):
        key = derive(np.uint64(0), attempt)
        for u in range(uavs):
            # Until a UAV has a plan, room may be kept at its start and end. NaN is in no one's way.
            for slot in range(slots + 1):
                is_kept = min(slot, slots - slot) <= attempt % 4
                for axis in (X, Y):
                    place = fleets.ends[u, int(2 * slot > slots), axis]
                    plans[u, slot, axis] = place if is_kept and attempt % 4 else np.nan
        u, way = first, 1 if attempt == 0 or uniform(key, uavs) < 0.5 else uavs - 1
        for turn in range(uavs + 1):
            if turn == uavs:
                return True
            state, layout = arrays.states[e * uavs + u], layout_of(e * uavs + u, arrays)
            tree, traffic = arrays.trees[layout], _traffic(e, u, arrays, fleets)
            if not hold_direct_plan(
                state.x, state.y, state.anchor, tree, traffic
            ) and not hold_detour(
                derive(key, u), tree[: grown(layout, arrays)], arrays.obstacles[layout], traffic
            ):
                first = u if uniform(key, uavs + 1) < 0.7 else int(uniform(key, uavs + 2) * uavs)
                break
            u = (u + way) % uavs
    return False


@leaf
def safe_move(e: int, u: int, x: float, y: float, arrays: Arrays, fleets: Fleets) -> None:
    """Give the UAV a plan whose next position is as near to (x, y) as one is found for."""
    seat, held, misses = e * len(fleets.ends) + u, fleets.plans[e, u], fleets.misses[e]
    state, step = arrays.states[seat], arrays.rules[0].course.step_m
    slot, slots = state.slot, len(held) - 1
    if slot == slots:
        return
    layout, traffic = layout_of(seat, arrays), _traffic(e, u, arrays, fleets)
    tree, zones = arrays.trees[layout], arrays.obstacles[layout]
    asked_m = length(x - state.x, y - state.y)
    ux, uy = ((x - state.x) / asked_m, (y - state.y) / asked_m) if asked_m else (1.0, 0.0)
    qx, qy, held_miss = x, y, length(held[slot, X] - x, held[slot, Y] - y)
    for turn in range(len(misses) + 1 if state.anchor >= 0 else 0):
        for n in range(len(misses) if turn == 1 else 0):
            misses[n] = length(step * _SWERVES[n, 0] - asked_m, step * _SWERVES[n, 1])
        if turn:
            n = 0
            for other in range(len(misses)):
                n = other if misses[other] < misses[n] else n
            if misses[n] >= held_miss:
                break
            along, across, misses[n] = step * _SWERVES[n, 0], step * _SWERVES[n, 1], np.inf
            qx, qy = state.x + along * ux - across * uy, state.y + along * uy + across * ux
            if not may_move(qx, qy, slot, traffic):
                continue
        anchor = state.anchor
        qx, qy = shielded(seat, qx, qy, arrays)  # As for a lone UAV.
        if hold_plan_via(qx, qy, slot, state.anchor, tree, traffic):
            return
        state.anchor = anchor
    # On a detour, the held plan may pass places from which the lone UAV's shield knows no way.
    qx, qy = held[slot, X], held[slot, Y]
    anchor, needed = best_waypoint(qx, qy, tree[: max(arrays.tree_sizes[layout], 1)], zones, step)
    state.anchor = anchor if needed <= slots - slot else -1
