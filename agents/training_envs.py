"""The envs as training sees them: with stretched actions, and rewards that are easier to learn."""

import numpy as np
from gymnasium.spaces import Box
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from agents import route_features
from agents.network import ACTION_GAIN
from agents.sb3_env import SB3VecEnv
from uav_env.basics.jit import Floats, Floats32
from uav_env.basics.user_table import TOTAL
from uav_env.channel.link import peak_throughput
from uav_env.inputs.loading import Source

_TYPICAL_REWARD = 0.55
_TYPICAL_SLOTS = 50


class TrainingEnv(SB3VecEnv):
    """Rewards are centred, which changes no policy's rank, and violations cost more."""

    violation_penalty = overspeed_penalty = 0.0

    def step_async(self, actions: Floats32) -> None:
        super().step_async(ACTION_GAIN * actions)

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, dones, infos = super().step_wait()
        return observations, self._penalised(rewards, _TYPICAL_REWARD), dones, infos

    def _penalised(self, rewards: Floats32, typical: float = 0.0) -> Floats32:
        rewards -= typical + self.violation_penalty * self.last_info["cost"]
        if self.overspeed_penalty:  # Past full speed nothing changes, so an actor would saturate.
            excess = np.maximum(np.linalg.norm(self._actions, axis=1) - 1, 0)
            rewards -= self.overspeed_penalty * excess**2
        return 0.5 * rewards


class FairTrainingEnv(TrainingEnv):
    """The least total rises only when the last user is reached, which is a late and rare signal.

    So rewards get potential-based shaping, with a potential that counts every user's progress. It
    starts from a constant and ends at 0, so no policy's rank changes.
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
        potential = self._utility.shaping_potential(
            totals / self._peak, slots_left, values / self._peak
        )
        return np.repeat(potential, world.uavs)


class RouteTrainingEnv(TrainingEnv):
    """It gives tokens in place of observations, so that they are worked out once, not every epoch.

    Each reward has the change in the best plan value added. Over an episode those changes add up
    to a constant, so no policy's rank changes, and what is left says how a move beat the plan.
    """

    def __init__(self, scenario: Source, num_envs: int, shield: bool, plan_values: bool) -> None:
        super().__init__(scenario, num_envs, shield=shield, observation="routes")
        self.observation_space = Box(-np.inf, np.inf, (route_features.SIZE,), np.float32)
        self._shape = self.envs.observation_layout.offsets(), plan_values
        self._were_over = np.zeros(num_envs, bool)

    def reset(self) -> Floats32:
        self._seen, self._were_over[:] = route_features.see(super().reset(), *self._shape), False
        return self._seen.tokens

    def step_wait(self) -> VecEnvStepReturn:
        before = self._seen
        moves = route_features.moves_of(self._actions, before.frames, before.leads)
        observations, rewards, ended, _, self.last_info = self.envs.step(moves)
        self._seen = route_features.see(observations, *self._shape)
        rewards += self._seen.prospects * ~ended - before.prospects
        rewards -= self.violation_penalty * self.last_info["cost"]
        excess = np.maximum(np.linalg.norm(self._actions, axis=1) - 1, 0)
        rewards -= self.overspeed_penalty * excess**2
        # Short flights count as much in a benchmark, but give few steps to learn from.
        rewards *= np.sqrt(_TYPICAL_SLOTS / self.envs.world.slots)
        # An env restarts in the step after its last. That step is an episode that earns nothing.
        rewards[self._were_over] = 0.0
        dones, self._were_over = ended | self._were_over, ended
        return self._seen.tokens, rewards.astype(np.float32), dones, [{} for _ in dones]
