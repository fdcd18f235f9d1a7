"""One convex step of Algorithm 2: maximise F − (G linearised) − penalties, in cvxpy."""

import warnings
from collections.abc import Callable
from importlib.util import find_spec

import cvxpy as cp
import numpy as np
from scipy import sparse

from planners.fixed_allocation import FixedAllocation
from planners.service_radii import service_radii
from uav_env import Scenario
from uav_env.airspace.half_planes import MARGIN_M, SPEED_MARGIN, half_planes
from uav_env.basics import clock
from uav_env.basics.clock import Deadline
from uav_env.basics.jit import Floats, Ints
from uav_env.channel.link import rate_slope, snr_at
from uav_env.objectives.utility import COLLECT, MAX_MIN

PENALTIES = (1e2, 1e3, 1e4, 1e5)  # λ and η climb these until their slacks vanish.
_TITLES = {"ecos": "ECOS", "clarabel": "Clarabel"}
_ECOS_INTERRUPTED = -4
_OVERHEAD_LINKS = 199
_FIRST_LINK_S = 1.5e-4  # A guess at the time for each slot and user, until a step has been timed.


class ConvexSolver:
    """Takes convex steps for as long as they fit in the time.

    ECOS can't be stopped, so a step is begun only if, at the last one's pace, it would finish.
    """

    def __init__(self, solver: str, deadline: Deadline) -> None:
        # ECOS is a dependency only on the platforms that it has wheels for.
        self._solvers = [name for name in dict.fromkeys([solver, "clarabel"]) if find_spec(name)]
        self._deadline, self._used = deadline, set[str]()
        self._link_s = _FIRST_LINK_S
        self.ran_out = False

    @property
    def solver(self) -> str | None:
        """The solvers whose steps were taken, in words, or None before the first step."""
        return " and ".join(_TITLES[name] for name in self._solvers if name in self._used) or None

    def step(
        self,
        scenario: Scenario,
        obstacles: Floats,
        path: Floats,
        terms: FixedAllocation,
        penalties: tuple[float, float],
    ) -> Floats | None:
        """The next path for fixed `terms` and `penalties` (λ, η), or None."""
        links = int(np.count_nonzero(terms.counts + terms.worth)) + len(path)
        moves = self.solve(links, lambda: _problem(scenario, obstacles, path, terms, penalties))
        return None if moves is None else path + np.pad(moves, ((1, 1), (0, 0)))

    def solve(
        self, links: int, build: Callable[[], tuple[cp.Problem, cp.Variable, float]]
    ) -> Floats | None:
        """The moves in metres, or None. `build` gives the problem, its moves and their unit."""
        links, began = links + _OVERHEAD_LINKS, clock.now()
        self.ran_out |= 1.5 * links * self._link_s > self._deadline.remaining_s
        if self.ran_out:
            return None
        problem, move, unit = build()
        for name in self._solvers:
            if _solves(problem, name, self._deadline.remaining_s) and move.value is not None:
                self._link_s = (clock.now() - began) / links
                self._used.add(name)
                return unit * move.value
        self.ran_out = self._deadline.expired
        return None


