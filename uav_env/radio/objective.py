"""The objective: what the slots' rates add up to. It is the paper's sum rate."""

from uav_env.basics.jit import Bools, Floats, inner


@inner
def slot_score(throughput: float, outage: bool) -> float:
    """A slot in outage scores nothing, even where it leaves the flight legal."""
    return 0.0 if outage else throughput


def flight_score(rates: Floats, outage: Bools) -> float:
    """The sum of `slot_score` over users' `rates` (N, K) and `outage` (N,)."""
    return float(rates[~outage].sum())
