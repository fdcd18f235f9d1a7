"""The shortest routes round a scenario's zones, flown at one speed."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from uav_env.airspace.geometry import within_reach
from uav_env.airspace.route_tree import single_route, split_slots
from uav_env.basics.jit import Floats
from uav_env.motion.kinematics import leg_lengths
from uav_env.problem.scenario import Scenario


def reachable_obstacles(scenario: Scenario) -> Floats:
    """(M, 5): the obstacles that the flight's range lets it meet, in metres."""
    return within_reach(scenario.obstacles(), scenario.ends, scenario.flight.range_m)


def constant_speed(scenario: Scenario, via: Sequence[Floats] = ()) -> Floats | None:
    """(N + 1, 2): the shortest route through `via`, as slowly as the time allows, or None."""
    spec = scenario.flight
    obstacles = reachable_obstacles(scenario)
    stops = [np.array(spec.start), *via, np.array(spec.end)]
    parts = [single_route(a, b, obstacles, spec.step_m, spec.slots) for a, b in pairwise(stops)]
    fastest = [part for part in parts if part is not None]
    least = np.array([needed for _, needed in fastest])
    if len(fastest) < len(parts) or least.sum() > spec.slots:
        return None
    lengths = np.array([leg_lengths(path).sum() for path, _ in fastest])
    pieces = []
    shares = split_slots(lengths, least, spec.slots)
    for (a, b), distance, legs in zip(pairwise(stops), lengths, shares, strict=True):
        # Bends are laid out for one length of leg, so the route is found again for the slower one.
        steps = [distance / max(legs, 1) * slack for slack in (1.001, 1.01, 1.1)]
        steps = [step for step in steps if 1e-3 < step < spec.step_m] + [spec.step_m]
        routes = (single_route(a, b, obstacles, step, legs) for step in steps)
        pieces.append(next(filter(None, routes))[0][1:])
    return np.vstack([stops[0], *pieces])
