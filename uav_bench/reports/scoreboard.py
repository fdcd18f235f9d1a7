"""Statistics over many scenarios, and over a method's training runs."""

import json
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np

from uav_bench.reports.options import Report
from uav_bench.runs.results import Row
from uav_env import Objective
from uav_env.basics.jit import Floats, Ints

_RESAMPLES = 9999
_MANY = 2000  # More scenarios get a tenth of the resamples, as their intervals are narrow anyway.
_LOOSE = 0.98  # Below this share of the bound, the optimum may be well above the best flight.
# The summary has the mean of each of these columns, under the same name.
_MEANS = ["share_of_bound", "mean_flown_score", "flown_share", "legal_rate", "outage_rate"]
_MEANS += ["shielded_rate", "fairness", "energy_j", "bits_per_joule", "seconds"]
_SCORES = ("score", "mean_flown_score", "best_score", "bound")  # These are in the objective's unit.
_FACTS = ("beats_reference", "is_record", "hindsight", "_is_known_at_takeoff")
_COLUMNS = (*_MEANS, *_SCORES, *_FACTS, "share_of_best")
_SHIELDS = (False, "arrival", True)  # From the weakest to the strongest.
Estimate = tuple[float | None, float | None, float | None]


def estimate(sample: Floats, trim: float = 0.0, minus: Floats | None = None) -> Estimate:
    """The mean of `sample` (scenarios, runs), less the share `trim` of it at each end.

    Its 95% percentile bootstrap interval follows. What the numbers are too few for is None. The
    scenarios and the runs are resampled as two strata, and a run keeps its flights on all
    scenarios, as they share its luck in training. The mean of `minus` is subtracted, which has the
    same scenarios and runs of its own.
    """
    tables = [np.column_stack([each]) for each in (sample, minus) if each is not None]
    is_known = ~np.isnan(np.hstack(tables)).any(axis=1)
    if not is_known.any():
        return None, None, None
    tables = [table[is_known] for table in tables]
    average: Callable = np.mean
    if trim:
        from scipy.stats import trim_mean  # It loads slowly.

        average = partial(trim_mean, proportiontocut=trim)

    def statistic(scenarios: Ints, *runs: Ints) -> Floats:
        pairs = zip(tables, runs, strict=True)
        drawn = (table[scenarios[:, :, None], own[:, None]] for table, own in pairs)
        mean, *other = (average(each.reshape(len(each), -1), axis=1) for each in drawn)
        return mean - sum(other)

    sizes = len(tables[0]), *(table.shape[1] for table in tables)
    mean = float(statistic(*(np.arange(size)[None] for size in sizes))[0])
    if max(sizes) < 2:
        return mean, None, None
    rng = np.random.default_rng(0)
    resamples = _RESAMPLES if sizes[0] <= _MANY else _RESAMPLES // 10
    batches = np.array_split(range(resamples), min(resamples, 1 + tables[0].size // 10))
    found = [statistic(*(rng.integers(n, size=(len(each), n)) for n in sizes)) for each in batches]
    low, high = np.percentile(np.concatenate(found), [2.5, 97.5])
    return mean, float(low), float(high)


@dataclass(eq=False)
class Entry:
    """One method on one group of scenarios, whose comparisons may be too many for memory."""

    group: str
    sweep: dict[str, Any]
    method: str
    objective: Objective
    report: Report
    baseline: "Entry | None" = None  # The method that it is paired with.
    is_loose: bool = False  # Whether any of its scenarios has a wide gap.
    shields: set = field(default_factory=set)
    agents: set[str] = field(default_factory=set)  # Those that the method chose.
    samples: dict[int, list] = field(default_factory=lambda: defaultdict(list))  # By run.

    def add(self, row: Row) -> None:
        """Take in the record of one flight."""
        best = row["best_score"]
        self.is_loose |= bool(best and best < _LOOSE * row["bound"])
        self.shields |= {row["shield"]} - {None}
        self.agents |= {row.get("agent", "")} - {""}
        row = row | {"score": row["score"] or 0.0, "best_score": best or 0.0}
        row["mean_flown_score"] = row["flown_score"] or 0.0
        row["flown_share"] = best and row["mean_flown_score"] / best
        row["legal_rate"] = row["status"] == "feasible"
        row |= {key: row[key] * row["_scale"] for key in _SCORES if row[key]}
        values = [row.get(column) for column in (*_COLUMNS, *self.report.metrics)]
        self.samples[row.get("run", 0)].append(values)

    @property
    def title(self) -> str:
        return _title(self.group, self.sweep.items())

    @cached_property
    def columns(self) -> dict[str, Floats]:
        """Each of the flights' numbers, as an array (scenarios, runs) with NaN for none."""
        table = np.array(list(self.samples.values()), float).T
        return dict(zip((*_COLUMNS, *self.report.metrics), table, strict=True))

    @property
    def shares(self) -> Floats:
        """Of the optimum, for each flight whose scenario has one."""
        shares = self.columns["share_of_best"]
        return shares[~np.isnan(shares)]

    @cached_property
    def summary(self) -> Row:
        columns = self.columns
        scenarios, runs = columns["score"].shape
        row: Row = {"group": self.group, "sweep": self.sweep, "method": self.method}
        row |= {"scenarios": scenarios, "runs": runs, "with_optimum": len(self.shares) // runs}
        row["hindsight"] = bool(columns["hindsight"].any())
        row["shield"] = min(self.shields, key=_SHIELDS.index, default=None)
        row |= _estimated("mean_share", columns["share_of_best"])
        row |= _estimated("iqm_share", columns["share_of_best"], trim=0.25)
        for key, name in (("minus", "share_of_best"), ("score_minus", "score")):
            minus = self.baseline.columns[name] if self.baseline else np.full(scenarios, np.nan)
            row |= _estimated(f"{key}_{self.report.baseline or 'dc'}", columns[name], minus=minus)
        row |= _estimated("mean_score", columns["score"])
        row |= _estimated("gap", 1 - columns["share_of_bound"])
        for key in _MEANS:
            row[key] = None if np.isnan(columns[key]).all() else float(np.nanmean(columns[key]))
        # A mean over fewer scenarios would be no bound on the mean score.
        is_bounded = not np.isnan(columns["bound"]).any()
        row["mean_best"] = float(columns["best_score"].mean()) if is_bounded else None
        row["mean_bound"] = float(columns["bound"].mean()) if is_bounded else None
        row["beats_reference"] = int(columns["beats_reference"].any(axis=1).sum())
        row["records"] = int((columns["is_record"] == 1).any(axis=1).sum())
        if self.agents:
            row["agent"] = ", ".join(sorted(self.agents))
        for name in self.report.metrics:
            row |= _estimated(name, columns[name])
        return row


def _estimated(key: str, sample: Floats, **options: Any) -> Row:
    return dict(zip((key, f"{key}_low", f"{key}_high"), estimate(sample, **options), strict=True))


def _title(group: str, swept: Iterable[tuple[str, Any]]) -> str:
    return ", ".join([group, *(f"{key}={value}" for key, value in swept)])


def yardstick_of(entries: Iterable[Entry]) -> str:
    """What their shares are shares of."""
    return "best found" if any(entry.is_loose for entry in entries) else "optimum"


def grouped(entries: Iterable[Entry], key: Callable[[Entry], str]) -> dict[str, list[Entry]]:
    groups = defaultdict(list)
    for entry in entries:
        groups[key(entry)].append(entry)
    return groups


def panels_of(entries: list[Entry]) -> dict[str, list[Entry]]:
    """By title, the entries that differ only in their method and their first swept value."""
    return grouped(entries, lambda entry: _title(entry.group, list(entry.sweep.items())[1:]))


def scoreboard(rows: Iterable[Row], report: Report) -> list[Entry]:
    """An entry for each method on each source of scenarios, at each point of a sweep."""
    entries: dict[tuple[str, str, str], Entry] = {}
    for row in rows:
        group = row.get("test_set") or row["group"]
        key = group, json.dumps(row["sweep"]), row["method"]
        if key not in entries:
            objective = Objective(kind=row.get("objective", "sum-rate"))
            entries[key] = Entry(group, row["sweep"], row["method"], objective, report)
        entries[key].add(row)
    for (group, point, _), entry in entries.items():
        baseline = entries.get((group, point, report.baseline or "dc"))
        entry.baseline = None if baseline is entry else baseline
    return list(entries.values())
