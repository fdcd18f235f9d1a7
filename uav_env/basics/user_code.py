"""Loading the Python code that a user names: a module or a file, and perhaps a function in it."""

import hashlib
import importlib
import os
import sys
from collections.abc import Callable
from contextlib import redirect_stdout
from pathlib import Path
from types import ModuleType
from typing import Any

from uav_env.basics.errors import InputError, suggest
from uav_env.basics.user_modules import RUN_FROM_FILE, importing


def names_function(source: str) -> bool:
    home, _, function = source.rpartition(":")
    return bool(home) and function.isidentifier()


def import_code(home: str, base: Path = Path()) -> ModuleType:
    """Run a .py file afresh, or import a module. Either is looked for in the folder `base`."""
    folder = os.path.abspath((base / home).parent)
    file = os.path.abspath(base / home)
    is_file = home.lower().endswith(".py")
    name = RUN_FROM_FILE + hashlib.sha256(os.fsencode(file)).hexdigest()[:8] if is_file else home
    with importing(name, folder):
        sys.path.insert(0, folder)  # As for a script: its neighbours come first.
        try:
            with redirect_stdout(sys.stderr):
                return _run_file(name, file) if is_file else importlib.import_module(name)
        except (Exception, SystemExit) as error:
            raise InputError(f"{home}: can't be loaded: {type(error).__name__}: {error}") from error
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
