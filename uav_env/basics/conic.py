"""Conic programmes, stated as arrays of affine functions and handed straight to a solver.

CVXPY takes as long to state such a programme as a solver takes to solve it, and is slow to load.
"""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np

from uav_env.basics.jit import Bools, Floats, Ints

if TYPE_CHECKING:
    from scipy.sparse import csc_matrix

Operand: TypeAlias = "Affine | Floats | float"
NONNEGATIVE, SECOND_ORDER, EXPONENTIAL, ZERO = range(4)  # The cones, in the order of their rows.


@dataclass(slots=True)
class Affine:
    """An array of affine functions, with NumPy's arithmetic, broadcasting and leading indices.

    Each function is a sum of T terms, coefficient × x[variable]. The variable 0 is always 1.
    """

    variables: Ints  # (..., T)
    coefficients: Floats  # (..., T)

    __array_ufunc__ = None  # NumPy then leaves its operators to this class.

    @property
    def shape(self) -> tuple[int, ...]:
        return self.variables.shape[:-1]

    def __getitem__(self, index: object) -> "Affine":
        return Affine(self.variables[index], self.coefficients[index])  # type: ignore[call-overload]

    def __add__(self, other: Operand) -> "Affine":
        a, b = _broadcast(self, other)
        variables = np.concatenate([a.variables, b.variables], axis=-1)
        return Affine(variables, np.concatenate([a.coefficients, b.coefficients], axis=-1))

    def __mul__(self, factors: Floats | float) -> "Affine":
        coefficients = self.coefficients * np.asarray(factors)[..., None]
        return Affine(_spread(self.variables, coefficients.shape[:-1]), coefficients)

    def __sub__(self, other: Operand) -> "Affine":
        return self + -1.0 * other

    def __rsub__(self, other: Floats | float) -> "Affine":
        return -1.0 * self + other

    def __truediv__(self, divisors: Floats | float) -> "Affine":
        return self * (1 / divisors)

    __radd__ = __add__
    __rmul__ = __mul__

    def sum(self, axis: int | None = None) -> "Affine":
        """The sums along an `axis` that is counted from 0, or else the sum of all."""
        if axis is None:
            return Affine(self.variables.ravel(), self.coefficients.ravel())
        variables = np.moveaxis(self.variables, axis, -1)
        shape = *variables.shape[:-2], variables.shape[-2] * variables.shape[-1]
        coefficients = np.moveaxis(self.coefficients, axis, -1)
        return Affine(variables.reshape(shape), coefficients.reshape(shape))

    def unstacked(self) -> list["Affine"]:
        """The parts along the last axis, such as a vector's x and y."""
        return [self[..., part, :] for part in range(self.shape[-1])]

    def at(self, x: Floats) -> Floats:
        """The values at a solution `x`."""
        return (self.coefficients * np.append(1.0, x)[self.variables]).sum(axis=-1)


def _broadcast(*operands: Operand) -> list[Affine]:
    arrays = [each if isinstance(each, Affine) else constant(each) for each in operands]
    shape = np.broadcast_shapes(*{each.shape for each in arrays})
    return [Affine(_spread(a.variables, shape), _spread(a.coefficients, shape)) for a in arrays]


def constant(values: Floats | float) -> Affine:
    """The functions that have these `values` everywhere."""
    coefficients = np.asarray(values, float)[..., None]
    return Affine(np.zeros(coefficients.shape, np.int64), coefficients)


