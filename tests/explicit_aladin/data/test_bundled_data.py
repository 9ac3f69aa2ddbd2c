import sys
from collections import Counter
from dataclasses import replace
from importlib.resources import files
from pathlib import Path

import numpy as np
import pytest
from central_qp import CentralQP, distance

from explicit_aladin import Controller, simulate
from explicit_aladin.scenario.loading import load_scenario

NAMES = ["district12", "tiny"]


def closed_loop(scenario, district, steps):
    """Return the voltage in each step, the deviations from the set-points and whether all held."""
    controller, states = Controller(district), list(scenario.initial_states)
    voltages, deviations, feasible = [], [], True
    for k in steps:
        plan = controller.step(states, **scenario.forecast(k))
        states, outputs = scenario.advance(k, states, [inputs[0] for inputs in plan.inputs])
        voltages.append(plan.voltage[0, 0])
        deviations += [y - b.y_ref for y, b in zip(outputs, district.buildings, strict=True)]
        feasible &= plan.feasible
    return np.array(voltages), np.concatenate(deviations), feasible


def test_district12_has_the_papers_sizes_and_precomputes_from_other_days():
    scenario = load_scenario("district12")
    buildings = scenario.district.buildings
    assert [(b.ny, b.nu) for b in buildings] == [(18, 18)] * 2 + [(5, 5)] * 7 + [(3, 3)] * 3
    assert len(set(scenario.district.types)) == 3
    assert len({b.G for b in buildings}) == 12
    sampled = {k for period in scenario.precompute.periods for k in period}
    assert len(scenario.steps) >= 30 * 48
    assert len(sampled) >= 120 * 48
    assert sampled.isdisjoint(scenario.steps)


@pytest.mark.parametrize("name", NAMES)
def test_every_model_is_stable_and_cooling_warms_no_zone_at_any_lag(name):
    for kind in load_scenario(name).district.members:
        b = kind.building
        assert np.abs(np.linalg.eigvals(b.A)).max() < 1
        # Then every C Aᵏ B is non-positive.
        assert min(b.A.min(), b.C.min(), -b.B.max()) >= 0
        assert (np.diag(b.C @ b.B) < 0).all()
        assert not b.D.any()
        assert np.linalg.cond(kind.H) < 1e3


@pytest.mark.parametrize("name", NAMES)
def test_on_the_first_day_the_voltage_holds_only_with_coordination(name):
    scenario = load_scenario(name, days=1)
    alone = replace(scenario.district, v_min=-np.inf, v_max=np.inf)
    voltages, deviations, _ = closed_loop(scenario, alone, scenario.steps)
    assert voltages.max() > 1.053
    assert np.percentile(np.abs(deviations), 95) < 1
    voltages, _, feasible = closed_loop(scenario, scenario.district, scenario.steps)
    assert feasible
    assert voltages.max() == pytest.approx(1.05, abs=1e-7)


def test_district12_reaches_its_limit_on_most_days_and_holds_it_on_all():
    scenario = load_scenario("district12")
    voltages, _, feasible = closed_loop(scenario, scenario.district, scenario.steps)
    peaks = voltages.reshape(-1, 48).max(axis=1)
    assert feasible
    assert peaks.max() < 1.05 + 1e-7
    assert np.mean(peaks > 1.05 - 1e-7) > 0.8


def steps_of_homes(scenario, district):
    """Yield the states, the forecast and the plan of each step of the closed loop."""
    controller, states = Controller(district), list(scenario.initial_states)
    for k in scenario.steps:
        forecast = scenario.forecast(k)
        plan = controller.step(states, **forecast)
        yield states, forecast, plan
        states, _ = scenario.advance(k, states, [inputs[0] for inputs in plan.inputs])


def test_homes_are_one_zone_dwellings_of_a_few_stable_types_that_heat():
    scenario = load_scenario("homes")
    district = scenario.district
    assert [(b.ny, b.nu) for b in district.buildings] == [(1, 1)] * 55
    assert len(set(scenario.grid.buses)) == 55
    assert district.horizon * scenario.step_minutes >= 6 * 60
    assert scenario.precompute.complete
    assert len({group.schedules["y_min"].tobytes() for group in scenario.groups}) == 4
    assert len(district.members) == 4
    for kind in district.members:
        b = kind.building
        assert np.abs(np.linalg.eigvals(b.A)).max() < 1
        assert min(b.A.min(), b.B.min(), b.C.min()) >= 0
        assert (b.C @ b.B > 0).all()
        assert np.linalg.cond(kind.H) < 1e3


