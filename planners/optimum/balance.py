"""Flights for the objectives that weigh users against each other: starts, and their polish."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from planners.optimum.nudge import field_of, kept_in_hand, nudged
from planners.optimum.polish import convex_step
from planners.paths import path_length
from planners.terms import shared_terms, shares_of
from uav_env import Flight, Scenario
from uav_env.basics.clock import Deadline
from uav_env.basics.jit import Floats, Ints
from uav_env.problem.timeline import timeline
from uav_env.radio.sharing import Shares
from uav_env.scoring import fixed_schedule_along, judged

_REPAIRS = 7  # Steps towards a legal flight.
_WINDOW = 6  # Steps over which progress is judged.
_TOLERANCE = 1e-4
_CONVEX_EVERY = 3
_STOPS = 12  # In a tour. More users are first gathered into as many groups.


class Draft(NamedTuple):
    """A legal path, and its score if subcarriers could be split."""

    flight: Flight
    shares: Shares
    value: float


def draft_of(scenario: Scenario, path: Floats, earned: Floats | float = 0.0) -> Draft:
    """Whether a path is legal doesn't depend on who gets the spare subcarriers."""
    path = np.array(path, order="C")
    flight = judged(scenario, path, fixed_schedule_along(scenario, path))
    if scenario.objective.is_sum_rate:
        shares = Shares(
            flight.allocation.astype(float), flight.totals, np.ones(len(scenario.users))
        )
    else:
        shares = shares_of(flight, earned)
    return Draft(flight, shares, scenario.utility.of(shares.totals))


def _stepped(draft: Draft, weights: Floats, obstacles: Floats) -> Floats | None:
    flight, terms = draft.flight, shared_terms(draft.flight, draft.shares)
    counts = terms.counts * ~(flight.outage[:, None] & flight.scenario.forgives_outages)
    terms = terms._replace(counts=counts, worth=terms.worth * weights)
    return convex_step(flight.scenario, obstacles, flight.trajectory, terms, 0.0)


def balance(
    scenario: Scenario,
    obstacles: Floats,
    path: Floats,
    deadline: Deadline,
    rival: float,
    steps: int,
    earned: Floats | float = 0.0,
) -> tuple[Draft | None, int]:
    """Polish a rough path. Also return the steps taken. It gives up if `rival` is out of reach.

    The weights of the best allocation say what each user's rate is worth, so a step that raises
    the weighted sum leads uphill. It is shortened until the score really rises.
    """
    draft, taken, is_city = draft_of(scenario, path, earned), 1, bool(scenario.channel.city)

    def stepped(weights: Floats, share: float, turn: int) -> Floats | None:
        """In a city, most steps are nudges. A convex one still pulls a slack path taut."""
        path = draft.flight.trajectory
        if is_city and turn % _CONVEX_EVERY:
            field = field_of(scenario, obstacles, weights)
            return nudged(field, path, share * field.step_m / 2, turn)
        moved = _stepped(draft, weights, obstacles)
        return None if moved is None else path + share * (moved - path)

    while not draft.flight.feasible:
        faults = draft.flight.violations
        moved = stepped(draft.shares.weights, 1.0, 0 if faults["zone"] + faults["speed"] else 1)
        if moved is None or taken > _REPAIRS * (1 + is_city) or deadline.expired:
            return None, taken
        draft, taken = draft_of(scenario, moved, earned), taken + 1
    weights, share, values = draft.shares.weights, 1.0, [draft.value]
    while len(values) <= steps and not deadline.expired:
        if (moved := stepped(weights, share, len(values))) is None:
            break
        trial = draft_of(scenario, moved, earned)
        if trial.flight.feasible and trial.value > draft.value:
            draft, share = trial, min(1.0, 1.5 * share)
        else:
            share *= 0.6
        # The weights jump where a slot changes hands. Their mean leads along such a ridge.
        weights = (weights + trial.shares.weights) / 2
        values.append(draft.value)
        if len(values) > _WINDOW:
            gain = draft.value - values[-1 - _WINDOW]
            if gain <= _TOLERANCE * draft.value or draft.value + 6 * gain < rival:
                break
    if is_city:
        field = field_of(scenario, obstacles, weights)
        trial = draft_of(scenario, kept_in_hand(field, draft.flight.trajectory), earned)
        draft = trial if trial.flight.feasible else draft
    return draft, taken + len(values)


def tours(scenario: Scenario) -> Iterator[Floats]:
    """Paths that pass the users in short orders, the shortest first. They ignore the zones."""
    spec, rng, seen = scenario.flight, np.random.default_rng(0), set()
    places = _gathered(timeline(scenario)[..., :2].mean(axis=0))
    ends = np.array([spec.start, spec.end])
    for turn in range(200):
        # Later tours are short for a blurred map, and leave out some users.
        blur = rng.normal(0, 0.2 * np.ptp(places, axis=0).max() * (turn > 0), places.shape)
        order = short_order(ends, places + blur)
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


def short_order(ends: Floats, places: Floats) -> Ints:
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
