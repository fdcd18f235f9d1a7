"""Loading the Python code that a user names, and knowing which version of it is in memory.

Python keeps a module as it was first imported. After an edit, those that this package imported
for a method are forgotten, and so are read again. Those that the user's program imported are never
touched, and a method that rests on an outdated one is refused.
"""

import dis
import glob
import hashlib
import importlib
import inspect
import marshal
import os
import sys
import sysconfig
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from contextvars import ContextVar
from functools import cache
from importlib.machinery import PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any
from weakref import WeakKeyDictionary, WeakSet

import cloudpickle

from uav_env.basics.errors import InputError, suggest
from uav_env.basics.files import digest_of

_RUN_FROM_FILE = "_user_"  # This begins the name of a module that was run from a .py file.
_NEVER_OWN = ("uav_env", "planners", "agents", "uav_bench", "__main__", "__mp_main__")

LOADING = threading.RLock()  # A Dask worker flies in several threads, which share their modules.
_imported_here: WeakSet[ModuleType] = WeakSet()
_named_packages: set[str] = set()  # These are the user's own even if they are installed.
_appended_folders: set[str] = set()
_running: ContextVar["UserCode | None"] = ContextVar("running", default=None)

_ANY_MODULE = "?"  # This stands among the imports of code that computes the names of modules.
_PYC_HEADER_BYTES = 16

_versions: "WeakKeyDictionary[ModuleType, Version]" = WeakKeyDictionary()


def names_function(source: str) -> bool:
    home, _, function = source.rpartition(":")
    return bool(home) and function.isidentifier()


def import_code(home: str, base: Path = Path()) -> ModuleType:
    """Run a .py file afresh, or import a module. Either is looked for in the folder `base`."""
    folder = os.path.abspath((base / home).parent)
    file = os.path.abspath(base / home)
    is_file = home.lower().endswith(".py")
    name = _RUN_FROM_FILE + hashlib.sha256(os.fsencode(file)).hexdigest()[:8] if is_file else home
    with LOADING:
        importlib.invalidate_caches()
        forget_edited()
        _named_packages.add(name.partition(".")[0])
        code = _running.get() or UserCode()
        code._names.update(name.split("."))
        if folder not in code._folders:
            code._folders.append(folder)
        with code.running(), redirect_stdout(sys.stderr):
            sys.path.insert(0, folder)  # As for a script: its neighbours come first.
            try:
                return _run_file(name, file) if is_file else importlib.import_module(name)
            except (Exception, SystemExit) as error:
                cause = f"{type(error).__name__}: {error}"
                raise InputError(f"{home}: can't be loaded: {cause}") from error
            finally:
                sys.path.remove(folder)


def _run_file(name: str, file: str) -> ModuleType:
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = file
    exec(compile(Path(file).read_bytes(), file, "exec", dont_inherit=True), vars(module))
    return module


def load_function(source: str, base: Path = Path()) -> Callable[..., Any]:
    """`source` is `file.py:function` or `module:function`."""
    home, _, function = source.rpartition(":")
    module = import_code(home, base)
    found = getattr(module, function, None)
    if not callable(found):
        known = (name for name, each in vars(module).items() if callable(each) and name[0] != "_")
        hint = suggest(function, known)
        raise InputError(f"{source}: {home} has no function {function!r}. {hint}")
    return found


