"""One UAV's logged track: where slot 1 begins in it, when it arrives, and its energy."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from uav_env.basics.errors import InputError, toml_line
from uav_env.basics.jit import Floats
from uav_env.inputs.flights.logs import Log
from uav_env.missions.timing import CORNER_M
from uav_env.motion.energy import Airframe, power_curve
from uav_env.problem.scenario import Scenario

_STEP_S = 0.1
_MOST_STEPS = 1_000_000


class Params(NamedTuple):
    """What a log's noise and an autopilot's delays are taken to be."""

    near_m: float = 10.0  # A satellite fix this near to a place may be at it.
    prompt_s: float = 5.0  # An autopilot takes about this long to get under way.
    airborne_m: float = 2.0
    speed_noise_mps: float = 0.3  # This much changes the default airframe's power by under 0.2%.
    smoothing_s: tuple[float, float] = (1.0, 4.0)  # A longer window would flatten real turns.


PARAMS = Params()


def take_off_line(time_s: float) -> str:
    return toml_line("files", "log.take_off", round(float(time_s), 3))


def height_tolerance_m(altitude_m: float) -> float:
    return max(3.0, 0.05 * altitude_m)


@dataclass(frozen=True, eq=False)
class Track:
    """`points` (P, 3) are x, y and the height above the ground, on the log's own clock."""

    name: str
    log: Log
    points: Floats
    ends: Floats  # (2, 2): the scenario's start and end for this UAV.
    altitude_m: float  # The height at which it was meant to fly.

    @classmethod
    def of(cls, name: str, log: Log, scenario: Scenario, uav: int) -> "Track":
        altitude_m = scenario.flight.altitude_m + uav * scenario.vehicle.altitude_step_m
        heights = np.full(len(log.times_s), altitude_m)
        if log.heights_m is not None:
            heights = log.heights_m - _ground_m(name, log, log.heights_m, scenario, altitude_m)
        points = np.column_stack([log.places, heights])
        return cls(name, log, points, scenario.ends[uav], altitude_m)

    def at(self, times_s: Floats) -> Floats:
        """(T, 3): the points at these times, on straight lines between the rows."""
        return np.column_stack([np.interp(times_s, self.log.times_s, x) for x in self.points.T])

    @property
    def airborne(self) -> slice:
        """The rows from the last one before the take-off to the first one after the landing."""
        is_up = self.points[:, 2] > PARAMS.airborne_m
        return slice(max(is_up.argmax() - 1, 0), len(is_up) - is_up[::-1].argmax() + 1)

    def start(self, duration_s: float) -> tuple[float, str]:
        """The time at which slot 1 begins, and what that time is."""
        from scipy.ndimage import uniform_filter1d

        if self.log.start_s is not None:
            return self.log.start_s, "as the scenario says"
        times = _steps(*self.log.times_s[[0, -1]])
        points = self.at(times)
        away_m = np.linalg.norm(points[:, :2] - self.ends[0], axis=1)
        if away_m.min() > PARAMS.near_m:
            doubt = f"it never comes nearer to the start than {away_m.min():,.0f} m"
            raise self._doubt(doubt, times[away_m.argmin()])
        if times[0] < 0 < times[-1]:
            return 0.0, "as it has rows before and after that"
        off_m = np.where(away_m <= PARAMS.near_m, np.abs(points[:, 2] - self.altitude_m), np.inf)
        first = np.argmax(off_m <= off_m.min() + height_tolerance_m(self.altitude_m))
        last = np.searchsorted(times, times[first] + 2 * PARAMS.prompt_s)
        heights = points[first:last, 2]
        heights = uniform_filter1d(heights, round(1 / _STEP_S))  # Jitter must not end the climb.
        level_s = times[first + np.argmax(heights >= heights[len(heights) // 2 :].min() - 0.1)]
        if off_m.min() > height_tolerance_m(self.altitude_m):
            doubt = f"it is at {np.median(heights):.0f} m over the start, not {self.altitude_m:g} m"
            raise self._doubt(doubt, level_s)
        if points[0, 2] < self.altitude_m - height_tolerance_m(self.altitude_m):
            return level_s, "where its climb ends at the start"
        # Without a climb, a wait at the start may be the plan's own hover or come before it.
        leaves_s = times[first + np.argmax(away_m[first:] > away_m[first] + CORNER_M)]
        has_no_spare = times[-1] - times[first] <= duration_s + PARAMS.prompt_s
        if has_no_spare or times[first] < leaves_s <= times[first] + PARAMS.prompt_s:
            return times[first], "where it is first at the start"
        doubt = f"it shows no climb, and waits at the start from {times[first]:.12g} s on"
        raise self._doubt(f"{doubt}, which may be a hover of the plan", leaves_s)

    def _doubt(self, doubt: str, time_s: float) -> InputError:
        return InputError(
            f"{self.name}: the start of slot 1 is in doubt, as {doubt}. If this is the scenario's "
            f"log, give that time, such as {take_off_line(time_s)}"
        )

    def descent_s(self, start_s: float) -> float:
        """When it leaves its level flight for good, or else when the log ends."""
        times = _steps(start_s, self.log.times_s[-1])
        heights = self.at(times)[:, 2]
        level_m = min(_top_m(heights), self.altitude_m)
        return float(times[heights >= level_m - height_tolerance_m(level_m)][-1])

    def arrival_s(self, start_s: float, duration_s: float) -> float | None:
        """From `start_s` to the visit to the end that is nearest to the planned time, if any."""
        times = _steps(0.0, self.descent_s(start_s) - start_s)
        away_m = np.linalg.norm(self.at(start_s + times)[:, :2] - self.ends[1], axis=1)
        # A round trip is at its end when it sets out too.
        is_near = away_m <= PARAMS.near_m
        visits = np.flatnonzero(is_near & (times >= min(duration_s / 2, times[-1])))
        if not len(visits):
            return None
        stays = np.cumsum(~is_near)
        nearest = visits[np.abs(times[visits] - duration_s).argmin()]
        stay = is_near & (stays == stays[nearest])
        return float(times[np.argmax(stay & (away_m <= away_m[stay].min() + CORNER_M))])

    def energy_j(self, start_s: float, end_s: float, airframe: Airframe) -> float:
        """The energy of level flight, at speeds that are smoothed as far as the jitter needs."""
        from scipy.ndimage import uniform_filter1d

        row_s = float(np.median(np.diff(self.log.times_s)))
        # A third difference holds little of a real flight, and 20 times the jitter's variance.
        jitter_m2 = np.sum(np.diff(self.log.places, 3, axis=0) ** 2) / (20 * self.log.places.size)
        window_s = np.cbrt(2 * jitter_m2 * row_s / PARAMS.speed_noise_mps**2)
        window_s = np.clip(window_s, *PARAMS.smoothing_s)
        times = _steps(start_s, end_s, min(row_s, _STEP_S))
        step_s = (times[-1] - times[0]) / (len(times) - 1)
        velocities = np.diff(self.at(times)[:, :2], axis=0) / step_s
        width = 1 + round(max(window_s - row_s, 0) / step_s)
        for _ in range(2):  # One pass would leave the whole jitter of the window's two end rows.
            velocities = uniform_filter1d(velocities, width, axis=0)
        return float(power_curve(np.linalg.norm(velocities, axis=1), airframe).sum() * step_s)


def _steps(first_s: float, last_s: float, step_s: float = _STEP_S) -> Floats:
    count = min(math.ceil(round((last_s - first_s) / step_s, 3)), _MOST_STEPS)
    return np.linspace(first_s, last_s, max(count, 1) + 1)


def _top_m(heights: Floats) -> float:
    """The level flight's height, which wild rows and long waits on the ground don't change."""
    halfway_m = np.percentile(heights, [0.5, 99.5]).mean()
    return float(np.percentile(heights[heights >= halfway_m], 90))


def _ground_m(name: str, log: Log, heights: Floats, scenario: Scenario, altitude_m: float) -> float:
    """The ground's level in the log's own heights."""
    given_m = scenario.site.ground_amsl_m if scenario.site else None
    lowest_m = float(min(heights[0], heights[-1]))
    top_m = _top_m(heights)
    fits_zero = min(abs(lowest_m), abs(top_m - altitude_m)) <= height_tolerance_m(altitude_m)
    if log.is_above_sea is False or (log.is_above_sea is None and fits_zero):
        return 0.0
    if given_m is not None:
        return given_m
    if top_m - lowest_m > altitude_m / 2:  # It takes off or lands.
        return lowest_m
    raise InputError(
        f"{name}: it flies at {top_m:.0f} m, and doesn't show where the ground is. Give altitude_m "
        "or the site's ground_amsl_m to match, or leave the height unread, "
        f"{toml_line('files', 'log.columns.altitude', '')}"
    )
