"""Each kind of difficulty on seeded random problems, against DAQP, HiGHS and the KKT system."""

import numpy as np
import pytest
from pointwise import assert_right, sample
from random_problems import KINDS, generic, with_rows

import mpqp
from mpqp.enumeration import seeds
from mpqp.enumeration.standard_form import standardise
from mpqp.enumeration.walk import NO_LIMIT, Batch, Walk, explore


def solved(arguments):
    return mpqp.solve(mpqp.Problem(**arguments), workers=1)


def active_sets(solution):
    return {tuple(region.active_set) for region in solution}


@pytest.mark.parametrize("kind", KINDS)
def test_law_is_complete_optimal_and_free_of_overlaps(kind):
    for seed in range(8):
        random = np.random.default_rng(seed)
        assert_right(solved(KINDS[kind](random)), random, 36)


@pytest.mark.parametrize("seed", range(5))
def test_scaling_rows_and_adding_idle_ones_keeps_the_callers_row_numbers(seed):
    random = np.random.default_rng(seed)
    plain = generic(random)
    (n, p), m = plain["F"].shape, len(plain["b"])
    idle = np.vstack([np.zeros(n), np.ones(n), np.ones(n)])
    padded = with_rows(plain, idle, [1, np.inf, 1e9], np.zeros((3, p)))
    order, factors = random.permutation(m + 3), 10 ** random.uniform(-6, 6, m + 3)
    padded |= {name: (padded[name][order].T * factors).T for name in ("A", "b", "B")}
    renamed = {tuple(sorted(order[list(rows)])) for rows in active_sets(solved(padded))}
    assert renamed == active_sets(solved(plain))


@pytest.mark.parametrize("seed", range(5))
def test_an_equality_gives_the_same_regions_however_it_is_written(seed):
    random = np.random.default_rng(seed)
    plain = generic(random)
    a, c = (random.normal(size=size) for size in plain["F"].shape)
    declared = solved(plain | {"A_eq": [a], "b_eq": [0], "B_eq": [c]})
    hidden = solved(with_rows(plain, [a, -a], [0, 0], [c, -c]))
    m = len(plain["b"])
    assert active_sets(hidden) == {(*rows, m, m + 1) for rows in active_sets(declared)}


def test_regions_that_do_not_meet_facet_to_facet_are_all_found():
    # Four faces of a pyramid: where three are active, the fourth depends on them.
    A = [[1, 0, -1], [-1, 0, -1], [0, 1, -1], [0, -1, -1]]
    B = [[1, 0], [-1, 0], [0, -1], [0, 1]]
    shifted = {"A": [*A, [0.75, 0.64, -1], [-0.75, -0.64, -1]], "B": [*B, [1, 0], [-1, 0]]}
    solution = solved(
        {"H": np.eye(3), "b": -np.ones(6), "theta_min": -1.5, "theta_max": 1.5} | shifted
    )
    assert_right(solution, np.random.default_rng(0), 300)
    graph = solution.graph()
    inner_facets = [(np.abs(region.A).max(axis=1) < 1).sum() for region in solution]
    assert any(graph.degree[k] > inner_facets[k] for k in graph)


def test_a_tie_in_a_linear_program_goes_to_the_least_norm():
    A = [[-1, -1], [-1, 0], [0, -1], [1, 0]]
    solution = solved({"f": [1, 1], "A": A, "b": [0, 0, 0, 1], "B": [[-1], [0], [0], [0]]})
    expected = [[0, 0], [0.5, 0.5], [1, 1], [1, 4]]
    np.testing.assert_allclose(solution.evaluate([[-1], [1], [2], [5]]), expected, atol=1e-12)


def test_a_parameter_on_a_boundary_is_located():
    solution = solved({"H": 1, "F": -1, "A": [1, -1], "b": [1, 1], "theta_min": -2, "theta_max": 2})
    x = solution.evaluate([[-2], [-1], [1], [2], [2.000001]])
    np.testing.assert_allclose(x.ravel(), [-1, -1, 1, 1, np.nan])


