"""A training run: its folder, its periodic evaluation and its checkpoints."""

import json
import math
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import configure

from agents.policies import saved
from agents.policies.network import Weights, network_agent
from agents.training import algorithms
from agents.training.imitation import FLIGHTS_A_ROUND, Imitation, check_teacher
from agents.training.recipes import Settings, TrainingSet, varies
from uav_env import InputError, Scenario
from uav_env.basics import clock
from uav_env.basics.files import write_json
from uav_env.basics.records import row_for
from uav_env.inputs.loading import from_data
from uav_env.problem.family import WideFamily
from uav_env.simulation.seeding import UNSEEN_SEED, VALIDATION_SEED, training_seeds
from uav_env.vector_env import UavOfdmaVectorEnv

SETTINGS = "run.json"
_LABELS = "labels."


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
    mean_return: float  # It includes the env's penalties.
    legal: float  # The share of the flights that break no rule.
    unseen_score: float


class Evaluator:
    """It flies as the run trains, with the shield or without.

    The validation layouts choose the best weights. The unseen ones choose nothing, so their score
    is free of that choice's bias. A scenario that never varies is its own one layout of both kinds,
    and so are those of a list. An evaluation is due once in `period` steps.
    """

    def __init__(self, settings: Settings, sources: TrainingSet) -> None:
        source = sources[0]
        self._description = description = algorithms.describe(settings, source)
        has_belief = description.chooses == "move"
        evaluations = PARAMS.belief_evaluations if has_belief else PARAMS.evaluations
        self.period = settings.steps / evaluations
        is_slow = isinstance(source, WideFamily) or source.fleet or has_belief or len(sources) > 1
        count = 1
        if varies(sources):
            count = PARAMS.slow_layouts if is_slow else PARAMS.layouts
            count = settings.hyperparameters.get("evaluation_layouts") or count
        self._count = count
        self._seeds = [VALIDATION_SEED + i for i in range(count)]
        self._seeds += [UNSEEN_SEED + i for i in range(min(count, PARAMS.unseen_layouts))]
        options: dict = description.kind.env_options
        self._envs = UavOfdmaVectorEnv(len(self._seeds), sources, shield=settings.shield, **options)

    def unseen_layouts(self) -> list[Scenario]:
        """Those on which the run is reported beside the planners."""
        self._envs.reset(seed=self._seeds)
        return [self._envs.world.scenario(e) for e in range(self._count, len(self._seeds))]

    def evaluate(self, weights: Weights) -> Evaluation:
        envs = self._envs
        policy = network_agent("", self._description, weights).policy(envs)
        observations = envs.reset(seed=self._seeds)[0]
        returns = np.zeros(envs.num_envs)
        scores = np.zeros(envs.num_envs)
        are_legal = np.zeros(envs.num_envs, bool)
        flying = np.ones(envs.num_envs, bool)
        # In a wide family, the layouts with the highest throughput would dominate a plain mean.
        world = envs.world
        tables = (world.members[n].state.core.params["radio"] for n in world.chosen)
        sizes = world.slots * [row_for(table, e)["subcarriers"] for e, table in enumerate(tables)]
        scales = world.reward_scales
        while flying.any():  # In a wide family, some episodes end before others.
            actions = policy(observations)
            if not np.isfinite(actions).all():
                raise InputError("Training diverged. Lower learning_rate.")
            observations, rewards, ended, _, info = envs.step(actions)
            returns += flying * rewards * scales  # A legal episode's return is then its score.
            scores += flying * info.get("score", 0.0)
            are_legal |= flying & info.get("legal", False)
            flying &= ~ended
        count = self._count
        shares = 1 / sizes[:count]
        return Evaluation(
            score=float(np.average(scores[:count], weights=shares)),
            legal=float(are_legal[:count].mean()),
            mean_return=float(np.average(returns[:count], weights=shares)),
            unseen_score=float(scores[count:].mean()),
        )


class Point(NamedTuple):
    """One evaluation.

    `score` and `legal` are over the validation layouts, which pick the best checkpoint.
    `reference_score` is the mean over the unseen layouts, which the planners fly too.
    """

    steps: int
    seconds: float
    score: float
    reference_score: float
    legal: float


