import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import count
from pathlib import Path

import h5py
import networkx
import numpy as np
import pytest
from matplotlib.figure import Figure
from mixed_integer import in_units, least_cost, mixed_problem, obstacle
from scipy.io import savemat
from scipy.spatial.distance import pdist, squareform

import mpqp
from mpqp import InfeasibleError, InputError, Problem, UnexploredError
from mpqp.cli import main
from mpqp.enumeration import driver, incumbents
from mpqp.enumeration.subproblems import Subproblems
from mpqp.partition import FREE

KINDS = {
    "QP": {},
    "LP": {"rank": 0},
    "singular H": {"rank": 2},
    "whole numbers": {"whole": True},
    "LP of whole numbers": {"rank": 0, "whole": True},
    "only binaries": {"n": 0, "binaries": 5, "whole": True},
    "three parameters": {"p": 3},
}
# A machine that costs 0.3 to run, and then gives up to 2 of the θ that is wanted.
MACHINE = Problem(
    H=np.diag([1, 0]), f=[0, 0.3], F=[[-1], [0]], A=[[1, -2], [-1, 0]], b=[0, 0],
    theta_min=-1, theta_max=3, variable_names=["output", "on"], binary="on",
)  # fmt: skip


def points(problem, size=6):
    """Return random parameters, and some of those at which whole numbers meet."""
    random, shape = np.random.default_rng(0), (size, problem.n_parameters)
    return np.vstack([random.uniform(-1, 1, shape), random.integers(-2, 3, shape) / 2])


@pytest.fixture(scope="module")
def solved():
    return mpqp.solve(mixed_problem(1, binaries=6))


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", KINDS)
def test_the_cost_is_the_least_of_all_assignments(kind, seed):
    problem = mixed_problem(seed, **KINDS[kind])
    solution, thetas = mpqp.solve(problem), points(problem)
    expected = [least_cost(problem, theta) for theta in thetas]
    assert solution.complete
    np.testing.assert_allclose(solution.value(thetas), expected, atol=1e-7)
    assert solution.tree
    np.testing.assert_allclose(solution.value(thetas), expected, atol=1e-7)
    x = solution.evaluate(thetas)[np.isfinite(expected)]
    assert np.isin(x[:, problem.binary], [0, 1]).all()


def test_units_big_ms_and_open_ranges_change_no_cost():
    problem, x, theta = mixed_problem(4), np.array([1e4, 1e-3, 1, 1, 1, 1]), np.array([1e-2, 1e3])
    switch = [[1, 0, -1e6, 0, 0, 0], [-1, 0, -1e6, 0, 0, 0]]
    A, b, B = (
        np.vstack([problem.A, switch]),
        [*problem.b, 0, 0],
        np.pad(problem.B, ((0, 2), (0, 0))),
    )
    problem = replace(problem, A=A, b=b, B=B, row_names=None, theta_max=[1, np.inf])
    thetas, zero = points(problem), np.array([300, 0])
    thetas[:3, 1] = 3, 10, 1000
    found = mpqp.solve(in_units(problem, x, theta, zero)).evaluate(theta * (thetas + zero)) / x
    expected = [least_cost(problem, point) for point in thetas]
    np.testing.assert_allclose(problem.cost(found, thetas), expected, atol=1e-7)


@pytest.mark.parametrize(("big", "reach"), [(1e5, 1e7), (1e6, np.inf)])
def test_big_ms_with_open_ranges_keep_a_point_out_of_an_obstacle(big, reach):
    law, thetas = (
        mpqp.solve(obstacle(big, reach)),
        np.random.default_rng(0).uniform(-2, 2, (500, 2)),
    )
    distances = np.linalg.norm(law.evaluate(thetas)[:, :2] - thetas, axis=1)
    np.testing.assert_allclose(distances, (1 - abs(thetas).max(axis=1)).clip(0), atol=1e-7)


def test_a_small_fixed_cost_counts_beside_a_big_m():
    law = mpqp.solve(replace(MACHINE, A=[[1, -1e6], [-1, 0]], theta_min=0, theta_max=1e7))
    np.testing.assert_allclose(law.evaluate([[0.77], [0.78]]), [[0, 0], [0.78, 1]], atol=1e-9)


