"""A key with no effect is refused where it is given, and not where it is only handed down."""

import json

import pytest

import uav_bench
import uav_env
from tests.support.cases import case
from uav_bench.runs.cases import Cases
from uav_bench.runs.saved import read_results
from uav_env import Family, InputError, Scenario
from uav_env.inputs.loading import from_data, load
from uav_env.problem.presets import PRESETS

USERS = [{"position": (0, 500), "min_rate": 0}]
ORIGIN = {"origin": {"lat": 47, "lon": 9}}
TRACKED = {
    "users": [{"position": (0, 0), "name": "a"}],
    "mobility": {"model": "tracks", "tracks": [{"user": "a", "points": [(0, 0, 0), (50, 9, 9)]}]},
}
NO_DATA = "data_mbit has no effect"


def data_of(scenario):
    return {user.data_mbit for user in scenario.users}


def test_data_in_a_file_is_refused_outside_collect():
    (error,) = uav_env.check(case("faults/unused-data")).errors
    assert NO_DATA in error and "energy-efficiency" in error and 'kind = "collect"' in error


@pytest.mark.parametrize("kind", ["sum-rate", "max-min", "proportional-fair", "energy-efficiency"])
def test_data_from_python_is_refused_outside_collect(kind):
    objective = {"kind": kind}
    with pytest.raises(ValueError, match=NO_DATA):
        Scenario(users=[*USERS, {"position": (9, 9), "data_mbit": 5}], objective=objective)
    with pytest.raises(ValueError, match=NO_DATA):
        Family(random={"data_mbit": 5}, objective=objective)
    with pytest.raises(InputError, match=NO_DATA):
        load({"random": {"data_mbit": 5}, "objective": objective})
    for preset in ("paper-multi", "random", "random-collect"):
        with pytest.raises(InputError, match=NO_DATA):
            PRESETS[preset].replace(kind=kind, data_mbit=5)
        with pytest.raises(InputError, match=NO_DATA):
            list(Cases(preset, sweep={"kind": [kind], "data_mbit": [5, 6]}))


@pytest.mark.parametrize("more", [{}, {"random.users": [3]}])
def test_a_sweep_over_objectives_keeps_the_data_for_collect_alone(more):
    sweep = {"kind": ["max-min", "collect", "sum-rate"], **more}
    scenarios = [each.scenario for each in Cases("random-collect", sweep=sweep)]
    assert [data_of(each) for each in scenarios] == [{None}, {160}, {None}]


def site_with_users(folder, lines=""):
    (folder / "users.csv").write_text("x,y,data_mbit,need\n0,500,40,1\n")
    path = folder / "site.toml"
    path.write_text(f'[site]\norigin = {{ lat = 47, lon = 9 }}\nusers = "users.csv"\n{lines}')
    return path


def test_a_user_files_column_of_data_is_refused_with_a_line_that_works(tmp_path):
    with pytest.raises(InputError, match=NO_DATA) as refusal:
        load(site_with_users(tmp_path, 'columns = { min_rate = "need" }'))
    offered = str(refusal.value).rpartition("under [site]: ")[2]
    (user,) = load(site_with_users(tmp_path, offered)).users
    assert (user.min_rate, user.data_mbit) == (1, None)
    assert data_of(load(site_with_users(tmp_path, '[objective]\nkind = "collect"'))) == {40}


@pytest.mark.parametrize(
    ("key", "tables"),
    [
        ("channel.shadowing_correlation_s", {"channel": {"shadowing_correlation_s": 5}}),
        ("channel.blocked_loss_db", {"channel": {"model": "urban", "blocked_loss_db": 30}}),
        ("channel.prior", {"channel": {"prior": {"city": "high-rise"}}}),
        ("vehicle.altitude_step_m", {"vehicle": {"altitude_step_m": 10}}),
        ("site.columns", {"site": ORIGIN | {"columns": {"x": "east"}}}),
        ("site.user_layer", {"site": ORIGIN | {"user_layer": "a"}}),
        ("site.zone_layer", {"site": ORIGIN | {"zone_layer": "a"}}),
        ("site.building_height_m", {"site": ORIGIN | {"building_height_m": 10}}),
        ("site.building_filter", {"site": ORIGIN | {"building_filter": {}}}),
        ("mobility.take_off", TRACKED | {"mobility": TRACKED["mobility"] | {"take_off": 5}}),
        (
            "mobility.correlation_s",
            {"mobility": {"model": "gauss-markov", "spread_mps": 0, "correlation_s": 5}},
        ),
        (
            "mobility.speed_mps",
            {
                "users": [{"position": (0, 0), "velocity_mps": (1, 0)}],
                "mobility": {"model": "constant-velocity", "speed_mps": 5},
            },
        ),
    ],
)
def test_a_key_of_a_feature_that_is_off_is_refused(key, tables):
    with pytest.raises(InputError, match=f"{key} has no effect without"):
        load({"users": USERS} | tables)
    with pytest.raises(InputError, match=f"{key} has no effect without"):
        PRESETS["paper-single"].replace(**tables)


@pytest.mark.parametrize("layout", [{"zone_radius_m": 50}, {"kind": "wide", "shapes": "wall"}])
def test_a_family_without_zones_takes_no_key_for_them(layout):
    with pytest.raises(InputError, match=r"has no effect without random\.zones"):
        load({"random": layout | {"zones": 0}})


def test_a_copy_can_turn_a_feature_off_and_on_again():
    fading = {"shadowing_db": 3, "shadowing_correlation_s": 5}
    family = Family(channel=fading)
    calm = family.replace(shadowing_db=0)
    assert calm.replace(shadowing_db=3) == family
    assert load(calm.draw().model_dump(mode="json")) == calm.draw()


def test_a_copy_refuses_to_change_how_a_file_was_read(tmp_path):
    (tmp_path / "tracks.csv").write_text("user,time,x,y\na,0,0,0\na,100,9,9\n")
    lines = '[objective]\nkind = "collect"'
    with pytest.raises(InputError, match=r"site\.columns has no effect once"):
        load(site_with_users(tmp_path, lines)).replace(**{"site.columns": {"min_rate": "need"}})
    (path := tmp_path / "moving.toml").write_text('[mobility]\nfile = "tracks.csv"\n')
    with pytest.raises(InputError, match=r"mobility\.take_off has no effect once"):
        load(path).replace(take_off=20)
    path.write_text(
        path.read_text() + 'tracks = [{ user = "b", points = [[0, 0, 0], [99, 0, 0]] }]'
    )
    with pytest.raises(InputError, match="file or tracks"):
        load(path)


def test_stored_results_with_unused_keys_open_with_their_scores(tmp_path):
    uav_bench.compare(["straight"], Scenario(users=USERS), reference=False, out=tmp_path / "run")
    path = tmp_path / "run" / "results.json"
    (before,) = read_results(path)
    stored = json.loads(path.read_text())
    stored["cases"][0]["scenario"]["users"][0]["data_mbit"] = 50
    stored["cases"][0]["scenario"]["channel"] = {"blocked_loss_db": 30}
    path.write_text(json.dumps(stored))
    (after,) = read_results(path)
    assert after.results["straight"].flight.score == before.results["straight"].flight.score
    assert data_of(after.scenario) == {None}


def test_a_stored_training_or_dataset_with_unused_data_opens():
    stored = PRESETS["random"].model_dump(mode="json")
    stored["random"]["data_mbit"] = 50
    assert from_data(stored, "run.json") == load(stored) == PRESETS["random"]
