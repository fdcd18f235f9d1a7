"""Your own SCA beside the baselines and the bound: a paper's figures and table. It needs CVXPY."""

from functools import partial

import cvxpy as cp
import numpy as np

import planners
import uav_bench
import uav_env


def sca(scenario, rounds):
    """Hold the best allocation, maximise the least user's first-order lower bound, and repeat."""
    spec, users = scenario.flight, scenario.user_table()[:, :2] / 1000
    flights = [planners.plan(scenario, "detour").flight]
    for _ in range(rounds):
        links = uav_env.links(scenario, flights[-1].trajectory[1:])
        path, totals = cp.Variable((spec.slots + 1, 2)), []  # It is in km, which suits the solver.
        for k, counts in enumerate(flights[-1].allocation.T):
            snr, old_km2 = links.snr[k], (links.distance_m[k] / 1000) ** 2
            new_km2 = (
                cp.sum(cp.square(path[1:] - users[[k]]), axis=1) + (spec.altitude_m / 1000) ** 2
            )
            slope = snr / (1 + snr) / old_km2 / np.log(2)
            totals.append(counts @ np.log2(1 + snr) - (counts * slope) @ (new_km2 - old_km2))
        legs = cp.norm(cp.diff(path), axis=1) <= 0.9999 * spec.step_m / 1000
        ends = path[[0, -1]] == scenario.ends[0] / 1000
        cp.Problem(cp.Maximize(cp.min(cp.hstack(totals))), [legs, ends]).solve(cp.CLARABEL)
        flights.append(uav_env.score(scenario, [spec.start, *1000 * path.value[1:-1], spec.end]))
    return planners.PlanResult(flights[-1], history=[flight.score for flight in flights])


if __name__ == "__main__":
    methods = {"Proposed SCA ($I = 12$)": partial(sca, rounds=12), "D.C. optimiser": "dc"}
    methods |= {
        "Fly and hover": "tour",
        "Best hovering point": "hover",
        "Straight flight": "straight",
    }
    family = uav_env.load_family("random-fair").replace(users=4, zones=0)
    sweep = {"duration_s": range(30, 61, 10)}
    # The folder gets sweep.pdf, convergence.pdf and scoreboard.tex.
    options = {"whole_band": True, "maths": True, "out": "sca", "resume": True}
    print(uav_bench.compare(methods, family, episodes=3, sweep=sweep, gap=0.03, **options))
