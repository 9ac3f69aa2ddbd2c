import numpy as np
import pytest
import scipy.linalg
import scipy.signal
from mpc_by_simulation import minimise_black_box, solve_at

from mpqp import LinearMPC
from mpqp.base.errors import InputError

A, B = np.array([[1.0, 1.0], [0.0, 1.0]]), np.array([[0.5], [1.0]])
BASIC = {"horizon": 4, "Q": 1, "R": 0.1}


@pytest.mark.parametrize("seed", range(12))
def test_the_problem_is_the_one_that_simulation_gives(seed):
    rng = np.random.default_rng(seed)
    A, B, C = rng.normal(size=(3, 3)) / 2, rng.normal(size=(3, 3)), rng.normal(size=(2, 3))
    D = rng.normal(size=(2, 3)) * [[1], [0]]
    Q, R, rate, P = np.array([[2, 0.5], [0.5, 1]]), np.diag([0.3, 0.2]), 0.4, np.diag([1, 2, 3])
    mpc = LinearMPC(
        (A, B, C, D), horizon=5, Q=Q, R=[0.3, 0.2], R_rate=rate, terminal_cost=P,
        u_min=-1, u_max=[1, 0.6], du_min=-0.5, du_max=0.4, x_max=[np.inf, 0.8, np.inf],
        y_min=-0.3, y_max=0.5, soft={"y": 20, "y1": 50, "x": 5}, soft_linear={"x1": 2},
        tracking=True, disturbances=[1], blocking=[1, 2, 1],
    )  # fmt: skip
    x0, r, d, previous = rng.normal(size=3), rng.normal(size=2), rng.normal(), rng.random(2) / 2
    rest = np.block([[A - np.eye(3), B[:, [0, 2]]], [C, D[:, [0, 2]]]])
    x_s, u_s = np.split(np.linalg.solve(rest, np.r_[-B[:, 1] * d, r - D[:, 1] * d]), [3])

    def simulate(v):
        s_x, s_y = v[6], v[7:]
        cost, rows = 5 * s_x**2 + 2 * s_x + [20, 50] @ s_y**2, [-v[6:]]
        x, last = x0, previous
        for u in v[:6].reshape(3, 2)[[0, 1, 1, 2, 2]]:
            inputs, change = [u[0], d, u[1]], u - last
            y, x, last = C @ x + D @ inputs, A @ x + B @ inputs, u
            cost += (y - r) @ Q @ (y - r) + (u - u_s) @ R @ (u - u_s) + rate * change @ change
            limited = np.array([y[0], C[1] @ x])
            rows += [u - [1, 0.6], -1 - u, change - 0.4, -0.5 - change, [x[1] - 0.8 - s_x]]
            rows += [limited - 0.5 - s_y, -0.3 - limited - s_y]
        return cost + (x - x_s) @ P @ (x - x_s), np.concatenate(rows)

    expected, cost = minimise_black_box(simulate, 9)
    theta = mpc.theta(x0, reference=r, disturbance=d, previous_input=previous)
    found = solve_at(mpc.problem, theta)
    np.testing.assert_allclose(found, expected, atol=1e-6)
    assert mpc.problem.cost(found, theta) == pytest.approx(cost)


def test_the_lqr_terminal_cost_gives_the_lqr_where_no_bound_is_active():
    P = scipy.linalg.solve_discrete_are(A, B, np.eye(2), [[0.1]])
    problem = LinearMPC((A, B), **BASIC | {"horizon": 1}, terminal_cost="lqr").problem
    K = np.linalg.solve(0.1 + B.T @ P @ B, B.T @ P @ A)
    np.testing.assert_allclose(np.linalg.solve(problem.H, problem.F), K)


def test_the_lqr_terminal_cost_stands_for_a_long_horizon_with_rates_and_feedthrough():
    system = (0.9 * A, np.c_[B, [1, 0]], [[1, 0]], [[0.3, 0.1]])
    options = {"Q": 2, "R": 0.1, "R_rate": 0.7, "tracking": True, "disturbances": 1}
    short = LinearMPC(system, horizon=1, terminal_cost="lqr", **options).problem
    long = LinearMPC(system, horizon=80, **options).problem
    gains = [np.linalg.solve(problem.H, problem.F)[0] for problem in (short, long)]
    np.testing.assert_allclose(*gains, rtol=1e-7)


def test_tracking_leaves_no_offset_under_a_measured_disturbance():
    system = ([[0.9, 0.2], [0, 0.7]], [[0, 0.3], [1, 0]])
    mpc = LinearMPC(system, **BASIC, tracking=[0], disturbances=[1], u_min=-2, u_max=2)
    (A, B, _, _), x = mpc.model, np.zeros(2)
    for _ in range(200):
        u = solve_at(mpc.problem, mpc.theta(x, reference=3, disturbance=-1))[0]
        x = A @ x + B @ [u, -1]
    assert x[0] == pytest.approx(3)


