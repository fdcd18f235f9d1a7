"""Weighted SCA, for the objectives that weigh users against each other."""

from planners.fixed_allocation import Candidate, candidate_of
from planners.optimum.heuristics.improvers import SmoothImprover
from uav_env.basics.clock import Deadline
from uav_env.basics.jit import Floats

_WINDOW = 6  # Steps over which progress is judged.
_TOLERANCE = 1e-4


def weighted_sca(
    improver: SmoothImprover,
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
    scenario = improver.scenario
    candidate, taken = candidate_of(scenario, path, earned), 1
    while not candidate.flight.feasible:
        faults = candidate.flight.violations
        moved = improver.step(
            candidate, candidate.relaxed.weights, 1.0, 0 if faults["zone"] + faults["speed"] else 1
        )
        if moved is None or taken > improver.repairs or deadline.expired:
            return None, taken
        candidate, taken = candidate_of(scenario, moved, earned), taken + 1
    weights, share, values = candidate.relaxed.weights, 1.0, [candidate.value]
    while len(values) <= steps and not deadline.expired:
        if (moved := improver.step(candidate, weights, share, len(values))) is None:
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
    return improver.finished(candidate, weights), taken + len(values)
