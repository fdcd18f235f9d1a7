"""The files that `--out` writes when a run is complete."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from uav_bench.reports import charts, figures, markup, scoreboard
from uav_bench.reports.tables import scoreboard_rows
from uav_bench.runs.results import Comparison, flat, records, write_document
from uav_env.basics.files import atomic_path, write_text


def write_reports(
    folder: Path, comparisons: Iterable[Comparison], entries: Sequence[scoreboard.Entry]
) -> None:
    with atomic_path(folder / "results.json") as path, path.open("w", encoding="utf-8") as file:
        write_document(file, comparisons, [entry.summary for entry in entries])
    flights = (flat(row) for each in comparisons for row in records(each))
    markup.write_csv(folder / "flights.csv", flights)
    markup.write_csv(folder / "scoreboard.csv", (flat(entry.summary) for entry in entries))
    cells = scoreboard_rows(entries)
    headers = ["scenarios", *cells[0]]
    rows = [[entry.title, *row.values()] for entry, row in zip(entries, cells, strict=True)]
    write_text(folder / "scoreboard.md", markup.markdown_table(headers, rows, 2))
    write_text(folder / "scoreboard.tex", markup.latex_table(headers, rows, 2))
    figures.save_both(charts.profile_figure(entries), folder / "profile")
    if entries[0].sweep:
        figures.save_both(charts.sweep_figure(entries), folder / "sweep")
