"""Features of a city: each link's excess gain.

Blockage makes rates jump, so in a known city the gains and the reward are probed a step away too.
"""

import math

from agents.features.tokens import LOS_GAIN, FeatureBlock, SlotModels, clip, model_of
from planners.greedy.visit_values import reward_at
from uav_env.airspace.geometry import X, Y
from uav_env.basics.jit import Floats, Floats32, leaf
from uav_env.basics.records import columns
from uav_env.basics.user_table import FADING
from uav_env.observation.line_of_sight import PROBES
from uav_env.observation.uav import HEADER

OWN = columns("rise_east", "rise_north", "rise_west", "rise_south")
USER = columns("gain", "gain_east", "gain_north", "gain_west", "gain_south")
_LEAST_GAIN = 1e-4


@leaf
def _describe(models: SlotModels, gains: Floats, own: Floats32, users: Floats32) -> None:
    """It also gives the models the excess `gains` (B, K, probes) at the UAV's position."""
    for b in models.observed:
        model = model_of(b, models)
        table = model.users
        step = models.headers[b, HEADER.step]
        for n in range(gains.shape[2] - 1, -1, -1):  # That position is last, so its gains remain.
            for k in range(len(table)):
                share = max(gains[b, k, n], _LEAST_GAIN)
                table[k, LOS_GAIN] = table[k, LOS_GAIN] or table[k, FADING]
                table[k, FADING] = table[k, LOS_GAIN] * share
                users[b, k, n] = 1.0 + math.log10(share)
            if n:
                own[b, n - 1] = reward_at(PROBES[n][X] * step, PROBES[n][Y] * step, model)[0]
        if own.shape[1]:
            here = reward_at(0.0, 0.0, model)[0]
            for n in range(len(OWN)):
                own[b, n] = clip(10.0 * (own[b, n] - here), 3.0)


KNOWN = FeatureBlock(
    reads=("line_of_sight",),
    own=OWN,
    user=USER,
    describe=_describe,
    needs="a city of buildings or a gain map",
)
HIDDEN = KNOWN._replace(
    reads=("links",),
    own=(),
    user=columns("gain"),
    needs="a hidden city, which is buildings or a gain map with known = false under [channel]",
)
