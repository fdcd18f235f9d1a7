"""Solving convex steps with ECOS or Clarabel, within a time limit."""

from collections.abc import Callable
from importlib.util import find_spec

import numpy as np

from uav_env.basics import clock
from uav_env.basics.clock import Deadline
from uav_env.basics.conic import EXPONENTIAL, NONNEGATIVE, SECOND_ORDER, Affine, StandardForm, solve
from uav_env.basics.jit import Floats

_TITLES = {"ecos": "ECOS", "clarabel": "Clarabel"}
# ECOS often fails to reach a finer duality gap for a fleet.
_ECOS = {"verbose": False, "reltol": 1e-6, "abstol": 1e-6}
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

    def solve(self, links: int, build: Callable[[], tuple[StandardForm, Affine]]) -> Floats | None:
        """The values of the moves that `build` gives with their programme, or None."""
        began = clock.now()
        links += _OVERHEAD_LINKS
        self.ran_out |= 1.5 * links * self._link_s > self._deadline.remaining_s
        if self.ran_out:
            return None
        form, moves = build()
        for name in self._solvers:
            if (x := _solution(form, name, self._deadline.remaining_s)) is not None:
                self._link_s = (clock.now() - began) / links
                self._used.add(name)
                return moves.at(x)
        self.ran_out = self._deadline.expired
        return None


def _solution(form: StandardForm, solver: str, seconds: float) -> Floats | None:
    """A rough answer is accepted only from Clarabel, which is last in line."""
    if solver == "clarabel":
        found = solve(form, time_limit=max(seconds, 0.0))
        return found.x if found.is_solved else None
    import ecos

    logs = len(form.sizes[EXPONENTIAL])
    cones = {"l": len(form.sizes[NONNEGATIVE]), "q": form.sizes[SECOND_ORDER], "e": logs}
    # ECOS has the last two rows of an exponential cone the other way round.
    rows = np.arange(len(form.limits))
    rows[len(rows) - 3 * logs :] += np.tile([0, 1, -1], logs)
    answer = ecos.solve(form.costs, form.matrix[rows], form.limits[rows], cones, **_ECOS)
    if answer["info"]["exitFlag"] == _ECOS_INTERRUPTED:  # It catches Ctrl-C itself.
        raise KeyboardInterrupt
    return None if answer["info"]["exitFlag"] else answer["x"]
