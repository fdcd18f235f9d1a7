"""Long searches for false certificates, and for faults under the shield.

A part that finds any stops the run with an error, once it has shown its table.
"""

import sys
import tempfile
from collections import Counter
from collections.abc import Callable, Iterable
from itertools import count
from pathlib import Path
from typing import TypeVar

import joblib
import numpy as np

import agents
import planners
from benchmarks.parts import Row, Rows, measured, run_parts
from planners.result import NO_CERTIFICATE
from tests.support import energy_proofs, fleet_stress, grid_layouts
from tests.support import mixtures as plain_mixtures
from tests.support.cramped_layouts import cramped_layout
from tests.support.energy_layouts import hostile_layout
from tests.support.layouts import awkward_layout, polygon_layout, snapped_city
from tests.support.pilots import stress
from tests.support.planted import planted as plant
from uav_env.problem.suites import suite as stored_suite

_T = TypeVar("_T")


def _for_seeds(check: Callable[[int], _T], seeds: range, is_quick: bool) -> list[_T]:
    if is_quick:
        return [check(seed) for seed in seeds[:2]]
    return joblib.Parallel(2)(map(joblib.delayed(check), seeds))


def _stop_at(faults: Iterable[object]) -> None:
    if found := list(faults):
        sys.exit("\n".join(["Faults:", *map(str, found)]))


def touching(is_quick: bool) -> Rows:
    """Layouts snapped to a grid, so that shapes abut, nest, repeat and touch."""
    found = _for_seeds(grid_layouts.check, range(1500), is_quick)
    yield measured(f"{len(found)} layouts", dict(Counter(fact for each in found for fact in each)))
    _stop_at((seed, fact) for seed, facts in enumerate(found) for fact in facts if "FAULT" in fact)


def _is_contradicted_in_city(seed: int) -> bool:
    scenario = snapped_city(seed, slots=8)
    result = planners.plan(scenario, "global", time_limit=1)
    flights = {name: planners.plan(scenario, name).flight for name in ("mpc", "greedy")}
    return NO_CERTIFICATE in result.checked_against(flights).message


def cities(is_quick: bool) -> Rows:
    """The bound against other planners' flights, in cities whose buildings abut."""
    found = _for_seeds(_is_contradicted_in_city, range(100, 400), is_quick)
    yield measured(f"False certificates in {len(found)} cities", sum(found))
    _stop_at(seed for seed, is_false in enumerate(found, 100) if is_false)


def planted(is_quick: bool) -> Rows:
    """Random legal flights, followed through the proofs with prices and for fleets."""
    total = 0
    losses = {}
    with tempfile.TemporaryDirectory() as folder:
        for seed in count(100):
            made, losses[seed] = plant(seed, Path(folder), count=10, effort=8 if is_quick else 80)
            total += made
            if total >= (1 if is_quick else 1000):
                break
    yield measured(f"Lost, of {total} flights in {len(losses)} layouts", sum(losses.values()))
    _stop_at(seed for seed, lost in losses.items() if lost)


def _least_margins(seed: int) -> list[float]:
    with tempfile.TemporaryDirectory() as folder:
        return [margins.min() for _, margins in energy_proofs.planted_margins(seed, Path(folder))]


def margins(is_quick: bool) -> Rows:
    """The priced relaxation, confined to the cells of one legal flight, against that flight."""
    found = _for_seeds(_least_margins, range(100, 500), is_quick)
    every = np.concatenate(found)
    yield measured(f"Bounded too low, of {len(every)} flights", np.count_nonzero(every < 0))
    _stop_at(seed for seed, each in enumerate(found, 100) if min(each, default=0) < 0)


def brute_force(is_quick: bool) -> Rows:
    """Tiny layouts in which energy counts, against every path on a lattice."""
    found = _for_seeds(energy_proofs.brute_force_faults, range(100, 300), is_quick)
    yield measured(f"{len(found)} layouts", dict(Counter(status for status, _ in found)))
    _stop_at((seed, faults) for seed, (_, faults) in enumerate(found, 100) if faults)


