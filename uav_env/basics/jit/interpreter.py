"""Running a kernel as plain Python, with the arithmetic of compiled code.

Each kernel gets a copy in which every float is a NumPy float, powers are taken as Numba takes them,
and `math` returns infinities and NaN in place of raising errors. The copy has the original's file
and line numbers, so a debugger stops in it as usual.
"""

import ast
import builtins
import inspect
import math
import os
import textwrap
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from types import CodeType, FunctionType, SimpleNamespace
from typing import Any

import numpy as np

from uav_env.basics.jit.cache import named_values
from uav_env.basics.jit.compiler import Dispatcher

_stop_at = math.inf


class NeedsCompiling(Exception):
    """Python can't finish this call, and the arrays that it was given may be partly changed."""


def interpret(kernel: Dispatcher, arguments: tuple, seconds: float = math.inf) -> Any:
    """Call `kernel` without compiling it.

    Raises:
        NeedsCompiling: After `seconds`, if the kernel's source isn't at hand, or if it makes an
            integer of an infinity or NaN, after which compiled code goes on.
    """
    global _stop_at
    _stop_at = time.perf_counter() + seconds
    with np.errstate(all="ignore"):
        return _as_returned(_copy_of(kernel)(*map(_as_compiled, arguments)))


def arrays_in(value: Any) -> Iterator[np.ndarray]:
    """The arrays that a kernel could change through this argument. A record is viewed as one."""
    if isinstance(value, tuple):
        for each in value:
            yield from arrays_in(each)
    elif isinstance(value, np.ndarray | np.void) and value.flags.writeable:
        yield np.asarray(value)


def _check_time() -> None:
    if time.perf_counter() > _stop_at:
        raise NeedsCompiling("The time for interpreting is up.")


def _of_finite(rounding: Callable[[float], int]) -> Callable[[float], int]:
    def function(x: float) -> int:
        if not abs(x) < 2.0**64:
            raise NeedsCompiling(f"No machine integer holds {x}.")
        return rounding(x)

    return function


def _as_in_c(name: str) -> Callable[[float], np.float64]:
    """NumPy's own function handles all arguments, but may differ from C's in the last bit."""
    exact = getattr(math, name)
    total = getattr(np, name.replace("acos", "arccos"))

    def function(x: float) -> np.float64:
        try:
            return np.float64(exact(x))
        except (ValueError, OverflowError):
            return np.float64(total(x))

    return function


_IN_C = ("sqrt", "exp", "exp2", "expm1", "log", "log2", "log10", "log1p", "cos", "sin", "acos")
# Python has its own algorithm for `hypot`, and NumPy uses C's.
_REPLACED = {"hypot": np.hypot, "ceil": _of_finite(math.ceil), "floor": _of_finite(math.floor)}
_MATH = SimpleNamespace(**vars(math) | {name: _as_in_c(name) for name in _IN_C} | _REPLACED)


def _power(base: Any, exponent: Any) -> Any:
    """Compiled code multiplies out small powers, and takes those of 2 with `exp2`."""
    if isinstance(exponent, float):
        return _MATH.exp2(exponent) if base == 2 else np.float64(base) ** exponent
    return base * base if exponent == 2 else base * base * base if exponent == 3 else base**exponent


class _Rewriter(ast.NodeTransformer):
    """Makes each power a call of `_power`, and begins each round of a loop with `_check_time`."""

    def visit_For(self, node: ast.For | ast.While) -> ast.stmt:
        self.generic_visit(node)
        call = ast.Call(ast.Name("__check_time", ast.Load()), [], [])
        node.body.insert(0, ast.copy_location(ast.Expr(call), node))
        return node

    visit_While = visit_For

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        self.generic_visit(node)
        call = ast.Call(ast.Name("__power", ast.Load()), [node.left, node.right], [])
        return ast.copy_location(call, node) if isinstance(node.op, ast.Pow) else node


def _source_of(kernel: Dispatcher) -> tuple[list[str], int]:
    """The kernel's lines, and the number of the first."""
    function = kernel.py_func
    with suppress(OSError):
        is_unchanged = os.path.getmtime(function.__code__.co_filename) == kernel.source_time
        if is_unchanged and function.__name__ != "<lambda>":
            return inspect.getsourcelines(function)
    raise NeedsCompiling(f"The source of {function.__name__} is missing, or has changed.")


@cache
def _copy_of(kernel: Dispatcher) -> Callable[..., Any]:
    function = kernel.py_func
    lines, first = _source_of(kernel)
    tree = ast.increment_lineno(ast.parse(textwrap.dedent("".join(lines))), first - 1)
    tree = ast.fix_missing_locations(_Rewriter().visit(tree))
    parts = compile(tree, function.__code__.co_filename, "exec").co_consts
    code = next(c for c in parts if isinstance(c, CodeType) and c.co_name == function.__name__)
    values = {name: _as_compiled(value) for name, value in named_values(function).items()}
    values |= {
        "__check_time": _check_time,
        "float": np.float64,
        "int": _of_finite(int),
        "round": _of_finite(round),
        "__power": _power,
        "__builtins__": vars(builtins),
    }
    code = code.replace(co_consts=_as_compiled(code.co_consts))
    return FunctionType(code, values)


def _as_compiled(value: Any) -> Any:
    if isinstance(value, tuple):
        return tuple.__new__(value.__class__, map(_as_compiled, value))
    if isinstance(value, np.ndarray | np.void) and value.dtype.names:
        viewed = np.asarray(value).view(_with_attributes(value.dtype))
        return viewed if isinstance(value, np.ndarray) else viewed[()]
    if isinstance(value, Dispatcher) and value.exports:  # Most subroutines are never reached.
        return lambda *arguments: _copy_of(value)(*arguments)
    if isinstance(value, Dispatcher):
        return _copy_of(value)
    if hasattr(value, "interpreted"):  # A function in LLVM code must bring its Python form along.
        return value.interpreted
    return np.float64(value) if isinstance(value, float) else _MATH if value is math else value


@cache
def _with_attributes(dtype: Any) -> Any:
    """The same record type, whose fields are attributes. `np.recarray` is ten times slower."""
    if not dtype.names:
        return dtype

    def attribute(name: str) -> property:
        return property(lambda self: self[name], lambda self, value: self.__setitem__(name, value))

    formats, offsets = zip(*(dtype.fields[name] for name in dtype.names), strict=True)
    fields = {
        "names": dtype.names,
        "formats": [*map(_with_attributes, formats)],
        "offsets": offsets,
    }
    record = type("Record", (np.void,), {name: attribute(name) for name in dtype.names})
    return np.dtype((record, fields | {"itemsize": dtype.itemsize}))


def _as_returned(value: Any) -> Any:
    """Compiled code hands Python's own numbers back."""
    if isinstance(value, tuple):
        return tuple.__new__(value.__class__, map(_as_returned, value))
    return value.item() if isinstance(value, np.generic) else value
