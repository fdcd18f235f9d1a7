"""A flight comes back from every order of its axes and every container, or a doubt is named."""

import itertools
import re

import numpy as np
import openpyxl
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy.io import savemat

import uav_env
from uav_env.inputs.flights.files import read_flight

ORDERS = list(itertools.permutations(range(3)))


def legal_flight(seed, uavs, slots):
    """A random walk for each UAV, with the scenario that it fits."""
    rng = np.random.default_rng(seed)
    starts = rng.integers(-5, 6, (uavs, 1, 2)) * 100 + np.arange(uavs)[:, None, None] * [3000, 0]
    steps = rng.uniform(-60, 60, (uavs, slots + 1, 2)) * (np.arange(slots + 1) > 0)[:, None]
    paths = starts + steps.cumsum(axis=1)
    ends = [{"start": path[0], "end": path[-1]} for path in paths]
    flight = {"duration_s": 2 * slots, "slot_s": 2} | (ends[0] if uavs == 1 else {})
    fleet = {"uavs": ends} if uavs > 1 else None
    users = [{"position": (50, 50), "min_rate": 0}]
    return uav_env.Scenario(users=users, flight=flight, fleet=fleet), paths


def as_text(rows, delimiter=","):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in rows)


def write_array(path, array):
    if path.suffix == ".npy":
        np.save(path, array)
    elif path.suffix == ".npz":
        np.savez(path, rates=np.ones(7), q=array)
    elif path.stem == "cell":
        cell = np.empty(len(array), object)
        cell[:] = list(array)
        savemat(path, {"Q": cell})
    elif path.suffix == ".mat":
        savemat(path, {"N": 3, "q": array, "w": np.ones((2, 7))}, do_compression=True)
    else:
        write_rows(path, array.tolist())


def write_rows(path, rows):
    if path.suffix == ".xlsx":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append([repr(c) if isinstance(c, float) else c for c in row])
        book.save(path)
    elif path.suffix == ".txt":
        path.write_text(as_text(rows, "\t").replace(".", ","), "utf-16")
    else:
        path.write_text(as_text(rows))


def with_columns(paths):
    """(U, N + 1, 5): each UAV's number, the time, x, y and the altitude."""
    uav, slot = np.indices(paths.shape[:2])
    return np.dstack([uav + 1, 2 * slot, paths, np.full(uav.shape, 100)])


def forms(paths, folder, rng):
    """Writes `paths` in each way, and yields the file."""
    for order, array in itertools.product(ORDERS, (paths, with_columns(paths))):
        a, b, c = (block := array.transpose(order)).shape
        for name in ("a.npy", "a.npz", "a.mat", "cell.mat"):
            write_array(folder / name, block)
            yield folder / name
        for shape, name in itertools.product([(a * b, c), (a, b * c)], ("a.npy", "a.csv", "a.txt")):
            if min(shape) > 1:
                write_array(folder / name, block.reshape(shape))
                yield folder / name
    for x, y in (paths.transpose(2, 0, 1), paths.transpose(2, 1, 0)):
        savemat(folder / "a.mat", {"x": x, "Y": y})
        yield folder / "a.mat"
    np.savez(folder / "a.npz", *paths, options={"pickled": "and never loaded"})
    yield folder / "a.npz"
    long = with_columns(paths).reshape(-1, 5)
    wide = np.column_stack([long[: paths.shape[1], 1], *paths])
    names = [f"{axis}{uav}" for uav in range(1, len(paths) + 1) for axis in "xy"]
    for rows, name in itertools.product(
        (
            [["uav", "t", "x", "y", "z"], *rng.permutation(long).tolist()],
            [["x", "y"], *paths.transpose(1, 0, 2).reshape(-1, 2).tolist()],
            [["time", *names], *wide.tolist()],
            wide.tolist(),
        ),
        ("a.csv", "a.txt", "a.xlsx"),
    ):
        write_rows(folder / name, rows)
        yield folder / name


@pytest.mark.parametrize(("uavs", "slots"), [(1, 4), (2, 9), (3, 2), (4, 3)])
def test_a_legal_flight_gets_its_score_back(tmp_path, uavs, slots):
    check_every_form(tmp_path, 1, uavs, slots)


@pytest.mark.slow
@settings(max_examples=24, phases=[Phase.generate])  # Shrinking would take minutes.
@given(seed=st.integers(0, 2**32), uavs=st.integers(1, 4), slots=st.integers(2, 12))
def test_any_legal_flight_gets_its_score_back(tmp_path_factory, seed, uavs, slots):
    check_every_form(tmp_path_factory.mktemp("forms"), seed, uavs, slots)


