"""The gaps that `global` proves where that is hard, with the time and the memory that they take."""

import json
import re
import time
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, PercentFormatter, ScalarFormatter

import planners
from benchmarks.measure import in_fresh_process
from benchmarks.parts import Row, Rows, run_parts
from docs.tools.markdown import DOCS
from tests.support.cases import CASES, case
from tests.support.layouts import far_apart_layout
from uav_bench.reports import figures
from uav_env import Family, Scenario, User, load_scenario
from uav_env.basics.jit import Floats
from uav_env.basics.jit.dispatch import compiled_only
from uav_env.inputs.loading import load

SEED = 1000
LIMIT_S = 30
CURVE_S = 45
_QUICK_S = 1


class Run(NamedTuple):
    """What is kept of one plan."""

    score: float
    gap: float
    seconds: float


def _runs(scenarios: list[Scenario], limit_s: float | None, gap: float) -> list[Run]:
    with compiled_only():
        planners.plan(scenarios[0], "global", time_limit=_QUICK_S)  # This loads the kernels.
        results = [planners.plan(s, "global", time_limit=limit_s, gap=gap) for s in scenarios]
    return [Run(each.flight.score, each.gap, each.seconds) for each in results]


def _planned(
    scenarios: list[Scenario], is_quick: bool, limit_s: float | None = None, gap: float = 0.01
) -> tuple[list[Run], float]:
    """The runs, and their peak memory in MB."""
    if is_quick:
        return in_fresh_process(_runs, scenarios[:1], _QUICK_S, gap)
    return in_fresh_process(_runs, scenarios, limit_s, gap)


def _gaps(runs: list[Run]) -> str:
    """The mean gap, and of several runs the widest in brackets."""
    gaps = [each.gap for each in runs]
    return f"{np.mean(gaps):.1%} ({max(gaps):.1%})" if len(gaps) > 1 else f"{gaps[0]:.1%}"


def _with_and_without_limit(label: str, scenarios: list[Scenario], is_quick: bool) -> Row:
    plain, plain_mb = _planned(scenarios, is_quick)
    limited, limited_mb = _planned(scenarios, is_quick, LIMIT_S)
    return {
        "Scenario": label,
        "Gap with no limit": _gaps(plain),
        "Time": f"{np.mean([each.seconds for each in plain]):.1f} s",
        f"Gap in {LIMIT_S} s": _gaps(limited),
        "Memory": f"{max(plain_mb, limited_mb):,.0f} MB",
    }


def _case(name: str) -> Scenario:
    return load_scenario(case(name))


def _fleet(uavs: int) -> Family:
    row = [{"start": (-100 * u, 0), "end": (-100 * u, 1000)} for u in range(uavs)]
    return load("random-fleet").replace(uavs=row)


def sum_rate(is_quick: bool) -> Rows:
    """Long flights, large maps and awkward zones, and what a minute gives on the paper's case."""
    base = load_scenario("paper-multi")
    far = [User(position=100 * np.array(user.position), min_rate=0) for user in base.users]
    scenarios = {
        "5,000 short slots": base.replace(slot_s=0.01),
        "A map of 100 km": base.replace(users=far, duration_s=5000),
        "A slalom": _case("hard/slalom"),
        "Thin walls": _case("hard/thin-walls"),
        "A drone flight of 10 minutes": _case("hard/drone-10-min"),
        "One of 15 minutes, with moving users": _case("hard/drone-15-min-moving"),
        "One of 20 minutes": _case("hard/drone-20-min"),
        "`paper-multi`, in 60 s": base,
    }
    for label, scenario in list(scenarios.items())[-1 if is_quick else 0 :]:
        options = (60, 1e-6) if scenario is base else ()
        [run], peak_mb = _planned([scenario], is_quick, *options)
        yield {"Scenario": label, "Gap": f"{100 * run.gap:.2g}%", "Memory": f"{peak_mb:.0f} MB"}


def max_min(is_quick: bool) -> Rows:
    """Users who are far apart on weak links, cities, and a long flight."""
    cities = [load_scenario("random-city", SEED, n).replace(kind="max-min") for n in range(6)]
    groups = {
        **{f"`sensors-{s}-s`": [_case(f"far-apart/sensors-{s}-s")] for s in (40, 50, 100)},
        "Nine random layouts on such links": [far_apart_layout(seed) for seed in range(100, 109)],
        "Six layouts of `random-city`": cities,
        "Five walking users among 36 buildings": [_case("faults/city-moving-maxmin")],
        "`drone-10-min`": [_case("hard/drone-10-min").replace(kind="max-min")],
    }
    for label, scenarios in list(groups.items())[: 1 if is_quick else None]:
        yield _with_and_without_limit(label, scenarios, is_quick)


