"""Large inputs and runs: how time and memory grow, and how soon a file past a limit is refused."""

import contextlib
import io
import logging
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

import planners
import uav_env
from benchmarks.measure import best_seconds, in_fresh_process, peak_mb
from benchmarks.parts import Rows, measured, run_parts
from benchmarks.trees import ROOT, command_s
from uav_bench.cli import evaluate
from uav_env.render.pen import pygame
from uav_env.render.track import Show, Track
from uav_env.render.viewer import SIZE, Viewer

FORMATS = {
    "geojson": "GeoJSON",
    "gpkg": "GeoPackage",
    "shp": "Shapefile",
    "fgb": "FlatGeobuf",
    "csv": "CSV",
}
SCENARIO = """
flight = { start = [-2, -2], end = [-2, 300], max_speed_mps = 20, duration_s = 400, slot_s = 8 }
users = [{ position = [-2, 50], min_rate = 0 }]
[site]
origin = { lat = 0, lon = 0 }
"""
BLOCK = 1e-4  # Degrees, which is 11 m.
# A process's peak memory begins at its parent's, so this small one starts each command.
_LAUNCHER = """
import resource, subprocess, sys
subprocess.run([sys.executable, *sys.argv[1:]], stdout=subprocess.DEVNULL)
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
print(peak / (2**20 if sys.platform == "darwin" else 2**10))
"""


