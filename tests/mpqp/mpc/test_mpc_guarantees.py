"""What the LQR's terminal set promises, with tracking and under bounded disturbances."""

import itertools

import numpy as np
import pytest
import scipy.linalg
from mpc_by_simulation import solve_at
from scipy.optimize import linprog

from mpqp import InputError, LinearMPC, vertices

A, B = np.array([[1.0, 1.0], [0.0, 1.0]]), np.array([[0.5], [1.0]])
STABLE = {
    "horizon": 3, "Q": 1, "R": 1, "terminal_cost": "lqr", "terminal_set": "lqr",
    "u_min": -1, "u_max": 1, "x_min": [-5, -2], "x_max": [5, 2],
}  # fmt: skip
TRACKER = STABLE | {"tracking": [0], "ranges": {"reference": (-6, 6)}}
# The reference and the disturbance take the steady state far from the operating point.
RICH = TRACKER | {
    "disturbances": [1], "delay_steps": [1, 0], "du_min": -0.8, "du_max": 0.8, "R_rate": 0.3,
    "constraints": ([0.1, 0], [1, 0.2], 1.6), "operating_point": {"x": [1, 0]}, "u_min": 0,
    "u_max": 2, "preview": {"reference": 2},
    "ranges": {"reference": (-6, 6), "disturbance": (-1.3, -0.7)},
}  # fmt: skip


def extremes(problem, count, seed=0):
    """Yield θ on the edge of the feasible set, at its vertices."""
    rng, n = np.random.default_rng(seed), problem.n_variables
    box = [(None, None)] * n + list(zip(problem.theta_min, problem.theta_max, strict=True))
    for _ in range(count):
        aim = np.r_[np.zeros(n), rng.normal(size=problem.n_parameters)]
        yield linprog(aim, np.c_[problem.A, -problem.B], problem.b - 1e-6, bounds=box).x[n:]


def test_the_gain_the_weight_and_the_set_are_those_of_the_lqr():
    mpc = LinearMPC((A, B), **STABLE, operating_point={"x": [2, 0]})
    P = scipy.linalg.solve_discrete_are(A, B, np.eye(2), [[1]])
    K = -np.linalg.solve(1 + B.T @ P @ B, B.T @ P @ A)
    np.testing.assert_allclose(mpc.P, P)
    np.testing.assert_allclose(mpc.K, K)
    starts = np.random.default_rng(0).uniform(-3, 3, (2, 500))
    z, kept, (G, g) = starts, True, mpc.terminal_set
    for _ in range(50):
        kept &= (abs(K @ z)[0] <= 1) & (abs(z[0] + 2) <= 5) & (abs(z[1]) <= 2)
        z = (A + B @ K) @ z
    np.testing.assert_array_equal(((starts.T + np.array([2, 0])) @ G.T <= g).all(axis=1), kept)


def test_the_gain_and_the_weight_cover_past_and_previous_inputs():
    mpc = LinearMPC(
        (A, np.c_[B, [1, 0]]), horizon=3, Q=1, R_rate=1, terminal_cost="lqr", delay_steps=[2, 0]
    )
    z = np.arange(5.0)
    moves = np.linalg.solve(mpc.problem.H, -mpc.problem.F @ z)
    np.testing.assert_allclose(mpc.K @ z, moves[:2])
    assert z @ mpc.P @ z == pytest.approx(mpc.problem.cost(moves, z))


def test_the_set_for_tracking_holds_what_the_lqr_takes_to_a_reference_inside_the_bounds():
    mpc = LinearMPC((A, B), **TRACKER)
    thetas = np.random.default_rng(0).uniform([-5, -2, -5.2], [5, 2, 5.2], (3000, 3))
    r, (G, g) = thetas[:, 2], mpc.terminal_set
    z, kept = np.array([thetas[:, 0] - r, thetas[:, 1]]), abs(r) <= 4.9
    for _ in range(50):
        kept &= (abs(mpc.K @ z)[0] <= 1) & (abs(z[0] + r) <= 5) & (abs(z[1]) <= 2)
        z = (A + B @ mpc.K) @ z
    assert kept.sum() > 300
    np.testing.assert_array_equal((thetas @ G.T <= g).all(axis=1), kept)


