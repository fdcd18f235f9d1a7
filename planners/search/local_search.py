"""From rough paths to a legal flight at a local optimum, by convex steps and steps on patches.

Each step raises w · T, where T are the users' totals. The weights w are the Lagrange multipliers of
the best allocation, so that direction raises the score too. Convex steps follow slopes and pull a
path taut. Patches find what has no slope: the edges of shadows, a change of the serving UAV, and a
way out of hovering where moving costs less.
"""

import math
from typing import NamedTuple

import numpy as np

from planners.search.patches import Patches, patch_step
from planners.search.problem import Candidate, Problem
from planners.search.smooth import fitted, smooth_step
from uav_env.airspace.geometry import X, Y, is_circle, length, nearest_on_core, polygon_depth
from uav_env.airspace.half_planes import MARGIN_M
from uav_env.basics.clock import Deadline, now
from uav_env.basics.jit import Floats, Ints, leaf


class Params(NamedTuple):
    """The constants of local search. Radii are in steps of the UAV."""

    widest_radius: float = 1.9  # That of a full step in the line search, which may shorten it.
    first_radius: float = 0.5  # That at which a descent begins.
    rough_radius: float = 1 / 16  # Where there are slopes, convex steps take over from here.
    rough_doubt: float = 1e-3  # A rough path this far below the rival is given up.
    finest_radius: float = 4e-4
    shrink: float = 0.7
    fine_radius: float = 5e-3  # Below this there is little to gain, so it shrinks twice as fast.
    worth_repeating: float = 0.02  # A radius is kept while a step gains this × radius × √N slots.
    most_patch_steps: int = 150
    softness: float = 4.0  # A fault of this many radii costs one slot's peak throughput.
    repair_radii: tuple[float, ...] = (4, 16, 4, 1)  # Times the last, for steps without faults.
    repairs: int = 10  # It may take this many steps towards a legal flight.
    most_steps: int = 80
    window: int = 6  # Where steps may fail, progress is judged over this many.
    tolerance: float = 2e-5  # A smaller relative rise for each step ends the search.
    hope: float = 6.0  # It gives up if this many times its last rise wouldn't reach the rival.
    room: float = 1e-3  # It gets at least this part more of a leg cost than any flight needs.
    # The work in microseconds, for each slot of a step and for each link of an allocation.
    slot_work: float = 15.0
    link_work: float = 6.0


class Hint(NamedTuple):
    """What is known of rough paths that a relaxation found."""

    weights: Floats | None = None  # (K,): the users' weights, at which they are good
    cell_m: float = 0.0  # The side of their cells.
    counts: Ints | None = None  # (N, K): the subcarriers that those cells promised


PARAMS = Params()


