"""The paper's planner: Algorithm 3 alternates Algorithm 1 with Algorithm 2's convex steps."""

from collections.abc import Iterator
from dataclasses import replace

from planners.baselines import NO_RATES, no_route
from planners.dc.convex_step import PENALTIES, ConvexSolver
from planners.fixed_allocation import (
    FixedAllocation,
    fixed_allocation_of,
    fixed_schedule,
    quick_score,
)
from planners.paths import (
    Visits,
    centroid,
    constant_speed,
    dash,
    detour_path,
    reachable_obstacles,
    resampled,
    straight_line,
)
from planners.result import Options, PlanResult
from uav_env import Flight, InputError, Scenario, score
from uav_env.basics.clock import Deadline
from uav_env.basics.jit import Floats

MAX_LINKS = 200_000  # Slots × users: each is two cones in every step.
_MAX_ROUNDS = 50  # L'max of Algorithm 3
_MAX_STEPS = 2  # Lmax of Algorithm 2. More take longer and end no higher on average.
_MANY_SLOTS, _FEW_SLOTS = 200, 50  # With more than the first, planning begins in the second.
_REFINING_LINKS = 30_000  # Slots × users × rounds, for each finer run after that.
_TOLERANCE = 1e-5


def dc(scenario: Scenario, options: Options) -> PlanResult:
    """The best legal flight that Algorithm 3 passes through, planned from what take-off shows."""
    return _judged(scenario, _plan(_believed(scenario), options))


def _believed(scenario: Scenario) -> Scenario:
    """Convex steps need a smooth channel, so a city is taken as free space."""
    known = scenario.frozen()
    return known.replace(channel={}) if known.channel.city else known


def _plan(scenario: Scenario, options: Options) -> PlanResult:
    if (links := _links(scenario)) > MAX_LINKS:
        raise InputError(
            f"{scenario.name}: slots × users is {links:,}, over dc's limit of {MAX_LINKS:,}. "
            "Use a longer slot_s."
        )
    solver = ConvexSolver(options.solver, Deadline(options.time_limit))
    best, history, routed = None, [], False
    for flight in _flights(scenario, solver):
        routed |= not (flight.violations["zone"] or flight.violations["speed"])
        best = _better(best, flight)
        history.append(best.score if best else 0.0)
        options.progress(f"iteration {len(history) - 1}, best {history[-1]:.2f}")
    message = "" if best else NO_RATES if routed else no_route()
    if solver.ran_out:
        message = f"The time limit came before {'it converged' if best else 'a legal flight'}."
    return PlanResult(best, history=tuple(history), message=message, solver=solver.solver)


def _links(scenario: Scenario) -> int:
    return scenario.flight.slots * len(scenario.users)


def _better(best: Flight | None, flight: Flight) -> Flight | None:
    return flight if flight.feasible and (best is None or flight.score > best.score) else best


def _flights(scenario: Scenario, solver: ConvexSolver, thorough: bool = False) -> Iterator[Flight]:
    """Every flight on the way. A long one is first planned in long slots, where steps are cheap.

    That leaves time to be `thorough` there, and try every start.
    """
    spec, best = scenario.flight, None
    if spec.slots > _MANY_SLOTS:
        slots = spec.slots // 4 if spec.slots > 4 * _MANY_SLOTS else _FEW_SLOTS
        for rough in _flights(scenario.replace(slot_s=spec.duration_s / slots), solver, True):
            if (best := _better(best, rough)) is rough or best is None:
                start = quick_score(scenario, resampled(rough.trajectory, spec.slots))
            yield start
    if best:
        best = None
        rounds = min(max(_REFINING_LINKS // _links(scenario), 1), _MAX_ROUNDS)
        for flight in _alternate(start, solver, rounds):
            best = _better(best, flight)
            yield flight
    for paths in () if best else _starts(scenario):
        for path in paths:
            for flight in _alternate(quick_score(scenario, path), solver):
                best = _better(best, flight)
                yield flight
        if (best and not thorough) or solver.ran_out:
            return


def no_nfz(scenario: Scenario, options: Options) -> PlanResult:
    """`dc` blind to the zones, then judged with them."""
    return _judged(scenario, _plan(_believed(scenario).replace(zones=[], buildings=[]), options))


def _judged(scenario: Scenario, result: PlanResult) -> PlanResult:
    if result.flight is None:
        return result
    return replace(result, flight=score(scenario, result.flight.trajectory))


def _starts(scenario: Scenario) -> Iterator[list[Floats]]:
    """Groups of starting paths. A group is tried only if no earlier one gave a legal flight."""
    shortest = constant_speed(scenario)
    if shortest is None:
        # Routes keep a little in hand, so one that is barely too long may still be tightened.
        hurried = scenario.replace(max_speed_mps=1.03 * scenario.flight.max_speed_mps)
        shortest = constant_speed(hurried)
        yield [straight_line(scenario) if shortest is None else shortest]
        return
    # A path never changes sides of a zone, and the shorter side may face away from the users.
    blocked = quick_score(scenario, straight_line(scenario)).violations["zone"]
    detour = detour_path(scenario) if blocked else None
    yield [shortest] if detour is None else [shortest, detour]
    visits = Visits(scenario)
    for goal in (centroid(scenario), *scenario.user_table()[:3, :2]):
        point = visits.nearest(goal)
        if point is not None and (path := dash(scenario, point)) is not None:
            yield [path]


def _alternate(flight: Flight, solver: ConvexSolver, rounds: int = _MAX_ROUNDS) -> Iterator[Flight]:
    """Yield `flight`, then the result of every convex step."""
    yield flight
    scenario = flight.scenario
    hopeless = flight.outage[-1] and not scenario.forgives_outages
    if scenario.flight.slots == 1 or hopeless:
        return
    obstacles = reachable_obstacles(scenario)
    rate_level = zone_level = 0
    terms = fixed_allocation_of(flight)
    for _ in range(rounds):
        value = _value_with(terms, flight)
        for _ in range(_MAX_STEPS):
            penalties = PENALTIES[rate_level], PENALTIES[zone_level]
            path = solver.step(scenario, obstacles, flight.trajectory, terms, penalties)
            if path is None:
                return
            yield (flight := quick_score(scenario, path))
            previous, value = value, _value_with(terms, flight)
            levels = rate_level, zone_level
            rate_level = min(rate_level + bool(flight.violations["rate"]), len(PENALTIES) - 1)
            zone_level = min(zone_level + bool(flight.violations["zone"]), len(PENALTIES) - 1)
            raised = levels != (rate_level, zone_level)
            if not raised and abs(value - previous) <= _TOLERANCE * value:
                break
        terms = fixed_allocation_of(flight)
        reallocated = _value_with(terms, flight)
        if not raised and abs(reallocated - previous) <= _TOLERANCE * value:
            return


def _value_with(terms: FixedAllocation, flight: Flight) -> float:
    """The objective with this allocation. Water-filling's changes with every move."""
    if flight.scenario.link.fills_water:
        return flight.throughput
    return flight.scenario.utility.of((terms.worth * fixed_schedule(flight).rates).sum(axis=0))
