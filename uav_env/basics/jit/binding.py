"""A kernel that is called over and over with the same arrays, at a tenth of the usual cost.

Numba finds the machine code by the types of the arguments, and then converts each one. That takes
several times as long as a small kernel does. Here both are done once.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property, partial
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba.core import boxing, cgutils, types
from numba.extending import NativeValue, intrinsic, models, register_model, unbox

from uav_env.basics.jit import Ints
from uav_env.basics.jit.compiler import Signature, signature_of
from uav_env.basics.jit.dispatch import Declined, Subroutine
from uav_env.basics.jit.linking import emit_call


class _KeptTuple(types.Tuple):
    """To a kernel this is a tuple. Python passes the tuple, and the address of a memo for it."""

    def __new__(cls, parts: Signature) -> "_KeptTuple":
        return object.__new__(cls)

    def __init__(self, parts: Signature) -> None:
        super().__init__(parts)
        self.name = f"Kept{self.name}"

    def __hash__(self) -> int:
        """Numba's own hash visits every nested type, each time that a new env looks up its code."""
        return hash(self.name)


@register_model(_KeptTuple)
class _ByAddress(models.TupleModel):
    """Machine code passes the tuple by its address, so all bound kernels are called alike."""

    def get_argument_type(self) -> Any:
        return self.get_value_type().as_pointer()

    def as_argument(self, builder: Any, value: Any) -> Any:
        return value.operands[0]  # It is what `_unbox` loaded from the memo, which saves a copy.

    def from_argument(self, builder: Any, value: Any) -> Any:
        return builder.load(value)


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


@intrinsic
def _call_bound(typing_context: Any, code: Any, memo: Any, indices: Any) -> Any:
    def build(context: Any, builder: Any, _: Any, values: Any) -> Any:
        given = builder.inttoptr(values[1], cgutils.voidptr_t), values[2]
        return emit_call(context, builder, values[0], types.none(types.voidptr, indices), given)

    return types.none(code, memo, indices), build


# In a compiled kernel, this calls a `BoundKernel` by its two `addresses`, with the indices.
call_bound: Callable[[int, int, Ints], None] = cast(Any, _call_bound)


@cache
def _bytes_of(context: Any, kind: _KeptTuple) -> int:
    return int(context.get_abi_sizeof(context.get_value_type(kind)))


class BoundKernel:
    """The subroutine `kernel(arguments, indices)`, with a tuple of `arguments` that is fixed.

    Attributes:
        run: Calls it with the indices, which must be a contiguous array of int64.
    """

    def __init__(self, kernel: Callable[[tuple, Ints], None], arguments: tuple) -> None:
        self._kernel = cast(Subroutine, kernel)
        self._arguments = arguments
        self.run: Callable[[Ints], None] = self._dispatch

    @cached_property
    def _signature(self) -> Signature:
        return _KeptTuple(signature_of(self._arguments)), types.int64[::1]

    def _dispatch(self, indices: Ints) -> None:
        with suppress(Declined):
            return self._kernel.interpreted_call(self._signature, (self._arguments, indices))
        self._bind()
        return self.run(indices)

    def _bind(self) -> Ints:
        """Make the machine code take the place of `_dispatch`. Return the memo, still blank."""
        code = self._kernel.machine_code(self._signature)
        memo = np.zeros(2 + _bytes_of(self._kernel.targetctx, self._signature[0]) // 8, np.int64)
        self.run = partial(code, (self._arguments, memo.ctypes.data, memo))
        return memo

    @cached_property
    def addresses(self) -> tuple[int, int]:
        """Where the machine code and its arguments lie, for as long as this object lives."""
        memo = self._bind()
        self.run(np.arange(0))  # This fills the memo.
        return self._kernel.address(*self._signature), memo[1:].ctypes.data
