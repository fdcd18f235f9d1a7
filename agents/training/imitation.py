"""Imitation of a teacher by DAgger, dataset aggregation (Ross, Gordon and Bagnell, 2011).

In each round some flights are flown, and the teacher labels the states that they visit. The policy
is then fitted to all labels so far. The teacher flies the first rounds, and the agent takes over,
so that it learns to recover from its own mistakes. The critic is fitted too, ready for PPO.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import torch
from stable_baselines3.common.policies import ActorCriticPolicy
from torch import Tensor

import planners
from agents.encoder import PointerPolicy
from agents.policies.network import ACTION_GAIN
from agents.training.envs import TrainingEnv
from planners.search.local_search import LocalSearch
from planners.search.problem import Candidate, Problem
from uav_env import Family, InputError, Scenario
from uav_env.basics.clock import Deadline
from uav_env.basics.errors import suggest
from uav_env.basics.jit import Bools, Floats
from uav_env.basics.user_table import TOTAL

FLIGHTS_A_ROUND = 32
Labels = dict[str, np.ndarray]


@dataclass(frozen=True)
class Params:
    handover: float = 0.5  # The teacher's share of the flights falls to 0 over this part of it.
    updates_per_round: int = 100
    batch_size: int = 256
    learning_rate: float = 1e-3
    weight_decay: float = 0.05
    move_weight: float = 4.0  # This and the next weigh losses against the choice's cross-entropy.
    value_weight: float = 0.5
    near_steps: float = 0.6  # This near to a plan, the way to its next point is still good advice.
    slots_between_plans: int = 6
    sca_steps: int = 5  # Under a fair objective, these adapt the teacher's last plan.


PARAMS = Params()


class Advice(NamedTuple):
    move: Floats  # (2,), in steps
    shares: Floats  # (K,): each user's share of the subcarriers


def check_teacher(planner: str, gap: float | None, source: Scenario | Family) -> None:
    if planner not in planners.PLANNERS:
        raise InputError(f"Unknown teacher {planner!r}. {suggest(planner, planners.PLANNERS)}")
    if not 0 < (gap or 0) < 1:
        raise InputError(f"teacher_gap must be above 0 and below 1 (got {gap!r}).")
    if source.fleet or not source.is_time_invariant or source.counts_energy:
        raise InputError(
            f"{source.name}: a teacher plans again from the agent's position, which it can't do "
            "for a fleet, with movement or fading, or where energy counts. Leave --teacher out."
        )


@dataclass
class Teacher:
    """A planner as the teacher of one episode. `global` stops at the relative `gap`.

    Planning anew in every slot would be slow, so a plan is kept while the agent stays near it. Once
    the agent has strayed, the teacher plans the rest of the flight from where the agent is.
    """

    scenario: Scenario
    planner: str
    gap: float
    _plan: Candidate | None = None
    _planned_at: int = -PARAMS.slots_between_plans

    def advise(self, slot: int, position: Floats, totals: Floats) -> Advice | None:
        """The advice after `slot` slots, with the users' `totals` (K,), or None if it has none."""
        spec = self.scenario.flight
        left = spec.slots - slot
        may_plan = slot >= self._planned_at + PARAMS.slots_between_plans
        if may_plan and not self._is_near(left, position):
            self._plan = self._replan(left, position, totals) or self._plan
            self._planned_at = slot
        if not self._plan or not self._is_near(left, position):
            return None
        move = (self._plan.paths[0, -left] - position) / spec.step_m
        counts = self._plan.relaxed.counts[-left]
        return Advice(move / max(np.linalg.norm(move), 1.0), counts / max(counts.sum(), 1.0))

    def _is_near(self, left: int, position: Floats) -> bool:
        if self._plan is None:
            return False
        apart_m = np.linalg.norm(self._plan.paths[0, -left - 1] - position)
        return bool(apart_m <= PARAMS.near_steps * self.scenario.flight.step_m)

    def _replan(self, left: int, position: Floats, totals: Floats) -> Candidate | None:
        scenario = self.scenario
        try:
            rest = scenario.replace(start=position, duration_s=left * scenario.flight.slot_s)
        except ValueError:  # Without the shield, an agent can fly into a zone or out of reach.
            return None
        if self._plan is None or scenario.utility.is_separable:
            flight = planners.plan(rest, self.planner, gap=self.gap).flight
            return Candidate.of(flight) if flight and flight.feasible else None
        # No scenario can state what users already have, so the last plan is adapted to that.
        path = np.vstack([position, self._plan.paths[0, -left:]])
        start = Candidate(replace(Problem.of(rest), past_totals=totals), path[None])
        found = LocalSearch(start.problem, Deadline()).climbed(start, PARAMS.sca_steps)
        return found if found.is_legal else None


