"""The scorer: the one judge of what a trajectory earns and whether it is legal."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from uav_env.airspace.geometry import TOLERANCE_M, leg_clearances
from uav_env.basics.errors import InputError
from uav_env.basics.jit import Bools, Floats, Ints
from uav_env.inputs.loading import Source, load_scenario
from uav_env.problem.scenario import Scenario
from uav_env.problem.timeline import slots_of, timeline
from uav_env.radio.allocation import allocate_along, subcarrier_owners
from uav_env.radio.energy import propulsion_j
from uav_env.radio.objective import flight_score


@dataclass(frozen=True, eq=False)
class Flight:
    """A scored trajectory. Row n of a per-slot array belongs to `trajectory[n + 1]`."""

    scenario: Scenario
    trajectory: Floats  # (N + 1, 2), metres
    allocation: Ints  # (N, K), subcarriers
    rates: Floats  # (N, K), bps/Hz
    outage: Bools  # (N,)
    violations: dict[str, int]  # rate: slots; zone, speed: legs; arrival: start and end missed
    clearance_m: float  # To the nearest zone: negative inside one, infinite without any

    def __repr__(self) -> str:
        return (
            f"Flight({self.scenario.name!r}, throughput={self.throughput:.2f}, "
            f"violations={self.violations})"
        )

    @property
    def throughput(self) -> float:
        """The paper's objective: all users' rates summed over slots 1 to N, in bps/Hz."""
        return float(self.rates.sum())

    @property
    def feasible(self) -> bool:
        """Where outages are forgiven, they are counted in `violations` but are no fault."""
        forgiven = ("rate",) if self.scenario.forgives_outages else ()
        return not any(count for kind, count in self.violations.items() if kind not in forgiven)

    @property
    def score(self) -> float:
        """What methods are ranked by: a legal flight's throughput outside outages, else 0."""
        return flight_score(self.rates, self.outage) if self.feasible else 0.0

    @property
    def megabits(self) -> float:
        return self.throughput * self.scenario.bits_per_rate / 1e6

    @property
    def energy_j(self) -> float:
        """For propulsion."""
        legs = np.linalg.norm(np.diff(self.trajectory, axis=0), axis=1)
        return propulsion_j(legs, self.scenario.flight.slot_s)

    @property
    def bits_per_joule(self) -> float:
        return 1e6 * self.megabits / self.energy_j

    @property
    def user_positions(self) -> Floats:
        """(N + 1, K, 2)."""
        shape = len(self.trajectory), len(self.scenario.users), 2
        return np.broadcast_to(timeline(self.scenario)[..., :2], shape)

    @property
    def fairness(self) -> float:
        """Jain's index of the users' total rates: 1 if equal, 1 / K if one has it all."""
        totals = self.rates.sum(axis=0)
        return float(totals.sum() ** 2 / (len(totals) * totals @ totals)) if totals.any() else 1.0

    @property
    def subcarrier_map(self) -> Ints:
        """(N, N_F): the user who holds each subcarrier."""
        return np.array([subcarrier_owners(counts) for counts in self.allocation])


def score(scenario: Source, positions: ArrayLike) -> Flight:
    """Allocate by Algorithm 1 at N + 1 `positions`, and check C1 to C5, the start and the end.

    C2 and C3 hold by construction. Zones are checked along whole legs.
    """
    scenario = load_scenario(scenario)
    spec = scenario.flight
    path = _as_path(positions, spec.slots)
    rates, counts, outage = allocate_along(path[1:], slots_of(timeline(scenario), 1), scenario.link)
    rates *= counts
    clearances = leg_clearances(path, scenario.airspace.exact)
    legs = np.linalg.norm(np.diff(path, axis=0), axis=1)
    misses = np.linalg.norm(path[[0, -1]] - [spec.start, spec.end], axis=1)
    violations = {
        "rate": int(outage.sum()),
        "zone": int((~(clearances >= -TOLERANCE_M)).sum()),
        "speed": int((legs > spec.step_m + TOLERANCE_M).sum()),
        "arrival": int((misses > TOLERANCE_M).sum()),
    }
    for array in (path, counts, rates, outage):
        array.flags.writeable = False
    return Flight(scenario, path, counts, rates, outage, violations, float(clearances.min()))


def _as_path(positions: ArrayLike, slots: int) -> Floats:
    try:
        path = np.array(positions, dtype=float, order="C")
    except (TypeError, ValueError):
        raise InputError("Positions must be rows of two numbers, x and y in metres.") from None
    if path.shape != (slots + 1, 2):
        raise InputError(
            f"Positions must have shape ({slots + 1}, 2): the start, then one row for each of "
            f"the {slots} slots. Got {path.shape}."
        )
    if not (usable := (np.abs(path) < 1e15).all(axis=1)).all():
        raise InputError(f"Position {np.argmin(usable)} is not a finite number of metres.")
    return path
