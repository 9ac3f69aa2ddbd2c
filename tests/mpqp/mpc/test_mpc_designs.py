"""Bounds by step, previews, operating points, offsets, unstable plants and transfer functions."""

import ctypes
import shutil

import numpy as np
import plants
import pytest
import scipy.linalg
from compiled_laws import TYPES, library
from mpc_by_simulation import minimise_black_box, solve_at, solve_qp

import mpqp
from mpqp import InputError, LinearMPC
from mpqp.mpc.realisation import realise

LAG = np.array([[0.9, 0.2], [0, 0.7]]), np.array([[0, 0.3], [1, 0]]), np.array([[1.0, 0]])
BASIC = {"horizon": 4, "Q": 1, "R": 0.1}


def settle(mpc, x, steps=300, **parts):
    """Return the state at the end of a nominal loop."""
    law, (A, B, _, _) = mpqp.solve(mpc.problem), mpc.model
    for _ in range(steps):
        x = A @ x + B @ law.evaluate(mpc.theta(x, **parts))[: B.shape[1]]
    return x


@pytest.mark.parametrize("seed", range(6))
def test_previews_step_bounds_and_an_operating_point_give_the_problem_of_a_simulation(seed):
    rng = np.random.default_rng(seed)
    A, B, C = rng.normal(size=(2, 2)) / 2, rng.normal(size=(2, 2)), rng.normal(size=(1, 2))
    x_op, u_op, y_op = rng.normal(size=2), rng.normal(size=2), rng.normal(size=1)
    u_max, y_max = u_op[0] + rng.uniform(0.1, 1, 5), y_op + rng.uniform(0, 1, (5, 1))
    mpc = LinearMPC(
        (A, B, C), horizon=5, blocking=[1, 2, 2], Q=3, R=0.2, terminal_cost=1, tracking=True,
        disturbances=[1], preview={"reference": 4, "disturbance": 2}, u_max=u_max, y_max=y_max,
        soft={"y": 30}, bounded_steps={"y0": [1, 2, 4]},
        operating_point={"x": x_op, "u": u_op, "y": y_op},
    )  # fmt: skip
    x0, r, d = x_op + rng.normal(size=2), y_op + rng.normal(size=4), u_op[1] + rng.normal(size=2)
    rest = np.block([[A - np.eye(2), B[:, :1]], [C, 0]])

    def target(k):
        wanted = np.append(-B[:, 1] * (d[min(k, 1)] - u_op[1]), r[min(k, 3)] - y_op)
        return np.split(np.linalg.solve(rest, wanted) + np.append(x_op, u_op[0]), [2])

    def simulate(v):
        x, cost, rows = x0, 30 * v[3] ** 2, [[-v[3]]]
        for k, u in enumerate(v[[0, 1, 1, 2, 2]]):
            y = y_op + C @ (x - x_op)
            cost += 3 * (y[0] - r[min(k, 3)]) ** 2 + 0.2 * (u - target(k)[1][0]) ** 2
            x = x_op + A @ (x - x_op) + B @ ([u, d[min(k, 1)]] - u_op)
            rows.append([u - u_max[k]])
            rows += [y_op + C @ (x - x_op) - y_max[k] - v[3]] * (k + 1 in (1, 2, 4))
        return cost + np.sum((x - target(5)[0]) ** 2), np.concatenate(rows)

    expected, cost = minimise_black_box(simulate, 4)
    theta = mpc.theta(x0, reference=r, disturbance=d)
    np.testing.assert_allclose(solve_at(mpc.problem, theta), expected, atol=1e-6)
    assert mpc.problem.cost(expected, theta) == pytest.approx(cost)


def test_a_preview_is_named_by_step_and_takes_one_value_for_all():
    mpc = LinearMPC(
        LAG, **BASIC, tracking=True, preview={"reference": 2}, ranges={"reference": (0, 3)}
    )
    assert mpc.problem.parameter_names[2:] == ("y0_ref[0]", "y0_ref[1]")
    assert mpc.problem.theta_max[2:].tolist() == [3, 3]
    assert mpc.theta([1, 2], reference=3).tolist() == [1, 2, 3, 3]


def test_dropping_the_late_output_bounds_shrinks_the_aircrafts_law():
    problem = plants.aircraft(bounded_steps={"y": [1]}).problem
    assert {name.split()[0] for name in problem.row_names if name[0] == "y"} == {"y0[1]", "y1[1]"}
    law = mpqp.solve(problem)
    assert law.complete
    assert len(law) == 91


