"""Learning curves with and without a teacher, at equal wall time, over three seeds.

    python -m benchmarks.teacher FOLDER

Each run without a teacher has the same policy and settings, and as many steps as PPO takes in the
whole time of the run with one. Curves that are in FOLDER already are not trained again.
"""

import json
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

import uav_env
from agents.training.run import Point
from docs.tools.markdown import DOCS, table
from uav_bench.cli import train
from uav_bench.reports import figures
from uav_env.basics.files import write_text
from uav_env.render import style

SEEDS = 0, 1, 2


class Recipe(NamedTuple):
    policy: str  # The hyperparameter that gives a run without a teacher the same policy.
    flights: int
    steps: int
    evaluation_layouts: int


RECIPES = {
    "random-fair": Recipe("scheduling=true", 64, 700_000, 512),
    "random-city": Recipe("belief=true", 32, 40_000, 64),
}


def curve_of(folder: Path, *words: object) -> list[Point]:
    file = folder.with_suffix(".json")
    if not file.exists():
        arguments = train.parser().parse_args([*map(str, words), "--out", str(folder)])
        run = train.new_run(arguments, "python -m benchmarks.teacher")
        run.train(lambda steps: None)
        write_text(file, json.dumps(run.curve))
    return [Point(*row) for row in json.loads(file.read_text())]


def pair_of(family: str, seed: int, folder: Path) -> tuple[list[Point], list[Point]]:
    """The curves with and without the teacher."""
    recipe = RECIPES[family]
    common = ["--scenario", family, "--seed", seed]
    common += ["--set", f"evaluation_layouts={recipe.evaluation_layouts}", "--steps"]
    options = "--teacher", "global", "--set", f"teacher_flights={recipe.flights}"
    taught = curve_of(folder / f"{family}-{seed}-taught", *common, recipe.steps, *options)
    imitated = recipe.flights * uav_env.load_scenario(family).flight.slots
    handover = next(point for point in taught if point.steps >= imitated)
    last = taught[-1]
    rate = (last.steps - handover.steps) / (last.seconds - handover.seconds)
    steps = round(rate * last.seconds)
    return taught, curve_of(
        folder / f"{family}-{seed}-alone", *common, steps, "--set", recipe.policy
    )


def best_by(curve: list[Point], seconds: float) -> float:
    return max(point.score for point in curve if point.seconds <= seconds)


def main(folder: Path) -> None:
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    rows = []
    for axes, family in zip(figure.subplots(1, len(RECIPES)), RECIPES, strict=True):
        pairs = [pair_of(family, seed, folder) for seed in SEEDS]
        for side, label in enumerate(("DAgger, then PPO", "PPO alone")):
            for seed, pair in enumerate(pairs):
                points = np.array([(point.seconds, point.score) for point in pair[side]]).T
                axes.plot(*points, color=style.method_colour(side), label=None if seed else label)
        top = max(point.score for pair in pairs for curve in pair for point in curve)
        unit = uav_env.load_scenario(family).objective.unit
        low = 0.6 if "fair" in family else 0.9
        axes.set(title=family, xlabel="wall time (s)", ylabel=f"score ({unit})")
        axes.set_ylim(low * top, top + 0.05 * (1 - low) * top)
        figures.add_grid(axes)
        axes.legend(loc="lower right")
        for seed, pair in zip(SEEDS, pairs, strict=True):
            seconds = min(curve[-1].seconds for curve in pair)
            scores = (f"{best_by(curve, seconds):.5g}" for curve in pair)
            rows.append([f"`{family}`", str(seed), f"{seconds:.0f} s", *scores])
    figures.save(figure, DOCS / "images/teacher.png")
    print(table(["Family", "Seed", "Time", "With the teacher", "Without"], rows))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
