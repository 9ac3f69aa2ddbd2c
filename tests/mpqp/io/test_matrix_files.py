import json
import struct
import zlib
from functools import partial

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from capped import flipped, outcomes

from mpqp.base.errors import InputError
from mpqp.io.matrix_files import read_matrices, write_matrices

A = np.array([[1.0, 2.0, 3.0], [4.0, 5.0, -np.inf]])
ZONES = ["core", "Büro süd"]


def write(path, **fields):
    if path.suffix == ".npz":
        np.savez_compressed(path, **fields)
    elif path.suffix == ".mat":
        scipy.io.savemat(path, fields, do_compression=True)
    else:
        path.write_text(json.dumps(fields, default=np.ndarray.tolist))
    return path


@pytest.mark.parametrize("suffix", [".npz", ".json", ".mat"])
def test_every_format_gives_the_same_numbers_and_text(tmp_path, suffix):
    found = read_matrices(write(tmp_path / f"m{suffix}", A=A, zones=ZONES, name="office", step=15))
    np.testing.assert_array_equal(found["A"], A)
    assert (found["zones"], found["name"], found["step"].item()) == (ZONES, ["office"], 15.0)


def test_matlab_structs_cells_and_sparse_matrices_are_unpacked(tmp_path):
    model = {
        "A": scipy.sparse.csc_array(A),
        "zones": np.array(ZONES, dtype=object),
        "limits": {"low": np.uint8(3)},
    }
    found = read_matrices(write(tmp_path / "m.mat", model=model))
    np.testing.assert_array_equal(found["A"], A)
    assert (found["zones"], found["limits/low"].item()) == (ZONES, 3.0)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_json_is_read_in_any_unicode_encoding(tmp_path, encoding):
    path = tmp_path / "m.JSON"
    path.write_text('{"zones": ["Büro"], "b": [1, "-Inf"], "D": null}', encoding=encoding)
    found = read_matrices(path)
    assert (found.pop("zones"), found.pop("b").tolist(), found) == (["Büro"], [1, -np.inf], {})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("[1]", "one object"),
        ('{"A": [[1, 2], [3]]}', "A must be .* equal length"),
        ('{"A": [1, "2,5"]}', "A has the text '2,5'"),
        ('{"A": 1, "A": 2}', "A is given twice"),
        ('{"A": 1\n"B": 2}', "line 2, column 1"),
        pytest.param('{"A": [%s]}' % ("9" * 400), "A contains a whole number", id="400 digits"),
        pytest.param('{"A": %s}' % ("9" * 5000), "a whole number beyond", id="5000 digits"),
        pytest.param('{"A": ' + "[" * 10**5, "nested too deeply", id="deep"),
    ],
)
def test_bad_json_is_refused_with_its_cause(tmp_path, text, message):
    (tmp_path / "m.json").write_text(text)
    with pytest.raises(InputError, match=message):
        read_matrices(tmp_path / "m.json")


def test_pickled_arrays_are_refused(tmp_path):
    with pytest.raises(InputError, match="A holds pickled"):
        read_matrices(write(tmp_path / "m.npz", A=np.array([{}], dtype=object)))


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("m.npz", np.zeros(200_000)),
        ("m.mat", {"inner": np.zeros(200_000)}),
        ("m.mat", {"inner": scipy.sparse.csc_array((10**9, 100))}),
    ],
)
def test_a_small_file_that_unpacks_beyond_the_limit_is_refused(tmp_path, name, value):
    with pytest.raises(InputError, match="limit of 1 MB"):
        read_matrices(write(tmp_path / name, A=value), max_megabytes=1)


@pytest.mark.parametrize("suffix", [".npz", ".json", ".mat"])
def test_a_truncated_file_is_refused_by_name(tmp_path, suffix):
    path = write(tmp_path / f"cut{suffix}", A=A)
    whole = path.read_bytes()
    for length in range(1, len(whole), 7):
        path.write_bytes(whole[:length])
        with pytest.raises(InputError, match="cut"):
            read_matrices(path)


def test_matlab_v73_is_refused_with_the_way_out(tmp_path):
    (tmp_path / "m.mat").write_bytes(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    with pytest.raises(InputError, match="'-v7'"):
        read_matrices(tmp_path / "m.mat")


def element(kind, data):
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)


def matrix(category, shape, *parts):
    head = element(6, struct.pack("<II", category, 0)), element(5, np.int32(shape).tobytes())
    return element(14, b"".join([*head, element(1, b"A"), *parts]))


def mat_file(variable, compressed=False):
    if compressed:
        packed = zlib.compress(variable)
        variable = struct.pack("<II", 15, len(packed)) + packed
    return b"MATLAB 5.0 MAT-file".ljust(124) + b"\x00\x01IM" + variable


@pytest.mark.parametrize("compressed", [False, True])
def test_an_odd_mat_file_is_refused_with_its_cause(tmp_path, compressed):
    one = element(9, struct.pack("<d", 1))
    nested = number = matrix(6, [1, 1], one)
    for _ in range(3000):
        nested = matrix(1, [1, 1], nested)
    width, names = element(5, struct.pack("<i", 8)), [element(1, b"sys"), element(1, b"MCOS")]
    opaque = element(14, b"".join([element(6, struct.pack("<II", 17, 0)), *names, number]))
    row, starts = (element(5, np.int32(values).tobytes()) for values in ([10**9], [0, 1]))
    causes = {
        nested: "nested more than 32 deep",
        opaque: "MATLAB object",
        matrix(1, [1, 1], opaque): "MATLAB object",
        matrix(1, [1, 1], matrix(1, [10**4, 10**4])): "more than 200,000",
        matrix(2, [10**4, 10**4], width, element(1, b"")): "more than 200,000",
        matrix(2, [1, 1], width, element(1, b"field\0\0\0" * 10**5)): "5,000 fields",
        matrix(1, [1, 1], matrix(4, [2**31 - 1, 9], element(16, b""))): "limit of 1000 MB",
        matrix(4, [], element(16, b"a")): "damaged",
        matrix(6, [1, 1], number): "damaged",
        matrix(5, [1, 1], row, starts, one): "damaged",
    }
    contents = [mat_file(variable, compressed) for variable in (number, *causes)]
    sound, *found = outcomes(read_matrices, tmp_path / "m.mat", contents)
    assert sound == {"A": 1}
    for error, cause in zip(found, causes.values(), strict=True):
        assert cause in str(error)


@pytest.mark.parametrize("version", ["4", "5"])
def test_no_flipped_bit_in_a_mat_file_crashes(tmp_path, version):
    fields = {"A": A, "S": scipy.sparse.csc_array(A), "name": "office"}
    if version == "5":
        fields["inner"] = {"zones": np.array(ZONES, dtype=object), "on": np.array([True])}
    scipy.io.savemat(path := tmp_path / "m.mat", fields, format=version)
    content = path.read_bytes()
    bits = np.random.default_rng(0).integers(8 * len(content), size=1000).tolist()
    found = outcomes(partial(read_matrices, max_megabytes=1), path, flipped(content, bits))
    assert all("m.mat" in str(error) for error in found if isinstance(error, InputError))


def test_a_flipped_bit_in_a_number_that_we_wrote_to_a_mat_file_is_noticed(tmp_path):
    write_matrices(path := tmp_path / "m.mat", {"A": np.random.default_rng(0).random(50)})
    path.write_bytes(*flipped(path.read_bytes(), [8 * 400]))
    with pytest.raises(InputError, match="damaged"):
        read_matrices(path)
