"""How kernels are compiled, and the array types that they take."""

import hashlib
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.extending import register_jitable
from numpy.typing import NDArray

from uav_env.basics.errors import log_once

Floats = NDArray[np.float64]
Floats32 = NDArray[np.float32]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Record = Any  # One element of a structured array.
Records = NDArray[Any]

_F = TypeVar("_F", bound=Callable[..., Any])
_DECORATOR = re.compile(rb"^@(kernel|leaf|inner|intrinsic)", re.MULTILINE)
_IMPORT = re.compile(rb"^from ([\w.]+) import (\([^)]*|.*)", re.MULTILINE)
_PACKAGES = ("uav_env", "planners", "agents")  # Each may call those before it.
_ROOT = Path(__file__).parents[2]


class _CompileNotice(event.Listener):
    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"].py_func.__module__.partition(".")[0] in _PACKAGES:
            log_once("Compiling uav-ofdma's kernels. This takes some seconds, on first use only.")

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())


def kernel(function: _F) -> _F:
    """Compile on first use and cache on disk. No fastmath: results must be repeatable."""
    return _compiled(function, _nrt=True)


def leaf(function: _F) -> _F:
    """A kernel that allocates nothing and returns no array.

    It is inlined and counts no references, as calls and counts cost more than most of them do.
    """
    return _compiled(function, _nrt=False, forceinline=True)


def inner(function: _F) -> _F:
    """A leaf that only kernels call. With no way in from Python, it needs no wrapper.

    If it returns an array, even inside a tuple, only leaves may call it: a `kernel` would release
    a reference that was never counted.
    """
    options = {"_nrt": False, "forceinline": True, "error_model": "numpy"}
    return cast(_F, register_jitable(**options)(function))


def _compiled(function: _F, **options: Any) -> _F:
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    dispatcher: Any = numba.njit(**options)(function)
    with suppress(RuntimeError):  # No folder is writable, so every process compiles for itself.
        dispatcher.enable_caching()
    # Numba watches only a kernel's own file, so after an upgrade it would run its old callees.
    with suppress(AttributeError):
        package = function.__module__.partition(".")[0]
        callees = _PACKAGES[: _PACKAGES.index(package) + 1] if package in _PACKAGES else _PACKAGES
        dispatcher._cache._cache_file._source_stamp = tuple(map(_digest, callees))
    return cast(_F, dispatcher)


@cache
def _digest(package: str) -> str:
    sources = (path.read_bytes() for path in _kernel_sources(package))
    return hashlib.sha256(b"".join(sources)).hexdigest()


def _kernel_sources(package: str) -> list[Path]:
    """The package's files that hold kernels, and those of its files that they import from.

    A kernel has the values of the constants that it names compiled in, wherever they are defined.
    """
    texts = {path: path.read_bytes() for path in (_ROOT / package).rglob("*.py")}
    waiting, found = [path for path, text in texts.items() if _DECORATOR.search(text)], set()
    while waiting:
        if (path := waiting.pop()) in found or path not in texts:
            continue
        found.add(path)
        for module, names in _IMPORT.findall(texts[path]):
            home = _ROOT.joinpath(*module.decode().split("."))
            waiting.append(home.with_suffix(".py"))
            waiting += [home / f"{name.decode()}.py" for name in re.findall(rb"\w+", names)]
    return sorted(found)
