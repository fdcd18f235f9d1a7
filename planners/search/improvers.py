"""How a rough path is improved: by SCA where rates are smooth, or by local search among shadows."""

from planners.fixed_allocation import Candidate, candidate_of, fixed_from_relaxed
from planners.paths import reachable_obstacles
from planners.search.energy_search import EnergySearch
from planners.search.local_search import (
    local_problem,
    local_search,
    local_search_step,
    with_margin,
)
from planners.search.projection import out_of_polygons
from planners.search.sca import TargetAllocation, convex_step, sca
from uav_env import Flight, Scenario, score
from uav_env.airspace.half_planes import MARGIN_M
from uav_env.basics.clock import Deadline
from uav_env.basics.jit import Floats

_CONVEX_EVERY = 3


class SmoothImprover:
    """SCA, for a channel whose rates have slopes. Tours past the users are good starts there."""

    trusts_tours = True
    repairs = 7  # It may take this many steps towards a legal flight.
    preparing_steps = 0  # `prepared` does the work of this many steps.

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.obstacles = scenario, reachable_obstacles(scenario)

    def flights_from(
        self, path: Floats, deadline: Deadline, rival: float, target: TargetAllocation | None
    ) -> list[Flight | None]:
        """Flights near `path` with a high sum rate. It may give up if `rival` is out of reach."""
        return [sca(score(self.scenario, path), deadline, rival, target)]

    def prepared(self, path: Floats, weights: Floats, cell_m: float, deadline: Deadline) -> Floats:
        """A path of the relaxation, made ready for `step`."""
        return out_of_polygons(self.scenario, path)

    def step(self, candidate: Candidate, weights: Floats, share: float, turn: int) -> Floats | None:
        """The path after `share` of a step that raises the weighted sum of the users' totals."""
        flight, path = candidate.flight, candidate.flight.trajectory
        fixed = fixed_from_relaxed(flight, candidate.relaxed)
        counts = fixed.counts * ~(flight.outage[:, None] & self.scenario.forgives_outages)
        fixed = fixed._replace(counts=counts, effective_counts=fixed.effective_counts * weights)
        moved = convex_step(self.scenario, self.obstacles, path, fixed, 0.0)
        return None if moved is None else path + share * (moved - path)

    def finished(self, candidate: Candidate, weights: Floats) -> Candidate:
        """The candidate as it is to be flown, after the last `step`."""
        return candidate


class ShadowImprover(SmoothImprover):
    """Local search, for a city, where a convex step would lose narrow areas of line of sight."""

    trusts_tours, repairs, preparing_steps = False, 14, 10

    def flights_from(
        self, path: Floats, deadline: Deadline, rival: float, target: TargetAllocation | None
    ) -> list[Flight | None]:
        """Local search may turn a legal path into an illegal one, so both are returned."""
        problem = local_problem(self.scenario, self.obstacles)
        path = out_of_polygons(self.scenario, path)
        searched = local_search(problem, path, target.cell_m if target else None, deadline)
        return [score(self.scenario, path), score(self.scenario, searched)]

    def prepared(self, path: Floats, weights: Floats, cell_m: float, deadline: Deadline) -> Floats:
        problem = local_problem(self.scenario, self.obstacles, weights)
        return local_search(problem, out_of_polygons(self.scenario, path), cell_m, deadline)

    def step(self, candidate: Candidate, weights: Floats, share: float, turn: int) -> Floats | None:
        """Most steps are of local search. A convex one now and then pulls a slack path taut."""
        if not turn % _CONVEX_EVERY:
            return super().step(candidate, weights, share, turn)
        problem = local_problem(self.scenario, self.obstacles, weights)
        radius_m = share * problem.step_m / 2
        return local_search_step(problem, candidate.flight.trajectory, radius_m, turn)

    def finished(self, candidate: Candidate, weights: Floats) -> Candidate:
        """The candidate with a margin from the edges of shadows, if that stays legal."""
        problem = local_problem(self.scenario, self.obstacles, weights)
        path = with_margin(problem, candidate.flight.trajectory)
        trial = candidate_of(self.scenario, path, candidate.past_totals)
        return trial if trial.flight.feasible else candidate


class BatteryImprover(SmoothImprover):
    """Local search with a price on energy, which keeps a flight within its battery."""

    repairs, preparing_steps = 14, 10

    def flights_from(
        self, path: Floats, deadline: Deadline, rival: float, target: TargetAllocation | None
    ) -> list[Flight | None]:
        searched = self.prepared(path, 1.0, 0.0, deadline)
        return [score(self.scenario, path), score(self.scenario, searched)]

    def prepared(
        self, path: Floats, weights: Floats | float, cell_m: float, deadline: Deadline
    ) -> Floats:
        search = EnergySearch.of(self.scenario, weights)
        rough = search.roughly(out_of_polygons(self.scenario, path), deadline)
        return search.finished(rough.path, deadline).path

    def step(self, candidate: Candidate, weights: Floats, share: float, turn: int) -> Floats | None:
        search = EnergySearch.of(self.scenario, weights)
        radius_m = share * self.scenario.flight.step_m / 2
        return search.step(candidate.flight.trajectory, radius_m, turn, margin_m=MARGIN_M).path


def improver_for(scenario: Scenario) -> SmoothImprover:
    """The improver that suits the scenario's vehicle and channel."""
    if scenario.energy.has_battery:
        return BatteryImprover(scenario)
    return (SmoothImprover if scenario.link.is_smooth else ShadowImprover)(scenario)
