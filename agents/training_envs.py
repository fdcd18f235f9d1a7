"""The envs as training sees them: with stretched actions, and rewards that are easier to learn."""

import numpy as np
from gymnasium.spaces import Box
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from agents import route_features
from agents.network import ACTION_GAIN
from agents.sb3_env import SB3VecEnv
from uav_env.basics.jit import Floats, Floats32
from uav_env.channel.link import peak_throughput
from uav_env.inputs.loading import Source
from uav_env.mobility.motion import TOTAL
from uav_env.observation.progress import TYPICAL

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

    So rewards follow an outlook on the score that counts every user's progress. It starts from a
    constant and ends as the score, so no policy's rank changes.
    """

    def reset(self) -> Floats32:
        observations = super().reset()
        self._outlook = self._look_ahead()
        return observations

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, dones, infos = SB3VecEnv.step_wait(self)
        before, self._outlook = self._outlook, self._look_ahead()
        rewards += self._outlook * ~dones - before
        if self.envs.world.source.objective.kind != "collect":  # The score is one user's worth.
            rewards *= self.envs.world.user_count
        return observations, self._penalised(rewards), dones, infos

    def _look_ahead(self) -> Floats:
        """By how much the outlook is above the score so far, in rewards. At the end that is 0."""
        world = self.envs.world
        source, states = world.source, world.arrays.states
        peak = peak_throughput(source.link) * source.bands
        totals = world.arrays.users[:, :, TOTAL] / peak
        to_come = TYPICAL * (source.flight.slots - states["slot"][:, None])
        if source.objective.kind == "max-min":  # The scheduler's common level.
            levels = (to_come + np.sort(totals).cumsum(axis=1)) / np.arange(1, 1 + world.user_count)
            return levels.min(axis=1) - states["worth"] / peak
        if source.objective.kind == "proportional-fair":
            return (
                np.exp(np.log(totals + to_come / world.user_count + 1e-9).mean(axis=1))
                - states["worth"] / peak
            )
        return _TYPICAL_REWARD * (source.flight.slots - states["slot"])


class RouteTrainingEnv(TrainingEnv):
    """It gives tokens in place of observations, so that they are worked out once, not every epoch.

    Each reward has the change in the best plan value added. Over an episode those changes add up
    to a constant, so no policy's rank changes, and what is left says how a move beat the plan.
    """

    def __init__(self, scenario: Source, num_envs: int, shield: bool, plan_values: bool) -> None:
        super().__init__(scenario, num_envs, shield=shield, observation="routes")
        self.observation_space = Box(-np.inf, np.inf, (route_features.SIZE,), np.float32)
        self._shape = self.envs.world.user_rows, self.envs.world.zone_rows, plan_values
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
        rewards *= np.sqrt(_TYPICAL_SLOTS / self.envs.world.arrays.rules["course"]["slots"])
        # An env restarts in the step after its last. That step is an episode that earns nothing.
        rewards[self._were_over] = 0.0
        dones, self._were_over = ended | self._were_over, ended
        return self._seen.tokens, rewards.astype(np.float32), dones, [{} for _ in dones]
