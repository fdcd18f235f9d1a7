"""The stages that a scenario needs, in order.

reset: draw → begin → first plans → channel → allocate → observe
step:  move → channel → allocate → account → observe
"""

from typing import NamedTuple

import numpy as np

from uav_env.mobility.models import MOBILITY_PLUGINS
from uav_env.observation import battery, dynamics, fleet, routes, rows
from uav_env.observation.layout import ObservationLayout
from uav_env.observation.line_of_sight import observe_line_of_sight, observe_links
from uav_env.observation.progress import observe_progress
from uav_env.observation.uav import observe_uav
from uav_env.problem.family import Family, WideFamily
from uav_env.problem.generators import uniform, wide
from uav_env.problem.scenario import Scenario
from uav_env.problem.timeline import dynamics_of
from uav_env.service.scheduler import Scheduler
from uav_env.simulation.first_plans import HoldFirstPlans
from uav_env.simulation.options import EnvOptions
from uav_env.simulation.stage import Compiled, Observe, Plain, Stage, run_in_turn
from uav_env.simulation.stages import accounting, moving, serving, starting
from uav_env.simulation.state import State, for_arrival_shield, limited_costs


class Stages(NamedTuple):
    """The stages of the reset and of the step, or of one part of both."""

    reset: list[Stage]
    step: list[Stage]

    def then(self, later: "Stages") -> "Stages":
        """These stages, followed by the `later` ones."""
        return Stages(self.reset + later.reset, self.step + later.step)


def take_off_and_move(source: Scenario | Family, state: State, options: EnvOptions) -> Stages:
    """The first stages, which lay out the world and move all that is in it."""
    stages = Stages(_drawing(source, state, options.has_full_shield), [])
    return stages.then(_uavs(source, state, options)).then(_users(source, state))


def serve_and_observe(
    source: Scenario | Family, state: State, layout: ObservationLayout, options: EnvOptions
) -> Stages:
    """The stages that follow."""
    stages = _service(source, state, options.weights == "agent")
    stages = stages.then(Stages([], _accounts(source, state, bool(options.penalties))))
    return stages.then(_observation(source, state, layout, options.user_order == "strongest"))


def _drawing(source: Scenario | Family, state: State, has_shield: bool) -> list[Stage]:
    if isinstance(source, Scenario):
        return []
    if isinstance(source, WideFamily):
        tables = state.core, state.airways, state.users, (state.order, state.zone_order)
        draw = Compiled(starting.draw_widely, *tables, source.spans, source.radio.bandwidth_hz)
        return [draw, Plain(starting.check_draws, source.name, state, wide.FAILURES)]
    given = state.core, state.network, state.obstacles, source.drawing
    if source.fleet:
        draw = Compiled(starting.draw_for_fleet, *given, source.ends)
    else:
        draw = Compiled(starting.draw_uniform, *given)
    stages: list[Stage] = [draw, Plain(starting.check_draws, source.name, state, uniform.FAILURES)]
    if has_shield:
        stages.append(Compiled(starting.renew_airways, state.airways))
    return stages


def _uavs(source: Scenario | Family, state: State, options: EnvOptions) -> Stages:
    out = state.outputs
    core = state.core
    seed = source.seed if isinstance(source, Scenario) and source.seed is not None else -1
    spent = state.held.budgets.spent
    reset: list[Stage] = [Compiled(starting.begin_episode, core, out, spent, seed)]
    step: list[Stage] = [Compiled(moving.steer, core, state.actions, out.positions)]
    if options.shield:
        known = state if options.has_full_shield else for_arrival_shield(source, state)
        reset.append(HoldFirstPlans(source, known))
        step.append(Compiled(moving.shield, core, known.airways, known.held, out.positions))
    step.append(Compiled(moving.fly, core, out, source.energy.airframe, bool(options.shield)))
    if not options.has_full_shield:
        step.append(Compiled(moving.check_zones, core, state.airways, out.costs))
    if source.fleet and not options.has_full_shield:
        legs = np.zeros((*state.core.uavs.shape, 2, 2))
        step.append(Compiled(moving.check_separation, core, legs, source.separation_m, out.costs))
    return Stages(reset, step)


def _users(source: Scenario | Family, state: State) -> Stages:
    if not source.needs_dynamics_block:
        return Stages([], [])
    given = state.core, state.users
    changes = dynamics_of(source)
    reset: list[Stage] = [
        Compiled(starting.start_users, *given, changes, isinstance(source, Family))
    ]
    if source.mobility.model in MOBILITY_PLUGINS:
        reset.append(Plain(starting.call_mobility_plugin, source, state))
    return Stages(reset, [Compiled(moving.move_users, *given, state.user_paths, changes)])


