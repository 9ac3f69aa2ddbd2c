"""Plans for homes with devices, against a CVXPY model that shares no code with the product."""

from itertools import pairwise

import numpy as np
import pytest
from metered_homes import DEVICES, Home, levels_of, problem, street

from explicit_aladin import Controller
from explicit_aladin.simulation.loop import Loop
from explicit_aladin.simulation.plant import LinearPlant
from explicit_aladin.simulation.policy import Policy


def closed_loop(scenario, steps=None):
    """Yield the states before each step, and the step."""
    plant = LinearPlant()
    loop = Loop(scenario, Policy(scenario, Controller(scenario.district)), plant)
    for k in scenario.steps[:steps]:
        yield list(plant.states), loop.step(k)


def inputs_of(scenario, name, steps=None):
    """Return one input of the first building in each step."""
    j = scenario.groups[0].model.inputs.index(name)
    return np.array([step.intervals[0].inputs[0][0, j] for _, step in closed_loop(scenario, steps)])


def alone(*devices, **keys):
    return street(1, 0, shares={name: name in devices for name in DEVICES}, **keys)


@pytest.mark.parametrize(("seed", "minutes", "hour"), [(1, 60, 3), (2, 30, 10), (3, 60, 9)])
def test_plans_keep_every_rule_and_cost_the_least(tmp_path, seed, minutes, hour):
    cp = pytest.importorskip("cvxpy")
    N = 1440 // minutes
    own = street(5, seed, minutes, N, start=f"2026-03-10T{hour:02}:00:00", kw=2.6)
    own.homes[0] |= {"demand_charge": 3, "battery": {"capacity": 8, "power": 4}}
    own.homes[0]["battery"] |= {"efficiency": 0.9, "wear": 0}
    own.homes[1] |= {"price": 0.31, "export_price": 0.02}
    own.top["gives_way"] = "comfort" if seed == 3 else "voltage"
    own.homes[2]["export_price"] = "spot"
    scenario, peak, binding = own.scenario(tmp_path), 0, 0
    for states, step in closed_loop(scenario, 4):
        plan, ahead = step.decisions[0].plans[-1], slice(step.k, step.k + N)
        if step.k in (0, 3):
            homes = [
                Home(own, home, ahead, levels_of(group, x), peak)
                for home, group, x in zip(own.homes, scenario.groups, states, strict=True)
            ]
            whole = problem(own, homes)
            least = whole.solve(cp.CLARABEL)
            for home, group, inputs in zip(homes, scenario.groups, plan.inputs, strict=True):
                home.follow(group.model.inputs, inputs)
            assert max(np.max(rule.violation()) for rule in whole.constraints) < 1e-4
            assert whole.objective.value == pytest.approx(least, abs=1e-3)
            assert [home.power.value for home in homes] == pytest.approx(plan.power, abs=1e-4)
        peak, binding = max(peak, step.intervals[0].power[0]), binding + plan.binding
    assert binding


@pytest.mark.parametrize("export_price", [0.3, 0.08])
def test_a_flat_tariff_neither_sells_nor_buys_a_charge_because_the_horizon_ends(
    tmp_path, export_price
):
    own = alone("battery", horizon=6)
    own.top |= {"price": 0.3, "export_price": export_price}
    own.homes[0]["load"] = 0
    _, step = next(closed_loop(own.scenario(tmp_path)))
    assert step.decisions[0].plans[-1].power == pytest.approx(0, abs=1e-5)


def test_a_battery_without_losses_does_not_cycle_for_nothing(tmp_path):
    own = alone("battery", horizon=6)
    own.top |= {"price": 0.3, "export_price": 0.3}
    own.homes[0]["battery"] |= {"efficiency": 1, "wear": 0}
    assert inputs_of(own.scenario(tmp_path), "battery discharging", 2) == pytest.approx(0, abs=1e-4)


def test_a_car_is_full_when_it_leaves_even_if_the_horizon_is_shorter_than_its_charging(tmp_path):
    own = alone("car", horizon=2)
    own.homes[0]["car"] |= {"power": 3, "efficiency": 1, "initial": 45}
    own.top["price"] = 0.3
    leaves = int(np.argmin(own.series["parked0"]))
    assert inputs_of(own.scenario(tmp_path), "car charging", leaves).sum() == pytest.approx(15)


