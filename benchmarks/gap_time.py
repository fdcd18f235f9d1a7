"""`global`'s gap against time. It draws the results' plot.

    python -m benchmarks.gap_time [SECONDS]

Each problem runs in a process of its own, with its kernels compiled.
"""

import json
import sys
from subprocess import DEVNULL, PIPE

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, PercentFormatter, ScalarFormatter

from benchmarks.releases import ROOT, python_in
from docs.tools.markdown import DOCS
from tests.support.cases import case
from uav_bench.reports import figures
from uav_env.basics.jit import Floats

_TWO = [{"start": (x, 0), "end": (x, 1000)} for x in (0, -100)]
# Each problem is a source, of which the first draw with seed 1000 is taken, and changes to that.
PROBLEMS = {
    "Max-min, sensors-50-s": (str(case("far-apart/sensors-50-s")), {}),
    "Max-min, random-fair": ("random-fair", {}),
    "Max-min, drone-10-min": (str(case("hard/drone-10-min")), {"kind": "max-min"}),
    "Sum rate, two UAVs": ("random-fleet", {"uavs": _TWO}),
    "Sum rate, random-fleet": ("random-fleet", {}),
}
GAPS = (0.5, 0.25, 0.12, 0.05, 0.015)
# A process of its own gives each problem's peak memory. It reads the bounds from the progress.
_WORKER = """
import json, re, resource, sys, time
import planners, uav_env
source, changes, seconds = json.loads(sys.argv[1])
scenario, rows = uav_env.load_scenario(source, 1000).replace(**changes), []

def note(text):
    if found := re.fullmatch(r"best ([\\d.]+), bound ([\\d.]+)", text):
        rows.append([time.perf_counter() - began, *map(float, found.groups())])

for limit in (min(seconds, 8), seconds):
    began, rows = time.perf_counter(), []
    result = planners.plan(scenario, "global", gap=0.001, time_limit=limit, progress=note)
rows.append([time.perf_counter() - began, result.flight.score, result.upper_bound])
print(json.dumps([rows, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024]))
"""


def curve(problem: str, seconds: float) -> tuple[Floats, Floats, float]:
    """The times in seconds, the gap at each, and the peak memory in MB."""
    job = json.dumps([*PROBLEMS[problem], seconds])
    worker = python_in(ROOT, "-c", _WORKER, job, stdout=PIPE, stderr=DEVNULL)
    rows, megabytes = json.loads(worker.communicate()[0])
    times, scores, bounds = np.array(rows).T
    assert (np.diff(bounds) < 0.01).all(), "A bound rose by more than its printed digits."
    return times, 1 - scores / bounds, megabytes


def main(seconds: float = 45) -> None:
    figure = Figure(figsize=(9, 5), layout="constrained")
    axes = figure.subplots()
    for index, problem in enumerate(PROBLEMS):
        times, gaps, megabytes = curve(problem, seconds)
        firsts = (times[gaps <= gap][:1] for gap in GAPS)
        pairs = zip(GAPS, firsts, strict=True)
        cells = ", ".join(f"{gap:.1%} at {at[0]:.1f} s" for gap, at in pairs if len(at))
        end = f"{gaps[-1]:.1%} at {times[-1]:.0f} s"
        print(f"{problem}: {cells or 'none'}; {end}, {megabytes:.0f} MB", flush=True)
        times, gaps = np.append(times, max(seconds, times[-1])), np.append(gaps, gaps[-1])
        axes.step(times, gaps, where="post", color=f"C{index}", label=problem)
    axes.set(xscale="log", yscale="log", xlim=(1, seconds), xlabel="Time, s", ylabel="Proved gap")
    axes.set_xticks([tick for tick in (1, 2, 5, 10, 20, 30, 60, 120) if tick <= seconds])
    axes.set_yticks([0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5])
    axes.xaxis.set(major_formatter=ScalarFormatter(), minor_formatter=NullFormatter())
    axes.yaxis.set(major_formatter=PercentFormatter(1, 1), minor_formatter=NullFormatter())
    axes.grid(alpha=0.3)
    figure.legend(loc="outside right upper")
    figures.save(figure, DOCS / "images/gap-time.png")


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
