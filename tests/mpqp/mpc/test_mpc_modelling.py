"""Dead times, general constraints and on/off inputs, against problems with states as variables."""

import ctypes
import itertools

import cvxpy as cp
import manual
import numpy as np
import pytest
import scipy.signal
from compiled_laws import library
from mpc_by_simulation import solve_at

import mpqp
from mpqp import InputError, LinearMPC

ROOM = ([[0.9]], [[0.2]])


@pytest.mark.parametrize("seed", range(4))
def test_dead_times_and_constraints_give_the_problem_with_states_as_variables(seed):
    rng, N, delays = np.random.default_rng(seed), 5, [2, 1, 0]
    A, B, C, D = (rng.normal(size=shape) / 2 for shape in ((2, 2), (2, 3), (2, 2), (2, 3)))
    Gx, Gu = rng.normal(size=(2, 2)), rng.normal(size=(2, 3)) * [[1], [0]]
    x0, u0, g = rng.normal(size=2), rng.normal(size=3) / 4, rng.uniform(-0.5, 0.5, (N, 2))
    mpc = LinearMPC(
        (A, B, C, D), horizon=N, Q=2, R=0.3, R_rate=0.2, terminal_cost=[1, 3], du_max=0.6,
        u_min=-1, u_max=1, delay_steps=delays, disturbances=[1], preview={"disturbance": 3},
        constraints=(Gx, Gu, g), soft={"constraints": 30}, tracking=True, blocking=[1, 1, 3],
        operating_point={"x": x0, "u": u0},
    )  # fmt: skip
    start, r, d = rng.normal(size=2), rng.normal(size=2), rng.normal(size=3)
    past = rng.uniform(-1, 1, (2, 3))
    x, moves, s = cp.Variable((N + 1, 2)), cp.Variable((3, 2)), cp.Variable(2, nonneg=True)
    u = {k: [moves[min(k, 2), 0], d[min(k, 2)], moves[min(k, 2), 1]] for k in range(N)}
    u |= {-2: past[0], -1: past[1]}

    def target(k):
        rest = np.block([[A - np.eye(2), B[:, ::2]], [C, D[:, ::2]]])
        side = np.r_[0, 0, r - C @ x0 - D @ u0] - np.r_[B[:, 1], D[:, 1]] * (d[min(k, 2)] - u0[1])
        return np.split(np.linalg.solve(rest, side) + np.r_[x0, u0[::2]], 2)

    cost = 30 * cp.sum_squares(s) + [1, 3] @ cp.square(x[N] - target(N)[0])
    rows = [x[0] == start, cp.abs(moves) <= 1]
    for k in range(N):
        now, acting = cp.hstack(u[k]), cp.hstack([u[k - n][j] for j, n in enumerate(delays)])
        change = (now - cp.hstack(list(u[k - 1])))[::2]
        rows += [x[k + 1] - x0 == A @ (x[k] - x0) + B @ (acting - u0), change <= 0.6]
        rows += [cp.hstack([Gx[0] @ x[k] + Gu[0] @ now, Gx[1] @ x[k + 1]]) <= g[k] + s]
        cost += 2 * cp.sum_squares(C @ x[k] + D @ acting - r) + 0.2 * cp.sum_squares(change)
        cost += 0.3 * cp.sum_squares(now[::2] - target(k)[1])
    best = cp.Problem(cp.Minimize(cost), rows).solve("CLARABEL")
    theta = mpc.theta(start, reference=r, disturbance=d, past_inputs=past)
    found = solve_at(mpc.problem, theta)
    np.testing.assert_allclose(found, np.r_[moves.value.ravel(), s.value], atol=1e-4)
    assert mpc.problem.cost(found, theta) == pytest.approx(best, rel=1e-6)


def test_the_past_is_named_ranged_and_stored_once():
    problem = LinearMPC(
        ([[0.9]], [[1, 1, 1]]), horizon=4, Q=1, R_rate=1, u_min=0, u_max=[2, 3], disturbances="u2",
        delay_steps={"u0": 2, "u2": 1}, ranges={"disturbance": (-1, 1)}, binary="u1",
        min_on_steps=3, min_off_steps=2,
    ).problem  # fmt: skip
    names = "x0", "u0[-2]", "u0[-1]", "u2[-1]", "u2", "u1_prev", "u1_hold"
    assert problem.parameter_names == names
    assert problem.theta_min[1:].tolist() == [0, 0, -1, -1, 0, -2]
    assert problem.theta_max[1:].tolist() == [2, 2, 1, 1, 3, 3]