def test_a_tracking_loop_stays_feasible_and_its_cost_falls_by_the_stage_cost():
    mpc = LinearMPC((A, np.c_[B, B]), **RICH)
    problem, loop = mpc.problem, mpc._loop
    for theta in extremes(problem, 12):
        (r, d), bound = theta[4:], np.inf
        for _ in range(40):
            plan = solve_at(problem, theta)
            cost, v = problem.cost(plan, theta), np.r_[plan[0], theta, 1]
            assert cost <= bound + 1e-7
            x = A @ theta[:2] + B[:, 0] * (theta[2] + theta[5])
            expected = np.r_[x, plan[0], theta[4], theta[4:]]
            bound, theta = cost - v @ loop.stage_cost @ v, loop.step(theta, plan[:1])
            np.testing.assert_allclose(theta, expected, atol=1e-12)
        np.testing.assert_allclose(theta, [r, 0, -d, r, r, d], atol=1e-4)


def test_a_constant_written_as_a_state_may_have_the_set():
    system = ([[0.9, 1], [0, 1]], [[1], [0]], [[1, 0]])
    mpc = LinearMPC(system, **TRACKER | {"x_min": -3, "x_max": 3})
    for theta in extremes(mpc.problem, 4):
        for _ in range(30):
            theta[0] = 0.9 * theta[0] + theta[1] + solve_at(mpc.problem, theta)[0]
        assert theta[0] == pytest.approx(theta[2], abs=1e-6)


@pytest.mark.parametrize(
    ("inputs", "options"),
    [
        (B, STABLE | {"w_min": [-0.15, -0.05], "w_max": [0.1, 0.15]}),
        (np.c_[B, B], RICH | {"B_w": B, "w_min": -0.03, "w_max": 0.05}),
    ],
)
def test_no_sequence_of_extreme_disturbances_breaks_a_bound_or_feasibility(inputs, options):
    mpc = LinearMPC((A, inputs), **options)
    problem, rich = mpc.problem, "B_w" in options
    sides = np.column_stack([options["w_min"], options["w_max"]])
    pushes = np.array([*itertools.product(*sides)]) @ options.get("B_w", np.eye(2)).T
    nearest = np.inf
    for theta in extremes(problem, 12):
        # Three steps try every sequence, and later ones follow the two costliest.
        reached = [theta]
        for step in range(10):
            scored = []
            for now in reached:
                plan = solve_at(problem, now)
                u, x = plan[0], now[:2]
                room = [5 - abs(x[0]), 2 - abs(x[1]), 1 - abs(u - rich)]
                if rich:
                    room += [0.8 - abs(u - now[2]), 1.6 - 0.1 * x[0] - u - 0.2 * now[5]]
                assert min(room) > -1e-8
                nearest = min(nearest, *room[:2]) if step else nearest
                free = A @ x + B[:, 0] * (now[2] + now[5] if rich else u)
                rest = np.r_[u, now[4], now[4:]] if rich else []
                scored += [(problem.cost(plan, now), np.r_[free + w, rest]) for w in pushes]
            scored.sort(key=lambda pair: -pair[0])
            reached = [after for _, after in scored[: None if step < 3 else 2 * len(pushes)]]
    assert nearest < 1e-5


def test_without_tightening_such_a_disturbance_breaks_the_loop():
    problem = LinearMPC((A, B), **STABLE).problem
    after = [A @ x + B[:, 0] * solve_at(problem, x)[0] + 0.1 for x in extremes(problem, 12)]
    assert any(solve_at(problem, x) is None for x in after)


VOIDING = [
    ({"bounded_steps": {"x": [1, 2]}}, "x0, x1 are looser or absent"),
    ({"u_max": [0.5, 1, 1]}, "u0 are looser"),
    ({"blocking": [1, 2]}, "blocking"),
    ({"binary": "u0"}, "binary"),
]