def test_a_loop_around_an_operating_point_returns_to_it():
    point = {"x": [295, 350], "u": [40, 10]}
    mpc = LinearMPC(
        LAG[:2], **BASIC, operating_point=point, u_min=[38, 0], u_max=[41, 11], x_min=[290, 340],
        x_max=[300, 360], terminal_cost="lqr", terminal_set="lqr",
    )  # fmt: skip
    law, x = mpqp.solve(mpc.problem), np.array([298.0, 345])
    for _ in range(100):
        x = point["x"] + LAG[0] @ (x - point["x"]) + LAG[1] @ (law.evaluate(x)[:2] - point["u"])
    np.testing.assert_allclose(x, point["x"])


@pytest.mark.parametrize("terminal_cost", [None, "lqr"])
@pytest.mark.parametrize("basis", [np.eye(3), [[1, 2e3, 0], [-1, 1e3, 5], [3e-4, 0, 1e-4]]])
@pytest.mark.parametrize("slope", [0, 0.002])
def test_a_constant_or_a_ramp_written_as_a_state_leaves_no_offset(slope, basis, terminal_cost):
    A, B, back = [[0.9, 0.1, 0], [0, 1, 1], [0, 0, 1]], np.eye(3, 1) / 10, np.linalg.inv(basis)
    mpc = LinearMPC(
        (basis @ (A @ back), basis @ B, back[:1]), horizon=4, Q=1, R=0.1, tracking=True,
        u_min=-5, u_max=5, terminal_cost=terminal_cost,
    )  # fmt: skip
    end = back @ settle(mpc, basis @ np.array([0, 0.5, slope]), reference=1)
    assert end[0] == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("unit", [1, 1e6, 1e-9])
def test_a_weight_that_is_small_in_its_unit_still_counts(unit):
    system = np.diag([0.9, 0.8]), [[0.1, 0.02], [0.05, 0.2]], np.diag([unit, 1])
    mpc = LinearMPC(
        system, horizon=5, blocking=[1, 1], Q=[unit**-2, 1], R=1, terminal_cost="lqr",
        tracking=True, u_min=-5, u_max=5,
    )  # fmt: skip
    np.testing.assert_allclose(settle(mpc, np.zeros(2), reference=[unit, 1]), 1)


def test_a_delay_is_exact_in_any_state_basis():
    A, B, C = np.eye(3, k=1) + np.eye(3) / 2, np.eye(3)[:, 2:], np.eye(1, 3)
    T = np.random.default_rng(0).normal(size=(3, 3))
    back = np.linalg.inv(T)
    plain, turned = (
        LinearMPC(system, **BASIC, y_max=1).problem
        for system in ((A, B, C), (T @ A @ back, T @ B, C @ back, 1e-18))
    )
    assert plain.row_names == turned.row_names
    np.testing.assert_allclose(turned.A, plain.A, rtol=1e-9, atol=0)


def test_the_servo_takes_its_own_moves_as_previous_inputs():
    mpc = LinearMPC(
        plants.SERVO, continuous=True, sample_time=0.1, horizon=10, blocking=[1, 1], tracking=[0],
        Q=[(2 * np.pi) ** -2, 0], R_rate=(0.1 / 440) ** 2, u_min=-220, u_max=220,
        y_min=[-np.inf, -78.5398], y_max=[np.inf, 78.5398], soft={"y": 4},
        ranges={"x": (-1000, 1000), "reference": (-5, 5)},
    )  # fmt: skip
    law, (A, B, _, _), x, moves = mpqp.solve(mpc.problem), mpc.model, np.zeros(4), [0]
    for _ in range(300):
        moves.append(law.evaluate(mpc.theta(x, reference=np.pi, previous_input=moves[-1]))[0])
        x = A @ x + B[:, 0] * moves[-1]
    assert (max(moves), x[0]) == (220, pytest.approx(np.pi))


def test_an_unstable_plant_over_a_long_horizon_gets_the_riccati_recursions_move():
    a, b = np.e, (np.e - 1) / 10
    A, B, P = np.array([[a, b], [0, 1]]), np.array([[b], [1]]), np.zeros((2, 2))
    for _ in range(50):
        K = (B.T @ P @ A) / (1 + B.T @ P @ B)
        P = np.diag([1.0, 0]) + K.T @ K + (A - B @ K).T @ P @ (A - B @ K)
    mpc = LinearMPC(([[10]], [[1]]), continuous=True, sample_time=0.1, horizon=50, Q=1, R_rate=1)
    assert mpqp.solve(mpc.problem)[0].gain[0] == pytest.approx([-K[0, 0], 1 - K[0, 1]])


