"""Exported laws with binary variables, against an online solve of each assignment."""

import re

import cortex_m4
import numpy as np
import pytest
from compiled_laws import TYPES, compiled
from mixed_integer import least_cost, obstacle
from pointwise import rows_at

import mpqp
from mpqp.cli import main

pytestmark = pytest.mark.filterwarnings("error")


def random_problem(seed=0, n=3, k=3, p=2):
    random = np.random.default_rng(seed)
    root, A = random.normal(size=(n + k, n + k)), random.normal(size=(2 * n, n + k))
    return mpqp.Problem(
        H=root.T @ root / 4, f=random.normal(size=n + k) - 1, F=random.normal(size=(n + k, p)),
        A=A, b=random.uniform(0, 1, 2 * n), B=random.normal(size=(2 * n, p)),
        theta_min=-2, theta_max=2, binary=range(n, n + k),
    )  # fmt: skip


def twin_boilers():
    """Two equal boilers give 0.1 to 0.3 each, so they tie, and the cost jumps at 0.3."""
    rows = np.kron([[1, -0.3], [-1, 0.1]], np.eye(2))
    return mpqp.Problem(
        f=[1, 1, 0.7, 0.7], A=rows, b=np.zeros(4), A_eq=[[1, 1, 0, 0]], B_eq=[[1]],
        theta_min=0, theta_max=0.7, binary=[2, 3],
    )  # fmt: skip


def beside_a_penalty():
    """A switch is worth 0.01 at most, while a slack variable costs up to a million."""
    return mpqp.Problem(
        H=np.diag([2e6, 0]), F=[[0, 0], [0, 0.01]], f=[0, -0.003], A=[[-1, 0]], B=[[-1, 0]], b=[0],
        theta_min=-1, theta_max=1, binary=[1],
    )  # fmt: skip


def heat_pump():
    return mpqp.LinearMPC(
        ([[0.9]], [[0.2]]), horizon=4, Q=1, R=0.01, u_min=0, u_max=5, binary="u0", min_on_steps=2,
        operating_point={"x": 293, "u": 2}, ranges={"x": (290, 296)},
    )  # fmt: skip


@pytest.mark.parametrize(
    ("make", "precision"),
    [
        (random_problem, "double"),
        (twin_boilers, "single"),
        (beside_a_penalty, "single"),
        (lambda: heat_pump().problem, "single"),
    ],
    ids=["random", "ties", "cancellation", "kelvin"],
)
def test_the_code_takes_the_cheapest_assignment(tmp_path, make, precision):
    problem, random = make(), np.random.default_rng(0)
    export = mpqp.export_c(problem, tmp_path / "law.c", precision=precision)
    thetas = random.uniform(problem.theta_min, problem.theta_max, (12, problem.n_parameters))
    thetas = thetas.astype(TYPES[precision]).astype(float)
    results, optima = compiled(export, TYPES[precision], problem.n_variables)(thetas)
    for theta, result, x in zip(thetas, results, optima.astype(float), strict=True):
        least = least_cost(problem, theta)
        assert (result >= 0) == np.isfinite(least)
        if result >= 0:
            A, b = rows_at(problem, theta)
            assert set(x[list(problem.binary)]) <= {0, 1}
            assert (A @ x <= b + 1e-5).all()
            assert problem.cost(x, theta) == pytest.approx(least, rel=1e-6, abs=1e-5)
            if make is beside_a_penalty:
                assert x[1] == (theta[1] < 0.3)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("precision", TYPES)
def test_the_costs_of_regions_far_out_take_no_digits_from_the_near_ones(tmp_path, precision):
    export = mpqp.export_c(obstacle(1e7, np.inf), tmp_path / "law.c", precision=precision)
    thetas = np.random.default_rng(0).uniform(-2, 2, (300, 2))
    x = compiled(export, TYPES[precision], 6)(thetas)[1]
    distances = np.linalg.norm(x[:, :2] - thetas, axis=1)
    np.testing.assert_allclose(distances, (1 - abs(thetas).max(axis=1)).clip(0), atol=1e-5)


@pytest.mark.parametrize("precision", TYPES)
def test_a_rounded_parameter_still_meets_a_flat_region_and_the_cheap_side_of_a_jump(
    tmp_path, precision
):
    export = mpqp.export_c(
        twin_boilers(), tmp_path / "law.c", precision=precision, variables=[2, 3]
    )
    results, on = compiled(export, TYPES[precision], 2)([[0], [0.1], [0.3], [0.301], [0.6], [0.05]])
    assert on[:-1].sum(axis=1).tolist() == [0, 1, 1, 2, 2]
    assert results[-1] == -1


@pytest.mark.skipif(not cortex_m4.AVAILABLE, reason=cortex_m4.NEEDS)
@pytest.mark.parametrize("make", [random_problem, beside_a_penalty])
def test_the_least_budget_that_a_refusal_names_holds_on_the_chip(tmp_path, capsys, make):
    problem, law = make(), mpqp.solve(make())
    with pytest.raises(mpqp.InputError, match="least that would") as refusal:
        mpqp.export_c(law, tmp_path / "law.c", precision="single", max_bytes=500)
    least = re.findall(r"\d+", str(refusal.value))[-1]
    mpqp.write_problem(problem, tmp_path / "law.json")
    words = ["--out", str(tmp_path / "law.c"), "--precision", "single", "--max-bytes", least]
    assert not main(["export", str(tmp_path / "law.json"), *words])
    stated = re.search(r"Form: regions.* ([\d,]+) instructions", capsys.readouterr().out, re.S)
    chip = cortex_m4.Firmware([tmp_path / "law.c"], ["law_evaluate", "law_solve"])
    thetas = np.float32(law.partition.centers)
    _, x, counts = chip.evaluate("law_evaluate", thetas, problem.n_variables)
    np.testing.assert_allclose(x, law.evaluate(thetas), atol=1e-4)
    assert chip.flash <= int(least)
    assert counts.max() <= int(stated[1].replace(",", "")) <= 4 * counts.max()


def test_an_observer_is_exported_with_on_off_inputs(tmp_path):
    mpc = heat_pump()
    export = mpqp.export_c(mpc.problem, tmp_path / "a.c", variables=0, observer=mpc.observer(1, 1))
    assert "a_observe" in export.header.read_text()
    moves = compiled(export, np.float64, 1)([[291, 0], [295, 0]])[1]
    np.testing.assert_allclose(moves[:, 0], [5, 0], atol=1e-12)


def test_an_incomplete_law_is_never_exported_as_pivots(tmp_path, monkeypatch):
    monkeypatch.setattr("mpqp.export.choice._MOST_REGIONS", 2)
    partial = mpqp.solve(random_problem(), region_limit=5)
    for source in (partial, partial.problem):
        with pytest.raises(mpqp.InputError, match=r"not complete \(region limit"):
            mpqp.export_c(source, tmp_path / "law.c", max_bytes=100_000)
