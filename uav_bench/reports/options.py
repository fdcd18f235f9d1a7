"""What a user chooses to have in a run's tables and figures. None of it changes a flight."""

import math
import os
import uuid
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from uav_bench.runs.naming import method_of
from uav_bench.runs.results import Comparison, Row, record
from uav_env import Flight, InputError, Scenario
from uav_env.basics.errors import suggest

# The scoreboard's columns by the names that choose them, with 1 if the highest is the best.
COLUMNS = dict.fromkeys(("share", "iqm", "minus", "score", "flown_score", "flown_share"), 1)
COLUMNS |= {"legal": 1, "jain": 1, "gap": -1, "outage": -1, "shielded": -1, "seconds": -1}


def one_or_many(given: Any) -> tuple:
    """A text is a sequence too, but one name alone is never meant as its letters."""
    return (given,) if isinstance(given, str | os.PathLike) else tuple(given)


class MetricError(InputError):
    """A user's metric failed, after the flights were flown."""


@dataclass(frozen=True)
class Report:
    """The arguments of `compare` that have these names."""

    baseline: str | None = None
    metrics: Mapping[str, Callable[[Flight], float]] = field(default_factory=dict)
    whole_band: bool = False
    maths: bool = False
    columns: Sequence[str] = ()

    @property
    def identity(self) -> str:
        """Equal for reports that show the same. A metric may have changed unseen."""
        return uuid.uuid4().hex if self.metrics else repr(self)

    def check(self, names: Collection[str], scenarios: Iterable[Scenario]) -> None:
        """Raise `InputError` if it can't be made for the methods of these `names`."""
        labels = dict.fromkeys(method_of(name) for name in names)
        if self.baseline is not None and self.baseline not in labels:
            hint = suggest(self.baseline, labels)
            raise InputError(f"The baseline {self.baseline!r} is no method of this run. {hint}")
        if self.whole_band and not any(each.objective.unit == "bps/Hz" for each in scenarios):
            raise InputError("The whole band has no effect, as no score here is a rate.")
        for name, function in self.metrics.items():
            if not (isinstance(name, str) and name[:1].isalnum() and callable(function)):
                raise InputError(f"A metric is a name and a function of a Flight (got {name!r}).")
        self.check_columns(self.columns)
        if self.maths:
            from uav_bench.reports.figures import check_maths  # Matplotlib loads slowly.

            check_maths([*labels, *self.metrics])

    def check_columns(self, names: Sequence[str]) -> None:
        known = *COLUMNS, *self.metrics
        for name in names:
            if name.lstrip("+-") not in known:
                raise InputError(f"There is no column {name!r}. {suggest(name, known)}")

    def scale_for(self, scenario: Scenario) -> float:
        """What scores are multiplied by. A rate of the whole band is also a mean over the slots."""
        if not self.whole_band or scenario.objective.unit != "bps/Hz":
            return 1.0
        return 1 / (scenario.radio.subcarriers * scenario.flight.slots * scenario.utility.scale)

    def records(self, comparison: Comparison) -> list[Row]:
        """Its methods' records, with the metrics and what a scoreboard needs of its scenario."""
        scenario = comparison.scenario
        rows = [record(comparison, method) for method in comparison.results]
        for row, (method, result) in zip(rows, comparison.results.items(), strict=True):
            row["_scale"] = self.scale_for(scenario)
            row["_is_known_at_takeoff"] = scenario.is_known_at_takeoff
            for name, function in self.metrics.items():
                try:
                    value = float(function(result.flight)) if result.flight else math.nan
                except Exception as error:
                    raise MetricError(
                        f"The metric {name!r} failed on {method}'s flight in {scenario.name}, with "
                        f"{type(error).__name__}: {error}."
                    ) from error
                row[name] = value if math.isfinite(value) else None
        return rows
