"""The speed-up of --jobs 2, memory against the number of episodes, and the viewer's frame rate."""

import contextlib
import io
import subprocess
import sys
import tempfile

import agents
import planners
from benchmarks.measure import best_seconds, in_fresh_process
from uav_bench.cli import evaluate
from uav_env import load_scenario
from uav_env.render.pen import pygame
from uav_env.render.track import Show, Track
from uav_env.render.viewer import Viewer
from uav_env.render.window import SIZE

BATCH = ["--scenario", "random", "--no-reference"]


def jobs() -> None:
    command = [sys.executable, "evaluate.py", *BATCH, "--planner", "dc", "--episodes", "200"]
    planners.plan("paper-multi", "dc")
    runs = (
        lambda n=n: subprocess.run([*command, "--jobs", n], check=True, capture_output=True)
        for n in "12"
    )
    serial, parallel = best_seconds(*runs, rounds=1)
    print(f"dc on 200: serial {serial:.0f} s, --jobs 2 {parallel:.0f} s, {serial / parallel:.2f}x")


def _evaluate(episodes: int) -> None:
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        evaluate.main(
            [
                *BATCH,
                "--planner",
                "detour",
                "straight",
                "--episodes",
                str(episodes),
                "--out",
                folder,
            ]
        )


def memory() -> None:
    few, many = (in_fresh_process(_evaluate, episodes)[1] for episodes in (100, 1000))
    print(f"100 episodes {few:.0f} MB, 1,000 episodes {many:.0f} MB, {many / few:.2f}x")


def frames() -> None:
    for name in ("paper-multi", "random-dynamic"):
        _frames(name)


def _frames(name: str) -> None:
    scenario = load_scenario(name)
    flights = {p: planners.plan(scenario, p).flight for p in ("dc", "global", "detour", "straight")}
    flights["agent"] = agents.fly(scenario, lambda observation: (1, 0)).flight
    viewer = Viewer(
        [Show(scenario, [Track.of_flight(*item) for item in flights.items() if item[1]])]
    )
    canvas = pygame.Surface(SIZE, depth=32)

    def fly() -> None:
        for frame in range(200):
            viewer.time = frame * scenario.flight.slots / 200
            viewer.draw(canvas)

    print(f"viewer on {name}, 5 methods: {200 / best_seconds(fly, rounds=2)[0]:.0f} frames/s")


if __name__ == "__main__":
    for part in (jobs, memory, frames):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