@pytest.mark.parametrize(("price", "reach"), [(1e4, 1e7), (1e6, np.inf)])
def test_the_price_of_lost_load_hides_no_commitment(price, reach):
    unit, lost = np.eye(3), np.zeros((3, 1))
    problem = Problem(
        H=np.diag([0.03] * 3 + [0] * 3 + [0.03]), f=[12, 10, 11, 100, 300, 100, price],
        A=np.block([[unit, -unit * [150, 110, 40], lost], [-unit, unit * [60, 22, 0], lost],
                    [-np.eye(7)[6]]]),
        b=[0] * 7, A_eq=[[1, 1, 1, 0, 0, 0, 1]], B_eq=[[1]], theta_min=0, theta_max=reach,
        binary=[3, 4, 5],
    )  # fmt: skip
    thetas = np.arange(0.0, 300, 16)[:, None]
    expected = [least_cost(problem, theta) for theta in thetas]
    np.testing.assert_allclose(mpqp.solve(problem).value(thetas), expected, atol=0.01)


def test_a_tie_over_an_area_goes_one_way():
    problem = Problem(
        f=[0.7 + 3e-15, 0.7], F=[[1.7], [1.7 + 2e-15]], A=np.eye(2), b=[3, 0], B=[[-1], [1]],
        A_eq=[[1, 1]], b_eq=[1], theta_min=0, theta_max=3, binary=[0, 1],
    )  # fmt: skip
    law = mpqp.solve(problem)
    assert len(law) == 2
    assert len(np.unique(law.evaluate(np.linspace(1.01, 1.99, 999)[:, None]), axis=0)) == 1


def test_every_stored_region_is_the_cheapest_somewhere(solved):
    random, seen = np.random.default_rng(0), set()
    for region in solved:
        corners = mpqp.vertices(region)[0]
        seen.update(solved.indices(random.dirichlet([0.2] * len(corners), 1000) @ corners))
    assert seen >= set(range(len(solved)))


def test_proofs_that_run_out_of_steps_cost_regions_but_no_answer(solved, monkeypatch):
    monkeypatch.setattr(incumbents, "_CREDIT", 0)
    monkeypatch.setattr(incumbents, "_ALLOWANCE", 1)
    hurried, thetas = mpqp.solve(solved.problem), points(solved.problem, 200)
    assert hurried.complete
    assert len(hurried) > len(solved)
    np.testing.assert_allclose(hurried.value(thetas), solved.value(thetas), atol=1e-9)


def test_a_region_goes_if_two_others_beat_it_together_or_one_ties():
    # Exactly one option is taken. They cost θ, −θ, 0.1, 0 and θ again.
    options = Problem(
        f=[0, 0, 0.1, 0, 0], F=[1, -1, 0, 0, 1], A_eq=np.ones((1, 5)), b_eq=[1],
        theta_min=-1, theta_max=1, binary=range(5),
    )  # fmt: skip
    assert len(mpqp.solve(options)) == 2
    assert len(mpqp.solve(replace(options, f=[0, 0, 0.1, -1e-7, 0]))) == 3


def test_regions_with_a_plane_between_them_do_not_overlap():
    problem = replace(mixed_problem(0, n=0, binaries=5), A=None, b=None, B=None, row_names=None)
    solution, thetas = mpqp.solve(problem), points(problem, 100)[:100]
    holding = sum((thetas @ region.A.T <= region.b).all(axis=1) for region in solution)
    assert len(solution) > 2
    assert (holding == 1).all()


def test_few_of_many_feasible_assignments_are_tried():
    thresholds, nodes = np.linspace(0.05, 2, 20), count()
    problem = Problem(f=thresholds, F=-np.ones(20), theta_min=0, theta_max=0.5, binary=range(20))
    solution = mpqp.solve(problem, progress=lambda *_: next(nodes))
    assert len(solution) == 6
    assert next(nodes) < 500
    np.testing.assert_array_equal(solution.evaluate([0.3]), thresholds < 0.3)


def generators(size, watts):
    """Return the commitment of generators that give 30% to 100% of up to 400 · `watts`."""
    random, one = np.random.default_rng(0), np.eye(size)
    most = random.uniform(50, 400, size).round() * watts
    return Problem(
        f=np.append(random.uniform(20, 60, size) / watts, random.uniform(200, 3000, size)),
        A=np.block([[one, -one * most], [-one, 0.3 * one * most]]), b=np.zeros(2 * size),
        A_eq=[np.repeat([1, 0], size)], B_eq=[[1]],
        theta_min=0, theta_max=most.sum(), binary=range(size, 2 * size),
    )  # fmt: skip


