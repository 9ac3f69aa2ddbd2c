from dataclasses import replace

import daqp
import numpy as np
import pytest
from central_qp import CentralQP, simulate
from rc_districts import random_site
from scipy.linalg import block_diag

import mpqp
from explicit_aladin import Controller
from explicit_aladin.model.local import LocalProblem


def midday(seed, **options):
    """Return a district, the data and plan of a step whose limit binds, and the local steps."""
    site = random_site(seed, **options)
    district = site.district
    data, plan = next(
        pair for pair in site.run(Controller(district).step, 12, first=18) if pair[1].binding
    )
    states, disturbances, voltage, price = data
    steps = [
        LocalProblem(district, i).at(states[i], disturbances[i], voltage, price)
        for i in range(len(states))
    ]
    return district, data, plan, steps


def by_daqp(problem, theta):
    upper = (problem.b + problem.B @ theta).clip(max=1e30)
    gradient = problem.f + problem.F @ theta
    x, _, flag, _ = daqp.solve(
        problem.H.copy(), gradient, problem.A.copy(), upper, primal_tol=1e-12
    )
    assert flag == 1
    return x


def tight_slacks(step, plan, index):
    """Slacks that hold the binding rows a little inside the plan, and leave the others free."""
    binding = np.stack([plan.limit_price > 0, plan.limit_price < 0], axis=-1).ravel()
    return step.g(plan.inputs[index].ravel()) + np.where(binding, -1e-6, 1e-2), binding


@pytest.mark.parametrize("direct", [False, True])
def test_condensed_cost_and_rows_match_a_simulation(direct):
    district, (states, disturbances, *_), _, steps = midday(0, direct=direct)
    b, step, rng = district.buildings[0], steps[0], np.random.default_rng(0)

    def simulated(u):
        y = simulate(b, states[0], u, disturbances[0]).reshape(len(u), -1)
        return np.sum((y - b.y_ref) @ b.Q * (y - b.y_ref)) + np.sum(u @ b.R * u), y

    u = rng.uniform(0, 5, (district.horizon, b.nu))
    (cost, y), (idle, _), flat = simulated(u), simulated(0 * u), u.ravel()
    assert flat @ step.local.H @ flat + 2 * step.h @ flat == pytest.approx(cost - idle)
    margins = np.concatenate([b.y_max - y, y - b.y_min, b.u_max - u, u - b.u_min], axis=None)
    np.testing.assert_allclose(step.e - step.local.E @ flat, margins, atol=1e-10)


