"""Which axis of an array is which, found from what the scenario says of the flight.

Every order of UAVs, positions and coordinates that the array's shape allows is tried. The right one
has N + 1 positions for each UAV, and they begin at its start.
"""

from collections.abc import Iterable, Iterator
from itertools import permutations
from typing import NamedTuple

import numpy as np

from uav_env.basics.errors import InputError, log, toml_line
from uav_env.basics.jit import Floats
from uav_env.inputs.file_report import note, span
from uav_env.problem.scenario import Scenario
from uav_env.vehicle.kinematics import leg_lengths

Order = tuple[str, ...]
BY_UAV = "UAV", "position", "coordinate"
COORDINATES_LAST = BY_UAV, ("position", "UAV", "coordinate")
ANY_ORDER = tuple(permutations(BY_UAV))
_POSITIONS_FIRST = tuple(order for order in ANY_ORDER if order[0] == "position")
MAX_COLUMNS = 8
NAME_THEM = "Save it as CSV with the columns x and y, and uav for a fleet."
_SAME_ALTITUDE_M = 0.5


class Mismatch(NamedTuple):
    """How badly an arrangement fits the scenario. They are compared field by field, in order."""

    misses_a_start: bool
    unknown_columns: int
    ends_missed: int
    legs_too_long: int
    is_reordered: bool


class Arrangement(NamedTuple):
    """The flight that an array gives under one order of its axes."""

    paths: Floats  # (U, N + 1, 2)
    mismatch: Mismatch
    words: str  # How the axes were taken.
    doubts: list[str]


def arrangements(
    array: Floats, scenario: Scenario, orders: Iterable[Order] = ANY_ORDER
) -> Iterator[Arrangement]:
    """Each way to read `array` that gives every UAV its N + 1 positions."""
    uavs, positions = len(scenario.ends), scenario.flight.slots + 1
    width, rest = divmod(array.size, uavs * positions)
    sizes = dict(zip(BY_UAV, (uavs, positions, width), strict=True))
    for order in orders if not rest and 2 <= width <= MAX_COLUMNS else ():
        shape = [sizes[axis] for axis in order]
        # One axis of the array may hold several of these, as with the columns x1, y1, x2, y2.
        if set(np.cumprod(array.shape)) <= {1, *np.cumprod(shape)}:
            block = array.reshape(shape).transpose([order.index(axis) for axis in BY_UAV])
            words = " × ".join(f"{sizes[axis]} {axis}s" for axis in order if sizes[axis] > 1)
            yield from (_arrangement(block, at, scenario, words) for at in range(width - 1))
    if array.ndim == 2 and uavs > 1 and orders is ANY_ORDER:
        for table in (array, array.T):  # One column of times may serve all the UAVs' columns.
            if len(table) == positions and _role(table[None, :, 0], scenario) == "time":
                for each in arrangements(table[:, 1:], scenario, _POSITIONS_FIRST):
                    yield each._replace(words=f"a column of times, then {each.words}")


def _arrangement(block: Floats, x_at: int, scenario: Scenario, words: str) -> Arrangement:
    """`block` is (U, N + 1, columns), and y is the column after x."""
    paths, step_m = block[..., x_at : x_at + 2], scenario.flight.step_m
    near_m = max(0.2, 0.02 * step_m)  # Rounding must not hide the right arrangement.
    roles, doubts = [], []
    for at in range(block.shape[2]):
        role = "xy"[at - x_at] if 0 <= at - x_at < 2 else _role(block[..., at], scenario)
        roles.append(role or "unknown")
        if not role:
            doubts.append(
                f"its column {at + 1} is {span(block[..., at])}, which fits neither the slots, the "
                f"UAVs nor the altitude of {scenario.flight.altitude_m:g} m. It was not used."
            )
    unknown, words = len(doubts), f"{words}, which are {', '.join(roles)}"
    # For each of the scenario's UAVs and each of the file's, the misses at the start and the end.
    missed = ~(np.linalg.norm(scenario.ends[:, None] - paths[:, [0, -1]], axis=3) <= near_m)
    own = np.arange(len(paths))
    order = (missed @ (2, 1)).argmin(axis=1)  # A missed start weighs more than a missed end.
    if is_reordered := missed[own, own].any() and sorted(order) == list(own) != list(order):
        doubts.append(f"by their starts, the scenario's UAVs are its UAVs {(order + 1).tolist()}.")
    order = order if is_reordered else own
    starts, ends = missed[own, order].sum(axis=0).tolist()
    too_long = int((~(leg_lengths(paths) <= step_m + near_m)).sum())
    unknown += roles.count("UAV") * (starts > 0)  # UAV numbers count only if the starts fit.
    mismatch = Mismatch(starts > 0, unknown, ends, too_long, bool(is_reordered))
    return Arrangement(np.ascontiguousarray(paths[order]), mismatch, words, doubts)


