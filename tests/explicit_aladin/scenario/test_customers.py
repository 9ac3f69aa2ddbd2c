"""A table of customers means the same as the [[buildings]] tables that it stands for."""

import numpy as np
import openpyxl
import pytest

from explicit_aladin import load_scenario
from mpqp import InputError

TOP = """step_minutes = 60
horizon = 4
run.start = 2024-07-12
limits = [{ name = "cable", quantity = "power", max = 20 }]
signals.evening = { default = 0.5, "18:00-22:00" = 2 }
"""
TABLE = """[[buildings]]
table = "{}"
load = 0.3
battery.efficiency = 0.9
"""
LAST = '[[buildings]]\nname = "shop"\nload = 4\n'
WRITTEN_OUT = """
[[buildings]]
name = "007"
load = "evening"
battery = { capacity = 7.5, power = 3, efficiency = 0.9 }
[[buildings]]
name = "Müller, No. 2"
load = 0.3
solar.power = { sum = { evening = 1.5 } }
[[buildings]]
name = "flats"
count = 2
load = { default = 1, "06:00-08:00" = 3 }
"""
ROWS = [
    [
        "Name",
        "load",
        "battery.capacity",
        "Battery.Power",
        "solar.power.sum.evening",
        "count",
        "# x",
    ],
    ["007", "evening", 7.5, 3, None, None, "moved in May"],
    ["Müller, No. 2", None, None, None, 1.5, None, None],
    ["flats", '{ default = 1, "06:00-08:00" = 3 }', None, None, None, 2.0, None],
]


def load(folder, text):
    (folder / "scenario.toml").write_text(TOP + text, "utf-8")
    return load_scenario(folder)


def as_text(delimiter, mark):
    def cell(value):
        if isinstance(value, str):
            return '"' + value.replace('"', '""') + '"'
        return "" if value is None else str(value).replace(".", mark)

    return "".join(delimiter.join(map(cell, row)) + "\r\n" for row in ROWS)


@pytest.mark.parametrize("form", ["plain.csv", "german.csv", "book.xlsx"])
def test_rows_are_buildings_and_an_empty_cell_leaves_its_key_or_device_out(tmp_path, form):
    (tmp_path / "plain.csv").write_text(as_text(",", "."), "utf-8")
    (tmp_path / "german.csv").write_text("Kunden 2024\r\n" + as_text(";", ","), "cp1252")
    book = openpyxl.Workbook()
    for row in ROWS:
        book.active.append(row)
    book.save(tmp_path / "book.xlsx")
    found, meant = load(tmp_path, TABLE.format(form) + LAST), load(tmp_path, WRITTEN_OUT + LAST)
    for own, other in zip(found.district.buildings, meant.district.buildings, strict=True):
        assert (own.name, own.inputs) == (other.name, other.inputs)
        np.testing.assert_equal([own.B, own.y_max], [other.B, other.y_max])
    np.testing.assert_equal(found.forecast(17), meant.forecast(17))


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        (
            "name,battery.capacity,battery.power\na,5,1\nb,-5,1",
            r"line 3, column 'battery\.capacity'",
        ),
        (
            "name,battery.capacity,battery.power\na,5,",
            r"line 2, column 'battery\.power': it is miss",
        ),
        ("name,load\na,1\n\nb,evning", "line 4, column 'load': .*did you mean 'evening'"),
        ("name,load\n,1", "line 2, column 'name': it is missing"),
        ("name,battery.capcity\na,1", "line 1, column 'battery.capcity': .*mean 'capacity'"),
        ("name,battery capacity\na,1", r"column 'battery capacity': .*as battery\.capacity"),
        ("load,name\n3,Total", "one for each customer"),
        ("name,load,Load\na,1,2", "two columns"),
        ("name,load\na,1,5", "line 2: it has a cell in a column without a key"),
        ("name;load\na;1.500", "line 2, column 'load': 1.500 may have a decimal mark or"),
        ("name,load", "one for each customer"),
    ],
)
def test_a_fault_names_the_row_and_the_column(tmp_path, text, fault):
    (tmp_path / "c.csv").write_text(text)
    with pytest.raises(InputError, match=rf"c\.csv.*{fault}"):
        load(tmp_path, TABLE.format("c.csv"))


def test_a_fault_beside_the_table_has_its_own_line_and_comes_once(tmp_path):
    (tmp_path / "c.csv").write_text("name\na\nb\nc")
    text = TABLE.format("c.csv").replace("battery.efficiency = 0.9", "demand_charge = -1")
    with pytest.raises(InputError, match="has 2 faults") as raised:
        load(tmp_path, text + LAST.replace("4", '"x"'))
    assert "line 9, buildings[1].demand_charge" in str(raised.value)
    assert "line 12, buildings[2].load" in str(raised.value)


@pytest.mark.parametrize(
    ("last", "customers", "note"),
    [
        ("Total,3.5", 2, "line 4: 'Total' is left out"),
        ("Summe:,=SUM(B2:B3)", 2, "line 4: 'Summe:' is left out"),
        ("Subtotal,3.5\nc,1\nGrand total,4.5", 3, "line 6: 'Grand total' is left out"),
        ("c,3.5", 3, "line 4: this row is the sum of those above"),
        ("#12,1", 2, "line 4: '#12' is left out as a remark"),
        ("Total Garage,3", 3, None),
    ],
)
def test_a_row_of_totals_or_of_remarks_is_no_customer(tmp_path, last, customers, note):
    (tmp_path / "c.csv").write_text(f"name,load\na,1\nb,2.5\n{last}")
    scenario = load(tmp_path, '[[buildings]]\ntable = "c.csv"')
    assert len(scenario.district.buildings) == customers
    notes = " ".join(own for own in scenario.notes if "c.csv" in own)
    assert note in notes if note else not notes
