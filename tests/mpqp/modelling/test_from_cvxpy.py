"""`from_cvxpy`, against CVXPY's own solves."""

import pickle
import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest

import mpqp

RANDOM = np.random.default_rng(0)
M, W = RANDOM.normal(size=(4, 3)), RANDOM.normal(size=(2, 3))


def least_squares():
    x, b = cp.Variable(3, name="x", nonneg=True), cp.Parameter(4, name="b")
    return cp.Minimize(cp.sum_squares(M @ x - b)), [], {"b": (-1, 1)}


def lasso():
    x, b = cp.Variable(3, name="x"), cp.Parameter(4, name="b")
    weight = cp.Parameter(name="weight", nonneg=True)
    cost = cp.sum_squares(M @ x - b) + weight * cp.norm1(x)
    return cp.Minimize(cost), [], {"weight": (0, 2), "b": (-1, 1)}


def portfolio():
    w, gain = cp.Variable(3, name="w", bounds=[0, 0.6]), cp.Parameter(3, name="gain")
    utility = gain @ w - cp.quad_form(w, M.T @ M / 10) + 3 * gain[1] - 2
    return cp.Maximize(utility), [cp.sum(w) == 1], {"gain": (0, [1, 2, 3])}


def matrices():
    X, T = cp.Variable((2, 3), name="X", nonpos=True), cp.Parameter((2, 3), name="T")
    cost = cp.sum_squares(cp.multiply(W, X) - T) + cp.sum_squares(X)
    return cp.Minimize(cost), [X[0, 1] + 2 * X[1, 0] <= T[0, 2]], {"T": (-1 - W**2, 1)}


def structured():
    S, D = cp.Variable((2, 2), name="S", symmetric=True), cp.Variable((2, 2), name="D", diag=True)
    U, V = cp.Parameter((2, 2), name="U", symmetric=True), cp.Parameter((2, 2), name="V", diag=True)
    cost = cp.sum_squares(S - W[:, :2] @ U) + cp.sum_squares(D + S - V)
    return cp.Minimize(cost), [S[1, 0] <= 0.1, D[1, 1] >= 0], {"U": (-1, 1), "V": (1, 2)}


def piecewise():
    x, p = cp.Variable(3, name="x"), cp.Parameter(2, name="p", nonpos=True)
    cost = cp.sum(cp.huber(W @ x - p, 0.3)) + cp.pos(x[0] + p[1]) + cp.max(cp.abs(x))
    limits = [cp.norm1(x[:2]) <= 1 + p[0], cp.norm_inf(x) <= 0.8, cp.cumsum(x) >= -0.5]
    return cp.Minimize(cost + cp.sum_squares(x) / 10), limits, {"p": (-1.2, 0)}


def terms_in_theta():
    x, p = cp.Variable(name="x"), cp.Parameter(2, name="p", bounds=[1, 4])
    cost = cp.square(x - p[0]) + cp.sum_squares(p) + cp.abs(p[1] - 2) + 5 * p[0] + 7
    return (
        cp.Minimize(cost + (p[1] - 2 * p[0] + 1) ** 2),
        [x <= p[1], x <= np.inf, p[0] <= 3],
        {"p": (0, 5)},
    )


def tracking():
    x, r = cp.Variable(3, name="x"), cp.Parameter(3, name="r")
    cost = cp.quad_form(x - r, M.T @ M) + r @ x + cp.abs(r[0] - 0.3)
    return cp.Minimize(cost), [x[0] >= cp.abs(r[1]), cp.sum(x) <= 1], {"r": (-1, 1)}


def dispatch():
    power, demand = cp.Variable(3, name="power"), cp.Parameter(name="demand [W]")
    price = cp.Parameter(name="price")
    cost = 1e-5 * power[0] + 4.5e-5 * power[1] + price * power[2]
    limits = [power >= 0, power <= [4e7, 5e7, 6e7], cp.sum(power) == demand]
    return cp.Minimize(cost), limits, {demand: (0, 1.6e8), price: (2e-5, 8e-5)}


