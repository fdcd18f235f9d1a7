"""The results of a comparison, to print, to draw in a notebook, or to take further."""

from collections import defaultdict
from collections.abc import Iterable
from functools import cached_property
from itertools import islice
from typing import TYPE_CHECKING

from uav_bench.reports.scoreboard import Entry, scoreboard
from uav_bench.reports.tables import MAX_MAPS, Table, comparison_table, scoreboard_tables
from uav_bench.runs.results import FAILED, Comparison, Row, flat, records
from uav_env.basics.errors import InputError, counted

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Board:
    """The results of `compare`. It prints as the command line's table, and as HTML in a notebook.

    Attributes:
        comparisons: For each scenario, its `scenario`, and its `results` and `flights` by method.
        is_batch: Whether it prints as one scoreboard, and not as a table for each scenario.

    Example:
        >>> import uav_bench
        >>> board = uav_bench.compare(["straight"], "paper-single", reference=False)
        >>> print(str(board).splitlines()[0])
        paper-single: 1 user, 1 zone, 50 slots, 10 dBm
        >>> [each.flights["straight"].feasible for each in board.comparisons]
        [True]
    """

    def __init__(self, comparisons: Iterable[Comparison], is_batch: bool) -> None:
        self.comparisons = comparisons
        self.is_batch = is_batch

    @cached_property
    def rows(self) -> list[Row]:
        """A dict for each scenario and method, as in flights.csv."""
        return [flat(row) for each in self.comparisons for row in records(each)]

    @property
    def summary(self) -> list[Row]:
        """A dict for each group of scenarios and method, as in scoreboard.csv."""
        return [flat(entry.summary) for entry in self.entries]

    @cached_property
    def entries(self) -> list[Entry]:
        """The statistics of each method on each group of scenarios."""
        return scoreboard(self.comparisons)

    @cached_property
    def failures(self) -> list[str]:
        """A sentence for each method that raised an error or gave an unusable answer."""
        causes = defaultdict(list)
        for comparison in self.comparisons:
            for name, result in comparison.results.items():
                if result.message.startswith(FAILED):
                    causes[name].append(result.message.removeprefix(FAILED))
        return [
            f"{name} failed on {counted(len(own), 'scenario')}: {own[0]}"
            for name, own in causes.items()
        ]

    @property
    def tables(self) -> Iterable[Table]:
        """The tables that it prints as."""
        if self.is_batch:
            return scoreboard_tables(self.entries, self.failures)
        return map(comparison_table, self.comparisons)

    def plot(self) -> "Figure":
        """Draw the flights as `--plot` does, or for a scoreboard, the performance profiles.

        Returns:
            A matplotlib `Figure`. Call its `savefig`, or end a notebook's cell with it.

        Raises:
            InputError: If there would be more than 12 maps.
        """
        from uav_bench.reports import figures, maps

        if self.is_batch:
            return figures.profile_figure(self.entries)
        comparisons = list(islice(self.comparisons, MAX_MAPS + 1))
        if len(comparisons) > MAX_MAPS:
            raise InputError(f"A plot takes at most {MAX_MAPS} scenarios.")
        return maps.flights_figure(comparisons)

    def __repr__(self) -> str:
        return "".join(table.as_text() for table in self.tables).rstrip("\n")

    def _repr_html_(self) -> str:
        return "".join(table.as_html() for table in self.tables)
