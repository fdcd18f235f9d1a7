"""Model-predictive control: plan to the end from the observation, fly one slot, plan again."""

from planners.baselines import no_route
from planners.mpc.controller import Controller
from planners.online import TimeBudget
from planners.result import Options, PlanResult
from uav_env import Scenario, score
from uav_env.basics.clock import Deadline
from uav_env.basics.errors import NoRouteError
from uav_env.belief.city_belief import belief_for
from uav_env.env import UavOfdmaEnv

_FINER_GAP, _FINER_TILES = 0.05, 250_000


def mpc(scenario: Scenario, options: Options) -> PlanResult:
    """The controller's flight. It flies in the env, like an agent, and the shield keeps it safe."""
    deadline = Deadline(options.time_limit)
    try:
        env = UavOfdmaEnv(
            scenario, weights="scheduler" if scenario.utility.is_separable else "agent"
        )
    except NoRouteError:
        return PlanResult(None, message=no_route(scenario))
    controller = Controller(env.scenario.blind(), env.observation_layout, belief_for(env.scenario))
    observation = env.reset(seed=0)[0]
    budget = TimeBudget(scenario.flight.slots)
    for slot in range(scenario.flight.slots):
        options.progress(f"slot {slot}")
        seconds = budget.share_s if budget.has_time_for(slot) else 0.0
        observation = env.step(controller.act(observation, seconds))[0]
    was_hurried = budget.fell_behind or controller.was_hurried
    message = "The time limit made it plan more coarsely, or less often." if was_hurried else ""
    if not scenario.is_known_at_takeoff:
        return PlanResult(env.flight(), message=message)
    # A still world is all in sight at take-off, so that flight was only a rehearsal. The shield may
    # have turned down a legal move, for which it knew no way home.
    flights = (score(scenario, path) for path in (env.flight().trajectory, controller.first_path))
    flight = max(flights, key=lambda each: (each.feasible, each.score))
    if flight.feasible:
        return PlanResult(flight, message=message)
    from planners.optimum.separable.branch_and_bound import BranchAndBound

    search = BranchAndBound(scenario.replace(objective={}), deadline, options.progress)
    if finer := search.run(_FINER_GAP, _FINER_TILES).best:
        flight = score(scenario, finer.trajectory)
        message = "Its plan led into an outage, so it followed a finer plan made at take-off."
    return PlanResult(flight, message=message)