def room_in_kelvin():
    T, heat = cp.Variable(5, name="T"), cp.Variable(4, name="heat", bounds=[0, 3000])
    now, outside = cp.Parameter(name="now"), cp.Parameter(name="outside")
    limits = [T[0] == now, T[1:] == 0.9 * T[:-1] + 0.1 * outside + heat / 1000, T[1:] <= 295]
    cost = cp.sum_squares(T - 294) + 1e-7 * cp.sum_squares(heat)
    return cp.Minimize(cost), limits, {"now": (285, 298), "outside": (260, 290)}


def fixed_factor():
    x, a, b = cp.Variable(2, name="x"), cp.Parameter(2, name="a"), cp.Parameter(name="b")
    limits = [a[0] * x[0] + x[1] <= b]
    return cp.Minimize(cp.sum_squares(x - a)), limits, {"a": ([3, 0], [3, 1]), "b": (0, 12)}


def commitment():
    power, on = cp.Variable(3, name="power"), cp.Variable(3, name="on", boolean=True)
    demand = cp.Parameter(name="demand")
    limits = [power >= on, power <= cp.multiply([2, 3, 4], on), cp.sum(power) == demand]
    return cp.Minimize([3, 2, 1] @ power + [0.1, 2.3, 6.7] @ on), limits, {"demand": (0, 10)}


def partly_boolean():
    X = cp.Variable((2, 2), name="X", boolean=[(0, 1), (1, 1)])
    level, p = cp.Variable(name="level"), cp.Parameter(2, name="p")
    cost = cp.norm1(X - cp.vstack([p, 1 - 2 * p])) + cp.abs(level - p[0])
    # Earlier releases compile a FiniteSet only for conic solvers.
    finite = tuple(map(int, cp.__version__.split(".")[:2])) >= (1, 9)
    return cp.Minimize(cost), [cp.FiniteSet(level, [-1, 0.5, 2])] * finite, {"p": (-1, 2)}


CASES = [
    least_squares, lasso, portfolio, matrices, structured, piecewise, terms_in_theta, tracking,
    dispatch, room_in_kelvin, fixed_factor, commitment, partly_boolean,
]  # fmt: skip


def dense(value):
    return value.toarray() if hasattr(value, "toarray") else value


@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore:You are solving a parameterized")
@pytest.mark.parametrize("case", CASES)
def test_the_law_gives_the_optimum_and_the_value_that_cvxpy_finds(case):
    objective, constraints, ranges = case()
    problem = cp.Problem(objective, constraints)
    model = mpqp.from_cvxpy(problem, ranges)
    law, random, solved = mpqp.solve(model.problem), np.random.default_rng(1), 0
    assert law.status == "complete"
    for _ in range(9):
        for leaf in problem.parameters():
            low, high = ranges.get(leaf) or ranges[leaf.name()]
            leaf.value = dense(leaf.project(np.array(random.uniform(low, high, leaf.shape))))
        theta = model.theta(**{leaf.name(): leaf.value for leaf in problem.parameters()})
        problem.solve(cp.SCIPY if problem.is_mixed_integer() or case is dispatch else cp.CLARABEL)
        if problem.status == "infeasible":
            assert law.locate(theta) is None
            continue
        solved += 1
        sign = -1 if isinstance(objective, cp.Maximize) else 1
        assert sign * law.value(theta) == pytest.approx(problem.value, rel=1e-6, abs=1e-6)
        values = model.values(law.evaluate(theta))
        assert list(values) == [variable.name() for variable in problem.variables()]
        for variable in problem.variables():
            found, expected = values[variable.name()], dense(variable.value)
            assert found.shape == variable.shape
            np.testing.assert_allclose(found, expected, atol=1e-3 * (1 + np.abs(expected).max()))
    assert solved > 3
    before = [np.array(dense(leaf.value)) for leaf in problem.parameters()]
    assert mpqp.from_cvxpy(problem, ranges).problem == model.problem
    np.testing.assert_equal([dense(leaf.value) for leaf in problem.parameters()], before)


def converted(case):
    objective, constraints, ranges = case()
    return mpqp.from_cvxpy(cp.Problem(objective, constraints), ranges)


