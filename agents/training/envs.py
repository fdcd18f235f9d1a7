"""The envs for training, with stretched actions and potential-based reward shaping.

Shaping replaces the reward r of a step from state s to s′ by

    r + Φ(s′) − Φ(s), with Φ = 0 once the episode is over

An episode's return changes only by Φ of its first state, so no policy's rank changes.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Box
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from agents.features import routes as route_features
from agents.features.belief import BeliefAdapter
from agents.policies.network import ACTION_GAIN, Description
from agents.training.sb3_env import SB3VecEnv
from uav_env.basics.jit import Floats, Floats32
from uav_env.basics.user_table import TOTAL
from uav_env.channel.link import peak_throughput
from uav_env.inputs.loading import Source

_TYPICAL_REWARD = 0.55
_TYPICAL_SLOTS = 50


class Labels(NamedTuple):
    """A teacher's advice to E envs, in the policy's terms."""

    moves: Floats  # (E, 2)
    choices: Floats  # (E, C): a distribution over the policy's choices. C is 0 if it makes none.
    actions: Floats  # The actions that follow the advice.


class TrainingEnv(SB3VecEnv):
    """Rewards are centred, which changes no policy's rank, and violations cost more."""

    action_space: Box
    violation_penalty = overspeed_penalty = 0.0

    def step_async(self, actions: Floats32) -> None:
        super().step_async(ACTION_GAIN * actions)

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, dones, infos = super().step_wait()
        return observations, self._penalised(rewards, _TYPICAL_REWARD), dones, infos

    def labels_from(self, moves: Floats, shares: Floats) -> Labels:
        """For a teacher's `moves` (E, 2), and its `shares` (E, K) of the subcarriers."""
        return Labels(moves / ACTION_GAIN, shares[:, :0], moves / ACTION_GAIN)

    def _penalised(self, rewards: Floats32, typical: float = 0.0) -> Floats32:
        rewards -= typical + self.violation_penalty * self.last_info["cost"]
        if self.overspeed_penalty:  # Past full speed nothing changes, so an actor would saturate.
            excess = np.maximum(np.linalg.norm(self._actions[:, :2], axis=1) - 1, 0)
            rewards -= self.overspeed_penalty * excess**2
        return 0.5 * rewards


class FairTrainingEnv(TrainingEnv):
    """Shaping for the fair objectives, with a potential that counts every user's progress.

    The least total rises only when the last user is reached, which is a late and rare signal.
    """

    def reset(self) -> Floats32:
        source, observations = self.envs.world.source, super().reset()
        self._utility, self._peak = source.utility, peak_throughput(source.link) * source.bands
        self._potential = self._shaping_potential()
        return observations

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, dones, infos = SB3VecEnv.step_wait(self)
        before, self._potential = self._potential, self._shaping_potential()
        rewards += self._potential * ~dones - before
        rewards *= self._utility.reward_factor
        return observations, self._penalised(rewards), dones, infos

    def _shaping_potential(self) -> Floats:
        world = self.envs.world
        totals, values = world.state.users[:, :, TOTAL], world.state.episodes["utility"]
        slots_left = world.slots - world.slots_flown
        progress = totals / self._peak, slots_left, values / self._peak
        return np.repeat(self._utility.shaping_potential(*progress), world.uavs)


class PointerTrainingEnv(TrainingEnv):
    """The env of an agent that chooses. It gives the adapter's tokens, in one flat vector."""

    def __init__(
        self, scenario: Source, count: int, shield: bool, description: Description
    ) -> None:
        options: dict[str, Any] = description.env_options
        super().__init__(scenario, count, shield=shield, **options)
        self.adapter, moves = description.adapter_for(self.envs), 2 * description.gives_moves
        size, choices = sum(map(math.prod, self.adapter.shapes)), self.adapter.shapes[-1][0]
        self.observation_space = Box(-np.inf, np.inf, (size,), np.float32)
        low, high = [-1] * moves + [0], [1] * moves + [max(choices - 1, 1)]
        self.action_space = Box(np.array(low, np.float32), np.array(high, np.float32))

    def reset(self) -> Floats32:
        return self._tokens(super().reset())

    def step_async(self, actions: Floats32) -> None:
        self._actions = self.adapter.actions(
            ACTION_GAIN * actions[:, :-1], actions[:, -1].astype(int)
        )

    def labels_from(self, moves: Floats, shares: Floats) -> Labels:
        likeness, moves = self.adapter.likeness(moves, shares), moves / ACTION_GAIN
        actions = np.column_stack([moves, likeness.argmax(axis=1)])[
            :, -len(self.action_space.low) :
        ]
        return Labels(moves, likeness / likeness.sum(axis=1, keepdims=True), actions)

    def _tokens(self, observations: Any) -> Floats32:
        tokens = self.adapter.tokens(observations)
        return np.hstack([each.reshape(self.num_envs, -1) for each in tokens])


class SchedulingTrainingEnv(PointerTrainingEnv, FairTrainingEnv):
    """The shaping of the fair objectives, for an agent that chooses whom to serve."""

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, dones, infos = super().step_wait()
        return self._tokens(observations), rewards, dones, infos


class BeliefTrainingEnv(PointerTrainingEnv):
    """Shaping with the search's value as the potential, so a reward says how a move beat that."""

    adapter: BeliefAdapter

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, dones, infos = SB3VecEnv.step_wait(self)
        before, tokens = self.adapter.potentials, self._tokens(observations)
        rewards += self.adapter.potentials * ~dones - before
        return tokens, self._penalised(rewards), dones, infos


class RouteTrainingEnv(TrainingEnv):
    """Shaping with the best plan value as the potential, so a reward says how a move beat the plan.

    It gives tokens in place of observations, so that they are computed once, not in every epoch.
    """

    def __init__(self, scenario: Source, num_envs: int, shield: bool, plan_values: bool) -> None:
        super().__init__(scenario, num_envs, shield=shield, observation="routes")
        self.observation_space = Box(-np.inf, np.inf, (route_features.SIZE,), np.float32)
        self._feature_options = self.envs.observation_layout.offsets(), plan_values
        self._were_over = np.zeros(num_envs, bool)

    def reset(self) -> Floats32:
        self._features = route_features.features_of(super().reset(), *self._feature_options)
        self._were_over[:] = False
        return self._features.tokens

    def step_wait(self) -> VecEnvStepReturn:
        before = self._features
        moves = route_features.moves_of(self._actions, before.frames, before.leads)
        observations, rewards, ended, _, self.last_info = self.envs.step(moves)
        self._features = route_features.features_of(observations, *self._feature_options)
        rewards += self._features.potentials * ~ended - before.potentials
        rewards -= self.violation_penalty * self.last_info["cost"]
        excess = np.maximum(np.linalg.norm(self._actions, axis=1) - 1, 0)
        rewards -= self.overspeed_penalty * excess**2
        # Short flights count as much in a benchmark, but give few steps to learn from.
        rewards *= np.sqrt(_TYPICAL_SLOTS / self.envs.world.slots)
        # An env restarts in the step after its last. That step is an episode with no reward.
        rewards[self._were_over] = 0.0
        dones, self._were_over = ended | self._were_over, ended
        return self._features.tokens, rewards.astype(np.float32), dones, [{} for _ in dones]
