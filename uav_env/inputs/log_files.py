"""A flown log: a CSV file with the columns time, lat and lon or x and y, and perhaps alt."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from uav_env.basics.errors import InputError
from uav_env.basics.jit import Floats
from uav_env.inputs.file_report import begin, note_extent
from uav_env.inputs.projection import Projection
from uav_env.problem.scenario import Scenario


class Log(NamedTuple):
    times_s: Floats
    places: Floats
    heights_m: Floats | None
    is_above_sea: bool | None
    start_s: float | None


def read_logs(path: Path, scenario: Scenario) -> list[Log]:
    begin("log", path)
    if not path.is_file():
        raise InputError(f"{path}: no such file.")
    with path.open() as file:
        names = file.readline().strip().split(",")
        columns = dict(zip(names, np.loadtxt(file, delimiter=",").T, strict=True))
    if scenario.site and "lat" in columns:
        degrees = np.column_stack([columns["lon"], columns["lat"]])
        places = Projection(scenario.site.origin).to_metres(degrees)
    else:
        places = np.column_stack([columns["x"], columns["y"]])
    note_extent(places)
    return [Log(columns["time"], places, columns.get("alt"), None, None)]
