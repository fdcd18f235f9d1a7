import json
from pathlib import Path

import numpy as np
import pytest

import uav_env
from tests.support.cases import case
from tests.support.scenarios import LINE
from uav_env import InputError, Scenario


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


def test_a_track_must_begin_at_its_user(evaluate, tmp_path):
    with pytest.raises(uav_env.InputError, match=r"'a' is at \[700, 500\], 1,400 m from"):
        uav_env.load_scenario(case("hard/track-starts-elsewhere"))
    text = Path(case("hard/track-starts-elsewhere")).read_text().replace("-700", "700")
    (tmp_path / "a.toml").write_text(text)
    saved = json.loads(evaluate("--scenario", "a.toml", "--planner", "straight", "--json")[1])
    saved["cases"][0]["scenario"]["users"][0]["position"] = [-700, 500]
    (tmp_path / "saved.json").write_text(json.dumps(saved))
    again = json.loads(evaluate("--replay", "saved.json", "--json")[1])
    assert again["results"][0]["score"] == saved["results"][0]["score"] > 0
