"""Faulty devices and tariffs are refused with their place and their cause."""

import pytest

from explicit_aladin import load_scenario
from mpqp.base.errors import InputError

CAR = "car = { capacity = 60, power = 11, "
FAULTS = {
    'load = 1\nexport_price = { default = 0.1, "12:00-13:00" = 0.4 }': (
        r"buildings\[1\].export_price: it is 0.4 at 2026-06-01 12:00.*import price of 0.3.*convex"
    ),
    "load = 1\nprice = 0.05": r"line 4, export_price: it is 0.08 .* of 'home' of 0.05",
    "": r"buildings\[1\].model: it is missing",
    "load = 1\ny_min = 20": "y_min: it is for a `model`",
    "load = 1\ncop = 3": "cop: no input of the model heats a zone",
    'load = "houshold"': "load: .*'houshold'",
    "solar = { power = -4 }": "solar.power: it must be at least 0, and is -4",
    'solar = "roof"': "solar: must be a table",
    "battery = { capacity = 10 }": "battery.power: it is missing",
    "battery = { capacity = 0, power = 5 }": "battery.capacity: must be greater than 0",
    "battery = { capacity = 10, power = 5, efficiency = 95 }": "efficiency: must be at most 1",
    "battery = { capacity = 10, power = 5, initial = 50 }": "at most the capacity of 10 kWh",
    "batery = { capacity = 10, power = 5 }": "did you mean 'battery'",
    CAR + "home = 2, driving = 0 }": "car.home: it must be from 0 to 1",
    CAR + "home = 1, driving = 3 }": "car.driving: the car is driven at 2026-06-01 00:00",
    CAR + "home = 1, driving = 0, target = 80 }": "car.target: it must be from 0 to 60",
    "tank = { capacity = 9, power = 2, draw = 1, cop = 0 }": "tank.cop: it must be from 0.1 to 20",
    "tank = { capacity = 9, power = 2, draw = 1, reserve = 20 }": "reserve: must be at most",
    "load = 1\ndemand_charge = -1": "demand_charge: must be at least 0",
    'load = { curve = "x", points = [1, 2] }': "load: a curve is written",
    'load = { curve = "x", points = [[1, 2], [1, 3]] }': "at different values of x",
}


@pytest.mark.parametrize(
    ("top", "lines", "cause"),
    [
        *(("", *fault) for fault in FAULTS.items()),
        ("\nblocking = [1, 2]", "load = 1", "every step"),
    ],
)
def test_a_fault_is_named_once(tmp_path, top, lines, cause):
    (tmp_path / "scenario.toml").write_text(
        "step_minutes = 60\nhorizon = 8\nprice = 0.3\nexport_price = 0.08\nrun.start = 2026-06-01\n"
        'limits = [{ name = "cable", quantity = "power", max = 100 }]'
        f'{top}\n[[buildings]]\nname = "home"\n{lines}'
    )
    with pytest.raises(InputError, match=cause) as refusal:
        load_scenario(tmp_path)
    assert "\n" not in str(refusal.value)
