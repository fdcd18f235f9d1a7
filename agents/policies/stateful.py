"""Users' policies that keep a state within an episode."""

import inspect
from collections.abc import Callable
from itertools import cycle

from numpy.typing import ArrayLike

from agents.flying import Env, Policy, world_of
from uav_env.basics.jit import Floats32
from uav_env.observation.uav import HEADER


def fresh_in_each_episode(env: Env, new_policy: Callable[[], Policy]) -> Policy:
    """A policy that hands each episode, and each UAV of a fleet, to a `new_policy` of its own.

    A fleet's observations must come in the UAVs' order, as `agents.fly` gives them.
    """
    turns = cycle(range(world_of(env).uavs))
    policies = dict[int, Policy]()

    def act(observation: Floats32) -> ArrayLike:
        uav = next(turns)
        if uav not in policies or observation[HEADER.time_left] == 1:
            policies[uav] = new_policy()
        return policies[uav](observation)

    return act


def instance_for(kind: Callable[..., Policy], env: Env) -> Policy:
    """An object of a user's class. It is given `scenario` and `layout`, if it asks for them.

    The scenario is what a planning function gets, so it holds nothing that is hidden or to come.
    """
    offered = {
        "scenario": lambda: world_of(env).scenario(0).frozen().replace(),
        "layout": lambda: world_of(env).layout,
    }
    asked = inspect.signature(kind).parameters
    return kind(**{name: make() for name, make in offered.items() if name in asked})
