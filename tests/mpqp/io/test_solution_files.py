import dataclasses

import h5py
import numpy as np
import pytest
from random_problems import KINDS

import mpqp


@pytest.fixture
def solution():
    problem = mpqp.Problem(**KINDS["generic"](np.random.default_rng(0)))
    names = [f"θ {k}\n" for k in range(problem.n_parameters)]
    return mpqp.solve(dataclasses.replace(problem, parameter_names=names, constant=2))


@pytest.fixture
def path(solution, tmp_path):
    assert len(solution.tree.planes)
    solution.save(tmp_path / "law.h5")
    return tmp_path / "law.h5"


def test_a_loaded_solution_is_the_saved_one(solution, path):
    loaded = mpqp.load(path)
    assert (loaded.problem, loaded.status) == (solution.problem, solution.status)
    for ours, theirs in zip(
        (*loaded.partition, *loaded.tree), (*solution.partition, *solution.tree), strict=True
    ):
        np.testing.assert_array_equal(ours, theirs)


@pytest.mark.parametrize("kind", ["unconstrained", "fixed_parameter", "partly_infeasible"])
def test_empty_arrays_survive(kind, tmp_path):
    for seed in range(3):
        solution = mpqp.solve(mpqp.Problem(**KINDS[kind](np.random.default_rng(seed))))
        solution.save(tmp_path / "law.h5")
        loaded, centers = mpqp.load(tmp_path / "law.h5"), solution.partition.centers
        assert loaded.status == solution.status
        np.testing.assert_array_equal(loaded.evaluate(centers), solution.evaluate(centers))


def change_a_number(file):
    file["regions/laws"][0, 0, 0] += 1


def change_the_status(file):
    file.attrs["status"] = "infeasible"


def remove_an_array(file):
    del file["regions/starts"]


def raise_the_version(file):
    file.attrs["format_version"] = 99


@pytest.mark.parametrize(
    "damage", [change_a_number, change_the_status, remove_an_array, raise_the_version]
)
def test_a_changed_file_is_refused_by_name(path, damage):
    with h5py.File(path, "r+") as file:
        damage(file)
    with pytest.raises(mpqp.InputError, match=r"law\.h5"):
        mpqp.load(path)


@pytest.mark.parametrize("share", [0, 0.5, 0.99])
def test_a_truncated_file_is_refused_by_name(path, share):
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(mpqp.InputError, match=r"law\.h5"):
        mpqp.load(path)


def test_indices_out_of_range_are_refused_despite_right_checksums(solution, path):
    broken = solution.partition._replace(starts=solution.partition.starts * 2)
    dataclasses.replace(solution, partition=broken).save(path)
    with pytest.raises(mpqp.InputError, match="starts"):
        mpqp.load(path)
