"""Exports with and without a budget, on the emulator and in closed loops."""

import re
import subprocess

import cortex_m4
import numpy as np
import plants
import pytest
from compiled_laws import TYPES, compiled
from pointwise import daqp_optimum, rows_at
from sample_laws import BOX, DESIGN, DOUBLE_INTEGRATOR, PROBLEMS, law

import mpqp
from mpqp.cli import main
from mpqp.export import choice

pytestmark = pytest.mark.skipif(not cortex_m4.AVAILABLE, reason=cortex_m4.NEEDS)
SINGLE = {"precision": "single", "variables": [0]}


@pytest.mark.parametrize(("budget", "form"), [(None, "regions"), (5400, "pivots")])
def test_the_chip_gives_the_optimum_within_the_stated_flash_and_time(tmp_path, budget, form):
    problem = PROBLEMS["four parameters"]()
    export = mpqp.export_c(problem, tmp_path / "law.c", max_bytes=budget, **SINGLE)
    chip = cortex_m4.Firmware([export.source], ["law_evaluate", "law_solve"])
    thetas = np.float32(law("four parameters").partition.centers)
    corners = np.vstack([mpqp.vertices(region)[0][:3] for region in law("four parameters")])
    results, x, counts = chip.evaluate("law_evaluate", thetas, 1)
    optima = [
        daqp_optimum(problem.H, problem.f + problem.F @ t, *rows_at(problem, t)) for t in thetas
    ]
    assert (export.form, chip.ram) == (form, 0)
    assert chip.flash <= export.flash <= (budget or np.inf)
    worst = max(counts.max(), chip.evaluate("law_evaluate", corners, 1)[2].max())
    assert worst <= export.instructions <= 3 * worst
    assert results.min() >= 0
    np.testing.assert_allclose(x[:, 0], np.array(optima)[:, 0], atol=1e-4)

    faulty = [[10, 3, 0, 1], [11, 0, 0, 0], [11, np.nan, 0, 0]]
    assert chip.evaluate("law_solve", faulty, 1)[0].tolist() == [-1, -2, -3]
    assert chip.evaluate("law_evaluate", faulty, 1)[0].tolist() == [-1] * 3


@pytest.mark.parametrize(("precision", "budget"), [("single", 5200), ("double", 10_000)])
def test_the_budget_covers_an_observer_and_no_optimisation_calls_a_library(
    tmp_path, precision, budget
):
    mpc = mpqp.LinearMPC(DOUBLE_INTEGRATOR, **DESIGN | BOX)
    export = mpqp.export_c(
        mpc.problem, tmp_path / "law.c", precision=precision, variables=[0],
        observer=mpc.observer(1, 1), max_bytes=budget,
    )  # fmt: skip
    functions = ["law_evaluate", "law_solve", "law_observe"]
    # The chip has no doubles, so the compiler's own routines stand in.
    libraries = "-lgcc" if precision == "double" else ""
    chips = [
        cortex_m4.Firmware([export.source], functions, level, libraries)
        for level in ("-O2", "-Os", "-O0")
    ]
    assert chips[0].flash <= export.flash <= budget
    theta = np.array([-1.5, 1])
    optimum = daqp_optimum(mpc.problem.H, mpc.problem.F @ theta, *rows_at(mpc.problem, theta))
    for chip in chips:
        x = chip.evaluate("law_evaluate", [theta], 1, TYPES[precision])[1]
        assert x[0, 0] == pytest.approx(optimum[0], abs=1e-5)


def test_a_problem_with_too_many_regions_gets_stored_guesses(tmp_path, monkeypatch):
    monkeypatch.setattr(choice, "_MOST_REGIONS", 30)
    monkeypatch.setattr(choice, "_MOST_SAMPLES", 10_000)
    whole = law("four parameters")
    partial = mpqp.solve(whole.problem, region_limit=10)
    export = mpqp.export_c(partial, tmp_path / "law.c", max_bytes=12_000, **SINGLE)
    assert "LAW_STORED 1" in export.source.read_text()
    chip = cortex_m4.Firmware([export.source], ["law_evaluate", "law_solve"])
    thetas = np.float32(whole.partition.centers)
    _, x, counts = chip.evaluate("law_evaluate", thetas, 1)
    np.testing.assert_allclose(x[:, 0], whole.evaluate(thetas)[:, 0], atol=1e-4)
    assert chip.flash <= export.flash <= 12_000
    assert counts.max() <= export.instructions


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("plant", "budget", "theta"),
    [
        (lambda: plants.ball(0.01), None, [-29.99468231, -1.32183194, 0.22577956, -0.08648777]),
        (plants.quadrotor, 7000, [1.94749033, 0.76632518, -0.29785424, -0.20267551]),
    ],
    ids=["a gain of a million ranges", "rows that x hardly moves"],
)
def test_a_steep_law_gives_the_optimum(tmp_path, plant, budget, theta):
    problem, theta = plant().problem, np.float32(theta).astype(float)
    export = mpqp.export_c(problem, tmp_path / "law.c", max_bytes=budget, **SINGLE)
    x = compiled(export, np.float32, 1)([theta])[1]
    assert x[0, 0] == pytest.approx(mpqp.solve(problem).evaluate(theta)[0], abs=0.02)


def test_a_budget_that_is_too_small_is_refused_with_the_least_that_will_do(tmp_path):
    with pytest.raises(mpqp.InputError, match="least that would") as refusal:
        mpqp.export_c(law("bounded"), tmp_path / "law.c", max_bytes=500, **SINGLE)
    assert not list(tmp_path.iterdir())
    least = re.findall(r"\d+", str(refusal.value))[-1]
    mpqp.write_problem(PROBLEMS["bounded"](), tmp_path / "law.json")
    words = f"--precision single --variables 0 --max-bytes {least}".split()
    assert not main(["export", str(tmp_path / "law.json"), "--out", str(tmp_path / "a.c"), *words])
    assert cortex_m4.Firmware([tmp_path / "a.c"], ["a_evaluate"]).flash <= int(least)


@pytest.mark.parametrize("budget", [None, 6000])
def test_rounding_loses_no_stable_loop(tmp_path, budget):
    limit = np.array([3, 1.6, 0.9])
    mpc = mpqp.LinearMPC(
        (np.diag([1, 1], 1), [[0], [0], [1]]), continuous=True, sample_time=0.25, horizon=4,
        Q=[10, 1, 0.1], R=0.1, terminal_cost="lqr", terminal_set="lqr", u_min=-1.2, u_max=1.2,
        x_min=-limit, x_max=limit,
    )  # fmt: skip
    solution, (A, B) = mpqp.solve(mpc.problem), mpc.model[:2]
    export = mpqp.export_c(solution, tmp_path / "lift.c", max_bytes=budget, **SINGLE)
    evaluate, states = compiled(export, np.float32, 1), solution.partition.centers
    # Rounding must not make the pivots start again at the edge of the feasible set.
    assert export.instructions < 20_000
    for _ in range(25):
        results, u = evaluate(states)
        assert results.min() >= 0
        assert np.abs(u.astype(float)).max() <= 1.2
        states = states @ A.T + u @ B.T


def test_double_precision_does_not_compile_where_double_is_short(tmp_path):
    export = mpqp.export_c(law("one parameter"), tmp_path / "law.c")
    short = ["-U__DBL_MANT_DIG__", "-D__DBL_MANT_DIG__=24"]
    result = subprocess.run(["gcc", "-fsyntax-only", *short, export.source], capture_output=True)
    assert b"double has too few bits" in result.stderr