def test_a_relaxation_in_watts_gives_the_bound_that_it_gives_in_megawatts():
    costs = []
    for problem in (generators(10, 1), generators(10, 1e6)):
        box = np.array([problem.theta_min, problem.theta_max])
        root, _ = Subproblems(problem).fixed(np.full(10, FREE, np.int8), box)
        costs.append(mpqp.solve(root).value(np.linspace(*box, 20)))
    np.testing.assert_allclose(*costs, atol=1e-6, equal_nan=False)


def test_a_doubt_within_a_nodes_box_is_settled_over_the_whole_range(monkeypatch):
    problem, thetas = generators(6, 1), np.linspace(0, 1000, 40)[:, None]
    expected, enumerate_, boxed = mpqp.solve(problem).value(thetas), driver._enumerate, []

    def doubting(part, *arguments):
        if part.theta_min > problem.theta_min or part.theta_max < problem.theta_max:
            boxed.append(part.n_variables)
            return driver._without_regions(part, "numerical doubt"), False
        return enumerate_(part, *arguments)

    monkeypatch.setattr(driver, "_enumerate", doubting)
    solution = mpqp.solve(problem)
    assert solution.complete
    assert 6 in boxed
    np.testing.assert_allclose(solution.value(thetas), expected, atol=1e-7)


def test_an_assignment_that_fits_only_on_a_line_is_found_there():
    # y₀ = θ₀ is the machine's last state, and y₁ pays but needs θ₁ = 1.
    problem = Problem(
        H=np.diag([0, 0, 1]), f=[0, -1, 0], F=[[0, 0], [0, 0], [0, -1]],
        A=[[0, 1, 0], [0, 0, 1]], b=[0, 0.5], B=[[0, 1], [0, 0]], A_eq=[[1, 0, 0]], B_eq=[[1, 0]],
        theta_min=0, theta_max=1, binary=[0, 1],
    )  # fmt: skip
    solution = mpqp.solve(problem)
    assert len(solution) == 6
    assert solution.tree
    found = solution.evaluate([[0, 0.2], [1, 0.999], [1, 1], [0, 1]])
    np.testing.assert_allclose(found, [[0, 0, 0.2], [1, 0, 0.5], [1, 1, 0.5], [0, 1, 0.5]])
    with pytest.raises(InfeasibleError, match="the problem is infeasible at"):
        solution.evaluate([0.5, 0.5])


def test_units_that_run_flat_out_meet_each_sum_of_their_powers_and_no_reserve():
    # θ is the demand, a price and a reserve. Each assignment fits only at a reserve of exactly 0.
    power, one = np.array([2, 3, 3]), np.eye(3)
    problem = Problem(
        f=[2, 3, 3, 1, 1, 2], F=np.outer([1, 0, 0, 0, 0, 0], [0, 1, 0]),
        A=np.block([[one, -one * power], [-one, one * power], [0 * power, -power]]),
        b=np.zeros(7), B=np.outer(np.arange(7) == 6, [-1, 0, -1]),
        A_eq=[[1, 1, 1, 0, 0, 0]], B_eq=[[1, 0, 0]],
        theta_min=[0, -2, 0], theta_max=[8, 2, 2], binary=[3, 4, 5],
    )  # fmt: skip
    costs = mpqp.solve(problem).value([[demand, 0, 0] for demand in range(9)])
    np.testing.assert_allclose(costs, [0, np.nan, 5, 10, np.nan, 15, 21, np.nan, 26], atol=1e-9)


def test_problems_without_a_solution_say_why():
    falling = {"A_eq": [[0, 2, 2, 2]], "theta_min": -1, "theta_max": 1, "binary": [1, 2, 3]}
    assert mpqp.solve(Problem(**falling, f=[1, 0, 0, 0], b_eq=[3])).status == "infeasible"
    assert mpqp.solve(Problem(**falling, f=[1, 0, 0, 0], b_eq=[4])).status == "unbounded"
    half = mpqp.solve(Problem(**falling, F=[1, 0, 0, 0], A=[[-1, 0, 0, 0]], b=[1], b_eq=[4]))
    assert half.value([0.5]) == pytest.approx(-0.5)
    with pytest.raises(InfeasibleError, match="unbounded below"):
        half.evaluate([-0.5])


