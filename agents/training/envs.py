"""The envs for training, with stretched actions and potential-based reward shaping.

Shaping replaces the reward r of a step from state s to s′ by

    r + Φ(s′) − Φ(s), with Φ = 0 once the episode is over

An episode's return changes only by Φ of its first state, so no policy's rank changes.
"""

import math

import numpy as np
from gymnasium.spaces import Box
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from agents.policies.description import Description
from agents.policies.network import ACTION_GAIN
from agents.training.sb3_env import SB3VecEnv
from uav_env import Family, Scenario
from uav_env.basics.jit import Bools, Floats, Floats32
from uav_env.basics.user_table import TOTAL
from uav_env.channel.link import peak_throughput
from uav_env.simulation.world import World

_TYPICAL_REWARD = 0.55
_TYPICAL_SLOTS = 50


class Shaping:
    """A potential that only centres the rewards."""

    reward_factor = 1.0

    def __init__(self, world: World) -> None:
        self._world = world

    def potentials(self) -> Floats:
        """(E,): how much reward each env may still expect."""
        return _TYPICAL_REWARD * (self._world.slots - self._world.slots_flown)


class FairShaping(Shaping):
    """It counts every user's progress, as the least total rises only when the last is reached."""

    def __init__(self, world: World) -> None:
        super().__init__(world)
        self._utility = world.source.utility
        self._peak = peak_throughput(world.source.link) * world.source.bands
        self.reward_factor = self._utility.reward_factor

    def potentials(self) -> Floats:
        world = self._world
        totals = world.state.users[:, :, TOTAL] / self._peak
        values = world.state.episodes["utility"] / self._peak
        return self._utility.shaping_potential(totals, world.slots - world.slots_flown, values)


class TrainingEnv(SB3VecEnv):
    """The env of about `count` UAVs that share the policy in `description`.

    Each violation costs `violation_penalty` more. Past full speed nothing changes, so an actor
    would saturate, and `overspeed_penalty` prices the square of that excess.
    """

    action_space: Box
    violation_penalty = 0.0
    overspeed_penalty = 0.0

    def __init__(
        self, source: Scenario | Family, count: int, shield: bool, description: Description
    ) -> None:
        options: dict = description.kind.env_options
        super().__init__(source, max(count // len(source.ends), 1), shield=shield, **options)
        self.adapter = description.adapter_for(self.envs.world)
        shaping = FairShaping if "progress" in description.blocks else Shaping
        self._shaping = shaping(self.envs.world)

    def reset(self) -> Floats32:
        inputs = self._inputs(super().reset())
        self._potentials = self._estimate_potentials()
        return inputs

    def step_async(self, actions: Floats32) -> None:
        self._moves = ACTION_GAIN * actions[:, : self.adapter.move_size]
        choices = actions[:, self.adapter.move_size :].astype(int)
        super().step_async(self.adapter.actions(self._moves, choices))

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, dones, infos = super().step_wait()
        inputs = self._inputs(np.asarray(observations))
        return inputs, 0.5 * self._shaped(rewards, dones), dones, infos

    def _inputs(self, observations: Floats32) -> Floats32:
        """What the policy takes. `SetEncoder` makes its own tokens."""
        return observations

    def _shaped(self, rewards: np.ndarray, dones: Bools) -> np.ndarray:
        before = self._potentials
        self._potentials = self._estimate_potentials()
        rewards += self._potentials * ~dones - before
        rewards *= self._shaping.reward_factor
        rewards -= self.violation_penalty * self.last_info["cost"]
        if self.overspeed_penalty:
            excess = np.maximum(np.linalg.norm(self._moves, axis=1) - 1, 0)
            rewards -= self.overspeed_penalty * excess**2
        return rewards

    def _estimate_potentials(self) -> Floats:
        """An adapter's own estimate is the best, as a reward then says how a move beat its plan."""
        if self.adapter.potentials is not None:
            return self.adapter.potentials
        return np.repeat(self._shaping.potentials(), self.envs.world.uavs)


class TokenEnv(TrainingEnv):
    """It gives the adapter's tokens in one flat vector, so that they are computed only once."""

    def __init__(
        self, source: Scenario | Family, count: int, shield: bool, description: Description
    ) -> None:
        super().__init__(source, count, shield, description)
        shapes = self.adapter.shapes
        self.observation_space = Box(-np.inf, np.inf, (sum(map(math.prod, shapes)),), np.float32)
        if description.chooses:  # The index of the choice follows the move.
            ones = np.ones(self.adapter.move_size)
            bounds = np.append(-ones, 0), np.append(ones, max(shapes[-1][0] - 1, 1))
            self.action_space = Box(*np.array(bounds, np.float32))

    def _inputs(self, observations: Floats32) -> Floats32:
        tokens = self.adapter.tokens(observations)
        return np.hstack([each.reshape(self.num_envs, -1) for each in tokens])


class RouteEnv(TokenEnv):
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
