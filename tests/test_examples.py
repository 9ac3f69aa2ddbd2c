import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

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


def test_the_servo_is_exported(example):
    assert example("export_servo.py")["law"].complete
    assert "theta[2]: angle_ref" in Path("servo.h").read_text()


def test_the_battery_holds_a_limit_that_the_office_alone_cannot():
    example = runpy.run_path(str(EXAMPLES / "battery.py"))
    alone, _ = example["simulate"]([example["office"]])
    load, states = example["simulate"]([example["office"], example["battery"]])
    assert alone.max() > example["CABLE_KW"] + 1 > load.max() + 0.99
    assert -1e-3 <= states[:, 1].min() < states[:, 1].max() <= example["CAPACITY_KWH"] + 1e-3
    assert example["price"][: len(load)] @ (load - alone) < 0


def test_coordination_lowers_the_voltage_of_a_users_own_plant(example):
    summary = example("own_plant.py")["run"].summary
    assert summary["plant"] == "on/off chillers"
    assert summary["voltage_max"] < 1.051 < 1.053 < summary["voltage_max_uncoordinated"]


def test_the_rounds_of_a_home_cross_regions_of_its_law(example):
    found = example("explicit_home.py")
    assert found["plan"].law_lookups == found["plan"].local_solves
    assert len(set(found["law"].indices(found["path"]))) > 1
    assert Path("explicit_home.png").exists()
