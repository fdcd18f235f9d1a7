"""`mpc` for the fair objectives, by weighted successive convex approximation (SCA).

Slots don't add up one by one for these objectives, so a lattice can't plan them. Each decision
improves a path and an allocation for the rest of the flight, with the users as they are forecast.
"""

from itertools import islice

import numpy as np

from planners.fixed_allocation import Candidate, candidate_of
from planners.optimum.branch_and_price import WORK, BranchAndPrice
from planners.paths import constant_speed
from planners.search.improvers import improver_for
from planners.search.weighted_sca import weighted_sca
from planners.tours import tours
from planners.user_order import rows_for_link
from uav_env import Scenario
from uav_env.basics.clock import Deadline
from uav_env.basics.jit import Floats, Floats32
from uav_env.belief.city_belief import CityBelief
from uav_env.mobility.models import area_corners
from uav_env.observation.layout import ObservationLayout
from uav_env.observation.reading import Observed, read_observation

_DECISIONS = 50  # It plans at most this often, and follows the last plan in between.
_TOURS, _FIRST_STEPS, _LATER_STEPS = 4, 40, 4


class FairController:
    """The controller for the fair objectives, which plans for one forecast of the users.

    It keeps the map, the radio and the models' parameters, and sees users only as observed.
    """

    weights = "agent"  # The env's option that its actions are for.
    wanted_s = 0.0  # Short of time, it only takes fewer steps.

    def __init__(
        self, scenario: Scenario, layout: ObservationLayout, belief: CityBelief | None = None
    ) -> None:
        margins = scenario.airspace.margins
        zones = [
            zone.model_copy(update={"margin_m": margin})
            for zone, margin in zip(scenario.airspace.zones, margins, strict=True)
        ]
        self._known = scenario.frozen().replace(site=None, zones=zones)
        self._users, self._setting = len(scenario.users), scenario.setting
        self._layout, self._belief = layout, belief
        self._every = -(-scenario.flight.slots // _DECISIONS)
        self.path: Floats | None = None  # From the start of the last plan on.
        self._counts, self._weights = np.empty((0, 0)), np.empty(0)
        self._places = np.empty((0, 2))
        self._battery_wh = scenario.vehicle.usable_wh  # What is left of it, if there is one.

    def act(self, observation: Floats32, seconds: float = np.inf) -> Floats32:
        """The action (2 + K,), a move and the users' weights, planned in about `seconds`."""
        seen = read_observation(observation, self._layout, self._setting)
        order = rows_for_link(seen, self._known)
        if full_wh := self._setting.vehicle.usable_wh:
            self._battery_wh = full_wh * float(self._layout["battery"].read(observation, "charge"))
        move, weights = self._decide(seen.reordered(order), seconds)
        return np.r_[move, 2 * weights[np.argsort(order)] - 1].astype(np.float32)

    def _decide(self, seen: Observed, seconds: float) -> tuple[Floats, Floats]:
        """The move, and the users' weights."""
        spec = self._setting.flight
        here = spec.end - seen.end
        is_first = seen.slots_left == spec.slots
        if is_first or (seen.slots_left % self._every == 0 and self.path is not None):
            self._plan(seen, here, Deadline(seconds * (_TOURS if is_first else self._every)))
        if self.path is None:  # The shield knows the way.
            return seen.end / spec.step_m, seen.weights
        # The observation's rows change order, so the plan's users are found again by their places.
        apart = np.linalg.norm((here + seen.places)[:, None] - self._places, axis=2)
        is_fresh = len(self._counts) == seen.slots_left
        rows = np.arange(self._users) if is_fresh else apart.argmin(axis=1)
        weights = (self._weights * (1 + 0.1 * self._counts[-seen.slots_left]))[rows]
        move = (self.path[-seen.slots_left] - here) / spec.step_m
        return move, weights / weights.max()

    def _plan(self, seen: Observed, here: Floats, deadline: Deadline) -> None:
        try:
            rest = self._rest(seen, here)
        except ValueError:  # The observation's rounding put the UAV a hair inside a zone.
            return
        improver = improver_for(rest)
        if self.path is not None:
            starts, steps = [np.vstack([here, self.path[-seen.slots_left :]])], _LATER_STEPS
        else:
            route, steps = constant_speed(rest), _FIRST_STEPS
            starts = [*islice(tours(rest), _TOURS), *([] if route is None else [route])]
            # Tours ignore blockage, so in a city a short search supplies another start.
            if not improver.trusts_tours and deadline.remaining_s > 1:
                search = BranchAndPrice(rest, Deadline(), lambda text: None).run(0.1, WORK / 10)
                starts[:0] = [search.best.trajectory] if search.best else []
        best: Candidate | None = None
        past_totals = rest.utility.carried_over(seen.totals)
        for path in starts:
            if best and deadline.expired:
                break
            start, rival = candidate_of(rest, path, past_totals), best.value if best else 0.0
            candidate, _ = weighted_sca(improver, start, deadline, rival, steps)
            best = candidate if candidate and (best is None or candidate.value > rival) else best
        if best:
            self.path, self._places = best.flight.trajectory, here + seen.places
            self._counts = best.relaxed.counts / rest.radio.subcarriers
            self._weights = best.relaxed.weights

    def _rest(self, seen: Observed, here: Floats) -> Scenario:
        """What is left of the flight, if users keep their velocities and any belief is true."""
        setting, moves = self._setting, bool(seen.velocities.any())
        places = (here + seen.places).clip(*area_corners(setting.mobility.area))
        data = np.maximum(seen.data_left * setting.bits_per_rate / 1e6, 1e-9)
        rows = zip(places, seen.min_rates, data, seen.velocities, strict=True)
        users = [
            {"position": place, "min_rate": round(rate, 5)}
            | ({"data_mbit": left} if setting.objective.traits.needs_data else {})
            | ({"velocity_mps": velocity} if moves else {})
            for place, rate, left, velocity in rows
        ]
        mobility = {"model": "constant-velocity", "area": setting.mobility.area} if moves else {}
        left_s = seen.slots_left * setting.flight.slot_s
        city = {"buildings": self._belief.likeliest_buildings()} if self._belief else {}
        return self._known.replace(
            start=here,
            duration_s=left_s,
            users=users,
            mobility=mobility,
            battery_wh=self._battery_wh,
            reserve_wh=0,
            **city,
        )
