"""The scorer, which alone decides a trajectory's score and whether it is legal."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from uav_env.airspace.geometry import TOLERANCE_M, leg_clearances
from uav_env.airspace.separation import separations
from uav_env.basics.errors import InputError
from uav_env.basics.jit import Bools, Floats, Ints
from uav_env.basics.records import packed
from uav_env.inputs.loading import Source, load_scenario
from uav_env.problem.flight_spec import Course
from uav_env.problem.scenario import Scenario
from uav_env.problem.timeline import slots_of, timeline
from uav_env.service.algorithm1 import subcarrier_owners
from uav_env.service.registry import service_along
from uav_env.service.rounding import ROUNDS
from uav_env.service.scheduler import Scheduler
from uav_env.service.seam import Service
from uav_env.service.slot import Schedule
from uav_env.violations import described


@dataclass(frozen=True, eq=False)
class Flight:
    """A scored trajectory of N slots, for K users and U UAVs. `score` makes it.

    Row n of a per-slot array belongs to `trajectory[n + 1]`.

    Attributes:
        scenario: The `Scenario` that was flown.
        trajectory: (N + 1, 2), in metres. A fleet's is (U, N + 1, 2).
        allocation: (N, K), each user's number of subcarriers.
        rates: (N, K), in bps/Hz.
        outage: (N,), whether a minimum rate was missed.
        violations: The count of each kind of fault. "rate" counts slots, "zone" and "speed" count
            legs, and "arrival" counts missed starts and ends. A fleet adds "separation", the slots
            in which two UAVs come too near. A battery adds "energy", the UAVs that take more
            than theirs holds. A method's own allocation adds "subcarriers" and "whole", the slots
            that use too many (C2) or a fraction (C3), and "power", those that use too much.
        clearance_m: The least distance to a zone: negative inside one, and infinite without any.
        own_allocation: Whether the method chose the allocation. The default is False.
        in_fleet: Whether this is one UAV's part of a fleet's flight, with only the rates that it
            gave. The default is False.

    Example:
        >>> import planners, uav_env
        >>> flight = planners.plan(uav_env.load_scenario("paper-single"), "straight").flight
        >>> flight.feasible, flight.trajectory.shape, flight.rates.shape
        (True, (51, 2), (50, 1))
    """

    scenario: Scenario
    trajectory: Floats
    allocation: Ints
    rates: Floats
    outage: Bools
    violations: dict[str, int]
    clearance_m: float
    own_allocation: bool = False
    in_fleet: bool = False

    def __repr__(self) -> str:
        return (
            f"Flight({self.scenario.name!r}, throughput={self.throughput:.2f}, "
            f"violations={self.violations})"
        )

    @property
    def trajectories(self) -> Floats:
        """(U, N + 1, 2): the positions in metres, with an axis of UAVs even for one."""
        return self.trajectory.reshape(-1, *self.trajectory.shape[-2:])

    @property
    def serving(self) -> Ints:
        """(N, K): the user association, which is the UAV that serves each user in each slot."""
        return service_of(self.scenario, self.trajectory).plain.serving

    @property
    def separation_m(self) -> float:
        """The least distance between two UAVs at any moment. Infinite for one UAV."""
        return float(separations(np.array(self.trajectories)).min())

    @property
    def throughput(self) -> float:
        """The paper's objective: all users' rates summed over slots 1 to N, in bps/Hz."""
        return float(self.rates.sum())

    @property
    def feasible(self) -> bool:
        """Whether it is legal. Forgiven outages are counted in `violations`, but are no fault."""
        forgiven = ("rate",) if self.scenario.forgives_outages else ()
        return not any(count for kind, count in self.violations.items() if kind not in forgiven)

    @property
    def violation_details(self) -> dict[str, str]:
        """For each kind of violation that occurs, a sentence on its size and its first place."""
        return described(self)

    @property
    def score(self) -> float:
        """What methods are ranked by: the objective outside outages, or 0 if it isn't legal."""
        return self.objective_of(self.rates[~self.outage]) if self.feasible else 0.0

    @property
    def flown_score(self) -> float:
        """The score that the env's online scheduler gives this path, with no knowledge of its rest.

        It is below `score` only under the fair objectives and `collect`, and equals `score` if the
        method chose its own allocation.
        """
        if self.own_allocation or self.scenario.utility.is_separable or not self.feasible:
            return self.score
        flown = online_schedule_along(self.scenario, self.trajectory)
        return self.objective_of((flown.rates * flown.counts)[~flown.outage])

    def objective_of(self, rates: Floats) -> float:
        """The objective of `rates` (slots, K) with this flight's energy, legal or not."""
        utility = self.scenario.utility
        return utility.score(utility.of_rates(rates), self.energy_j if utility.is_per_joule else 0)

    @property
    def totals(self) -> Floats:
        """(K,): each user's rates, summed over the slots that aren't in outage."""
        return self.rates[~self.outage].sum(axis=0)

    @property
    def power(self) -> Floats:
        """(N, K): each user's power per subcarrier over `power_dbm`'s, or 0 if it has none."""
        return service_of(self.scenario, self.trajectory).power_of(self.allocation, self.rates)

    @property
    def megabits(self) -> float:
        """The data delivered to all users, in Mbit."""
        return self.throughput * self.scenario.bits_per_rate / 1e6

    @property
    def energy_j(self) -> float:
        """The propulsion energy of all UAVs, in joules."""
        return self.scenario.energy.total_j(self.trajectories)

    @property
    def bits_per_joule(self) -> float:
        """The energy efficiency: bits delivered for each joule of propulsion."""
        return 1e6 * self.megabits / self.energy_j

    @property
    def user_positions(self) -> Floats:
        """(N + 1, K, 2): the users' positions in metres."""
        shape = len(self.rates) + 1, len(self.scenario.users), 2
        return np.broadcast_to(timeline(self.scenario)[..., :2], shape)

    @property
    def fairness(self) -> float:
        """Jain's index of the users' `totals`: 1 if equal, 1 / K if one has it all."""
        totals = self.totals
        return float(totals.sum() ** 2 / (len(totals) * totals @ totals)) if totals.any() else 1.0

    @property
    def subcarrier_map(self) -> Ints:
        """(N, N_F): the user who holds each subcarrier, or -1. With reuse, (U, N, N_F)."""
        link = self.scenario.link

        def owners(allocation: Ints) -> Ints:
            return np.array([subcarrier_owners(counts, link.subcarriers) for counts in allocation])

        if not link.reuses:
            return owners(self.allocation)
        serving = self.serving
        uavs = len(self.trajectories)
        return np.array([owners(self.allocation * (serving == u)) for u in range(uavs)])