class Imitation:
    """It teaches `policy` in `env`, which has `FLIGHTS_A_ROUND` envs of equal length.

    Its `labels` are empty, or for L states they hold these arrays, which checkpoints keep:
        observations: (L, size), as the policy takes them.
        moves: (L, 2), in the policy's unit.
        choices: (L, C), the teacher's distribution over the policy's choices, if it has any.
        returns: (L,), the training rewards that followed.
    """

    def __init__(
        self, policy: ActorCriticPolicy, env: TrainingEnv, planner: str, gap: float, seed: int
    ) -> None:
        self._policy = policy
        self._env = env
        self._new_teacher = lambda scenario: Teacher(scenario, planner, gap)
        self.labels: Labels = {}
        self._random = np.random.default_rng(seed)
        self._optimiser = torch.optim.AdamW(policy.parameters(), weight_decay=PARAMS.weight_decay)

    def run_round(self, done: float, progress: Callable[[], None]) -> None:
        """Fly and fit, when the share `done` of all rounds is over."""
        new = self._fly(max(1 - done / PARAMS.handover, 0.0), progress)
        self.labels = {k: np.concatenate([self.labels.get(k, v[:0]), v]) for k, v in new.items()}
        if not (count := len(self.labels["moves"])):
            return
        slowing = min(1.0, 0.1 + 3 * (1 - done))
        self._optimiser.param_groups[0]["lr"] = PARAMS.learning_rate * slowing
        for _ in range(PARAMS.updates_per_round):
            rows = torch.randint(count, (PARAMS.batch_size,)).numpy()
            self._optimiser.zero_grad()
            self._loss({k: self._tensor(v[rows]) for k, v in self.labels.items()}).backward()
            self._optimiser.step()

    def _fly(self, teachers_share: float, progress: Callable[[], None]) -> Labels:
        env = self._env
        world = env.envs.world
        observations = env.reset()
        teachers = [self._new_teacher(world.scenario(e)) for e in range(env.num_envs)]
        is_led = self._random.random(env.num_envs) < teachers_share
        slots = []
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
            slots.append((observations, moves / ACTION_GAIN, choices, rewards, is_labelled))
            observations = after  # type: ignore[assignment]
        *parts, rewards, is_kept = map(np.array, zip(*slots, strict=True))
        returns = rewards[::-1].cumsum(axis=0)[::-1]
        named = zip(("observations", "moves", "choices", "returns"), (*parts, returns), strict=True)
        return {name: each[is_kept].astype(np.float32) for name, each in named}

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
            position = np.array([state.core.uavs[e, 0]["x"], state.core.uavs[e, 0]["y"]])
            totals = state.users[e, :, TOTAL] if state.users.shape[2] > TOTAL else shares[e]
            if advice := teacher.advise(slot, position, totals.copy()):
                moves[e] = advice.move
                shares[e] = advice.shares[state.order[e, 0, : shares.shape[1]]]
                is_labelled[e] = True
        return moves, shares, is_labelled

    def _loss(self, batch: dict[str, Tensor]) -> Tensor:
        policy = self._policy
        loss = torch.zeros((), device=policy.device)
        if isinstance(policy, PointerPolicy):
            gaussian, choices, values = policy.heads(batch["observations"])
            loss = -(batch["choices"] * choices.logits).sum(dim=1).mean()
            moves = gaussian.mean
        else:
            moves, values, _ = policy(batch["observations"], deterministic=True)
        # Where two routes are about as good, a squared error would steer between them.
        if moves.shape[1]:
            loss = loss + PARAMS.move_weight * (moves - batch["moves"]).norm(dim=1).mean()
        return loss + PARAMS.value_weight * (values[:, 0] - batch["returns"]).square().mean()

    def _tensor(self, array: np.ndarray) -> Tensor:
        return torch.as_tensor(np.array(array, np.float32), device=self._policy.device)
