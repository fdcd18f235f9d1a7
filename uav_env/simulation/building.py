"""From a scenario or a family to the `State` behind its envs."""

import math

import numpy as np

from uav_env.airspace.geometry import AX, AY, BX, BY, RADIUS
from uav_env.airspace.route_tree import grow_tree_in_time, tree_capacity
from uav_env.basics.clock import limited_to, seconds_left
from uav_env.basics.errors import InputError
from uav_env.basics.jit import Floats
from uav_env.basics.records import dtype_of, packed
from uav_env.basics.user_table import DATA, full_table
from uav_env.channel.blockage import with_layouts
from uav_env.mobility.models import MOBILITY_PLUGINS
from uav_env.objectives.utility import Outlook
from uav_env.observation.dynamics import observed_path_loss
from uav_env.observation.layout import (
    UNITS_IN_RANGE,
    ObservationLayout,
    Offsets,
    groups_of,
    unit_m,
    unit_rate,
)
from uav_env.problem.family import Family
from uav_env.problem.flight_spec import Course
from uav_env.problem.generators.uniform import Drawing
from uav_env.problem.scenario import MAX_USERS, MAX_ZONES, Scenario
from uav_env.problem.timeline import dynamics_of, first_table, given_paths
from uav_env.problem.wide_family import WideFamily
from uav_env.service.scheduler import Scheduler
from uav_env.simulation.energy_state import new_energy
from uav_env.simulation.fleet_state import new_fleets
from uav_env.simulation.state import Episode, Params, RadioParams, Sizes, State, Uav

_EDGE_ROWS = 16  # The observation shows this many edges, however many the polygons have.


def build(
    source: Scenario | Family,
    count: int,
    shield: bool,
    max_users: int | None,
    max_zones: int | None,
    shows_routes: bool,
) -> tuple[State, ObservationLayout]:
    """The state of `count` envs before their first reset. The options are those of `gym.make`."""
    users, obstacles, borders = _layouts(source, count, shield)
    spec, link, ends = source.flight, source.link, source.ends
    is_wide = isinstance(source, WideFamily)
    (layouts, user_count), uavs = users.shape[:2], len(ends)
    edges = np.count_nonzero((borders[:, [AX, AY]] != borders[:, [BX, BY]]).any(axis=1))
    shown = _EDGE_ROWS if is_wide else len(borders) - int(edges) + _EDGE_ROWS * bool(edges)
    user_rows = _rows("max_users", max_users, user_count, user_count, MAX_USERS)
    zone_rows = _rows("max_zones", max_zones, shown, 0, MAX_ZONES)
    groups = groups_of(source) + ["routes"] * shows_routes
    layout = ObservationLayout(user_rows, zone_rows, groups, uavs)
    # Rounding the limit up lets ordinary maps share one observation space.
    limit = max(16.0, 2.0 ** np.ceil(np.log2(_extent(source, borders))))
    sizes = Sizes(user_count, len(borders), obstacles.shape[1])
    params = _params(source, shield, sizes, layout.offsets(unit_m(source), limit))
    trees = np.zeros((layouts, uavs, tree_capacity(len(borders)) if shield or is_wide else 1, 4))
    trees[:, :, 0, :2] = ends[:, 1]
    fleet = packed(*(Uav(Course(*each.ravel(), *spec.course[each.size :])) for each in ends))
    is_shared = params.scheduler.is_separable and not params.dynamics.is_on
    scheduled_users = 0 if params.scheduler.is_separable else user_count
    state = State(
        params=np.repeat(packed(params), count if is_wide else 1),
        episodes=np.zeros(count, dtype_of(Episode)),
        uavs=np.repeat(fleet[None], count, axis=0),
        users=users if is_shared else _own_users(source, users, count),
        outlooks=np.zeros((count, scheduled_users), dtype_of(Outlook)),
        user_paths=_user_paths(source, users[0], count),
        obstacles=obstacles,
        trees=trees,
        tree_sizes=np.zeros((layouts, uavs), np.int64),
        order=np.tile(np.r_[:user_count, : len(borders)], (count, uavs, 1)),
        scratch=np.empty((count, 2 * user_count + len(borders))),
        path_loss=observed_path_loss(source.channel, spec.altitude_m),
        curve=link.curve,
        fills_water=link.fills_water,
        blockage=with_layouts(link.blockage, layouts),
        fleet=new_fleets(source, count, user_count),
        energy=new_energy(source, count),
    )
    if seconds_left() < math.inf:  # Routes that a step grows on first need can't be stopped.
        with limited_to(seconds_left() / 2):
            grow_shared_routes(state, source)
    return state, layout


def grow_shared_routes(state: State, source: Scenario | Family) -> None:
    """Grow now, until any deadline, the route trees that all envs of one layout share."""
    spec, sizes = source.flight, state.tree_sizes[0]
    if isinstance(source, Scenario) and state.params[0]["has_shield"]:
        for u in np.flatnonzero(sizes == 0):
            tree, zones, start = state.trees[0, u], state.obstacles[0], source.ends[u, 0]
            sizes[u] = grow_tree_in_time(tree, zones, spec.step_m, spec.slots, start, False)


def _params(source: Scenario | Family, shield: bool, sizes: Sizes, offsets: Offsets) -> Params:
    link, utility, bands = source.link, source.utility, source.bands
    seed = source.seed if isinstance(source, Scenario) and source.seed is not None else -1
    numbers, peak = (link.gain_m2, link.altitude_m, link.subcarriers), unit_rate(source)
    radio = RadioParams(*numbers, link.reuses, bands, peak, source.bits_per_rate)
    scheduler = Scheduler(utility.kind, utility.is_separable, allocates=not utility.is_separable)
    drawing = source.drawing if isinstance(source, Family) else Drawing()
    vehicle, airframe = source.flight.vehicle, source.energy.airframe
    parts = vehicle, airframe, radio, sizes, offsets, scheduler, dynamics_of(source), drawing
    return Params(*parts, source.separation_m, shield, source.forgives_outages, seed)


def _layouts(source: Scenario | Family, count: int, shield: bool) -> tuple[Floats, Floats, Floats]:
    """The users and obstacles, and those of one layout's obstacles that are observed."""
    if isinstance(source, Family):
        users, obstacles = source.tables(count)
        return users, obstacles, obstacles[0]
    airspace = source.airspace
    rows = airspace.inflated if shield else airspace.exact
    borders = airspace.inflated_borders if shield else airspace.exact_borders
    return source.user_table()[None], rows[None].copy(), borders


def _own_users(source: Scenario | Family, users: Floats, count: int) -> Floats:
    """A full user table for every env."""
    if isinstance(source, Family):
        tables = full_table(users, np.full(2, np.nan))
    else:
        tables = np.tile(first_table(source), (count, 1, 1))
    tables[..., DATA] = source.utility.data
    return tables


def _user_paths(source: Scenario | Family, users: Floats, count: int) -> Floats:
    if source.mobility.tracks:
        return given_paths(source, users[:, :2], 0)[None]
    has_plugin = source.mobility.model in MOBILITY_PLUGINS
    return np.zeros((*((count, source.flight.slots + 1) if has_plugin else (1, 0)), len(users), 2))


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
    return 1.01 * max(farthest + spec.range_m, radius, spec.altitude_m) / unit_m(source)


def _rows(name: str, given: int | None, present: int, least: int, most: int) -> int:
    """The rows that the option `name` asks for, checked, or by default those that are `present`."""
    if given is None:
        return present
    if not isinstance(given, int | np.integer) or not least <= given <= most:
        raise InputError(f"{name} must be from {least} to {most:,} here (got {given!r}).")
    return int(given)
