"""From a rough path to a legal flight at a local optimum, by small cone programmes.

A rate is convex in the squared distance, so its tangent there is a lower bound, and for fixed
subcarrier counts each slot's bound is one paraboloid. Clarabel is called directly: cvxpy would
take ten times as long to state the problem as it takes to solve.
"""

from typing import Any, NamedTuple

import clarabel
import numpy as np
from scipy import sparse

from planners.corridor import MARGIN_M, SPEED_MARGIN, counts_to_keep, half_planes, service_radii
from planners.optimum.clock import Clock
from uav_env import Flight, Scenario, score
from uav_env.channel import gains_in, link_of, peak_rate, rate_slope
from uav_env.jit import Floats, Ints
from uav_env.timeline import slots_of, timeline

_DISCS = 4  # Users in each slot whose subcarrier count is held, beside those out of range.
_FIRM = 300.0  # A price that no gain outweighs, in units of the steepest slope.
_MAX_STEPS = 12
_TOLERANCE = 2e-5


class Wish(NamedTuple):
    """Subcarrier counts (N, K) to try for in the first step, each worth a move of `worth_m`."""

    counts: Ints
    worth_m: float


def polish(
    scenario: Scenario,
    obstacles: Floats,
    path: Floats,
    clock: Clock,
    rival: float,
    wish: Wish | None,
) -> Flight | None:
    """The best legal flight on the way, `path` included. It gives up if `rival` is out of reach."""
    flight = score(scenario, path)
    best = flight if flight.feasible else None
    for turn in range(_MAX_STEPS):
        if clock.expired or (best is None and turn > 4):
            break
        soft = wish if turn == 0 else None
        moved = _step(scenario, obstacles, flight.trajectory, *(soft or (_counts(flight), 0.0)))
        if moved is None:
            break
        flight = score(scenario, moved)
        if flight.feasible:
            gain = flight.score - (best.score if best else 0.0)
            best = flight if gain > 0 or best is None else best
            if not soft and (gain < _TOLERANCE * flight.score or flight.score + 5 * gain < rival):
                break
    return best


def _counts(flight: Flight) -> Ints:
    """A forgiven outage earns nothing, so its slot is free to move."""
    if flight.scenario.forgives_outages:
        return flight.allocation * ~flight.outage[:, None]
    return counts_to_keep(flight)