def corners(count: int, east: float = 0.0) -> np.ndarray:
    """(count, 2): the south-west corners of blocks on a square grid, in degrees."""
    side = int(np.ceil(np.sqrt(count)))
    return (np.column_stack(np.divmod(np.arange(count), side)) - side // 2) * BLOCK + (east, 0)


def write_buildings(path: Path, near: int, far: int = 0) -> None:
    import pyogrio.raw
    import shapely

    low = np.vstack([corners(near), corners(far, 0.5)] if far else [corners(near)])
    shapes = shapely.box(*low.T, *(low + BLOCK / 2).T)
    if path.suffix == ".csv":
        rows = (f'"{text}",9\n' for text in shapely.to_wkt(shapes, 5))
        path.write_text("wkt,height\n" + "".join(rows))
    elif path.suffix == ".geojson":
        texts = shapely.to_geojson(shapely.transform(shapes, lambda points: points.round(5)))
        items = (f'{{"type":"Feature","properties":{{"height":9}},"geometry":{t}}}' for t in texts)
        path.write_text('{"type":"FeatureCollection","features":[' + ",".join(items) + "]}")
    else:
        options = {"geometry_type": "Polygon", "crs": "EPSG:4326"}
        # With its index, the GeoPackage would be refused for its size alone.
        options["layer_options"] = {"SPATIAL_INDEX": "NO"} if path.suffix == ".gpkg" else {}
        wkb, heights = shapely.to_wkb(shapes), np.full(len(low), 9.0)
        pyogrio.raw.write(path, wkb, [heights], ["height"], **options)


class Cost(NamedTuple):
    """What one command took."""

    seconds: float
    megabytes: float
    said: str  # The last line of its errors.


def run(*flags: object) -> Cost:
    """The quicker of two runs of `evaluate.py --planner straight`."""
    words = ROOT / "evaluate.py", "--planner", "straight", *map(str, flags)
    command = [sys.executable, "-c", _LAUNCHER, *words]
    costs = []
    for _ in range(2):
        began = time.perf_counter()
        done = subprocess.run(command, capture_output=True, text=True, check=True)
        said = done.stderr.strip().rpartition("\n")[2]
        costs.append(Cost(time.perf_counter() - began, float(done.stdout), said))
    return min(costs)


def scenario_with(folder: Path, lines: str) -> tuple[str, Path]:
    (folder / "a.toml").write_text(SCENARIO + lines)
    return "--scenario", folder / "a.toml"


def with_buildings(folder: Path, suffix: str, near: int, far: int = 0) -> tuple[str, Path]:
    path = folder / f"{near}-{far}.{suffix}"
    write_buildings(path, near, far)
    return scenario_with(folder, f"buildings = '{path.name}'\n[channel]\nmodel = 'buildings'")


def _past_limits(folder: Path) -> Iterator[tuple[str, tuple[object, ...]]]:
    """Each file's kind, and the flags that read it."""
    kind = "600,000 rows of users, tracks or a flight, or a gain map of 81,000,000 cells"
    with (folder / "rows.csv").open("w") as file:
        file.write("id,time,x,y\n")
        file.writelines(f"{n % 50},{n // 50},{n % 999},500\n" for n in range(600_000))
    yield kind, scenario_with(folder, "users = 'rows.csv'")
    yield kind, scenario_with(folder, "[mobility]\nfile = 'rows.csv'")
    yield kind, ("--flight", folder / "rows.csv")
    axis = np.arange(9000)
    zeros = np.broadcast_to(np.int8(0), (1, 9000, 9000))
    np.savez_compressed(folder / "g.npz", gain_db=zeros, x_m=axis, y_m=axis, altitude_m=100)
    yield kind, scenario_with(folder, "[channel]\nfile = 'g.npz'")
    for count in (600_000, 210_000):
        for suffix in FORMATS:
            yield f"{count:,} buildings, in five formats", with_buildings(folder, suffix, count)
        yield f"{count:,} zones", scenario_with(folder, f"zones = '{count}-0.geojson'")


def refusals(is_quick: bool) -> Rows:
    """How soon a file past a limit is refused. Each row has the most of its files."""
    ratios: dict[str, float] = {}
    peaks: dict[str, float] = {}
    with tempfile.TemporaryDirectory() as folder:
        for kind, flags in _past_limits(Path(folder)):
            cost = run(*flags)
            assert "limit" in cost.said, cost.said
            ratios[kind] = max(ratios.get(kind, 0.0), cost.seconds / run().seconds)
            peaks[kind] = max(peaks.get(kind, 0.0), cost.megabytes)
            if is_quick:
                break
    for kind, ratio in ratios.items():
        yield {"File": kind, "Time": f"{ratio:.1f}×", "Memory": f"{peaks[kind]:.0f} MB"}


def buildings(is_quick: bool) -> Rows:
    """The time and the memory with ten times the buildings."""
    base = 1000 if is_quick else 19_000
    sizes = (100, 0), (base, 0), (10 * base, 0), (base, 9 * base)
    for suffix, name in list(FORMATS.items())[: 1 if is_quick else None]:
        with tempfile.TemporaryDirectory() as folder:
            costs = [run(*with_buildings(Path(folder), suffix, *size)) for size in sizes]
        few, some, many, far = (np.array([each.seconds, each.megabytes]) for each in costs)
        ratios = {
            "Whole run": many / some,
            "Added": (many - few) / (some - few),
            "Added, where nine tenths are out of reach": (far - few) / (some - few),
        }
        yield {"Format": name} | {key: f"{a:.1f}×, {b:.1f}×" for key, (a, b) in ratios.items()}


def _ring(count: int, centre: tuple[float, float], jitter: float = 0.0) -> dict[str, object]:
    angles = np.arange(count) * 2 * np.pi / count
    radii = 150 + 25 * np.sin(3 * angles) + np.random.default_rng(0).uniform(0, jitter, count)
    points = centre + radii[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
    return {"polygon": points, "margin_m": 15}


def zones(is_quick: bool) -> Rows:
    """Planning times with zones out of reach and with dense rings, over a plain ring's."""
    logging.disable()
    plain = _ring(24, (450, 450))
    far = [_ring(24, (9e3 + 400 * n, 0)) for n in range(10 if is_quick else 1000)]
    vertices = 100 if is_quick else 6000
    layouts = {
        f"{len(far):,} more polygons out of reach": [plain, *far],
        f"A ring of {vertices:,} vertices": [_ring(vertices, (450, 450))],
        "That ring, jagged by 1 m": [_ring(vertices, (450, 450), 1.0)],
    }
    base = uav_env.load_scenario("paper-single")
    for label, others in layouts.items():
        row: dict[str, object] = {"Zones": label}
        for name in ("dc", "global"):
            jobs = (partial(planners.plan, base.replace(zones=z), name) for z in ([plain], others))
            plain_s, seconds = best_seconds(*jobs, rounds=1 if is_quick else 3)
            row[f"`{name}`"] = f"{seconds / plain_s:.1f}×"
        yield row


def _load_tracks(rows: int) -> tuple[float, float]:
    """The seconds to load so many rows of 50 users' tracks, and the MB that they add."""
    origin = "[site]\norigin = { lat = 47, lon = 9 }\n"
    uav_env.load_scenario("paper-single").replace(site={"origin": {"lat": 47, "lon": 9}})
    with tempfile.TemporaryDirectory() as folder:
        with Path(folder, "tracks.csv").open("w") as file:
            file.write("vehicle_id,date,time,lat,lon\n")
            for row in range(rows):
                second, user = divmod(row, 50)
                moment = datetime(2031, 5, 24) + timedelta(seconds=second)
                place = f"{47 + user * 1e-4:.7f},{9 + second * 1e-6:.7f}"
                file.write(f"v{user},{moment:%d/%m/%Y,%H:%M:%S},{place}\n")
        path = Path(folder, "scenario.toml")
        path.write_text(f"{origin}[mobility]\nfile = 'tracks.csv'\n")
        before_mb = peak_mb()
        began = time.perf_counter()
        assert len(uav_env.load_scenario(path).users) == 50
        return time.perf_counter() - began, peak_mb() - before_mb


def _evaluate(episodes: int) -> None:
    flags = ["--scenario", "random", "--no-reference", "--planner", "detour", "straight"]
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        evaluate.main([*flags, "--episodes", str(episodes), "--out", folder])


def _frame_rate(name: str, frames: int) -> float:
    scenario = uav_env.load_scenario(name)
    names = "dc", "global", "greedy", "detour", "straight"
    tracks = [Track.of_flight(each, planners.plan(scenario, each).flight) for each in names]
    viewer = Viewer([Show(scenario, tracks)])
    canvas = pygame.Surface(SIZE, depth=32)

    def fly() -> None:
        for frame in range(frames):
            viewer.time = frame * scenario.flight.slots / frames
            viewer.draw(canvas)

    return frames / best_seconds(fly, rounds=2)[0]


def runs(is_quick: bool) -> Rows:
    """Long track files, two jobs, many episodes, and the viewer's frame rate."""
    rows = 5000 if is_quick else 50_000
    (few_s, few_mb), (seconds, added_mb) = (
        in_fresh_process(_load_tracks, count)[0] for count in (rows, 10 * rows)
    )
    yield measured(f"Loading {10 * rows:,} rows of tracks", f"{seconds:.1f} s, {added_mb:.0f} MB")
    growth = f"{seconds / few_s:.1f}×, {added_mb / max(few_mb, 1):.1f}×"
    yield measured("That over a tenth of the rows", growth)
    episodes = 2 if is_quick else 200
    words = "evaluate.py", "--scenario", "random", "--no-reference", "--episodes", episodes
    serial_s, parallel_s = (command_s(ROOT, *words, "--jobs", jobs) for jobs in (1, 2))
    label = f"Speed of `--jobs 2`, for `dc` on {episodes} scenarios"
    yield measured(label, f"{serial_s / parallel_s:.1f}×")
    episodes = 2 if is_quick else 100
    few_mb, many_mb = (in_fresh_process(_evaluate, n)[1] for n in (episodes, 10 * episodes))
    yield measured(
        f"Memory with {10 * episodes:,} episodes, over {episodes}", f"{many_mb / few_mb:.2f}×"
    )
    frames = 2 if is_quick else 200
    label = "Frames drawn a second off screen, with 5 methods in a still world"
    yield measured(label, f"{_frame_rate('paper-multi', frames):.0f}")
    yield measured("The same in a changing world", f"{_frame_rate('random-dynamic', frames):.0f}")


if __name__ == "__main__":
    run_parts(zones, runs, refusals, buildings)
