"""Whole runs with devices: the third case, bills, shortfalls, and what people read."""

import numpy as np
import pandas as pd
import pytest
from metered_homes import DEVICES, street

from explicit_aladin import Controller, Model, load_scenario, simulate
from explicit_aladin.simulation.loop import Loop
from explicit_aladin.simulation.plant import LinearPlant
from explicit_aladin.simulation.policy import Policy

CASES = {"coordinated": "", "uncoordinated": "_uncoordinated", "thermostat": "_thermostat"}


@pytest.fixture(scope="module")
def ran(tmp_path_factory):
    """A day across the end of a month. One car and one tank cannot be filled in time."""
    folder = tmp_path_factory.mktemp("street")
    own = street(3, 4, horizon=10, start="2026-03-31T14:00:00", shares=dict.fromkeys(DEVICES, 1))
    own.top["limits"][0]["max"] = 18
    own.homes[0] |= {"demand_charge": 12, "price": 0.31}
    own.series["parked1"] = 1.0 * (own.series.index.hour < 17) * (own.series.index.day == 31)
    own.series["trips1"] = 0.5 * (1 - own.series["parked1"])
    own.homes[1]["car"] |= {"power": 3, "initial": 20, "target": 40}
    own.series["roof0"] *= 5
    own.series["taps2"] = 13.0 * (own.series.index.hour == 20)
    return own, simulate(own.scenario(folder), folder / "out")


@pytest.mark.parametrize("case", CASES)
def test_bills_follow_from_the_metered_power(ran, case):
    own, run = ran
    power, inputs = run.frame("power", case), run.frame("inputs", case)["home2"]
    bills = [own.bill(home, power[home["name"]].to_numpy()) for home in own.homes]
    assert (power < -0.5).any(axis=None)
    assert run.summary[f"bill{CASES[case]}"] == pytest.approx(sum(bills), abs=1e-4)
    sheet = pd.read_csv(run.path.with_name("buildings.csv"))
    assert list(sheet["bill" + CASES[case].replace("_", " ")]) == pytest.approx(bills, abs=1e-4)
    cop = own.signal(own.homes[2]["cop"], slice(24))
    drawn = inputs["heating"] / cop + inputs.iloc[:, 1:] @ [1, -1, 1, -1, 1, 1 / 2.5]
    assert list(power["home2"]) == pytest.approx(list(drawn), abs=1e-4)


@pytest.mark.parametrize("ending", CASES.values())
def test_what_a_car_or_a_tank_lacks_is_reported_in_kwh_and_is_no_discomfort(ran, ending):
    summary = ran[1].summary
    assert summary[f"car_shortfall_kwh{ending}"] == pytest.approx(40 - 20 - 3 * 3 * 0.9, abs=1e-3)
    assert summary[f"hot_water_shortfall_kwh{ending}"] == pytest.approx(13 - 10, abs=1e-3)
    assert summary[f"buildings_outside_comfort{ending}"] == 0
    assert summary["steps_infeasible"] == summary["steps_unconverged"] == 0


def test_without_plans_cars_charge_on_arrival_and_batteries_follow_the_meter(ran):
    own, run = ran
    inputs, levels = (run.frame(what, "thermostat")["home2"] for what in ("inputs", "outputs"))
    series, power = own.series[:24], run.frame("power", "thermostat")["home2"]
    assert list(inputs["solar"]) == pytest.approx(list(series["roof2"]))
    wanted = np.minimum((60 - levels["car [kWh]"]) / 0.9, 11) * series["parked2"]
    assert list(inputs["car charging"]) == pytest.approx(list(wanted), abs=1e-4)
    battery, level = own.homes[2]["battery"], levels["battery [kWh]"]
    given = inputs["battery discharging"] - inputs["battery charging"]
    most, least = (level * 0.95).clip(upper=5), ((level - battery["capacity"]) / 0.95).clip(-5)
    assert list(given) == pytest.approx(list((power + given).clip(least, most)), abs=1e-4)
    assert given.min() < -1 < 1 < given.max()


def test_people_read_of_devices_and_not_of_auxiliary_signals(ran):
    _, run = ran
    names = ["room", "battery [kWh]", "car [kWh]", "tank [kWh]"]
    assert list(run.frame("outputs")["home0"]) == names
    for name in ("inputs", "temperatures", "planned"):
        header = run.path.with_name(f"{name}.csv").read_text().partition("\n")[0]
        assert "battery" in header
        assert not any(word in header for word in ("export", "import", "peak", "target"))
    assert not {"load", "export", "import [kW]"} & {c.name for c in run.active_constraints(0, 3)}
    page = run.path.with_name("report.html").read_text(encoding="utf-8")
    assert f">{pd.read_csv(run.path.with_name('buildings.csv'))['bill'][1]:.2f}<" in page


def alone(folder, lines, days=2, base=0):
    (folder / "scenario.toml").write_text(
        'step_minutes = 60\nhorizon = 8\nprice = 0.3\ngives_way = "comfort"\n'
        f"run = {{ start = 2026-06-01, days = {days} }}\n"
        f'[[limits]]\nname = "cable"\nquantity = "power"\nmin = -100\nmax = 100\nbase = {base}\n'
        f'[[buildings]]\nname = "own"\n{lines}'
    )
    return load_scenario(folder)


