"""The scenarios of a run: episodes of families, members of suites, and sweeps over them."""

import itertools
import re
import tomllib
from collections import Counter
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from fractions import Fraction
from functools import cached_property
from os import PathLike
from typing import Any

import numpy as np
from pydantic_core import to_json, to_jsonable_python

from uav_bench.runs.results import Case, Reference
from uav_bench.runs.shards import Shard
from uav_env import Family, InputError, Scenario
from uav_env.inputs.loading import Sources, listed_sources, load
from uav_env.problem.suites import is_suite, member_for, suite

MAX_CASES = 100_000
Values = dict[str, Any]
_NUMBER = r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d\d?)?)\s*"
_Loaded = Scenario | Family | str


def parse_sweeps(items: Sequence[str]) -> dict[str, list[Any]]:
    axes: dict[str, list[Any]] = {}
    for item in items:
        key, _, text = (part.strip() for part in item.partition("="))
        try:
            values = tomllib.loads(f"v = [{text}]")["v"]
        except (ValueError, RecursionError):
            values = [word.strip() for word in text.split(",")]
            values = [each for word in values for each in _values_in(word)]
        if not key or not values or key.lower() in axes:
            raise InputError(f"--sweep takes KEY=V1,V2,..., once for each key (got {item!r}).")
        axes[key.lower()] = values
    return axes


def _values_in(word: str) -> list[Any]:
    """A word, a number, or a range FIRST:LAST or FIRST:LAST:STEP with both its ends."""
    if not (match := re.fullmatch(f"{_NUMBER}(?::{_NUMBER})?(?::{_NUMBER})?", word)):
        return [word]
    first, last, step = map(Fraction, (match[1], match[2] or match[1], match[3] or "1"))
    steps = (last - first) / step if step else Fraction(-1)
    if steps.denominator != 1 or not 0 <= steps < MAX_CASES:
        raise InputError(
            f"--sweep: a range is FIRST:LAST:STEP, as in 0:30:5, and {word} doesn't get from the "
            f"first to the last in up to {MAX_CASES:,} whole steps."
        )
    kind = int if first.denominator == step.denominator == 1 else float
    return [kind(first + n * step) for n in range(int(steps) + 1)]


def _combinations(sweep: Mapping[str, Iterable[Any]]) -> list[Values]:
    axes = {}
    for key, given in sweep.items():
        listed = given if isinstance(given, Iterable) and not isinstance(given, str) else []
        values = [v.tolist() if isinstance(v, np.generic | np.ndarray) else v for v in listed]
        if not values:
            raise InputError(f"A sweep needs a list of values for {key!r}.")
        axes[key.lower()] = [v for n, v in enumerate(values) if v not in values[:n]]
    points = list(itertools.islice(itertools.product(*axes.values()), MAX_CASES + 1))
    return [dict(zip(axes, point, strict=True)) for point in points]


class _Group:
    """One source, where a str is a suite's name, at one point of the sweep."""

    def __init__(
        self, label: str, source: _Loaded, episodes: int | None, sweep: Values, fixed: Values
    ) -> None:
        self.label = label
        self.source = source
        self.sweep = to_jsonable_python(sweep, fallback=repr)
        self.test_set = ""
        # These are set after the draw, so that every value meets the same layouts.
        self.overrides = fixed | sweep
        first = suite(source)[0].scenario if isinstance(source, str) else source
        self.is_random = True
        self.objective = first.objective.kind
        if isinstance(first, Scenario):
            changed = first.replace(**self.overrides) if self.overrides else first
            self.is_random = first.seed is None and changed.is_random
        self.size = episodes if episodes and self.is_random else 1
        if isinstance(source, str):
            self.size = min(episodes or MAX_CASES, len(suite(source)))
        elif isinstance(source, Family):
            layout_keys = type(source.random).model_fields
            if any(key.removeprefix("random.") in layout_keys for key in sweep):
                self.source = source.replace(**self.overrides)
                self.overrides = {}

    def case(self, seed: int, index: int) -> Case:
        source = self.source
        if isinstance(source, str):
            source = suite(source)[index].scenario
        scenario = source.draw(seed, index) if isinstance(source, Family) else source
        if self.overrides:
            scenario = scenario.replace(**self.overrides)
        scenario = scenario.drawn(seed, index)
        if isinstance(self.source, Scenario) and self.size > 1:
            scenario = scenario.replace(name=f"{scenario.name[:150]}-{seed}-{index}")
        member = member_for(scenario)
        known = member and Reference(member.best, member.upper_bound)
        return Case(scenario, self.label, self.sweep, known, self.test_set)


