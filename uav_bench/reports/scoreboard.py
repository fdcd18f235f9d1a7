"""Statistics over many scenarios."""

import json
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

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


def estimate(sample: Floats, trim: float = 0.0) -> tuple[float | None, float | None, float | None]:
    """The mean of the numbers in `sample`, less the share `trim` of them at each end.

    Its 95% percentile bootstrap interval follows. What they are too few for is None.
    """
    from scipy import stats  # It loads slowly.

    sample = sample[~np.isnan(sample)]
    if len(sample) < 2:
        return float(sample[0]) if len(sample) else None, None, None
    mean: Callable = partial(stats.trim_mean, proportiontocut=trim) if trim else np.mean
    batch = max(1, 100_000 // len(sample))
    options = {"n_resamples": _RESAMPLES, "vectorized": True, "method": "percentile", "rng": 0}
    interval = stats.bootstrap((sample,), mean, batch=batch, **options).confidence_interval
    return float(mean(sample)), float(interval.low), float(interval.high)


@dataclass(eq=False)
class Entry:
    """One method on one group of scenarios, whose comparisons may be too many for memory."""

    group: str
    sweep: dict[str, Any]
    method: str
    objective: Objective
    is_loose: bool = False  # Whether any of its scenarios has a wide gap.
    is_known_at_takeoff: bool = True  # Whether take-off shows all that will happen in them.
    samples: list[list[float | None]] = field(default_factory=list)  # Each flight's `_COLUMNS`.
    agents: set[str] = field(default_factory=set)  # Those that the method chose.

    @property
    def title(self) -> str:
        return ", ".join([self.group, *(f"{key}={value}" for key, value in self.sweep.items())])

    @cached_property
    def shares(self) -> Floats:
        """Of the optimum, for each scenario that has one."""
        shares = np.array(self.samples, float)[:, _COLUMNS.index("share_of_best")]
        return shares[~np.isnan(shares)]

    @cached_property
    def summary(self) -> Row:
        columns = dict(zip(_COLUMNS, np.array(self.samples, float).T, strict=True))
        for name in ("score", "flown_score"):
            columns[name] = np.nan_to_num(columns[name])
        known = {name for name, values in columns.items() if not np.isnan(values).all()}
        row: Row = {"group": self.group, "sweep": self.sweep, "method": self.method}
        row |= {"scenarios": len(self.samples), "with_optimum": len(self.shares)}
        row["hindsight"] = bool(columns["hindsight"].any())
        row["shield"] = bool(columns["shield"].all()) if "shield" in known else None
        for key, found in (
            ("mean_share", estimate(self.shares)),
            ("iqm_share", estimate(self.shares, trim=0.25)),
            ("minus_dc", estimate(columns["minus_dc"])),
        ):
            row |= dict(zip((key, f"{key}_low", f"{key}_high"), found, strict=True))
        for key, name in _MEANS.items():
            row[key] = float(np.nanmean(columns[name])) if name in known else None
        row["beats_reference"] = int(columns["beats_reference"].sum())
        if self.agents:
            row["agent"] = ", ".join(sorted(self.agents))
        return row


def yardstick_of(entries: Iterable[Entry]) -> str:
    """What their shares are shares of."""
    return "best found" if any(entry.is_loose for entry in entries) else "optimum"


def grouped(entries: Iterable[Entry], key: Callable[[Entry], str]) -> dict[str, list[Entry]]:
    groups = defaultdict(list)
    for entry in entries:
        groups[key(entry)].append(entry)
    return groups


def scoreboard(comparisons: Iterable[Comparison]) -> list[Entry]:
    """An entry for each method on each source of scenarios, at each point of a sweep."""
    entries: dict[tuple[str, str, str], Entry] = {}
    for each in comparisons:
        point = json.dumps(each.case.sweep)
        reference = each.reference
        rows = {row["method"]: row for row in records(each)}
        dc = rows.get("dc", {}).get("share_of_best")
        for method, row in rows.items():
            new = Entry(each.case.group, json.loads(point), method, each.scenario.objective)
            entry = entries.setdefault((new.group, point, method), new)
            entry.is_loose |= bool(reference and reference.is_loose)
            entry.is_known_at_takeoff &= each.scenario.is_known_at_takeoff
            row["minus_dc"] = None if dc is None or method == "dc" else row["share_of_best"] - dc
            row["flown_share"] = reference and (row["flown_score"] or 0.0) / reference.best
            row["legal"] = row["status"] == "feasible"
            entry.samples.append([row[column] for column in _COLUMNS])
            if "agent" in row:
                entry.agents.add(row["agent"])
    return list(entries.values())
