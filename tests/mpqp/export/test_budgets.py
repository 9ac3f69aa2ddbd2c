"""Exports with and without a budget, on the emulator and in closed loops."""

import re
import subprocess

import cortex_m4
import numpy as np
import pytest
from compiled_laws import compiled
from pointwise import daqp_optimum, rows_at
from sample_laws import PROBLEMS, law

import mpqp
from mpqp.cli import main

pytestmark = pytest.mark.skipif(not cortex_m4.AVAILABLE, reason=cortex_m4.NEEDS)
SINGLE = {"precision": "single", "variables": [0]}


@pytest.mark.parametrize(("budget", "form"), [(None, "regions"), (5400, "pivots")])
def test_the_chip_gives_the_optimum_within_the_stated_flash_and_time(tmp_path, budget, form):
    problem = PROBLEMS["four parameters"]()
    export = mpqp.export_c(problem, tmp_path / "law.c", max_bytes=budget, **SINGLE)
    chip = cortex_m4.Firmware([export.source], ["law_evaluate", "law_solve"])
    thetas = np.float32(law("four parameters").partition.centers)
    results, x, counts = chip.evaluate("law_evaluate", thetas, 1)
    optima = [
        daqp_optimum(problem.H, problem.f + problem.F @ t, *rows_at(problem, t)) for t in thetas
    ]
    assert (export.form, chip.ram) == (form, 0)
    assert chip.flash <= export.flash <= (budget or np.inf)
    assert counts.max() <= export.instructions
    assert results.min() >= 0
    np.testing.assert_allclose(x[:, 0], np.array(optima)[:, 0], atol=1e-4)

    faulty = [[10, 3, 0, 1], [11, 0, 0, 0], [11, np.nan, 0, 0]]
    assert chip.evaluate("law_solve", faulty, 1)[0].tolist() == [-1, -2, -3]
    assert chip.evaluate("law_evaluate", faulty, 1)[0].tolist() == [-1] * 3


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
