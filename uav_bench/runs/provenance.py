"""What is saved with a run so that it can be repeated."""

import platform
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from importlib import metadata

import uav_env

_REQUIRED = ("gymnasium", "numpy", "numba", "scipy", "cvxpy", "ecos", "clarabel")
_PACKAGES = (*_REQUIRED, "torch", "stable-baselines3")


# The command line that started this run, and the flags that decide its flights.
command: ContextVar[tuple[str, list[str]] | None] = ContextVar("command", default=None)


@contextmanager
def recorded_as(line: str, arguments: list[str]) -> Iterator[None]:
    token = command.set((line, arguments))
    try:
        yield
    finally:
        command.reset(token)


def versions() -> dict[str, str]:
    found = {"python": platform.python_version(), "uav-ofdma": uav_env.__version__}
    for name in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found
