"""`mpc` for the fair objectives by sample average approximation, where users wander or links fade.

    maximise over paths (1 / F) Σ_f objective(the users' totals in sampled future f)

A plan for one forecast counts on good links that may never come, so a user can be left with
nothing. With sampled futures, a sure link now counts for more than a lucky one later.
"""

import math
from typing import NamedTuple

import numpy as np

from planners.mpc.sca import FairController
from planners.paths import constant_speed, reachable_obstacles
from planners.search.label_search import roadmap_paths
from uav_env import Scenario
from uav_env.airspace.geometry import X, Y, is_free
from uav_env.basics.clock import Deadline
from uav_env.basics.jit import Floats
from uav_env.basics.user_table import FADING
from uav_env.objectives.utility import Utility
from uav_env.observation.reading import Observed
from uav_env.problem.timeline import timeline
from uav_env.service.registry import service_along
from uav_env.service.relaxed import Supply, relaxed_allocation

_MOST_SLOTS, _MOST_WORK = 200, 6400  # The second is slots × users², which rollouts grow with.
_SEARCHES = 12  # One flight searches for a new route this often.
_ROUTE_FUTURES, _FUTURES = 8, 32  # That search samples fewer futures than all else does.
_LEAST_SEARCH_S = 0.5  # With less time for a decision, the route is kept.
_TURNS = np.exp(2j * np.pi * np.arange(16) / 16)
# The next waypoint is tried at these offsets, in steps.
_OFFSETS = np.r_[0, 0.08 * _TURNS, 0.2 * _TURNS, 0.45 * _TURNS]


def needs_sampling(scenario: Scenario) -> bool:
    """Whether a forecast can be wrong, and the flight is small enough to sample its futures."""
    slots, users = scenario.flight.slots, len(scenario.users)
    wanders = scenario.mobility.model not in ("static", "constant-velocity")
    is_small = slots <= _MOST_SLOTS and slots * users**2 <= _MOST_WORK
    return is_small and (wanders or scenario.channel.fades)


