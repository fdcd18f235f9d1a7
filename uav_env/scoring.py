"""The scorer, which alone decides a path's score and whether it is legal, and says why not."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from uav_env.airspace.geometry import TOLERANCE_M, leg_clearances
from uav_env.airspace.separation import separations
from uav_env.basics.errors import InputError
from uav_env.basics.jit import Bools, Floats, Ints
from uav_env.env_records import uavs_at_start
from uav_env.inputs.loading import Source, load_scenario
from uav_env.motion.kinematics import leg_lengths
from uav_env.problem.scenario import Scenario
from uav_env.problem.timeline import slots_of, timeline
from uav_env.service.algorithm1 import subcarrier_owners
from uav_env.service.registry import service_along
from uav_env.service.rounding import ROUNDS
from uav_env.service.scheduler import Scheduler
from uav_env.service.seam import Service, are_whole
from uav_env.service.slot import Schedule

# Degrees with six decimals are 0.11 m apart, and MATLAB's csvwrite keeps five significant digits.
_ROUNDING_M = 0.15
_ROUNDING = 1e-4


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
        return {kind: _in_words(kind, self) for kind, count in self.violations.items() if count}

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


def score(scenario: Source, positions: ArrayLike, allocation: ArrayLike | None = None) -> Flight:
    """Score a trajectory, and check it against C1 to C6, the start and the end.

    Zones and a fleet's separation are checked along whole legs, not only at the positions.

    Args:
        scenario: A preset's name, a file or a `Scenario`.
        positions: (N + 1, 2) in metres, from the start on. A fleet's are (U, N + 1, 2).
        allocation: (N, K), each user's number of subcarriers in slots 1 to N. By default the best
            one for these positions is found.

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
    return score_with_power(scenario, positions, allocation)


def score_with_power(
    scenario: Source,
    positions: ArrayLike,
    allocation: ArrayLike | None = None,
    power: ArrayLike | None = None,
) -> Flight:
    """`score` for a flight that brings its `Flight.power`. Without that, the best is found."""
    scenario = load_scenario(scenario)
    path = _as_path(positions, scenario)
    if allocation is None:
        flight = checked_flight(scenario, path, optimal_schedule_along(scenario, path))
        if flight.flown_score > flight.score:  # Rounding is a heuristic, so it can lose by a hair.
            return checked_flight(scenario, path, online_schedule_along(scenario, path))
        return flight
    counts = _as_table(allocation, "allocation", scenario)
    powers = None if power is None else _as_table(power, "power", scenario)
    if powers is not None and (powers < 0).any():
        raise InputError(f"The power of slot {np.argwhere(powers < 0)[0, 0] + 1} is negative.")
    schedule, faults = service_of(scenario, path).given(scenario.utility, counts, powers)
    flight = checked_flight(scenario, path, schedule)
    return replace(flight, violations=flight.violations | faults, own_allocation=True)


def online_schedule_along(scenario: Scenario, path: Floats) -> Schedule:
    """The online scheduler's allocation along a trajectory, if the objective isn't separable."""
    uavs = uavs_at_start(scenario, 1)[0]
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


def _length(metres: float) -> str:
    if metres < 0.1:
        return f"{np.format_float_positional(1000 * metres, 2, fractional=False, trim='-')} mm"
    return f"{metres:.3g} m" if metres < 100 else f"{metres:,.0f} m"


def _earliest(excess_m: Floats) -> Ints:
    """The leg and the UAV at which `excess_m` (U, legs) first passes the scorer's tolerance."""
    return np.argwhere(~(excess_m <= TOLERANCE_M).T)[0]


def _first(flight: Flight, excess_m: Floats, words: str) -> str:
    """`words`, with the `leg`, the `uav` and the `size` of the first violation filled in."""
    leg, uav = _earliest(excess_m)
    whose = f" of UAV {uav + 1}" if len(excess_m) > 1 else ""
    size = _length(excess_m[uav, leg])
    most_m = float(excess_m.max())
    text = words.format(leg=leg + 1, uav=whose, size=size, end=("start", "end")[min(leg, 1)])
    if _length(most_m) != size:
        text += f", and the worst is {_length(most_m)}"
    rounding_m = _ROUNDING_M + _ROUNDING * np.abs(flight.trajectories).max()
    is_rounding = most_m <= min(rounding_m, 0.02 * flight.scenario.flight.step_m)
    return f"{text}, which looks like rounding" if is_rounding else text


def _in_words(kind: str, flight: Flight) -> str:
    """The size and the first place of a kind of violation that the flight has."""
    scenario = flight.scenario
    paths = np.array(flight.trajectories)
    counts = flight.allocation
    service = service_of(scenario, flight.trajectory)
    match kind:
        case "speed":
            excess_m = leg_lengths(paths) - scenario.flight.step_m
            return _first(flight, excess_m, "leg {leg}{uav} is {size} too long")
        case "arrival":
            misses_m = np.linalg.norm(paths[:, [0, -1]] - scenario.ends, axis=2)
            return _first(flight, misses_m, "the {end}{uav} is missed by {size}")
        case "zone":
            depths_m = -np.array([leg_clearances(path, scenario.airspace.exact) for path in paths])
            leg, uav = _earliest(depths_m)
            zone = scenario.airspace.zone_on(*paths[uav, leg : leg + 2])
            zone = zone.replace("{", "{{").replace("}", "}}")
            return _first(flight, depths_m, f"leg {{leg}}{{uav}} goes {{size}} {zone}")
        case "separation":
            short_m = scenario.separation_m - separations(paths)
            return _first(flight, short_m[None], "in slot {leg} two UAVs are {size} too near")
        case "rate":
            return _missed_rate(flight)
        case "subcarriers":
            slot = int(service.is_overfull(counts).argmax())
            used = service.bands.fullest(counts)[slot]
            return f"slot {slot + 1} uses {used:g} subcarriers of {service.link.subcarriers}"
        case "whole":
            slot, k = np.argwhere(~are_whole(counts))[0]
            return f"in slot {slot + 1} user {k + 1} has {counts[slot, k]:.12g} subcarriers"
        case "power":
            loads = service.bands.fullest(counts * flight.power) / service.link.subcarriers
            return f"slot {loads.argmax() + 1} uses {loads.max():.9g} times its power"
    [cost] = (cost for cost in scenario.leg_costs if cost.name == kind)
    totals = cost.running_totals(paths)
    leg, uav = np.argwhere(cost.is_exceeded_by(totals).T)[0]
    whose = f" of UAV {uav + 1}" if len(totals) > 1 else ""
    needed = f"the flight takes {cost.amount_in_words(totals[uav, -1])}"
    return f"{cost.limit_in_words} runs out on leg {leg + 1}{whose}, and {needed}"


def _missed_rate(flight: Flight) -> str:
    slot = int(flight.outage.argmax())
    users = flight.scenario.users
    rates = flight.rates[slot]
    k = int(np.argmax([user.min_rate for user in users] - rates))
    name = repr(users[k].name) if users[k].name else k + 1
    short = users[k].min_rate - rates[k]
    return f"in slot {slot + 1} user {name} is {short:.3g} short of {users[k].min_rate:g} bps/Hz"
