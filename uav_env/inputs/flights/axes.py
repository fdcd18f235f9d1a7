"""A flight's axes, times, heights and ends, held against the scenario that scores it.

Every order of UAVs, positions and coordinates that an array's shape allows is tried. The right one
has N + 1 positions for each UAV, and they begin at its start.
"""

from collections.abc import Iterable, Iterator
from itertools import permutations
from typing import NamedTuple

import numpy as np

from uav_env.airspace.geometry import TOLERANCE_M
from uav_env.basics.jit import Floats
from uav_env.inputs.account import Account, Offer, note, span
from uav_env.motion.kinematics import leg_lengths
from uav_env.problem.scenario import Scenario

Orders = tuple[tuple[str, ...], ...]
BY_UAV = "UAV", "position", "coordinate"
COORDINATES_LAST = BY_UAV, ("position", "UAV", "coordinate")
ANY_ORDER = tuple(permutations(BY_UAV))
_POSITIONS_FIRST = tuple(order for order in ANY_ORDER if order[0] == "position")
MAX_COLUMNS = 8
NAME_THEM = "Save it as CSV with the columns x and y, and uav for a fleet."

AS_A_LOG = "If it is the log of a real flight, measure it with --log."
_SAME_ALTITUDE_M = 0.5
_GPS_M = 10.0  # A fix is seldom farther off than this.


class Numbers(NamedTuple):
    """What a file gives for a flight, with the orders that its axes may be in."""

    array: np.ndarray
    orders: Orders = ANY_ORDER
    is_rounded: bool = False  # Whether its metres were converted from a map's coordinates.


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
    unknown: list[str]  # What is said of each column that fits nothing.
    order: list[int]  # For each of the scenario's UAVs, its place in the file, from 1.


def arrangements(array: Floats, orders: Orders, scenario: Scenario) -> Iterator[Arrangement]:
    """Each way to read `array` that gives every UAV its N + 1 positions."""
    uavs = len(scenario.ends)
    positions = scenario.flight.slots + 1
    width, rest = divmod(array.size, uavs * positions)
    sizes = dict(zip(BY_UAV, (uavs, positions, width), strict=True))
    for order in orders:
        shape = [sizes[axis] for axis in order]
        # One axis of the array may hold several of these, as with the columns x1, y1, x2, y2.
        fits = not rest and set(np.cumprod(array.shape)) <= {1, *np.cumprod(shape)}
        if fits and 2 <= width <= MAX_COLUMNS:
            block = array.reshape(shape).transpose([order.index(axis) for axis in BY_UAV])
            words = " × ".join(f"{sizes[axis]} {axis}s" for axis in order if sizes[axis] > 1)
            yield from (_arrangement(block, at, scenario, words) for at in range(width - 1))
    if (flat := array.squeeze()).ndim == 2 and uavs > 1 and orders is ANY_ORDER:
        for table in (flat, flat.T):  # One column of times may serve all the UAVs' columns.
            if len(table) == positions and _role(table[None, :, 0], scenario) == "time":
                for each in arrangements(table[:, 1:], _POSITIONS_FIRST, scenario):
                    yield each._replace(words=f"a column of times, then {each.words}")


def _arrangement(block: Floats, x_at: int, scenario: Scenario, words: str) -> Arrangement:
    """`block` is (U, N + 1, columns), and y is the column after x."""
    paths = block[..., x_at : x_at + 2]
    step_m = scenario.flight.step_m
    near_m = max(0.2, 0.02 * step_m)  # Rounding must not hide the right arrangement.
    columns = list(enumerate(block.transpose(2, 0, 1)))
    known = {x_at: "x", x_at + 1: "y"}
    roles = [known.get(at) or _role(values, scenario) for at, values in columns]
    unknown = [f"its column {at + 1} is {span(values)}" for at, values in columns if not roles[at]]
    words = f"{words}, which are {', '.join(role or 'unknown' for role in roles)}"
    # For each of the scenario's UAVs and each of the file's, the misses at the start and the end.
    missed = ~(np.linalg.norm(scenario.ends[:, None] - paths[:, [0, -1]], axis=3) <= near_m)
    own = np.arange(len(paths))
    order = (missed @ (2, 1)).argmin(axis=1)  # A missed start weighs more than a missed end.
    is_permutation = sorted(order) == list(own)
    is_reordered = missed[own, own].any() and is_permutation and list(order) != list(own)
    order = order if is_reordered else own
    starts, ends = missed[own, order].sum(axis=0).tolist()
    too_long = int((~(leg_lengths(paths) <= step_m + near_m)).sum())
    # UAV numbers count as known only if the starts fit.
    unexplained = len(unknown) + (roles.count("UAV") if starts else 0)
    mismatch = Mismatch(starts > 0, unexplained, ends, too_long, bool(is_reordered))
    return Arrangement(paths[order].copy(), mismatch, words, unknown, (order + 1).tolist())


