"""The block "battery": the charge, the sums of the energy efficiency so far, and the power curve.

Energies are in units of the least that any flight takes, which is N slots at the least power.
"""

import numpy as np

from uav_env.airspace.geometry import length
from uav_env.basics.jit import Floats32, leaf
from uav_env.basics.records import described_columns
from uav_env.env_records import Observer
from uav_env.motion.energy import EnergyModel, least_energy_j

CURVE_POINTS = 8
_CURVE = (
    r"The power curve, as $P_\min / P(v)$ at 8 even steps of speed from $v_\text{me}$ to $v_\max$."
)
BATTERY = described_columns(
    charge="The share of the battery that is left. It is 1 without a battery.",
    spare_energy=r"The energy left, less the least that a straight flight to the end takes in the "
    r"time left, over $E_\min$. Without a battery it has the highest value that an entry can have.",
    energy_left=r"The energy left, over $E_\min$. Without a battery it has that highest value too.",
    energy_used=r"The energy used so far, over $E_\min$.",
    delivered=r"The sum of the users' totals so far, over $N N_F \hat r$. It is 0 unless the "
    "objective is `energy-efficiency`.",
    per_joule="1 under `energy-efficiency`, and else 0.",
    endurance_speed=r"The speed of least power, $v_\text{me} / v_\max$.",
    hover=r"$P_\min / P(0)$.",
    **{f"curve_{n}": _CURVE for n in range(CURVE_POINTS)},
)


def fixed_entries(model: EnergyModel, is_per_joule: bool) -> Floats32:
    """The block, with only the entries that never change."""
    block = np.zeros(len(BATTERY), np.float32)
    lengths_m = np.append(0.0, np.linspace(model.endurance_m, model.step_m, CURVE_POINTS))
    block[BATTERY.hover :] = model.least_j / model.of_lengths(lengths_m)
    block[BATTERY.per_joule] = is_per_joule
    block[BATTERY.endurance_speed] = model.endurance_m / model.step_m
    return block


@leaf
def observe_battery(observer: Observer, model: EnergyModel, fixed: Floats32) -> None:
    """Write the block. `fixed` holds its `fixed_entries`."""
    _, _, params, episode, uav, _, _, observation = observer
    out = observation[params.offsets.battery :]
    for n in range(len(fixed)):
        out[n] = fixed[n]
    limit = params.offsets.limit
    course = uav.course
    per_j = 1.0 / (course.slots * model.least_j)
    left_j = model.battery_j - uav.energy_j
    home_m = length(course.end_x - uav.x, course.end_y - uav.y)
    spare_j = left_j - least_energy_j(home_m, course.slots - episode.slot, model)
    out[BATTERY.charge] = max(1.0 - uav.energy_j / model.battery_j, 0.0)
    out[BATTERY.spare_energy] = max(-limit, min(spare_j * per_j, limit))
    out[BATTERY.energy_left] = max(0.0, min(left_j * per_j, limit))
    out[BATTERY.energy_used] = min(uav.energy_j * per_j, limit)
    if fixed[BATTERY.per_joule]:
        peak = course.slots * params.radio.subcarriers * params.radio.peak_rate
        out[BATTERY.delivered] = min(episode.utility / peak, limit)