def test_a_stopped_search_gives_no_wrong_answer_and_goes_on_from_its_file(solved, tmp_path):
    problem, thetas = solved.problem, points(solved.problem, 100)

    def interrupt(*_):
        if next(calls) == 12:
            raise KeyboardInterrupt

    calls, solution = count(), None
    stops = {"time limit": {"time_limit": 0}, "region limit": {"region_limit": 3}}
    for status, limit in (stops | {"interrupted": {"progress": interrupt}}).items():
        mpqp.solve(problem, resume=solution, **limit).save(tmp_path / "law.h5")
        solution = mpqp.load(tmp_path / "law.h5")
        assert solution.status == status
        assert len(solution) <= limit.get("region_limit", 1000)
        answered = solution.indices(thetas) >= 0
        np.testing.assert_allclose(solution.value(thetas[answered]), solved.value(thetas[answered]))
    with pytest.raises(UnexploredError, match="is sure to be best"):
        mpqp.solve(problem, region_limit=3).evaluate(solved[0].center)
    solution = mpqp.solve(problem, resume=solution)
    assert solution.complete
    assert len(solution) == len(solved)
    np.testing.assert_allclose(solution.value(thetas), solved.value(thetas))


def test_a_node_that_is_stopped_halfway_keeps_its_regions(solved, tmp_path, monkeypatch):
    # Each look at the clock takes a second, so no call has the time for a whole node.
    monkeypatch.setattr("time.monotonic", count().__next__)
    monkeypatch.setattr("mpqp.enumeration.driver._THREAD_BATCH", 1)
    solution, thetas = mpqp.solve(MACHINE, time_limit=3), np.linspace(-1, 3, 9)[:, None]
    for _ in range(20):
        solution.save(tmp_path / "law.h5")
        solution = mpqp.solve(MACHINE, time_limit=3, resume=mpqp.load(tmp_path / "law.h5"))
        if solution.complete:
            break
    assert len(solution) == 3
    np.testing.assert_allclose(solution.value(thetas), [least_cost(MACHINE, t) for t in thetas])


def test_workers_change_nothing(solved):
    with ThreadPoolExecutor(2) as pool:
        other = pickle.loads(pickle.dumps(mpqp.solve(solved.problem, client=pool, workers=2)))
    for ours, theirs in zip(solved.partition, other.partition, strict=True):
        np.testing.assert_array_equal(ours, theirs)


def test_verify_notices_a_missing_assignment_and_a_relaxed_one():
    solution = mpqp.solve(MACHINE)
    assert solution.verify(40).ok
    always_on = mpqp.solve(replace(MACHINE, A_eq=[[0, 1]], b_eq=[1], B_eq=[[0]]))
    relaxed = mpqp.solve(replace(MACHINE, binary=()))
    for wrong in (always_on, relaxed):
        assert replace(wrong, problem=MACHINE).verify(20).worst_error > 0.01


def test_multipliers_treat_the_binaries_as_constants():
    np.testing.assert_allclose(mpqp.solve(MACHINE).locate([2.5]).multipliers([2.5])[0], [0.5, 0])


@pytest.mark.parametrize("suffix", ["json", "npz", "mat"])
def test_problem_files_keep_the_binaries(suffix, tmp_path):
    mpqp.write_problem(MACHINE, tmp_path / f"p.{suffix}")
    assert mpqp.read_problem(tmp_path / f"p.{suffix}") == MACHINE != replace(MACHINE, binary=())


def test_files_of_version_2_still_open():
    folder = Path(__file__).parents[1] / "formats" / "binary-v2"
    problem = mpqp.read_problem(folder / "problem.json")
    assert all(mpqp.read_problem(folder / f"problem.{s}") == problem for s in ("npz", "mat"))
    resumed = mpqp.solve(problem, resume=mpqp.load(folder / "unfinished.h5"))
    for solution in (mpqp.load(folder / "law.h5"), resumed):
        np.testing.assert_allclose(
            solution.evaluate([[0.7], [0.8], [3]]), [[0, 0], [0.8, 1], [2, 1]]
        )


def test_files_with_auxiliary_variables_still_open():
    folder = Path(__file__).parents[1] / "formats" / "auxiliary-v2"
    law = mpqp.load(folder / "law.h5")
    for suffix in ("json", "npz", "mat"):
        assert mpqp.read_problem(folder / f"problem.{suffix}") == law.problem
    assert law.problem.auxiliary == (2,)
    np.testing.assert_allclose(law.merged().evaluate([0.9, -0.2]), [0.4, 0], atol=1e-12)


