"""Telling the user what is being compiled, and for about how long."""

import logging
import multiprocessing
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

_log = logging.getLogger("uav_env.jit")
_WORTH_A_LINE_S = 1.0  # In a log. A terminal shows every kernel, as its line is erased afterwards.


@cache
def console() -> Any:
    """Rich's console for stderr. Live lines must share one, or they overwrite each other."""
    from rich.console import Console

    # A notebook claims to be a terminal but can't erase a line, so it gets the lines of a log.
    terminal = False if Console().is_jupyter else None
    return Console(stderr=True, force_jupyter=False, force_terminal=terminal)


class _Countdown:
    def __init__(self, name: str, seconds: float) -> None:
        self._name = name
        self._end = time.perf_counter() + seconds

    def __rich__(self) -> str:
        left_s = max(round(self._end - time.perf_counter()), 1)
        return f"Compiling {self._name}, on first use only: about {left_s} s to go."


@contextmanager
def compile_status(name: str, seconds: float) -> Iterator[None]:
    """Show a live line in a terminal while the block runs, or else log one line."""
    countdown = _Countdown(name, seconds)
    # A worker's live line would fight with its parent's progress bar.
    if console().is_terminal and not multiprocessing.parent_process():
        with console().status(countdown):
            yield
    else:
        if seconds >= _WORTH_A_LINE_S:
            _log.warning("%s", countdown.__rich__())
        yield
