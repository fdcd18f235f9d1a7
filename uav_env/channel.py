"""The air-to-ground link: what one subcarrier carries."""

import math
from typing import NamedTuple

import numpy as np

from uav_env.jit import Floats, leaf
from uav_env.scenario import Setting

MIN_RATE = 2  # The column after x and y in a user table.
_LOG2_E = 1 / math.log(2)


class Link(NamedTuple):
    """The radio, as kernels take it."""

    gain_m2: float
    altitude_m: float
    subcarriers: int


def link_of(setting: Setting) -> Link:
    return Link(setting.radio.gain_m2, setting.flight.altitude_m, setting.radio.subcarriers)


@leaf
def subcarrier_rate(ground_m2: float, link: Link) -> float:
    """log2(1 + γ0·P / d²) in bps/Hz, at a squared ground distance."""
    return math.log(1.0 + link.gain_m2 / (ground_m2 + link.altitude_m**2)) * _LOG2_E


@leaf
def subcarrier_rates(x: float, y: float, users: Floats, link: Link, rates: Floats) -> None:
    """Fill `rates` (K,) for a UAV above (x, y) and this slot's `users` (K, 3)."""
    for k in range(len(users)):
        rates[k] = subcarrier_rate((x - users[k, 0]) ** 2 + (y - users[k, 1]) ** 2, link)


def range_m2(rate: Floats, link: Link) -> Floats:
    """The inverse of `subcarrier_rate`. Negative where the rate is out of reach even overhead."""
    with np.errstate(divide="ignore", over="ignore"):
        return link.gain_m2 / np.expm1(rate / _LOG2_E) - link.altitude_m**2


def rate_slope(ground_m2: Floats, link: Link) -> Floats:
    """The derivative of `subcarrier_rate`."""
    squared = ground_m2 + link.altitude_m**2
    return -_LOG2_E * link.gain_m2 / (squared * (squared + link.gain_m2))
