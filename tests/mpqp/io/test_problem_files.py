import json

import numpy as np
import pytest
import scipy.io

from mpqp import InputError, Problem, read_problem, solve, write_problem

rng = np.random.default_rng(0)
ROOT, T = rng.normal(size=(3, 3)), rng.normal(size=(2, 2))
M, K, v, w, k = ROOT @ ROOT.T, rng.normal(size=(3, 2)), rng.normal(size=3), rng.normal(size=2), 0.7
A, b, S = rng.normal(size=(4, 3)), rng.normal(size=4), rng.normal(size=(4, 2))
x, t = rng.normal(size=3), rng.normal(size=2)
SHARED = x @ K @ t + v @ x + w @ t + k

# Each tool's fields, and the cost as its own documentation writes it.
TOOLS = {
    "POP": (
        {"Q": M, "Ht": K, "c": v, "Qt": T, "ct": w, "cc": k, "A": A, "b": b, "F": S}
        | {"CRA": T, "CRb": w, "E": []},
        x @ M @ x + t @ T @ t + SHARED,
    ),
    "MPT3": (
        {"H": M, "pF": K, "f": v, "Y": T, "C": w[None], "c": k, "A": A, "b": b, "pB": S}
        | {"Ath": T, "bth": w, "Q": [], "solver": "PLCP", "vartype": "CCC"},
        x @ M @ x / 2 + t @ T @ t + SHARED,
    ),
    "MPT2": (
        {"H": M, "F": K.T, "Cf": v[None], "Y": T, "Cx": w[None], "Cc": k, "G": A, "W": b, "E": S}
        | {"bndA": T, "bndb": w},
        x @ M @ x / 2 + t @ T @ t + SHARED,
    ),
    "MPT2 LP": (
        {"H": v[None], "F": w[None], "G": A, "W": b, "E": S, "bndA": T, "bndb": w},
        v @ x + w @ t,
    ),
    "MPT2 LP with D": (
        {"H": v[None], "F": w[None], "D": K, "G": A, "W": b, "E": S, "bndA": T, "bndb": w},
        v @ x + (K @ t) @ x + w @ t,
    ),
    "YALMIP LP": (
        {"H": v[None], "F": w[None], "D": K, "Cf": v[None], "Cx": w[None], "Cc": k, "Y": 0 * T}
        | {"G": A, "W": b, "E": S, "bndA": T, "bndb": w, "qp": 0, "nu": 3, "nx": 2, "getback": []}
        | {"requested_variables": [1, 2], "free_var": [1, 2, 3], "param_var": [4, 5]}
        | {"binary_var_index": [], "Aeq": [], "lb": np.full(5, -np.inf), "ub": np.full(5, np.inf)},
        SHARED,
    ),
    "PPOPT": (
        {"Q": M, "H": K, "c": v, "Q_t": T, "c_t": w, "c_c": k, "A": A, "b": b, "F": S}
        | {"A_t": T, "b_t": w},
        x @ M @ x / 2 + t @ T @ t / 2 + SHARED,
    ),
}


def read(tmp_path, fields):
    scipy.io.savemat(tmp_path / "p.mat", {"problem": fields}, oned_as="column")
    return read_problem(tmp_path / "p.mat")


@pytest.mark.parametrize("tool", TOOLS)
def test_another_tools_problem_keeps_its_cost_and_constraints(tmp_path, tool):
    fields, cost = TOOLS[tool]
    problem = read(tmp_path, fields)
    assert problem.cost(x, t) == pytest.approx(cost)
    np.testing.assert_allclose(problem.A @ x - problem.b - problem.B @ t, A @ x - b - S @ t)
    np.testing.assert_allclose(problem.theta_A @ t - problem.theta_b, T @ t - w)


LOW, HIGH = [0, -np.inf, -2], [np.inf, 5, np.inf]