class LocalSearch:
    """The local search of one problem. `work` is its effort so far, in about microseconds."""

    def __init__(self, problem: Problem, deadline: Deadline, params: Params = PARAMS) -> None:
        self.problem = problem
        self.deadline = deadline
        self.params = params
        self.work = 0.0
        self._roomy = problem.with_room(self.params.room)
        self._is_separable = problem.utility.is_separable
        # No slope leads out of a forgiven outage. The separable proof's own paths avoid those.
        has_dead_ends = problem.forgives_outages and not self._is_separable
        is_plain = problem.has_slopes and not problem.costs and len(problem.ends) == 1
        self._needs_patches = has_dead_ends or not is_plain

    def improved(self, paths: Floats, rival: float = 0.0, hint: Hint | None = None) -> Candidate:
        """The best candidate that is found from rough `paths` (U, N + 1, 2), legal or not.

        It may give up if the value `rival` is out of reach.
        """
        weights, cell_m, target = hint or Hint()
        problem, params = self._roomy, self.params
        paths = out_of_polygons(problem, paths)
        if self._is_separable:
            weights = np.ones(problem.num_users)
        if weights is not None and self._needs_patches:
            weights = weights / max(weights.max(), 1e-300)
            radius = min(4 * cell_m / problem.step_m, 1.0) or params.first_radius
            paths, radius = self._soft_steps(paths, weights, radius, params.rough_radius)
            rough = Candidate(self.problem, paths)
            if self._is_separable and rough.value < (1 - params.rough_doubt) * rival:
                return rough
            if not problem.has_slopes:
                paths = self.descended(paths, weights, radius, params.finest_radius)
        elif weights is not None and target is not None and not self.deadline.expired:
            paths = smooth_step(Candidate(problem, paths), weights, target, cell_m)
        # Where only patches see the rates and the weights are fixed, the descent has done it all.
        steps = 0 if self._is_separable and not problem.has_slopes else params.most_steps
        found = self.climbed(Candidate(problem, paths), steps, rival)
        if not problem.link.is_smooth and found.value > rival and not self.deadline.expired:
            found = self._with_margin(found)
        if problem is not self.problem:
            found = Candidate(self.problem, found.paths)
        # Convex steps hold one allocation, and so can't serve several futures.
        return fitted(found) if found.excess.any() and len(problem.futures) == 1 else found

    def descended(
        self, paths: Floats, weights: Floats, radius: float, finest: float, *uavs: int
    ) -> Floats:
        """The paths after steps on patches whose `radius` shrinks to `finest`, for some `uavs`.

        Small faults cost little at first, so that a rough path keeps its good places while it is
        pulled taut. The last steps allow none. They begin in time to end by the deadline.
        """
        paths, radius = self._soft_steps(paths, weights, radius, finest, *uavs)
        for turn, scale in enumerate(self.params.repair_radii):
            if self.deadline.expired or not Candidate(self._roomy, paths).bad_legs:
                break
            patches = Patches(scale * radius * self.problem.step_m, turn)
            paths, _ = self._patch_steps(paths, weights, patches, *uavs)
        return paths

    def _soft_steps(
        self, paths: Floats, weights: Floats, radius: float, finest: float, *uavs: int
    ) -> tuple[Floats, float]:
        params = self.params
        worth_repeating = params.worth_repeating * math.sqrt(self.problem.slots)
        step_s = 0.0
        for turn in range(params.most_patch_steps):
            if radius < finest or self.deadline.remaining_s < 2 * len(params.repair_radii) * step_s:
                break
            began = now()
            radius_m = radius * self.problem.step_m
            patches = Patches(radius_m, turn, params.softness * radius_m)
            paths, gain = self._patch_steps(paths, weights, patches, *uavs)
            step_s = now() - began
            if radius < params.fine_radius:
                radius *= params.shrink**2
            elif gain <= worth_repeating * radius:
                radius *= params.shrink
        return paths, radius

    def _patch_steps(
        self, paths: Floats, weights: Floats, patches: Patches, *uavs: int
    ) -> tuple[Floats, float]:
        """The paths after a step for each of `uavs`, or for all, and the gain in slots."""
        gain = 0.0
        for own in uavs or range(len(paths)):
            outcome = patch_step(self._roomy, weights, paths, own, patches)
            paths = outcome.paths
            gain += outcome.gain
            self.work += self.params.slot_work * self.problem.slots
        return paths, gain

    def climbed(self, candidate: Candidate, steps: int, rival: float = 0.0) -> Candidate:
        """The best candidate within some `steps`, after those that make it legal.

        A backtracking line search shortens a step until the value really rises.
        """
        params = self.params
        candidate = self._repaired(candidate)
        if not candidate.is_legal:
            return candidate
        weights = candidate.relaxed.weights
        share = 1.0
        values = [candidate.value]
        window = params.window if self._needs_patches or not self._is_separable else 1
        while len(values) <= steps and not self.deadline.expired:
            trial = self._step(candidate, weights, share, len(values))
            if trial.is_legal and trial.value > candidate.value:
                candidate = trial
                share = min(1.0, 1.5 * share)
            else:
                share *= 0.6
            # The weights jump where a slot changes hands. Their mean leads along such a ridge.
            weights = (weights + trial.relaxed.weights) / 2
            values.append(candidate.value)
            if len(values) > window:
                rise = candidate.value - values[-1 - window]
                is_hopeless = candidate.value + params.hope * rise < rival
                if is_hopeless or rise <= window * params.tolerance * candidate.value:
                    break
        return candidate

    def _repaired(self, candidate: Candidate) -> Candidate:
        """The first legal candidate that full steps lead to, or else the least faulty."""
        tried = [candidate]
        while not candidate.is_legal:
            if len(tried) > self.params.repairs or self.deadline.expired:
                return max(tried, key=lambda each: each.rank)
            turn = 0 if candidate.bad_legs else len(tried)
            candidate = self._step(candidate, candidate.relaxed.weights, 1.0, turn)
            if candidate.bad_legs:
                paths = out_of_polygons(candidate.problem, candidate.paths)
                candidate = Candidate(candidate.problem, paths)
            tried.append(candidate)
        return candidate

    def _step(self, candidate: Candidate, weights: Floats, share: float, turn: int) -> Candidate:
        """The candidate after `share` of a step. Turn 0 takes a convex one if that is possible."""
        problem, paths = candidate.problem, candidate.paths
        if problem.has_slopes:
            is_convex = turn % 3 != 1 or not self._needs_patches
        else:
            is_convex = turn % 3 == 0 and len(problem.futures) == 1
        if is_convex:
            moved = paths + share * (smooth_step(candidate, weights) - paths)
            self.work += self.params.slot_work * paths[..., 0].size
        else:
            radius_m = share * self.params.widest_radius * problem.step_m
            moved, _ = self._patch_steps(paths, weights, Patches(radius_m, turn))
        if not self._is_separable:
            self.work += self.params.link_work * problem.slots * problem.num_users
        return Candidate(problem, moved)

    def _with_margin(self, candidate: Candidate) -> Candidate:
        """The candidate, moved so that a tiny error puts no waypoint in a shadow, if it can be."""
        patches = Patches(8 * MARGIN_M, 1, margin_m=MARGIN_M)
        paths, _ = self._patch_steps(candidate.paths, candidate.relaxed.weights, patches)
        trial = Candidate(candidate.problem, paths)
        return trial if trial.is_legal else candidate


