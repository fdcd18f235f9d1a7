"""The convex programme of one step of successive convex approximation (SCA)."""

import math

import numpy as np

from planners.paths import reachable_obstacles
from planners.search.fixed_allocation import FixedAllocation, rate_model, service_radii
from planners.search.problem import Candidate
from uav_env import Flight
from uav_env.airspace.half_planes import MARGIN_M, fleet_half_planes, half_planes, total_violation
from uav_env.basics.conic import Affine, Programme, StandardForm
from uav_env.basics.jit import Floats
from uav_env.basics.user_table import MIN_RATE
from uav_env.channel.link import rate_slope, snr_at
from uav_env.motion.energy import power_curve
from uav_env.problem.timeline import slots_of, timeline

_RATE_MARGIN = 1e-5
_BATTERY_MARGIN = 2e-6  # Steps stay this part below the battery, for the solver's error.
_DRAG = 1e-6  # This proximal weight holds a fleet's UAV that nothing else acts on.


def convex_step(
    flight: Flight, fixed: FixedAllocation, penalties: Floats, unit_m: float
) -> tuple[StandardForm, Affine]:
    """The programme, and in it the moves (U, N + 1, 2) of the waypoints, in `unit_m`.

    The `penalties` (2,) are λ, on the minimum rates and the batteries, and η, on the zones.
    """
    scenario = flight.scenario
    model = scenario.energy
    step = _Step(flight, fixed, unit_m)
    gain, shortfall, depth = step.of_fleet() if scenario.fleet else step.of_paper()
    if scenario.leg_costs:
        energies = step.energies()
        if scenario.utility.is_per_joule:
            # This is Dinkelbach's step. The paper's objective counts nats for each subcarrier.
            nats = flight.throughput * math.log(2) / scenario.radio.subcarriers
            gain -= nats * model.least_j / flight.energy_j * energies.sum()
        if model.has_battery:
            battery = (1 - _BATTERY_MARGIN) * model.battery_j / model.least_j
            shortfall += step.positive_part(energies - battery).sum()
    return step.maximising(gain - penalties[0] * shortfall - penalties[1] * depth), step.moves


