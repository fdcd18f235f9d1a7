"""The scenarios of a run: episodes of families, members of suites, and sweeps over them."""

import itertools
import tomllib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, cast

import numpy as np

from uav_bench.runs.results import Case, Reference
from uav_env import Family, InputError, Scenario
from uav_env.inputs.loading import Source, load
from uav_env.problem.suites import SUITES, suite

MAX_CASES = 100_000
Values = dict[str, Any]
_Loaded = Scenario | Family | str


def parse_sweeps(items: Sequence[str]) -> dict[str, list[Any]]:
    axes: dict[str, list[Any]] = {}
    for item in items:
        key, _, text = (part.strip() for part in item.partition("="))
        try:
            values = tomllib.loads(f"v = [{text}]")["v"]
        except (ValueError, RecursionError):
            values = [word.strip() for word in text.split(",")]
        if not key or not values or key.lower() in axes:
            raise InputError(f"--sweep takes KEY=V1,V2,..., once for each key (got {item!r}).")
        axes[key.lower()] = values
    return axes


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
        self.sweep = sweep
        # These are set after the draw, so that every value meets the same layouts.
        self.overrides = fixed | sweep
        first = suite(source)[0][0] if isinstance(source, str) else source
        self.is_random = True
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
        known = None
        if isinstance(source, str):
            source, _, best, bound = suite(source)[index]
            known = None if self.overrides else Reference(best, bound)
        scenario = source.draw(seed, index) if isinstance(source, Family) else source
        if self.overrides:
            scenario = scenario.replace(**self.overrides)
        scenario = scenario.drawn(seed, index)
        if isinstance(self.source, Scenario) and self.size > 1:
            scenario = scenario.replace(name=f"{scenario.name[:150]}-{seed}-{index}")
        return Case(scenario, self.label, self.sweep, known)


class Cases:
    """Made on demand, so that memory doesn't grow with the number of episodes.

    They are a batch if a scoreboard tells more than a table for each would, and random if the seed
    changes any of them.
    """

    def __init__(
        self,
        scenarios: Source | Sequence[Source],
        seed: int = 0,
        episodes: int | None = None,
        sweep: Mapping[str, Iterable[Any]] | None = None,
        changes: Mapping[str, Any] | None = None,
    ) -> None:
        if episodes is not None and episodes < 1:
            raise InputError(f"--episodes must be 1 or more (got {episodes}).")
        self._seed = seed
        points = _combinations(sweep or {})
        for key, swept in itertools.product(map(str.lower, changes or {}), points[0]):
            # A key may be named with or without its table. One user's or zone's key hides no other.
            if f".{key}".endswith(f".{swept}") or (swept.endswith(f".{key}") and "[" not in swept):
                raise InputError(f"{key} is both set and swept, and only one of them can count.")
        self._groups: list[_Group] = []
        labels: dict[str, Source] = {}
        is_one = isinstance(scenarios, str) or not isinstance(scenarios, Sequence)
        for given in cast(Sequence[Source], [scenarios] if is_one else scenarios):
            if given in labels.values():
                continue
            is_suite = isinstance(given, str) and given.lower() in SUITES
            source = str(given).lower() if is_suite else load(given)
            label = source if isinstance(source, str) else source.name
            if label in labels:
                label = f"{label} ({len(labels) + 1})" if given is source else str(given)
            labels[label] = given
            for point in points:
                self._groups.append(_Group(label, source, episodes, point, dict(changes or {})))
        if not labels:
            raise InputError("There is no scenario to fly.")
        if len(self) > MAX_CASES:
            raise InputError(f"That is {len(self):,} scenarios, over the limit of {MAX_CASES:,}.")
        self.is_batch = any(group.size > 1 or group.sweep for group in self._groups)
        self.is_random = any(group.is_random for group in self._groups)
        self.has_suite = any(isinstance(group.source, str) for group in self._groups)

    def __len__(self) -> int:
        return sum(group.size for group in self._groups)

    def __iter__(self) -> Iterator[Case]:
        return (group.case(self._seed, n) for group in self._groups for n in range(group.size))
