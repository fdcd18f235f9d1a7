"""The loop of model-predictive control: forecast, improve the plan that is held, and act on it."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from planners.baselines import no_route
from planners.mpc.exploration import EXPLORATION, FINE_MOVES
from planners.mpc.forecast import Forecaster
from planners.online import TimeBudget, rows_for_link
from planners.paths import constant_speed, straight_line
from planners.result import Options, PlanResult
from planners.search import local_search
from planners.search.multistart import Multistart
from planners.search.problem import Candidate, Problem
from uav_env import Scenario, score
from uav_env.airspace.geometry import X, Y, is_free
from uav_env.basics.clock import Deadline
from uav_env.basics.errors import NoRouteError
from uav_env.basics.jit import Floats, Floats32
from uav_env.belief.city_belief import CityBelief, belief_for
from uav_env.env import UavOfdmaEnv
from uav_env.observation.layout import ObservationLayout
from uav_env.observation.reading import Observed, read_observation


class Params(NamedTuple):
    """How often and how hard `mpc` plans."""

    decisions: int = 100  # It plans at most this often, and follows the last plan in between.
    lattice_every: int = 2  # One of this many decisions also searches a lattice.
    coupled_lattice_every: int = 5  # The same, where each step must allocate over all slots.
    lattice_effort: float = 0.5
    futures: int = 4
    most_coupled_links: int = 2000  # With more slots × users to allocate, there is only one future.
    next_futures: int = 32  # The next waypoint is chosen on more samples of the fading.
    most_next_links: int = 2000  # It has fewer where samples × users would exceed this.
    first_share: float = 0.25  # Under a time limit, take-off gets this part of the slots' time.
    on_course_m: float = 0.01
    finer_gap: float = 0.05  # This and the next are for the search that follows an outage.
    finer_tiles: int = 250_000


PARAMS = Params()
# A plan that will soon be made again needn't be exact.
QUICK = local_search.Params(
    widest_radius=0.5,
    first_radius=0.3,
    finest_radius=0.02,
    shrink=0.5,
    worth_repeating=0.03,
    repairs=4,
    most_steps=4,
)


def mpc(scenario: Scenario, options: Options) -> PlanResult:
    """The controller's flight. It flies in the env, like an agent, and the shield keeps it safe."""
    deadline = Deadline(options.time_limit)
    weights = "scheduler" if scenario.utility.is_separable else "agent"
    try:
        env = UavOfdmaEnv(scenario, weights=weights)
    except NoRouteError:
        return PlanResult(None, message=no_route(scenario))
    controller = Controller(env.scenario.blind(), env.observation_layout, belief_for(env.scenario))
    observation = env.reset(seed=0)[0]
    budget = TimeBudget(scenario.flight.slots)
    for slot in range(scenario.flight.slots):
        options.progress(f"slot {slot}")
        seconds = budget.share_s if budget.has_time_for(slot) else 0.0
        observation = env.step(controller.act(observation, seconds))[0]
    was_hurried = budget.fell_behind or controller.was_hurried
    message = "The time limit made it plan more coarsely, or less often." if was_hurried else ""
    if not scenario.is_known_at_takeoff:
        return PlanResult(env.flight(), message=message)
    # A still world is all in sight at take-off, so that flight was only a rehearsal. The shield may
    # have turned down a legal move, for which it knew no way home.
    flights = (score(scenario, path) for path in (env.flight().trajectory, controller.first_path))
    flight = max(flights, key=lambda each: (each.feasible, each.score))
    if flight.feasible:
        return PlanResult(flight, message=message)
    from planners.optimum.separable.branch_and_bound import BranchAndBound

    search = BranchAndBound(scenario.replace(objective={}), deadline, options.progress)
    if finer := search.run(PARAMS.finer_gap, PARAMS.finer_tiles).best:
        flight = score(scenario, finer.trajectory)
        message = "Its plan led into an outage, so it followed a finer plan made at take-off."
    return PlanResult(flight, message=message)


