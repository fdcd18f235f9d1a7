"""The scenarios of a run: episodes of families, members of suites, and sweeps over them."""

import itertools
import tomllib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from uav_bench.runs.results import Case, Reference
from uav_env import Family, InputError, Scenario
from uav_env.inputs.loading import Source, load
from uav_env.problem.suites import SUITES, suite

MAX_CASES = 100_000
Values = dict[str, Any]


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


@dataclass(frozen=True)
class _Group:
    """One source at one point of the sweep."""

    label: str
    source: Scenario | Family | str  # A str is a suite's name.
    size: int
    sweep: Values
    overrides: Values  # They are set after the draw, so that every value meets the same layouts.

    @property
    def is_random(self) -> bool:
        source = suite(self.source)[0][0] if isinstance(self.source, str) else self.source
        return isinstance(source, Family) or _is_drawn(source, self.overrides)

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
    """Made on demand, so that memory doesn't grow with the number of episodes."""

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
            if _hides(swept, key):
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
                self._groups.append(_group(label, source, episodes, point, dict(changes or {})))
        if not labels:
            raise InputError("There is no scenario to fly.")
        if len(self) > MAX_CASES:
            raise InputError(f"That is {len(self):,} scenarios, over the limit of {MAX_CASES:,}.")

    def __len__(self) -> int:
        return sum(group.size for group in self._groups)

    @property
    def is_batch(self) -> bool:
        """Whether a scoreboard tells more than a table for each scenario would."""
        return any(group.size > 1 or group.sweep for group in self._groups)

    @property
    def is_random(self) -> bool:
        """Whether the seed changes any case."""
        return any(group.is_random for group in self._groups)

    @property
    def has_episodes(self) -> bool:
        """Whether the number of episodes changes which cases there are."""
        return self.is_random or any(isinstance(group.source, str) for group in self._groups)

    def __iter__(self) -> Iterator[Case]:
        return (group.case(self._seed, n) for group in self._groups for n in range(group.size))


def _hides(swept: str, key: str) -> bool:
    """A key may be named with or without its table. One user's or zone's key hides no other."""
    return f".{key}".endswith(f".{swept}") or (swept.endswith(f".{key}") and "[" not in swept)


def _is_drawn(scenario: Scenario, changes: Values) -> bool:
    return (
        scenario.seed is None and (scenario.replace(**changes) if changes else scenario).is_random
    )


def _group(
    label: str, source: Scenario | Family | str, episodes: int | None, sweep: Values, fixed: Values
) -> _Group:
    changes = fixed | sweep
    size = episodes or 1
    if isinstance(source, str):
        size = min(episodes or MAX_CASES, len(suite(source)))
    elif isinstance(source, Family):
        layout_keys = type(source.random).model_fields
        if any(key.removeprefix("random.") in layout_keys for key in sweep):
            return _Group(label, source.replace(**changes), size, sweep, {})
    elif not _is_drawn(source, changes):
        size = 1
    return _Group(label, source, size, sweep, changes)
