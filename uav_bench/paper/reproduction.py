"""The paper's four result figures, with `global` added."""

import textwrap
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from planners import PlanResult
from uav_bench.paper.claims import Claim, Sweep, check_claims, counts_in_paper
from uav_bench.reports import figures, markup
from uav_bench.runs.results import FAILED, Comparison, records
from uav_env import InputError
from uav_env.basics.files import write_text
from uav_env.render import style

CASES = ("paper-single", "paper-multi")
SCHEMES = ("dc", "global", "no-nfz", "detour", "straight")
POWERS_DBM = tuple(range(21))
_SHOWN_DBM = 10
_RECONSTRUCTED = (
    "The paper doesn't give its multi-user layout. This one is a reconstruction, chosen to turn "
    "infeasible below 7 dBm, so that threshold is a calibration and not a reproduced result."
)


def write_paper(folder: Path, comparisons: Iterable[Comparison]) -> str:
    """Write the figures, their numbers and the claims. Return the claims as text."""
    sweeps: dict[str, Sweep] = {"single": {}, "multi": {}}
    for each in comparisons:
        sweeps[each.case.group.removeprefix("paper-")][each.case.sweep["power_dbm"]] = each
        for name, result in each.results.items():
            if result.message.startswith(FAILED):
                raise InputError(f"{name}: {result.message} Add --resume to try it again.")
    for name, sweep in sweeps.items():
        note = " (reconstructed)" if name == "multi" else ""
        shown = sweep[_SHOWN_DBM]
        trajectories = figures.flights_figure([shown])
        trajectories.axes[0].set_title(trajectories.axes[0].get_title() + note)
        figures.save_both(trajectories, folder / f"{name}-user-trajectories")
        points = (
            {"method": method, "slot": slot, "x_m": x, "y_m": y}
            for method, flight in shown.flights.items()
            for slot, (x, y) in enumerate(flight.trajectory.tolist())
        )
        markup.write_csv(folder / f"{name}-user-trajectories.csv", points)
        figures.save_both(
            _power_figure(sweep, f"paper-{name}{note}"), folder / f"{name}-user-throughput"
        )
        keys = ("method", "status", "throughput", "score", "upper_bound", "outage_rate")
        rows = (
            {"power_dbm": power} | {key: row[key] for key in keys}
            for power, each in sweep.items()
            for row in records(each)
        )
        markup.write_csv(folder / f"{name}-user-throughput.csv", rows)
    text = _as_text(check_claims(sweeps["single"], sweeps["multi"], _SHOWN_DBM))
    write_text(folder / "claims.txt", text)
    return text


def _as_text(claims: Sequence[Claim]) -> str:
    lines = []
    for claim in claims:
        verdict = "DIFFERS" if not claim.holds else "fitted" if claim.calibrated else "holds"
        parts = (f"{verdict:8}paper:", claim.says), (f"{'':8}measured:", claim.measured)
        for lead, words in parts:
            lines += textwrap.wrap(
                words, 100, initial_indent=f"{lead:18}", subsequent_indent=" " * 18
            )
    tested = [claim.holds for claim in claims if not claim.calibrated]
    total = (
        f"{sum(tested)} of {len(tested)} claims are reproduced. The 7 dBm claim is counted apart."
    )
    return "\n".join([*lines, "", total, *textwrap.wrap(_RECONSTRUCTED, 100), ""])


def _power_figure(sweep: Sweep, title: str) -> Figure:
    """Below the curves, a row for each scheme marks the powers at which it has no legal flight."""
    figure = Figure(figsize=(6.2, 5.4), layout="constrained")
    axes, marks = figure.subplots(2, sharex=True, height_ratios=(4, 1))
    powers = np.array(list(sweep))

    def height(name: str, result: PlanResult) -> float:
        return (
            result.flight.throughput if result.flight and counts_in_paper(name, result) else np.nan
        )

    for index, name in enumerate(SCHEMES):
        heights = np.array([height(name, each.results[name]) for each in sweep.values()])
        look = figures.method_style(index)
        axes.plot(
            powers, heights, label=name, markersize=4, linewidth=1.2, zorder=4 - index / 9, **look
        )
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
