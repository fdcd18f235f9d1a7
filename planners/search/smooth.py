"""The smooth optimiser: one step of successive convex approximation (SCA), for all UAVs at once.

For a fixed allocation, each slot's weighted rate has a paraboloid below it. A step maximises their
sum. Each leg cost has a paraboloid above it, and each waypoint has one more coordinate for the
cost so far, so that a limit on the whole flight joins only neighbouring waypoints.

The solver gets lengths in steps, costs in typical legs, and rates in units of the steepest slope.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from planners.search.fixed_allocation import FixedAllocation, rate_model, service_radii
from planners.search.interior_point import ALONE, FIXED, Limits, solve
from planners.search.problem import Candidate
from uav_env.airspace.half_planes import MARGIN_M, fleet_half_planes
from uav_env.basics.jit import Floats, Ints
from uav_env.basics.user_table import MIN_RATE
from uav_env.channel.link import peak_rate
from uav_env.motion.kinematics import SPEED_MARGIN
from uav_env.motion.leg_cost import LegCost


class Params(NamedTuple):
    """The constants of a convex step."""

    held_users: int = 4  # A slot holds the counts of this many users, and of those out of range.
    firm_penalty: float = 6.0  # For each slot of the flight. No rise in the rates outweighs it.
    least_slots: int = 50  # A shorter flight has the penalties of one this long.
    zone_penalty: float = 10.0  # This and the next are multiples of the firm penalty.
    speed_penalty: float = 30.0
    fitting_steps: int = 25
    fitting_drag: float = 0.01  # The curvature that keeps a fitted path near the given one.
    fitting_speed_margin: float = 1e-7  # The least cost may be that of the top speed.


PARAMS = Params()
_LENGTHS = np.linspace(0, 1, 33)  # A leg cost's paraboloid lies above it at these lengths.


def smooth_step(
    candidate: Candidate, weights: Floats, target: Ints | None = None, cell_m: float = 0.0
) -> Floats:
    """The paths after a step that raises the users' totals, summed with `weights` (K,).

    It holds the candidate's allocation, or tries for the subcarrier counts `target` (N, K) by moves
    of about `cell_m`. Limits are penalties, so the result may be illegal.
    """
    problem = candidate.problem
    step = _Step(candidate)
    # Water-filling's throughput has no jumps, so it needs no target.
    if target is None or problem.link.fills_water:
        fixed = FixedAllocation.of(candidate, problem.forgives_outages)
        cell_m = 0.0
    else:
        fixed = FixedAllocation(target, target.astype(float))
    model = rate_model(candidate)
    worth = fixed.effective_counts * weights
    unit = problem.step_m
    step.slope[1:, :, :2] = -unit * np.einsum("nk,unkd->nud", worth, model.slopes)
    step.curvature[1:, :, :2] = 2 * unit**2 * np.einsum("nk,unk->nu", worth, model.bends)[..., None]
    if problem.costs:
        reward = float(weights @ (candidate.relaxed.totals - problem.past_totals))
        prices = problem.objective_prices(weights, reward, candidate.spent.sum(axis=0))
        step.slope[-1, :, 2:] = prices * problem.cost_units
    scale = max(np.abs(step.slope).max(), step.curvature.max(), 1e-12)
    step.slope /= scale
    step.curvature /= scale
    rate_penalty = peak_rate(problem.link) / 2 * unit / cell_m / scale if cell_m else step.firm
    return step.solved(SPEED_MARGIN, *step.rate_limits(fixed, rate_penalty))


def fitted(candidate: Candidate) -> Candidate:
    """A candidate nearby that keeps the limits on leg costs, or else comes near to keeping them.

    On the least battery, every leg must have just the length of least power. No step on a trellis
    leads to such a flight.
    """
    given = candidate
    # A taut path may have to leave a user's range, which then needs more subcarriers.
    for rate_share in (1.0, 1e-6):
        candidate = given
        for _ in range(PARAMS.fitting_steps):
            if candidate.is_legal:
                return candidate
            step = _Step(candidate)
            step.curvature[..., :2] = PARAMS.fitting_drag
            fixed = FixedAllocation.of(candidate, candidate.problem.forgives_outages)
            rates = step.rate_limits(fixed, rate_share * step.firm)
            candidate = Candidate(given.problem, step.solved(PARAMS.fitting_speed_margin, *rates))
    return candidate


class _Step:
    """A convex programme in the moves of a candidate's waypoints, numbered by slot and then UAV."""

    def __init__(self, candidate: Candidate) -> None:
        self._candidate = candidate
        self._problem = problem = candidate.problem
        self._unit = problem.step_m
        self._paths = candidate.paths
        self._numbers = np.arange(self._paths[..., 0].size).reshape(problem.slots + 1, -1)
        self.firm = PARAMS.firm_penalty * max(problem.slots, PARAMS.least_slots)
        self.slope = np.zeros((*self._numbers.shape, 2 + len(problem.costs)))
        self.curvature = np.zeros(self.slope.shape)

    def solved(self, speed_margin: float, *rate_limits: Limits) -> Floats:
        """The paths after the best moves, or as they are if the solver diverged."""
        self.curvature[0] = FIXED
        self.curvature[-1, :, :2] = FIXED
        parts = *self._leg_limits(speed_margin), *self._airspace_limits(), *rate_limits
        limits = Limits(*map(np.concatenate, zip(*parts, strict=True)))
        shape = -1, self.slope.shape[2]
        moves = solve(self.curvature.reshape(shape), self.slope.reshape(shape), limits)
        paths = self._paths.copy()
        if (np.abs(moves) < 1e9).all():
            paths[:, 1:-1] += self._unit * moves[self._numbers[1:-1].T, :2]
        return paths

    def rate_limits(self, fixed: FixedAllocation, penalty: float) -> Iterator[Limits]:
        """The discs within which the `fixed` allocation meets the minimum rates."""
        problem, candidate = self._problem, self._candidate
        range_m = problem.slots * self._unit
        if fixed.centres is not None and fixed.radii is not None:
            away = self._paths[:, 1:-1] - fixed.centres[:, :-1]
            uav, n = np.nonzero(fixed.radii[:, :-1] < np.linalg.norm(away, axis=2) + range_m)
            radii = fixed.radii[uav, n] - MARGIN_M
            yield self._discs(self._numbers[n + 1, uav], ALONE, away[uav, n], radii, penalty)
            return
        offsets, gains = candidate.serving_links
        min_rates = candidate.users[..., MIN_RATE]
        radii = service_radii(fixed.counts, min_rates, problem.link, gains) - MARGIN_M
        slack = radii - np.hypot(offsets[..., 0], offsets[..., 1])
        slack = np.where((slack < range_m) & (fixed.counts > 0), slack, np.inf)[:-1]
        last = min(PARAMS.held_users * len(self._paths), problem.num_users) - 1
        widest = np.maximum(np.partition(slack, last, axis=1)[:, last, None], 0.0)
        n, user = np.nonzero(np.isfinite(slack) & (slack <= widest))
        waypoints = self._numbers[n + 1, candidate.service.plain.serving[n, user]]
        yield self._discs(waypoints, ALONE, offsets[n, user], radii[n, user], penalty)

    def _leg_limits(self, speed_margin: float) -> Iterator[Limits]:
        """The speed limit, each leg's costs, and the budgets for their sums."""
        problem = self._problem
        ends, starts = self._numbers[1:].ravel(), self._numbers[:-1].ravel()
        legs = np.diff(self._paths, axis=1).swapaxes(0, 1).reshape(-1, 2)
        longest = np.full(len(legs), self._unit * (1 - speed_margin))
        yield self._discs(ends, starts, legs, longest, PARAMS.speed_penalty * self.firm)
        over = (self._candidate.spent - problem.budgets) / problem.cost_units
        for j, cost in enumerate(problem.costs):
            bend, slope, excess = _paraboloids(cost, legs, self._unit, problem.cost_units[j])
            each_leg = self._limits(ends, starts, bend, slope, excess, 2 * self.firm)
            each_leg.slope[:, 2 + j] = -1.0
            yield each_leg
            if cost.is_limited:
                budget = self._limits(self._numbers[-1], ALONE, 0.0, 0.0, over[:, j], self.firm)
                budget.slope[:, 2 + j] = 1.0
                yield budget

    def _airspace_limits(self) -> Iterator[Limits]:
        """Lines that keep legs out of the zones, and the UAVs apart."""
        problem, numbers = self._problem, self._numbers
        penalty = PARAMS.zone_penalty * self.firm
        for u, v, planes in fleet_half_planes(self._paths, problem.obstacles, problem.separation_m):
            own = numbers[:, u]
            other = np.full(len(numbers), ALONE) if v is None else numbers[:, v]
            n = planes.waypoint
            depths = planes.depth / self._unit
            yield self._limits(own[n], other[n], 0.0, -planes.normal, depths, penalty)
            n = np.flatnonzero(np.isfinite(planes.trust[1:-1])) + 1
            if len(n):
                yield self._discs(own[n], other[n], np.zeros((len(n), 2)), planes.trust[n], penalty)

    def _discs(
        self, waypoints: Ints, earlier: Ints | int, offsets: Floats, radii: Floats, penalty: float
    ) -> Limits:
        """The limits |offset + d| ≤ radius in metres, scaled so that the excess is a length."""
        offsets = offsets / self._unit
        radii = np.maximum(radii, 0.0) / self._unit
        bend = 1 / np.maximum(radii, 0.01)
        excess = bend * (np.einsum("nd,nd->n", offsets, offsets) - radii**2) / 2
        return self._limits(waypoints, earlier, bend, bend[:, None] * offsets, excess, penalty)

    def _limits(
        self,
        waypoints: Ints,
        earlier: Ints | int,
        bend: Floats | float,
        slope: Floats | float,
        excess: Floats,
        penalty: float,
    ) -> Limits:
        count = len(waypoints)
        slopes = np.zeros((count, self.slope.shape[2]))
        slopes[:, :2] = slope
        earlier, bend = np.full(count, earlier), np.full(count, bend)
        return Limits(waypoints, earlier, bend, slopes, excess, np.full(count, penalty))