def battery(is_quick: bool) -> Rows:
    """The stored cases in which energy counts. Those under max-min have a time limit."""
    for folder, limit_s in (("energy", None), ("battery-fair", LIMIT_S)):
        known = json.loads((CASES / folder / "expected.json").read_text())
        for name in list(known)[: 1 if is_quick else None]:
            [run], _ = _planned([_case(f"{folder}/{name}")], is_quick, limit_s)
            share = run.score / known[name]["best_known"]
            yield {
                "Scenario": f"`{name}`",
                "`global` over the best known flight": f"{share:.4f}",
                "Gap": f"{run.gap:.2%}",
                "Time": f"{run.seconds:.1f} s",
            }


def fleets(is_quick: bool) -> Rows:
    """One layout with more and more UAVs, and other kinds of fleet on five layouts each."""
    layout = _fleet(8).draw(SEED)
    groups = {f"{uavs} UAVs": [layout.replace(fleet=_fleet(uavs).fleet)] for uavs in (2, 4, 8)}
    kinds = {"`pooled`": {"spectrum": "pooled"}, "under max-min": {"kind": "max-min"}}
    for label, changes in kinds.items():
        groups[f"2 UAVs, {label}"] = [_fleet(2).replace(**changes).draw(SEED, n) for n in range(5)]
    for label, scenarios in list(groups.items())[: 1 if is_quick else None]:
        yield _with_and_without_limit(label, scenarios, is_quick)


def _curve(scenario: Scenario, seconds: float) -> tuple[Floats, Floats]:
    """The times in seconds and the gap at each, which are read from the progress."""
    rows = []

    def note(text: str) -> None:
        if found := re.fullmatch(r"best ([\d.]+), bound ([\d.]+)", text):
            rows.append([time.perf_counter() - began, *map(float, found.groups())])

    with compiled_only():
        planners.plan(scenario, "global", time_limit=min(seconds, 8))  # This loads the kernels.
        began = time.perf_counter()
        result = planners.plan(scenario, "global", gap=0.001, time_limit=seconds, progress=note)
    rows.append([time.perf_counter() - began, result.flight.score, result.upper_bound])
    times, scores, bounds = np.array(rows).T
    assert (np.diff(bounds) < 0.01).all(), "A bound rose by more than its printed digits."
    return times, 1 - scores / bounds


def against_time(is_quick: bool) -> Rows:
    """The gap against time. It draws the plot of the results."""
    problems = {
        "Max-min, sensors-50-s": _case("far-apart/sensors-50-s"),
        "Max-min, random-fair": load_scenario("random-fair", SEED),
        "Max-min, drone-10-min": _case("hard/drone-10-min").replace(kind="max-min"),
        "Sum rate, two UAVs": _fleet(2).draw(SEED),
        "Sum rate, random-fleet": load_scenario("random-fleet", SEED),
    }
    seconds = 2 * _QUICK_S if is_quick else CURVE_S
    figure = Figure(figsize=(9, 5), layout="constrained")
    axes = figure.subplots()
    for label, scenario in list(problems.items())[: 1 if is_quick else None]:
        (times, gaps), peak_mb = in_fresh_process(_curve, scenario, seconds)
        yield {"Scenario": label, "Last gap": f"{gaps[-1]:.1%}", "Memory": f"{peak_mb:,.0f} MB"}
        times = np.append(times, max(seconds, times[-1]))
        axes.step(times, np.append(gaps, gaps[-1]), where="post", label=label)
    axes.set(xscale="log", yscale="log", xlim=(1, seconds), xlabel="Time, s", ylabel="Proved gap")
    axes.set_xticks([tick for tick in (1, 2, 5, 10, 20, 30) if tick <= seconds])
    axes.set_yticks([0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5])
    axes.xaxis.set(major_formatter=ScalarFormatter(), minor_formatter=NullFormatter())
    axes.yaxis.set(major_formatter=PercentFormatter(1, 1), minor_formatter=NullFormatter())
    axes.grid(alpha=0.3)
    figure.legend(loc="outside right upper")
    if not is_quick:
        figures.save(figure, DOCS / "images/gap-time.png")


if __name__ == "__main__":
    run_parts(sum_rate, max_min, battery, fleets, against_time)
