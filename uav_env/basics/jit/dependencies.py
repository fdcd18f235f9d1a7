"""What is compiled into a kernel: its code, and the kernels and constants that it names.

Numba's own cache watches only the file that holds a kernel. After an upgrade it would run old
callees, and after a change to a comment it would compile the whole file again.
"""

import ast
import hashlib
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba.core import types

from uav_env.basics.jit.compiler import Dispatcher


def named_values(function: Any) -> dict[str, Any]:
    """The global variables that `function` names, and the variables of its closure."""
    code = function.__code__
    known = function.__globals__
    cells = zip(code.co_freevars, function.__closure__ or (), strict=True)
    values = {name: known[name] for name in code.co_names if name in known}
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
    # What `numba.extending.intrinsic` makes is known by the function that it wraps.
    return _described(value.__wrapped__) if hasattr(value, "__wrapped__") else repr(value)