def test_a_problem_that_is_never_feasible_says_so():
    solution = solved({"H": 1, "F": 1, "A": [1, -1], "b": [0, -1]})
    assert (len(solution), solution.status, solution.complete) == (0, "infeasible", True)
    with pytest.raises(mpqp.InfeasibleError, match="infeasible"):
        solution.evaluate([0])


def test_a_problem_that_is_never_bounded_says_so():
    solution = solved({"f": 1, "A": 1, "b": 0, "B": 1})
    assert (len(solution), solution.status) == (0, "unbounded")
    with pytest.raises(mpqp.InfeasibleError, match="unbounded"):
        solution.evaluate([0])


def test_a_cost_that_is_bounded_only_on_a_line_is_solved_on_that_line():
    solution = solved(
        {"H": np.diag([1, 0]), "F": [[1, 0], [1, -1]], "theta_min": -1, "theta_max": 1}
    )
    np.testing.assert_allclose(solution.evaluate([0.5, 0.5]), [-0.5, 0], atol=1e-12)
    with pytest.raises(mpqp.InfeasibleError, match="unbounded"):
        solution.evaluate([0.5, 0.4])


def test_feasible_parameters_that_are_a_speck_far_out_in_the_box_are_resolved():
    random = np.random.default_rng(3)
    near = generic(random)
    p = near["F"].shape[1]
    center, box = np.full(p, 1e4), np.vstack([np.eye(p), -np.eye(p)])
    far = near | {"theta_min": -1e7, "theta_max": 1e7, "theta_A": box, "theta_b": box @ center + 2}
    far |= {"f": near["f"] - near["F"] @ center, "b": near["b"] - near["B"] @ center}
    assert active_sets(solved(far)) == active_sets(solved(near))


@pytest.mark.parametrize("weight", [1e2, 1e6])
def test_mpc_with_twin_inputs_and_stiff_soft_limits_is_solved(weight):
    plant = [[1, 0.1], [0, 1]], [[0, 0], [0.1, 0.1]]
    design = mpqp.LinearMPC(
        plant, horizon=3, Q=100, R=1e-3, u_min=-1, u_max=1, du_min=-1, du_max=0.5,
        x_min=-5, x_max=1, soft={"x": weight}, ranges={"x": (-8, 8)},
    )  # fmt: skip
    solution = mpqp.solve(design.problem)
    assert solution.complete
    assert solution.verify(200).ok


def regularised(kind, seed, amount):
    arguments = KINDS[kind](np.random.default_rng(seed))
    H = 0 if arguments["H"] is None else arguments["H"]
    return arguments | {"H": H + amount * np.eye(len(arguments["f"]))}


@pytest.mark.parametrize(
    ("kind", "seed", "amount"),
    [
        ("linear_with_jumps", 0, 1e-9),
        ("linear_with_jumps", 6, 1e-8),
        ("linear_with_jumps", 6, 1e-17),
        ("singular_integers", 9, 1e-10),
        ("singular_integers", 21, 1e-8),
        ("singular_integers", 63, 1e-17),
        ("singular_integers", 135, 1e-17),
    ],
)
def test_a_regularisation_too_small_to_resolve_is_named_and_leaves_a_doubt(kind, seed, amount):
    with pytest.warns(RuntimeWarning, match="regularisation"):
        solution = solved(regularised(kind, seed, amount))
    assert solution.status == "numerical doubt"


@pytest.mark.parametrize("seed", [0, 9])
def test_a_regularisation_of_a_millionth_leaves_no_hole_and_no_infeasible_x(seed):
    exact = solved(KINDS["linear_with_jumps"](np.random.default_rng(seed)))
    solution = solved(regularised("linear_with_jumps", seed, 1e-6))
    thetas = sample(exact, np.random.default_rng(seed), 3000)
    thetas = thetas[exact.indices(thetas) >= 0]
    problem, x = solution.problem, solution.evaluate(thetas)
    assert solution.complete
    assert (x @ problem.A.T - problem.b - thetas @ problem.B.T).max() < 1e-6


