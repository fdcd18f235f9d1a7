"""The block "uav": the time, the way to the end, and the radio."""

from uav_env.airspace.geometry import length
from uav_env.basics.jit import Floats32, Record, leaf
from uav_env.basics.records import described_columns

HEADER = described_columns(
    time_left="The share of the slots that remain, $(N - n) / N$.",
    end_x="The end's x, relative to the UAV, over $L$.",
    end_y="The same for y.",
    spare=r"The range to spare, $((N - n) V - \lVert q_F - q[n] \rVert) / L$.",
    step="The longest leg, $V / L$.",
    altitude="$H / L$.",
    peak_rate=r"$\hat r / 10$.",
    load=r"The share of the subcarriers that the minimum rates need, $\sum_k m_k / N_F$, capped at "
    "2. At fixed power, a value above 1 is an outage.",
    subcarrier="$1 / N_F$.",
)


@leaf
def observe_uav(params: Record, uav: Record, slot: int, demand: int, out: Floats32) -> None:
    """Write the block into `out`. `demand` is the number of subcarriers that minimum rates need."""
    course, radio, per_metre = uav.course, params.radio, 1.0 / params.offsets.unit_m
    dx, dy, slots_left = course.end_x - uav.x, course.end_y - uav.y, course.slots - slot
    out[HEADER.time_left] = slots_left / course.slots
    out[HEADER.end_x], out[HEADER.end_y] = dx * per_metre, dy * per_metre
    out[HEADER.spare] = (slots_left * course.step_m - length(dx, dy)) * per_metre
    out[HEADER.step], out[HEADER.altitude] = course.step_m * per_metre, radio.altitude_m * per_metre
    out[HEADER.peak_rate] = 0.1 * radio.peak_rate
    out[HEADER.load] = min(2.0, demand * (1.0 / radio.subcarriers))
    out[HEADER.subcarrier] = 1.0 / radio.subcarriers
