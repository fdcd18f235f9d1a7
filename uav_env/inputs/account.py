"""The account of one file. Every reader goes through it, so that nothing is dropped in silence.

Each feature or row that a file holds is used, or is left out for a reason that is counted. Anything
else stops the run, and so does a doubt that can change a score, with the lines that settle it.
Readers also note how they understood the file, which `uav_env.check` collects.
"""

import json
import logging
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from uav_env.basics.errors import InputError, counted, log, suggest, toml_line
from uav_env.inputs.words import name_key, value_key
from uav_env.problem.file_keys import SHORT_FORMS, FileKeys
from uav_env.problem.scenario import Scenario
from uav_env.problem.site import Projection

FAR = "out of reach"
WAIVED = "waived"
# A dotted key and its value, where `...` is for the user to fill in. A key that isn't one of the
# file's own begins with its table. A third item replaces the usual words.
Offer = tuple[str, object] | tuple[str, object, str]
_WORDS = {
    "accept": "To go on as it is",
    "columns": "To say which is its {}",
    "frame": "If that is its frame",
    "layer": "To read that",
    "units": "If that is the unit",
    "waive": "To leave that out",
}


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


@dataclass
class Account:
    kind: str
    path: Path
    keys: FileKeys
    projection: Projection | None
    start: tuple[float, float] = (0.0, 0.0)
    reach_m: float = 0.0  # Features matter within this distance of the start.
    entry: str = ""  # Its name under `[files]`, if that isn't its kind.
    layer_names: set[str] = field(default_factory=set)  # Valid for `layer` in a one-layer file.
    found: int = 0
    used: int = 0
    left_out: Counter[str] = field(default_factory=Counter)

    def __post_init__(self) -> None:
        begin("gain map" if self.kind == "gains" else self.kind, self.path)
        self._waived = set(map(name_key, self.keys.waive))
        self.chosen = defaultdict[str, tuple[str, ...]](tuple)  # The properties for each role.
        for role, choice in self.keys.columns.items():
            names = choice if isinstance(choice, tuple) else (choice,)
            self.chosen[role] = tuple(str(name).strip().lower() for name in names if name)

    def wants(self, layer: str) -> bool:
        chosen = set(map(name_key, self.keys.layer))
        return not (layer and chosen) or bool(chosen & set(map(name_key, spellings(layer))))

    def screen(self, names: Iterable[str], values_of: Callable[[str], Iterable[object]]) -> str:
        """Why a key leaves out the item with these names and values, if one does."""
        if self._waived and self._waived & set(map(name_key, names)):
            return WAIVED
        for key, wanted in (self.keys.filter or {}).items():
            values = set(map(value_key, values_of(key))) - {""}
            refused = {value_key(each[1:]) for each in wanted if each[:1] == "!"}
            allowed = {value_key(each) for each in wanted if each[:1] != "!"}
            is_allowed = not allowed or values & allowed or (values and "*" in allowed)
            if values & refused or not is_allowed:
                return "by building_filter" if self.kind == "buildings" else "by the filter"
        return ""

    def check_named(self, named: Iterable[str], known: Iterable[str], what: str) -> None:
        """A name that the file lacks is a slip, which would leave its key with no effect."""
        spelled = {name_key(name): name for name in known}
        for name in named:
            if name_key(name) not in spelled:
                self.stop(f"it has no {what} {name!r}. {suggest(name, spelled.values())}")

    def check_count(self, stated: int, read: int, noun: str) -> None:
        """Hold what has been read against the file's own count."""
        if read < stated:
            self.incomplete(f"it holds {counted(stated, noun)}, and only {read:,} can be read")

    def incomplete(self, cause: str) -> None:
        self.doubt("incomplete", f"{cause}. Get the whole file, or export it again.")

    def close(self, noun: str) -> str:
        """Check that the count adds up, and say it in words."""
        if lost := self.found - self.used - self.left_out.total():
            self.stop(f"{counted(lost, noun)} of {self.found:,} went unaccounted for.")
        reasons = ", ".join(f"{n:,} {why}" for why, n in self.left_out.most_common() if n)
        counts = f"{counted(self.found, noun)} read, {self.used:,} kept"
        return f"{counts}, {self.left_out.total():,} left out ({reasons})" if reasons else counts

    def line(self, key: str, value: Any, words: str = "") -> str:
        """An `Offer` as a sentence that ends with the line for the scenario file."""
        head, _, name = key.partition(".")
        entry = self.entry or self.kind
        table = "files"
        if head == "waive":
            value = list(dict.fromkeys([*self.keys.waive, *value]))
        if (entry, key) in SHORT_FORMS:
            table, key = SHORT_FORMS[entry, key]
        elif head in FileKeys.model_fields:
            parts = filter(None, (entry, head, name))
            key = ".".join(p if re.fullmatch(r"\w+", p, re.A) else json.dumps(p) for p in parts)
        else:
            table = head
            key = name
        usual = f"To read no {name}" if value == "" else _WORDS.get(head, "To settle that")
        return f"{words or usual.format(name)}, write {toml_line(table, key, value)}"

    def stop(self, cause: str, *offers: Offer) -> NoReturn:
        lines = (self.line(*offer) for offer in offers)
        raise InputError("\n".join([f"{self.path}: {cause}", *lines]))

    def doubt(self, name: str, cause: str, *offers: Offer) -> None:
        """Stop, unless the scenario accepts the doubt of this name."""
        if not self.keys.accept.get(name):
            self.stop(cause, *offers, (f"accept.{name}", True))
        note("accepted", cause)

    def warn(self, text: str) -> None:
        """For what can't change a result."""
        log.warning("warning: %s: %s", self.path, text)


def account_of(kind: str, path: Path, scenario: Scenario) -> Account:
    """For a file that is read once its scenario stands."""
    projection = scenario.site.projection if scenario.site else None
    return Account(kind, path, scenario.files.keys_of(kind), projection)


def spellings(layer: str) -> list[str]:
    """A member of an archive may be named without its folder and its suffix."""
    return [layer, PurePosixPath(layer).name, PurePosixPath(layer).stem]
