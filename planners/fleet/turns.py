"""The search for a fleet's best flight: UAVs take turns to answer the others, then move jointly."""

import math

import numpy as np

from planners.dc_step import Stepper
from planners.fleet.joint import alternate
from planners.fleet.response import Sky, anywhere, nearby, sky_of
from planners.fleet.starts import shared_tours
from planners.optimum.balance import Draft, draft_of
from planners.result import Options
from uav_env import Scenario
from uav_env.basics.clock import Deadline
from uav_env.basics.jit import Floats
from uav_env.scoring import fixed_schedule_along

_TOURS, _STARTS, _POLISHED = 200, 5, 1
_ROUNDS, _STEPS = 4, 30
_ROUGH, _FINE = (0.3, 0.15, 0.07), (0.1, 0.04, 0.015, 0.005, 0.001)  # Spacings, in steps.
_GAIN = 1e-4  # A smaller one isn't worth another round.
MAX_JOINT_LINKS = 200_000  # Slots × users × UAVs in a convex step.


def rank(draft: Draft) -> tuple[int, float]:
    """Fewer faults come first, and then the higher score."""
    faults = draft.flight.violations
    forgiven = faults["rate"] * draft.flight.scenario.forgives_outages
    return forgiven - sum(faults.values()), draft.value


class Turns:
    """`history` is the best legal score so far, after each start."""

    def __init__(self, scenario: Scenario, deadline: Deadline, options: Options) -> None:
        self._scenario, self._deadline, self._progress = scenario, deadline, options.progress
        self._stepper, self._rng = Stepper(options.solver, deadline), np.random.default_rng(0)
        self._sky = sky_of(scenario, np.ones(len(scenario.users)))
        self.history = [0.0]

    def run(self, given: list[Floats]) -> Draft:
        """The best flight that is found from these paths and from its own. It may be illegal."""
        drafts = [draft_of(self._scenario, paths) for paths in given]
        for paths in [given[0], *self._starts()]:
            if self._deadline.expired:
                break
            draft = draft_of(self._scenario, paths)
            if not self._scenario.objective.is_sum_rate:  # Prices are of use only near a balance.
                draft = self._jointly(draft, _STEPS // 2)
            drafts.append(self._noted(self._by_turns(draft)))
        drafts.sort(key=rank, reverse=True)
        return max((self._noted(self._polished(each)) for each in drafts[:_POLISHED]), key=rank)

    def _noted(self, draft: Draft) -> Draft:
        self.history.append(max(self.history[-1], draft.value * draft.flight.feasible))
        self._progress(f"best {self.history[-1]:.2f}")
        return draft

    def _starts(self) -> list[Floats]:
        """The tours that promise most, zones and separation aside."""
        scenario = self._scenario

        def promise(paths: Floats) -> float:
            if not scenario.objective.is_sum_rate:
                return draft_of(scenario, paths).value
            plain = fixed_schedule_along(scenario, paths)
            return float((plain.rates * plain.counts)[~plain.outage].sum())

        tours = shared_tours(scenario, _TOURS if scenario.objective.is_sum_rate else _TOURS // 8)
        in_time = (paths for paths in tours if not self._deadline.expired)
        return sorted(in_time, key=promise, reverse=True)[:_STARTS]

    def _priced(self, draft: Draft) -> Sky:
        if self._scenario.objective.is_sum_rate:
            return self._sky
        return sky_of(self._scenario, draft.shares.weights)

    def _angle(self) -> float:
        return self._rng.uniform(0, math.pi / 2)

    def _by_turns(self, draft: Draft) -> Draft:
        uavs, is_sum_rate = range(len(self._scenario.ends)), self._scenario.objective.is_sum_rate
        for _ in range(_ROUNDS if is_sum_rate or not draft.flight.feasible else 1):
            faults, value = rank(draft)
            for own in uavs:
                if self._deadline.expired:
                    return draft
                paths = anywhere(self._priced(draft), draft.flight.trajectory, own, self._angle())
                if paths is not None:
                    answer = self._nudged(
                        draft_of(self._scenario, paths), [own], _ROUGH * is_sum_rate
                    )
                    draft = max(draft, answer, key=rank)
            draft = self._nudged(draft, list(uavs), _ROUGH * is_sum_rate)
            if rank(draft) < (faults, (1 + 30 * _GAIN) * value):
                break
        return draft

    def _nudged(self, draft: Draft, uavs: list[int], spacings: tuple[float, ...]) -> Draft:
        for spacing in spacings:
            for _ in range(_ROUNDS):
                faults, value = rank(draft)
                for own in uavs if not self._deadline.expired else ():
                    sky, paths = self._priced(draft), draft.flight.trajectory
                    moved = nearby(sky, paths, own, self._angle(), spacing * sky.step_m)
                    if moved is not None:
                        draft = max(draft, draft_of(self._scenario, moved), key=rank)
                if rank(draft) < (faults, (1 + spacing * _GAIN) * value):
                    break
        return draft

    def _jointly(self, draft: Draft, steps: int) -> Draft:
        paths = draft.flight.trajectory
        if paths[..., 0].size * len(self._scenario.users) > MAX_JOINT_LINKS:
            return draft
        return max(alternate(self._scenario, paths, self._stepper, steps), key=rank)

    def _polished(self, draft: Draft) -> Draft:
        """Convex steps pull the paths taut. Nudges cross the steps in the subcarrier counts."""
        uavs = list(range(len(self._scenario.ends)))
        for _ in range(2):
            draft = self._nudged(self._jointly(draft, _STEPS), uavs, _FINE)
        return draft