def runs(values):
    """Return (value, length) of each run that has ended."""
    return [(value, len(list(run))) for value, run in itertools.groupby(values)][:-1]


@pytest.mark.parametrize(
    ("on", "off", "blocks"),
    [(3, 2, [1] * 5), (1, 4, [1] * 5), (4, 1, [1, 2, 1, 3]), (6, 2, [2, 1])],
)
def test_the_rows_allow_exactly_the_sequences_that_keep_the_least_times(on, off, blocks):
    mpc = LinearMPC(
        ROOM, horizon=sum(blocks), Q=1, u_min=1, u_max=4, binary="u0", blocking=blocks,
        min_on_steps=on, min_off_steps=off,
    )  # fmt: skip
    problem = mpc.problem
    for last, age in itertools.product((1, 4), range(1, 8)):
        past = [5 - last] * 9 + [last] * age
        theta = mpc.theta(0, past_inputs=past)
        for flags in itertools.product((0, 1), repeat=len(blocks)):
            v = np.r_[1 + 3 * np.array(flags), flags]
            np.testing.assert_array_equal(problem.A_eq @ v, problem.b_eq)
            whole = past + np.repeat(v[: len(blocks)], blocks).tolist()
            kept = all(length >= (on if value == 4 else off) for value, length in runs(whole))
            assert (problem.A @ v <= problem.b + problem.B @ theta).all() == kept


def test_a_heat_pump_gets_the_best_of_all_sequences_with_a_relaxed_tail():
    mpc = LinearMPC(
        ROOM, horizon=4, Q=1, R=0.01, R_rate=0.02, u_min=0, u_max=5, x_min=19.8, soft={"x": 9},
        binary=["u0"], min_on_steps=2, binary_steps=3, operating_point={"x": 20, "u": 2},
        ranges={"x": (17, 23)},
    )  # fmt: skip
    law, rng = mpqp.solve(mpc.problem, workers=1), np.random.default_rng(0)
    for start, past in zip(rng.uniform(18, 22, 24), itertools.cycle(([0, 0], [0, 5], [5, 5]))):
        plans = np.array([
            [*first, last]
            for first in itertools.product((0, 5), repeat=3)
            for last in np.linspace(0, 5, 501)
            if (5, 1) not in runs([*past, *first, last])[1:]
        ])  # fmt: skip
        x = scipy.signal.lfilter([1], [1, -0.9], np.c_[[start - 20] * len(plans), plans / 5 - 0.4])
        cost = (
            x[:, :4] ** 2 + (plans - 2) ** 2 / 100 + np.diff(plans, prepend=past[1]) ** 2 / 50
        ).sum(1)
        cost += 9 * np.maximum(-0.2 - x[:, 1:].min(axis=1), 0) ** 2
        theta = mpc.theta(start, past_inputs=past)
        assert law.value(theta) == pytest.approx(cost.min(), abs=2e-3)
        np.testing.assert_allclose(law.evaluate(theta)[:4], plans[cost.argmin()], atol=0.01)


def test_least_times_hold_across_the_steps_of_a_loop_with_a_dead_time():
    mpc = LinearMPC(
        ROOM, horizon=4, Q=1, terminal_cost=1, u_min=0, u_max=5, binary="u0", min_on_steps=3,
        min_off_steps=4, delay_steps=1, operating_point={"u": 2}, ranges={"x": (-9, 9)},
    )  # fmt: skip
    law, w = mpqp.solve(mpc.problem, workers=1), np.random.default_rng(0).normal(0, 0.4, 200)
    table = mpc.simulate(law, 3, 200, past_inputs=[0, 5], w=w)
    lengths = runs([5, *table.u0.round(9)])
    assert {value for value, _ in lengths} == {0, 5}
    assert [min(n for value, n in lengths if value == level) for level in (5, 0)] == [3, 4]


