"""The parts of the proof, each against a plain account of what it should do."""

import json

import numpy as np
import pytest
import shapely

import planners
import uav_env
from planners.optimum.cells.reachability import Nearby, in_reach, sees, spot_of
from planners.optimum.cells.thin_walls import separates, thin_walls
from planners.optimum.separable.branch_and_bound import BranchAndBound
from planners.optimum.separable.forward_backward import sweep
from planners.optimum.separable.relaxation import Relaxation
from planners.result import NO_CERTIFICATE
from tests.oracles.brute_force import best_on_points, best_sum_rate
from tests.support.grid_layouts import grid_layout, shielded_flights
from tests.support.layouts import awkward_layout, polygon_layout, tiny_layout, with_polygons
from tests.support.marks import mostly_slow
from uav_env.airspace.geometry import is_free
from uav_env.basics.clock import Deadline


def ragged(scenario, rounds, seed, stride=1, share=0.4):
    """With leaves split at random, so that cells of many sizes meet."""
    relaxation, rng = Relaxation(scenario, stride, Deadline(None)), np.random.default_rng(seed)
    for _ in range(rounds):
        tiles = relaxation.tiles
        chosen = tiles["is_leaf"] & (tiles["cell_m"] > 0) & (rng.random(len(tiles)) < share)
        relaxation.split(np.ones(len(tiles), bool), chosen)
    return relaxation


