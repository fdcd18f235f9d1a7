"""From what a user names or hands in to labelled methods."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from agents import Agent
from agents.loading import AgentSource, agent_file, is_auto
from planners import PLANNERS
from uav_bench.runs.methods import (
    AgentMethod,
    CodeMethod,
    FlightMethod,
    Method,
    ObjectMethod,
    PlannerMethod,
    label_of,
)
from uav_env import InputError
from uav_env.basics.errors import suggest
from uav_env.basics.user_code import names_function
from uav_env.basics.user_modules import code_of_held
from uav_env.inputs.flights.files import SUFFIXES, file_and_part

Given = TypeVar("Given")


def planner_named(name: str, options: PlannerMethod) -> Method:
    """A built-in planner with these options, or a user's function."""
    if name.lower() in PLANNERS:
        return replace(options, name=name.lower())
    if names_function(name):
        return CodeMethod(name)
    if name.lower().endswith(".py"):
        raise InputError(f"{name}: name the function too, as in {name}:plan.")
    raise InputError(
        f"Unknown planner {name!r}. {suggest(name, PLANNERS)} Your own is FILE.py:function."
    )


def methods_of(given: object, options: PlannerMethod) -> dict[str, Method]:
    """See `uav_bench.compare`."""
    if not isinstance(given, Mapping):
        items = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
        given = labelled((_label(each), each) for each in items)
    if not given:
        raise InputError("There is no method to compare.")
    return {label_of(str(label)): _method(each, options) for label, each in given.items()}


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


def _label(given: object) -> str:
    if isinstance(given, str | os.PathLike):
        return os.fspath(given)
    return str(getattr(given, "name", None) or getattr(given, "__name__", type(given).__name__))


def _method(given: object, options: PlannerMethod) -> Method:
    if isinstance(given, Method):
        return given
    if isinstance(given, Agent) and given.source:
        return AgentMethod(given.source)
    if isinstance(given, Agent) or callable(given):
        return ObjectMethod(given, code_of_held(given))
    if not isinstance(given, str | os.PathLike):
        raise InputError(
            f"A method is a name, a path, a function or an Agent, not {type(given).__name__}."
        )
    name = os.fspath(given)
    if file_and_part(Path(name))[0].suffix.lower() in SUFFIXES:
        return FlightMethod(Path(name).absolute())
    is_planner = name.lower() in PLANNERS or name.lower().endswith(".py") or names_function(name)
    if not is_planner and (agent_file(name) or is_auto(name) or os.path.isdir(name)):
        return AgentMethod(AgentSource.of(name))
    return planner_named(name, options)
