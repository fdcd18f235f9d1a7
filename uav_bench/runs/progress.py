"""Progress on stderr: live in a terminal, and a line now and then in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich import progress
from rich.text import Text

from uav_env.basics.jit.status import console

_LOG_EVERY_S = 5.0
_LABEL = "{task.description}"


def say(words: str) -> None:
    print(words, file=sys.stderr, flush=True)


@contextmanager
def progress_line() -> Iterator[Callable[[str], None]]:
    """Yield a function that shows what is going on: a spinner, or in a log a line now and then."""
    if console().is_terminal:
        with console().status("") as status:
            yield lambda words: status.update(Text(words))
        return
    last = time.perf_counter()

    def log(words: str) -> None:
        nonlocal last
        if time.perf_counter() - last > _LOG_EVERY_S:
            last = time.perf_counter()
            say(words)

    yield log


@contextmanager
def progress_bar(total: int, unit: str) -> Iterator[Callable[[int, str], None]]:
    """Yield a function that takes the amount done and a few words."""
    if not console().is_terminal:
        with progress_line() as show:
            yield lambda done, words: show(f"{done:,} of {total:,} {unit}  {words}")
        return
    columns = [progress.SpinnerColumn(), progress.BarColumn(20), progress.MofNCompleteColumn()]
    columns += [progress.TimeRemainingColumn(), progress.TextColumn(_LABEL, markup=False)]
    with progress.Progress(
        *columns, console=console(), transient=True, redirect_stdout=False, refresh_per_second=4
    ) as bar:
        task = bar.add_task(unit, total=total)
        yield lambda done, words: bar.update(task, completed=done, description=f"{unit}  {words}")
