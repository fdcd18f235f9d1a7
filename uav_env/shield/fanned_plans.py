"""First plans for UAVs in a tight row, which can't leave it one by one."""

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from uav_env.airspace.geometry import TOUCH_M, leg_clearances
from uav_env.basics.errors import InputError
from uav_env.basics.jit import Floats
from uav_env.problem.scenario import Scenario


def fanned_plans(scenario: Scenario, search: Callable[[Scenario], Floats | None]) -> Floats | None:
    """Paths (U, N + 1, 2) that spread out together first, and close up likewise at the end.

    A formation that only grows keeps its separation. `search` plans the flight in between.
    """
    spec, ends, obstacles = scenario.flight, scenario.ends, scenario.obstacles()
    outwards = ends - ends.mean(axis=0)
    for growth in (0.25, 0.6, 1.5):
        wide = ends + growth * outwards
        legs = math.ceil(growth * np.linalg.norm(outwards, axis=2).max() / spec.step_m)
        site = scenario.site and scenario.site.without_files()
        uavs = [{"start": start, "end": end} for start, end in wide]
        with suppress(InputError):
            duration_s = (spec.slots - 2 * legs) * spec.slot_s
            if (
                middle := search(scenario.replace(uavs=uavs, duration_s=duration_s, site=site))
            ) is None:
                continue
            fans = np.linspace(ends, wide, legs + 1, axis=2)[:, :, :-1]
            plans = np.concatenate([fans[:, 0], middle, fans[:, 1, ::-1]], axis=1)
            if min(leg_clearances(plan, obstacles).min() for plan in plans) >= -TOUCH_M:
                return plans
    return None
