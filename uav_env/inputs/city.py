"""Warnings about a scenario's city: buildings that do nothing, and a gain map against physics."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from uav_env.basics.errors import log
from uav_env.basics.jit import Floats
from uav_env.channel.gain_map import GainMap
from uav_env.channel.line_of_sight import indoors
from uav_env.inputs.account import begin, listed, note, paste, span
from uav_env.inputs.gain_files import USUAL_AXES, MapFile, map_file
from uav_env.problem.scenario import Scenario

# The default ref_gain_db is 12 dB below free space at 2 GHz, and a ground reflection adds 6 dB.
_EXCESS_DB = 18.0
_SPIKE_DB = 10.0  # Above every neighbouring cell.
_LITTLE = 0.1  # Of the flight's reach.


def warn_of_doubts(scenario: Scenario, source: object) -> None:
    """What is allowed, but is more often a slip."""
    if file := scenario.channel.file:
        begin("gain map", file)
        for doubt in _gain_doubts(scenario, map_file(scenario.channel)):
            log.warning("warning: %s: %s", file, doubt)
    begin("scenario", source)
    for doubt in _building_doubts(scenario):
        log.warning("warning: %s: %s", source, doubt)


def _building_doubts(scenario: Scenario) -> Iterator[str]:
    city = scenario.channel.city
    if scenario.buildings and not city:
        yield f"its buildings block no links. Change that {paste('channel', 'model', 'buildings')}"
    if city == "buildings" and not scenario.buildings:
        yield "there are no buildings in reach, so no link is blocked."
    elif city == "buildings":
        inside = indoors(scenario.user_table(), scenario.town.building_index)
        if numbers := listed(str(k + 1) for k in inside.nonzero()[0]):
            yield f"users who are inside a building or on its wall are always blocked: {numbers}."


def _gain_doubts(scenario: Scenario, read: MapFile) -> Iterator[str]:
    gains, altitude_m = read.gains, scenario.flight.altitude_m
    free_db = scenario.radio.ref_gain_db - 20 * np.log10(altitude_m)
    note("format", f"NumPy's .npz, for an altitude of {gains.altitude_m:g} m")
    note("axes", f"gain_db has the shape {read.shape}, taken as {', '.join(read.axes)}")
    note("values", f"cell centres have x {span(read.x_m, 'm')}, and y {span(read.y_m, 'm')}")
    has_signal = gains.gain_db > -np.inf
    lowest_db = gains.gain_db.min(where=has_signal, initial=np.inf)
    note("values", f"gains are {span([lowest_db, gains.peak_db], 'dB')}")
    note("values", f"free space straight over a user is {free_db:.1f} dB")
    note("left out", f"{1 - has_signal.mean():.0%} of the cells have no signal")
    # A spike is a peak too, and would be reported as a misplaced one.
    yield from list(_too_strong(gains, free_db)) or _misplaced_peaks(scenario, read)
    yield from _coverage(scenario, gains)


def _too_strong(gains: GainMap, free_db: float) -> Iterator[str]:
    spikes = []
    for k, cells in enumerate(gains.gain_db):
        row, column = np.unravel_index(cells.argmax(), cells.shape)
        around = cells[max(row - 1, 0) : row + 2, max(column - 1, 0) : column + 2]
        *_, next_db, peak_db = np.sort(around, axis=None)
        if peak_db - free_db > (6.0 if peak_db > next_db + _SPIKE_DB else _EXCESS_DB):
            x, y = gains.x + (column + 0.5) * gains.width_m, gains.y + (row + 0.5) * gains.height_m
            spikes.append(
                f"user {k + 1} has {peak_db:.1f} dB in the cell at x = {x:g}, y = {y:g} m"
            )
    if spikes:
        cap_db = gains.gain_db.max(where=gains.gain_db <= free_db + 6, initial=free_db)
        yield (
            f"free space straight over a user is {free_db:.1f} dB, but {listed(spikes, 3)}. "
            "If the map is for a low frequency or has antenna gains, raise radio.ref_gain_db. "
            f"Or cap the gains {paste('channel', 'max_gain_db', float(np.ceil(cap_db)))}"
        )


def _misplaced_peaks(scenario: Scenario, read: MapFile) -> Iterator[str]:
    """Gain falls with distance, so each user's peak should lie near it."""
    users, gains, (rows, columns) = scenario.user_table()[:, :2], read.gains, read.peaks
    near_m = scenario.flight.altitude_m + max(gains.width_m, gains.height_m)

    def distances(x_m: Floats, y_m: Floats, row: np.ndarray, column: np.ndarray) -> Floats:
        return np.hypot(x_m[column] - users[:, 0], y_m[row] - users[:, 1])

    apart_m = distances(read.x_m, read.y_m, rows, columns)
    over_db = _gains_at(users, np.arange(len(users)), gains)
    is_off = (apart_m > near_m) & (gains.block_db.max(axis=(1, 2)) > over_db + 3)
    if not is_off.any():
        return
    k = int(np.argmax(apart_m * is_off))
    fault = f"the gain of user {k + 1} peaks {apart_m[k]:,.0f} m from that user"
    others = {
        "y is reversed": ({"y": "-y", "-y": "y"}, (read.x_m, read.y_m[::-1], rows, columns)),
        "x is reversed": ({"x": "-x", "-x": "x"}, (read.x_m[::-1], read.y_m, rows, columns)),
    }
    if len(read.x_m) == len(read.y_m):
        swap = {"x": "y", "y": "x", "-x": "-y", "-y": "-x"}
        others = {"the axes are swapped": (swap, (read.x_m, read.y_m, columns, rows))} | others
    words, (names, way) = min(others.items(), key=lambda item: distances(*item[1][1]).mean())
    if (then_m := distances(*way)).mean() < min(near_m, apart_m.mean() / 2):
        axes = [names.get(axis, axis) for axis in read.axes or USUAL_AXES]
        advice = f"If so, give the axes of gain_db {paste('channel', 'axes', axes)}"
        yield f"{fault}, and {then_m[k]:,.0f} m from it if {words}. {advice}"
    elif apart_m[k] > 3 * near_m:
        yield f"{fault}. Check the order of the users, and the origin of x_m and y_m."