def score(
    scenario: Source,
    positions: ArrayLike,
    allocation: ArrayLike | None = None,
    power: ArrayLike | None = None,
) -> Flight:
    """Score a trajectory, and check it against C1 to C6, the start and the end.

    Zones and a fleet's separation are checked along whole legs, not only at the positions.

    Args:
        scenario: A preset's name, a file or a `Scenario`.
        positions: (N + 1, 2) in metres, from the start on. A fleet's are (U, N + 1, 2).
        allocation: (N, K), each user's number of subcarriers in slots 1 to N. By default the best
            one for these positions is found.
        power: (N, K), as `Flight.power`, for an `allocation` with water-filling. By default the
            best one for that allocation is found.

    Returns:
        The `Flight`. An illegal one has a score of 0, and says why in `violations`.

    Raises:
        InputError: If an array has the wrong shape, or a position isn't finite.

    Example:
        >>> import numpy as np
        >>> import uav_env
        >>> uav_env.score("paper-single", np.linspace((0, 0), (0, 1000), 51)).feasible
        True
        >>> uav_env.score("paper-single", np.zeros((51, 2))).violations["arrival"]
        1
    """
    scenario = load_scenario(scenario)
    path = _as_path(positions, scenario)
    if allocation is None and power is None:
        return _best_flight(scenario, path)
    if allocation is None:
        raise InputError("A power needs the allocation that it is for.")
    counts = _as_table(allocation, "allocation", scenario)
    powers = None if power is None else _as_table(power, "power", scenario)
    if powers is not None and (powers < 0).any():
        raise InputError(f"The power of slot {np.argwhere(powers < 0)[0, 0] + 1} is negative.")
    schedule, faults = service_of(scenario, path).given(scenario.utility, counts, powers)
    flight = checked_flight(scenario, path, schedule)
    return replace(flight, violations=flight.violations | faults, own_allocation=True)


def score_as_flown(
    scenario: Scenario, positions: ArrayLike, allocation: ArrayLike | None, rates: ArrayLike
) -> Flight:
    """`score` for an episode, whose `allocation` (N, K) carried `rates` (N, K), in bps/Hz."""
    if allocation is None:
        return score(scenario, positions)
    service = service_of(scenario, _as_path(positions, scenario))
    power = service.power_of(np.asarray(allocation), np.asarray(rates))
    return score(scenario, positions, allocation, power)