def _role(values: Floats, scenario: Scenario) -> str:
    """What a column (U, N + 1) with no name is, if the scenario explains it."""
    if is_at_altitude(values, "", scenario):
        return "altitude"
    steps = np.diff(values)
    if any(np.allclose(steps, step, 0.01, 0) for step in (scenario.flight.slot_s, 1)):
        return "time"
    numbers = sorted(values[:, 0])
    firsts = (0, 1) if len(numbers) > 1 else (1,)  # A lone UAV's column of zeros is an altitude.
    is_uav = not steps.any() and numbers[0] in firsts and (np.diff(numbers) == 1).all()
    return "UAV" if is_uav else ""


def best_of(found: Iterable[Arrangement], account: Account) -> Arrangement | None:
    """The arrangement that fits best. Only a tie between different flights is refused."""
    ranked = sorted(found, key=lambda each: each.mismatch)
    if not ranked or (ranked[0].mismatch.misses_a_start and ranked[0].mismatch.unknown_columns):
        return None
    best = ranked[0]
    others = [each for each in ranked if not np.array_equal(each.paths, best.paths, equal_nan=True)]
    if others and others[0].mismatch == best.mismatch and not best.mismatch.misses_a_start:
        both = f"as ({best.words}) and as ({others[0].words})"
        account.stop(f"the order of its axes is ambiguous. It fits {both}. {NAME_THEM}")
    for words in best.unknown:
        account.doubt("unknown_columns", f"{words}, which fits no slot, UAV or altitude_m.")
    if others and (best.mismatch.misses_a_start or best.mismatch.legs_too_long):
        account.warn(f"no order of its axes is legal. It was read as {best.words}.")
    if best.mismatch.is_reordered:
        account.warn(f"by their starts, the scenario's UAVs are its UAVs {best.order}.")
    return best


def is_at_altitude(heights_m: Floats, datum: str, scenario: Scenario) -> bool:
    """`datum` is "agl", "amsl", or "" if it may be either."""
    levels_m = [] if datum == "amsl" else [0.0]
    if datum != "agl" and scenario.site and scenario.site.ground_amsl_m is not None:
        levels_m.append(scenario.site.ground_amsl_m)
    errors_m = np.abs(heights_m.reshape(-1, 1) - scenario.flight.altitude_m - levels_m)
    return bool((errors_m <= _SAME_ALTITUDE_M).all(axis=0).any())


def check_altitude(
    heights_m: Floats, datum: str, name: str, scenario: Scenario, account: Account
) -> None:
    words = f"{name!r} is {span(heights_m, 'm')}"
    altitude_m = scenario.flight.altitude_m
    if not is_at_altitude(heights_m, datum, scenario):
        offers: list[Offer] = []
        height_m = round(float(np.median(heights_m)), 2)
        is_level = np.allclose(heights_m, height_m, 0, _SAME_ALTITUDE_M)
        may_be_amsl = datum == "amsl" or (not datum and height_m > altitude_m)
        if is_level and scenario.site and may_be_amsl:
            ground_m = round(height_m - altitude_m, 2)
            offers.append(("site.ground_amsl_m", ground_m, "If it is above sea level"))
        if is_level and datum != "amsl" and height_m > 0:
            offers.append(("flight.altitude_m", height_m, "If it is above the ground"))
        cause = f"{words}, and the scenario flies {altitude_m:g} m high. {AS_A_LOG}"
        account.stop(cause, *offers, ("columns.altitude", ""))
    note("checked", f"{words}, which agrees with the scenario's altitude")


def check_steps(values: Floats, role: str, name: str, scenario: Scenario, account: Account) -> None:
    """`values` are slots, or times in seconds, which must rise by one slot at a time."""
    slots = scenario.flight.slots
    steps = np.diff(np.unique(values))
    step = scenario.flight.slot_s if role == "time" else 1
    if len(steps) != slots or not np.allclose(steps, step, 0.01, 0):
        cause = f"{name!r} rises by {span(steps if steps.size else 0)} over {len(steps):,} steps"
        cause += f", and the scenario's slot_s and duration_s give {slots:,} of {step:g}."
        account.stop(f"{cause} {AS_A_LOG}", (f"columns.{role}", ""))
    note("checked", f"{name!r} is {span(values)}, which agrees with the scenario's {role}")


def settle_ends(paths: Floats, is_rounded: bool, scenario: Scenario, account: Account) -> None:
    """Move the ends of `paths` (U, N + 1, 2) by up to `tolerance_m`, which degrees may need."""
    misses_m = np.linalg.norm(paths[:, [0, -1]] - scenario.ends, axis=2, keepdims=True)
    is_near = misses_m <= (account.keys.tolerance_m or 0.0)
    paths[:, [0, -1]] = np.where(is_near, scenario.ends, paths[:, [0, -1]])
    miss_m = float(misses_m.max(where=~is_near, initial=0.0))
    excess_m = leg_lengths(paths).max() - scenario.flight.step_m
    if is_rounded and TOLERANCE_M < max(miss_m, excess_m) < _GPS_M:
        offer = account.line("tolerance_m", np.ceil(100 * miss_m) / 100, "If its ends are rounded")
        advice = f"{AS_A_LOG} {offer}" if TOLERANCE_M < miss_m <= 1 else AS_A_LOG
        account.warn(f"--flight is exact to a micrometre, and its positions are not. {advice}")