@pytest.mark.parametrize(("horizon", "x_max"), [(35, 3), (60, 3), (80, np.inf)])
def test_a_bounded_pendulum_gets_the_moves_of_a_formulation_with_another_feedback(horizon, x_max):
    mpc = LinearMPC(
        ([[0, 1], [20, 0]], [[0], [5]]), continuous=True, sample_time=0.1, horizon=horizon, Q=1,
        R=0.1, u_min=-2, u_max=2, x_min=-x_max, x_max=x_max, ranges={"x": (-1, 1)},
    )  # fmt: skip
    A, B, _, _ = mpc.model
    P = scipy.linalg.solve_discrete_are(A, B, np.eye(2), 1)
    K, unit = -B.T @ P @ A / (1 + B.T @ P @ B), np.eye(horizon + 2)
    x, u = [unit[horizon:]], []
    for k in range(horizon):
        u.append(K @ x[k] + unit[k])
        x.append(A @ x[k] + B @ u[k])
    U, X = np.vstack(u), np.vstack(x)
    M, G = X[:-2].T @ X[:-2] + 0.1 * U.T @ U, np.vstack([U / 2, X[2:] / x_max])
    G, law = np.vstack([G, -G]), mpqp.solve(mpc.problem)
    assert law.complete
    for theta in np.random.default_rng(0).uniform(-1, 1, (30, 2)):
        v = solve_qp(M[:-2, :-2], M[:-2, -2:] @ theta, G[:, :-2], 1 - G[:, -2:] @ theta)
        expected = np.nan if v is None else U @ np.append(v, theta)
        np.testing.assert_allclose(law.evaluate([theta])[0, :horizon], expected, atol=1e-7)


@pytest.mark.parametrize("horizon", [21, 30])
@pytest.mark.parametrize(
    ("level", "options"),
    [
        (300, {"du_min": -0.01, "du_max": 0.01}),
        (300, {"u_min": 299, "u_max": 301, "R_rate": 1}),
        (0.5, {"u_min": 0, "R_rate": 1}),
    ],
)
def test_an_unstable_plant_at_rest_on_its_reference_stays_there(level, options, horizon):
    ranges = dict.fromkeys(("x", "reference", "previous_input"), (0.9 * level, 1.1 * level))
    mpc = LinearMPC(
        ([[2]], [[-1]]), horizon=horizon, blocking=[1, 1, 1], Q=1, R=1, tracking=True,
        ranges=ranges, **options,
    )  # fmt: skip
    law = mpqp.solve(mpc.problem)
    assert law.complete
    np.testing.assert_allclose(law.evaluate([level] * 3)[:3], level, rtol=1e-6)


@pytest.mark.parametrize("horizon", range(22, 42, 2))
def test_the_states_that_bounded_inputs_can_hold_have_a_complete_law_at_any_horizon(horizon):
    mpc = LinearMPC(([[2]], [[1]]), horizon=horizon, Q=1, R=1, u_min=-1, u_max=1)
    law = mpqp.solve(mpc.problem)
    assert law.complete
    np.testing.assert_allclose(
        law.evaluate([[0.3], [0.999], [1.01]])[:, 0], [-0.4854102, -1, np.nan]
    )


@pytest.mark.parametrize(
    ("pole", "horizon", "bounds"),
    [
        (2, 24, {"u_min": -1, "u_max": 1}),
        (2, 40, {"u_min": -1, "u_max": 1}),
        (2.1, 34, {"u_max": 1}),
        (2.7, 23, {"du_min": -1, "du_max": 1}),
        (2, 17, {"u_min": -1, "u_max": 1}),
    ],
)
def test_an_unstable_plant_with_a_terminal_set_gets_the_lqrs_moves_near_rest(pole, horizon, bounds):
    terminal = {"terminal_cost": "lqr", "terminal_set": "lqr"}
    mpc = LinearMPC((pole, 1), horizon=horizon, Q=1, R=1, **terminal, **bounds)
    law, P = mpqp.solve(mpc.problem), scipy.linalg.solve_discrete_are(pole, 1, 1, 1).item()
    K, theta = -pole * P / (1 + P), np.eye(mpc.problem.n_parameters)[0] * 0.1
    moves = 0.1 * K * (pole + K) ** np.arange(horizon)
    assert law.complete
    np.testing.assert_allclose(law.evaluate(theta)[:horizon], moves, atol=3e-6)


