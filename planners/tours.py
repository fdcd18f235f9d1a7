"""Tours past the users, by the 2-opt heuristic for the travelling salesman problem.

2-opt replaces two legs a → b and c → d by a → c and b → d, whenever that is shorter.
"""

from collections.abc import Iterator

import numpy as np

from planners.paths import Visits, dash, path_length
from uav_env import Scenario
from uav_env.basics.jit import Floats, Ints
from uav_env.motion.kinematics import leg_lengths

_STOPS = 24  # A tour has at most this many. More users are first gathered into as many groups.
_SHRINKS = 21  # A tour round the zones is shrunk in this many steps, until it fits the time.
_MOST_PULLS = 400


def tours(ends: Floats, places: Floats, slots: int, leg_m: float) -> Iterator[Floats]:
    """Paths (slots + 1, 2) between `ends` (2, 2) past `places` (P, 2), the shortest first.

    Their legs are `leg_m` long, and they ignore the zones.
    """
    rng = np.random.default_rng(0)
    places = _gathered(places)
    seen = set()
    for turn in range(200):
        # Later tours are short for a blurred map, and leave out some users.
        blur_m = 0.2 * np.ptp(places, axis=0).max() if turn > 0 else 0.0
        left_out = 0.15 if turn > 2 else 0.0
        order = two_opt(ends, places + rng.normal(0, blur_m, places.shape))
        order = order[rng.random(len(order)) > left_out]
        if tuple(order) not in seen and len(order):
            seen.add(tuple(order))
            yield timed(np.vstack([ends[0], places[order], ends[1]]), slots, leg_m)


def legal_tour(scenario: Scenario, places: Floats) -> Floats | None:
    """(N + 1, 2): a short tour of `places` (P, 2) round the zones, at full speed, with equal waits.

    Too long a tour is drawn towards its middle until it fits. Without any route to the end,
    the result is None.
    """
    spec = scenario.flight
    visits = Visits(scenario)
    places = _gathered(places)
    places = places[two_opt(scenario.ends[0], places)]
    if (middle := visits.nearest(places.mean(axis=0))) is None:
        return None
    for share in np.linspace(0, 1, _SHRINKS):
        goals = places + share * (middle - places)
        if path_length(np.vstack([spec.start, goals, spec.end])) > spec.range_m:
            continue
        stops = [stop for stop in map(visits.nearest, goals) if stop is not None]
        if (path := dash(scenario, *stops)) is not None:
            return path
    return None


def _gathered(places: Floats) -> Floats:
    """The centres of at most `_STOPS` groups of `places`, by farthest-point clustering."""
    chosen = [0]
    while len(chosen) < min(_STOPS, len(places)):
        apart = np.linalg.norm(places[:, None] - places[chosen], axis=2)
        chosen.append(int(apart.min(axis=1).argmax()))
    group = np.linalg.norm(places[:, None] - places[chosen], axis=2).argmin(axis=1)
    return np.array([places[group == each].mean(axis=0) for each in np.unique(group)])


def two_opt(ends: Floats, places: Floats) -> Ints:
    """(P,): a short order in which to visit `places` (P, 2) between the two `ends` (2, 2)."""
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
    """(slots + 1, 2): a flight through `stops` at full speed, with equal waits.

    Too long a tour has its corners cut until it fits, which keeps it near all its stops.
    """
    stops = stops.copy()
    pull_m = path_length(stops) / (50 * len(stops))
    for _ in range(_MOST_PULLS):
        if path_length(stops) <= slots * step_m:
            break
        headings = np.diff(stops, axis=0) / (leg_lengths(stops)[:, None] + 3 * pull_m)
        stops[1:-1] += pull_m * np.diff(headings, axis=0)
    legs = leg_lengths(stops) / step_m
    wait = max(slots - legs.sum(), 1e-6) / (len(stops) - 2)
    times = np.cumsum(np.r_[0, np.column_stack([legs, np.full(len(legs), wait)]).ravel()[:-1]])
    points = np.repeat(stops, 2, axis=0)[1:-1]
    at = np.linspace(0, times[-1], slots + 1)
    return np.column_stack([np.interp(at, times, values) for values in points.T])