class Run(BaseCallback):
    """A run is made from its settings alone, and checks them. Nothing is written until `train`."""

    def __init__(self, settings: Settings, folder: Path, device: str) -> None:
        super().__init__()
        self.settings = settings
        self.folder = folder
        dumps = settings.scenario if isinstance(settings.scenario, list) else [settings.scenario]
        self.sources = [from_data(each, folder / SETTINGS) for each in dumps]
        self.source = self.sources[0]
        self.title = self.source.name if len(dumps) == 1 else f"{len(dumps)} scenarios"
        self.curve: list[Point] = []
        if settings.teacher is not None:
            gap = settings.hyperparameters.get("teacher_gap")
            check_teacher(settings.teacher, gap, self.source)
        self._description = algorithms.describe(settings, self.source)
        self._model = algorithms.build(settings, self.sources, device)
        self._evaluator = Evaluator(settings, self.sources)
        self._labels: dict[str, np.ndarray] = {}  # The teacher's, while it has flights left.
        # The best score and return. Until a flight is legal, only the return tells policies apart.
        self._best = -math.inf, -math.inf
        self._progress: Callable[[int], None] = lambda steps: None
        self._began = 0.0

    def reference_scenarios(self) -> list[Scenario]:
        """The unseen layouts, on which the run is reported beside the planners."""
        return self._evaluator.unseen_layouts()

    def resume(self) -> None:
        """Go on from the last checkpoint, if the run got as far as one."""
        description = self.folder / saved.DESCRIPTION
        if description.exists() and saved.read_description(description) != self._description:
            raise InputError(f"{description}: this is another agent than that of {SETTINGS}.")
        path = self.folder / saved.LAST
        if not path.exists():
            if (self.folder / "curve.csv").exists():
                raise InputError(f"{path}: no such file, so this finished run can't go on.")
            return
        self._labels = saved.read_tensors(path, _LABELS)[0]
        state, notes = saved.read_tensors(path, "training.")
        try:
            self.curve = [Point(*row) for row in json.loads(notes)]
            self._model.num_timesteps = self.curve[-1].steps
            algorithms.restore(self._model, state)
        except (ValueError, TypeError, LookupError, RuntimeError):
            raise InputError(f"{path}: not a checkpoint of the run in {SETTINGS}.") from None

    def train(self, progress: Callable[[int], None]) -> None:
        """`progress` is called with the steps so far."""
        model = self._model
        settings = self.settings
        write_json(self.folder / SETTINGS, settings.model_dump(exclude_none=True))
        write_json(self.folder / saved.DESCRIPTION, self._description.model_dump(exclude_none=True))
        for leftover in self.folder.glob(".partial-*"):
            leftover.unlink()
        self._progress = progress
        self._began = clock.now() - (self.curve[-1].seconds if self.curve else 0.0)
        if model.num_timesteps >= settings.steps:
            return
        # The saved best is scored again, as its file may be ahead of the last checkpoint or come
        # from a version that scored otherwise.
        best = self.folder / saved.BEST
        if best.exists():
            self._best = self._evaluator.evaluate(saved.read_network(str(best), best)[1])[:2]
        # A resumed run must not meet its first layouts again.
        seed, imitation_seed = training_seeds(settings.seed, 2, len(self.curve))
        model.env.seed(seed)
        model.set_logger(configure(str(self.folder / "tensorboard"), ["tensorboard"]))
        torch.distributions.Distribution.set_default_validate_args(False)
        torch.set_flush_denormal(True)  # Sharp attention makes denormals, which are slow.
        try:
            if settings.teacher:
                self._imitate(settings.teacher, imitation_seed)
            every = 1 if settings.algo == "ppo" else 20 * model.n_envs
            left = settings.steps - model.num_timesteps
            if left > 0:
                model.learn(left, self, log_interval=every, reset_num_timesteps=False)
                self._evaluate()
        finally:
            model.logger.close()
            torch.set_flush_denormal(False)

    def _imitate(self, teacher: str, seed: int) -> None:
        """Its flights count among the run's steps, so a resumed run flies only those it lacks."""
        model = self._model
        values = self.settings.hyperparameters
        steps_a_round = FLIGHTS_A_ROUND * self.source.flight.slots
        teachers_steps = values["teacher_flights"] * self.source.flight.slots
        rounds = math.ceil(min(teachers_steps, self.settings.steps) / steps_a_round)
        first = model.num_timesteps // steps_a_round
        env = algorithms.training_env(self.settings, self.sources, FLIGHTS_A_ROUND)
        env.seed(seed)
        imitation = Imitation(model.policy, env, teacher, values["teacher_gap"], seed)
        imitation.labels = self._labels
        if not self.curve:
            self._evaluate()
        for done in range(first, rounds):
            imitation.run_round(done / rounds, lambda: self._progress(model.num_timesteps))
            model.num_timesteps += steps_a_round
            self._labels = imitation.labels if model.num_timesteps < teachers_steps else {}
            if (rounds - 1 - done) % math.ceil(rounds / PARAMS.imitation_evaluations) == 0:
                self._evaluate()

    def _on_step(self) -> bool:
        return True

    def _on_rollout_start(self) -> None:
        steps = self._model.num_timesteps
        self._progress(steps)
        if not self.curve or steps - self.curve[-1].steps >= self._evaluator.period:
            self._evaluate()

    def _evaluate(self) -> None:
        model = self._model
        actor = algorithms.weights_of(model)
        found = self._evaluator.evaluate(actor)
        model.logger.record("eval/score", found.score)
        model.logger.record("eval/legal", found.legal)
        model.logger.record("eval/return", found.mean_return)
        model.logger.dump(model.num_timesteps)
        weights = {saved.PREFIX + key: value for key, value in actor.items()}
        if found[:2] >= self._best:
            saved.write_tensors(self.folder / saved.BEST, weights, repr(found.score))
            self._best = found[:2]
        seconds = clock.now() - self._began
        point = Point(model.num_timesteps, seconds, found.score, found.unseen_score, found.legal)
        self.curve.append(point)
        state = {f"training.{key}": value for key, value in algorithms.state_of(model).items()}
        state |= {_LABELS + key: value for key, value in self._labels.items()}
        saved.write_tensors(self.folder / saved.LAST, weights | state, json.dumps(self.curve))