def _problem(
    scenario: Scenario,
    obstacles: Floats,
    path: Floats,
    terms: FixedAllocation,
    penalties: tuple[float, float],
) -> tuple[cp.Problem, cp.Variable, float]:
    """The step, the waypoints' moves in it, and their unit in metres.

    The problem is built anew each time: with parameters, cvxpy's memory grows quadratically.
    """
    spec, users, link = scenario.flight, scenario.user_table(), scenario.link
    unit = max(spec.altitude_m, spec.range_m / 25)
    free = spec.slots - 1
    move = cp.Variable((free, 2))  # Of waypoints 1 to N - 1, in `unit`s.

    # The slack t of each served (slot, user), as a multiple of its value now.
    slot, user = np.nonzero((terms.counts + terms.worth)[:-1])
    offset = path[slot + 1] - users[user, :2]
    ground_m2 = (offset**2).sum(axis=1)
    t_now = ground_m2 + link.altitude_m**2
    t = cp.Variable(len(slot))
    snr, weight = snr_at(ground_m2, link), terms.worth[slot, user] / link.subcarriers
    if len(link.curve):  # The paper's form, with this channel's SNR and slope here.
        weight = weight * -rate_slope(ground_m2, link) * np.log(2) * t_now * (1 + 1 / snr)
    logs = cp.log(cp.multiply(1 / (1 + snr), t + snr))
    if scenario.objective.is_sum_rate:
        objective = weight @ logs - weight @ t
    else:
        by_user = _rows(user, weight, len(users)).T
        objective = _utility(scenario, path, terms, by_user @ (logs - t + 1))

    ground = _rows(slot, unit / np.sqrt(t_now), free) @ move + offset / np.sqrt(t_now)[:, None]
    room = t - link.altitude_m**2 / t_now
    column = cp.reshape(room - 1, (len(slot), 1), order="F")
    differences = sparse.eye(free + 1, free) - sparse.eye(free + 1, free, k=-1)
    legs = differences.tocsr() @ move + np.diff(path, axis=0) / unit
    step = np.full(free + 1, spec.step_m * (1 - SPEED_MARGIN) / unit)
    constraints: list[cp.Constraint] = [
        cp.SOC(room + 1, cp.hstack([2 * ground, column]), axis=1),  # C6
        cp.SOC(cp.Constant(step), legs, axis=1),  # C5
    ]

    # C1. With the counts fixed it is exactly a cap on t. Caps that are out of reach only
    # spoil the solver's scaling.
    radii = service_radii(terms.counts[:-1], users, link)[slot, user]
    reach = np.linalg.norm(offset, axis=1) + spec.range_m
    if (capped := np.flatnonzero((radii < reach) & (terms.counts[slot, user] > 0))).size:
        cap = np.maximum(radii[capped] - MARGIN_M, 0.0) ** 2 + link.altitude_m**2
        over = cp.multiply(t_now[capped] / cap, t[capped]) - 1
        objective -= penalties[0] * cp.sum(cp.pos(over))

    away = path[1 : len(terms.centres)] - terms.centres[:-1]  # C1 with water-filling.
    if (near := np.flatnonzero(terms.radii[:-1] < np.hypot(*away.T) + spec.range_m)).size:
        apart = cp.norm(move[near] + away[near] / unit, axis=1)
        objective -= penalties[0] * cp.sum(cp.pos(apart - (terms.radii[near] - MARGIN_M) / unit))

    planes = half_planes(path, obstacles)  # C4
    if planes.depth.size:
        x, y = (_rows(planes.waypoint - 1, planes.normal[:, axis], free) for axis in (0, 1))
        inside = planes.depth / unit - x @ move[:, 0] - y @ move[:, 1]
        objective -= penalties[1] * cp.sum(cp.pos(inside))
    if (held := np.flatnonzero(np.isfinite(planes.trust[1:-1]))).size:
        constraints.append(cp.SOC(cp.Constant(planes.trust[held + 1] / unit), move[held], axis=1))

    return cp.Problem(cp.Maximize(objective), constraints), move, unit


def _utility(
    scenario: Scenario, path: Floats, terms: FixedAllocation, gains: cp.Expression
) -> cp.Expression:
    """The objective of the totals after these `gains`, about as steep as the sum rate is."""
    users, link, utility = scenario.user_table(), scenario.link, scenario.utility
    snr = snr_at(((path[1:, None] - users[:, :2]) ** 2).sum(axis=2), link)
    now = (terms.worth * np.log1p(snr)).sum(axis=0) / link.subcarriers + 1e-6
    if utility.kind == MAX_MIN:
        return len(users) * cp.min(now - now.min() + gains)
    if utility.kind == COLLECT:
        left = np.minimum(utility.data * np.log(2) / link.subcarriers - now, 100 * len(path))
        return cp.sum(cp.minimum(gains, left))
    return now.mean() * cp.sum(cp.log(1 + cp.multiply(1 / now, gains)))


def _rows(columns: Ints, values: Floats, width: int) -> sparse.csr_array:
    rows = np.arange(len(columns))
    return sparse.csr_array((values, (rows, columns)), shape=(len(columns), width))


def _solves(problem: cp.Problem, solver: str, seconds: float) -> bool:
    limits = {"time_limit": max(seconds, 0.0)} if solver == "clarabel" else {}
    try:
        data, chain, inverse = problem.get_problem_data(solver.upper(), solver_opts={})
        answer = chain.solve_via_data(problem, data, solver_opts=limits)
        # ECOS catches Ctrl-C itself, and cvxpy would report that as a failure like any other.
        if solver == "ecos" and answer["info"]["exitFlag"] == _ECOS_INTERRUPTED:
            raise KeyboardInterrupt
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # "Inaccurate": the scorer judges that.
            problem.unpack_results(answer, chain, inverse)
    except cp.SolverError:
        return False
    # A rough answer is worth having only from the last solver in line.
    rough = solver == "clarabel" and problem.status == cp.OPTIMAL_INACCURATE
    return problem.status == cp.OPTIMAL or rough
