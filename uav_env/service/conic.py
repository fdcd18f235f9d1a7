"""A conic programme that maximises an objective of the users' totals, as Clarabel takes it.

CVXPY would take longer to state one of these than Clarabel takes to solve it.
"""

from collections.abc import Sequence

import numpy as np

from uav_env.basics.jit import Floats, Ints
from uav_env.objectives.utility import ConicForm, Entries


class Programme:
    """Variables x, and blocks of constraints that each put limits − A x in some cones."""

    def __init__(self, variables: int) -> None:
        self._variables = variables
        self._entries: list[Entries] = []
        self._limits: list[Floats] = []
        self._cones: list[object] = []
        self._rows = 0

    def require(self, cones: Sequence[object], limits: Floats, *entries: Entries) -> slice:
        """Add a block, whose `entries` of A count their rows from 0. Return the block's rows."""
        first = self._rows
        self._entries += [(first + rows, columns, values) for rows, columns, values in entries]
        self._limits.append(limits)
        self._cones += cones
        self._rows += len(limits)
        return slice(first, self._rows)

    def equal(self, limits: Floats, *entries: Entries) -> None:
        """Require A x = `limits`."""
        import clarabel  # The sum rate doesn't need it, and is to start quickly.

        self.require([clarabel.ZeroConeT(len(limits))], limits, *entries)

    def at_most(self, limits: Floats, *entries: Entries) -> slice:
        """Require A x ≤ `limits`. Return the block's rows."""
        import clarabel

        return self.require([clarabel.NonnegativeConeT(len(limits))], limits, *entries)

    def maximise(
        self, form: ConicForm, base: Floats, *gains: Entries, tolerance: float = 1e-6
    ) -> tuple[Floats, Floats]:
        """The x that maximises f of the users' totals, and each total's multiplier (K,).

        `gains` list users, variables, and how much one adds to the other's total, on top of `base`
        (K,). The solver may have failed, so callers must make a legal allocation of any x.
        """
        import clarabel
        from scipy import sparse

        first = self._variables  # The objective's own variables follow.
        taken = [(users, variables, -values) for users, variables, values in gains]
        totals = self.at_most(base + 1e-9, (np.arange(len(base)), first + form.capped, 1.0), *taken)
        own = [(rows, first + variables, values) for rows, variables, values in form.entries]
        self.require(form.cones, form.limits, *own)

        triplets = (np.broadcast_arrays(*block) for block in self._entries)
        rows, columns, values = map(np.concatenate, zip(*triplets, strict=True))
        costs = np.zeros(columns.max() + 1)
        costs[first + form.summed] = -1.0
        matrix = sparse.csc_matrix((values, (rows, columns)), (self._rows, len(costs)))
        quadratic = sparse.csc_matrix((len(costs), len(costs)))
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        settings.max_threads = 1
        settings.iterative_refinement_enable = False
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tolerance
        limits = np.concatenate(self._limits)
        solver = clarabel.DefaultSolver(quadratic, costs, matrix, limits, self._cones, settings)
        found = solver.solve()
        return np.nan_to_num(found.x[:first]), np.nan_to_num(found.z[totals]).clip(1e-12, 1e12)


def best_parts(
    wholes: Ints, gains: Entries, base: Floats, form: ConicForm
) -> tuple[Floats, Floats]:
    """The parts (P,) that maximise f of the users' totals, and each total's multiplier (K,).

    The parts that have the same number in the ascending `wholes` (P,) add up to 1. `gains` and
    `base` are those of `Programme.maximise`.
    """
    parts = np.arange(len(wholes))
    programme = Programme(len(parts))
    programme.equal(np.ones(wholes[-1] + 1), (wholes, parts, 1.0))
    programme.at_most(np.zeros(len(parts)), (parts, parts, -1.0))
    fractions, multipliers = programme.maximise(form, base, gains)
    return fractions.clip(1e-12, 1), multipliers