def _best_flight(scenario: Scenario, path: Floats) -> Flight:
    flight = checked_flight(scenario, path, optimal_schedule_along(scenario, path))
    if flight.flown_score > flight.score:  # Rounding is a heuristic, so it can lose by a hair.
        return checked_flight(scenario, path, online_schedule_along(scenario, path))
    return flight


class _Uav(NamedTuple):
    course: Course
    x: float = 0.0
    y: float = 0.0


def online_schedule_along(scenario: Scenario, path: Floats) -> Schedule:
    """The online scheduler's allocation along a trajectory, if the objective isn't separable."""
    spec = scenario.flight
    courses = (Course._make([*ends.ravel(), spec.step_m, spec.slots]) for ends in scenario.ends)
    uavs = packed(*map(_Uav, courses))
    paths = path.reshape(len(uavs), -1, 2)
    utility = scenario.utility
    return Scheduler.of(utility).along(paths, uavs, timeline(scenario), scenario.link, utility.data)


def service_of(scenario: Scenario, path: Floats) -> Service:
    """The scenario's service along a trajectory, which begins with the start."""
    return service_along(path[..., 1:, :], slots_of(timeline(scenario), 1), scenario.link)


def optimal_schedule_along(scenario: Scenario, path: Floats, rounds: int = ROUNDS) -> Schedule:
    """The best allocation along a trajectory. Fewer `rounds` of rounding save time."""
    service = service_of(scenario, path)
    utility = scenario.utility
    return service.schedule if utility.is_separable else service.best(utility, rounds)


def checked_flight(scenario: Scenario, path: Floats, schedule: Schedule) -> Flight:
    """For a `schedule` that keeps C2 and C3. The arrays become the flight's own."""
    spec = scenario.flight
    counts = schedule.counts
    outage = schedule.outage
    rates = schedule.rates * np.maximum(counts, 0)
    paths = path.reshape(-1, spec.slots + 1, 2)
    clearances = np.array([leg_clearances(each, scenario.airspace.exact) for each in paths])
    misses = np.linalg.norm(paths[:, [0, -1]] - scenario.ends, axis=2)
    violations = {
        "rate": int(outage.sum()),
        "zone": int((~(clearances >= -TOLERANCE_M)).sum()),
        **spec.vehicle.violations(paths),
        "arrival": int((misses > TOLERANCE_M).sum()),
    }
    for cost in scenario.leg_costs:
        violations |= cost.violations(paths)
    if scenario.fleet:
        too_near = separations(paths) < scenario.separation_m - TOLERANCE_M
        violations["separation"] = int(too_near.sum())
    for array in (path, counts, rates, outage):
        array.flags.writeable = False
    return Flight(scenario, path, counts, rates, outage, violations, float(clearances.min()))


def _as_path(positions: ArrayLike, scenario: Scenario) -> Floats:
    slots = scenario.flight.slots
    uavs = scenario.uav_axis
    try:
        path = np.array(positions, dtype=float, order="C", ndmin=3 if uavs == (1,) else 0)
    except (TypeError, ValueError):
        raise InputError("Positions must be rows of two numbers, x and y in metres.") from None
    shape = *uavs, slots + 1, 2
    if path.shape != shape:
        whose = "for each UAV, " if uavs else ""
        raise InputError(
            f"Positions must have shape {shape}: {whose}the start, then one "
            f"row for each of the {slots} slots. Got {path.shape}."
        )
    bad = np.argwhere(~(np.abs(path) < 1e15).all(axis=-1))
    if bad.size:
        whose = f" of UAV {bad[0, 0] + 1}" if uavs else ""
        raise InputError(f"Position {bad[0, -1]}{whose} is not a finite number of metres.")
    return path


def _as_table(values: ArrayLike, name: str, scenario: Scenario) -> Floats:
    """(N, K): a method's own allocation or power."""
    shape = scenario.flight.slots, len(scenario.users)
    try:
        table = np.array(values, dtype=float, order="C")
    except (TypeError, ValueError):
        raise InputError(f"The {name} must be rows of numbers, with one for each user.") from None
    if table.shape != shape:
        raise InputError(
            f"The {name} must have shape {shape}: a row for each slot after the start, and a "
            f"column for each user. Got {table.shape}."
        )
    is_usable = (np.abs(table) < 1e12).all(axis=1)
    if not is_usable.all():
        raise InputError(f"The {name} of slot {np.argmin(is_usable) + 1} is not finite.")
    return table
