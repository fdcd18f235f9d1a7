"""A kernel that is called over and over with the same arrays, at a tenth of the usual cost.

Numba finds the machine code by the types of the arguments, and then converts each one. That takes
several times as long as a small kernel does. Here both are done once.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba.core import boxing, cgutils, types
from numba.extending import NativeValue, models, register_model, unbox

from uav_env.basics.jit import Ints
from uav_env.basics.jit.compiler import Signature, signature_of
from uav_env.basics.jit.dispatch import Declined, Kernel


class _KeptTuple(types.Tuple):
    """To a kernel this is a tuple. Python passes the tuple, and the address of a memo for it."""

    def __new__(cls, parts: Signature) -> "_KeptTuple":
        return object.__new__(cls)

    def __init__(self, parts: Signature) -> None:
        super().__init__(parts)
        self.name = f"Kept{self.name}"


register_model(_KeptTuple)(models.TupleModel)


@unbox(_KeptTuple)
def _unbox(kind: _KeptTuple, given: Any, state: Any) -> NativeValue:
    """Emit code that converts the tuple into the memo if that is blank, and reads it from there."""
    builder = state.builder
    layout = ir.LiteralStructType([cgutils.intp_t, state.context.get_value_type(kind)])
    address = state.pyapi.long_as_voidptr(state.pyapi.tuple_getitem(given, 1))
    memo = builder.bitcast(address, layout.as_pointer())
    is_filled, value = (cgutils.gep_inbounds(builder, memo, 0, field) for field in range(2))
    with cgutils.if_unlikely(builder, cgutils.is_null(builder, builder.load(is_filled))):
        native = boxing.unbox_tuple(kind, state.pyapi.tuple_getitem(given, 0), state)
        builder.store(native.value, value)
        builder.store(builder.zext(builder.not_(native.is_error), cgutils.intp_t), is_filled)
    return NativeValue(builder.load(value), cgutils.is_null(builder, builder.load(is_filled)))


class BoundKernel:
    """The leaf `kernel(arguments, indices)`, with a tuple of `arguments` that stays the same.

    Attributes:
        run: Calls it with the indices, which must be a contiguous array of int64.
    """

    def __init__(self, kernel: Callable[[tuple, Ints], None], arguments: tuple) -> None:
        self._kernel = cast(Kernel, kernel)
        self._arguments = arguments
        self._signature: Signature = ()
        self.run: Callable[[Ints], None] = self._dispatch

    def _dispatch(self, indices: Ints) -> None:
        """Interpret the kernel, or else make its machine code take this method's place."""
        if not self._signature:
            self._signature = _KeptTuple(signature_of(self._arguments)), types.int64[::1]
        with suppress(Declined):
            return self._kernel.interpreted_call(self._signature, (self._arguments, indices))
        code = self._kernel.machine_code(self._signature)
        context = self._kernel.targetctx
        size = context.get_abi_sizeof(context.get_value_type(self._signature[0]))
        memo = np.zeros(2 + size // 8, np.int64)
        self.run = partial(code, (self._arguments, memo.ctypes.data, memo))
        return self.run(indices)