class StochasticController(FairController):
    """In every slot, it weighs the users by rollouts, and moves the next waypoint to suit them."""

    def _decide(self, seen: Observed, seconds: float) -> tuple[Floats, Floats]:
        spec = self._setting.flight
        here = spec.end - seen.end
        try:
            rest = self._rest(seen, here)
        except ValueError:  # The observation's rounding put the UAV a hair inside a zone.
            return super()._decide(seen, 0.0)
        known = self.path if self.path is not None else constant_speed(rest)
        if known is None:  # The shield knows the way.
            return seen.end / spec.step_m, seen.weights
        futures, obstacles = self._futures(rest, seen), reachable_obstacles(rest)
        past_totals = rest.utility.carried_over(seen.totals)
        paths, every = [np.vstack([here, known[-seen.slots_left :]])], -(-spec.slots // _SEARCHES)
        if (spec.slots - seen.slots_left) % every == 0 and seconds * every > _LEAST_SEARCH_S:
            if rest.link.is_smooth:  # Without shadows, the plan for one forecast is a good one.
                self._plan(seen, here, Deadline(seconds * every / 2))
                improved = known if self.path is None else self.path
                paths.append(np.vstack([here, improved[-seen.slots_left :]]))
            angle, few = 0.6 * seen.slots_left, futures[:_ROUTE_FUTURES]
            paths += roadmap_paths(rest, obstacles, paths[-1], angle, past_totals, few)
        plans = [_plan_along(rest, path, futures, past_totals) for path in paths]
        plan = max(plans, key=lambda plan: plan.value)
        path, weights = plan.path, _rollout_weights(rest.utility, plan)
        if seen.slots_left > 1:
            path[1] = _best_next(rest, obstacles, path, futures[:, 1], weights)
        self.path, self._places = path, here + seen.places
        self._counts, self._weights = plan.parts, weights
        return (path[1] - here) / spec.step_m, weights

    def _futures(self, rest: Scenario, seen: Observed) -> Floats:
        """(F, n + 1, K, 4): the forecast, with Gauss-Markov changes of velocity and shadowing."""
        mobility, channel = self._setting.mobility, self._setting.channel
        slot_s, slots, users = rest.flight.slot_s, seen.slots_left, len(seen.places)
        # Tracks and plug-ins have no such model, so their users stray by a part of their speed.
        spread = 0.3 * np.linalg.norm(seen.velocities, axis=1, keepdims=True) + 0.3
        known = {"static": 0.0, "constant-velocity": 0.0, "gauss-markov": mobility.spread_mps}
        spread, rng = known.get(mobility.model, spread), np.random.default_rng(0)
        changes = spread * _gauss_markov(rng, slot_s / mobility.correlation_s, (slots, users, 2))
        futures = np.ones((_FUTURES, slots + 1, users, FADING + 1))
        futures[..., :FADING] = timeline(rest)[..., :FADING]
        futures[:, 1:, :, :2] += slot_s * changes.cumsum(axis=1)
        decay = slot_s / channel.shadowing_correlation_s
        shadowing_db = channel.shadowing_db * _gauss_markov(rng, decay, (slots, users))
        if channel.rician_k_db is None:  # Otherwise what is observed is mostly gone a slot later.
            shadowing_db += np.exp(-decay * np.arange(1, slots + 1))[:, None] * seen.fading_db
        futures[:, 1:, :, FADING] = 10 ** (shadowing_db / 10)
        return futures


def _gauss_markov(rng: np.random.Generator, decay: float, shape: tuple[int, ...]) -> Floats:
    """(F, *shape): processes along the slots that start at 0 and tend to a spread of 1.

    Each sample is followed by its mirror image, so that their mean is 0.
    """
    kicks, memory = rng.normal(size=(_FUTURES // 2, *shape)), np.exp(-decay)
    kicks = np.stack([kicks, -kicks], axis=1).reshape(_FUTURES, *shape)
    values = np.sqrt(1 - memory**2) * kicks
    for slot in range(1, shape[0]):
        values[:, slot] += memory * values[:, slot - 1]
    return values


def _supply(scenario: Scenario, points: Floats, users: Floats) -> Supply:
    return service_along(points, users, scenario.link).supply


class _Plan(NamedTuple):
    """A path for the n slots that are left, and what it brings in each of F futures."""

    path: Floats  # (n + 1, 2)
    needed: Floats  # (F, K): the totals so far, with all that the minimum rates will add
    spare: Floats  # (F, n, K): what a slot's spare subcarriers would give each user
    parts: Floats  # (n, K): the best sharing of those subcarriers for the mean of `spare`
    value: float  # The mean objective under that sharing.


def _plan_along(scenario: Scenario, path: Floats, futures: Floats, past: Floats | float) -> _Plan:
    """The plan along `path`, for users whose totals so far are `past` (K,)."""
    users, shape = futures[:, 1:].reshape(-1, *futures.shape[2:]), (len(futures), len(path) - 1, -1)
    supply = _supply(scenario, np.tile(path[1:], (len(futures), 1)), users)
    spare = (supply.rates * supply.spare[:, None]).reshape(shape)
    needed = past + (supply.rates * supply.needs).reshape(shape).sum(axis=1)
    mean = Supply(spare.mean(axis=0), np.zeros(spare.shape[1:], int), np.ones(len(path) - 1, int))
    parts = relaxed_allocation(mean, scenario.utility, needed.mean(axis=0)).counts
    value = scenario.utility.smoothed(needed + (spare * parts).sum(axis=1)).mean()
    return _Plan(path, needed, spare, parts, float(value))


def _rollout_weights(utility: Utility, plan: _Plan) -> Floats:
    """Each user's weight, from the objective's rise if it gets the next slot's spare subcarriers.

    The env gives them all to one user, so multipliers for fractions would mislead. The rise comes
    from a rollout of each future with a greedy scheduler, which counts on the plan for later slots.
    """
    spare, each = plan.spare, np.eye(plan.spare.shape[2])
    takers = np.vstack([each, 0 * each[0]])[:, None]  # In the last row, nobody gets the slot.
    totals, planned = plan.needed + takers * spare[:, 0], spare.mean(axis=0) * plan.parts
    for slot in range(1, spare.shape[1]):
        options = totals[..., None, :] + each * spare[:, slot, None]
        best = utility.smoothed(options + planned[slot + 1 :].sum(axis=0)).argmax(axis=-1)
        totals = totals + each[best] * spare[:, slot]
    values = utility.smoothed(totals).mean(axis=1)
    weights = np.maximum(values[:-1] - values[-1], 1e-9) / (spare[:, 0].mean(axis=0) + 1e-9)
    return weights / weights.max()


def _best_next(
    scenario: Scenario, obstacles: Floats, path: Floats, users: Floats, weights: Floats
) -> Floats:
    """The point near `path[1]` with the highest mean weighted rate over the tables in `users`."""
    step_m = scenario.flight.step_m
    points = path[1] + step_m * np.column_stack([_OFFSETS.real, _OFFSETS.imag])

    def is_legal(x: float, y: float) -> bool:
        return all(
            math.dist((x, y), end) <= step_m and is_free(end[X], end[Y], x, y, obstacles)
            for end in (path[0], path[2])
        )

    points = points[[True, *(is_legal(x, y) for x, y in points[1:])]]
    tables = np.tile(users, (len(points), 1, 1))
    supply = _supply(scenario, np.repeat(points, len(users), 0), tables)
    rates = supply.rates * weights
    values = (rates * supply.needs).sum(axis=1) + supply.spare * rates.max(axis=1)
    return points[values.reshape(len(points), -1).mean(axis=1).argmax()]