def _paraboloids(
    cost: LegCost, legs: Floats, step_m: float, unit: float
) -> tuple[Floats, Floats, Floats]:
    """The bend, slope and excess of the flattest paraboloid above the cost of each of `legs`.

    It touches the cost at the leg (2,), or at a short one along x if the UAV hovers. It must bend
    enough to clear the cost both at other lengths and at other headings.
    """

    def curve(lengths: Floats) -> Floats:
        return cost.of_lengths(step_m * lengths) / unit

    lengths = np.linalg.norm(legs, axis=1) / step_m
    headings = np.where(lengths[:, None] > 1e-9, legs / step_m, (1.0, 0.0))
    headings /= np.linalg.norm(headings, axis=1, keepdims=True)
    touching = np.maximum(lengths, 1e-3)
    height = curve(touching)
    slope = (curve(touching + 1e-5) - curve(touching - 1e-5)) / 2e-5
    apart = _LENGTHS - touching[:, None]
    above_tangent = curve(_LENGTHS) - height[:, None] - slope[:, None] * apart
    along = (2 * above_tangent / (apart**2 + 1e-6)).max(axis=1)
    bend = np.maximum(np.maximum(1.05 * along, slope / touching), 0.0)
    shift = lengths - touching
    excess = height + slope * shift + bend * shift**2 / 2 - curve(lengths)
    return bend, (slope + bend * shift)[:, None] * headings, excess
