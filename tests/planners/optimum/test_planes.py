"""The planes that bound rewards and values, each against the model itself at random points."""

import numpy as np
import pytest

import uav_env
from planners.optimum.cells.lanes import lowest_lane
from planners.optimum.priced.formulas import (
    HUGE,
    TARGET,
    Pair,
    Source,
    lowest_level,
    raise_plane,
    settle_gradient,
    take_gradient,
)
from planners.optimum.priced.goals import Lagrangian
from planners.optimum.priced.leg_prices import priced_legs
from planners.optimum.priced.plane_rewards import REWARD, rate_line
from planners.optimum.priced.relaxation import LagrangianRelaxation
from planners.optimum.priced.sweep import sweep
from tests.support.leg_costs import SHAPES, Shaped
from tests.support.marks import mostly_slow, slow
from tests.support.planted import cells_at, fair_layout, planted, weighted_rates
from uav_env.airspace.geometry import leg_clearances
from uav_env.basics.clock import Deadline
from uav_env.basics.jit import leaf
from uav_env.basics.jit.dispatch import compiled_only
from uav_env.basics.jit.interpreter import interpret
from uav_env.channel.link import snr_at


@pytest.mark.parametrize("model", ["free-space", "urban"])
def test_a_rate_lies_under_its_line_and_close_to_it(model):
    link, rng = (
        uav_env.load_scenario("random").replace(channel={"model": model}).link,
        np.random.default_rng(0),
    )
    for gain, centre, spread in 10 ** rng.uniform([-4, -1, -2], [3, 3.5, 2.5], (300, 3)):
        distances = np.linspace(max(centre - spread, 0), centre + 1.4 * spread, 500)
        level, fall = rate_line(centre, distances[0], distances[-1], gain, link)
        rates = np.log2(1 + snr_at(distances**2, link, gain))
        room = level - fall * (distances - centre) - rates
        assert fall >= 0 and -1e-12 <= room.min() <= 0.3 * (rates[0] - rates[-1]) + 1e-12


def ragged(relaxation, scenario, stride, rng):
    """With leaves split at random, so that cells of several sizes meet."""
    region = relaxation.regions.whole(stride, 1.01 * max(stride, 2) * scenario.flight.step_m)
    for _ in range(2):
        tiles = region.tree.tiles
        is_chosen = tiles["is_leaf"] & (tiles["cell_m"] > 0) & (rng.random(len(tiles)) < 0.6)
        region = relaxation.regions.split(region, is_chosen)
    return region


@pytest.mark.parametrize("stride", [1, 4, *slow(2, 8)])
@pytest.mark.parametrize("model", ["free-space", *slow("urban")])
def test_a_reward_lies_under_its_plane_where_users_swap_and_at_a_rim(stride, model):
    """Each slot of a leg is put wherever it exceeds the plane most, among many legal points."""
    scenario = uav_env.Scenario(
        flight={"end": (0, 0), "duration_s": 8, "slot_s": 0.25},
        channel={"model": model},
        users=[{"position": at, "min_rate": 2} for at in ((95, 10), (-90, 40), (0, -120))],
        zones=[{"center": (90, 0), "radius_m": 60}],
    )
    relaxation, rng = LagrangianRelaxation(scenario, Deadline(), 1.0), np.random.default_rng(0)
    region, weights = relaxation.regions.whole(stride, 13), np.array([1, 0.9, 0.8])
    (model, rewards), tree = relaxation.rewards(region, weights[None]), region.tree
    points = rng.uniform(-150, 150, (40_000, 2))
    leaves, cells, offsets = cells_at(tree, 16, points)
    keys, plane = 16 * leaves + cells, rewards.planes[rewards.of_tile[leaves]]
    plane = {name: plane[name][np.arange(len(cells)), cells] * model.unit for name in REWARD.names}
    is_live, excesses = (
        (leaves >= 0) & (plane["cap"] >= 0),
        np.full((stride, keys.max() + 1), -np.inf),
    )
    for step, excess in enumerate(excesses):
        turns = rng.uniform(0, 7, len(points))
        moves = step * 12.5 * np.column_stack([np.cos(turns), np.sin(turns)])
        rates = weighted_rates(scenario, points + moves, slice(1, 2), weights)
        rates -= (
            (offsets + moves) * np.column_stack([plane["gradient_x"], plane["gradient_y"]])
        ).sum(1)
        is_legal = is_live & (np.linalg.norm(points + moves - (90, 0), axis=1) >= 60)
        is_legal &= ~np.isnan(rates)  # A point in outage is no part of a legal flight.
        np.maximum.at(excess, keys[is_legal], rates[is_legal])
    own = (plane["level"] - excesses[0, keys])[is_live]
    between = ((stride - 1) * plane["level_between"] - excesses[1:, keys].sum(axis=0))[is_live]
    assert 0 <= own.min() < 0.005 * plane["level"].max() and between.min() >= 0