def test_c_that_follows_the_manual_runs_the_loop_with_least_times(tmp_path):
    mpc = LinearMPC(
        ROOM, horizon=4, Q=1, R_rate=0.01, u_min=0, u_max=5, binary="u0", min_on_steps=3,
        min_off_steps=2, operating_point={"u": 2}, ranges={"x": (-9, 9)},
    )  # fmt: skip
    law = mpqp.solve(mpc.problem, workers=1)
    export = mpqp.export_c(law, tmp_path / "pump.c", variables="u0[0]")
    with export.source.open("a") as file:
        file.write(f"""
            void loop(double moves[40]) {{
                double theta[3] = {{2, 0, -1}}, u, u_min = 0, u_max = 5;
                int hold = -1, min_on_steps = 3, min_off_steps = 2;
                for (int k = 0; k < 40 && pump_evaluate(theta, &u) >= 0; k++) {{
                    {dict(manual.blocks(manual.ROOT / "docs" / "mpc.md"))["c"]}
                    theta[0] = 0.9 * theta[0] + 0.2 * (u - 2);
                    theta[1] = moves[k] = u;
                    theta[2] = hold;
                }}
            }}
        """)
    library(export, "-std=c99 -fno-stack-protector").loop(moves := (ctypes.c_double * 40)())
    np.testing.assert_allclose(moves, mpc.simulate(law, 2, 40)["u0"], atol=1e-9)
    assert min(n for value, n in runs(moves) if value > 1) == 3


def test_an_index_in_binary_counts_all_inputs_as_the_default_names_do():
    options = {"horizon": 1, "Q": 1, "u_min": 0, "u_max": 1, "disturbances": [0]}
    system = ([[0.9]], [[1, 2, 3]])
    assert LinearMPC(system, **options, binary=[1]).problem.variable_names[-1] == "u1_on[0]"
    with pytest.raises(InputError, match="u0 is a measured disturbance"):
        LinearMPC(system, **options, binary=[0])


def test_a_simulation_is_the_loop_that_one_writes_by_hand():
    A, B, C = np.array([[0.8, 0.2], [0, 0.6]]), np.array([[0.1, 0], [0, 0.5]]), np.array([[1, 0]])
    mpc = LinearMPC(
        (A, B, C, [[0.2, 0.1]]), horizon=3, Q=1, R_rate=0.1, u_min=0, u_max=3, tracking=True,
        disturbances=[0], offset_free=True, preview={"reference": 2}, delay_steps=[1, 2],
        operating_point={"x": [1, 2], "u": [0, 1]}, terminal_cost="lqr",
    )  # fmt: skip
    law, observer = mpqp.solve(mpc.problem, workers=1), mpc.observer(1, 1)
    rng, r = np.random.default_rng(0), np.repeat([1.5, 2, 1.2], [5, 5, 140])
    d, w, v = (rng.normal(size=(150, n)) * (np.arange(150) < 15)[:, None] / 9 for n in (1, 2, 1))
    table = mpc.simulate(
        law, [1, 2], 150, reference=r, disturbance=d, plant=(0.9 * A, 1.2 * B), w=w, v=v,
        observer=observer,
    )  # fmt: skip
    x, past, estimate = np.zeros(2), [[d[0, 0], 1]] * 2, [1, 2, 1, 1, d[0, 0], 0]
    for k in range(20):
        theta = mpc.theta(estimate, reference=r[k : k + 2], disturbance=d[k])
        known = np.r_[estimate[:2], estimate[-1]]
        same = mpc.theta(known, reference=r[k : k + 2], disturbance=d[k], past_inputs=past)
        np.testing.assert_allclose(same, theta, atol=1e-12)
        past.append([d[k, 0], law.evaluate(theta)[0]])
        acting, then = np.array([[past[j][0], past[j - 1][1] - 1] for j in (-2, -1)])
        y = 1.1 + x[0] + acting @ [0.2, 0.1]
        row = [x[0] + 1, x[1] + 2, *past[-1], y, r[k], *known]
        np.testing.assert_allclose(table.loc[k], row, atol=1e-9)
        x = 0.9 * A @ x + 1.2 * B @ acting + w[k]
        estimate = observer.update(estimate, past[-1], 1.1 + x[0] + then @ [0.2, 0.1] + v[k])
    assert " ".join(table) == "x0 x1 u0 u1 y0 y0_ref x0_estimate x1_estimate u1_offset"
    assert table.y0.iloc[-1] == pytest.approx(1.2, abs=1e-4)


def test_a_plant_may_be_a_function_or_of_another_order_and_the_law_merged():
    mpc = LinearMPC(
        ([[-1]], [[1]]), continuous=True, sample_time=0.5, horizon=3, Q=1, R=1, u_min=0, u_max=2,
        tracking=True, offset_free=True,
    )  # fmt: skip
    law = mpqp.solve(mpc.problem, workers=1).merged("u0[0]")
    for plant, rest in (
        (lambda x, u: 0.6 * x + 0.5 * np.sqrt(u.clip(0)), 0.64),
        (scipy.signal.lti([2], [0.2, 1.2, 1]), 0.5),
    ):
        table = mpc.simulate(law, 0, 80, reference=1, plant=plant, observer=mpc.observer(1, 1))
        np.testing.assert_allclose(table[["y0", "u0"]].iloc[-1], [1, rest], atol=1e-4)


