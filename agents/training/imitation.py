"""Imitation of a teacher by DAgger, dataset aggregation (Ross, Gordon and Bagnell, 2011).

In each round some flights are flown, and the teacher labels the states that they visit. The policy
is then fitted to all labels so far. The teacher flies the first rounds, and the agent takes over,
so that it learns to recover from its own mistakes. The critic is fitted too, ready for PPO.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from agents.training.envs import TrainingEnv
from agents.training.pointer_policy import PointerPolicy
from agents.training.teacher import Teacher
from uav_env.basics.user_table import TOTAL

FLIGHTS_A_ROUND = 32
_HANDOVER = 0.5  # The teacher's share of the flights falls to 0 over this part of the rounds.
_BATCH, _LEARNING_RATE, _WEIGHT_DECAY = 256, 1e-3, 0.05
_UPDATES = 100  # In each round.
_MOVE_WEIGHT, _VALUE_WEIGHT = 4.0, 0.5


class Demonstrations(NamedTuple):
    """L labelled states."""

    observations: Tensor  # (L, size), as the policy takes them
    moves: Tensor  # (L, 2), in the policy's unit
    choices: Tensor  # (L, C): the teacher's distribution over the policy's choices, if it has any
    returns: Tensor  # (L,): the training rewards that followed


class Imitation:
    """It teaches `policy` in `env`, which has `FLIGHTS_A_ROUND` envs of equal length."""

    def __init__(self, policy: Any, env: TrainingEnv, planner: str, gap: float, seed: int) -> None:
        self._policy, self._env, self._teacher = policy, env, (planner, gap)
        self._dataset: Demonstrations | None = None
        self._random = np.random.default_rng(seed)
        parameters = policy.parameters()
        self._optimiser = torch.optim.AdamW(parameters, _LEARNING_RATE, weight_decay=_WEIGHT_DECAY)

    def labels(self) -> dict[str, Any]:
        """All labels so far as arrays, for a checkpoint."""
        parts = self._dataset._asdict() if self._dataset else {}
        return {name: part.cpu().numpy() for name, part in parts.items()}

    def restore(self, labels: dict[str, Any]) -> None:
        """Go on from the `labels` of a checkpoint, if it has any."""
        if labels:
            self._dataset = Demonstrations(**{name: self._tensor(labels[name]) for name in labels})

    def run_round(self, done: float, progress: Callable[[], None]) -> None:
        """Fly and fit, when the share `done` of all rounds is over."""
        new = self._fly(max(1 - done / _HANDOVER, 0.0), progress)
        old = self._dataset
        self._dataset = Demonstrations(*map(torch.cat, zip(old, new, strict=True))) if old else new
        self._optimiser.param_groups[0]["lr"] = _LEARNING_RATE * min(1.0, 0.1 + 3 * (1 - done))
        for _ in range(_UPDATES if len(self._dataset.moves) else 0):
            rows = torch.randint(len(self._dataset.moves), (_BATCH,))
            self._optimiser.zero_grad()
            self._loss(Demonstrations(*(each[rows] for each in self._dataset))).backward()
            self._optimiser.step()

    def _fly(self, teachers_share: float, progress: Callable[[], None]) -> Demonstrations:
        env, world, observations = self._env, self._env.envs.world, self._env.reset()
        teachers = [Teacher(world.scenario(e), *self._teacher) for e in range(env.num_envs)]
        is_led = self._random.random(env.num_envs) < teachers_share
        slots, labelled = [], []
        for slot in range(int(world.slots[0])):
            moves, shares, is_labelled = self._advice(teachers, slot, progress)
            labels = env.labels_from(moves, shares)
            with torch.no_grad():
                own = self._policy(self._tensor(observations), deterministic=True)[0].cpu().numpy()
            actions = np.where((is_led & is_labelled)[:, None], labels.actions, own)
            after, rewards, _, _ = env.step(
                actions.clip(env.action_space.low, env.action_space.high)
            )
            slots.append((observations, labels.moves, labels.choices, rewards))
            labelled.append(is_labelled)
            observations = after  # type: ignore[assignment]
        *parts, rewards = map(np.array, zip(*slots, strict=True))
        returns = rewards[::-1].cumsum(axis=0)[::-1]
        return Demonstrations(
            *(self._tensor(each[np.array(labelled)]) for each in (*parts, returns))
        )

    def _advice(self, teachers: list[Teacher], slot: int, progress: Callable[[], None]) -> tuple:
        """The moves (E, 2), the shares (E, K) in the observations' order, and which are given."""
        state = self._env.envs.world.state
        moves, is_labelled = np.zeros((len(teachers), 2)), np.zeros(len(teachers), bool)
        shares = np.zeros((len(teachers), state.users.shape[1]))
        for e, teacher in enumerate(teachers):
            progress()
            position = np.array([state.uavs[e, 0]["x"], state.uavs[e, 0]["y"]])
            totals = state.users[e, :, TOTAL] if state.users.shape[2] > TOTAL else 0 * shares[e]
            if advice := teacher.advise(slot, position, totals.copy()):
                order = state.order[e, 0, : shares.shape[1]]
                moves[e], shares[e], is_labelled[e] = advice.move, advice.shares[order], True
        return moves, shares, is_labelled

    def _loss(self, batch: Demonstrations) -> Tensor:
        policy, loss = self._policy, torch.zeros((), device=self._policy.device)
        if isinstance(policy, PointerPolicy):
            gaussian, choices, values = policy.heads(batch.observations)
            loss, moves = -(batch.choices * choices.logits).sum(dim=1).mean(), gaussian.mean
        else:
            moves, values, _ = policy(batch.observations, deterministic=True)
        # Where two routes are about as good, a squared error would steer between them.
        if moves.shape[1]:
            loss = loss + _MOVE_WEIGHT * (moves - batch.moves).norm(dim=1).mean()
        return loss + _VALUE_WEIGHT * (values[:, 0] - batch.returns).square().mean()

    def _tensor(self, array: Any) -> Tensor:
        return torch.as_tensor(np.array(array, np.float32), device=self._policy.device)
