"""The propulsion energy as its source prints it, and the best flights through a set of points."""

import numpy as np

import uav_env
from uav_env.airspace.geometry import TOLERANCE_M, leg_clearances
from uav_env.problem.timeline import slots_of, timeline
from uav_env.service.slot import allocate_along


def power_w(speed, vehicle):
    x = speed**2 / (2 * vehicle.induced_speed_mps**2)
    blade = vehicle.blade_power_w * (1 + 3 * speed**2 / vehicle.tip_speed_mps**2)
    induced = vehicle.induced_power_w * np.sqrt(np.sqrt(1 + x**2) - x)
    return blade + induced + vehicle.drag_kg_m * speed**3


def legs_j(scenario, lengths_m):
    slot_s = scenario.flight.slot_s
    return slot_s * power_w(lengths_m / slot_s, scenario.vehicle)


def flight_wh(scenario, path):
    return legs_j(scenario, np.linalg.norm(np.diff(path, axis=0), axis=1)).sum() / 3600


def pareto_flights(scenario, points):
    """The flights through `points` that no other beats in both throughput and energy.

    Every sequence of the points is covered, as each point keeps all its undominated labels. The
    battery is left to the scorer, and the first flight is the one of least energy.
    """
    spec = scenario.flight
    points = np.vstack([spec.start, spec.end, points])
    apart = np.linalg.norm(points[:, None] - points, axis=2)
    pairs = np.argwhere(apart <= spec.step_m + TOLERANCE_M)
    is_free = leg_clearances(points[pairs.ravel()], scenario.airspace.exact)[::2] >= -TOLERANCE_M
    costs = np.full(apart.shape, np.inf)
    costs[*pairs[is_free].T] = legs_j(scenario, apart[*pairs[is_free].T])
    ways, energies, totals = np.zeros((1, 1), int), np.zeros(1), np.zeros(1)
    for slot in range(1, spec.slots + 1):
        users = slots_of(timeline(scenario), slot, slot + 1)
        rates, counts, outage, *_ = allocate_along(points, users, scenario.link)
        gains, labels = (rates * counts).sum(axis=1) * ~outage, []
        is_near = apart[1] <= (spec.slots - slot) * (spec.step_m + TOLERANCE_M)
        for j in np.flatnonzero(is_near & (~outage | scenario.forgives_outages)):
            after = energies + costs[ways[:, -1], j]
            order = np.argsort(after)[: np.isfinite(after).sum()]
            best = np.maximum.accumulate(totals[order])
            kept = order[np.diff(best, prepend=-1) > 0]
            way = np.column_stack([ways[kept], np.full(len(kept), j)])
            labels.append((way, after[kept], totals[kept] + gains[j]))
        if not labels:
            return []
        ways, energies, totals = map(np.concatenate, zip(*labels, strict=True))
    return [uav_env.score(scenario, points[ways[n]]) for n in np.argsort(energies)]
