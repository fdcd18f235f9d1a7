"""A rule with no learning: in each slot, make for the user whose visit promises the most."""

import numpy as np

from planners.baselines import NO_ROUTE
from planners.result import Options, PlanResult
from uav_env import Scenario
from uav_env.basics.errors import NoRouteError
from uav_env.basics.jit import Floats, Floats32
from uav_env.env import UavOfdmaEnv
from uav_env.episode.observation import read_observation, unit_m
from uav_env.episode.wayfinding import ROUTE_ROW, routes_size
from uav_env.radio.allocation import allocate_along

_SAMPLES = np.array([1, 3, 5])[:, None, None] / 6  # Where along a route its earnings are taken.
_PACES = np.array([1, 0.5, 0.25, 0])[:, None]  # Tried in turn, to stop short of an outage.
_WEIGHED = 64  # Users, strongest first. The work grows with their square.


def greedy(scenario: Scenario, options: Options) -> PlanResult:
    """It flies in the env, like an agent, on the routes that an agent can observe."""
    try:
        env = UavOfdmaEnv(scenario, observation="routes")
    except NoRouteError:
        return PlanResult(None, message=NO_ROUTE)
    scenario, observation = env.scenario, env.reset(seed=0)[0]
    for _ in range(scenario.flight.slots):
        observation = env.step(_act(observation, scenario))[0]
    return PlanResult(env.flight())


def _act(observation: Floats32, scenario: Scenario) -> Floats32:
    spec, link, count = scenario.flight, scenario.link, len(scenario.users)
    size = routes_size(count)
    seen = read_observation(observation[:-size], count, scenario.changes, spec, link)
    users = np.column_stack([seen.places, seen.min_rates, 10 ** (seen.fading_db / 10)])[None]

    def earned(points: Floats) -> Floats:
        rates, counts, outage = allocate_along(points.reshape(-1, 2), users, link)
        return ((rates * counts).sum(axis=1) * ~outage).reshape(points.shape[:-1])

    rows = observation[-size:].astype(float).reshape(-1, len(ROUTE_ROW))[: 1 + _WEIGHED]
    moves, metres = rows[:, [ROUTE_ROW.go_x, ROUTE_ROW.go_y]], rows * unit_m(spec)
    bends, goals, later = (
        metres[:, at : at + 2] for at in (ROUTE_ROW.bend_x, ROUTE_ROW.goal_x, ROUTE_ROW.onward_x)
    )
    outward, onward = metres[:, ROUTE_ROW.length], metres[:, ROUTE_ROW.onward]
    # A visit: follow the route to a goal, hover for the time that is spare, and go on to the end.
    values = (
        outward * earned(_along(np.zeros(2), bends, goals)).mean(axis=0)
        + (seen.slots_left * spec.step_m - outward - onward) * earned(goals)
        + onward * earned(_along(goals, later, seen.end)).mean(axis=0)
    )
    options = np.vstack([_PACES * moves[np.argmax(values)], moves[0]])
    return options[np.argmax(earned(options * spec.step_m) > 0)].astype(np.float32)


def _along(starts: Floats, bends: Floats, ends: Floats) -> Floats:
    """(samples, routes, 2): points on routes that are taken to have one bend."""
    first, second = (
        np.linalg.norm(each, axis=1)[:, None] for each in (bends - starts, ends - bends)
    )
    gone = _SAMPLES * (first + second)
    before, after = (gone / (first + 1e-9)).clip(max=1), (gone - first).clip(0) / (second + 1e-9)
    return starts + before * (bends - starts) + after * (ends - bends)