def own_model(folder, lines, base=0, A=1, **model):
    Model(**model, A=A, C=1, Q=0, R=0).save(folder / "own.json")
    return alone(folder, f'model = "own.json"\n{lines}', base=base)


def test_a_car_and_panels_in_a_model_of_ones_own_work_without_plans(tmp_path):
    scenario = own_model(
        tmp_path,
        """y_ref = 50
        y_min = { default = 0, "07:00-08:00" = 50 }
        y_max = 50
        disturbances.driving = { default = 0, "08:00-10:00" = 10 }
        inputs.charger.available = { default = 0, "18:00-07:00" = 1 }
        inputs.pv.available = { default = 0, "10:00-15:00" = 1 }""",
        B=[1, 0], E=[[-1]], disturbances=["driving"], zones=["car [kWh]"],
        inputs=["charger", "pv"], u_max=[11, 6], F=[1, -1],
    )  # fmt: skip
    loop = Loop(scenario, Policy(scenario, None), LinearPlant())
    charger, pv = np.array([loop.step(k).intervals[0].inputs[0][0] for k in scenario.steps]).T
    assert list(charger) == 2 * ([0] * 18 + [11, 9] + [0] * 4)
    assert list(pv) == 2 * ([0] * 10 + [6] * 5 + [0] * 9)


def test_a_battery_of_ones_own_is_not_emptied_because_the_horizon_ends(tmp_path):
    scenario = own_model(
        tmp_path, "y_ref = 5\ny_min = 0\ny_max = 10",
        B=[0.95, -1 / 0.95], zones=["charge [kWh]"], u_max=5, F=[1, -1],
    )  # fmt: skip
    plan = Controller(scenario.district).step(scenario.initial_states, **scenario.forecast(0))
    assert plan.inputs[0] == pytest.approx(0, abs=1e-5)


def test_a_district_of_loads_and_panels_alone_has_results(tmp_path):
    scenario = alone(tmp_path, "load = 2\nsolar.power = 0.5\ndemand_charge = 3", days=0.125)
    assert simulate(scenario, tmp_path / "out").summary["bill"] == pytest.approx(1.5 * (0.9 + 3))


def test_a_trip_that_is_under_way_at_the_start_has_a_shortfall_too(tmp_path):
    car = "car = { capacity = 60, power = 11, initial = 5, home = 0, driving = 2 }"
    summary = simulate(alone(tmp_path, car, days=0.25), tmp_path / "out").summary
    assert [summary[f"car_shortfall_kwh{end}"] for end in CASES.values()] == [6 * 2 - 5] * 3


@pytest.mark.parametrize(("load", "level"), [(1, 0), (-1, 10)])
def test_a_battery_with_wear_still_cycles_where_that_pays(tmp_path, load, level):
    """A kWh earns 0.3 in place of 0.08, which covers its wear."""
    battery = "battery = { capacity = 10, power = 5, wear = 0.14 }"
    scenario = alone(tmp_path, f"load = {load}\nexport_price = 0.08\n{battery}")
    plan = Controller(scenario.district).step(scenario.initial_states, **scenario.forecast(0))
    assert plan.outputs[0][-1, 0] == pytest.approx(level, abs=1e-4)


def test_a_battery_buys_nothing_that_its_wear_forbids_it_to_sell(tmp_path):
    cheap = 'price = { default = 0.3, "00:00-02:00" = 0.2 }'
    scenario = alone(tmp_path, f"{cheap}\nbattery = {{ capacity = 10, power = 5, wear = 0.5 }}")
    plan = Controller(scenario.district).step(scenario.initial_states, **scenario.forecast(0))
    assert plan.inputs[0] == pytest.approx(0, abs=1e-5)


def coordinated_inputs(scenario):
    loop = Loop(scenario, Policy(scenario, Controller(scenario.district)), LinearPlant())
    return np.array([loop.step(k).intervals[0].inputs[0][0] for k in scenario.steps[:6]])


@pytest.mark.parametrize(
    ("name", "kept", "key"),
    [
        ("charge [Ah]", 1, ""),
        ("charge [%]", 0.98, ""),
        ("charge", 0.98, "zones.charge.physical = true"),
    ],
)
def test_an_empty_store_of_any_unit_holds_no_limit(tmp_path, name, kept, key):
    scenario = own_model(
        tmp_path, f"y_ref = 0\ny_min = 0\ny_max = 10\n{key}", base=104,
        A=kept, B=[0.95, -1 / 0.95], zones=[name], u_max=5, F=[1, -1],
    )  # fmt: skip
    assert coordinated_inputs(scenario) == pytest.approx(0, abs=1e-4)
    assert not scenario.notes


def test_bounds_that_give_way_and_may_be_a_stores_get_a_note(tmp_path):
    scenario = own_model(tmp_path, "y_ref = 0", A=0.98, B=1, zones=["level [%]"], u_max=5)
    assert 'zones."level".physical = true' in scenario.notes[0]


def test_a_full_store_burns_nothing_if_its_discharging_is_negative(tmp_path):
    scenario = own_model(
        tmp_path, "y_ref = 10\ny_min = 0\ny_max = 10", base=-104,
        B=[0.9, 1.1], zones=["charge [kWh]"], u_min=[0, -5], u_max=[5, 0],
    )  # fmt: skip
    assert np.abs(coordinated_inputs(scenario)).min(axis=1) == pytest.approx(0, abs=1e-4)