@pytest.mark.parametrize("kind", ["small_integers", "pyramid", "linear_with_jumps"])
def test_the_point_solver_finds_the_same_gaps_as_a_scan_of_all_regions(kind, monkeypatch):
    found = []
    for seed in range(6):
        form = standardise(mpqp.Problem(**KINDS[kind](np.random.default_rng(seed))))
        walk = Walk(form)
        walk.queue.add(b"".join(seeds.guesses(form, form.inside + 0.1 * form.radius)))
        while walk.examined < len(walk.queue):
            keys = walk.queue.between(walk.examined, len(walk.queue))
            if walk.examined > 10:
                # Calling the rest empty leaves true gaps.
                walk.merge(Batch(bytes(len(keys)), *[b""] * 6))
            else:
                walk.merge(explore(form, keys, walk.examined, NO_LIMIT))
        monkeypatch.setattr(seeds, "_FEW_REGIONS", NO_LIMIT)
        scanned = seeds.gaps(walk)
        monkeypatch.setattr(seeds, "_FEW_REGIONS", 0)
        assert np.array_equal(seeds.gaps(walk), scanned)
        found += scanned
    assert found


def test_weakly_coupled_equalities_written_as_inequalities_confine_no_parameter():
    """A spacecraft must end at rest at the port, which it can from any state nearby."""
    random = np.random.default_rng(0)
    for w in 10 ** random.uniform(-5, -2, 30):
        A = [[0, 0, 1, 0], [0, 0, 0, 1], [3 * w**2, 0, 0, 2 * w], [0, 0, -2 * w, 0]]
        problem = mpqp.LinearMPC(
            (A, np.eye(4, 2, -2) / 400), continuous=True, sample_time=30, horizon=3, Q=1, R=20,
            u_min=-10, u_max=10, terminal_set=(np.vstack([np.eye(4), -np.eye(4)]), np.zeros(8)),
            ranges={"x": ([-100, -100, -1, -1], [100, 100, 1, 1])},
        ).problem  # fmt: skip
        theta = np.array([1, 2, 0.01, 0.02])
        x = mpqp.solve(problem, workers=1).evaluate(theta)
        assert (problem.A @ x <= problem.b + problem.B @ theta + 1e-8).all()


@pytest.mark.parametrize(
    ("powers", "width", "watts"),
    [([2, 0, 0], 8e-4, 1), ([2, 0, 4], 8e-4, 1e6), ([0, 3, 4], 2e-2, 1e6)],
)
def test_rows_that_pin_a_parameter_on_its_bound_leave_it_feasible(powers, width, watts):
    # x is fixed and sums to θ₀, and θ₀ + θ₂ is at most that sum, so θ₂ = 0.
    x = watts * np.array(powers)
    problem = mpqp.Problem(
        f=[2, 3, 3], F=np.outer([1, 0, 0], [0, 1, 0]),
        A=np.vstack([np.eye(3), -np.eye(3), [0, 0, 0]]), b=[*x, *-x, x.sum()],
        B=np.outer(np.arange(7) == 6, [-watts, 0, -watts]), A_eq=[[1, 1, 1]], B_eq=[[watts, 0, 0]],
        theta_min=[0, -2, 0], theta_max=[9 if watts > 1 else 8, 2, width],
    )  # fmt: skip
    found = mpqp.solve(problem).evaluate([sum(powers), 1, 0])
    np.testing.assert_allclose(found, x, atol=1e-9 * watts)


