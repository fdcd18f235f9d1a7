import io

import numpy as np
import pytest
from scipy.io import savemat

import uav_env
from tests.support.scenarios import BOWED_PATH, SINGLE
from uav_env.inputs.flights.files import read_flight


def table(rows, delimiter=",", head=""):
    return head + "".join(
        delimiter.join(map(repr, row)) + "\n" for row in np.asarray(rows).tolist()
    )


def saved(write, *args, **options):
    write(file := io.BytesIO(), *args, **options)
    return file.getvalue()


INDEXED = [[n, *point] for n, point in enumerate(BOWED_PATH)]
FORMS = {
    "bare.csv": table(BOWED_PATH),
    "named.csv": table(BOWED_PATH, head="X (m), Y (m)\n"),
    "swapped.csv": table(BOWED_PATH[:, ::-1], head="y,x\n"),
    "timed.csv": table(INDEXED, head="My flight\n\nt,x,y\n"),
    "excel.csv": table(BOWED_PATH, ";").replace(".", ",").replace("\n", "\r\n").encode("utf-8-sig"),
    "declared.csv": table(BOWED_PATH, ";", "sep=;\nx;y\n"),
    "unicode.txt": table(BOWED_PATH, "\t").encode("utf-16"),
    "rows.csv": table(BOWED_PATH.T),
    "labelled-rows.csv": "y," + table(BOWED_PATH.T[1:]) + "x," + table(BOWED_PATH.T[:1]),
    "numpy.txt": saved(np.savetxt, BOWED_PATH),
    "numpy.csv": saved(np.savetxt, BOWED_PATH[:, ::-1], delimiter=",", header="y,x"),
    "remark.csv": table(BOWED_PATH, head="# made on Monday\n"),
    "indexed.csv": table(INDEXED),
    "pandas-no-index.csv": table(BOWED_PATH, head="0,1\n"),
    "pandas.csv": table(INDEXED, head=",0,1\n"),
    "r.txt": table([[n + 1, *p] for n, p in enumerate(BOWED_PATH)], " ", '"V1" "V2"\n'),
    "r-named.txt": table(INDEXED, " ", '"x" "y"\n'),
    "margin.csv": "".join(f",{line}\n" for line in table(BOWED_PATH).splitlines()),
    "grid.mat": saved(savemat, {"x": BOWED_PATH[:, 0], "y": BOWED_PATH[:, 1], "X": np.eye(3)}),
    "matlab.csv": table(BOWED_PATH, head="Var1,Var2\n"),
    "columns.npy": saved(np.save, BOWED_PATH),
    "rows.npy": saved(np.save, BOWED_PATH.T),
    "matrix.mat": saved(savemat, {"q": BOWED_PATH.T, "N": 50, "note": "hi"}),
    "vectors.mat": saved(
        savemat, {"X": BOWED_PATH[:, 0], "Y": BOWED_PATH[:, 1:], "users": np.ones((2, 5))}
    ),
}


def written(folder, name, content):
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder / name


@pytest.mark.parametrize("name", FORMS)
def test_a_flight_file_reads_as_people_save_it(tmp_path, name):
    assert np.array_equal(read_flight(written(tmp_path, name, FORMS[name]), SINGLE), BOWED_PATH)


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("a.csv", table(np.ones((51, 3))), r"\(51, 3\), and it isn't clear"),
        ("a.csv", table(BOWED_PATH, head="speed,heading\n"), "Its header is 'speed,heading'"),
        ("a.csv", table(BOWED_PATH, head="x_rad,y_rad\n"), "Its header is 'x_rad,y_rad'"),
        ("a.csv", table(BOWED_PATH, head="lat,lon\n"), r"need a \[site\]"),
        ("a.csv", "x,y\n0,0\n1,oops\n2,2\n", "row 3: y must be a decimal number"),
        ("a.csv", "\n", "no positions"),
        ("a.npy", saved(np.save, np.array([{}, {}])), "plain numbers"),
        ("a.npy", saved(np.save, np.ones((51, 3))), r"\(51, 3\)"),
        ("a.mat", saved(savemat, {"a": BOWED_PATH, "b": BOWED_PATH}), "a .51×2., b .51×2."),
        ("a.mat", b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM", "-v7"),
        ("a.mat", b"MATLAB 5.0 MAT", "not a readable"),
    ],
    ids=range(11),
)
def test_a_doubtful_flight_file_is_refused_with_the_cause(tmp_path, name, content, words):
    with pytest.raises(uav_env.InputError, match=words):
        read_flight(written(tmp_path, name, content), SINGLE)
