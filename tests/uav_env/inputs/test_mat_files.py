"""A damaged MATLAB file gets an error, and never crashes the process."""

import io
import struct
import zlib

import numpy as np
import pytest
from scipy.io import savemat

import uav_env
from uav_env import InputError
from uav_env.inputs.flights.files import read_flight

PATH = np.array([[0.5, 1.5], [2.5, 3.5], [4.5, 5.5]])
SCENARIO = uav_env.load_scenario("paper-single").replace(start=PATH[0], end=PATH[2], duration_s=2)
TYPE_BYTE = 176  # This is where the values' type is if the first variable has a short name.


def saved(variables, **options):
    savemat(file := io.BytesIO(), variables, **options)
    return file.getvalue()


def with_byte(data, offset, value):
    return data[:offset] + bytes([value]) + data[offset + 1 :]


def compressed(data):
    """The file's one variable is packed after the damage, so its checksum is right."""
    packed = zlib.compress(data[128:])
    return data[:128] + struct.pack("=II", 15, len(packed)) + packed


@pytest.fixture
def read(tmp_path):
    def run(data):
        (tmp_path / "a.mat").write_bytes(data)
        return read_flight(tmp_path / "a.mat", SCENARIO)

    return run


@pytest.mark.parametrize("pack", [bytes, compressed])
def test_a_wrong_type_byte_is_refused(read, pack):
    data = saved({"q": PATH})
    assert np.array_equal(read(pack(data)), PATH)
    for value in {*range(21), 128, 255} - {data[TYPE_BYTE]}:
        with pytest.raises(InputError, match=r"a\.mat: not a readable file.*it is damaged"):
            read(pack(with_byte(data, TYPE_BYTE, value)))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("options", [{}, {"do_compression": True}, {"format": "4"}], ids=str)
def test_any_damaged_byte_gives_an_error_or_changes_at_most_one_number(read, options):
    data = saved({"note": "hi", "x": PATH[:, 0], "y": PATH[:, 1]}, **options)
    rng, refused = np.random.default_rng(0), 0
    for offset in range(0 if "format" in options else 124, len(data)):
        for value in (0, rng.integers(256)):
            try:
                flight = read(with_byte(data, offset, value))
            except InputError:
                refused += 1
            else:  # Only a compressed file has a checksum that can tell a changed number.
                assert flight.shape == PATH.shape
                if "format" not in options:
                    assert (flight != PATH).sum() <= (0 if options else 1)
    assert refused > 20


def test_the_imaginary_part_and_a_namesake_are_checked_too(read):
    data = saved({"q": PATH + 1j})
    with pytest.raises(InputError, match="Save 3 real positions"):
        read(data)
    with pytest.raises(InputError, match="doesn't fit its data type"):
        read(with_byte(data, TYPE_BYTE + 8 + PATH.nbytes, 8))
    namesake = with_byte(saved({"q": "some text"}), TYPE_BYTE, 8)
    assert np.array_equal(read(namesake + saved({"q": PATH})[128:]), PATH)


@pytest.mark.parametrize("kind", ["u1", "i2", "i4", "i8", "u8", "f4"])
def test_every_numeric_class_reads_beside_other_variables(read, kind):
    path = PATH.astype(kind)
    others = {"cells": np.array([1, "a"], object), "options": {"a": 1}, "large": np.ones((99, 99))}
    assert np.array_equal(read(saved(others | {"flight": path}, do_compression=True)), path)
