"""The planners `dc` and `no-nfz`: the alternation from several starts, coarse to fine."""

from collections.abc import Iterator
from dataclasses import replace

from planners import paths
from planners.baselines import NO_RATES, affordable_detour, is_affordable, no_route, too_costly
from planners.dc.alternation import MAX_ROUNDS, alternate
from planners.dc.solver import ConvexSolver
from planners.fleet_starts import cluster_paths, shared_tours, shortest_paths
from planners.paths import quick_score, resampled
from planners.result import Options, PlanResult
from planners.tours import legal_tour
from uav_env import Flight, InputError, Scenario, score
from uav_env.basics.clock import Deadline
from uav_env.basics.jit import Floats
from uav_env.motion.energy import Energy
from uav_env.simulation.first_plans import cheapest_route, held_plans

_MAX_LINKS = 200_000  # Slots × users × UAVs: each is two cones in every step.
_COARSE_SLOTS = 50  # A lone UAV's long flight is first planned in this many.
_MANY_SLOTS = 800  # One with more goes by way of a quarter of its own.
_REFINING_LINKS = 30_000  # Each finer run after that gets this many links × rounds.
_LATER_STARTS = 4  # A fleet with no legal flight yet tries this many ways to share out the users.


def dc(scenario: Scenario, options: Options) -> PlanResult:
    """The best legal flight that Algorithm 3 passes through, planned from what take-off shows."""
    return _rescored(scenario, _plan(_believed(scenario), options))


def no_nfz(scenario: Scenario, options: Options) -> PlanResult:
    """The flight that `dc` plans without the zones, scored with them."""
    return _rescored(scenario, _plan(_believed(scenario).replace(zones=[], buildings=[]), options))


def refusal(scenario: Scenario) -> str:
    """Why `dc` can't plan this scenario, or nothing if it can."""
    if (links := _links_of(scenario)) > _MAX_LINKS:
        product = "slots × users × UAVs" if scenario.fleet else "slots × users"
        return f"{product} is {links:,}, over dc's limit of {_MAX_LINKS:,}. Use a longer slot_s."
    for cost in scenario.leg_costs:
        if cost.name != Energy.name:
            return f"vehicle.{cost.key} together with dc is not supported. Use global or mpc."
    return ""


def _links_of(scenario: Scenario) -> int:
    return scenario.flight.slots * len(scenario.users) * len(scenario.ends)


def _believed(scenario: Scenario) -> Scenario:
    """Convex steps need a smooth channel, so a city is taken as free space.

    A fleet's steps are for fixed power, on which water-filling can only improve.
    """
    known = scenario.frozen()
    if known.fleet and known.link.fills_water:
        known = known.replace(power="fixed")
    return known if known.link.is_smooth else known.replace(channel={})


def _rescored(scenario: Scenario, result: PlanResult) -> PlanResult:
    return replace(result, flight=result.flight and score(scenario, result.flight.trajectory))


def _plan(scenario: Scenario, options: Options) -> PlanResult:
    if reason := refusal(scenario):
        raise InputError(f"{scenario.name}: {reason}")
    solver = ConvexSolver(options.solver, Deadline(options.time_limit))
    best = None
    history = []
    is_routed = False
    runs = [_flights(scenario, solver)]
    if options.initial is not None:  # Its own starts are tried only if this gives no legal flight.
        runs.insert(0, alternate(quick_score(scenario, options.initial), solver))
    for run in runs:
        for flight in run:
            is_routed |= not any(flight.violations[kind] for kind in ("zone", "speed"))
            best = _better(best, flight)
            history.append(best.score if best else 0.0)
            options.progress(f"iteration {len(history) - 1}, best {history[-1]:.2f}")
        if best:
            break
    message = ""
    if solver.ran_out:
        message = f"The time limit came before {'it converged' if best else 'a legal flight'}."
    elif best is None:
        message = _failure(scenario) if is_routed else no_route(scenario)
    return PlanResult(best, history=tuple(history), message=message, solver=solver.names)