@pytest.mark.parametrize("horizon", [44, 50])
def test_the_aircraft_with_held_moves_has_a_complete_law_at_a_long_horizon(horizon):
    ranges = {"x": (-100, 100), "reference": ([-1, -11], [1, 11])}
    mpc = plants.aircraft(
        horizon=horizon, Q=100, R_rate=0.01, y_min=None, y_max=None, ranges=ranges
    )
    law = mpqp.solve(mpc.problem)
    check = law.verify(120)
    assert law.complete
    assert check.ok
    assert check.feasible > 60


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize(
    ("numerators", "denominators", "states"),
    [
        ([[[2]], [[3]]], [[[10, 1]], [[15, 1]]], 2),
        ([[[1e-9], [1, 2]], [[0], [3e6]]], [[[1, 0.5], [2, 1, 0.3]], [[1], [1]]], 3),
        ([[[1], [2]]], [[[1, -1.5, 0], [1, -1.5]]], 2),
        ([[[1], [2]], [[3], [4]]], [[[75, 1]] * 2] * 2, 2),
        ([[[1, 3], [1]], [[2, 6], [2]]], [[[1, 3, 2], [1, 1]]] * 2, 2),
    ],
)
def test_a_matrix_of_transfer_functions_gets_a_minimal_model(
    numerators, denominators, states, discrete
):
    control = pytest.importorskip("control")
    system = control.tf(numerators, denominators, dt=int(discrete))
    A, B, C, D = realise(system.num, system.den, discrete)
    assert len(A) == states
    for s in (0.1j, 2 + 1j):
        response = C @ np.linalg.solve(s * np.eye(states) - A, B) + D
        np.testing.assert_allclose(response, system(s, squeeze=False), rtol=1e-9)


def test_linear_mpc_takes_such_a_matrix_with_its_labels():
    control = pytest.importorskip("control")
    system = control.tf([[[2]], [[3]]], [[[10, 1]], [[15, 1]]], outputs=["top", "bottom"])
    mpc = LinearMPC(system, sample_time=1, tracking=["top"], **BASIC)
    A, B, C, D = mpc.model
    np.testing.assert_allclose(C @ np.linalg.solve(np.eye(2) - A, B) + D, [[2], [3]])
    assert mpc.problem.parameter_names[-1] == "top_ref"
    with pytest.raises(InputError, match="non-proper"):
        LinearMPC(control.tf([[[1, 0]], [[3]]], [[[1]], [[15, 1]]]), sample_time=1, **BASIC)


def heater(**options):
    return LinearMPC(
        LAG, **BASIC, tracking=True, disturbances=[1], u_min=0, u_max=9, terminal_cost="lqr",
        operating_point={"x": [20, 3], "u": [4, 10]}, **{"offset_free": True} | options,
    )  # fmt: skip


@pytest.mark.parametrize("offset_free", [True, ["u0"], ["y0"]])
def test_the_observer_removes_the_offset_of_a_plant_that_is_not_the_model(offset_free):
    mpc = heater(offset_free=offset_free)
    law, observer = mpqp.solve(mpc.problem), mpc.observer(1, 1)
    x, estimate = np.zeros(2), np.array([20.0, 3, 0])
    for _ in range(400):
        u = law.evaluate(mpc.theta(estimate, reference=22, disturbance=11))[0]
        x = 0.97 * LAG[0] @ x + 1.3 * LAG[1] @ [u - 4, 1] + [0.1, -0.2]
        estimate = observer.update(estimate, [u, 11], 20 + x[0])
    assert 20 + x[0] == pytest.approx(22)


def test_an_integrating_plant_gets_its_offset_on_the_input():
    mpc = LinearMPC(([[1]], [[1]]), **BASIC, tracking=True, offset_free=True)
    assert mpc.problem.parameter_names == ("x0", "u0_offset", "y0_ref")
    with pytest.raises(InputError, match="no stable observer"):
        LinearMPC(([[1]], [[1]]), **BASIC, tracking=True, offset_free=["y0"]).observer(1, 1)


def test_the_observer_is_the_limit_of_the_kalman_recursion():
    A, B, C = LAG
    D, W, V, P = np.array([[0.5, 0]]), np.diag([0.1, 2]), 0.3, np.eye(2)
    for _ in range(300):
        P = A @ P @ A.T + W
        L = P @ C.T / (C @ P @ C.T + V)
        P = P - L @ C @ P
    x, u, y = np.array([1, 2]), np.array([3, 4]), 5
    predicted = A @ x + B @ u
    observer = LinearMPC((A, B, C, D), **BASIC, disturbances=[0]).observer([0.1, 2], V)
    np.testing.assert_allclose(
        observer.update(x, u, y), predicted + L @ (y - C @ predicted - D @ u)
    )


def test_more_measurements_than_offsets_get_a_warning():
    mpc = LinearMPC(LAG[:2], **BASIC, tracking=[0], offset_free=True)
    with pytest.warns(UserWarning, match="can leave an offset"):
        mpc.observer(1, 1, measured=[0, 1])


