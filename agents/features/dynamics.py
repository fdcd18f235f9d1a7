"""Features of a changing world: the users' movement and fading, and the path loss."""

import math

import numpy as np

from agents.features.tokens import FeatureBlock, SlotModels, clip, model_of, write_bearing
from planners.greedy.visit_values import SlotModel
from uav_env.airspace.geometry import X, Y
from uav_env.basics.jit import Floats, Floats32, leaf
from uav_env.basics.records import columns
from uav_env.basics.user_table import FADING, MIN_RATE
from uav_env.channel.sinr import measure_links
from uav_env.observation.dynamics import DYNAMICS_ROW
from uav_env.observation.uav import HEADER

OWN = columns("load", "load_slope_x", "load_slope_y")
USER = columns("vx", "vy", "fading", "next_x", "next_y", "go_x", "go_y", "load_above")
_CURVE_STEPS = 128


def _with_curves(models: SlotModels, changes: Floats, losses: Floats) -> SlotModels:
    return models._replace(curves=np.zeros((len(losses), _CURVE_STEPS + 1)))


@leaf
def _describe(
    models: SlotModels, changes: Floats, losses: Floats, own: Floats32, users: Floats32
) -> None:
    """Move the users on by the slot that the next action is for, and describe that slot."""
    _fill_curves(losses, models.curves)
    for b in models.observed:
        model = model_of(b, models)
        step = models.headers[b, HEADER.step]
        for k, user in enumerate(model.users):
            user[X] += changes[b, k, DYNAMICS_ROW.vx] * step
            user[Y] += changes[b, k, DYNAMICS_ROW.vy] * step
            user[FADING] = math.exp(2.0 * changes[b, k, DYNAMICS_ROW.fading])
        here = _load(0.0, 0.0, model)
        own[b, OWN.load] = 3.0 * (here - 0.9)
        own[b, OWN.load_slope_x] = clip(15.0 * (_load(step, 0.0, model) - here), 3.0)
        own[b, OWN.load_slope_y] = clip(15.0 * (_load(0.0, step, model) - here), 3.0)
        for k, user in enumerate(model.users):
            users[b, k, USER.vx] = clip(5.0 * changes[b, k, DYNAMICS_ROW.vx], 4.0)
            users[b, k, USER.vy] = clip(5.0 * changes[b, k, DYNAMICS_ROW.vy], 4.0)
            users[b, k, USER.fading] = clip(3.0 * changes[b, k, DYNAMICS_ROW.fading], 4.0)
            write_bearing(user[X], user[Y], step, users[b, k], USER.next_x)
            users[b, k, USER.load_above] = 3.0 * (_load(user[X], user[Y], model) - 0.9)


@leaf
def _fill_curves(losses: Floats, curves: Floats) -> None:
    """Interpolate each path-loss curve from the observed losses, scaled to 1 overhead."""
    points = losses.shape[1]
    for b, row in enumerate(losses):
        is_as_before = b > 0  # A batch mostly shares one curve, and powers are slow.
        for n in range(points):
            is_as_before = is_as_before and row[n] == losses[b - 1, n]
        for step in range(_CURVE_STEPS):
            if is_as_before:
                curves[b, step] = curves[b - 1, step]
                continue
            share = step / _CURVE_STEPS
            at = min(share * points, points - 1.001)
            loss = row[int(at)] + at % 1 * (row[int(at) + 1] - row[int(at)])
            curves[b, step] = 10.0 ** (row[0] - loss) / (1.0 + (share / (1.0 - share)) ** 2)


@leaf
def _load(x: float, y: float, model: SlotModel) -> float:
    """The share of the subcarriers that minimum rates need, without the ceiling's steps."""
    measure_links(0, (x, y), model.users, model.link, model.slot.rates, None)
    total = 0.0
    for k in range(len(model.users)):
        min_rate = model.users[k, MIN_RATE]
        if min_rate > 0.0:
            total += min_rate / max(model.slot.rates[k], 1e-9) + 0.5
    return min(total / model.link.subcarriers, 3.0)


FEATURES = FeatureBlock(
    reads=("dynamics", "path_loss"),
    own=OWN,
    user=USER,
    describe=_describe,
    needs="movement in [mobility], or fading or a path loss in [channel]",
    prepare=_with_curves,
)
