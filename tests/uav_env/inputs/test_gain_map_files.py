import itertools
import json
import re
import shutil
import zipfile

import numpy as np
import pytest

import planners
import uav_env
from tests.support.map_files import pasted
from uav_env import InputError

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("arrays", "words"),
    [
        ({"gain_db": np.full((2, 14, 12), -90)}, "maps for 2 users, and the scenario has 3"),
        ({"altitude_m": 80}, "altitude of 80 m"),
        ({"x_m": np.arange(12) ** 2}, "x_m is not evenly spaced"),
        ({"gain_db": np.full((3, 14, 12), 1e-9)}, "looks linear"),
        ({"gain_db": np.full((3, 14, 12), 90)}, "like a path loss"),
        ({"gain_db": np.full((3, 14, 12), np.nan)}, "no signal in any cell"),
        ({"gain_db": np.full((3, 12, 14), -90)}, "must have the shape"),
        ({"notes": np.array([{}])}, "'notes' holds pickled objects"),
    ],
)
def test_a_wrong_gain_map_is_refused_with_the_cause(gain_map, arrays, words):
    with pytest.raises(ValueError, match=words):
        gain_map(0, **arrays)


def test_a_huge_gain_map_is_refused_from_its_header(gain_map, tmp_path):
    scenario, arrays = gain_map(0)
    np.savez(huge := tmp_path / "huge.npz", **{k: v for k, v in arrays.items() if k != "gain_db"})
    with pytest.raises(InputError, match="it lacks gain_db"):
        scenario.replace(**{"channel.file": str(huge)})
    with zipfile.ZipFile(huge, "a") as archive, archive.open("gain_db.npy", "w") as file:
        header = {"descr": "<f4", "fortran_order": False, "shape": (3, 10**6, 10**6)}
        np.lib.format.write_array_header_1_0(file, header)
    with pytest.raises(InputError, match="over the limit of 64,000,000"):
        scenario.replace(**{"channel.file": str(huge)})


def stored_run(gain_map, evaluate, tmp_path):
    """Makes the folder `home` with a scenario, its map and a run, and returns the run's score."""
    gain_map(3)
    (tmp_path / "home" / "site").mkdir(parents=True)
    (tmp_path / "gains-3.npz").rename(tmp_path / "home/site/gains-3.npz")
    users = "[[users]]\nposition = [0, 0]\nmin_rate = 0\n" * 3
    text = f'[flight]\nend = [0, 40]\n[channel]\nfile = "gains-3.npz"\n{users}'
    (tmp_path / "home/site/m.toml").write_text(text)
    flags = "--planner", "straight", "--no-reference", "--out", "home/run", "--json"
    return score_in(evaluate("--scenario", "home/site/m.toml", *flags))


def score_in(outcome):
    code, out, error = outcome
    assert code == 0, error
    return json.loads(out)["results"][0]["score"]


def test_a_run_replays_wherever_its_folder_goes(gain_map, evaluate, tmp_path, caplog):
    score = stored_run(gain_map, evaluate, tmp_path)
    (tmp_path / "home/run").rename(tmp_path / "elsewhere")
    (tmp_path / "home/site/gains-3.npz").write_text("another map")
    assert score_in(evaluate("--replay", "elsewhere", "--json")) == score > 0
    assert "gains-3.npz has changed since the run" in caplog.text
    shutil.rmtree(tmp_path / "home")
    assert score_in(evaluate("--replay", "elsewhere", "--json")) == score


def test_results_with_no_copy_find_their_moved_map_or_name_it(gain_map, evaluate, tmp_path):
    score = stored_run(gain_map, evaluate, tmp_path)
    shutil.rmtree(tmp_path / "home/run/gain-maps")
    (tmp_path / "home").rename(tmp_path / "moved")
    assert score_in(evaluate("--replay", "moved/run", "--json")) == score
    results = tmp_path / "moved/run/results.json"
    saved = json.loads(results.read_text())
    saved["cases"][0]["scenario"]["channel"]["file"] = r"C:\work\site\gains-3.npz"
    (tmp_path / "moved/windows.json").write_text(json.dumps(saved))
    assert score_in(evaluate("--replay", "moved/windows.json", "--json")) == score
    (tmp_path / "moved").rename(tmp_path / "home")
    gain_map(3, gain_db=np.full((3, 14, 12), -90))
    (tmp_path / "gains-3.npz").replace(tmp_path / "home/site/gains-3.npz")
    code, _, error = evaluate("--replay", "home/run", "--json")
    assert code == 2 and "gains-3.npz: this gain map has changed" in error
    (tmp_path / "home/site/gains-3.npz").unlink()
    assert "gains-3.npz: no such file" in evaluate("--replay", "home/run", "--json")[2]


