"""Comparing methods: `compare`, and the command lines that stand on it."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from uav_bench.comparing import compare
    from uav_bench.reports.board import Board

__all__ = ["Board", "compare", "evaluate_command", "train_command"]

# Loaded on use, so that Ctrl-C while a command loads ends it quietly.
_HOMES = {"compare": "uav_bench.comparing", "Board": "uav_bench.reports.board"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'uav_bench' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def evaluate_command() -> int:
    """Run `uav-evaluate` with the arguments in `sys.argv`.

    Returns:
        The exit code, which is 0 on success and 130 after Ctrl-C.

    Example:
        >>> from unittest import mock
        >>> import uav_bench
        >>> argv = ["uav-evaluate", "--planner", "straight", "--no-reference"]
        >>> with mock.patch("sys.argv", argv):
        ...     uav_bench.evaluate_command()  # doctest: +ELLIPSIS
        paper-single: 1 user, 1 zone, 50 slots, 10 dBm
        ...
        0
    """
    return _launch("uav_bench.cli.evaluate")


def train_command() -> int:
    """Run `uav-train` with the arguments in `sys.argv`. Training needs the `rl` extra.

    Returns:
        The exit code, which is 0 on success and 130 after Ctrl-C.

    Example:
        >>> from contextlib import suppress
        >>> from unittest import mock
        >>> import uav_bench
        >>> with mock.patch("sys.argv", ["uav-train", "--help"]), suppress(SystemExit):
        ...     uav_bench.train_command()  # doctest: +ELLIPSIS
        usage: ...
    """
    return _launch("uav_bench.cli.train")


def _launch(module: str) -> int:
    try:
        return int(import_module(module).main())
    except KeyboardInterrupt:
        return 130
