"""A greedy policy: in each slot, make for the user whose visit has the highest estimated value."""

import numpy as np

from planners.baselines import no_route
from planners.greedy.pacing import cruise_pace, paced_move
from planners.greedy.tour_values import expected_share, tour_values
from planners.greedy.visit_values import GOALS, VISIT, SlotModel, evaluate_goals, reward_at
from planners.online import TimeBudget, rows_for_link
from planners.result import Options, PlanResult
from uav_env import Scenario
from uav_env.airspace.geometry import X, Y
from uav_env.basics.errors import NoRouteError
from uav_env.basics.jit import Floats, Floats32
from uav_env.belief.city_belief import CityBelief, belief_for
from uav_env.env import UavOfdmaEnv
from uav_env.observation.layout import ObservationLayout, unit_m
from uav_env.observation.reading import read_observation
from uav_env.observation.routes import ROUTE_ROW
from uav_env.service.slot import new_slot

_PACES = np.array([1, 0.5, 0.25, 0])[:, None]  # Slower moves are tried to stop short of an outage.


def greedy(scenario: Scenario, options: Options) -> PlanResult:
    """The greedy policy's flight. It flies in the env, on the routes that an agent can observe."""
    # While a UAV hovers, the env's scheduler serves all alike, so no visit would ever be complete.
    schedules = not (scenario.utility.is_separable or scenario.utility.needs_data)
    weights = "agent" if schedules else "scheduler"
    try:
        env = UavOfdmaEnv(scenario, observation="routes", weights=weights)
    except NoRouteError:
        return PlanResult(None, message=no_route(scenario))
    layout = env.observation_layout
    known = env.scenario.blind()
    belief = belief_for(env.scenario)
    observation = env.reset(seed=0)[0]
    budget = TimeBudget(known.flight.slots)
    action = np.zeros(env.world.action_size, np.float32)
    for slot in range(known.flight.slots):
        if budget.has_time_for(slot):
            action[:2] = _act(observation, layout, known, belief)
            if schedules:  # The weights favour the users who are below their expected share.
                totals = layout["progress"].read(observation, "total").astype(float)
                share = expected_share(totals, float(layout["uav"].read(observation, "time_left")))
                action[2:] = np.where(totals < share, 1.0, -1.0)
        observation = env.step(action)[0]
    message = "The time limit made it decide less often." if budget.fell_behind else ""
    return PlanResult(env.flight(), message=message)


def _act(
    observation: Floats32, layout: ObservationLayout, scenario: Scenario, belief: CityBelief | None
) -> Floats32:
    spec = scenario.flight
    seen = read_observation(observation, layout, scenario)
    unit = unit_m(scenario)
    step = spec.step_m / unit
    columns = [seen.places / unit, seen.min_rates, 10 ** (seen.fading_db / 10), seen.weights]
    users = np.column_stack(columns)[rows_for_link(seen, scenario)]
    if belief:
        belief.observe(seen)
    frame = spec.end - seen.end, unit
    believed = belief.seen_from(*frame) if belief else None
    model = SlotModel(scenario.link.seen_from(*frame), users, new_slot(len(users)), 1.0, believed)
    routes = layout["routes"].read(observation).astype(float)
    visits = np.empty((len(routes), len(VISIT)))
    battery = layout["battery"].read(observation).astype(float) if "battery" in layout else None
    left = seen.slots_left
    pace = 1.0 if battery is None else cruise_pace(battery, spec.slots, left, float(left))
    _, best = evaluate_goals(routes, pace * left * step, model, visits, np.empty(GOALS, np.int64))
    if "progress" in layout:
        progress = layout["progress"].read(observation).astype(float)
        time_left = seen.slots_left / spec.slots
        tours, _ = tour_values(progress, seen.places, time_left, seen.end[X], seen.end[Y])
        best = 1 + int(tours.argmin()) if np.isfinite(tours).any() else best
    moves = routes[:, [ROUTE_ROW.go_x, ROUTE_ROW.go_y]]
    options = np.vstack([_PACES * moves[best], moves[0]])
    if battery is not None:
        options = _paced_options(routes[best], routes[0], battery, spec.slots, left, step)
    safe = (move for move in options if reward_at(step * move[X], step * move[Y], model)[0] > 0)
    return next(safe, options[0]).astype(np.float32)


def _paced_options(
    goal: Floats, home: Floats, battery: Floats, slots: int, slots_left: int, step: float
) -> Floats:
    """(M, 2): the moves to try where energy counts, from the routes to a goal and to the end."""
    way = (goal[ROUTE_ROW.length] + goal[ROUTE_ROW.onward]) / step
    pace = cruise_pace(battery, slots, slots_left, way)
    x, y = goal[ROUTE_ROW.go_x], goal[ROUTE_ROW.go_y]
    home_steps = home[ROUTE_ROW.length] / step
    home_x, home_y = home[ROUTE_ROW.go_x], home[ROUTE_ROW.go_y]
    leaving = paced_move(home_x, home_y, home_steps / slots_left, battery)
    if home_steps >= pace * (slots_left - 1):
        return np.array([leaving])
    # Where the way ahead is in outage, a step to either side costs less than hovering does.
    slowly = [paced_move(dx, dy, 0.0, battery) for dx, dy in ((x, y), (y, -x), (-y, x))]
    return np.array([paced_move(x, y, pace, battery), *slowly, leaving])
