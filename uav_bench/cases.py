"""The scenarios of a run: episodes of families, members of suites, and sweeps over them."""

import itertools
import tomllib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from uav_bench.results import Case, Reference
from uav_env import Family, InputError, Scenario
from uav_env.loading import load
from uav_env.suites import SUITES, suite

MAX_CASES = 100_000
Values = dict[str, Any]


def parse_sweeps(items: Sequence[str]) -> list[Values]:
    """`KEY=V1,V2,...` flags as every combination of their values."""
    axes: dict[str, list[Any]] = {}
    for item in items:
        key, _, text = (part.strip() for part in item.partition("="))
        try:
            values = tomllib.loads(f"v = [{text}]")["v"]
        except (ValueError, RecursionError):
            values = [word.strip() for word in text.split(",")]
        if not key or not values or key.lower() in axes:
            raise InputError(f"--sweep takes KEY=V1,V2,..., once for each key (got {item!r}).")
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
    changes: Values  # Made after the draw, so that every value meets the same layouts.


class Cases:
    """Made on demand, so that memory doesn't grow with the number of episodes."""

    def __init__(
        self,
        sources: Sequence[str],
        seed: int = 0,
        episodes: int | None = None,
        sweeps: Sequence[Values] = ({},),
        changes: Values | None = None,
    ) -> None:
        if episodes is not None and episodes < 1:
            raise InputError(f"--episodes must be 1 or more (got {episodes}).")
        self._seed = seed
        self._groups: list[_Group] = []
        labels: list[str] = []
        for given in dict.fromkeys(sources):
            source = given.lower() if given.lower() in SUITES else load(given)
            label = source if isinstance(source, str) else source.name
            labels.append(label := given if label in labels else label)
            for sweep in sweeps:
                self._groups.append(_group(label, source, episodes, sweep, changes or {}))
        if len(self) > MAX_CASES:
            raise InputError(f"That is {len(self):,} scenarios, over the limit of {MAX_CASES:,}.")

    def __len__(self) -> int:
        return sum(group.size for group in self._groups)

    @property
    def is_batch(self) -> bool:
        """Whether a scoreboard tells more than a table for each scenario would."""
        return any(group.size > 1 or group.sweep for group in self._groups)

    def __iter__(self) -> Iterator[Case]:
        for group in self._groups:
            for index in range(group.size):
                source, known = group.source, None
                if isinstance(source, str):
                    source, _, best, bound = suite(source)[index]
                    known = None if group.changes else Reference(best, bound)
                scenario = source.draw(self._seed, index) if isinstance(source, Family) else source
                if group.changes:
                    scenario = scenario.replace(**group.changes)
                scenario = scenario.drawn(self._seed, index)
                if isinstance(group.source, Scenario) and group.size > 1:
                    name = f"{scenario.name[:150]}-{self._seed}-{index}"
                    scenario = scenario.replace(name=name)
                yield Case(scenario, group.label, group.sweep, known)


def _group(
    label: str, source: Scenario | Family | str, episodes: int | None, sweep: Values, fixed: Values
) -> _Group:
    changes, size = fixed | sweep, 1
    if isinstance(source, str):
        size = min(episodes or MAX_CASES, len(suite(source)))
    elif isinstance(source, Family):
        size = episodes or 1
        layout_keys = type(source.random).model_fields
        if any(key.removeprefix("random.") in layout_keys for key in sweep):
            source, changes = source.replace(**changes), {}
    elif source.seed is None and (source.replace(**changes) if changes else source).is_random:
        size = episodes or 1
    return _Group(label, source, size, sweep, changes)
