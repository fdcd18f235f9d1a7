"""Flights that a fleet's planners begin with. They may break the separation."""

from collections.abc import Iterator

import numpy as np
from scipy.cluster.vq import kmeans
from scipy.optimize import linear_sum_assignment

from planners.paths import Visits, constant_speed, dash
from planners.tours import legal_tour, timed, two_opt
from uav_env import Scenario
from uav_env.basics.jit import Floats
from uav_env.problem.timeline import timeline

_GROUPING_ROUNDS = 3


def shortest_paths(scenario: Scenario) -> Floats | None:
    """(U, N + 1, 2): each UAV's route round the zones as if alone, or None if one has none."""
    paths = [constant_speed(scenario.alone(u)) for u in range(len(scenario.ends))]
    return None if any(path is None for path in paths) else np.array(paths)


def cluster_paths(scenario: Scenario, shortest: Floats) -> Floats:
    """Each UAV makes for its own cluster of users, so that none starts with no user to serve.

    A UAV hovers as near to its cluster's centre as zones and time allow. One that has no cluster
    keeps its path from `shortest` (U, N + 1, 2).
    """
    paths = shortest.copy()
    for u, centre, _ in _clusters(scenario):
        alone = scenario.alone(u)
        point = Visits(alone).nearest(centre)
        if point is not None and (path := dash(alone, point)) is not None:
            paths[u] = path
    return paths


def cluster_tours(scenario: Scenario, shortest: Floats) -> Floats:
    """As `cluster_paths`, but each UAV tours the users of its cluster."""
    paths = shortest.copy()
    for u, _, places in _clusters(scenario):
        if len(places) and (path := legal_tour(scenario.alone(u), places)) is not None:
            paths[u] = path
    return paths


def _clusters(scenario: Scenario) -> Iterator[tuple[int, Floats, Floats]]:
    """For each cluster of users, its UAV, its centre (2,) and its users' places (P, 2).

    The clusters come from k-means, and are matched to the UAVs so that the sum of the squared ways
    through their centres is least.
    """
    places = scenario.user_table()[:, :2]
    centres = _k_means(places, len(scenario.ends))
    nearest = np.linalg.norm(places[:, None] - centres, axis=2).argmin(axis=1)
    ways = np.linalg.norm(scenario.ends[:, None] - centres[:, None], axis=3).sum(axis=2)
    for u, cluster in zip(*linear_sum_assignment(ways**2), strict=True):
        yield u, centres[cluster], places[nearest == cluster]


def _k_means(places: Floats, count: int) -> Floats:
    """Up to `count` centres: the best of SciPy's seeded runs of Lloyd's algorithm."""
    distinct = np.unique(places, axis=0)
    return distinct if len(distinct) <= count else kmeans(places, count, rng=0)[0]


def shared_tours(scenario: Scenario, count: int, leg_m: float) -> Iterator[Floats]:
    """Paths (U, N + 1, 2) in legs of `leg_m` that share out the users, from `count` draws.

    For the sum rate, each UAV takes one user.
    """
    ends = scenario.ends
    places = timeline(scenario)[..., :2].mean(axis=0)
    rng = np.random.default_rng(0)
    seen = set()
    for _ in range(count):
        picks = np.resize(rng.permutation(max(len(places), len(ends))), len(ends))
        groups = [np.flatnonzero(np.arange(len(places)) == pick) for pick in picks]
        for _ in range(0 if scenario.utility.is_separable else rng.integers(_GROUPING_ROUNDS) + 1):
            middles = [places[each].mean(axis=0) if len(each) else [np.inf] * 2 for each in groups]
            nearest = np.linalg.norm(places[:, None] - middles, axis=2).argmin(axis=1)
            groups = [np.flatnonzero(nearest == u) for u in range(len(ends))]
        if (key := tuple(map(tuple, groups))) not in seen:
            seen.add(key)
            stops = (_stops(own, places[each]) for own, each in zip(ends, groups, strict=True))
            yield np.array([timed(each, scenario.flight.slots, leg_m) for each in stops])


def _stops(ends: Floats, places: Floats) -> Floats:
    places = places[:: 1 + len(places) // 16] if len(places) else ends.mean(axis=0, keepdims=True)
    order = two_opt(ends, places) if len(places) > 1 else [0]
    return np.vstack([ends[0], places[order], ends[1]])
