"""A gain map from an `.npz` file, held against physics and against the flight that is to use it."""

import math
from functools import lru_cache
from itertools import permutations, product
from pathlib import Path
from typing import NamedTuple
from zipfile import ZipFile

import numpy as np
from numpy.lib import format as npy

from uav_env.basics.errors import InputError, toml_line
from uav_env.basics.files import parsing, reading, sha256_of
from uav_env.basics.jit import Floats, Floats32
from uav_env.channel.gain_map import GainMap, block_peaks
from uav_env.channel.models import Channel
from uav_env.inputs.account import Account, listed, note, span
from uav_env.inputs.formats.opening import ZIP_FAULTS
from uav_env.inputs.words import clean_name
from uav_env.problem.scenario import Scenario

MAX_CELLS = 64_000_000  # Users × rows × columns.
MAX_FILE_MB = 1024
USUAL_AXES = "user", "y", "x"
_KEYS = ("gain_db", "x_m", "y_m", "altitude_m")
_UNEVEN = 1e-3  # Of a cell. Axes are often stored in float32.
_HIGHEST_DB = -10.0  # No path of over a few centimetres has a higher gain.

# A map is in doubt if a user's peak is this far from free space straight over it.
# The default ref_gain_db is 12 dB below free space at 2 GHz, and a ground reflection adds 6 dB.
_EXCESS_DB = 18.0
_SPIKE_DB = 10.0  # A spike is this far above all neighbouring cells but one.
_SPIKE_EXCESS_DB = 6.0
_WEAK_DB = 40.0  # Even the walls round a user indoors take less.


class MapFile(NamedTuple):
    gains: GainMap
    sha256: str
    shape: tuple[int, ...]  # This and the next are of `gain_db` in the file.
    axes: tuple[str, ...]
    x_m: Floats  # These two are in the file's order.
    y_m: Floats


def map_file(channel: Channel) -> MapFile:
    """The map that `channel` names. An unchanged file is read only once."""
    path = Path(str(channel.file))
    with reading(path, MAX_FILE_MB) as status:
        version = status.st_size, status.st_mtime_ns, status.st_ctime_ns
        return _read(path, version, channel.axes, channel.max_gain_db)


Channel.read_map = staticmethod(lambda channel: map_file(channel)[:2])


@lru_cache(maxsize=2)
def _read(path: Path, version: object, axes: tuple[str, ...], cap_db: float | None) -> MapFile:
    fix = f"Load it, as with scipy.io.loadmat, and numpy.savez its {', '.join(_KEYS)}."
    with parsing(path, "not an .npz file", ValueError, *ZIP_FAULTS, fix=fix), ZipFile(path) as file:
        gains, xs, ys, altitude = _arrays(file, path, axes)
    shape = gains.shape
    axes = _axes_of(gains.ndim, axes)
    xs, ys = xs.ravel().astype(float), ys.ravel().astype(float)
    names = ["user", *axes] if gains.ndim == 2 else list(axes)
    gains = gains.reshape(-1, *shape[-2:])
    gains = np.flip(gains, tuple(at for at, name in enumerate(names) if name[0] == "-"))
    gains = gains.transpose([[name.lstrip("-") for name in names].index(a) for a in USUAL_AXES])
    x, width, across = _axis(xs, "x_m", path)
    y, height, up = _axis(ys, "y_m", path)
    with np.errstate(over="ignore"):
        gains = np.ascontiguousarray(gains[:, ::up, ::across], np.float32)
    np.fmax(gains, -np.inf, out=gains)  # NaN is no signal too.
    _check_decibels(gains, cap_db, path)
    if cap_db is not None:
        np.minimum(gains, cap_db, out=gains)
    blocks = block_peaks(gains)
    read = GainMap(gains, blocks, x, y, width, height, float(altitude.item()), float(blocks.max()))
    return MapFile(read, sha256_of(path), shape, axes, xs, ys)


def _axes_of(dimensions: int, given: tuple[str, ...]) -> tuple[str, ...]:
    """One user's map needs no axis for the users."""
    return tuple(axis for axis in given or USUAL_AXES if axis != "user" or dimensions != 2)


def _arrays(archive: ZipFile, path: Path, axes: tuple[str, ...]) -> list[np.ndarray]:
    """Sizes and types are checked before any array is read."""
    names = {name[:-4].strip().lower(): name for name in archive.namelist() if name[-4:] == ".npy"}
    shapes = {}
    for key, name in names.items():
        with archive.open(name) as file:
            is_old = npy.read_magic(file) == (1, 0)
            reader = npy.read_array_header_1_0 if is_old else npy.read_array_header_2_0
            shapes[key], _, kind = reader(file)
        if kind.hasobject:
            raise InputError(f"{path}: {key!r} holds pickled objects, which are never loaded.")
        if key in _KEYS and kind.kind not in "fiu":
            raise InputError(f"{path}: {key} must hold real numbers, not {kind}.")
    if missing := [key for key in _KEYS if key not in names]:
        held = clean_name(", ".join(names)) or "no arrays"
        raise InputError(f"{path}: it lacks {', '.join(missing)}. It holds {held}.")
    _check_shapes(shapes, path, axes)
    return [npy.read_array(archive.open(names[key]), allow_pickle=False) for key in _KEYS]


