"""A gain map from an `.npz` file. Sizes and types are checked before any array is read."""

import math
import zipfile
import zlib
from functools import lru_cache
from itertools import permutations
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.lib import format as npy

from uav_env.basics.errors import InputError, toml_line
from uav_env.basics.files import reading, sha256_of
from uav_env.basics.jit import Floats, Floats32
from uav_env.channel.gain_map import GainMap, block_peaks
from uav_env.channel.models import Channel
from uav_env.inputs.file_report import span
from uav_env.inputs.words import clean_name

MAX_CELLS = 64_000_000  # Users × rows × columns.
MAX_FILE_MB = 1024
USUAL_AXES = "user", "y", "x"
_KEYS = ("gain_db", "x_m", "y_m", "altitude_m")
_UNEVEN = 1e-3  # Of a cell. Axes are often stored in float32.
_HIGHEST_DB = -10.0  # No path of over a few centimetres has a higher gain.


class MapFile(NamedTuple):
    """A gain map, and how its file was laid out."""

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
    try:
        with zipfile.ZipFile(path) as archive:
            gains, xs, ys, altitude = _arrays(archive, path, axes)
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError, ValueError) as error:
        advice = f"Load it, as with scipy.io.loadmat, and numpy.savez its {', '.join(_KEYS)}."
        raise InputError(f"{path}: not an .npz file: {clean_name(error)}. {advice}") from None
    shape = gains.shape
    axes = _axes_of(gains.ndim, axes)
    xs, ys = xs.ravel(), ys.ravel()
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
    return MapFile(read, sha256_of(path), shape, axes, xs.astype(float), ys.astype(float))


def _axes_of(dimensions: int, given: tuple[str, ...]) -> tuple[str, ...]:
    """One user's map needs no axis for the users."""
    return tuple(axis for axis in given or USUAL_AXES if axis != "user" or dimensions != 2)


def _arrays(archive: zipfile.ZipFile, path: Path, axes: tuple[str, ...]) -> list[np.ndarray]:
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
        raise InputError(
            f"{path}: gain_db must have the shape (users, len(y_m), len(x_m)). It has {shape}, "
            f"y_m has {shapes['y_m']} and x_m has {shapes['x_m']}."
            + (f" Give its own axes {toml_line('channel', 'axes', other)}" if other else "")
        )
    if math.prod(shapes["altitude_m"]) != 1:
        raise InputError(f"{path}: altitude_m must be one number.")


def _axis(centres: np.ndarray, key: str, path: Path) -> tuple[float, float, int]:
    """Its lowest edge, a cell's size, and -1 if it runs backwards."""
    centres = centres.astype(float)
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
    has_decibels = peak_db <= _HIGHEST_DB or ((gains < 0) & (gains > -np.inf)).any()
    if peak_db <= _HIGHEST_DB or (has_decibels and cap_db is not None):
        return
    if has_decibels:
        cause = f"reaches {peak_db:g} dB. It must be the path gain alone, and -inf for no signal. "
        cause += "If that is a stray cell, set channel.max_gain_db"
    elif peak_db <= 1:
        cause = "looks linear, as it lies from 0 to 1. Save 10 * log10(gain)"
    else:
        cause = "is positive, like a path loss or a linear ratio. A gain in dB is negative"
    raise InputError(f"{path}: gain_db {cause}.")