class UserCode:
    """The user's modules that one method, or a run's plug-ins, have used in this process."""

    def __init__(self) -> None:
        self.sources: dict[str, tuple[str, str]] = {}  # Each module's file, and its SHA-256.
        self._folders: list[str] = []
        self._names: set[str] = set()  # Each part of every name that the code may import.
        self._modules: dict[str, ModuleType] = {}

    @classmethod
    def of_held(cls, thing: object) -> "UserCode":
        """For what the user's program hands in. The modules that it holds are never forgotten."""
        own = _own_modules()
        held = [name for name in _references(thing)[0] if name in own]
        for name in held:
            _imported_here.discard(own[name])
            held += (own.keys() & _version_of(own[name]).taken_from.keys()) - set(held)
        forget_edited()
        code = cls()
        code.add(thing)
        return code

    @contextmanager
    def running(self) -> Iterator["UserCode"]:
        """Note what the block imports, and what those modules import in their turn."""
        with LOADING:
            for folder in self._folders:
                _prefer(folder)
            before = set(_own_modules().values())
        token = _running.set(self)
        try:
            yield self
        finally:
            _running.reset(token)
            with LOADING:
                self._claim_all_but(before)
                self._follow()

    def add(self, thing: object) -> None:
        """Note the modules that a function or an object in memory refers to."""
        homes, imports = _references(thing)
        with LOADING:
            self._names.update(imports, *(home.split(".") for home in homes))
            self._follow()

    def _claim_all_but(self, before: set[ModuleType]) -> None:
        for name, module in _own_modules().items():
            if module not in before and module not in _imported_here:
                _imported_here.add(module)
                if not name.startswith("_"):  # Libraries generate modules with such names.
                    self._names.update(name.split("."))

    def _follow(self) -> None:
        own = _own_modules()
        while found := [name for name in own.keys() - self._modules.keys() if self._may_use(name)]:
            for name in found:
                self._modules[name] = module = own[name]
                version = _version_of(module)
                version.note_values_from(own)
                self._names |= version.imports
                label = Path(version.file).name if name.startswith(_RUN_FROM_FILE) else name
                self.sources.setdefault(label, (version.file, version.digest))

    def _may_use(self, name: str) -> bool:
        is_guess = _ANY_MODULE in self._names and not name.startswith("_")
        return is_guess or self._names.issuperset(name.split("."))

    def check_current(self) -> None:
        """Raise `InputError` if any of these modules is older in memory than on disk."""
        for name, module in self._modules.items():
            if cause := _version_of(module).outdated_by(module):
                raise InputError(
                    f"{cause} has changed since {name} was imported. Reload {name} and whatever "
                    "imports it, with importlib.reload, or start Python again."
                )

    def digest_on_disk(self, name: str, last_seen: str) -> str | None:
        """That of the module which this code would import here as `name`, or None if none is."""
        if name in self.sources:
            return self.sources[name][1]
        return digest_of(_find(name, self._folders + sys.path) or last_seen)


def _references(thing: object) -> tuple[set[str], set[str]]:
    """The modules that pickling `thing` meets, and the imports of functions that are in none."""
    homes: set[str] = set()
    imports: set[str] = set()

    class Walker(cloudpickle.Pickler):
        def reducer_override(self, part: object) -> object:
            home = getattr(part, "__name__" if isinstance(part, ModuleType) else "__module__", "")
            homes.add(str(home))
            if isinstance(part, FunctionType) and (home == "__main__" or home not in sys.modules):
                imports.update(_imported_names(part.__code__))
            return super().reducer_override(part)

    # What can't be pickled is never taken from a saved run, and never reaches a worker.
    with suppress(Exception), open(os.devnull, "wb") as nowhere:
        Walker(nowhere).dump(thing)
    return homes, imports


def forget_edited() -> None:
    """After an edit, drop all that was imported for methods, as any of it may hold old values."""
    own = _own_modules()
    ours = [name for name in own if own[name] in _imported_here]
    ours = [name for name in ours if not name.startswith(_RUN_FROM_FILE)]
    # Each check removes a stale file of bytecode, so none may be skipped.
    edited = [name for name in ours if _version_of(own[name]).outdated_by(own[name])]
    if edited:
        _forget(ours)


@cache
def forget_inherited() -> None:
    """For a worker, which can't tell how old the modules are that it had before its first task."""
    _forget(list(_own_modules()))


def _forget(names: list[str]) -> None:
    # Machine code can't be loaded twice, so its package stays, and is refused if it is outdated.
    own = _own_modules()
    compiled = (name for name in own if not str(own[name].__file__).lower().endswith(".py"))
    kept = {name.partition(".")[0] for name in compiled}
    for name in names:
        if name.partition(".")[0] in kept:
            continue
        module = sys.modules.pop(name, None)
        package, _, child = name.rpartition(".")
        if package not in names and getattr(sys.modules.get(package), child, False) is module:
            delattr(sys.modules[package], child)


