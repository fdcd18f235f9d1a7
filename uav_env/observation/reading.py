"""An observation turned back into SI units, for the planners that fly in the env."""

from typing import NamedTuple

import numpy as np

from uav_env.basics.jit import Floats, Floats32, Ints
from uav_env.observation.layout import ObservationLayout, unit_m, unit_rate
from uav_env.problem.setting import Setting


class Observed(NamedTuple):
    """What one observation shows. Positions are in metres from the UAV, and users in row order."""

    slots_left: int
    end: Floats  # (2,)
    places: Floats  # (K, 2)
    min_rates: Floats  # (K,), bps/Hz
    velocities: Floats  # (K, 2), m/s
    fading_db: Floats  # (K,)
    weights: Floats  # (K,)
    totals: Floats  # (K,), bps/Hz. They are 0 under the sum rate, which doesn't show them.
    data_left: Floats  # (K,), in the same unit
    excess_gains: Floats  # (K,), at the UAV's position. They are 1 unless the channel is hidden.

    def reordered(self, rows: Ints) -> "Observed":
        """The same values, with the users in the order `rows` (K,)."""
        return Observed(self.slots_left, self.end, *(values[rows] for values in self[2:]))


def read_observation(
    observation: Floats32, layout: ObservationLayout, setting: Setting
) -> Observed:
    """Undo the scaling of one `observation` (size,), which must have no spare user rows."""
    spec = setting.flight
    values = observation.astype(float)
    peak = setting.radio.subcarriers * unit_rate(setting)
    unit = unit_m(setting)
    equal_share = spec.slots * peak / layout.user_rows

    def read(block: str, *entries: str, absent: float = 0.0) -> Floats:
        shape = (layout.user_rows, len(entries))[: len(entries)]
        return layout[block].read(values, *entries) if block in layout else np.full(shape, absent)

    return Observed(
        slots_left=round(float(read("uav", "time_left")) * spec.slots),
        end=read("uav", "end_x", "end_y") * unit,
        places=read("users", "x", "y") * unit,
        min_rates=read("users", "min_rate") * peak,
        velocities=read("dynamics", "vx", "vy") * spec.max_speed_mps,
        fading_db=10 * read("dynamics", "fading"),
        weights=read("progress", "weight", absent=1.0),
        totals=read("progress", "total") * equal_share,
        data_left=read("progress", "data_left") * equal_share,
        excess_gains=read("links", "excess_gain", absent=1.0),
    )
