"""Machine code on disk: one file for each kernel and set of argument types.

A file's name holds a hash of all that went into it, so a file is never out of date. It is written
atomically and under a lock, so that processes neither corrupt it nor repeat its compilation.
Numba's own cache watches only the file that holds a kernel. After an upgrade it would run old
callees, and after a change to a comment it would compile the whole file again.
"""

import ast
import hashlib
import os
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba.core import types

from uav_env.basics.errors import InputError, log_once
from uav_env.basics.files import atomic_path, check_writable
from uav_env.basics.jit import compiler
from uav_env.basics.jit.compiler import Dispatcher

_CHECKSUM_BYTES = 32
_KEPT_S = 30 * 86_400  # A kernel's other files are removed once they have been unused this long.


@cache
def _folders() -> list[Path]:
    """Where to look, in order. A read-only installation may still hold compiled kernels."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen, "uav-ofdma")]
    user = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return [Path(__file__).parent / "__pycache__", Path(user, "uav-ofdma")]


@cache
def writable_folder() -> Path | None:
    """Where new machine code is kept, or None if every process must compile for itself."""
    for folder in _folders():
        with suppress(InputError, OSError):
            check_writable(folder / "probe")
            return folder
    log_once(
        "No folder is writable, so compiled kernels can't be kept. Set NUMBA_CACHE_DIR to one."
    )
    return None


@cache
def _platform() -> str:
    return f"{sys.implementation.cache_tag} {compiler.toolchain()}"


class CacheFile:
    """The machine code of the kernel `name`. `key` must change with all that is compiled in."""

    def __init__(self, name: str, key: str) -> None:
        digest = hashlib.sha256(f"{_platform()} {key}".encode()).hexdigest()
        self._kernel = name
        self._name = f"{name}-{digest[:24]}.kernel"

    def read(self) -> bytes | None:
        """None if the file is missing or damaged."""
        for folder in _folders():
            with suppress(OSError):
                data = (folder / self._name).read_bytes()
                if hashlib.sha256(data[_CHECKSUM_BYTES:]).digest() == data[:_CHECKSUM_BYTES]:
                    with suppress(OSError):
                        os.utime(folder / self._name)
                    return data[_CHECKSUM_BYTES:]
        return None

    def write(self, code: bytes) -> None:
        """A full disk only means that the next process compiles again."""
        if folder := writable_folder():
            with suppress(OSError), atomic_path(folder / self._name) as temporary:
                temporary.write_bytes(hashlib.sha256(code).digest() + code)
                for other in folder.glob(f"{self._kernel}-*"):
                    if other.stat().st_mtime < time.time() - _KEPT_S:
                        other.unlink(missing_ok=True)

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Wait for any process that is compiling the same. A process that dies loses its lock."""
        from filelock import FileLock  # It loads slowly, and a warm start doesn't need it.

        with ExitStack() as held:
            if folder := writable_folder():
                with suppress(OSError, NotImplementedError):  # Some network drives have no locks.
                    held.enter_context(FileLock(folder / f"{self._name}.lock"))
            yield


def named_values(function: Any) -> dict[str, Any]:
    """The global variables that `function` names, and the variables of its closure."""
    code = function.__code__
    known = function.__globals__
    cells = zip(code.co_freevars, function.__closure__ or (), strict=True)
    nested = [each for each in code.co_consts if isinstance(each, CodeType)]
    names = (name for each in (code, *nested) for name in each.co_names)
    values = {name: known[name] for name in names if name in known}
    return values | {name: cell.cell_contents for name, cell in cells}


@cache
def callees(kernel: Dispatcher) -> frozenset[Dispatcher]:
    """The kernel itself, and all that it calls directly or through others."""
    direct = (
        each for each in named_values(kernel.py_func).values() if isinstance(each, Dispatcher)
    )
    return frozenset([kernel]).union(*map(callees, direct))


@cache
def fingerprint(kernel: Dispatcher) -> str:
    """It changes with all that is compiled in, and not with comments or line numbers."""
    function = kernel.py_func
    # Machine code names its modules, and can't be loaded once one of them has moved.
    options = function.__module__, kernel.targetoptions, kernel.exports and _calling_code()
    parts = function, options, *named_values(function).items()
    return hashlib.sha256(_described(parts).encode()).hexdigest()


@cache
def _calling_code() -> str:
    """The modules that decide how a subroutine is called, as any change to them is compiled in."""
    files = (Path(__file__).with_name(name) for name in ("linking.py", "binding.py"))
    code = "".join(ast.dump(ast.parse(file.read_bytes())) for file in files)
    return hashlib.sha256(code.encode()).hexdigest()


def tuple_classes(kind: Any) -> str:
    """The named tuples in one of Numba's types, whose name shows neither modules nor fields."""
    if not isinstance(kind, types.BaseTuple):
        return ""
    parts = "".join(map(tuple_classes, getattr(kind, "types", ())))
    return _described(getattr(kind, "instance_class", tuple)) + parts


def _described(value: Any) -> str:
    if isinstance(value, Dispatcher):
        return fingerprint(value)
    if isinstance(value, tuple):
        return f"{_described(value.__class__)}({', '.join(map(_described, value))})"
    if isinstance(value, np.ndarray):
        return repr((value.dtype, value.shape, value.tobytes()))
    if isinstance(value, type):
        return repr((value, getattr(value, "_fields", ()), getattr(value, "_field_defaults", ())))
    if isinstance(value, FunctionType):
        return _described(value.__code__).replace(repr(value.__doc__), "None", 1)
    if isinstance(value, CodeType):
        return _described((value.co_name, value.co_code, value.co_names, value.co_consts))
    if isinstance(value, ModuleType):
        if value.__name__ not in ("math", "numpy", "heapq"):
            raise TypeError(f"A kernel must import by name what it uses of {value.__name__}.")
        return value.__name__
    if hasattr(value, "sources"):  # An intrinsic may list what its code is made from.
        return _described(value.sources())
    # Any other is known by the function that it wraps.
    return _described(value.__wrapped__) if hasattr(value, "__wrapped__") else repr(value)
