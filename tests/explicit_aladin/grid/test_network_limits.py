"""A scenario with all limits of its network, against pandapower.runpp on the untouched network."""

import copy
import re
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

from explicit_aladin import Model, load_scenario, pipeline, simulate
from explicit_aladin.grid.flows import Flows
from explicit_aladin.grid.pruning import needed
from explicit_aladin.report.text import summary_text
from mpqp import InputError

pandapower = pytest.importorskip("pandapower")

SCENARIO = """
step_minutes = 60
horizon = 3
run = {{ start = 2016-01-11, days = 0.125 }}
grid = {{ network = "feeder.json", {grid} }}
[[buildings]]
name = "home"
model = "home.json"
count = 8
bus = [2, 3, 4, 5, 6, 7, 8, 9]
y_ref = 30
y0 = 21
y_min = 18
R = 0.00001
{more}
"""
BUSES, MOST = range(2, 10), 30
P, Q, SUN = np.linspace(0.5, 1.5, 8), np.linspace(2, 0.5, 8), np.linspace(0, 1, 8)


@cache
def village():
    """Two feeders with profiles, derating, parallel cables, a tap and an open tie."""
    net = pandapower.create_empty_network(sn_mva=0.1)
    pandapower.create_ext_grid(net, pandapower.create_bus(net, 20), vm_pu=1.01)
    pandapower.create_buses(net, 9, 0.4, min_vm_pu=0.92, max_vm_pu=1.08)
    pandapower.create_transformer_from_parameters(
        net, 0, 1, 0.16, 20, 0.41, 1.3, 5, 0.5, 0.3, name="Station", df=0.9, tap_side="hv",
        tap_neutral=0, tap_pos=1, tap_step_percent=2.5, tap_changer_type="Ratio",
    )  # fmt: skip
    for first, second in [(1, 2), (2, 3), (4, 3), (4, 5), (6, 1), (6, 7), (7, 8), (8, 9), (5, 9)]:
        pandapower.create_line(net, first, second, 0.07 if first < 6 else 0.02, "NAYY 4x50 SE")
    net.line.loc[0, "parallel"], net.line.loc[4, "df"] = 2, 0.8
    pandapower.create_switch(net, 9, 8, "l", closed=False)
    names = [f"House {bus}" for bus in BUSES]
    pandapower.create_loads(net, BUSES, 0.003, 0.002, name=names, const_z_p_percent=0)
    pandapower.create_sgen(net, 5, 0.01, scaling=0.5)
    pandapower.create_storage(net, 7, 0.002, 1)
    net.load["profile"] = ["H0-A"] * 7 + [None]
    net.sgen["profile"], net.storage["profile"] = "PV1", "PV1"
    time = pd.date_range("2016-01-11", periods=8, freq="h").strftime("%d.%m.%Y %H:%M")
    net["profiles"] = {
        "load": pd.DataFrame({"time": time, "H0-A_qload": Q, "H0-A_pload": P}),
        "renewables": pd.DataFrame({"time": time, "PV1": SUN}),
        "storage": pd.DataFrame({"time": time, "PV1": -SUN}),
        "powerplants": pd.DataFrame({"time": time}),
    }
    return net


def write(folder, net, grid="limits = true", more="", most=MOST):
    pandapower.to_json(net, str(folder / "feeder.json"))
    Model(A=0.95, B=0.05, C=1, offset=0.5, u_max=most).save(folder / "home.json")
    (folder / "scenario.toml").write_text(SCENARIO.format(grid=grid, more=more))
    return folder / "scenario.toml"


def solved(net, step, power):
    net = copy.deepcopy(net)
    net.load.loc[:6, "p_mw"] *= P[step]
    net.load.loc[:6, "q_mvar"] *= Q[step]
    net.sgen["p_mw"] *= SUN[step]
    net.storage["p_mw"] *= -SUN[step]
    pandapower.create_loads(net, BUSES, np.asarray(power, float) / 1000)
    pandapower.runpp(net, numba=False, tolerance_mva=1e-10)
    return net


def loading(net):
    return max(net.res_line.loading_percent.max(), net.res_trafo.loading_percent.max())


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    net = village()
    return net, load_scenario(write(tmp_path_factory.mktemp("village"), net))


@pytest.fixture
def no_report(monkeypatch):
    monkeypatch.setattr(pipeline, "write_report", lambda *_: [])


def test_any_load_within_the_linear_limits_is_within_the_ratings_and_not_far_below(case):
    net, scenario = case
    district, draws, used = scenario.district, np.random.default_rng(1), []
    names = [limit.name for limit in scenario.limits]
    assert {"Station load", "line 4 load", "bus 5 low voltage"} <= set(names)
    assert len(names) < 8
    upper = np.isfinite(district.v_max)
    signs, bounds = np.where(upper, 1, -1), np.where(upper, district.v_max, district.v_min)
    for step in draws.integers(0, 5, 8):
        room = signs * (bounds - scenario.voltage[step])
        power = linprog(-draws.random(8), (district.G * signs).T, room, bounds=(0, MOST)).x
        result = solved(net, step, power)
        used.append(max(loading(result) / 100, (1 - result.res_bus.vm_pu.min()) / 0.08))
    assert 0.95 < min(used) < max(used) <= 1


