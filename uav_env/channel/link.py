"""The air-to-ground link: path loss, SNR, and the Shannon rate log2(1 + SNR) of one subcarrier.

In free space the SNR is γ0·P / d². Any other channel that depends on distance alone is a curve: its
gain, over that of free space straight overhead, at even steps of ground / (ground + altitude).
Kernels interpolate it, so plug-ins are fast too. A city is free space, times the excess gain that
`blockage` gives each link.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from uav_env.airspace.geometry import X, Y
from uav_env.basics.jit import Floats, leaf, view
from uav_env.channel.blockage import NO_BLOCKAGE, Blockage, Frame
from uav_env.channel.models import CHANNEL_PLUGINS, Channel

_LOG2_E = 1 / math.log(2)
_STEPS = 2**15
_KNOTS = np.arange(_STEPS + 1) / _STEPS
_FREE_SPACE = np.empty(0)


class Link(NamedTuple):
    """The radio, as kernels take it. `gain_m2` is γ0·P, the SNR at 1 m in free space."""

    gain_m2: float
    altitude_m: float
    subcarriers: int
    curve: Floats = _FREE_SPACE
    fills_water: bool = False
    blockage: Blockage = NO_BLOCKAGE
    reuses: bool = False  # Whether each UAV of a fleet uses all the subcarriers.

    def seen_from(self, origin: Floats | tuple[float, float], unit_m: float = 1.0) -> "Link":
        """The same link, for coordinates that are relative to `origin` and in units of `unit_m`."""
        frame = Frame(float(origin[X]), float(origin[Y]), unit_m)
        gain_m2 = self.gain_m2 / unit_m**2
        altitude_m = self.altitude_m / unit_m
        blockage = self.blockage._replace(frame=frame)
        return self._replace(gain_m2=gain_m2, altitude_m=altitude_m, blockage=blockage)

    @property
    def is_smooth(self) -> bool:
        """Whether rates have slopes that a convex step can follow. Blockage makes them jump."""
        return not self.blockage

    @property
    def falls_with_distance(self) -> bool:
        """Whether the curve never rises with distance, which the upper bound relies on."""
        return bool((np.diff(self.curve) <= 0).all())

    @property
    def first_rise_m(self) -> float:
        """The least ground distance from which the curve rises, or infinity if it never does."""
        knots = _KNOTS[np.flatnonzero(np.diff(self.curve) > 0)]
        return float((self.altitude_m * knots / (1 - knots)).min(initial=math.inf))


@view
def open_link(
    gain_m2: float, altitude_m: float, subcarriers: int, curve: Floats, reuses: bool
) -> Link:
    """In a kernel, a link at fixed power and without blockage."""
    return Link(gain_m2, altitude_m, subcarriers, curve, False, NO_BLOCKAGE, reuses)


def link_for(channel: Channel, gain_m2: float, altitude_m: float, subcarriers: int) -> Link:
    """The link of a `channel` at fixed power, without any blockage or frequency reuse."""
    plugin = CHANNEL_PLUGINS.get(channel.model)
    curve = _curve(channel, altitude_m, plugin) if channel.has_curve else _FREE_SPACE
    return Link(gain_m2, altitude_m, subcarriers, curve)


@lru_cache(maxsize=16)
def _curve(channel: Channel, altitude_m: float, plugin: object) -> Floats:
    """The `plugin` is only part of the cache's key, so that a model registered anew is run anew."""
    ratios = _KNOTS[:-1] / (1 - _KNOTS[:-1])
    gains = 10 ** (-channel.excess_loss_db(altitude_m * ratios, altitude_m) / 10) / (1 + ratios**2)
    return np.append(gains, 0.0)


@leaf
def subcarrier_snr(ground_m2: float, link: Link) -> float:
    """The SNR of one subcarrier at a squared ground distance, without fading or blockage."""
    if not len(link.curve):
        return link.gain_m2 / (ground_m2 + link.altitude_m**2)
    ground = math.sqrt(ground_m2)
    last = len(link.curve) - 1
    at = last * ground / (ground + link.altitude_m)
    below = min(int(at), last - 1) if at > 0.0 else 0
    gain = link.curve[below] + (at - below) * (link.curve[below + 1] - link.curve[below])
    return float(gain * (link.gain_m2 / link.altitude_m**2))


@leaf
def rate_of(snr: float) -> float:
    """The Shannon rate log2(1 + SNR) in bps/Hz."""
    return math.log(1.0 + snr) * _LOG2_E


@leaf
def subcarrier_rate(ground_m2: float, link: Link, gain: float) -> float:
    """One subcarrier's bps/Hz at a squared ground distance. `gain` is fading times excess gain."""
    return rate_of(gain * subcarrier_snr(ground_m2, link))


def peak_rate(link: Link) -> float:
    """The rate in bps/Hz of one subcarrier at the best place, without fading."""
    best = link.curve.max() if len(link.curve) else 1.0
    best = link.blockage.peak if link.blockage else best
    return math.log(1.0 + best * (link.gain_m2 / (link.altitude_m * link.altitude_m))) * _LOG2_E


def peak_throughput(link: Link) -> float:
    """The throughput in bps/Hz of one slot at the best place, without fading."""
    return link.subcarriers * peak_rate(link)


def range_m2(rate: Floats, link: Link, gain: Floats | float = 1.0) -> Floats:
    """The squared ground distance at which one subcarrier carries `rate`, in bps/Hz.

    This is the inverse of `subcarrier_rate`. It isn't positive for a rate out of reach overhead.
    """
    with np.errstate(divide="ignore", over="ignore"):
        squared = gain * link.gain_m2 / np.expm1(rate / _LOG2_E)
        if not len(link.curve):
            return squared - link.altitude_m**2
        falling = np.minimum.accumulate(link.curve)
        knot = np.interp(-(link.altitude_m**2) / squared, -falling, _KNOTS)
        return (link.altitude_m * knot / (1 - knot)) ** 2


def snr_at(ground_m2: Floats, link: Link, gain: Floats | float = 1.0) -> Floats:
    """`subcarrier_snr` for an array of squared ground distances, times `gain`."""
    if not len(link.curve):
        return gain * link.gain_m2 / (ground_m2 + link.altitude_m**2)
    knot = 1 - link.altitude_m / (np.sqrt(ground_m2) + link.altitude_m)
    return gain * np.interp(knot, _KNOTS, link.curve) * link.gain_m2 / link.altitude_m**2


def rate_slope(ground_m2: Floats, link: Link, gain: Floats | float = 1.0) -> Floats:
    """The derivative of `subcarrier_rate` by `ground_m2`, made slightly negative where it isn't."""
    squared = ground_m2 + link.altitude_m**2
    if not len(link.curve):
        return -_LOG2_E * gain * link.gain_m2 / (squared * (squared + gain * link.gain_m2))
    delta_m2 = 0.005 * squared
    near, far = (np.log2(1 + snr_at(at, link, gain)) for at in (ground_m2, ground_m2 + delta_m2))
    return np.minimum(far - near, -1e-9) / delta_m2
