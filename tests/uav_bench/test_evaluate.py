import json
from pathlib import Path

import pytest

import uav_env
from tests.support.cases import INFEASIBLE, case


def test_the_table(evaluate):
    code, out, _ = evaluate("--planner", "dc", "straight", "no-nfz")
    rows = {line.split()[0]: line.split() for line in out.splitlines() if line}
    assert code == 0
    assert rows["straight"][1:7] == ["feasible", "942.99", "18.86", "117.9", "13.50", "300.000"]
    assert rows["no-nfz"][1:3] == ["violates", "2953.76"]


def test_with_global_every_row_has_its_shares(evaluate):
    straight, best = json.loads(evaluate("--planner", "straight", "global", "--json")[1])["results"]
    assert straight["share_of_best"] == straight["score"] / best["score"]
    assert straight["share_of_bound"] == straight["score"] / best["upper_bound"]
    assert f"{straight['share_of_best']:.2%}" in evaluate("--planner", "straight", "global")[1]


def test_json_holds_flights_that_score_the_same_again(evaluate):
    scenarios = ["paper-multi", case("paper-single-no-zone")]
    code, out, _ = evaluate("--planner", "detour", "straight", "--scenario", *scenarios, "--json")
    document = json.loads(out)
    assert (code, document["format"], len(document["results"])) == (0, 1, 4)
    for row in document["results"]:
        flight = uav_env.score(case(row["scenario"]), row["trajectory"])
        assert row["score"] == row["throughput"] == flight.throughput
        assert row["allocation"] == flight.allocation.tolist()


@pytest.mark.parametrize("name", INFEASIBLE)
def test_no_legal_flight_exits_1(evaluate, name):
    code, out, _ = evaluate("--scenario", case(name), "--json")
    (row,) = json.loads(out)["results"]
    assert (code, row["status"]) == (1, "not_found")
    assert row["trajectory"] is row["throughput"] is row["violations"] is None


def test_power_can_be_replaced(evaluate):
    assert evaluate("--scenario", "paper-multi", "--power-dbm", 6)[0] == 1
    assert evaluate("--scenario", "paper-multi", "--power-dbm", 7)[0] == 0


@pytest.mark.parametrize(
    ("args", "words"),
    [
        (["--scenario", "none.toml"], "none.toml: no such file"),
        (["--planner", "magic"], "Unknown planner"),
        (["--power-dbm", "nan"], "power_dbm"),
        (["--scenario", "random", "--seed", "-1"], "seed"),
        (["--plot", "flight.doc"], ".png"),
        (["--render"], "--plot"),
        (["--gap", "1"], "above 0 and below 1"),
        (["--gap", "nan"], "above 0 and below 1"),
        (["--time-limit", "0"], "above 0 seconds"),
    ],
)
def test_bad_input_exits_2_before_any_work(evaluate, monkeypatch, args, words):
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "SDL_VIDEODRIVER"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr("sys.platform", "linux")
    code, out, err = evaluate(*args)
    assert (code, out) == (2, "")
    assert words in err


def test_names_stay_text(evaluate):
    name = r"[/bold] $\frac{ :smile:"
    Path("a.toml").write_text(f"name = '{name}'\n[[users]]\nposition = [5, 5]")
    code, out, _ = evaluate("--planner", "straight", "--scenario", "a.toml", "--plot", "out/a.svg")
    assert code == 0
    assert name in out
    assert "frac{ :smile:" in Path("out/a.svg").read_text()
