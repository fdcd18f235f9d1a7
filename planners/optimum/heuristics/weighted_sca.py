"""Flights for the objectives that weigh users against each other: starts, and their polish."""

from planners.fixed_allocation import (
    Candidate,
    candidate_of,
    fixed_from_relaxed,
)
from planners.optimum.heuristics.local_search import local_problem, local_search_step, with_margin
from planners.optimum.heuristics.sca import convex_step
from uav_env import Scenario
from uav_env.basics.clock import Deadline
from uav_env.basics.jit import Floats

_REPAIRS = 7  # Steps towards a legal flight.
_WINDOW = 6  # Steps over which progress is judged.
_TOLERANCE = 1e-4
_CONVEX_EVERY = 3


def _stepped(candidate: Candidate, weights: Floats, obstacles: Floats) -> Floats | None:
    flight, terms = candidate.flight, fixed_from_relaxed(candidate.flight, candidate.relaxed)
    counts = terms.counts * ~(flight.outage[:, None] & flight.scenario.forgives_outages)
    terms = terms._replace(counts=counts, worth=terms.worth * weights)
    return convex_step(flight.scenario, obstacles, flight.trajectory, terms, 0.0)


def weighted_sca(
    scenario: Scenario,
    obstacles: Floats,
    path: Floats,
    deadline: Deadline,
    rival: float,
    steps: int,
    earned: Floats | float = 0.0,
) -> tuple[Candidate | None, int]:
    """Polish a rough path. Also return the steps taken. It gives up if `rival` is out of reach.

    The weights of the best allocation say what each user's rate is worth, so a step that raises
    the weighted sum leads uphill. It is shortened until the score really rises.
    """
    candidate, taken, is_city = candidate_of(scenario, path, earned), 1, bool(scenario.channel.city)

    def stepped(weights: Floats, share: float, turn: int) -> Floats | None:
        """In a city, most steps are nudges. A convex one still pulls a slack path taut."""
        path = candidate.flight.trajectory
        if is_city and turn % _CONVEX_EVERY:
            problem = local_problem(scenario, obstacles, weights)
            return local_search_step(problem, path, share * problem.step_m / 2, turn)
        moved = _stepped(candidate, weights, obstacles)
        return None if moved is None else path + share * (moved - path)

    while not candidate.flight.feasible:
        faults = candidate.flight.violations
        moved = stepped(
            candidate.relaxed.weights, 1.0, 0 if faults["zone"] + faults["speed"] else 1
        )
        if moved is None or taken > _REPAIRS * (1 + is_city) or deadline.expired:
            return None, taken
        candidate, taken = candidate_of(scenario, moved, earned), taken + 1
    weights, share, values = candidate.relaxed.weights, 1.0, [candidate.value]
    while len(values) <= steps and not deadline.expired:
        if (moved := stepped(weights, share, len(values))) is None:
            break
        trial = candidate_of(scenario, moved, earned)
        if trial.flight.feasible and trial.value > candidate.value:
            candidate, share = trial, min(1.0, 1.5 * share)
        else:
            share *= 0.6
        # The weights jump where a slot changes hands. Their mean leads along such a ridge.
        weights = (weights + trial.relaxed.weights) / 2
        values.append(candidate.value)
        if len(values) > _WINDOW:
            gain = candidate.value - values[-1 - _WINDOW]
            if gain <= _TOLERANCE * candidate.value or candidate.value + 6 * gain < rival:
                break
    if is_city:
        problem = local_problem(scenario, obstacles, weights)
        trial = candidate_of(scenario, with_margin(problem, candidate.flight.trajectory), earned)
        candidate = trial if trial.flight.feasible else candidate
    return candidate, taken + len(values)
