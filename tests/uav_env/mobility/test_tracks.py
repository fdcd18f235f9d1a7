import json
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, stats

import planners
import uav_env
from tests.oracles.closed_forms import correlation
from tests.support.scenarios import LINE, USER, many
from uav_env import InputError, Scenario
from uav_env.radio.channels import CHANNEL_PLUGINS
from uav_env.radio.energy import propulsion_w
from uav_env.radio.mobility import MOBILITY_PLUGINS


@pytest.mark.parametrize(
    ("name", "a", "b", "clear_db", "blocked_db", "best_angle"),
    [
        ("suburban", 4.88, 0.43, 0.1, 21, 20.34),
        ("Urban", 9.61, 0.16, 1, 20, 42.44),
        ("dense_urban", 12.08, 0.11, 1.6, 23, 54.62),
        ("high-rise", 27.23, 0.08, 2.3, 34, 75.52),
    ],
)
def test_rates_follow_the_line_of_sight_model(name, a, b, clear_db, blocked_db, best_angle):
    scenario = Scenario(users=USER, channel={"model": name})
    ground = LINE[1:, 1]
    clear = 1 / (1 + a * np.exp(-b * (np.degrees(np.arctan(100 / ground)) - a)))
    snr = 1e6 / (ground**2 + 1e4) * 10 ** (-(clear * clear_db + (1 - clear) * blocked_db) / 10)
    assert uav_env.score(scenario, LINE).rates[:, 0] == pytest.approx(
        16 * np.log2(1 + snr), rel=1e-6
    )
    # The elevation that covers most ground for a given loss is known for each setting.
    angles = np.arange(1, 89, 0.01)
    loss = scenario.channel.excess_loss_db(1 / np.tan(np.radians(angles)), 1.0)
    assert angles[np.argmax(20 * np.log10(np.cos(np.radians(angles))) - loss)] == pytest.approx(
        best_angle, abs=0.02
    )


def test_shadowing_has_its_spread_and_correlation():
    db = 10 * np.log10(many(channel={"shadowing_db": 4, "shadowing_correlation_s": 2})[..., 3])
    assert (db.mean(), db.std(), db[0].std()) == pytest.approx((0, 4, 4), abs=0.6)
    assert db.std() == pytest.approx(4, rel=0.02)
    assert [correlation(db, lag) for lag in (1, 4)] == pytest.approx(np.exp([-0.25, -1]), abs=0.01)
    assert abs(correlation(db.T, 1)) < 0.02
    assert stats.kstest(db[::40].ravel() / 4, "norm").pvalue > 0.001


@pytest.mark.parametrize("k_db", [0, 10])
def test_rician_fading_has_unit_mean_and_its_k_factor(k_db):
    gain, k = many(channel={"rician_k_db": k_db})[..., 3], 10 ** (k_db / 10)
    direct = np.sqrt(1 - gain.var())
    assert gain.mean() == pytest.approx(1, abs=0.005)
    assert direct / (1 - direct) == pytest.approx(k, rel=0.05)
    assert stats.kstest(2 * (k + 1) * gain[:99].ravel(), stats.ncx2(2, 2 * k).cdf).pvalue > 0.001
    assert abs(correlation(gain, 1)) < 0.01


def test_gauss_markov_velocities():
    mobility = {"model": "gauss-markov", "speed_mps": 12, "spread_mps": 2, "correlation_s": 1}
    velocity = np.diff(many(mobility=mobility)[..., :2], axis=0) / 0.5
    mean = velocity.mean(axis=0)
    assert np.linalg.norm(mean, axis=1) == pytest.approx(12, abs=0.4)
    assert np.linalg.norm(mean.mean(axis=0)) < 3
    assert (velocity - mean).std() == pytest.approx(2, rel=0.02)
    assert correlation(velocity - mean, 2) == pytest.approx(np.exp(-1), abs=0.01)


def test_constant_velocity_bounces_off_the_area():
    mobility = {"model": "constant-velocity", "area": [(-50, -50), (100, 1e4)]}
    scenario = Scenario(users=[USER[0] | {"velocity_mps": (10, 3)}], mobility=mobility)
    way = uav_env.score(scenario, LINE).user_positions[:, 0]
    assert way[[10, 15, 25, 30]].tolist() == [[100, 30], [50, 45], [-50, 75], [0, 90]]
    assert not scenario.forgives_outages
    assert scenario.replace(velocity_mps=None).forgives_outages


def test_propulsion_matches_momentum_theory():
    weight, density, disc, solidity = 20, 1.225, 0.503, 0.05
    hover = (
        0.012 / 8 * density * solidity * disc * 120**3
        + 1.1 * weight**1.5 / (2 * density * disc) ** 0.5
    )
    assert propulsion_w(0.0) == pytest.approx(hover, rel=1e-5)

    def power(v):
        induced = 88.6279 * np.sqrt(np.sqrt(1 + v**4 / (4 * 4.03**4)) - v**2 / (2 * 4.03**2))
        return 79.8563 * (1 + 3 * v**2 / 120**2) + induced + 0.3 * density * solidity * disc * v**3

    assert optimize.minimize_scalar(propulsion_w, bounds=(0, 50)).x == pytest.approx(
        10.21, abs=0.01
    )
    flight = uav_env.score("paper-single", LINE)
    assert flight.energy_j == pytest.approx(50 * power(20))
    assert flight.bits_per_joule == pytest.approx(942.9863 * 125e3 / flight.energy_j)


