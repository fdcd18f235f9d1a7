"""The start of a fleet's episode and one slot of it, put together from the lone UAV's parts.

An episode begins with `draw`, `begin_seats` and `plan`. As one kernel they compile far slower.
"""

from uav_env.airspace.geometry import TOLERANCE_M, X, Y, length
from uav_env.airspace.seams import close_circles
from uav_env.airspace.separation import separation_in
from uav_env.basics.jit import Bools, leaf
from uav_env.basics.teamwork import Team, next_chunk
from uav_env.channel.interference import Cells, hear, serve_all
from uav_env.channel.link import MIN_RATE, rate_of
from uav_env.mobility.motion import START
from uav_env.objectives.utility import SUM_RATE, slot_score
from uav_env.observation.layout import observe
from uav_env.observation.neighbours import observe_fleet
from uav_env.problem.generators.uniform import draw_fleet_layout
from uav_env.simulation.batch import Orders, Outputs
from uav_env.simulation.fleet_moves import Fleets, hold_first_plans, safe_move
from uav_env.simulation.state import Arrays, crowd_of, link_in, rules_of
from uav_env.simulation.step import LANDING_M, Buffers, asked, begin, fly_leg, progress, reward_of


@leaf
def _fleets_in(world: tuple) -> Fleets:
    """`world` holds the `Arrays`, the `Fleets` and their `Cells`, as plain tuples for speed."""
    return Fleets(*world[1], Cells(*world[2]))  # type: ignore[call-arg]


@leaf
def _cells_of(e: int, fleets: Fleets) -> Cells:
    c = fleets.cells
    return Cells(
        c.reuses,
        c.snrs[e],
        c.serving[e],
        c.rates[e],
        c.counts[e],
        c.demands[e],
        c.sizes[e],
        c.band_users[e],
        c.band_rates[e],
        c.band_counts[e],
    )


@leaf
def _draw(e: int, arrays: Arrays, fleets: Fleets) -> int:
    """One layout, and a copy of it for each seat."""
    first, rules = e * len(fleets.ends), arrays.rules[0]
    state, users, zones = arrays.states[first], arrays.users[first], arrays.obstacles[first]
    given = state.seed, state.episode + 1, rules.drawing, rules.course, link_in(first, arrays)
    failure = draw_fleet_layout(*given, users, zones, fleets.ends, _cells_of(e, fleets))
    if rules.mode.shield and not failure:
        close_circles(zones)
    for seat in range(first, first + len(fleets.ends)):
        arrays.tree_sizes[seat], crowd = 0, arrays.users[seat]
        for k in range(len(users)):
            for column in (X, Y, MIN_RATE):
                crowd[k, column] = users[k, column]
            if rules.mode.has_changes:
                crowd[k, START + X], crowd[k, START + Y] = users[k, X], users[k, Y]
        for j in range(len(zones)):
            for column in range(zones.shape[1]):
                arrays.obstacles[seat, j, column] = zones[j, column]
    return failure


@leaf
def draw(which: Bools, world: tuple) -> int:
    """Draw these fleets' next layouts. Return 0, or a key of `FAILURES`."""
    arrays, fleets, failure = Arrays(*world[0]), _fleets_in(world), 0
    for e in range(len(which)):
        failure = failure or (_draw(e, arrays, fleets) if which[e] else 0)
    return failure


@leaf
def plan(which: Bools, world: tuple) -> None:
    """Give these fleets their first plans, once their seats have begun, and strike them off."""
    arrays, fleets = Arrays(*world[0]), _fleets_in(world)
    for e in range(len(which)):
        which[e] = which[e] and not hold_first_plans(e, arrays, fleets)