AXIS = np.arange(-95, 1100, 30.0)
USERS = np.array([(800, 200), (100, 700)])
X, Y = np.meshgrid(AXIS, AXIS)
FREE_DB = np.array([-50 - 10 * np.log10((X - x) ** 2 + (Y - y) ** 2 + 100**2) for x, y in USERS])


@pytest.fixture
def mapped(tmp_path):
    def write(gain_db, **arrays):
        arrays = {"gain_db": gain_db, "x_m": AXIS, "y_m": AXIS, "altitude_m": 100} | arrays
        np.savez(tmp_path / "g.npz", **arrays)
        users = "".join(f"[[users]]\nposition = {user}\nmin_rate = 0\n" for user in USERS.tolist())
        (tmp_path / "a.toml").write_text(f"{users}[channel]\nfile = 'g.npz'\n")
        return tmp_path / "a.toml"

    return write


@pytest.mark.parametrize(
    ("gain_db", "arrays", "words"),
    [
        (FREE_DB.transpose(0, 2, 1), {}, "axes are swapped"),
        (FREE_DB[:, ::-1].transpose(0, 2, 1), {"y_m": AXIS[::-1]}, "axes are swapped"),
        (FREE_DB[:, ::-1], {}, "y is reversed"),
        (FREE_DB[..., ::-1], {}, "x is reversed"),
        (np.rot90(FREE_DB, axes=(1, 2)), {}, "axes are swapped and"),
        (np.rot90(FREE_DB, 3, (1, 2)), {}, "axes are swapped and"),
        (FREE_DB.transpose(1, 2, 0), {"x_m": AXIS[None]}, "must have the shape"),
    ],
    ids=range(7),
)
def test_the_axes_that_a_message_asks_for_give_the_right_map(mapped, gain_db, arrays, words):
    report = uav_env.check(path := mapped(gain_db, **arrays))
    (message,) = *report.errors, *report.warnings
    assert words in message
    settled = uav_env.check(pasted(path, message))
    assert not settled.warnings
    assert settled.scenario.channel.gain_map.gain_db == pytest.approx(FREE_DB, abs=1e-4)


@pytest.mark.parametrize(
    ("gain_db", "arrays", "words"),
    [
        (FREE_DB + 25, {}, "free space straight over a user is -90.0 dB, but user 1 has -65"),
        (np.where((X == 505) & (Y == 25), -80, FREE_DB), {}, "dB at x = 505, y = 25 m"),
        (2 * FREE_DB, {}, "user 1 has at most -180.*10 log10"),
        (FREE_DB[::-1], {}, "peaks 8.. m from that user"),
        (FREE_DB, {"x_m": AXIS / 1000, "y_m": AXIS / 1000}, "covers 2% of the straight line"),
        (FREE_DB, {"x_m": AXIS + 5e5}, "covers 0% of the straight line"),
    ],
    ids=range(6),
)
def test_a_map_against_physics_stops_the_run(mapped, gain_db, arrays, words):
    assert re.search(words, " ".join(uav_env.check(mapped(gain_db, **arrays)).errors))


def test_a_rough_map_of_a_lower_frequency_raises_no_doubt(mapped):
    rough = FREE_DB + 11.5 + np.random.default_rng(0).uniform(-20, 4, FREE_DB.shape)
    assert uav_env.check(mapped(rough)).warnings == []


def test_the_bound_holds_on_a_capped_and_transposed_map(mapped):
    spiked = np.where((X == 505) & (Y == 505), -15, FREE_DB)
    channel = {"model": "gain-map", "file": str(mapped(spiked.T).with_name("g.npz"))}
    channel |= {"axes": ["x", "y", "user"], "max_gain_db": -84}
    users = [{"position": user, "min_rate": 0} for user in USERS]
    flight = {"start": (505, 405), "end": (505, 605), "duration_s": 2, "max_speed_mps": 150}
    scenario = uav_env.Scenario(users=users, flight=flight, channel=channel)
    assert np.array_equal(scenario.channel.gain_map.gain_db, np.minimum(spiked, -84).astype("f4"))
    middles = itertools.product(AXIS[17:24], AXIS[17:24])
    best = max(uav_env.score(scenario, [(505, 405), at, (505, 605)]).score for at in middles)
    assert 0 < best <= planners.plan(scenario, "global").upper_bound <= 1.02 * best
