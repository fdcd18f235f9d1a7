"""Figures and tables that go into a paper as they are."""

import itertools
import re
import shutil
import subprocess

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.offsetbox import AnnotationBbox

import planners
import uav_bench
import uav_env

WITH = "Proposed scheme with power control"
WITHOUT = "Proposed scheme without power control, and with a label that needs a second line"
METHODS = {WITH: "detour", WITHOUT: "straight", r"50% of $\rho_1$ & [more]": "hover"}


def run(**options):
    family = uav_env.load_family("random").replace(zones=0)
    return uav_bench.compare(METHODS, family, episodes=2, sweep={"users": [3, 1, 2]}, **options)


@pytest.fixture(scope="module")
def board():
    return run()


def test_a_sweep_shows_each_mean_with_its_interval_below_the_bound(board):
    figure = board.plot()
    (axes,) = figure.axes
    lines = {line.get_label(): line.get_xydata() for line in axes.lines}
    rows = sorted(board.summary[::3], key=lambda row: row["sweep_users"])
    assert lines[WITH].tolist() == [[row["sweep_users"], row["mean_score"]] for row in rows]
    (bound,) = (points for label, points in lines.items() if label.startswith("Upper bound (gap"))
    assert bound[:, 1].tolist() == [row["mean_bound"] for row in rows]
    bars = np.array(axes.containers[0].lines[2][0].get_segments())[..., 1]
    assert np.allclose(bars, [[row["mean_score_low"], row["mean_score_high"]] for row in rows])
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("Number of users", "Throughput (bps/Hz)")
    assert axes.get_xticks().tolist() == [1, 2, 3]
    assert board.plot(column="gap").axes[0].get_ylabel() == "Gap to the bound (%)"


@pytest.mark.parametrize("kind", ["sweep", "profile"])
def test_a_figure_has_whole_labels_within_its_width_and_no_type_3_font(board, kind, tmp_path):
    figure = board.plot(kind)
    figure.savefig(tmp_path / "a.pdf")
    assert b"/Type3" not in (tmp_path / "a.pdf").read_bytes()
    (legend,) = figure.legends
    assert [" ".join(text.get_text().split()) for text in legend.texts[:2]] == [WITH, WITHOUT]
    FigureCanvasAgg(figure).draw()
    box = legend.get_window_extent()
    assert 0 <= box.x0 < box.x1 <= figure.bbox.x1
    assert 72.27 * figure.get_figwidth() <= 252 * (1 if kind == "sweep" else 2)
    looks = {(line.get_linestyle(), line.get_marker()) for line in legend.legend_handles}
    assert len(looks) == len(legend.texts)


def test_the_table_has_methods_by_values_with_the_best_in_bold(board):
    rows = [line.removesuffix(r" \\").split(" & ") for line in board.latex(["score"]).splitlines()]
    scores = np.reshape([row["mean_score"] for row in board.summary], (3, 3)).T
    assert rows[3] == ["Method", "3", "1", "2"]
    assert rows[8][0] == r"50\% of \$\textbackslash{}rho\_1\$ \& [more]"
    for row, own in zip(rows[6:9], scores, strict=True):
        is_best = own == scores.max(axis=0)
        texts = (f"{score:.2f}" for score in own)
        assert row[1:] == [
            rf"\textbf{{{t}}}" if b else t for t, b in zip(texts, is_best, strict=True)
        ]
    assert rows[9] == ["Upper bound", *(f"{row['mean_bound']:.2f}" for row in board.summary[::3])]


def test_a_block_of_shares_has_no_difference_of_scores_where_no_flight_is_legal():
    options = {"sweep": {"power_dbm": [5, 20]}, "baseline": "straight", "gap": 0.2}
    board = uav_bench.compare(["straight", "detour"], "paper-multi", **options)
    assert "detour & -- & +0.1" in board.latex(["minus"])


def test_maths_and_the_whole_band_are_the_users_choice(board):
    chosen = run(maths=True, whole_band=True)
    assert r"50\% of $\rho_1$ \& [more]" in chosen.latex()
    assert chosen.plot().legends[0].texts[2].get_text() == r"50% of $\rho_1$ & [more]"
    assert r"\$" in board.plot().legends[0].texts[2].get_text()
    for key in ("mean_score", "mean_score_low", "mean_bound"):
        assert chosen.summary[0][key] == pytest.approx(board.summary[0][key] / (16 * 50))
    fair = uav_bench.compare(["straight"], "random-fair", whole_band=True, reference=False)
    assert f" {fair.rows[0]['score'] / 16:.3f} " in str(fair)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="LaTeX is not installed.")
def test_the_tables_compile(board, tmp_path):
    plain = uav_bench.compare({"*a_b\\": "detour", "[x]": "dc"}, "suite-v1", episodes=2)
    tables = board.latex(["score", "legal"], intervals=True), plain.latex(["share", "minus", "gap"])
    document = r"\documentclass{article}\begin{document}%s\end{document}" % "\n".join(tables)  # noqa: UP031
    (tmp_path / "t.tex").write_text(document)
    command = ["pdflatex", "-halt-on-error", "-interaction=batchmode", "t.tex"]
    assert subprocess.run(command, cwd=tmp_path, capture_output=True).returncode == 0


def test_convergence_shows_dc_and_a_users_history_below_the_bound():
    def mine(scenario):
        return planners.PlanResult(planners.plan(scenario, "detour").flight, history=[0, 5, 9])

    board = uav_bench.compare([mine, "straight", "dc"])
    own, dc, bound = (line.get_ydata() for line in board.plot("convergence").axes[0].lines)
    np.testing.assert_equal(own, [np.nan, 5, 9])
    assert dc[-1] == pytest.approx(board.rows[2]["score"])
    assert bound[0] == board.rows[0]["bound"]
    with pytest.raises(uav_env.InputError, match="No method has a history"):
        uav_bench.compare(["straight"], reference=False).plot("convergence")


def test_labels_on_a_map_do_not_overlap():
    places = np.random.default_rng(0).normal(500, 25, (10, 2))
    users = [{"position": tuple(place), "min_rate": 0} for place in places]
    scenario = uav_env.Scenario(users=users, objective={"kind": "max-min"})
    figure = uav_bench.compare(["straight", "detour"], scenario, reference=False).plot()
    FigureCanvasAgg(figure).draw()
    labels = [each for each in figure.axes[0].artists if isinstance(each, AnnotationBbox)]
    boxes = [each.offsetbox.get_window_extent() for each in labels]
    assert len(boxes) == 10
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
    assert not re.search("no room", figure.axes[0].get_title())


def test_a_sweep_over_objectives_names_none_of_them_on_its_axis():
    sweep = {"kind": ["sum-rate", "energy-efficiency"]}
    (axes,) = uav_bench.compare(["straight"], sweep=sweep, reference=False).plot().axes
    assert axes.get_ylabel() == "Score (bps/Hz or kbit/J)"
    assert [each.get_text() for each in axes.get_xticklabels()] == sweep["kind"]