def test_entries_are_named_row_by_row_and_theta_has_only_those_that_are_free():
    model = converted(structured)
    assert model.problem.variable_names[:4] == ("S[0,0]", "S[0,1]", "S[1,0]", "S[1,1]")
    assert model.problem.parameter_names == ("U[0,0]", "U[0,1]", "U[1,1]", "V[0,0]", "V[1,1]")
    assert converted(lasso).problem.parameter_names[:2] == ("weight", "b[0]")
    assert converted(terms_in_theta).problem.theta_max.tolist() == [4, 4]
    with pytest.raises(mpqp.InputError, match=r"U\[1,0\] must be 2, not 3"):
        model.theta(U=[[1, 2], [3, 4]], V=np.eye(2))


def test_theta_and_values_take_many_points_and_refuse_what_does_not_fit():
    model = pickle.loads(pickle.dumps(converted(lasso)))
    thetas = model.theta(b=np.eye(4)[:2], weight=0.5)
    assert thetas.tolist() == [[0.5, 1, 0, 0, 0], [0.5, 0, 1, 0, 0]]
    assert model.values(mpqp.solve(model.problem).evaluate(thetas))["x"].shape == (2, 3)
    for values, message in [
        ({"b": np.ones(4)}, "weight is missing"),
        ({"b": np.ones(3), "weight": 1}, r"b must have shape \(4,\)"),
        ({"c": 1}, "'c' is not one of weight, b"),
        ({"b": np.eye(4), "weight": [1, 2]}, "different numbers"),
    ]:
        with pytest.raises(mpqp.InputError, match=message):
            model.theta(**values)
    with pytest.raises(mpqp.InputError, match="x must have 6 entries"):
        model.values([1, 2])


def test_the_users_values_stay_and_need_no_names_or_ranges():
    x, given, empty = cp.Variable(), cp.Parameter(value=3.0), cp.Parameter(nonneg=True)
    model = mpqp.from_cvxpy(cp.Problem(cp.Minimize((x - given) ** 2), [x <= empty]))
    assert (given.value, empty.value, x.value) == (3, None, None)
    assert model.problem.theta_min.tolist() == [-np.inf, 0]
    theta = model.theta(**{given.name(): 1e3, empty.name(): 20})
    assert model.values(mpqp.solve(model.problem).evaluate(theta)) == {x.name(): 20}


def test_auxiliary_variables_stay_out_of_merged_laws_and_of_code_even_after_saving(tmp_path):
    problem = converted(lasso).problem
    mpqp.write_problem(problem, tmp_path / "lasso.json")
    mpqp.solve(mpqp.read_problem(tmp_path / "lasso.json")).save(tmp_path / "lasso.h5")
    law = mpqp.load(tmp_path / "lasso.h5")
    assert law.problem == problem
    assert law.merged().variables == law.merged("x").variables == ("x[0]", "x[1]", "x[2]")
    header = mpqp.export_c(law, tmp_path / "lasso.c").header.read_text()
    assert "theta[4]: b[3]" in header
    assert "LASSO_VARIABLES 3" in header


def test_a_controller_has_the_regions_of_the_same_one_written_by_hand():
    A, B, steps = np.array([[1, 1], [0, 1]]), np.array([[0.5], [1]]), 5
    x, u = cp.Variable((2, steps + 1), name="x"), cp.Variable((1, steps), name="u")
    start = cp.Parameter(2, name="start")
    limits = [x[:, 0] == start, x[:, 1:] == A @ x[:, :-1] + B @ u, cp.abs(u) <= 1]
    limits += [cp.norm_inf(x[:, k]) <= 5 for k in range(1, steps + 1)]
    cost = sum(cp.quad_form(x[:, k], np.eye(2)) for k in range(steps + 1)) + cp.sum_squares(u)
    problem = mpqp.from_cvxpy(cp.Problem(cp.Minimize(cost), limits), {"start": (-5, 5)}).problem
    assert problem.n_variables == x.size + u.size
    design = mpqp.LinearMPC(
        (A, B), horizon=steps, Q=1, R=1, terminal_cost=1, u_min=-1, u_max=1, x_min=-5, x_max=5
    )
    assert len(mpqp.solve(problem)) == len(mpqp.solve(design.problem))


