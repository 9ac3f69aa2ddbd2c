import numpy as np
import pytest

from explicit_aladin import Building, Model, load_run, load_scenario, simulate
from explicit_aladin.model.signals import Role

OUTDOOR = {"E": [[0.003]], "disturbances": ["outdoor [°F]"]}
DRIVING = {"E": [[-1]], "disturbances": ["driving [kW]"]}


@pytest.mark.parametrize(
    ("name", "kept", "rest", "unit"),
    [
        ("charge", 1, {}, "-"),
        ("charge", 0.999, {}, "-"),
        ("charge", 0.999, DRIVING, "-"),
        ("charge [kWh]", 0.9, {}, "kWh"),
        ("charge", 0.9, {}, "°C"),
        ("room", 0.997, OUTDOOR, "°C"),
        ("room", 0.997, {"offset": 0.03}, "°C"),
        ("room [°C]", 1, {}, "°C"),
    ],
)
def test_an_output_without_a_unit_is_a_temperature_unless_it_behaves_as_a_store(
    name, kept, rest, unit
):
    output, given = Model(A=kept, B=0.5, C=1, zones=[name], **rest).signals
    roles = (Role.TEMPERATURE, Role.HEATING) if unit == "°C" else (Role.LEVEL, Role.INPUT)
    assert (output.unit, output.role, given.role) == (unit, *roles)


def test_an_input_serves_the_zone_that_it_reaches_first_whatever_its_name():
    A = [[0.9, 0, 0.1], [0, 0.9, 0], [0, 0, 0.8]]
    B, C = [[0, -0.01], [0, -0.2], [0.3, 0]], np.eye(2, 3)
    building = Building(
        name="a", A=A, B=B, C=C, Q=1, R=1, y_ref=21, y_min=20, y_max=24, u_min=0, u_max=5, F=1, G=0,
        inputs=["cooling", "heating"],
    )  # fmt: skip
    served = [(own.role, own.serves) for own in building.signals[2:]]
    assert served == [(Role.HEATING, 0), (Role.COOLING, 1)]


def test_a_battery_without_a_unit_gets_no_thermostat_and_no_discomfort(tmp_path):
    Model(A=0.999, B=1, C=1, zones=["charge"], u_min=-1, u_max=1).save(tmp_path / "battery.json")
    (tmp_path / "scenario.toml").write_text(
        "step_minutes = 60\nhorizon = 4\nrun = { start = 2026-01-12, days = 0.5 }\n"
        'limits = [{ name = "cable", quantity = "power", max = 9 }]\n'
        'buildings = [{ name = "a", model = "battery.json", x0 = 1, y_ref = 8, y_min = 5 }]\n'
    )
    scenario = load_scenario(tmp_path)
    assert "'charge' states no unit and keeps its value as a store does" in scenario.notes[0]
    simulate(scenario, tmp_path / "out")
    run = load_run(tmp_path / "out")
    # A thermostat would take it to y_ref. A battery only keeps to y_min.
    assert run.read("thermostat/outputs").max() == pytest.approx(5, abs=1e-3)
    assert run.summary["discomfort_kh"] == 0
    assert str(run.active_constraints(0, 0)[0]) == "00:00: charge below its lower limit"
    assert run.building(0).units == ("-",)
