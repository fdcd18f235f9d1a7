"""The bound closes narrow necks between zones, and must cut off no legal flight."""

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

import planners
from planners.optimum.cells.eroded_obstacles import _bridges, polygon_bridges
from tests.oracles.brute_force import best_sum_rate
from tests.support.layouts import tiny_layout
from tests.support.marks import mostly_slow


def necked(seed):
    """A wedge points at a box or a circle across the way. Their margins barely meet, or don't."""
    rng, base = np.random.default_rng(seed), tiny_layout(seed)
    margins, turn = rng.choice([0.3, 2, 8], 2) * (1, seed % 3 > 0), rng.uniform(0, 7)
    gap = margins.sum() * rng.choice([0.9, 0.99, 0.999, 1.05])
    rotation = np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]])

    def placed(*points):
        return np.array(points, float) @ rotation + base.flight.start

    wedge = {"polygon": placed((0, 40), (-70, 25), (-70, 55)), "margin_m": margins[0]}
    other = {"polygon": placed((gap, 30), (gap + 70, 30), (gap + 70, 50), (gap, 50))}
    other = {"center": placed((gap + 20, 40))[0], "radius_m": 20} if seed % 4 == 3 else other
    return base.replace(
        zones=[wedge, other | {"margin_m": margins[1]}],
        end=placed((0, 0))[0] if seed % 2 else placed((0, 80))[0],
        duration_s=3,
        users=[{"position": placed((0, 90))[0], "min_rate": 0}],
    )


def test_bridges_lie_inside_what_the_scorer_forbids():
    found = 0
    for seed in range(60):
        scenario = necked(seed)
        shapes = [
            shapely.Polygon(zone.polygon) if zone.polygon else shapely.Point(zone.center)
            for zone in scenario.zones
        ]
        reach = [zone.margin_m + (zone.radius_m or 0) for zone in scenario.zones]
        for *ends, radius in polygon_bridges(scenario.airspace):
            rim = shapely.LineString(np.reshape(ends, (2, 2))).buffer(radius).exterior
            points = shapely.points(shapely.get_coordinates(rim.segmentize(radius / 20)))
            in_margin = shapely.distance(points[:, None], shapes) < reach
            assert (in_margin | shapely.within(points[:, None], shapes)).any(axis=1).all()
            found += 1
    assert found > 30


@given(st.floats(0.01, 50), st.floats(0.01, 50), st.floats(0, 1.1))
def test_a_bridge_lies_inside_its_two_discs(first, second, overlap):
    apart = overlap * (first + second)
    discs = np.array([[0, 0, 0, 0, first]]), np.array([[apart, 0, apart, 0, second]])
    for radius in _bridges(*discs)[:, 4].clip(0):
        x = np.linspace(0, apart, 500)
        assert ((np.hypot(x, radius) <= first) | (np.hypot(x - apart, radius) <= second)).all()
        assert radius <= min(first, second)


@pytest.mark.parametrize("seed", mostly_slow(range(16), quick=4))
def test_brute_force_stays_under_the_bound_at_a_neck(seed):
    result = planners.plan(scenario := necked(seed), "global")
    assert best_sum_rate(scenario) <= result.upper_bound and result.gap <= 0.01
