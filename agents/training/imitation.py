"""Imitation of a teacher by DAgger, dataset aggregation (Ross, Gordon and Bagnell, 2011).

In each round some flights are flown, and the teacher labels the states that they visit. The policy
is then fitted to all labels so far. The teacher flies the first rounds, and the agent takes over,
so that it learns to recover from its own mistakes. The critic is fitted too, ready for PPO.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from stable_baselines3.common.policies import ActorCriticPolicy
from torch import Tensor

from agents.policies.network import ACTION_GAIN
from agents.training.envs import TrainingEnv
from agents.training.pointer_policy import PointerPolicy
from agents.training.teacher import Teacher
from uav_env.basics.jit import Bools, Floats
from uav_env.basics.user_table import TOTAL

FLIGHTS_A_ROUND = 32


@dataclass(frozen=True)
class Params:
    """The tuning constants of DAgger."""

    handover: float = 0.5  # The teacher's share of the flights falls to 0 over this part of it.
    updates_per_round: int = 100
    batch_size: int = 256
    learning_rate: float = 1e-3
    weight_decay: float = 0.05
    move_weight: float = 4.0  # This and the next weigh losses against the choice's cross-entropy.
    value_weight: float = 0.5


PARAMS = Params()


class Demonstrations(NamedTuple):
    """L labelled states."""

    observations: Tensor  # (L, size), as the policy takes them
    moves: Tensor  # (L, 2), in the policy's unit
    choices: Tensor  # (L, C): the teacher's distribution over the policy's choices, if it has any
    returns: Tensor  # (L,): the training rewards that followed


class Imitation:
    """It teaches `policy` in `env`, which has `FLIGHTS_A_ROUND` envs of equal length."""

    def __init__(
        self, policy: ActorCriticPolicy, env: TrainingEnv, planner: str, gap: float, seed: int
    ) -> None:
        self._policy = policy
        self._env = env
        self._new_teacher = lambda scenario: Teacher(scenario, planner, gap)
        self._dataset: Demonstrations | None = None
        self._random = np.random.default_rng(seed)
        self._optimiser = torch.optim.AdamW(
            policy.parameters(), PARAMS.learning_rate, weight_decay=PARAMS.weight_decay
        )

    def labels(self) -> dict[str, np.ndarray]:
        """All labels so far as arrays, for a checkpoint."""
        parts = self._dataset._asdict() if self._dataset else {}
        return {name: part.cpu().numpy() for name, part in parts.items()}

    def restore(self, labels: dict[str, np.ndarray]) -> None:
        """Go on from the `labels` of a checkpoint, if it has any."""
        if labels:
            self._dataset = Demonstrations(**{name: self._tensor(labels[name]) for name in labels})

    def run_round(self, done: float, progress: Callable[[], None]) -> None:
        """Fly and fit, when the share `done` of all rounds is over."""
        new = self._fly(max(1 - done / PARAMS.handover, 0.0), progress)
        old = self._dataset
        self._dataset = Demonstrations(*map(torch.cat, zip(old, new, strict=True))) if old else new
        if not len(self._dataset.moves):
            return
        slowing = min(1.0, 0.1 + 3 * (1 - done))
        self._optimiser.param_groups[0]["lr"] = PARAMS.learning_rate * slowing
        for _ in range(PARAMS.updates_per_round):
            rows = torch.randint(len(self._dataset.moves), (PARAMS.batch_size,))
            self._optimiser.zero_grad()
            self._loss(Demonstrations(*(each[rows] for each in self._dataset))).backward()
            self._optimiser.step()

    def _fly(self, teachers_share: float, progress: Callable[[], None]) -> Demonstrations:
        env = self._env
        world = self._env.envs.world
        observations = self._env.reset()
        teachers = [self._new_teacher(world.scenario(e)) for e in range(env.num_envs)]
        is_led = self._random.random(env.num_envs) < teachers_share
        slots = []
        labelled = []
        for slot in range(int(world.slots[0])):
            moves, shares, is_labelled = self._advice(teachers, slot, progress)
            choices = env.adapter.likeness(moves, shares)
            advised = moves[:, : env.adapter.move_size] / ACTION_GAIN
            if choices.shape[1]:
                advised = np.column_stack([advised, choices.argmax(axis=1)])
                choices = choices / choices.sum(axis=1, keepdims=True)
            with torch.no_grad():
                own = self._policy(self._tensor(observations), deterministic=True)[0].cpu().numpy()
            actions = np.where((is_led & is_labelled)[:, None], advised, own)
            actions = actions.clip(env.action_space.low, env.action_space.high)
            after, rewards, _, _ = env.step(actions)
            slots.append((observations, moves / ACTION_GAIN, choices, rewards))
            labelled.append(is_labelled)
            observations = after  # type: ignore[assignment]
        *parts, rewards = map(np.array, zip(*slots, strict=True))
        returns = rewards[::-1].cumsum(axis=0)[::-1]
        is_kept = np.array(labelled)
        return Demonstrations(*(self._tensor(each[is_kept]) for each in (*parts, returns)))

    def _advice(
        self, teachers: list[Teacher], slot: int, progress: Callable[[], None]
    ) -> tuple[Floats, Floats, Bools]:
        """The moves (E, 2), the shares (E, K) in the observations' order, and which are given."""
        state = self._env.envs.world.state
        moves = np.zeros((len(teachers), 2))
        is_labelled = np.zeros(len(teachers), bool)
        shares = np.zeros((len(teachers), state.users.shape[1]))
        for e, teacher in enumerate(teachers):
            progress()
            position = np.array([state.uavs[e, 0]["x"], state.uavs[e, 0]["y"]])
            totals = state.users[e, :, TOTAL] if state.users.shape[2] > TOTAL else shares[e]
            if advice := teacher.advise(slot, position, totals.copy()):
                order = state.order[e, 0, : shares.shape[1]]
                moves[e] = advice.move
                shares[e] = advice.shares[order]
                is_labelled[e] = True
        return moves, shares, is_labelled

    def _loss(self, batch: Demonstrations) -> Tensor:
        policy = self._policy
        loss = torch.zeros((), device=self._policy.device)
        if isinstance(policy, PointerPolicy):
            gaussian, choices, values = policy.heads(batch.observations)
            loss = -(batch.choices * choices.logits).sum(dim=1).mean()
            moves = gaussian.mean
        else:
            moves, values, _ = policy(batch.observations, deterministic=True)
        # Where two routes are about as good, a squared error would steer between them.
        if moves.shape[1]:
            loss = loss + PARAMS.move_weight * (moves - batch.moves).norm(dim=1).mean()
        return loss + PARAMS.value_weight * (values[:, 0] - batch.returns).square().mean()

    def _tensor(self, array: np.ndarray) -> Tensor:
        return torch.as_tensor(np.array(array, np.float32), device=self._policy.device)
