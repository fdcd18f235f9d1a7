"""How kernels are compiled, and the array types that they take."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Floats32 = NDArray[np.float32]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Record = Any  # One element of a structured array.
Records = NDArray[Any]

_F = TypeVar("_F", bound=Callable[..., Any])
_njit: Any = partial(numba.njit, cache=True, nogil=True, error_model="numpy")


def kernel(function: _F) -> _F:
    """Compile on first use and cache on disk. No fastmath: results must be repeatable."""
    return cast(_F, _njit(_nrt=True)(function))


def leaf(function: _F) -> _F:
    """A kernel that allocates nothing and returns no array.

    It is inlined and counts no references, as calls and counts cost more than most of them do.
    """
    return cast(_F, _njit(_nrt=False, forceinline=True)(function))
