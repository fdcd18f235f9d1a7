"""The max-min rate against the flight's duration, for one UAV and for two.

python examples/six-users/duration.py PICTURE [SECONDS ...]
"""

import sys
from pathlib import Path

from matplotlib.figure import Figure

import planners
import uav_env

TWO = uav_env.load_scenario(Path(__file__).with_name("two-uavs.toml"))
ONE = TWO.replace(uavs=[{"start": (0, 200), "end": (0, 200)}])


def rates(scenario: uav_env.Scenario) -> list[float]:
    """The least rate with `dc` and with `global`, and the bound, in bps/Hz of the whole band."""
    local, best = (planners.plan(scenario, name) for name in ("dc", "global"))
    scores = [each.flight.score if each.flight else 0.0 for each in (local, best)]
    return [value / scenario.radio.subcarriers for value in (*scores, best.upper_bound or 0.0)]


def main(picture: str, durations: list[float]) -> None:
    figure = Figure(figsize=(9, 4), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True)
    for axes, title, scenario in zip(panels, ("One UAV", "Two UAVs"), (ONE, TWO), strict=True):
        rows = [rates(scenario.replace(duration_s=seconds)) for seconds in durations]
        for seconds, (local, best, bound) in zip(durations, rows, strict=True):
            print(f"{title}, {seconds:g} s: dc {local:.3f}, global {best:.3f}, bound {bound:.3f}")
        lines = ("dc", "s:"), ("global", "o-"), ("the proved bound", "k--")
        for values, (label, style) in zip(zip(*rows, strict=True), lines, strict=True):
            axes.plot(durations, values, style, label=label)
        axes.set(title=title, xlabel="Duration, s", xticks=durations)
        axes.grid(alpha=0.3)
    panels[0].set(ylabel="Max-min rate, bps/Hz")
    panels[0].legend()
    figure.savefig(picture, dpi=110)


if __name__ == "__main__":
    main(sys.argv[1], [float(each) for each in sys.argv[2:]] or [20, 40, 60, 90, 120, 180])
