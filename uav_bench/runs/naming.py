"""How methods are named: `LABEL=NAME(KEY=VALUE, ...)`, and the runs of one that has several."""

import ast
import os
from collections.abc import Iterable
from contextlib import suppress
from typing import Any, Self, TypeVar

from agents.loading import agent_file

Given = TypeVar("Given")
_WORDS = {"true": True, "false": False, "none": None}


class RunName(str):
    """The name of one of a method's training runs, which share its row in a scoreboard."""

    method: str
    run: int

    @classmethod
    def of(cls, method: str, run: int) -> Self:
        name = cls(f"{method} (run {run})")
        name.method = method
        name.run = run
        return name


def method_of(name: str) -> str:
    """The label of a name's method, which all its training runs share."""
    return name.method if isinstance(name, RunName) else name


def has_runs(names: Iterable[str]) -> bool:
    """Whether any method has several training runs."""
    return any(isinstance(name, RunName) for name in names)


def sanitised(words: str, stand_in: str = "?") -> str:
    return "".join(c if c.isprintable() else stand_in for c in words)


def labelled(pairs: Iterable[tuple[str, Given]]) -> dict[str, Given]:
    """A label that two different methods share is numbered."""
    found: dict[str, Given] = {}
    for name, each in pairs:
        label = name
        number = 1
        while found.setdefault(label, each) != each:
            number += 1
            label = f"{name} ({number})"
    return found


def _is_file(name: str) -> bool:
    return bool(os.path.exists(name) or agent_file(name))


def split_label(text: str) -> tuple[str, str]:
    """The label, which may be empty, and the rest. A label or a file's name may hold a "=" too."""
    head = split_parameters(text)[0]
    starts = [0, *(n + 1 for n, mark in enumerate(head) if mark == "=")]
    start = next((n for n in starts if _is_file(head[n:])), starts[-1])
    return text[: max(start - 1, 0)].strip(), text[start:].strip() if start else text


def split_parameters(text: str) -> tuple[str, dict[str, Any]]:
    """The name and its parameters. A value is written as in Python, or is a bare word."""
    if not text.endswith(")") or os.path.exists(text):
        return text, {}
    for start in (n for n, mark in enumerate(text) if mark == "("):
        with suppress(SyntaxError, ValueError, TypeError, RecursionError, MemoryError):
            match ast.parse(f"f{text[start:]}", mode="eval").body:
                case ast.Call(func=ast.Name(), args=[], keywords=keywords):
                    return text[:start].rstrip(), {str(k.arg): _value(k.value) for k in keywords}
    return text, {}


def _value(node: ast.expr) -> Any:
    if isinstance(node, ast.Name):
        return _WORDS.get(node.id.lower(), node.id)
    return ast.literal_eval(node)
