"""Every later release must open the files in formats/, which earlier releases wrote.

Never regenerate or edit them: a new version of a format gets a new folder. They have their own
scenario and inputs, so the bundled data may change, and they hold no path. Nothing here depends on
the last bit of a machine's arithmetic: the fingerprints that must match cover only numbers that are
read from these files, and whatever is computed is compared within a tolerance.
"""

import csv
import re
import shutil
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
from central_qp import CentralQP, distance
from pointwise import daqp_optimum, rows_at

import mpqp
from explicit_aladin import Controller, Model, load_laws, load_run, load_scenario, precompute
from explicit_aladin.cli import main

FILES = Path(__file__).with_name("formats") / "v1"
SUFFIXES = ["json", "npz", "mat"]

PROBLEM = mpqp.Problem(
    H=[[2, 0.5, 0], [0.5, 1, 0.25], [0, 0.25, 3]],
    f=[0.25, -0.5, 0.125],
    F=[[1, 0], [0, 1], [1, -1]],
    A=np.vstack([np.eye(3), -np.eye(3)]),
    b=np.ones(6),
    B=[[0.125, 0]] + [[0, 0]] * 5,
    A_eq=[[1, 1, 1]],
    b_eq=[0.25],
    B_eq=[[0, 0.125]],
    theta_min=[-6, -6],
    theta_max=[6, 6],
    theta_A=[[1, 1]],
    theta_b=[10],
)


@pytest.fixture(scope="module")
def scenario():
    return load_scenario(FILES / "scenario.toml")


@pytest.fixture(scope="module")
def optimal_day(scenario):
    """DAQP's closed loop: the states, the forecast and the planned inputs of each step."""
    states, steps = scenario.initial_states, []
    for k in scenario.steps:
        forecast = scenario.forecast(k)
        inputs = optimum(scenario, states, **forecast)
        steps.append((states, forecast, inputs))
        states, _ = scenario.advance(k, states, [u[0] for u in inputs])
    return steps


def optimum(scenario, states, disturbances, voltage, price, **schedules):
    return CentralQP(scenario.district).solve(states, disturbances, voltage, price, **schedules)


def assert_optimal(solution):
    thetas = np.random.default_rng(0).uniform(-6, [6, 4], (200, 2))
    optima = [
        daqp_optimum(PROBLEM.H, PROBLEM.f + PROBLEM.F @ theta, *rows_at(PROBLEM, theta))
        for theta in thetas
    ]
    np.testing.assert_allclose(solution.evaluate(thetas), optima, atol=1e-7)
    with pytest.raises(mpqp.InfeasibleError):
        solution.evaluate([5.5, 5.5])


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_problem_file_holds_its_problem(suffix):
    assert mpqp.read_problem(FILES / f"problem.{suffix}") == PROBLEM


def test_a_complete_solution_gives_the_optimum():
    solution = mpqp.load(FILES / "solution.h5")
    assert solution.complete
    assert solution.problem == PROBLEM
    assert_optimal(solution)


def test_an_unfinished_solution_resumes_to_completion():
    unfinished = mpqp.load(FILES / "solution-unfinished.h5")
    assert (unfinished.complete, len(unfinished)) == (False, 3)
    solution = mpqp.solve(PROBLEM, resume=unfinished)
    assert solution.complete
    assert len(solution) == len(mpqp.load(FILES / "solution.h5"))
    assert_optimal(solution)


def test_a_sampled_solution_hits_its_regions_and_is_exact_elsewhere():
    solution = mpqp.load(FILES / "solution-sampled.h5")
    solution.evaluate([0, 0])
    assert (len(solution), solution.hits, solution.misses) == (3, 1, 0)
    assert_optimal(solution)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_model_file_holds_its_model(suffix):
    model = Model.load(FILES / f"shop.{suffix}")
    numbers = {"A": 0.75, "B": -0.125, "C": 1, "D": 0, "E": 0.25, "offset": 0.5}
    numbers |= {"u_max": 40, "F": 0.5, "Q": 2, "R": 0.01}
    assert {name: getattr(model, name).item() for name in numbers} == numbers
    assert (model.zones, model.inputs) == (("sales floor",), ("cooling",))
    assert (model.disturbances, model.step_minutes) == (("outdoor [°C]",), 60)


def test_a_scenario_means_what_it_did(scenario):
    assert [(b.name, b.G) for b in scenario.district.buildings] == [
        ("shop-1", -2e-4),
        ("shop-2", -3e-4),
    ]
    k = scenario.steps[16]
    assert (len(scenario.steps), scenario.time(k).isoformat()) == (24, "2024-07-02T16:00:00+02:00")
    rows = list(csv.reader((FILES / "site.csv").read_text("utf-8").splitlines()))[41:44]
    outdoor, voltage = np.array([row[1:] for row in rows], float).T
    forecast = scenario.forecast(k)
    assert np.ravel(forecast["voltage"]) == pytest.approx(voltage)
    assert np.ravel(forecast["disturbances"][1]) == pytest.approx(0.25 * outdoor + 0.5)
    assert np.ravel(forecast["y_max"][0]).tolist() == [25, 25, 27]
    assert forecast["price"].tolist() == [1, 2, 2]


