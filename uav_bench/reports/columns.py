"""The scoreboard's columns and the swept keys, as tables and figures name and show them."""

from typing import NamedTuple

from uav_bench.reports.options import Report
from uav_bench.reports.scoreboard import Entry, yardstick_of
from uav_bench.runs.results import Row
from uav_env import Objective

_UNITS = {"dbm": "dBm", "db": "dB", "m": "m", "s": "s", "mps": "m/s", "hz": "Hz", "wh": "Wh"}
_UNITS |= {"w": "W", "mbit": "Mbit"}
_SCORES = {
    "sum-rate": "Throughput",
    "max-min": "Max-min rate",
    "proportional-fair": "Geometric mean rate",
    "collect": "Data collected",
    "energy-efficiency": "Energy efficiency",
}
_KEYS = {
    "power_dbm": "Power per subcarrier (dBm)",
    "duration_s": "Flight duration (s)",
    "max_speed_mps": "Maximum speed (m/s)",
    "slot_s": "Slot length (s)",
    "min_rate": "Minimum rate (bps/Hz)",
    **{key: f"Number of {key}" for key in ("users", "zones", "subcarriers")},
}


class Column(NamedTuple):
    """How a table shows the number under `key`, and its interval if it has one."""

    header: str
    key: str
    spec: str
    is_shown: bool = True
    unit: float = 1.0
    title: str = ""  # What a paper calls it, with its unit.
    best: int = 0  # 1 if the highest is the best, and -1 if the lowest is.

    def values(self, row: Row) -> list[float]:
        """The number and any ends of its interval, or nothing."""
        values = (row.get(self.key + ending) for ending in ("", "_low", "_high"))
        return [each / self.unit for each in values if each is not None]

    def text(self, row: Row, has_interval: bool = True) -> str:
        value, *interval = [format(each, self.spec) for each in self.values(row)] or ["-"]
        return f"{value} [{', '.join(interval)}]" if interval and has_interval else value


def score_title(objective: Objective, report: Report) -> str:
    is_mean = report.whole_band and objective.is_sum_rate
    return f"{'Average sum rate' if is_mean else _SCORES.get(objective.kind, objective.kind)} ({objective.unit})"


def score_spec(objective: Objective, report: Report) -> str:
    return ".3f" if report.whole_band else f".{objective.traits.decimals}f"


def key_title(key: str) -> str:
    """A scenario's key in words, with its unit."""
    name = key.rpartition(".")[2]
    words, _, unit = name.rpartition("_")
    title = f"{words.capitalize()} ({_UNITS[unit]})" if unit in _UNITS else name.capitalize()
    whose = f" of {key.partition('.')[0]}" if "[" in key else ""
    return _KEYS.get(name, title.replace("_", " ")) + whose


def scoreboard_columns(entries: list[Entry]) -> dict[str, Column]:
    """By the names in `options.COLUMNS`, and those of the metrics."""
    report = entries[0].report
    score = score_title(entries[0].objective, report)
    spec = score_spec(entries[0].objective, report)
    yardstick = yardstick_of(entries)
    baseline = report.baseline or "dc"
    has_shares = any(len(entry.shares) for entry in entries)
    is_scheduled = any(not entry.objective.traits.is_separable for entry in entries)
    is_shielded = any(entry.summary["shielded_rate"] is not None for entry in entries)
    minus = Column(
        f"minus {baseline}", f"minus_{baseline}", "+.3f", title=f"Share minus {baseline}"
    )
    if not has_shares:
        title = f"{score} minus {baseline}"
        minus = minus._replace(key=f"score_{minus.key}", spec=f"+{spec}", title=title)
    return {
        "share": Column(
            "mean share", "mean_share", ".3f", title=f"Share of the {yardstick}", best=1
        ),
        "iqm": Column("IQM share", "iqm_share", ".3f", title="Interquartile mean share", best=1),
        "minus": minus._replace(best=1),
        "score": Column("score", "mean_score", spec, title=score, best=1),
        "gap": Column("gap", "gap", ".1%", has_shares, title="Gap to the bound", best=-1),
        "flown_score": Column(
            "flown score", "mean_flown_score", spec, is_scheduled, title=f"{score} as flown", best=1
        ),
        "flown_share": Column(
            "flown share", "flown_share", ".3f", is_scheduled, title="Share as flown", best=1
        ),
        "legal": Column("legal", "legal_rate", ".1%", title="Legal flights", best=1),
        "outage": Column("outage", "outage_rate", ".1%", title="Slots in outage", best=-1),
        "shielded": Column(
            "shielded", "shielded_rate", ".1%", is_shielded, title="Moves shielded", best=-1
        ),
        "jain": Column("Jain", "fairness", ".2f", title="Jain's index", best=1),
        "seconds": Column("s/flight", "seconds", ".3f", title="Time per flight (s)", best=-1),
    } | {name: Column(name, name, ".4g", title=name) for name in report.metrics}


def for_a_paper(entries: list[Entry], name: str) -> Column:
    """The column of this name, with any per cent sign in its title. "+" or "-" marks the best."""
    column = scoreboard_columns(entries)[name.lstrip("+-")]
    column = column._replace(best={"+": 1, "-": -1}.get(name[0], column.best))
    if column.spec.endswith("%"):
        return column._replace(spec=".1f", unit=0.01, title=f"{column.title} (%)")
    return column
