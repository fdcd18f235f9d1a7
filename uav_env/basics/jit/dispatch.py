"""Whether a call of a kernel is interpreted, loaded from the cache, or compiled.

Cached machine code is always used. Otherwise a kernel is interpreted until that has taken half as
long as compiling would, as in the ski-rental problem. A call that runs out of this time is undone
and repeated in compiled code, so a large job loses only that time.
"""

import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cached_property, partial
from typing import Any, TypeVar, cast

from uav_env.basics import clock
from uav_env.basics.jit.cache import CacheFile, callees, fingerprint, tuple_classes
from uav_env.basics.jit.compiler import CONFIG, LOCK, Dispatcher, Signature
from uav_env.basics.jit.interpreter import NeedsCompiling, arrays_in, interpret
from uav_env.basics.jit.linking import returned_type, stub_for
from uav_env.basics.jit.status import compile_status

# The time to compile, as fitted on a laptop: a fixed part, and a part for each byte of bytecode.
_LEAST_S = 0.2
_BYTE_S = 1.7e-4
_MOST_UNDONE_BYTES = 2**24  # A job with larger arrays is no small one, and is compiled at once.
_F = TypeVar("_F")
_MAY_INTERPRET = ContextVar("may_interpret", default=True)


@contextmanager
def compiled_only() -> Iterator[None]:
    """Compile every kernel that the block calls, as for a job that is known to be large."""
    token = _MAY_INTERPRET.set(False)
    try:
        yield
    finally:
        _MAY_INTERPRET.reset(token)


class Declined(Exception):
    """The call is left to compiled code."""


class Kernel(Dispatcher):
    """A function that is interpreted at first, and compiled once that pays."""

    interpreted_share = 0.5  # Of the time to compile, for which this kernel may be interpreted.
    interpreted_s = 0.0  # By all kernels of this process.

    def __init__(
        self, function: Callable[..., Any], allocates: bool, is_pasted: bool = False
    ) -> None:
        super().__init__(function, allocates, is_pasted)
        self.label = f"{function.__module__.rpartition('.')[2]}.{function.__name__.lstrip('_')}"
        self._spent_s = 0.0
        self._uncached: set[Signature] = set()

    def __reduce__(self) -> Any:
        return self.py_func.__qualname__

    @cached_property
    def _compile_s(self) -> float:
        return _LEAST_S + _BYTE_S * sum(len(each.__code__.co_code) for each in callees(self))

    def implementation(self, signature: Signature, arguments: tuple) -> Callable[..., Any]:
        if self.targetoptions["inline"] == "always":  # Compiled, it couldn't return its array.
            return self.py_func
        return partial(self._call, signature)

    def _call(self, signature: Signature, *arguments: Any) -> Any:
        with suppress(Declined):
            return self.interpreted_call(signature, arguments)
        return self.machine_code(signature)(*arguments)

    def interpreted_call(self, signature: Signature, arguments: tuple) -> Any:
        """Interpret the call if that pays. Otherwise change nothing, and raise `Declined`."""
        if CONFIG.DISABLE_JIT:
            return interpret(self, arguments)
        if signature in self.overloads or not self._is_small(arguments):
            raise Declined
        if signature not in self._uncached and self._file(signature).read():
            raise Declined
        self._uncached.add(signature)
        began = time.perf_counter()
        before = [(array, array.copy()) for array in arrays_in(arguments)]
        try:
            left_s = self.interpreted_share * self._compile_s - self._spent_s
            return interpret(self, arguments, left_s)
        # Compiled code goes on after dividing by an integer 0. Any other error is a real fault.
        except (NeedsCompiling, ZeroDivisionError):
            for array, content in before:
                array[...] = content
            raise Declined from None
        finally:
            seconds = time.perf_counter() - began
            self._spent_s += seconds
            Kernel.interpreted_s += seconds

    def _is_small(self, arguments: tuple) -> bool:
        return (
            self._spent_s < self.interpreted_share * self._compile_s
            and _MAY_INTERPRET.get()
            # Interpreting would use up a time limit, and the clock stands still for compiling.
            and clock.seconds_left() == math.inf
            # Undoing a call could undo what another thread has written to the same arrays.
            and threading.current_thread() is threading.main_thread()
            and sum(array.nbytes for array in arrays_in(arguments)) < _MOST_UNDONE_BYTES
        )

    def _file(self, signature: Signature) -> CacheFile:
        classes = "".join(map(tuple_classes, signature))
        return CacheFile(self.label, f"{fingerprint(self)} {signature} {classes}")

    def machine_code(self, signature: Signature) -> Callable[..., Any]:
        """The compiled kernel, which takes these types and checks none of them."""
        with LOCK, clock.paused():
            if signature not in self.overloads:  # Another thread may have been first.
                self._load_or_build(signature, self._file(signature))
        return self.overloads[signature].entry_point  # type: ignore[attr-defined]

    def _load_or_build(self, signature: Signature, file: CacheFile) -> None:
        if (code := file.read()) is None:
            with compile_status(self.label, self._compile_s), file.locked():
                if (code := file.read()) is None:
                    return file.write(self.build(signature))
        self.load(code)


class Subroutine(Kernel):
    """A kernel that others call by its address, so that it is compiled only once it is reached."""

    exports = True

    @cached_property
    def _callee(self) -> Any:
        return Kernel(stub_for(self), allocates=False)._callee

    def address(self, *signature: Any) -> int:
        """Where the machine code for these types lies. It is loaded or compiled if need be."""
        self.machine_code(signature)
        code: Any = self.overloads[signature]
        if code.signature.return_type != returned_type(self.py_func):
            raise TypeError(f"{self.label} returns {code.signature.return_type}, not as annotated.")
        return int(code.library.get_pointer_to_function(code.fndesc.mangled_name))


def named_after(inner: Callable[..., object], outer: _F) -> _F:
    """Give the kernel `outer`, which only loops over `inner`, that one's name in messages."""
    cast(Kernel, outer).label = cast(Kernel, inner).label
    return outer
