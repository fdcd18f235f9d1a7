"""Methods in a hidden city, each set against `mpc` on the same layouts.

    python -m benchmarks.hidden FOLDER [--site FILE [--layouts N]] [--agent AGENT ...]

It flies `random-city-hidden`. With `--site`, it hides that scenario's city, and draws new users
for each layout, or on a gain map a new start and end. Flights are kept in FOLDER for later runs.
`--write` puts the family's table into the results.
"""

import argparse
from pathlib import Path

import numpy as np

import agents
import uav_bench
import uav_env
from agents.features.belief import CANDIDATE, BeliefAdapter
from agents.loading import AgentSource
from benchmarks.measure import interval
from benchmarks.parts import publish
from benchmarks.speed import decision_times, mpc_policy
from docs.tools.markdown import table
from uav_bench.runs.methods import AgentMethod
from uav_env.channel.line_of_sight import indoors

SEED = 1000
FAMILY_LAYOUTS = 200
SITE_LAYOUTS = 40
_TIMED = 9
TOLD = "mpc with the map"
LABELS = {
    "global": "`global`, in hindsight",
    "dc": "`dc`, blind",
    TOLD: "`mpc` with the map",
    "its search alone": "The agent's search, with no network",
}


def search_alone(env):
    """The agent's belief and search, with `mpc`'s rule for exploring in place of the network."""
    adapter = BeliefAdapter(env.unwrapped.world, ["links"])

    def act(observation):
        adapter.tokens(observation[None])
        best = adapter.candidates[..., CANDIDATE.acquisition].argmax(axis=1, keepdims=True)
        return adapter.actions(np.empty((1, 0)), best)[0]

    return act


def site_layouts(path: Path, count: int) -> list[uav_env.Scenario]:
    """New places are drawn outdoors, in the box round the site's own users and its ends."""
    site = uav_env.load_scenario(path).replace(known=False)
    rng = np.random.default_rng(SEED)
    corners = np.vstack([site.user_table()[:, :2], *site.ends])
    layouts = []
    for number in range(count):
        places = rng.uniform(corners.min(axis=0), corners.max(axis=0), (50 * len(site.users), 2))
        outdoors = places[~indoors(places, site.town.building_index)]
        pairs = zip(site.users, outdoors, strict=False)
        changes = {"users": [{"position": at, "min_rate": user.min_rate} for user, at in pairs]}
        if site.channel.file:  # A gain map holds for its own users only.
            changes = {"start": outdoors[0], "end": outdoors[1]}
        layouts.append(site.replace(name=f"{site.name}-{number}", **changes))
    return layouts


def flown(layouts: list[uav_env.Scenario], methods: dict[str, object], folder: Path) -> dict:
    """Each method's results. Each has a folder of its own, so that more can be added later."""
    told = [each.replace(known=True, allow_outages=True) for each in layouts]
    results = {}
    for name, method in methods.items():
        out = folder / "".join(c if c.isalnum() else "-" for c in name)
        options = {"jobs": 2, "out": out, "resume": True, "reference": False}
        board = uav_bench.compare({name: method}, told if name == TOLD else layouts, **options)
        results[name] = [each.results[name] for each in board.comparisons]
    return results


def decision_ms(layouts: list[uav_env.Scenario]) -> tuple[float, float]:
    """The mean time of `mpc` and of the agent for a decision, with the update of the belief.

    They take turns in one process. The first layout only loads the kernels.
    """
    policies = mpc_policy, agents.load_agent("pretrained-hidden").policy
    seconds = [[np.mean(decision_times(each, policy)) for policy in policies] for each in layouts]
    return tuple(1e3 * np.mean(seconds[1:], axis=0))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    site_or_write = parser.add_mutually_exclusive_group()
    site_or_write.add_argument("--site", type=Path)
    site_or_write.add_argument("--write", action="store_true")
    parser.add_argument("--layouts", type=int, help="how many to draw")
    parser.add_argument("--agent", nargs="+", default=[], help="your own agents, which may be zips")
    args = parser.parse_args()
    if args.site:
        layouts = site_layouts(args.site, args.layouts or SITE_LAYOUTS)
    else:
        numbers = range(args.layouts or FAMILY_LAYOUTS)
        layouts = [uav_env.load_scenario("random-city-hidden", SEED, n) for n in numbers]
    methods: dict[str, object] = {name: name for name in ("global", "mpc", "greedy", "dc")}
    methods |= {TOLD: "mpc", "pretrained-hidden": "pretrained-hidden"}
    methods["its search alone"] = agents.Agent("search", search_alone)
    methods |= {name: AgentMethod(AgentSource.of(name, True, None, {})) for name in args.agent}
    results = flown(layouts, methods, args.folder)
    scores = {
        name: np.array([each.flight.score if each.flight else 0.0 for each in found])
        for name, found in results.items()
    }
    best = np.max(list(scores.values()), axis=0)
    assert (best <= [each.upper_bound for each in results["global"]]).all()
    rows = []
    for name in sorted(scores, key=lambda name: -np.mean(scores[name] / best)):
        flight_ms = 1e3 * np.median([each.seconds for each in results[name]])
        rows.append(
            {
                "Method": LABELS.get(name, f"`{name}`"),
                "Share of the optimum": interval(scores[name] / best),
                "Minus `mpc`": interval((scores[name] - scores["mpc"]) / best, "+.3f"),
                "ms/slot": f"{flight_ms / layouts[0].flight.slots:.2f}",
            }
        )
    print(table(list(rows[0]), [list(row.values()) for row in rows]))
    if args.write:
        publish("hidden", rows)
    gaps = [each.gap for each in results["global"]]
    print(f"global's gap is {np.mean(gaps):.1%} on average and {max(gaps):.1%} at most.")
    slow, quick = decision_ms(layouts[:_TIMED])
    print(f"A decision takes mpc {slow:.1f} ms and the agent {quick:.2f} ms: {slow / quick:.1f}x.")


if __name__ == "__main__":
    main()
