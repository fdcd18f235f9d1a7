"""The files that `--out` writes when a run is complete."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from uav_bench import charts, figures, markup, scoreboard
from uav_bench.results import Comparison, Row, records, write_document
from uav_env.files import atomic_path, write_text

_FAULTS = ("rate", "zone", "speed", "arrival")


def write_results(folder: Path, comparisons: Iterable[Comparison], extra: Row) -> None:
    with atomic_path(folder / "results.json") as path, path.open("w", encoding="utf-8") as file:
        write_document(file, comparisons, extra)


def write_reports(
    folder: Path, comparisons: Iterable[Comparison], entries: Sequence[scoreboard.Entry]
) -> None:
    write_results(folder, comparisons, {"scoreboard": [entry.summary for entry in entries]})
    markup.write_csv(
        folder / "flights.csv", (flat(r) for each in comparisons for r in records(each))
    )
    markup.write_csv(folder / "scoreboard.csv", (flat(entry.summary) for entry in entries))
    headers = ["scenarios", *scoreboard.HEADERS]
    rows = [[entry.title, *scoreboard.cells(entry)] for entry in entries]
    write_text(folder / "scoreboard.md", markup.markdown_table(headers, rows, 2))
    write_text(folder / "scoreboard.tex", markup.latex_table(headers, rows, 2))
    drawn = {"profile": charts.profile_figure(entries)}
    if entries[0].sweep:
        drawn["sweep"] = charts.sweep_figure(entries)
    for name, figure in drawn.items():
        figures.save_both(figure, folder / name)


def flat(row: Row) -> Row:
    """With a column for each swept key and each kind of violation."""
    cells: Row = {}
    for key, value in row.items():
        if key == "sweep":
            cells |= {f"sweep_{name}": each for name, each in value.items()}
        elif key == "violations":
            cells |= {f"{name}_violations": value and value[name] for name in _FAULTS}
        else:
            cells[key] = value
    return cells
