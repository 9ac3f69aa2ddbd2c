"""Scenarios with a cost on the inputs, and with buildings that have R = 0."""

import json

import numpy as np
import pytest
import scenario_files
from central_qp import CentralQP, distance

from explicit_aladin import Controller, load_scenario, precompute, simulate
from explicit_aladin.local.tables.file import read_tables
from explicit_aladin.report.inspection import plan_text
from mpqp import InputError

BATTERY = {
    "A": 1, "B": [[0.9, -1.1]], "C": 1, "zones": ["charge [kWh]"], "inputs": ["in", "out"],
    "u_max": 4, "F": [1, -1], "Q": 0, "R": 0, "input_cost": 0.01,
}  # fmt: skip
WITH_BATTERY = """
[[buildings]]
name = "battery"
model = "battery.json"
G = -1e-4
y_ref = 5
y_min = 0
y_max = 10
"""


def scenario(folder, building, top=""):
    (folder / "battery.json").write_text(json.dumps(BATTERY))
    return load_scenario(scenario_files.scenario(folder, top, building=building))


def test_a_run_counts_and_keeps_the_cost_of_its_inputs(tmp_path):
    own = scenario(tmp_path, "input_cost = [0.05, 0.2]\nR = 0.1", "price = 0.1")
    run = simulate(own, tmp_path / "run")
    u, y = run.inputs("house"), run.outputs("house")
    cost = np.sum((y - 22) ** 2) + np.sum(0.1 * u**2 + (0.1 + np.array([0.05, 0.2])) * u)
    assert u.any(axis=0).all()
    assert run.summary["cost"] == pytest.approx(cost, rel=1e-5)
    assert run.building("house").input_cost.tolist() == [0.05, 0.2]
    region = run.region("house", 12)
    assert (region.gain @ region.price + region.offset)[:2] == pytest.approx(u[12], abs=1e-4)
    expected = CentralQP(own.district).solve(own.initial_states, **own.forecast(own.steps[0]))
    assert distance([u[0]], [expected[0][0]]) < 1e-3


def test_an_input_cost_of_the_wrong_length_is_a_fault(tmp_path):
    with pytest.raises(InputError, match=r"input_cost.*\(2,\)"):
        scenario(tmp_path, "input_cost = [1, 2, 3]")


@pytest.mark.parametrize(
    ("house", "top", "kept"),
    [("", "", ["house"]), ("", "blocking = [4]", ["house"]), ("R = 0", "", [])],
)
def test_the_precompute_skips_a_type_that_can_have_no_table(house, top, kept, tmp_path):
    own = scenario(tmp_path, f"{house}{WITH_BATTERY}\n[precompute]\npasses = 1", top)
    with pytest.warns(RuntimeWarning, match="gets no table, and needs none: .* R is singular"):
        precompute(own, tmp_path / "t.h5", workers=1)
    assert list(read_tables(tmp_path / "t.h5")) == kept
    controller = Controller(own.district, tmp_path / "t.h5", "central")
    assert controller.step(own.initial_states, **own.forecast(own.steps[0])).converged


@pytest.mark.filterwarnings("ignore:'battery' gets no table")
def test_a_run_with_a_battery_is_reported_without_its_regions(tmp_path):
    own = scenario(tmp_path, f"{WITH_BATTERY}\n[precompute]\npasses = 1", 'price = "load"')
    run = simulate(own, tmp_path / "run", precompute=True)
    central = Controller(own.district, method="central")
    first = central.step(own.initial_states, **own.forecast(own.steps[0]))
    assert run.inputs("battery")[0] == pytest.approx(first.inputs[1][0], abs=1e-3)
    with pytest.raises(InputError, match=r"'battery' has no critical region: .* R is singular"):
        run.region("battery", 0)
    assert "00:00: in at its m" in (text := plan_text(run, 1, 0))
    assert "has no W, S or region" in text
    assert "W = " in plan_text(run, 0, 0)
    assert "not strictly convex" in (tmp_path / "run" / "report.html").read_text()