def test_beside_a_continuous_model_a_plant_must_state_its_time_base():
    mpc = LinearMPC(([[-1]], [[1]]), continuous=True, sample_time=0.5, horizon=2, Q=1, R=1)
    law = mpqp.solve(mpc.problem, workers=1)
    with pytest.raises(InputError, match="matrices do not say"):
        mpc.simulate(law, 1, 3, plant=mpc.model)
    for plant in scipy.signal.StateSpace(-1, 1, 1, 0), scipy.signal.StateSpace(*mpc.model, dt=0.5):
        np.testing.assert_allclose(mpc.simulate(law, 1, 3, plant=plant), mpc.simulate(law, 1, 3))


def test_a_plant_with_another_sample_time_is_refused():
    model, plant = (scipy.signal.dlti(*ROOM, 1, 0, dt=dt) for dt in (1, 2))
    mpc = LinearMPC(model, horizon=2, Q=1, R=1)
    with pytest.raises(InputError, match="plant: sample_time is 1, but"):
        mpc.simulate(mpqp.solve(mpc.problem, workers=1), 0, 3, plant=plant)


def test_a_zero_stands_for_a_side_of_the_constraints():
    short, full = (
        LinearMPC(([[0.9]], [[1, 2]]), horizon=2, Q=1, constraints=(on_x, [[1, 1], [1, -1]], 1))
        for on_x in (0, [[0], [0]])
    )
    assert short.problem == full.problem


@pytest.fixture(scope="module")
def bounded():
    mpc = LinearMPC(ROOM, horizon=2, Q=1, R=1, u_min=0, u_max=1, x_max=3)
    return mpc, mpqp.solve(mpc.problem, workers=1)


def test_a_simulation_names_the_step_without_an_answer(bounded):
    mpc, law = bounded
    with pytest.raises(mpqp.InfeasibleError, match=r"no answer in step 3: .* x0 must be between"):
        mpc.simulate(law, 0, 5, w=[0, 0, 4, 0, 0])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"law": None}, "law must be"),
        ({"steps": 0}, "steps"),
        ({"reference": 1}, "no use for reference"),
        ({"past_inputs": 1}, "no use for past_inputs"),
        ({"w": [1, 2]}, "at least 5"),
        ({"v": 1}, "need an observer"),
        ({"plant": scipy.signal.dlti([1], [1, -0.5])}, "other states"),
        ({"plant": ([[1]], [[1, 1]], [[1]])}, "numbers of outputs and inputs"),
        ({"plant": lambda x, u: x * np.nan}, "after step 0"),
    ],
)
def test_a_bad_simulation_is_refused_with_its_cause(bounded, change, message):
    with pytest.raises(InputError, match=message):
        bounded[0].simulate(**{"law": bounded[1], "x": 0, "steps": 5} | change)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"delay_steps": 4}, "does not act within"),
        ({"delay_steps": 0.5}, "delay_steps of u0"),
        ({"delay_steps": [1, 1]}, "one for each of u0"),
        ({"constraints": (1, 1)}, r"must be \(G_x, G_u, g\)"),
        ({"constraints": (1, [1, 1], 0)}, "G_u in constraints"),
        ({"min_on_steps": 2}, "need inputs in binary"),
        ({"binary": 0, "u_max": None}, "finite u_min"),
        ({"binary": 0, "bounded_steps": {"u": [0]}}, "same in all steps"),
        ({"binary": 0, "du_max": 0.5}, "keep u0 from switching"),
        ({"binary": 0, "min_off_steps": 3, "binary_steps": 2}, "at least 3"),
    ],
)
def test_a_bad_model_is_refused_with_its_cause(change, message):
    with pytest.raises(InputError, match=message):
        LinearMPC(ROOM, **{"horizon": 4, "Q": 1, "u_min": 0, "u_max": 1} | change)


def test_an_on_off_move_is_exactly_one_of_its_levels():
    mpc = LinearMPC(
        (0.9, 1 / 3700), horizon=3, Q=1, R_rate=1e-7, u_min=500, u_max=3700, binary="u0",
        operating_point={"x": 21, "u": 1850}, ranges={"x": (17, 25)},
    )  # fmt: skip
    law = mpqp.solve(mpc.problem)
    assert set(law.evaluate(law.partition.centers)[:, 0]) == {500, 3700}