class Controller:
    """It flies one episode of a `blind` scenario, and must be shown every observation in turn.

    Attributes:
        first_path: (N + 1, 2), the plan that it made at take-off.
        was_hurried: Whether a search has been cut short for lack of time.
    """

    def __init__(
        self, scenario: Scenario, layout: ObservationLayout, belief: CityBelief | None = None
    ) -> None:
        self._scenario = scenario
        self._layout = layout
        self._belief = belief
        self._forecaster = Forecaster(scenario, belief)
        self._whole = self._forecaster.whole
        self._is_foreseen = scenario.is_time_invariant and belief is None
        self._every = math.ceil(scenario.flight.slots / PARAMS.decisions)
        links = self._whole.slots * self._whole.num_users
        is_affordable = self._whole.utility.is_separable or links <= PARAMS.most_coupled_links
        self._futures = PARAMS.futures if is_affordable else 1
        route = constant_speed(scenario)
        # The plan begins where the UAV was last seen.
        self._path = straight_line(scenario) if route is None else route
        self._plan: Candidate | None = None
        self._spent = np.zeros(len(self._whole.costs))
        self.first_path = self._path
        self.was_hurried = False

    def act(self, observation: Floats32, seconds: float = math.inf) -> Floats32:
        """The move (2,) in steps, followed by the users' weights (K,) unless slots are separable.

        It plans for about `seconds` for each slot at most. Given 0, it only follows its plan.
        """
        spec = self._scenario.flight
        seen = read_observation(observation, self._layout, self._scenario)
        here = spec.end - seen.end
        flown = spec.slots - seen.slots_left
        if flown:
            self._spent = self._spent + self._whole.spent_on(np.array([[self._path[0], here]]))[0]
        is_on_course = math.dist(here, self._path[-seen.slots_left - 1]) < PARAMS.on_course_m
        self._path = np.vstack([here, self._path[-seen.slots_left :]])
        if seconds and self._belief:
            self._belief.observe(seen)
        has_news = self._plan is None or not (self._is_foreseen and is_on_course)
        if seconds and has_news and seen.slots_left > 1:
            rows = rows_for_link(seen, self._scenario)
            known = self._with_past(seen, observation).reordered(rows)
            if flown % self._every == 0 or self._plan is None:
                problem = self._forecaster.problem(known, self._spent, self._futures)
                self._improve(problem, flown // self._every, seconds)
            if not self._is_foreseen:
                self._path[1] = self._next_waypoint(known)
        move = (self._path[1] - here) / spec.step_m
        if self._whole.utility.is_separable:
            return move.astype(np.float32)
        weights = self._weights(here + seen.places, seen.slots_left)
        return np.append(move, 2 * weights - 1).astype(np.float32)

    def _with_past(self, seen: Observed, observation: Floats32) -> Observed:
        """An objective that is a ratio has the sum of the totals shown with the battery."""
        if "progress" in self._layout or "battery" not in self._layout:
            return seen
        whole = self._whole
        delivered = float(self._layout["battery"].read(observation, "delivered"))
        total = delivered * whole.slots * whole.peak / whole.num_users
        return seen._replace(totals=np.full(whole.num_users, total))

    def _improve(self, problem: Problem, decision: int, seconds: float) -> None:
        """Improve the plan. Take-off has all the starts, and later decisions a lattice at times."""
        is_first = self._plan is None
        slots = max(PARAMS.first_share * problem.slots, 1) if is_first else self._every
        params = local_search.PARAMS if is_first and self._is_foreseen else QUICK
        search = Multistart(problem, Deadline(seconds * slots), params)
        search.keep(Candidate(problem, self._path[None].copy()))
        is_separable = problem.utility.is_separable
        lattice_every = PARAMS.lattice_every if is_separable else PARAMS.coupled_lattice_every
        if is_first:
            search.search_own_starts()
        search.search_from(self._path)
        if not is_first and decision % lattice_every == 0:
            search.search_lattice(decision, PARAMS.lattice_effort)
        assert search.incumbent
        self._plan = search.incumbent
        self._path = self._plan.paths[0].copy()
        if is_first and problem.slots == self._whole.slots:
            self.first_path = self._plan.paths[0]
        self.was_hurried |= search.deadline.expired

    def _next_waypoint(self, seen: Observed) -> Floats:
        """The best point for the next slot, of those from which the plan can go on as it is.

        Under a belief, a point also earns for what a visit would reveal.
        """
        assert self._plan
        problem = self._plan.problem
        here, planned, onward = self._path[:3]
        points = np.vstack([planned, here + problem.step_m * FINE_MOVES])
        ways = np.stack(np.broadcast_arrays(here, points, onward), axis=1)
        spent = problem.spent_on(ways)
        is_open = np.linalg.norm(points - onward, axis=1) <= problem.step_m
        is_open &= (spent <= spent[0]).all(axis=1)
        is_open[0] = True
        points = points[is_open]
        samples = min(PARAMS.next_futures, math.ceil(PARAMS.most_next_links / problem.num_users))
        problem = replace(problem, futures=self._forecaster.futures(seen, 1, samples))
        weights = self._weights(here + seen.places, seen.slots_left)
        at_next = weights, self._path[None], 0, np.array([1])
        incumbent = 0.0
        if problem.belief is not None:
            places = np.vstack([points, self._path])
            incumbent = problem.slot_values(*at_next, places[None]).rewards.max()
        values = problem.slot_values(*at_next, points[None], incumbent)
        spare_slots = max(seen.slots_left - math.hypot(*seen.end) / problem.step_m, 0.0)
        merits = values.rewards[0] + EXPLORATION * spare_slots * values.improvements[0]
        if not problem.forgives_outages:
            merits -= problem.slots * problem.peak * values.shortfalls[0]
        for x, y in points[np.argsort(-merits, kind="stable")]:
            if all(is_free(end[X], end[Y], x, y, problem.obstacles) for end in (here, onward)):
                return np.array([x, y])
        return planned

    def _weights(self, places: Floats, slots_left: int) -> Floats:
        """(K,): the scheduler's weights for users at `places` (K, 2), to allocate as planned."""
        if self._plan is None or self._whole.utility.is_separable:
            return np.ones(len(places))
        problem, relaxed = self._plan.problem, self._plan.relaxed
        counts = relaxed.counts.reshape(len(problem.futures), problem.slots, -1)[:, -slots_left]
        weights = relaxed.weights * (1 + 0.1 * counts.mean(axis=0) / problem.link.subcarriers)
        # The observation's rows change order, so the plan's users are found again by their places.
        tables = problem.futures[0]
        expected = tables[min(problem.slots - slots_left, len(tables) - 1), :, :2]
        rows = linear_sum_assignment(cdist(places, expected))[1]
        return weights[rows] / weights.max()