def _role(values: Floats, scenario: Scenario) -> str:
    """What a column (U, N + 1) with no name is, if the scenario explains it."""
    if not altitude_doubt(values, scenario):
        return "altitude"
    steps = np.diff(values)
    if any(np.allclose(steps, step, 0.01, 0) for step in (scenario.flight.slot_s, 1)):
        return "time"
    numbers = sorted(values[:, 0])
    firsts = (0, 1) if len(numbers) > 1 else (1,)  # A lone UAV's column of zeros is an altitude.
    is_uav = not steps.any() and numbers[0] in firsts and (np.diff(numbers) == 1).all()
    return "UAV" if is_uav else ""


def best_of(found: Iterable[Arrangement], source: object) -> Arrangement | None:
    """The arrangement that fits best. Only a tie between different flights is refused."""
    ranked = sorted(found, key=lambda each: each.mismatch)
    if not ranked or (ranked[0].mismatch.misses_a_start and ranked[0].mismatch.unknown_columns):
        return None
    best = ranked[0]
    others = [each for each in ranked if not np.array_equal(each.paths, best.paths, equal_nan=True)]
    if others and best.mismatch.misses_a_start:
        doubt = f"no order of its axes begins at the starts. It was read as {best.words}."
        return best._replace(doubts=[*best.doubts, doubt])
    if others and others[0].mismatch == best.mismatch:
        raise InputError(
            f"{source}: the order of its axes is ambiguous. It fits the scenario equally as "
            f"({best.words}) and as ({others[0].words}). {NAME_THEM}"
        )
    if others and best.mismatch.legs_too_long and len(best.paths) > 1:
        doubt = f"legs are too long in every order of its axes. It was read as {best.words}."
        return best._replace(doubts=[*best.doubts, doubt])
    return best


def altitude_doubt(values: Floats, scenario: Scenario) -> str:
    """A log may give the altitude above the ground, or above sea level."""
    altitude_m, ground_m = scenario.flight.altitude_m, scenario.site and scenario.site.ground_amsl_m
    if any(np.allclose(values, altitude_m + m, 0, _SAME_ALTITUDE_M) for m in (0, ground_m or 0)):
        return ""
    doubt = f"is {span(values, 'm')}, but the flight is scored at the scenario's {altitude_m:g} m."
    if np.ptp(values) <= _SAME_ALTITUDE_M and values.min() > 0:
        return f"{doubt} Change that {toml_line('flight', 'altitude_m', float(values.flat[0]))}"
    return doubt


def check_column(role: str, name: str, values: Floats, scenario: Scenario, source: object) -> None:
    """Warn if a named column of altitudes, times or slots contradicts the scenario."""
    if role == "altitude":
        doubt = altitude_doubt(values, scenario)
    else:
        step = scenario.flight.slot_s if role == "time" else 1
        steps = np.diff(np.unique(values))
        fits = len(steps) == scenario.flight.slots and np.allclose(steps, step, 0.01, 0)
        rise = f"rises by {span(steps if steps.size else 0)} over {len(steps)} steps"
        scored = f"{scenario.flight.slots} slots of {step:g}"
        doubt = "" if fits else f"{rise}, but is scored as {scored}"
        if doubt and role == "time" and steps.size and np.ptp(steps) < 0.01 * steps[0]:
            doubt += (
                f" s. If it is right, set slot_s = {steps[0]:g} and duration_s = {steps.sum():g}"
            )
    if doubt:
        log.warning("warning: %s: %r %s", source, name, doubt)
    else:
        note("checked", f"{name!r} is {span(values)}, which agrees with the scenario's {role}")
