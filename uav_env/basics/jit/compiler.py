"""Compiling with Numba in a quarter of its usual time. It rests on private names of Numba.

Numba optimises every function and emits machine code for it, and then does both again inside each
of its callers. Here a callee stays unoptimised LLVM code. The kernel that Python calls is linked
with all its callees and optimised once, as in link-time optimisation.
"""

import ast
import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import codegen, compiler, registry, serialize, types
from numba.core.compiler_lock import global_compiler_lock

from uav_env.basics.memory import collector_paused

Signature = tuple[Any, ...]  # The Numba type of each argument.
LOCK = global_compiler_lock  # Numba lets one thread compile at a time.
CONFIG: Any = numba.config  # It holds the NUMBA_ environment variables.
_OPTIONS = {"nopython": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_WRAPPER = "_ZN7cpython"  # The name of a function that Python calls begins so.
_TYPES: dict[object, Any] = {}
_TARGET: Any = registry.cpu_target


class _Library(codegen.JITCodeLibrary):
    """The LLVM code of one function. It becomes machine code only if Python can call it."""

    is_entry = False
    vectorises = False
    exports = False  # Whether other machine code calls the entry too, and not only Python.

    def add_llvm_module(self, module: Any) -> None:
        self.is_entry |= module.name == "wrapper"
        module.data_layout = self._codegen._data_layout
        self._final_module.link_in(module)

    def finalize(self) -> None:
        if not self.is_entry:
            self._finalized = True
            return
        module = self._link_callees(self._final_module)
        kept = {each.name for each in module.functions if each.name.startswith(_WRAPPER)}
        if self.exports:
            kept |= {name.replace(_WRAPPER, "_ZN", 1) for name in kept}
        for function in module.functions:  # LLVM deletes internal functions once they are inlined.
            if not function.is_declaration and function.name not in kept:
                function.linkage = "internal"
        passes, builder = self._codegen._module_pass_manager(loop_vectorize=self.vectorises)
        passes.run(module, builder)
        self._finalize_final_module()

    def _get_module_for_linking(self) -> Any:
        """For a user's own Numba code, which may share one of Numba's helpers with our kernels."""
        if self.is_entry:
            return super()._get_module_for_linking()
        return self._link_callees(self._shareable.clone())

    @cached_property
    def _shareable(self) -> Any:
        return super()._get_module_for_linking()

    def _link_callees(self, module: Any) -> Any:
        callees = list(dict.fromkeys(self._linking_libraries))
        for callee in callees:
            if isinstance(callee, _Library):
                callees += dict.fromkeys(x for x in callee._linking_libraries if x not in callees)
                module.link_in(callee._shareable, preserve=True)
        # LLVM links only what is already called, so Numba's runtime must come after all callers.
        for callee in callees:
            if not isinstance(callee, _Library):
                module.link_in(callee._get_module_for_linking(), preserve=True)
        return module


@contextmanager
def _optimised_at_link_time(vectorises: bool, exports: bool) -> Iterator[None]:
    """Make Numba use `_Library`, also for its own helpers, such as `min` and `np.empty`."""
    context = _TARGET.target_context
    context.refresh()  # This compiles Numba's runtime, which must be done in the usual way.
    kind = type(context)
    generator = context.codegen()
    usual = kind.get_executable

    def get_executable(self: Any, library: Any, *rest: Any) -> Any:
        is_callee = isinstance(library, _Library) and not library.is_entry
        # Numba files each function under a distinct built-in, which for a callee is never called.
        return list[None]().copy if is_callee else usual(self, library, *rest)

    generator._library_class = _Library
    kind.get_executable = get_executable
    _Library.vectorises = vectorises
    _Library.exports = exports
    try:
        with collector_paused():
            yield
    finally:
        del generator._library_class
        kind.get_executable = usual


class _Callee(registry.CPUDispatcher):
    """A kernel as other kernels see it."""

    def get_call_template(self, args: Any, kws: Any) -> Any:
        # A constant argument has a type of its own, for which Numba would compile a second copy.
        return super().get_call_template(tuple(map(types.unliteral, args)), kws)


class Dispatcher(registry.CPUDispatcher):
    """Numba's dispatcher, which leaves it to `implementation` what to run for new types."""

    vectorises = False  # LLVM's loop vectoriser is slow, and few loops gain from it.
    exports = False

    def __init__(self, function: Callable[..., Any], allocates: bool, is_pasted: bool) -> None:
        if function.__defaults__:
            raise TypeError(f"The kernel {function.__name__} can't have default arguments.")
        self.source_time = Path(function.__code__.co_filename).stat().st_mtime
        self.allocates = allocates
        self._options = _OPTIONS | {"_nrt": allocates}
        self._options["forceinline"] = not (allocates or self.exports)
        self._options["inline"] = "always" if is_pasted else "never"
        super().__init__(function, targetoptions=self._options | {"nogil": True})

    def implementation(self, signature: Signature, arguments: tuple) -> Callable[..., Any]:
        """What is to be called with `arguments`, for whose types nothing is loaded yet."""
        raise NotImplementedError

    def _compile_for_args(self, *arguments: Any) -> Callable[..., Any]:
        return self.implementation(signature_of(arguments), arguments)

    @cached_property
    def _callee(self) -> _Callee:
        return _Callee(self.py_func, targetoptions=self._options | {"no_cpython_wrapper": True})

    @property
    def _numba_type_(self) -> Any:
        return types.Dispatcher(self._callee)

    def build(self, signature: Signature) -> bytes:
        """Compile for these types, and return the machine code in the form that `load` takes."""
        with _optimised_at_link_time(self.vectorises, self.exports):
            self.compile(signature)
        return bytes(serialize.dumps(self.overloads[signature]._reduce()))

    def load(self, code: bytes) -> None:
        self.targetctx.refresh()
        self.add_overload(compiler.CompileResult._rebuild(self.targetctx, *pickle.loads(code)))


def signature_of(arguments: tuple) -> Signature:
    """The Numba types of `arguments`."""
    return tuple(map(_type_of, arguments))


def _type_of(value: object) -> Any:
    """As `numba.typeof`, which would take half of an agent's flight, as each makes a new env."""
    key = _form_of(value)
    if key not in _TYPES:
        _TYPES[key] = numba.typeof(value)
    return _TYPES[key]


def _form_of(value: object) -> object:
    """All that decides the type of `value`."""
    if isinstance(value, tuple):
        return type(value), *map(_form_of, value)
    if isinstance(value, np.ndarray):
        return type(value), value.dtype, value.ndim, value.flags.num
    return numba.typeof(value)


def toolchain() -> str:
    """All that decides the machine code, besides the kernels. That includes this module."""
    processor = _TARGET.target_context.codegen().magic_tuple()
    settings = CONFIG.OPT, CONFIG.BOUNDSCHECK, ast.dump(ast.parse(Path(__file__).read_bytes()))
    return repr((numba.__version__, llvmlite.__version__, processor, settings))
