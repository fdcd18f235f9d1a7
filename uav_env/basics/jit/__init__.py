"""Kernels: numerical functions that Numba compiles, and the array types that they take.

A kernel is interpreted for as long as that is quicker than compiling it, and gives the same bits
either way. docs/development.md has the rules that a kernel's code must follow for that.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from uav_env.basics.jit.dispatch import Kernel, Subroutine

Floats = NDArray[np.float64]
Floats32 = NDArray[np.float32]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Record = Any  # One element of a structured array.
Records = NDArray[Any]

_F = TypeVar("_F", bound=Callable[..., Any])


def kernel(function: _F) -> _F:
    """Make `function` a kernel, which both Python and other kernels can call."""
    return cast(_F, Kernel(function, allocates=True))


def leaf(function: _F) -> _F:
    """Make `function` a kernel that allocates nothing.

    It is inlined and counts no references, as calls and counts cost more than most leaves do. It
    may return arrays only inside a tuple, and then only other leaves may call it: Python or a
    `kernel` would release a reference that was never counted.
    """
    return cast(_F, Kernel(function, allocates=False))


def subroutine(function: _F) -> _F:
    """Compile a kernel on its own, once another first reaches it. It goes above `@kernel`.

    This suits much code that only some scenarios need. To be called by name, it must stand at the
    top level of its module. It returns nothing, a number or a tuple of numbers, as annotated.
    """
    plain = cast(Kernel, function)
    return cast(_F, Subroutine(plain.py_func, plain.allocates))


def view(function: _F) -> _F:
    """Make `function` a leaf that returns part of an array, or a record. It is pasted in."""
    return cast(_F, Kernel(function, allocates=False, is_pasted=True))


def always_compiled(function: _F) -> _F:
    """Mark a kernel whose smallest job is too large to interpret. It goes above `@kernel`."""
    cast(Kernel, function).interpreted_share = 0.0
    return function


def vectorised(function: _F) -> _F:
    """Let LLVM vectorise the loops of a kernel that Python calls. It goes above `@kernel`."""
    cast(Kernel, function).vectorises = True
    return function
