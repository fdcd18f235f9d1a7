"""Calling a subroutine from a kernel by its address, which is looked up on the first call.

This is the lazy binding of a shared library. The caller holds none of the subroutine's code, so a
feature costs no time to compile unless it is used, and is compiled once for all of its callers.
"""

from collections.abc import Callable
from typing import Any, get_args

from numba.core import cgutils, types
from numba.extending import intrinsic

_SCALARS = {None: types.none, bool: types.boolean, int: types.int64, float: types.float64}


def returned_type(function: Callable[..., object]) -> types.Type:
    """Numba's type for the annotated result of `function`: nothing, a number or a tuple of them."""
    return _type_of(function.__annotations__["return"])


def _type_of(annotation: Any) -> types.Type:
    if annotation in _SCALARS:
        return _SCALARS[annotation]
    if parts := get_args(annotation):
        return types.BaseTuple.from_types([_type_of(each) for each in parts])
    parts = tuple(annotation.__annotations__.values())
    return types.BaseTuple.from_types([_type_of(each) for each in parts], annotation)


def stub_for(subroutine: Any) -> Callable[..., object]:
    """A function for Numba to compile, which passes its arguments on to `subroutine`."""
    returned = returned_type(subroutine.py_func)

    @intrinsic
    def call(typing_context: Any, given: Any) -> Any:
        signature = tuple(given)

        def build(context: Any, builder: Any, _: Any, values: Any) -> Any:
            address = _address(context, builder, subroutine, signature)
            arguments = cgutils.unpack_tuple(builder, values[0])
            return emit_call(context, builder, address, returned(*signature), arguments)

        return returned(given), build

    def stub(*arguments: object) -> object:
        return call(arguments)  # type: ignore[call-arg]

    return stub


def emit_call(context: Any, builder: Any, address: Any, signature: Any, arguments: Any) -> Any:
    """Emit code that calls the machine code at `address`, and passes on any error."""
    convention = context.call_conv
    kinds = signature.return_type, signature.args
    function = builder.inttoptr(address, convention.get_function_type(*kinds).as_pointer())
    status, result = convention.call_function(builder, function, *kinds, arguments)
    with cgutils.if_unlikely(builder, status.is_error):
        convention.return_status_propagate(builder, status)
    return result


def _address(context: Any, builder: Any, subroutine: Any, signature: tuple) -> Any:
    """Emit code that gives `subroutine.address(*signature)`, and asks Python only once."""
    known = cgutils.add_global_variable(builder.module, cgutils.intp_t, "address")
    known.linkage = "internal"
    known.initializer = cgutils.intp_t(0)
    with cgutils.if_unlikely(builder, cgutils.is_null(builder, builder.load(known))):
        python = context.get_python_api(builder)
        lock = python.gil_ensure()
        asked = python.unserialize(python.serialize_object(subroutine))
        question = python.unserialize(python.serialize_object(signature))
        answer = python.call_method(asked, "address", [question])  # This unpacks the tuple.
        with cgutils.if_unlikely(builder, cgutils.is_null(builder, answer)):
            python.gil_release(lock)
            context.call_conv.return_exc(builder)
        builder.store(python.long_as_longlong(answer), known)
        for each in (asked, question, answer):
            python.decref(each)
        python.gil_release(lock)
    return builder.load(known)
