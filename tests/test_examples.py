"""What the examples claim. `make docs` runs all of them, also those without a test here."""

import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from manual import keep_picture

pytestmark = pytest.mark.filterwarnings("ignore:FigureCanvasAgg is non-interactive")

EXAMPLES = Path(__file__).parents[1] / "examples"


@pytest.fixture
def example(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    yield lambda name: runpy.run_path(str(EXAMPLES / name))
    plt.close("all")


def test_the_double_integrator_comes_to_rest(example):
    np.testing.assert_allclose(example("double_integrator.py")["states"][-1], 0, atol=1e-3)


def test_the_dispatch_follows_the_merit_order(example, capsys):
    example("dispatch_lp.py")
    assert capsys.readouterr().out.splitlines() == [
        "demand 70, gas at 30: hydro 40, coal 0, gas 30; marginal price 30",
        "demand 70, gas at 60: hydro 40, coal 30, gas 0; marginal price 45",
        "demand 130, gas at 60: hydro 40, coal 50, gas 40; marginal price 60",
    ]


def test_the_law_of_a_cvxpy_problem_gives_cvxpys_own_plan(example):
    found = example("cvxpy_battery.py")
    np.testing.assert_allclose(found["plan"]["charge"], found["charge"].value, atol=1e-4)


def test_the_servo_is_exported(example):
    servo = example("export_servo.py")
    assert servo["law"].complete
    np.testing.assert_allclose(servo["angles"][[39, -1]], [2.5, -0.5], atol=0.01)
    assert 2.9 < np.abs(servo["speeds"]).max() < 3.1
    assert "theta[2]: angle_ref" in Path("servo.h").read_text()


def test_coordinated_cars_are_full_in_time_within_the_cable_and_for_less_than_on_arrival(example):
    day = example("battery.py")
    summary = day["summary"]
    assert summary["peak_kw"] < 30.001 < 40 < summary["peak_kw_uncoordinated"]
    assert summary["bill_uncoordinated"] < summary["bill"] < summary["bill_thermostat"]
    assert day["levels"]["car [kWh]"].at_time("07:00").item() == pytest.approx(60, abs=1e-3)


def test_coordination_lowers_the_voltage_of_a_users_own_plant(example):
    summary = example("own_plant.py")["run"].summary
    assert summary["plant"] == "on/off chillers"
    assert summary["voltage_max"] < 1.051 < 1.053 < summary["voltage_max_uncoordinated"]


def test_the_rounds_of_a_home_cross_regions_of_its_law(example):
    found = example("explicit_home.py")
    assert found["plan"].law_lookups == found["plan"].local_solves
    assert len(set(found["law"].indices(found["path"]))) > 1
    plt.savefig("explicit_home.png")
    keep_picture("explicit_home.png")


def test_only_the_offset_free_controller_settles_at_its_reference(example):
    settled = example("offset_free.py")["settled"]
    assert settled[False] + 1 < settled[True] == pytest.approx(4, abs=0.01)


def test_a_preview_lowers_the_tracking_error(example):
    errors = example("preview.py")["errors"]
    assert errors[5] < 0.7 * errors[1]


def test_least_times_save_starts_of_the_heat_pump(example):
    starts = example("heat_pump.py")["starts"]
    assert 0 < starts[4] < starts[1] / 2


def test_only_the_tightened_controller_keeps_the_speed_limit_in_gusts(example):
    fastest = example("gusts.py")["fastest"]
    assert fastest["tightened"] == pytest.approx(1)
    assert fastest["plain"] > 1.05


def test_only_the_controller_with_bounds_in_all_steps_is_certified(example):
    assert [found.invariant for found in example("certificate.py")["certificates"]] == [True, False]


def test_the_near_heater_bridges_the_dead_time_within_the_fuse(example):
    run = example("dead_time.py")["run"]
    assert (run["far"] + run["near"]).max() == pytest.approx(4)
    assert run["near"][3] > 2.9 > 0.1 > run["near"].iloc[-1]
    assert run["rise"].iloc[-1] == pytest.approx(12, abs=1e-3)