def value_at(tree, values, slot, points, pick):
    """The lesser of plane and cap. Where walls part a cell, `pick` chooses among the parts."""
    leaves, cells, offsets = cells_at(tree, slot, points)
    counts, firsts = tree.tiles["count"][leaves], tree.tiles["first"][leaves]
    rows = np.where(leaves >= 0, firsts + np.minimum(np.arange(6)[:, None], counts - 1), 0)
    cap, level, x, y = (values[name][rows, cells].astype(float) for name in values.dtype.names[:4])
    found = np.minimum(cap, level + x * offsets[:, 0] + y * offsets[:, 1])
    return pick(np.where((cap > -HUGE / 2) & (leaves >= 0), found, -np.inf), axis=0)


# Seed 21 has no legal flight.
@pytest.mark.parametrize(
    ("seed", "stride"),
    [(0, 1), (3, 4), (2, 1)]
    + [
        pytest.param(seed, 1 + seed % 4 * 2, marks=pytest.mark.slow)
        for seed in range(4, 40)
        if seed != 21
    ],
)
@pytest.mark.parametrize("price", [0.0, 20.0])
def test_no_legal_leg_gains_more_than_the_planes_allow(seed, stride, price, tmp_path):
    """This is Bellman's inequality, on which the proof's induction over the stages rests."""
    scenario, rng = fair_layout(seed, tmp_path), np.random.default_rng(seed)
    spec, stride = scenario.flight, stride if scenario.is_time_invariant else 1
    relaxation, weights = LagrangianRelaxation(scenario, Deadline(), 1.0), rng.uniform(0.3, 1, 5)
    region, weights = ragged(relaxation, scenario, stride, rng), weights[: len(scenario.users)]
    tree, rooms = region.tree, []
    toy = Shaped(np.inf, list(SHAPES)[seed % len(SHAPES)], spec.step_m)
    relaxation._costs = (toy,)
    prices = np.append(weights, price)[None]
    rewards = relaxation.rewards(region, prices)[1]
    unit, weight, stages = relaxation.stages(region, prices)
    rewards = rewards._replace(weight=weight)
    legs = relaxation.regions.map.legs_of_stages(stride)
    for forward in (True, False):
        values, offsets = sweep(tree, legs, rewards, stages, forward, np.zeros(1, bool))
        for stage in rng.choice(len(region.slots) - 3, 3) + 1:
            first, last = region.slots[stage : stage + 2][:: 1 if forward else -1]
            tiles = rng.choice(
                tree.tiles[tree.tiles["is_leaf"] & (tree.tiles["slot"] == first)], 1500
            )
            here = tiles["x"] + 1j * tiles["y"]
            here += tiles["cell_m"] * (rng.uniform(-2, 2, (1500, 2)) @ (1, 1j))
            # Most legs are at full speed and nearly straight, as those are the ones that gain most.
            turns = rng.uniform(0, 7, 1500) + rng.normal(0, 0.3, (abs(last - first), 1500)).cumsum(
                0
            )
            moves = spec.step_m * np.exp(1j * turns) * np.minimum(rng.uniform(0, 6, 1500), 1)
            path = np.vstack([here, here + moves.cumsum(axis=0)])
            path, gained = np.stack([path.real, path.imag], axis=2), 0
            for step, slot in enumerate(np.linspace(first, last, len(path)).astype(int)[1:], 1):
                points = path[step] + spec.start
                gained += weighted_rates(scenario, points, slice(slot, slot + 1), weights)
                ends = np.stack([path[step - 1] + spec.start, points], axis=1).reshape(-1, 2)
                gained[leg_clearances(ends, scenario.airspace.exact)[::2] < 0] = np.nan
            out_m, home_m = (
                np.linalg.norm(path[-1] + spec.start - each, axis=1) for each in scenario.ends[0]
            )
            is_in_reach = (out_m <= last * spec.step_m) & (
                home_m <= (spec.slots - last) * spec.step_m
            )
            before = unit * (value_at(tree, values, first, path[0], np.min) + offsets[first])
            after = unit * (value_at(tree, values, last, path[-1], np.max) + offsets[last])
            after += prices[0, -1] * toy.of_lengths(np.abs(moves)).sum(axis=0)
            is_legal = is_in_reach & np.isfinite(before) & np.isfinite(gained)
            rooms += list((after[is_legal] - before[is_legal]) / gained[is_legal].clip(1e-9) - 1)
            assert (after[is_legal] >= before[is_legal] + gained[is_legal]).all()
    assert len(rooms) > 50 and min(rooms) < (0.05 if stride == 1 and not price else 0.3)


