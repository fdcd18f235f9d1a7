"""Model-predictive control: plan to the end from the observation, fly one slot, plan again."""

import numpy as np

from planners.baselines import no_route
from planners.mpc.energy import EnergyController
from planners.mpc.sample_average import StochasticController, needs_sampling
from planners.mpc.sca import FairController
from planners.mpc.sum_rate import LatticeController
from planners.result import Options, PlanResult
from planners.time_budget import TimeBudget
from uav_env import Flight, Scenario, score
from uav_env.basics.clock import Deadline
from uav_env.basics.errors import NoRouteError
from uav_env.belief.city_belief import belief_for
from uav_env.env import UavOfdmaEnv
from uav_env.observation.reading import read_observation

Controller = LatticeController | FairController


def mpc(scenario: Scenario, options: Options) -> PlanResult:
    """The controller's flight. It flies in the env, like an agent, and the shield keeps it safe."""
    deadline = Deadline(options.time_limit)
    controller = _controller_for(scenario)
    try:
        env = UavOfdmaEnv(scenario, weights=controller.weights)
    except NoRouteError as error:
        return PlanResult(None, message=no_route(error))
    flight, hurried = _fly(env, controller, options)
    message = "The time limit made it plan more coarsely, or less often." if hurried else ""
    if not scenario.is_known_at_takeoff:
        return PlanResult(flight, message=message)
    # A still world is all in sight at take-off, so that flight was only a rehearsal.
    if flight.feasible:
        return PlanResult(score(scenario, flight.trajectory), message=message)
    from planners.optimum.branch_and_bound import BranchAndBound

    search = BranchAndBound(scenario.replace(objective={}), deadline, options.progress)
    if finer := search.run(0.05, 250_000).best:
        finer = score(scenario, finer.trajectory)
        message = "Its plan led into an outage, so it followed a finer plan made at take-off."
    return PlanResult(finer or flight, message=message)


def _fly(env: UavOfdmaEnv, kind: type[Controller], options: Options) -> tuple[Flight, bool]:
    """The flight, and whether time was short. The time is shared out over the slots."""
    known, layout, belief = env.scenario.blind(), env.observation_layout, belief_for(env.scenario)
    controller, slots = kind(known, layout, belief), known.flight.slots
    observation, action = env.reset(seed=0)[0], np.zeros(env.world.action_size, np.float32)
    budget = TimeBudget(slots)
    for slot in range(slots):
        options.progress(f"slot {slot}")
        if budget.has_time_for(slot):
            if belief:
                belief.observe(read_observation(observation, layout, known))
            action = controller.act(observation, budget.share_s)
        elif controller.path is not None:  # A plan may have begun earlier, but it ends at the end.
            here, there = controller.path[slot - slots - 1 :][:2]
            action[:2] = (there - here) / known.flight.step_m
        observation = env.step(action)[0]
    return env.flight(), budget.fell_behind or budget.share_s < controller.wanted_s


def _controller_for(scenario: Scenario) -> type[Controller]:
    if scenario.utility.is_separable:
        return EnergyController if scenario.counts_energy else LatticeController
    return StochasticController if needs_sampling(scenario) else FairController
