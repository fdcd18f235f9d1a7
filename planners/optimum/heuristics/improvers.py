"""How a rough path is improved: by SCA where rates are smooth, or by local search among shadows."""

from planners.fixed_allocation import Candidate, candidate_of, fixed_from_relaxed
from planners.optimum.heuristics.local_search import (
    local_problem,
    local_search,
    local_search_step,
    with_margin,
)
from planners.optimum.heuristics.projection import out_of_polygons
from planners.optimum.heuristics.sca import TargetAllocation, convex_step, sca
from planners.paths import reachable_obstacles
from uav_env import Flight, Scenario, score
from uav_env.basics.clock import Deadline
from uav_env.basics.jit import Floats

_CONVEX_EVERY = 3


class SmoothImprover:
    """For a channel whose rates have slopes. Tours past the users are good starts there."""

    trusts_tours = True
    repairs = 7  # Steps towards a legal flight.
    mending_steps = 0  # The work of `mended`.

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.obstacles = scenario, reachable_obstacles(scenario)

    def flights_from(
        self, path: Floats, deadline: Deadline, rival: float, target: TargetAllocation | None
    ) -> list[Flight | None]:
        """Flights near `path` with a high sum rate. It may give up if `rival` is out of reach."""
        return [sca(self.scenario, self.obstacles, path, deadline, rival, target)]

    def is_promising(self, value: float, best: float, threshold: float) -> bool:
        """Whether a path of the relaxation that has this `value` is worth improving."""
        return value > 0.8 * threshold

    def mended(self, path: Floats, weights: Floats, cell_m: float, deadline: Deadline) -> Floats:
        """A path of the relaxation, made ready for `step`."""
        return out_of_polygons(self.scenario, path)

    def step(self, candidate: Candidate, weights: Floats, share: float, turn: int) -> Floats | None:
        """The path after `share` of a step that raises the weighted sum of the users' totals."""
        flight, terms = candidate.flight, fixed_from_relaxed(candidate.flight, candidate.relaxed)
        counts = terms.counts * ~(flight.outage[:, None] & self.scenario.forgives_outages)
        terms, path = terms._replace(counts=counts, worth=terms.worth * weights), flight.trajectory
        moved = convex_step(self.scenario, self.obstacles, path, terms, 0.0)
        return None if moved is None else path + share * (moved - path)

    def finished(self, candidate: Candidate, weights: Floats) -> Candidate:
        return candidate


class ShadowImprover(SmoothImprover):
    """For a city, where a convex step would lose the narrow areas of line of sight."""

    trusts_tours, repairs, mending_steps = False, 14, 10

    def flights_from(
        self, path: Floats, deadline: Deadline, rival: float, target: TargetAllocation | None
    ) -> list[Flight | None]:
        """Local search may end on an illegal path even if it began on a legal one, so both count."""
        problem, path = (
            local_problem(self.scenario, self.obstacles),
            out_of_polygons(self.scenario, path),
        )
        searched = local_search(problem, path, target.worth_m if target else None, deadline)
        return [score(self.scenario, path), score(self.scenario, searched)]

    def is_promising(self, value: float, best: float, threshold: float) -> bool:
        return value > 0.5 * best

    def mended(self, path: Floats, weights: Floats, cell_m: float, deadline: Deadline) -> Floats:
        problem = local_problem(self.scenario, self.obstacles, weights)
        return local_search(problem, out_of_polygons(self.scenario, path), cell_m, deadline)

    def step(self, candidate: Candidate, weights: Floats, share: float, turn: int) -> Floats | None:
        """Most steps are of local search. A convex one now and then pulls a slack path taut."""
        if not turn % _CONVEX_EVERY:
            return super().step(candidate, weights, share, turn)
        problem, path = (
            local_problem(self.scenario, self.obstacles, weights),
            candidate.flight.trajectory,
        )
        return local_search_step(problem, path, share * problem.step_m / 2, turn)

    def finished(self, candidate: Candidate, weights: Floats) -> Candidate:
        """With a margin from the edges of shadows, if that stays legal."""
        problem, path = (
            local_problem(self.scenario, self.obstacles, weights),
            candidate.flight.trajectory,
        )
        trial = candidate_of(self.scenario, with_margin(problem, path), candidate.past_totals)
        return trial if trial.flight.feasible else candidate


def improver_for(scenario: Scenario) -> SmoothImprover:
    return (SmoothImprover if scenario.link.is_smooth else ShadowImprover)(scenario)
