"""Weighted successive convex approximation (SCA), for the objectives that couple the users.

Each step raises w · T, where T are the users' totals. The weights w are the Lagrange multipliers of
the best allocation, so that direction raises the score too. A backtracking line search shortens the
step until the score really rises.
"""

from planners.fixed_allocation import Candidate, candidate_of
from planners.search.improvers import SmoothImprover
from uav_env.basics.clock import Deadline

_WINDOW = 6  # Progress is judged over this many steps.
_TOLERANCE = 1e-4


def weighted_sca(
    improver: SmoothImprover, candidate: Candidate, deadline: Deadline, rival: float, steps: int
) -> tuple[Candidate | None, int]:
    """The best legal candidate that is found from this one, and the number of steps taken.

    It gives up if the score `rival` is out of reach.
    """
    scenario, past_totals, taken = improver.scenario, candidate.past_totals, 1
    while not candidate.flight.feasible:
        faults = candidate.flight.violations
        turn = 0 if faults["zone"] + faults["speed"] else 1  # Turn 0 is always a convex step.
        moved = improver.step(candidate, candidate.relaxed.weights, 1.0, turn)
        if moved is None or taken > improver.repairs or deadline.expired:
            return None, taken
        candidate, taken = candidate_of(scenario, moved, past_totals), taken + 1
    weights, share, values = candidate.relaxed.weights, 1.0, [candidate.value]
    while len(values) <= steps and not deadline.expired:
        if (moved := improver.step(candidate, weights, share, len(values))) is None:
            break
        trial = candidate_of(scenario, moved, past_totals)
        if trial.flight.feasible and trial.value > candidate.value:
            candidate, share = trial, min(1.0, 1.5 * share)
        else:
            share *= 0.6
        # The weights jump where a slot changes hands. Their mean leads along such a ridge.
        weights = (weights + trial.relaxed.weights) / 2
        values.append(candidate.value)
        if len(values) > _WINDOW:
            rise = candidate.value - values[-1 - _WINDOW]
            if rise <= _TOLERANCE * candidate.value or candidate.value + 6 * rise < rival:
                break
    if not deadline.expired:
        candidate = improver.finished(candidate, weights)
    return candidate, taken + len(values)
