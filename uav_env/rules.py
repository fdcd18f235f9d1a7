"""A scenario's constants in the form that kernels take."""

import numpy as np

from uav_env.channel import Link, link_of, peak_rate
from uav_env.jit import Floats, Record, Records, inner
from uav_env.models import area_corners
from uav_env.scenario import Setting

PATH_LOSS_POINTS = 16
RULES = np.dtype(
    [
        ("start_x", "f8"),
        ("start_y", "f8"),
        ("end_x", "f8"),
        ("end_y", "f8"),
        ("step_m", "f8"),
        ("slots", "i8"),
        ("gain_m2", "f8"),
        ("altitude_m", "f8"),
        ("subcarriers", "i8"),
        ("peak_rate", "f8"),  # Of one subcarrier, straight above a user.
        ("scale_m", "f8"),  # The observation's unit of length.
        ("user_rows", "i8"),
        ("zone_rows", "i8"),
        ("shield", "?"),
        ("slot_s", "f8"),
        ("bits_per_rate", "f8"),  # What 1 bps/Hz on one subcarrier carries in a slot.
        ("bound", "f8"),  # Of the observation.
        ("forgives_outages", "?"),
        ("changes", "?"),  # If so, the next fields are for `uav_env.motion`.
        ("seed", "i8"),  # Of the draws, or -1 for new ones in each episode.
        ("speed_mps", "f8"),
        ("spread_mps", "f8"),
        ("velocity_memory", "f8"),
        ("low_x", "f8"),
        ("low_y", "f8"),
        ("high_x", "f8"),
        ("high_y", "f8"),
        ("shadowing_db", "f8"),
        ("shadow_memory", "f8"),
        ("scattered", "f8"),  # The share of the power that fades: 1 / (K-factor + 1).
        ("path_loss", "f4", (PATH_LOSS_POINTS,)),  # As observed.
        ("family", "?"),  # If so, the fields below say how to draw a layout.
        ("area_m", "f8"),
        ("min_rate", "f8"),
        ("zone_radius_m", "f8"),
    ],
    align=True,
)


def rules_of(setting: Setting) -> Records:
    """A one-element `RULES` array, with the flight and the radio filled in."""
    rules = np.zeros(1, RULES)
    flight, link = setting.flight, link_of(setting)
    rules["start_x"], rules["start_y"] = flight.start
    rules["end_x"], rules["end_y"] = flight.end
    rules["step_m"], rules["slots"] = flight.step_m, flight.slots
    rules["gain_m2"], rules["altitude_m"], rules["subcarriers"] = link[:3]
    rules["peak_rate"] = peak_rate(link)
    rules["scale_m"] = flight.range_m / 5
    rules["slot_s"], rules["bits_per_rate"] = flight.slot_s, setting.bits_per_rate
    rules["forgives_outages"], rules["changes"] = setting.forgives_outages, setting.changes
    if setting.changes:
        _add_changes(rules, setting)
    return rules


def _add_changes(rules: Records, setting: Setting) -> None:
    flight, mobility, channel = setting.flight, setting.mobility, setting.channel
    seed = getattr(setting, "seed", None)
    rules["seed"], rules["velocity_memory"] = -1 if seed is None else seed, 1.0
    if mobility.model in ("constant-velocity", "gauss-markov"):
        rules["speed_mps"] = mobility.speed_mps
    if mobility.model == "gauss-markov":
        rules["spread_mps"] = mobility.spread_mps
        rules["velocity_memory"] = np.exp(-flight.slot_s / mobility.correlation_s)
    corners = area_corners(mobility.area)
    rules["low_x"], rules["low_y"], rules["high_x"], rules["high_y"] = corners.ravel()
    rules["shadowing_db"] = channel.shadowing_db
    rules["shadow_memory"] = np.exp(-flight.slot_s / channel.shadowing_correlation_s)
    if channel.rician_k_db is not None:
        rules["scattered"] = 1 / (1 + 10 ** (channel.rician_k_db / 10))
    steps = np.arange(PATH_LOSS_POINTS)
    ground = flight.altitude_m * steps / (PATH_LOSS_POINTS - steps)
    rules["path_loss"] = np.clip(channel.excess_loss_db(ground, flight.altitude_m) / 10, -16, 16)


@inner
def link_in(rules: Record, curve: Floats) -> Link:
    return Link(rules.gain_m2, rules.altitude_m, rules.subcarriers, curve)
