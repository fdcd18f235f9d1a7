"""Which version of its file a loaded module came from, and what it imports."""

import dis
import hashlib
import inspect
import marshal
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import suppress
from importlib.machinery import SourceFileLoader
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from weakref import WeakKeyDictionary

from uav_env.basics.files import digest_of

ANY_MODULE = "?"  # This stands among the imports of code that computes the names of modules.
_PYC_HEADER_BYTES = 16

_versions: "WeakKeyDictionary[ModuleType, Version]" = WeakKeyDictionary()


class Version:
    """What was known of a module when it was first seen, or first seen after a reload.

    Attributes:
        file: Its source.
        digest: That file's SHA-256. It is empty if the module came from an earlier version.
        imports: Each part of every name that it imports, also inside its functions.
        taken_from: The versions of the user's modules that it imported at its top, by name.
    """

    def __init__(self, module: ModuleType) -> None:
        self.file = str(module.__file__)
        self.spec = module.__spec__
        self.digest = ""
        self.imports: set[str] = set()
        self._top_names: set[str] = set()
        self.taken_from: dict[str, Version] = {}
        with suppress(OSError, SyntaxError, ValueError), warnings.catch_warnings(action="ignore"):
            source = Path(self.file).read_bytes()
            is_text = self.file.lower().endswith(".py")
            code = compile(source if is_text else "", self.file, "exec", dont_inherit=True)
            self.imports = imported_names(code)
            self._top_names = {part for name in code.co_names for part in name.split(".")}
            if _came_from(module, code):
                self.digest = hashlib.sha256(source).hexdigest()

    def outdated_by(self, module: ModuleType) -> str | None:
        """The file whose edit the module has missed, if there is one."""
        if digest_of(self.file) != self.digest:
            # Python takes cached bytecode for current after an edit within the same second.
            with suppress(OSError):
                os.remove(vars(module).get("__cached__") or "")
            return self.file
        for name, then in self.taken_from.items():
            # A module that is held whole shows its new values once it is reloaded.
            held = [each for each in vars(module).values() if type(each) is ModuleType]
            is_held_whole = sys.modules.get(name) in held
            if not is_held_whole and digest_of(then.file) != then.digest:
                return then.file
        return None

    def note_values_from(self, modules: dict[str, ModuleType]) -> None:
        """A value that was copied from one of these stays old even if that one is reloaded."""
        for name, other in modules.items():
            if name.rpartition(".")[2] in self.imports & self._top_names:
                self.taken_from.setdefault(name, version_of(other))


def version_of(module: ModuleType) -> Version:
    if module not in _versions or _versions[module].spec is not module.__spec__:
        _versions[module] = Version(module)
    return _versions[module]


def imported_names(code: CodeType) -> set[str]:
    names = set()
    for each in _with_nested(code):
        steps = dis.get_instructions(each)
        imports = (step.argval for step in steps if step.opname in ("IMPORT_NAME", "IMPORT_FROM"))
        names |= {part for name in imports for part in name.split(".")}
        if {"import_module", "__import__"} & set(each.co_names):
            names.add(ANY_MODULE)
    return names


def _with_nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _with_nested(constant)


def _came_from(module: ModuleType, code: CodeType) -> bool:
    """False if the module's cached bytecode or one of its functions shows another source."""
    if type(module.__loader__) is not SourceFileLoader:  # Other loaders may rewrite the code.
        return True
    cached = Path(vars(module).get("__cached__") or "")
    is_kept_current = not sys.dont_write_bytecode and os.access(cached.parent, os.W_OK)
    if is_kept_current and cached.is_file():
        with suppress(EOFError):
            if marshal.loads(cached.read_bytes()[_PYC_HEADER_BYTES:]) != code:
                return False
    written = set(_with_nested(code))
    names = {each.co_qualname for each in written}
    functions = (
        inspect.unwrap(each) for each in vars(module).values() if type(each) is FunctionType
    )
    loaded = [each.__code__ for each in functions if type(each) is FunctionType]
    own = (each for each in loaded if each.co_filename == code.co_filename)
    return all(each in written for each in own if each.co_qualname in names)
