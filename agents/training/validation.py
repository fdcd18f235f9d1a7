"""Scoring a policy as it trains, on layouts that it never trains on."""

from typing import NamedTuple

import numpy as np

from agents.flying import Agent
from agents.policies.description import Description
from agents.training.recipes import Settings, varies
from uav_env import Family, InputError, Scenario, load_scenario
from uav_env.problem.wide_family import WideFamily
from uav_env.simulation.seeding import UNSEEN_SEED, VALIDATION_SEED
from uav_env.vector_env import UavOfdmaVectorEnv


class Params(NamedTuple):
    """How often a run is evaluated, and on how many layouts."""

    evaluations: int = 40
    belief_evaluations: int = 5
    imitation_evaluations: int = 2
    layouts: int = 1024
    slow_layouts: int = 256  # Wide layouts, fleets and beliefs take several times as long to fly.
    unseen_layouts: int = 12


PARAMS = Params()


class Evaluation(NamedTuple):
    """Means over the validation layouts, but for `unseen_score`."""

    score: float
    legal: float  # The share of the flights that break no rule.
    mean_return: float  # It includes the env's penalties.
    unseen_score: float

    @property
    def rank(self) -> tuple[float, float]:
        """Higher is better. Until a flight is legal, only the return tells policies apart."""
        return self.score, self.mean_return


class Evaluator:
    """It flies as the run trains, with the shield or without.

    The validation layouts choose the best weights. The unseen ones choose nothing, so their score
    is free of that choice's bias. A scenario that never varies is its own one layout of both kinds.
    An evaluation is due once in `period` steps.
    """

    def __init__(
        self, settings: Settings, source: Scenario | Family, description: Description
    ) -> None:
        self._source = source
        has_belief = description.chooses == "move"
        evaluations = PARAMS.belief_evaluations if has_belief else PARAMS.evaluations
        self.period = settings.steps / evaluations
        is_slow = isinstance(source, WideFamily) or source.fleet or has_belief
        count = 1
        if varies(source):
            count = PARAMS.slow_layouts if is_slow else PARAMS.layouts
            count = settings.hyperparameters.get("evaluation_layouts") or count
        self._validation_seeds = [VALIDATION_SEED + i for i in range(count)]
        self._unseen_seeds = [UNSEEN_SEED + i for i in range(min(count, PARAMS.unseen_layouts))]
        options: dict = description.kind.env_options
        size = count + len(self._unseen_seeds)
        self._envs = UavOfdmaVectorEnv(size, source, shield=settings.shield, **options)

    def unseen_scenarios(self) -> list[Scenario]:
        """The layouts behind `unseen_score`."""
        return [load_scenario(self._source, seed) for seed in self._unseen_seeds]

    def evaluate(self, agent: Agent) -> Evaluation:
        """Fly one episode of every layout."""
        envs = self._envs
        policy = agent.policy(envs)
        observations = envs.reset(seed=self._validation_seeds + self._unseen_seeds)[0]
        returns = np.zeros(envs.num_envs)
        faults = np.zeros(envs.num_envs)
        flying = np.ones(envs.num_envs, bool)
        # In a wide family, the layouts with the highest throughput would dominate a plain mean.
        sizes = envs.world.slots * envs.world.state.params["radio"]["subcarriers"]
        scales = envs.world.reward_scales
        while flying.any():  # In a wide family, some episodes end before others.
            actions = policy(observations)
            if not np.isfinite(actions).all():
                raise InputError("Training diverged. Lower learning_rate.")
            observations, rewards, ended, _, info = envs.step(actions)
            returns += flying * rewards * scales  # A legal episode's return is then its score.
            faults += flying * (info["cost"] - info["outage"] * self._source.forgives_outages)
            flying &= ~ended
        scores = np.where(faults, 0.0, returns)
        count = len(self._validation_seeds)
        shares = 1 / sizes[:count]
        return Evaluation(
            score=float(np.average(scores[:count], weights=shares)),
            legal=float(np.mean(faults[:count] == 0)),
            mean_return=float(np.average(returns[:count], weights=shares)),
            unseen_score=float(scores[count:].mean()),
        )
