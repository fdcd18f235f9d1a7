"""A greedy policy: in each slot, make for the user whose visit has the highest estimated value."""

import numpy as np

from planners.baselines import no_route
from planners.greedy.tour_values import tour_values
from planners.greedy.visit_values import GOALS, VISIT, SlotModel, best_of, evaluate_goals, reward_at
from planners.result import Options, PlanResult
from planners.user_order import rows_for_link
from uav_env import Scenario
from uav_env.airspace.geometry import X, Y
from uav_env.allocation.slot import new_slot
from uav_env.basics.errors import NoRouteError
from uav_env.basics.jit import Floats32
from uav_env.env import UavOfdmaEnv
from uav_env.observation.layout import ObservationLayout, unit_m
from uav_env.observation.reading import read_observation
from uav_env.observation.routes import ROUTE_ROW

_PACES = np.array([1, 0.5, 0.25, 0])[:, None]  # Slower moves are tried to stop short of an outage.


def greedy(scenario: Scenario, options: Options) -> PlanResult:
    """The greedy policy's flight. It flies in the env, on the routes that an agent can observe."""
    try:
        env = UavOfdmaEnv(scenario, observation="routes")
    except NoRouteError:
        return PlanResult(None, message=no_route())
    scenario, observation = env.scenario, env.reset(seed=0)[0]
    for _ in range(scenario.flight.slots):
        observation = env.step(_act(observation, env.observation_layout, scenario))[0]
    return PlanResult(env.flight())


def _act(observation: Floats32, layout: ObservationLayout, scenario: Scenario) -> Floats32:
    spec, link, count = scenario.flight, scenario.link, len(scenario.users)
    seen = read_observation(observation, layout, scenario)
    unit, step = unit_m(scenario), spec.step_m / unit_m(scenario)
    columns = [seen.places / unit, seen.min_rates, 10 ** (seen.fading_db / 10), seen.weights]
    users = np.column_stack(columns)[rows_for_link(seen, scenario)]
    link = link.seen_from(spec.end - seen.end, unit)
    model = SlotModel(link, users, new_slot(count), 1.0)
    routes = layout["routes"].read(observation).astype(float)
    visits, chosen = np.empty((len(routes), len(VISIT))), np.empty(GOALS, np.int64)
    goals = chosen[: evaluate_goals(routes, seen.slots_left * step, model, visits, chosen)]
    best = best_of(goals, visits)
    if "progress" in layout:
        progress = layout["progress"].read(observation).astype(float)
        time_left = seen.slots_left / spec.slots
        tours, _ = tour_values(progress, seen.places, time_left, seen.end[X], seen.end[Y])
        best = 1 + int(tours.argmin()) if np.isfinite(tours).any() else best
    moves = routes[:, [ROUTE_ROW.go_x, ROUTE_ROW.go_y]]
    options = np.vstack([_PACES * moves[best], moves[0]])
    safe = (move for move in options if reward_at(step * move[X], step * move[Y], model)[0] > 0)
    return next(safe, options[0]).astype(np.float32)
