"""The arrays behind one fleet or many: a seat in a `World` for each UAV."""

import math
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np

from uav_env.airspace.geometry import TOUCH_M, leg_clearances
from uav_env.basics.errors import InputError, NoRouteError
from uav_env.basics.jit import Bools, Floats, Ints
from uav_env.basics.teamwork import share
from uav_env.channel.interference import new_cells
from uav_env.inputs.loading import Source, load
from uav_env.problem.family import Family
from uav_env.problem.scenario import Scenario
from uav_env.shield.prioritised_planning import Limits, first_plans
from uav_env.simulation import batch, fleet_step
from uav_env.simulation.fleet_moves import new_fleets
from uav_env.simulation.world import World, writable


class FleetWorld(World):
    """`count` fleets. Its methods take the number of a fleet, where a `World`'s take a seat's."""

    def __init__(self, scenario: Source, count: int, *options: Any) -> None:
        source = load(scenario)
        if (fleet := source.fleet) is None:
            raise InputError(f"{source.name} has no [fleet]. For one UAV, use gym.make.")
        users = source.random.users if isinstance(source, Family) else len(source.users)
        cells = new_cells(fleet.reuses, len(fleet.uavs), users, (count,))
        self.fleets = new_fleets(fleet.ends, fleet.separation_m, source.flight.slots, cells)
        self._fixed_plans: Floats | None = None  # One layout has the same in every episode.
        super().__init__(source, count * len(fleet.uavs), *options)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self.fleets = writable(self.fleets)

    def _try_first_episode(self) -> None:
        if self.has_routes or self.agent_weighs:
            option = 'observation="routes"' if self.has_routes else 'weights="agent"'
            raise InputError(
                f"{self.source.name}: a fleet together with {option} is not supported."
            )
        self.seed(0, 0)
        self._begin(np.arange(len(self.fleets.plans)) == 0)

    @property
    def _plain(self) -> tuple[Any, ...]:
        return self.plain, self.fleets[:-1], tuple(self.fleets.cells)

    def _begin(self, which: Bools) -> None:
        if isinstance(self.source, Family):
            self.check(fleet_step.draw(which, self._plain))
        self.check(fleet_step.begin_seats(which, self.plain))
        if self.arrays.rules[0]["mode"]["shield"]:
            self._plan(which)
        self.draw_paths(np.flatnonzero(which) if self.has_plugin else ())

    def _plan(self, which: Bools) -> None:
        if self._fixed_plans is not None:
            self.fleets.plans[which] = self._fixed_plans
            return
        fleet_step.plan(unplanned := which.copy(), self._plain)
        for i in np.flatnonzero(unplanned):
            if (plans := self._fallback_plans(self.scenario(int(i)))) is None:
                raise NoRouteError(
                    f"{self.source.name}: the shield finds no set of plans that takes every UAV to "
                    f"its end in {self.source.flight.duration_s:g} s and keeps them "
                    f"{self.fleets.separation_m:g} m apart. Raise duration_s, lower separation_m, "
                    "or pass shield=False."
                )
            self.fleets.plans[i] = plans
        if isinstance(self.source, Scenario):
            self._fixed_plans = self.fleets.plans[which.argmax()].copy()

    def _fallback_plans(self, scenario: Scenario) -> Floats | None:
        """Slower searches, for a layout on which the compiled one has failed."""
        if (plans := self._fanned_plans(scenario)) is not None:
            return plans
        spec, apart_m = scenario.flight, self.fleets.separation_m
        return first_plans(
            Limits(scenario.ends, scenario.obstacles(), spec.slots, spec.step_m, apart_m)
        )

    def _fanned_plans(self, scenario: Scenario) -> Floats | None:
        """UAVs in a tight row can't leave it one by one, so they spread out together first.

        A formation that only grows keeps its separation. They close up likewise at the end.
        """
        spec, ends = scenario.flight, scenario.ends
        outwards = ends - ends.mean(axis=0)
        for growth in (0.25, 0.6, 1.5):
            wide = ends + growth * outwards
            legs = math.ceil(growth * np.linalg.norm(outwards, axis=2).max() / spec.step_m)
            site = scenario.site and scenario.site.without_files()
            uavs = [{"start": start, "end": end} for start, end in wide]
            with suppress(InputError):
                between = scenario.replace(
                    uavs=uavs, duration_s=(spec.slots - 2 * legs) * spec.slot_s, site=site
                )
                middle = _QuickSearchWorld(between, 1, True, None, None).fleets.plans[0]
                fans = np.linspace(ends, wide, legs + 1, axis=2)[:, :, :-1]
                plans = np.concatenate([fans[:, 0], middle, fans[:, 1, ::-1]], axis=1)
                obstacles = scenario.obstacles()
                if min(leg_clearances(plan, obstacles).min() for plan in plans) >= -TOUCH_M:
                    return plans
        return None

    def play(self, orders: batch.Orders, out: batch.Outputs, is_helped: bool) -> None:
        if orders.begin.any():
            self._begin(orders.begin)
        share(fleet_step.play, is_helped, tuple(orders), self._plain, tuple(out))

    @property
    def slots_flown(self) -> Ints:
        return self.arrays.states["slot"][:: self.uavs]

    def paths_flown(self, i: int) -> Floats:
        """(U, n + 1, 2) after n slots."""
        return self.fleets.plans[i, :, : self.slots_flown[i] + 1].copy()

    def _seats(self, i: int) -> range:
        return range(i * self.uavs, (i + 1) * self.uavs)

    def seed(self, i: int, seed: int) -> None:
        for seat in self._seats(i):
            super().seed(seat, seed)

    def draw_paths(self, begun: Iterable[int]) -> None:
        super().draw_paths(seat for i in begun for seat in self._seats(i))

    def scenario(self, i: int) -> Scenario:
        return super().scenario(i * self.uavs)


class _QuickSearchWorld(FleetWorld):
    def _fallback_plans(self, scenario: Scenario) -> None:
        return None
