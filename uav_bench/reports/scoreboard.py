"""Statistics over many scenarios."""

import json
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from uav_bench.runs.results import Comparison, Row, method_label, records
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


def estimate(sample: Floats, statistic: Callable[..., Any] = np.mean) -> Estimate | None:
    sample = sample[~np.isnan(sample)]
    if len(sample) < 2:
        return Estimate(float(sample[0]), None, None) if len(sample) else None
    batch = max(1, 100_000 // len(sample))
    options = {"n_resamples": _RESAMPLES, "vectorized": True, "method": "percentile", "rng": 0}
    interval = stats.bootstrap((sample,), statistic, batch=batch, **options).confidence_interval
    return Estimate(float(statistic(sample)), float(interval.low), float(interval.high))


interquartile_mean = partial(stats.trim_mean, proportiontocut=0.25)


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


def scoreboard(comparisons: Iterable[Comparison]) -> list[Entry]:
    samples: dict[tuple[str, str], dict[str, list[list[Any]]]] = defaultdict(dict)
    objectives = {}
    loose = set()
    unforeseeable = set()
    chosen = defaultdict(set)
    for comparison in comparisons:
        case = comparison.case
        objectives[key := (case.group, json.dumps(case.sweep))] = case.scenario.objective
        if (reference := comparison.reference) and reference.is_loose:
            loose.add(key)
        if not case.scenario.is_known_at_takeoff:
            unforeseeable.add(key)
        rows = {row["method"]: row for row in records(comparison)}
        dc = rows.get("dc", {}).get("share_of_best")
        for method, row in rows.items():
            row["minus_dc"] = None if dc is None or method == "dc" else row["share_of_best"] - dc
            row["flown_share"] = reference and (row["flown_score"] or 0.0) / reference.best
            row["legal"] = row["status"] == "feasible"
            samples[key].setdefault(method, []).append([row[column] for column in _COLUMNS])
            chosen[key, method].add(row.get("agent"))
    entries = []
    for key, methods in samples.items():
        for method, values in methods.items():
            group, sweep = key[0], json.loads(key[1])
            shares, summary = _summarised(np.array(values, float))
            summary = {"group": group, "sweep": sweep, "method": method} | summary
            if names := sorted(filter(None, chosen[key, method])):
                summary["agent"] = ", ".join(names)
            traits = objectives[key], key in loose, key not in unforeseeable
            entries.append(Entry(group, sweep, method, shares, summary, *traits))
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


def headers_for(entries: Iterable[Entry]) -> list[str]:
    """The columns of their table. Those of the online scheduler are shown where it matters."""
    is_scheduled = any(not entry.objective.traits.is_separable for entry in entries)
    flown = ["flown score", "flown share"] if is_scheduled else []
    shares = ["mean share", "IQM share", "minus dc"]
    return ["method", *shares, "score", *flown, "legal", "outage", "Jain", "s/flight"]


def cells(entry: Entry, headers: Iterable[str]) -> list[str]:
    """An entry as text, under some of the headers that `headers_for` gives."""
    row = entry.summary

    def number(key: str, spec: str) -> str:
        return "-" if row[key] is None else format(row[key], spec)

    def with_interval(key: str, spec: str) -> str:
        ends = f" [{number(f'{key}_low', spec)}, {number(f'{key}_high', spec)}]"
        return number(key, spec) + ("" if row[f"{key}_low"] is None else ends)

    score = f".{entry.objective.traits.decimals}f"
    texts = {
        "method": method_label(row),
        "mean share": with_interval("mean_share", ".3f"),
        "IQM share": with_interval("iqm_share", ".3f"),
        "minus dc": with_interval("minus_dc", "+.3f"),
        "score": number("mean_score", score),
        "flown score": number("mean_flown_score", score),
        "flown share": number("flown_share", ".3f"),
        "legal": number("legal_rate", ".1%"),
        "outage": number("outage_rate", ".1%"),
        "Jain": number("fairness", ".2f"),
        "s/flight": number("seconds", ".3f"),
    }
    return [texts[header] for header in headers]
