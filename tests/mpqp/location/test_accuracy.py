"""A complete law is right whatever the units, the state basis and the rounding in its data."""

import dataclasses
import shutil

import numpy as np
import plants
import pytest
from compiled_laws import TYPES, compiled
from design_checks import DOUBLE, SINGLE, faults, probes
from physical_designs import Design, Statement
from pointwise import daqp_optimum, margins, rows_at, sample
from random_problems import KINDS

import mpqp

needs_gcc = pytest.mark.skipif(not shutil.which("gcc"), reason="needs gcc")
STEEP = {
    "quadrotor": plants.quadrotor,
    "ball at 30 ms": lambda: plants.ball(0.03),
    "ball at 10 ms": lambda: plants.ball(0.01),
}


def evaluator(law, target, folder):
    if target == "Python":
        return law.evaluate
    export = mpqp.export_c(law, folder / "law.c", precision=target)
    function = compiled(export, TYPES[target], law.problem.n_variables)
    return lambda thetas: function(thetas)[1].astype(float)


@pytest.mark.parametrize("seeds", [range(20), range(20, 40), range(40, 60)], ids=str)
def test_physical_designs_give_the_optimum_of_an_independent_formulation(seeds):
    for seed in seeds:
        random = np.random.default_rng(seed)
        statement = Statement.draw(Design.draw(random), random)
        law = mpqp.solve(statement.problem, workers=1)
        thetas = probes(statement, law, law.evaluate, random, 10)
        assert law.complete, seed
        assert faults(statement, thetas, law.evaluate(thetas), DOUBLE) == [], seed


@needs_gcc
@pytest.mark.parametrize("precision", TYPES)
@pytest.mark.parametrize("seed", [2, 4, 9, 17, 21, 23, 24, 36, 51, 202, 316])
def test_their_exported_code_does_too(seed, precision, tmp_path):
    random = np.random.default_rng(seed)
    statement = Statement.draw(Design.draw(random), random)
    law = mpqp.solve(statement.problem, workers=1)
    evaluate = evaluator(law, precision, tmp_path)
    thetas = probes(statement, law, evaluate, random, 15).astype(TYPES[precision]).astype(float)
    accuracy = DOUBLE if precision == "double" else SINGLE
    assert faults(statement, thetas, evaluate(thetas), accuracy) == []


@pytest.mark.parametrize(
    ("seed", "theta"),
    [
        (10045,
         [-5.97233760697459e-05, 0.8943275392386711, 0.00010466758800395235,
          2.784158330283868e-13]),
        (10174,
         [1.6923986350069675, 0.3700249281815224, 0.32016107611847217, -0.9890854159475156]),
    ],
    ids=["beside a steep region", "in a thin region far out"],
)  # fmt: skip
def test_steep_and_remote_regions_leave_no_gap_or_overlap_that_matters(seed, theta):
    random = np.random.default_rng(seed)
    statement, thetas = Statement.draw(Design.draw(random), random), np.array([theta])
    law = mpqp.solve(statement.problem, workers=1)
    holding = [r.gain @ theta + r.offset for r in law if (r.A @ theta <= r.b).all()]
    for x in (law.evaluate(thetas)[0], *holding):
        assert faults(statement, thetas, [x], DOUBLE) == []


@pytest.mark.parametrize(
    ("seed", "reach"),
    [
        pytest.param(1732, 1e7, id="inputs with large bounds and no other rows"),
        pytest.param(110116, 1e7, id="inputs with large bounds that hardly move a soft row"),
        pytest.param(2947, 1e7, id="an ill-conditioned Hessian"),
        pytest.param(2449, np.inf, id="a long feasible set"),
        pytest.param(3570, 1e7, id="a small big-M, just outside the feasible set"),
        pytest.param(100969, 1e7, id="a small big-M beside hard bounds of a millionth"),
        pytest.param(102796, 1e7, id="a small big-M beside soft bounds of a millionth"),
        pytest.param(969, 1e7, id="a small big-M among large ones"),
        pytest.param(809898, None, id="a needle whose center is 1e10 units out"),
        pytest.param(913761, None, id="a law whose terms are 1e10 times its value"),
        pytest.param(1109200, None, id="an ill-conditioned Hessian, 25,000 units from zero"),
        pytest.param(512056, None, id="a move that the rows keep far inside its bounds"),
    ],
)
def test_ranges_that_stand_for_unbounded_cost_no_accuracy(seed, reach):
    random = np.random.default_rng(seed)
    statement = Statement.draw(Design.draw(random), random, reach=reach)
    law = mpqp.solve(statement.problem, workers=1)
    assert law.status == "complete"
    thetas = probes(statement, law, law.evaluate, random, 25)
    assert faults(statement, thetas, law.evaluate(thetas), DOUBLE) == []


