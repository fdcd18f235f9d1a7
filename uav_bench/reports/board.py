"""The results of a comparison, to print, to draw in a notebook, or to take further."""

import json
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, islice
from pathlib import Path
from typing import TYPE_CHECKING

from uav_bench.reports.latex import latex_table
from uav_bench.reports.options import Report, one_or_many
from uav_bench.reports.scoreboard import Entry, scoreboard
from uav_bench.reports.tables import MAX_MAPS, Table, comparison_table, scoreboard_tables
from uav_bench.runs.results import FAILED, Comparison, Recorded, Row, flat
from uav_env.basics.errors import InputError, counted, suggest

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SHORT_LIST = 4
_PLOTS = ("maps", "profile", "sweep", "convergence")


@dataclass(eq=False)
class Board:
    """The results of `compare`. It prints as the command line's table, and as HTML in a notebook.

    Attributes:
        comparisons: For each scenario, its `scenario`, and its `results` and `flights` by method.
        is_batch: Whether it prints a scoreboard. A list of up to four has a table for each too.
        report: The options of its tables and figures.
        saved_rows: A file that has its records already, if there is one.

    Example:
        >>> import uav_bench
        >>> board = uav_bench.compare(["straight"], "paper-single", reference=False)
        >>> print(str(board).splitlines()[0])
        paper-single: 1 user, 1 zone, 50 slots, 10 dBm
        >>> [each.flights["straight"].feasible for each in board.comparisons]
        [True]
    """

    comparisons: Iterable[Comparison]
    is_batch: bool
    report: Report = Report()  # noqa: RUF009
    saved_rows: Path | None = None

    def _by_case(self) -> Iterator[list[Row]]:
        if self.saved_rows is None:
            yield from map(self.report.records, self.comparisons)
            return
        with self.saved_rows.open(encoding="utf-8") as file:
            yield from map(json.loads, file)

    @property
    def records(self) -> Iterator[Row]:
        """The `rows` one at a time, and before they are flattened."""
        return chain.from_iterable(self._by_case())

    @property
    def recorded(self) -> Recorded:
        """Each comparison with its records."""
        return zip(self.comparisons, self._by_case(), strict=True)

    @cached_property
    def rows(self) -> list[Row]:
        """A dict for each scenario and method, as in flights.csv."""
        return list(map(flat, self.records))

    @property
    def summary(self) -> list[Row]:
        """A dict for each group of scenarios and method, as in scoreboard.csv."""
        return [flat(entry.summary) for entry in self.entries]

    @cached_property
    def entries(self) -> list[Entry]:
        """The statistics of each method on each group of scenarios."""
        return scoreboard(self.records, self.report)

    @cached_property
    def failures(self) -> list[str]:
        """A sentence for each method that raised an error or gave an unusable answer."""
        causes = defaultdict(list)
        for rows in self._by_case():
            failed = (row for row in rows if row["message"].startswith(FAILED))
            # A scenario counts once, however many of a method's runs failed on it.
            for name, message in {row["method"]: row["message"] for row in failed}.items():
                causes[name].append(message.removeprefix(FAILED))
        return [
            f"{name} failed on {counted(len(own), 'scenario')}: {own[0]}"
            for name, own in causes.items()
        ]

    @property
    def tables(self) -> Iterable[Table]:
        """The tables that it prints as."""
        if self._shows_each:
            yield from (comparison_table(*each, self.report) for each in self.recorded)
        if self.is_batch:
            yield from scoreboard_tables(self.entries, self.failures)

    @property
    def _shows_each(self) -> bool:
        """Whether each scenario is shown by itself, as those of a short list are too."""
        if not self.is_batch:
            return True
        first = [rows[0] for rows in islice(self._by_case(), _SHORT_LIST + 1)]
        is_list = all("test_set" in row and not row["sweep"] for row in first)
        return is_list and len(first) <= _SHORT_LIST

    def latex(self, columns: Sequence[str] = (), intervals: bool | None = None) -> str:
        r"""Make a table of the methods by the first swept key's values, with the best in bold.

        Args:
            columns: Names such as "score", "gap", "share" and "legal", or those of metrics. A
                metric's best is bold if "+" or "-" before its name says which end that is. The
                default is that of `compare`.
            intervals: Whether to show them. By default they are shown if nothing is swept.

        Returns:
            A `tabular` that needs no package.

        Example:
            >>> import uav_bench
            >>> sweep = {"power_dbm": [10, 20]}
            >>> board = uav_bench.compare(["straight"], sweep=sweep, reference=False)
            >>> print(board.latex(["legal"]).splitlines()[-3])
            straight & 100.0 & 100.0 \\
        """
        columns = one_or_many(columns)
        self.report.check_columns(columns)
        return latex_table(self.entries, columns or self.report.columns, intervals)

    def plot(self, kind: str | None = None, column: str = "score", case: int = 0) -> "Figure":
        """Draw a figure. All but the maps are one IEEE column wide, and read in grey.

        Args:
            kind: "maps" of the flights, as `--plot` draws them, performance "profile"s, the
                "sweep", or the "convergence" of each method that has a `history`. The default is
                maps if each scenario has its table, and else the sweep or the profiles.
            column: What a sweep shows, by its name in `latex`. The default is the score.
            case: The scenario whose convergence is shown, counted from 0. The default is 0.

        Returns:
            A matplotlib `Figure`. Restyle it, call its `savefig`, or end a notebook's cell with it.

        Raises:
            InputError: If there would be more than 12 maps, or there is nothing to draw.
        """
        from uav_bench.reports import curves, maps

        if kind is None and not self._shows_each:
            kind = "sweep" if self.entries[0].sweep else "profile"
        if (column != "score" and kind != "sweep") or (case and kind != "convergence"):
            raise InputError("Only a sweep takes a column, and only the convergence a case.")
        self.report.check_columns([column])
        match kind:
            case "profile":
                return curves.profile_figure(self.entries)
            case "sweep":
                return curves.sweep_figure(self.entries, column)
            case "convergence":
                if case < 0 or not (chosen := list(islice(self.comparisons, case, case + 1))):
                    raise InputError(f"This run has no case {case}.")
                return curves.convergence_figure(chosen[0], self.report)
            case None | "maps":
                comparisons = list(islice(self.comparisons, MAX_MAPS + 1))
                if len(comparisons) > MAX_MAPS:
                    raise InputError(f"A plot takes at most {MAX_MAPS} scenarios.")
                return maps.flights_figure(comparisons, maths=self.report.maths)
        raise InputError(f"There is no plot {kind!r}. {suggest(str(kind), _PLOTS)}")

    def __repr__(self) -> str:
        return "".join(table.as_text() for table in self.tables).rstrip("\n")

    def _repr_html_(self) -> str:
        return "".join(table.as_html() for table in self.tables)
