"""From a scenario or a family to the arrays behind one environment or many."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from uav_env.airspace.geometry import AX, AY, BX, BY, RADIUS
from uav_env.airspace.route_tree import grow_tree_in_time, tree_capacity
from uav_env.basics.clock import limited_to, seconds_left
from uav_env.basics.errors import InputError, NoRouteError
from uav_env.basics.jit import Bools, Floats, Floats32, Ints
from uav_env.basics.records import packed
from uav_env.basics.rng import seed_key
from uav_env.basics.teamwork import share
from uav_env.channel.blockage import Blockage
from uav_env.channel.link import WEIGHT, peak_rate
from uav_env.inputs.loading import Source, load, load_scenario
from uav_env.mobility.models import MOBILITY_PLUGINS
from uav_env.mobility.motion import DATA, changes_of, crowd_table
from uav_env.objectives.utility import KINDS
from uav_env.observation.layout import (
    UNITS_IN_RANGE,
    change_size,
    observation_space,
    observed_path_loss,
    unit_m,
)
from uav_env.observation.line_of_sight import clear_size
from uav_env.observation.neighbours import fleet_size
from uav_env.observation.progress import progress_size
from uav_env.observation.routes import new_charts, observe_routes, routes_size
from uav_env.problem import wide_family as wide
from uav_env.problem.family import Family
from uav_env.problem.flight_spec import Course
from uav_env.problem.generators.uniform import FAILURES, Drawing
from uav_env.problem.scenario import MAX_USERS, MAX_ZONES, Scenario
from uav_env.problem.timeline import first_table, given_paths
from uav_env.problem.wide_family import WideFamily
from uav_env.simulation import batch, step
from uav_env.simulation.state import STATE, Arrays, Downlink, Mode, Rules, Sight, Used
from uav_env.simulation.wide_start import draw_next

OBSERVATIONS = ("plain", "routes")
WEIGHTS = ("scheduler", "agent")
_EDGE_ROWS = 16  # In the observation, however many edges the polygons have.


class World:
    """`count` UAVs, each in an env of its own.

    `plain` is `arrays` as the plain tuple that kernels take from Python.
    """

    def __init__(
        self,
        scenario: Source,
        count: int,
        shield: bool,
        max_users: int | None,
        max_zones: int | None,
        observation: str = "plain",
        weights: str = "scheduler",
    ) -> None:
        if observation not in OBSERVATIONS:
            raise InputError(f"observation is 'plain' or 'routes', not {observation!r}.")
        self.source = source = load(scenario)
        self.has_progress, self.agent_weighs = not source.objective.is_sum_rate, weights == "agent"
        if weights not in WEIGHTS:
            raise InputError(f"weights is 'scheduler' or 'agent', not {weights!r}.")
        if self.agent_weighs and not self.has_progress:
            raise InputError(
                f"{source.name}: weights='agent' needs an objective other than sum-rate."
            )
        self.has_plugin = source.mobility.model in MOBILITY_PLUGINS
        self._spans = source.spans if isinstance(source, WideFamily) else None
        self.is_wide, self.has_routes = self._spans is not None, observation == "routes"
        self.most_slots = (
            source.most_slots if isinstance(source, WideFamily) else source.flight.slots
        )
        users, obstacles, borders = _layouts(source, count, shield)
        self.uavs, layouts, crowd = len(source.ends), len(obstacles), users.shape[1]
        self.uav_axis = (self.uavs,) * bool(source.fleet)
        edges = np.count_nonzero((borders[:, [AX, AY]] != borders[:, [BX, BY]]).any(axis=1))
        shown = _EDGE_ROWS if self.is_wide else len(borders) - int(edges) + _EDGE_ROWS * bool(edges)
        self.user_count = crowd
        self.user_rows = _rows("max_users", max_users, crowd, crowd, MAX_USERS)
        self.zone_rows = _rows("max_zones", max_zones, shown, 0, MAX_ZONES)
        self.action_size = 2 + self.agent_weighs * self.user_rows
        # The entries of the observation that come after the paper's world, changes and a city's.
        self.tail = self.has_progress * progress_size(self.user_rows)
        self.tail += self.has_routes * routes_size(self.user_rows)
        self.tail += bool(source.fleet) * fleet_size(self.user_rows, self.uavs)
        further = source.changes * change_size(self.user_rows) + self.tail
        further += bool(source.channel.city) * clear_size(self.user_rows)
        self.observation_space = observation_space(
            self.user_rows, self.zone_rows, further, _extent(source, borders)
        )
        trees = np.zeros((layouts, tree_capacity(len(borders)) if shield or self.is_wide else 1, 4))
        trees[:, 0, :2] = np.resize(source.ends[:, 1], (layouts, 2))
        rules = self._rules(shield, Used(crowd, len(borders), obstacles.shape[1]))
        courses = (Course(*ends.ravel(), *rules.course[ends.size :]) for ends in source.ends)
        each = [packed(rules._replace(course=course)) for course in courses]
        self._hold(
            Arrays(
                rules=np.repeat(each[0], count)
                if self.is_wide
                else np.concatenate(each, dtype=each[0].dtype),
                states=np.zeros(count, STATE),
                users=_crowds(source, users, count)
                if source.changes or self.has_progress
                else users,
                obstacles=obstacles,
                trees=trees,
                tree_sizes=np.zeros(layouts, np.int64),
                order=np.tile(np.arange(crowd + len(borders)), (count, 1)),
                keys=np.empty((count, crowd + len(borders))),
                curve=source.link.curve,
                fills_water=source.link.fills_water,
                blockage=_blockage(source, layouts),
                path_loss=observed_path_loss(source.channel, source.flight.altitude_m),
                paths=self._paths(users[0], count),
            )
        )
        if seconds_left() < math.inf:  # Routes that a step grows on first need can't be stopped.
            with limited_to(seconds_left() / 2):
                self.grow_shared_routes()
        self._try_first_episode()
        is_family = isinstance(source, Family)
        self._charts = tuple(
            new_charts(self.arrays, is_family, source.name) if self.has_routes else ()
        )

    def _try_first_episode(self) -> None:
        """Say now, not in mid-training, if no episode can start."""
        self.seed(0, 0)
        self.draw_layouts(np.arange(len(self.arrays.states)) == 0)
        self.check(step.begin(0, self.arrays))
        self.draw_paths([0])

    def new_outputs(self, count: int) -> batch.Outputs:
        size = self.observation_space.shape[0]
        return batch.new_outputs(count, size, self.user_count, self.uav_axis)

    def play(self, orders: batch.Orders, out: batch.Outputs, is_helped: bool) -> None:
        """One call of a vector env. If `is_helped`, a second core takes part."""
        self.draw_layouts(orders.begin)
        share(batch.play, is_helped, tuple(orders), self.plain, tuple(out))
        self.check(int(orders.failure[0]))
        if self.has_plugin:
            self.draw_paths(np.flatnonzero(orders.begin))
        if self.has_routes:
            self.add_routes(orders.begin, out.observation)

    @property
    def slots_flown(self) -> Ints:
        return self.arrays.states["slot"]

    def _hold(self, arrays: Arrays) -> None:
        self.arrays, self.plain = arrays, tuple(arrays)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """joblib hands large arrays to its workers as shared, read-only maps."""
        self.__dict__.update(state)
        self._hold(writable(self.arrays))
        self._charts = tuple(np.array(array) for array in self._charts)

    def _rules(self, shield: bool, used: Used) -> Rules:
        source, link, spec = self.source, self.source.link, self.source.flight
        seed = source.seed if isinstance(source, Scenario) else None
        drawing = source.drawing if isinstance(source, Family) and not self.is_wide else None
        limit = float(self.observation_space.high[0])
        return Rules(
            spec.course,
            Downlink(
                link.gain_m2,
                link.altitude_m,
                link.subcarriers,
                peak_rate(link),
                source.bits_per_rate,
                source.forgives_outages,
                source.bands,
            ),
            Sight(
                unit_m(spec),
                self.user_rows,
                self.zone_rows,
                limit,
                self.observation_space.shape[0] - self.tail,
            ),
            used,
            Mode(
                shield,
                drawing is not None and not source.fleet,
                source.changes,
                -1 if seed is None else seed,
                KINDS.index(source.objective.kind),
            ),
            drawing or Drawing(),
            changes_of(source.mobility, source.channel, spec.slot_s),
        )

    def _paths(self, users: Floats, count: int) -> Floats:
        if self.source.mobility.tracks:
            return given_paths(self.source, users[:, :2], 0)[None]
        stages = (count, self.source.flight.slots + 1) if self.has_plugin else (1, 0)
        return np.zeros((*stages, len(users), 2))

    def grow_shared_routes(self) -> None:
        """Now, as two threads might otherwise both grow them on first need."""
        arrays, spec = self.arrays, self.source.flight
        if arrays.rules[0]["mode"]["shield"] and not isinstance(self.source, Family):
            for u in np.flatnonzero(arrays.tree_sizes == 0):
                start, zones = self.source.ends[u, 0], arrays.obstacles[u]
                arrays.tree_sizes[u] = grow_tree_in_time(
                    arrays.trees[u], zones, spec.step_m, spec.slots, start, False
                )

    def seed(self, i: int, seed: int) -> None:
        states = self.arrays.states
        states["seed"][i], states["episode"][i] = seed_key(seed), -1

    @property
    def reward_scale(self) -> float:
        """In a wide family, that of env 0's episode."""
        downlink = self.arrays.rules[0]["downlink"]
        scale = self.source.utility.scale if self.has_progress else 1.0
        return float(scale * downlink["bands"] * downlink["subcarriers"] * downlink["peak_rate"])

    def set_weights(self, actions: Floats) -> None:
        """From (E, user rows) numbers from -1 to 1, in the order of the observation's rows."""
        envs, rows = np.arange(len(actions))[:, None], self.arrays.order[:, : self.user_count]
        self.arrays.users[envs, rows, WEIGHT] = (actions[:, : self.user_count].clip(-1, 1) + 1) / 2

    def draw_layouts(self, which: Bools) -> None:
        """Before these envs begin an episode. Only a wide family needs it."""
        if self._spans is None:
            return
        if failure := draw_next(which, self._spans, self.source.radio.bandwidth_hz, self.plain):
            raise InputError(f"{self.source.name}: {wide.FAILURES[failure]}")

    def add_routes(self, begun: Bools, observations: Floats32) -> None:
        """Complete every env's observation. Those that have `begun` may have a new layout."""
        is_new = begun & isinstance(self.source, Family)
        observe_routes(is_new, self.plain, self._charts, observations)

    def draw_paths(self, begun: Iterable[int]) -> None:
        """A plug-in moves users in Python, for a whole episode at once."""
        arrays = self.arrays
        for i in begun if self.has_plugin else ():
            draws = int(arrays.states["draws"][i])
            arrays.paths[i] = given_paths(self.source, arrays.users[i, :, :2], draws)

    def check(self, failure: int) -> None:
        """Raise what a failure code of `step.begin` stands for."""
        if failure == step.NO_ROUTE:
            flight, whose = self.source.flight, " for one of the UAVs" * bool(self.source.fleet)
            apart = whose or f", {math.dist(flight.start, flight.end):,.0f} m apart,"
            raise NoRouteError(
                f"{self.source.name}: the shield finds no route from start to end{apart} that "
                "avoids the zones and "
                f"fits in {flight.duration_s:g} s. Raise duration_s or max_speed_mps, or pass "
                "shield=False."
            )
        if failure:
            raise InputError(f"{self.source.name}: {FAILURES[failure]}")

    def scenario(self, i: int) -> Scenario:
        """The layout that env i is playing."""
        state = self.arrays.states[i]
        return load_scenario(self.source, int(state["seed"]), int(state["episode"]))