def test_the_ac_check_is_pandapowers_in_all_three_cases(case, tmp_path, no_report):
    net, scenario = case
    run = simulate(scenario, tmp_path)
    check = run.summary["ac_check"]
    for name in ("coordinated", "uncoordinated", "thermostat"):
        end = "" if name == "coordinated" else f"_{name}"
        nets = [solved(net, step, power) for step, power in enumerate(run.read(f"{name}/power"))]
        lowest = [own.res_bus.vm_pu.min() for own in nets]
        assert check[f"loading_max{end}"] == pytest.approx(max(map(loading, nets)), abs=1e-4)
        assert check[f"bus_voltage_min{end}"] == pytest.approx(min(lowest), abs=1e-7)
        beyond = [loading(own) > 100 or v < 0.92 for own, v in zip(nets, lowest, strict=True)]
        assert check[f"steps_outside{end}"] == sum(beyond)
    assert 90 < check["loading_max"] <= 100 < check["loading_max_uncoordinated"]
    assert "AC power flow: highest loading" in summary_text(run.summary)
    unrated = check | {key: 1e-4 for key in check if "loading_max" in key and "_at" not in key}
    assert "loading" not in summary_text(run.summary | {"ac_check": unrated})


def test_steps_without_a_solution_are_named_and_the_others_are_checked(tmp_path, no_report):
    summary = simulate(load_scenario(write(tmp_path, village(), most=400)), tmp_path).summary
    check = summary["ac_check"]
    assert check["unsolved_uncoordinated"] == ["2016-01-11T00:00:00"]
    assert check["steps_outside"] == check["steps_unsolved"] == 0
    assert check["loading_max_uncoordinated"] > 0
    assert "no solution in 1 step (on their own)" in summary_text(summary)
    assert re.search(r"highest loading \(%\) +[\d.]+ +≥ [\d.]+ ", summary_text(summary))


def test_the_scenario_can_replace_the_networks_bounds_and_add_limits_of_its_own(tmp_path):
    own = '[[limits]]\nname = "far"\nbus = 9\nmin = 0.9\n[forecasts]\n"H0-A_pload" = 0'
    path = write(tmp_path, village(), "limits = true, voltage = [0.97, 1.1], loading = 50", own)
    scenario, net = load_scenario(path), solved(village(), 2, np.zeros(8))
    limits = {limit.name: limit for limit in scenario.limits}
    assert limits["bus 5 low voltage"].lower == 0.97
    assert limits["line 4 load"].upper == pytest.approx(3**0.5 * 400 * 0.142 * 0.8 / 2, rel=1e-4)
    assert scenario.voltage[2, 0] == pytest.approx(net.res_bus.vm_pu[9], abs=1e-8)
    low = list(limits).index("bus 5 low voltage")
    assert (scenario.forecast(0)["voltage"][:, low] > scenario.voltage[:3, low] + 0.003).all()


@cache
def meshed():
    from pandapower.networks import example_multivoltage

    return example_multivoltage()


@pytest.mark.parametrize("controlled", [False, True])
def test_every_winding_and_line_of_a_meshed_network_has_pandapowers_loading(tmp_path, controlled):
    net = copy.deepcopy(meshed())
    net.gen["in_service"] = net.xward["in_service"] = controlled
    net.line.loc[3, "in_service"] = False
    pandapower.to_json(net, str(tmp_path / "net.json"))
    flows = Flows(tmp_path / "net.json", [], [37], whole=True)
    currents = flows.solve(np.zeros(1, int), 500).currents[0]
    pandapower.create_load(net, 37, 0.5)
    pandapower.runpp(net, numba=False)
    found = 100 * np.abs(currents).max(axis=1) / flows.branches.ratings
    expected = [*net.res_trafo.loading_percent, *net.res_trafo3w.loading_percent]
    expected += net.res_line.loading_percent[net.line.in_service].fillna(0).tolist()
    np.testing.assert_allclose([*found[:2], found[2:5].max(), *found[5:]], expected, atol=1e-3)
    assert controlled or np.isfinite(flows._flow._confirmed).all()


def test_rows_that_are_left_out_cannot_be_broken():
    draws = np.random.default_rng(2)
    G = np.cumsum(draws.random((6, 30)) * (draws.random((6, 30)) < 0.1), axis=1) + 0.01
    room, ranges = G.sum(axis=0) * draws.uniform(0.3, 0.5, (3, 30)), np.outer([-0.2, 1], [1] * 6)
    kept = needed(G, room, ranges, slack=0.01)
    assert len(kept) < 25
    for own in room:
        for row in set(range(30)) - set(kept):
            worst = linprog(-G[:, row], G[:, kept].T, own[kept] - 0.01, bounds=ranges.T)
            assert -worst.fun <= own[row] + 1e-9


def test_a_profile_that_is_missing_is_a_fault_and_not_a_constant_load(tmp_path):
    net = copy.deepcopy(village())
    del net["profiles"]["renewables"]
    with pytest.raises(InputError, match="no column 'PV1'"):
        load_scenario(write(tmp_path, net))
    with pytest.raises(InputError, match=r"limits: it is missing: give some, or grid\.limits"):
        load_scenario(write(tmp_path, net, "load_scale = 1"))


def test_a_building_that_replaces_a_load_draws_its_profile_at_its_bus(tmp_path):
    def scenario(*loads):
        entries = [f'[[buildings]]\nname = "{k}"\nreplaces = {own}' for k, own in enumerate(loads)]
        limit = '[[limits]]\nname = "end"\nbus = 5\n'
        return load_scenario(
            write(tmp_path, village(), "profiles = true", limit + "\n".join(entries))
        )

    found = scenario('"house 5"', 7)
    drawn = np.array(found.forecast(1)["u_max"][8:])[:, 0, 0]
    assert drawn == pytest.approx([3 * P[1], 3])
    check = found.grid.feeder(found.limits).check([1], [[0] * 8 + [*drawn]], [[1]])
    assert check.voltage.item() == pytest.approx(solved(village(), 1, [0] * 8).res_bus.vm_pu[5])
    with pytest.raises(
        InputError, match=r"(?s)2 faults.*'0' replaces this load too.*no load 'Hut'"
    ):
        scenario(3, '"House 5"', '"Hut"')