def test_a_theta_just_beyond_a_sharp_corner_gets_no_wrong_answer():
    random = np.random.default_rng(701434)
    statement = Statement.draw(Design.draw(random), random)
    thetas = np.array([[1.19833433182588, -2.02744192059515, -3.79711675526369, -1.21514650624657]])
    answers = mpqp.solve(statement.problem, workers=1).evaluate(thetas)
    assert faults(statement, thetas, answers, DOUBLE) == []


@needs_gcc
def test_they_cost_none_in_single_precision_either(tmp_path):
    random = np.random.default_rng(31633)
    statement = Statement.draw(Design.draw(random), random)
    law = mpqp.solve(statement.problem, workers=1)
    evaluate = evaluator(law, "single", tmp_path)
    thetas = probes(statement, law, evaluate, random, 100).astype(np.float32).astype(float)
    assert faults(statement, thetas, evaluate(thetas), SINGLE) == []


def test_the_judge_of_designs_notices_each_kind_of_fault():
    random = np.random.default_rng(2)
    statement = Statement.draw(Design.draw(random), random)
    law = mpqp.solve(statement.problem, workers=1)
    thetas = probes(statement, law, law.evaluate, random, 10)
    x = law.evaluate(thetas)
    for kind, factor in (("hole", np.nan), ("row", 1.001), ("optimum", 0.999)):
        answers = statement.levels + factor * (x - statement.levels)
        assert kind in {found for found, _, _ in faults(statement, thetas, answers, DOUBLE)}


@pytest.mark.parametrize("seed", range(12))
def test_units_and_the_state_basis_change_no_move(seed):
    random = np.random.default_rng(seed)
    design = Design.draw(random)
    thetas = random.uniform(-1, 1, (200, design.n_parameters)) * random.random((200, 1)) ** 2
    answers = []
    for spread, rotate in ((1, False), (1e6, False), (1e3, True)):
        stated = Statement.draw(design, random, spread=spread, rotate=rotate, reach=1)
        law = mpqp.solve(stated.problem, workers=1)
        answers.append(stated.original(law.evaluate(stated.stated(thetas))))
    assert not np.isnan(answers[0]).all()
    np.testing.assert_allclose(answers[1:], [answers[0]] * 2, atol=1e-6)


def in_other_units(problem, random):
    """Rescale the variables, the parameters, the cost and each row, and shuffle the rows."""
    x, t, rows = (10 ** random.uniform(-5, 5, size) for size in (*problem.F.shape, problem.n_rows))
    cost, order = 10 ** random.uniform(-9, 9), random.permutation(problem.n_rows)
    A, b, B = ((part.T * rows).T[order] for part in (problem.A, problem.b, problem.B))
    changed = dataclasses.replace(
        problem, H=cost * problem.H / x / x[:, None], f=cost * problem.f / x,
        F=cost * problem.F / t / x[:, None], A=A / x, b=b, B=B / t, A_eq=problem.A_eq / x,
        B_eq=problem.B_eq / t, theta_min=problem.theta_min * t, theta_max=problem.theta_max * t,
        theta_A=problem.theta_A / t,
    )  # fmt: skip
    return changed, x, t


def with_noise(problem, random):
    """Put rounding errors where the zeros were."""
    noisy = {}
    for name in ("A", "b", "B", "F"):
        values = getattr(problem, name)
        noisy[name] = np.where(values == 0, 1e-17 * random.normal(size=values.shape), values)
    return dataclasses.replace(problem, **noisy), 1, 1


