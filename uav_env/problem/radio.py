"""The `[radio]` table."""

from typing import Annotated, Literal

from pydantic import (
    BeforeValidator,
    Field,
)

from uav_env.basics.fields import Count, Decibels, Positive, Table

MAX_SUBCARRIERS = 65_536


class Radio(Table):
    """The `[radio]` table: the OFDMA downlink. The defaults are the paper's.

    Attributes:
        subcarriers: N_F, the number of subcarriers. The default is 16.
        bandwidth_hz: The bandwidth of all subcarriers together. The default is 2 MHz.
        power_dbm: P, the transmit power on one subcarrier. The default is 10.
        noise_dbm: σ², the noise power on one subcarrier. The default is -100.
        ref_gain_db: β0, the channel gain at 1 m. The default is -50.
        power: "fixed" (the default), or "water-filling", which shares out the same total power.

    Example:
        >>> from uav_env import Radio
        >>> Radio(power_dbm=20).gain_m2
        10000000.0
    """

    subcarriers: Annotated[Count, Field(ge=1, le=MAX_SUBCARRIERS)] = 16
    bandwidth_hz: Positive = 2e6
    power_dbm: Decibels = 10.0
    noise_dbm: Decibels = -100.0
    ref_gain_db: Decibels = -50.0
    power: Annotated[
        Literal["fixed", "water-filling"], BeforeValidator(lambda name: str(name).strip().lower())
    ] = "fixed"

    @property
    def gain_m2(self) -> float:
        """γ0·P: the signal-to-noise ratio at 1 m."""
        return 10 ** ((self.power_dbm + self.ref_gain_db - self.noise_dbm) / 10)
