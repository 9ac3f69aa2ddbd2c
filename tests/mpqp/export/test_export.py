import dataclasses
import shutil
import subprocess

import numpy as np
import pytest
from compiled_laws import TYPES, compiled
from sample_laws import PROBLEMS, law

import mpqp

pytestmark = pytest.mark.skipif(not shutil.which("gcc"), reason="needs gcc")


def around(solution, count):
    """Points in and beyond the regions."""
    corners = np.vstack([mpqp.vertices(region)[0] for region in solution])
    low, high = corners.min(axis=0), corners.max(axis=0)
    margin = (high - low) / 5 + 3 * np.isinf(solution.problem.theta_max)
    return np.random.default_rng(0).uniform(low - margin, high + margin, (count, len(low)))


@pytest.mark.parametrize("precision", TYPES)
@pytest.mark.parametrize("name", PROBLEMS)
def test_the_compiled_law_agrees_with_python(tmp_path, name, precision):
    solution, dtype = law(name), TYPES[precision]
    export = mpqp.export_c(solution, tmp_path / "law.c", precision=precision)
    evaluate = compiled(export, dtype, solution.problem.n_variables)
    thetas = np.vstack([around(solution, 2000), solution.partition.centers])
    expected = solution.evaluate(thetas)
    regions, x = evaluate(thetas)
    # Single precision cannot place θ, or the edge of the feasible set, better than to its spacing.
    tolerance = (
        1e-9 if precision == "double" else 2e-5 + np.spacing(np.abs(thetas).max().astype(dtype))
    )
    inside = ~np.isnan(expected[:, 0])
    np.testing.assert_allclose(x[inside], expected[inside], atol=tolerance)
    assert (regions[~inside] >= 0).sum() <= (0 if precision == "double" else 10)
    assert np.isnan(x[regions < 0]).all()
    np.testing.assert_array_equal(regions[-len(solution) :], range(len(solution)))


@pytest.mark.parametrize("precision", TYPES)
@pytest.mark.parametrize("name", ["bounded", "four parameters"])
def test_rounding_opens_no_gap_at_the_vertices(tmp_path, name, precision):
    solution = law(name)
    export = mpqp.export_c(solution, tmp_path / "law.c", precision=precision, variables=0)
    corners = [(region, mpqp.vertices(region)[0]) for region in solution]
    expected = np.concatenate([points @ r.gain[0] + r.offset[0] for r, points in corners])
    _, x = compiled(export, TYPES[precision], 1)(np.vstack([points for _, points in corners]))
    np.testing.assert_allclose(x[:, 0], expected, atol=1e-8 if precision == "double" else 1e-4)


def test_a_parameter_that_is_not_finite_has_no_region(tmp_path):
    export = mpqp.export_c(law("no constraints"), tmp_path / "law.c")
    regions, _ = compiled(export, np.float64, 2)([[np.nan, 0], [0, np.inf], [-np.inf, 1], [0, 0]])
    assert regions.tolist() == [-1, -1, -1, 0]


def test_the_stated_memory_is_that_of_the_compiled_tables(tmp_path):
    export = mpqp.export_c(law("bounded"), tmp_path / "law.c", precision="single")
    subprocess.run(["gcc", "-c", export.source, "-o", tmp_path / "law.o"], check=True)
    listing = subprocess.check_output(["nm", "-S", tmp_path / "law.o"], text=True)
    symbols = [line.split() for line in listing.splitlines()]
    assert sum(int(symbol[1], 16) for symbol in symbols if symbol[-2] == "r") == export.nbytes


def test_a_bound_that_single_precision_cannot_hold_is_rounded_inward(tmp_path):
    solution = mpqp.solve(mpqp.Problem(H=1, F=-1, A=[[1], [-1]], b=[0.1, 0.3]))
    export = mpqp.export_c(solution, tmp_path / "law.c", precision="single")
    x = compiled(export, np.float32, 1)([[-9], [-0.3], [0.1], [9]])[1].astype(float)
    assert -0.3 <= x.min() < -0.2999999
    assert 0.0999999 < x.max() <= 0.1


@pytest.mark.parametrize(
    ("problem", "cause"),
    [
        ({"H": 1, "f": -1e6, "F": -1, "A": [[1], [-1]], "b": [1e6 + 1, -1e6]}, "cannot resolve x"),
        ({"H": np.eye(2), "f": [-1e5, -1e5], "F": [[-1], [1]], "A": [[1, -1]], "b": [1],
          "theta_min": -1, "theta_max": 1}, "cannot resolve x"),
        # x₀ and x₁ follow θ₀ − θ₁ a million times over, and may differ by one.
        ({"H": np.eye(2), "F": [[-1e6, 1e6], [-1.1e6, 1.1e6]], "A": [[1, -1], [-1, 1]],
          "b": [1, 1], "theta_min": -1, "theta_max": 1}, "cannot meet the rows"),
    ],
)  # fmt: skip
def test_a_precision_that_is_too_low_is_refused_with_the_one_that_will_do(tmp_path, problem, cause):
    solution = mpqp.solve(mpqp.Problem(**problem))
    with pytest.raises(mpqp.InputError, match=f"{cause}.*precision='double'"):
        mpqp.export_c(solution, tmp_path / "law.c", precision="single")
    assert not list(tmp_path.iterdir())
    assert mpqp.export_c(solution, tmp_path / "law.c").source.exists()


def test_names_cannot_break_out_of_comments(tmp_path):
    names = ["*/ #error out /*", "line\n#error two ??/", "θ {{ 1 }} \\"]
    problem = dataclasses.replace(
        PROBLEMS["no constraints"](), parameter_names=names[:2], variable_names=names[1:]
    )
    export = mpqp.export_c(mpqp.solve(problem), tmp_path / "int.c")
    np.testing.assert_allclose(compiled(export, np.float64, 2)([[1, 1]])[1], [[-3, -7]])


@pytest.mark.parametrize("name", ["my law.c", "2nd.c", 'a".c', "é.c", "law\n.c", "law", "float.c"])
def test_a_file_name_that_is_no_safe_identifier_is_refused(tmp_path, name):
    with pytest.raises(mpqp.InputError, match=r"NAME\.c|standard header"):
        mpqp.export_c(law("one parameter"), tmp_path / name)


def test_only_an_earlier_export_is_overwritten(tmp_path):
    for _ in range(2):
        mpqp.export_c(law("one parameter"), tmp_path / "law.c")
    (tmp_path / "motor.h").write_text("void start(void);\n")
    with pytest.raises(mpqp.InputError, match=r"motor\.h exists"):
        mpqp.export_c(law("one parameter"), tmp_path / "motor.c")


def test_an_incomplete_law_is_refused(tmp_path):
    partial = mpqp.solve(PROBLEMS["bounded"](), region_limit=2)
    with pytest.raises(mpqp.InputError, match=r"not complete \(region limit\)"):
        mpqp.export_c(partial, tmp_path / "law.c")