def _on_map(points: Floats, gains: GainMap) -> tuple[Any, np.ndarray]:
    """Whether each point (P, 2) is on the map, and the column and row of the nearest cell."""
    sizes = np.array(gains.gain_db.shape[:0:-1])
    cells = (points - (gains.x, gains.y)) / (gains.width_m, gains.height_m)
    return ((cells >= 0) & (cells <= sizes)).all(axis=1), cells.clip(0, sizes - 1).astype(int)


def _gains_at(points: Floats, users: np.ndarray, gains: GainMap) -> Floats:
    is_on_map, (columns, rows) = (found := _on_map(points, gains))[0], found[1].T
    return np.where(is_on_map, gains.gain_db[users, rows, columns], -np.inf)


def _coverage(scenario: Scenario, gains: GainMap) -> Iterator[str]:
    """A UAV can reach the ellipse whose foci are its start and its end."""
    range_m, axis = scenario.flight.range_m, np.linspace(-0.5, 0.5, 101)
    square, reach, lines = range_m * np.dstack(np.meshgrid(axis, axis)).reshape(-1, 2), [], []
    for ends in scenario.ends:
        points = ends.mean(axis=0) + square
        lines.append(np.linspace(ends[0], ends[1], 50))
        reach.append(points[np.linalg.norm(points[:, None] - ends, axis=2).sum(axis=1) <= range_m])
    line = np.vstack(lines)
    share, on_line = (
        _on_map(np.vstack(each), gains)[0].mean() for each in ([*reach, line], [line])
    )
    note("values", words := f"the map covers {share:.0%} of the flight's reach")
    users = np.arange(min(len(scenario.users), 50))[:, None]
    if not (_gains_at(line, users, gains) > -np.inf).any():
        yield f"it has no signal between start and end, and {words}. Check its x_m and y_m."
    elif share < _LITTLE or on_line < 0.5:
        yield (
            f"{words} and {on_line:.0%} of the straight line, and off it there is no signal. Check "
            "that x_m and y_m are metres from the scenario's origin."
        )