@pytest.mark.parametrize(("seed", "limit"), [(0, "upper"), (1, "upper"), (2, "lower")])
def test_proposition_1_the_slack_problem_has_the_coupled_problems_inputs(seed, limit):
    district, data, _, steps = midday(seed, limit=limit)
    optimum = [u.ravel() for u in CentralQP(district).solve(*data)]

    needs = np.array([step.g(u) for step, u in zip(steps, optimum, strict=True)])
    for step, u, s in zip(steps, optimum, needs - needs.mean(axis=0), strict=True):
        np.testing.assert_allclose(step.inputs(s + 1e-12), u, atol=1e-5)

    # The converse: one QP over all inputs and slacks, the latter in kW and all but free of cost.
    parts, size, kW = [step.psi_problem() for step in steps], needs.shape[1], 5e-5
    scales = [np.where(p.B.any(axis=1), 1 / kW, 1) for p in parts]
    H = block_diag(*(block_diag(p.H, 1e-8 * np.eye(size)) for p in parts))
    f = np.concatenate([np.append(p.f, np.zeros(size)) for p in parts])
    pairs = list(zip(parts, scales, strict=True))
    rows = block_diag(*(np.hstack([p.A * c[:, None], -p.B]) for p, c in pairs))
    total = np.hstack([np.eye(size, len(p.f) + size, len(p.f)) for p in parts])
    upper = np.concatenate([*(p.b * c for p, c in pairs), np.zeros(size)]).clip(max=1e30)
    lower = np.append(np.full(len(rows), -1e30), np.zeros(size))
    z, _, flag, _ = daqp.solve(H, f, np.vstack([rows, total]), upper, lower, primal_tol=1e-9)
    assert flag == 1
    np.testing.assert_allclose(z[~total.any(axis=0)], np.concatenate(optimum), atol=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_hessian_matches_finite_differences_of_psi(seed):
    _, _, plan, steps = midday(seed, horizon=5, mu=1e4)
    s, binding = tight_slacks(steps[0], plan, 0)
    psi, moves = steps[0].psi, np.diag(np.where(binding, 2e-7, 1e-3))
    differences = np.array([
        [psi(s + a + b) - psi(s + a - b) - psi(s - a + b) + psi(s - a - b) for a in moves]
        for b in moves
    ]) / 4  # fmt: skip
    expected = moves @ steps[0].hessian(s) @ moves
    np.testing.assert_allclose(differences, expected, rtol=1e-4, atol=1e-11)


def test_hessian_is_twice_the_papers_formula_on_the_active_jacobian():
    district, _, plan, steps = midday(3, direct=True)
    s, _ = tight_slacks(steps[0], plan, 0)
    step, local = replace(steps[0], price=np.array([20.0] + [1] * 7)), steps[0].local
    problem = step.psi_problem()
    active = np.abs(problem.A @ by_daqp(problem, s) - problem.b - problem.B @ s) < 1e-10
    P1, P2 = problem.A[active], -problem.B[active]
    assert P2.any()
    assert not P2.any(axis=1).all()
    paper = district.mu * np.eye(len(s)) + P2.T @ np.linalg.solve(
        P1 @ np.linalg.solve(local.H, P1.T), P2
    )
    np.testing.assert_allclose(step.hessian(s), 2 * paper, rtol=1e-6, atol=1e-3)


def test_slope_matches_the_change_of_power_with_price():
    district, (states, disturbances, voltage, price), _, _ = midday(1)
    alone = replace(district, v_min=-np.inf, v_max=np.inf)
    schedule = [np.full((district.horizon, b.ny), 24.6) for b in district.buildings]

    def plan(price):
        return Controller(alone).step(states, disturbances, voltage, price, y_max=schedule)

    base, ny = plan(price), district.buildings[0].ny
    assert (np.abs(base.activity[0][:, :ny]) == 1).any()
    changes = [base.power[0] - plan(price + step).power[0] for step in 1e-3 * np.eye(len(price))]
    slope = LocalProblem(district, 0).slope(base.activity[0])
    np.testing.assert_allclose(np.array(changes) / 1e-3, slope, atol=1e-4)


def test_hessian_is_infinite_only_where_a_limit_binds_on_saturated_inputs():
    district = random_site(0, horizon=3).district
    local, b = LocalProblem(district, 0), district.buildings[0]
    activity = np.zeros((3, b.ny + b.nu))
    activity[1, b.ny :] = 1
    S, W = local.hessian(activity, [1, 1, 0]), local.inverse_hessian(activity, [1, 1, 0])
    assert np.argwhere(np.isinf(S)).tolist() == [[2, 2]]
    assert not W[2].any()
    rest = np.ix_([0, 1, 3, 4, 5], [0, 1, 3, 4, 5])
    np.testing.assert_allclose(S[rest] @ W[rest], np.eye(5), atol=1e-9)


def test_psi_is_infinite_where_no_inputs_fit_the_slacks():
    step = midday(0)[3][0]
    assert step.psi(step.share - 1) == np.inf
    with pytest.raises(mpqp.InfeasibleError):
        step.inputs(step.share - 1)


@pytest.mark.parametrize("seed", range(3))
def test_xi_minimises_the_proximal_problem(seed):
    step, rng = midday(seed)[3][0], np.random.default_rng(seed)
    size = len(step.share)
    root = rng.normal(size=(size, size))
    sigma, lam, s = 1e6 * root @ root.T, rng.uniform(0, 1e4, size), rng.normal(0, 1e-4, size)
    u, xi = step.xi(lam, s, sigma)

    def objective(xi):
        return step.psi(xi + 1e-13) + lam @ xi + (xi - s) @ sigma @ (xi - s) / 2

    np.testing.assert_allclose(u, step.inputs(xi + 1e-13), atol=1e-5)
    assert all(objective(xi + move) > objective(xi) for move in rng.normal(0, 1e-6, (30, size)))


def test_enumerated_psi_problem_gives_psi_and_its_inputs_and_hessian():
    _, _, plan, steps = midday(0, mix=((1, 3),), horizon=3)
    step = steps[0]
    centre = step.g(plan.inputs[0].ravel())
    lower, upper = centre - 1e-4, centre + 2e-4
    solution = mpqp.solve(step.psi_problem(theta_min=lower, theta_max=upper))
    assert solution.complete
    samples = np.random.default_rng(0).uniform(lower, upper, (400, len(centre)))
    feasible = np.isfinite([step.psi(s) for s in samples])
    assert 5 < feasible.sum() < len(samples)
    assert np.isnan(solution.evaluate(samples[~feasible])).all()
    for s in samples[feasible]:
        np.testing.assert_allclose(solution.evaluate(s), step.inputs(s), atol=1e-7)
        assert solution.value(s) == pytest.approx(step.psi(s))
        S = solution.locate(s).value_function[0]
        np.testing.assert_allclose(step.hessian(s), S, rtol=1e-6, atol=1e-3)


def test_enumerated_xi_problem_gives_the_local_step():
    _, _, plan, steps = midday(0, mix=((1, 3),), horizon=2)
    step, sigma = steps[0], 1e7 * np.eye(4)
    centre = step.g(plan.inputs[0].ravel())
    lower, upper = np.append([0] * 4, centre - 3e-4), np.append([2e4] * 4, centre + 3e-4)
    solution = mpqp.solve(step.xi_problem(sigma, theta_min=lower, theta_max=upper))
    assert solution.complete
    assert len(solution) > 4
    for theta in np.random.default_rng(0).uniform(lower, upper, (50, 8)):
        expected = np.concatenate(step.xi(theta[:4], theta[4:], sigma))
        np.testing.assert_allclose(solution.evaluate(theta), expected, rtol=1e-6, atol=1e-8)


def test_bad_arguments_are_named():
    district, (states, disturbances, voltage, price), _, steps = midday(0)
    local = steps[0].local
    for name, call in {
        "index": lambda: LocalProblem(district, 3),
        "activity": lambda: local.slope(np.zeros((2, 2))),
        "binding": lambda: local.hessian(np.zeros((8, 6)), [1, 0]),
        "state": lambda: local.at(states[0] * np.nan, disturbances[0], voltage, price),
        "s must": lambda: steps[0].psi([0.0]),
        "sigma": lambda: steps[0].xi_problem(-np.eye(16)),
    }.items():
        with pytest.raises(ValueError, match=name):
            call()
