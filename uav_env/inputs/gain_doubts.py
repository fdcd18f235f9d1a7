"""A gain map, held against physics and against the flight that is to use it."""

from itertools import product
from typing import NamedTuple

import numpy as np

from uav_env.basics.jit import Floats
from uav_env.channel.gain_map import GainMap
from uav_env.inputs.account import Account
from uav_env.inputs.file_report import listed, note, span
from uav_env.inputs.gain_files import MapFile
from uav_env.problem.scenario import Scenario


class Params(NamedTuple):
    """How far a user's peak may be from free space straight over it, before the map is in doubt."""

    # The default ref_gain_db is 12 dB below free space at 2 GHz, and a ground reflection adds 6 dB.
    excess_db: float = 18.0
    spike_db: float = 10.0  # A spike is this far above all neighbouring cells but one.
    spike_excess_db: float = 6.0
    weak_db: float = 40.0  # Even the walls round a user indoors take less.


PARAMS = Params()


def check_gains(scenario: Scenario, read: MapFile, account: Account) -> None:
    gains = read.gains
    altitude_m = scenario.flight.altitude_m
    free_db = scenario.radio.ref_gain_db - 20 * np.log10(altitude_m)
    note("format", f"NumPy's .npz, for an altitude of {gains.altitude_m:g} m")
    note("axes", f"gain_db has the shape {read.shape}, taken as {', '.join(read.axes)}")
    note("values", f"cell centres have x {span(read.x_m, 'm')}, and y {span(read.y_m, 'm')}")
    has_signal = gains.gain_db > -np.inf
    lowest_db = gains.gain_db.min(where=has_signal, initial=np.inf)
    note("values", f"gains are {span([lowest_db, gains.peak_db], 'dB')}")
    note("values", f"free space straight over a user is {free_db:.1f} dB")
    note("left out", f"{1 - has_signal.mean():.0%} of the cells have no signal")
    _check_coverage(scenario, gains, account)
    _check_levels(gains, free_db, account)
    _check_peaks(scenario, read, account)


def _check_levels(gains: GainMap, free_db: float, account: Account) -> None:
    """Each user's peak should be near the gain of free space straight over it."""
    strong = []
    weak = []
    for k, cells in enumerate(gains.gain_db):
        row, column = np.unravel_index(cells.argmax(), cells.shape)
        around = cells[max(row - 1, 0) : row + 2, max(column - 1, 0) : column + 2]
        *_, third_db, _, peak_db = np.sort(around, axis=None)
        is_spike = peak_db > third_db + PARAMS.spike_db
        if peak_db - free_db > (PARAMS.spike_excess_db if is_spike else PARAMS.excess_db):
            x = gains.x + (column + 0.5) * gains.width_m
            y = gains.y + (row + 0.5) * gains.height_m
            strong.append(f"user {k + 1} has {peak_db:.1f} dB at x = {x:g}, y = {y:g} m")
        elif peak_db < free_db - PARAMS.weak_db:
            weak.append(f"user {k + 1} has at most {peak_db:.1f} dB")
    fault = f"free space straight over a user is {free_db:.1f} dB, but {listed(strong + weak, 3)}."
    if strong and (gains.gain_db > free_db + PARAMS.excess_db).mean() < 0.01:
        # The tenth highest gain is taken to be sound, within the limits that physics sets.
        rank = min(10, cells.size)
        sound_db = np.partition(gains.gain_db, -rank, None)[-rank]
        cap_db = float(np.ceil(np.clip(sound_db, free_db, free_db + PARAMS.excess_db - 1)))
        account.doubt("level", fault, ("channel.max_gain_db", cap_db, "To cap such stray cells"))
    elif strong or weak:
        advice = "gain_db must be 10 log10 of a ratio of powers, and no received power in dBm."
        account.doubt("level", f"{fault} {advice}", ("radio.ref_gain_db", ..., "If it is"))


