"""All that the stages of the reset and of the step share, and how a scenario or family becomes it.

There are E envs with U UAVs each, and a lone UAV is a fleet of one. In a family each env has a
layout of its own (L = E). Otherwise they share one (L = 1).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from uav_env.airspace.geometry import AX, AY, BX, BY, RADIUS
from uav_env.airspace.route_tree import grow_tree_in_time, tree_capacity
from uav_env.basics.clock import limited_to, seconds_left
from uav_env.basics.errors import InputError
from uav_env.basics.jit import Bools, Floats, Floats32, Ints
from uav_env.basics.records import RecordsOf, table_of, zeros_of
from uav_env.basics.teamwork import has_second_core
from uav_env.basics.user_table import DATA, full_table
from uav_env.channel.blockage import with_layouts
from uav_env.channel.link import Link
from uav_env.channel.sinr import Association, new_association
from uav_env.env_records import Core, Episode, Outcome, Params, RadioParams, Sizes, uavs_at_start
from uav_env.inputs.loading import load_scenario
from uav_env.mobility.models import MOBILITY_PLUGINS
from uav_env.motion.leg_cost import LegCost
from uav_env.observation.layout import (
    UNITS_IN_RANGE,
    ObservationLayout,
    groups_of,
    unit_m,
    unit_rate,
)
from uav_env.problem.family import Family, WideFamily
from uav_env.problem.scenario import MAX_USERS, MAX_ZONES, Scenario
from uav_env.problem.setting import Setting
from uav_env.problem.timeline import first_table, given_paths
from uav_env.shield.plans import HeldPlans, Stretch, new_budgets
from uav_env.shield.safe_move import Airways
from uav_env.simulation.options import EnvOptions

UAV_KEYS = ("position", "shielded")  # In a fleet, the other keys of an info are the team's.
OUTCOME_KEYS = ("throughput", "outage", "cost", "energy_j", "bits_per_joule")
INFO_KEYS = (*UAV_KEYS, "rates", "allocation", *OUTCOME_KEYS)
LAST_KEYS = ("score", "legal")  # Only an episode's last info has these.
RATE, ZONE, ARRIVAL, SEPARATION = range(4)  # The first columns of the costs.
_EDGE_ROWS = 16  # The observation shows this many edges, however many the polygons have.
_HELPED_UAVS = 512  # With this many in all envs together, a second core takes part in each step.


class Outputs(NamedTuple):
    """What the envs report of their last reset or step."""

    observations: Floats32  # (E, U, size)
    positions: Floats  # (E, U, 2)
    shielded: Bools  # (E, U)
    rates: Floats  # (E, K), bps/Hz on all of a user's subcarriers
    allocation: Ints  # (E, K)
    costs: Floats  # (E, C): the size of the slot's violations, for each of the `cost_kinds`


class Network(NamedTuple):
    """The links of the present slot, and its allocation at fixed power."""

    params: RecordsOf[Params]
    users: Floats
    link: Link  # Its blockage has L rows of heights.
    association: Association  # Each of its arrays has a leading axis of E.
    rates: Floats  # (E, K), bps/Hz on one subcarrier from the user's own UAV
    counts: Ints  # (E, K), subcarriers


@dataclass(frozen=True)
class State:
    """The arrays of E envs, with K users, M obstacles and N slots each.

    Kernels take them in groups, so one array may be in several. None is ever replaced.
    """

    core: Core
    actions: Floats  # (E, U, 2), and then any weights
    users: Floats  # (L, K, 3), or full user tables (E, K, 16) if users change or keep totals
    user_paths: Floats  # (1 or E, N + 1, K, 2) for tracks and plug-ins. Otherwise it has no slots.
    obstacles: Floats  # (L, M, 5)
    own_rates: Floats  # (E, U, K), bps/Hz on one subcarrier from each UAV if it were alone
    order: Ints  # (E, U, K): the user in each row of the last observation
    zone_order: Ints  # (E, U, borders): the same for the obstacles
    airways: Airways
    held: HeldPlans
    network: Network
    outputs: Outputs
    cost_kinds: tuple[str, ...]
    is_helped: bool  # Whether a second core takes part in compiled stages.


def cost_kinds_of(sources: Sequence[Setting]) -> tuple[str, ...]:
    """The keys of `info["costs"]`, which are kinds of violation as the scorer names them."""
    limits = (cost.name for source in sources for cost in limited_costs(source))
    return tuple(dict.fromkeys(("rate", "zone", "arrival", "separation", "energy", *limits)))


def layout_for(sources: Sequence[Scenario | Family], options: EnvOptions) -> ObservationLayout:
    """The layout of the observation, with rows for the most users and zones of any source."""
    first = sources[0]
    groups = groups_of(first)
    users = 0
    zones = 0
    for source in sources:
        if len(source.ends) != len(first.ends):
            sizes = (f"{each.name} has {len(each.ends)}" for each in (first, source))
            raise InputError(f"A list needs one kind of action, but of UAVs {' and '.join(sizes)}.")
        if unshared := set(groups) ^ set(groups_of(source)):
            raise InputError(
                f"A list needs one kind of observation, but only one of {first.name} and "
                f"{source.name} has the block {min(unshared)!r}."
            )
        table, _, borders = _layouts(source, 1, options.has_full_shield)
        edges = int(np.count_nonzero((borders[:, [AX, AY]] != borders[:, [BX, BY]]).any(axis=1)))
        shown = len(borders) - edges + (_EDGE_ROWS if edges else 0)
        users = max(users, table.shape[1])
        zones = max(zones, _EDGE_ROWS if isinstance(source, WideFamily) else shown)
    user_rows = _rows("max_users", options.max_users, users, users, MAX_USERS)
    zone_rows = _rows("max_zones", options.max_zones, zones, 0, MAX_ZONES)
    if options.observation == "routes":
        groups.append("routes")
    return ObservationLayout(user_rows, zone_rows, groups, len(first.ends))


def new_state(
    source: Scenario | Family,
    count: int,
    shield: bool,
    layout: ObservationLayout,
    action_size: int,
    cost_kinds: tuple[str, ...],
) -> State:
    """The state of `count` envs before their first reset."""
    users, obstacles, borders = _layouts(source, count, shield)
    user_count = users.shape[1]
    uavs = len(source.ends)
    is_wide = isinstance(source, WideFamily)  # It draws a radio and a route for each layout.
    params = zeros_of(Params, count if is_wide else 1)
    sizes = Sizes(user_count, len(borders), obstacles.shape[1])
    params[:] = _params(source, layout, borders, sizes)
    airways = _airways(source, params, count, obstacles, len(borders) if shield or is_wide else 0)
    user_paths = _user_paths(source, users[0], count)
    if source.needs_dynamics_block or not source.utility.is_separable:
        users = _own_users(source, users, count)
    link = source.link
    network = Network(
        params,
        users,
        link._replace(blockage=with_layouts(link.blockage, len(obstacles))),
        new_association(uavs, user_count, count),
        rates=np.zeros((count, user_count)),
        counts=np.zeros((count, user_count), np.int64),
    )
    outputs = Outputs(
        observations=np.zeros((count, uavs, layout.size), np.float32),
        positions=np.zeros((count, uavs, 2)),
        shielded=np.zeros((count, uavs), np.bool_),
        rates=np.zeros((count, user_count)),
        allocation=np.zeros((count, user_count), np.int64),
        costs=np.zeros((count, len(cost_kinds))),
    )
    costs = limited_costs(source)
    is_helped = count * uavs >= _HELPED_UAVS and has_second_core()
    if shield and isinstance(source, Scenario) and (is_helped or seconds_left() < math.inf):
        _grow_shared_routes(source, airways)
    return State(
        core=Core(params, zeros_of(Episode, count), airways.uavs, zeros_of(Outcome, count)),
        actions=np.zeros((count, uavs, action_size)),
        users=users,
        user_paths=user_paths,
        obstacles=obstacles,
        own_rates=np.zeros((count, uavs, user_count)),
        order=np.tile(np.arange(user_count), (count, uavs, 1)),
        zone_order=np.tile(np.arange(len(borders)), (count, uavs, 1)),
        airways=airways,
        held=_held_plans(source, count, costs, shield and (uavs > 1 or bool(costs))),
        network=network,
        outputs=outputs,
        cost_kinds=cost_kinds,
        is_helped=is_helped,
    )


def new_shield(scenario: Scenario, costs: Sequence[LegCost]) -> tuple[Airways, HeldPlans]:
    """Only the shield's arrays for one env, whose UAVs are at their starts and pay `costs`."""
    _, obstacles, borders = _layouts(scenario, 1, True)
    params = zeros_of(Params, 1)
    params["sizes"]["obstacles"] = obstacles.shape[1]
    airways = _airways(scenario, params, 1, obstacles, len(borders))
    if seconds_left() < math.inf:
        _grow_shared_routes(scenario, airways)
    return airways, _held_plans(scenario, 1, costs, True)


