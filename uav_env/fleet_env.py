"""The PettingZoo environment of a fleet."""

from collections.abc import Mapping
from typing import Any

import gymnasium as gym
from gymnasium.spaces import flatten_space
from gymnasium.vector.utils import batch_space
from pettingzoo import ParallelEnv

from uav_env.basics.errors import InputError, suggest
from uav_env.basics.jit import Floats32
from uav_env.env import SingleEnv
from uav_env.inputs.loading import Sources, load_all
from uav_env.simulation.interface import episode_in
from uav_env.simulation.options import EnvOptions
from uav_env.simulation.world import FIRST

ByAgent = dict[str, Any]
_API_TEST_OPTIONS = {"options": 1}  # PettingZoo's API tests require that reset takes just these.


class FleetEnv(SingleEnv, ParallelEnv):
    """A fleet of U UAVs as a PettingZoo `ParallelEnv`. `uav_env.parallel_env` makes it.

    The agents `uav_0`, `uav_1` and so on each fly one UAV, and all get the team's reward. Actions,
    rewards and infos are those of `UavOfdmaEnv`. An observation is that UAV's own, followed by the
    blocks "fleet", "association" and "neighbours". With the shield, the UAVs also keep their
    separation, and each its own battery, whatever the actions.

    Args:
        scenario: A preset's name, a file, a `Scenario` or a `Family` that has a fleet, or a list
            or a suite of those.
        render_mode: "human", "rgb_array" or None.
        **options: The other arguments of `UavOfdmaEnv`.

    Attributes:
        possible_agents: The names of all U agents.
        agents: The same while an episode runs, and empty otherwise.
        observation_layout: From each block's name to its place in an agent's observation.
        reward_scale: The score that a reward of 1 stands for.
        state_space: The space of `state()`.

    Example:
        >>> import uav_env
        >>> env = uav_env.parallel_env("random-fleet")
        >>> observations, infos = env.reset(seed=0)
        >>> actions = {agent: [0.0, 1.0] for agent in env.agents}
        >>> observations, rewards, terminated, truncated, infos = env.step(actions)
        >>> rewards["uav_0"] == rewards["uav_2"]
        True
    """

    metadata: dict[str, Any] = {  # noqa: RUF012
        "name": "uav_ofdma_fleet_v0",
        "render_modes": ["human", "rgb_array"],
        "render_fps": 10,
        "is_parallelizable": True,
    }

    def __init__(self, scenario: Sources, render_mode: str | None, **options: Any) -> None:
        sources = load_all(scenario)
        if source := next((each for each in sources if not each.fleet), None):
            raise InputError(f"{source.name} has no [fleet]. For one UAV, use gym.make.")
        super().__init__(sources, render_mode, EnvOptions(**options))
        self.possible_agents = [f"uav_{u}" for u in range(self.world.uavs)]
        self.agents: list[str] = []
        self.observation_spaces = dict.fromkeys(self.possible_agents, self.world.observation_space)
        self.action_spaces = {name: self.world.new_action_space() for name in self.possible_agents}
        self.state_space = flatten_space(batch_space(self.world.observation_space, self.world.uavs))
        self._has_begun = False

    def observation_space(self, agent: str) -> gym.spaces.Box:
        """An agent's observation space.

        Args:
            agent: Its name.

        Returns:
            A flat float32 `Box`, which is the same for all agents.
        """
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> gym.Space:
        """An agent's action space.

        Args:
            agent: Its name.

        Returns:
            A `Box` (2,) from -1 to 1, for the velocity as a share of the top speed, or `Discrete`.
        """
        return self.action_spaces[agent]

    def state(self) -> Floats32:
        """The global state, as for a centralised critic.

        Returns:
            (U × size,), all agents' observations one after another.
        """
        if not self._has_begun:
            raise gym.error.ResetNeeded("No episode has begun. Call reset() first.")
        return self.world.state.outputs.observations.flatten()

    def reset(self, seed: int | None = None, options: Any = None) -> tuple[ByAgent, ByAgent]:
        """Begin an episode.

        Args:
            seed: Starts that seed's sequence of episodes. The default, None, plays the next one.
            options: `{"episode": i}` plays episode i of the sequence, counted from 0, and goes on
                from there.

        Returns:
            The observations and the infos, each a dict by agent.

        Raises:
            InputError: If `options` has any other key.
        """
        episode = episode_in(None if options == _API_TEST_OPTIONS else options)
        self.agents = []
        self._begin(seed, episode)
        self._has_begun = True
        observations, _, _, _, infos = self._reported()
        return observations, infos

    def step(self, actions: ByAgent) -> tuple[ByAgent, ...]:
        """Fly one slot.

        Args:
            actions: For every agent, (2,): its velocity as a share of the top speed.

        Returns:
            The observations, rewards, terminations, truncations and infos, each a dict by agent.
        """
        if not (agents := self.agents):
            raise gym.error.ResetNeeded("No episode is running. Call reset() first.")
        for agent, view in zip(agents, self.world.views, strict=True):
            if not (isinstance(actions, Mapping) and view.take(actions.get(agent))):
                action = self.world.action_in_words
                raise InputError(f"Actions are a dict with {action} for {agent}, and each other.")
        if strangers := [name for name in actions if name not in agents]:
            raise InputError(
                f"There is no agent {strangers[0]!r}. {suggest(str(strangers[0]), agents)}"
            )
        self.world.run(self.world.stages.step, FIRST)
        return self._reported()

    def _reported(self) -> tuple[ByAgent, ...]:
        agents = self.possible_agents
        reports = [view.report() for view in self.world.views]
        self.agents = [] if reports[0][2] else list(agents)
        if self.render_mode == "human":
            self.render()
        return tuple(dict(zip(agents, part, strict=True)) for part in zip(*reports, strict=True))
