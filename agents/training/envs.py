"""The envs for training, with stretched actions and potential-based reward shaping.

Shaping replaces the reward r of a step from state s to s′ by

    r + Φ(s′) − Φ(s), with Φ = 0 once the episode is over

An episode's return changes only by Φ of its first state, so no policy's rank changes.
"""

import math
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Discrete
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from agents.features.sets import SetAdapter
from agents.policies.network import ACTION_GAIN
from agents.policies.saved import Description
from agents.training.recipes import TrainingSet
from agents.training.sb3_env import SB3VecEnv
from uav_env.basics.jit import Bools, Floats, Floats32
from uav_env.basics.user_table import TOTAL
from uav_env.channel.link import peak_throughput
from uav_env.simulation.members import by_member
from uav_env.simulation.options import MOVES, Shield

_TYPICAL_REWARD = 0.55
_TYPICAL_SLOTS = 50


class TrainingEnv(SB3VecEnv):
    """The env of about `count` UAVs that share the policy in `description`.

    Each violation costs `violation_penalty` more. Past full speed nothing changes, so an actor
    would saturate, and `overspeed_penalty` prices the square of that excess.
    """

    action_space: Any
    violation_penalty = 0.0
    overspeed_penalty = 0.0

    def __init__(
        self, sources: TrainingSet, count: int, shield: Shield, description: Description
    ) -> None:
        options: dict = description.kind.env_options
        source = sources[0]
        super().__init__(sources, max(count // len(source.ends), 1), shield=shield, **options)
        world = self.envs.world
        self.adapter = description.kind(world, description.blocks, description.plan_values)
        self._is_fair = "progress" in description.blocks
        self._peaks = [peak_throughput(each.link) * each.bands for each in sources]
        self._utilities = [each.utility for each in sources]
        factors = [each.reward_factor if self._is_fair else 1.0 for each in self._utilities]
        self._reward_factor = sum(factors) / len(factors)
        self.gives_tokens = description.kind is not SetAdapter  # `SetEncoder` makes its own.
        shapes = self.adapter.shapes
        if self.gives_tokens:
            size = sum(map(math.prod, shapes))
            self.observation_space = Box(-np.inf, np.inf, (size,), np.float32)
        if description.chooses:  # The index of the choice follows the move.
            ones = np.ones(self.adapter.move_size)
            bounds = np.append(-ones, 0), np.append(ones, max(shapes[-1][0] - 1, 1))
            self.action_space = Box(*np.array(bounds, np.float32))
        if description.squash == "argmax":
            self.action_space = Discrete(len(MOVES))

    def reset(self) -> Floats32:
        inputs = self._inputs(super().reset())
        self._potentials = self._estimate_potentials()
        return inputs

    def step_async(self, actions: Floats32) -> None:
        if isinstance(self.action_space, Discrete):
            actions = MOVES[actions.astype(int)] / ACTION_GAIN
        self._moves = ACTION_GAIN * actions[:, : self.adapter.move_size]
        choices = actions[:, self.adapter.move_size :].astype(int)
        super().step_async(self.adapter.actions(self._moves, choices))

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, dones, infos = super().step_wait()
        inputs = self._inputs(np.asarray(observations))
        return inputs, 0.5 * self._shaped(rewards, dones), dones, infos

    def _inputs(self, observations: Floats32) -> Floats32:
        """What the policy takes. Tokens come in one flat vector, and so are computed only once."""
        if not self.gives_tokens:
            return observations
        tokens = self.adapter.tokens(observations)
        return np.hstack([each.reshape(self.num_envs, -1) for each in tokens])

    def _shaped(self, rewards: np.ndarray, dones: Bools) -> np.ndarray:
        before = self._potentials
        self._potentials = self._estimate_potentials()
        rewards += self._potentials * ~dones - before
        rewards *= self._reward_factor
        rewards -= self.violation_penalty * self.last_info["cost"]
        if self.overspeed_penalty:
            excess = np.maximum(np.linalg.norm(self._moves, axis=1) - 1, 0)
            rewards -= self.overspeed_penalty * excess**2
        return rewards

    def _estimate_potentials(self) -> Floats:
        """An adapter's own estimate is the best, as a reward then says how a move beat its plan."""
        if self.adapter.potentials is not None:
            return self.adapter.potentials
        world = self.envs.world
        left = world.slots - world.slots_flown
        if not self._is_fair:  # This only centres the rewards.
            return np.repeat(_TYPICAL_REWARD * left, world.uavs)
        # Every user's progress counts, as the least total rises only when the last is reached.
        potentials = np.empty(len(left))
        for n, envs in by_member(world.indices, world.chosen):
            totals = world.members[n].state.users[envs, :, TOTAL] / self._peaks[n]
            values = world.state.core.episodes["utility"][envs] / self._peaks[n]
            potentials[envs] = self._utilities[n].shaping_potential(totals, left[envs], values)
        return np.repeat(potentials, world.uavs)


class RouteEnv(TrainingEnv):
    """An env restarts in the step after its last, which counts as an episode with no reward.

    In a wide family some episode ends in almost every step, and this spares a call for its reset.
    """

    def reset(self) -> Floats32:
        self._were_over = np.zeros(self.num_envs, bool)
        return super().reset()

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, ended, _, self.last_info = self.envs.step(self._actions)
        inputs = self._inputs(observations)
        # Short flights count as much in a benchmark, but give few steps to learn from.
        rewards = self._shaped(rewards, ended) * np.sqrt(_TYPICAL_SLOTS / self.envs.world.slots)
        rewards[self._were_over] = 0.0
        dones = ended | self._were_over
        self._were_over = ended
        return inputs, rewards.astype(np.float32), dones, [{} for _ in dones]