def for_arrival_shield(source: Setting, state: State) -> State:
    """The state as a shield sees it that knows of no zone, no battery and no other UAV."""
    count = len(state.actions)
    airways = state.airways._replace(obstacles=np.zeros((1, 0, state.obstacles.shape[2])))
    held = _held_plans(source, count, (), False)._replace(plans=np.zeros((count, 0, 0, 3)))
    return replace(state, airways=airways, held=held)


def limited_costs(setting: Setting) -> tuple[LegCost, ...]:
    """The leg costs that have a limit, in the order of the shield's budgets."""
    return tuple(cost for cost in setting.leg_costs if cost.is_limited)


def scenario_in(e: int, source: Scenario | Family, state: State) -> Scenario:
    episodes = state.core.episodes
    return load_scenario(source, int(episodes["seed"][e]), int(episodes["number"][e]))


def _grow_shared_routes(scenario: Scenario, airways: Airways) -> None:
    """Grow the route trees that all envs share now, in up to half of the time that is left.

    Otherwise they are grown on first need, which can't be stopped, and which two threads might do.
    """
    spec = scenario.flight
    with limited_to(seconds_left() / 2):
        for u, (start, _) in enumerate(scenario.ends):
            airways.tree_sizes[0, u] = grow_tree_in_time(
                airways.trees[0, u], airways.obstacles[0], spec.step_m, spec.slots, start, False
            )


