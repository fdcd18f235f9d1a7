"""What `global` answers, given the flight and the bound that a search ended with, and advice."""

import math
from dataclasses import replace

import numpy as np

from planners.optimum.cells.eroded_obstacles import enclosure
from planners.optimum.separable.branch_and_bound import MAX_TILES, BranchAndBound
from planners.paths import straight_line
from planners.result import Options, PlanResult
from uav_env import InputError, Scenario, score
from uav_env.airspace.route_tree import Routes
from uav_env.basics.clock import Deadline
from uav_env.problem.flight_spec import MAX_SLOTS


def outcome(
    scenario: Scenario, found: PlanResult, options: Options, deadline: Deadline
) -> PlanResult:
    """What a search `found`, with its message. A bound of minus infinity says there's no flight."""
    unbounded = replace(found, upper_bound=None)
    if not scenario.link.falls_with_distance:
        where = f"first at {scenario.link.first_rise_m:,.0f} m"
        message = f"There is no bound, as this channel's gain rises with distance, {where}."
        return replace(unbounded, message=message)
    if found.upper_bound == -math.inf:
        if found.flight:  # This is a contradiction, which `cross_checked` reports.
            return replace(unbounded, proved_infeasible=True)
        options.progress("no flight exists; finding what would help")
        return PlanResult(None, message=why_infeasible(scenario, deadline), proved_infeasible=True)
    if found.gap is not None and found.gap <= options.gap:
        return found
    limit = "time limit" if deadline.expired else "cap on memory and work"
    missed = f"the gap of {100 * options.gap:g}% was reached"
    if found.flight is None:
        missed = "a legal flight, or a proof that there is none"
    return replace(found, message=f"The {limit} came before {missed}.")


def cross_checked(scenario: Scenario, result: PlanResult) -> PlanResult:
    """The result, without any claim that its own flight or the straight one shows to be false."""
    straight = score(scenario, straight_line(scenario))
    return result.checked_against({"global": result.flight, "straight": straight})


def why_infeasible(scenario: Scenario, deadline: Deadline) -> str:
    """The message for a scenario that is proved infeasible. Each fix in it has been flown."""
    if reason := enclosure(scenario):
        return reason
    spec = scenario.flight
    idle = {"min_rate": 0.0, "velocity_mps": None}
    users = [user.model_copy(update=idle) for user in scenario.users]
    carefree = scenario.replace(users=users, mobility={}, channel={}, allow_outages=None)
    trial = _trial(carefree, deadline)
    if trial.best:
        return f"The minimum rates can't be met in every slot. {_power_advice(scenario, deadline)}"
    straight = math.dist(spec.start, spec.end)
    cause = "There is not enough time for the shortest legal route"
    if trial.bound > -math.inf:
        cause = "No flight both arrives in time and meets the minimum rates"
    slots = _least_slots(carefree, deadline)
    if deadline.expired and straight <= spec.range_m:  # The route search may have been cut short.
        return f"{cause}. Raise duration_s, or max_speed_mps."
    if slots is None:
        needs = f"even a straight line needs {straight / spec.max_speed_mps:,.1f} s"
    else:
        needs = f"the route needs {slots * spec.slot_s:g} s"
    return f"{cause}: {needs}, and duration_s is {spec.duration_s:g}. Raise it, or max_speed_mps."


def _trial(scenario: Scenario, deadline: Deadline) -> BranchAndBound:
    return BranchAndBound(scenario, deadline, lambda text: None).run(1.0, MAX_TILES // 32)


def _least_slots(scenario: Scenario, deadline: Deadline) -> int | None:
    spec = scenario.flight
    slots: int | None = spec.slots
    known = 0
    while slots and slots > known:  # A longer flight may meet zones that were out of reach.
        known = slots
        longer = scenario.replace(duration_s=slots * spec.slot_s)
        routes = Routes(spec.start, spec.end, longer.obstacles(), spec.step_m, MAX_SLOTS, True)
        slots = routes.slots_from(spec.start)
    # Routes keep a small margin, which can cost a slot.
    while slots and slots - 1 > spec.slots:
        if not _trial(scenario.replace(duration_s=(slots - 1) * spec.slot_s), deadline).best:
            break
        slots -= 1
    return slots


def _power_advice(scenario: Scenario, deadline: Deadline) -> str:
    radio = scenario.radio
    needy = np.count_nonzero([user.min_rate for user in scenario.users])
    if needy > radio.subcarriers:
        return (
            f"No power is enough: {needy} users need a subcarrier each, and there are "
            f"{radio.subcarriers}. Raise radio.subcarriers."
        )

    def works(centi_dbm: int) -> bool:
        return _trial(scenario.replace(power_dbm=centi_dbm / 100), deadline).best is not None

    low = math.floor(100 * radio.power_dbm)
    rise = 128
    try:
        while not works(low + rise):
            low += rise
            rise = min(2 * rise, 1024)
    except InputError:  # The power has passed the highest that a scenario may have.
        return "No power was found that is enough. Lower min_rate, or raise radio.subcarriers."
    while rise > 1 and not deadline.expired:
        rise //= 2
        if not works(low + rise):
            low += rise
    least = "A" if deadline.expired else "The least"
    return f"{least} power that works is {(low + rise) / 100:.2f} dBm. Raise power_dbm to that."