x, p = cp.Variable(2, name="x"), cp.Parameter(2, name="p")
gamma, square = cp.Parameter(name="gamma", nonneg=True), cp.sum_squares(x - p)
Q, Z = cp.Parameter((2, 2), name="Q", PSD=True), cp.Variable((2, 2), name="Z", PSD=True)


@pytest.mark.parametrize(
    ("cost", "constraints", "message"),
    [
        (square, [gamma * x[0] <= 1], "gamma multiplies a variable in a constraint"),
        (square, [(1 + 1e-30 * gamma) * x[0] == 1], "gamma multiplies"),
        (square, [(p[0] - p[1]) * x[0] <= 1], "p multiplies"),
        (square + gamma * cp.sum_squares(x), [], "gamma multiplies a variable in a quadratic term"),
        (square + cp.abs(gamma * x[0] - 1), [], "gamma multiplies"),
        (square + cp.quad_form(x, Q), [], "the parameters Q[.]"),
        (square + cp.quad_over_lin(x, gamma), [], "gamma"),
        (square + cp.quad_form(gamma * x, np.eye(2)), [], "gamma"),
        (square + cp.dotsort(x, p), [], "p multiplies a variable"),
        (square, [cp.FiniteSet(x, p)], "takes the parameter p for a constant"),
        (square + cp.trace(Q), [], "the parameter Q is semidefinite"),
        (square, [x >= cp.square(p)], "constraint 0 .* a second-order cone"),
        (square, [x <= [1, np.nan]], "have a NaN"),
        (square, [x <= [1, -np.inf]], "an infinity"),
        (square, [x[0] == np.inf], "an infinity"),
        (square + np.array([np.nan, 1]) @ x, [], "have a NaN"),
        (square, [x >= 0, x <= gamma * p], "constraint 1 breaks CVXPY's DPP rules .* gamma, p"),
        (-square, [], "the objective is not convex"),
        (square, [x >= 0, cp.norm(x) <= 1], "constraint 1 .* a second-order cone"),
        (square + cp.exp(x[0]), [], "the objective .* an exponential cone"),
        (square + cp.trace(Z), [], "the variable Z needs a semidefinite cone"),
        (square + cp.Variable(name="n", integer=True), [], "n must be Boolean or continuous"),
        (square + cp.Variable(name="x"), [], "several variables are called 'x'"),
        (square + cp.abs(cp.Variable(name="c", complex=True)), [], "c is complex"),
        (cp.sum_squares(x), [], "no parameter"),
    ],
)
def test_a_refusal_names_its_cause(cost, constraints, message):
    with pytest.raises(mpqp.InputError, match=message):
        mpqp.from_cvxpy(cp.Problem(cp.Minimize(cost), constraints))
    assert p.value is None


@pytest.mark.parametrize(
    ("ranges", "message"),
    [
        ({"q": (0, 1)}, "'q' is not one of p, gamma"),
        ({"p": 1}, "range of p must be a pair"),
        ({"p": (0, [1, 2, 3])}, r"range of p must have shape \(2,\)"),
        ({"gamma": (-2, -1)}, "gamma .* leave no value"),
        ([(0, 1)], "ranges must be a dict"),
    ],
)
def test_a_bad_range_is_named(ranges, message):
    with pytest.raises(mpqp.InputError, match=message):
        mpqp.from_cvxpy(cp.Problem(cp.Minimize(square + gamma)), ranges)


def test_a_release_of_cvxpy_that_can_give_wrong_laws_is_refused(monkeypatch):
    monkeypatch.setattr(cp, "__version__", "1.7.5")
    with pytest.raises(ImportError, match=r"1\.8 or later, not 1\.7\.5"):
        converted(lasso)


def test_solve_points_a_cvxpy_problem_to_the_conversion():
    with pytest.raises(mpqp.InputError, match=r"CVXPY.*from_cvxpy"):
        mpqp.solve(cp.Problem(cp.Minimize(square)))


def test_importing_the_package_does_not_import_cvxpy():
    code = "import sys, mpqp; sys.exit('cvxpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
