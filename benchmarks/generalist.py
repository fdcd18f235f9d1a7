"""`generalist` on unseen layouts: how often it is legal, its share off its family, and its time."""

from pathlib import Path

import numpy as np

import agents
import planners
import uav_env
from tests.support.layouts import polygon_layout
from uav_env.inputs.loading import from_data

HARBOUR = Path(__file__).parents[1] / "examples/harbour/harbour.toml"


def compare_times(label: str, scenarios: list[uav_env.Scenario], agent: agents.Agent) -> None:
    """Each method gets a fresh copy, so that neither finds the zones prepared by the other."""
    ours = np.array([agents.fly(each.replace(), agent).seconds for each in scenarios])
    best = np.array([planners.plan(each.replace(), "global").seconds for each in scenarios])
    print(
        f"{label}: {1e3 * ours.mean():.1f} ms a flight, 1/{best.sum() / ours.sum():.0f} of "
        f"global's time; within 1/20 on {np.mean(20 * ours <= best):.0%} of {len(scenarios)}"
    )


def shares(label: str, scenarios: list[uav_env.Scenario], agent: agents.Agent) -> None:
    found = [
        (flight.score if (flight := agents.fly(each, agent).flight) else 0.0) / best.score
        for each in scenarios
        if (best := planners.plan(each, "global", time_limit=3).flight)
    ]
    print(f"{label}: mean share {np.mean(found):.3f}, least {min(found):.3f}, of {len(found)}")


if __name__ == "__main__":
    generalist = agents.load_agent("generalist")
    wide = [uav_env.load_scenario("random-wide", 1000, n) for n in range(1000)]
    legal = sum(agents.fly(each, generalist).status == "feasible" for each in wide)
    print(f"random-wide: {legal} of {len(wide)} flights are legal")
    planners.plan("paper-single", "global")  # Loads the kernels.
    shares("harbour", [uav_env.load_scenario(HARBOUR)], generalist)
    shares("polygons", [polygon_layout(seed) for seed in range(1000, 1050)], generalist)
    concave = {"kind": "wide", "shapes": ["concave"], "zones": [2, 5], "areas_m": [200, 10_000]}
    family = from_data({"random": concave}, "concave")
    shares("concave, 200 m to 10 km", [family.draw(1000, n) for n in range(50)], generalist)
    compare_times("random-wide", wide[:50], generalist)
    compare_times(
        "random", [uav_env.load_scenario("random", 1000, n) for n in range(50)], generalist
    )
    compare_times("harbour", [uav_env.load_scenario(HARBOUR)] * 3, generalist)