@pytest.mark.parametrize("change", [in_other_units, with_noise])
@pytest.mark.parametrize(
    "kind",
    ["generic", "small_integers", "pyramid", "weakly_active", "identical_copies", "ill_conditioned",
     "declared_equalities", "hidden_equalities", "unbounded_parameters", "linear"],
)  # fmt: skip
def test_units_row_order_row_scale_and_noise_change_no_answer(kind, change):
    for seed in range(6):
        random = np.random.default_rng(seed)
        law = mpqp.solve(mpqp.Problem(**KINDS[kind](random)), workers=1)
        problem, x_units, theta_units = change(law.problem, random)
        other = mpqp.solve(problem, workers=1)
        assert other.status == law.status
        thetas = sample(law, random, 90)
        thetas = thetas[[abs(margins(law, theta).max(initial=-1)) > 1e-6 for theta in thetas]]
        found = other.evaluate(thetas * theta_units) / x_units
        np.testing.assert_allclose(found, law.evaluate(thetas), rtol=1e-6, atol=1e-6)


def test_a_row_of_rounding_errors_only_limits_the_parameters():
    # Two plants supply two markets. The last row says that the first demand is at most 500.
    A = [
        [1, 1, 0, 0],
        [0, 0, 1, 1],
        [-1, 0, -1, 0],
        [0, -1, 0, -1],
        *-np.eye(4),
        [1e-17, 0, -1e-17, 0],
    ]
    B = np.zeros((9, 2))
    B[2, 0] = B[3, 1] = B[8, 0] = -1
    law = mpqp.solve(
        mpqp.Problem(
            H=2 * np.diag([153, 162, 162, 126]), f=[25] * 4, A=A, b=[350, 600, *[0] * 6, 500], B=B,
            theta_min=0, theta_max=1000,
        )
    )  # fmt: skip
    shares = [162 / 315, 126 / 288, 153 / 315, 162 / 288]
    np.testing.assert_allclose(law.evaluate([300, 200]), np.multiply(shares, [300, 200] * 2))
    assert law.locate([501, 200]) is None


@needs_gcc
@pytest.mark.parametrize("target", ["Python", *TYPES])
@pytest.mark.parametrize("name", STEEP)
def test_a_steep_law_meets_its_rows_up_to_the_last_state_that_it_answers(name, target, tmp_path):
    problem, random = STEEP[name]().problem, np.random.default_rng(0)
    law = mpqp.solve(problem)
    assert len(law.tree.planes)
    evaluate = evaluator(law, target, tmp_path)
    inside = 0.01 * random.uniform(problem.theta_min, problem.theta_max, (200, 4))
    outside = 3 * random.uniform(problem.theta_min, problem.theta_max, (200, 4))
    for _ in range(55):
        middle = ((inside + outside) / 2).astype(TYPES.get(target, float)).astype(float)
        answered = ~np.isnan(evaluate(middle)[:, :1])
        inside, outside = np.where(answered, middle, inside), np.where(answered, outside, middle)
    x, accuracy = evaluate(inside), 1e-3 if target == "single" else 1e-6
    assert np.abs(x).max() == 10
    # Each bound has a twin of the other sign, so a row's range is twice its b.
    assert (x @ problem.A.T - inside @ problem.B.T <= problem.b * (1 + 2 * accuracy)).all()
    for theta in outside[:40] * (1 + 10 * accuracy):
        within = (np.abs(theta) <= problem.theta_max).all()
        assert (
            not within
            or daqp_optimum(problem.H, problem.F @ theta, *rows_at(problem, theta)) is None
        )


H4 = [[0.34, 0, 0.14, 0], [0, 1.3, -1.48, 0.88], [0.14, -1.48, 5.97, -0.68], [0, 0.88, -0.68, 1.52]]
CONE = {"H": H4, "f": [0, -0.7, 0, 0.6], "F": [[-1.8], [0], [2], [0.4]], "b": [0, 0]}
CONE |= {"A": [[0.5, 0, -0.2, 0.9], [0, 0, 0.9, 0]], "B": [[0], [-0.8]]}
FREE = {"H": [[1.04, -0.84], [-0.84, 1.74]], "f": [-1.1, 1.3], "F": [[1.2, 0], [0, -3.6]]}
FREE |= {"A": [[0, 0], [0, -0.6]], "B": [[-0.1, 1.3], [0, -0.3]], "b": [0.9, 0]}
PINNED = {"H": np.eye(2), "F": -np.eye(2), "A": [[1, 0], [-1, 0]], "b": [0, 0]}
UNIT_BOX = {"theta_min": -1, "theta_max": 1}


