"""What the command lines share: --resume, and errors as exit codes."""

import argparse
import os
import signal
import sys
import threading
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import FrameType
from typing import Literal

from uav_bench.runs.progress import say
from uav_env import InputError, __version__
from uav_env.simulation.options import Shield

VERSION = f"uav-ofdma {__version__}"
BAD_INPUT = 2
INTERRUPTED = 130
_CALLBACK_MODULES = ("numba.core.serialize", "llvmlite.binding")


def folder_to_resume(resume: Path | Literal[True], out: Path | None) -> Path:
    """A run is named by `--resume DIR`, or by a bare `--resume` with `--out DIR`."""
    folder = out if resume is True else resume
    if folder is None or out not in (None, folder):
        raise InputError("Name one run to resume: --resume DIR.")
    return folder


def add_shield_flags(group: argparse._ActionsContainer, verb: str) -> None:
    add = group.add_mutually_exclusive_group().add_argument
    add("--no-shield", action="store_true", help=f"{verb} with the actions as they are given")
    words = f"{verb} with a shield that only gets the UAV to its end"
    add("--shield", type=str.lower, choices=["arrival"], help=words)


def shield_of(args: argparse.Namespace) -> Shield:
    return args.shield or not args.no_shield


@contextmanager
def _safe_interrupts() -> Iterator[None]:
    """Hold Ctrl-C back while native code is calling into Python, where it is lost or crashes."""

    def interrupt(number: int, frame: FrameType | None) -> None:
        for caller, _ in traceback.walk_stack(frame):
            if caller.f_globals.get("__name__", "").startswith(_CALLBACK_MODULES):
                threading.Timer(0.02, signal.raise_signal, [signal.SIGINT]).start()
                return
        raise KeyboardInterrupt

    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGINT, interrupt)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)


def exit_code(command: Callable[[], int]) -> int:
    """Run a command so that bad input and Ctrl-C end it with a line, not a traceback."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # A name may not fit the terminal's encoding.
            stream.reconfigure(errors="backslashreplace")
    try:
        with _safe_interrupts():
            code = command()
        sys.stdout.flush()
        return code
    except KeyboardInterrupt:
        say("Interrupted.")
        return INTERRUPTED
    except BrokenPipeError:  # The reader, such as `head`, has seen enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (InputError, OSError) as error:
        say(f"error: {error}")
        return BAD_INPUT