def dispatch(price, cap):
    """Three generators meet a demand θ, and lost load has a price and a cap."""
    return solved({
        "H": 0.03 * np.eye(4), "f": [11, 11, 10, price], "A": np.vstack([np.eye(4), -np.eye(4)]),
        "b": [100, 20, 170, cap, 0, -8, -68, 0], "A_eq": [[1, 1, 1, 1]], "B_eq": [[1]],
        "theta_min": 0, "theta_max": 400,
    })  # fmt: skip


@pytest.mark.parametrize(("price", "cap"), [(1e3, 1e7), (1e6, np.inf)])
def test_a_slack_with_a_huge_unit_in_an_equality_hides_no_curvature(price, cap):
    solution = dispatch(price, cap)
    assert solution.complete
    np.testing.assert_allclose(solution.evaluate([88]), [10, 10, 68, 0], atol=1e-6)


def test_curvature_that_is_lost_leaves_a_doubt(monkeypatch):
    monkeypatch.setattr("mpqp.enumeration.standard_form.LEAST_SHARE", 1)
    with pytest.warns(RuntimeWarning, match="curvature"):
        assert dispatch(1e3, 1e7).status == "numerical doubt"


@pytest.mark.parametrize("step", [0.01, 0.001])
def test_a_sparse_formulation_with_a_free_state_gives_the_condensed_ones_moves(step):
    # The speed of an axis is steered by its jerk. Its position has no bound and no weight.
    A = np.array([[1, step, step**2 / 2], [0, 1, step], [0, 0, 1]])
    B, N, reach = np.array([[step**3 / 6], [step**2 / 2], [step]]), 3, np.array([10, 3, 2])
    bounded = np.eye(4 * N)[[*range(N), *range(N + 1, 4 * N, 3)]]
    dynamics = np.eye(3 * N) - np.kron(np.eye(N, k=-1), A)
    sparse = solved({
        "H": np.diag([0.04] * N + [0, 0.1, 0.25] * N), "A": np.vstack([bounded, -bounded]),
        "b": ([5] * N + [3] * N) * 2, "A_eq": np.hstack([-np.kron(np.eye(N), B), dynamics]),
        "B_eq": np.eye(3 * N, 3) @ A, "theta_min": -reach, "theta_max": reach,
    })  # fmt: skip
    condensed = mpqp.LinearMPC(
        (A, B), horizon=N, Q=[0, 0.1, 0.25], terminal_cost=[0, 0.1, 0.25], R=0.04, u_min=-5,
        u_max=5, x_min=[-np.inf, -3, -np.inf], x_max=[np.inf, 3, np.inf],
    )  # fmt: skip
    thetas = np.random.default_rng(0).uniform(-0.95, 0.95, (50, 3)) * reach
    expected = mpqp.solve(condensed.problem).evaluate(thetas)
    np.testing.assert_allclose(sparse.evaluate(thetas)[:, :N], expected, atol=1e-6)


@pytest.mark.parametrize("watts", [1, 1e8])
def test_a_power_flow_has_the_same_law_in_any_unit(watts):
    # Two plants at buses 0 and 1 serve a load at bus 2. x is their outputs and two angles.
    flows = watts * np.array([[0, 0, 10, -10], [0, 0, 20, 0], [0, 0, 0, 30]])
    rows = np.vstack([np.eye(2, 4), -np.eye(2, 4), flows, -flows])
    solution = solved({
        "f": [1, 2, 0, 0], "A": rows, "b": watts * np.array([2, 2, 0, 0, *[1, 0.8, 2] * 2]),
        "A_eq": np.vstack([np.eye(2, 4) - [[1, 1, 0], [-1, 0, 1]] @ flows, flows[1] + flows[2]]),
        "B_eq": [[0], [0], [1]], "theta_min": 0,
    })  # fmt: skip
    outputs = solution.evaluate(watts * np.array([[0.5], [1.1], [1.5]]))[:, :2] / watts
    np.testing.assert_allclose(outputs, [[0.5, 0], [1.1, 0], [29 / 30, 16 / 30]], atol=1e-9)
    assert solution.frame.scale > watts / 100