def test_the_lqr_terminal_set_holds_the_states_that_the_lqr_keeps_within_bounds():
    bounds = {"u_min": -1, "u_max": 0.5, "x_min": -4, "x_max": [4, 0.8]}
    problem = LinearMPC((A, B), horizon=1, Q=1, R=10, terminal_set="lqr", **bounds).problem
    P = scipy.linalg.solve_discrete_are(A, B, np.eye(2), [[10]])
    K = -np.linalg.solve(10 + B.T @ P @ B, B.T @ P @ A)
    starts = np.random.default_rng(0).uniform(-3, 3, (2, 500))
    x, kept = A @ starts, True
    for _ in range(100):
        u = (K @ x)[0]
        kept &= (u >= -1) & (u <= 0.5) & (np.abs(x) <= 4).all(axis=0) & (x[1] <= 0.8)
        x = (A + B @ K) @ x
    rows = [name.startswith("terminal") for name in problem.row_names]
    inside = (problem.b[rows, None] + problem.B[rows] @ starts >= 0).all(axis=0)
    assert 20 < kept.sum() < 480
    np.testing.assert_array_equal(inside, kept)


def test_a_given_terminal_set_holds_the_last_state():
    mpc = LinearMPC((A, B), **BASIC, terminal_set=(np.r_[np.eye(2), -np.eye(2)], 0))
    x = np.array([3.0, 1.0])
    for u in solve_at(mpc.problem, x):
        x = A @ x + B[:, 0] * u
    np.testing.assert_allclose(x, 0, atol=1e-9)


def test_continuous_and_discrete_systems_give_the_same_controller():
    continuous = ([[0, 1], [0, 0]], [[0], [1]], np.eye(2), np.zeros((2, 1)))
    expected = LinearMPC((A, B), **BASIC).problem
    for system, options in [
        (continuous, {"continuous": True, "sample_time": 1}),
        (scipy.signal.StateSpace(*continuous), {"sample_time": 1}),
        (scipy.signal.StateSpace(A, B, *continuous[2:], dt=1), {}),
    ]:
        np.testing.assert_allclose(LinearMPC(system, **BASIC, **options).problem.F, expected.F)


def test_python_control_systems_bring_their_time_base_and_labels():
    control = pytest.importorskip("control")
    system = control.ss([[0, 1], [0, 0]], [[0], [1]], np.eye(2), 0, states=["p", "v"], inputs="f")
    mpc = LinearMPC(system, **BASIC, sample_time=1)
    np.testing.assert_allclose(mpc.model[1], B)
    assert (mpc.problem.parameter_names, mpc.problem.variable_names[1]) == (("p", "v"), "f[1]")
    lag = LinearMPC(control.tf(1, [1, 1]), **BASIC, sample_time=0.5)
    assert lag.model[0].item() == pytest.approx(np.exp(-0.5))


def test_parameters_variables_and_rows_are_named_and_ranged():
    problem = LinearMPC(
        (A, B, [1, 0]), **BASIC, u_max=1, du_min=-0.5, x_min=[-9, -2], soft={"speed": 1},
        tracking=True, blocking=[3, 1], ranges={"reference": (-3, None)},
        state_names=["place", "speed"], input_names=["force"], output_names=["gap"],
    ).problem  # fmt: skip
    assert problem.parameter_names == ("place", "speed", "gap_ref", "force_prev")
    assert problem.variable_names == ("force[0]", "force[3]", "speed_slack")
    assert problem.row_names[1:3] == ("force[3] <= 1", "force_rate[0] >= -0.5")
    assert problem.theta_min.tolist() == [-9, -np.inf, -3, -np.inf]
    assert problem.theta_max.tolist() == [np.inf, np.inf, np.inf, 1]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"system": A}, "system must be"),
        ({"system": (A, np.ones((3, 1)))}, "B must have shape"),
        ({"system": scipy.signal.lti([1], [1, 1])}, "needs a sample_time"),
        ({"system": scipy.signal.dlti([1], [1, 1], dt=2), "sample_time": 1}, "with step 2"),
        ({"sample_time": 0.1}, "continuous=True"),
        ({"horizon": 0}, "horizon"),
        ({"Q": [1, -1]}, "Q must be positive semidefinite"),
        ({"Q": [0, 1], "terminal_cost": "lqr"}, "no stabilising"),
        ({"terminal_set": "lqr", "u_min": 0}, "strictly inside"),
        ({"u_min": 1, "u_max": 0}, "u_min"),
        ({"du_min": 0.1}, "du_min"),
        ({"blocking": [3, 3]}, "blocking covers 6"),
        ({"soft": {"y": 1}, "x_max": 1}, "choose from x, x0, x1"),
        ({"tracking": ["z"]}, "'z' is not one of y0, y1"),
        ({"disturbances": [0]}, "at least one input"),
        ({"ranges": {"reference": (0, 1)}}, "ranges"),
        ({"state_names": ["a"]}, "state_names"),
    ],
)
def test_a_bad_design_is_refused_with_its_cause(change, message):
    with pytest.raises(InputError, match=message):
        LinearMPC(**{"system": (A, B)} | BASIC | change)


def test_theta_takes_exactly_the_parts_of_the_design():
    mpc = LinearMPC((A, B), **BASIC, R_rate=1)
    with pytest.raises(InputError, match="needs previous_input"):
        mpc.theta([0, 0])
    with pytest.raises(InputError, match="no use for reference"):
        mpc.theta([0, 0], reference=1, previous_input=0)
