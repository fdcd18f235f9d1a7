"""The block "uav": the time, the way to the end, and the radio."""

from uav_env.airspace.geometry import length
from uav_env.basics.jit import Ints, leaf
from uav_env.basics.records import described_columns
from uav_env.env_records import Observer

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
def observe_uav(observer: Observer, demands: Ints) -> None:
    """`demands` (E, U) are the subcarriers that minimum rates need on each UAV's band."""
    e, u, params, episode, uav, _, _, out = observer
    course = uav.course
    radio = params.radio
    per_metre = 1.0 / params.offsets.unit_m
    dx, dy = course.end_x - uav.x, course.end_y - uav.y
    slots_left = course.slots - episode.slot
    out[HEADER.time_left] = slots_left / course.slots
    out[HEADER.end_x], out[HEADER.end_y] = dx * per_metre, dy * per_metre
    out[HEADER.spare] = (slots_left * course.step_m - length(dx, dy)) * per_metre
    out[HEADER.step] = course.step_m * per_metre
    out[HEADER.altitude] = radio.altitude_m * per_metre
    out[HEADER.peak_rate] = 0.1 * radio.peak_rate
    out[HEADER.load] = min(2.0, demands[e, u] * (1.0 / radio.subcarriers))
    out[HEADER.subcarrier] = 1.0 / radio.subcarriers