@pytest.mark.skipif(not shutil.which("gcc"), reason="needs gcc")
@pytest.mark.parametrize("precision", TYPES)
def test_the_exported_observer_agrees_with_python_and_refuses_nan(precision, tmp_path):
    mpc, real = heater(), TYPES[precision]
    law, observer = mpqp.solve(mpc.problem), mpc.observer(1, 1)
    export = mpqp.export_c(law, tmp_path / "law.c", precision=precision, observer=observer)
    observe = library(export).law_observe
    observe.argtypes, observe.restype = [np.ctypeslib.ndpointer(real)] * 3, ctypes.c_int
    theta, inputs = np.array([21, 2, 0.5, 22, 11], real), np.array([5, 11], real)
    expected = [*observer.update(theta[:3], inputs, 20.5), 22, 11]
    assert [observe(theta, inputs, np.array([y], real)) for y in (20.5, np.nan)] == [0, -1]
    np.testing.assert_allclose(theta, expected, atol=1e-5)
    with pytest.raises(InputError, match="another controller"):
        mpqp.export_c(
            mpqp.solve(heater(offset_free=False).problem), export.source, observer=observer
        )


@pytest.mark.skipif(not shutil.which("gcc"), reason="needs gcc")
def test_the_exported_observer_keeps_the_inputs_of_a_dead_time(tmp_path):
    mpc = LinearMPC(
        ([[0.9]], [[0.2]]), horizon=4, Q=1, R=0.1, terminal_cost="lqr", u_min=0.1, u_max=4.7,
        tracking=True, offset_free=True, delay_steps=2, operating_point={"u": 1.3},
    )  # fmt: skip
    law, observer, real = mpqp.solve(mpc.problem), mpc.observer(1, 1), TYPES["single"]
    references = np.repeat([6, -2, 3], 20)
    run = mpc.simulate(law, 0, 60, reference=references, w=0.05, observer=observer)
    code = library(
        mpqp.export_c(
            law, tmp_path / "law.c", variables="u0[0]", precision="single", observer=observer
        )
    )
    code.law_observe.argtypes = [np.ctypeslib.ndpointer(real)] * 3
    code.law_evaluate.argtypes = [np.ctypeslib.ndpointer(real)] * 2
    theta, u = mpc.theta([0, 0], reference=0, past_inputs=1.3).astype(real), np.zeros(1, real)
    for step in range(59):
        theta[-1] = references[step]
        assert code.law_evaluate(theta, u) >= 0
        assert u[0] == pytest.approx(run.u0[step], abs=1e-3)
        code.law_observe(theta, u, np.array([run.y0[step + 1]], real))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"y_max": np.ones(3)}, r"y_max must have shape \(1,\), or \(4, 1\)"),
        ({"y_min": [0, 0, 2, 0], "y_max": 1}, r"no value between them at index \[2, 0\]"),
        ({"u_min": [[0], [0], [2], [0]] * np.ones(2), "u_max": [[3], [1], [3], [3]] * np.ones(2),
          "blocking": [1, 3]}, "blocking holds the move of step 1"),
        ({"y_max": 1, "bounded_steps": {"y": [0]}}, "between 1 and 4, not 0"),
        ({"y_max": 1, "bounded_steps": {"y": 2}}, "list of steps"),
        ({"y_max": 1, "bounded_steps": {"x": [1]}}, "choose from y, y0"),
        ({"preview": {"reference": 2}}, "no 'reference' to preview"),
        ({"tracking": True, "preview": {"reference": 6}}, "between 1 and 5"),
        ({"tracking": True, "preview": 2}, "preview must map"),
        ({"operating_point": {"d": 1}}, "'x', 'u' and 'y'"),
        ({"operating_point": {"x": [1, 2, 3]}}, r"operating_point\['x'\] must have shape"),
        ({"offset_free": 1}, "True, False or a list"),
        ({"offset_free": ["heat"]}, "'heat' is not one of u0, u1, y0"),
        ({"system": (np.diag([3, 0.5]), [[0], [1]]), "horizon": 40}, "no input reaches.*12 steps"),
        ({"system": (np.eye(3) + np.eye(3, k=1), np.eye(3)[:, 2:]), "horizon": 10, "Q": 1e-9,
          "R": 1e-9, "terminal_cost": 1e6}, "weights are so far apart"),
    ],
)  # fmt: skip
def test_a_bad_design_is_refused_with_its_cause(change, message):
    with pytest.raises(InputError, match=message):
        LinearMPC(**{"system": LAG} | BASIC | change)
