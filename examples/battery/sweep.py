"""Throughput against energy as the battery grows, with the proved bound.

python examples/battery/sweep.py PICTURE [WATT_HOURS ...]
"""

import sys

from matplotlib.figure import Figure

import planners
import uav_env

SCENARIO = uav_env.load_scenario("random-energy", seed=1000)
STYLES = {"global": "o-", "dc": "s:", "greedy": "^-."}


def main(picture: str, batteries_wh: list[float]) -> None:
    curves: dict[str, list[tuple[float, float]]] = {name: [] for name in STYLES}
    bounds = []
    for battery_wh in batteries_wh:
        for name, curve in curves.items():
            result = planners.plan(SCENARIO.replace(battery_wh=battery_wh), name)
            if result.status != "feasible" or result.flight is None:
                print(f"{battery_wh:g} Wh, {name}: {result.message or result.status}")
                continue
            used_wh, throughput = result.flight.energy_j / 3600, result.flight.throughput
            print(f"{battery_wh:g} Wh, {name}: {throughput:.1f} bps/Hz on {used_wh:.3f} Wh")
            curve.append((used_wh, throughput))
            if result.upper_bound:
                print(f"{battery_wh:g} Wh, the bound: {result.upper_bound:.1f} bps/Hz")
                bounds.append((battery_wh, result.upper_bound))
    figure = Figure(figsize=(6.5, 4), layout="constrained")
    axes = figure.subplots()
    for name, curve in curves.items():
        axes.plot(*zip(*curve, strict=True), STYLES[name], label=name, markersize=4)
    axes.plot(*zip(*bounds, strict=True), "k_", label="the proved bound", markersize=14)
    axes.set(xlabel="Propulsion energy, Wh", ylabel="Throughput, bps/Hz")
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(picture, dpi=110)


if __name__ == "__main__":
    main(sys.argv[1], [float(each) for each in sys.argv[2:]] or [4, 4.25, 4.4, 4.6, 5, 5.5, 6, 7])
