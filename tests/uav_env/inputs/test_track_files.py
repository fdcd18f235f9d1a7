import json
from datetime import datetime, timedelta

import numpy as np
import pytest

import uav_env
from uav_env import InputError
from uav_env.problem.timeline import timeline


@pytest.fixture
def tracks(tmp_path):
    def run(text, keys=""):
        (tmp_path / "log.csv").write_text(text)
        (tmp_path / "a.toml").write_text(f"[mobility]\nfile = 'log.csv'\n{keys}")
        return uav_env.load_scenario(tmp_path / "a.toml")

    return run


def log(header, stamp, first=datetime(2031, 5, 4, 23, 59, 30), user="a,", seconds=range(0, 61, 10)):
    rows = (f"{user}{stamp(first + timedelta(seconds=s), s)},{10 * s},7\n" for s in seconds)
    return (header and f"{header},x,y\n") + "".join(rows)


def formatted(form):
    return lambda moment, s: moment.strftime(form)


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (log("device_id,time_ms", lambda _, s: 1000 * s), ""),
        (log("MMSI,t (min)", lambda _, s: s / 60), ""),
        (log("id,t", lambda _, s: 1000 * s), "time_unit = 'ms'"),
        (log("id,t", lambda _, s: f"{1000 * s} ms"), ""),
        (log("id,ts", lambda _, s: (1_900_000_000 + s) * 10**6), ""),
        (log("id,ts", lambda _, s: (1_900_000_000 + s) * 10**9), ""),
        (log("id,date,time", formatted("%d.%m.%Y,%H:%M:%S")), ""),
        (log("id,Date,Time", formatted("%m/%d/%y,%I:%M:%S %p")), ""),
        (log("id,date", formatted("%Y/%m/%d %H:%M:%S")), ""),
        (log("id,time", formatted("%d/%m/%Y %H:%M:%S")), ""),
        (log("id,time", formatted("%d-%b-%Y %H:%M:%S +02:00")), ""),
        (log("id,time", formatted("%Y%m%d%H%M%S")), ""),
        (log("id,time", formatted("%Y%m%dT%H%M%SZ")), ""),
        (log("id,time", formatted("%H:%M:%S")), ""),
        (log("time", formatted("%Y-%m-%dT%H:%M:%SZ"), user=""), ""),
        (log("id,time", lambda _, s: s) + "a,15,,\n", ""),
        (log("who,when", lambda _, s: s), "columns = { user = 'WHO', time = 'when' }"),
    ],
    ids=range(17),
)
def test_a_time_in_any_form(tracks, text, keys):
    assert timeline(tracks(text, keys))[:, 0, 0] == pytest.approx(10 * np.arange(51), abs=1e-3)


def test_take_off_can_be_chosen_and_short_tracks_left_out(tracks, caplog):
    stamp, first = formatted("%Y-%m-%d %H:%M:%S"), datetime(2031, 5, 4, 10)
    text = log("user,time", stamp, first, "a,", range(0, 201, 10))
    text += log("", stamp, first, "b,", range(100, 201, 10)) + log("", stamp, first, "c,", [0, 10])
    with pytest.raises(InputError, match=r"(?s)user 'c'.*too short.*leave_out_short"):
        tracks(text)
    for keys, names, x in [
        ("", "ab", 1000),
        ("take_off = 2031-05-04T10:00:20", "a", 200),
        ("take_off = '10:02:00'", "ab", 1200),
    ]:
        scenario = tracks(text, f"leave_out_short = true\n{keys}")
        assert ([user.name for user in scenario.users], scenario.users[0].position[0]) == (
            list(names),
            x,
        )
        assert uav_env.Scenario(**json.loads(scenario.model_dump_json())) == scenario
    assert "2 left out (2 of tracks that are too short). It has 2 tracks" in caplog.text


def test_doubtful_tracks_are_refused(tracks):
    with pytest.raises(InputError, match='time_unit = "days"'):
        tracks("user,time,x,y\na,46085.41667,0,0\na,46085.41736,600,0")
    days = log(
        "id,time", formatted("%d/%m/%Y %H:%M"), datetime(2031, 5, 1), seconds=[0, 86400, 172800]
    )
    with pytest.raises(InputError, match="day_first"):
        tracks(days)
    assert tracks(days, "day_first = true").mobility.tracks[0].points[1][0] == 86400
    two = "cab,time,x,y\n" + "".join(f"{t % 2},{10 * t},{t + 300 * (t % 2)},0\n" for t in range(9))
    with pytest.raises(InputError, match=r"no column names the user.*'cab'.*\n.*columns.user"):
        tracks(two)


def test_gpx_tracks_stay_apart_when_a_numbered_name_is_taken(tmp_path):
    def track(name, lat):
        point = '<trkpt lat="{}" lon="9"><time>2031-05-04T10:0{}:00Z</time></trkpt>'
        points = "".join(point.format(lat, minute) for minute in range(3))
        return f"<trk><name>{name}</name><trkseg>{points}</trkseg></trk>"

    tracks = track("a", 47.001) + track("a 3", 47.00106) + track("a", 47.00112)
    (tmp_path / "walk.gpx").write_text(f'<gpx version="1.1">{tracks}</gpx>')
    site = "[site]\norigin = {lat = 47, lon = 9}\n"
    (tmp_path / "a.toml").write_text(f"{site}[mobility]\nfile = 'walk.gpx'")
    assert len(uav_env.load_scenario(tmp_path / "a.toml").users) == 3