def _peaks(read: MapFile, altitude_m: float) -> tuple[np.ndarray, np.ndarray]:
    """The row and the column in the file of the middle of each user's strongest cells.

    One cell alone could be a spike, or owe its gain to shadowing.
    """
    gains = read.gains
    _, rows, columns = read.gains.gain_db.shape
    count = np.pi * altitude_m**2 / (gains.width_m * gains.height_m) / 4
    count = int(np.clip(count, 1, 1 + rows * columns // 50))
    best = np.array([np.argpartition(each, -count, None)[-count:].copy() for each in gains.gain_db])
    row, column = np.median(np.divmod(best, columns), axis=2).astype(int)
    return np.argsort(read.y_m)[row], np.argsort(read.x_m)[column]


def _check_peaks(scenario: Scenario, read: MapFile, account: Account) -> None:
    """Gain falls with distance, so each user's peak should lie near it."""
    users = scenario.user_table()[:, :2]
    gains = read.gains
    near_m = scenario.flight.altitude_m + max(gains.width_m, gains.height_m)
    peaks = _peaks(read, scenario.flight.altitude_m)
    apart_m = {}
    # Each of the three changes is -1 where it is made. Only a square map can have swapped axes.
    swaps = (1, -1) if len(read.x_m) == len(read.y_m) else (1,)
    for swap, up, across in product(swaps, (1, -1), (1, -1)):
        rows, columns = peaks[::swap]
        places = np.column_stack([read.x_m[::across][columns], read.y_m[::up][rows]])
        apart_m[swap, up, across] = np.linalg.norm(places - users, axis=1)
    given_m = apart_m[1, 1, 1]
    over_db = _gains_at(users, np.arange(len(users)), gains)
    is_off = (given_m > near_m) & ~(gains.block_db.max(axis=(1, 2)) <= over_db + 3)
    if not is_off.any():
        return
    k = int(np.argmax(given_m * is_off))
    fault = f"the gain of user {k + 1} peaks {given_m[k]:,.0f} m from that user"
    (swap, up, across), then_m = min(apart_m.items(), key=lambda item: item[1].mean())
    if then_m.mean() < min(near_m, given_m.mean() / 3):
        changes = {"the axes are swapped": swap, "y is reversed": up, "x is reversed": across}
        words = " and ".join(each for each in changes if changes[each] < 0)
        axes = [_turned(axis, swap, up, across) for axis in read.axes]
        offer = "channel.axes", axes, "If so"
        account.doubt("peaks", f"{fault}, and {then_m[k]:,.0f} m from it if {words}.", offer)
    elif given_m[k] > 1.5 * near_m:
        advice = "Unless shadows explain it, check the users' order, and x_m and y_m."
        account.doubt("peaks", f"{fault}. {advice}")


def _turned(axis: str, swap: int, up: int, across: int) -> str:
    """What an entry of `channel.axes` becomes under the changes that are -1."""
    name = axis.lstrip("-")
    if swap < 0:
        name = {"x": "y", "y": "x"}.get(name, name)
    is_flipped = {"x": across, "y": up}.get(name, 1) < 0
    return f"-{name}" if is_flipped != axis.startswith("-") else name


def _gains_at(points: Floats, users: np.ndarray, gains: GainMap) -> Floats:
    """For points (P, 2). It is NaN off the map."""
    sizes = np.array(gains.gain_db.shape[:0:-1])
    cells = (points - (gains.x, gains.y)) / (gains.width_m, gains.height_m)
    is_on_map = ((cells >= 0) & (cells <= sizes)).all(axis=1)
    columns, rows = cells.clip(0, sizes - 1).astype(int).T
    return np.where(is_on_map, gains.gain_db[users, rows, columns], np.nan)


def _check_coverage(scenario: Scenario, gains: GainMap, account: Account) -> None:
    line = np.vstack([np.linspace(start, end, 50) for start, end in scenario.ends])
    along_db = _gains_at(line, np.arange(min(len(scenario.users), 50))[:, None], gains)
    words = f"it covers {1 - np.isnan(along_db).mean():.0%} of the straight line"
    note("values", words)
    if np.isnan(along_db).mean() > 0.5 or not (along_db > -np.inf).any():
        advice = "Check that x_m and y_m are metres from the scenario's origin."
        account.doubt("coverage", f"{words}, with little or no signal. {advice}")
