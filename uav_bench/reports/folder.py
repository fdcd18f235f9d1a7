"""The files that `--out` writes when a run is complete."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from uav_bench.reports import charts, figures, markup, scoreboard
from uav_bench.runs.results import Comparison, Row, flat, records, write_document
from uav_env.basics.files import atomic_path, write_text


def write_results(folder: Path, comparisons: Iterable[Comparison], extra: Row) -> None:
    with atomic_path(folder / "results.json") as path, path.open("w", encoding="utf-8") as file:
        write_document(file, comparisons, extra)


def write_reports(
    folder: Path, comparisons: Iterable[Comparison], entries: Sequence[scoreboard.Entry]
) -> None:
    write_results(folder, comparisons, {"scoreboard": [entry.summary for entry in entries]})
    flights = (flat(row) for each in comparisons for row in records(each))
    markup.write_csv(folder / "flights.csv", flights)
    markup.write_csv(folder / "scoreboard.csv", (flat(entry.summary) for entry in entries))
    shown = scoreboard.headers_for(entries)
    headers = ["scenarios", *shown]
    rows = [[entry.title, *scoreboard.cells(entry, shown)] for entry in entries]
    write_text(folder / "scoreboard.md", markup.markdown_table(headers, rows, 2))
    write_text(folder / "scoreboard.tex", markup.latex_table(headers, rows, 2))
    drawn = {"profile": charts.profile_figure(entries)}
    if entries[0].sweep:
        drawn["sweep"] = charts.sweep_figure(entries)
    for name, figure in drawn.items():
        figures.save_both(figure, folder / name)
