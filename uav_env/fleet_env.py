"""The PettingZoo environment of a fleet."""

from contextlib import suppress
from typing import Any

import gymnasium as gym
import numpy as np
from pettingzoo import ParallelEnv

from uav_env.basics.errors import InputError
from uav_env.basics.jit import Floats, Floats32, Ints
from uav_env.inputs.loading import Source, load
from uav_env.problem.scenario import Scenario
from uav_env.render.watching import Watchable
from uav_env.scoring import Flight, score
from uav_env.simulation.batch import INFO_KEYS, UAV_KEYS
from uav_env.vector_env import UavOfdmaVectorEnv

ByAgent = dict[str, Any]


class FleetEnv(Watchable, ParallelEnv):
    """The agents `uav_0`, `uav_1` and so on each fly one UAV, and all get the team's reward.

    Actions, rewards and infos are those of `UavOfdmaEnv`. An observation is that UAV's own,
    followed by `uav_env.observation.neighbours`. `state()` is all observations, one after another.
    With `shield`, the UAVs also keep their separation, whatever the actions.
    """

    metadata: dict[str, Any] = {  # noqa: RUF012
        "name": "uav_ofdma_fleet_v0",
        "render_modes": ["human", "rgb_array"],
        "render_fps": 10,
        "is_parallelizable": True,
    }

    def __init__(self, scenario: Source, render_mode: str | None, **options: Any) -> None:
        self._watch(render_mode)
        source = load(scenario)
        if source.fleet is None:
            raise InputError(f"{source.name} has no [fleet]. For one UAV, use gym.make.")
        self._envs = envs = UavOfdmaVectorEnv(1, source, autoreset_mode="Disabled", **options)
        envs.record()
        self.world, self.reward_scale = envs.world, envs.reward_scale
        self.observation_layout, seen = envs.observation_layout, envs.world.observation_space
        self.possible_agents = [f"uav_{u}" for u in range(self.world.uavs)]
        self.agents: list[str] = []
        self.observation_spaces = dict.fromkeys(self.possible_agents, seen)
        self.action_spaces = {
            agent: gym.spaces.Box(-1.0, 1.0, (2,), np.float32) for agent in self.possible_agents
        }
        self.state_space = gym.spaces.flatten_space(envs.single_observation_space)
        self._seen: Floats32 | None = None

    def observation_space(self, agent: str) -> Any:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Any:
        return self.action_spaces[agent]

    @property
    def np_random(self) -> np.random.Generator:
        """As in a Gymnasium env: `reset` seeds it, and a new one decides the next episodes."""
        return self._envs.np_random

    @np_random.setter
    def np_random(self, generator: np.random.Generator) -> None:
        self._envs.np_random = generator

    @property
    def scenario(self) -> Scenario:
        """This episode's layout."""
        return self.world.scenario(0)

    def _flown(self) -> tuple[Scenario, Floats, Ints | None]:
        return self._envs.flown(0)

    def flight(self) -> Flight:
        """The finished episode, as judged by `uav_env.score`."""
        if self.agents or not self.world.slots_flown[0]:
            raise InputError("The episode isn't over: step until no agent is left.")
        return score(*self._flown())

    def state(self) -> Floats32:
        if self._seen is None:
            raise gym.error.ResetNeeded("No episode has begun. Call reset() first.")
        return self._seen.flatten()

    def reset(self, seed: int | None = None, options: Any = None) -> tuple[ByAgent, ByAgent]:
        self.agents = []
        observations, info = self._envs.reset(seed=seed)
        self.agents = list(self.possible_agents)
        return self._shown(observations), self._infos(info)

    def step(self, actions: ByAgent) -> tuple[ByAgent, ByAgent, ByAgent, ByAgent, ByAgent]:
        if not (agents := self.agents):
            raise gym.error.ResetNeeded("No episode is running. Call reset() first.")
        moves = np.array([self._move(agent, actions) for agent in agents])
        observations, *flags, info = self._envs.step(moves[None])
        rewards, ended, cut = (dict.fromkeys(agents, each[0].item()) for each in flags)
        self.agents = [] if ended[agents[0]] else agents
        return self._shown(observations), rewards, ended, cut, self._infos(info)

    @staticmethod
    def _move(agent: str, actions: ByAgent) -> Any:
        with suppress(TypeError, ValueError, LookupError):
            move = np.array(actions[agent], float)
            if move.shape == (2,) and np.isfinite(move).all():
                return move
        raise InputError(f"Actions are a dict with two finite numbers for {agent}, and each other.")

    def _shown(self, observations: Floats32) -> ByAgent:
        self._seen = observations[0].copy()
        if self.render_mode == "human":
            self.render()
        return dict(zip(self.possible_agents, observations[0], strict=True))

    def _infos(self, info: dict[str, Any]) -> ByAgent:
        def value(key: str, u: int) -> Any:
            found = info[key][0, u] if key in UAV_KEYS else info[key][0]
            return found.copy() if found.ndim else found.item()

        agents = enumerate(self.possible_agents)
        return {agent: {key: value(key, u) for key in INFO_KEYS} for u, agent in agents}