def _spread(terms: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """`np.broadcast_to` takes longer than a small array's copy."""
    if terms.shape[:-1] == shape:
        return terms
    return terms + np.zeros((*shape, 1), terms.dtype)


class StandardForm(NamedTuple):
    """Minimise costs · x + curvatures · x² / 2, such that limits − matrix x lies in the cones."""

    costs: Floats
    curvatures: Floats  # Only Clarabel takes any but 0.
    matrix: "csc_matrix"
    limits: Floats
    sizes: list[list[int]]  # For each kind of cone, the number of rows in each one.


class Solution(NamedTuple):
    """What Clarabel ended with. The numbers are finite even if it failed."""

    x: Floats
    duals: Floats
    is_solved: bool  # A solution to reduced accuracy counts too.


class Programme:
    """Variables, and constraints that hold for every element of their broadcast arguments."""

    def __init__(self) -> None:
        self._count = 0
        self._blocks: list[tuple[int, list[Affine]]] = []
        self._inequalities = 0

    def variables(self, where: Bools | tuple[int, ...]) -> Affine:
        """New variables in an array of this shape, or where this mask is true and 0 elsewhere."""
        mask = np.ones(where, np.bool_) if isinstance(where, tuple) else where
        numbers = self._count + mask.cumsum().reshape(mask.shape)
        self._count += int(np.count_nonzero(mask))
        return Affine(numbers[..., None], mask[..., None].astype(float))

    def equal(self, left: Affine, right: Operand) -> None:
        self._blocks.append((ZERO, [left - right]))

    def at_least(self, high: Affine, low: Operand) -> slice:
        """Require high ≥ low, and return where a solution has its duals."""
        slack = high - low
        self._blocks.append((NONNEGATIVE, [slack]))
        first = self._inequalities
        self._inequalities += math.prod(slack.shape)
        return slice(first, self._inequalities)

    def norm_within(self, parts: list[Affine], limit: Operand) -> None:
        """Require √Σ part² ≤ limit."""
        self._blocks.append((SECOND_ORDER, _broadcast(limit, *parts)))

    def squares_within(self, parts: list[Operand], a: Affine, b: Operand = 1.0) -> None:
        """Require Σ part² ≤ a b, where neither a nor b is negative."""
        self.norm_within(_broadcast(a - b, *(2.0 * part for part in parts)), a + b)

    def under_log(self, low: Affine, argument: Affine, scale: Operand = 1.0) -> None:
        """Require low ≤ scale × log(argument / scale)."""
        self._blocks.append((EXPONENTIAL, _broadcast(low, scale, argument)))

    def positive_part(self, values: Affine) -> Affine:
        """Variables that are no less than max(values, 0), as for a hinge penalty."""
        hinges = self.variables(values.shape)
        self.at_least(hinges, values)
        self.at_least(hinges, 0.0)
        return hinges

    def maximising(self, objective: Operand, damped: Operand = 0.0) -> StandardForm:
        """The programme as solvers take it, with the highest `objective` as its aim.

        For each term c x among the `damped` ones, c x² / 2 is taken from the objective.
        """
        from scipy.sparse import csc_matrix  # It loads slowly, and the sum rate doesn't need it.

        sizes: list[list[int]] = [[], [], [], []]
        entries = []
        height = 0
        for kind, parts in sorted(self._blocks, key=lambda block: block[0]):
            count = math.prod(parts[0].shape)
            for row, part in enumerate(parts, height):
                rows = np.repeat(row + len(parts) * np.arange(count), part.variables.shape[-1])
                entries.append((rows, part.variables.ravel(), part.coefficients.ravel()))
            sizes[kind] += [len(parts)] * count
            height += len(parts) * count
        rows, variables, values = map(np.concatenate, zip(*entries, strict=True))
        limits = np.bincount(rows, np.where(variables, 0.0, values), height)
        kept = np.flatnonzero(variables * values)
        places = rows[kept], variables[kept] - 1
        matrix = csc_matrix((-values[kept], places), (height, self._count))
        costs = -self._gradient(objective)
        return StandardForm(costs, self._gradient(damped), matrix, limits.astype(float), sizes)

    def _gradient(self, functions: Operand) -> Floats:
        total = _broadcast(functions)[0].sum()
        return np.bincount(total.variables, total.coefficients, 1 + self._count)[1:].astype(float)


def solve(form: StandardForm, **settings: float) -> Solution:
    """Clarabel's solution, under its `settings`."""
    import clarabel  # The sum rate doesn't need it, and is to start quickly.
    from scipy.sparse import csc_matrix

    chosen = clarabel.DefaultSettings()
    for name, value in ({"verbose": False, "max_threads": 1} | settings).items():
        setattr(chosen, name, value)
    cones = [clarabel.NonnegativeConeT(len(form.sizes[NONNEGATIVE]))]
    cones += map(clarabel.SecondOrderConeT, form.sizes[SECOND_ORDER])
    cones += [clarabel.ExponentialConeT()] * len(form.sizes[EXPONENTIAL])
    cones.append(clarabel.ZeroConeT(len(form.sizes[ZERO])))
    curved = np.flatnonzero(form.curvatures)
    starts = np.searchsorted(curved, np.arange(len(form.costs) + 1))
    quadratic = csc_matrix((form.curvatures[curved], curved, starts), (len(form.costs),) * 2)
    solver = clarabel.DefaultSolver(quadratic, form.costs, form.matrix, form.limits, cones, chosen)
    found = solver.solve()
    is_solved = str(found.status) in ("Solved", "AlmostSolved")
    return Solution(np.nan_to_num(found.x), np.nan_to_num(found.z), is_solved)


def solve_roughly(form: StandardForm, tolerance: float = 1e-6) -> Solution:
    """As `solve`, but quicker, for a caller that can make use of any result."""
    tolerances = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), tolerance)
    return solve(form, iterative_refinement_enable=False, **tolerances)
