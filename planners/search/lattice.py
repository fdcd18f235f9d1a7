"""A UAV's best path on a lattice over the map, which shows where to go.

A long flight crosses the lattice in stages, each a straight leg of several slots.
"""

from typing import NamedTuple

import numpy as np

from planners.search.problem import Candidate, Problem
from planners.search.trellis import Graph, Trellis
from uav_env.airspace.geometry import TOUCH_M, directions
from uav_env.airspace.roadmap import Roadmap, lattice_in_reach, roadmap_of, stage_boundaries
from uav_env.basics.jit import Floats, Ints
from uav_env.motion.kinematics import SPEED_MARGIN

START, END = 0, 1  # Rows of a roadmap's points.


class Params(NamedTuple):
    """The size of a lattice."""

    most_stages: int = 64
    least_stages: int = 8
    most_links: float = 1.5e6  # Stages × points × users. It bounds both the memory and the time.
    points_a_leg: float = 2.25  # Just enough for a leg of two points along and one across.
    fine_points_a_leg: float = 3.17  # Enough for three along and one across, on a small map.
    padding: float = 0.15  # The lattice reaches this part of its size beyond the users.


PARAMS = Params()
# Points round a known waypoint, in legs.
_AROUND = np.vstack([0.08 * directions(6), 0.2 * directions(12)[1::2]])


def lattice_path(candidate: Candidate, own: int, angle: float, effort: float = 1.0) -> Floats:
    """The candidate's paths, with UAV `own` on its best path at the candidate's weights.

    The lattice is turned by `angle`, and may have `effort` times the usual size. The other UAVs
    are kept apart only at the ends of stages. Without any such path, nothing changes.
    """
    problem = candidate.problem
    paths = candidate.paths.copy()
    slots, roadmap = roadmap_for(problem, paths[own], problem.step_m, angle, effort)
    points = np.repeat(roadmap.points[None], len(slots), axis=0)
    # Points that can't be on any path get no reward worked out.
    out_m, home_m = np.linalg.norm(roadmap.points - roadmap.points[[START, END], None], axis=2)
    flown_m = problem.step_m * slots[:, None]
    points[(out_m > flown_m + 1e-3) | (home_m > flown_m[-1] - flown_m + 1e-3)] = np.nan
    for other in np.delete(paths, own, axis=0):
        apart_m = np.linalg.norm(points[1:-1] - other[slots[1:-1], None], axis=2)
        points[1:-1][apart_m < problem.separation_m] = np.nan
    repeats, kinds = np.unique(np.diff(slots), return_inverse=True)
    lengths_m = roadmap.lengths_m / repeats[:, None]
    faults = np.where(lengths_m > problem.step_m + TOUCH_M, np.inf, 0.0)
    graph = Graph(slots, points, END, roadmap.legs, kinds, lengths_m, faults)
    weights = candidate.relaxed.weights
    totals = candidate.relaxed.totals - problem.past_totals
    trellis = Trellis(problem, weights, paths, own, graph)
    choice, _ = trellis.best(float(weights @ totals))
    stops = roadmap.legs[choice.legs]
    if choice.faults < np.inf and np.array_equal(np.append(stops[:, 0], END)[1:], stops[:, 1]):
        paths[own] = trellis.path_of(choice)
    return paths


def roadmap_for(
    problem: Problem, known: Floats, leg_m: float, angle: float, effort: float = 1.0
) -> tuple[Ints, Roadmap]:
    """The stages' slots, and a roadmap over the users for legs of `leg_m` in each slot.

    The waypoints of the path `known` (N + 1, 2) are added, which keeps any narrow gap that it uses
    open, and so are points round them. Stages merge until the roadmap fits the `effort`.
    """
    ends = known[[0, -1]]
    range_m = problem.slots * leg_m
    reach = ends.mean(axis=0) + np.array([[-range_m], [range_m]]) / 2
    places = np.vstack([known, problem.futures[..., :2].reshape(-1, 2)]).clip(*reach)
    pad_m = PARAMS.padding * np.ptp(places, axis=0).max() + problem.link.altitude_m
    box = np.array([places.min(axis=0) - pad_m, places.max(axis=0) + pad_m]).clip(*reach)
    most_links = effort * PARAMS.most_links / len(problem.futures)
    stages = PARAMS.most_stages
    while True:
        slots = stage_boundaries(problem.slots, stages)
        stage_m = np.diff(slots).min() * leg_m * (1 - SPEED_MARGIN)
        links = len(slots) * problem.num_users * np.ptp(box, axis=0).prod() / stage_m**2
        if links * PARAMS.points_a_leg**2 <= most_links or stages <= PARAMS.least_stages:
            break
        stages = int(0.8 * stages)
    # Legs lose less speed on a finer lattice, but their number grows as its fourth power.
    is_small = links * PARAMS.fine_points_a_leg**4 <= most_links * PARAMS.points_a_leg**2
    spacing_m = stage_m / (PARAMS.fine_points_a_leg if is_small else PARAMS.points_a_leg)
    lattice = lattice_in_reach(box, spacing_m, angle, ends[None], range_m)
    waypoints = np.unique(known[slots], axis=0)
    # A path that hovers has many waypoints alike, of which one is enough.
    distinct = waypoints[np.unique(waypoints // (0.1 * stage_m), axis=0, return_index=True)[1]]
    turned = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    around = distinct[:, None] + stage_m * _AROUND @ turned
    points = np.vstack([ends, waypoints, around.reshape(-1, 2), lattice])
    return slots, roadmap_of(points, np.diff(slots).max() * leg_m, problem.obstacles)