@leaf
def begin_seats(which: Bools, world: tuple) -> int:
    """As `step.begin`, for each UAV of these fleets."""
    arrays, failure = Arrays(*world), 0
    for seat in range(len(arrays.states)):
        if which[seat // len(arrays.rules)] and not failure:
            failure = begin(seat, arrays)
    return failure


@leaf
def _serve(e: int, earns: bool, arrays: Arrays, fleets: Fleets, out: Outputs) -> float:
    """Allocate where the UAVs are, and observe. Return what the slot adds to the score."""
    uavs, cells, places = len(fleets.ends), _cells_of(e, fleets), out.position[e]
    link, users = link_in(0, arrays), arrays.users[crowd_of(e * uavs, arrays)]
    for u in range(uavs):
        state = arrays.states[e * uavs + u]
        places[u, X], places[u, Y] = state.x, state.y
        hear(u, state.x, state.y, users, link, cells)
    outage = serve_all(users, link.subcarriers, cells)[1] > link.subcarriers and earns
    throughput = 0.0
    for k in range(len(users)):
        out.allocation[e, k] = cells.counts[k] * earns
        out.rates[e, k] = cells.rates[k] * out.allocation[e, k]
        throughput += out.rates[e, k]
    out.throughput[e], out.outage[e], gain = throughput, outage, slot_score(throughput, outage)
    for u in range(uavs):
        seat, seen, own_rates = e * uavs + u, out.observation[e, u], fleets.own_rates[e]
        rules, order = arrays.rules[rules_of(seat, arrays)], arrays.order[seat]
        for k in range(len(users)):
            own_rates[k] = rate_of(cells.snrs[u, k])
        observe(seat, arrays, cells.demands[u], own_rates, seen)
        observe_fleet(u, places, fleets.ends, fleets.separation_m, rules, cells, order, seen)
        if rules.mode.objective != SUM_RATE:
            buffers = Buffers(seen, out.rates[e], out.allocation[e])
            gain = progress(seat, earns and not outage, arrays, buffers)
    return gain


@leaf
def _settle(
    e: int, gain: float, miss_m: float, spent_j: float, arrays: Arrays, fleets: Fleets, out: Outputs
) -> None:
    """The team's reward and running figures. The first UAV's state keeps the bits."""
    rules, lead = arrays.rules[0], arrays.states[e * len(fleets.ends)]
    if not rules.mode.shield:
        out.cost[e] += separation_in(lead.slot, fleets.plans[e]) < fleets.separation_m - TOLERANCE_M
    out.reward[e] = reward_of(gain, out.outage[e], out.cost[e], miss_m, rules)
    out.cost[e] += out.outage[e]
    lead.bits += out.throughput[e] * rules.downlink.bits_per_rate
    out.bits_per_joule[e] = lead.bits / spent_j


@leaf
def play(members: tuple, given: tuple, world: tuple, filled: tuple) -> None:
    """As `batch.play`, but fleets that begin an episode are only observed."""
    team, orders, out = Team(*members), Orders(*given), Outputs(*filled)
    arrays, fleets = Arrays(*world[0]), _fleets_in(world)
    count, uavs, rules, done = len(orders.begin), len(fleets.ends), arrays.rules[0], 0
    chunk = next_chunk(team, done)
    while chunk >= 0:
        for e in range(chunk * count // team.chunks, (chunk + 1) * count // team.chunks):
            flies = not (orders.begin[e] or orders.observes_only)
            if flies and not len(orders.actions):
                continue
            out.reward[e] = out.cost[e] = out.energy_j[e] = out.bits_per_joule[e] = 0.0
            lead, miss_m, spent_j = arrays.states[e * uavs], 0.0, 0.0
            for u in range(uavs):
                out.shielded[e, u], seat, plan = False, e * uavs + u, fleets.plans[e, u]
                if not flies:
                    continue
                x, y = asked(seat, orders.actions[e, u, X], orders.actions[e, u, Y], arrays)
                qx, qy, slot = x, y, lead.slot
                if rules.mode.shield:
                    safe_move(e, u, x, y, arrays, fleets)
                    qx, qy = plan[slot, X], plan[slot, Y]
                    out.shielded[e, u] = length(qx - x, qy - y) > LANDING_M
                leg = fly_leg(seat, qx, qy, arrays)
                plan[slot, X], plan[slot, Y] = leg.x, leg.y
                out.cost[e] += leg.faults
                out.energy_j[e] += leg.energy_j
                miss_m, spent_j = miss_m + leg.miss_m, spent_j + arrays.states[seat].energy_j
            gain = _serve(e, flies, arrays, fleets, out)
            out.terminated[e] = flies and lead.slot == rules.course.slots
            if flies:
                _settle(e, gain, miss_m, spent_j, arrays, fleets, out)
        done += 1
        chunk = next_chunk(team, done)
