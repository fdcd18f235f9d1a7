"""The error that bad input raises, and help with wording it."""

import difflib
import importlib.util
import itertools
import json
import logging
import textwrap
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from importlib import metadata
from pathlib import Path

# What a user should know of their files. It goes to stderr unless logging is set up otherwise.
log = logging.getLogger("uav_env")
log_once = lru_cache(maxsize=1024)(log.warning)
_sightings = lru_cache(maxsize=1024)(lambda message: itertools.count())


class InputError(ValueError):
    """Something the caller gave can't be used. The message names the cause and the fix.

    Example:
        >>> import uav_env
        >>> try:
        ...     uav_env.load_scenario("random", seed=-1)
        ... except uav_env.InputError as error:
        ...     print(error)
        A seed must be a whole number, 0 or more (got -1).
    """


class NoRouteError(InputError):
    """The shield finds no route from start to end."""


class UnsafeMission(InputError):
    """A mission must not be flown. Its arguments are the cause, and the sentences that mend it."""


@contextmanager
def repeats_hidden() -> Iterator[None]:
    """Within this, each message is logged only the first time, as a sweep would repeat them."""

    def is_new(record: logging.LogRecord) -> bool:
        return next(_sightings(record.getMessage())) == 0

    log.addFilter(is_new)
    try:
        yield
    finally:
        log.removeFilter(is_new)


def suggest(word: str, known: Iterable[str]) -> str:
    """Point from an unknown word to the nearest known one, or list them."""
    known = list(known)
    close = difflib.get_close_matches(word.lower(), known, n=1, cutoff=0.5)
    listed = textwrap.shorten(", ".join(known), 800, placeholder=" ...")
    return f"Did you mean '{close[0]}'?" if close else f"Known: {listed or 'none'}."


def require_extra(extra: str, purpose: str, *modules: str) -> None:
    if any(importlib.util.find_spec(module) is None for module in modules):
        # pip finds an installed project by its name. One that only runs from a clone has none.
        is_installed = any(metadata.distributions(name="uav-ofdma"))
        target = "uav-ofdma" if is_installed else Path(__file__).parents[2]
        raise InputError(f'{purpose} needs the {extra} extra: pip install "{target}[{extra}]"')


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def toml_line(table: str, key: str, value: object) -> str:
    """The line to paste into a scenario file, as a message's end. A value of `...` shows as ?."""
    return f"under [{table}]: {key} = {_toml(value)}"


def _toml(value: object) -> str:
    if isinstance(value, dict):
        pairs = ", ".join(f"{_toml(key)} = {_toml(each)}" for key, each in value.items())
        return f"{{ {pairs} }}" if pairs else "{}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_toml, value))}]"
    return "?" if value is ... else json.dumps(value, ensure_ascii=False)
