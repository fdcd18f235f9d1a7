"""The world behind every env class: its state, and the lists of stages that change it."""

import math
from collections.abc import Callable
from copy import deepcopy
from functools import cached_property
from itertools import groupby
from typing import Any, NamedTuple, cast

import numpy as np
from gymnasium.spaces import Box, Discrete

from uav_env.airspace.geometry import X, Y
from uav_env.basics.errors import InputError
from uav_env.basics.jit import Floats, Floats32, Ints, leaf
from uav_env.basics.rng import seed_key
from uav_env.basics.teamwork import share
from uav_env.env_records import Core, uavs_at_start
from uav_env.inputs.loading import Sources, load_all
from uav_env.problem.family import Family, WideFamily
from uav_env.problem.scenario import Scenario
from uav_env.scoring import Flight, score_with_power, service_of
from uav_env.simulation.members import Member, by_member, stages_for, with_shared_arrays
from uav_env.simulation.options import MOVES, EnvOptions, velocities_of
from uav_env.simulation.stage import Compiled, Stage
from uav_env.simulation.stages.lists import serve_and_observe, take_off_and_move
from uav_env.simulation.state import (
    LAST_KEYS,
    OUTCOME_KEYS,
    Outputs,
    State,
    cost_kinds_of,
    layout_for,
    new_state,
    scenario_in,
)

FIRST = np.arange(1)  # The indices that choose only the first env.
MAX_LISTED = 10_000
_MAX_LISTED_COPIES = 2**21  # Each scenario of a list has arrays for every copy of the env.


class Trails(NamedTuple):
    """The present episodes of E envs, from take-off on."""

    positions: Floats  # (E, U, N + 1, 2)
    counts: Ints  # (E, N + 1, K). K is 0 where the allocation follows from the positions.
    rates: Floats  # The same shape, in bps/Hz.


@leaf
def _record(e: int, core: Core, out: Outputs, trails: Trails) -> None:
    slot = core.episodes[e].slot
    for u in range(out.positions.shape[1]):
        for axis in (X, Y):
            trails.positions[e, u, slot, axis] = out.positions[e, u, axis]
    for k in range(trails.counts.shape[2]):
        trails.counts[e, slot, k] = out.allocation[e, k]
        trails.rates[e, slot, k] = out.rates[e, k]


class UavView:
    """UAV u's parts of the first env's arrays. Indexing them anew would take a fifth of a step."""

    def __init__(self, state: State, u: int, decode: Callable[[Any], np.ndarray]) -> None:
        out = state.outputs
        outcomes = np.asarray(state.core.outcomes)
        self._decode = decode
        self._costs: Any = out.costs[0].data
        self._no_costs = dict.fromkeys(state.cost_kinds, 0.0)
        self._action: Any = state.actions[0, u].data
        self._observation = np.asarray(out.observations[0, u])
        self._outcome: Any = outcomes[["reward", "terminated", *OUTCOME_KEYS, *LAST_KEYS]]
        self._position = np.asarray(out.positions[0, u])
        self._shielded = out.shielded[0, u : u + 1]
        self._rates = np.asarray(out.rates[0])
        self._allocation = np.asarray(out.allocation[0])

    def take(self, action: object) -> bool:
        """Set the next action, and say whether it is as many finite numbers as it should be."""
        try:
            values = self._decode(action).tolist()
            for n, value in enumerate(values):
                if not math.isfinite(value):
                    return False
                self._action[n] = value
        except (TypeError, ValueError, IndexError):
            return False
        return len(values) == len(self._action)

    def report(self) -> tuple[Floats32, float, bool, bool, dict[str, Any]]:
        """What a Gymnasium env's step returns."""
        outcome = self._outcome.item()
        reward, terminated, throughput, outage, cost, energy_j, per_joule, score, legal = outcome
        info = {
            "position": self._position.copy(),
            "throughput": throughput,
            "rates": self._rates.copy(),
            "allocation": self._allocation.copy(),
            "outage": outage,
            "shielded": self._shielded.item(),
            "cost": cost,
            "costs": self._no_costs.copy(),
            "energy_j": energy_j,
            "bits_per_joule": per_joule,
        }
        if cost or not legal:  # Reading the costs is slow, and most steps have none.
            info["costs"] = dict(zip(self._no_costs, self._costs, strict=True))
        if terminated:
            info |= {"score": score, "legal": legal}
        return self._observation.copy(), reward, terminated, False, info


