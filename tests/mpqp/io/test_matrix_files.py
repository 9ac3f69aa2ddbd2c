import json

import numpy as np
import pytest
import scipy.io
import scipy.sparse

from mpqp.base.errors import InputError
from mpqp.io.matrix_files import read_matrices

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
