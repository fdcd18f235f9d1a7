import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.hidden_cities import SMALL
from tests.support.marks import mostly_slow
from uav_env.belief.city_belief import CityBelief, count_samples
from uav_env.belief.height_grid import footprints_of, grid_of
from uav_env.channel.blockage import excess_gains
from uav_env.service.slot import allocate_along

POINTS = np.random.default_rng(0).uniform(0, 260, (60, 2))


def belief_after(city, path):
    belief, places = CityBelief(city.blind()), city.user_table()[:, :2]
    for point in path:
        belief.add_links(point, places, excess_gains(point, places, city.link.blockage))
    return belief


def throughputs(city, link, points):
    rates, counts, outage, *_ = allocate_along(points, city.user_table()[None], link)
    return (rates * counts).sum(axis=1) * ~outage


def with_heights(link, heights_m):
    index = link.blockage.building_index._replace(heights_m=heights_m[None], tallest_m=60.0)
    return link._replace(blockage=link.blockage._replace(building_index=index))


@pytest.mark.parametrize("seed", mostly_slow(range(3)))
def test_it_expects_what_rejection_sampling_does(seed):
    """The oracle draws whole cities, and keeps those in which the exact ray caster agrees."""
    city, rng = SMALL.draw(seed), np.random.default_rng(seed)
    path, users = POINTS[seed : seed + 2], city.user_table()
    asked = np.vstack([POINTS, *(point + rng.normal(0, 15, (30, 2)) for point in path)])
    points, places = np.repeat(path, len(users), axis=0), np.tile(users, (len(path), 1))
    seen, kept = excess_gains(points, places, city.link.blockage), []
    for heights_m in rng.rayleigh(20, (20_000, len(city.buildings))).clip(max=57):
        link = with_heights(city.link, heights_m)
        if (excess_gains(points, places, link.blockage) == seen).all():
            kept.append(throughputs(city, link, asked))
        if len(kept) == 400:
            break
    truth, spread = np.mean(kept, axis=0), np.std(kept, axis=0).mean()
    after, before = (belief_after(city, each).expected(asked, users)[0] for each in (path, []))
    assert len(kept) > 100
    assert np.abs(after - truth).mean() < min(0.2 * spread, 0.7 * np.abs(before - truth).mean())


@pytest.mark.parametrize("prior", [None, {}])
def test_it_is_sure_of_what_it_has_seen(prior):
    city = SMALL.draw(4) if prior is None else SMALL.draw(4).replace(prior=prior)
    path = np.linspace((5, 5), (200, 150), 12)
    expected, outage = belief_after(city, path).expected(path, city.user_table())
    is_exact = np.isclose(expected, throughputs(city, city.link, path), rtol=1e-9)
    assert is_exact[-1] and is_exact.mean() > 0.8 and not outage[-1]


def test_its_likeliest_city_explains_the_links():
    city, path = SMALL.draw(5), np.linspace((5, 5), (200, 150), 12)
    guess = city.blind().replace(buildings=belief_after(city, path).likeliest_buildings())
    ours, theirs = (throughputs(city, each.link, path) for each in (guess, city))
    assert np.isclose(ours, theirs).mean() > 0.8


def test_the_grid_stands_on_a_familys_streets_only_where_that_is_known():
    city = SMALL.draw(0)
    drawn = np.array([building.polygon for building in city.buildings])
    for source in (SMALL, city, city.replace(known=True, prior=None)):
        assert footprints_of(grid_of(source)) == pytest.approx(drawn)
    assert grid_of(city.replace(prior=None)).setback_m == 0


@given(st.integers(0, 2**62 - 1))
def test_samples_are_counted(samples):
    assert count_samples(samples) == samples.bit_count()
