"""What a pilot should know of a mission: its time and energy, and which limits it passes."""

from collections.abc import Iterator

from uav_env.basics.errors import counted, log
from uav_env.inputs.file_report import listed
from uav_env.missions.battery import energy_in_words
from uav_env.missions.fences import CLEARANCE_M, Fences
from uav_env.missions.mission import MAX_ITEMS, Mission
from uav_env.missions.timing import CORNER_M

_ON_TIME = 0.02  # Of the duration.
_USUAL_MPS = 10.0
_FASTEST_MPS = 20.0
_MOST_NAMES = 40
_ENABLE_FENCES = (
    "ArduCopter ignores the fences until you set FENCE_ENABLE=1. Set FENCE_TYPE=4 too, as the "
    "default adds a 300 m circle round home and a 100 m ceiling, which can abort the mission."
)


def report(name: str, mission: Mission, items: int, fences: Fences | None) -> None:
    """Log the forecast and the warnings. `fences` is None for a format that has none."""
    scenario = mission.flight.scenario
    log.warning("%s: expected to take %s.", name, _forecast(mission))
    if scenario.counts_energy:
        log.warning("%s: expected to use %s.", name, energy_in_words(mission))
    if fences is None and scenario.airspace.zones:
        log.warning("%s: this format holds no fences. A .plan has the zones as fences.", name)
    if fences and fences.points:
        log.warning("%s: %s", name, _ENABLE_FENCES)
    for words in (*_fence_warnings(fences or Fences([], [])), *_warnings(mission, items)):
        log.warning("warning: %s: %s.", name, words)


def _forecast(mission: Mission) -> str:
    flight = mission.flight
    words = f"{mission.timing.duration_s:.0f} s for the planned "
    words += f"{flight.scenario.flight.duration_s:g} s, at {mission.site.acceleration_mps2:g} m/s²"
    if flight.in_fleet:
        return words
    utility = flight.scenario.utility
    expected = utility.score(utility.of(mission.rates.sum(axis=0)), mission.level_j)
    planned = flight.objective_of(flight.rates)
    change = expected / planned - 1 if planned else 0.0
    return (
        f"{words}, with its {utility.score_name(False)} at {expected:.{utility.decimals}f} "
        f"{utility.unit} for the planned {planned:.{utility.decimals}f} ({change:+.1%})"
    )


def _fence_warnings(fences: Fences) -> Iterator[str]:
    if fences.clearance_m < CLEARANCE_M:
        yield (
            f"its route comes within {max(fences.clearance_m, 0):.1f} m of a fence, and ArduCopter "
            f"cuts corners by {CORNER_M:g} m, so it may breach the fence. Raise margin_m"
        )
    if fences.gap_m():
        yield (
            f"a round fence lets the UAV up to {fences.gap_m():.0f} m past its zone's border, as "
            "PX4 and ArduCopter measure circles differently. A larger margin_m narrows the gap"
        )
    if fences.left_out:
        yield (
            f"the fences leave out the {counted(len(fences.left_out), 'shape')} farthest from its "
            f"route, from {fences.left_out_m:,.0f} m on, as an autopilot can't take them all: "
            f"{listed(fences.left_out, _MOST_NAMES)}"
        )
    if fences.cut_m:
        yield (
            f"the fences show the zones only within {fences.cut_m:.0f} m of its route, as an "
            "autopilot can't take all their corners"
        )


def _warnings(mission: Mission, items: int) -> Iterator[str]:
    duration_s = mission.flight.scenario.flight.duration_s
    late_s = mission.timing.duration_s - mission.waits_s - duration_s
    if mission.is_hastened:
        yield (
            f"to fit the battery it gives up the plan's timing, and lands {abs(late_s):.0f} s "
            f"{'late' if late_s > 0 else 'early'}. Only a larger battery keeps it"
        )
    elif late_s > max(_ON_TIME * duration_s, 1.0):
        yield (
            f"it can't keep time, and will land {late_s:.0f} s late, as the plan has too few holds "
            "to give. Plan with a lower max_speed_mps or a shorter duration_s than you have"
        )
    if mission.added_outages:
        slots = counted(mission.added_outages, "slot")
        yield f"a minimum rate is expected to be missed in {slots} more than in the plan"
    if mission.top_mps > _FASTEST_MPS:
        yield (
            f"it flies at {mission.top_mps:.4g} m/s. PX4's MPC_XY_VEL_MAX never goes above 20, and "
            "few multirotors do, so it will be later than expected. Lower max_speed_mps"
        )
    elif mission.top_mps > _USUAL_MPS:
        yield (
            f"it flies at {mission.top_mps:.4g} m/s, and the forecast needs an airframe that can. "
            "On PX4, raise MPC_XY_VEL_MAX if it is lower, as its default of 12 is. ArduCopter is "
            "held back only by its lean angle (ANGLE_MAX, or ATC_ANGLE_MAX from 4.7 on)"
        )
    if items > MAX_ITEMS:
        yield (
            f"it has {items} mission items, and PX4 is reported to store about {MAX_ITEMS} "
            "(ArduPilot 700). Plan in longer slots"
        )