class World:
    """`count` envs of one UAV or a fleet each.

    Attributes:
        members: The scenarios and families that it plays. `chosen` (E,) is each env's present one.
        indices: (E,), those of all envs.
        state: The arrays of all envs. With several members, it is that of the one with most users.
        stages: The lists `stages.reset` and `stages.step`, into which any `Stage` may be put.
        decode: Turns actions (...) or (..., size) into the arrays (..., size) that stages take.
        reward_scale: The score that a reward of 1 stands for, or NaN if it varies by episode.
    """

    def __init__(self, scenario: Sources, count: int, options: EnvOptions) -> None:
        sources = load_all(scenario)
        if len(sources) > (most := min(MAX_LISTED, _MAX_LISTED_COPIES // count)):
            raise InputError(f"{count:,} envs take a list of {most:,} scenarios at most.")
        options.check(sources)
        self.options = options
        self.layout = layout_for(sources, options)
        self.agent_weighs = options.weights == "agent"
        self.action_size = 2 + self.layout.user_rows if self.agent_weighs else 2
        self.decode = velocities_of if options.actions == "discrete" else np.asarray
        kinds = cost_kinds_of(sources)
        arguments = count, options.has_full_shield, self.layout, self.action_size, kinds
        states = [new_state(source, *arguments) for source in sources]
        self.state = max(states, key=lambda state: state.users.shape[1])
        self.uavs = len(sources[0].ends)
        self.uav_axis = sources[0].uav_axis
        self.user_count = self.state.users.shape[1]
        limit = max(state.core.params["offsets"]["limit"][0] for state in states)
        self.observation_space = Box(-limit, limit, (self.layout.size,), np.float32)
        self._trails = Trails(np.zeros(0), np.zeros(0, np.int64), np.zeros(0))
        self.indices = np.arange(count)
        self.members = list(map(self._member, sources, states))
        self.chosen = np.full(count, len(sources) - 1)
        self.stages = stages_for(self.members, self.chosen)
        scales = {float(member.reward_scales[0]) for member in self.members}
        is_wide = any(isinstance(source, WideFamily) for source in sources)
        self.reward_scale = math.nan if is_wide or len(scales) > 1 else scales.pop()

    def _member(self, source: Scenario | Family, state: State) -> Member:
        state = with_shared_arrays(state, self.state)
        first = take_off_and_move(source, state, self.options)
        self.seed(0, 0)
        state.core.uavs[:1] = uavs_at_start(source, 1)
        self.run(first.reset, FIRST)  # This fails now, not in training, if none can start.
        stages = first.then(serve_and_observe(source, state, self.layout, self.options))
        return Member(source, state, stages)

    def new_action_space(self) -> Box | Discrete:
        """One UAV's. It notes how the env was made, so that a model saved with it can tell."""
        is_discrete = self.options.actions == "discrete"
        space: Any = Discrete(len(MOVES)) if is_discrete else Box(-1.0, 1.0, (self.action_size,))
        keys = "observation", "weights", "actions", "user_order"
        rows = {"max_users": self.layout.user_rows, "max_zones": self.layout.zone_rows}
        space.env_options = {key: getattr(self.options, key) for key in keys} | rows
        space.observation_size = self.layout.size
        return space

    @property
    def action_in_words(self) -> str:
        """What one UAV's action must be."""
        if self.options.actions == "discrete":
            return f"a whole number from 0 to {len(MOVES) - 1}"
        return f"{self.action_size if self.agent_weighs else 'two'} finite numbers"

    @property
    def source(self) -> Scenario | Family:
        """The scenario or family, for those who can't work with a list."""
        if len(self.members) > 1:
            raise InputError("it needs an env of one scenario or family, and this has a list.")
        return self.members[0].source

    @cached_property
    def views(self) -> list[UavView]:
        """The UAVs of the first env."""
        return [UavView(self.state, u, self.decode) for u in range(self.uavs)]

    def __getstate__(self) -> dict[str, Any]:
        """The copy of a view would be no view of the copy."""
        return {name: value for name, value in vars(self).items() if name != "views"}

    def __setstate__(self, fields: dict[str, Any]) -> None:
        """joblib hands large arrays to its workers as shared, read-only maps."""
        kept = {id(member.source): member.source for member in fields["members"]}
        self.__dict__.update(deepcopy(fields, kept))

    @property
    def slots_flown(self) -> Ints:
        """(E,): the slots that each env has flown in its present episode."""
        return self.state.core.episodes["slot"]

    @property
    def slots(self) -> Ints:
        """(E,): the length of each env's episode."""
        return self.state.core.uavs["course"]["slots"][:, 0]

    @property
    def reward_scales(self) -> Floats:
        """(E,): what turns the present episodes' returns into scores."""
        scales = np.empty(len(self.chosen))
        for n, envs in by_member(self.indices, self.chosen):
            scales[envs] = self.members[n].reward_scales.take(envs, mode="clip")
        return scales

    def shielded_rate(self, e: int) -> float | None:
        """The share of the moves in env e's episode that the shield changed, if there is one."""
        share = self.state.core.episodes["corrections"][e] / (self.slots[e] * self.uavs)
        return float(share) if self.options.shield else None

    def scenario(self, e: int) -> Scenario:
        """The layout that env e is playing."""
        return scenario_in(e, self.members[self.chosen[e]].source, self.state)

    def record(self) -> None:
        """Add the stage that keeps each env's path and allocation, for `flown`."""
        if self._trails.positions.size:
            return
        out = self.state.outputs
        rows = 1 + max(member.source.most_slots for member in self.members)
        users = self.user_count if "progress" in self.layout else 0
        counts = np.zeros((len(out.positions), rows, users), np.int64)
        positions = np.repeat(out.positions[:, :, None], rows, axis=2)
        self._trails = Trails(positions, counts, np.zeros(counts.shape))
        for stages in self.stages:
            stages.append(Compiled(_record, self.state.core, out, self._trails))

    def allocation(self, e: int) -> Ints | None:
        """Env e's subcarriers (n, K) so far, or None where they follow from the positions."""
        return self._so_far(self._trails.counts, e) if self._trails.counts.size else None

    def _so_far(self, by_user: np.ndarray, e: int) -> np.ndarray:
        users = self.members[self.chosen[e]].state.users.shape[1]
        return by_user[e, 1 : self.slots_flown[e] + 1, :users].copy()

    def flown(self, e: int) -> tuple[Scenario, Floats, Ints | None, Floats]:
        """Env e's scenario, its path so far, its `allocation`, and the rates that this carried."""
        stop = self.slots_flown[e] + 1
        path = self._trails.positions[e, :, :stop].reshape(*self.uav_axis, stop, 2).copy()
        return self.scenario(e), path, self.allocation(e), self._so_far(self._trails.rates, e)

    def flight(self, e: int) -> Flight:
        """Score env e's finished episode, with the allocation and the power that were flown."""
        scenario, path, counts, rates = self.flown(e)
        power = None if counts is None else service_of(scenario, path).power_of(counts, rates)
        return score_with_power(scenario, path, counts, power)

    def seed(self, e: int, seed: int) -> None:
        """Make env e begin the sequence of episodes of `seed` at its next reset."""
        self.state.core.episodes["seed"][e] = seed_key(seed)
        self.skip_to(e, 0)

    def skip_to(self, e: int, episode: int) -> None:
        """Make env e play this `episode` of its sequence at its next reset."""
        self.state.core.episodes["number"][e] = episode - 1

    def run(self, stages: list[Stage], envs: Ints) -> None:
        """Reset or step the envs with these indices, by running the `stages` in turn."""
        if not self.state.is_helped:
            for stage in stages:
                stage.run(envs)
            return
        for are_compiled, group in groupby(stages, lambda stage: isinstance(stage, Compiled)):
            share(cast(list[Compiled], list(group)), envs, are_compiled)
