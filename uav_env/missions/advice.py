"""What a pilot should know of a mission: its time and energy, and which limits it passes."""

import numpy as np

from uav_env.basics.errors import counted, log
from uav_env.missions.fences import CLEARANCE_M, MAX_GAP_M, MAX_POINTS, Fences
from uav_env.missions.timing import CORNER_M, Stop, Timing
from uav_env.problem.site import Site
from uav_env.scoring import Flight, score
from uav_env.vehicle.vehicle_spec import JOULES_PER_WH

_ON_TIME = 0.02  # Of the duration.
_MAX_ITEMS = 500
_SAMPLE_S, _MOST_SAMPLES = 0.25, 50_000  # The energy is summed over steps of time like these.
_USUAL_MPS, _FASTEST_MPS = 10.0, 20.0
_ENABLE_FENCES = (
    "ArduCopter ignores the fences until you set FENCE_ENABLE=1. Set FENCE_TYPE=4 too, as the "
    "default adds a 300 m circle round home and a 100 m ceiling, which can abort the mission."
)


def report(
    name: str,
    flight: Flight,
    site: Site,
    stops: list[Stop],
    items: int,
    fences: Fences | None = None,
) -> None:
    spec, timing = flight.scenario.flight, Timing(stops, site.acceleration_mps2)
    times = np.linspace(0.0, spec.duration_s, spec.slots + 1)
    flown = score(flight.scenario, timing.positions(times))
    utility = flight.scenario.utility
    expected_j = _expected_j(timing, flight) if flight.scenario.counts_energy else 0.0
    expected = utility.score(utility.of(flown.rates.sum(axis=0)), expected_j)
    planned = flight.objective_of(flight.rates)
    share = expected / planned if planned else 1.0
    scores = (
        f", with a {utility.score_name(False)} of {expected:.{utility.decimals}f} {utility.unit} "
        f"for the planned {planned:.{utility.decimals}f} ({share - 1:+.1%})"
    )
    log.warning(
        "%s",
        f"{name}: expected to take {timing.duration_s:.0f} s for the planned {spec.duration_s:g} "
        f"s, at {site.acceleration_mps2:g} m/s²{'' if flight.in_fleet else scores}.",
    )
    if expected_j:
        _report_energy(name, expected_j, flight)
    late_s = timing.duration_s - spec.duration_s
    speed = max(stop.speed_mps for stop in stops[1:] or stops)
    outages = flown.violations["rate"] - flight.violations["rate"]
    if fences is None and flight.scenario.airspace.zones:
        log.warning("%s: this format holds no fences. A .plan has the zones as fences.", name)
    fences = fences or Fences([], [])
    if fences.points:
        log.warning("%s: %s", name, _ENABLE_FENCES)
    fence_points, unfenced = fences.points, fences.unfenced
    warnings = {
        f"its route comes within {max(fences.clearance_m, 0):.1f} m of a fence, and ArduCopter "
        f"cuts corners by {CORNER_M:g} m, so it may breach the fence. Raise margin_m": (
            fences.clearance_m < CLEARANCE_M
        ),
        f"a round fence lets the UAV up to {fences.gap_m:.0f} m past its zone's border, as PX4 and "
        "ArduCopter measure circles differently. A larger margin_m narrows the gap": (
            fences.gap_m > MAX_GAP_M
        ),
        f"the fences leave out {counted(fences.polar, 'polygon')}, as the autopilots' polygons "
        "don't work so near to a pole": fences.polar > 0,
        f"it keeps clear of all buildings, but the fences leave out {counted(unfenced, 'tall one')}"
        f", the farthest from its route, as PX4 stores {MAX_POINTS} points": unfenced > 0,
        f"it can't keep time, and will land {late_s:.0f} s late, as the plan has too few holds to "
        "give. Plan with a lower max_speed_mps or a shorter duration_s than you have": (
            late_s > max(_ON_TIME * spec.duration_s, 1.0)
        ),
        f"a minimum rate is expected to be missed in {counted(outages, 'slot')} more than in the "
        "plan": outages > 0,
        f"it flies at {speed:.4g} m/s. By default ArduCopter manages about 10 (WPNAV_SPEED, "
        "ANGLE_MAX) and PX4 allows 12 (MPC_XY_VEL_MAX). Raise those, or it will be later than "
        "expected": _USUAL_MPS < speed <= _FASTEST_MPS,
        f"it flies at {speed:.4g} m/s, and neither PX4 (MPC_XY_VEL_MAX) nor ArduCopter "
        "(WPNAV_SPEED) goes above 20. It will be later than expected. Lower max_speed_mps": (
            speed > _FASTEST_MPS
        ),
        f"its fences have {fence_points} points, and PX4 stores {MAX_POINTS} (ArduCopter about "
        "70). A larger margin_m or a shorter flight needs fewer": fence_points > MAX_POINTS,
        f"it has {items} mission items, and PX4 is reported to store about {_MAX_ITEMS} (ArduPilot "
        "700). Plan in longer slots": items > _MAX_ITEMS,
    }
    for words in filter(warnings.get, warnings):
        log.warning("warning: %s: %s.", name, words)


def _expected_j(timing: Timing, flight: Flight) -> float:
    """The propulsion energy at the mission's own speeds, without its climb and its landing."""
    samples = int(np.clip(timing.duration_s / _SAMPLE_S, 1, _MOST_SAMPLES))
    path = timing.positions(np.linspace(0.0, timing.duration_s, samples + 1))
    return flight.scenario.energy._replace(slot_s=timing.duration_s / samples).total_j(path)


def _report_energy(name: str, expected_j: float, flight: Flight) -> None:
    expected_wh, battery_wh = expected_j / JOULES_PER_WH, flight.scenario.vehicle.battery_wh
    words = f"{expected_wh:.4g} Wh for the planned {flight.energy_j / JOULES_PER_WH:.4g} Wh"
    if battery_wh:
        words += f", which is {expected_wh / battery_wh:.0%} of the battery's {battery_wh:g} Wh"
    log.warning("%s: expected to use %s, without the climb and the landing.", name, words)
    if battery_wh and expected_wh > battery_wh:
        log.warning(
            "warning: %s: the battery is expected to run out, as holding and turning take more "
            "power than the plan does. Fly with a larger battery, or plan a shorter duration_s.",
            name,
        )