def test_flags_or_matlabs_indices_in_a_file_do_not_pass_unnoticed(tmp_path):
    savemat(tmp_path / "p.mat", {"F": np.ones((3, 1)), "binary": [1, 2]})
    with pytest.warns(UserWarning, match=r"count from 0, which gives x\[1\], x\[2\]"):
        mpqp.read_problem(tmp_path / "p.mat")
    (tmp_path / "p.json").write_text('{"F": [[1], [1]], "binary": [false, true]}')
    with pytest.warns(UserWarning, match=r"which gives x\[0\], x\[1\]"):
        mpqp.read_problem(tmp_path / "p.json")
    (tmp_path / "p.json").write_text('{"F": [[1], [1], [1]], "binary": [false, true, true]}')
    with pytest.raises(InputError, match="not flags"):
        mpqp.read_problem(tmp_path / "p.json")


def test_the_command_solves_a_typed_file_into_a_version_of_its_own(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    text = '{"F": [[1]], "theta_min": -1, "theta_max": 1, "variable_names": ["y"], "binary": ["y"]}'
    (tmp_path / "p.json").write_text(text)
    for line in ("solve p.json", "inspect p.h5", "evaluate p.h5 -0.5", "verify p.h5 --samples 9"):
        assert main(line.split()) == 0
    output = capsys.readouterr().out
    assert "mixed-integer LP" in output
    assert "-0.5,1.0,-0.5," in output
    with h5py.File("p.h5") as file:
        assert file.attrs["format_version"] == 2


def test_plots_show_the_cheapest_region(solved):
    ax = mpqp.plot(solved, "value", limits=[[-1, 1], [-1, 1]], ax=Figure().add_subplot())
    picture = ax.images[0].get_array().filled(np.nan)
    for i, j in [(100, 600), (350, 350), (500, 200)]:
        theta = (np.array([j, i]) + 0.5) / len(picture) * 2 - 1
        assert picture[i, j] == pytest.approx(least_cost(solved.problem, theta), nan_ok=True)
    machine = mpqp.solve(MACHINE)
    x, on = mpqp.plot(machine, "law", variable="on", ax=Figure().add_subplot()).lines[0].get_data()
    assert x[on == 1].min() == pytest.approx(0.6**0.5, abs=0.01)
    assert len(mpqp.plot(machine, ax=Figure().add_subplot()).texts) == 3
    assert (
        len(mpqp.plot(machine, "graph", ax=Figure().add_subplot()).collections[0].get_paths()) == 2
    )


def test_the_whole_graph_keeps_regions_without_a_link_near_the_others():
    # Regions form a chain along θ₀, and one more needs θ₁ = θ₂ = 1.
    problem = Problem(
        H=np.diag([1] * 9 + [0]), f=np.append(np.arange(9), -99),
        F=np.outer([-9] * 9 + [0], [1, 0, 0]),
        A=np.vstack([-np.eye(9, 10), [0] * 9 + [2], [1] * 9 + [99]]), b=[0] * 10 + [99],
        B=np.outer(np.arange(11) == 9, [0, 1, 1]), theta_min=0, theta_max=1, binary=[9],
    )  # fmt: skip
    solution = mpqp.solve(problem)
    assert not networkx.is_connected(solution.graph())
    links, nodes = mpqp.plot(solution, "graph", ax=Figure().add_subplot()).collections
    assert len(links.get_paths()) == len(solution.graph().edges)
    gaps = np.sort(squareform(pdist(nodes.get_offsets())))[:, 1]
    assert gaps.max() < 2 * gaps.min()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: replace(MACHINE, binary=[2]), "an index in binary must be between 0 and 1"),
        (lambda: replace(MACHINE, binary=[False, True]), "must be a whole number"),
        (lambda: replace(MACHINE, binary=["of"]), "'of' is not one of output, on"),
        (lambda: mpqp.sample(MACHINE, [[0]]), "binary variables cannot be sampled"),
        (lambda: mpqp.solve(MACHINE).merged(), "binary variables cannot be merged"),
    ],
)
def test_refusals_name_the_cause(call, message):
    with pytest.raises(InputError, match=message):
        call()