def _better(best: Flight | None, new: Flight) -> Flight | None:
    return new if new.feasible and (best is None or new.score > best.score) else best


def _failure(scenario: Scenario) -> str:
    """The message if there are routes round the zones, but no step gave a legal flight."""
    message = NO_RATES
    if scenario.fleet:
        message = "No flight was found that keeps the separation and meets every minimum rate."
    if scenario.energy.has_battery:
        message = message.replace("minimum rate", "minimum rate within the battery")
    return too_costly(scenario) or message


def _flights(
    scenario: Scenario, solver: ConvexSolver, is_thorough: bool = False
) -> Iterator[Flight]:
    """Every flight on the way. A long one is first planned in long slots, where steps are cheap.

    That leaves time to try every start there. Otherwise a group of starts is tried only if no
    earlier group gave a legal flight.
    """
    spec = scenario.flight
    best = None
    slots = spec.slots // 4 if spec.slots > _MANY_SLOTS else _COARSE_SLOTS
    if not scenario.fleet and (coarse := paths.in_long_slots(scenario, slots)):
        for rough in _flights(coarse, solver, True):
            best = _better(best, rough)
            if best is rough or best is None:
                start = quick_score(scenario, resampled(rough.trajectory, spec.slots))
            yield start
    is_legal = False
    if best:
        rounds = min(max(_REFINING_LINKS // _links_of(scenario), 1), MAX_ROUNDS)
        for flight in alternate(start, solver, rounds):
            is_legal |= flight.feasible
            yield flight
    starts = _fleet_starts if scenario.fleet else _lone_starts
    for group in () if is_legal else starts(scenario):
        for path in group:
            for flight in alternate(quick_score(scenario, path), solver):
                is_legal |= flight.feasible
                yield flight
        if (is_legal and not is_thorough) or solver.ran_out:
            return


def _lone_starts(scenario: Scenario) -> Iterator[list[Floats]]:
    cheapest = cheapest_route(scenario) if scenario.leg_costs else None
    if cheapest is not None and not is_affordable(scenario, cheapest):
        yield [cheapest]  # SCA may shorten it until it fits the battery, but hardly any longer one.
        return
    places = scenario.user_table()[:, :2]
    shortest = paths.constant_speed(scenario)
    if shortest is None:
        # Routes keep a small margin, so one that is barely too long may still be tightened.
        hurried = scenario.replace(max_speed_mps=1.03 * scenario.flight.max_speed_mps)
        route = paths.constant_speed(hurried)
        yield [paths.straight_line(scenario) if route is None else route]
    else:
        # A path never changes sides of a zone, and the shorter side may face away from the users.
        blocked = quick_score(scenario, paths.straight_line(scenario)).violations["zone"]
        detour = paths.detour_path(scenario) if blocked else None
        # With the allocation held, no step leads to a user who gets little, so SCA stalls early.
        tour = None if scenario.utility.is_separable else legal_tour(scenario, places)
        yield [path for path in (shortest, detour, tour) if path is not None]
    if scenario.leg_costs:
        yield [path for path in (affordable_detour(scenario), cheapest) if path is not None]
    for goal in () if shortest is None else (paths.centroid(scenario), *places[:3]):
        if (path := legal_tour(scenario, goal[None])) is not None:
            yield [path]


def _fleet_starts(scenario: Scenario) -> Iterator[list[Floats]]:
    if (shortest := shortest_paths(scenario)) is None:
        return
    tours = [] if scenario.utility.is_separable else [cluster_paths(scenario, shortest, tours=True)]
    yield [cluster_paths(scenario, shortest), shortest, *tours]
    if (safe := held_plans(scenario)) is not None:
        yield [safe]
    for shared in shared_tours(scenario, _LATER_STARTS, scenario.flight.step_m):
        yield [shared]
