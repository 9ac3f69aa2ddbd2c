import pickle
from dataclasses import replace

import numpy as np
import pytest
from central_qp import CentralQP, simulate
from rc_districts import fuzzed, random_site

import mpqp
from explicit_aladin import Building, Controller, District, LocalProblem, load_scenario
from explicit_aladin.controller import METHODS


def alone(district, i):
    return replace(district, buildings=[district.buildings[i]], v_min=-np.inf, v_max=np.inf)


def own_data(data, i, price):
    return [data[0][i]], [data[1][i]], data[2], price


@pytest.mark.parametrize(
    "options", [{}, {"direct": True}, {"blocking": [1, 2, 5]}, {"mix": [(18, 1)], "horizon": 14}]
)
def test_the_law_is_optimal_up_to_each_edge_and_changes_there_as_told(options):
    site, rng = (
        random_site(1, varying_price=True, severity=1.5, **options),
        np.random.default_rng(0),
    )
    *_, (data, plan) = site.run(Controller(site.district).step, 3, first=20)
    region, district = plan.region(0), alone(site.district, 0)
    oracle, (distances, edges) = CentralQP(district), region.leeway
    np.testing.assert_array_equal(region.price, plan.effective_price[0])
    np.testing.assert_array_equal(region.activity, plan.activity[0])
    assert (region.A @ region.price <= region.b).all()
    for step, side in rng.permutation(np.argwhere(np.isfinite(distances)))[:6]:
        move = np.eye(district.horizon)[step] * distances[step, side] * (2 * side - 1)
        inside, beyond = region.price + 0.99 * move, region.price + 1.001 * move
        optimum = oracle.solve(*own_data(data, 0, inside))[0].ravel()
        np.testing.assert_allclose(region.gain @ inside + region.offset, optimum, atol=1e-5)
        after = Controller(district).step(*own_data(data, 0, beyond)).activity[0]
        changed = np.argwhere(after != region.activity)[:, 0]
        assert f"step {changed[0]}: " in region.changes()[edges[step, side]]


def test_the_value_function_is_the_simulated_cost():
    site = random_site(2, varying_price=True, direct=True)
    data, plan = next(site.run(Controller(site.district).step, 1, first=22))
    region, b = plan.region(1), site.district.buildings[1]
    Q, q, c = region.value_function
    for price in (region.price, region.price + np.minimum(region.leeway[0][:, 1], 1) / 9):
        u = np.reshape(region.gain @ price + region.offset, (8, -1))
        error = simulate(b, data[0][1], u, data[1][1]).reshape(8, -1) - b.y_ref
        cost = np.sum(error @ b.Q * error) + np.sum(u @ b.R * u) + price @ u @ b.F[0]
        assert price @ Q @ price / 2 + q @ price + c == pytest.approx(cost)
    local = LocalProblem(site.district, 1)
    np.testing.assert_allclose(region.W, local.slope(plan.activity[1]), atol=1e-9)
    np.testing.assert_array_equal(region.S, local.hessian(plan.activity[1], plan.limit_price))


@pytest.mark.parametrize("seed", range(12))
def test_an_awkward_plan_lies_in_its_region(seed):
    site = fuzzed(seed)
    for _, plan in site.run(Controller(site.district).step, 2, first=22):
        for i, inputs in enumerate(plan.inputs):
            region = plan.region(i)
            assert (region.A @ region.price <= region.b).all()
            law = region.gain @ region.price + region.offset
            np.testing.assert_allclose(law, inputs.ravel(), atol=1e-4)


