"""An agent's flight, judged by the same scorer as a planner's."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import gymnasium as gym

from planners import PlanResult
from planners.baselines import NO_ROUTE
from uav_env import InputError, load_scenario
from uav_env.basics.errors import NoRouteError
from uav_env.basics.jit import Floats32
from uav_env.env import UavOfdmaEnv
from uav_env.inputs.loading import Source

Policy = Callable[[Floats32], Any]


@dataclass(frozen=True)
class Agent:
    """`policy(env)` is the function from that env's observations to actions.

    It raises `InputError` if the agent can't read them.
    """

    name: str
    policy: Callable[[gym.Env[Any, Any] | gym.vector.VectorEnv[Any, Any, Any]], Policy]
    source: Any = None  # How another process can load it again, if `load_agent` made it.
    env_options: Mapping[str, Any] = field(default_factory=dict, hash=False)  # That it needs.


def fly(scenario: Source, agent: Agent | Policy, **env_options: Any) -> PlanResult:
    """Play one episode. `env_options` are those of `gym.make`, such as `shield=False`."""
    began = time.perf_counter()
    if isinstance(agent, Agent):
        env_options = {**agent.env_options, **env_options}
    try:
        env = UavOfdmaEnv(load_scenario(scenario), **env_options)
    except NoRouteError:
        return PlanResult(None, message=NO_ROUTE, seconds=time.perf_counter() - began)
    policy = agent.policy(env) if isinstance(agent, Agent) else agent
    observation, done = env.reset(seed=0)[0], False
    while not done:
        action = policy(observation)
        try:
            observation, _, done, _, _ = env.step(action)
        except InputError as error:
            raise InputError(f"{getattr(agent, 'name', 'The agent')}: {error}") from None
    return PlanResult(env.flight(), seconds=time.perf_counter() - began)
