"""How a plan is turned into a mission. The autopilots' own numbers are beside their models."""

from typing import NamedTuple


class Params(NamedTuple):
    """The tuning of each step of the export, in the order of the steps."""

    # To-and-fro stretches are steadied.
    sharp_turn_cosine: float = 0.5  # A turn is sharp if its cosine is lower.
    turn_window_s: float = 8.0  # Sharp turns this close in time belong to one stretch.
    least_progress: float = 0.9  # A stretch that gains this part of its length only rounds corners.
    # The waypoints are thinned.
    straight_m: float = 0.5  # A stretch that is this near to straight and even is always one leg.
    stray_share: float = 0.1  # Rates hardly notice a detour of this share of the altitude.
    leg_clearance_m: float = 1e-4  # New legs keep this from a margin, as degrees are rounded.
    pinned_hold_s: float = 10.0  # Where the UAV waits this long, its place matters.
    # Speeds and holds are set.
    on_time_s: float = 0.5  # Holds are rounded by this much, so a speed need not be more exact.
    stop_cost_s: float = 3.0  # Stopping loses about this long, so no smaller error is worth a stop.
    # The mission is fitted to the battery.
    orbit_radii_m: tuple[float, ...] = (12.0, 16.0, 24.0, 32.0, 45.0, 64.0, 90.0)
    spare_energy: float = 0.04  # An offered reserve leaves this share for turns and holds.
    # The zones become fences.
    max_gap_m: float = 1.0  # A polygon is added if a circle lets the UAV farther into its zone.
    # Polygons are simplified by each of these shares of the margin in turn, until they fit.
    blurs: tuple[float, ...] = (0.003, 0.01, 0.03, 0.1, 0.2, 0.3, 0.45)
    frame_m: float = 200.0  # No UAV crosses a keep-out frame this wide between two checks.


PARAMS = Params()
