"""A scenario's constants in the form that kernels take."""

import numpy as np

from uav_env.channel import Link, link_of, subcarrier_rate
from uav_env.jit import Record, Records, leaf
from uav_env.scenario import Setting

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
    rules["gain_m2"], rules["altitude_m"], rules["subcarriers"] = link
    rules["peak_rate"] = subcarrier_rate(0.0, link)
    rules["scale_m"] = flight.range_m / 5
    return rules


@leaf
def link_in(rules: Record) -> Link:
    return Link(rules.gain_m2, rules.altitude_m, rules.subcarriers)