def size_of_step(flight: Flight, fixed: FixedAllocation) -> int:
    """What the time of a step grows in proportion to."""
    waypoints = flight.trajectory[..., 0].size
    links = int(np.count_nonzero(fixed.counts + fixed.effective_counts))
    if flight.scenario.fleet:
        links = waypoints * (len(flight.totals) // 4)
    return links + waypoints * (3 if flight.scenario.leg_costs else 1)


class _Step(Programme):
    """A programme in the `moves` of a flight's waypoints, which keep the speed limit (C5)."""

    def __init__(self, flight: Flight, fixed: FixedAllocation, unit_m: float) -> None:
        super().__init__()
        self._flight = flight
        self._scenario = flight.scenario
        self._fixed = fixed
        self._unit_m = unit_m
        self.moves = flight.scenario.flight.vehicle.moves_in(self, flight.trajectories, unit_m)

    def of_paper(self) -> tuple[Affine, Affine, Affine]:
        """A lone UAV's gain, shortfall in rates and depth in zones, by D.C. programming.

        With a slack t ≥ d² for each squared distance (C6), a rate is a difference of concave
        functions: F − G = log(t + γ0 P) − log t. The gain is that of F − (G linearised).
        """
        link = self._scenario.link
        fixed = self._fixed
        path = self._flight.trajectory
        offsets = path[1:, None] - self._scenario.user_table()[:, :2]
        ground_m2 = (offsets**2).sum(axis=2)
        snr = snr_at(ground_m2, link)
        # The slack t of each served slot and user is a multiple of its value now.
        is_served = fixed.counts + fixed.effective_counts > 0
        is_served[-1] = False
        t_now = ground_m2 + link.altitude_m**2
        t = self.variables(is_served)
        logs = self.variables(is_served)
        self.under_log(logs[is_served], ((t + snr) / (1 + snr))[is_served])
        ground = (self._unit_m * self.moves[0, 1:, None] + offsets) / np.sqrt(t_now)[..., None]
        ground_t = t - link.altitude_m**2 / t_now
        self.squares_within([*ground[is_served].unstacked()], ground_t[is_served])  # C6

        shares = fixed.effective_counts / link.subcarriers
        weights = shares * is_served
        if len(link.curve):  # The paper's form is given this channel's SNR and slope here.
            weights = weights * -rate_slope(ground_m2, link) * np.log(2) * t_now * (1 + 1 / snr)
        rises = (weights * (logs - t + 1.0)).sum(axis=0)
        gain = self._utility((shares * np.log1p(snr)).sum(axis=0), rises, math.log(2))

        planes = half_planes(path, reachable_obstacles(self._scenario))  # C4
        depth = total_violation(self, [(0, None, planes)], self.moves, self._unit_m, math.inf)
        held = np.flatnonzero(np.isfinite(planes.trust[1:-1])) + 1
        self.norm_within(self.moves[0, held].unstacked(), planes.trust[held] / self._unit_m)
        return gain, self._shortfall(t_now * t, np.sqrt(ground_m2)), depth

    def _shortfall(self, squared_m2: Affine, ground_m: Floats) -> Affine:
        """C1, which with the counts fixed is a cap on each squared distance (N, K).

        With water-filling it is a disc for each waypoint. A cap that is out of reach from
        `ground_m` would only spoil the solver's scaling.
        """
        link = self._scenario.link
        fixed = self._fixed
        range_m = self._scenario.flight.range_m
        if fixed.centres is not None and fixed.radii is not None:
            away = self._flight.trajectory[1:-1] - fixed.centres[0, :-1]
            near = np.flatnonzero(fixed.radii[0, :-1] < np.hypot(*away.T) + range_m)
            apart = self.variables(near.shape)
            offsets = self.moves[0, near + 1] + away[near] / self._unit_m
            self.norm_within(offsets.unstacked(), apart)
            radii = (fixed.radii[0, near] - MARGIN_M) / self._unit_m
            return self.positive_part(apart - radii).sum()
        radii = service_radii(fixed.counts, self._scenario.user_table()[:, MIN_RATE], link, 1.0)
        capped = np.nonzero(((radii < ground_m + range_m) & (fixed.counts > 0))[:-1])
        caps = np.maximum(radii[capped] - MARGIN_M, 0.0) ** 2 + link.altitude_m**2
        return self.positive_part(squared_m2[capped] / caps - 1.0).sum()

    def of_fleet(self) -> tuple[Affine, Affine, Affine]:
        """As `of_paper`. A fleet's rates are linear in the moves' x, y and squares."""
        scenario = self._scenario
        unit_m = self._unit_m
        moves = self.moves[:, 1:-1]
        squares = self.variables(moves.shape[:2])
        self.squares_within([*moves.unstacked()], squares)
        rates, slopes, bends = rate_model(Candidate.of(self._flight))
        by_uav = (unit_m * slopes[:, :-1] * moves[:, :, None]).sum(axis=3)
        changes = (by_uav - unit_m**2 * bends[:, :-1] * squares[:, :, None]).sum(axis=0)
        shares = self._fixed.effective_counts / scenario.radio.subcarriers
        gain = self._utility((shares * rates).sum(axis=0), (shares[:-1] * changes).sum(axis=0), 1.0)

        least = slots_of(timeline(scenario), 1, -1)[..., MIN_RATE] * (1 + _RATE_MARGIN)
        least = np.where(self._flight.outage[:-1, None] & scenario.forgives_outages, 0.0, least)
        short = least / self._fixed.counts[:-1] - rates[:-1] - changes
        shortfall = self.positive_part(short[least > 0]).sum()  # C1
        paths = self._flight.trajectory
        lines = fleet_half_planes(paths, scenario.obstacles(), scenario.separation_m)
        depth = total_violation(self, lines, self.moves, unit_m, scenario.flight.step_m)
        return gain - _DRAG * squares.sum(), shortfall, depth

    def _utility(self, now: Floats, rises: Affine, per_bit: float) -> Affine:
        """The objective of the totals (K,) for each subcarrier, of which a bit is `per_bit`."""
        scenario = self._scenario
        now = now + 1e-6
        data = scenario.utility.data * per_bit / scenario.radio.subcarriers
        data = np.minimum(data, now + 100 * scenario.flight.slots)
        unit = float(now.mean())
        return unit * scenario.utility.conic_form(self, (now + rises) / unit, data / unit)

    def energies(self) -> Affine:
        """(U,): a convex bound on each UAV's energy after the moves, in cheapest slots.

        It follows Zeng, Xu and Zhang (2019). The induced power is P_i y, where y is the root of
        1 / y² = y² + v² / v_0². With y as a slack variable and the right-hand side linearised, the
        bound is exact at the present flight.
        """
        model = self._scenario.energy
        airframe = model.airframe
        top_mps = self._scenario.flight.max_speed_mps
        # Velocities are shares of the top speed, and the slack is a multiple of its present value.
        now = np.diff(self._flight.trajectories, axis=1) / model.step_m
        now_squared = (now**2).sum(axis=2)
        change = self._unit_m / model.step_m * (self.moves[:, 1:] - self.moves[:, :-1])
        only_induced = airframe._replace(blade_w=0.0, induced_w=1.0, drag_kg_m=0.0)
        y_now = power_curve(top_mps * np.sqrt(now_squared), only_induced)
        speed, squared, cubed, y, inverse = (self.variables(y_now.shape) for _ in range(5))
        self.norm_within((now + change).unstacked(), speed)
        self.squares_within([speed], squared)
        self.squares_within([squared], cubed, speed)
        linearised = now_squared + (2 * now * change).sum(axis=2)
        per_share = 2 * airframe.induced_fall * top_mps**2
        right = y_now**4 * (2.0 * y - 1.0) + per_share * y_now**2 * linearised
        self.squares_within([1.0], inverse, y)  # With the next, this is 1 / y² ≤ the right side.
        self.squares_within([inverse], right)
        blade = airframe.blade_w * (1.0 + airframe.blade_rise * top_mps**2 * squared)
        watts = blade + airframe.induced_w * y_now * y + airframe.drag_kg_m * top_mps**3 * cubed
        return watts.sum(axis=1) * (model.slot_s / model.least_j)
