"""A plan's to-and-fro stretches, as holds or slow legs that a multirotor can fly.

The model has no limit on acceleration, so a flight that saves energy darts to and fro at the
maximum-endurance speed where it wants to stay. An autopilot would stop at every turn.
"""

import math
from collections.abc import Iterator

import numpy as np

from uav_env.airspace.geometry import leg_clearances
from uav_env.basics.jit import Floats
from uav_env.missions.params import PARAMS
from uav_env.missions.waypoints import stray_m
from uav_env.motion.kinematics import leg_lengths
from uav_env.scoring import Flight


def steady_path(flight: Flight) -> Floats:
    """(N + 1, 2): the flight's positions, with each to-and-fro stretch replaced by its middle."""
    scenario = flight.scenario
    if not scenario.counts_energy:
        return flight.trajectory
    path = np.array(flight.trajectory)
    soon = max(round(PARAMS.turn_window_s / scenario.flight.slot_s), 2)
    for first, last in _stretches(flight.trajectory, soon):
        for middle in _middles(path[first : last + 1], soon, stray_m(scenario.flight)):
            joined = np.vstack([path[first - 1], middle, path[last + 1]])
            if leg_clearances(joined, scenario.airspace.exact).min() > 0:
                path[first : last + 1] = middle
                break
    return path


def _stretches(path: Floats, soon: int) -> Iterator[tuple[int, int]]:
    """The first and the last sharp turn of each stretch, which are at most `soon` slots apart."""
    legs = np.diff(path, axis=0)
    lengths_m = leg_lengths(path)
    along = np.einsum("nd,nd->n", legs[:-1], legs[1:])
    turns = 1 + np.flatnonzero(along < PARAMS.sharp_turn_cosine * lengths_m[:-1] * lengths_m[1:])
    for group in np.split(turns, 1 + np.flatnonzero(np.diff(turns) > soon)):
        if len(group) > 1:
            first, last = int(group[0]), int(group[-1])
            gained_m = math.dist(path[first - 1], path[last + 1])
            if gained_m < PARAMS.least_progress * lengths_m[first - 1 : last + 1].sum():
                yield first, last


def _middles(points: Floats, soon: int, stray_m: float) -> Iterator[Floats]:
    """What may take the place of a stretch's `points` (n, 2), best first."""
    weights = np.bartlett(2 * soon + 1)
    mean = points.mean(axis=0)

    def smoothed(values: Floats) -> Floats:
        return np.convolve(values, weights)[soon:-soon]

    line = np.column_stack([*map(smoothed, points.T)]) / smoothed(np.ones(len(points)))[:, None]
    if np.linalg.norm(line - mean, axis=1).max() > stray_m:
        yield line
        return
    yield np.tile(mean, (len(points), 1))
    yield line
    # Beside a zone the middle may be forbidden, but the plan's own points are not.
    for n in np.argsort(np.linalg.norm(points - mean, axis=1))[:8]:
        yield np.tile(points[n], (len(points), 1))
