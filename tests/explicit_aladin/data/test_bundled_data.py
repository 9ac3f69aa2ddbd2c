from dataclasses import replace
from importlib.resources import files
from pathlib import Path

import numpy as np
import pytest

from explicit_aladin import Controller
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


def test_the_bundled_data_stays_under_five_megabytes():
    folder = Path(str(files("explicit_aladin.data")))
    assert sum(path.stat().st_size for path in folder.rglob("*") if path.is_file()) < 5e6
