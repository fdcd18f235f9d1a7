"""How each file was understood. Readers say it as they go, and `uav_env.check` collects it."""

import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from uav_env.basics.errors import log


@dataclass
class FileReport:
    """How one file was understood.

    Attributes:
        role: What it was read as, such as "buildings", "gain map" or "flight".
        path: The file.
        facts: Lines of text under topics such as "format", "layer", "columns" and "values".
        warnings: What can't change a result, and each zone that is kept in doubt.

    Example:
        >>> import uav_env
        >>> uav_env.check("paper-single").files[-1].role
        'scenario'
    """

    role: str
    path: str
    facts: dict[str, list[str]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


_reports: ContextVar[list[FileReport] | None] = ContextVar("reports", default=None)


@contextmanager
def collected() -> Iterator[list[FileReport]]:
    """Within this, what readers note and log goes to the list, and not to the terminal."""
    reports: list[FileReport] = []
    token = _reports.set(reports)
    try:
        yield reports
    finally:
        _reports.reset(token)


def begin(role: str, path: object) -> None:
    """Start the report of the file that is read next."""
    if (reports := _reports.get()) is not None:
        reports.append(FileReport(role, str(path)))


def note(topic: str, text: str) -> None:
    """Add a line to the report of the file that is being read."""
    if text and (reports := _reports.get()) and text not in reports[-1].facts.get(topic, ()):
        reports[-1].facts.setdefault(topic, []).append(text)


def _is_for_the_terminal(record: logging.LogRecord) -> bool:
    if not (reports := _reports.get()):
        return True
    for line in record.getMessage().splitlines():
        if line.startswith("warning: "):
            reports[-1].warnings.append(line.removeprefix("warning: "))
        else:
            note("result", line.partition(": ")[2] or line)
    return False


log.addFilter(_is_for_the_terminal)


def listed(items: Iterable[str], most: int = 12) -> str:
    items = list(items)
    shown = ", ".join(items[:most])
    return f"{shown} and {len(items) - most:,} more" if len(items) > most else shown


def span(values: ArrayLike, unit: str = "") -> str:
    """The range of some numbers, in words."""
    low, high = (f"{round(float(end(values)), 2) + 0:.10g}" for end in (np.min, np.max))
    numbers = low if low == high else f"{low} to {high}"
    return f"{numbers} {unit}".strip()


def note_extent(points: ArrayLike) -> None:
    """`points` (..., 2) are in the scenario's metres."""
    rows = np.reshape(points, (-1, 2))
    if len(rows):
        note("values", f"x is {span(rows[:, 0], 'm')}, and y is {span(rows[:, 1], 'm')}")