def test_planes_beat_constants_in_the_same_cells():
    """Only the speed limit keeps this UAV from hovering over the user for the whole flight."""
    scenario = uav_env.Scenario(
        flight={"end": (0, 0), "duration_s": 30},
        users=[{"position": (500, 500), "min_rate": 0}],
        objective={"kind": "max-min"},
    )
    flown = 50.0 * np.minimum(np.arange(1, 31), np.arange(29, -1, -1))
    truth = 16 * np.log2(1 + 1e6 / (np.maximum(500 * 2**0.5 - flown, 0) ** 2 + 1e4)).mean()
    relaxation = LagrangianRelaxation(scenario, Deadline(), 2 * truth)
    offer = Lagrangian(np.ones((1, 1)), np.array([(0, 1 / 30)]))
    bounds = [relaxation.price(relaxation.regions.whole(1, h), offer, 0).bound for h in (26, 7)]
    assert truth <= bounds[1] <= 1.015 * truth and bounds[1] < bounds[0] <= 1.06 * truth


# Seeds 4 and 21 have no legal flight.
@pytest.mark.parametrize("seed", [0, 1, 3, *slow(2, *range(5, 21), *range(22, 40))])
def test_the_proof_loses_no_planted_flight(seed, tmp_path):
    count, lost = planted(seed, tmp_path, count=6, effort=40)
    assert count and not lost


@leaf
def _formulas(target, source, pair, legs):
    take_gradient(target, source, pair, legs, 0x0FF0)
    settle_gradient(target, legs, pair.reach, pair.target_half)
    return raise_plane(target, source, pair, legs, 0x00FF), lowest_level(target)


@pytest.mark.parametrize("seed", mostly_slow(range(4), quick=2))
def test_compiled_formulas_equal_numpy(seed):
    rng = np.random.default_rng(seed)
    targets = rng.normal(0, 9, TARGET.itemsize // 4).astype(np.float32)
    targets = np.tile(targets, 2).view(TARGET)
    legs = priced_legs((Shaped(np.inf, "noise", 20.0),), np.array([90.0 * (seed % 2)]), 20.0, 1)
    rest = Source(*rng.normal(0, 9, 10)), Pair(*rng.uniform(1, 20, 4)), legs
    with compiled_only():
        assert _formulas(targets[0], *rest) == interpret(_formulas, (targets[1], *rest))
    assert targets[0].tobytes() == targets[1].tobytes()
    assert [lowest_lane(0x8000 | 1 << lane) for lane in range(16)] == list(range(16))
