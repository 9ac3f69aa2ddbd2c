import io
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from mpc_by_simulation import solve_at
from sample_laws import PROBLEMS, law

import mpqp
from mpqp.cli import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run a command beside problem.json and law.h5, and return (status, output, errors)."""
    monkeypatch.chdir(tmp_path)
    mpqp.write_problem(law("bounded").problem, "problem.json")
    law("bounded").save("law.h5")
    return lambda line: (main(line.split()), *capsys.readouterr())


def table(text):
    return np.loadtxt(io.StringIO(text), delimiter=",", skiprows=1, ndmin=2)


def test_a_solved_file_evaluates_to_the_optimum(run):
    assert run("solve problem.json")[0] == 0
    status, output, _ = run("evaluate problem.h5 4 -1e-1")
    assert (status, output.split(",")[:3]) == (0, ["x0", "x1", "u0[0]"])
    expected = solve_at(PROBLEMS["bounded"](), np.array([4, -0.1]))
    np.testing.assert_allclose(table(output)[0, 2:-2], expected, atol=1e-9)
    assert run("verify problem.h5 --samples 30")[0] == 0


def test_a_limit_saves_what_was_found_and_resume_finishes(run):
    status, output, errors = run("solve problem.json --region-limit 4 --resume")
    assert (status, "incomplete (region limit)" in output, "--resume" in errors) == (3, True, True)
    assert run("export problem.h5 --out c.c")[0] == 1
    assert run("solve problem.json --resume")[0] == 0
    assert len(mpqp.load("problem.h5")) == len(law("bounded"))


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_saves_what_was_found(run, monkeypatch, number):
    rng = np.random.default_rng(0)
    A = np.vstack([np.eye(30), -np.eye(30)])
    large = mpqp.Problem(H=np.eye(30), F=rng.normal(size=(30, 6)), A=A, b=np.ones(60))
    mpqp.write_problem(large, "large.npz")
    solve = mpqp.solve

    def signalled(problem, **options):
        def progress(regions, waiting):
            if regions:
                signal.raise_signal(number)

        return solve(problem, **options | {"progress": progress})

    monkeypatch.setattr(mpqp, "solve", signalled)
    assert run("solve large.npz --time-limit 20")[0] == 130
    saved = mpqp.load("large.h5")
    assert (saved.status, len(saved) > 0) == ("interrupted", True)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("1.5,-2\n99,0\n", "utf-8"),
        ("# by numpy\n 1.5e0  -2\n99 0", "utf-8"),
        ("note;X1;X0\r\na;-2;1,5\r\n;;\r\nb;0;99\r\n", "utf-8-sig"),
        ('"x0"\t"x1"\n1.5\t-2\n99\t0\n', "utf-16"),
    ],
)
def test_points_are_read_as_people_save_them(run, text, encoding):
    Path("points.csv").write_bytes(text.encode(encoding))
    status, _, errors = run("evaluate law.h5 --points points.csv --out x.csv")
    rows = table(Path("x.csv").read_text())
    assert (status, rows[:, :2].tolist(), rows[1, -1]) == (0, [[1.5, -2], [99, 0]], -1)
    assert "1 of 2 points" in errors


def test_a_spreadsheet_error_is_not_taken_for_a_comment(run):
    Path("points.csv").write_text("0,0\n#REF!,1\n")
    assert "line 2: '#REF!' is not" in run("evaluate law.h5 --points points.csv")[2]


def test_inspect_describes_a_problem_a_law_and_a_region(run):
    assert "x1 in [-3, 3]" in run("inspect problem.json")[1]
    assert f"{len(law('bounded'))} regions, complete" in run("inspect law.h5")[1]
    saturated = run(f"inspect law.h5 --region {law('bounded').locate([-8, 0]).index}")[1]
    assert "0: u0[0] <= 1\n" in saturated
    assert "u0[0] = 1\n" in saturated


def test_plot_and_export_write_their_files(run):
    assert run("plot law.h5 --kind law --at x1=-1 --limits -5 5 --out a/law.svg")[0] == 0
    assert "at x1 = -1" in Path("a/law.svg").read_text()
    assert run("export law.h5 --out a/pilot.c --precision single --variables u0[0] 2")[0] == 0
    assert "x[1]: u0[2]" in Path("a/pilot.h").read_text()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("solve missing.mat", "no such file"),
        ("solve problem.json --out problem.json", "is not a law"),
        ("solve problem.json --out problem.json/law.h5", "cannot write"),
        ("solve problem.json --time-limit -1", "time_limit"),
        ("evaluate problem.json 0 0", "mpqp solve problem.json"),
        ("evaluate law.h5 1", "each of x0, x1"),
        ("evaluate law.h5 10 3", "infeasible"),
        ("evaluate law.h5 0 0 --out law.h5", "overwrite"),
        ("evaluate law.h5 --points missing.csv", "missing.csv"),
        ("evaluate law.h5 --points problem.json", "header"),
        ("inspect law.h5 --region 999", "--region"),
        ("plot law.h5 --out law.h5", ".png"),
    ],
)
def test_a_failure_is_one_line_and_a_status(run, line, message):
    status, output, errors = run(line)
    assert (status, output, errors.count("\n")) == (1, "", 1)
    assert message in errors


def test_the_module_runs_without_loading_the_heavy_packages():
    environment = os.environ | {"PYTHONPATH": str(Path(mpqp.__file__).parents[1])}
    command = [sys.executable, "-X", "importtime", "-m", "mpqp", "--help"]
    result = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
    assert "evaluate" in result.stdout
    assert not {"matplotlib", "networkx", "jinja2", "cdd"} & set(result.stderr.split())


def test_names_cannot_run_as_formulas_and_the_output_serves_as_points(run):
    names = {"parameter_names": ["=1+1"], "variable_names": ["+flow"]}
    mpqp.solve(mpqp.Problem(H=1, F=1, A=[[1]], b=[1], **names)).save("odd.h5")
    assert run("evaluate odd.h5 0.5 --out x.csv")[0] == 0
    assert Path("x.csv").read_text().startswith("'=1+1,'+flow,cost,region\n0.5,-0.5,")
    assert run("evaluate odd.h5 --points x.csv")[1] == Path("x.csv").read_text()
