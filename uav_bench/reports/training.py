"""The end of a training run: its score beside the planners', and its learning curve."""

from functools import partial

import numpy as np

import agents
import planners
from agents.training.run import Point, Run
from uav_bench.reports import figures
from uav_bench.reports.figures import Figure
from uav_bench.reports.tables import Table
from uav_bench.runs.progress import say
from uav_bench.runs.results import remarks_on
from uav_env import InputError
from uav_env.basics.errors import counted
from uav_env.basics.files import write_text
from uav_env.render import style


def report(run: Run) -> None:
    rows = [",".join(Point._fields), *(",".join(map(str, point)) for point in run.curve)]
    write_text(run.folder / "curve.csv", "\n".join(rows) + "\n")
    scores = _scores(run)
    figures.save(_curve_figure(run, scores), run.folder / "curve.png")
    best = scores.get("global") or np.nan
    count = len(run.reference_scenarios())
    layouts = counted(count, "training layout" if len(run.sources) > 1 else "unseen layout")
    title = f"{run.title}: mean of {layouts}" if count > 1 else run.title
    cells = [[name, f"{score:.2f}", f"{score / best:.2%}"] for name, score in scores.items()]
    Table(title, ["method", "score", "of global"], cells, names=1).show()
    last = run.curve[-1]
    print(f"{last.steps:,} steps in {last.seconds:.0f} s. Fly it with --agent {run.folder}")


def _label(run: Run) -> str:
    return ", ".join([run.settings.algo, *remarks_on(False, run.settings.shield)])


def _scores(run: Run) -> dict[str, float]:
    agent = agents.load_agent(run.folder)
    shield = run.settings.shield
    methods = {_label(run): partial(agents.fly, agent=agent, shield=shield)}
    if shield is not True:
        methods[f"{run.settings.algo}, with shield"] = partial(agents.fly, agent=agent)
    methods |= {name: partial(planners.plan, planner=name) for name in ("dc", "global")}
    scenarios = run.reference_scenarios()
    scores = {}
    for name, method in methods.items():
        say(f"Scoring {name}")
        try:
            flights = [method(scenario).flight for scenario in scenarios]
            scores[name] = float(np.mean([flight.score if flight else 0.0 for flight in flights]))
        except InputError as error:  # Too large for this planner.
            print(f"{name}: {error}")
    return scores


def _curve_figure(run: Run, scores: dict[str, float]) -> Figure:
    figure = Figure(figsize=(6.4, 4), layout="constrained")
    axes = figure.add_subplot()
    steps, curve = zip(*((point.steps, point.reference_score) for point in run.curve), strict=True)
    axes.plot(steps, curve, ".-", color=style.method_colour(0), label=_label(run))
    for index, (name, dashes) in enumerate((("dc", "--"), ("global", ":")), 1):
        if name in scores:
            label = f"{name} ({style.score_text(scores[name])})"
            axes.axhline(scores[name], color=style.method_colour(index), ls=dashes, label=label)
    axes.set(xlabel="environment steps", ylabel=f"score ({run.source.objective.unit})")
    axes.set_title(figures.plain(run.title))
    figures.add_grid(axes)
    axes.legend(loc="lower right")
    return figure
