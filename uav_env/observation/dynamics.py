"""The blocks "dynamics" and "path_loss": each user's velocity and fading, and the loss curve."""

import math

import numpy as np

from uav_env.airspace.geometry import X, Y
from uav_env.basics.jit import Floats32, leaf
from uav_env.basics.records import described_columns
from uav_env.basics.user_table import FADING, SHADOW_DB, VELOCITY
from uav_env.channel.models import Channel
from uav_env.env_records import Observer

DYNAMICS_ROW = described_columns(
    vx=r"The user's latest velocity along x, over the UAV's top speed $v_{\max}$.",
    vy="The same for y.",
    fading=r"Its shadowing and fading now, $\log_{10} \xi_k$, which is in tens of dB.",
)
_LOSS = "Entry $i$ is the excess loss at a ground distance of $H i / (16 - i)$, in tens of dB."
PATH_LOSS = described_columns(**{f"loss_{n}": _LOSS for n in range(16)})


def observed_path_loss(channel: Channel, altitude_m: float) -> Floats32:
    """(16,): the loss beyond free space in 10 dB, at even steps of ground / (ground + altitude)."""
    steps = np.arange(len(PATH_LOSS))
    loss_db = channel.excess_loss_db(altitude_m * steps / (len(steps) - steps), altitude_m)
    return np.clip(loss_db / 10, -16, 16).astype(np.float32)


@leaf
def observe_dynamics(observer: Observer, path_loss: Floats32, is_rician: bool) -> None:
    """Write both blocks. `path_loss` is the second, which never changes."""
    _, _, params, _, _, users, order, out = observer
    offsets = params.offsets
    per_speed = params.vehicle.slot_s / params.vehicle.step_m
    at = offsets.dynamics
    for k in order:
        out[at + DYNAMICS_ROW.vx] = users[k, VELOCITY + X] * per_speed
        out[at + DYNAMICS_ROW.vy] = users[k, VELOCITY + Y] * per_speed
        fading = math.log10(users[k, FADING]) if is_rician else users[k, SHADOW_DB] / 10
        out[at + DYNAMICS_ROW.fading] = fading
        at += len(DYNAMICS_ROW)
    for n in range(len(PATH_LOSS)):
        out[offsets.path_loss + n] = path_loss[n]
    limit = np.float32(offsets.limit)
    for n in range(offsets.path_loss):  # Users may wander any distance.
        out[n] = max(-limit, min(limit, out[n]))