class Cases:
    """Made on demand, so that memory doesn't grow with the number of episodes.

    They are a batch if a scoreboard tells more than a table for each would, and random if the seed
    changes any of them. Several scenarios with one objective are one test set.
    """

    def __init__(
        self,
        scenarios: Sources,
        seed: int = 0,
        episodes: int | None = None,
        sweep: Mapping[str, Iterable[Any]] | None = None,
        changes: Mapping[str, Any] | None = None,
        shard: str | None = None,
    ) -> None:
        if episodes is not None and episodes < 1:
            raise InputError(f"--episodes must be 1 or more (got {episodes}).")
        self._seed = seed
        self.shard = Shard.of(shard)
        self.is_shard = shard is not None
        points = _combinations(sweep or {})
        for key, swept in itertools.product(map(str.lower, changes or {}), points[0]):
            # A key may be named with or without its table. One user's or zone's key hides no other.
            if f".{key}".endswith(f".{swept}") or (swept.endswith(f".{key}") and "[" not in swept):
                raise InputError(f"{key} is both set and swept, and only one of them can count.")
        self._groups: list[_Group] = []
        labels: dict[str, object] = {}
        for given in listed_sources(scenarios):
            if given in labels.values():
                continue
            source = given if is_suite(given) else load(given)
            label = source if isinstance(source, str) else source.name
            if label in labels:
                is_named = isinstance(given, str | PathLike)
                label = str(given) if is_named else f"{label} ({len(labels) + 1})"
            labels[label] = given
            for point in points:
                self._groups.append(_Group(label, source, episodes, point, dict(changes or {})))
        self._size = size = sum(group.size for group in self._groups)
        if size > MAX_CASES:
            raise InputError(f"That is {size:,} scenarios, over the limit of {MAX_CASES:,}.")
        if size < self.shard.total:
            raise InputError(f"There are more shards than the {size:,} scenarios to share out.")
        given = [group for group in self._groups if isinstance(group.source, Scenario)]
        kinds = Counter(group.objective for group in given)
        for group in given:
            if kinds[group.objective] > len(points):
                group.test_set = "list" if len(kinds) == 1 else f"list under {group.objective}"
        self.is_batch = any(each.size > 1 or each.sweep or each.test_set for each in self._groups)
        self.is_random = any(group.is_random for group in self._groups)
        self.has_suite = any(isinstance(group.source, str) for group in self._groups)

    @cached_property
    def identity(self) -> str:
        """Equal for the same cases, whichever shard of them is flown."""
        parts = [(each.label, each.source, each.overrides, each.size) for each in self._groups]
        sweeps = [each.sweep for each in self._groups]
        return to_json([self._seed, parts, sweeps], fallback=repr).decode()

    def __len__(self) -> int:
        return len(range(self.shard.number - 1, self._size, self.shard.total))

    def __iter__(self) -> Iterator[Case]:
        return self.numbered(range(len(self)))

    def numbered(self, numbers: Container[int]) -> Iterator[Case]:
        """Those of the shard's cases that have these `numbers`, counted from 0."""
        places = ((group, n) for group in self._groups for n in range(group.size))
        own = itertools.islice(places, self.shard.number - 1, None, self.shard.total)
        return (group.case(self._seed, n) for at, (group, n) in enumerate(own) if at in numbers)