@pytest.mark.parametrize("relaxed", [True, False])
@pytest.mark.parametrize("seed", mostly_slow(range(6), quick=2))
def test_a_sweep_equals_the_plain_recurrence(seed, relaxed):
    circles = tiny_layout(seed).replace(duration_s=4, allow_outages=True)
    relaxation = ragged(circles, 2, seed, share=0.3)
    tree, legs = relaxation.tree, relaxation._map.legs(relaxed)
    found = sweep(tree, legs, True, np.zeros(1, bool)).values
    before = [(0.0, 0.0, 4e-6 * relaxed, 1000, 0)]
    for slot in range(1, 5):
        x, y, play, levels, values = np.array(before).T
        before = []
        for tile in tree.tiles[tree.tiles["is_leaf"] & (tree.tiles["slot"] == slot)]:
            for cell in np.flatnonzero(tree.rewards[tile["first"]] >= 0):
                here = tile["x"], tile["y"]
                here += tile["cell_m"] * (np.array([cell % 4, cell // 4]) - 1.5)
                own = (tile["cell_m"] / 2 + 4e-6) * relaxed
                gaps = np.maximum(np.abs([x - here[0], y - here[1]]) - play - own, 0)
                near = np.flatnonzero(np.hypot(*gaps) <= legs.step_m)
                expected = -1
                for i in near[np.argsort(-values[near])]:
                    level = int(min(levels[i], tile["level"]))
                    rows = legs.bounds[level : level + 2] if relaxed else (0, legs.bounds[0])
                    if is_free(x[i], y[i], *here, legs.obstacles[slice(*rows)]):
                        expected = values[i] + tree.rewards[tile["first"], cell]
                        before.append((*here, own, tile["level"], expected))
                        break
                assert found[tile["first"], cell] == expected
    assert before


def ceiling_along(relaxation, path):
    """What the cells that hold a flight's waypoints let it earn, if legs join them all."""
    tree, legs = relaxation.tree, relaxation._map.legs(True)
    tiles, before = tree.tiles.view(np.recarray), None
    for slot, (x, y) in enumerate(path - path[0]):
        inside = np.maximum(abs(tiles.x - x), abs(tiles.y - y)) <= 2 * tiles.cell_m + 2e-6
        now = []
        for tile in tiles[tiles.is_leaf & (tiles.slot == slot) & inside]:
            for part, cell in np.argwhere(
                tree.rewards[tile.first : tile.first + tile["count"]] >= 0
            ):
                spot = spot_of(tile, part, cell, legs)
                if max(abs(spot.x - x), abs(spot.y - y)) > spot.half_m:
                    continue
                ways = [0] if before is None else []
                for there, level, value in before or ():
                    level = min(level, tile.level)
                    near = Nearby(
                        np.arange(*legs.bounds[level : level + 2]), np.arange(len(legs.walls.edges))
                    )
                    if in_reach(there, spot, legs.step_m) and sees(there, spot, legs, near):
                        ways.append(value)
                gain = int(tree.rewards[tile.first + part, cell])
                now += [(spot, tile.level, max(ways) + gain)] if ways else []
        before = now
    return max((value for *_, value in before), default=-np.inf) * relaxation._model.unit


SHUT = [3, 13, 15, 17, 22]  # These grid layouts have no legal flight.


@pytest.mark.parametrize("seed", mostly_slow([n for n in range(30) if n not in SHUT], quick=5))
def test_a_legal_flight_is_a_path_of_joined_cells(seed):
    scenario, points = grid_layout(seed)
    relaxation = ragged(scenario, 4, seed, share=0.7)
    on_points = [best_on_points(scenario, points), best_on_points(scenario, points[::3])]
    # The points may miss a narrow way.
    flights = [*filter(None, on_points)] or [planners.plan(scenario, "global", gap=0.5).flight]
    for flight in flights:
        assert 0 < flight.score <= ceiling_along(relaxation, flight.trajectory)
        assert flight.score <= relaxation.solve()


@pytest.mark.parametrize("seed", mostly_slow(SHUT))
def test_a_layout_that_is_proved_shut_has_no_flight_on_points_or_under_the_shield(seed):
    scenario, points = grid_layout(seed)
    assert planners.plan(scenario, "global").proved_infeasible
    assert not best_on_points(scenario, points) and not shielded_flights(scenario, seed)


@pytest.mark.parametrize("stride", mostly_slow([2, 3, 7]))
@pytest.mark.parametrize("layout", [awkward_layout, polygon_layout, "random-dynamic"])
def test_long_stages_bound_every_flight(layout, stride):
    for seed in range(3):
        scenario = uav_env.load_scenario(layout, seed) if isinstance(layout, str) else layout(seed)
        best = BranchAndBound(scenario, Deadline(None), print).run(0.05, 20_000).best
        assert best.score <= ragged(scenario, 3, seed, stride, 1.0).solve() < 2.5 * best.score


@pytest.mark.parametrize("seed", mostly_slow(range(30), quick=6))
def test_long_stages_bound_brute_force(seed):
    scenario = with_polygons(tiny_layout(seed), seed, 60).replace(duration_s=3)
    assert best_sum_rate(scenario) <= max(ragged(scenario, 5, seed, 2, 1.0).solve(), 0)


def test_crossed_walls_part_the_marks_that_no_line_joins():
    bar = shapely.box(-200, 499.9, 200, 500)
    cross = [shapely.affinity.rotate(bar, angle) for angle in (10, 70)]
    zones = [{"polygon": shape.exterior.coords[:-1]} for shape in cross]
    walls = thin_walls(uav_env.load_scenario("paper-single").replace(zones=zones))

    def parted(leg, radius):
        return any(separates(walls, j, leg, leg, radius) for j in range(len(walls.edges)))

    assert parted((-30.0, 475.0, 30.0, 525.0), 5.0)  # Right through the crossing.
    assert not parted((30.0, 520.0, 90.0, 560.0), 5.0)  # Within one quadrant.
    assert parted((190.0, 500.0, 190.0, 560.0), 5.0)
    assert not parted((190.0, 500.0, 190.0, 560.0), 9.0)  # The strip now holds the wall's tip.


@pytest.fixture
def sabotage(monkeypatch):
    """Makes the search end with a chosen bound, and perhaps without its flight."""

    def with_bound(bound, keep_flight):
        def run(self, *args, real=BranchAndBound.run):
            real(self, 0.5)
            self.bound = bound
            self._search.best = self.best if keep_flight else None
            return self

        monkeypatch.setattr(BranchAndBound, "run", run)
        monkeypatch.setattr("planners.optimum.outcomes.why_infeasible", lambda *args: "None.")

    return with_bound


@pytest.mark.parametrize(("bound", "keep"), [(2000.0, True), (-np.inf, True), (-np.inf, False)])
def test_global_withdraws_what_a_flight_of_its_own_disproves(sabotage, caplog, bound, keep):
    sabotage(bound, keep)
    result = planners.plan("paper-single", "global")
    assert (result.upper_bound, result.gap, result.proved_infeasible) == (None, None, False)
    assert result.status == ("feasible" if keep else "not_found")
    assert result.message.startswith(NO_CERTIFICATE)
    assert NO_CERTIFICATE in caplog.text


@pytest.mark.parametrize("shown", [["global"], []])
def test_a_run_withdraws_what_another_method_disproves(sabotage, evaluate, caplog, shown):
    sabotage(1000.0, False)  # Above the straight flight, below the detour.
    _, out, _ = evaluate("--planner", "detour", *shown, "--out", "run", "--json")
    for row in json.loads(out)["results"]:
        assert row["upper_bound"] is row["share_of_bound"] is None
    assert "a legal flight by detour" in caplog.text