def _mixture_row(label: str, verdicts: list) -> Row:
    flown = [each for each in verdicts if each.status == "feasible"]
    if not flown:  # Only a quick run has so few mixtures.
        return {"Objective": label, "Flown": 0}
    gaps = [each.gap for each in flown]
    return {
        "Objective": label,
        "Flown": len(flown),
        "Least share": f"{min(each.share for each in flown):.3f}",
        "Mean gap": f"{np.nanmean(gaps):.1%}",
        "Widest gap": f"{np.nanmax(gaps):.1%}",
    }


def mixtures(is_quick: bool) -> Rows:
    """`global` against every other planner, on seeded mixtures of all that a lone UAV can meet."""
    found = _for_seeds(plain_mixtures.verdict, range(len(plain_mixtures.KINDS)), is_quick)
    yield _mixture_row("Sum rate", [each for each in found if each.is_sum_rate])
    yield _mixture_row("The other three", [each for each in found if not each.is_sum_rate])
    _stop_at(each for each in found if each.faults)


def battery_mixtures(is_quick: bool) -> Rows:
    """The same with a battery, the energy efficiency or both."""
    found = _for_seeds(energy_proofs.verdict, range(100, 180), is_quick)
    yield _mixture_row("Sum rate and efficiency", [each for each in found if each.is_separable])
    yield _mixture_row("The other three", [each for each in found if not each.is_separable])
    _stop_at(each for each in found if each.faults)


def suite(is_quick: bool) -> Rows:
    """New flights and bounds for `suite-v1`, against the stored ones."""
    faults = []
    for scenario, best, bound, _ in stored_suite("suite-v1")[: 1 if is_quick else None]:
        result = planners.plan(scenario, "global", gap=0.002)
        yield {
            "Scenario": scenario.name,
            "Best": f"{result.flight.score:.4f} (stored {best:.4f})",
            "Bound": f"{result.upper_bound:.4f} (stored {bound})",
        }
        if result.flight.score > bound or best > result.upper_bound:
            faults.append(scenario.name)
    _stop_at(faults)


def shield(is_quick: bool) -> Rows:
    """Hostile episodes among circles, among polygons, and with a battery."""
    for layout in (awkward_layout, polygon_layout, hostile_layout):
        total = stress(10 if is_quick else 10_000, layout)
        yield measured(layout.__name__, dict(total))
        faults = total.keys() - {"episodes", "layouts refused"}
        _stop_at(fault for fault in faults if total[fault])


def fleet_shield(is_quick: bool) -> Rows:
    """Hostile episodes with 2 to 8 UAVs, judged by the scorer."""
    total = Counter[str]()
    layouts = 0
    while total["episodes"] < (1 if is_quick else 10_000):
        total.update(fleet_stress.faults(layouts))
        layouts += 1
    yield measured(f"{layouts} layouts", dict(total))
    _stop_at(rule for rule in ("zone", "speed", "arrival", "separation", "energy") if total[rule])


def _cramped_verdict(seed: int) -> str:
    """The planners are asked only where the shield has no plans. A fault is in capitals."""
    scenario = cramped_layout(seed)
    rng = np.random.default_rng(seed)
    flown = agents.fly(scenario, lambda seen: rng.uniform(-1, 1, 2))
    if flown.flight:
        return "flown" if flown.status == "feasible" else "ILLEGAL"
    is_planned = planners.plan(scenario, "global", time_limit=20).status == "feasible"
    return "MISSED" if is_planned else "no flight found by the shield, dc or global"


def cramped(is_quick: bool) -> Rows:
    """On cramped layouts, a fleet's shield must find first plans wherever a planner finds any."""
    found = _for_seeds(_cramped_verdict, range(120), is_quick)
    yield measured(f"{len(found)} layouts", dict(Counter(found)))
    _stop_at((seed, each) for seed, each in enumerate(found) if each.isupper())


if __name__ == "__main__":
    run_parts(
        *(touching, cities, planted, margins, brute_force, mixtures, battery_mixtures, suite),
        *(shield, fleet_shield, cramped),
    )
