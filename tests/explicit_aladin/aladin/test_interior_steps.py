"""What a controller promises of every step holds for those that end in interior rounds."""

from dataclasses import replace

import numpy as np
import pytest
from central_qp import CentralQP, distance, simulate
from priced_districts import homes
from rc_districts import cost_driven, random_site

from explicit_aladin import Controller
from explicit_aladin.aladin import aladin
from explicit_aladin.aladin.fleet import Solves

HOMES, OFFICES = homes(5, 14), random_site(3, ((3, 2), (2, 3)), severity=0.6)
PRICED_OFFICES = cost_driven(random_site(3, varying_price=True, direct=True), 1e-4, 1e-5)


@pytest.fixture(autouse=True)
def two_newton_rounds(monkeypatch):
    monkeypatch.setitem(aladin._NEWTON_ROUNDS, Solves.ONLINE, 2)


def is_interior(plan):
    return plan.round_trips > plan.rounds


def midday(site):
    ((data, plan),) = site.run(Controller(site.district).step, 1, first=20)
    assert is_interior(plan)
    return data, plan


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize("value", [1e14, -1e100, 1e308])
@pytest.mark.parametrize("name", ["states", "disturbances", "y_ref"])
def test_a_building_whose_numbers_are_too_large_is_held(name, value, workers):
    (states, disturbances, voltage, price), _ = midday(HOMES)
    y_ref = [np.full((14, 1), 23.5)] * 5
    data = {"states": list(states), "disturbances": list(disturbances), "y_ref": y_ref}
    data[name][3] = np.full_like(data[name][3], value)
    with Controller(HOMES.district, workers=workers) as controller:
        plan = controller.step(voltage=voltage, price=price, **data)
    data["states"][3] = None
    silent = Controller(HOMES.district).step(voltage=voltage, price=price, **data)
    assert (plan.held, plan.converged) == ((3,), True)
    assert distance(plan.inputs, silent.inputs) < 1e-6


def test_large_states_in_small_units_are_planned_for():
    (states, disturbances, *rest), expected = midday(HOMES)
    buildings = [replace(b, B=b.B * 1e12, C=b.C / 1e12) for b in HOMES.district.buildings]
    controller = Controller(replace(HOMES.district, buildings=buildings))
    plan = controller.step(np.array(states) * 1e12, np.array(disturbances) * 1e12, *rest)
    assert (plan.held, plan.converged) == ((), True)
    assert distance(plan.inputs, expected.inputs) < 1e-3


def test_a_budget_gives_the_best_round_of_the_trace():
    site = homes(5, 14, R=0)
    data, whole = midday(site)
    for most in range(1, whole.rounds + 1):
        plan = Controller(site.district).step(*data, max_rounds=most, trace=True)
        assert (plan.rounds, len(plan.trace), plan.converged) == (most, most, most == whole.rounds)
        assert np.array_equal(plan.residuals, whole.residuals[:most])
        assert distance(plan.inputs, plan.trace[plan.residuals.argmin()].inputs) == 0
        for b, x, w, u, y in zip(
            site.district.buildings, *data[:2], plan.inputs, plan.outputs, strict=True
        ):
            assert np.array_equal(u, u.clip(b.u_min, b.u_max))
            assert y.ravel() == pytest.approx(simulate(b, x, u, w), abs=1e-3)


def test_interior_rounds_that_are_cut_short_leave_the_best_newton_round(monkeypatch):
    monkeypatch.setattr(aladin, "_INTERIOR_ROUNDS", 1)
    data, _ = midday(OFFICES)
    plan = Controller(OFFICES.district).step(*data, max_rounds=5, trace=True)
    assert (is_interior(plan), plan.converged) == (True, False)
    assert distance(plan.inputs, plan.trace[plan.residuals[:2].argmin()].inputs) == 0


@pytest.mark.parametrize("site", [HOMES, OFFICES, PRICED_OFFICES])
def test_multipliers_activity_and_regions_describe_the_optimum(site):
    (data, plan), oracle = midday(site), CentralQP(site.district)
    gradient = oracle.H @ np.concatenate(plan.inputs, axis=None) + oracle.vectors(*data)[0]
    for i, (b, own) in enumerate(zip(site.district.buildings, oracle.split(gradient), strict=True)):
        multipliers, region = plan.multipliers[i], plan.region(i)
        comfort = oracle.responses[i].T @ multipliers[:, : b.ny].ravel()
        forces = comfort.reshape(own.shape) + multipliers[:, b.ny :]
        assert own + forces + b.G * np.outer(plan.limit_price, b.F) == pytest.approx(0, abs=1e-7)
        assert np.array_equal(np.sign(multipliers), plan.activity[i])
        assert np.array_equal(region.activity, plan.activity[i])
        inputs = region.gain @ region.price + region.offset
        assert inputs == pytest.approx(plan.inputs[i].ravel(), abs=1e-5)


@pytest.mark.parametrize(
    ("first", "silent", "max_rounds"), [(20, None, None), (20, 1, None), (13, None, 3)]
)
def test_a_saved_state_gives_the_same_bits(first, silent, max_rounds, tmp_path, monkeypatch):
    monkeypatch.setattr(aladin, "_INTERIOR_ROUNDS", 1)
    ((states, *rest), _), (later, _) = OFFICES.run(Controller(OFFICES.district).step, 2, 0, first)
    saved, restored = Controller(OFFICES.district), Controller(OFFICES.district)
    states = [None if i == silent else x for i, x in enumerate(states)]
    assert is_interior(saved.step(states, *rest, max_rounds=max_rounds))
    saved.save_state(tmp_path / "state.h5")
    restored.load_state(tmp_path / "state.h5")
    plans = [controller.step(*later, max_rounds=2) for controller in (saved, restored)]
    assert distance(plans[0].inputs, plans[1].inputs) == 0