def _service(source: Scenario | Family, state: State, agent_weighs: bool) -> Stages:
    core = state.core
    network = state.network
    channel = Compiled(serving.measure_channel, core, network)
    allocator = serving.allocate_in_fleet if source.fleet else serving.allocate_alone
    allocate = Compiled(allocator, core, network, state.own_rates)
    reset: list[Stage] = [channel, allocate]
    step: list[Stage] = [channel, allocate]
    is_scheduled = not (source.utility.is_separable or agent_weighs)
    scheduler = Scheduler.of(source.utility, len(state.core.episodes))
    if agent_weighs:
        step.insert(0, Plain(serving.take_agents_weights, state))
    if is_scheduled:
        step.append(Compiled(serving.schedule, core, network, scheduler))
    rates = network.rates
    if network.link.fills_water:
        rates = np.zeros_like(rates)
        step.append(Compiled(serving.fill_water, core, network, rates, is_scheduled))
    given = core, rates, network.counts, state.users, state.outputs
    step.append(Compiled(accounting.deliver, *given))
    if not source.utility.is_separable:
        add = accounting.AddTotals(source.utility.combine, core, state.users, state.outputs)
        weigh = Compiled(serving.reweigh, core, network, scheduler)
        reset += [Compiled(starting.clear_totals, state.users), weigh]
        step += [add, weigh]
    return Stages(reset, step)


def _accounts(source: Scenario | Family, state: State, has_penalties: bool) -> list[Stage]:
    budgets = state.held.budgets
    stages: list[Stage] = []
    if source.utility.is_per_joule:
        least_j = len(source.ends) * source.energy.least_j
        stages.append(Compiled(accounting.divide_by_energy, state.core, least_j))
    if costs := limited_costs(source):
        taken = np.zeros_like(budgets.spent)
        for c in np.flatnonzero(budgets.rules["interval_m"]):
            stages.append(Plain(accounting.price_legs, costs[c], int(c), state, taken))
        kinds = np.array([state.cost_kinds.index(cost.name) for cost in costs])
        given = state.core, budgets, taken, kinds, state.outputs.costs
        stages.append(Compiled(accounting.spend, *given))
    terms = source.forgives_outages, has_penalties, float(source.score_scale)
    return [*stages, Compiled(accounting.pay, state.core, state.outputs.costs, *terms)]


def _observation(
    source: Scenario | Family, state: State, layout: ObservationLayout, sorts_users: bool
) -> Stages:
    network = state.network
    clearances = np.zeros(state.zone_order[:, 0].shape)
    blocks: list[Stage] = [
        Observe(observe_uav, state, network.association.demands),
        Observe(rows.observe_users, state, state.own_rates, sorts_users),
        Observe(rows.observe_zones, state, state.obstacles, state.zone_order, clearances),
    ]
    if "dynamics" in layout:
        path_loss = dynamics.observed_path_loss(source.channel, source.flight.altitude_m)
        is_rician = source.channel.rician_k_db is not None
        blocks.append(Observe(dynamics.observe_dynamics, state, path_loss, is_rician))
    if "line_of_sight" in layout:
        blocks.append(Observe(observe_line_of_sight, state, network.link.blockage))
    if "progress" in layout:
        blocks.append(Observe(observe_progress, state))
    if "battery" in layout:
        fixed = battery.fixed_entries(source.energy, source.utility.is_per_joule)
        blocks.append(Observe(battery.observe_battery, state, source.energy, fixed))
    if "fleet" in layout:
        blocks += [
            Observe(fleet.observe_fleet, state, source.separation_m, network.link.reuses),
            Observe(fleet.observe_association, state, network.association.serving, network.rates),
            Observe(fleet.observe_neighbours, state, state.core.uavs, network.association.sizes),
        ]
    if "links" in layout:
        blocks.append(Observe(observe_links, state, network.link.blockage))
    stages = Stages(blocks, blocks)
    return stages.then(_routes(source, state)) if "routes" in layout else stages


def _routes(source: Scenario | Family, state: State) -> Stages:
    graphs = routes.new_graphs(source, state.users, state.obstacles)
    users_move = source.needs_dynamics_block
    find = Observe(routes.renew_routes, state, graphs, isinstance(source, Family), users_move)
    follow = Observe(routes.renew_routes, state, graphs, False, True)
    observe = Observe(routes.observe_routes, state, graphs)
    if len(graphs.sizes) < len(state.core.episodes):  # The envs write to the same rows.
        return Stages([Plain(run_in_turn, [find, observe])], [Plain(run_in_turn, [observe])])
    return Stages([find, observe], [follow, observe] if users_move else [observe])