def out_of_polygons(problem: Problem, paths: Floats) -> Floats:
    """A copy of `paths` (U, N + 1, 2), with each waypoint that is in a polygon just outside it.

    A path from a relaxation may lie up to a cell deep in a zone. Steps know a polygon only by its
    edges, and so would keep such a waypoint on the wrong side of the nearest one.
    """
    paths = np.array(paths, order="C")
    obstacles = np.array(problem.airspace.inflated)
    for path in paths:
        _project(path, obstacles)
    return paths


@leaf
def _project(path: Floats, obstacles: Floats) -> None:
    for n in range(1, len(path) - 1):
        x, y = path[n, X], path[n, Y]
        if polygon_depth(x, y, obstacles) == -np.inf:
            continue
        least = np.inf
        for j in range(len(obstacles)):
            if is_circle(obstacles, j):
                continue
            # The forbidden side of an edge is its left, so the way out is to its right.
            ax, ay, bx, by, radius = obstacles[j]
            dx, dy = bx - ax, by - ay
            scale = (max(radius, 0.0) + MARGIN_M) / length(dx, dy)
            cx, cy = nearest_on_core(x, y, obstacles, j)
            qx, qy = cx + scale * dy, cy - scale * dx
            # Where polygons overlap, the nearest edge of one may lie inside another.
            if length(qx - x, qy - y) < least and polygon_depth(qx, qy, obstacles) == -np.inf:
                path[n, X], path[n, Y] = qx, qy
                least = length(qx - x, qy - y)
