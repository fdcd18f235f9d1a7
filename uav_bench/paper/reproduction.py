"""The paper's four result figures, with `global` added."""

import textwrap
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from uav_bench.paper.claims import Claim, Sweep, check_claims, paper_flight
from uav_bench.reports import figures, maps
from uav_bench.reports.board import Board
from uav_bench.reports.figures import Figure
from uav_bench.reports.folder import write_csv
from uav_bench.runs.results import Comparison
from uav_env import InputError
from uav_env.basics.files import write_text
from uav_env.render import style

CASES = ("paper-single", "paper-multi")
SCHEMES = ("dc", "global", "no-nfz", "detour", "straight")
POWERS_DBM = tuple(range(21))
_SHOWN_DBM = 10
_COLUMNS = ("method", "status", "throughput", "score", "upper_bound", "outage_rate")
_RECONSTRUCTED = (
    "The paper doesn't give its multi-user layout. This one is a reconstruction, chosen to turn "
    "infeasible below 7 dBm, so that threshold is a calibration and not a reproduced result."
)


def write_paper(folder: Path, board: Board) -> str:
    """Write the figures, their numbers and the claims. Return the claims as text."""
    if board.failures:
        raise InputError(f"{board.failures[0]} Add --resume to try it again.")
    sweeps: dict[str, Sweep] = {"single": {}, "multi": {}}
    for each in board.comparisons:
        sweeps[each.case.group.removeprefix("paper-")][each.case.sweep["power_dbm"]] = each
    for name, sweep in sweeps.items():
        note = " (reconstructed)" if name == "multi" else ""
        _write_trajectories(sweep[_SHOWN_DBM], note, folder / f"{name}-user-trajectories")
        stem = folder / f"{name}-user-throughput"
        figures.save_both(_power_figure(sweep, f"paper-{name}{note}"), stem)
        own = (row for row in board.records if row["group"] == f"paper-{name}")
        rows = [row["sweep"] | {key: row[key] for key in _COLUMNS} for row in own]
        write_csv(stem.with_suffix(".csv"), rows.copy)
    text = _as_text(check_claims(sweeps["single"], sweeps["multi"], _SHOWN_DBM))
    write_text(folder / "claims.txt", text)
    return text


def _write_trajectories(comparison: Comparison, note: str, stem: Path) -> None:
    figure = maps.flights_figure([comparison])
    figure.axes[0].set_title(figure.axes[0].get_title() + note)
    figures.save_both(figure, stem)
    points = [
        {"method": method, "slot": slot, "x_m": x, "y_m": y}
        for method, flight in comparison.flights.items()
        for slot, (x, y) in enumerate(flight.trajectory.tolist())
    ]
    write_csv(stem.with_suffix(".csv"), points.copy)


def _as_text(claims: Sequence[Claim]) -> str:
    wrap = textwrap.TextWrapper(100, subsequent_indent=" " * 18).wrap
    lines = []
    for claim in claims:
        verdict = "fitted" if claim.calibrated else "holds"
        lines += wrap(f"{verdict if claim.holds else 'DIFFERS':8}paper:    {claim.says}")
        lines += wrap(f"{'':8}measured: {claim.measured}")
    tested = [claim.holds for claim in claims if not claim.calibrated]
    total = f"{sum(tested)} of {len(tested)} claims are reproduced."
    lines += ["", f"{total} The 7 dBm claim is counted apart."]
    return "\n".join([*lines, *textwrap.wrap(_RECONSTRUCTED, 100), ""])


def _power_figure(sweep: Sweep, title: str) -> Figure:
    """Below the curves, a row for each scheme marks the powers at which it has no legal flight."""
    figure = Figure(figsize=(6.2, 5.4), layout="constrained")
    axes, marks = figure.subplots(2, sharex=True, height_ratios=(4, 1))
    powers = np.array(list(sweep))

    for index, name in enumerate(SCHEMES):
        flights = (paper_flight(name, each) for each in sweep.values())
        heights = np.array([flight.throughput if flight else np.nan for flight in flights])
        look = figures.method_style(index) | {"linewidth": 1.2, "zorder": 4 - index / 9}
        axes.plot(powers, heights, label=name, markersize=4, **look)
        missing = powers[np.isnan(heights)]
        marks.plot(missing, np.full(len(missing), index), "x", color=look["color"], markersize=5)
    if proved := [p for p, each in sweep.items() if each.results["global"].status == "infeasible"]:
        for each in (axes, marks):
            each.axvspan(-0.5, max(proved) + 0.5, color=style.GRID, label="proved infeasible", lw=0)
    axes.set(title=title, ylabel="throughput (bps/Hz)", ylim=(0, None))
    axes.legend(loc="upper left", fontsize=9)
    figures.add_grid(axes)
    marks.set_yticks(range(len(SCHEMES)), SCHEMES, fontsize=8)
    marks.set_title("× no flight that meets every minimum rate", fontsize=9)
    marks.set(xlabel="power per subcarrier (dBm)", xticks=powers[::2])
    marks.set(xlim=(powers[0] - 0.5, powers[-1] + 0.5), ylim=(len(SCHEMES) - 0.4, -0.6))
    return figure
