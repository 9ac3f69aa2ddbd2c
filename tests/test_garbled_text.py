"""Each parser of text reads a garbled file or refuses it with InputError, in little time."""

from functools import partial

import file_readers
import numpy as np
import pytest
import scenario_files
from capped import garbled, outcomes

from mpqp import InputError
from mpqp.cli.points import read_points
from mpqp.io.matrix_files import read_matrices

IDF = """Version, 26.1;  ! a comment; with, signs
Zone, Hall, 0, 0, 0, 0, 1, 2;
ZoneList, All, Hall;  ZoneGroup, Floors, All, 3;
ZoneControl:Thermostat, Dial, All;
ZoneHVAC:EquipmentConnections, Hall, Kit;
ZoneHVAC:EquipmentList, Kit, SequentialLoad, ZoneHVAC:IdealLoadsAirSystem, Air, 1, 1;
BuildingSurface:Detailed, Wall, Wall, Brick, Hall, , Zone, Attic;
"""
POINTS = partial(read_points, names=["a", "b"])


@pytest.mark.parametrize(
    ("read", "name", "text"),
    [
        (POINTS, "points.csv", "a,b\n1.5,2\n# note\n-3,4e1\n"),
        (POINTS, "points.csv", 'sep=;\n"b";"a";\n1,5;2;\n3;4;\n'),
        (file_readers.idf, "hall.idf", IDF),
        (read_matrices, "house.json", scenario_files.HOUSE),
    ],
    ids=["points", "points with semicolons", "IDF", "JSON"],
)
def test_a_garbled_file_is_read_or_refused_by_name(tmp_path, read, name, text):
    sound, *found = outcomes(read, tmp_path / name, [text.encode(), *garbled(text, 500)])
    assert not isinstance(sound, InputError)
    assert all(name in str(outcome) for outcome in found if isinstance(outcome, InputError))


def test_a_garbled_scenario_is_read_or_refused(tmp_path):
    more = "count = 2\nu_max = [3, 4]\nspread = { y0 = 1 }"
    path = scenario_files.scenario(tmp_path, top="seed = 1\nprice = 1", building=more)
    text = path.read_text()
    sound, *found = outcomes(file_readers.scenario, path, [text.encode(), *garbled(text, 300)])
    assert sound == 48
    assert all(str(tmp_path) in str(error) for error in found if isinstance(error, InputError))


def test_excessive_toml_is_refused_with_its_line_and_cause(tmp_path):
    causes = {
        "price" + ".a" * 50_000 + " = 1": "more than 10 parts",
        "price" + " . 'a' . \"b\"" * 20_000 + " = 1": "more than 10 parts",
        "[price" + ".a" * 50_000 + "]": "more than 10 parts",
        'price = { x = "#", a' + ".a" * 3000 + " = 1 }": "more than 10 parts",
        "price = {" + "".join(f"k{k}.a.a.a.a = 1," for k in range(99_000)): "parts in all",
        "price = " + "{ sum = " * 200 + "1" + "}" * 200: "nested too deeply",
        "price = " + "[" * 10**6: "nested too deeply",
        "price = 1" + "0" * 400: "more than 250 characters",
        "price = -1" + "_0" * 10**6: "more than 250 characters",
        "seed = 0x" + "f" * 5000: "more than 250 characters",
    }
    harmless = f"# {'a.' * 99}{'[' * 99}\nname = '''{'a.' * 20}{'[' * 20}'''"
    path = scenario_files.scenario(tmp_path, top="TOP")
    contents = [path.read_text().replace("TOP", top).encode() for top in (harmless, *causes)]
    sound, *found = outcomes(file_readers.scenario, path, contents)
    assert sound == 48
    for error, cause in zip(found, causes.values(), strict=True):
        assert "line 4" in str(error)
        assert cause in str(error)


def test_many_empty_columns_of_points_are_dropped_quickly(tmp_path):
    (found,) = outcomes(POINTS, tmp_path / "points.csv", [b"1,2" + b"," * 500_000])
    np.testing.assert_array_equal(found, [[1, 2]])