@pytest.mark.parametrize("version", ["v1", "v2"])
@pytest.mark.parametrize(("kind", "least"), [("complete", 1), ("sampled", 0.8)])
def test_tables_answer_a_day_with_hits_and_optimal_plans(
    scenario, optimal_day, version, kind, least
):
    controller = Controller(scenario.district, FILES.with_name(version) / f"tables-{kind}.h5")
    hits = solves = 0
    for states, forecast, inputs in optimal_day:
        plan = controller.step(states, **forecast)
        assert distance(plan.inputs, inputs) < 1e-3
        hits, solves = hits + plan.table_hits, solves + plan.local_solves
    assert hits >= least * solves > 0


@pytest.mark.parametrize("method", ["aladin", "aladin-fixed"])
def test_laws_answer_every_solve_with_optimal_plans(scenario, optimal_day, method):
    district, path = replace(scenario.district, blocking=[1, 2]), FILES.with_name("v3") / "laws.h5"
    controller, oracle = Controller(district, path, method), CentralQP(district)
    for states, forecast, _ in optimal_day[8:16]:
        plan = controller.step(states, **forecast)
        assert distance(plan.inputs, oracle.solve(states, **forecast)) < 1e-3
        assert plan.law_lookups == plan.local_solves
    assert all(load_laws(path, of)["shop"].verify(50).ok for of in ("price", "psi", "xi"))


def test_a_run_without_the_data_for_regions_says_so():
    with pytest.raises(mpqp.InputError, match="earlier release"):
        load_run(FILES / "run").region(0, 3)


@pytest.mark.parametrize("version", ["v1", "v2"])
def test_inspect_shows_a_stored_regions_constraints_and_S(version, capsys):
    path = str(FILES.with_name(version) / "tables-sampled.h5")
    assert main(["inspect", path, "--type", "shop", "--region", "0"]) == 0
    shown = capsys.readouterr().out
    assert re.search(r"step 2: cooling at its minimum +[\d.]+ per kW", shown)
    assert re.search(r"S = W⁻¹(.*\n){4} +2 +\. +\. +inf\n", shown)


def test_an_extension_keeps_the_other_types_of_version_1_whole(scenario, tmp_path):
    path, other = shutil.copy(FILES / "tables-sampled.h5", tmp_path / "tables.h5"), "0" * 64
    with h5py.File(path, "r+") as file:
        file["types"].copy(scenario.district.types[0].fingerprint, other)
        file["types"][other].attrs["name"] = "other"
        before = {name: array[()] for name, array in file["types"][other].items()}
    precompute(scenario, path, 1, extend=path)
    with h5py.File(path) as file:
        np.testing.assert_equal({name: x[()] for name, x in file["types"][other].items()}, before)
    assert main(["inspect", str(path), "--type", "other", "--region", "0"]) == 0


def test_tables_can_be_extended_with_a_stored_run(scenario, optimal_day, tmp_path):
    path = tmp_path / "tables.h5"
    precompute(scenario, path, 1, extend=FILES / "tables-sampled.h5", runs=[FILES / "run"])
    states, forecast, inputs = optimal_day[12]
    plan = Controller(scenario.district, path).step(states, **forecast)
    assert distance(plan.inputs, inputs) < 1e-3
    assert plan.table_hits > 0


def test_a_controller_goes_on_from_its_state(scenario):
    noon = scenario.steps[12]
    # The file was saved after this step.
    saved = optimum(scenario, np.array([[23.0], [22.5]]), **scenario.forecast(noon))
    controller = Controller(scenario.district)
    controller.load_state(FILES / "state.h5")
    plan = controller.step([None, [22.0]], **scenario.forecast(noon + 1))
    assert plan.held == (0,)
    assert plan.inputs[0][:-1] == pytest.approx(saved[0][1:], abs=1e-3)
    states, forecast = np.array([[22.0], [22.0]]), scenario.forecast(noon + 2)
    plan = controller.step(states, **forecast)
    assert distance(plan.inputs, optimum(scenario, states, **forecast)) < 1e-3


def test_a_run_holds_the_optimal_day_and_its_summary(optimal_day):
    run = load_run(FILES / "run")
    assert (run.buildings, run.steps) == (("shop-1", "shop-2"), 24)
    assert run.times[0].isoformat() == "2024-07-02T00:00:00+02:00"
    applied = np.array([[u[0, 0] for u in inputs] for _, _, inputs in optimal_day])
    for number, name in enumerate(run.buildings):
        assert run.inputs(name)[:, 0] == pytest.approx(applied[:, number], abs=1e-3)
        assert run.power(name) == pytest.approx(0.5 * applied[:, number], abs=1e-3)
    assert {(c.name, c.limit) for c in run.active_constraints("shop-1", 1)} == {
        ("cooling", "u_min")
    }
    assert run.summary["energy_kwh"] == pytest.approx(0.5 * applied.sum(), rel=1e-5)
    assert run.summary["voltage_max"] == pytest.approx(1.05)
    assert run.summary["voltage_max_uncoordinated"] > 1.0501
