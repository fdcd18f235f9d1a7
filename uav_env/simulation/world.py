"""The world behind every env class: its state, and the Python work round the kernels."""

import math
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from uav_env.basics.errors import InputError, NoRouteError
from uav_env.basics.jit import Bools, Floats, Floats32, Ints
from uav_env.basics.rng import seed_key
from uav_env.basics.teamwork import has_second_core, share
from uav_env.basics.user_table import WEIGHT
from uav_env.inputs.loading import Source, load, load_scenario
from uav_env.mobility.models import MOBILITY_PLUGINS
from uav_env.observation.routes import new_graphs, observe_routes
from uav_env.problem import support, wide_family
from uav_env.problem.generators.uniform import FAILURES
from uav_env.problem.scenario import Scenario
from uav_env.problem.timeline import given_paths
from uav_env.simulation import batch
from uav_env.simulation.battery_plans import hold_battery_plans
from uav_env.simulation.building import build, grow_shared_routes
from uav_env.simulation.fleet_plans import FirstPlans
from uav_env.simulation.reset import NO_ROUTE, draw_wide_layouts, reset

_HELPED_UAVS = 512  # With this many in all envs together, a second core takes part in each step.


class World:
    """`count` envs of one UAV or a fleet each. The options are those of `gym.make`."""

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
        self.has_routes = observation == "routes"
        state, self.layout = build(source, count, shield, max_users, max_zones, self.has_routes)
        if self.agent_weighs:
            state.params["scheduler"]["allocates"] = False
        self.state, self.arrays = state, tuple(state)  # Kernels take the second far faster.
        self.uavs, self.user_count = len(source.ends), state.users.shape[1]
        self.uav_axis = source.uav_axis
        self.action_size = 2 + self.agent_weighs * self.layout.user_rows
        limit = state.params[0]["offsets"]["limit"]
        self.observation_space = Box(-limit, limit, (self.layout.size,), np.float32)
        self.is_wide = isinstance(source, wide_family.WideFamily)
        self._spans = source.spans if isinstance(source, wide_family.WideFamily) else None
        self._is_fixed = isinstance(source, Scenario)
        # The shields of a fleet and of a battery hold whole backup plans, from take-off on.
        holds = FirstPlans(source).hold if state.fleet else hold_battery_plans
        self._hold_plans = holds if shield and (state.fleet or source.energy.has_battery) else None
        self._is_helped = count * self.uavs >= _HELPED_UAVS and has_second_core()
        if self._is_helped:  # Two threads might otherwise both grow a tree on first need.
            grow_shared_routes(state, source)
        self.seed(0, 0)
        self.reset(np.arange(count) == 0)  # This fails now, not in training, if none can start.
        self._graphs = new_graphs(state, self._is_fixed, source.name) if self.has_routes else ()

    def _check_options(self, shield: bool, observation: str, weights: str) -> None:
        name = self.source.name
        if self.source.fleet and self.source.leg_costs:
            raise InputError(f"{name}: the env can't yet fly a fleet that has a battery.")
        if shield not in (True, False):
            raise InputError(f"shield is True or False, not {shield!r}.")
        if observation not in ("plain", "routes"):
            raise InputError(f"observation is 'plain' or 'routes', not {observation!r}.")
        if weights not in ("scheduler", "agent"):
            raise InputError(f"weights is 'scheduler' or 'agent', not {weights!r}.")
        if self.agent_weighs and self.source.objective.traits.is_separable:
            raise InputError(f"{name}: weights='agent' needs {support.FAIR}.")
        if observation == "routes":
            support.check_option(self.source, support.ROUTES)
        if self.agent_weighs:
            support.check_option(self.source, support.AGENT_WEIGHTS)

    def __setstate__(self, fields: dict[str, Any]) -> None:
        """joblib hands large arrays to its workers as shared, read-only maps."""
        self.__dict__.update(fields)
        self.state, self._graphs = _writable(self.state), _writable(self._graphs)
        self.arrays = tuple(self.state)

    @property
    def slots_flown(self) -> Ints:
        """(E,): the slots that each env has flown in its present episode."""
        return self.state.episodes["slot"]

    @property
    def slots(self) -> Ints:
        """(E,): the length of each env's episode."""
        return self.state.uavs["course"]["slots"][:, 0]

    @property
    def reward_scales(self) -> Floats:
        """(1,), or (E,) in a wide family: what turns the present episodes' returns into scores."""
        radio, source = self.state.params["radio"], self.source
        utility, least_j = source.utility, source.flight.slots * source.energy.least_j
        scale = utility.score(utility.scale, least_j)
        return scale * radio["bands"] * radio["subcarriers"] * radio["peak_rate"]

    def scenario(self, e: int) -> Scenario:
        """The layout that env e is playing."""
        episode = self.state.episodes[e]
        return load_scenario(self.source, int(episode["seed"]), int(episode["number"]))

    def allocation_of(self, counts: Any) -> Ints | None:
        """An episode's subcarriers (n, K), or None where they follow from the positions."""
        is_implied = self.source.objective.traits.is_separable
        return None if is_implied else np.array(counts, np.int64).reshape(-1, self.user_count)

    def seed(self, e: int, seed: int) -> None:
        """Make env e begin the sequence of episodes of `seed` at its next reset."""
        episodes = self.state.episodes
        episodes["seed"][e], episodes["number"][e] = seed_key(seed), -1

    def skip_to(self, e: int, episode: int) -> None:
        """Make env e play this `episode` of its sequence at its next reset."""
        self.state.episodes["number"][e] = episode - 1

    def set_weights(self, actions: Floats) -> None:
        """Set the weights from `actions` (E, user rows), from -1 to 1, in the rows' order."""
        envs, rows = np.arange(len(actions))[:, None], self.state.order[:, 0, : self.user_count]
        self.state.users[envs, rows, WEIGHT] = (actions[:, : self.user_count].clip(-1, 1) + 1) / 2

    def reset(self, which: Bools) -> None:
        """Start the next episode in `which` envs. They must be observed before they fly."""
        source, state = self.source, self.state
        if self._spans is not None:
            failure = draw_wide_layouts(which, self._spans, source.radio.bandwidth_hz, self.arrays)
            if failure:
                raise InputError(f"{source.name}: {wide_family.FAILURES[failure]}")
        if failure := reset(which, self.arrays, self._is_helped):
            raise self._error_for(failure)
        if self._hold_plans:
            self._hold_plans(which, state, self.scenario)
        # A plug-in moves users in Python, for a whole episode at once.
        for e in np.flatnonzero(which) if source.mobility.model in MOBILITY_PLUGINS else ():
            draws = int(state.episodes["draws"][e])
            state.user_paths[e] = given_paths(source, state.users[e, :, :2], draws)

    def new_outputs(self) -> batch.Outputs:
        """Unfilled arrays for one step of all envs."""
        count = len(self.state.episodes)
        return batch.new_outputs(count, self.uav_axis, self.layout.size, self.user_count)

    def step(self, begun: Bools, observed: Bools, actions: Floats, out: batch.Outputs) -> None:
        """Reset the `begun` envs, and then do as `batch.step_envs`. They must be `observed`."""
        if np.count_nonzero(begun):  # This is several times quicker than `any`.
            self.reset(begun)
        share(batch.step_envs, self._is_helped, observed, actions, self.arrays, tuple(out))
        if self.has_routes:
            self.add_routes(begun, out.observation)

    def add_routes(self, begun: Bools, observations: Floats32) -> None:
        """Complete every env's observation. Those that have `begun` may have a new layout."""
        state, is_new = self.state, begun & (not self._is_fixed)
        tables = state.params, state.uavs, state.users, state.obstacles, state.order
        observe_routes(is_new, *tables, self._graphs, observations)

    def _error_for(self, failure: int) -> InputError:
        name, flight = self.source.name, self.source.flight
        if failure != NO_ROUTE:
            return InputError(f"{name}: {FAILURES[failure]}")
        apart = f", {math.dist(flight.start, flight.end):,.0f} m apart,"
        return NoRouteError(
            f"{name}: the shield finds no route from start to end"
            f"{' for one of the UAVs' if self.uavs > 1 else apart} that avoids the zones and fits "
            f"in {flight.duration_s:g} s. Raise duration_s or max_speed_mps, or pass shield=False."
        )


def _writable(value: Any) -> Any:
    if isinstance(value, tuple):
        return tuple.__new__(value.__class__, map(_writable, value))
    return np.array(value) if isinstance(value, np.ndarray) else value
