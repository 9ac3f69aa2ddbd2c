import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from central_qp import CentralQP, distance
from rc_districts import random_site

from explicit_aladin import Controller, District
from explicit_aladin.precomputation.driver import precompute
from explicit_aladin.scenario.loading import load_scenario

ITERATIVE = ["aladin-paper", "admm"]
METHODS = [*ITERATIVE, "central"]
SITES = {
    "surge": {},
    "direct": {"direct": True, "varying_price": True, "noise": 0.05, "horizon": 5},
    "sag": {"limit": "lower"},
    "alone": {"mix": ((2, 1),), "horizon": 4},
}


def midday(site, steps=4, first=20):
    """Return the data of some consecutive steps, each with the default method's plan."""
    return list(site.run(Controller(site.district).step, steps, first=first))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", SITES)
def test_closed_loop_plans_are_the_central_optimum(method, name):
    site = random_site(0, **SITES[name])
    oracle, binding = CentralQP(site.district), []
    for data, plan in site.run(Controller(site.district, method=method).step, 8, first=18):
        assert plan.converged
        assert plan.feasible
        assert distance(plan.inputs, oracle.solve(*data)) < (1e-6 if method == "central" else 1e-3)
        binding.append(plan.binding)
    assert any(binding)


@pytest.mark.parametrize("method", METHODS)
def test_a_plan_reports_what_the_default_methods_does(method):
    site = random_site(0)
    controller = Controller(site.district, method=method)
    for data, default in midday(site, 2) + midday(site, 2, first=0):
        plan = controller.step(*data)
        assert plan.binding == default.binding
        np.testing.assert_allclose(plan.limit_price, default.limit_price, rtol=1e-3)
        np.testing.assert_allclose(plan.voltage, default.voltage, atol=1e-7)
        assert distance(plan.outputs, default.outputs) < 1e-3
        assert distance(plan.multipliers, default.multipliers) < 1e-3
        assert distance(plan.activity, default.activity) == 0


@pytest.mark.parametrize("method", METHODS)
def test_schedules_a_transformer_and_a_building_off_the_feeder(method):
    site = random_site(0, mix=((2, 3),), horizon=5, severity=0.6)
    (states, disturbances, voltage, price), free = midday(site, 1)[0]
    first, *others = site.district.buildings
    buildings = [replace(first, G=[0, 1]), *(replace(b, G=[b.G, 1]) for b in others)]
    rating = free.power.sum(axis=0).max()
    district = District(buildings, 5, [0.95, -np.inf], [1.05, rating])
    data = states, disturbances, np.column_stack([voltage, 0 * voltage]), price
    schedules = {"y_ref": [np.full((5, 2), 21.0), None, None], "y_max": [np.full((5, 2), 25)] * 3}
    plan = Controller(district, method=method).step(*data, **schedules)
    assert plan.converged
    assert plan.limit_price.any(axis=0).all()
    assert distance(plan.inputs, CentralQP(district).solve(*data, **schedules)) < 1e-3


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("gives_way", ["voltage", "comfort"])
def test_limits_that_cannot_be_held_give_the_least_violating_plan(method, gives_way):
    site = random_site(0, mix=((2, 2),), horizon=5, severity=3, gives_way=gives_way)
    data, default = midday(site, 3)[-1]
    plan = Controller(site.district, method=method).step(*data)
    assert plan.converged
    assert not plan.feasible
    assert distance(plan.inputs, default.inputs) < 1e-3
    missed = [
        {(v.building, v.name, v.limit, v.step) for v in p.violations} for p in (plan, default)
    ]
    assert missed[0] == missed[1]


@pytest.mark.parametrize("method", METHODS)
def test_a_limit_that_no_building_moves_is_reported_at_once(method):
    site = random_site(0)
    data = midday(site, 1)[0][0]
    district = replace(site.district, buildings=[replace(b, G=0) for b in site.district.buildings])
    plan = Controller(district, method=method).step(*data)
    assert (plan.rounds, plan.converged, plan.feasible) == (1, True, False)
    assert distance(plan.inputs, Controller(district).step(*data).inputs) < 1e-6


