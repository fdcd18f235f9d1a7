"""The world behind every env class: its state, and the lists of stages that change it."""

import math
from copy import deepcopy
from functools import cached_property
from itertools import groupby
from typing import Any, NamedTuple, cast

import numpy as np
from gymnasium.spaces import Box

from uav_env.airspace.geometry import X, Y
from uav_env.basics.errors import InputError
from uav_env.basics.jit import Floats, Floats32, Ints, leaf
from uav_env.basics.rng import seed_key
from uav_env.basics.teamwork import share
from uav_env.env_records import Core
from uav_env.inputs.loading import Source, load
from uav_env.problem import support
from uav_env.problem.family import WideFamily
from uav_env.problem.scenario import Scenario
from uav_env.scoring import Flight, score_with_power, service_of
from uav_env.simulation.stage import Compiled, Stage
from uav_env.simulation.stages.lists import serve_and_observe, take_off_and_move
from uav_env.simulation.state import Outputs, State, layout_for, new_state, scenario_in

FIRST = np.arange(1)  # The indices that choose only the first env.
_REPORTED = ["reward", "terminated", "throughput", "outage", "cost", "energy_j", "bits_per_joule"]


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

    def __init__(self, state: State, u: int) -> None:
        out = state.outputs
        self._action: Any = state.actions[0, u].data
        self._observation = np.asarray(out.observations[0, u])
        self._outcome: Any = np.asarray(state.core.outcomes)[_REPORTED]
        self._position = np.asarray(out.positions[0, u])
        self._shielded = out.shielded[0, u : u + 1]
        self._rates = np.asarray(out.rates[0])
        self._allocation = np.asarray(out.allocation[0])

    def take(self, action: object) -> bool:
        """Set the next action, and say whether it is as many finite numbers as it should be."""
        try:
            values = np.asarray(action).tolist()
            for n, value in enumerate(values):
                if not math.isfinite(value):
                    return False
                self._action[n] = value
        except (TypeError, ValueError, IndexError):
            return False
        return len(values) == len(self._action)

    def report(self) -> tuple[Floats32, float, bool, bool, dict[str, Any]]:
        """What a Gymnasium env's step returns."""
        reward, terminated, throughput, outage, cost, energy_j, per_joule = self._outcome.item()
        info = {
            "position": self._position.copy(),
            "throughput": throughput,
            "rates": self._rates.copy(),
            "allocation": self._allocation.copy(),
            "outage": outage,
            "shielded": self._shielded.item(),
            "cost": cost,
            "energy_j": energy_j,
            "bits_per_joule": per_joule,
        }
        return self._observation.copy(), reward, terminated, False, info


class World:
    """`count` envs of one UAV or a fleet each. The options are those of `gym.make`.

    Attributes:
        state: The arrays of all envs.
        stages: The lists `stages.reset` and `stages.step`, into which any `Stage` may be put.
    """

    def __init__(
        self,
        scenario: Source,
        count: int = 1,
        shield: bool = True,
        max_users: int | None = None,
        max_zones: int | None = None,
        observation: str = "plain",
        weights: str = "scheduler",
    ) -> None:
        self.source = source = load(scenario)
        self.agent_weighs = weights == "agent"
        self._check_options(shield, observation, weights)
        shield = bool(shield)
        self.layout = layout_for(source, shield, max_users, max_zones, observation == "routes")
        self.action_size = 2 + self.layout.user_rows if self.agent_weighs else 2
        self.state = state = new_state(source, count, shield, self.layout, self.action_size)
        self.uavs = len(source.ends)
        self.uav_axis = source.uav_axis
        self.user_count = state.users.shape[1]
        limit = state.core.params["offsets"]["limit"][0]
        self.observation_space = Box(-limit, limit, (self.layout.size,), np.float32)
        self.is_wide = isinstance(source, WideFamily)
        self._trails = Trails(np.zeros(0), np.zeros(0, np.int64), np.zeros(0))
        self.seed(0, 0)
        first = take_off_and_move(source, state, shield)
        self.run(first.reset, FIRST)  # This fails now, not in training, if none can start.
        self.stages = first.then(serve_and_observe(source, state, self.layout, self.agent_weighs))

    def _check_options(self, shield: bool, observation: str, weights: str) -> None:
        name = self.source.name
        if shield not in (True, False):
            raise InputError(f"shield is True or False, not {shield!r}.")
        if observation not in ("plain", "routes"):
            raise InputError(f"observation is 'plain' or 'routes', not {observation!r}.")
        if weights not in ("scheduler", "agent"):
            raise InputError(f"weights is 'scheduler' or 'agent', not {weights!r}.")
        if self.agent_weighs and self.source.objective.traits.is_separable:
            raise InputError(f"{name}: weights='agent' needs {support.FAIR}.")
        if observation == "routes":
            support.check_option(name, bool(self.source.fleet), support.ROUTES)
        if self.agent_weighs:
            support.check_option(name, bool(self.source.fleet), support.AGENT_WEIGHTS)

    @cached_property
    def views(self) -> list[UavView]:
        """The UAVs of the first env."""
        return [UavView(self.state, u) for u in range(self.uavs)]

    def __getstate__(self) -> dict[str, Any]:
        """The copy of a view would be no view of the copy."""
        return {name: value for name, value in vars(self).items() if name != "views"}

    def __setstate__(self, fields: dict[str, Any]) -> None:
        """joblib hands large arrays to its workers as shared, read-only maps."""
        self.__dict__.update(fields)
        kept = {id(self.source): self.source}
        arrays = self.state, self.stages, self._trails
        self.state, self.stages, self._trails = deepcopy(arrays, kept)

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
        """(1,), or (E,) in a wide family: what turns the present episodes' returns into scores."""
        radio = self.state.core.params["radio"]
        utility = self.source.utility
        least_j = self.uavs * self.source.flight.slots * self.source.energy.least_j
        scale = utility.score(utility.scale, least_j)
        return scale * radio["bands"] * radio["subcarriers"] * radio["peak_rate"]

    def scenario(self, e: int) -> Scenario:
        """The layout that env e is playing."""
        return scenario_in(e, self.source, self.state)

    def record(self) -> None:
        """Add the stage that keeps each env's path and allocation, for `flown`."""
        if self._trails.positions.size:
            return
        source = self.source
        out = self.state.outputs
        rows = 1 + (source.most_slots if isinstance(source, WideFamily) else source.flight.slots)
        users = 0 if source.objective.traits.is_separable else self.user_count
        counts = np.zeros((len(out.positions), rows, users), np.int64)
        positions = np.repeat(out.positions[:, :, None], rows, axis=2)
        self._trails = Trails(positions, counts, np.zeros(counts.shape))
        for stages in self.stages:
            stages.append(Compiled(_record, self.state.core, out, self._trails))

    def allocation(self, e: int) -> Ints | None:
        """Env e's subcarriers (n, K) so far, or None where they follow from the positions."""
        counts = self._trails.counts[e]
        return counts[1 : self.slots_flown[e] + 1].copy() if counts.size else None

    def flown(self, e: int) -> tuple[Scenario, Floats, Ints | None, Floats]:
        """Env e's scenario, its path so far, its `allocation`, and the rates that this carried."""
        stop = self.slots_flown[e] + 1
        path = self._trails.positions[e, :, :stop].reshape(*self.uav_axis, stop, 2).copy()
        return self.scenario(e), path, self.allocation(e), self._trails.rates[e, 1:stop].copy()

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
