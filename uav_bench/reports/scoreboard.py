"""Statistics over many scenarios."""

import json
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from uav_bench.runs.results import Comparison, Row, records
from uav_env import Objective
from uav_env.basics.jit import Floats

_RESAMPLES = 9999
# Each of these keys of the summary is the mean of a column of the flights' records.
_MEANS = {
    "share_of_bound": "share_of_bound",
    "mean_score": "score",
    "mean_flown_score": "flown_score",
    "flown_share": "flown_share",
    "legal_rate": "legal",
    **{key: key for key in ("outage_rate", "fairness", "energy_j", "bits_per_joule", "seconds")},
}
_COLUMNS = (*_MEANS.values(), "share_of_best", "minus_dc", "hindsight", "beats_reference", "shield")


class Estimate(NamedTuple):
    """With a 95% percentile bootstrap interval, which one sample can't give."""

    value: float
    low: float | None
    high: float | None


def estimate(sample: Floats, statistic: Callable[..., Floats] = np.mean) -> Estimate | None:
    """The `statistic` of the numbers in `sample`, or None if it holds only NaN."""
    from scipy import stats  # It loads slowly.

    sample = sample[~np.isnan(sample)]
    if len(sample) < 2:
        return Estimate(float(sample[0]), None, None) if len(sample) else None
    batch = max(1, 100_000 // len(sample))
    options = {"n_resamples": _RESAMPLES, "vectorized": True, "method": "percentile", "rng": 0}
    interval = stats.bootstrap((sample,), statistic, batch=batch, **options).confidence_interval
    return Estimate(float(statistic(sample)), float(interval.low), float(interval.high))


def interquartile_mean(sample: Floats, axis: int = 0) -> Floats:
    from scipy import stats

    return stats.trim_mean(sample, 0.25, axis)


@dataclass(frozen=True, eq=False)
class Entry:
    """One method on one group of scenarios."""

    group: str
    sweep: dict[str, Any]
    method: str
    shares: Floats  # Of the optimum, for each scenario that has one.
    summary: Row
    objective: Objective
    is_loose: bool  # Whether any of its scenarios has a wide gap.
    is_known_at_takeoff: bool  # Whether take-off shows all that will happen in them.

    @property
    def title(self) -> str:
        return ", ".join([self.group, *(f"{key}={value}" for key, value in self.sweep.items())])


def yardstick_of(entries: Iterable[Entry]) -> str:
    """What their shares are shares of."""
    return "best found" if any(entry.is_loose for entry in entries) else "optimum"


def grouped(entries: Iterable[Entry], key: Callable[[Entry], str]) -> dict[str, list[Entry]]:
    groups = defaultdict(list)
    for entry in entries:
        groups[key(entry)].append(entry)
    return groups


@dataclass
class _Group:
    """What is kept of one group's comparisons, which may be too many for memory."""

    objective: Objective
    is_loose: bool = False
    is_known_at_takeoff: bool = True
    samples: dict[str, list[list[float | None]]] = field(default_factory=dict)  # By method.
    agents: dict[str, set[str]] = field(default_factory=dict)  # Those that each method chose.

    def add(self, comparison: Comparison) -> None:
        reference = comparison.reference
        self.is_loose |= bool(reference and reference.is_loose)
        self.is_known_at_takeoff &= comparison.scenario.is_known_at_takeoff
        rows = {row["method"]: row for row in records(comparison)}
        dc = rows.get("dc", {}).get("share_of_best")
        for method, row in rows.items():
            row["minus_dc"] = None if dc is None or method == "dc" else row["share_of_best"] - dc
            row["flown_share"] = reference and (row["flown_score"] or 0.0) / reference.best
            row["legal"] = row["status"] == "feasible"
            self.samples.setdefault(method, []).append([row[column] for column in _COLUMNS])
            if "agent" in row:
                self.agents.setdefault(method, set()).add(row["agent"])


def scoreboard(comparisons: Iterable[Comparison]) -> list[Entry]:
    """An entry for each method on each source of scenarios, at each point of a sweep."""
    groups: dict[tuple[str, str], _Group] = {}
    for each in comparisons:
        key = each.case.group, json.dumps(each.case.sweep)
        groups.setdefault(key, _Group(each.scenario.objective)).add(each)
    entries = []
    for (name, point), group in groups.items():
        sweep = json.loads(point)
        for method, values in group.samples.items():
            shares, summary = _summarised(np.array(values, float))
            summary = {"group": name, "sweep": sweep, "method": method} | summary
            if method in group.agents:
                summary["agent"] = ", ".join(sorted(group.agents[method]))
            traits = group.objective, group.is_loose, group.is_known_at_takeoff
            entries.append(Entry(name, sweep, method, shares, summary, *traits))
    return entries


def _summarised(values: Floats) -> tuple[Floats, Row]:
    """The shares and the statistics of `values`, which has a row of `_COLUMNS` for each flight."""
    columns = dict(zip(_COLUMNS, values.T, strict=True))
    for name in ("score", "flown_score"):
        columns[name] = np.nan_to_num(columns[name])
    shares = columns["share_of_best"][~np.isnan(columns["share_of_best"])]
    summary: Row = {"scenarios": len(values), "with_optimum": len(shares)}
    summary["hindsight"] = bool(columns["hindsight"].any())
    summary["shield"] = None if np.isnan(columns["shield"]).all() else bool(columns["shield"].all())
    for key, found in (
        ("mean_share", estimate(shares)),
        ("iqm_share", estimate(shares, interquartile_mean)),
        ("minus_dc", estimate(columns["minus_dc"])),
    ):
        summary |= dict(zip((key, f"{key}_low", f"{key}_high"), found or [None] * 3, strict=True))
    for key, name in _MEANS.items():
        summary[key] = None if np.isnan(columns[name]).all() else float(np.nanmean(columns[name]))
    summary["beats_reference"] = int(columns["beats_reference"].sum())
    return shares, summary