@pytest.mark.parametrize("remote", [{"y_min": -1e20}, {"u_max": 1e20}, {"u_max": 1e9}])
def test_central_takes_a_huge_number_for_no_bound(remote):
    site = random_site(0, mix=((2, 2),), horizon=4)
    data, _ = midday(site, 1)[0]

    def district(size):
        bounds = {name: np.clip(value, -size, size) for name, value in remote.items()}
        buildings = [replace(building, **bounds) for building in site.district.buildings]
        return replace(site.district, buildings=buildings)

    plan = Controller(district(np.inf), method="central").step(*data)
    assert plan.converged
    assert distance(plan.inputs, CentralQP(district(1e4)).solve(*data)) < 1e-6


@pytest.mark.parametrize("method", ITERATIVE)
def test_a_budget_gives_the_best_plan_so_far_within_input_bounds(method):
    site = random_site(0)
    data, default = midday(site, 1)[0]
    plans = [Controller(site.district, method=method).step(*data, max_rounds=k) for k in (1, 6)]
    assert [(plan.rounds, plan.converged) for plan in plans] == [(1, False), (6, False)]
    assert plans[0].error > plans[1].error > 1e-3
    assert distance(plans[0].inputs, default.inputs) > distance(plans[1].inputs, default.inputs)
    for b, u in zip(site.district.buildings, plans[0].inputs, strict=True):
        assert ((b.u_min <= u) & (u <= b.u_max)).all()
    assert Controller(site.district, method=method).step(*data, time_limit=1e-9).rounds == 1


@pytest.mark.parametrize("method", METHODS)
def test_refused_data_gets_the_default_message_and_leaves_the_warm_start(method):
    site = random_site(0)
    (first, _), (second, _) = midday(site, 2)
    controllers = [Controller(site.district, method=name) for name in (method, method, "aladin")]
    messages = []
    for controller in controllers:
        controller.step(*first)
    for controller in controllers[1:]:
        with pytest.raises(ValueError, match=r"states\[2\]") as refusal:
            controller.step([*second[0][:2], second[0][2] * np.nan], *second[1:])
        messages.append(str(refusal.value))
    assert messages[0] == messages[1]
    assert distance(*(controller.step(*second).inputs for controller in controllers[:2])) == 0


@pytest.mark.parametrize("method", METHODS)
def test_what_follows_a_load_depends_on_the_file_alone(method, tmp_path):
    site = random_site(0, direct=True)
    steps = [data for data, _ in midday(site, 3)]
    used, fresh = (Controller(site.district, method=method) for _ in range(2))
    used.step(*steps[0])
    used.save_state(tmp_path / "state.h5")
    unbroken = used.step(*steps[1])
    for controller in (used, fresh):
        controller.load_state(tmp_path / "state.h5")
    plans = [[controller.step(*data) for data in steps[1:]] for controller in (used, fresh)]
    assert plans[1][0].rounds == unbroken.rounds
    assert all(distance(a.inputs, b.inputs) == 0 for a, b in zip(*plans, strict=True))


def test_one_complete_table_answers_every_local_step_of_both_methods(tmp_path):
    scenario, path = load_scenario("tiny", days=1), tmp_path / "tables.h5"
    precompute(scenario, path, workers=1)
    for method in ITERATIVE:
        stored, bare = (Controller(scenario.district, tables, method) for tables in (path, None))
        plans = []
        for k in scenario.steps[20:24]:
            plan, other = (
                c.step(scenario.initial_states, **scenario.forecast(k)) for c in (stored, bare)
            )
            assert plan.local_solves == plan.rounds * len(scenario.district.buildings)
            assert other.table_hits == 0
            assert distance(plan.inputs, other.inputs) < 1e-3
            plans.append(plan)
        assert any(plan.binding for plan in plans)
        assert all(plan.table_hits == plan.local_solves for plan in plans)


def test_bytes_count_each_rounds_slacks_and_only_the_slopes_that_are_needed():
    site = random_site(0)
    data, N, M = midday(site, 1)[0][0], 8, 3
    admm, paper = (
        Controller(site.district, method=method).step(*data, max_rounds=2).bytes_sent
        for method in ("admm", "aladin-paper")
    )
    assert admm == 8 * M * 2 * (2 * N + 2 * N + N)
    assert paper - admm == 8 * M * N * (N + 1) // 2


def test_only_the_central_method_imports_cvxopt():
    code = "import sys, explicit_aladin.baselines; sys.exit('cvxopt' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