@pytest.mark.parametrize(
    ("tool", "bounds", "box"),
    [
        ("POP", {"Xmin": LOW, "Xmax": HIGH, "Tmin": [-3, -4], "Tmax": [6, 7]}, [[-3, -4], [6, 7]]),
        ("MPT3", {"lb": LOW, "ub": HIGH}, [[-np.inf] * 2, [np.inf] * 2]),
        ("MPT2", {"lb": [*LOW, -3, -4], "ub": [*HIGH, 6, 7]}, [[-3, -4], [6, 7]]),
        ("MPT2 LP", {"lb": LOW, "ub": [*HIGH, 6, 7]}, [[-np.inf] * 2, [6, 7]]),
    ],
)
def test_bounds_follow_the_rows_of_a(tmp_path, tool, bounds, box):
    fields, cost = TOOLS[tool]
    problem = read(tmp_path, fields | bounds)
    excess = problem.A @ x - problem.b - problem.B @ t
    np.testing.assert_allclose(excess, [*(A @ x - b - S @ t), -x[0], -2 - x[2], x[1] - 5])
    np.testing.assert_array_equal([problem.theta_min, problem.theta_max], box)
    assert problem.cost(x, t) == pytest.approx(cost)


@pytest.mark.parametrize(
    ("fields", "optimum"),
    [
        # x² − 4x for x ≤ θ and x ≤ 3, where only Xmax tells POP from PPOPT.
        ({"Q": 1, "c": -4, "A": 1, "b": 0, "F": 1, "Xmax": 3}, 2),
        # x, or ½x² + x, for x ≥ −θ.
        ({"H": 1, "Cf": 1, "G": -1, "W": 0, "E": 1, "qp": 0}, -5),
        ({"H": 1, "Cf": 1, "G": -1, "W": 0, "E": 1, "qp": 1}, -1),
        ({"H": 1, "G": -1, "W": 0, "E": 1, "qp": 1}, 0),
    ],
)
def test_one_field_can_decide_the_form_of_the_cost(tmp_path, fields, optimum):
    assert solve(read(tmp_path, fields)).evaluate([5]) == pytest.approx([optimum])


@pytest.mark.parametrize(
    ("tool", "equality"),
    [
        ("POP", {"Aeq": A[1:2], "beq": b[1], "Feq": S[1:2]}),
        ("MPT3", {"Ae": A[1:2], "be": b[1], "pE": S[1:2]}),
        ("MPT2", {"Aeq": A[1:2], "beq": b[1], "Beq": -S[1:2]}),  # Aeq x + Beq θ = beq
        ("PPOPT", {"equality_indices": [1]}),
    ],
)
def test_equalities_are_read(tmp_path, tool, equality):
    found = read(tmp_path, TOOLS[tool][0] | equality)
    np.testing.assert_allclose(found.A_eq @ x - found.b_eq - found.B_eq @ t, (A @ x - b - S @ t)[1])


@pytest.mark.parametrize("suffix", [".npz", ".json", ".mat"])
def test_a_written_problem_reads_back_equal(tmp_path, suffix):
    problem = Problem(H=M, F=K, A=A, b=b, theta_max=[1, np.inf], parameter_names=["θ one", "b"])
    write_problem(problem, tmp_path / f"p{suffix}")
    assert read_problem(tmp_path / f"p{suffix}") == problem


def test_written_json_is_strict(tmp_path):
    write_problem(Problem(H=1, F=1), tmp_path / "p.json")
    fields = json.loads((tmp_path / "p.json").read_text(), parse_constant=pytest.fail)
    assert fields["theta_min"] == ["-inf"]


