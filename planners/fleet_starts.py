"""Flights that a fleet's planners begin with. They may break the separation."""

from collections.abc import Iterator

import numpy as np

from planners.paths import constant_speed
from planners.tours import legal_tour, timed, two_opt
from uav_env import Scenario
from uav_env.basics.jit import Floats
from uav_env.problem.timeline import timeline

_GROUPING_ROUNDS = 3


def shortest_paths(scenario: Scenario) -> Floats | None:
    """(U, N + 1, 2): each UAV's route round the zones as if alone, or None if one has none."""
    paths = [constant_speed(scenario.alone(u)) for u in range(len(scenario.ends))]
    return None if any(path is None for path in paths) else np.array(paths)


def cluster_paths(scenario: Scenario, shortest: Floats, tours: bool = False) -> Floats:
    """Each UAV makes for its own cluster of users, so that none starts with no user to serve.

    The clusters come from k-means, and are matched to the UAVs so that the sum of the squared ways
    through their centres is least. A UAV hovers as near to its centre as zones and time allow, or
    `tours` its users. One that has no cluster keeps its path from `shortest` (U, N + 1, 2).
    """
    from scipy.cluster.vq import kmeans  # Both load slowly, and a lone UAV needs neither.
    from scipy.optimize import linear_sum_assignment

    places = scenario.user_table()[:, :2]
    centres = np.unique(places, axis=0)
    if len(centres) > len(shortest):
        centres = kmeans(places, len(shortest), rng=0)[0]
    nearest = np.linalg.norm(places[:, None] - centres, axis=2).argmin(axis=1)
    ways = np.linalg.norm(scenario.ends[:, None] - centres[:, None], axis=3).sum(axis=2)
    paths = shortest.copy()
    for u, cluster in zip(*linear_sum_assignment(ways**2), strict=True):
        goals = places[nearest == cluster] if tours else centres[[cluster]]
        if len(goals) and (path := legal_tour(scenario.alone(u), goals)) is not None:
            paths[u] = path
    return paths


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
    return np.vstack([ends[0], places[two_opt(ends, places)], ends[1]])