def test_solar_is_curtailed_only_where_exports_cost_money(tmp_path):
    own = alone("solar", horizon=4)
    own.series["paid"] = np.where(own.series.index.hour == 12, -0.05, 0)
    own.top["export_price"] = "paid"
    # The forecast is too low, which must not limit the panels.
    own.top["forecasts"] = {"roof0": {"sum": {"roof0": 0.8}}}
    expected = own.series["roof0"].to_numpy()[:16].copy()
    assert 0.8 * expected[12] > own.series["load0"].iloc[12]
    expected[12] = own.series["load0"].iloc[12]
    assert inputs_of(own.scenario(tmp_path), "solar", 16) == pytest.approx(expected, abs=1e-4)


def test_an_estimator_and_a_wrong_plant_leave_the_devices_exact(tmp_path):
    own = alone(*DEVICES, horizon=8)
    own.top |= {"estimator": {}, "plant": {"sensor_noise": 0.2, "input_gain": 0.8, "drift": 0.1}}
    own.top["plant"]["state_noise"] = 0.05
    own.homes[0]["spread"] = {"y0": 1, "comfort": 1}
    scenario = own.scenario(tmp_path)
    steps = list(closed_loop(scenario, 10))
    assert steps[0][0][0][1:] == pytest.approx([own.homes[0]["battery"]["capacity"] / 2, 50, 10])
    for (_, step), (later, _) in pairwise(steps):
        assert step.decisions[0].expected[0][0, 1:4] == pytest.approx(later[0][1:], abs=1e-6)


def test_the_plant_keeps_physical_bounds_whatever_the_inputs(tmp_path):
    own = alone(*DEVICES, days=3)
    own.series[["trips0", "taps0"]] *= 10
    scenario, rng = own.scenario(tmp_path), np.random.default_rng(0)
    states, levels = list(scenario.initial_states), []
    for k in scenario.steps:
        inputs = rng.uniform(-10, 20, scenario.district.buildings[0].nu)
        states, _ = scenario.advance(k, states, [inputs])
        levels.append(states[0][1:])
    assert np.min(levels, axis=0) == pytest.approx([0, 0, 0], abs=1e-9)
    assert np.max(levels, axis=0) == pytest.approx([own.homes[0]["battery"]["capacity"], 60, 10])


def test_the_peak_survives_a_checkpoint_and_ends_with_the_local_month(tmp_path):
    own = alone("battery", horizon=4, start="2026-03-31T20:00:00")
    own.top |= {"timezone": "Europe/Berlin", "price": 0.3, "export_price": 0.3}
    own.series = own.series.tz_localize("Europe/Berlin")
    own.series["load0"] = [9, 1, 7, 1, 1, 7, 1, 1, *[1] * 20]
    own.homes[0] |= {"demand_charge": 10, "battery": {"capacity": 20, "power": 2}}
    scenario, powers = own.scenario(tmp_path), []
    for k in scenario.steps[:8]:
        loop = Loop(scenario, Policy(scenario, Controller(scenario.district)), LinearPlant())
        if k:
            loop.restore(state, k)  # noqa: F821
        powers.append(loop.step(k).intervals[0].power[0])
        state = loop.state()  # noqa: F841
    # Once 7 kW are paid for, shaving the next 7 gains nothing. In April it does.
    assert np.array(powers)[[0, 2, 5]] == pytest.approx([7, 7, 5], abs=1e-4)


def test_the_central_method_converges_on_an_overloaded_street(tmp_path):
    own = street(2, 0, horizon=6)
    own.homes[0]["demand_charge"], own.top["limits"][0]["max"] = 12, 1
    own.top["gives_way"] = "comfort"
    scenario = own.scenario(tmp_path)
    central, plan = (
        Controller(scenario.district, method=method).step(
            scenario.initial_states, **scenario.forecast(0)
        )
        for method in ("central", "aladin")
    )
    assert central.converged
    assert central.voltage == pytest.approx(plan.voltage, abs=1e-3)