def _params(
    source: Scenario | Family, layout: ObservationLayout, borders: Floats, sizes: Sizes
) -> Params:
    link = source.link
    numbers = link.gain_m2, link.altitude_m, link.subcarriers
    radio = RadioParams(*numbers, source.bands, unit_rate(source), source.bits_per_rate)
    # Rounding the limit up lets ordinary maps share one observation space.
    limit = max(16.0, 2.0 ** np.ceil(np.log2(_extent(source, borders))))
    return Params(source.flight.vehicle, radio, sizes, layout.offsets(unit_m(source), limit))


def _airways(
    source: Scenario | Family,
    params: RecordsOf[Params],
    count: int,
    obstacles: Floats,
    borders: int,
) -> Airways:
    """Each route tree has room for the ways round this many `borders`."""
    ends = source.ends
    uavs = uavs_at_start(source, count)
    trees = np.zeros((len(obstacles), len(ends), tree_capacity(borders), 4))
    trees[:, :, 0, :2] = ends[:, 1]
    return Airways(params, uavs, obstacles, trees, np.zeros(trees.shape[:2], np.int64))


def _held_plans(
    setting: Setting, count: int, costs: Sequence[LegCost], are_written: bool
) -> HeldPlans:
    rows = setting.flight.slots + 1 if are_written else 0
    uavs = len(setting.ends)
    return HeldPlans(
        plans=np.zeros((count, uavs, rows, 3)),
        planned=np.zeros((count, uavs, len(costs))),
        drafts=table_of(Stretch, count, rows),
        drafted=np.zeros((count, rows, len(costs))),
        budgets=new_budgets(costs, setting.flight.vehicle, count, uavs),
        separation_m=setting.separation_m,
    )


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
    if source.mobility.model in MOBILITY_PLUGINS:
        return np.zeros((count, source.flight.slots + 1, len(users), 2))
    return np.zeros((1, 0, len(users), 2))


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
    if source.fleet:  # A neighbour flies too.
        farthest += spec.range_m
    return 1.01 * max(farthest + spec.range_m, radius, spec.altitude_m) / unit_m(source)


def _rows(name: str, given: int | None, present: int, least: int, most: int) -> int:
    """The rows that the option `name` asks for, checked, or by default those that are `present`."""
    if given is None:
        return present
    if not isinstance(given, int | np.integer) or not least <= given <= most:
        raise InputError(
            f"{name} must be from {least} to {most:,} here (got {given!r}). It sets the "
            "observation's shape, so a model needs the one that it was trained with."
        )
    return int(given)