@pytest.mark.parametrize(
    ("tool", "stray", "name"),
    [
        ("POP", {"comment": "mine"}, "comment"),
        ("POP", {"bounds": "none"}, "bounds"),
        ("POP", {"nx": 2, "x0": x, "max_iter": 9, "freq": 50}, "freq, max_iter, nx, x0"),
        ("POP", {"options": {"tolerance": 1e-8, "TimeMax": 600}}, "options"),
        ("MPT2", {"requested_variables": [3, 1]}, "requested_variables"),
        ("MPT3", {"varOrder": {"requested_variables": 2}}, "varOrder/requested_variables"),
    ],
)
def test_a_stray_field_beside_another_tools_problem_is_reported(tmp_path, tool, stray, name):
    with pytest.warns(UserWarning, match=f"read as {tool}, ignoring {name}$"):
        problem = read(tmp_path, TOOLS[tool][0] | stray)
    assert problem == read(tmp_path, TOOLS[tool][0])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("tool", "records"),
    [
        ("POP", {"original": [1, 2, 3, 4], "namesThita": "| x1(t) |"}),
        ("MPT3", {"n": 3, "recover": [], "Internal": {"A": A, "lb": v}, "vartype": [67, 67, 99]}),
        ("MPT3", {"varOrder": {"requested_variables": [1, 2], "binary_var_index": []}}),
        ("MPT2", {"symmetric": 0, "PbndIncluded": 1, "constraints_reduced": 1, "qp": 1}),
        ("PPOPT", {"binary_indices": [], "cont_indices": [0, 1, 2]}),
    ],
)
def test_a_tools_own_records_are_passed_over(tmp_path, tool, records):
    assert read(tmp_path, TOOLS[tool][0] | records) == read(tmp_path, TOOLS[tool][0])


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"H": M, "F": K, "Aeq": A}, "Did you mean A_eq"),
        ({"H": M, "F": K, "format_version": 2}, "format_version is 2"),
        ({"H": "big", "F": K}, "H must hold numbers"),
        ({"Q": M, "A": A, "b": b, "F": S}, "both POP .* and PPOPT"),
        (TOOLS["POP"][0] | {"pB": S}, "mix the names of POP and MPT3"),
        (TOOLS["POP"][0] | {"theta_min": w}, "theta_min is no field"),
        (TOOLS["POP"][0] | {"E": A}, "binary"),
        (TOOLS["MPT3"][0] | {"vartype": "CBC"}, "integer"),
        (TOOLS["MPT3"][0] | {"pB": S[:3]}, r"pB of MPT3 \(here B\) must have shape"),
        ({"H": 1, "G": 1, "W": 1, "E": 1}, "LP or of a QP"),
        (TOOLS["POP"][0] | {"Xmin": 1, "Xmax": 0}, "Xmin .* and Xmax .* leave no value"),
        (TOOLS["POP"][0] | {"Xmax": w}, r"Xmax must have shape \(3,\)"),
        (TOOLS["POP"][0] | {"Xmax": {"value": v}}, "Xmax must be one array"),
        ({"H": M, "F": K, "theta_max": {"load": 1}}, "theta_max must be one array"),
        (TOOLS["POP"][0] | {"x_upper": v}, "x_upper looks like a part of the problem"),
        (TOOLS["POP"][0] | {"limits": {"lb": v}}, "limits/lb looks like"),
        (TOOLS["MPT2"][0] | {"more": {"Beq": S}}, "more/Beq looks like"),
        (TOOLS["MPT2 LP"][0] | {"cost": {"D": K}}, "cost/D looks like"),
        (TOOLS["MPT3"][0] | {"M": M, "q": v, "Q": K}, "M makes this a complementarity"),
        (TOOLS["MPT3"][0] | {"recover": {"Y": M, "th": M}}, "recover .* eliminated"),
        (TOOLS["MPT3"][0] | {"varOrder": {"binary_var_index": 2}}, "binary_var_index .* binary"),
        (TOOLS["MPT2"][0] | {"binary_var_index": 2}, "binary_var_index .* binary"),
        (TOOLS["MPT2"][0] | {"getback": {"S1": M}}, "getback .* eliminated"),
        (TOOLS["MPT2"][0] | {"lb": w}, "lb must have 3 entries for x, or 5"),
        (TOOLS["MPT2"][0] | {"D": K}, "D belongs to the cost of an LP"),
        (TOOLS["MPT2"][0] | {"qp": 0}, "H is not a vector"),
        (TOOLS["MPT2 LP"][0] | {"Cf": 2 * v}, "H and Cf differ"),
        (TOOLS["MPT2 LP"][0] | {"D": K.T}, "D must have shape"),
        (TOOLS["PPOPT"][0] | {"binary_indices": 0}, "binary_indices .* binary"),
    ],
)
def test_a_doubtful_file_is_refused_with_its_cause(tmp_path, fields, message):
    with pytest.raises(InputError, match=f"p.mat: .*{message}"):
        read(tmp_path, fields)
