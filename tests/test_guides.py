"""Each guide's own code, commands and files do what its text says."""

import json
import subprocess
from pathlib import Path

import numpy as np
import pytest
from live_rig import need_broker
from manual import GUIDES, Reader, blocks
from scipy.linalg import solve_discrete_are


@pytest.fixture
def follow(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda name: Reader(monkeypatch).follow(GUIDES / f"{name}.md")


def test_every_guide_is_followed_here():
    source = Path(__file__).read_text("utf-8")
    assert [p.name for p in GUIDES.glob("*.md") if f'follow("{p.stem}")' not in source] == []


def test_the_first_controller_is_the_lqr_near_rest_and_its_c_compiles(follow):
    found = follow("first-controller")
    A, B = found["A"], found["B"]
    P = solve_discrete_are(A, B, np.diag([10, 1]), 0.5)
    lqr = -np.linalg.solve(0.5 + B.T @ P @ B, B.T @ P @ A)
    np.testing.assert_allclose(found["law"].locate([0, 0]).gain[:1], lqr)
    assert (found["speed"].max(), found["position"][-1]) == pytest.approx((1, 0), abs=0.01)
    call = dict(blocks(GUIDES / "first-controller.md"))["c"]
    code = f'#include "cart.h"\nvoid step(float position, float speed) {{\n{call}}}\n'
    subprocess.run(["cc", "-Werror", "-c", "-xc", "-"], input=code, text=True, check=True)


def test_a_homes_demand_curve_has_the_slope_of_its_region(follow):
    found = follow("building-regions")
    prices, power = found["prices"], np.array([plan.power[0, 0] for plan in found["plans"]])
    inside = (0.2 - found["fall"] < prices) & (prices < 0.2 + found["rise"])
    np.testing.assert_allclose(np.gradient(power[inside], prices[inside]), -found["region"].W[0, 0])
    assert power[0] == pytest.approx(8 / 3)
    assert found["plans"][-1].outputs[0].min() == pytest.approx(19)
    assert found["plan"].law_lookups == found["plan"].local_solves


def test_the_rule_for_q_gives_the_offset_that_it_promises(follow):
    day = follow("tuning")["day"]
    temperature, _ = day(Q=0.2 / 3 / (2 * 3 * 0.5), R=1e-6)
    assert temperature[3] == pytest.approx(21 - 0.5, abs=0.01)
    assert np.abs(day(blocking=[1, 1, 2, 8])[0] - day()[0]).max() < 0.3


def test_where_comfort_gives_way_the_cable_holds(follow):
    assert follow("infeasible")["plan"].voltage.max() == pytest.approx(5, abs=1e-3)


def test_going_live_leads_to_a_plan_that_holds_the_voltage(follow):
    need_broker()
    outcome = follow("going-live")["outcome"]
    assert (outcome["missed"], outcome["held"]) == ([], {})
    assert max(outcome["limits"]["voltage"]["value"]) == pytest.approx(1.05, abs=1e-6)


def test_your_own_district_leads_from_logged_data_to_limits_that_hold(follow):
    pytest.importorskip("pandapower")
    follow("own-district")
    assert (
        Path("log.csv").read_text("cp1252").startswith(dict(blocks(GUIDES / "own-district.md"))[""])
    )
    exact, noisy, margin = (
        json.loads(Path(run, "summary.json").read_text("utf-8"))
        for run in ("results", "noisy", "margin")
    )
    assert all(limit["steps_outside_uncoordinated"] for limit in exact["limits"])
    assert exact["steps_outside_limits"] == exact["steps_unconverged"] == 0
    assert exact["ac_check"]["error_max"] < 1e-3
    assert noisy["voltage_min"] < 0.96 - 1e-4
    assert margin["voltage_min"] >= 0.96
    assert margin["steps_outside_limits"] == 0 < margin["discomfort_kh"]
    assert "end of the street" in Path("results/report.html").read_text("utf-8")


def test_the_feeder_is_overloaded_only_without_coordination(follow):
    pytest.importorskip("pandapower")
    follow("feeder-study")
    summary = json.loads(Path("results/summary.json").read_text("utf-8"))
    check = summary["ac_check"]
    assert 95 < check["loading_max"] <= 100 < check["loading_max_uncoordinated"]
    assert summary["car_shortfall_kwh"] == summary["steps_unconverged"] == 0


def test_the_microcontroller_guide_fits_its_budget(follow):
    follow("microcontroller")
