import numpy as np
import pytest

from tests.support.map_files import at, geojson
from uav_env import InputError

(A, B), (C, D) = at(120.5, -40), at(-7, 900)
CLEAN = f"name,lat,lon,min_rate\nÅsa,{B},{A},1.5\nBo,{D},{C},\n"


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        CLEAN.encode("cp1252"),
        "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
        "Survey of users, by lat\n\n" + CLEAN.replace("\n", "\n,,,\n\n"),
        f'Note,LNG,"Min Rate (bps/Hz)",Latitude (°),NAME\n'
        f'"a,\nb",{A}E,"1,5",{B}° N,Åsa\n,{C}, ,{D},Bo',
        CLEAN.replace("\n", "\n,deg,deg,bps/Hz\n", 1) + "Total,100,20,1.5",
        "Y;X (m);Name;rate\n−40;120,5;Åsa;1,5\n900;-7;Bo\n",
        {
            "features": geojson({"type": "Point", "coordinates": [A, B]}, name="Åsa", Min_Rate=1.5)[
                "features"
            ]
            + geojson({"type": "MultiPoint", "coordinates": [[C, D]]}, name="Bo")["features"]
        },
    ],
    ids=range(10),
)
def test_user_files_as_people_save_them(load, content):
    scenario = load(content, key="users")
    assert scenario.user_table() == pytest.approx(
        np.array([[120.5, -40, 1.5], [-7, 900, 3]]), abs=1e-3
    )
    assert [user.name for user in scenario.users] == ["Åsa", "Bo"]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("lon,lat\n50,10", "row 2.*swapped"),
        ("lat,lon\n50,10\n5540000,570000", "row 3.*far from.*waive"),
        ("x,y\n570000,5540000", "row 2.*projected as UTM"),
        ("x,y\n10.001,50.002", "look like degrees"),
        ("lat,lon\n50,1,10,2", "row 2 has more cells"),
        ("lat,lon\n50,10\n50,", "row 3: lon must be"),
        ("lat,lon\nnan,10", "row 2: lat must be"),
        ('x,y\n"1,250",3', "ambiguous"),
        ("x;y\n1.250;3,5", "ambiguous"),
        ('x,y,name\n1,2,"open\n3,4,b\n', "never closed"),
        ("lat,lon,min_rate\n50,10,-1", "row 2: min_rate"),
        ("lat,lon,min_rate_mbps\n50,10,1", "unknown unit"),
        ("lat,LAT,lon\n50,50,10", "lat may be in 'lat' or 'LAT'"),
        ("50,10\n50,10", "no header"),
        ("lat,lon\n", "no users"),
        ("name,x,y,rate\na,1,2,3\nb,200,15", "ends in the middle of a row"),
        ("x,y\n" + "1,2\n" * 5001, "limit"),
        (geojson(), "no points"),
    ],
    ids=range(18),
)
def test_bad_user_files_are_named(load, content, words):
    with pytest.raises(InputError, match=rf"(?s)map\.dat.*{words}"):
        load(content, key="users")
