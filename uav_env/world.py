"""The arrays behind one environment or many, laid out for `uav_env.dynamics`."""

import math
from collections.abc import Iterable

import numpy as np

from uav_env import dynamics
from uav_env.airspace import RADIUS
from uav_env.channel import link_of
from uav_env.errors import InputError, NoRouteError
from uav_env.family import FAILURES, Family
from uav_env.loading import Source, load, load_scenario
from uav_env.models import MOBILITY_PLUGINS
from uav_env.motion import crowd_table
from uav_env.observation import observation_space
from uav_env.rng import seed_key
from uav_env.routes import tree_capacity
from uav_env.rules import rules_of
from uav_env.scenario import MAX_USERS, MAX_ZONES, Scenario
from uav_env.timeline import first_table, given_paths

_EDGE_ROWS = 16  # In the observation, however many edges the polygons have.


class World:
    """E UAVs. In a family each has its own layout (L = E); else they share one (L = 1)."""

    def __init__(
        self,
        scenario: Source,
        count: int,
        shield: bool,
        max_users: int | None,
        max_zones: int | None,
    ) -> None:
        self.source = source = load(scenario)
        flight, self.has_plugin = source.flight, source.mobility.model in MOBILITY_PLUGINS
        if isinstance(source, Family):
            self.rules = source.rules()
            self.users = np.zeros((count, source.random.users, 3))  # (L, K, 3)
            self.obstacles = np.zeros((count, source.random.zones, 5))  # (L, M, 5)
            corners = np.array([0.0, source.random.area_m])
            points = np.dstack(np.meshgrid(corners, corners)).reshape(-1, 2)
            radius, borders = source.random.zone_radius_m, self.obstacles[0]
        else:
            self.rules = rules_of(source)
            airspace = source.airspace
            rows = airspace.grown if shield else airspace.exact
            # The observation shows these first rows only, and not the plugs after them.
            borders = airspace.grown_borders if shield else airspace.exact_borders
            self.users, self.obstacles = source.user_table()[None], rows[None].copy()
            points = np.vstack([self.users[0, :, :2], borders[:, :4].reshape(-1, 2)])
            radius = borders[:, RADIUS].max(initial=0.0)
        layouts, users, zones = len(self.users), self.users.shape[1], len(borders)
        edges = np.count_nonzero((borders[:, :2] != borders[:, 2:4]).any(1))
        shown = zones - int(edges) + _EDGE_ROWS * bool(edges)
        self.user_rows = _rows("max_users", max_users, users, users, MAX_USERS)
        self.zone_rows = _rows("max_zones", max_zones, shown, 0, MAX_ZONES)
        self.rules["user_rows"], self.rules["zone_rows"] = self.user_rows, self.zone_rows
        self.rules["shield"] = shield

        self.states = np.zeros(count, dynamics.STATE)  # (E,)
        self.trees = np.zeros((layouts, tree_capacity(zones) if shield else 1, 4))  # (L, T, 4)
        self.trees[:, 0, :2] = flight.end
        self.tree_sizes = np.zeros(layouts, np.int64)  # (L,), 0 until grown
        self.order = np.tile(np.arange(users + zones), (count, 1))  # (E, K + M)
        self.keys = np.empty((count, users + zones))
        self.paths = np.empty((1, 0, users, 2))  # (1 or E, 0 or N + 1, K, 2)
        if source.changes:
            self._prepare_changes(count)
        self.arrays: dynamics.Arrays = (
            self.rules, self.states, self.users, self.obstacles, self.trees, self.tree_sizes,
            self.order, self.keys, link_of(source).curve, self.paths,
        )  # fmt: skip
        self.reward_scale = float(source.radio.subcarriers * self.rules["peak_rate"][0])

        farthest = np.linalg.norm(np.vstack([points, flight.end]) - flight.start, axis=1).max()
        extent = max(farthest + flight.range_m, radius, flight.altitude_m)
        self.observation_space = observation_space(
            self.user_rows, self.zone_rows, source.changes, 1.01 * extent / self.rules["scale_m"][0]
        )
        self.rules["bound"] = self.observation_space.high[0]
        # Say now, not in mid-training, if no episode can start.
        self.seed(0, 0)
        self.begin(0)

    def _prepare_changes(self, count: int) -> None:
        """Every env gets users of its own, with the columns of `uav_env.motion`."""
        source = self.source
        if isinstance(source, Family):
            self.users = crowd_table(self.users, np.full(2, np.nan))
        else:
            self.users = np.tile(first_table(source), (count, 1, 1))
        if source.mobility.tracks:
            self.paths = given_paths(source, self.users[0, :, :2], 0)[None]
        elif self.has_plugin:
            self.paths = np.zeros((count, source.flight.slots + 1, self.users.shape[1], 2))

    def grow_shared_routes(self) -> None:
        """Now, as two threads might otherwise both grow them on first need."""
        if self.rules["shield"][0] and not self.rules["family"][0]:
            dynamics.grown(0, self.rules[0], self.obstacles, self.trees, self.tree_sizes)

    def seed(self, i: int, seed: int) -> None:
        self.states["seed"][i], self.states["episode"][i] = seed_key(seed), -1

    def begin(self, i: int) -> None:
        self.check(dynamics.begin(i, self.arrays))
        self.draw_paths([i])

    def draw_paths(self, begun: Iterable[int]) -> None:
        """A plug-in moves users in Python, for a whole episode at once."""
        for i in begun if self.has_plugin else ():
            self.paths[i] = given_paths(
                self.source, self.users[i, :, :2], int(self.states["draws"][i])
            )

    def check(self, failure: int) -> None:
        """Raise what a failure code of `dynamics.begin` stands for."""
        if failure == dynamics.NO_ROUTE:
            flight = self.source.flight
            raise NoRouteError(
                f"{self.source.name}: the shield finds no route from start to end, "
                f"{math.dist(flight.start, flight.end):,.0f} m apart, that avoids the zones and "
                f"fits in {flight.duration_s:g} s. Raise duration_s or max_speed_mps, or pass "
                "shield=False."
            )
        if failure:
            raise InputError(f"{self.source.name}: {FAILURES[failure]}")

    def scenario(self, i: int) -> Scenario:
        """The layout that env i is playing."""
        return load_scenario(
            self.source, int(self.states["seed"][i]), int(self.states["episode"][i])
        )


def _rows(name: str, given: int | None, present: int, least: int, most: int) -> int:
    if given is None:
        return present
    if not isinstance(given, int | np.integer) or not least <= given <= most:
        raise InputError(f"{name} must be from {least} to {most:,} here (got {given!r}).")
    return int(given)