def test_a_region_outlasts_the_step_and_the_callers_arrays():
    site = random_site(3, mix=[(1, 2)])
    controller = Controller(site.district)
    data, _ = next(site.run(controller.step, 1, first=22))
    y_ref = {"1 zones": np.full((2, 8, 1), 22.0)}
    first, second = (controller.step(*data, y_ref=y_ref) for _ in range(2))
    expected = first.region(1)
    y_ref["1 zones"] += 3
    controller.step(*data, y_ref=y_ref)
    np.testing.assert_allclose(second.region(1).offset, expected.offset, atol=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_a_trace_has_the_region_of_each_round(method):
    site = random_site(4, mix=[(1, 3)], horizon=4)
    data, untraced = next(site.run(Controller(site.district, method=method).step, 1, first=22))
    plan = Controller(site.district, method=method).step(*data, trace=True)
    assert untraced.trace == ()
    assert len(plan.trace) == plan.rounds == untraced.rounds
    for one in plan.trace:
        region = one.region(2)
        law = region.gain @ region.price + region.offset
        np.testing.assert_allclose(law, one.inputs[2].ravel(), atol=1e-5)
    np.testing.assert_array_equal(plan.trace[-1].inputs, plan.inputs)


def test_a_held_building_has_no_region():
    site = random_site(5)
    (states, *rest), _ = next(site.run(Controller(site.district).step, 1))
    plan = Controller(site.district).step([None, *states[1:]], *rest, trace=True)
    assert plan.trace[0].held == (0,)
    assert len(plan.trace[0].region(1).W) == 8
    with pytest.raises(mpqp.InputError, match="held"):
        plan.region(0)


def test_an_infinite_s_serves_as_sigma():
    """With Σ = S, a change of λ moves ξ* by half of what S⁻¹ says, also along S's infinities."""
    scenario, rng, infinite = load_scenario("tiny"), np.random.default_rng(0), 0
    district, states = scenario.district, scenario.initial_states
    controller, local = Controller(district), LocalProblem(district, 0)
    for k in scenario.steps[:48]:
        data = scenario.forecast(k)
        plan = controller.step(states, **data)
        S = local.hessian(plan.activity[0], plan.limit_price)
        if np.isinf(S).any():
            infinite += 1
            step = local.at(states[0], data["disturbances"][0], data["voltage"], data["price"])
            sides = np.maximum(np.outer(plan.limit_price, [1, -1]), 0).ravel()
            s = step.g(plan.inputs[0].ravel()) + 0.01 * (sides == 0)
            lam, change = sides - 2 * district.mu * s, 1e-4 * sides * rng.normal(size=8)
            W = local.inverse_hessian(plan.activity[0], plan.limit_price)
            inputs, slacks = step.xi(lam + change, s, S)
            np.testing.assert_allclose(slacks, s - W @ change / 2, rtol=0, atol=1e-11)
            np.testing.assert_allclose(inputs, plan.inputs[0].ravel(), atol=0.1)
        states = scenario.advance(k, states, [u[0] for u in plan.inputs])[0]
    assert infinite


HOME = Building(
    name="home", A=0.9, B=0.4, C=1, Q=0.05, R=0.01, y_ref=21, y_min=19, y_max=24, u_min=0, u_max=9,
    F=0.33, G=1,
)  # fmt: skip


@pytest.mark.parametrize("blocking", [None, [1, 2, 3]])
def test_xi_is_feasible_where_a_held_slack_meets_an_inputs_bound(blocking):
    district, rng = District([HOME] * 4, 6, -50, 10, blocking=blocking), np.random.default_rng(0)
    local, w, price, infinite = LocalProblem(district, 0), np.ones((6, 1)), [1, 3, 2, 1, 4, 1], 0
    for _ in range(40):
        states = rng.normal([[21.5], [19.8], [19.6], [21.5]], 0.2)
        voltage = rng.normal([8.9, 8.2, 6.2, 6.4, 6.4, 6.3], 0.2)
        plan = Controller(district).step(states, [w] * 4, voltage, np.divide(price, 10))
        S = plan.region(0).S
        if plan.feasible and np.isinf(S).any():
            step = local.at(states[0], w, voltage, np.divide(price, 10))
            s, lam, infinite = step.g(plan.inputs[0].ravel()), rng.normal(size=12), infinite + 1
            inputs, slacks = step.xi(lam, s, S)
            assert (step.g(inputs) <= slacks + 1e-9).all()
            np.testing.assert_array_equal(
                step.xi(lam, s, pickle.loads(pickle.dumps(S.copy())))[0], inputs
            )
    assert infinite > 3


def test_a_plain_array_with_infinities_off_its_diagonal_gets_a_warning():
    step = LocalProblem(District([HOME], 2, -50, 10), 0).at([20], np.ones((2, 1)), [5, 5], [1, 1])
    sigma = np.diag([np.inf, 1, np.inf, 1])
    assert len(step.xi_problem(sigma).b_eq) == 2
    sigma[0, 2] = sigma[2, 0] = np.inf
    with pytest.warns(RuntimeWarning, match="every slack with an infinite entry is held"):
        step.xi_problem(sigma)
