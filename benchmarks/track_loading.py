"""How the time and the memory to load a track file grow with its rows."""

import tempfile
import time
from datetime import datetime, timedelta
from pathlib import Path

import uav_env
from benchmarks.measure import in_fresh_process, peak_mb

_USERS = 50
_SCENARIO = "[site]\norigin = { lat = 47, lon = 9 }\n[mobility]\nfile = 'tracks.csv'\n"


def _write(folder: Path, rows: int) -> Path:
    with (folder / "tracks.csv").open("w") as file:
        file.write("vehicle_id,date,time,lat,lon\n")
        for row in range(rows):
            second, user = divmod(row, _USERS)
            stamp = (datetime(2031, 5, 24) + timedelta(seconds=second)).strftime(
                "%d/%m/%Y,%H:%M:%S"
            )
            file.write(f"v{user},{stamp},{47 + user * 1e-4:.7f},{9 + second * 1e-6:.7f}\n")
    (folder / "scenario.toml").write_text(_SCENARIO)
    return folder / "scenario.toml"


def _load(path: Path) -> tuple[float, float]:
    """The seconds that it takes, and the memory in use before."""
    uav_env.load_scenario("paper-single").replace(site={"origin": {"lat": 47, "lon": 9}})
    before, began = peak_mb(), time.perf_counter()
    assert len(uav_env.load_scenario(path).users) == _USERS
    return time.perf_counter() - began, before


def main() -> None:
    first = None
    for rows in (50_000, 500_000):
        with tempfile.TemporaryDirectory() as folder:
            (seconds, before), peak = in_fresh_process(_load, _write(Path(folder), rows))
        first = first or (seconds, peak - before)
        print(
            f"{rows:,} rows: {seconds:.1f} s, {seconds / first[0]:.1f}x; "
            f"{peak - before:.0f} MB more, {(peak - before) / first[1]:.1f}x"
        )


if __name__ == "__main__":
    main()
