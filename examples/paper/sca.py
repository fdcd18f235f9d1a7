"""Your own SCA beside the baselines and the bound, with a paper's figures. It needs CVXPY."""

import cvxpy as cp
import numpy as np

import planners
import uav_bench
import uav_env


def sca(scenario, rounds=12):
    """Hold the best allocation, maximise the least user's first-order lower bound, and repeat."""
    spec, users = scenario.flight, scenario.user_table()[:, :2]
    flights = [planners.plan(scenario, "tour").flight]
    for _ in range(rounds):
        links = uav_env.links(scenario, flights[-1].trajectory[1:])
        path = 1000 * cp.Variable((spec.slots + 1, 2))  # Variables in km suit the solver.
        totals = []
        for k, counts in enumerate(flights[-1].allocation.T):
            snr, old = links.snr[k], links.distance_m[k]
            ground = cp.sum(cp.square((path[1:] - users[[k]]) / old[:, None]), axis=1)
            change = ground + (spec.altitude_m / old) ** 2 - 1  # Of the squared distance, relative.
            totals.append(counts @ np.log1p(snr) - (counts * snr / (1 + snr)) @ change)
        legs = cp.norm(cp.diff(path), axis=1) <= 0.9999 * spec.step_m
        ends = path[[0, -1]] == scenario.ends[0]
        cp.Problem(cp.Maximize(cp.min(cp.hstack(totals))), [legs, ends]).solve(cp.CLARABEL)
        flights.append(uav_env.score(scenario, [spec.start, *path.value[1:-1], spec.end]))
    return planners.PlanResult(flights[-1], history=[flight.score for flight in flights])


methods = {"Proposed SCA, $I = 12$": sca, "D.C. optimiser": "dc", "Fly and hover": "tour"}
methods |= {"Best hovering point": "hover", "Straight flight": "straight"}
family = uav_env.load_family("random-fair").replace(users=4, zones=0)
sweep = {"duration_s": range(30, 61, 10)}
options = {"whole_band": True, "maths": True, "out": "sca", "resume": True}
print(uav_bench.compare(methods, family, episodes=3, sweep=sweep, gap=0.03, **options))
