"""Each method's speed over time, for the scenarios in which energy counts."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from uav_bench.runs.results import Comparison
from uav_env import Measurement
from uav_env.motion.kinematics import leg_lengths
from uav_env.render import style

LOG_LOOK: dict[str, Any] = {"color": style.method_colour(1), "linewidth": 1.0, "zorder": 4.5}


def draw_speeds(
    axes: Axes,
    comparison: Comparison,
    look_of: Callable[[int], dict[str, Any]],
    log: Measurement | None = None,
) -> None:
    """`look_of` gives the style of each method's line on the map, whose legend serves here too."""
    scenario, spec = comparison.scenario, comparison.scenario.flight
    times_s = spec.slot_s * np.arange(spec.slots + 1)
    for index, result in enumerate(comparison.results.values()):
        if result.flight:
            speeds, look = leg_lengths(result.flight.trajectory) / spec.slot_s, look_of(index)
            line = {"color": look["color"], "linestyle": look["linestyle"], "linewidth": 1.2}
            axes.stairs(speeds, times_s, baseline=None, zorder=4 - index / 100, **line)
    if log:
        speeds = leg_lengths(log.flight.trajectory) / spec.slot_s
        axes.stairs(speeds, times_s[: len(speeds) + 1], baseline=None, **LOG_LOOK)
    endurance_mps = scenario.energy.endurance_m / spec.slot_s
    axes.axhline(endurance_mps, color=style.FAINT, linewidth=0.7)
    right = axes.secondary_yaxis("right")
    right.set_yticks([endurance_mps], ["least\npower"], fontsize=7, color=style.FAINT)
    axes.set(xlabel="time (s)", ylabel="speed (m/s)", xlim=(0, spec.duration_s))
    axes.set_ylim(-0.03 * spec.max_speed_mps, 1.08 * spec.max_speed_mps)
