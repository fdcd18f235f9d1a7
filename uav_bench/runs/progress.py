"""Progress on stderr: live in a terminal, and a line now and then in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich import progress

from uav_env.basics.jit.status import console

_LOG_EVERY_S = 5.0
_LABEL = "{task.description}"


def say(words: str) -> None:
    print(words, file=sys.stderr, flush=True)


@contextmanager
def progress_bar(total: int, unit: str) -> Iterator[Callable[[int, str], None]]:
    """Yield a function that takes the amount done and a few words."""
    if not console().is_terminal:
        last = time.perf_counter()

        def log(done: int, words: str) -> None:
            nonlocal last
            if time.perf_counter() - last > _LOG_EVERY_S:
                last = time.perf_counter()
                say(f"{done:,} of {total:,} {unit}  {words}")

        yield log
        return
    columns = [progress.SpinnerColumn(), progress.BarColumn(20), progress.MofNCompleteColumn()]
    columns += [progress.TimeRemainingColumn(), progress.TextColumn(_LABEL, markup=False)]
    with progress.Progress(
        *columns, console=console(), transient=True, redirect_stdout=False, refresh_per_second=4
    ) as bar:
        task = bar.add_task(unit, total=total)
        yield lambda done, words: bar.update(task, completed=done, description=f"{unit}  {words}")
