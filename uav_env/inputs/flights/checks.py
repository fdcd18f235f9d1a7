"""A flight's own times, heights and precision, held against the scenario that scores it."""

import numpy as np

from uav_env.airspace.geometry import TOLERANCE_M
from uav_env.basics.jit import Floats
from uav_env.inputs.account import Account, Offer
from uav_env.inputs.file_report import note, span
from uav_env.motion.kinematics import leg_lengths
from uav_env.problem.scenario import Scenario

AS_A_LOG = "If it is the log of a real flight, measure it with --log."
_SAME_ALTITUDE_M = 0.5
_GPS_M = 10.0  # A fix is seldom farther off than this.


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