PLUGIN = """
import numpy as np, uav_env
uav_env.register_channel("walls", lambda ground_m, altitude_m, db=0: db + 0 * ground_m)
uav_env.register_channel("null", lambda ground_m, altitude_m: 30 * (ground_m < altitude_m))
uav_env.register_mobility("drift", lambda s, t, rng: s + t[:, None, None] * rng.normal(size=2))
uav_env.register_mobility("broken", lambda s, t, rng: s[:, :1] * [1, 2, 3])
"""


@pytest.fixture
def plugin():
    exec(PLUGIN, {})
    yield
    CHANNEL_PLUGINS.clear()
    MOBILITY_PLUGINS.clear()


def test_a_channel_gets_a_bound_only_if_it_falls_with_distance(plugin):
    single = uav_env.load_scenario("paper-single")
    walls = planners.plan(
        single.replace(channel={"model": "walls", "options": {"db": 3}}), "global"
    )
    quiet = planners.plan(single.replace(power_dbm=7), "global")
    assert walls.flight.score == pytest.approx(quiet.flight.score, rel=5e-4)
    assert walls.upper_bound == pytest.approx(quiet.upper_bound, rel=1e-3)
    null = planners.plan(single.replace(channel={"model": "null"}), "global", gap=0.1)
    assert (null.status, null.upper_bound, "no bound" in null.message) == ("feasible", None, True)
    with pytest.raises(InputError, match="'broken' gave no array"):
        planners.plan(single.replace(mobility={"model": "broken"}), "straight")


def test_plugins_reach_the_workers(evaluate, plugin):
    Path("mine.py").write_text(PLUGIN)
    Path("a.toml").write_text("[[users]]\nposition = [300, 300]\n[mobility]\nmodel = 'drift'")
    args = (
        "--scenario",
        "a.toml",
        "--planner",
        "straight",
        "--episodes",
        3,
        "--no-reference",
        "--json",
    )
    here, there = (
        json.loads(evaluate(*args, "--plugin", "mine.py", "--jobs", n)[1]) for n in (1, 2)
    )
    scores = [row["score"] for row in here["results"]]
    assert scores == [row["score"] for row in there["results"]]
    assert (
        scores[2] == uav_env.score(uav_env.load_scenario("a.toml", 0, 2), LINE).score != scores[0]
    )


def rows(name="car", times=range(0, 55, 5)):
    return "".join(f"{name},{t},{10 * t},7.5\n" for t in times)


@pytest.fixture
def tracked(tmp_path):
    def load(text, extra="", encoding="utf-8"):
        (tmp_path / "t.csv").write_bytes(text.encode(encoding))
        (tmp_path / "a.toml").write_text(f"[mobility]\nmodel = 'tracks'\nfile = 't.csv'\n{extra}")
        return uav_env.load_scenario(tmp_path / "a.toml")

    return load


HEAD = "user,time_s,x,y\n"


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (HEAD + rows(), "utf-8-sig"),
        ("Drive\r\n\r\nID;Time (s);X;Y\r\n" + rows().replace(",", ";").replace(".", ","), "utf-16"),
        (HEAD + rows(times=range(50, -10, -5)).replace("car,25", "CAR,25"), "utf-8"),
        (
            "y,x,name,timestamp\n"
            + "".join(f"7.5,{10 * t},car,2026-01-01T09:00:{t:02}Z\n" for t in range(51)),
            "utf-8",
        ),
    ],
    ids=range(4),
)
def test_tracks_are_followed_and_saved_with_the_scenario(tracked, text, encoding):
    scenario = tracked(text, "[[users]]\nname = 'mast'\nposition = [1, 2]", encoding)
    again = Scenario(**json.loads(scenario.model_dump_json()))
    ways = uav_env.score(again, LINE).user_positions
    assert ways[:, 1] == pytest.approx(np.column_stack([10 * np.arange(51), np.full(51, 7.5)]))
    assert (ways[:, 0] == (1, 2)).all()
    with pytest.raises(InputError, match="too short"):
        scenario.replace(duration_s=60)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (rows(times=[0, 5, 10, 40, 45, 50]), "user 'car', row 5: a gap of 30 s"),
        (rows(times=[0, 25, 50]) + "car,25,0,0\n", "user 'car', row 5: its time repeats"),
        (rows(times=[0, 20, 40]), "user 'car', row 4: the track is too short"),
        (rows() + rows("bus", [5, 30, 55]), "user 'car', row 12: the track is too short"),
        (rows() + "car,55,,1\n", "user 'car', row 13: x must be"),
        (rows() + "car,noon,1,1\n", "user 'car', row 13: time must be"),
        ("", "no tracks"),
    ],
    ids=range(7),
)
def test_bad_tracks_name_the_user_and_row(tracked, text, words):
    with pytest.raises(InputError, match=words):
        tracked(HEAD + text)
    assert "gap" not in words or tracked(HEAD + text, "max_gap_s = 30").users


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"mobility": {"model": "walk"}}, "Known: static, constant-velocity, gauss-markov, tracks"),
        (
            {"channel": {"model": "rural"}},
            "Known: free-space, suburban, urban, dense-urban, high-rise",
        ),
        ({"mobility": {"speed_mps": 3}}, "'static' doesn't use speed_mps"),
        ({"mobility": {"model": "tracks"}}, "needs file"),
        (
            {"mobility": {"model": "gauss-markov", "area": [(0, 0), (9, 9)]}},
            "outside mobility.area",
        ),
        ({"velocity_mps": (1, 1)}, "needs a mobility.model"),
        ({"shadowing_db": -1}, "shadowing_db"),
    ],
)
def test_bad_tables_are_named(change, words):
    with pytest.raises(InputError, match=words):
        uav_env.load_scenario("paper-single").replace(**change)
