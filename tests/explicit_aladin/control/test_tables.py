import shutil
from dataclasses import replace

import h5py
import numpy as np
import pytest
from central_qp import CentralQP, distance

from explicit_aladin import Controller
from explicit_aladin.precomputation.driver import precompute
from explicit_aladin.scenario.loading import load_scenario
from explicit_aladin.tables.file import read_tables


def closed_loop(scenario, tables, steps):
    controller, states = Controller(scenario.district, tables), list(scenario.initial_states)
    for k in scenario.steps[:steps]:
        forecast = scenario.forecast(k)
        plan = controller.step(states, **forecast)
        yield states, forecast, plan
        states, _ = scenario.advance(k, states, [u[0] for u in plan.inputs])


@pytest.fixture(scope="module")
def tiny(tmp_path_factory):
    scenario, path = load_scenario("tiny"), tmp_path_factory.mktemp("tables") / "tiny.h5"
    precompute(scenario, path)
    return scenario, path


def test_district12_matches_the_central_optimum_with_and_without_tables(tmp_path):
    scenario = load_scenario("district12", 1)
    settings = replace(
        scenario.precompute, periods=(scenario.precompute.periods[2][-150:],), passes=1
    )
    precompute(replace(scenario, precompute=settings), tmp_path / "tables.h5", workers=1)
    oracle, plain, plans = CentralQP(scenario.district), Controller(scenario.district), []
    for k, (states, forecast, plan) in enumerate(closed_loop(scenario, tmp_path / "tables.h5", 48)):
        without = plain.step(states, **forecast)
        assert plan.converged
        assert plan.feasible
        assert distance(plan.inputs, without.inputs) < 1e-4
        assert without.table_hits == 0
        if k % 6 == 1:
            assert distance(plan.inputs, oracle.solve(states, **forecast)) < 1e-3
        plans.append(plan)
    assert sum(plan.binding for plan in plans) > 10
    for kind in ("medium_office", "small_office", "warehouse"):
        hits = sum(plan.hits_by_type[kind] for plan in plans)
        assert 0 < hits < sum(plan.solves_by_type[kind] for plan in plans)


def test_every_solve_of_tiny_is_a_lookup(tiny):
    scenario, path = tiny
    oracle, binding = CentralQP(scenario.district), 0
    assert all(entry.table.complete for entry in read_tables(path).values())
    for states, forecast, plan in closed_loop(scenario, path, None):
        assert plan.table_hits == plan.local_solves
        assert distance(plan.inputs, oracle.solve(states, **forecast)) < 1e-3
        binding += plan.binding
    assert binding > 10


def test_a_complete_table_answers_anywhere_in_its_range(tiny):
    scenario, path = tiny
    district = replace(scenario.district, v_min=-np.inf, v_max=np.inf)
    controller, rng, feasible = Controller(district, path), np.random.default_rng(0), 0
    low, high = scenario.precompute.price
    for _ in range(300):
        free = rng.uniform(20, 27, (len(district.buildings), district.horizon + 1, 1))
        free[:, 0] = 23
        states = [y[0] / b.C[0] for b, y in zip(district.buildings, free, strict=True)]
        w = [(y[1:] - b.A * y[:-1]) / b.C for b, y in zip(district.buildings, free, strict=True)]
        N = district.horizon
        plan = controller.step(states, w, np.ones(N), rng.uniform(low, high, N))
        assert plan.table_hits == plan.local_solves or not plan.feasible
        feasible += plan.feasible
    assert feasible > 50


def test_the_file_follows_its_documented_layout(tiny):
    scenario, path = tiny
    kind = scenario.district.types[0]
    with h5py.File(path) as file:
        assert (file.attrs["format"], file.attrs["format_version"]) == ("explicit-aladin tables", 1)
        group = file["types"][kind.fingerprint]
        k = int(np.diff(group["first_row"]).argmax())
        rows = np.abs(group["active"][slice(*group["first_row"][k : k + 2])]) - 1
        upper = np.zeros((len(rows), len(rows)))
        upper[np.triu_indices(len(rows))] = group["factor"][slice(*group["first_entry"][k : k + 2])]
        scaled = group["scale"][()][rows, None] * kind.rows[rows]
    np.testing.assert_allclose(
        upper.T @ upper, scaled @ np.linalg.solve(2 * kind.H, scaled.T), atol=1e-12
    )


def test_unusable_files_are_refused_by_name(tiny, tmp_path):
    scenario, path = tiny
    (tmp_path / "text.h5").write_text("not a table")
    (tmp_path / "cut.h5").write_bytes(path.read_bytes()[:-1000])
    with (
        h5py.File(tmp_path / "other.h5", "w"),
        h5py.File(shutil.copy(path, tmp_path / "new.h5"), "r+") as new,
    ):
        new.attrs["format_version"] = 2
    causes = {
        "text": "not an HDF5", "cut": "truncated", "other": "not a file of the format",
        "new": "version 2", "absent": "no such file",
    }  # fmt: skip
    for name, cause in causes.items():
        with pytest.raises(ValueError, match=f"{name}.h5.*{cause}"):
            Controller(scenario.district, tmp_path / f"{name}.h5")
    first, *others = scenario.district.buildings
    for district in (
        replace(scenario.district, buildings=[replace(first, R=2 * first.R), *others]),
        replace(scenario.district, horizon=5),
    ):
        with pytest.raises(ValueError, match=r"tiny\.h5 was built for other buildings"):
            Controller(district, path)


def test_a_damaged_region_is_reported_once_and_never_used(tiny, tmp_path):
    scenario, path = tiny
    with h5py.File(shutil.copy(path, tmp_path / "bad.h5"), "r+") as file:
        file["types"][scenario.district.types[0].fingerprint]["slope"][...] += 1e-3
    with pytest.raises(ValueError, match=r"bad\.h5 is damaged"):
        read_tables(tmp_path / "bad.h5", whole=True)
    controller = Controller(scenario.district, tmp_path / "bad.h5")
    states, forecast, expected = next(closed_loop(scenario, None, 1))
    with pytest.raises(ValueError, match=r"bad\.h5 is damaged"):
        controller.step(states, **forecast)
    assert distance(controller.step(states, **forecast).inputs, expected.inputs) < 1e-6