@needs_gcc
@pytest.mark.parametrize(
    ("clean", "change"),
    [
        *[(CONE, {"theta_min": -size, "theta_max": size}) for size in (1e6, 1e15)],
        *[(CONE, {"A": [*CONE["A"], *np.eye(4), *-np.eye(4)], "b": [0, 0, *[size] * 8],
                  "B": [*CONE["B"], *[[0]] * 8]}) for size in (1e9, 1e15)],
        (FREE, {"A": [[1.6e-17, 0], [-2e-17, -0.6]], "F": [[1.2, 9e-17], [2e-17, -3.6]]}),
        (PINNED, {"B": [[0, 0], [8e-20, 2e-20]]}),
    ],
)  # fmt: skip
def test_big_ms_and_rounding_errors_change_nothing_near_the_origin(clean, change, tmp_path):
    problem, law = mpqp.Problem(**clean), mpqp.solve(mpqp.Problem(**clean | UNIT_BOX | change))
    thetas = np.random.default_rng(0).uniform(-0.5, 1, (30, problem.n_parameters))
    optima = [
        daqp_optimum(problem.H, problem.f + problem.F @ t, *rows_at(problem, t)) for t in thetas
    ]
    np.testing.assert_allclose(law.evaluate(thetas), optima, atol=1e-9)
    np.testing.assert_allclose(evaluator(law, "single", tmp_path)(thetas), optima, atol=1e-5)
    assert law.verify(60).ok


@pytest.mark.parametrize(
    "row",
    [
        {"A": [[1e-17], [1], [-1]], "b": [0, 1, 1]},
        {"A": [[0], [1], [-1]], "b": [-1e-18, 1, 1], "B": [[-1e-17], [0], [0]]},
        {"A_eq": [[1e-17]], "b_eq": [0]},
    ],
)
def test_a_row_of_nothing_but_rounding_errors_is_zero_with_a_warning(row):
    with pytest.warns(RuntimeWarning, match=r"taking (row|A_eq)\[0\] for zero"):
        law = mpqp.solve(mpqp.Problem(H=1, F=-1, **UNIT_BOX, **row))
    assert law.evaluate(0.5) == pytest.approx(0.5)
    assert law.verify(60).ok


def test_a_law_that_was_stored_wrong_gives_no_answer_rather_than_a_wrong_one():
    law = mpqp.solve(
        mpqp.Problem(H=np.eye(2), F=-np.eye(2), A=[[1, 1]], b=[1], theta_min=-2, theta_max=2)
    )
    laws = np.repeat(law.partition.laws[[law.locate([0, 0]).index]], len(law), axis=0)
    wrong = dataclasses.replace(law, partition=law.partition._replace(laws=laws))
    for _ in range(2):
        np.testing.assert_allclose(wrong.evaluate([[0.2, 0.3], [1, 1]]), [[0.2, 0.3], [np.nan] * 2])
        assert wrong.tree is not None
    with pytest.raises(mpqp.InfeasibleError, match="no x is sure to meet the rows"):
        wrong.evaluate([1, 1])


def test_a_sampled_solution_does_not_depend_on_units_either():
    random = np.random.default_rng(0)
    plain = mpqp.Problem(**KINDS["generic"](random))
    thetas = random.uniform(-2, 2, (100, plain.n_parameters))
    tiny = dataclasses.replace(plain, **{k: 1e-24 * getattr(plain, k) for k in ("H", "f", "F")})
    expected = mpqp.solve(plain).evaluate(thetas)
    np.testing.assert_allclose(mpqp.sample(tiny, thetas[:10]).evaluate(thetas), expected, atol=1e-7)


def test_no_tolerance_is_defined_twice():
    with open(mpqp.tolerances.__file__, encoding="utf-8") as file:
        names = [line.split()[0] for line in file if line[0].isupper()]
    assert len(names) == len(set(names)) > 10
