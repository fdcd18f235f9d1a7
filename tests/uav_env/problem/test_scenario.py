import codecs
from pathlib import Path

import numpy as np
import pytest

import uav_env
from tests.support.cases import case
from uav_env import InputError, load_scenario
from uav_env.inputs.loading import load

USER = "[[users]]\nposition = [1, 2]\n"
TEXT = Path(case("paper-multi")).read_text()


@pytest.mark.parametrize("name", ["paper-single", "paper-multi"])
def test_presets_equal_their_files(name):
    assert load_scenario(name) == load_scenario(case(name))


@pytest.mark.parametrize(
    "data",
    [
        codecs.BOM_UTF8 + TEXT.encode(),
        TEXT.encode("utf-16"),
        TEXT.encode("utf-16-be"),
        TEXT.encode("utf-32"),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("\n", "\r").encode(),
        TEXT.replace("[radio]", "[Radio]").replace("position", "POSITION").encode(),
    ],
    ids=range(7),
)
def test_files_read_however_they_were_saved(tmp_path, data):
    (tmp_path / "a.toml").write_bytes(data)
    assert load_scenario(tmp_path / "a.toml") == load_scenario("paper-multi")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "users: there are none"),
        ("[flight", "not valid TOML"),
        ("a = " + "[" * 5000, "nested too deeply"),
        (USER + "[flight]\naltitude = 3", "unknown key 'altitude'. Did you mean 'altitude_m'"),
        (USER + "[flight]\naltitude_m = nan", "flight.altitude_m: must be a finite number"),
        (USER + "[flight]\nslot_s = 0", "flight.slot_s: must be greater than 0"),
        (USER + "[flight]\nslot_s = true", "flight.slot_s: must be a number"),
        (USER + "[flight]\nslot_s = 1\nSLOT_S = 2", "given twice"),
        (USER + "[flight]\nslot_s = 3", "not a whole number of slots"),
        (USER + "[flight]\nslot_s = 1e-320", "over the limit of 20,000"),
        (USER + "[flight]\nstart = [1, 2, 3]", "flight.start: must be two numbers"),
        (USER + "[radio]\nsubcarriers = 70000", "65536"),
        (USER + "[radio]\nnoise_dbm = 100", "Check the signs"),
        (USER + USER + "min_rate = -1", r"users\[2\].min_rate"),
        (USER * 5001, "over the limit of 5,000"),
        ("[users]\nposition = [1, 2]", r"write \[\[users\]\]"),
        (USER + "[[zones]]\ncenter = [9, 9]", r"zones\[1\]: radius_m is missing"),
        (USER + "[[zones]]\ncenter = [0, 990]\nradius_m = 30", "flight.end is 20 m inside zone 1"),
        (USER + "[random]", "draws the users"),
        ('name = "\\u001b[2J"\n' + USER, "control characters"),
        ("[random]\nusers = 17", "outage in all"),
        ("[random]\nzones = 60", "did not fit"),
    ],
    ids=range(22),
)
def test_bad_files_name_the_file_and_the_cause(tmp_path, text, words):
    (tmp_path / "bad.toml").write_text(text)
    with pytest.raises(InputError, match=words) as error:
        load_scenario(tmp_path / "bad.toml")
    assert "bad" in str(error.value)


def test_other_unusable_sources(tmp_path):
    (tmp_path / "latin.toml").write_bytes('\nname = "Zürich"'.encode("cp1252"))
    (tmp_path / "big.toml").write_text("#" * (4 * 2**20 + 1))
    for source, words in [
        (tmp_path / "latin.toml", "line 2 is not UTF-8"),
        (tmp_path / "big.toml", "limit of 4 MB"),
        (tmp_path / "none.toml", "no such file"),
        (tmp_path, "folder"),
        ("paper-multy", "Did you mean 'paper-multi'"),
        (3, "not int"),
    ]:
        with pytest.raises(InputError, match=words):
            load_scenario(source)


def test_scenarios_are_immutable_and_copies_are_validated():
    scenario = load_scenario("paper-single")
    with pytest.raises(ValueError, match="frozen"):
        scenario.radio.power_dbm = 3
    assert scenario.replace(power_dbm=7) == scenario.replace(**{"radio.power_dbm": 7})
    assert scenario.radio.power_dbm == 10
    with pytest.raises(InputError, match="inside zone"):
        scenario.replace(start=(450, 450))


def test_large_scenarios_are_accepted():
    scenario = uav_env.Scenario(
        flight={"duration_s": 5000},
        radio={"subcarriers": 4096},
        users=[{"position": (k, 0), "min_rate": 1} for k in range(1000)],
        zones=[{"center": (50, k), "radius_m": 1} for k in range(1000)],
    )
    assert uav_env.score(scenario, np.linspace([0, 0], [0, 1000], 5001)).feasible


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


def test_what_a_city_does_not_support_is_refused_by_name(gain_map):
    scenario = gain_map(0)[0]
    with pytest.raises(InputError, match="together with users who move"):
        scenario.replace(mobility={"model": "gauss-markov"})
    with pytest.raises(InputError, match="together with a family"):
        load("random").replace(channel=scenario.channel)
    with pytest.raises(InputError, match="unknown city 'rural'"):
        load("random-city").replace(city="rural")