def _step(
    scenario: Scenario, obstacles: Floats, path: Floats, counts: Ints, soft_m: float
) -> Floats | None:
    """Variables: each free waypoint's move, then its depth in zones, then each disc's excess."""
    spec, users, link = scenario.flight, slots_of(timeline(scenario), 1, -1), link_of(scenario)
    free, unit, counts = spec.slots - 1, spec.step_m, counts[:-1]
    offsets = path[1:-1, None] - users[..., :2]  # (N - 1, K, 2)
    distances = np.linalg.norm(offsets, axis=2)
    weights = -counts * rate_slope(distances**2, link, gains_in(users))
    curvature, slope = (
        2 * unit**2 * weights.sum(1),
        2 * unit * (weights[..., None] * offsets).sum(1),
    )
    scale = max(np.abs(slope).max(), curvature.max(), 1e-12)

    radii = service_radii(counts, users, link) - MARGIN_M
    held = (radii < distances + spec.slots * unit) & (counts > 0)
    room = np.where(held, radii - distances, np.inf)
    cut = np.sort(room, axis=1)[:, min(_DISCS, users.shape[1]) - 1, None]
    slot, user = np.nonzero(np.isfinite(room) & (room <= np.maximum(cut, 0.0)))
    price = np.full(len(slot), _FIRM * max(1.0, free / 50))
    if soft_m:
        price[:] = peak_rate(link) / 2 * unit / soft_m / scale
    zone_price = np.full(free, 3 * _FIRM * max(1.0, free / 50))

    rows = _Rows(3 * free + len(slot))
    slacks = np.arange(2 * free, rows.width)
    rows.add(np.zeros(len(slacks)), (slacks, 1.0))
    waypoint, normal, depth = _planes(path, obstacles)
    rows.add(
        -depth / unit,
        (2 * waypoint, normal[:, 0]),
        (2 * waypoint + 1, normal[:, 1]),
        (2 * free + waypoint, 1.0),
    )
    linear = rows.height
    rows.add_cones(
        np.column_stack([np.full(free + 1, 1 - SPEED_MARGIN), np.diff(path, axis=0) / unit]),
        *(
            (np.arange(free) + late, 1 + axis, 2 * np.arange(free) + axis, 1.0 - 2 * late)
            for late in (0, 1)
            for axis in (0, 1)
        ),
    )
    discs = np.arange(len(slot))
    rows.add_cones(
        np.column_stack([np.maximum(radii[slot, user], 0.0), offsets[slot, user]]) / unit,
        (discs, 0, 3 * free + discs, 1.0),
        *((discs, 1 + axis, 2 * slot + axis, 1.0) for axis in (0, 1)),
    )
    diagonal = np.concatenate([np.repeat(curvature / scale, 2), np.zeros(len(slacks))])
    costs = np.concatenate([slope.ravel() / scale, zone_price, price])
    cones = [clarabel.NonnegativeConeT(linear)] + [clarabel.SecondOrderConeT(3)] * (
        (rows.height - linear) // 3
    )
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_iter, settings.max_threads = False, 60, 1
    settings.iterative_refinement_enable = False
    settings.tol_gap_abs = settings.tol_gap_rel = 1e-6
    solver = clarabel.DefaultSolver(
        sparse.diags(diagonal, format="csc"), costs, *rows.matrices(), cones, settings
    )
    # Whatever the status: the scorer is the judge.
    moves = unit * np.array(solver.solve().x[: 2 * free]).reshape(-1, 2)
    return path + np.pad(moves, ((1, 1), (0, 0))) if (np.abs(moves) < 1e12).all() else None


def _planes(path: Floats, obstacles: Floats) -> tuple[Ints, Floats, Floats]:
    """`half_planes` by free waypoint, with each trust radius as four more of them."""
    planes = half_planes(path, obstacles)
    held = np.flatnonzero(np.isfinite(planes.trust[1:-1]))
    sides = np.array([[1.0, 0.0], [-1.0, 0.0], [0.0, 1.0], [0.0, -1.0]])
    return (
        np.concatenate([planes.waypoint - 1, np.repeat(held, 4)]),
        np.vstack([planes.normal, np.tile(sides, (len(held), 1))]),
        np.concatenate([planes.depth, np.repeat(-planes.trust[held + 1] / np.sqrt(2), 4)]),
    )


class _Rows:
    """Affine expressions, constant + Σ coefficient × variable, that must lie in cones."""

    def __init__(self, width: int) -> None:
        self.width, self.height = width, 0
        self._constants: list[Floats] = []
        self._terms: list[tuple[Ints, Ints, Floats]] = []

    def add(self, constants: Floats, *terms: tuple[Ints, Floats | float]) -> None:
        """A row for each constant. A term is (variables, coefficients)."""
        self._append(constants, [(np.arange(len(constants)), *term) for term in terms])

    def add_cones(self, constants: Floats, *terms: tuple[Ints, int, Ints, float]) -> None:
        """Three rows for each of `constants` (C, 3). A term is (cones, row, variables, factor)."""
        self._append(constants.ravel(), [(3 * cone + row, *rest) for cone, row, *rest in terms])

    def _append(self, constants: Floats, terms: list[Any]) -> None:
        for rows, variables, coefficients in terms:
            self._terms.append((rows + self.height, variables, np.full(len(rows), coefficients)))
        self._constants.append(constants)
        self.height += len(constants)

    def matrices(self) -> tuple[sparse.csc_matrix, Floats]:
        """Clarabel's A and b: b − Ax lies in the cones."""
        rows, variables, values = map(np.concatenate, zip(*self._terms, strict=True))
        matrix = sparse.csc_matrix((-values, (rows, variables)), shape=(self.height, self.width))
        return matrix, np.concatenate(self._constants)