def check_every_form(folder, seed, uavs, slots):
    scenario, paths = legal_flight(seed, uavs, slots)
    expected = uav_env.score(scenario, paths[0] if uavs == 1 else paths).score
    for file in forms(paths, folder, np.random.default_rng(seed)):
        report = uav_env.check(scenario, file)
        assert (report.errors, report.warnings) == ((), [])
        assert np.array_equal(report.flights[str(file)].trajectories, paths)
        assert report.flights[str(file)].score == expected > 0


def checked(folder, scenario, rows):
    write_rows(folder / "a.csv", rows)
    return uav_env.check(scenario, folder / "a.csv")


def test_only_a_true_tie_is_refused(tmp_path):
    """With these starts and ends, UAVs and coordinates can change places."""
    uavs = [{"start": (0, 300), "end": (0, 300)}, {"start": (300, 0), "end": (300, 0)}]
    users = [{"position": (0, 0), "min_rate": 0}]
    scenario = uav_env.Scenario(users=users, flight={"duration_s": 2}, fleet={"uavs": uavs})
    paths = np.repeat(scenario.ends[:, :1], 3, axis=1)
    np.save(tmp_path / "a.npy", paths)
    assert np.array_equal(read_flight(tmp_path / "a.npy", scenario), paths)
    paths[0, 1, 1] += 10
    np.save(tmp_path / "a.npy", paths)
    with pytest.raises(uav_env.InputError, match=r"order of its axes is ambiguous.*uav"):
        read_flight(tmp_path / "a.npy", scenario)


def test_uavs_in_another_order_are_known_by_their_starts(tmp_path):
    scenario, paths = legal_flight(0, 3, 5)
    report = checked(tmp_path, scenario, paths[[2, 0, 1]].reshape(-1, 2).tolist())
    assert np.array_equal(next(iter(report.flights.values())).trajectory, paths)
    assert "are its UAVs [2, 3, 1]" in report.warnings[0]


def test_a_fleet_that_misses_its_starts_is_told_the_order_that_was_taken(tmp_path):
    scenario, paths = legal_flight(0, 2, 5)
    report = checked(tmp_path, scenario, (paths + 7).reshape(-1, 2).tolist())
    assert not report.errors
    assert np.array_equal(next(iter(report.flights.values())).trajectory, paths + 7)
    assert "read as 2 UAVs × 6 positions" in report.warnings[0]


@pytest.mark.parametrize(
    ("name", "values", "words"),
    [
        ("t", np.arange(6) / 2, "rises by 0.5 over 5 steps.*slot_s"),
        ("time", [0, 2, 4, 7, 8, 10], "rises by 1 to 3"),
        ("slot", np.arange(6) * 2, "'slot' rises by 2"),
        ("Altitude (ft)", [100] * 6, "(?s)is 30.48 m.*altitude_m = 30.48"),
        ("z", ["high"] * 6, "altitude must be a decimal number"),
        ("UAV", [1, 1, 1, 2, 2, 2], "it has 2 UAVs"),
        (None, [100, 120] * 3, "column 3 is 100 to 120"),
    ],
)
def test_a_column_that_contradicts_the_scenario_stops_the_run(tmp_path, name, values, words):
    scenario, (path,) = legal_flight(0, 1, 5)
    rows = [[*point, value] for point, value in zip(path.tolist(), values, strict=True)]
    report = checked(tmp_path, scenario, [*[["x", "y", name]] * bool(name), *rows])
    (message,) = report.errors
    assert re.search(words, message)


def test_a_workspace_with_two_flights_needs_a_choice(tmp_path, evaluate):
    line = np.linspace((0, 0), (0, 1000), 51)
    too_fast = np.where(np.arange(51)[:, None] == 9, line + 200, line)
    savemat(
        tmp_path / "w.mat", {"q_init": line, "q": too_fast, "z": np.full(51, 80), "s": {"a": 1}}
    )
    code, _, error = evaluate("--flight", "w.mat")
    assert code == 2 and "q_init (51×2)" in error and "--flight w.mat:q_init" in error
    assert "'z' is 80 m" in uav_env.check("paper-single", tmp_path / "w.mat:q").errors[0]
    savemat(tmp_path / "w.mat", {"q_init": line, "q": too_fast, "z": np.full(51, 100)})
    assert [evaluate("--flight", f"w.mat:{name}")[0] for name in ("q_init", "q")] == [0, 1]