def _layouts(source: Scenario | Family, count: int, shield: bool) -> tuple[Floats, Floats, Floats]:
    """The users and obstacles, and those of one layout's obstacles that are observed."""
    if isinstance(source, WideFamily):
        users, obstacles = source.tables(count)
        return users, obstacles, obstacles[0]
    if isinstance(source, Family):
        obstacles = np.zeros((count, source.random.zones, 5))
        return np.zeros((count, source.random.users, 3)), obstacles, obstacles[0]
    airspace = source.airspace
    rows = airspace.grown if shield else airspace.exact
    borders = airspace.grown_borders if shield else airspace.exact_borders
    return source.user_table()[None], np.repeat(rows[None], len(source.ends), axis=0), borders


def _blockage(source: Scenario | Family, layouts: int) -> Blockage | None:
    if (blockage := source.link.blockage) is None:
        return None
    heights = np.repeat(blockage.building_index.heights_m, layouts, axis=0)
    return blockage._replace(building_index=blockage.building_index._replace(heights_m=heights))


def writable(value: Any) -> Any:
    if isinstance(value, tuple):
        return type(value)(*map(writable, value))
    return np.array(value) if isinstance(value, np.ndarray) else value


def _crowds(source: Scenario | Family, users: Floats, count: int) -> Floats:
    """Users of its own for every env, with the columns of `motion`."""
    if isinstance(source, Family):
        crowds = crowd_table(users, np.full(2, np.nan))
    else:
        crowds = np.tile(first_table(source), (count, 1, 1))
    crowds[..., DATA] = source.utility.data
    return crowds


def _extent(source: Scenario | Family, borders: Floats) -> float:
    """A little over the largest length that can be observed, in the observation's unit."""
    spec = source.flight
    if isinstance(source, WideFamily):
        return UNITS_IN_RANGE * source.extent
    if isinstance(source, Family):
        corners = np.array([0.0, source.random.area_m])
        points = np.dstack(np.meshgrid(corners, corners)).reshape(-1, 2)
        radius = source.random.zone_radius_m
    else:
        points = np.vstack([source.user_table()[:, :2], borders[:, :RADIUS].reshape(-1, 2)])
        radius = borders[:, RADIUS].max(initial=0.0)
    points = np.vstack([points, *source.ends])
    farthest = np.linalg.norm(points[:, None] - source.ends[:, 0], axis=2).max()
    farthest += spec.range_m * bool(source.fleet)  # A neighbour flies too.
    return 1.01 * max(farthest + spec.range_m, radius, spec.altitude_m) / unit_m(spec)


def _rows(name: str, given: int | None, present: int, least: int, most: int) -> int:
    if given is None:
        return present
    if not isinstance(given, int | np.integer) or not least <= given <= most:
        raise InputError(f"{name} must be from {least} to {most:,} here (got {given!r}).")
    return int(given)