@pytest.mark.parametrize(("change", "reason"), VOIDING)
def test_an_option_that_voids_the_promise_gets_a_warning_or_with_w_a_refusal(change, reason):
    with pytest.warns(UserWarning, match=f"does not guarantee.*{reason}") as said:
        LinearMPC((A, B), **STABLE | change)
    assert said[0].filename == __file__
    with pytest.raises(InputError, match=reason):
        LinearMPC((A, B), **STABLE | change, w_min=-0.01, w_max=0.01)


def test_a_disturbance_that_no_steady_state_cancels_raises_the_cost_and_gets_a_warning():
    system = (np.diag([0.9, 0.5]), np.eye(2))
    with pytest.warns(UserWarning, match="cost falls, as no steady state") as said:
        mpc = LinearMPC(system, **STABLE, disturbances=[1])
    assert said[0].filename == __file__
    now_and_next = np.array([[0, 0.8, 0.5], [0, 0.9, 0.5]])
    costs = [mpc.problem.cost(solve_at(mpc.problem, t), t) for t in now_and_next]
    assert costs[1] > costs[0]


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"tracking": True}, "every reference"),
        ({"bounded_steps": {"x": [1]}, "soft": {"x": 9}}, "soft bounds on x0, x1"),
    ],
)
def test_another_option_with_which_the_cost_may_rise_gets_a_warning(change, reason):
    with pytest.warns(UserWarning, match=f"cost falls.*{reason}"):
        LinearMPC((A, B), **STABLE | change)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("change", [{}, {"tracking": [0]}, {"tracking": True, "Q": [1e6, 0]}])
def test_a_disturbance_that_the_input_cancels_gets_no_warning(change):
    system = (A, np.c_[B, 1e4 * B / 3], np.diag([1e-3, 7]))
    LinearMPC(system, **STABLE | change, disturbances=[1])


@pytest.mark.parametrize(("reference", "count"), [(2, 6), (4.95, 0)])
def test_a_slice_of_the_set_has_the_vertices_that_linear_programs_find(reference, count):
    G, g = LinearMPC((A, B), **TRACKER).terminal_set
    G, g = G[:, :2], g - G[:, 2] * reference
    points, rays = vertices((G, g))
    assert (len(points), len(rays)) == (count, 0)
    for aim in np.random.default_rng(0).normal(size=(count, 2)):
        assert (points @ aim).min() == pytest.approx(linprog(aim, G, g, bounds=(None, None)).fun)


def test_ranges_that_the_loop_may_leave_get_a_warning():
    with pytest.warns(UserWarning, match="x0 may leave the ranges"):
        LinearMPC((A, B), **STABLE, ranges={"x": ([-1, -2], [1, 2])})


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "change",
    [
        {"u_max": [1, 1, 0.5]},
        {"bounded_steps": {"x": [1]}, "soft": {"x": 9}, "terminal_cost": 1},
        {"bounded_steps": {"x": [2, 3]}, "soft": {"x": 9}, "ranges": {"x": (None, None)}},
        {"x_min": None, "x_max": None, "ranges": {"x": (-99, 99)}},
    ],
)
def test_an_option_that_keeps_the_promise_gets_none(change):
    problem = LinearMPC((A, B), **STABLE | change).problem
    for x in extremes(problem, 4):
        assert solve_at(problem, A @ x + B[:, 0] * solve_at(problem, x)[0]) is not None


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"w_max": 1}, "both w_min and w_max"),
        ({"w_min": 0.1, "w_max": 0.2}, "allow w = 0"),
        ({"w_min": -1, "w_max": 1}, "room for w"),
        ({"w_min": 0, "w_max": 0.1, "terminal_set": None}, "need terminal_set"),
        ({"tracking": [0], "u_min": 0.1}, "strictly inside"),
        ({"system": (np.diag([0.5, 1]), [[1, 0], [0, 1]]), "disturbances": 1}, "ramp"),
    ],
)
def test_a_guarantee_that_cannot_be_given_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        LinearMPC(**{"system": (A, B)} | STABLE | change)
