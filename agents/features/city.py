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
def _apply_gains(gains: Floats, n: int, table: Floats, users: Floats32) -> None:
    """Put column n of the excess `gains` into the user `table`, and into entry n of the tokens."""
    for k in range(len(table)):
        share = max(gains[k, n], _LEAST_GAIN)
        table[k, LOS_GAIN] = table[k, LOS_GAIN] or table[k, FADING]
        table[k, FADING] = table[k, LOS_GAIN] * share
        users[k, n] = 1.0 + math.log10(share)


@leaf
def _describe_known(models: SlotModels, gains: Floats, own: Floats32, users: Floats32) -> None:
    for b in models.observed:
        model = model_of(b, models)
        step = models.headers[b, HEADER.step]
        reward = 0.0
        for n in range(len(PROBES) - 1, -1, -1):  # The UAV's position is last, so its gains remain.
            _apply_gains(gains[b], n, model.users, users[b])
            reward = reward_at(PROBES[n][X] * step, PROBES[n][Y] * step, model)[0]
            if n:
                own[b, n - 1] = reward
        for n in range(len(OWN)):
            own[b, n] = clip(10.0 * (own[b, n] - reward), 3.0)


@leaf
def _describe_hidden(models: SlotModels, gains: Floats, own: Floats32, users: Floats32) -> None:
    for b in models.observed:
        _apply_gains(gains[b], 0, models.tables[b, : models.counts[b]], users[b])


KNOWN = FeatureBlock(
    reads=("line_of_sight",),
    own=OWN,
    user=USER,
    describe=_describe_known,
    needs="a city of buildings or a gain map",
)
HIDDEN = FeatureBlock(
    reads=("links",),
    own=(),
    user=columns("gain"),
    describe=_describe_hidden,
    needs="a hidden city, which is buildings or a gain map with known = false under [channel]",
)
