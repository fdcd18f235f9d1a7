"""Large files: how soon one past a limit is refused, and how the reading of buildings scales."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.measure import in_fresh_process

ROOT = Path(__file__).parents[1]
FORMATS = ("geojson", "gpkg", "shp", "fgb", "csv")
SCENARIO = """
flight = { start = [-2, -2], end = [-2, 300], max_speed_mps = 20, duration_s = 400, slot_s = 8 }
users = [{ position = [-2, 50], min_rate = 0 }]
[site]
origin = { lat = 0, lon = 0 }
"""
BLOCK = 1e-4  # Degrees, which is 11 m.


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


def run(*flags: object) -> tuple[float, float, str]:
    """The command's least seconds in two runs, its peak MB and the last line of its errors."""
    command = [sys.executable, ROOT / "evaluate.py", "--planner", "straight", *map(str, flags)]
    seconds = []
    for _ in range(2):
        began = time.perf_counter()
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE)
        said = process.stderr.read().decode().strip().rpartition("\n")[2]
        usage = os.wait4(process.pid, 0)[2]
        seconds.append(time.perf_counter() - began)
    return min(seconds), usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10), said


def scenario_with(folder: Path, lines: str) -> tuple[str, Path]:
    (folder / "a.toml").write_text(SCENARIO + lines)
    return "--scenario", folder / "a.toml"


def with_buildings(folder: Path, suffix: str, near: int, far: int = 0) -> tuple[str, Path]:
    # A child's peak memory starts at its parent's, so another process writes the file.
    in_fresh_process(write_buildings, path := folder / f"{near}-{far}.{suffix}", near, far)
    return scenario_with(folder, f"buildings = '{path.name}'\n[channel]\nmodel = 'buildings'")


def past_limits(folder: Path) -> Iterator[tuple[str, tuple[object, ...]]]:
    for suffix in FORMATS:
        for count in (600_000, 210_000):
            yield f"{count:,} buildings as .{suffix}", with_buildings(folder, suffix, count)
    for count in (600_000, 210_000):
        yield f"{count:,} zones", scenario_with(folder, f"zones = '{count}-0.geojson'")
    with (folder / "rows.csv").open("w") as file:
        file.write("id,time,x,y\n")
        file.writelines(f"{n % 50},{n // 50},{n % 999},500\n" for n in range(600_000))
    yield "600,000 users", scenario_with(folder, "users = 'rows.csv'")
    yield "600,000 rows of tracks", scenario_with(folder, "[mobility]\nfile = 'rows.csv'")
    yield "600,000 rows of a flight", ("--flight", folder / "rows.csv")
    axis, zeros = np.arange(9000), np.broadcast_to(np.int8(0), (1, 9000, 9000))
    np.savez_compressed(folder / "g.npz", gain_db=zeros, x_m=axis, y_m=axis, altitude_m=100)
    yield "81,000,000 cells of a gain map", scenario_with(folder, "[channel]\nfile = 'g.npz'")


def refusals(folder: Path) -> None:
    for label, flags in past_limits(folder):
        (plain_s, _, _), (seconds, megabytes, said) = run(), run(*flags)
        assert "limit" in said, said
        print(f"{label}: refused in {seconds / plain_s:.1f}x a plain start, {megabytes:.0f} MB")


def ratios(measured: np.ndarray, base: np.ndarray) -> str:
    return "{:.1f}x the time and {:.1f}x the memory".format(*(measured / base))


def scaling(folder: Path) -> None:
    """The ratios are of what the buildings add to a run with a few of them."""
    for suffix in FORMATS:
        sizes = (100, 0), (19_000, 0), (190_000, 0), (19_000, 171_000)
        few, *others = (np.array(run(*with_buildings(folder, suffix, *n))[:2]) for n in sizes)
        base, tenfold, far = others - few
        print(
            f".{suffix}: 19,000 buildings add {base[0]:.1f} s and {base[1]:.0f} MB; ten times as "
            f"many {ratios(tenfold, base)}, or in whole runs {ratios(others[1], others[0])}; with "
            f"the others out of reach {ratios(far, base)}"
        )


if __name__ == "__main__":
    for part in (refusals, scaling):
        if sys.argv[1:] in ([], [part.__name__]):
            with tempfile.TemporaryDirectory() as name:
                part(Path(name))
