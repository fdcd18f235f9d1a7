"""Flights for the objectives that weigh users against each other: starts, and their polish."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from planners.fixed_allocation import fixed_from_relaxed, relaxed_allocation_of
from planners.optimum.heuristics.local_search import local_problem, local_search_step, with_margin
from planners.optimum.heuristics.sca import convex_step
from planners.paths import path_length
from uav_env import Flight, Scenario
from uav_env.allocation.relaxed import RelaxedAllocation
from uav_env.basics.clock import Deadline
from uav_env.basics.jit import Floats, Ints
from uav_env.problem.timeline import timeline
from uav_env.scoring import checked_flight, fixed_schedule_along

_REPAIRS = 7  # Steps towards a legal flight.
_WINDOW = 6  # Steps over which progress is judged.
_TOLERANCE = 1e-4
_CONVEX_EVERY = 3
_STOPS = 12  # In a tour. More users are first gathered into as many groups.


class Candidate(NamedTuple):
    """A legal path, and its score if subcarriers could be split."""

    flight: Flight
    shares: RelaxedAllocation
    value: float


def candidate_of(scenario: Scenario, path: Floats, earned: Floats | float = 0.0) -> Candidate:
    """Whether a path is legal doesn't depend on who gets the spare subcarriers."""
    path = np.array(path, order="C")
    flight = checked_flight(scenario, path, fixed_schedule_along(scenario, path))
    if scenario.objective.is_sum_rate:
        shares = RelaxedAllocation(
            flight.allocation.astype(float), flight.totals, np.ones(len(scenario.users))
        )
    else:
        shares = relaxed_allocation_of(flight, earned)
    return Candidate(flight, shares, scenario.utility.of(shares.totals))


def _stepped(candidate: Candidate, weights: Floats, obstacles: Floats) -> Floats | None:
    flight, terms = candidate.flight, fixed_from_relaxed(candidate.flight, candidate.shares)
    counts = terms.counts * ~(flight.outage[:, None] & flight.scenario.forgives_outages)
    terms = terms._replace(counts=counts, worth=terms.worth * weights)
    return convex_step(flight.scenario, obstacles, flight.trajectory, terms, 0.0)


def weighted_sca(
    scenario: Scenario,
    obstacles: Floats,
    path: Floats,
    deadline: Deadline,
    rival: float,
    steps: int,
    earned: Floats | float = 0.0,
) -> tuple[Candidate | None, int]:
    """Polish a rough path. Also return the steps taken. It gives up if `rival` is out of reach.

    The weights of the best allocation say what each user's rate is worth, so a step that raises
    the weighted sum leads uphill. It is shortened until the score really rises.
    """
    candidate, taken, is_city = candidate_of(scenario, path, earned), 1, bool(scenario.channel.city)

    def stepped(weights: Floats, share: float, turn: int) -> Floats | None:
        """In a city, most steps are nudges. A convex one still pulls a slack path taut."""
        path = candidate.flight.trajectory
        if is_city and turn % _CONVEX_EVERY:
            problem = local_problem(scenario, obstacles, weights)
            return local_search_step(problem, path, share * problem.step_m / 2, turn)
        moved = _stepped(candidate, weights, obstacles)
        return None if moved is None else path + share * (moved - path)

    while not candidate.flight.feasible:
        faults = candidate.flight.violations
        moved = stepped(candidate.shares.weights, 1.0, 0 if faults["zone"] + faults["speed"] else 1)
        if moved is None or taken > _REPAIRS * (1 + is_city) or deadline.expired:
            return None, taken
        candidate, taken = candidate_of(scenario, moved, earned), taken + 1
    weights, share, values = candidate.shares.weights, 1.0, [candidate.value]
    while len(values) <= steps and not deadline.expired:
        if (moved := stepped(weights, share, len(values))) is None:
            break
        trial = candidate_of(scenario, moved, earned)
        if trial.flight.feasible and trial.value > candidate.value:
            candidate, share = trial, min(1.0, 1.5 * share)
        else:
            share *= 0.6
        # The weights jump where a slot changes hands. Their mean leads along such a ridge.
        weights = (weights + trial.shares.weights) / 2
        values.append(candidate.value)
        if len(values) > _WINDOW:
            gain = candidate.value - values[-1 - _WINDOW]
            if gain <= _TOLERANCE * candidate.value or candidate.value + 6 * gain < rival:
                break
    if is_city:
        problem = local_problem(scenario, obstacles, weights)
        trial = candidate_of(scenario, with_margin(problem, candidate.flight.trajectory), earned)
        candidate = trial if trial.flight.feasible else candidate
    return candidate, taken + len(values)


def tours(scenario: Scenario) -> Iterator[Floats]:
    """Paths that pass the users in short orders, the shortest first. They ignore the zones."""
    spec, rng, seen = scenario.flight, np.random.default_rng(0), set()
    places = _gathered(timeline(scenario)[..., :2].mean(axis=0))
    ends = np.array([spec.start, spec.end])
    for turn in range(200):
        # Later tours are short for a blurred map, and leave out some users.
        blur = rng.normal(0, 0.2 * np.ptp(places, axis=0).max() * (turn > 0), places.shape)
        order = two_opt(ends, places + blur)
        order = order[rng.random(len(order)) > 0.15 * (turn > 2)]
        if tuple(order) not in seen and len(order):
            seen.add(tuple(order))
            yield timed(np.vstack([ends[0], places[order], ends[1]]), spec.slots, spec.step_m)


def _gathered(places: Floats) -> Floats:
    """At most `_STOPS` of them, far apart, each moved to the middle of those nearest to it."""
    chosen = [0]
    while len(chosen) < min(_STOPS, len(places)):
        apart = np.linalg.norm(places[:, None] - places[chosen], axis=2)
        chosen.append(int(apart.min(axis=1).argmax()))
    group = np.linalg.norm(places[:, None] - places[chosen], axis=2).argmin(axis=1)
    return np.array([places[group == each].mean(axis=0) for each in np.unique(group)])


def two_opt(ends: Floats, places: Floats) -> Ints:
    """Reverse stretches of the order for as long as that shortens the tour."""
    points = np.vstack([places, ends])
    apart = np.linalg.norm(points[:, None] - points, axis=2)
    order = np.r_[-2, np.argsort(apart[-2, :-2] - apart[-1, :-2]), -1]
    while True:
        a, b = order[:-1], order[1:]
        saved = apart[a, b][:, None] + apart[a, b] - apart[np.ix_(a, a)] - apart[np.ix_(b, b)]
        first, last = np.unravel_index(np.triu(saved, 1).argmax(), saved.shape)
        if last <= first or saved[first, last] < 1e-6:
            return order[1:-1]
        order[first + 1 : last + 1] = order[last:first:-1].copy()


def timed(stops: Floats, slots: int, step_m: float) -> Floats:
    """At full speed with equal waits. Too long a tour is drawn towards its middle until it fits."""
    stops, middle = stops.copy(), stops.mean(axis=0)
    for _ in range(40):
        if path_length(stops) <= slots * step_m:
            break
        stops[1:-1] += 0.07 * (middle - stops[1:-1])
    legs = np.linalg.norm(np.diff(stops, axis=0), axis=1) / step_m
    wait = max(slots - legs.sum(), 1e-6) / (len(stops) - 2)
    times = np.cumsum(np.r_[0, np.column_stack([legs, np.full(len(legs), wait)]).ravel()[:-1]])
    points, at = np.repeat(stops, 2, axis=0)[1:-1], np.linspace(0, times[-1], slots + 1)
    return np.column_stack([np.interp(at, times, values) for values in points.T])
