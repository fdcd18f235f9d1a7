"""What a pilot should know of a mission: its time and energy, and which limits it passes."""

from uav_env.basics.errors import counted, log
from uav_env.inputs.file_report import listed
from uav_env.missions.battery import energy_in_words
from uav_env.missions.fences import CLEARANCE_M, Fences
from uav_env.missions.mission import MAX_ITEMS, Mission
from uav_env.missions.timing import CORNER_M

_ON_TIME = 0.02  # Of the duration.
_USUAL_MPS, _FASTEST_MPS = 10.0, 20.0
_MOST_NAMES = 40
_ENABLE_FENCES = (
    "ArduCopter ignores the fences until you set FENCE_ENABLE=1. Set FENCE_TYPE=4 too, as the "
    "default adds a 300 m circle round home and a 100 m ceiling, which can abort the mission."
)


def report(name: str, mission: Mission, items: int, fences: Fences | None) -> None:
    """Log the forecast and the warnings. `fences` is None for a format that has none."""
    flight, site, stops, timing = mission.flight, mission.site, mission.stops, mission.timing
    spec = flight.scenario.flight
    utility = flight.scenario.utility
    expected_j = mission.level_j if flight.scenario.counts_energy else 0.0
    expected = utility.score(utility.of(mission.rates.sum(axis=0)), expected_j)
    planned = flight.objective_of(flight.rates)
    share = expected / planned if planned else 1.0
    scores = (
        f", with its {utility.score_name(False)} at {expected:.{utility.decimals}f} {utility.unit} "
        f"for the planned {planned:.{utility.decimals}f} ({share - 1:+.1%})"
    )
    log.warning(
        "%s",
        f"{name}: expected to take {timing.duration_s:.0f} s for the planned {spec.duration_s:g} "
        f"s, at {site.acceleration_mps2:g} m/s²{'' if flight.in_fleet else scores}.",
    )
    if expected_j:
        log.warning("%s: expected to use %s.", name, energy_in_words(mission))
    late_s = timing.duration_s - mission.waits_s - spec.duration_s
    speed = max(stop.speed_mps for stop in stops[1:] or stops)
    outages = mission.added_outages
    if fences is None and flight.scenario.airspace.zones:
        log.warning("%s: this format holds no fences. A .plan has the zones as fences.", name)
    fences = fences or Fences([], [])
    if fences.points:
        log.warning("%s: %s", name, _ENABLE_FENCES)
    warnings = {
        f"its route comes within {max(fences.clearance_m, 0):.1f} m of a fence, and ArduCopter "
        f"cuts corners by {CORNER_M:g} m, so it may breach the fence. Raise margin_m": (
            fences.clearance_m < CLEARANCE_M
        ),
        f"a round fence lets the UAV up to {fences.gap_m():.0f} m past its zone's border, as PX4 "
        "and ArduCopter measure circles differently. A larger margin_m narrows the gap": (
            fences.gap_m() > 0
        ),
        f"the fences leave out the {counted(len(fences.left_out), 'shape')} farthest from its "
        f"route, from {fences.left_out_m:,.0f} m on, as an autopilot can't take them all: "
        f"{listed(fences.left_out, _MOST_NAMES)}": bool(fences.left_out),
        f"the fences show the zones only within {fences.cut_m:.0f} m of its route, as an autopilot "
        "can't take all their corners": fences.cut_m > 0,
        f"to fit the battery it gives up the plan's timing, and lands {abs(late_s):.0f} s "
        f"{'late' if late_s > 0 else 'early'}. Only a larger battery keeps it": mission.is_hastened,
        f"it can't keep time, and will land {late_s:.0f} s late, as the plan has too few holds to "
        "give. Plan with a lower max_speed_mps or a shorter duration_s than you have": (
            late_s > max(_ON_TIME * spec.duration_s, 1.0) and not mission.is_hastened
        ),
        f"a minimum rate is expected to be missed in {counted(outages, 'slot')} more than in the "
        "plan": outages > 0,
        f"it flies at {speed:.4g} m/s, and the forecast needs an airframe that can. On PX4, raise "
        "MPC_XY_VEL_MAX if it is lower, as its default of 12 is. ArduCopter is held back only by "
        "its lean angle (ANGLE_MAX, or ATC_ANGLE_MAX from 4.7 on)": (
            _USUAL_MPS < speed <= _FASTEST_MPS
        ),
        f"it flies at {speed:.4g} m/s. PX4's MPC_XY_VEL_MAX never goes above 20, and few "
        "multirotors do, so it will be later than expected. Lower max_speed_mps": (
            speed > _FASTEST_MPS
        ),
        f"it has {items} mission items, and PX4 is reported to store about {MAX_ITEMS} (ArduPilot "
        "700). Plan in longer slots": items > MAX_ITEMS,
    }
    for words in filter(warnings.get, warnings):
        log.warning("warning: %s: %s.", name, words)
