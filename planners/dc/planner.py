"""The planners `dc` and `no-nfz`: the alternation from several starts, coarse to fine."""

from collections.abc import Iterator
from dataclasses import replace

from planners.baselines import no_route
from planners.dc.alternation import MAX_ROUNDS, Formulation, alternate
from planners.dc.energy import EnergyFormulation
from planners.dc.interference import InterferenceFormulation
from planners.dc.paper import PaperFormulation
from planners.dc.solver import ConvexSolver
from planners.fixed_allocation import Candidate
from planners.paths import resampled
from planners.result import Options, PlanResult
from uav_env import InputError, Scenario, score
from uav_env.basics.clock import Deadline

MAX_LINKS = 200_000  # Slots × users × UAVs: each is two cones in every step.
_FEW_SLOTS = 50  # A long flight is first planned in this many slots.
_REFINING_LINKS = 30_000  # Each finer run after that gets this many links × rounds.


def dc(scenario: Scenario, options: Options) -> PlanResult:
    """The best legal flight that Algorithm 3 passes through, planned from what take-off shows."""
    return _rescored(scenario, _plan(_believed(scenario), options))


def no_nfz(scenario: Scenario, options: Options) -> PlanResult:
    """The flight that `dc` plans without the zones, scored with them."""
    return _rescored(scenario, _plan(_believed(scenario).replace(zones=[], buildings=[]), options))


def links_of(scenario: Scenario) -> int:
    """Slots × users × UAVs, which the size of a convex step grows with."""
    return scenario.flight.slots * len(scenario.users) * len(scenario.ends)


def _believed(scenario: Scenario) -> Scenario:
    """Convex steps need a smooth channel, so a city is taken as free space."""
    known = scenario.frozen()
    return known if known.link.is_smooth else known.replace(channel={})


def _rescored(scenario: Scenario, result: PlanResult) -> PlanResult:
    return replace(result, flight=result.flight and score(scenario, result.flight.trajectory))


def _plan(scenario: Scenario, options: Options) -> PlanResult:
    lone = EnergyFormulation if scenario.counts_energy else PaperFormulation
    method = InterferenceFormulation() if scenario.fleet else lone()
    if (links := links_of(scenario)) > MAX_LINKS:
        raise InputError(
            f"{scenario.name}: {method.links_are} is {links:,}, over dc's limit of {MAX_LINKS:,}. "
            "Use a longer slot_s."
        )
    solver = ConvexSolver(options.solver, Deadline(options.time_limit))
    best, history, is_routed = None, [], False
    for candidate in _candidates(scenario, method, solver):
        is_routed |= not any(candidate.flight.violations[kind] for kind in ("zone", "speed"))
        best = _better(best, candidate, method)
        history.append(method.score(best) if best else 0.0)
        options.progress(f"iteration {len(history) - 1}, best {history[-1]:.2f}")
    message = "" if best else method.failure(scenario) if is_routed else no_route()
    if solver.ran_out:
        message = f"The time limit came before {'it converged' if best else 'a legal flight'}."
    flight = best.flight if best else None
    return PlanResult(flight, history=tuple(history), message=message, solver=solver.names)


def _better(best: Candidate | None, new: Candidate, method: Formulation) -> Candidate | None:
    is_better = new.flight.feasible and (best is None or method.score(new) > method.score(best))
    return new if is_better else best


def _candidates(
    scenario: Scenario, method: Formulation, solver: ConvexSolver, is_thorough: bool = False
) -> Iterator[Candidate]:
    """Every flight on the way. A long one is first planned in long slots, where steps are cheap.

    That leaves time to try every start there. Otherwise a group of starts is tried only if no
    earlier group gave a legal flight.
    """
    spec, best = scenario.flight, None
    if spec.slots > method.many_slots:
        slots = spec.slots // 4 if spec.slots > 4 * method.many_slots else _FEW_SLOTS
        coarse = scenario.replace(slot_s=spec.duration_s / slots)
        for rough in _candidates(coarse, method, solver, True):
            if (best := _better(best, rough, method)) is rough or best is None:
                start = method.evaluate(scenario, resampled(rough.flight.trajectory, spec.slots))
            yield start
    if best:
        best, rounds = None, min(max(_REFINING_LINKS // links_of(scenario), 1), MAX_ROUNDS)
        for candidate in alternate(start, method, solver, rounds):
            best = _better(best, candidate, method)
            yield candidate
    for group in () if best else method.starts(scenario):
        for path in group:
            for candidate in alternate(method.evaluate(scenario, path), method, solver):
                best = _better(best, candidate, method)
                yield candidate
        if (best and not is_thorough) or solver.ran_out:
            return
