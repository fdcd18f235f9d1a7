"""The planners `dc` and `no-nfz`: the alternation from several starts, coarse to fine."""

from collections.abc import Iterator
from dataclasses import replace

from planners.baselines import no_route
from planners.dc.alternation import MAX_ROUNDS, Formulation, alternate
from planners.dc.energy import WithEnergy
from planners.dc.interference import InterferenceFormulation
from planners.dc.paper import PaperFormulation
from planners.dc.solver import ConvexSolver
from planners.paths import quick_score, resampled
from planners.result import Options, PlanResult
from uav_env import Flight, InputError, Scenario, score
from uav_env.basics.clock import Deadline
from uav_env.motion.energy import Energy

_MAX_LINKS = 200_000  # Slots × users × UAVs: each is two cones in every step.
_FEW_SLOTS = 50  # A long flight is first planned in this many slots.
_REFINING_LINKS = 30_000  # Each finer run after that gets this many links × rounds.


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
    method: Formulation = InterferenceFormulation() if scenario.fleet else PaperFormulation()
    if scenario.leg_costs:
        method = WithEnergy(method)
    solver = ConvexSolver(options.solver, Deadline(options.time_limit))
    best = None
    history = []
    is_routed = False
    for flight in _flights(scenario, method, solver):
        is_routed |= not any(flight.violations[kind] for kind in ("zone", "speed"))
        best = _better(best, flight)
        history.append(best.score if best else 0.0)
        options.progress(f"iteration {len(history) - 1}, best {history[-1]:.2f}")
    message = ""
    if solver.ran_out:
        message = f"The time limit came before {'it converged' if best else 'a legal flight'}."
    elif best is None:
        message = method.failure(scenario) if is_routed else no_route(scenario)
    return PlanResult(best, history=tuple(history), message=message, solver=solver.names)


def _better(best: Flight | None, new: Flight) -> Flight | None:
    return new if new.feasible and (best is None or new.score > best.score) else best


def _flights(
    scenario: Scenario, method: Formulation, solver: ConvexSolver, is_thorough: bool = False
) -> Iterator[Flight]:
    """Every flight on the way. A long one is first planned in long slots, where steps are cheap.

    That leaves time to try every start there. Otherwise a group of starts is tried only if no
    earlier group gave a legal flight.
    """
    spec = scenario.flight
    best = None
    if spec.slots > method.params.many_slots:
        slots = spec.slots // 4 if spec.slots > 4 * method.params.many_slots else _FEW_SLOTS
        coarse = scenario.replace(slot_s=spec.duration_s / slots)
        for rough in _flights(coarse, method, solver, True):
            best = _better(best, rough)
            if best is rough or best is None:
                start = quick_score(scenario, resampled(rough.trajectory, spec.slots))
            yield start
    is_legal = False
    if best:
        rounds = min(max(_REFINING_LINKS // _links_of(scenario), 1), MAX_ROUNDS)
        for flight in alternate(start, method, solver, rounds):
            is_legal |= flight.feasible
            yield flight
    for group in () if is_legal else method.starts(scenario):
        for path in group:
            for flight in alternate(quick_score(scenario, path), method, solver):
                is_legal |= flight.feasible
                yield flight
        if (is_legal and not is_thorough) or solver.ran_out:
            return