def test_on_their_own_the_homes_break_both_limits_when_most_cheap_nights_begin():
    scenario = load_scenario("homes")
    transformer, voltage = scenario.limits
    alone = replace(scenario.district, v_min=-np.inf, v_max=np.inf)
    values = np.array([plan.voltage[0] for _, _, plan in steps_of_homes(scenario, alone)])
    broken = (values[:, 0] > transformer.upper) & (values[:, 1] < voltage.lower)
    cheap = scenario.price[scenario.steps] == scenario.price.min()
    first = np.flatnonzero(cheap[1:] & ~cheap[:-1]) + 1
    assert len(first) == 28
    assert broken[first].mean() > 0.6
    assert broken[first - 1].mean() < 0.2


def test_coordinated_homes_hold_both_limits_and_every_band_in_few_rounds():
    scenario = load_scenario("homes")
    district, values = scenario.district, []
    for states, forecast, plan in steps_of_homes(scenario, district):
        assert plan.converged
        assert plan.feasible
        assert plan.rounds <= 10
        y = np.array([b.C @ x for b, x in zip(district.buildings, states, strict=True)])
        assert (y > np.array(forecast["y_min"])[:, 0] - 1e-6).all()
        assert (y < 24.5).all()
        values.append(plan.voltage[0])
    load, voltage = np.transpose(values)
    assert load.max() == pytest.approx(district.v_max[0], abs=1e-4)
    assert voltage.min() == pytest.approx(district.v_min[1], abs=1e-7)


def test_the_plans_of_homes_are_those_of_a_central_solver():
    scenario = load_scenario("homes", days=1)
    central = CentralQP(scenario.district)
    for states, forecast, plan in steps_of_homes(scenario, scenario.district):
        assert distance(plan.inputs, central.solve(states, **forecast)) < 1e-3


def test_pandapower_finds_every_customer_of_homes_and_the_transformer_within_their_limits():
    pandapower = pytest.importorskip("pandapower")
    scenario = load_scenario("homes", days=1)
    grid, (transformer, voltage) = scenario.grid, scenario.limits
    net = pandapower.from_json(str(grid.network))
    heat_pumps = pandapower.create_sgens(net, grid.buses, p_mw=0.0)
    loop = steps_of_homes(scenario, scenario.district)
    for k, (_, _, plan) in zip(scenario.steps, loop, strict=True):
        net.load["scaling"] = grid.load_scale[k]
        net.sgen.loc[heat_pumps, "p_mw"] = -plan.power[:, 0] / 1000
        pandapower.runpp(net, numba=False)
        assert plan.voltage[0, 0] < 1000 * net.res_trafo.p_hv_mw[0] < transformer.upper
        assert net.res_bus.vm_pu[voltage.bus] == pytest.approx(plan.voltage[0, 1], abs=3e-4)
        assert net.res_bus.vm_pu.min() > voltage.lower


def test_homes_runs_without_pandapower(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandapower", None)
    summary = simulate(load_scenario("homes", days=1), tmp_path).summary
    assert summary["steps_outside_limits"] == 0 < summary["steps_outside_limits_uncoordinated"]
    assert "pandapower" in summary["ac_check"]["skipped"]


def test_the_bundled_data_stays_under_five_megabytes():
    folder = Path(str(files("explicit_aladin.data")))
    assert sum(path.stat().st_size for path in folder.rglob("*") if path.is_file()) < 5e6


def test_prosumers_has_every_device_on_the_networks_own_limits():
    pytest.importorskip("pandapower")
    scenario = load_scenario("prosumers-summer")
    inputs = Counter(name for building in scenario.district.buildings for name in building.inputs)
    devices = "load", "solar", "battery charging", "car charging", "tank heating", "heating"
    assert [inputs[name] for name in devices] == [60, 40, 24, 40, 30, 30]
    bounds = {limit.name: (limit.lower, limit.upper) for limit in scenario.limits}
    assert bounds["MV1.101-LV2.101-Trafo 1 load"] == (-np.inf, 250)
    assert bounds["MV1.101-LV2.101-Trafo 1 feed-in"] == (-250, np.inf)
    # The day-ahead price was −500 EUR/MWh from 13:00 to 16:00 on 2 July.
    lowest = np.flatnonzero(scenario.price == scenario.price.min())
    assert f"{scenario.time(lowest[0]):%d %b %H:%M}, {len(lowest)}" == "02 Jul 13:00, 12"
