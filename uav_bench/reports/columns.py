"""The scoreboard's columns and the swept keys, as tables and figures name and show them."""

from typing import NamedTuple

from uav_bench.reports.options import COLUMNS, Report
from uav_bench.reports.scoreboard import Entry, yardstick_of
from uav_bench.runs.results import Row
from uav_env import Objective

_UNITS = {"dbm": "dBm", "db": "dB", "m": "m", "s": "s", "mps": "m/s", "hz": "Hz", "wh": "Wh"}
_UNITS |= {"w": "W", "mbit": "Mbit"}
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
    sign: int = 0  # It is 1 if the highest number is the best, and -1 if the lowest is.

    def values(self, row: Row) -> list[float]:
        """The number and any ends of its interval, or nothing."""
        values = (row.get(self.key + ending) for ending in ("", "_low", "_high"))
        return [each / self.unit for each in values if each is not None]

    def text(self, row: Row, has_interval: bool = True) -> str:
        value, *interval = [format(each, self.spec) for each in self.values(row)] or ["-"]
        return f"{value} [{', '.join(interval)}]" if interval and has_interval else value


def score_title(objective: Objective, report: Report) -> str:
    if report.whole_band and objective.is_sum_rate:
        return "Average sum rate (bps/Hz)"
    return f"{objective.traits.title or objective.kind} ({objective.unit})"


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
    """By the names in `options.COLUMNS`, and those of the metrics. Empty ones aren't shown."""
    report = entries[0].report
    score = score_title(entries[0].objective, report)
    if len({entry.objective.kind for entry in entries}) > 1:
        score = f"Score ({' or '.join(dict.fromkeys(each.objective.unit for each in entries))})"
    spec = score_spec(entries[0].objective, report)
    baseline = report.baseline or "dc"
    minus = f"minus {baseline}"
    table = {
        "share": ("mean share", "mean_share", ".3f", f"Share of the {yardstick_of(entries)}"),
        "iqm": ("IQM share", "iqm_share", ".3f", "Interquartile mean share"),
        "minus": (minus, f"minus_{baseline}", "+.3f", f"Share {minus}"),
        "score": ("score", "mean_score", spec, score),
        "gap": ("gap", "gap", ".1%", "Gap to the bound"),
        "flown_score": ("flown score", "mean_flown_score", spec, f"{score} as flown"),
        "flown_share": ("flown share", "flown_share", ".3f", "Share as flown"),
        "legal": ("legal", "legal_rate", ".1%", "Legal flights"),
        "outage": ("outage", "outage_rate", ".1%", "Slots in outage"),
        "shielded": ("shielded", "shielded_rate", ".1%", "Moves shielded"),
        "jain": ("Jain", "fairness", ".2f", "Jain's index"),
        "seconds": ("s/flight", "seconds", ".3f", "Time per flight (s)"),
    } | {name: (name, name, ".4g", name) for name in report.metrics}
    if not any(len(entry.shares) for entry in entries):
        table["minus"] = minus, f"score_minus_{baseline}", f"+{spec}", f"{score} {minus}"
    is_scheduled = any(not entry.objective.traits.is_separable for entry in entries)
    columns = {}
    for name, (header, key, form, title) in table.items():
        is_known = any(entry.summary[key] is not None for entry in entries)
        is_shown = is_known and (is_scheduled or not name.startswith("flown_"))
        columns[name] = Column(header, key, form, is_shown, title=title)
    return columns


def paper_column(entries: list[Entry], name: str) -> Column:
    """The column of this name, with any per cent sign in its title."""
    column = scoreboard_columns(entries)[name.lstrip("+-")]
    column = column._replace(sign={"+": 1, "-": -1}.get(name[0]) or COLUMNS.get(name, 0))
    if column.spec.endswith("%"):
        return column._replace(spec=".1f", unit=0.01, title=f"{column.title} (%)")
    return column