def _prefer(folder: str) -> None:
    """Let later imports find the modules in `folder`, and not their namesakes of other methods."""
    if folder not in sys.path:
        _appended_folders.add(folder)
    if folder in _appended_folders:
        others = [each for each in sys.path if each in _appended_folders and each != folder]
        usual = [each for each in sys.path if each not in _appended_folders]
        sys.path[:] = [*usual, folder, *others]
    own = _own_modules()
    for name in [name for name in own if own[name] in _imported_here]:
        if _find(name, [folder]) not in (None, own[name].__file__):
            _forget([name])


def _find(name: str, folders: list[str]) -> str | None:
    """A module's file. Unlike `importlib.util.find_spec`, this runs none of its packages."""
    spec = None
    for part in name.split("."):
        if (spec := PathFinder.find_spec(part, folders)) is None:
            return None
        folders = list(spec.submodule_search_locations or ())
    return spec.origin if spec else None


def _own_modules() -> dict[str, ModuleType]:
    found = {}
    for name, module in sys.modules.copy().items():
        # Any other look at a module could set off a lazy import.
        file = vars(module).get("__file__") if type(module) is ModuleType else None
        package = name.partition(".")[0]
        is_candidate = isinstance(file, str) and package not in _NEVER_OWN
        if is_candidate and (package in _named_packages or _is_outside_libraries(file)):
            found[name] = module
    return found


@cache
def _is_outside_libraries(file: str) -> bool:
    if _is_in_library(os.path.dirname(file)):
        return False
    path = Path(file).resolve()
    return path.is_file() and not _is_in_library(str(path.parent))


@cache
def _is_in_library(place: str) -> bool:
    """With `pip install --target`, a package may be installed anywhere, beside its metadata."""
    folder = Path(place)
    if folder.name in ("site-packages", "dist-packages"):
        return True
    if folder.parent != folder and _is_in_library(str(folder.parent)):
        return True
    is_installed = any(folder.parent.glob(f"{glob.escape(folder.name)}-*.dist-info"))
    return is_installed or folder == Path(sysconfig.get_path("stdlib")).resolve()


class Version:
    """What was known of a module when it was first seen, or first seen after a reload."""

    def __init__(self, module: ModuleType) -> None:
        self.file = str(module.__file__)
        self.spec = module.__spec__
        self.digest = ""  # The file's SHA-256, unless the module came from an earlier version.
        self.imports: set[str] = set()  # Each part of every name imported, also inside functions.
        self._top_names: set[str] = set()
        self.taken_from: dict[str, Version] = {}  # The user's modules that it imported at its top.
        with suppress(OSError, SyntaxError, ValueError), warnings.catch_warnings(action="ignore"):
            source = Path(self.file).read_bytes()
            is_text = self.file.lower().endswith(".py")
            code = compile(source if is_text else "", self.file, "exec", dont_inherit=True)
            self.imports = _imported_names(code)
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
                self.taken_from.setdefault(name, _version_of(other))


def _version_of(module: ModuleType) -> Version:
    if module not in _versions or _versions[module].spec is not module.__spec__:
        _versions[module] = Version(module)
    return _versions[module]


def _imported_names(code: CodeType) -> set[str]:
    names = set()
    for each in _with_nested(code):
        steps = dis.get_instructions(each)
        imports = (step.argval for step in steps if step.opname in ("IMPORT_NAME", "IMPORT_FROM"))
        names |= {part for name in imports for part in name.split(".")}
        if {"import_module", "__import__"} & set(each.co_names):
            names.add(_ANY_MODULE)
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
    functions = [each for each in vars(module).values() if type(each) is FunctionType]
    unwrapped = map(inspect.unwrap, functions)
    loaded = [each.__code__ for each in unwrapped if type(each) is FunctionType]
    own = (each for each in loaded if each.co_filename == code.co_filename)
    return all(each in written for each in own if each.co_qualname in names)