def _check_shapes(shapes: dict[str, tuple[int, ...]], path: Path, axes: tuple[str, ...]) -> None:
    shape = shapes["gain_db"]
    if (cells := math.prod(shape)) > MAX_CELLS:
        raise InputError(f"{path}: {cells:,} cells, over the limit of {MAX_CELLS:,}.")
    sizes = {axis: math.prod(shapes[f"{axis}_m"]) for axis in "xy"}

    def fits(order: tuple[str, ...]) -> bool:
        pairs = zip(order, shape, strict=False)
        return len(order) == len(shape) and all(sizes.get(a[-1], n) == n > 0 for a, n in pairs)

    if not fits(_axes_of(len(shape), axes)):
        other = next(filter(fits, permutations(_axes_of(len(shape), ()))), None)
        cause = "gain_db must have the shape (users, len(y_m), len(x_m))"
        given = f"It has {shape}, y_m has {shapes['y_m']} and x_m has {shapes['x_m']}."
        fix = f" Give its own axes {toml_line('channel', 'axes', other)}" if other else ""
        raise InputError(f"{path}: {cause}. {given}{fix}")
    if math.prod(shapes["altitude_m"]) != 1:
        raise InputError(f"{path}: altitude_m must be one number.")


def _axis(centres: Floats, key: str, path: Path) -> tuple[float, float, int]:
    """Its lowest edge, a cell's size, and -1 if it runs backwards."""
    if len(centres) < 2 or not (np.abs(centres) < 1e9).all():
        raise InputError(f"{path}: {key} must be two or more cell centres, in metres.")
    size = float(centres[-1] - centres[0]) / (len(centres) - 1)
    off = np.abs(centres - np.linspace(centres[0], centres[-1], len(centres)))
    if not size or off.max() > _UNEVEN * abs(size):
        steps = span(np.diff(centres), "m")
        raise InputError(f"{path}: {key} is not evenly spaced: its steps are {steps}. Resample it.")
    return float(centres.min()) - abs(size) / 2, abs(size), 1 if size > 0 else -1


def _check_decibels(gains: Floats32, cap_db: float | None, path: Path) -> None:
    if (peak_db := float(gains.max())) == -math.inf:
        raise InputError(f"{path}: gain_db has no signal in any cell.")
    if peak_db <= _HIGHEST_DB:
        return
    if not ((gains < 0) & (gains > -np.inf)).any():
        cause = "is never negative, so it looks linear or like a path loss"
        raise InputError(f"{path}: gain_db {cause}. Save 10 * log10(gain), or minus the loss.")
    if cap_db is None:
        cause = f"reaches {peak_db:g} dB. It must be the path gain alone, and -inf for no signal"
        raise InputError(f"{path}: gain_db {cause}. For a stray cell, set channel.max_gain_db.")


def check_gains(scenario: Scenario, read: MapFile, account: Account) -> None:
    gains = read.gains
    free_db = scenario.radio.ref_gain_db - 20 * np.log10(scenario.flight.altitude_m)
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
        is_spike = peak_db > third_db + _SPIKE_DB
        if peak_db - free_db > (_SPIKE_EXCESS_DB if is_spike else _EXCESS_DB):
            x = gains.x + (column + 0.5) * gains.width_m
            y = gains.y + (row + 0.5) * gains.height_m
            strong.append(f"user {k + 1} has {peak_db:.1f} dB at x = {x:g}, y = {y:g} m")
        elif peak_db < free_db - _WEAK_DB:
            weak.append(f"user {k + 1} has at most {peak_db:.1f} dB")
    fault = f"free space straight over a user is {free_db:.1f} dB, but {listed(strong + weak, 3)}."
    if strong and (gains.gain_db > free_db + _EXCESS_DB).mean() < 0.01:
        # The tenth highest gain is taken to be sound, within the limits that physics sets.
        rank = min(10, cells.size)
        sound_db = np.partition(gains.gain_db, -rank, None)[-rank]
        cap_db = float(np.ceil(np.clip(sound_db, free_db, free_db + _EXCESS_DB - 1)))
        account.doubt("level", fault, ("channel.max_gain_db", cap_db, "To cap such stray cells"))
    elif strong or weak:
        advice = "gain_db must be 10 log10 of a ratio of powers, and no received power in dBm."
        account.doubt("level", f"{fault} {advice}", ("radio.ref_gain_db", ..., "If it is"))


def _peaks(read: MapFile, altitude_m: float) -> tuple[np.ndarray, np.ndarray]:
    """The row and the column in the file of the middle of each user's strongest cells."""
    gains = read.gains
    _, rows, columns = gains.gain_db.shape
    # One cell alone could be a spike, or owe its gain to shadowing.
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
