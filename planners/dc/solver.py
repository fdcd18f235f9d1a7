"""Solving convex steps with cvxpy, within a time limit."""

import warnings
from collections.abc import Callable
from importlib.util import find_spec

import cvxpy as cp
import numpy as np

from uav_env.basics import clock
from uav_env.basics.clock import Deadline
from uav_env.basics.jit import Floats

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
        self._deadline = deadline
        self._used = set[str]()
        self._link_s = _FIRST_LINK_S
        self.ran_out = False

    @property
    def names(self) -> str | None:
        """The solvers whose steps were taken, in words, or None before the first step."""
        return " and ".join(_TITLES[name] for name in self._solvers if name in self._used) or None

    def solve(
        self, links: int, build: Callable[[], tuple[cp.Problem, cp.Variable]]
    ) -> Floats | None:
        """The value of the variable that `build` gives with its problem, or None."""
        began = clock.now()
        links += _OVERHEAD_LINKS
        self.ran_out |= 1.5 * links * self._link_s > self._deadline.remaining_s
        if self.ran_out:
            return None
        problem, move = build()
        for name in self._solvers:
            if _solves(problem, name, self._deadline.remaining_s) and move.value is not None:
                self._link_s = (clock.now() - began) / links
                self._used.add(name)
                return np.asarray(move.value)
        self.ran_out = self._deadline.expired
        return None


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
    # A rough answer is accepted only from the last solver in line.
    rough = solver == "clarabel" and problem.status == cp.OPTIMAL_INACCURATE
    return problem.status == cp.OPTIMAL or rough
